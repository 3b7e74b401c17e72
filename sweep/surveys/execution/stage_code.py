"""Digests of the code behind a stage, a model, a record or a quantity that is defined outside torusweep.

The search starts at the stage's `run`. Within the stage's own module it follows the names that the code
uses, so an edit elsewhere in a script or a notebook outdates nothing. Any other module of the user's counts
by its files, with its whole package. The standard library and other installed libraries do not count.
"""

import copyreg
import dis
import hashlib
import inspect
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from importlib.util import find_spec
from numbers import Number
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from torusweep.atlas.extensions import Extensions, is_from_outside
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.schema import Table
from torusweep.cluster.installation import DIGEST_DIGITS, python_files, source_digest
from torusweep.models.model import Model
from torusweep.records.base import Record
from torusweep.surveys.stage import Stage

_CONSTANTS = (Number, str, bytes, PurePath, range, np.generic, type(None))
# A later one gives the buffers of arrays in a form that hides their contents.
_PICKLE_PROTOCOL = 4
# The members of these classes that a task runs only if its code names them, so that as a rule an edit to a plot or
# an estimate outdates no result.
_NOT_IN_TASKS = {
    Stage: {"tables", "sources", "check", "split", "links", "follow_up", "estimate", "summarize"},
    Record: {"views", "explorer_view", "paths", "drawing", "oem_text", "segments", "audit", "check"},
}


class StageCode(NamedTuple):
    """Two digests, both empty for a stage of torusweep's own.

    `data` is of the lists, dicts, sets, arrays and other objects that the code names. It stands apart because they may
    change while a process runs, so that a worker's need not match the driver's.
    """

    code: str
    data: str


def stage_code(stage: type[Stage]) -> StageCode:
    """Hash all that `stage.run` can reach outside torusweep, as it stands now."""
    return _search_of_stage(stage).digests() if is_from_outside(stage) else StageCode("", "")


def _search_of_stage(stage: type[Stage]) -> "_Search":
    # The `run` of a typed stage is ours, and leads to the user's class.
    is_ours = _package_of(stage.run.__module__) == "torusweep"
    return _search_from(stage.run, stage.__module__ if is_ours else stage.run.__module__)


def extension_code(extensions: Extensions, stage: type[Stage]) -> str:
    """Hash the models, records and quantities of users, as a stage uses them. The digest is "" if there are none."""
    # The stage may find a record by its table's name, and then call any of its methods.
    names = _search_of_stage(stage).names if is_from_outside(stage) else set()
    classes = (*extensions.models, *extensions.records)
    searches = [_search_from(each, each.__module__, names) for each in classes]
    for quantity in sorted(extensions.quantities, key=lambda quantity: (quantity.name, *quantity.of)):
        searches.append(_search_from((quantity.name, quantity.measure), _home_of(quantity.measure)))
    return _digest([part for search in searches for part in search.digests()]) if searches else ""


def _home_of(measure: Any) -> str:
    """Name the module in which a quantity's function is defined. `Quantity.in_km` wraps it in one of ours."""
    return getattr(inspect.unwrap(measure), "__module__", None) or "__main__"


def _search_from(start: Any, home: str, names: Iterable[str] = ()) -> "_Search":
    """Walk all the code that is reached from `start`, or by these names of attributes."""
    search = _Search(home)
    search.names.update(names)
    search.visit(start, search.code)
    search.visit_named_members()
    return search


def is_imported_by_workers(stage: type[Stage]) -> bool:
    """Tell whether a worker loads its own copy of the class. Dask sends those of scripts and functions whole."""
    module = sys.modules.get(stage.__module__)
    return stage.__module__ != "__main__" and getattr(module, stage.__qualname__, None) is stage


class _Member(NamedTuple):
    """A member of a user's class that counts only if some code names it, and the walk that met it."""

    search: "_Search"
    owner: type
    name: str


