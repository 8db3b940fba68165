"""Every pattern of visits that a field could get, with its value if the night runs on time.

An *epoch window* is a part of a field's window that lies within one epoch, and a *node* is all of a
field's epoch windows in one epoch. A pattern is one node for each visit of a sequence. Its value does
not depend on the times within them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from whenwhere.core.arrays import Array, chunks, expand, run_starts
from .. import rules
from ..problem import TOLERANCE_S, Problem

#: A window's end is cut into steps of growing risk: so many at most, and so many for all windows together.
_RISK_STEPS, _RISK_STEPS_IN_ALL = 32, 100_000


class PatternTable(NamedTuple):
    """The patterns with m visits: their nodes (n, m), the sequences (q, m) and the values (n, q)."""

    field: Array
    nodes: Array
    sequences: Array
    value: Array


@dataclass(frozen=True, eq=False)
class EpochWindows:
    """The earliest and the latest start in each epoch window, shape (epoch windows, settings).

    ``night`` and ``node`` are each epoch window's, and ``field`` and ``epoch`` each node's.
    """

    earliest_s: Array
    latest_s: Array
    night: Array
    node: Array
    field: Array
    epoch: Array

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """Cut a problem's windows at the edges of its epochs."""
        pieces, epoch = problem.windows.cut(problem.epoch_edges_s)
        window = problem.windows[problem.windows.holding(pieces.field, pieces.start_s + TOLERANCE_S)]
        opens_s, closes_s = problem.epoch_limits_s(epoch[:, None], np.arange(len(problem.settings)))
        night = problem.nights(window.start_s)
        earliest_s = np.maximum(window.start_s[:, None], opens_s)
        latest_s = np.minimum(window.end_s[:, None] - problem.durations_s, closes_s)
        too_shallow = problem.detectability[pieces.field, epoch] < problem.threshold
        latest_s[too_shallow | ~_affordable(problem)[night]] = -np.inf
        new = np.diff(pieces.field * (len(problem.epoch_edges_s) + 1) + epoch, prepend=-1) > 0
        return cls(earliest_s, latest_s, night, new.cumsum() - 1, pieces.field[new], epoch[new])

    @cached_property
    def possible(self) -> Array:
        """Whether a visit can be made in each epoch window with each setting."""
        return self.earliest_s <= self.latest_s + TOLERANCE_S

    @cached_property
    def first(self) -> Array:
        """Each node's first epoch window."""
        return run_starts(self.node)

    @cached_property
    def ranges_s(self) -> tuple[Array, Array]:
        """The earliest and the latest start at each node, with each setting."""
        earliest_s = np.minimum.reduceat(np.where(self.possible, self.earliest_s, np.inf), self.first)
        return earliest_s, np.maximum.reduceat(np.where(self.possible, self.latest_s, -np.inf), self.first)

    def of_nodes(self, nodes: Array) -> tuple[Array, Array]:
        """Return every epoch window of these nodes, and to which of them it belongs."""
        owner, step = expand(np.diff(self.first, append=len(self.node))[nodes])
        return self.first[nodes][owner] + step, owner

    def by_risk(self, problem: Problem) -> tuple[Self, Array]:
        """Cut the epoch windows into pieces of nearly constant risk. Also return the least risk in each."""
        steps = min(_RISK_STEPS, _RISK_STEPS_IN_ALL // len(problem.windows)) + 1
        if not problem.delay_s or steps == 1:
            return self, np.zeros((len(self.node), 1), np.float32)
        # Slacks from infinity to 0, at which the risk is the square of an even step: finest where it is low.
        slacks_s = np.r_[np.inf, -2 * problem.delay_s * np.log(np.arange(1, steps) / steps), -np.inf]
        settings = np.arange(len(problem.settings))
        earliest_s = np.where(self.possible, self.earliest_s, 0)
        last_s = earliest_s + problem.slack_s(self.field[self.node, None], settings, earliest_s)
        most_s = np.where(self.possible, last_s - self.earliest_s, -np.inf).max(axis=1)
        least_s = np.where(self.possible, last_s - self.latest_s, np.inf).min(axis=1)
        first, last = (np.searchsorted(-slacks_s[1:-1], -each) for each in (most_s, least_s))
        row, step = expand(np.maximum(last - first, 0) + 1)
        step = (first[row] + step)[:, None]
        earliest_s = np.maximum(self.earliest_s[row], (last_s[row] - slacks_s[step]).round(3))
        latest_s = np.minimum(self.latest_s[row], (last_s[row] - slacks_s[step + 1]).round(3))
        pieces = type(self)(earliest_s, latest_s, self.night[row], self.node[row], self.field, self.epoch)
        return pieces, problem.risk(last_s[row] - pieces.earliest_s).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Patterns:
    """The patterns that are possible and worth something, in one table for each number of visits."""

    problem: Problem
    windows: EpochWindows
    tables: list[PatternTable]

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """Work out the value of every pattern."""
        windows, counts = EpochWindows.of(problem), sorted(set(map(len, problem.sequences)))
        tables = [_table(problem, windows, count) for count in counts]
        return cls(problem, windows, [table for table in tables if len(table.field)])

    def within(self, problem: Problem, fields: Array) -> Self:
        """Return these fields' patterns in a problem that differs from this one in having less time."""
        windows, tables = EpochWindows.of(problem), []
        node = np.full(problem.detectability.shape[:2], -1)
        node[windows.field, windows.epoch] = np.arange(len(windows.field))
        node = np.where(np.isin(self.windows.field, fields), node[self.windows.field, self.windows.epoch], -1)
        for field, nodes, sequences, value in self.tables:
            if len(rows := np.flatnonzero((node[nodes] >= 0).all(axis=1))):
                tables.append(PatternTable(field[rows], node[nodes[rows]], sequences, value[rows]))
        return type(self)(problem, windows, tables)


def _affordable(problem: Problem) -> Array:
    """Return whether one visit of each setting could be paid for in each night."""
    needed_s = problem.payments_s[:-1] + problem.overhead_s + problem.unpaid_s
    in_period = needed_s <= problem.periods_s + TOLERANCE_S
    budgets_s = np.minimum(problem.night_budgets_s, problem.total_budget_s)[:, None]
    return in_period.all(axis=1) & (problem.payments_s[0] + problem.pitches_s <= budgets_s + TOLERANCE_S)


def _table(problem: Problem, windows: EpochWindows, count: int) -> PatternTable:
    """Value the patterns with so many visits. One that is impossible or worthless has -inf."""
    sequences, nodes = problem.sequences_of(count), _node_tuples(problem, windows, count)
    value = np.zeros((len(nodes), len(sequences)), np.float32)
    for part in chunks(len(nodes), 2**17 // len(sequences)):
        fields = windows.field[nodes[part, 0]]
        row, sequence = np.nonzero(problem.offered(count)[fields] & _gaps_fit(problem, windows, nodes[part]))
        epochs = windows.epoch[nodes[part][row]]
        value[part][row, sequence] = problem.value(fields[row], epochs, sequences[sequence])
    worth = value.max(axis=1, initial=0) > 0
    nodes, value = nodes[worth], value[worth]
    return PatternTable(windows.field[nodes[:, 0]], nodes, sequences, np.where(value > 0, value, -np.inf))


def _node_tuples(problem: Problem, windows: EpochWindows, count: int) -> Array:
    """Return each field's nodes, so many at a time in time order, that the passes and the max gap allow."""
    first_s, last_s = windows.ranges_s[0].min(axis=1), windows.ranges_s[1].max(axis=1)
    shortest = np.full((len(windows.field), count), problem.durations_s.argmin())
    earliest_s, latest_s = rules.start_limits_s(problem, windows.field, shortest)
    usable = np.maximum(first_s[:, None], earliest_s) <= np.minimum(last_s[:, None], latest_s) + TOLERANCE_S
    usable &= (problem.offered(count)[windows.field].any(axis=1) & np.isfinite(first_s))[:, None]
    nodes = np.flatnonzero(usable[:, 0])[:, None]
    past_field = np.searchsorted(windows.field, windows.field, "right")
    for turn, most_s in enumerate(rules.max_gaps_s(problem, count)[1:], 1):
        row, step = expand(past_field[nodes[:, -1]] - nodes[:, -1])
        before, following = nodes[row, -1], nodes[row, -1] + step
        kept = usable[following, turn] & (first_s[following] <= last_s[before] + most_s + TOLERANCE_S)
        nodes = np.column_stack([nodes[row[kept]], following[kept]])
    return nodes


def _gaps_fit(problem: Problem, windows: EpochWindows, nodes: Array) -> Array:
    """Return whether the visits of each sequence can keep the least gap within these nodes."""
    (earliest_s, latest_s), ready_s, fits = windows.ranges_s, np.array(-np.inf), np.array(True)
    for node, settings in zip(nodes.T, problem.sequences_of(nodes.shape[1]).T, strict=True):
        start_s = np.maximum(earliest_s[node][:, settings], ready_s)
        fits = fits & (start_s <= latest_s[node][:, settings] + TOLERANCE_S)
        ready_s = start_s + rules.min_gaps_s(problem, settings)
    return fits
