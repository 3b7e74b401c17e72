"""Kinds of things by name, whether they come with torusweep, from a user's script, or from another package."""

from collections.abc import Callable, Mapping
from functools import cached_property
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Generic, TypeVar

from torusweep.errors import require_choice

Entry = TypeVar("Entry")


class Registry(Generic[Entry]):
    """The models, the records or the stages that torusweep knows. Each is imported on first use.

    A name is looked up among those registered in this process, then the built-in ones, then the entry points
    of installed packages.

    Parameters
    ----------
    what : str
        What a name stands for, as an error message says it: "kind of stage".
    entry_point_group : str
        The group under which another package offers its own.
    built_in : callable
        Gives the place of each built-in entry, as ``"package.module:Name"`` or ``"package.module"``.
    """

    def __init__(self, what: str, entry_point_group: str, built_in: Callable[[], Mapping[str, str]]) -> None:
        self._what = what
        self._entry_point_group = entry_point_group
        self._find_built_in = built_in
        self._registered: dict[str, Entry] = {}

    @cached_property
    def _built_in(self) -> Mapping[str, str]:
        return self._find_built_in()

    def register(self, name: str, entry: Entry) -> None:
        """Add an entry for the rest of this process. It hides any other of that name."""
        self._registered[name] = entry

    def unregister(self, name: str) -> None:
        """Undo `register`, if it was called for this name."""
        self._registered.pop(name, None)

    def names(self) -> list[str]:
        """Every name: the built-in ones in their own order, and then the others."""
        installed = sorted(entry_points(group=self._entry_point_group).names)
        return list(dict.fromkeys([*self._built_in, *self._registered, *installed]))

    def __contains__(self, name: object) -> bool:
        return name in self._registered or name in self._built_in or name in self.names()

    def __getitem__(self, name: str) -> Entry:
        """The entry of this name, or else an `InputError` that suggests another spelling."""
        if not isinstance(name, str) or name not in self:
            name = require_choice(self._what, name, sorted(self.names()))
        if name in self._registered:
            return self._registered[name]
        if name in self._built_in:
            return resolve_name(self._built_in[name])
        return entry_points(group=self._entry_point_group)[name].load()
