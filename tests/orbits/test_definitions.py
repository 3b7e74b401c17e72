"""Each named family is what its name says. The orbits are measured by scipy (support.references)."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support.references import cr3bp_field, cr3bp_flow, cr3bp_solution

import torusweep as ts
from torusweep.models.systems import SYSTEMS
from torusweep.orbits.family import Family
from torusweep.orbits.named import checking, definitions
from torusweep.orbits.named import families as named
from torusweep.orbits.named.names import family_name

X, Y, Z, VX, VY, VZ = range(6)
ROUTH = (1 - math.sqrt(23 / 27)) / 2
SIDES = {"north": 1, "south": -1, "east": 1, "west": -1}


def libration_point(mu, point):
    if point > 3:
        return np.array([0.5 - mu, math.sqrt(0.75) * (1 if point == 4 else -1), 0])
    low, high = {1: (-mu, 1 - mu), 2: (1 - mu, 2), 3: (-2, -mu)}[point]
    x = brentq(
        lambda x: cr3bp_field(mu, np.array([x, 0, 0, 0, 0, 0]))[VX], low + 1e-6, high - 1e-6, xtol=1e-15
    )
    return np.array([x, 0, 0])


class Flight:
    """One period of an orbit."""

    def __init__(self, orbit):
        self.mu = orbit.model.mu
        self.period = orbit.period
        self.body = np.array([1 - self.mu, 0, 0])
        # Starting off the planes of symmetry, every crossing is met once.
        self.start = cr3bp_flow(self.mu, orbit.state, 0.03 * orbit.period)
        solution = cr3bp_solution(self.mu, self.start, orbit.period, lambda _, state: state[Y])
        self.times = solution.t
        self.states = solution.y.T
        self.crossings = solution.y_events[0]
        self.size = np.ptp(self.states[:, :3], axis=0).max()
        assert np.abs(self.states[-1] - self.start).max() < 1e-7

    def turns(self, centre):
        return turns(self.states, centre)

    def mean(self, component):
        return np.trapezoid(self.states[:, component], self.times) / self.period

    @property
    def is_planar(self):
        return np.abs(self.states[:, Z]).max() < 1e-9 * self.size

    @property
    def square_crossings(self):
        """Those of the xz-plane at right angles, by rising x."""
        slant = np.hypot(self.crossings[:, VX], self.crossings[:, VZ]) / np.abs(self.crossings[:, VY])
        return np.array(sorted(self.crossings[slant < 1e-4], key=lambda state: state[X]))

    @property
    def inequality_of_halves(self):
        later = cr3bp_flow(self.mu, self.start, self.period / 2)
        return np.abs(later * [1, 1, -1, 1, 1, -1] - self.start).max() / self.size

    def nearest_point(self):
        centre = np.array([self.mean(X), self.mean(Y), 0])
        return min(range(1, 6), key=lambda point: np.linalg.norm(libration_point(self.mu, point) - centre))


def turns(states, centre):
    angles = np.unwrap(np.arctan2(states[:, Y] - centre[Y], states[:, X] - centre[X]))
    return round((angles[-1] - angles[0]) / (2 * math.pi))


def check_lyapunov(model, point, branch):
    flight = Flight(ts.family(model, "lyapunov", point=point, max_members=8)[-1])
    assert flight.is_planar and len(flight.square_crossings) == 2
    assert flight.turns(libration_point(model.mu, point)) == -1
    assert flight.turns(flight.body) == flight.turns([-model.mu, 0]) == 0


def check_halo(model, point, branch):
    flight = Flight(ts.family(model, "halo", point=point, branch=branch, max_members=8)[-1])
    near, far = sorted(flight.square_crossings, key=lambda state: abs(state[X] - flight.body[X]))
    assert SIDES[branch] * far[Z] > 0.02 * flight.size and near[Z] * far[Z] < 0
    # The two are equal at L1 for mu = 0.5.
    assert abs(far[Z]) > 0.999 * abs(near[Z])
    assert flight.turns(libration_point(model.mu, point)) == -1


def check_vertical(model, point, branch):
    family = ts.family(model, "vertical", point=point, max_members=8)
    flight = Flight(family[-1])
    assert np.ptp(flight.states[:, Z]) == flight.size
    assert flight.inequality_of_halves < 1e-6
    assert flight.nearest_point() == point
    assert family[0].state[:2] == pytest.approx(libration_point(model.mu, point)[:2], abs=1e-5)


def check_axial(model, point, branch):
    flight = Flight(ts.family(model, "axial", point=point, branch=branch, max_members=8)[-1])
    assert not flight.is_planar and not len(flight.square_crossings)
    assert flight.inequality_of_halves > 0.01
    if point > 3:
        assert flight.mean(Y) * libration_point(model.mu, point)[Y] > 0.1
        # For equal masses the mean height is zero, and the branches differ in their tilt alone.
        assert model.mu == 0.5 or SIDES[branch] * flight.mean(Z) > 1e-3
        tilt = (flight.states[:, X] - flight.mean(X)) * flight.states[:, Z]
        assert SIDES[branch] * np.trapezoid(tilt, flight.times) > 1e-3
        return
    on_the_axis = flight.crossings[np.abs(flight.crossings[:, [Z, VX]]).max(axis=1) < 1e-5 * flight.size]
    _, far = sorted(on_the_axis, key=lambda state: abs(state[X] - flight.body[X]))
    assert SIDES[branch] * far[VZ] > 0
    assert flight.turns(libration_point(model.mu, point)) == -1


def check_triangular(model, point, name):
    """The periods are the roots of Szebehely's (1967) characteristic equation."""
    if model.mu > ROUTH:
        with pytest.raises(ts.InputError, match="Routh"):
            ts.family(model, name, point=point)
        return
    family = ts.family(model, name, point=point, max_members=8 if name == "short" else 2)
    squares = np.roots([1, -1, 6.75 * model.mu * (1 - model.mu)])
    assert family[0].omega0 ** 2 == pytest.approx(
        squares.max() if name == "short" else squares.min(), rel=1e-3
    )
    orbit = family[-1]
    # A long period is up to 12,000 turns of the frame, so the tolerance is modest.
    states = solve_ivp(
        lambda _, state: cr3bp_field(model.mu, state),
        (0, orbit.period),
        orbit.state,
        "DOP853",
        rtol=1e-11,
        atol=1e-13,
    ).y.T
    assert np.abs(states[-1] - states[0]).max() < 1e-3 * np.ptp(states[:, X])
    assert not states[:, Z].any()
    assert turns(states, libration_point(model.mu, point)) == -1


