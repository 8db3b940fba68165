"""What a campaign could observe: the fields worth considering, their values, and what a run holds."""

from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Self

import numpy as np

from whenwhere.core.arrays import Array
from ..lp.master import MasterLP
from ..lp.patterns import Patterns, PatternTable
from ..problem import Problem

#: With fewer visits, the general search can look at every part of a schedule.
_FEWEST_VISITS = 40
#: Limits of size: the runs, the fields in all bands, and the ways of giving all fields their runs.
_MOST_RUNS, _MOST_STOPS, _MOST_CHOICES = 40, 3000, 1e6


@dataclass(frozen=True, eq=False)
class Worth:
    """The values of patterns with m visits, shape (fields, keys, sequences), or -inf if impossible.

    ``fields`` are places in the outlook's list. A key stands for m epochs, and the last for any others.
    """

    sequences: Array
    fields: Array
    keys: Array
    value: Array
    epochs: int

    @classmethod
    def of(cls, patterns: Patterns, table: PatternTable, fields: Array) -> Self:
        """Arrange the rows of a table that belong to these fields."""
        rows, epochs = np.isin(table.field, fields), len(patterns.problem.epoch_edges_s) + 1
        own, field = np.unique(table.field[rows], return_inverse=True)
        keys, key = np.unique(_keys(patterns.stays.epoch[table.nodes[rows]], epochs), return_inverse=True)
        value = np.full((len(own), len(keys) + 1, len(table.sequences)), -np.inf, np.float32)
        value[field, key] = table.value[rows]
        return cls(table.sequences, np.searchsorted(fields, own), np.r_[keys, -1], value, epochs)

    @property
    def visits(self) -> int:
        """How many visits a pattern has."""
        return self.sequences.shape[1]

    def places(self, epochs: Array) -> Array:
        """Return where each row of epochs is among the keys."""
        keys = _keys(np.sort(epochs, axis=-1), self.epochs)
        found = np.searchsorted(self.keys[:-1], keys)
        return np.where(self.keys[found] == keys, found, -1)


def _keys(epochs: Array, count: int) -> Array:
    return epochs @ count ** np.arange(epochs.shape[-1])


@dataclass(frozen=True, eq=False)
class Outlook:
    """A problem's likelier fields, and what the relaxation says of its time.

    ``tables`` begins with the patterns of as many visits as most fields get. ``rate`` is the mean price
    of a second, and ``pitch_s`` the mean time of a visit with its move.
    """

    problem: Problem
    fields: Array
    tables: list[Worth]
    rate: float
    pitch_s: float
    most_runs: int

    @classmethod
    def of(cls, master: MasterLP) -> Self | None:
        """Return None unless the budgets go on many visits, in few enough runs to search."""
        problem, profit, usable_s = master.problem, master.best.profit, master.capacity.usable_s
        if master.visits < _FEWEST_VISITS or master.work_s < 0.7 * usable_s:
            return None
        count = min(int(1.6 * master.share.sum()) + 50, np.isfinite(profit).sum())
        fields = np.sort(np.argsort(-profit, kind="stable")[:count])
        longest_s = problem.windows.merged().length_s.max()
        runs = int(1.4 * usable_s / min(problem.recurring[0].every_s, problem.night_budget_s, longest_s)) + 2
        if runs > _MOST_RUNS or count * len({setting.band for setting in problem.settings}) > _MOST_STOPS:
            return None
        usual = np.bincount((master.pool.settings >= 0).sum(axis=1), master.share).argmax()
        tables = [
            Worth.of(master.patterns, table, fields)
            for table in sorted(master.patterns.tables, key=lambda table: table.nodes.shape[1] != usual)
            if 0 < comb(runs, table.nodes.shape[1]) * np.isin(fields, table.field).sum() <= _MOST_CHOICES
        ]
        if not tables or tables[0].visits != usual:
            return None
        return cls(problem, fields, tables, master.best.duals.total / usable_s, master.pitch_s, runs)

    @cached_property
    def band(self) -> Array:
        """Each setting's band, numbered from 0."""
        return np.unique([setting.band for setting in self.problem.settings], return_inverse=True)[1]

    @cached_property
    def moves_s(self) -> Array:
        """The transitions between *stops*, which are fields in a band, numbered band * fields + field."""
        settings = np.unique(self.band, return_index=True)[1]
        fields, settings = np.tile(self.fields, len(settings)), np.repeat(settings, len(self.fields))
        stops = zip(fields[:, None], settings[:, None], strict=True)
        return np.array(
            [self.problem.transition(field, setting, fields, settings) for field, setting in stops]
        )

    @cached_property
    def lengths_s(self) -> Array:
        """The lengths worth giving a run: those that end as an overhead falls due, and the longest."""
        problem, outer = self.problem, self.problem.recurring[0]
        longest_s = min(outer.every_s, problem.night_budget_s, problem.total_budget_s)
        step_s = self._periods_s[0] if len(self._periods_s) else longest_s / 4
        shorter_s = np.arange(outer.duration_s + self._spare_s, longest_s - self.pitch_s, step_s)[1:]
        return np.r_[shorter_s, longest_s]

    def paid_s(self, lengths_s: Array) -> Array:
        """Return about what runs of these lengths pay in recurring overheads."""
        outer, *inner = self.problem.recurring
        return outer.duration_s + self._payments(lengths_s) @ [item.duration_s for item in inner]

    def room_s(self, lengths_s: Array) -> Array:
        """Return about how many seconds of visits and moves they hold. Uneven moves cost them a visit."""
        problem = self.problem
        paid_for_s = (self._payments(lengths_s) * self._periods_s).min(axis=1, initial=np.inf)
        lost_s = self.paid_s(lengths_s) + problem.durations_s.min() + problem.overhead_s
        return np.minimum(lengths_s, problem.recurring[0].duration_s + paid_for_s) - lost_s

    def _payments(self, lengths_s: Array) -> Array:
        inside_s = lengths_s[:, None] - self.problem.recurring[0].duration_s - self._spare_s - 1
        return np.ceil(inside_s / self._periods_s).clip(min=1)

    @property
    def _spare_s(self) -> float:
        """A time too short for another payment and a visit."""
        return self.problem.payments_s[1] + self.pitch_s / 2

    @cached_property
    def _periods_s(self) -> Array:
        return np.array([item.period_s(self.pitch_s) for item in self.problem.recurring[1:]])
