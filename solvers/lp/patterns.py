"""Every pattern of visits that a field could get, with its value.

A *stay* is one window of a field within one epoch, and a *node* is all of a field's stays in an epoch.
A pattern is one node for each visit of a sequence. Its value does not depend on the times within them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from whenwhere.core.arrays import Array, chunks, expand, run_starts
from ..problem import TOLERANCE_S, Problem

#: A node is cut down for a pattern only if the gap between visits rules out this share of it.
_WORTH_CUTTING = 0.2


class PatternTable(NamedTuple):
    """The patterns with m visits: their nodes (n, m), the sequences (q, m) and the values (n, q)."""

    field: Array
    nodes: Array
    sequences: Array
    value: Array


@dataclass(frozen=True, eq=False)
class EpochWindows:
    """When a visit can start, shape (stays, settings); each stay's night and node; each node's place."""

    earliest_s: Array
    latest_s: Array
    night: Array
    node: Array
    field: Array
    epoch: Array

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """Cut a problem's windows into stays. Where a visit is impossible, the latest start is -inf."""
        stays, epoch = problem.windows.cut(problem.epoch_edges_s)
        window = problem.windows[problem.windows.holding(stays.field, stays.start_s + TOLERANCE_S)]
        bounds_s, durations_s = np.r_[-np.inf, problem.epoch_edges_s, np.inf], problem.durations_s
        opens_s, closes_s = (
            np.ceil((bounds_s[edge, None] - TOLERANCE_S - durations_s / 2) * 1000) / 1000
            for edge in (epoch, epoch + 1)
        )
        earliest_s = np.maximum(window.start_s[:, None], opens_s)
        latest_s = np.minimum(window.end_s[:, None] - durations_s, closes_s - 1e-3)
        allowed = (problem.detectability[stays.field, epoch] >= problem.threshold) & _fits_budgets(problem)
        new = np.diff(stays.field * len(bounds_s) + epoch, prepend=-1) > 0
        latest_s = np.where(allowed, latest_s, -np.inf)
        return cls(
            earliest_s,
            latest_s,
            problem.nights(window.start_s),
            new.cumsum() - 1,
            stays.field[new],
            epoch[new],
        )

    @cached_property
    def possible(self) -> Array:
        """Whether a visit can be made in each stay with each setting."""
        return self.earliest_s <= self.latest_s + TOLERANCE_S

    @cached_property
    def first(self) -> Array:
        """Each node's first stay."""
        return run_starts(self.node)

    @cached_property
    def ranges_s(self) -> tuple[Array, Array]:
        """The earliest and the latest start at each node, with each setting."""
        return (
            np.minimum.reduceat(np.where(self.possible, self.earliest_s, np.inf), self.first),
            np.maximum.reduceat(np.where(self.possible, self.latest_s, -np.inf), self.first),
        )

    def of_nodes(self, nodes: Array) -> tuple[Array, Array]:
        """Return every stay of these nodes, and to which of them it belongs."""
        owner, step = expand(np.diff(self.first, append=len(self.node))[nodes])
        return self.first[nodes][owner] + step, owner

    def with_parts(self, nodes: Array, floors_s: Array, ceilings_s: Array) -> Self:
        """Add nodes that are the parts of these between two times."""
        stays, owner = self.of_nodes(nodes)
        return type(self)(
            np.r_[self.earliest_s, np.maximum(self.earliest_s[stays], floors_s[owner, None])],
            np.r_[self.latest_s, np.minimum(self.latest_s[stays], ceilings_s[owner, None])],
            np.r_[self.night, self.night[stays]],
            np.r_[self.node, len(self.field) + owner],
            np.r_[self.field, self.field[nodes]],
            np.r_[self.epoch, self.epoch[nodes]],
        )


