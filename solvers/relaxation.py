"""The linear relaxation, by column generation. It gives the bound, the price of time, and a first draft."""

import time
from dataclasses import dataclass, replace

import numpy as np
from ortools.linear_solver.python import model_builder_helper as linear
from scipy import sparse

from whenwhere.core.arrays import Array, best_in_runs, run_starts
from whenwhere.solvers.capacity import Capacity, Prices
from whenwhere.solvers.interior import solve_relaxed
from whenwhere.solvers.menu import Columns, Menu
from whenwhere.solvers.problem import TOLERANCE_S, Problem, Search

_MOST_ROUNDS, _POOL = 40, 2500


@dataclass(frozen=True, eq=False)
class Quote:
    """All patterns at some prices: for each table, each row's best sequence and its profit; and each field's."""

    prices: Prices
    stay_prices: Array
    rows: list[tuple[Array, Array]]
    profit: Array

    @property
    def bound(self) -> float:
        """What the time costs and what the fields would gain on top: no schedule is worth more."""
        return self.prices.total + float(np.maximum(self.profit, 0).sum())


class Relaxation:
    """Fractions of patterns that keep to the capacities, improved until they nearly reach the bound.

    ``wider`` is the relaxation of the same problem with more time, if there is one, to start from.
    """

    def __init__(
        self, problem: Problem, search: Search, rng: np.random.Generator, wider: "Relaxation | None" = None
    ) -> None:
        self.problem, self.rng, self.capacity = problem, rng, Capacity(problem)
        self.menu = Menu(problem, self.capacity.edges_s, wider and wider.menu)
        price, self.bound = self._flat_price()
        # A small price on every second, so that time is not spent for next to nothing.
        self.floor = 0.1 * search.gap * self.bound / max(self.capacity.usable_s, 1)
        self.tolerance = max(0.15 * search.gap, 1e-6)
        self.best = self.quote(self.capacity.prices(np.zeros(len(self.capacity.limits_s)), max(price, self.floor)))
        self.bound = min(self.bound, self.best.bound)
        self.pool: Columns = self.near_best(self.best, 4, 0.3)
        if wider is not None:
            self.pool = Columns.join([self.pool, _inside_windows(problem, wider.pool)])
        self.share = np.zeros(len(self.pool))

    def improve(self, deadline: float, tolerance: float | None = None) -> None:
        """Add the patterns that the prices favour, and price again, until the bound is reached."""
        shortfall, tolerance = 0.1, tolerance or self.tolerance
        for _ in range(_MOST_ROUNDS if len(self.pool) else 0):
            self.share, quote, reached = self._price_pool(max(shortfall / 10, tolerance / 3))
            self.best = min(self.best, quote, key=lambda each: each.bound)
            self.bound = min(self.bound, quote.bound)
            shortfall = 1 - reached / self.best.bound
            print(len(self.pool), round(reached, 5), round(quote.bound, 5), round(time.process_time(), 2)) if DEBUG > 1 else 0
            if shortfall <= tolerance or time.monotonic() > deadline:
                break
            profit = self.pool.profit(quote.prices)
            held = np.zeros(len(quote.profit))
            np.maximum.at(held, self.pool.field, profit)
            shortfalls = (held[self.pool.field] - profit) / self.pool.value * (self.share < 0.005)
            kept = np.sort(np.argsort(shortfalls, kind="stable")[: _POOL + 3 * np.count_nonzero(self.share > 0.005)])
            fresh = self._offers(quote, held, 2)
            if not len(fresh):
                break
            self.pool, self.share = Columns.join([self.pool[kept], fresh]), np.r_[self.share[kept], np.zeros(len(fresh))]

    def quote(self, prices: Prices) -> Quote:
        """Price every pattern."""
        stay_prices = self.menu.stay_prices(prices)
        node_prices, rows = self.menu.node_prices(stay_prices), []
        by_field = np.full(len(self.problem.probability), -np.inf)
        for table in self.menu.tables:
            profit = self.menu.profits(table, node_prices)
            sequence = profit.argmax(axis=1)
            rows.append((sequence, profit[np.arange(len(profit)), sequence]))
            first = run_starts(table.field)
            fields = table.field[first]
            by_field[fields] = np.maximum(by_field[fields], np.maximum.reduceat(rows[-1][1], first))
        return Quote(prices, stay_prices, rows, by_field)

    def near_best(self, quote: Quote, each: int, margin: float) -> Columns:
        """Return a few patterns for each field that fall short of its best by at most a share of their value."""
        return self._offers(quote, np.maximum(quote.profit, 0), each, margin)

    def vertex(self) -> tuple[Columns, Array]:
        """Return legal patterns and their shares at a corner of the relaxation, where few are fractions."""
        likely = self.pool[self.rng.random(len(self.pool)) < 20 * self.share]
        columns = legalised(self.problem, likely)
        if not len(columns):
            return columns, np.zeros(0)
        row, _, starts_s = columns.visits()
        lateness = (starts_s - self.capacity.edges_s[0]) / np.ptp(self.capacity.edges_s)
        # Of equal plans, the one that observes the best fields first.
        gain = self._net_value(columns) * (1 - self.tolerance * np.bincount(row, lateness) / self.menu.width)
        fields, group = np.unique(columns.field, return_inverse=True)
        once = sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group)))
        matrix = sparse.csr_matrix(sparse.hstack([self._usage(columns), once]).T)
        limits = np.r_[self.capacity.limits_s, np.ones(len(fields))]
        model, solver = linear.ModelBuilderHelper(), linear.ModelSolverHelper("glop")
        zeros = np.zeros(len(columns))
        model.fill_model_from_sparse_data(zeros, zeros + 1, -gain / gain.max(), limits - np.inf, limits, matrix)
        solver.set_solver_specific_parameters("use_dual_simplex: true")
        solver.solve(model)
        share = solver.variable_values() if solver.has_solution() else zeros + 1
        return columns[share > 1e-6], share[share > 1e-6]

    def _flat_price(self) -> tuple[float, float]:
        """Return the one price a second at which demand meets supply, and the fields' summed best values."""
        fields, busy_s = len(self.problem.probability), self.problem.durations_s + self.problem.overhead_s
        values, seconds = [np.zeros((fields, 1))], [np.zeros(1)]
        for table in self.menu.tables:
            first = run_starts(table.field)
            values.append(np.zeros((fields, len(table.sequences))))
            values[-1][table.field[first]] = np.maximum.reduceat(table.value, first)
            seconds.append(busy_s[table.sequences].sum(axis=1))
        value, cost_s = np.concatenate(values, axis=1), np.concatenate(seconds)
        price = value.max() / busy_s.min()
        for _ in range(60):
            if cost_s[(value - price * cost_s).argmax(axis=1)].sum() >= self.capacity.usable_s:
                break
            price *= 0.8
        return price, float(value.max(axis=1).sum())

    def _usage(self, columns: Columns) -> sparse.csr_array:
        return self.capacity.usage(*columns.visits(), len(columns))

    def _net_value(self, columns: Columns) -> Array:
        row, settings, _ = columns.visits()
        return columns.value - self.floor * np.bincount(row, self.problem.durations_s[settings] + self.problem.overhead_s)

    def _price_pool(self, tolerance: float) -> tuple[Array, Quote, float]:
        """Return the pool's shares, all patterns at its prices, and the bound if there were only the pool."""
        gain, usage = self._net_value(self.pool), self._usage(self.pool)
        share, by_row = solve_relaxed(gain, self.pool.field, usage, self.capacity.limits_s, tolerance)
        quote = self.quote(self.capacity.prices(by_row, self.floor))
        return share, quote, float(gain @ share) + self.floor * self.capacity.usable_s

    def _offers(self, quote: Quote, to_beat: Array, each: int, margin: float = 0.0) -> Columns:
        """Return each field's best pattern, and a few others at random, among those that beat a profit."""
        offers = [Columns(np.zeros(0, int), *(np.zeros((0, self.menu.width), kind) for kind in (int, float)), np.zeros(0))]
        for table, (sequence, profit) in zip(self.menu.tables, quote.rows, strict=True):
            slack = margin * table.value[np.arange(len(profit)), sequence].clip(min=0) if margin else 0
            rows = np.flatnonzero(profit + slack > to_beat[table.field] * (1 + 1e-6))
            if len(rows):
                first = run_starts(table.field[rows])
                best = rows[best_in_runs(profit[rows], first)]
                others = first[:, None] + np.diff(first, append=len(rows))[:, None] * self.rng.random((len(first), each))
                for chosen, rng in ((best, None), (rows[np.unique(others.astype(int))], self.rng)):
                    offers.append(self.menu.columns(table, chosen, sequence[chosen], quote.prices, quote.stay_prices, rng))
        return Columns.join(offers)