def check_butterfly(model, point, branch):
    flight = Flight(ts.family(model, "butterfly", branch=branch, max_members=22)[-1])
    west, east = flight.square_crossings[:, :3] - flight.body
    assert west[X] < 0 < east[X] and 0.5 < -west[X] / east[X] < 2
    assert libration_point(model.mu, 1)[X] < flight.states[:, X].min()
    assert flight.states[:, X].max() < libration_point(model.mu, 2)[X]
    # The tips of the lobes are the highest parts.
    height = (SIDES[branch] * flight.states[:, Z]).max()
    assert min(SIDES[branch] * west[Z], SIDES[branch] * east[Z]) > 0.7 * height > 0.5 * model.hill_radius


def check_dragonfly(model, point, branch):
    flight = Flight(ts.family(model, "dragonfly", branch=branch, max_members=22)[-1])
    _, tail = sorted(flight.square_crossings[:, :3] - flight.body, key=np.linalg.norm)
    assert tail[X] < 0 and SIDES[branch] * tail[Z] < -0.2 * model.hill_radius
    heights = SIDES[branch] * flight.states[:, Z]
    peaks = np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] > heights[2:])) + 1
    wings = flight.states[peaks[heights[peaks] > 0.9 * heights.max()]]
    assert len(wings) == 2 and wings[0, Y] * wings[1, Y] < 0


def about_the_smaller_body(orbit, sense):
    """How far the orbit reaches to the west and to the east on the x-axis, and along y."""
    flight = Flight(orbit)
    assert flight.is_planar
    assert flight.turns(flight.body) == sense and flight.turns([-flight.mu, 0]) == 0
    west, east = flight.square_crossings[:, X] - flight.body[X]
    return -west, east, np.abs(flight.states[:, Y]).max()


