"""A draft: visits in a proposed order, each tied to one window and with a time to aim at."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from whenwhere.core.arrays import Array, expand, run_starts
from ..lp.pricing import TimedPatterns
from ..problem import TOLERANCE_S, Problem, Schedule


@dataclass(frozen=True, eq=False)
class VisitSequence:
    """One row a visit. A field's visits stand in their own order."""

    problem: Problem
    field: Array
    setting: Array
    target_s: Array
    window: Array
    optional: Array

    @classmethod
    def of(cls, problem: Problem, fields: Array, settings: Array, starts_s: Array) -> Self:
        """Order visits by their middles, and where those tie, by how soon the field sets."""
        window = problem.windows.holding(fields, starts_s + 10 * TOLERANCE_S)
        middles_s = starts_s + problem.durations_s[settings] / 2
        order = np.lexsort(
            (problem.windows.end_s[window], middles_s, problem.nights(problem.windows.start_s[window]))
        )
        return cls(problem, fields, settings, starts_s, window, np.zeros(len(fields), bool))[order]

    @classmethod
    def of_schedule(cls, problem: Problem, schedule: Schedule) -> Self:
        """Return a schedule's visits."""
        return cls.of(problem, schedule.fields, schedule.settings, schedule.starts_s)

    @classmethod
    def of_columns(cls, problem: Problem, columns: TimedPatterns) -> Self:
        """Return the visits of patterns, of which each field has at most one."""
        row, settings, starts_s = columns.visits()
        return cls.of(problem, columns.field[row], settings, starts_s)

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

    def with_extras(self, extras: "VisitSequence") -> Self:
        """Insert other fields' visits near their targets, each where it makes the shortest detour."""
        extras = replace(extras, optional=np.ones(len(extras), bool))
        if not len(self) or not len(extras):
            return self if len(self) else replace(self, **{k: getattr(extras, k) for k in _COLUMNS})
        problem = self.problem
        opens_s, closes_s = problem.windows.start_s, problem.windows.end_s
        times_s = np.maximum.accumulate(self.target_s)
        steps = np.array([0, -1, 1, -2, 2, -3, 3, -4, 4, -6, 6, -8, 8])
        place = np.clip(np.searchsorted(times_s, extras.target_s)[:, None] + steps, 0, len(self))
        before, after = np.maximum(place - 1, 0), np.minimum(place, len(self) - 1)
        own = extras.field[:, None], extras.setting[:, None]
        left, right = ((self.field[rows], self.setting[rows]) for rows in (before, after))
        detour_s = (
            problem.transition(*left, *own)
            + problem.transition(*own, *right)
            - problem.transition(*left, *right)
        )
        shift_s = np.abs(times_s[after] - extras.target_s[:, None])
        unfit = (times_s[after] < opens_s[extras.window, None]) | (
            times_s[after] > closes_s[extras.window, None]
        )
        unfit |= (self.night[after] != extras.night[:, None]) | (self.night[before] != extras.night[:, None])
        cost_s = detour_s + (steps != 0) * (0.005 * shift_s + 1e-3 + 1e9 * unfit)
        place = place[np.arange(len(extras)), cost_s.argmin(axis=1)]
        for turn in range(1, extras.siblings.shape[1]):  # keep a field's visits in their order
            rows = np.flatnonzero(extras.turn == turn)
            place[rows] = np.maximum(place[rows], place[extras.siblings[rows, turn - 1]])
        joined = replace(self, **{k: np.r_[getattr(self, k), getattr(extras, k)] for k in _COLUMNS})
        order = np.argsort(np.r_[np.arange(len(self)), place - 0.5], kind="stable")
        return joined[order[np.argsort(joined.night[order], kind="stable")]]


_COLUMNS = ("field", "setting", "target_s", "window", "optional")
