"""The keywords that the commands share, and the reading of their values."""

import datetime
import math
import os
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any, TypedDict

from ..core.errors import InputError, suggest


class Options(TypedDict, total=False):
    """The options of a campaign, named as on the command line. docs/options.md explains each.

    None is the same as leaving one out. One that can be repeated takes one value or a list.
    """

    samples: Any
    analysis: str | None
    event_time: Any
    distance: Any
    kernel: str | None
    galaxies: Any
    completeness: Any
    at: Any
    model: Any
    detectability: Any
    dust: Any
    start: Any
    end: Any
    window: Any
    hours_per_night: Any
    total_hours: Any
    band: Any
    exposure: Any
    sequence: Any
    detections: int | None
    gap: Any
    change_sigma: float | None
    max_visits: int | None
    threshold: float | None
    credible: float | None
    seeing: Any
    cloud: Any
    calibrators: Any
    done: Any
    done_with: Any
    efficiency: float | None
    depth_sigma: float | None
    repeat: bool
    observer: Any
    constraints: Any
    time_limit: Any
    seed: int | None
    progress: Callable[[str], object] | None


def given(options: Mapping[str, Any], known: Iterable[str] = ()) -> dict[str, Any]:
    """Return the options that have a value, and refuse a keyword that is neither shared nor ``known``."""
    names = [*Options.__annotations__, *known]
    for name in options:
        if name not in names:
            raise InputError(f"There is no option {name!r}. {suggest(name, names)}")
    if (progress := options.get("progress")) is not None and not callable(progress):
        raise InputError(f"progress is {progress!r}. Give a function that takes a phrase, such as print.")
    return {
        name: value
        for name, value in options.items()
        if value is not None and not (isinstance(value, list | tuple) and not value)
    }


def flag(name: str) -> str:
    """Return an option as it is typed."""
    return "--" + name.replace("_", "-")


def as_list(value: Any) -> list[Any]:
    """Return the values of an option that can be repeated."""
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


def words(value: Any) -> list[str]:
    """Return the names in an option that is repeated, or has commas, or both."""
    return [word.strip() for item in as_list(value) for word in str(item).split(",") if word.strip()]


def number(value: Any, name: str, low: float, high: float, unit: str = "", *, above: bool = False) -> float:
    """Return a number, or a quantity in this unit, from ``low`` (or ``above`` it) to ``high``."""
    try:
        bare = value.removesuffix(unit) if isinstance(value, str) else value
        result = float(bare.to_value(unit) if hasattr(bare, "to_value") else bare)
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if isinstance(value, bool) or not low <= result <= high or (above and result == low):
        least = f"above {low:g}, up to" if above else f"from {low:g} to"
        raise InputError(f"{flag(name)} is {value!r}. Give a number {least} {high:g} {unit}".strip() + ".")
    return result


def whole(value: Any, name: str, low: int, high: int) -> int:
    """Return a whole number from ``low`` to ``high``."""
    result = number(value, name, low, high)
    if result != int(result):
        raise InputError(f"{flag(name)} is {value!r}. Give a whole number.")
    return int(result)


def as_text(value: Any) -> Any:
    """Return an option's value in a form that can be saved with a plan."""
    if isinstance(value, list | tuple):
        return [as_text(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): as_text(item) for key, item in value.items()}
    if type(value) in (str, int, float, bool):
        return value
    if isinstance(value, str | Real | os.PathLike | datetime.date | datetime.timedelta) or getattr(
        value, "isscalar", False
    ):
        return " ".join(str(value).splitlines())
    return f"({type(value).__name__})"
