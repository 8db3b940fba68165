"""What can still be made of a plan. Its order is kept, and its most valuable visits are kept first.

A visit starts before its planned time only to fill a wait that lateness has caused. So a punctual night
follows the plan exactly, and a late one rejoins it. Nothing is remembered between calls: a visit that was
given up returns if there is room after all.
"""

import copy
import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple, Self

from .night_log import SavedTelescope, SavedVisit, Slot

#: Times in a plan are rounded to the millisecond.
_ROUNDING_S = 0.002
_BUDGET_SLACK_S = 0.5
#: The wait of a visit that is this late is filled from so many after it, which may start this early.
_LATE_S, _LOOK_AHEAD, _MOST_EARLY_S = 30.0, 20, 3600.0


class _Group(NamedTuple):
    """Visits to one field that are kept or given up together."""

    visits: list[SavedVisit]
    value_per_s: float


class _Progress:
    """The state of a night after some visits: where the telescope is, and what it has seen and spent."""

    def __init__(self, telescope: SavedTelescope, now_unix: float) -> None:
        self.telescope, self.now_unix = telescope, now_unix
        self.last: Slot | None = None
        self.latest_of: dict[str, Slot] = {}
        self.spent_s: dict[int, float] = {}
        self.total_s = 0.0

    def copy(self) -> Self:
        other = copy.copy(self)
        other.latest_of, other.spent_s = dict(self.latest_of), dict(self.spent_s)
        return other

    def add(self, slot: Slot) -> None:
        if slot.start_unix >= self.telescope.charged_from_unix:
            night = self.telescope.night_of(slot.start_unix)
            charged_s = self._overhead_s(slot.visit) + slot.end_unix - slot.start_unix
            self.spent_s[night] = self.spent_s.get(night, 0.0) + charged_s
            self.total_s += charged_s
        self.last = self.latest_of[slot.visit.field] = slot

    def earliest(self, visit: SavedVisit, early_s: float = 0.0) -> Slot | None:
        """Return the first slot in which a visit could come next, or None if it would break a limit."""
        telescope, before = self.telescope, self.latest_of.get(visit.field)
        overhead_s, until = self._overhead_s(visit), visit.until_unix
        start = max(visit.start_unix - early_s, visit.from_unix)
        if self.last is not None:
            start = max(start, self.last.end_unix + overhead_s)
        if before is not None:
            start = max(start, before.start_unix + telescope.gap_s)
            if before.visit.pass_number == visit.pass_number:
                until = min(until, before.start_unix + telescope.max_gap_s + visit.duration_s)
        if self.now_unix > start + _ROUNDING_S:  # the telescope may have stood idle, and be yet to move
            start, until = self.now_unix, until - overhead_s
        charged_s = overhead_s + visit.duration_s - _BUDGET_SLACK_S
        fits = (
            start + visit.duration_s <= until + _ROUNDING_S
            and self.spent_s.get(telescope.night_of(start), 0.0) + charged_s <= telescope.night_s
            and self.total_s + charged_s <= telescope.total_s
        )
        return Slot(visit, start, start + visit.duration_s) if fits else None

    def slots(self, visits: Iterable[SavedVisit]) -> Iterator[Slot | None]:
        """Yield the slots of these visits if they are made in this order, with None for each that is lost."""
        progress, waiting = self.copy(), deque(visits)
        while waiting:
            slot = progress.earliest(waiting[0])
            slot = (slot and progress._filler(slot, waiting)) or slot
            waiting.remove(slot.visit if slot else waiting[0])
            if slot:
                progress.add(slot)
            yield slot

    def _filler(self, held: Slot, waiting: deque[SavedVisit]) -> Slot | None:
        """Return the first slot that a later visit can have while a late one waits for its gap."""
        free_unix = max(self.now_unix, self.last.end_unix if self.last else 0.0)
        if held.start_unix - held.visit.start_unix < _LATE_S:
            return None
        fields, fillers = {held.visit.field}, []
        for visit in islice(waiting, 1, _LOOK_AHEAD):
            if visit.field not in fields and free_unix + visit.duration_s < held.start_unix:
                # To bring a visit forward lengthens the gap after it.
                stays = visit.monitored or math.isfinite(self.telescope.max_gap_s)
                slot = self.earliest(visit, 0.0 if stays else _MOST_EARLY_S)
                if slot and slot.end_unix + self.telescope.overhead_s(visit, held.visit) <= held.start_unix:
                    fillers.append(slot)
            fields.add(visit.field)
        return min(fillers, key=lambda slot: slot.start_unix, default=None)

    def _overhead_s(self, visit: SavedVisit) -> float:
        return self.telescope.overhead_s(self.last and self.last.visit, visit)


