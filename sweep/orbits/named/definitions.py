"""What each family's name means, and the check of a family against it.

The checks measure trajectories: where they cross planes, and what they wind round. They use neither the symmetries
that the corrector imposed nor the test functions that found a family.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from torusweep.errors import ConvergenceError
from torusweep.kernels import events
from torusweep.models.cr3bp import CR3BP
from torusweep.models.equilibria import field_jacobian
from torusweep.models.model import Model
from torusweep.numerics.path import Path
from torusweep.numerics.problem import Termination
from torusweep.orbits.family import Family
from torusweep.orbits.named.names import FamilyName
from torusweep.orbits.orbit import Orbit

X, Y, Z, VX, VY, VZ = range(6)
#: Relative to an orbit's size or speed, a component this small is zero.
NEGLIGIBLE = 1e-6
#: So is one this small in the model's units, however small the orbit.
ROUNDING = 1e-12
#: The relative change of period within the first step from an equilibrium is far under this.
SAME_PERIOD = 1e-2
#: Under this period, prograde orbits are circles at any mass ratio, and above the next every lpo is an egg.
CIRCLE_PERIOD, EGG_PERIOD = 1.0, 4.5
#: An egg crosses the x-axis this many times as far from the body on one side as on the other.
LOPSIDED = 3.0
#: A pseudo-circular orbit's least radius is at least this much of its greatest, and a circle's the second.
ROUND, CIRCULAR = 0.7, 0.9
#: A mode is vertical if z and vz make up this much of its unit eigenvector, which is about half in squares.
VERTICAL_SHARE = 0.7
SAMPLES = 128


@dataclass(frozen=True)
class Trait:
    """Something that a family's orbits do, worded to follow "must"."""

    words: str
    holds: Callable[[Orbit], bool]
    #: Families change shape as they grow, so some traits are asked of the first orbit alone.
    lasting: bool = True
    #: A family may lose this one and regain it, so it is asked of every orbit. It must be cheap.
    may_return: bool = False


def is_vertical(eigenvector: np.ndarray) -> bool:
    """Whether a linear mode, of unit length, is mostly across the xy-plane. About a lopsided body, modes are tilted."""
    return bool(np.linalg.norm(eigenvector[[Z, VZ]]) > VERTICAL_SHARE)


def crossings(orbit: Orbit, component: int, level: float = 0.0) -> np.ndarray:
    """The states at which one coordinate passes a level, in a whole period."""
    mesh = orbit.mesh
    plane = events.plane(np.eye(component + 1)[component], level)
    return orbit.model.flow.propagate(mesh.nodes, mesh.spans * mesh.period, events=[plane]).hits.states


def winding(orbit: Orbit, centre: np.ndarray) -> int:
    """How many times the orbit goes round a point, anticlockwise as seen from the north in the rotating frame."""
    states = orbit.model.to_six_state(crossings(orbit, Y, centre[Y]))
    return int(np.sign(states[states[:, X] > centre[X], VY]).sum())


def mirror_crossings(orbit: Orbit, sought: int = Y) -> np.ndarray:
    """The states at which the orbit meets the xz-plane at right angles. With one, it is its own image in that plane.

    They are `sought` among the zeros of y, or of vz for an orbit that hardly leaves the plane.
    """
    states = crossings(orbit, sought)
    in_the_plane = np.abs(states[:, Y]) < NEGLIGIBLE * _size(orbit) + ROUNDING
    return states[in_the_plane & (np.hypot(states[:, VX], states[:, VZ]) < _negligible_speed(orbit, states))]


def axis_crossings(orbit: Orbit) -> np.ndarray:
    """The states at which it meets the x-axis at right angles. With one, a half turn about that axis keeps it."""
    states = np.vstack([crossings(orbit, Y), crossings(orbit, Z)])
    on_the_axis = np.hypot(states[:, Y], states[:, Z]) < NEGLIGIBLE * _size(orbit) + ROUNDING
    return states[on_the_axis & (np.abs(states[:, VX]) < _negligible_speed(orbit, states))]


