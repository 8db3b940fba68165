"""Every pattern of visits that a field could get, and the cheapest way to time each at given prices.

A *stay* is one window of a field within one epoch, and a *node* is all of a field's stays in an epoch.
A pattern is one node for each visit of a sequence. Its value is fixed, and only its price moves.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from whenwhere.core.arrays import Array, best_in_runs, chunks, expand, run_starts
from whenwhere.solvers.capacity import Prices
from whenwhere.solvers.problem import TOLERANCE_S, Problem


@dataclass(frozen=True, eq=False)
class Columns:
    """Patterns with their times. ``settings`` and ``starts_s`` have a column a visit, padded with -1 and NaN."""

    field: Array
    settings: Array
    starts_s: Array
    value: Array

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        """Return the rows of all the parts."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.field)

    def __getitem__(self, rows: Array) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def visits(self) -> tuple[Array, Array, Array]:
        """Return the row, the setting and the start of every visit."""
        made = self.settings >= 0
        return np.nonzero(made)[0], self.settings[made], self.starts_s[made]

    def profit(self, prices: Prices) -> Array:
        """Return each one's value less the price of its time."""
        row, settings, starts_s = self.visits()
        return self.value - np.bincount(row, prices.of_visits(settings, starts_s), len(self))


class Table(NamedTuple):
    """The patterns with one number of visits: their nodes (n, m), the sequences (q, m) and the values (n, q)."""

    field: Array
    nodes: Array
    sequences: Array
    value: Array