class _Search:
    """A walk through code, which describes each thing that it finds, in a fixed order, in `code` or in `data`."""

    def __init__(self, home: str, outer: "_Search | None" = None) -> None:
        """Start a walk with nothing found. One within an `outer` walk describes everything in that one's `data`."""
        self.code: list[str] = outer.data if outer else []
        self.data: list[str] = outer.data if outer else []
        #: Every word by which the visited code may reach an attribute.
        self.names: set[str] = outer.names if outer else set()
        self._set_aside: list[_Member] = outer._set_aside if outer else []
        self._home = home
        # The objects are kept, so that no id is used twice.
        self._seen: dict[int, Any] = {}
        self._packages = {"torusweep", "__main__", *sys.stdlib_module_names}

    def digests(self) -> StageCode:
        """Hash what has been found."""
        return StageCode(_digest(self.code), _digest(self.data))

    def visit_named_members(self) -> None:
        """Visit the members that were set aside and that the code names. Each may name further ones."""
        while named := [each for each in self._set_aside if each.name in _reached(each.owner, self.names)]:
            for member in named:
                self._set_aside.remove(member)
                member.search.visit((member.name, vars(member.owner)[member.name]), member.search.code)

    def visit(self, value: Any, notes: list[str]) -> None:
        """Describe a value in `notes` if it is a constant, and otherwise follow it."""
        if isinstance(value, _CONSTANTS):
            notes.append(repr(value))
        elif isinstance(value, tuple):
            notes.append(f"tuple of {len(value)}")
            for item in value:
                self.visit(item, notes)
        elif isinstance(value, frozenset):
            notes.extend(_sorted_constants(value))
        elif isinstance(value, ModuleType):
            self._add_package(_package_of(value.__name__))
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            self._visit_object(value)

    def _visit_object(self, value: Any) -> None:
        if isinstance(value, np.ndarray) and value.dtype != object:
            self.data.append(f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}")
        elif isinstance(value, Mapping):
            self.visit(tuple(value.items()), self.data)
        elif isinstance(value, list):
            self.visit(tuple(value), self.data)
        elif isinstance(value, set):
            self.data.extend(_sorted_constants(value))
        elif isinstance(value, partial):
            self.visit((value.func, value.args, tuple(value.keywords.items())), self.code)
        elif isinstance(value, MethodType):
            self.visit((value.__func__, value.__self__), self.code)
        elif isinstance(value, cached_property):
            self.visit(value.func, self.code)
        elif isinstance(value, property):
            self.visit(value.fget, self.code)
        elif isinstance(value, FunctionType | type):
            self._visit_definition(value)
        else:
            self._visit_instance(value)
        # Decorators such as numba's, `cache` and `staticmethod` keep the function here.
        if callable(value) and not isinstance(value, type):
            self.visit(getattr(value, "__wrapped__", None), self.code)

    def _visit_instance(self, value: Any) -> None:
        self.visit(type(value), self.code)
        # All that an object holds is data, even the types of its parts, since a cache in it may fill as it is used.
        if self.code is self.data:
            self.visit(_contents(value), self.data)
            return
        within = _Search(self._home, outer=self)
        with suppress(RecursionError):
            within.visit(_contents(value), self.data)

    def _visit_definition(self, definition: FunctionType | type) -> None:
        if definition.__module__ != self._home:
            self.code.append(f"{definition.__module__}.{definition.__qualname__}")
            self._add_package(_package_of(definition.__module__))
        elif isinstance(definition, type):
            self.visit(definition.__bases__, self.code)
            unused = [names for base, names in _NOT_IN_TASKS.items() if issubclass(definition, base)]
            for name, member in vars(definition).items():
                if any(name in names for names in unused):
                    self._set_aside.append(_Member(self, definition, name))
                    continue
                # Names in double underscores hold Python's and pydantic's own records, methods apart.
                if not name.startswith("__") or inspect.isfunction(member):
                    self.visit((name, member), self.code)
        else:
            self._visit_function(definition)

    def _visit_function(self, function: FunctionType) -> None:
        self.visit((function.__defaults__, tuple((function.__kwdefaults__ or {}).items())), self.code)
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # a variable that has no value yet
                self.visit(cell.cell_contents, self.code)
        self.names.update(_names_in(function.__code__))
        for block in _blocks(function.__code__):
            self.visit((block.co_code, block.co_names), self.code)
            self.visit(tuple(each for each in block.co_consts if not isinstance(each, CodeType)), self.code)
            for instruction in dis.get_instructions(block):
                if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                    self.visit(function.__globals__.get(instruction.argval), self.code)
        for package in _imported_packages(function.__code__, _package_of(self._home)):
            self._add_package(package)

    def _add_package(self, name: str) -> None:
        """Describe a top-level package or module of the user's by its files, and so those that it imports."""
        if name in self._packages:
            return
        self._packages.add(name)
        for location in _locations(name):
            if _is_installed(location) and name != _package_of(self._home):
                continue
            root = location.parent
            files = python_files(location) if location.is_dir() else [location]
            self.code.append(f"{name} {source_digest(files, root)}")
            for file in sorted(files):
                with suppress(SyntaxError, ValueError):  # nothing can import such a file
                    code = compile(file.read_bytes(), file, "exec")
                    self.names.update(_names_in(code))
                    for package in _imported_packages(code, name):
                        self._add_package(package)