def reaches(orbit: Orbit, states: np.ndarray) -> tuple[float, float]:
    """How far these states reach to the west of the smaller body, which is towards the larger, and to the east."""
    x = states[:, X] - orbit.model.secondary.position[X]
    return float(-x.min()), float(x.max())


def eastward_offset(orbit: Orbit) -> float:
    """How far beyond the smaller body lies the midpoint of the orbit's crossings of the x-axis."""
    west, east = reaches(orbit, crossings(orbit, Y))
    return (east - west) / 2


def is_egg(orbit: Orbit) -> bool:
    """Whether a prograde orbit lies mostly to one side of the smaller body, and is not one of the distant orbits.

    Those too become lopsided, to the west, but only once they are long in y.
    """
    west, east = reaches(orbit, crossings(orbit, Y))
    if west > LOPSIDED * east:
        return bool(np.abs(orbit.trajectory(SAMPLES)[:, Y]).max() < west)
    return east > LOPSIDED * west


def is_butterfly(orbit: Orbit) -> bool:
    """Whether it has like lobes over the two sides of the smaller body, in one hemisphere and between L1 and L2."""
    tips = mirror_crossings(orbit)
    if len(tips) != 2 or tips[0, Z] * tips[1, Z] <= 0:
        return False
    model = orbit.model
    between = (model.libration_point(1)[X] < tips[:, X]) & (tips[:, X] < model.libration_point(2)[X])
    west, east = reaches(orbit, tips)
    balanced = west / 2 < east < 2 * west
    return bool(between.all() and balanced and np.abs(tips[:, Z]).min() > orbit.apoapsis / 2)


def is_dragonfly(orbit: Orbit) -> bool:
    """Whether it has two wings beyond the smaller body, and a tail on the near side in the other hemisphere."""
    places = mirror_crossings(orbit)[:, :3] - orbit.model.secondary.xyz
    if len(places) != 2:
        return False
    tail = max(places, key=np.linalg.norm)
    wing = max(orbit.trajectory(SAMPLES)[:, :3] - orbit.model.secondary.xyz, key=lambda place: place[X])
    return bool(tail[X] < 0 < wing[X] and tail[Z] * wing[Z] < 0)


