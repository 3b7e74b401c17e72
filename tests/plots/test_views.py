"""The figures are chosen by the records, and labelled by the columns."""

from pkgutil import resolve_name

import numpy as np
import pytest
from support.catalogs import toy_rows, write_catalog

import torusweep as ts
from torusweep.catalogs.schema import Column, Table
from torusweep.plots import plot_catalog, plot_row
from torusweep.plots.views import choose_view, default_table, scalar_entries
from torusweep.records import all_records
from torusweep.records.columns import STATE

DOTS = Table(
    "dots",
    "dot",
    (
        Column("periapsis_km", "periapsis", "km"),
        Column("jacobi", "Jacobi constant"),
        Column("hold", "what is held", dtype="str"),
        Column("state", "first state", dims=STATE),
        Column("phases", "θ0 and θ1 of the arrival", "rad", dims=(("angle", 2),)),
    ),
)


@pytest.fixture
def dots(tmp_path):
    """A catalog whose one table has no record."""
    rows = {name: values for name, values in toy_rows().items() if name in DOTS.by_name}
    return write_catalog(tmp_path / "dots.zarr", [DOTS], [("dots", rows | {"phases": np.ones((4, 2))})])


@pytest.mark.parametrize("record", all_records(), ids=lambda record: record.table.name)
def test_a_record_names_only_functions_and_columns_that_exist(record):
    views = list(record.views.values())
    if record.explorer_view:
        views.append(record.explorer_view)
    for name in [record.row_figure, *(view.draw for view in views)]:
        assert name is None or callable(resolve_name(name))
    named = {name for view in views for name in (view.x, view.y, view.color) if name}
    # A survey adds the column `stage` to every table.
    assert named <= {*scalar_entries(record.table), "stage"}


def test_the_default_table_is_the_last_step_of_a_survey():
    tables = ["fronts", "transfers", "maps", "formations", "tori", "connections", "arcs", "orbits"]
    assert [default_table([*tables[first:], "branches"]) for first in range(len(tables))] == tables
    assert default_table(["branches", "near_misses"]) is None


@pytest.mark.parametrize(
    ("table", "options", "kind"),
    [
        (None, [], "families"),
        (None, ["color"], "families"),
        (None, ["y"], "periods"),
        ("families", [], "families"),
    ],
)
def test_the_first_view_that_takes_the_options_is_chosen(table, options, kind):
    view = choose_view(ts.open_catalog("earth-moon-periodic"), None, table, options)
    assert (view.table, view.kind) == (table or "orbits", kind)


def test_a_table_with_no_record_is_a_scatter_of_its_first_numbers(dots):
    axes = plot_catalog(dots, table="dots").axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("periapsis (km)", "Jacobi constant")
    np.testing.assert_array_equal(axes.collections[0].get_offsets()[0], [2000, 3.1])


def test_an_entry_of_a_vector_is_labelled_by_its_own_name(dots):
    axes = plot_catalog(dots, table="dots", x="state[4]", y="phases[1]").axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("first state: vy", "θ1 of the arrival (rad)")


def test_a_table_with_no_record_is_not_drawn_by_default_or_in_space(dots):
    with pytest.raises(ts.InputError, match="choose a table"):
        plot_catalog(dots)
    with pytest.raises(ts.InputError, match="no trajectory"):
        plot_row(dots, "dots", 0)


@pytest.mark.parametrize(
    ("catalog", "vertical_axes"), [("planar-connections", "y"), ("torus-connections", "yzz")]
)
def test_a_connection_is_drawn_to_scale_from_the_smaller_body(catalog, vertical_axes):
    space, *projections = plot_row(catalog, "connections", 0).axes
    assert space.name == "3d"
    assert [axes.get_ylabel() for axes in projections] == [f"{name} (km)" for name in vertical_axes]
    assert {axes.get_aspect() for axes in projections} == {1}

    atlas = ts.open_catalog(catalog)
    connection = atlas.connection(0)
    model = connection.model
    end_km = (connection.waypoints[-1, :2] - model.secondary.xyz[:2]) * model.length_km
    last_leg = projections[0].collections[-1].get_segments()[0]
    np.testing.assert_allclose(last_leg[-1], end_km, atol=1)
