"""The errors that users see."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """Bad input. The message names the file or option, the cause and the remedy."""


def suggest(word: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the known name nearest to a mistyped one, or else lists them.

    Examples
    --------
    >>> suggest("gredy", ["cpsat", "greedy"])
    "Did you mean 'greedy'?"
    """
    names = {name.lower(): name for name in known}
    close = difflib.get_close_matches(str(word).lower(), names, n=1)
    return f"Did you mean {names[close[0]]!r}?" if close else f"Choose from: {', '.join(names.values())}."


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module.partition('.')[0]}, which is not installed. "
            f'In your clone of whenwhere, run: pip install ".[{extra}]"'
        ) from error
