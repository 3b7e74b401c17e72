"""`torusweep plot` saves a figure, or says what is wrong."""

from functools import partial

import pytest
from matplotlib.image import imread
from support.catalogs import atlas_of, linear_orbit, linear_torus, run_command

RELEASED_KINDS = [
    *("tori", "families", "periods", "stability", "broucke", "tree", "tubes", "section"),
    *("impacts", "connections", "maps", "formations", "transfers", "arrivals", "phases", "fronts"),
]


@pytest.fixture
def plot(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    atlas_of("l4.zarr", [linear_torus(size=0.01), linear_torus(mu=0.02)])
    return partial(run_command, monkeypatch, capsys, "plot", "l4.zarr")


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ([], "l4-jacobi.png"),
        (["--color", "box[2]", "--x", "jacobi", "-o", "new/one.png"], "new/one.png"),
        (["--torus", 0], "l4-torus-0.png"),
        (["--table", "tori", "--row", 0], "l4-torus-0.png"),
    ],
)
def test_the_figure_is_saved_and_named(plot, arguments, name):
    assert plot(*arguments)[:2] == (0, f"{name}\n")
    assert imread(name).std() > 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--color", "stabilty"], "did you mean 'stability'?"),
        (["--color", "box"], "as in box[0]"),
        (["--x", "hold"], "an axis needs numbers"),
        (["--where", "jacobi > 9"], "no torus meets"),
        (["-o", "figure.pgn"], "did you mean 'png'?"),
        (["--kind", "brouke"], "did you mean 'broucke'?"),
        (["--kind", "tree", "--color", "jacobi"], "does not go with --color"),
        (["--kind", "stability"], "holds no orbits"),
        (["--torus", 2], "no row 2"),
        (["--torus", 0, "--where", "true"], "does not go with"),
        (["--torus", 0, "--row", 1], "does not go with --table or --row"),
        (["--row", 0], "--row needs --table"),
        (["--table", "tori", "--row", 0, "--color", "jacobi"], "--row draws one row"),
        (["--table", "tori", "--row", -1], "row must be"),
        (["--table", "torii"], "did you mean 'tori'?"),
        (["--table", "tori", "--kind", "broucke"], "kind of figure of tori"),
    ],
)
def test_a_mistake_gets_one_line_and_no_file(plot, tmp_path, arguments, message):
    status, _, err = plot(*arguments)
    assert (status, err.count("\n")) == (2, 1)
    assert message in err
    assert [entry.name for entry in tmp_path.iterdir()] == ["l4.zarr"]


def test_any_row_with_a_trajectory_is_drawn(plot):
    atlas_of("l4.zarr", orbits=[linear_orbit()])
    assert plot("--table", "orbits", "--row", 0)[:2] == (0, "l4-orbit-0.png\n")


def test_the_help_lists_the_records_kinds(plot):
    kinds = plot("--help")[1].split("Kinds:")[1].replace(",", " ").split()
    assert set(kinds) >= set(RELEASED_KINDS)
