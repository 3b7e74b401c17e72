"""A table of settings whose lists and ranges span a product."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, Generic, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from torusweep.errors import InputError, SettingProblem, spelled, suggestion
from torusweep.surveys.spec.document import Document, Keys
from torusweep.surveys.spec.ranges import RANGE_KEYS, SPACINGS, Range, parse_range

#: The most tasks that a survey may have, and so the most points in any product.
MAX_TASKS = 1_000_000
#: A message gives a larger count by its power of ten, since a product of ranges can have hundreds of digits.
_MAX_EXACT_COUNT = 10**18

Settings = TypeVar("Settings", bound=BaseModel)


class Sweep(Generic[Settings]):
    """The points of the product, the last swept setting varying fastest. Each is made on demand.

    `table` holds the settings of the class `cls`, and lies at `keys` in `document`. The caller has taken out its
    `other_keys`, which serve here only as spelling hints.
    """

    def __init__(
        self,
        cls: type[Settings],
        table: Mapping[str, Any],
        document: Document,
        keys: Keys,
        other_keys: Iterable[str],
    ) -> None:
        self.cls = cls
        self.table = dict(table)
        self.axes: dict[str, list[Any] | Range] = {}
        self._fixed: dict[str, Any] = {}
        self._document = document
        self._keys = keys
        for name, value in table.items():
            if name not in cls.model_fields:
                hint = suggestion(name, [*cls.model_fields, *other_keys])
                raise document.error((*keys, name), f"unknown setting {name!r}; {hint}")
            with document.placing((*keys, name)):
                self._read_setting(name, value)
        self.sizes = {name: _size(axis) for name, axis in self.axes.items()}
        self.size = math.prod(self.sizes.values())
        if self.size > MAX_TASKS:
            factors = " × ".join(f"{_count(size)} of {name}" for name, size in self.sizes.items())
            raise document.error(keys, too_large(f"the sweep has {_count(self.size)} points ({factors})"))

    def __iter__(self) -> Iterator[Settings]:
        return (self[index] for index in range(self.size))

    def __getitem__(self, index: int) -> Settings:
        values = dict(self._fixed)
        for name in reversed(self.axes):
            index, position = divmod(index, self.sizes[name])
            values[name] = self.axes[name][position]
        try:
            return self.cls.model_validate(values)
        except ValidationError as error:
            raise self._explain(error) from None

    def _read_setting(self, name: str, value: Any) -> None:
        """Make a setting an axis of the sweep, or else a fixed value."""
        accepted = _AcceptedTypes(self.cls.model_fields[name].annotation)
        if isinstance(value, list):
            value = [spelled(item, accepted.words) for item in value]
        else:
            value = spelled(value, accepted.words)
        self.table[name] = value
        if isinstance(value, dict) and not accepted.takes_table:
            self._read_range(name, value, as_list=accepted.takes_list)
            return
        swept = isinstance(value, list)
        if swept and accepted.takes_list:
            swept = any(isinstance(item, list) for item in value)
        values = value if swept else [value]
        if not accepted.takes_bool and any(isinstance(item, bool) for item in values):
            raise InputError("cannot be true or false")
        if swept:
            _check_axis(value)
            self.axes[name] = value
        elif accepted.takes_only_lists and isinstance(value, int | float | str):
            self._fixed[name] = [value]
        else:
            self._fixed[name] = value

    def _read_range(self, name: str, table: dict[str, Any], *, as_list: bool) -> None:
        self._document.respell((*self._keys, name), RANGE_KEYS)
        if "spacing" in table:
            table["spacing"] = spelled(table["spacing"], SPACINGS)
        values = parse_range(table)
        if not as_list:
            self.axes[name] = values
        elif values.size > MAX_TASKS:
            raise InputError(too_large(f"the range has {_count(values.size)} values"))
        else:
            self._fixed[name] = [values[index] for index in range(values.size)]

    def _explain(self, error: ValidationError) -> InputError:
        problem = SettingProblem.first_of(error)
        if not problem.name:
            return self._document.error(self._keys, problem.requirement)
        words = _AcceptedTypes(self.cls.model_fields[problem.name].annotation).words
        message = problem.message.replace("valid tuple", "valid list", 1)  # TOML has no tuples
        if words and problem.kind == "missing":
            message += f"; choose from {', '.join(map(str, words))}"
        elif words and isinstance(problem.value, str) and all(isinstance(word, str) for word in words):
            message = f"unknown {problem.name} {problem.value!r}; {suggestion(problem.value, words)}"
        return self._document.error((*self._keys, problem.name), message)


class _AcceptedTypes:
    """What the annotation of a setting allows, as far as it decides how a written value is read."""

    def __init__(self, annotation: Any) -> None:
        alternatives = _alternatives(annotation)
        origins = [get_origin(kind) or kind for kind in alternatives]
        classes = [origin for origin in origins if isinstance(origin, type)]
        literals = [kind for kind in alternatives if get_origin(kind) is Literal]
        self.words = [word for literal in literals for word in get_args(literal)]
        self.takes_bool = bool in classes
        self.takes_table = any(issubclass(kind, Mapping | BaseModel) for kind in classes)
        self.takes_list = any(issubclass(kind, list | tuple) for kind in classes)
        self.takes_only_lists = self.takes_list and all(
            issubclass(kind, list | tuple | NoneType) for kind in classes
        )


def _check_axis(values: list[Any]) -> None:
    if not values:
        raise InputError("an empty list sweeps nothing")
    hashable = (value if isinstance(value, int | float | str) else repr(value) for value in values)
    [(commonest, times)] = Counter(hashable).most_common(1)
    if times > 1:
        raise InputError(f"{commonest!r} is listed more than once")


def too_large(what: str) -> str:
    """Word the error for a survey that would have too many tasks."""
    return f"{what}, and the limit is {MAX_TASKS:,}; split the survey"


def _count(number: int) -> str:
    return f"{number:,}" if number < _MAX_EXACT_COUNT else f"about 1e{round(math.log10(number))}"


def _size(axis: list[Any] | Range) -> int:
    return axis.size if isinstance(axis, Range) else len(axis)


def _alternatives(annotation: Any) -> list[Any]:
    """List the members of a union, without their constraints."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return _alternatives(get_args(annotation)[0])
    if origin in (Union, UnionType):
        return [kind for member in get_args(annotation) for kind in _alternatives(member)]
    return [annotation]
