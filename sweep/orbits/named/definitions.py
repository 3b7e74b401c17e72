"""What each family's name means, as traits of its orbits' shapes."""

import math
from fractions import Fraction

import numpy as np

from torusweep.errors import ConvergenceError
from torusweep.models.equilibria import field_jacobian
from torusweep.models.model import Body, Model
from torusweep.orbits.named import shapes
from torusweep.orbits.named.checking import Trait
from torusweep.orbits.named.names import FamilyName
from torusweep.orbits.named.shapes import VZ, X, Y, Z
from torusweep.orbits.orbit import Orbit

# The relative change of period within the first step from an equilibrium is far under this.
_SAME_PERIOD = 1e-2
# An eigenvalue whose real part is under this much of its imaginary part belongs to an oscillation.
_MAX_DAMPING = 1e-2
# Under this period, prograde orbits are circles at any mass ratio.
_CIRCLE_PERIOD = 1.0
# Above this period, every low prograde orbit is an egg.
_EGG_PERIOD = 4.5
# A pseudo-circular orbit's least radius is at least this much of its greatest.
_MIN_ROUNDNESS = 0.7
# With a least radius of this much of its greatest, an orbit counts as a circle.
_CIRCLE_ROUNDNESS = 0.9

_PLANAR = Trait("lie in the xy-plane", shapes.is_planar)
_SPATIAL = Trait("leave the xy-plane", lambda orbit: not shapes.is_planar(orbit), lasting=False)
_MIRRORED = Trait("cross the xz-plane at right angles", lambda orbit: len(shapes.mirror_crossings(orbit)) > 0)
_AXIAL = Trait("cross the x-axis at right angles", lambda orbit: len(shapes.axis_crossings(orbit)) > 0)
_ROUND = Trait(
    "be nearly round", lambda orbit: orbit.periapsis > _MIN_ROUNDNESS * orbit.apoapsis, lasting=False
)


def traits_of(model: Model, wanted: FamilyName) -> list[Trait]:
    """List what defines a family in this model. Other models than the CR3BP may lack its symmetries."""
    name = wanted.name
    if name in ("butterfly", "dragonfly", "terminator"):
        # The lobes of the first two take some members to grow, and were seen when their bifurcation was chosen.
        return [_SPATIAL, _MIRRORED, _leans_to_its_hemisphere(wanted)]
    traits = []
    if name in ("lyapunov", "vertical", "short", "longp", "mode"):
        traits += _oscillation_traits(model, wanted)
    if model.is_cr3bp and name != "mode":
        traits += _libration_traits(model, wanted) if wanted.point else _satellite_traits(model, wanted)
    elif name in ("halo", "axial", "vertical"):
        traits.append(_SPATIAL)
    elif name in ("prograde", "lpo"):
        traits.append(_goes_round(math.copysign(1.0, model.spin)))
    elif name in ("retrograde", "dro"):
        traits.append(_goes_round(-math.copysign(1.0, model.spin)))
    elif name == "pseudo-circular":
        traits.append(_ROUND)
    return traits


def resonant_traits(model: Model, ratio: Fraction, *, towards: bool) -> list[Trait]:
    """List what defines the CR3BP's resonant family of `ratio` = p/q turns for each of the smaller body's."""
    p, q = ratio.as_integer_ratio()
    semi_major_axis = float(ratio) ** (-2 / 3)
    primary = model.body("primary")

    def points_as_asked(orbit: Orbit) -> bool:
        x = shapes.mirror_crossings(orbit)[:, X] - primary.position[X]
        return bool(((x > 0) & (x < semi_major_axis)).any()) == towards

    def lasts_q_turns(orbit: Orbit) -> bool:
        return round(orbit.period / (2 * math.pi)) == q

    def is_in_resonance(orbit: Orbit) -> bool:
        # Flybys may change the period. But circles of another period lead on to the next resonance's ellipses.
        # JPL's 2:1 family goes on into circles, and no resonance lies beyond those.
        if q == 1 or lasts_q_turns(orbit):
            return True
        least, greatest = orbit.distance_range(primary)
        return least < _CIRCLE_ROUNDNESS * greatest

    return [
        _PLANAR,
        _MIRRORED,
        # The frame's own q turns take q from the p that are seen from outside.
        _circles_body(primary, p - q),
        Trait(f"last {q} turns of the frame", lasts_q_turns, lasting=False),
        Trait(f"not become circles away from the {p}:{q} resonance", is_in_resonance, may_return=True),
        Trait(
            f"have {'a' if towards else 'no'} periapsis towards the smaller body",
            points_as_asked,
            lasting=False,
        ),
    ]