class Menu:
    """A problem's patterns. ``earliest_s`` and ``latest_s`` bound the start in each stay, for each setting.

    ``wider`` is the menu of the same problem with more time, if there is one, to take the values from.
    """

    def __init__(self, problem: Problem, edges_s: Array, wider: "Menu | None" = None) -> None:
        self.problem = problem
        stays, epoch = problem.windows.cut(problem.epoch_edges_s)
        window = problem.windows[problem.windows.holding(stays.field, stays.start_s + TOLERANCE_S)]
        bounds_s, durations_s = np.r_[-np.inf, problem.epoch_edges_s, np.inf] - TOLERANCE_S, problem.durations_s
        opens_s = np.ceil((bounds_s[epoch, None] - durations_s / 2) * 1000) / 1000
        closes_s = np.ceil((bounds_s[epoch + 1, None] - durations_s / 2) * 1000 - 1) / 1000
        self.earliest_s = np.maximum(window.start_s[:, None], opens_s)
        self.latest_s = np.minimum(window.end_s[:, None] - durations_s, closes_s)
        self.possible = self.earliest_s <= self.latest_s + TOLERANCE_S
        self.possible &= problem.detectability[stays.field, epoch] >= problem.threshold
        self.possible &= _fits_budgets(problem)
        self.latest_s = np.maximum(self.latest_s, self.earliest_s)
        self.night = problem.nights(window.start_s)
        self.first_stay = run_starts(stays.field * len(bounds_s) + epoch)
        self.stay_count = np.diff(self.first_stay, append=len(stays))
        self.field, self.epoch = stays.field[self.first_stay], epoch[self.first_stay]
        # The price of a visit is linear in its start, except where it begins or ends on a slot's edge.
        self._turns_s = np.sort([np.r_[edges_s + problem.overhead_s, edges_s - each] for each in durations_s])
        self.width = max(map(len, problem.sequences))
        self._key = self.field * len(bounds_s) + self.epoch
        tables = self._tabulate() if wider is None else self._inherit(wider)
        self.tables = [table for table in tables if len(table.field)]

    def stay_prices(self, prices: Prices) -> Array:
        """Return the lowest price of a visit in each stay, shape (stays, settings)."""
        turns, (low, high, before, after, past_first, past_last) = self._turn_prices(prices), self._lookup
        flat, cheapest = turns.ravel(), _range_minima(turns)
        slope = np.diff(flat, append=0)
        at_ends = np.minimum(flat[before] + slope[before] * past_first, flat[after] + slope[after] * past_last)
        price = np.minimum(np.minimum(cheapest[low], cheapest[high]), at_ends)
        price += prices.spent[self.night, None] * (self.problem.durations_s + self.problem.overhead_s)
        return np.where(self.possible, price, np.inf).astype(np.float32)

    def node_prices(self, stay_prices: Array) -> Array:
        """Return the lowest price of a visit at each node."""
        alone = len(self.first_stay) == len(stay_prices)
        return stay_prices if alone else np.minimum.reduceat(stay_prices, self.first_stay)

    def profits(self, table: Table, node_prices: Array, rows: Array | slice = slice(None)) -> Array:
        """Return value less price for these of a table's patterns, with the gap between visits relaxed."""
        profit = table.value[rows].copy()
        for nodes, settings in zip(table.nodes[rows].T, table.sequences.T, strict=True):
            profit -= node_prices[:, settings].take(nodes, axis=0)
        return profit

    def columns(
        self, table: Table, rows: Array, sequence: Array, prices: Prices, stay_prices: Array, rng: np.random.Generator | None
    ) -> Columns:
        """Time these patterns as cheaply as possible, or, given ``rng``, at cheap times drawn at random."""
        nodes, settings = table.nodes[rows].ravel(), table.sequences[sequence].ravel()
        visit, step = expand(self.stay_count[nodes])
        stays = self.first_stay[nodes][visit] + step
        price = stay_prices[stays, settings[visit]]
        noise = 1 if rng is None else 1 + 0.1 * rng.random(len(price))
        stay = stays[best_in_runs(-price * noise, run_starts(visit))]
        earliest_s, latest_s = self.earliest_s[stay, settings], self.latest_s[stay, settings]
        if rng is None:
            turns = self._turn_prices(prices)
            inner = _range_minima(turns, where=True)[np.stack([each[stay, settings] for each in self._lookup[:2]])]
            trials_s = np.clip([earliest_s, *self._turns_s.ravel()[inner], latest_s], earliest_s, latest_s)
        else:
            trials_s = earliest_s + (latest_s - earliest_s) * rng.random((2, len(stay)))
        starts_s = trials_s[prices.of_visits(settings, trials_s).argmin(axis=0), np.arange(len(stay))]
        shape, padding = (len(rows), table.nodes.shape[1]), ((0, 0), (0, self.width - table.nodes.shape[1]))
        return Columns(
            table.field[rows],
            np.pad(settings.reshape(shape), padding, constant_values=-1),
            np.pad(starts_s.reshape(shape), padding, constant_values=np.nan),
            table.value[rows, sequence].astype(float),
        )

    def _tabulate(self) -> list[Table]:
        sequences = self.problem.sequences
        counts = sorted({len(sequence) for sequence in sequences})
        return [self._table(np.array([each for each in sequences if len(each) == count])) for count in counts]

    def _inherit(self, wider: "Menu") -> list[Table]:
        own = np.where(np.isin(wider._key, self._key), np.searchsorted(self._key, wider._key), -1)
        kept = [(table, (own[table.nodes] >= 0).all(axis=1)) for table in wider.tables]
        return [Table(t.field[rows], own[t.nodes[rows]], t.sequences, t.value[rows]) for t, rows in kept]

    def _table(self, sequences: Array) -> Table:
        problem, visits = self.problem, sequences.shape[1]
        earliest_s = np.minimum.reduceat(np.where(self.possible, self.earliest_s, np.inf), self.first_stay)
        latest_s = np.maximum.reduceat(np.where(self.possible, self.latest_s, -np.inf), self.first_stay)
        allowed = np.isfinite(earliest_s[:, sequences[:, 0]]).any(axis=1)
        if problem.max_visits is not None:
            allowed &= problem.max_visits[self.field] >= visits
        nodes, past_field = np.flatnonzero(allowed)[:, None], np.searchsorted(self.field, self.field, "right")
        for _ in range(visits - 1):
            row, step = expand(past_field[nodes[:, -1]] - nodes[:, -1])
            nodes = np.column_stack([nodes[row], nodes[row, -1] + step])
        value = np.zeros((len(nodes), len(sequences)), np.float32)
        for part in chunks(len(nodes), 2**17 // len(sequences)):
            ready_s, fits = -np.inf, True
            for node, settings in zip(nodes[part].T, sequences.T, strict=True):
                start_s = np.maximum(earliest_s[node][:, settings], ready_s)
                fits = fits & (start_s <= latest_s[node][:, settings] + TOLERANCE_S)
                ready_s = start_s + np.maximum(problem.gap_s, problem.durations_s[settings] + problem.overhead_s)
            row, sequence = np.nonzero(fits)
            chosen = nodes[part][row]
            value[part][row, sequence] = problem.value(self.field[chosen[:, 0]], self.epoch[chosen], sequences[sequence])
        worth = value.max(axis=1, initial=0) > 0
        nodes, value = nodes[worth], value[worth]
        return Table(self.field[nodes[:, 0]], nodes, sequences, np.where(value > 0, value, -np.inf))

    def _turn_prices(self, prices: Prices) -> Array:
        ends_s = self._turns_s + self.problem.durations_s[:, None]
        return prices.until(ends_s) - prices.until(self._turns_s - self.problem.overhead_s)

    @cached_property
    def _lookup(self) -> tuple[Array, ...]:
        """Where each stay's cheapest turn is in `_range_minima`, and where its two ends lie between turns."""
        (settings, turns), found = self._turns_s.shape, []
        for setting, turns_s in enumerate(self._turns_s):
            ends_s = self.earliest_s[:, setting], self.latest_s[:, setting]
            before, after = (np.clip(np.searchsorted(turns_s, end_s, "right") - 1, 0, turns - 2) for end_s in ends_s)
            level = np.log2(np.maximum(after - before, 1)).astype(int)
            offset = (level * settings + setting) * turns
            low, high = (np.where(after > before, offset + i, -1) for i in (before + 1, after + 1 - 2**level))
            past = (
                np.clip((end_s - turns_s[i]) / np.maximum(turns_s[i + 1] - turns_s[i], 1e-9), 0, 1)
                for end_s, i in zip(ends_s, (before, after), strict=True)
            )
            found.append((low, high, setting * turns + before, setting * turns + after, *past))
        return tuple(np.stack(each, axis=1) for each in zip(*found, strict=True))


def _fits_budgets(problem: Problem) -> Array:
    """Return whether a visit of each setting could be paid for at all."""
    needed_s = problem.durations_s + problem.overhead_s - TOLERANCE_S
    limits_s = [item.every_s - paid_s for item, paid_s in zip(problem.recurring, problem.payments_s, strict=False)]
    return needed_s <= min([min(problem.night_budget_s, problem.total_budget_s) - problem.payments_s[0], *limits_s])


def _range_minima(values: Array, where: bool = False) -> Array:
    """Return, flat, the least of every 2^k values in a row, or its place; and last a value for no range at all."""
    levels, places = [values], [np.arange(values.size).reshape(values.shape)]
    for level in range(int(np.log2(values.shape[1]))):
        later, its_place = (np.roll(each[-1], -(2**level), axis=1) for each in (levels, places))
        places.append(np.where(later < levels[-1], its_place, places[-1]))
        levels.append(np.minimum(later, levels[-1]))
    return np.append(places, 0) if where else np.append(levels, np.inf)
