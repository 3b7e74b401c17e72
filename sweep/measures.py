"""What a quantity is, and how the solvers find one by its name.

The definitions are in `torusweep.quantities`, which stands above the mathematics. They enter themselves here,
as a user's own would, so that `Family.at` and `torus_at` can aim at any of them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

from torusweep.errors import InputError, require_choice

if TYPE_CHECKING:
    from torusweep.catalogs.schema import DataType

#: The units of a nondimensional quantity, as the CF conventions write them.
NONDIMENSIONAL = "1"
#: The attribute of a model that gives its unit of length, time or speed, by the units in which it gives it.
MODEL_UNITS = {"km": "length_km", "days": "time_days", "m/s": "speed_mps"}
_UNITS_BY_SUFFIX = {"_km": "km", "_days": "days", "_mps": "m/s", "_deg": "degree", "_s": "s"}

_BUILT_IN_DEFINITIONS = "torusweep.quantities"
_by_result: dict[str, dict[str, "Quantity"]] = {}
_built_in_names: set[tuple[str, str]] = set()


@dataclass(frozen=True)
class Quantity:
    """Something that is measured on a result. Its column, its axis label and its use as a target follow.

    Parameters
    ----------
    name : str
        The name of its column, and the keyword by which it is a target.
    label : str
        A few words for an axis or a heading, without the units.
    meaning : str
        Its definition, in a sentence or two. The explorer shows it beside the label.
    of : tuple of str
        The kinds of result that have it, each named as the dimension of its table: "orbit", "torus".
    units : str, default "1"
        Such as "km", "days" or "m/s". "1" is nondimensional.
    measure : callable, optional
        Gives its value for one result. None where only the search that finds the result can know it.
    target_of : tuple of str, default ()
        The kinds of result that a solver can steer to a given value of it.
    aliases : tuple of str, default ()
        Other names by which queries and targets accept it.
    dims : tuple of (str, int), default ()
        The name and size of each axis of one value. A shorter vector is filled out with NaN.
    dtype : str, default "float64"
        The type of its column: "float64", "int64", "bool" or "str".

    Examples
    --------
    >>> from torusweep.measures import find_quantity
    >>> find_quantity("orbit", "perilune_km").axis_label
    'periapsis (km)'
    """

    name: str
    label: str
    meaning: str
    of: tuple[str, ...]
    units: str = NONDIMENSIONAL
    measure: Callable[[Any], Any] | None = None
    target_of: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    dims: tuple[tuple[str, int], ...] = ()
    dtype: "DataType" = "float64"

    @property
    def axis_label(self) -> str:
        """The label, followed by any units."""
        return labelled(self.label, self.units)

    def in_km(self, name: str, **changes: Any) -> "Quantity":
        """Define a nondimensional length again in kilometres, by the unit of the result's `model`.

        Parameters
        ----------
        name : str
            The new quantity's name.
        **changes
            Any other fields that differ. It has no aliases and is no target, unless they say so.

        Returns
        -------
        Quantity
            With the same label and meaning.
        """
        return self._dimensional(name, "km", changes)

    def in_days(self, name: str, **changes: Any) -> "Quantity":
        """Define a nondimensional time again in days, by the unit of the result's `model`.

        Parameters
        ----------
        name : str
            The new quantity's name.
        **changes
            Any other fields that differ. It has no aliases and is no target, unless they say so.

        Returns
        -------
        Quantity
            With the same label and meaning.
        """
        return self._dimensional(name, "days", changes)

    def _dimensional(self, name: str, units: str, changes: dict[str, Any]) -> "Quantity":
        def measure(result: Any) -> Any:
            return self(result) * getattr(result.model, MODEL_UNITS[units])

        # As `functools.wraps` would say, so that an edit to the user's function is noticed through this one.
        vars(measure)["__wrapped__"] = self.measure
        fields: dict[str, Any] = {
            "aliases": (),
            "target_of": (),
            "measure": measure if self.measure else None,
        }
        return replace(self, name=name, units=units, **(fields | changes))

    def __call__(self, result: Any) -> Any:
        """Measure it on one result."""
        if self.measure is None:
            raise InputError(f"{self.name} is recorded by the search, and cannot be measured afterwards")
        return self.measure(result)


def labelled(label: str, units: str) -> str:
    """A label with its units in brackets, unless it has none."""
    return label if units in (NONDIMENSIONAL, "") else f"{label} ({units})"


def units_of_name(name: str) -> str:
    """The units with which the name of a column or a setting ends, as "m/s" for "dv_mps"."""
    return next(
        (units for suffix, units in _UNITS_BY_SUFFIX.items() if name.endswith(suffix)), NONDIMENSIONAL
    )


def register_quantity(quantity: Quantity) -> Quantity:
    """Make a quantity known by its name and its aliases, for each kind of result that has it.

    Parameters
    ----------
    quantity : Quantity
        The definition. Registering one again replaces it, as when a notebook's cell is run twice.

    Returns
    -------
    Quantity
        The same one.

    Raises
    ------
    InputError
        If one of torusweep's own quantities has that name.
    """
    import_module(_BUILT_IN_DEFINITIONS)
    for result in quantity.of:
        for name in (quantity.name, *quantity.aliases):
            if (result, name) in _built_in_names:
                raise InputError(f"torusweep already defines {name!r} for the {result}; choose another name")
    _enter(quantity)
    return quantity


def built_in(quantity: Quantity) -> Quantity:
    """Register one of torusweep's own quantities, which nothing may define a second time."""
    names = {(result, name) for result in quantity.of for name in (quantity.name, *quantity.aliases)}
    if repeated := names & _built_in_names:
        raise InputError(f"these quantities are defined twice: {sorted(repeated)}")
    _built_in_names.update(names)
    _enter(quantity)
    return quantity


def _enter(quantity: Quantity) -> None:
    for result in quantity.of:
        for name in (quantity.name, *quantity.aliases):
            _by_result.setdefault(result, {})[name] = quantity


def quantities_of(result: str) -> dict[str, Quantity]:
    """The quantities of a kind of result, such as "torus", by name and by alias."""
    import_module(_BUILT_IN_DEFINITIONS)
    return dict(_by_result.get(result, {}))


def users_quantities_of(result: str) -> list[Quantity]:
    """The quantities of a kind of result that `register_quantity` added."""
    return [
        quantity
        for name, quantity in quantities_of(result).items()
        if name == quantity.name and (result, name) not in _built_in_names
    ]


def targets_of(result: str) -> dict[str, Quantity]:
    """The quantities at which a solver can aim a kind of result, by name and by alias."""
    return {name: each for name, each in quantities_of(result).items() if result in each.target_of}


def find_quantity(result: str, name: str) -> Quantity:
    """The quantity of this name for a kind of result, or else an `InputError` that suggests another."""
    known = quantities_of(result)
    return known[require_choice("quantity", name, known)]
