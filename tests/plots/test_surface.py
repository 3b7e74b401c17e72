"""What the frequency surface shows."""

import numpy as np
import pytest
from matplotlib.colors import LogNorm
from numpy.testing import assert_allclose
from support.catalogs import atlas_of, linear_orbit, linear_torus

from torusweep.plots.colors import color_scale
from torusweep.plots.resonances import resonances_in_view
from torusweep.plots.surface import plot_surface

MUS = np.linspace(0.005, 0.03, 6)


@pytest.fixture
def catalog(tmp_path):
    tori = [linear_torus(mu) | {"omega0": np.array([1 + mu]), "hold": np.array([r"$\bad{$"])} for mu in MUS]
    return atlas_of(tmp_path / "l4.zarr", tori, [linear_orbit()])


def test_points_are_the_selected_tori_and_their_parents(catalog):
    tori, parents = plot_surface(catalog, where="torus > 1").axes[0].collections
    expected = catalog.query("tori", "torus > 1")
    assert_allclose(tori.get_offsets(), np.column_stack([expected["omega0"], expected["omega1"]]))
    assert_allclose(tori.get_array(), 3 - MUS[2:] * (1 - MUS[2:]))  # the Jacobi constant of L4
    assert_allclose(parents.get_offsets(), [[1, linear_torus()["omega1"][0]]])


@pytest.mark.parametrize(("x", "y"), [("omega0", "omega1"), ("omega1", "omega0")])
def test_each_resonance_line_has_the_ratio_of_its_label(catalog, x, y):
    axes = plot_surface(catalog, x=x, y=y).axes[0]
    assert "2:1" in [text.get_text() for text in axes.texts]
    for line, text in zip(axes.lines, axes.texts, strict=True):
        p, q = map(int, text.get_text().split(":"))
        end = dict(zip((x, y), line.get_xydata()[-1], strict=True))
        assert end["omega0"] / end["omega1"] == pytest.approx(p / q)


def test_only_resonances_that_cross_the_view_are_listed():
    assert resonances_in_view((1.99, 2.01), (0.999, 1.001)) == [(2, 1)]


def test_a_catalogs_text_is_not_read_as_mathematics(catalog):
    figure = plot_surface(catalog, color="hold")
    figure.draw_without_rendering()
    assert figure.legends[0].texts[0].get_text().strip() == r"\$\bad{\$"


def test_the_scale_is_logarithmic_only_over_decades():
    assert isinstance(color_scale(np.logspace(0, 3)), LogNorm)
    assert not isinstance(color_scale(np.linspace(0.001, 1)), LogNorm)
