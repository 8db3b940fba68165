"""The linear programme, solved by column generation.

It chooses shares of patterns, at most one in all for each field, so that no row of time is overfilled.
There are millions of patterns, so OR-Tools is given a pool of them. Its duals price all the others, those
that would gain join the pool, and so on until the pool is worth nearly as much as the bound.
"""

import time
from typing import Self

import numpy as np
from numpy.random import Generator
from ortools.linear_solver.python import model_builder_helper as linear
from scipy import sparse

from whenwhere.core.arrays import Array, run_starts
from ..problem import Problem
from .capacity import Capacity, Duals
from .columns import TimedPatterns
from .patterns import Patterns
from .pricing import Pricer

#: Column generation stops this close to its bound, or when three rounds have brought it no closer than this.
TOLERANCE = 0.002
#: The pool keeps so many patterns, and so many more for each field in use.
_POOL, _PER_FIELD = 2500, 6
#: Every second costs at least this share of its mean worth, so that time is not spent for next to nothing.
_FLOOR = 0.001
#: PDLP's duals lie between the corners, so they swing less from round to round. GLOP finds a corner.
_PDLP = "pdlp", "termination_criteria {simple_optimality_criteria {eps_optimal_relative: 5e-4}}"
_GLOP = "glop", "use_dual_simplex: true"