def _contents(value: Any) -> Any:
    """Find what an object holds, as pickle would send it to a worker. It is None if that cannot be had."""
    if isinstance(value, Model):
        return value.spec()
    if isinstance(value, Table):  # without the properties that it caches as it is used
        return repr(value)
    if isinstance(value, Catalog):
        return str(value.path)
    if callable(value) and hasattr(value, "__wrapped__"):
        return None
    reducer = copyreg.dispatch_table.get(type(value))
    try:
        recipe = reducer(value) if reducer else value.__reduce_ex__(_PICKLE_PROTOCOL)
    except Exception:  # locks, open files and the like refuse, each in its own way
        return None
    if isinstance(recipe, str):  # the name of a compiled function
        return recipe
    return tuple(tuple(part) if isinstance(part, Iterator) else part for part in recipe[1:])


def _package_of(module: str | None) -> str:
    return (module or "").partition(".")[0]


def _sorted_constants(values: set[Any] | frozenset[Any]) -> list[str]:
    """Describe the constants in a set, sorted, since its own order differs between processes."""
    return sorted(repr(value) for value in values if isinstance(value, (*_CONSTANTS, tuple)))


def _blocks(code: CodeType) -> Iterator[CodeType]:
    """Yield compiled code, and the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _blocks(constant)


def _names_in(code: CodeType) -> Iterator[str]:
    """Yield the names that compiled code uses, and its strings, which `getattr` may take for names."""
    for block in _blocks(code):
        yield from block.co_names
        yield from (constant for constant in block.co_consts if isinstance(constant, str))


def _reached(owner: type, names: set[str]) -> set[str]:
    """Add the names that a class's methods from torusweep use in turn, as `drawing` uses `paths`."""
    bases = [base for base in owner.__mro__ if not is_from_outside(base)]
    reached = set(names)
    waiting = list(names)
    while waiting:
        name = waiting.pop()
        for base in bases:
            method = vars(base).get(name)
            if isinstance(method, FunctionType):
                further = {used for block in _blocks(method.__code__) for used in block.co_names} - reached
                reached |= further
                waiting += further
    return reached


def _imported_packages(code: CodeType, own_package: str) -> Iterator[str]:
    for block in _blocks(code):
        instructions = [each for each in dis.get_instructions(block) if each.opname != "EXTENDED_ARG"]
        for place, instruction in enumerate(instructions):
            if instruction.opname == "IMPORT_NAME":
                # The level, which is above 0 in a relative import, is loaded two instructions earlier.
                is_relative = instructions[place - 2].argval
                yield own_package if is_relative else _package_of(instruction.argval)


def _locations(package: str) -> list[Path]:
    """Find the folders of a top-level package, or the file of a module. Nothing is imported."""
    try:
        spec = find_spec(package)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    places = spec.submodule_search_locations or [spec.origin or ""]
    return [Path(place) for place in places if place and Path(place).exists()]


def _is_installed(location: Path) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(location.parts)


def _digest(notes: list[str]) -> str:
    return hashlib.sha256("\0".join(notes).encode(errors="backslashreplace")).hexdigest()[:DIGEST_DIGITS]
