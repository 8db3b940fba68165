"""Runs that a campaign could have, and the limits on them."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from whenwhere.core.arrays import Array
from whenwhere.core.intervals import Windows
from .outlook import Outlook


class RunLimits(NamedTuple):
    """Each run's own length, and then the budgets that the runs could overspend.

    ``members`` says which runs count towards each. ``names`` let two sets of runs tell which they share.
    """

    members: Array
    seconds: Array
    names: list[tuple[str, float]]


@dataclass(frozen=True, eq=False)
class Runs:
    """Stretches of time that each hold one run, from its opening to the end of its last visit.

    ``opens_s`` and ``closes_s``, of shape (fields, runs), are each field's window in each run.
    """

    outlook: Outlook
    begin_s: Array
    end_s: Array
    opens_s: Array
    closes_s: Array

    @classmethod
    def around(cls, outlook: Outlook, spans: Windows, middles_s: Array, lengths_s: Array) -> Self:
        """Return runs with about these middles and lengths, each moved or cut to fit its span."""
        problem, windows, fields = outlook.problem, outlook.problem.windows, outlook.fields[:, None]
        opening_s = problem.payments_s[0] + problem.overhead_s
        inside_s = np.minimum(lengths_s - opening_s, spans.length_s)
        first_s = np.clip(middles_s - inside_s / 2, spans.start_s, spans.end_s - inside_s).round(3)
        end_s = first_s + inside_s
        # The last window to open by the middle, or if that has closed before the run, by the end.
        rows = windows.holding(fields, first_s + inside_s / 2)
        rows = np.where(
            (rows >= 0) & (windows.end_s[rows] > first_s), rows, windows.holding(fields, end_s - 1)
        )
        up = (rows >= 0) & (windows.end_s[rows] > first_s)
        opens_s = np.where(up, windows.start_s[rows], np.inf)
        return cls(outlook, first_s - opening_s, end_s, opens_s, np.where(up, windows.end_s[rows], -np.inf))

    def __len__(self) -> int:
        return len(self.begin_s)

    def __getitem__(self, rows: Array | list[int]) -> Self:
        return replace(self, **{name: getattr(self, name)[..., rows] for name in _COLUMNS})

    def joined(self, other: "Runs") -> Self:
        """Return these runs and those, in time order."""
        both = [np.concatenate([getattr(self, name), getattr(other, name)], -1) for name in _COLUMNS]
        return type(self)(self.outlook, *both)[np.argsort(both[0], kind="stable")]

    def clear_of(self, other: "Runs") -> Array:
        """Return which of these runs overlap none of those."""
        overlaps = (self.begin_s[:, None] < other.end_s) & (self.end_s[:, None] > other.begin_s)
        return overlaps.sum(axis=1) == 0

    @cached_property
    def length_s(self) -> Array:
        """The most that each may take."""
        return self.end_s - self.begin_s

    @cached_property
    def first_s(self) -> Array:
        """The earliest that each one's first visit starts."""
        return self.begin_s + self.outlook.problem.payments_s[0] + self.outlook.problem.overhead_s

    @cached_property
    def middle_s(self) -> Array:
        """The middle of each one's visits."""
        return (self.first_s + self.end_s) / 2

    @cached_property
    def epoch(self) -> Array:
        """The epoch of each one's middle."""
        return np.searchsorted(self.outlook.problem.epoch_edges_s, self.middle_s)

    @cached_property
    def night(self) -> Array:
        """Each one's night."""
        return self.outlook.problem.nights(self.middle_s)

    @cached_property
    def share_up(self) -> Array:
        """The share of each run for which each field is up, shape (fields, runs)."""
        up_s = np.minimum(self.closes_s, self.end_s) - np.maximum(self.opens_s, self.first_s)
        return np.maximum(up_s, 0) / (self.end_s - self.first_s)

    @cached_property
    def limits(self) -> RunLimits:
        """The limits on the seconds that these runs take."""
        problem, nights = self.outlook.problem, np.unique(self.night)
        members = np.r_[np.eye(len(self)), nights[:, None] == self.night, np.ones((1, len(self)))]
        seconds = np.r_[self.length_s, np.full(len(nights), problem.night_budget_s), problem.total_budget_s]
        names = [
            *(("run", each) for each in self.begin_s),
            *(("night", each) for each in nights),
            ("total", 0),
        ]
        rows = np.flatnonzero((np.arange(len(names)) < len(self)) | (members @ self.length_s > seconds))
        return RunLimits(members[rows], seconds[rows], [names[row] for row in rows])

    def ways(self, visits: int) -> Array:
        """Return every choice of so many runs that keeps the gap between visits, a row each."""
        choices = list(combinations(range(len(self)), visits))
        ways = np.array(choices, int).reshape(len(choices), visits)
        apart_s = self.first_s[ways[:, 1:]] - self.end_s[ways[:, :-1]]
        return ways[(apart_s >= self.outlook.problem.gap_s).all(axis=1)]


_COLUMNS = ("begin_s", "end_s", "opens_s", "closes_s")
