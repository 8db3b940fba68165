"""The default solver, in four steps: price time, build a schedule, ask CP-SAT, and reorder."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .clock import transitions_s
from .greedy import greedy
from .lp.master import TOLERANCE, MasterLP
from .problem import Problem, Schedule, Search
from .ranked import ranked
from .search.construction import Construction
from .search.sequence import VisitSequence
from .search.sessions import choose_sessions, wasted_share

_LOG = logging.getLogger(__name__)
#: A loss of this share is worth building a schedule again for, at most so many times.
_LOSS, _ATTEMPTS = 0.03, 4
#: A move is repeated for as long as it gains this share.
_GAIN = 0.001
#: CP-SAT plans so many fields' visits at a time, and so many visits are reordered at a time.
_CPSAT_FIELDS, _REROUTED = 10, 120


def cpsat(problem: Problem, search: Search | None = None) -> Schedule:
    """Choose fields, times, exposures and bands together, and bound what any schedule could reach.

    The result is legal and no worse than `greedy` or `ranked`, however short the time limit.
    """
    if not len(problem.windows):
        return Schedule(upper_bound=0.0)
    search = search or Search()
    deadline = time.monotonic() + search.time_limit_s
    fallbacks = greedy(problem), ranked(problem)
    optimiser = Optimiser(problem, search, deadline)
    optimiser.run()
    best = max(optimiser.best, *fallbacks, key=problem.objective)
    # Values are single-precision numbers, and a bound must not fall short by their rounding.
    return replace(best, upper_bound=optimiser.bound * (1 + 1e-6))


class Optimiser:
    """The best schedule and the lowest bound so far, and the steps that improve them."""

    construction: Construction

    def __init__(self, problem: Problem, search: Search, deadline: float) -> None:
        self.problem, self.gap, self.deadline = problem, search.gap, deadline
        self.rng = np.random.default_rng(search.seed)
        self.master = MasterLP.of(problem, self.rng)
        self.best, self.value, self.bound = Schedule(), 0.0, self.master.bound

    def run(self) -> None:
        """Go through the steps until the schedule is near the bound, the gains stop, or the time is up."""
        self._take(self.price, self.construct, self.choose_hours, self.allow_for_slews)
        # A few long visits are a matter of packing, at which CP-SAT is best.
        few = len(self.best) < 4 * _CPSAT_FIELDS
        moves = [self.ask_cpsat, self.reroute, *[self.ask_cpsat] * few, self.reroute]
        while moves:
            move, before = moves.pop(0), self.value
            self._take(move)
            if self.value > before * (1 + _GAIN):
                moves.append(move)

    def price(self) -> None:
        """Step 1: solve the linear programme, for the price of time and the bound."""
        self.master.solve(self.deadline, min(TOLERANCE, self.gap / 5 + 1e-4))
        self.bound = self.master.bound

    def construct(self) -> None:
        """Step 2: round a realistic programme, order its visits, and fit them to the clock."""
        lp, problem = self.master, self.problem
        if problem.recurring or max(map(len, problem.standard)) > 1:
            lp = lp.restricted(problem, self.deadline)
        self._build(problem, lp)

    def choose_hours(self) -> None:
        """Step 2 again, within a few sessions, if the schedule opens too many runs."""
        if wasted_share(self.problem, self.best) > _LOSS:
            self._build(*choose_sessions(self.construction.lp, self.deadline))

    def allow_for_slews(self) -> None:
        """Step 2 again, with room for the slews that the schedule turned out to need."""
        problem, lp = self.construction.problem, self.construction.lp
        moves_s = transitions_s(problem, self.best.fields, self.best.settings)
        if len(moves_s) and moves_s.mean() - problem.overhead_s > _LOSS * lp.mean(problem.pitches_s):
            self._build(problem, lp.restricted(replace(lp.problem, overhead_s=moves_s.mean()), self.deadline))

    def ask_cpsat(self) -> None:
        """Step 3: let CP-SAT plan a stretch of the schedule again, or all of a short one."""
        from .search.neighbourhood import Neighbourhood  # importing CP-SAT takes a third of a second

        problem, seed = self.construction.problem, int(self.rng.integers(2**31))
        lp = self.master if problem is self.problem else self.construction.lp
        rows = self._stretch(_CPSAT_FIELDS * max(map(len, problem.standard)))
        proposal, bound = Neighbourhood(lp, self.best, rows).search(seed, self.deadline)
        self.bound = min(self.bound, bound if lp is self.master else np.inf)
        self._offer(self.construction.fitted(VisitSequence.of_schedule(problem, proposal)))

    def reroute(self) -> None:
        """Step 4: reorder a stretch for shorter slews."""
        visits = VisitSequence.of_schedule(self.construction.problem, self.best)
        self._offer(self.construction.rerouted(visits, self._stretch(_REROUTED)))

    def _take(self, *steps: Callable[[], None]) -> None:
        for step in steps:
            if self.value < (1 - max(self.gap, 1e-6)) * self.bound and time.monotonic() < self.deadline:
                step()
                _LOG.debug("%s: objective %.5g, bound %.5g", step.__name__, self.value, self.bound)

    def _build(self, problem: Problem, restricted_lp: MasterLP) -> None:
        """Build a schedule. If it falls short, the rounding may have overfilled the time: try with less."""
        for attempt in range(_ATTEMPTS):
            construction = Construction(problem, restricted_lp, self.deadline)
            if self._offer(schedule := construction.built(left_out=attempt * _LOSS)):
                self.construction = construction
            too_long = (attempt + 1) * len(schedule) > 2 * _REROUTED
            if too_long or self.value > (1 - _LOSS) * restricted_lp.value:
                break

    def _offer(self, schedule: Schedule) -> bool:
        """Keep a schedule unless it is worse than the best so far, and return whether it was kept."""
        value = self.problem.objective(schedule)
        if kept := value >= self.value:
            self.best, self.value = schedule, value
        return kept

    def _stretch(self, size: int) -> slice:
        """Return so many consecutive rows of the best schedule, from a random place."""
        first = int(self.rng.integers(max(len(self.best) - size, 0) + 1))
        return slice(first, first + size)
