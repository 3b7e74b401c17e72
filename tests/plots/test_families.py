"""What the figures of families show."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.catalogs import run_command

import torusweep as ts
from torusweep.plots.diagrams import plot_stability, root_line
from torusweep.plots.families import outline
from torusweep.plots.tree import plot_tree

SURVEY = """
[model]
system = "earth-moon"

[stages.tree]
kind = "orbits"
family = "lyapunov"
point = 2
count = 20
max_period = 4
max_multiple = 1
depth = 1
"""


@pytest.fixture(scope="module")
def atlas(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tree")
    (folder / "tree.toml").write_text(SURVEY)
    ts.run(folder / "tree.toml", folder / "tree.zarr", workers=1)
    return ts.open_catalog(folder / "tree.zarr")


def marks(figure, label):
    return [
        point for line in figure.axes[0].lines if line.get_label() == label for point in line.get_xydata()
    ]


@pytest.mark.parametrize("kind", [None, "periods", "stability", "broucke", "tree"])
def test_each_kind_is_saved_and_named(atlas, kind, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    status, out, _ = run_command(monkeypatch, capsys, "plot", atlas.path, *(["--kind", kind] if kind else []))
    assert (status, out) == (0, f"tree-{kind or 'families'}.png\n")
    assert (tmp_path / out.strip()).stat().st_size > 10_000


def test_a_bifurcation_is_marked_only_among_the_selected_orbits(atlas):
    bifurcation = atlas.row("bifurcations", 0)
    around = plot_stability(atlas, where="family_id == 0 and period < 3.8")
    assert_allclose(marks(around, "tangent"), [[bifurcation["period"], bifurcation["stability"]]])
    assert not marks(plot_stability(atlas, where="family_id == 0 and period > 3.6"), "tangent")


def test_a_family_hangs_from_its_ancestors_bifurcation(atlas):
    figure = plot_tree(atlas, where="family == 'lyapunov/1b'")
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == [
        "L2 lyapunov",
        "L2 lyapunov/1b",
    ]
    x, y = marks(figure, "tangent")[0]
    assert [[x, y], [x, 1]] in [line.get_xydata().tolist() for line in figure.axes[0].lines]


@pytest.mark.parametrize("turn", [0, 1 / 2, 1 / 3, 1 / 4])
def test_on_each_line_brouckes_polynomial_has_that_root_of_unity(turn):
    root = np.exp(2j * np.pi * turn)
    assert abs(np.polyval([1, 1.7, root_line(1.7, turn), 1.7, 1], root)) < 1e-12


def test_an_outline_follows_a_close_pass(atlas):
    orbit = atlas.orbit(int(atlas.select("orbits", "periapsis_km > 500", "periapsis", 1).rows[0]))
    start = orbit.states([0.013])[0]  # so that no even sample falls on the periapsis
    distances = np.linalg.norm(
        outline(orbit.model, start, orbit.period) - orbit.model.secondary.position, axis=1
    )
    assert distances.min() == pytest.approx(orbit.periapsis, rel=0.01)