def check_dro(model, point, branch):
    west, east, along = about_the_smaller_body(ts.family(model, "dro", until=lambda o: o.period > 4)[-1], -1)
    assert along > max(west, east) > 0.5 * model.hill_radius


def check_dpo(model, point, branch):
    family = ts.family(model, "dpo", until=lambda orbit: orbit.period > 4)
    west, east, along = about_the_smaller_body(family[-1], 1)
    assert along > 1.5 * max(west, east)
    west, east, along = about_the_smaller_body(family.at(period=0.5)[0], 1)
    assert [west, east] == pytest.approx([along, along], rel=0.05)


def check_lpo(model, point, branch):
    family = ts.family(
        model, "lpo", branch=branch, until=lambda o: o.periapsis < 0.2 * o.apoapsis and o.period > 1
    )
    west, east, along = about_the_smaller_body(family[-1], 1)
    far, near = (east, west) if branch == "east" else (west, east)
    assert far > 3 * near and far > 0.8 * along
    assert np.sign(east - west) == SIDES[branch]


def check_resonant(model, point, branch):
    p, q = Fraction(branch.replace(":", "/")).as_integer_ratio()
    family = ts.family(model, "resonant", branch=branch, max_members=2)
    flight = Flight(family[int(np.abs(family.arclengths).argmin())])
    x, y = (flight.states[:, :2] + [model.mu, 0]).T
    inertial = np.unwrap(np.arctan2(y, x)) + flight.times
    assert flight.is_planar and len(flight.square_crossings) == 2
    assert round((inertial[-1] - inertial[0]) / (2 * math.pi)) == p
    assert round(flight.period / (2 * math.pi)) == q
    periapsis_ahead = [0 < x < (q / p) ** (2 / 3) for x in flight.square_crossings[:, X] + model.mu]
    assert any(periapsis_ahead) == (branch != "4:3")


CHECKS = {
    "lyapunov": check_lyapunov,
    "halo": check_halo,
    "vertical": check_vertical,
    "axial": check_axial,
    "short": lambda model, point, branch: check_triangular(model, point, "short"),
    "longp": lambda model, point, branch: check_triangular(model, point, "longp"),
    "butterfly": check_butterfly,
    "dragonfly": check_dragonfly,
    "dro": check_dro,
    "dpo": check_dpo,
    "lpo": check_lpo,
    "resonant": check_resonant,
}
EVERY_NAME = [
    *(("lyapunov", point, None) for point in (1, 2, 3)),
    *(("vertical", point, None) for point in (1, 2, 3, 4, 5)),
    *(("halo", point, branch) for point, branch in ((1, "north"), (2, "south"), (3, "north"))),
    *(("axial", point, "north" if point % 2 else "south") for point in (1, 2, 3, 4, 5)),
    ("short", 5, None),
    ("longp", 4, None),
    ("butterfly", None, "north"),
    ("dragonfly", None, "south"),
    ("dro", None, None),
    ("dpo", None, None),
    ("lpo", None, "west"),
    ("lpo", None, "east"),
    *(("resonant", None, ratio) for ratio in ("1:2", "2:1", "3:1")),
]
MASS_RATIOS = [*(system.mu for system in SYSTEMS.values()), 1e-9, 1e-8, 1e-3, 0.03, 0.1, 0.3, 0.5]


@pytest.mark.validation
@pytest.mark.parametrize("mu", MASS_RATIOS, ids="{:.2g}".format)
@pytest.mark.parametrize(("name", "point", "branch"), EVERY_NAME)
def test_every_name_at_every_mass_ratio(name, point, branch, mu):
    CHECKS[name](ts.CR3BP(mu), point, branch)


