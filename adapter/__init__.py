"""Plan the telescope follow-up of gravitational-wave events.

Each command is a function of the same name. Nothing heavy is imported until one is used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from whenwhere.core.errors import InputError

if TYPE_CHECKING:
    from whenwhere.commands.comparing import compare
    from whenwhere.commands.exporting import export
    from whenwhere.commands.listing import profiles
    from whenwhere.commands.mapping import maps
    from whenwhere.commands.planning import plan
    from whenwhere.commands.scoring import score
    from whenwhere.commands.studying import study
    from whenwhere.commands.submitting import submit
    from whenwhere.planning.result import Plan

__all__ = ["InputError", "Plan", "compare", "export", "maps", "plan", "profiles", "score", "study", "submit"]

_HOMES = {
    "Plan": "planning.result",
    "compare": "commands.comparing",
    "export": "commands.exporting",
    "maps": "commands.mapping",
    "plan": "commands.planning",
    "profiles": "commands.listing",
    "score": "commands.scoring",
    "study": "commands.studying",
    "submit": "commands.submitting",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