def _size(orbit: Orbit) -> float:
    return float(np.ptp(orbit.mesh.nodes[:, : orbit.model.size // 2], axis=0).max())


def _negligible_speed(orbit: Orbit, states: np.ndarray) -> np.ndarray:
    """Beside each state's own speed, or the orbit's greatest at a node, since a crossing may be at a cusp."""
    speeds = np.maximum(np.linalg.norm(states[:, VX:], axis=1), orbit.mesh.scales[1].max())
    return NEGLIGIBLE * speeds + ROUNDING


def _heights(orbit: Orbit) -> np.ndarray:
    return orbit.trajectory(SAMPLES)[:-1, Z]


def _is_planar(orbit: Orbit) -> bool:
    return bool(np.abs(orbit.mesh.nodes[:, [Z, VZ]]).max() < NEGLIGIBLE * _size(orbit))


def _has_equal_halves(orbit: Orbit) -> bool:
    """Whether the second half of the orbit is the first with z reversed, as in a figure of eight."""
    first, second = np.split(orbit.trajectory(SAMPLES)[:-1, :3], 2)
    return bool(np.abs(first * [1, 1, -1] - second).max() < NEGLIGIBLE * _size(orbit) + ROUNDING)


def _farthest(orbit: Orbit, states: np.ndarray) -> np.ndarray:
    """Of these states, the one farthest along x from the smaller body."""
    return states[np.abs(states[:, X] - orbit.model.secondary.position[X]).argmax()]


def _angular_momentum(orbit: Orbit) -> float:
    """Its mean about the body's z-axis: in the frame if that follows the body's orbit, and else in fixed axes."""
    spin = 0.0 if orbit.model.parameters.get("tide") else orbit.model.spin
    states = orbit.model.to_six_state(orbit.trajectory(SAMPLES))
    x, y, _ = (states[:, :3] - orbit.model.secondary.xyz).T
    return float(np.mean(x * states[:, VY] - y * states[:, VX] + spin * (x**2 + y**2)))


PLANAR = Trait("lie in the xy-plane", _is_planar)
SPATIAL = Trait("leave the xy-plane", lambda orbit: not _is_planar(orbit), lasting=False)
MIRRORED = Trait("cross the xz-plane at right angles", lambda orbit: len(mirror_crossings(orbit)) > 0)
AXIAL = Trait("cross the x-axis at right angles", lambda orbit: len(axis_crossings(orbit)) > 0)


def _circles(what: str, centre: np.ndarray, turns: int, lasting: bool = True) -> Trait:
    words = {0: f"not circle {what}", 1: f"circle {what} anticlockwise", -1: f"circle {what} clockwise"}
    return Trait(
        words.get(turns, f"circle {what} {turns} times"),
        lambda orbit: winding(orbit, centre) == turns,
        lasting,
    )


def _linear_frequencies(model: Model, point: int) -> tuple[list[float], list[float]]:
    """Those of the oscillations about an equilibrium: in the xy-plane, and across it."""
    position = model.libration_point(point)
    if not isinstance(model, CR3BP):
        values, vectors = np.linalg.eig(field_jacobian(model, np.append(position, np.zeros(model.size // 2))))
        oscillating = values.imag > np.abs(values.real) / SAME_PERIOD
        upright = np.array([is_vertical(vector) for vector in model.to_six_state(np.abs(vectors.T))])
        return values.imag[oscillating & ~upright].tolist(), values.imag[oscillating & upright].tolist()
    # The characteristic equations of Szebehely (1967, chapter 5).
    if point > 3:
        root = math.sqrt(max(1 - 27 * model.mu * (1 - model.mu), 0.0))
        return ([math.sqrt((1 - root) / 2), math.sqrt((1 + root) / 2)] if root else []), [1.0]
    c2 = sum(body.gm / abs(position[X] - body.position[X]) ** 3 for body in model.bodies)
    return [math.sqrt((2 - c2 + math.sqrt(9 * c2**2 - 8 * c2)) / 2)], [math.sqrt(c2)]


def _oscillates(model: Model, wanted: FamilyName) -> list[Trait]:
    """Those of a family that starts as a linear oscillation about an equilibrium."""
    assert wanted.point
    position = model.libration_point(wanted.point)
    planar, upright = _linear_frequencies(model, wanted.point)
    if wanted.name == "mode":
        frequencies = sorted(planar + upright)[int(wanted.branch) :]
    else:
        frequencies = sorted(upright if wanted.name == "vertical" else planar, reverse=wanted.name != "longp")
    if not frequencies:
        raise ConvergenceError(f"point {wanted.point} has no such linear oscillation")
    frequency = frequencies[0]

    def is_centred(orbit: Orbit) -> bool:
        centre = orbit.trajectory(SAMPLES)[:-1, : len(position)].mean(axis=0)
        return bool(np.linalg.norm(centre - position) < _size(orbit))

    return [
        Trait(f"be centred on point {wanted.point}", is_centred, lasting=False),
        Trait(
            f"have the linear period {2 * math.pi / frequency:.6g}",
            lambda orbit: abs(orbit.omega0 / frequency - 1) < SAME_PERIOD,
            lasting=False,
        ),
    ]


def _libration_traits(model: CR3BP, wanted: FamilyName, side: float) -> list[Trait]:
    assert wanted.point
    about_its_point = _circles(f"L{wanted.point}", model.libration_point(wanted.point), -1, lasting=False)
    about_no_body = [_circles(f"the {body.name}", body.xyz, 0) for body in model.bodies]
    hemisphere = f"be on the {wanted.branch} branch"
    match wanted.name, wanted.point <= 3:
        case "lyapunov", _:
            return [PLANAR, MIRRORED, about_its_point, *about_no_body]
        case "short" | "longp", _:
            return [PLANAR, about_its_point]
        case "vertical", collinear:
            eight = Trait("be the same above and below the xy-plane", _has_equal_halves)
            mirrored = Trait(MIRRORED.words, lambda orbit: len(mirror_crossings(orbit, VZ)) > 0)
            return [SPATIAL, eight, mirrored, AXIAL] if collinear else [SPATIAL, eight]
        case "halo", _:
            high = Trait(hemisphere, lambda o: side * _farthest(o, mirror_crossings(o))[Z] > 0, lasting=False)
            return [SPATIAL, MIRRORED, about_its_point, high]
        case "axial", True:
            rises = Trait(hemisphere, lambda o: side * _farthest(o, axis_crossings(o))[VZ] > 0, lasting=False)
            return [SPATIAL, AXIAL, about_its_point, rises]
    ahead = 1.0 if wanted.point == 4 else -1.0
    return [
        SPATIAL,
        Trait(
            "differ above and below the xy-plane", lambda orbit: not _has_equal_halves(orbit), lasting=False
        ),
        Trait(
            f"lie to L{wanted.point}'s side", lambda o: ahead * o.trajectory()[:, Y].mean() > 0, lasting=False
        ),
        # For equal masses, the mean height of both branches is zero.
        Trait(hemisphere, lambda orbit: side * _heights(orbit).mean() > -ROUNDING, lasting=False),
    ]


def _satellite_traits(model: CR3BP, wanted: FamilyName) -> list[Trait]:
    """Of the planar families about the smaller body."""
    turns = -1 if wanted.name in ("dro", "retrograde") else 1
    traits = [
        PLANAR,
        MIRRORED,
        _circles(f"the {model.secondary.name}", model.secondary.xyz, turns),
        _circles(f"the {model.primary.name}", model.primary.xyz, 0),
    ]
    if wanted.name == "lpo":
        sign = 1.0 if wanted.branch == "east" else -1.0
        words = f"be circles, or lie more to the {wanted.branch}"
        traits.append(Trait(words, lambda o: o.period < CIRCLE_PERIOD or sign * eastward_offset(o) > 0))
        traits.append(Trait("grow into eggs", lambda orbit: orbit.period < EGG_PERIOD or is_egg(orbit)))
    if wanted.name == "dpo":
        traits.append(Trait("not be eggs", lambda orbit: not is_egg(orbit)))
    return traits


def resonant_traits(model: CR3BP, ratio: Fraction, towards: bool) -> list[Trait]:
    """Of the orbit from which a resonant family is grown, with `ratio` = p/q turns for each of the smaller body's."""
    p, q = ratio.as_integer_ratio()
    semi_major_axis = float(ratio) ** (-2 / 3)

    def points_as_asked(orbit: Orbit) -> bool:
        x = mirror_crossings(orbit)[:, X] - model.primary.position[X]
        return bool(((x > 0) & (x < semi_major_axis)).any()) == towards

    def lasts_q_turns(orbit: Orbit) -> bool:
        return round(orbit.period / (2 * math.pi)) == q

    def is_in_resonance(orbit: Orbit) -> bool:
        """Flybys may change the period. But circles of another period lead on to the next resonance's ellipses."""
        # JPL's 2:1 family goes on into circles, and no resonance lies beyond those.
        if q == 1 or lasts_q_turns(orbit):
            return True
        least, greatest = orbit.distance_range(model.primary)
        return least < CIRCULAR * greatest

    return [
        PLANAR,
        MIRRORED,
        # The frame's own q turns take q from the p that are seen from outside.
        _circles(f"the {model.primary.name}", model.primary.xyz, p - q),
        Trait(f"last {q} turns of the frame", lasts_q_turns, lasting=False),
        Trait(f"not become circles away from the {p}:{q} resonance", is_in_resonance, may_return=True),
        Trait(
            f"have {'a' if towards else 'no'} periapsis towards the smaller body",
            points_as_asked,
            lasting=False,
        ),
    ]


def traits_of(model: Model, wanted: FamilyName) -> list[Trait]:
    """What defines a family in this model. Other models than the CR3BP may lack its symmetries."""
    name = wanted.name
    side = -1.0 if wanted.branch == "south" else 1.0
    traits = _oscillates(model, wanted) if name in ("lyapunov", "vertical", "short", "longp", "mode") else []
    if name in ("butterfly", "dragonfly", "terminator"):
        # The lobes of the first two take some members to grow, and were seen when their fork was chosen.
        def leans(orbit: Orbit) -> bool:
            heights = _heights(orbit)
            return bool(side * (heights.max() + heights.min()) > 0)

        return [SPATIAL, MIRRORED, Trait(f"reach farthest to the {wanted.branch}", leans, lasting=False)]
    if isinstance(model, CR3BP) and name != "mode":
        return traits + (
            _libration_traits(model, wanted, side) if wanted.point else _satellite_traits(model, wanted)
        )
    if name in ("halo", "axial", "vertical"):
        traits.append(SPATIAL)
    elif name in ("prograde", "lpo", "retrograde", "dro"):
        sense = math.copysign(1.0, model.spin) * (1.0 if name in ("prograde", "lpo") else -1.0)
        words = f"go round {'anticlockwise' if sense > 0 else 'clockwise'}"
        traits.append(Trait(words, lambda orbit: sense * _angular_momentum(orbit) > 0, lasting=False))
    elif name == "pseudo-circular":
        traits.append(
            Trait("be nearly round", lambda orbit: orbit.periapsis > ROUND * orbit.apoapsis, lasting=False)
        )
    return traits


def require(traits: list[Trait], orbit: Orbit) -> None:
    """Raise a `ConvergenceError` that names the first trait which this orbit lacks."""
    for trait in traits:
        if not trait.holds(orbit):
            raise ConvergenceError(f"its orbits must {trait.words}, and {orbit!r} does not")


def checked(family: Family, traits: list[Trait]) -> Family:
    """The family as far as it answers to its name, on both sides of the orbit from which it was grown.

    That orbit must have every trait. A continuation that strays seldom comes back, so most lasting traits are
    tested at the ends, and where one fails the family is cut, by bisection, with the reason "strayed".
    """
    seed = int(np.abs(family.arclengths).argmin())
    require(traits, family[seed])
    lasting = [trait for trait in traits if trait.lasting]
    # A closed family is a loop through its first orbit, and leads to no other.
    passing = [trait for trait in lasting if trait.may_return and family.end.reason != "closed"]

    def lacks(index: int) -> Trait | None:
        return next((trait for trait in lasting if not trait.holds(family[index])), None)

    def reach(indices: range, end: Termination | None) -> tuple[int, Termination | None]:
        """How many of these members to keep, and why there are no more."""
        for count, index in enumerate(indices):
            if not all(trait.holds(family[index]) for trait in passing):
                indices = indices[: count + 1]
                break
        if not indices or not lacks(indices[-1]):
            return len(indices), end
        count = bisect_left(indices, True, key=lambda index: lacks(index) is not None)
        trait = lacks(indices[count])
        assert trait
        return count, Termination("strayed", f"its orbits must {trait.words}, and the next does not")

    before, beginning = reach(range(seed - 1, -1, -1), family.beginning)
    after, end = reach(range(seed + 1, len(family)), family.end)
    if before + 1 + after == len(family):
        return family
    if not before + after:
        raise ConvergenceError(f"it could not be followed from {family[seed]!r} ({end})")
    kept = slice(seed - before, seed + after + 1)
    path = Path(family.path.problem, family[kept], family.path.arclengths[kept])
    path.gaps = [hop - kept.start for hop in family.path.gaps if kept.start < hop < kept.stop]
    assert end
    return Family(family.name, path, end, beginning)