def catch_up(telescope: SavedTelescope, made: list[Slot], now_unix: float) -> list[Slot]:
    """Return the visits that should still be made, in order, each at the time when it can begin."""
    progress, done = _Progress(telescope, now_unix), {slot.visit.row for slot in made}
    for slot in made:
        progress.add(slot)
    kept = [visit for visit in telescope.visits if visit.row not in done]
    if not all(progress.slots(kept)) or any(visit.start_unix < now_unix for visit in kept):
        groups = [group for visits in _by_field(telescope) for group in _groups(progress, visits, done)]
        kept = _keep(progress, [], sorted(groups, key=lambda group: -group.value_per_s), set())
    return list(filter(None, progress.slots(kept)))


def chance_kept(telescope: SavedTelescope, slots: list[Slot]) -> float:
    """Return how much of the plan's chance these visits hold, by the plan's own column ``p_detect``."""
    counts = Counter(slot.visit.field for slot in slots if slot.visit.row >= 0)
    return sum(_worth(telescope, visits, counts[visits[0].field]) for visits in _by_field(telescope))


def _by_field(telescope: SavedTelescope) -> list[list[SavedVisit]]:
    fields = defaultdict(list)
    for visit in telescope.visits:
        fields[visit.field].append(visit)
    return list(fields.values())


def _together(visits: list[SavedVisit]) -> int:
    """Return how many of a field's visits were planned to count only together. They share a rank."""
    return sum(visit.rank == visits[0].rank for visit in visits)


def _worth(telescope: SavedTelescope, visits: list[SavedVisit], count: int) -> float:
    """Return the chance from making so many of a field's visits. Half a pair is worth nothing."""
    enough = count >= min(telescope.detections, _together(visits))
    return sum(visit.p_detect for visit in visits[:count]) * enough


def _groups(progress: _Progress, visits: list[SavedVisit], done: set[int]) -> Iterator[_Group]:
    """Yield a field's visits that could still be made: first those that success needs, then each extra one.

    A visit that completes a pair has the value of the whole pair.
    """
    telescope, left = progress.telescope, [visit for visit in visits if visit.row not in done]
    possible = [slot.visit for slot in progress.slots(left) if slot]
    count, value_per_s = len(visits) - len(left), math.inf
    if count + len(possible) < min(telescope.detections, _together(visits)):
        return
    while possible:
        size = max(_together(visits) - count, 1)
        group, possible = possible[:size], possible[size:]
        gain = _worth(telescope, visits, count + len(group)) - _worth(telescope, visits, count)
        if not group[0].monitored:
            value_per_s = min(value_per_s, gain / sum(each.duration_s + each.overhead_s for each in group))
        count += len(group)
        yield _Group(group, value_per_s)


def _keep(
    progress: _Progress, kept: list[SavedVisit], groups: list[_Group], given_up: set[str]
) -> list[SavedVisit]:
    """Add each group in turn to the visits that are kept, if they all still fit.

    Most groups do, so many are tried at once, and halved only if they do not.
    """
    groups = [group for group in groups if group.visits[0].field not in given_up]
    trial = sorted([*kept, *(visit for group in groups for visit in group.visits)])
    if not groups or all(progress.slots(trial)):
        return trial
    if len(groups) == 1:
        given_up.add(groups[0].visits[0].field)
        return kept
    half = len(groups) // 2
    return _keep(progress, _keep(progress, kept, groups[:half], given_up), groups[half:], given_up)
