"""What a quantity is, and how the solvers find one by its name.

The definitions are in `torusweep.quantities`, which stands above the mathematics. They enter themselves here,
as a user's own would, so that `Family.at` and `torus_at` can aim at any of them.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from importlib import import_module
from importlib.metadata import entry_points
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
_ENTRY_POINT_GROUP = "torusweep.quantities"
# The kind of result in each built-in table whose name is not simply its plural.
_RESULTS_OF_TABLES = {
    "tori": "torus",
    "connection_families": "connection_family",
    "cuts": "cut_row",
    "fronts": "front_point",
    "imports": "import_row",
    "manifolds": "batch",
    "near_misses": "near_miss",
    "phase_maps": "phase_point",
    "refined": "trajectory",
}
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

    An installed package can offer it as an entry point instead, in the group ``torusweep.quantities`` and under
    its name. The ``torusweep`` command then knows it too.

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
        If the definition is malformed, or one of torusweep's own quantities has that name.
    """
    import_module(_BUILT_IN_DEFINITIONS)
    _check_definition(quantity)
    for result in quantity.of:
        for name in (quantity.name, *quantity.aliases):
            if (result, name) in _built_in_names:
                raise InputError(f"torusweep already defines {name!r} for the {result}; choose another name")
    _enter(quantity)
    return quantity


def _check_definition(quantity: Quantity) -> None:
    """Refuse a definition that would be accepted, and then never be found or measured."""
    if not isinstance(quantity, Quantity):
        raise InputError(
            f"register_quantity takes a Quantity, not {quantity!r}; "
            "give a function as the measure of ts.Quantity(name, label, meaning, of, measure=...)"
        )
    name = quantity.name
    for field in ("of", "target_of", "aliases"):
        words = getattr(quantity, field)
        if isinstance(words, str):
            raise InputError(f"{field} of {name!r} must be a tuple of names; write {field}=({words!r},)")
        if not isinstance(words, tuple | list) or not all(isinstance(word, str) for word in words):
            raise InputError(f"{field} of {name!r} must be a tuple of names, not {words!r}")
    if not quantity.of:
        raise InputError(f"{name!r} is a quantity of nothing; give a kind of result, such as of=('orbit',)")
    for word in (*quantity.of, *quantity.target_of):
        result = _RESULTS_OF_TABLES.get(word, word.removesuffix("s"))
        if word not in _by_result and result in _by_result:
            raise InputError(
                f"{word!r} is the name of a table; {name!r} needs its kind of result, {result!r}"
            )
    for result in quantity.target_of:
        if result not in quantity.of:
            raise InputError(f"{name!r} has {result!r} in target_of, so it needs that in of too")
    needs_measure = quantity.measure is not None or quantity.target_of
    if needs_measure and not callable(quantity.measure):
        raise InputError(
            f"the measure of {name!r} must be a function of one result, not {quantity.measure!r}"
        )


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


def users_quantities() -> list[Quantity]:
    """Every quantity from outside torusweep, whether it is registered or installed."""
    _load_installed()
    found = {
        id(quantity): quantity
        for quantities in _by_result.values()
        for name, quantity in quantities.items()
        if name == quantity.name and not is_built_in(quantity)
    }
    return list(found.values())


def is_built_in(quantity: Quantity) -> bool:
    """Whether it is one of torusweep's own quantities."""
    return any((result, quantity.name) in _built_in_names for result in quantity.of)


def targets_of(result: str, wanted: Iterable[str] = ()) -> dict[str, Quantity]:
    """The quantities at which a solver can aim a kind of result, by name and by alias.

    Those of installed packages are loaded only if one of the names `wanted` is unknown without them.
    """
    for name in wanted:
        _load_if_unknown(result, name)
    return {name: each for name, each in quantities_of(result).items() if result in each.target_of}


def find_quantity(result: str, name: str) -> Quantity:
    """The quantity of this name for a kind of result, or else an `InputError` that suggests another."""
    _load_if_unknown(result, name)
    known = quantities_of(result)
    return known[require_choice("quantity", name, known)]


def _load_if_unknown(result: str, name: str) -> None:
    """Import other packages only for a name that needs them, so that no command starts more slowly."""
    if not isinstance(name, str):
        return
    if name not in quantities_of(result):
        _load_installed(name)
    if name not in quantities_of(result):  # it may be an alias, or misspelt
        _load_installed()


def _load_installed(name: str | None = None) -> None:
    """Register the quantities that packages offer as entry points, or the one of this name. A script's own hides it."""
    offered = entry_points(group=_ENTRY_POINT_GROUP)
    for entry in offered if name is None else offered.select(name=name):
        quantity = entry.load()
        if not isinstance(quantity, Quantity):
            raise InputError(f"the entry point {entry.name!r} must name a Quantity, not {quantity!r}")
        namesakes = (quantities_of(result).get(quantity.name) for result in quantity.of)
        if not any(other and not is_built_in(other) for other in namesakes):
            register_quantity(quantity)
