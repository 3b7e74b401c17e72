"""`verify` raises no false alarm on sound catalogs, whatever their model."""

import pytest
from support.toy_cluster import threaded_client

import torusweep as ts
from torusweep.atlas.verify import verify

pytestmark = pytest.mark.validation

EARTH_MOON = {"system": "earth-moon"}


def orbits(family, **settings):
    return {"kind": "orbits", "family": family, "max_multiple": 0, **settings}


def tori(**settings):
    return {"kind": "tori", "source": "orbits", "count": 6, "keep_every": 3, "max_nodes": 63, **settings}


def arcs(source, **settings):
    return {"kind": "manifolds", "source": source, "along": 8, "around": 2, **settings}


def links(jacobi, **settings):
    pairs = {"departure": "cuts", "arrival": "cuts", "departure_where": "point == 1"}
    return {
        "orbits": orbits("lyapunov", point=[1, 2], jacobi=jacobi, max_period=3.6),
        "cuts": {"kind": "cuts", "source": "orbits", **settings},
        "links": {"kind": "connections", **pairs},
        "family": {"kind": "connection_families", "max_members": 6, **pairs},
    }


CARRY = {"kind": "carry", "source": "orbits"}
NRHO = orbits("halo", point=2, branch="south", resonance="9:2 synodic")
SURVEYS = {
    "no units": (
        {"mu": 0.3},
        {"orbits": orbits("vertical", point=1, count=3, max_period=3, max_multiple=3), "tori": tori()},
    ),
    "tiny mass ratio": (
        {"mu": 1e-9},
        {"orbits": orbits("halo", point=2, count=4, min_period=1.5), "tori": tori(), "arcs": arcs("orbits")},
    ),
    "close passes": (
        EARTH_MOON,
        {"orbits": orbits("halo", point=2, periapsis_km=[400, 2000]), "tori": tori(max_nodes=121)},
    ),
    "3-D tori": (
        EARTH_MOON,
        {"orbits": orbits("dro", period=2.0), "tori": tori(mode="both", count=2, keep_every=1)},
    ),
    "long steps off": (EARTH_MOON, links(3.15, step_off_km=5000)),
    "short steps off": (EARTH_MOON, links(3.15, step_off_km=0.05)),
    "hill": (
        {"kind": "hill"},
        {"orbits": orbits("halo", point=2, count=3, min_period=2.5), "tori": tori(), "arcs": arcs("tori")},
    ),
    "sunlit": (
        {"kind": "augmented-hill", "body": "bennu", "mass_to_area": 35, "shadow": True},
        {
            "orbits": orbits("terminator", branch="south", period=0.200412),
            "tori": tori(hold="period"),
            "arcs": arcs("orbits", section="none", duration=0.6, escape=0.3, velocity_error=0.1),
        },
    ),
    "ellipsoid": (
        {"kind": "ellipsoid", "body": "phobos", "eccentricity": 0.0151},
        {
            "orbits": orbits("dro", periapsis_km=[50, 22]),
            "tori": tori(hold="period", count=3),
            "carried": CARRY,
            "planar": orbits("lyapunov", point=1, count=2),
            "arcs": arcs("planar", section="none"),
        },
    ),
    "forced orbit": ({"kind": "bcr4bp", **EARTH_MOON}, {"orbits": NRHO, "tori": CARRY, "arcs": arcs("tori")}),
    "elliptic": (
        {"kind": "er3bp", **EARTH_MOON},
        {"orbits": orbits("halo", point=2, period=[3.3, 2.2]), "tori": CARRY, "arcs": arcs("tori")},
    ),
    "four bodies": (
        {"kind": "ecr4bp", **EARTH_MOON},
        {
            "orbits": NRHO,
            "tori": CARRY,
            "free": {"kind": "ballistic", "source": "tori", "along": 90, "around": 10, "epoch": "2031-01-01"},
        },
    ),
    "zonal": (
        {"kind": "zonal", "body": "earth", "hz": [0.92171116368, -0.05]},
        {
            "orbits": orbits("pseudo-circular", period=7.2251869),
            "tori": tori(hold="period"),
            "pairs": {
                "kind": "formations",
                "source": "orbits",
                "match": ["energy", "drift", "none"],
                "days": 5,
            },
        },
    ),
}


@pytest.mark.parametrize("name", SURVEYS)
def test_a_sound_catalog_passes(name, tmp_path):
    model, stages = SURVEYS[name]
    with threaded_client(1) as client:
        assert ts.run({"model": model, "stages": stages}, tmp_path / "a.zarr", client, progress=False).ok
    catalog = ts.open_catalog(tmp_path / "a.zarr")
    result = verify(catalog, 20)
    assert {table: found.mismatches for table, found in result.columns.items() if found.mismatches} == {}
    assert result.passed
    checked = {
        catalog.row(table, row)["stage"] for table, found in result.columns.items() for row in found.rows
    }
    assert checked == set(stages) - {"cuts"}
