"""What the stages have in common whose transfers join the survey's system to another."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING, cast

from pydantic import Field, PositiveFloat

from torusweep.errors import ConvergenceError, InputError
from torusweep.models.cr3bp import CR3BP
from torusweep.models.model import Model
from torusweep.orbits.named.names import family_name
from torusweep.records.transfer import EndName
from torusweep.surveys.stages.transfers._transfer_stage import TransferStage
from torusweep.surveys.typed_stage import Inputs

if TYPE_CHECKING:
    from torusweep.models.systems import SystemName
    from torusweep.orbits.orbit import Orbit
    from torusweep.tori.torus import Torus

# A worker keeps this many named ends, since many tasks share each one.
_MAX_CACHED_ENDS = 32


class TwoSystemStage(TransferStage[Inputs]):
    """A stage whose settings name the other end, since a survey has only one model.

    That end is a periodic orbit with a given Jacobi constant, or a Lissajous orbit with given amplitudes.
    """

    other_system: str | None = Field(None, description='The name of the other system, such as "sun-earth".')
    other_mu: float | None = Field(
        None, description="The mass ratio of the other system, if not that of its name."
    )
    other_length_km: PositiveFloat | None = Field(
        None, description="The other system's unit of length, in km, if not that of its name."
    )
    other_time_s: PositiveFloat | None = Field(
        None, description="The other system's unit of time, in seconds, if not that of its name."
    )
    other_family: str = Field("lyapunov", description="The family of the periodic orbit at the other end.")
    other_point: int | None = Field(None, description="The number of the libration point at the other end.")
    other_branch: str | None = Field(None, description='The branch of the other family, such as "south".')
    other_jacobi: float | None = Field(
        None, description="The Jacobi constant of the periodic orbit at the other end, in its own system."
    )
    other_amplitudes_km: tuple[PositiveFloat, ...] = Field(
        (), description="In place of other_jacobi, the amplitudes in x and z of a Lissajous orbit, in km."
    )
    step_off_km: PositiveFloat | None = Field(
        None, description="How far from the source its manifold's arcs start, in km."
    )
    other_step_off_km: PositiveFloat | None = Field(
        None, description="How far from the other end its manifold's arcs start, in km."
    )

    def check(self, model: Model) -> None:
        """Require two CR3BPs with units, and one description of the other end."""
        if not (model.is_cr3bp and self.other_model().has_units and model.has_units):
            raise InputError("both systems must be CR3BPs with their length_km and time_s")
        amplitude_count = 2 if self.other_jacobi is None else 0
        if len(self.other_amplitudes_km) != amplitude_count:
            raise InputError("give other_jacobi, or the two other_amplitudes_km of a Lissajous orbit")
        family_name(self.other_family, self.other_point, self.other_branch)

    def other_model(self) -> CR3BP:
        """Build the other system."""
        # The model checks the name itself, and suggests another.
        system = cast("SystemName | None", self.other_system)
        return CR3BP(self.other_mu, system=system, length_km=self.other_length_km, time_s=self.other_time_s)

    def other_end(self) -> Orbit | Torus:
        """Compute the orbit or the torus at the other end."""
        model = self.other_model()
        if self.other_jacobi is None:
            return _lissajous(model, self.other_point or 0, *self.other_amplitudes_km)
        return named_orbit(model, self.other_family, self.other_point, self.other_branch, self.other_jacobi)

    def other_name(self) -> EndName:
        """Name the other end, as the table does."""
        family = "lissajous" if self.other_amplitudes_km else self.other_family
        return EndName(self.other_model().system or "", family, self.other_point or -1)


# Models with equal settings are equal. `typed` adds the class to the key, since a notebook may define a kind again.
@lru_cache(maxsize=_MAX_CACHED_ENDS, typed=True)
def named_orbit(model: Model, name: str, point: int | None, branch: str | None, jacobi: float) -> Orbit:
    """Compute the first orbit along a named family that has this Jacobi constant."""
    from torusweep.orbits.continuation import ContinuationOptions
    from torusweep.orbits.named.families import named_family

    options = ContinuationOptions(until=lambda orbit: orbit.jacobi < jacobi)
    members = named_family(model, family_name(name, point, branch), options)
    found = members.at(jacobi=jacobi)
    if not found:
        raise ConvergenceError(f"no {name} orbit of {model!r} has the Jacobi constant {jacobi}")
    return found[0]


@lru_cache(maxsize=_MAX_CACHED_ENDS, typed=True)
def _lissajous(model: Model, point: int, amplitude_x_km: float, amplitude_z_km: float) -> Torus:
    from torusweep.tori.lissajous import lissajous

    return lissajous(model, point, amplitude_x_km, amplitude_z_km)
