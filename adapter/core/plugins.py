"""Finding solvers, models and block writers by name."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from .errors import InputError, suggest


@dataclass(frozen=True)
class Registry:
    """Built-in objects, and those that installed packages offer in an entry-point group.

    Built-ins are given as ``"module:attribute"``, so that only the one asked for is imported.
    """

    kind: str
    group: str
    built_in: Mapping[str, str]

    def names(self) -> list[str]:
        """Return every name, the built-in ones first."""
        return list(dict.fromkeys([*self.built_in, *sorted(entry_points(group=self.group).names)]))

    def load(self, name: str) -> Any:
        """Import and return the object of this name."""
        if name in self.built_in:
            return EntryPoint(name, self.built_in[name], self.group).load()
        for entry in entry_points(group=self.group, name=name):
            try:
                return entry.load()
            except Exception as error:
                raise InputError(
                    f"The {self.kind} plug-in {name!r} ({entry.value}) failed to load: {error}. "
                    "Reinstall or repair the package that provides it."
                ) from error
        raise InputError(f"There is no {self.kind} named {name!r}. {suggest(name, self.names())}")