@pytest.mark.parametrize(
    ("name", "point", "branch", "mu"),
    [
        ("butterfly", None, "south", 1e-9),
        ("butterfly", None, "north", 0.5),
        ("dragonfly", None, "north", 0.5),
        ("lpo", None, "east", 1e-8),
        ("lpo", None, "west", 1e-9),
        ("dpo", None, None, 1e-9),
        ("dro", None, None, 0.5),
        ("axial", 4, "north", SYSTEMS["sun-earth"].mu),
        ("axial", 3, "south", 1e-9),
        ("halo", 3, "south", 1e-9),
        ("lyapunov", 3, None, 0.3),
        ("vertical", 4, None, 1e-9),
        ("short", 4, None, 1e-9),
        ("longp", 5, None, 1e-3),
        ("resonant", None, "4:3", 1e-9),
    ],
)
def test_names_at_hard_mass_ratios(name, point, branch, mu):
    CHECKS[name](ts.CR3BP(mu), point, branch)


def test_the_butterflies_of_enceladus_have_two_lobes():
    """The Jacobi constant is from a corrector built on scipy."""
    family = ts.family(
        ts.CR3BP.named("saturn-enceladus"), "butterfly", until=lambda orbit: orbit.period > 3.6
    )
    (orbit,) = family.at(period=3.6)
    assert orbit.jacobi == pytest.approx(3.0000866831, abs=1e-10)
    west, east = Flight(orbit).square_crossings[:, X] - (1 - orbit.model.mu)
    assert west < 0 < east
    assert family[0].period == pytest.approx(2 * 1.296, abs=1e-3)


@pytest.mark.parametrize(("name", "point"), [("halo", 3), ("axial", 3), ("short", 4), ("vertical", 5)])
def test_a_family_near_the_kepler_limit_keeps_its_shape_as_the_mass_vanishes(name, point):
    """Its orbits differ from their limit by terms in mu. At 1e-4 the ordinary corrector finds them."""
    jacobi = {"halo": 2.0, "axial": 1.0}.get(name, 2.5)
    shapes = []
    for mu in (1e-4, 1e-9):
        family = ts.family(ts.CR3BP(mu), name, point=point, until=lambda orbit: orbit.jacobi < jacobi)
        positions = family.at(jacobi=jacobi)[0].trajectory(400)[:, :3]
        shapes.append([positions.min(axis=0), positions.max(axis=0)])
    assert np.array(shapes[1]) == pytest.approx(np.array(shapes[0]), abs=1e-3)


def test_a_resonant_family_does_not_step_over_a_tiny_body():
    family = ts.family(ts.CR3BP(1e-9), "resonant", branch="1:2")
    # The whole orbit goes clockwise round the smaller body, and so does its loop at periapsis.
    assert {Flight(orbit).turns([1 - 1e-9, 0]) for orbit in family.spaced(3)} == {-2}
    # Tisserand's relation, for the ellipse whose periapsis is at the smaller body.
    axis = 2 ** (2 / 3)
    grazing = 1 / axis + 2 * math.sqrt(2 - 1 / axis)
    assert max(orbit.jacobi for orbit in family) == pytest.approx(grazing, abs=5e-3)


@pytest.mark.parametrize(("branch", "periapsis"), [("3:2", "towards"), ("2:3", "away")])
def test_a_resonant_family_does_not_run_on_into_the_next_resonance(branch, periapsis):
    """Circles join these Sun-Jupiter families to the 2:1 and the 1:2 ellipses, which last one turn fewer."""
    family = ts.family(ts.CR3BP(9.537e-4), "resonant", branch=branch, periapsis=periapsis)
    assert family.beginning.reason == "strayed" and f"{branch} resonance" in family.beginning.detail
    flight = Flight(family[0])
    assert flight.period / (2 * math.pi) == pytest.approx(int(branch[-1]) - 0.45, abs=0.05)
    radii = np.linalg.norm(flight.states[:, :2], axis=1)
    assert 0.9 < radii.min() / radii.max() < 1


