"""The default solver: prices from a linear programme, a layout in continuous time, then CP-SAT."""

import time
from dataclasses import replace
from itertools import cycle

import numpy as np

from whenwhere.solvers.baselines import greedy, ranked
from whenwhere.solvers.capacity import Capacity
from whenwhere.solvers.layout import Layout
from whenwhere.solvers.problem import Problem, Schedule, Search
from whenwhere.solvers.relaxation import Relaxation

# Effort is counted in visits laid out, not in seconds, so that a run can be repeated. The search ends
# after so much of it without a gain, and is more patient while the gap is wide.
_PATIENCE, _LONG_PATIENCE, _WIDE_GAP, _MOST_EFFORT, _GAIN = 1200, 4000, 0.025, 30000, 0.001
_EFFORT_OF_A_ROUND, _EFFORT_OF_CPSAT, _STRETCH = 40, 400, 10
import os; DEBUG = os.environ.get("WWDEBUG")


def cpsat(problem: Problem, search: Search | None = None) -> Schedule:
    """Choose fields, times, exposures and bands together, and bound what any schedule could reach.

    The result is legal and no worse than `greedy` or `ranked`, however short the time limit.
    """
    search = search or Search()
    if not len(problem.windows):
        return Schedule(upper_bound=0.0)
    progress = _Progress(problem, search)
    if progress.bound > 0 and not progress.is_over():
        progress.run()
    best = max([progress.best, greedy(problem), ranked(problem)], key=problem.objective)
    # Values are single-precision numbers, and a bound must not fall short by their rounding.
    return replace(best, upper_bound=progress.bound * (1 + 1e-6))


class _Progress:
    """The best schedule and the best bound so far."""

    def __init__(self, problem: Problem, search: Search) -> None:
        self.problem, self.search, self.deadline = problem, search, time.monotonic() + search.time_limit_s
        self.rng = np.random.default_rng(search.seed)
        self.relaxation = Relaxation(Capacity(problem), search, self.rng)
        self.best, self.value, self.proven = Schedule(), 0.0, np.inf
        self.effort = self.effort_at_gain = 0
        self.value_at_gain = 0.0

    @property
    def bound(self) -> float:
        return min(self.relaxation.bound, self.proven)

    @property
    def gap(self) -> float:
        return 1 - self.value / self.bound

    def is_over(self) -> bool:
        return self.gap <= max(self.search.gap, 1e-6) or time.monotonic() >= self.deadline

    def run(self) -> None:
        self.relaxation.improve(self.deadline)
        if self.is_over():
            return
        layout = self._start()
        if not self.is_over() and self._tighten() and not self.is_over():
            before, again = self.value, self._start()
            layout = again if self.value > before or layout.problem is self.problem else layout
        for move in cycle(("rematch", "cpsat", "reroute", "rematch", "shake", "round", "rematch", "shake")):
            patience = _LONG_PATIENCE if self.gap > _WIDE_GAP else _PATIENCE
            if self.is_over() or self.effort > min(self.effort_at_gain + patience, _MOST_EFFORT):
                return
            self._offer(self._try(move, layout), move)

    def _start(self) -> Layout:
        layout = Layout.after(self.relaxation, self.search, self.deadline)
        self._offer(layout.rounded(), "first")
        return layout

    def _tighten(self) -> bool:
        """Shorten slots while that lowers the bound. Return whether it did."""
        first = self.bound
        for _ in range(3):
            before = self.bound
            self.relaxation.refine()
            self.relaxation.improve(self.deadline)
            if DEBUG: print(f"tight {self.bound/first:.4f} @{time.process_time():.1f}", end=" ")
            if self.is_over() or self.bound > before * (1 - 2 * _GAIN):
                break
        return self.bound < first * (1 - _GAIN)

    def _try(self, move: str, layout: Layout) -> Schedule:
        if move == "cpsat":
            return self._ask_cpsat(layout)
        if move == "round":
            return layout.rematched(layout.rounded(at_random=True))
        return {"rematch": layout.rematched, "reroute": layout.rerouted, "shake": layout.shaken}[move](self.best)

    def _ask_cpsat(self, layout: Layout) -> Schedule:
        from whenwhere.solvers.exact import propose

        first = int(self.rng.integers(max(len(self.best) - _STRETCH, 0) + 1))
        seed = int(self.rng.integers(2**31))
        proposal = propose(self.relaxation, self.best, slice(first, first + _STRETCH), seed, self.deadline)
        self.proven, self.effort = min(self.proven, proposal.upper_bound), self.effort + _EFFORT_OF_CPSAT
        return self.best if proposal.draft is None else layout.fitted(proposal.draft)

    def _offer(self, schedule: Schedule, move: str = "") -> None:
        value, self.effort = self.problem.objective(schedule), self.effort + len(schedule) + _EFFORT_OF_A_ROUND
        if DEBUG: print(f"{move[:3]} {value/self.bound:.4f}" + (f" @{time.process_time():.1f}" if move in ("first","cpsat") else ""), end=" ")
        if value >= self.value:
            self.best, self.value = schedule, value
        if value > self.value_at_gain * (1 + _GAIN):
            self.effort_at_gain, self.value_at_gain = self.effort, value
