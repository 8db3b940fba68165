"""Pricing: what each pattern gains over the price of its time, and when it is cheapest to make."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from whenwhere.core.arrays import Array, best_in_runs, run_starts
from .capacity import Duals
from .columns import TimedPatterns
from .patterns import Patterns, PatternTable

#: So many starts, evenly spaced through an epoch window, are tried for a visit.
_TRIALS = 12


class Pricer:
    """Finds the least price of a visit in each epoch window, exactly, for any prices on these slots."""

    def __init__(self, patterns: Patterns, edges_s: Array) -> None:
        self.problem, self.tables = patterns.problem, patterns.tables
        self.windows, self.risk = patterns.windows.by_risk(self.problem)
        #: The most that a pattern is worth which has each setting at each node.
        self.stakes = np.zeros((len(self.windows.field), len(self.problem.settings)), np.float32)
        for _, nodes, sequences, value in self.tables if self.problem.delay_s else ():
            for (sequence, turn), setting in np.ndenumerate(sequences):
                np.maximum.at(self.stakes[:, setting], nodes[:, turn], value[:, sequence])
        # The price of a visit is linear in its start, except where it begins or ends on a slot's edge.
        # So its least in a window is at one of those corners, or at an end of the window.
        starts_s = edges_s + self.problem.overhead_s
        self.corners_s = np.sort([np.r_[starts_s, edges_s - each] for each in self.problem.durations_s])
        # Most fields are in view throughout an epoch, and their windows need pricing only once.
        self._distinct = []
        ranges_s = np.where(self.windows.possible, [self.windows.earliest_s, self.windows.latest_s], 0)
        for earliest_s, latest_s in ranges_s.transpose(2, 0, 1):
            keys, which = np.unique(earliest_s + 1j * latest_s, return_inverse=True)
            self._distinct.append((np.column_stack([keys.real, keys.imag]), which))

    def price(self, duals: Duals) -> "ReducedCosts":
        """Price every pattern."""
        prices = duals.spent[self.windows.night, None] * self.problem.work_s
        for setting, (ends_s, which) in enumerate(self._distinct):
            corners = np.searchsorted(self.corners_s[setting], ends_s)
            at_corners = np.r_[duals.of_slots(setting, self.corners_s[setting]), np.inf]
            inside = np.minimum.reduceat(at_corners, corners.ravel())[::2]
            inside[corners[:, 0] == corners[:, 1]] = np.inf
            prices[:, setting] += np.minimum(inside, np.minimum(*duals.of_slots(setting, ends_s.T)))[which]
        return ReducedCosts(self, duals, np.where(self.windows.possible, prices, np.inf).astype(np.float32))


@dataclass(frozen=True, eq=False)
class ReducedCosts:
    """Every pattern's *profit*, its value less the least price of its visits, at some prices.

    ``window_prices`` is the least price of a visit in each epoch window, with each setting.
    """

    pricer: Pricer
    duals: Duals
    window_prices: Array

    @property
    def bound(self) -> float:
        """The price of all the time, plus what each field gains on top. No schedule is worth more."""
        return self.duals.total + float(self.by_field.sum())

    @cached_property
    def by_field(self) -> Array:
        """Each field's greatest profit. It is 0 for a field that is better left out."""
        best = np.zeros(len(self.pricer.problem.probability))
        for table, (_, profit) in zip(self.pricer.tables, self._by_row, strict=True):
            np.maximum.at(best, table.field, profit.astype(float))
        return best

    def profits(self, table: PatternTable) -> Array:
        """Return the profits of a table's patterns. Each visit is priced alone, without regard to gaps."""
        profit, visits = table.value.copy(), list(zip(table.nodes.T, table.sequences.T, strict=True))
        if self.pricer.problem.delay_s:
            # The tightest visit's risk is no less than any one visit's, and no less than their mean.
            whole, part = self._node_risks(1), self._node_risks(1 / len(visits))
            of_one = reduce(np.maximum, (whole[:, s].take(n, axis=0) for n, s in visits))
            of_all = sum(part[:, s].take(n, axis=0) for n, s in visits)
            profit *= 1 - np.maximum(of_one, of_all).clip(max=0.999)
        for nodes, settings in visits:
            profit -= self._node_prices[:, settings].take(nodes, axis=0)
        return profit

    def offers(self, to_beat: Array, others: int, margin: float, rng: np.random.Generator) -> TimedPatterns:
        """Return each field's best pattern and a few others at random, among those that beat a profit.

        A pattern may fall short of it by ``margin``, as a share of its value.
        """
        found = [TimedPatterns.none(self.pricer.problem)]
        for table, (sequence, profit) in zip(self.pricer.tables, self._by_row, strict=True):
            slack = margin * table.value[np.arange(len(profit)), sequence].clip(min=0) if margin else 0
            if len(rows := np.flatnonzero(profit + slack > to_beat[table.field] * (1 + 1e-6))):
                first = run_starts(table.field[rows])
                best = rows[best_in_runs(profit[rows], first)]
                drawn = rng.integers(first, np.r_[first[1:], len(rows)], (others, len(first)))
                drawn = rows[np.unique(drawn)]
                found.append(self.timed(table, best, sequence[best]))
                found.append(self.timed(table, drawn, sequence[drawn], rng))
        return TimedPatterns.join(found)

    def timed(self, table: PatternTable, rows: Array, sequence: Array, rng: Any = None) -> TimedPatterns:
        """Give these patterns cheap starts: the best of several or, with ``rng``, of two drawn at random."""
        problem, windows, nodes = self.pricer.problem, self.pricer.windows, table.nodes[rows]
        settings = table.sequences[sequence].ravel()
        value = table.value[rows, sequence].repeat(nodes.shape[1])
        window, visit = windows.of_nodes(nodes.ravel())
        risk = np.broadcast_to(self.pricer.risk, self.window_prices.shape)[window, settings[visit]]
        cost = self.window_prices[window, settings[visit]] + value[visit] * risk
        noise = 1 if rng is None else 1 + 0.1 * rng.random(len(visit))
        window = window[best_in_runs(-cost * noise, run_starts(visit))]
        earliest_s, latest_s = windows.earliest_s[window, settings], windows.latest_s[window, settings]
        part = np.linspace(0, 1, _TRIALS)[:, None] if rng is None else rng.random((2, len(window)))
        trials_s = earliest_s + (latest_s - earliest_s) * part
        risk = problem.risk(problem.slack_s(windows.field[nodes.ravel()], settings, trials_s))
        best = (self.duals.of_visits(settings, trials_s) + value * risk).argmin(axis=0)
        starts_s = trials_s[best, np.arange(len(window))].reshape(nodes.shape)
        return TimedPatterns.of(problem, table.field[rows], settings.reshape(nodes.shape), starts_s)

    @cached_property
    def _node_prices(self) -> Array:
        return np.minimum.reduceat(self.window_prices, self.pricer.windows.first)

    def _node_risks(self, weight: float) -> Array:
        """Return the least share of its value that a pattern loses at each node, to a delay or to avoid it.

        The least of price + weight * value * risk is concave in the value, so its chord is never above it.
        """
        windows, stakes = self.pricer.windows, self.pricer.stakes
        costs = self.window_prices + weight * stakes[windows.node] * self.pricer.risk
        with np.errstate(invalid="ignore"):
            return np.fmin((np.minimum.reduceat(costs, windows.first) - self._node_prices) / stakes, 1)

    @cached_property
    def _by_row(self) -> list[tuple[Array, Array]]:
        """The best sequence in each row of each table, and its profit."""
        found = [(profit, profit.argmax(axis=1)) for profit in map(self.profits, self.pricer.tables)]
        return [(sequence, profit[np.arange(len(profit)), sequence]) for profit, sequence in found]
