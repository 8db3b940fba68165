"""Solving a request: each telescope in turn, on the draws that the others leave."""

import time
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from whenwhere.solvers import FIXED_EXPOSURE, SOLVERS, Problem, Schedule, verify
from whenwhere.solvers.problem import Solver
from ..core.errors import InputError
from ..draws.library import Library
from ..request import Request, Telescope
from ..scoring.visits import Visits
from .candidates import Candidates, NothingToObserve, check_size, find_candidates
from .field_draws import FieldDraws
from .monitoring import Monitoring, plan_monitoring
from .plans import TelescopePlan, all_visits, plan_of, running_late
from .problem import pose

#: A telescope's plan is replaced only by one that is better by this share.
_WORTH_CHANGING = 0.003
_MOST_ROUNDS = 2


@dataclass(frozen=True)
class NamedSolver:
    """A solver. A ``fixed`` one uses one exposure a band, so that its problem needs no others."""

    name: str
    function: Solver
    fixed: bool = False


def load_solver(solver: Any) -> NamedSolver:
    """Return a solver that is given by its name or as a function."""
    if callable(solver):
        return NamedSolver(getattr(solver, "__name__", type(solver).__name__), solver)
    return NamedSolver(str(solver), SOLVERS.load(str(solver)), str(solver) in FIXED_EXPOSURE)


@dataclass(eq=False)
class Scheduler:
    """Solves a request. Its fields and their draws are made once, however many solvers are run."""

    request: Request
    candidates: dict[int, Candidates] = field(default_factory=dict)
    _draws: dict[tuple[int, bool], FieldDraws] = field(default_factory=dict)

    def solve(self, solver: NamedSolver) -> list[TelescopePlan]:
        """Return each telescope's visits. Each bound is given the others' final visits."""
        telescopes = [each.rest for each in self._monitoring]
        for telescope in telescopes:
            check_size(telescope)
        parts, draws = [TelescopePlan(each) for each in telescopes], {}
        for number, telescope in enumerate(telescopes):
            self.request.tell(f"Finding fields for {telescope.label}")
            try:
                draws[number] = self._field_draws(telescope, solver.fixed)
            except NothingToObserve as why:
                bound = None if solver.fixed else 0.0
                parts[number] = TelescopePlan(telescope, reason=str(why), upper_bound=bound)
        _take_turns(self.request, solver, draws, parts)
        return [
            running_late(self.request, each.joined_to(part))
            for each, part in zip(self._monitoring, parts, strict=True)
        ]

    @cached_property
    def _monitoring(self) -> list[Monitoring]:
        return [plan_monitoring(self.request, telescope) for telescope in self.request.telescopes]

    @cached_property
    def _library(self) -> Library:
        return self.request.planning_library()

    def _field_draws(self, telescope: Telescope, fixed: bool) -> FieldDraws:
        number, request = telescope.number, self.request
        if number not in self.candidates:
            self.candidates[number] = find_candidates(request, telescope)
        if (number, fixed) not in self._draws:
            draws = FieldDraws(request, telescope, self._library, self.candidates[number], fixed)
            self._draws[number, fixed] = draws
        return self._draws[number, fixed]


def _take_turns(
    request: Request, solver: NamedSolver, draws: dict[int, FieldDraws], parts: list[TelescopePlan]
) -> None:
    """Fill in the parts: each telescope plans around the others, and again whenever one of them changes."""
    waiting, turns = list(draws), 0
    while waiting:
        number, turns = waiting.pop(0), turns + 1
        request.tell(f"Scheduling {parts[number].telescope.label} with {solver.name}")
        others = all_visits([running_late(request, part) for part in parts if part is not parts[number]])
        problem = pose(draws[number], Visits.join([request.done.visits, others]))
        began = time.monotonic()
        schedule = _checked(solver.name, problem, solver.function(problem, request.search))
        cut_short = time.monotonic() - began > request.search.time_limit_s
        # After the last round a turn only renews the bound, so that the turns come to an end.
        if _stands(parts[number].schedule, schedule, problem, turns > _MOST_ROUNDS * len(draws)):
            schedule = replace(parts[number].schedule or Schedule(), upper_bound=schedule.upper_bound)
        elif len(schedule) and turns <= (_MOST_ROUNDS + 2) * len(draws):
            waiting += [other for other in draws if other != number and other not in waiting]
        parts[number] = replace(
            _part(draws[number], problem, schedule), schedule=schedule, cut_short=cut_short
        )


def _stands(earlier: Schedule | None, new: Schedule, problem: Problem, settled: bool) -> bool:
    """Return whether a telescope keeps its schedule. The others may have taken it below a threshold."""
    if earlier is None or verify(problem, earlier):
        return False
    before, after = problem.objective(earlier), problem.objective(new)
    leaner = len(new) < len(earlier) and after >= before
    return settled or (after <= (1 + _WORTH_CHANGING) * before and not leaner)


def _checked(name: str, problem: Problem, schedule: Schedule) -> Schedule:
    faults = verify(problem, schedule) if isinstance(schedule, Schedule) else ["it returned no Schedule"]
    if faults:
        more = f" (and {len(faults) - 1} more faults)" if len(faults) > 1 else ""
        raise InputError(
            f"The schedule of the solver {name!r} is not legal: {faults[0]}{more}. No plan was made. "
            "Choose another --solver, and report this to the solver's authors."
        )
    return schedule


def _part(draws: FieldDraws, problem: Problem, schedule: Schedule) -> TelescopePlan:
    telescope = draws.telescope
    if not len(schedule):
        return TelescopePlan(
            telescope, upper_bound=schedule.upper_bound, reason=_why_empty(telescope, problem)
        )
    return plan_of(telescope, draws.candidates.fields, draws.choices, problem, schedule)


def _why_empty(telescope: Telescope, problem: Problem) -> str:
    rule, best = telescope.cadence.rule, problem.detectability.max(initial=0)
    if not problem.probability.any():
        return "every source in the fields in view would have been found already"
    if best == 0 and rule.confirming:
        return (
            "no source that the executed visits could have seen would change measurably in the time allowed"
        )
    if best == 0:
        return "under the model, no source that is still to be found is bright enough in the time allowed"
    if best < problem.threshold:
        return f"no field reaches --threshold {problem.threshold:g}; the highest detectability is {best:.3g}"
    if problem.windows.length_s.max(initial=0) < problem.durations_s.min():
        return "no field is in view for long enough, a --gap away from the executed visits"
    return f"the time allowed, while a field is in view, is too short for {rule}"
