"""The time that a telescope is given. Times are seconds after the event."""

import math
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from whenwhere.instruments import Profile

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.intervals import Windows
from ..core.times import DAY_S, format_time, parse_moment
from .options import as_list, number

MOST_DAYS = 400
_USUAL_END = "+24h"


@dataclass(frozen=True, eq=False)
class Allocation:
    """When the telescope may observe, and for how long in one night and in all."""

    start_s: float
    end_s: float
    windows: Windows
    night_s: float
    total_s: float
    noon_s: float

    @property
    def night_edges_s(self) -> Array:
        """The local mean noons that separate the nights. Without a site: each 24 h from the start."""
        first = math.floor((self.start_s - self.noon_s) / DAY_S) + 1
        return np.round(self.noon_s + DAY_S * np.arange(first, (self.end_s - self.noon_s) / DAY_S))

    @property
    def budget_edges_s(self) -> Array:
        """The edges between the nights if each has a budget, and otherwise none."""
        return self.night_edges_s if math.isfinite(self.night_s) else np.zeros(0)

    def usable_s(self, open_times: Windows) -> float:
        """Return the most of these times that the budgets allow."""
        pieces, night = open_times.cut(self.night_edges_s)
        return float(min(np.minimum(np.bincount(night, pieces.length_s), self.night_s).sum(), self.total_s))


def read_allocation(
    profile: Profile, options: Mapping[str, Any], origin_unix: float, notes: list[str]
) -> Allocation:
    """Combine the user's options with the profile's defaults."""
    merged = {**profile.defaults, **options}
    windows = [_read_window(window, origin_unix) for window in _each_window(merged.get("window"))]
    if windows and "end" not in options and "window" in options:
        end_s = max(end for _, end in windows)
    else:
        end_s = _after_s(merged.get("end", _USUAL_END), origin_unix, "--end")
    start_s = _after_s(merged.get("start", "+0s"), origin_unix, "--start")
    if start_s < -0.01:
        notes.append("The start is before the event, so the plan starts at the event.")
    if "start" not in options and not options.get("replay"):
        if (now_s := time.time() - origin_unix) < end_s:
            start_s = max(start_s, math.ceil(now_s))
        else:
            notes.append("This is a replay: the end is already past, so the plan runs from the event on.")
    if "end" not in options and "window" not in options and end_s <= start_s:
        raise _past_the_usual_end(profile, start_s, end_s)
    start_s, end_s = round(max(start_s, 0), 3), round(end_s, 3)
    _check_span(start_s, end_s, origin_unix)
    allowed = Windows.shared(start_s, end_s)
    if windows:
        allowed = allowed.intersection(Windows.shared(*np.transpose(windows)).merged())
    if profile.limits.daily_window_h is not None:
        days_s = np.arange(start_s, end_s, DAY_S)
        allowed = allowed.intersection(Windows.shared(days_s, days_s + 3600 * profile.limits.daily_window_h))
    night_s, total_s = (
        3600 * number(merged[name], name, 0, most, "h", above=True) if name in merged else math.inf
        for name, most in (("hours_per_night", 24), ("total_hours", 24 * MOST_DAYS))
    )
    site = profile.site
    noon_s = start_s if site is None else (0.5 - site.longitude_deg / 360) * DAY_S - origin_unix % DAY_S
    return Allocation(start_s, end_s, allowed, night_s, total_s, noon_s)


def _after_s(value: Any, origin_unix: float, option: str) -> float:
    if isinstance(value, str) and re.fullmatch(r"\d{1,3}(\.\d*)?", value):
        raise InputError(f"{option} is {value}, with no unit. For hours after the event, write +{value}h.")
    return parse_moment(value, origin_unix, option) - origin_unix


def _past_the_usual_end(profile: Profile, start_s: float, end_s: float) -> InputError:
    return InputError(
        f"{profile.name}'s plans end at {offset_text(end_s)} unless told otherwise, and this one would start "
        f"at {offset_text(start_s)}. Give the end too, as in --end {_day_later(start_s)}."
    )


def _day_later(start_s: float) -> str:
    return offset_text(math.ceil(start_s / 3600) * 3600 + DAY_S)


def offset_text(seconds: float) -> str:
    """Return a time after the event as it is typed.

    Examples
    --------
    >>> offset_text(5400), offset_text(200 * 86400)
    ('+1.5h', '+200d')
    """
    return f"{round(seconds / 3600, 2):+g}h" if seconds <= 4 * DAY_S else f"{round(seconds / DAY_S, 2):+g}d"


def _check_span(start_s: float, end_s: float, origin_unix: float) -> None:
    if end_s <= start_s:
        raise InputError(
            f"The end, {format_time(origin_unix + end_s)}, is not after the start, "
            f"{format_time(origin_unix + start_s)}. Offsets count from the event. Give an earlier --start, "
            f"or a later --end such as {_day_later(start_s)}."
        )
    if end_s - start_s > MOST_DAYS * DAY_S:
        raise InputError(
            f"From --start to --end is {(end_s - start_s) / DAY_S:.0f} days, and the limit is {MOST_DAYS}. "
            "Plan a part of it now, and the rest later with --done."
        )


def _each_window(value: Any) -> list[Any]:
    windows = as_list(value)
    is_one_pair = len(windows) == 2 and not any(
        isinstance(item, list | tuple) or getattr(item, "ndim", 0) or "/" in str(item) for item in windows
    )
    return [windows] if is_one_pair and isinstance(value, tuple) else windows


def _read_window(window: Any, origin_unix: float) -> tuple[float, float]:
    try:
        if isinstance(window, str):  # dates may have slashes too: the middle one divides
            slashes = [match.start() for match in re.finditer("/", window)]
            middle = slashes[len(slashes) // 2]
            window = window[:middle], window[middle + 1 :]
        first, last = window
    except (IndexError, TypeError, ValueError):
        raise InputError(f"--window is {window!r}. Give START/END, as in +10h/+14h.") from None
    start_s, end_s = (round(_after_s(t, origin_unix, "--window"), 3) for t in (first, last))
    if end_s <= start_s:
        raise InputError(f"--window {first}/{last} does not end after it starts. Give START/END.")
    return start_s, end_s
