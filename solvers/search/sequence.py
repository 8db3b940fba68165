"""Visits in a proposed order, not yet fitted to the clock."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from whenwhere.core.arrays import Array, expand, run_starts
from whenwhere.core.intervals import Windows
from .. import rules
from ..lp.columns import TimedPatterns
from ..problem import TOLERANCE_S, Problem, Schedule, rows_by_field

_COLUMNS = ("field", "setting", "target_s", "window", "optional")


@dataclass(frozen=True, eq=False)
class VisitSequence:
    """One row a visit, each tied to one of its field's windows and with a start to aim at.

    A field's visits stand in their own order. An ``optional`` one is there only to use up spare time.
    """

    problem: Problem
    field: Array
    setting: Array
    target_s: Array
    window: Array
    optional: Array

    @classmethod
    def of(cls, problem: Problem, fields: Array, settings: Array, starts_s: Array) -> Self:
        """Order visits by their middles, and where those tie, by how soon the field sets."""
        windows, middles_s = problem.windows, starts_s + problem.durations_s[settings] / 2
        window = windows.holding(fields, starts_s + 10 * TOLERANCE_S)
        order = np.lexsort((windows.end_s[window], middles_s, problem.nights(windows.start_s[window])))
        return cls(problem, fields, settings, starts_s, window, np.zeros(len(fields), bool))[order]

    @classmethod
    def of_schedule(cls, problem: Problem, schedule: Schedule) -> Self:
        """Return a schedule's visits."""
        return cls.of(problem, schedule.fields, schedule.settings, schedule.starts_s)

    @classmethod
    def of_patterns(cls, problem: Problem, patterns: TimedPatterns) -> Self:
        """Return the visits of patterns, of which each field has at most one."""
        row, settings, starts_s = patterns.visits()
        return cls.of(problem, patterns.field[row], settings, starts_s)

    def __len__(self) -> int:
        return len(self.field)

    def __getitem__(self, rows: Array) -> Self:
        return replace(self, **{name: getattr(self, name)[rows] for name in _COLUMNS})

    @cached_property
    def siblings(self) -> Array:
        """For each visit, the rows of all its field's visits, padded with -1."""
        order = np.argsort(self.field, kind="stable")
        group, step = expand(np.diff(run_starts(self.field[order]), append=len(order)))
        table = np.full((group.max(initial=-1) + 1, step.max(initial=0) + 1), -1)
        table[group, step] = order
        return table[group[np.argsort(order)]]

    @cached_property
    def turn(self) -> Array:
        """How many of its field's visits come before each."""
        return (self.siblings == np.arange(len(self))[:, None]).argmax(axis=1)

    @cached_property
    def count(self) -> Array:
        """How many visits each one's field has."""
        return (self.siblings >= 0).sum(axis=1)

    @cached_property
    def night(self) -> Array:
        """Each visit's night."""
        return self.problem.nights(self.problem.windows.start_s[self.window])

    def limits_s(self, windows: Windows) -> tuple[Array, Array, Array]:
        """Return each visit's earliest start, its latest, and the most time until its field's next visit.

        The earliest is such that the next visit can keep its target. ``windows`` are the problem's, or
        the same with their ends drawn in.
        """
        earliest_s, most_s = windows.start_s[self.window], np.full(len(self), np.inf)
        latest_s = windows.end_s[self.window] - self.problem.durations_s[self.setting]
        for rows in rows_by_field(self.field):
            first_s, last_s = rules.start_limits_s(self.problem, self.field[rows[:, 0]], self.setting[rows])
            most_s[rows[:, :-1]] = rules.max_gaps_s(self.problem, rows.shape[1])[1:]
            first_s = np.maximum(first_s, np.roll(self.target_s[rows], -1, axis=1) - most_s[rows])
            earliest_s[rows] = np.maximum(earliest_s[rows], first_s)
            latest_s[rows] = np.minimum(latest_s[rows], last_s)
        return earliest_s, latest_s, most_s

    def with_extras(self, extras: Self) -> Self:
        """Insert other fields' visits as optional ones, where their targets fall."""
        extras = replace(extras, optional=np.ones(len(extras), bool))
        joined = replace(self, **{k: np.r_[getattr(self, k), getattr(extras, k)] for k in _COLUMNS})
        place = np.searchsorted(np.maximum.accumulate(self.target_s), extras.target_s)
        return joined[np.lexsort((np.r_[np.arange(len(self)), place - 0.5], joined.night))]
