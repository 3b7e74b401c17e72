"""One torus in space beside the smaller body, to scale."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from torusweep.measures import find_quantity
from torusweep.plots.figures import add_caption, add_heading, literal, new_figure, typeset
from torusweep.plots.scene import SCENE_SIZE, Curves, Scene
from torusweep.plots.styles import STROKES
from torusweep.records.torus import DRAWN_POINTS, SAMPLED_TIMES, TORI, thinned

if TYPE_CHECKING:
    from torusweep.tori.torus import Torus

_CAPTION = "Rotating frame, origin at the centre of the smaller body. The orange line is the invariant curve."


def plot_torus(torus: Torus, name: str = "Torus") -> Figure:
    """Draw a torus in 3-D and in three projections, in the rotating frame, with equal scales on all axes.

    Positions are from the centre of the smaller body, in km if the model has a unit of length. A 3-D torus is
    drawn with its last angle at zero.

    Parameters
    ----------
    torus : Torus
        The torus.
    name : str, default "Torus"
        The first words of the heading, which goes on with the frequencies and the Jacobi constant.

    Returns
    -------
    matplotlib.figure.Figure
        The surface and its invariant curve, with the bodies and libration points near them.

    Examples
    --------
    >>> import torusweep as ts
    >>> from torusweep.plots.torus import plot_torus
    >>> figure = plot_torus(ts.open_catalog("l2-quasi-halo").torus(700))
    >>> figure.axes[0].get_xlabel()
    'x (km)'
    """
    states = torus.model.to_six_state(torus.surface(SAMPLED_TIMES, DRAWN_POINTS))
    open_grid = thinned(states[..., :3])
    grid = np.concatenate([open_grid, open_grid[:, :1]], axis=1)
    invariant_curve = Curves.stroked(grid[:1], STROKES["invariant_curve"])
    figure = new_figure(*SCENE_SIZE)
    Scene(torus.model, [invariant_curve], grid).draw_views(figure)

    omega0, omega1, jacobi = (find_quantity(TORI.dimension, each) for each in ("omega0", "omega1", "jacobi"))
    numbers = [f"{frequency.name} = {frequency(torus):.6f}" for frequency in (omega0, omega1)]
    numbers.append(f"{jacobi.axis_label} {jacobi(torus):.6f}")
    add_heading(figure, f"{literal(name)}:  {typeset(',  '.join(numbers))}")
    add_caption(figure, _CAPTION)
    return figure
