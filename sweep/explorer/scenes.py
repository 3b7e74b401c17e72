"""One row in space: its lines, and the bodies and libration points to draw beside them."""

import math
from typing import Any

import numpy as np

from torusweep.atlas.atlas import Atlas
from torusweep.atlas.trajectories import CONNECTIONS, ORBITS
from torusweep.explorer.request import Reply, Request
from torusweep.models.model import Model
from torusweep.models.three_body import ThreeBody
from torusweep.plots.flights import Lines, connection_lines
from torusweep.plots.torus import CURVE, SURFACE, thinned
from torusweep.records.rows import orbit_from


def scene(atlas: Atlas, request: Request) -> Reply:
    """Null for a row that is no trajectory."""
    table, row = request["table"], request.row
    if table in ORBITS:
        values = atlas.row(table, row)
        orbit = orbit_from(atlas.model(values["model_id"]), values)
        states = orbit.states(np.linspace(0, 1, 4001))
        return _drawn(orbit.model, [Lines("orbit", states[None], SURFACE, 1.8)])
    if table == "tori":
        torus = atlas.torus(row)
        surface = torus.model.to_six_state(torus.surface(1024, 64))
        grid = thinned(surface[..., :3])
        loops = np.concatenate([grid, grid[:, :1]], axis=1)
        lines = [
            Lines("torus", grid.swapaxes(0, 1), SURFACE, 0.7, 0.55),
            Lines("", loops[::4], SURFACE, 0.5, 0.3),
            Lines("invariant curve", loops[:1], CURVE, 2.0),
        ]
        return _drawn(torus.model, lines, positions_only=True)
    if table in CONNECTIONS:
        return _drawn(atlas.connection(row, table).model, connection_lines(atlas, row, table))
    return Reply.of(None)


def _drawn(model: Model, groups: list[Lines], positions_only: bool = False) -> Reply:
    """From the smaller body, in kilometres where the model has them."""
    in_km = math.isfinite(model.length_km)
    scale, centre = model.length_km if in_km else 1.0, model.secondary.xyz

    def placed(points: np.ndarray) -> Any:
        moved = (points[..., :3] - centre) * scale
        return np.where(np.isfinite(moved), moved, np.array(None)).tolist()

    marks = [
        {"name": body.name, "at": placed(body.xyz), "radius": float(np.nan_to_num(body.radius_km)) * in_km}
        for body in model.bodies
    ]
    for mark, body in zip(marks, model.bodies, strict=True):
        if body.axes_km:
            surface = model.surface(body)
            mark["radius"] = surface.outer_radius * scale
            mark["triangles"] = placed(surface.triangles + body.xyz)
    if isinstance(model, ThreeBody):
        marks += [{"name": f"L{k}", "at": placed(model.libration_point(k))} for k in range(1, 6)]
    lines = [
        {key: getattr(group, key) for key in ("label", "color", "width", "alpha")}
        | {"paths": placed(group.states if positions_only else model.to_six_state(group.states))}
        for group in groups
    ]
    return Reply.of({"unit": "km" if in_km else "", "groups": lines, "marks": marks})
