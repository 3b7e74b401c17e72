"""One row in space: its lines, and the bodies and libration points to draw beside them."""

from dataclasses import asdict

import numpy as np

from torusweep.atlas.atlas import Atlas
from torusweep.explorer.request import Reply, Request
from torusweep.measures import NONDIMENSIONAL
from torusweep.models.model import Body, Model
from torusweep.plots.solids import DisplayFrame, Solid
from torusweep.plots.styles import stroke_of
from torusweep.records import find_record


def scene(atlas: Atlas, request: Request) -> Reply:
    """Answer with a row's drawing, measured from the smaller body, or with null if it is no trajectory."""
    record = find_record(atlas.table(request["table"]))
    row = request.row
    if record is None or not record.has_drawing:
        return Reply.of(None)
    drawing = record.drawing(atlas, row)
    model = drawing.model
    frame = DisplayFrame.at_secondary(model)
    groups = [
        {"label": lines.label, **asdict(stroke_of(lines)), "paths": _as_lists(frame.positions(lines.states))}
        for lines in drawing.lines
    ]
    marks = [_body_mark(model, body, frame) for body in model.bodies]
    for name, position in model.lagrange_points.items():
        marks.append({"name": name, "at": _as_lists(frame.positions(position))})
    unit = "" if frame.units == NONDIMENSIONAL else frame.units
    return Reply.of({"unit": unit, "groups": groups, "marks": marks})


def _body_mark(model: Model, body: Body, frame: DisplayFrame) -> dict[str, object]:
    solid = Solid.of(model, body, frame)
    mark = {"name": solid.name, "at": _as_lists(solid.centre), "radius": solid.radius}
    if solid.triangles is not None:
        mark["radius"] = model.surface(body).outer_radius * frame.scale
        mark["triangles"] = _as_lists(solid.triangles + solid.centre)
    return mark


def _as_lists(positions: np.ndarray) -> list[object]:
    """Convert positions for JSON, which has null in place of a number that is not finite."""
    return np.where(np.isfinite(positions), positions, np.array(None)).tolist()
