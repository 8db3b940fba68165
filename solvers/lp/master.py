"""The linear relaxation, by column generation. It gives the bound, the price of time, and a first draft."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from ortools.linear_solver.python import model_builder_helper as linear
from scipy import sparse

from whenwhere.core.arrays import Array, best_in_runs, run_starts
from ..problem import TOLERANCE_S, Problem, Search
from .capacity import Capacity, Duals
from .interior import solve_relaxed
from .patterns import Patterns
from .pricing import Pricer, TimedPatterns

_MOST_ROUNDS = 30
#: The pool keeps so many patterns, and so many more for each field in use.
_POOL, _PER_FIELD = 2500, 6


@dataclass(frozen=True, eq=False)
class ReducedCosts:
    """All patterns at some prices: each table row's best sequence and profit, and each field's profit."""

    duals: Duals
    stay_prices: Array
    rows: list[tuple[Array, Array]]
    profit: Array

    @property
    def bound(self) -> float:
        """What the time costs and what the fields would gain on top: no schedule is worth more."""
        return self.duals.total + float(np.maximum(self.profit, 0).sum())


class MasterLP:
    """Fractions of patterns that keep to the capacities, improved until they nearly reach the bound.

    With a ``wider`` one to start from, this is a guide for the layout instead. Its patterns keep the
    gap exactly, its capacities are estimates, and its bound holds for nothing.
    """

    def __init__(
        self, capacity: Capacity, search: Search, rng: np.random.Generator, wider: "MasterLP | None" = None
    ) -> None:
        problem = self.problem = capacity.problem
        self.search, self.rng, self.capacity, self._legal = search, rng, capacity, wider is not None
        self.reached = 0.0
        self.patterns: Patterns = Patterns.of(problem) if wider is None else wider.patterns.within(problem)
        self._spaced = self.patterns.spaced()
        self.pricer = Pricer(self._spaced, self.capacity.edges_s)
        price, self.bound = self._flat_price()
        # A small price on every second, so that time is not spent for next to nothing.
        self.floor = 0.1 * search.gap * self.bound / max(self.capacity.usable_s, 1)
        self.tolerance = max(0.15 * search.gap, 1e-6)
        self.best = self.reduced_costs(
            self.capacity.duals(np.zeros(len(self.capacity.limits_s)), max(price, self.floor))
        )
        self.bound = min(self.bound, self.best.bound)
        self.pool: TimedPatterns = self.near_best(self.best, 4, 0.3)
        if wider is not None:
            self.pool = TimedPatterns.join(
                [self.pool, legalised(problem, _inside_windows(problem, wider.likely()))]
            )
        self.share, self._merit = np.zeros(len(self.pool)), np.zeros(len(self.pool))

    @property
    def pitch_s(self) -> float:
        """The mean time that a visit takes, with the shortest transition."""
        row, settings, _ = self.pool.visits()
        weights = self.share[row] + 1e-12
        return (
            float(np.average(self.problem.durations_s[settings], weights=weights)) + self.problem.overhead_s
        )

    @property
    def visits(self) -> float:
        """The number of visits, fractions included."""
        return float(self.share[self.pool.visits()[0]].sum())

    @property
    def work_s(self) -> float:
        """The time that all the visits take."""
        return self.pitch_s * self.visits

    def of_problem(self, problem: Problem, **changes: Any) -> "MasterLP":
        """Return a guide for this problem with less time, or with the same, starting from this solution."""
        return MasterLP(replace(self.capacity, problem=problem, **changes), self.search, self.rng, self)

    def improve(self, deadline: float, tolerance: float | None = None) -> None:
        """Add the patterns that the prices favour, and price again, until the bound is reached."""
        shortfall, tolerance, history = 0.1, tolerance or self.tolerance, [0.0, 0.0]
        for _ in range(_MOST_ROUNDS if len(self.pool) else 0):
            self.share, duals, reached = self._price_pool(max(shortfall / 10, tolerance / 3))
            # The pool's prices swing wildly where it has few patterns, so lean on the best so far.
            reduced_costs = self.reduced_costs(
                duals.towards(self.best.duals, 0.5 * (shortfall > 2 * tolerance or len(history) % 2))
            )
            self.best = min(self.best, reduced_costs, key=lambda each: each.bound)
            self.bound = min(self.bound, reduced_costs.bound)
            shortfall = 1 - reached / self.best.bound
            # A guide's patterns are legal and the bound's are not, so it may never get there.
            stalled = self._legal and reached - history[-2] < tolerance * reached and shortfall < 0.05
            history.append(reached)
            self.reached = reached
            if shortfall <= tolerance or stalled or time.monotonic() > deadline:
                break
            self._renew_pool(reduced_costs)

    def _renew_pool(self, reduced_costs: ReducedCosts) -> None:
        """Replace the patterns least in use by ones that beat them."""
        profit, held = self.pool.profit(reduced_costs.duals), np.zeros(len(reduced_costs.profit))
        np.maximum.at(held, self.pool.field, profit)
        fresh = self._offers(reduced_costs, held, 2)
        size = _POOL + int(_PER_FIELD * self.share.sum())
        # A pattern out of use may be all that holds a price up, so a new one gets a few rounds' grace.
        self._merit = np.maximum(self.share * (1 + self.rng.random(len(self.share))), self._merit / 2)
        kept = np.sort(np.argsort(-self._merit, kind="stable")[:size])
        self._merit = np.r_[self._merit[kept], np.full(len(fresh), 0.02)]
        self.pool = TimedPatterns.join([self.pool[kept], fresh])
        self.share = np.r_[self.share[kept], np.zeros(len(fresh))]

    def refine(self) -> None:
        """Shorten the slots where that would tighten the bound most."""
        self.capacity = self.capacity.refined(self.best.duals)
        self.pricer = Pricer(self._spaced, self.capacity.edges_s)

    def reduced_costs(self, duals: Duals) -> ReducedCosts:
        """Price every pattern."""
        stay_prices = self.pricer.stay_prices(duals)
        node_prices, rows = self.pricer.node_prices(stay_prices), []
        by_field = np.full(len(self.problem.probability), -np.inf)
        for table in self.pricer.tables:
            profit = self.pricer.profits(table, node_prices)
            sequence = profit.argmax(axis=1)
            rows.append((sequence, profit[np.arange(len(profit)), sequence]))
            first = run_starts(table.field)
            fields = table.field[first]
            by_field[fields] = np.maximum(by_field[fields], np.maximum.reduceat(rows[-1][1], first))
        return ReducedCosts(duals, stay_prices, rows, by_field)

    def near_best(self, reduced_costs: ReducedCosts, each: int, margin: float) -> TimedPatterns:
        """Return a few patterns a field that fall short of its best by at most a share of their value."""
        return self._offers(reduced_costs, np.maximum(reduced_costs.profit, 0), each, margin)

    def likely(self) -> TimedPatterns:
        """Return a few of each field's patterns, chosen by their shares."""
        order = np.argsort(self.pool.field, kind="stable")
        drawn = (
            np.diff(np.floor(_PER_FIELD * np.cumsum(self.share[order]) + self.rng.random()), prepend=0) > 0
        )
        return self.pool[order[drawn | (self.share[order] > 0.03) & (self.share.sum() * _PER_FIELD < _POOL)]]

    def vertex(self) -> tuple[TimedPatterns, Array]:
        """Return legal patterns and their shares at a corner of the relaxation, where few are fractions."""
        columns = legalised(self.problem, self.likely())
        if not len(columns):
            return columns, np.zeros(0)
        row, _, starts_s = columns.visits()
        lateness = (starts_s - self.capacity.edges_s[0]) / np.ptp(self.capacity.edges_s)
        # Of equal plans, the one that observes the best fields first.
        gain = self._net_value(columns) * (
            1 - self.tolerance * np.bincount(row, lateness) / self.pricer.width
        )
        fields, group = np.unique(columns.field, return_inverse=True)
        once = sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group)))
        matrix = sparse.csr_matrix(sparse.hstack([self._usage(columns), once]).T)
        limits = np.r_[self.capacity.limits_s, np.ones(len(fields))]
        model, solver = linear.ModelBuilderHelper(), linear.ModelSolverHelper("glop")
        zeros: Any = np.zeros(len(columns))
        model.fill_model_from_sparse_data(
            zeros, zeros + 1, -gain / gain.max(), limits - np.inf, limits, matrix
        )
        solver.set_solver_specific_parameters("use_dual_simplex: true")
        solver.solve(model)
        share: Any = solver.variable_values() if solver.has_solution() else zeros + 1
        return columns[share > 1e-6], share[share > 1e-6]

    def _flat_price(self) -> tuple[float, float]:
        """Return the one price a second at which demand meets supply, and the fields' summed best values."""
        fields, busy_s = len(self.problem.probability), self.problem.durations_s + self.problem.overhead_s
        values, seconds = [np.zeros((fields, 1))], [np.zeros(1)]
        for table in self.pricer.tables:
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

    def _usage(self, columns: TimedPatterns) -> sparse.csr_array:
        return self.capacity.usage(*columns.visits(), len(columns))

    def _net_value(self, columns: TimedPatterns) -> Array:
        row, settings, _ = columns.visits()
        return columns.value - self.floor * np.bincount(
            row, self.problem.durations_s[settings] + self.problem.overhead_s
        )

    def _price_pool(self, tolerance: float) -> tuple[Array, Duals, float]:
        """Return the pool's shares, its prices, and the bound if there were only the pool."""
        gain, usage = self._net_value(self.pool), self._usage(self.pool)
        share, by_row = solve_relaxed(gain, self.pool.field, usage, self.capacity.limits_s, tolerance)
        return (
            share,
            self.capacity.duals(by_row, self.floor),
            float(gain @ share) + self.floor * self.capacity.usable_s,
        )

    def _offers(
        self, reduced_costs: ReducedCosts, to_beat: Array, each: int, margin: float = 0.0
    ) -> TimedPatterns:
        """Return each field's best pattern, and a few others at random, among those that beat a profit."""
        offers = [TimedPatterns.none(self.pricer.width)]
        for table, (sequence, profit) in zip(self.pricer.tables, reduced_costs.rows, strict=True):
            slack = margin * table.value[np.arange(len(profit)), sequence].clip(min=0) if margin else 0
            rows = np.flatnonzero(profit + slack > to_beat[table.field] * (1 + 1e-6))
            if len(rows):
                first = run_starts(table.field[rows])
                best = rows[best_in_runs(profit[rows], first)]
                others = first[:, None] + np.diff(first, append=len(rows))[:, None] * self.rng.random(
                    (len(first), each)
                )
                for chosen, rng in ((best, None), (rows[np.unique(others.astype(int))], self.rng)):
                    offers.append(
                        self.pricer.columns(
                            table,
                            chosen,
                            sequence[chosen],
                            reduced_costs.duals,
                            reduced_costs.stay_prices,
                            rng,
                        )
                    )
        return (
            legalised(self.problem, TimedPatterns.join(offers)) if self._legal else TimedPatterns.join(offers)
        )


