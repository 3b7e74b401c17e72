"""A table of settings whose lists and ranges span a product."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, Generic, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from torusweep.errors import InputError, spelled, suggestion
from torusweep.surveys.spec.document import Document, Keys
from torusweep.surveys.spec.ranges import RANGE_KEYS, Range, parse_range

#: The most tasks that a survey may have, and so the most points in any product.
MAX_TASKS = 1_000_000

Settings = TypeVar("Settings", bound=BaseModel)


class Sweep(Generic[Settings]):
    """The points of the product, the last swept setting varying fastest. Each is made on demand."""

    def __init__(
        self,
        cls: type[Settings],
        table: Mapping[str, Any],
        document: Document,
        keys: Keys,
        also: Iterable[str],
    ) -> None:
        """`also` names the table's other keys, which the caller has taken out."""
        self.cls = cls
        self.table = dict(table)
        self.axes: dict[str, list[Any] | Range] = {}
        self._fixed: dict[str, Any] = {}
        self._document = document
        self._keys = keys
        for name, value in table.items():
            if name not in cls.model_fields:
                hint = suggestion(name, [*cls.model_fields, *also])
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
        types = _alternatives(self.cls.model_fields[name].annotation)
        classes = [origin for kind in types if isinstance(origin := get_origin(kind) or kind, type)]
        words = _words(types)
        value = [spelled(v, words) for v in value] if isinstance(value, list) else spelled(value, words)
        self.table[name] = value
        takes_list = any(issubclass(kind, list | tuple) for kind in classes)
        if isinstance(value, dict) and not any(issubclass(kind, Mapping | BaseModel) for kind in classes):
            self._document.respell((*self._keys, name), RANGE_KEYS)
            if "spacing" in value:
                value["spacing"] = spelled(value["spacing"], ("linear", "log"))
            values = parse_range(value)
            if not takes_list:
                self.axes[name] = values
            elif values.size > MAX_TASKS:
                raise InputError(too_large(f"the range has {_count(values.size)} values"))
            else:
                self._fixed[name] = [values[index] for index in range(values.size)]
            return
        swept = isinstance(value, list) and (not takes_list or any(isinstance(v, list) for v in value))
        if bool not in classes and any(isinstance(v, bool) for v in (value if swept else [value])):
            raise InputError("cannot be true or false")
        if not swept:
            only_lists = takes_list and all(issubclass(kind, list | tuple | NoneType) for kind in classes)
            self._fixed[name] = [value] if only_lists and isinstance(value, int | float | str) else value
            return
        if not value:
            raise InputError("an empty list sweeps nothing")
        first, times = Counter(v if isinstance(v, int | float | str) else repr(v) for v in value).most_common(
            1
        )[0]
        if times > 1:
            raise InputError(f"{first!r} is listed more than once")
        self.axes[name] = value

    def _explain(self, error: ValidationError) -> InputError:
        problem = error.errors()[0]
        message = problem["msg"].removeprefix("Value error, ")
        if not problem["loc"]:
            return self._document.error(self._keys, message)
        name, value = str(problem["loc"][0]), problem["input"]
        types = _alternatives(self.cls.model_fields[name].annotation)
        words = _words(types)
        if problem["type"] == "missing":
            message = "is required" + (f"; choose from {', '.join(map(str, words))}" if words else "")
        elif isinstance(value, str) and words and all(isinstance(word, str) for word in words):
            message = f"unknown {name} {value!r}; {suggestion(value, words)}"
        elif problem["type"] != "value_error":
            message = f"{message.removeprefix('Input ').replace('valid tuple', 'valid list')}, not {value!r}"
        return self._document.error((*self._keys, name), message)


def too_large(what: str) -> str:
    return f"{what}, and the limit is {MAX_TASKS:,}; split the survey"


def _count(number: int) -> str:
    return f"{number:,}" if number < 10**18 else f"about 1e{round(math.log10(number))}"


def _words(types: list[Any]) -> list[Any]:
    return [word for kind in types if get_origin(kind) is Literal for word in get_args(kind)]


def _size(axis: list[Any] | Range) -> int:
    return axis.size if isinstance(axis, Range) else len(axis)


def _alternatives(annotation: Any) -> list[Any]:
    """The members of a union, without their constraints."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return _alternatives(get_args(annotation)[0])
    if origin in (Union, UnionType):
        return [kind for member in get_args(annotation) for kind in _alternatives(member)]
    return [annotation]
