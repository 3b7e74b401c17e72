"""The tables of orbits, branches and tori."""

from torusweep.catalogs.schema import Column, Ragged, Table
from torusweep.records.columns import STATE, count, reference, text

_PERIODS = (
    Column("period", "period"),
    Column("period_days", "period", "days"),
    Column("omega0", "frequency along the flow"),
)
_JACOBI = Column("jacobi", "Jacobi constant")
_STABILITY = Column("stability", "stability index")
_APSIDES = (
    Column("periapsis", "periapsis"),
    Column("apoapsis", "apoapsis"),
    Column("periapsis_km", "periapsis", "km", aliases=("perilune_km",)),
    Column("apoapsis_km", "apoapsis", "km", aliases=("apolune_km",)),
)
_MULTIPLIERS = (
    Column("multipliers_real", "real parts of the normal multipliers", dims=(("multiplier", 4),)),
    Column("multipliers_imag", "imaginary parts of the normal multipliers", dims=(("multiplier", 4),)),
)
_BROUCKE = (Column("broucke_alpha", "Broucke's α"), Column("broucke_beta", "Broucke's β"))
_TOLERANCE = Column("tolerance", "largest error allowed")
_ORBIT_ID = reference("orbit_id", "orbits", "row of the parent orbit")
_HOLD = text("hold", "what the branch holds constant")
_MODE = count("mode", "centre mode of the parent orbit, by rising rotation angle, or 2 for both")

_NAME = (text("family", "family"), count("point", "libration point"), text("branch", "branch of the family"))
_END = (text("end_reason", "why it ended"), text("end_detail", "why it ended, in full"))

FAMILIES = Table(
    "families",
    "family_row",
    (
        *_NAME,
        reference("parent_id", "bifurcations", "row of the bifurcation that it starts from"),
        count("depth", "number of bifurcations from a named family"),
        count("members", "number of orbits stored"),
        text("start_reason", "why it ends the other way, if it was followed both ways"),
        *_END,
        text("missing", "what was asked for and not found"),
    ),
)

ORBITS = Table(
    "orbits",
    "orbit",
    (
        reference("family_id", "families", "row of the family"),
        *_NAME,
        Column("state", "initial state", dims=STATE),
        *_PERIODS,
        _JACOBI,
        _STABILITY,
        *_MULTIPLIERS,
        *_BROUCKE,
        Column("time_constant", "time for the unstable mode to grow by e"),
        Column("time_constant_days", "time for the unstable mode to grow by e", "days"),
        Column("impact", "whether it passes under a surface", dtype="bool"),
        Column("centre_rho", "rotation angle of each centre mode", "rad", dims=(("centre_mode", 2),)),
        *_APSIDES,
        Column("error", "closure after one period"),
        _TOLERANCE,
    ),
    summary=("family", "period", "jacobi", "stability", "periapsis_km", "apoapsis_km"),
)

BIFURCATIONS = Table(
    "bifurcations",
    "bifurcation",
    (
        reference("family_id", "families", "row of the family"),
        *_NAME,
        text("kind", "fold, tangent, period-doubling, period-m or hopf"),
        count("multiple", "period of the new families over that of the orbit, or 0 for none"),
        count("winding", "k in the multiplier exp(2πik/multiple)"),
        Column("state", "initial state", dims=STATE),
        *_PERIODS,
        _JACOBI,
        _STABILITY,
        *_BROUCKE,
        *_APSIDES,
    ),
    summary=("family", "point", "branch", "kind", "multiple", "period", "jacobi", "periapsis_km"),
)

BRANCHES = Table(
    "branches",
    "branch",
    (
        _ORBIT_ID,
        reference("parent_torus_id", "tori", "row of the torus that the branch starts from"),
        _MODE,
        _HOLD,
        Column("slope", "dω1/dω0 along a straight branch"),
        text("strategy", "the strategy that spawned it from the end of another"),
        count("members", "number of tori stored"),
        count("duplicates", "number of tori dropped as near-duplicates"),
        count("transitions", "number of changes between elliptic and hyperbolic"),
        count("hops", "number of gaps hopped"),
        *_END,
    ),
    summary=("orbit_id", "mode", "hold", "members", "end_reason", "end_detail"),
)

TORI = Table(
    "tori",
    "torus",
    (
        reference("branch_id", "branches", "row of the branch"),
        _ORBIT_ID,
        _MODE,
        _HOLD,
        *_PERIODS,
        Column("rho1", "rotation angle", "rad"),
        Column("omega1", "frequency round the curve"),
        Column("rho2", "second rotation angle, of a 3-D torus", "rad"),
        Column("omega2", "third frequency, of a 3-D torus"),
        _JACOBI,
        _STABILITY,
        *_MULTIPLIERS,
        Column("exponents", "Lyapunov exponents, NaN where unresolved", dims=(("exponent", 3),)),
        text("clock", "the forcing that each angle follows; empty for a torus of the unforced model"),
        text("normal", "elliptic, hyperbolic or unresolved"),
        Column("transition", "whether the torus before it on its branch is of the other class", dtype="bool"),
        Column("error", "largest invariance defect between the nodes"),
        _TOLERANCE,
        *_APSIDES,
        Column("amplitude0_km", "mean radius of the loop of curve centres", "km"),
        Column("amplitude1_km", "mean radius of the invariant curves", "km"),
        Column("amplitude0", "mean radius of the loop of curve centres"),
        Column("amplitude1", "mean radius of the invariant curves"),
        Column("box_km", "extent in x, y and z", "km", dims=(("axis", 3),)),
        Column("box", "extent in x, y and z", dims=(("axis", 3),)),
        count("segments", "number of curves stored"),
        count("n1", "nodes along the first angle"),
        count("n2", "nodes along the second angle"),
    ),
    ragged=(
        Ragged(
            Column("nodes", "states on the invariant curves", dims=STATE),
            "node",
            "node_start",
            ("segments", "n1", "n2"),
        ),
    ),
    summary=("hold", "omega0", "omega1", "jacobi", "stability", "periapsis_km", "amplitude1_km", "error"),
)

CELLS = Table(
    "cells",
    "cell",
    (
        Column("omega0", "frequency along the flow"),
        Column("omega1", "frequency round the curve"),
        Column("spacing", "side of the cell"),
        reference("torus_id", "tori", "row of the torus found"),
        text("status", "found, or why not"),
        text("detail", "why not, in full"),
    ),
)
