"""A changed model equals the one built afresh."""

import pytest
from support.meshes import ellipsoid_mesh, obj_text

import torusweep as ts


@pytest.mark.parametrize(
    ("kind", "kept", "before", "after"),
    [
        (ts.Hill, {}, {"body": "bennu"}, {"body": "ryugu"}),
        (ts.Zonal, {"hz": 0.5}, {"body": "earth"}, {"body": "kw4"}),
        (ts.ER3BP, {"anomaly_deg": 3.0}, {"system": "earth-moon"}, {"system": "sun-mars"}),
        (ts.AugmentedHill, {"body": "bennu"}, {"mass_to_area": 30}, {"mass_to_area": 40}),
    ],
)
def test_a_setting_brings_what_follows_from_it(kind, kept, before, after):
    assert kind(**kept, **before).replace(**after) == kind(**kept, **after)


def test_another_mesh_is_read(tmp_path):
    first = tmp_path / "a.obj"
    second = tmp_path / "b.obj"
    first.write_text(obj_text(*ellipsoid_mesh([2, 1, 1], 8)))
    second.write_text(obj_text(*ellipsoid_mesh([3, 1, 1], 9)))
    assert ts.Polyhedron(first, body="toutatis").replace(mesh=second) == ts.Polyhedron(
        second, body="toutatis"
    )
