"""The default solver: prices from a linear programme, a layout in continuous time, then CP-SAT."""

import time
from dataclasses import replace
from itertools import cycle

import numpy as np

from .campaign import plan_campaign
from .greedy import greedy
from .lp.capacity import Capacity
from .lp.master import MasterLP
from .problem import Problem, Schedule, Search
from .ranked import ranked
from .search.construction import Construction
from .search.sessions import needs_sessions

# The search is counted in layouts, not in seconds, so that a run can be repeated. It ends after so many
# without a gain worth the name, more while the gap is wide, or when they add up to so many visits.
_PATIENCE, _LONG_PATIENCE, _MOST_VISITS = 4, 14, 25000
_WIDE_GAP, _GAIN = 0.028, 0.001
#: With a bound below this, a wide gap is not worth the wait.
_HOPELESS = 0.001
#: CP-SAT takes on so many fields' visits at a time.
_STRETCH = 10


def cpsat(problem: Problem, search: Search | None = None) -> Schedule:
    """Choose fields, times, exposures and bands together, and bound what any schedule could reach.

    The result is legal and no worse than `greedy` or `ranked`, however short the time limit.
    """
    if not len(problem.windows):
        return Schedule(upper_bound=0.0)
    progress = _Progress(problem, search or Search())
    if progress.bound > 0:
        progress.run()
    best = max([progress.best, progress.campaign, greedy(problem), ranked(problem)], key=problem.objective)
    # Values are single-precision numbers, and a bound must not fall short by their rounding.
    return replace(best, upper_bound=progress.bound * (1 + 1e-6))


class _Progress:
    """The best schedule and the best bound so far, and the layout that made that schedule."""

    construction: Construction

    def __init__(self, problem: Problem, search: Search) -> None:
        self.problem, self.search, self.deadline = problem, search, time.monotonic() + search.time_limit_s
        self.rng = np.random.default_rng(search.seed)
        self.master = MasterLP(Capacity(problem), search, self.rng)
        self.best, self.value, self.proven = Schedule(), 0.0, np.inf
        self.campaign = Schedule()
        self.visits, self.fruitless, self.value_at_gain = 0, 0, 0.0

    @property
    def bound(self) -> float:
        return min(self.master.bound, self.proven)

    def run(self) -> None:
        # If a field's visits cannot share a run, a layout without sessions would open one for each.
        scattered = needs_sessions(self.master) and self.problem.gap_s > self.problem.recurring[0].every_s
        self._price()
        if scattered and self._campaign_suffices():
            return
        first = (self._choose_hours,) if scattered else (self._lay_out, self._tighten, self._choose_hours)
        for step in (*first, self._rematch):
            if not self._is_over():
                step()
        if not self._is_over(self.search.gap / 10):  # even a good layout is only CP-SAT's hint
            self._ask_cpsat()
        moves = (
            self._reroute,
            self._regrow,
            self._reroute,
            self._regrow,
            self._shake,
            self._rematch,
            self._ask_cpsat,
        )
        for move in cycle(moves):
            wide = self.value < (1 - _WIDE_GAP) * self.bound and self.bound > _HOPELESS
            patience = min(_LONG_PATIENCE, _MOST_VISITS // 4 // max(len(self.best), 1)) if wide else _PATIENCE
            if self._is_over() or self.fruitless >= patience or self.visits > _MOST_VISITS:
                return
            move()

    def _is_over(self, gap: float | None = None) -> bool:
        close = self.value >= (1 - max(self.search.gap if gap is None else gap, 1e-6)) * self.bound
        return close or time.monotonic() >= self.deadline

    def _price(self) -> None:
        if not self._is_over():
            self.master.improve(self.deadline)

    def _campaign_suffices(self) -> bool:
        """Plan a campaign. Return whether that leaves too little for the general search to find."""
        if not self._is_over():
            self.master.improve(self.deadline, self.master.tolerance / 5)
            self.campaign = plan_campaign(self.master, self.deadline)
        return self.problem.objective(self.campaign) >= (1 - 2 * _WIDE_GAP) * self.bound

    def _lay_out(self, in_sessions: bool = False) -> None:
        construction = Construction.after(self.master, self.deadline, in_sessions)
        schedule = construction.rounded()
        self._offer(
            construction.rematched(schedule) if needs_sessions(self.master) else schedule, construction
        )

    def _tighten(self) -> None:
        """Shorten slots while that lowers the bound. If it does so by much, the first layout was misled."""
        first = self.bound
        for _ in range(3):
            before = self.bound
            self.master.refine()
            self._price()
            if self._is_over() or self.bound > before * (1 - 2 * _GAIN):
                break
        if self.bound < first * (1 - 3 * _GAIN) and not self._is_over():
            self._lay_out()

    def _choose_hours(self) -> None:
        if needs_sessions(self.master):
            self._lay_out(in_sessions=True)

    def _rematch(self) -> None:
        self._offer(self.construction.rematched(self.best), self.construction)

    def _reroute(self) -> None:
        self._offer(self.construction.rematched(self.construction.rerouted(self.best)), self.construction, 2)

    def _regrow(self) -> None:
        self._offer(self.construction.rematched(self.construction.regrown(self.best)), self.construction, 2)

    def _shake(self) -> None:
        if len(self.best) < 4 * _STRETCH:  # so few visits stand or fall by the hours chosen
            self._choose_hours()
        self._offer(self.construction.shaken(self.best), self.construction)

    def _ask_cpsat(self) -> None:
        from .search.model import propose

        construction, size = self.construction, _STRETCH * max(map(len, self.problem.standard))
        first, seed = (int(self.rng.integers(high)) for high in (max(len(self.best) - size, 0) + 1, 2**31))
        whole = construction.problem is self.problem
        master = self.master if whole else construction.restricted_lp
        proposal = propose(master, self.best, slice(first, first + size), seed, self.deadline)
        self.proven = min(self.proven, proposal.upper_bound if whole else np.inf)
        if proposal.draft is not None:
            self._offer(
                construction.fitted(replace(proposal.draft, problem=construction.problem)), construction
            )

    def _offer(self, schedule: Schedule, construction: Construction, fits: int = 1) -> None:
        value = self.problem.objective(schedule)
        self.visits, self.fruitless = self.visits + fits * len(schedule), self.fruitless + fits
        if value >= self.value:
            self.best, self.value, self.construction = schedule, value, construction
        if value > self.value_at_gain * (1 + _GAIN * max(len(schedule) / 400, 1)):
            self.fruitless, self.value_at_gain = 0, value