def _circles(what: str, centre: np.ndarray, turns: int, *, lasting: bool = True) -> Trait:
    words = {0: f"not circle {what}", 1: f"circle {what} anticlockwise", -1: f"circle {what} clockwise"}
    return Trait(
        words.get(turns, f"circle {what} {turns} times"),
        lambda orbit: shapes.winding_number(orbit, centre) == turns,
        lasting=lasting,
    )


def _circles_body(body: Body, turns: int) -> Trait:
    return _circles(f"the {body.name}", body.xyz, turns)


def _goes_round(sense: float) -> Trait:
    words = f"go round {'anticlockwise' if sense > 0 else 'clockwise'}"
    return Trait(words, lambda orbit: sense * shapes.mean_angular_momentum(orbit) > 0, lasting=False)


def _leans_to_its_hemisphere(wanted: FamilyName) -> Trait:
    def leans(orbit: Orbit) -> bool:
        heights = shapes.sampled_positions(orbit)[:, Z]
        return bool(wanted.hemisphere * (heights.max() + heights.min()) > 0)

    return Trait(f"reach farthest to the {wanted.branch}", leans, lasting=False)


def _linear_frequencies(model: Model, point: int) -> tuple[list[float], list[float]]:
    """Find the frequencies of the oscillations about an equilibrium: those in the xy-plane, and those across it."""
    position = model.libration_point(point)
    if not model.is_cr3bp:
        values, vectors = np.linalg.eig(field_jacobian(model, np.append(position, np.zeros(model.size // 2))))
        oscillating = values.imag > np.abs(values.real) / _MAX_DAMPING
        vertical = np.array([shapes.is_vertical(vector) for vector in model.to_six_state(np.abs(vectors.T))])
        return values.imag[oscillating & ~vertical].tolist(), values.imag[oscillating & vertical].tolist()
    # The characteristic equations of Szebehely (1967, chapter 5).
    if point > 3:
        mu = model.mass_ratio
        root = math.sqrt(max(1 - 27 * mu * (1 - mu), 0.0))
        planar = [math.sqrt((1 - root) / 2), math.sqrt((1 + root) / 2)] if root else []
        return planar, [1.0]
    c2 = sum(body.gm / abs(position[X] - body.position[X]) ** 3 for body in model.bodies)
    return [math.sqrt((2 - c2 + math.sqrt(9 * c2**2 - 8 * c2)) / 2)], [math.sqrt(c2)]


def _oscillation_traits(model: Model, wanted: FamilyName) -> list[Trait]:
    """List the traits of a family that starts as a linear oscillation about an equilibrium."""
    assert wanted.point
    position = model.libration_point(wanted.point)
    planar, vertical = _linear_frequencies(model, wanted.point)
    if wanted.name == "mode":
        frequencies = sorted(planar + vertical)[int(wanted.branch) :]
    elif wanted.name == "longp":
        frequencies = sorted(planar)
    else:
        frequencies = sorted(vertical if wanted.name == "vertical" else planar, reverse=True)
    if not frequencies:
        raise ConvergenceError(f"point {wanted.point} has no such linear oscillation")
    frequency = frequencies[0]

    def is_centred(orbit: Orbit) -> bool:
        centre = shapes.sampled_positions(orbit).mean(axis=0)
        return bool(np.linalg.norm(centre - position) < shapes.size(orbit))

    def has_the_period(orbit: Orbit) -> bool:
        return abs(orbit.omega0 / frequency - 1) < _SAME_PERIOD

    return [
        Trait(f"be centred on point {wanted.point}", is_centred, lasting=False),
        Trait(f"have the linear period {2 * math.pi / frequency:.6g}", has_the_period, lasting=False),
    ]


def _libration_traits(model: Model, wanted: FamilyName) -> list[Trait]:
    """List the traits of a family about one of the CR3BP's libration points."""
    assert wanted.point
    is_collinear = wanted.point <= 3
    circles_its_point = _circles(f"L{wanted.point}", model.libration_point(wanted.point), -1, lasting=False)
    on_its_branch = f"be on the {wanted.branch} branch"

    def is_high_on_the_far_side(orbit: Orbit) -> bool:
        return bool(wanted.hemisphere * shapes.farthest_along_x(orbit, shapes.mirror_crossings(orbit))[Z] > 0)

    def rises_on_the_far_side(orbit: Orbit) -> bool:
        return bool(wanted.hemisphere * shapes.farthest_along_x(orbit, shapes.axis_crossings(orbit))[VZ] > 0)

    if wanted.name == "lyapunov":
        return [_PLANAR, _MIRRORED, circles_its_point, *(_circles_body(body, 0) for body in model.bodies)]
    if wanted.name in ("short", "longp"):
        return [_PLANAR, circles_its_point]
    if wanted.name == "vertical":
        traits = [_SPATIAL, Trait("be the same above and below the xy-plane", shapes.has_equal_halves)]
        if is_collinear:
            traits += [
                Trait(_MIRRORED.words, lambda orbit: len(shapes.mirror_crossings(orbit, VZ)) > 0),
                _AXIAL,
            ]
        return traits
    if wanted.name == "halo":
        return [
            _SPATIAL,
            _MIRRORED,
            circles_its_point,
            Trait(on_its_branch, is_high_on_the_far_side, lasting=False),
        ]
    if is_collinear:
        return [
            _SPATIAL,
            _AXIAL,
            circles_its_point,
            Trait(on_its_branch, rises_on_the_far_side, lasting=False),
        ]
    return _triangular_axial_traits(wanted)


def _triangular_axial_traits(wanted: FamilyName) -> list[Trait]:
    """List the traits of the axial family of L4 or L5, whose orbits have no symmetry."""
    sign_of_y = 1.0 if wanted.point == 4 else -1.0

    def is_on_its_side(orbit: Orbit) -> bool:
        return bool(sign_of_y * orbit.trajectory()[:, Y].mean() > 0)

    def is_on_its_branch(orbit: Orbit) -> bool:
        # For equal masses, the mean height of both branches is zero.
        return bool(wanted.hemisphere * shapes.sampled_positions(orbit)[:, Z].mean() > -shapes.ROUNDING)

    return [
        _SPATIAL,
        Trait(
            "differ above and below the xy-plane",
            lambda orbit: not shapes.has_equal_halves(orbit),
            lasting=False,
        ),
        Trait(f"lie to L{wanted.point}'s side", is_on_its_side, lasting=False),
        Trait(f"be on the {wanted.branch} branch", is_on_its_branch, lasting=False),
    ]


def _satellite_traits(model: Model, wanted: FamilyName) -> list[Trait]:
    """List the traits of a planar family about the CR3BP's smaller body."""
    turns = -1 if wanted.name in ("dro", "retrograde") else 1
    traits = [
        _PLANAR,
        _MIRRORED,
        _circles_body(model.secondary, turns),
        _circles_body(model.body("primary"), 0),
    ]
    if wanted.name == "lpo":
        sign_of_x = 1.0 if wanted.branch == "east" else -1.0

        def is_on_its_side(orbit: Orbit) -> bool:
            return orbit.period < _CIRCLE_PERIOD or sign_of_x * shapes.eastward_offset(orbit) > 0

        traits.append(Trait(f"be circles, or lie more to the {wanted.branch}", is_on_its_side))
        traits.append(
            Trait("grow into eggs", lambda orbit: orbit.period < _EGG_PERIOD or shapes.is_egg(orbit))
        )
    if wanted.name == "dpo":
        traits.append(Trait("not be eggs", lambda orbit: not shapes.is_egg(orbit)))
    return traits
