"""One transfer, and how its fields map to the columns of the table `transfers`."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from operator import attrgetter
from typing import Any, Literal, Self

import numpy as np

from torusweep.errors import InputError
from torusweep.transfers.patch_points import PatchPoints

Route = Literal["coupled", "zero-cost", "ballistic", "patched", "direct", "staged", "lambert", "hohmann"]
#: Arrays of one length, by name.
Columns = dict[str, np.ndarray]

#: The default sections of coupled transfers, which mirror each other as the two directions of flight do.
_OUTWARD_SECTION_DEG = 270.0
_INWARD_SECTION_DEG = 90.0


def default_section_deg(*, outwards: bool) -> float:
    """Return the angle from the outer frame's +x at which a coupled transfer's legs join, unless one is given."""
    return _OUTWARD_SECTION_DEG if outwards else _INWARD_SECTION_DEG


def _unknown(size: int) -> Callable[[], np.ndarray]:
    """Return a factory of the vector that stands for a missing one."""
    return partial(np.full, size, math.nan)


@dataclass(frozen=True, eq=False, kw_only=True)
class TransferEnd:
    """The departure or the arrival of a transfer.

    What a route does not have is NaN, -1 or empty text, as in a catalog.

    Attributes
    ----------
    system, family : str
        The names of the system and of the orbit's family. A survey gives them, and a plain search does not.
    point : int
        The number of the libration point, which a survey gives too.
    jacobi : float
        The Jacobi constant of the orbit or torus.
    phases : ndarray of shape (2,)
        The angles θ0 and θ1 of the step-off, in radians. An orbit's θ1 is NaN.
    state : ndarray of shape (6,)
        The state at this end of the flight, or for `mmat` at the sphere of influence. It is nondimensional, in
        the rotating frame of its own system.
    days : float
        The time on this end's manifold, in days.
    miss_km : float
        How far the real planet is from the one on a circle that the route assumes, in km.
    """

    system: str = ""
    family: str = ""
    point: int = -1
    jacobi: float = math.nan
    phases: np.ndarray = field(default_factory=_unknown(2))
    state: np.ndarray = field(default_factory=_unknown(6))
    days: float = math.nan
    miss_km: float = math.nan


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Transfer:
    """One transfer, as a search finds it or a catalog stores it.

    Each attribute is the column of that name in the table `transfers`, and ``departure.days`` is the column
    ``departure_days``. What a route does not have is NaN, -1 or empty text, as in a catalog.

    Attributes
    ----------
    route : {"coupled", "zero-cost", "ballistic", "patched", "direct", "staged", "lambert", "hohmann"}
        The kind of transfer. The first three are from `coupled_transfers`, `zero_cost_transfers` and
        `ballistic_transfers`, the next three from `mmat`, and the last two are conics between planets.
    dv_mps : float
        The total Δv, in m/s.
    flight_days : float
        The time of flight, in days.
    departure, arrival : TransferEnd
        The two ends.
    burns_mps : ndarray of shape (3,)
        Between planets or moons, the burn to any staging orbit and then those on the conics, in m/s.
    burn_vector_mps : ndarray of shape (3,)
        A coupled transfer's burn on the section, in the outer frame, in m/s.
    state : ndarray of shape (6,)
        A coupled transfer's state on the section before the burn, in the outer frame, nondimensional.
    family_number : int
        Which of its search's families a zero-cost transfer belongs to, from 0.
    departure_body : str
        The body that a ballistic transfer leaves.
    altitude_km : float
        The altitude of the periapsis at which a ballistic transfer starts, in km.
    launch_mps : float
        The burn from a circular orbit at that altitude, in m/s. `dv_mps` leaves it out.
    epoch : str
        The epoch, as text in TDB.
    epoch_jd : float
        The epoch, as a Julian date in TDB.
    exit_jd : float
        The Julian date in TDB at which it leaves the departure's sphere of influence.
    sun_angle_deg : float
        The Sun's angle clockwise from +x, at a coupled transfer's crossing or a ballistic one's arrival, in degrees.
    anomaly_deg : float
        The true anomaly of the system's smaller body at a ballistic transfer's arrival, in degrees.
    epoch_error_deg : float
        How far the Sun's angle and the anomaly at the epoch are from those two, in degrees.
    phase_error_deg : float
        How far ahead of its real place the target would have to be, in degrees.
    error : float
        The gap in position where the legs join, relative to their size.
    build_patch_points : callable, optional
        Computes `patch_points`, if the transfer has them.
    """

    route: Route
    dv_mps: float
    flight_days: float
    departure: TransferEnd = field(default_factory=TransferEnd)
    arrival: TransferEnd = field(default_factory=TransferEnd)
    burns_mps: np.ndarray = field(default_factory=_unknown(3))
    burn_vector_mps: np.ndarray = field(default_factory=_unknown(3))
    state: np.ndarray = field(default_factory=_unknown(6))
    family_number: int = -1
    departure_body: str = ""
    altitude_km: float = math.nan
    launch_mps: float = math.nan
    epoch: str = ""
    epoch_jd: float = math.nan
    exit_jd: float = math.nan
    sun_angle_deg: float = math.nan
    anomaly_deg: float = math.nan
    epoch_error_deg: float = math.nan
    phase_error_deg: float = math.nan
    error: float = math.nan
    build_patch_points: Callable[[], PatchPoints] | None = None

    @classmethod
    def from_row(
        cls, row: Mapping[str, Any], build_patch_points: Callable[[], PatchPoints] | None = None
    ) -> Self:
        """Build a transfer from a row of the table `transfers`.

        Parameters
        ----------
        row : mapping
            The values, by the names of their columns. Only `route`, `dv_mps` and `flight_days` are required, and
            names that are no attribute's are ignored.
        build_patch_points : callable, optional
            Computes the transfer's patch points, when they are first asked for.

        Returns
        -------
        Transfer
        """
        return cls(
            departure=TransferEnd(**_values_in(row, _END_FIELDS, "departure_")),
            arrival=TransferEnd(**_values_in(row, _END_FIELDS, "arrival_")),
            build_patch_points=build_patch_points,
            **_values_in(row, _OWN_FIELDS),
        )

    @property
    def has_patch_points(self) -> bool:
        """Whether it has `patch_points`, and so can be refined in the ephemeris."""
        return self.build_patch_points is not None

    @cached_property
    def patch_points(self) -> PatchPoints:
        """The first guess from which `refine` starts. It is an `InputError` if the transfer has none."""
        if self.build_patch_points is None:
            raise InputError(
                "only coupled transfers between the Earth-Moon and Sun-Earth systems, "
                "and ballistic ones from the Earth in either, can be refined"
            )
        return self.build_patch_points()

    def __repr__(self) -> str:
        return f"<{self.route} transfer: {self.dv_mps:.6g} m/s, {self.flight_days:.1f} days>"


_ENDS = ("departure", "arrival")
_END_FIELDS = tuple(each.name for each in fields(TransferEnd))
_OWN_FIELDS = tuple(each.name for each in fields(Transfer) if each.name not in (*_ENDS, "build_patch_points"))
_GETTERS = {name: attrgetter(name) for name in _OWN_FIELDS} | {
    f"{end}_{name}": attrgetter(f"{end}.{name}") for end in _ENDS for name in _END_FIELDS
}
#: The name of every column that a transfer has an attribute for.
COLUMNS = tuple(_GETTERS)

_COUPLED_COLUMNS = (
    *("route", "state"),
    *("departure_phases", "departure_state", "departure_days", "departure_jacobi"),
    *("arrival_phases", "arrival_state", "arrival_days", "arrival_jacobi"),
    *("dv_mps", "burn_vector_mps", "flight_days", "error", "sun_angle_deg"),
)
_BALLISTIC_COLUMNS = (
    *("route", "departure_body", "dv_mps", "error", "launch_mps", "flight_days", "altitude_km"),
    *("departure_state", "arrival_state", "arrival_phases", "arrival_jacobi", "sun_angle_deg", "anomaly_deg"),
)
_MMAT_COLUMNS = (
    *("route", "dv_mps", "burns_mps", "flight_days", "departure_days", "arrival_days"),
    *("departure_phases", "arrival_phases", "departure_state", "arrival_state"),
    *("departure_jacobi", "arrival_jacobi", "phase_error_deg", "departure_miss_km", "arrival_miss_km"),
    *("exit_jd", "error", "epoch", "epoch_jd"),
)
_LAMBERT_COLUMNS = (
    *("route", "dv_mps", "burns_mps", "flight_days"),
    *("phase_error_deg", "departure_miss_km", "arrival_miss_km", "epoch", "epoch_jd"),
)
#: The columns that the search for each route fills.
ROUTE_COLUMNS: Mapping[Route, tuple[str, ...]] = {
    "coupled": _COUPLED_COLUMNS,
    "zero-cost": (*_COUPLED_COLUMNS, "family_number"),
    "ballistic": _BALLISTIC_COLUMNS,
    "patched": _MMAT_COLUMNS,
    "direct": _MMAT_COLUMNS,
    "staged": _MMAT_COLUMNS,
    "lambert": _LAMBERT_COLUMNS,
    "hohmann": ("route", "dv_mps", "flight_days"),
}


def columns_of(transfers: Sequence[Transfer], names: Iterable[str] = COLUMNS) -> Columns:
    """Gather the named attributes of transfers into columns, with a row for each transfer."""
    # With no transfers, a stand-in gives the columns their shapes and types.
    rows = list(transfers) or [Transfer(route="coupled", dv_mps=math.nan, flight_days=math.nan)]
    return {name: np.array(list(map(_GETTERS[name], rows)))[: len(transfers)] for name in names}


def _values_in(row: Mapping[str, Any], names: Iterable[str], prefix: str = "") -> dict[str, Any]:
    """Pick those of the named fields that a row has under `prefix`, with NumPy's scalars as Python's."""
    values = {name: row[prefix + name] for name in names if prefix + name in row}
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in values.items()}
