"""Whether a torus touches the surface of a body that has a shape."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from torusweep.models.contact import clearance, touches
from torusweep.models.model import ForcingPhases
from torusweep.numerics.fourier import grid_of
from torusweep.numerics.problem import Termination
from torusweep.tori.forcing_angles import segment_times

if TYPE_CHECKING:
    from torusweep.tori.torus import Torus

#: The fewest trajectories that are followed for each angle of the curve, by the number of those angles.
_MIN_TRAJECTORIES = {1: 255, 2: 31}
#: A torus grazes the surface if it comes within this many mean radii of it, at one of so many times in a segment.
_GRAZING = 0.01
_GRAZING_SAMPLES = 100
#: The samples need only be right to a small part of that distance.
_GRAZING_TOLERANCE = 1e-9
#: These say why a branch ends, however near the surface it is.
_DELIBERATE_ENDS = ("impact", "periapsis", "collapse")


def surface_impact(torus: Torus) -> Termination | None:
    """The reason to end a branch before this torus, if it touches an ellipsoid or a mesh.

    Inside such a body the field is not that of a spacecraft's problem. A point mass ends no branch.
    """
    model = torus.model
    body = model.secondary
    if not body.axes_km:
        return None
    surface = model.surface(body)
    if torus.periapsis > surface.outer_radius:
        return None
    if torus.periapsis < surface.inner_radius:
        return _impact(torus)
    starts, forcing = _trajectories(torus)
    return _impact(torus) if touches(model, body, starts, torus.period / torus.segments, **forcing) else None


def end_at_surface(last: Torus, end: Termination) -> Termination:
    """Why a branch ends after its `last` torus: for the solver's reason, unless that torus grazes a shaped body.

    The field's gradient jumps at the surface, so the next torus is not smooth, and no number of nodes resolves it.
    """
    model = last.model
    body = model.secondary
    if not body.axes_km or end.reason in _DELIBERATE_ENDS:
        return end
    margin = _GRAZING * body.radius_km / model.length_km
    if last.periapsis > model.surface(body).outer_radius + margin:
        return end
    starts, forcing = _trajectories(last)
    span = last.period / last.segments
    fractions = np.linspace(0, 1, _GRAZING_SAMPLES + 1)
    arcs = model.flow.propagate(starts, span, fractions=fractions, tolerance=_GRAZING_TOLERANCE, **forcing)
    for fraction, states in zip(fractions, arcs.sampled_states.swapaxes(0, 1), strict=True):
        if clearance(model, body, states, fraction * span, **forcing).min() < margin:
            return _impact(last)
    return end


def _impact(torus: Torus) -> Termination:
    detail = f"the tori reach the surface of {torus.model.secondary.name}"
    return Termination("impact", detail, hard_limit=True)


def _trajectories(torus: Torus) -> tuple[np.ndarray, ForcingPhases]:
    """Starts that cover the torus in one segment's time, one a row, and the flow's keywords for them."""
    grid = grid_of(tuple(max(n, _MIN_TRAJECTORIES[len(torus.rho)]) for n in torus.grid.shape))
    starts = np.concatenate([torus.grid.resample(curve, grid.shape) for curve in torus.curves])
    forcing = torus.forcing_phases(grid.angles, segment_times(torus.period, torus.segments))
    if not forcing:
        return starts, {}
    return starts, {"phases": forcing["phases"].reshape(len(starts), -1)}