@pytest.mark.parametrize(
    ("found", "asked", "message"),
    [
        (("lyapunov", 1, None), ("lyapunov", 2, None), "centred on point 2"),
        (("vertical", 1, None), ("lyapunov", 1, None), "linear period"),
        (("halo", 2, "south"), ("halo", 2, "north"), "north branch"),
        (("halo", 1, "north"), ("halo", 2, "north"), "circle L2 clockwise"),
        (("axial", 1, "north"), ("halo", 1, "north"), "xz-plane at right angles"),
        (("halo", 1, "north"), ("axial", 1, "north"), "x-axis at right angles"),
        (("axial", 5, "north"), ("axial", 4, "north"), "L4's side"),
        (("longp", 4, None), ("short", 4, None), "linear period"),
        (("dro", None, None), ("lpo", None, "west"), "anticlockwise"),
        (("lpo", None, "east"), ("lpo", None, "west"), "more to the west"),
    ],
)
def test_another_family_is_not_returned_under_a_name(monkeypatch, found, asked, message):
    model = ts.CR3BP(0.02)
    impostor = ts.family(model, found[0], point=found[1], branch=found[2], max_members=3)
    monkeypatch.setattr(named, "_grow", lambda *_: impostor)
    with pytest.raises(ts.ConvergenceError, match=f"not reached.*{message}"):
        ts.family(model, asked[0], point=asked[1], branch=asked[2])


def test_flybys_may_take_a_resonant_family_far_from_its_period():
    """The Earth-Moon 3:4 family of the bundled catalog, which has periods of 2.33 to 4.99 turns."""
    family = ts.family(ts.CR3BP.named("earth-moon"), "resonant", branch="3:4")
    turns = [orbit.period / (2 * math.pi) for orbit in family]
    assert (min(turns), max(turns)) == pytest.approx((2.33, 4.99), abs=0.05)


def test_a_family_that_strays_is_cut_where_it_does():
    model = ts.CR3BP(0.02)
    own, other = (ts.family(model, name, point=1, max_members=6) for name in ("lyapunov", "halo"))
    own.path.members += other[:3]
    own.path.arclengths += [10.0, 11.0, 12.0]
    traits = definitions.traits_of(model, family_name("lyapunov", 1, None))
    kept = checking.checked(Family("lyapunov", own.path, own.end), traits)
    assert len(kept) == 6
    assert kept.end.reason == "strayed" and "xy-plane" in kept.end.detail


def test_an_orbit_that_has_lost_its_resonance_is_refused_with_what_was_tried():
    with pytest.raises(
        ts.ConvergenceError, match=r"another eccentricity.*0\.65, its orbits must last 4 turns"
    ):
        ts.family(ts.CR3BP(0.5), "resonant", branch="3:4", eccentricity=0.65)


@pytest.mark.parametrize(("name", "branch"), [("dpo", None), ("lpo", "east")])
def test_the_families_about_the_broken_pitchfork_stop_where_asked(name, branch):
    model = ts.CR3BP(1e-4)
    whole = ts.family(model, name, branch=branch)
    for count in (2, len(whole) - 50, len(whole) - 10):
        part = ts.family(model, name, branch=branch, max_members=count)
        assert [orbit.period for orbit in part] == pytest.approx([orbit.period for orbit in whole[:count]])
    part = ts.family(model, name, branch=branch, until=lambda orbit: orbit.period > 2)
    assert part.end.reason == "bound" and part[-2].period <= 2 < part[-1].period


def test_there_are_no_terminator_orbits_without_sunlight():
    with pytest.raises(ts.InputError, match="no terminator family"):
        ts.family(ts.CR3BP(0.02), "terminator")


@pytest.mark.validation
def test_the_names_of_other_models():
    """In Hill's problem and in Kepler's, by the sign of the angular momentum and by the linear frequencies."""
    hill = ts.Hill()
    for name, sense in (("prograde", 1), ("retrograde", -1)):
        x, y, _, vx, vy, _ = ts.family(hill, name, max_members=3)[-1].state
        assert np.sign(x * vy - y * vx) == sense
        kepler = ts.RotatingKepler(body="earth")
        x, y, vx, vy = ts.family(kepler, name, max_members=3)[-1].state
        assert np.sign(x * vy - y * vx + kepler.spin * (x**2 + y**2)) == sense
    frequencies = [ts.family(hill, "mode", point=2, branch=k, max_members=2)[0].omega0 for k in "01"]
    assert frequencies == pytest.approx([2, math.sqrt(2 * math.sqrt(7) - 1)], rel=1e-6)
    with pytest.raises(ts.ConvergenceError, match=r"no butterfly family was reached.*followed to period"):
        ts.family(hill, "butterfly")