@dataclass(frozen=True, eq=False)
class Patterns:
    """The patterns that are possible and worth something, in one table for each number of visits."""

    problem: Problem
    stays: EpochWindows
    tables: list[PatternTable]

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """Work out the value of every pattern."""
        stays, counts = EpochWindows.of(problem), sorted({len(sequence) for sequence in problem.sequences})
        tables = [
            _table(problem, stays, np.array([s for s in problem.sequences if len(s) == n])) for n in counts
        ]
        return cls(problem, stays, [table for table in tables if len(table.field)])

    def within(self, problem: Problem) -> Self:
        """Return the patterns of a problem that differs from this one only in having less time."""
        stays, epochs = EpochWindows.of(problem), len(problem.epoch_edges_s) + 1
        node = np.full((len(problem.probability), epochs), -1)
        node[stays.field, stays.epoch] = np.arange(len(stays.field))
        node, tables = node[self.stays.field, self.stays.epoch], []
        for table in self.tables:
            if len(rows := np.flatnonzero((node[table.nodes] >= 0).all(axis=1))):
                tables.append(
                    PatternTable(
                        table.field[rows], node[table.nodes[rows]], table.sequences, table.value[rows]
                    )
                )
        return type(self)(problem, stays, tables)

    def spaced(self) -> Self:
        """Give patterns whose nodes are close the parts of those nodes that can keep the gap.

        A pattern is priced one visit at a time, so this is all that the bound knows of the gap.
        """
        stays, tables, gap_s = self.stays, [], self.problem.gap_s
        earliest_s, latest_s = stays.ranges_s[0].min(axis=1), stays.ranges_s[1].max(axis=1)
        for table in self.tables:
            offsets_s = gap_s * np.arange(table.nodes.shape[1])
            first_s, last_s = earliest_s[table.nodes], latest_s[table.nodes]
            floors_s = np.maximum.accumulate(first_s - offsets_s, axis=1) + offsets_s
            ceilings_s = np.minimum.accumulate((last_s - offsets_s)[:, ::-1], axis=1)[:, ::-1] + offsets_s
            with np.errstate(invalid="ignore"):
                cut = ceilings_s - floors_s < (1 - _WORTH_CUTTING) * (last_s - first_s)
            nodes = table.nodes.copy()
            if cut.any():
                keys = table.nodes[cut], floors_s[cut], ceilings_s[cut]
                order = np.lexsort(keys)
                new = np.r_[True, np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)]
                nodes[cut] = len(stays.field) + (new.cumsum() - 1)[np.argsort(order)]
                stays = stays.with_parts(*(key[order[new]] for key in keys))
            tables.append(table._replace(nodes=nodes))
        return replace(self, stays=stays, tables=tables)


def _fits_budgets(problem: Problem) -> Array:
    """Return whether a visit of each setting could be paid for at all."""
    limits_s = [
        item.every_s - paid_s for item, paid_s in zip(problem.recurring, problem.payments_s, strict=False)
    ]
    limits_s.append(min(problem.night_budget_s, problem.total_budget_s) - problem.payments_s[0])
    return problem.durations_s + problem.overhead_s <= min(limits_s) + TOLERANCE_S


def _table(problem: Problem, stays: EpochWindows, sequences: Array) -> PatternTable:
    (earliest_s, latest_s), visits = stays.ranges_s, sequences.shape[1]
    allowed = np.isfinite(earliest_s[:, sequences[:, 0]]).any(axis=1)
    if problem.max_visits is not None:
        allowed &= problem.max_visits[stays.field] >= visits
    nodes, past_field = np.flatnonzero(allowed)[:, None], np.searchsorted(stays.field, stays.field, "right")
    for _ in range(visits - 1):
        row, step = expand(past_field[nodes[:, -1]] - nodes[:, -1])
        nodes = np.column_stack([nodes[row], nodes[row, -1] + step])
    value = np.zeros((len(nodes), len(sequences)), np.float32)
    for part in chunks(len(nodes), 2**17 // len(sequences)):
        ready_s, fits = np.array(-np.inf), np.array(True)
        for node, settings in zip(nodes[part].T, sequences.T, strict=True):
            start_s = np.maximum(earliest_s[node][:, settings], ready_s)
            fits = fits & (start_s <= latest_s[node][:, settings] + TOLERANCE_S)
            ready_s = start_s + np.maximum(problem.gap_s, problem.durations_s[settings] + problem.overhead_s)
        row, sequence = np.nonzero(fits)
        chosen = nodes[part][row]
        value[part][row, sequence] = problem.value(
            stays.field[chosen[:, 0]], stays.epoch[chosen], sequences[sequence]
        )
    worth = value.max(axis=1, initial=0) > 0
    nodes, value = nodes[worth], value[worth]
    return PatternTable(stays.field[nodes[:, 0]], nodes, sequences, np.where(value > 0, value, -np.inf))
