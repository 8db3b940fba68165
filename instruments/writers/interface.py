"""What a writer is, what it returns, and how it reads its options."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from astropy.table import Table
from pydantic import BaseModel, ConfigDict, ValidationError

from whenwhere.core.errors import InputError, suggest

if TYPE_CHECKING:
    from .. import Profile

Content = str | bytes


class Files(dict[str, Content]):
    """File contents by relative name, with the ``warnings`` that their user should read."""

    def __init__(self, files: Mapping[str, Content] | None = None, warnings: Iterable[str] = ()) -> None:
        super().__init__(files or {})
        self.warnings = list(warnings)

    @property
    def summary(self) -> dict[str, list[str]]:
        """The names of the files, and the warnings."""
        return {"files": list(self), "warnings": self.warnings}

    def __str__(self) -> str:
        names = ", ".join(list(self)[:4]) + f" and {len(self) - 4} more files" * (len(self) > 4)
        return "\n".join([f"Exported {names or 'no files'}.", *(f"Warning: {w}" for w in self.warnings)])


@dataclass(frozen=True)
class Writer:
    """A writer with a ``check`` of the profile, which raises `InputError` before any planning is done."""

    write: Callable[[Table, "Profile"], Mapping[str, Content]]
    check: Callable[["Profile"], object]

    def __call__(self, table: Table, profile: "Profile") -> Mapping[str, Content]:
        return self.write(table, profile)


class WriterOptions(BaseModel):
    """A part of ``blocks.options`` in a profile."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


OptionsT = TypeVar("OptionsT", bound=WriterOptions)


def option_error(profile: "Profile", key: str, problem: str) -> InputError:
    """Return the error for a mistake under ``blocks.options``."""
    return InputError(f"Profile {profile.name!r}, blocks.options.{key}: {problem}")


def read_options(kind: type[OptionsT], profile: "Profile") -> OptionsT:
    """Validate the options that a profile gives its writer."""
    try:
        return kind.model_validate(dict(profile.blocks.options) if profile.blocks else {})
    except ValidationError as error:
        # A mistyped key is also a missing one, and the first is the better message.
        first = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    key = ".".join(map(str, first["loc"]))
    if first["type"] == "extra_forbidden":
        raise option_error(profile, key, f"unknown key. {suggest(first['loc'][-1], _keys(kind))}")
    raise option_error(profile, key, f"{first['msg']}. Correct it in the profile; see docs/blocks.md.")


def _keys(kind: type[WriterOptions]) -> list[str]:
    schema: dict[str, Any] = kind.model_json_schema()
    return [key for part in [schema, *schema.get("$defs", {}).values()] for key in part["properties"]]