class MasterLP:
    """The linear programme of a problem. It takes a ``share`` of each pattern in its ``pool``.

    They are worth ``value``, and no schedule is worth more than ``bound``. ``best`` has the reduced costs
    that gave that bound, or in a `restricted` programme the latest.
    """

    def __init__(self, patterns: Patterns, capacity: Capacity, rng: Generator, start: TimedPatterns | None):
        self.problem, self.patterns, self.capacity, self.rng = patterns.problem, patterns, capacity, rng
        self.pricer, self._restricted = Pricer(patterns, capacity.edges_s), start is not None
        price, self.bound = _flat_price(patterns, capacity.usable_s)
        self._floor = _FLOOR * self.bound / max(capacity.usable_s, 1)
        self.best = self.pricer.price(capacity.duals(0 * capacity.limits_s, max(price, self._floor)))
        self.bound = min(self.bound, self.best.bound)
        margin = 0.3 if self.best.by_field.any() else 1e9  # a delay may leave nothing worth the first price
        offers = self.best.offers(self.best.by_field, 4, margin, rng)
        self.pool = offers if start is None else TimedPatterns.join([offers, start]).legal(self.problem)
        self.share, self.value, self.deadline = np.zeros(len(self.pool)), 0.0, np.inf

    @classmethod
    def of(cls, problem: Problem, rng: Generator) -> Self:
        """Return the programme that bounds a problem, not yet solved."""
        return cls(Patterns.of(problem), Capacity(problem), rng, None)

    def restricted(self, problem: Problem, deadline: float, tolerance: float = 2 * TOLERANCE) -> Self:
        """Solve a realistic programme for the same problem, or for one with less time, starting from this.

        It has only the pool's fields, keeps their gaps, and pays recurring overheads at their likely rate.
        Its shares are a good guide to a schedule, but its bound holds for nothing.
        """
        scans = np.array([len(each.pauses) + 1 for each in problem.settings])
        capacity = Capacity(problem, self.capacity.pitch_s or self.mean(problem.work_s) / self.mean(scans))
        lp = type(self)(self.patterns.within(problem, self.pool.field), capacity, self.rng, self._sample())
        lp.solve(deadline, tolerance)
        return lp if len(lp.pool) else self

    def mean(self, by_setting: Array) -> float:
        """Return the mean, over the programme's visits, of something that depends on their settings."""
        row, settings, _ = self.pool.visits()
        return float(np.average(by_setting[settings], weights=self.share[row] + 1e-12))

    def _sample(self) -> TimedPatterns:
        """Return a few of each field's patterns, drawn by their shares."""
        order = np.argsort(self.pool.field, kind="stable")
        draws = max(_PER_FIELD, _POOL / max(self.share.sum(), 1) / 2)
        marks = np.floor(draws * np.cumsum(self.share[order]) + self.rng.random())
        return self.pool[order[np.diff(marks, prepend=0) > 0]]

    def solve(self, deadline: float, tolerance: float = TOLERANCE) -> None:
        """Solve for the pool, price all patterns, add those that would gain, and repeat."""
        self.deadline, history, recent = deadline, list[float](), np.zeros(len(self.pool))
        while len(self.pool):
            gain = self._gain(self.pool)
            self.share, duals = self._maximise(self.pool, gain, _PDLP)
            self.value = float(gain @ self.share) + self._floor * self.capacity.usable_s
            # The pool's prices swing wildly while it has few patterns, so lean on the best so far.
            warm_start = self._restricted and not history
            costs = self.pricer.price(duals if warm_start else duals.mean(self.best.duals))
            self.best = costs if self._restricted else min(self.best, costs, key=lambda each: each.bound)
            self.bound = min(self.bound, costs.bound)
            history.append(self.value if self._restricted else self.value - self.bound)
            stalled = len(history) > 3 and history[-1] - history[-4] <= tolerance * self.value
            if stalled or self.value >= (1 - tolerance) * self.best.bound or time.monotonic() > deadline:
                break
            held = np.zeros(len(costs.by_field))
            np.maximum.at(held, self.pool.field, self.pool.profit(costs.duals))
            fresh = costs.offers(held, 2, 0, self.rng)
            fresh = fresh.legal(self.problem) if self._restricted else fresh
            # A pattern that is out of use may be all that holds a price up, so it is forgotten slowly.
            recent = np.maximum(self.share, recent / 2)
            kept = np.sort(np.argsort(-recent, kind="stable")[: _POOL + int(_PER_FIELD * self.share.sum())])
            self.pool = TimedPatterns.join([self.pool[kept], fresh])
            recent = np.r_[recent[kept], np.full(len(fresh), 0.02)]

    def vertex(self) -> tuple[TimedPatterns, Array]:
        """Return legal patterns and their shares at a corner of the programme, where few are fractions."""
        columns, edges_s = self._sample().legal(self.problem), self.capacity.edges_s
        # Of plans that are otherwise equal, prefer the one that observes the best fields first.
        lateness = (columns.starts_s[:, 0] - edges_s[0]) / np.ptp(edges_s)
        gain = self._gain(columns) * (1 - TOLERANCE * lateness)
        share = self._maximise(columns, gain, _GLOP)[0] if len(columns) else np.zeros(0)
        return columns[share > 1e-6], share[share > 1e-6]

    def _gain(self, columns: TimedPatterns) -> Array:
        row, settings, _ = columns.visits()
        return columns.value - self._floor * np.bincount(row, self.problem.work_s[settings])

    def _maximise(self, columns: TimedPatterns, gain: Array, how: tuple[str, str]) -> tuple[Array, Duals]:
        """Return the shares of these patterns that gain most, and the price of time, by this solver."""
        per_second, unit = 1 / np.maximum(self.capacity.limits_s, 1e-3), np.abs(gain).max()
        usage = self.capacity.usage(*columns.visits(), len(columns)) @ sparse.diags_array(per_second)
        per_second[usage.sum(axis=0) <= 1] = 0  # rows that cannot be filled would upset PDLP's scaling
        field = np.unique(columns.field, return_inverse=True)[1]
        once = sparse.csr_array((np.ones(len(columns)), (np.arange(len(columns)), field)))
        matrix = sparse.csr_matrix(sparse.hstack([usage[:, per_second > 0], once]).T)
        zeros, ones = np.zeros(matrix.shape[1]), np.ones(matrix.shape[0])
        model, solver = linear.ModelBuilderHelper(), linear.ModelSolverHelper(how[0])
        model.fill_model_from_sparse_data(zeros, zeros + 1, -gain / unit, ones - np.inf, ones, matrix)
        solver.set_solver_specific_parameters(how[1])
        solver.set_time_limit_in_seconds(np.clip(self.deadline - time.monotonic(), 0.5, 60))
        solver.solve(model)
        if not solver.has_solution():
            return zeros, self.best.duals
        per_second[per_second > 0] *= np.maximum(-solver.dual_values()[: np.count_nonzero(per_second)], 0)
        return solver.variable_values(), self.capacity.duals(unit * per_second, self._floor)


def _flat_price(patterns: Patterns, usable_s: float) -> tuple[float, float]:
    """Return the one price a second at which the fields would fill the time, and their summed best values."""
    work_s, fields = patterns.problem.work_s, len(patterns.problem.probability)
    values, cost_s = np.zeros((fields, 1)), np.zeros(1)  # a field may be left out
    for table in patterns.tables:
        best, first = np.zeros((fields, len(table.sequences))), run_starts(table.field)
        best[table.field[first]] = np.maximum.reduceat(table.value, first)
        values, cost_s = np.c_[values, best], np.r_[cost_s, work_s[table.sequences].sum(axis=1)]
    for price in values.max() / work_s.min() * np.geomspace(1, 1e-6, 60):
        if cost_s[(values - price * cost_s).argmax(axis=1)].sum() >= usable_s:
            break
    return price, float(values.max(axis=1).sum())
