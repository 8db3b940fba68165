"""The linear programme, solved by column generation.

It chooses shares of patterns, at most one in all for each field, so that no row of time is overfilled.
There are millions of patterns, so OR-Tools is given a pool of them. Its duals price all the others, those
that would gain join the pool, and so on until the pool is worth nearly as much as the bound.
"""

import time
from typing import Any, Self

import numpy as np
from ortools.linear_solver.python import model_builder_helper as linear
from ortools.pdlp import solvers_pb2
from ortools.pdlp.python import pdlp
from scipy import sparse

from whenwhere.core.arrays import Array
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


class MasterLP:
    """The linear programme of a problem.

    Attributes
    ----------
    pool, share, value
        The patterns in the programme, how much of each it takes, and what they are worth.
    best
        The reduced costs at the prices that gave the lowest bound.
    bound
        No schedule is worth more, unless this programme came from `restricted`.
    """

    def __init__(
        self,
        patterns: Patterns,
        capacity: Capacity,
        rng: np.random.Generator,
        start: TimedPatterns | None = None,
    ) -> None:
        self.problem, self.patterns, self.capacity, self.rng = patterns.problem, patterns, capacity, rng
        self.pricer, self._legal_only = Pricer(patterns.spaced(), capacity.edges_s), start is not None
        price, self.bound = _flat_price(patterns, capacity.usable_s)
        self._floor = _FLOOR * self.bound / max(capacity.usable_s, 1)
        self.best = self.pricer.price(capacity.duals(0 * capacity.limits_s, max(price, self._floor)))
        self.bound = min(self.bound, self.best.bound)
        offers = self.best.offers(self.best.by_field, 4, 0.3, rng)
        self.pool = offers if start is None else TimedPatterns.join([offers, start]).legal(self.problem)
        self.share, self.value = np.zeros(len(self.pool)), 0.0

    @classmethod
    def of(cls, problem: Problem, rng: np.random.Generator) -> Self:
        """Return the programme that bounds a problem, not yet solved."""
        return cls(Patterns.of(problem), Capacity(problem), rng)

    def restricted(self, problem: Problem, deadline: float, tolerance: float = 2 * TOLERANCE) -> Self:
        """Solve a realistic programme for the same problem, or for one with less time, starting from this.

        It has only patterns that keep their gaps, and pays recurring overheads at their likely rate.
        Its shares are a good guide to a schedule, but its bound holds for nothing.
        """
        scans = np.array([len(each.pauses) + 1 for each in problem.settings])
        capacity = Capacity(problem, self.capacity.pitch_s or self.mean(problem.work_s) / self.mean(scans))
        lp = type(self)(self.patterns.within(problem), capacity, self.rng, self._sample())
        lp.solve(deadline, tolerance)
        return lp if len(lp.pool) else self

    def mean(self, by_setting: Array) -> float:
        """Return the mean, over the programme's visits, of something that depends on their settings."""
        row, settings, _ = self.pool.visits()
        return float(np.average(by_setting[settings], weights=self.share[row] + 1e-12))

    def solve(self, deadline: float, tolerance: float = TOLERANCE) -> None:
        """Solve for the pool, price all patterns, add those that would gain, and repeat."""
        shortfalls, recent = [np.inf] * 3, np.zeros(len(self.pool))
        while len(self.pool):
            duals = self._solve_pool(deadline)
            # The pool's prices swing wildly while it has few patterns, so lean on the best so far.
            warm_start = self._legal_only and len(shortfalls) == 3
            costs = self.pricer.price(duals if warm_start else duals.mean(self.best.duals))
            self.best = min(self.best, costs, key=lambda each: each.bound)
            self.bound = min(self.bound, costs.bound)
            shortfalls.append(1 - self.value / self.best.bound)
            if (
                min(shortfalls[-1], shortfalls[-4] - shortfalls[-1]) <= tolerance
                or time.monotonic() > deadline
            ):
                break
            held = np.zeros(len(costs.by_field))
            np.maximum.at(held, self.pool.field, self.pool.profit(costs.duals))
            fresh = costs.offers(held, 2, 0, self.rng)
            fresh = fresh.legal(self.problem) if self._legal_only else fresh
            # A pattern that is out of use may be all that holds a price up, so it is forgotten slowly.
            recent = np.maximum(self.share, recent / 2)
            kept = np.sort(np.argsort(-recent, kind="stable")[: _POOL + int(_PER_FIELD * self.share.sum())])
            self.pool = TimedPatterns.join([self.pool[kept], fresh])
            recent = np.r_[recent[kept], np.full(len(fresh), 0.02)]

    def vertex(self) -> tuple[TimedPatterns, Array]:
        """Return legal patterns and their shares at a corner of the programme, where few are fractions."""
        if not len(columns := self._sample().legal(self.problem)):
            return columns, np.zeros(0)
        gain, matrix = self._programme(columns)
        # Of plans that are otherwise equal, prefer the one that observes the best fields first.
        edges_s = self.capacity.edges_s
        gain *= 1 - TOLERANCE * (np.nanmean(columns.starts_s, axis=1) - edges_s[0]) / np.ptp(edges_s)
        zeros: Any = np.zeros(len(columns))
        ones: Any = np.ones(matrix.shape[0])
        model, glop = linear.ModelBuilderHelper(), linear.ModelSolverHelper("glop")
        model.fill_model_from_sparse_data(
            zeros, zeros + 1, -gain / gain.max(), ones - np.inf, ones, matrix.tocsr()
        )
        glop.set_solver_specific_parameters("use_dual_simplex: true")
        glop.solve(model)
        share: Any = glop.variable_values() if glop.has_solution() else zeros + 1
        return columns[share > 1e-6], share[share > 1e-6]

    def _programme(self, columns: TimedPatterns) -> tuple[Array, sparse.csc_matrix]:
        """Return the gains and the matrix of: maximise ``gain @ share``, with ``matrix @ share <= 1``."""
        row, settings, starts_s = columns.visits()
        gain = columns.value - self._floor * np.bincount(row, self.problem.work_s[settings])
        usage = self.capacity.usage(row, settings, starts_s, len(columns)) @ sparse.diags_array(
            self._per_second
        )
        field = np.unique(columns.field, return_inverse=True)[1]
        once = sparse.csr_array((np.ones(len(columns)), (np.arange(len(columns)), field)))
        return gain, sparse.csc_matrix(sparse.hstack([usage, once]).T)

    @property
    def _per_second(self) -> Array:
        return 1 / np.maximum(self.capacity.limits_s, 1e-3)

    def _solve_pool(self, deadline: float) -> Duals:
        """Find the pool's shares with PDLP, whose duals lie between the corners and so swing less."""
        gain, matrix = self._programme(self.pool)
        unit, programme = np.abs(gain).max(), pdlp.QuadraticProgram()
        programme.objective_vector, programme.constraint_matrix = -gain / unit, matrix
        programme.constraint_lower_bounds = np.full(matrix.shape[0], -np.inf)
        programme.constraint_upper_bounds = np.ones(matrix.shape[0])
        programme.variable_lower_bounds, programme.variable_upper_bounds = (
            0 * gain,
            np.full(len(gain), np.inf),
        )
        parameters = solvers_pb2.PrimalDualHybridGradientParams()
        parameters.termination_criteria.simple_optimality_criteria.eps_optimal_relative = TOLERANCE / 4
        parameters.termination_criteria.time_sec_limit = max(deadline - time.monotonic(), 0.1)
        result = pdlp.primal_dual_hybrid_gradient(programme, parameters)
        self.share = result.primal_solution
        self.value = float(gain @ self.share) + self._floor * self.capacity.usable_s
        by_row = np.maximum(-result.dual_solution[: len(self._per_second)], 0) * unit * self._per_second
        return self.capacity.duals(by_row, self._floor)

    def _sample(self) -> TimedPatterns:
        """Return a few of each field's patterns, drawn by their shares."""
        order = np.argsort(self.pool.field, kind="stable")
        each = max(_PER_FIELD, _POOL / max(self.share.sum(), 1) / 2)
        marks = np.floor(each * np.cumsum(self.share[order]) + self.rng.random())
        return self.pool[order[np.diff(marks, prepend=0) > 0]]


def _flat_price(patterns: Patterns, usable_s: float) -> tuple[float, float]:
    """Return the one price a second at which the fields would fill the time, and their summed best values."""
    work_s, (values, sequences) = patterns.problem.work_s, patterns.best_values()
    values, cost_s = (
        np.pad(values, ((0, 0), (1, 0))),
        np.array([0, *(work_s[each].sum() for each in sequences)]),
    )
    for price in values.max() / work_s.min() * np.geomspace(1, 1e-6, 60):
        if cost_s[(values - price * cost_s).argmax(axis=1)].sum() >= usable_s:
            break
    return price, float(values.max(axis=1).sum())