def legalised(problem: Problem, columns: Columns) -> Columns:
    """Move each pattern's visits a gap apart, later or else earlier. Leave out those that do not fit."""
    settings, made = columns.settings, columns.settings >= 0
    apart_s = np.maximum(problem.gap_s, problem.durations_s[settings] + problem.overhead_s)[:, :-1]
    close = (np.diff(columns.starts_s) < apart_s - TOLERANCE_S).any(axis=1)
    if not close.any():
        return columns
    offsets_s = np.cumsum(np.pad(apart_s[close], ((0, 0), (1, 0))), axis=1)
    packed_s = columns.starts_s[close] - offsets_s
    later_s, earlier_s = np.fmax.accumulate(packed_s, axis=1), np.fmin.accumulate(packed_s[:, ::-1], axis=1)[:, ::-1]
    found = [columns[~close]]
    for moved_s in (later_s, earlier_s):
        moved = replace(columns[close], starts_s=np.where(made[close], moved_s + offsets_s, np.nan))
        found.append(_revalued(problem, _inside_windows(problem, moved)))
    return Columns.join(found)


def _inside_windows(problem: Problem, columns: Columns) -> Columns:
    row, settings, starts_s = columns.visits()
    window = problem.windows.holding(columns.field[row], starts_s + TOLERANCE_S)
    outside = (window < 0) | (starts_s + problem.durations_s[settings] > problem.windows.end_s[window] + TOLERANCE_S)
    return columns[np.bincount(row, outside, len(columns)) == 0]


def _revalued(problem: Problem, columns: Columns) -> Columns:
    counts, value = (columns.settings >= 0).sum(axis=1), np.zeros(len(columns))
    for count in np.unique(counts):
        own = columns[counts == count]
        epochs = problem.epochs(own.settings[:, :count], own.starts_s[:, :count])
        value[counts == count] = problem.value(own.field, epochs, own.settings[:, :count])
    return replace(columns, value=value)[value > 0]


DEBUG = False