def legalised(problem: Problem, columns: TimedPatterns) -> TimedPatterns:
    """Move each pattern's visits a gap apart, later or else earlier. Leave out those that do not fit."""
    settings, made = columns.settings, columns.settings >= 0
    apart_s = np.maximum(problem.gap_s, problem.durations_s[settings] + problem.overhead_s)[:, :-1]
    close = (np.diff(columns.starts_s) < apart_s - TOLERANCE_S).any(axis=1)
    if not close.any():
        return columns
    offsets_s = np.cumsum(np.pad(apart_s[close], ((0, 0), (1, 0))), axis=1)
    packed_s = columns.starts_s[close] - offsets_s
    later_s = np.fmax.accumulate(packed_s, axis=1)
    earlier_s = np.fmin.accumulate(packed_s[:, ::-1], axis=1)[:, ::-1]
    found = [columns[~close]]
    for moved_s in (later_s, earlier_s):
        moved = replace(columns[close], starts_s=np.where(made[close], moved_s + offsets_s, np.nan))
        found.append(_revalued(problem, _inside_windows(problem, moved)))
    return TimedPatterns.join(found)


def _inside_windows(problem: Problem, columns: TimedPatterns) -> TimedPatterns:
    row, settings, starts_s = columns.visits()
    window = problem.windows.holding(columns.field[row], starts_s + TOLERANCE_S)
    outside = (window < 0) | (
        starts_s + problem.durations_s[settings] > problem.windows.end_s[window] + TOLERANCE_S
    )
    return columns[np.bincount(row, outside, len(columns)) == 0]


def _revalued(problem: Problem, columns: TimedPatterns) -> TimedPatterns:
    counts, value = (columns.settings >= 0).sum(axis=1), np.zeros(len(columns))
    for count in np.unique(counts):
        own = columns[counts == count]
        epochs = problem.epochs(own.settings[:, :count], own.starts_s[:, :count])
        value[counts == count] = problem.value(own.field, epochs, own.settings[:, :count])
    return replace(columns, value=value)[value > 0]
