"""The gravity of a polyhedron with its gradient, for each face, against ESA's polyhedral-gravity."""

import numpy as np
from scipy.spatial import ConvexHull

import torusweep as ts
from benchmarks.harness import Result, best_times

VERTICES = 1600
POINTS = 128


def run() -> list[Result]:
    import polyhedral_gravity as peer

    random = np.random.default_rng(0)
    vertices, points = (
        each / np.linalg.norm(each, axis=1, keepdims=True)
        for each in map(random.standard_normal, [(VERTICES, 3), (POINTS, 3)])
    )
    hull = ConvexHull(vertices)
    faces = np.where(
        np.linalg.det(vertices[hull.simplices])[:, None] > 0, hull.simplices, hull.simplices[:, ::-1]
    )
    model = ts.Polyhedron(vertices=vertices, faces=faces, gm_km3_s2=1.0, rate_rad_s=1.0)
    body = peer.Polyhedron(
        (vertices.tolist(), faces.tolist()),
        1 / hull.volume,
        integrity_check=peer.PolyhedronIntegrity.DISABLE,
        metric_unit=peer.MetricUnit.UNITLESS,
    )
    theirs = peer.GravityEvaluable(body)
    states = np.pad(2 * points, ((0, 0), (0, 3)))
    contenders = {
        "torusweep": lambda: model.flow.field(states),
        "polyhedral-gravity": lambda: theirs(2 * points, parallel=False),
    }
    own = contenders["torusweep"]()[:, 3:] - states[:, :3] * [1, 1, 0]
    # Ours is moved to its centre of mass, by a few parts in ten thousand.
    if np.abs(own - [each[1] for each in contenders["polyhedral-gravity"]()]).max() > 1e-3:
        raise RuntimeError("the two fields differ")
    ours, other = (1e9 * seconds / (POINTS * len(faces)) for seconds in best_times(contenders, 3).values())
    return [
        Result(
            "Polyhedron, a face at a point",
            f"{ours:.1f} ns",
            f"polyhedral-gravity, {other:.0f} ns",
            other / ours,
        )
    ]
