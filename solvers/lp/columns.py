"""The columns of the linear programme: patterns with a start for each visit."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from whenwhere.core.arrays import Array
from .. import rules
from ..problem import TOLERANCE_S, Problem
from .capacity import Duals


@dataclass(frozen=True, eq=False)
class TimedPatterns:
    """One row a pattern. Settings and starts have a column for each visit, padded with -1 and NaN."""

    field: Array
    settings: Array
    starts_s: Array
    value: Array

    @classmethod
    def of(cls, problem: Problem, fields: Array, settings: Array, starts_s: Array) -> Self:
        """Value patterns that all have the same number of visits."""
        padding = (0, 0), (0, max(map(len, problem.sequences)) - settings.shape[1])
        value = problem.worth(fields, settings, starts_s).astype(float) if len(fields) else np.zeros(0)
        settings = np.pad(settings, padding, constant_values=-1)
        return cls(fields, settings, np.pad(starts_s, padding, constant_values=np.nan), value)

    @classmethod
    def none(cls, problem: Problem) -> Self:
        """Return no patterns."""
        return cls.of(problem, np.zeros(0, int), np.zeros((0, 1), int), np.zeros((0, 1)))

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        """Return the rows of all the parts."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.field)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def visits(self) -> tuple[Array, Array, Array]:
        """Return the row, the setting and the start of every visit."""
        made = self.settings >= 0
        return np.nonzero(made)[0], self.settings[made], self.starts_s[made]

    def profit(self, duals: Duals) -> Array:
        """Return each one's value less the price of its time."""
        row, settings, starts_s = self.visits()
        return self.value - np.bincount(row, duals.of_visits(settings, starts_s), len(self))

    def legal(self, problem: Problem) -> Self:
        """Move visits that break a gap, once forwards and once back, and keep the legal patterns."""
        counts, found = (self.settings >= 0).sum(axis=1), [self.none(problem)]
        for count in np.unique(counts):
            own = self[counts == count]
            fields, settings, starts_s = own.field, own.settings[:, :count], own.starts_s[:, :count]
            forwards_s, backwards_s = rules.with_gaps_kept(problem, fields, settings, starts_s)
            moved = (np.abs(forwards_s - starts_s) > TOLERANCE_S).any(axis=1)
            rows, starts_s = np.r_[: len(own), np.flatnonzero(moved)], np.r_[forwards_s, backwards_s[moved]]
            kept = rules.are_legal(problem, fields[rows], settings[rows], starts_s)
            found.append(self.of(problem, fields[rows[kept]], settings[rows[kept]], starts_s[kept]))
        joined = self.join(found)
        return joined[joined.value > 0]
