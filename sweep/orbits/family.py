"""A family of periodic orbits, and its bifurcations, from which further families grow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import get_args, overload

import numpy as np

from torusweep.errors import ConvergenceError, InputError, number, require_choice, whole_number
from torusweep.measures import targets_of
from torusweep.numerics.continuation import SEEDS, Continuation
from torusweep.numerics.path import Path
from torusweep.numerics.problem import Termination
from torusweep.orbits.bifurcation_search import (
    bifurcation_kind,
    root_of_unity_crossings,
    secondary_hopf_points,
)
from torusweep.orbits.branch_switching import switch_branches
from torusweep.orbits.choices import BifurcationKind, Spacing
from torusweep.orbits.continuation import DEFAULT_OPTIONS, ContinuationOptions, follow
from torusweep.orbits.floquet import tracked
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.sampling import Measure, evenly_spaced, find_zeros, offset_from


class Family(Sequence[Orbit]):
    """A one-parameter family of periodic orbits: a sequence of its computed members, and any orbit between them.

    `family`, `family_through` and `Bifurcation.families` make one.

    Parameters
    ----------
    name : str
        A label, such as "halo".
    path : Path
        The members in order, with their arclengths and the equations that they solve.
    end : Termination
        Why it goes no further than its last member.
    beginning : Termination, optional
        Why it goes no further than its first, if it was followed both ways from one orbit.

    Attributes
    ----------
    name, path, end, beginning
        As given.
    arclengths : ndarray
        The place of each member along the family, in relative arclength.

    Examples
    --------
    >>> import torusweep as ts
    >>> lyapunovs = ts.family(ts.CR3BP.named("earth-moon"), "lyapunov", point=1, max_members=20)
    >>> len(lyapunovs), lyapunovs.end.reason
    (20, 'count')
    >>> [round(orbit.period, 2) for orbit in lyapunovs.spaced(3, by="period")]
    [2.77, 2.93, 3.08]
    >>> halo_start = lyapunovs.bifurcations(max_multiple=1)[0]
    >>> halo_start.kind, round(halo_start.orbit.jacobi, 4)
    ('tangent', 3.1744)
    """

    def __init__(
        self, name: str, path: Path[Orbit], end: Termination, beginning: Termination | None = None
    ) -> None:
        self.name = name
        self.path = path
        self.end = end
        self.beginning = beginning
        self.arclengths = np.array(path.arclengths)

    def __len__(self) -> int:
        return len(self.path.members)

    @overload
    def __getitem__(self, index: int) -> Orbit: ...
    @overload
    def __getitem__(self, index: slice) -> list[Orbit]: ...
    def __getitem__(self, index: int | slice) -> Orbit | list[Orbit]:
        return self.path.members[index]

    def at(
        self,
        *,
        period: float | None = None,
        jacobi: float | None = None,
        omega0: float | None = None,
        **targets: float | None,
    ) -> list[Orbit]:
        """Find every orbit of the family at which one quantity has a given value.

        Parameters
        ----------
        period : float, optional
            The period, nondimensional.
        jacobi : float, optional
            The Jacobi constant, nondimensional.
        omega0 : float, optional
            The frequency, 2π over the period, nondimensional.
        **targets : float
            Any other quantity that is registered as a target of orbits, by its name and in its own units.

        Returns
        -------
        list of Orbit
            Corrected orbits, in order along the family. A family that folds has several, and the list is empty
            where it has none.

        Raises
        ------
        InputError
            Unless exactly one target is given, as a finite number.
        ConvergenceError
            If an orbit between two members cannot be corrected.

        Examples
        --------
        >>> import torusweep as ts
        >>> halos = ts.family(ts.CR3BP.named("earth-moon"), "halo", point=2, branch="south")
        >>> [round(orbit.jacobi, 4) for orbit in halos.at(period=3.366)]
        [3.1279]
        >>> [round(orbit.period, 3) for orbit in halos.at(jacobi=3.04)]
        [2.986, 1.604]
        """
        known = targets_of("orbit", targets)
        for name in targets:
            require_choice("target", name, known)
        keywords = {"period": period, "jacobi": jacobi, "omega0": omega0, **targets}
        given = {name: value for name, value in keywords.items() if value is not None}
        if len(given) != 1:
            *others, last = dict.fromkeys(
                ["period", "jacobi", "omega0", *(each.name for each in known.values())]
            )
            raise InputError(f"give exactly one of {', '.join(others)} and {last}")
        name, value = given.popitem()
        return self.where(offset_from(known[name], number(name, value)))

    def where(self, function: Measure) -> list[Orbit]:
        """Find every orbit of the family at which a function is zero.

        Parameters
        ----------
        function : callable
            A continuous function from an orbit to a number, such as ``lambda orbit: orbit.periapsis_km - 3200``.

        Returns
        -------
        list of Orbit
            Corrected orbits, in order along the family.

        Raises
        ------
        ConvergenceError
            If an orbit between two members cannot be corrected.
        """
        return [orbit for _, orbit in find_zeros(self.path, function)]

    def spaced(self, count: int, within: Sequence[Measure] = (), by: Spacing = "arclength") -> list[Orbit]:
        """Find orbits that are evenly spaced along the family.

        They sit at the centres of equal shares, so none is the degenerate orbit at an end of the family. Where
        the family folds, the shares are of the whole distance that the period or the Jacobi constant travels.

        Parameters
        ----------
        count : int
            The number of orbits.
        within : sequence of callable, default ()
            Continuous functions of an orbit. Only the parts of the family where none is negative are shared out.
        by : {"arclength", "period", "jacobi"}, default "arclength"
            What the shares are equal in.

        Returns
        -------
        list of Orbit
            `count` corrected orbits in order along the family, or none if no part of it is `within` the bounds.

        Raises
        ------
        InputError
            If `count` or `by` is not valid.
        ConvergenceError
            If an orbit between two members cannot be corrected.
        """
        count = whole_number("count", count)
        require_choice("spacing", by, get_args(Spacing))
        return evenly_spaced(self.path, count, within, by)

    def bifurcations(self, max_multiple: int = 4) -> list["Bifurcation"]:
        """Locate the family's folds, and its tangent, period-multiplying and secondary Hopf bifurcations.

        Parameters
        ----------
        max_multiple : int, default 4
            Bifurcations are sought to families whose period is up to this many times as long.

        Returns
        -------
        list of Bifurcation
            In order along the family.

        Raises
        ------
        ConvergenceError
            If an orbit between two members cannot be corrected.

        References
        ----------
        Broucke (1969), for the stability parameters that show a secondary Hopf point.
        """
        max_multiple = whole_number("max_multiple", max_multiple)
        found = [
            Bifurcation(bifurcation_kind(self.path, arclength, orbit, turn), orbit, turn, arclength)
            for arclength, orbit, turn in root_of_unity_crossings(self.path, max_multiple)
        ]
        found += [
            Bifurcation("hopf", orbit, None, arclength)
            for arclength, orbit in secondary_hopf_points(self.path)
        ]
        return sorted(found, key=lambda bifurcation: bifurcation.arclength)

    @property
    def multipliers(self) -> np.ndarray:
        """The Floquet multipliers, with a row for each member. Each column follows one along the family."""
        return tracked([orbit.multipliers for orbit in self])

    def __repr__(self) -> str:
        return f"<{self.name or 'periodic'} family: {len(self)} orbits, ended by {self.end}>"


@dataclass(frozen=True)
class Bifurcation:
    """An orbit at which a family's multipliers reach a root of unity, or leave the unit circle.

    `Family.bifurcations` finds them.

    Parameters
    ----------
    kind : {"fold", "tangent", "period-doubling", "period-m", "hopf"}
        A pair of multipliers passes 1 where the Jacobi constant turns, passes 1 elsewhere, passes -1, passes
        another root of unity, or collides with the other pair and leaves the unit circle.
    orbit : Orbit
        The orbit at which that happens.
    turn : Fraction or None
        The pair of multipliers is exp(±2πi·turn). None at a secondary Hopf point.
    arclength : float, default NaN
        The orbit's place along its family, in relative arclength.

    Attributes
    ----------
    kind, orbit, turn, arclength
        As given.
    """

    kind: BifurcationKind
    orbit: Orbit
    turn: Fraction | None
    arclength: float = math.nan

    @property
    def multiple(self) -> int:
        """The period of the families that start here, over that of the orbit; 0 if none does."""
        return 0 if self.turn is None or self.kind == "fold" else self.turn.denominator

    def families(self) -> list[Family]:
        """Switch branches, and follow each family that starts here to its end.

        Returns
        -------
        list of Family
            None at a fold or a secondary Hopf point, one at a period doubling, and otherwise two.

        Raises
        ------
        ConvergenceError
            If one of them will not start.
        """
        if self.turn is None or not self.multiple:
            return []
        name = f"{self.orbit.family} {self.kind}".strip()
        return [one_way(name, start) for start in switch_branches(self.orbit, self.turn, name)]


def one_way(
    name: str, continuation: Continuation[Orbit], options: ContinuationOptions = DEFAULT_OPTIONS
) -> Family:
    """Follow a continuation to its end, and make a family of the orbits that it computes."""
    end = follow(continuation, options)
    members = continuation.members[SEEDS:]
    if len(members) < 2:
        raise ConvergenceError(f"the {name} family would not start ({end})")
    return Family(name, Path(continuation.problem, members, continuation.arclengths[SEEDS:]), end)
