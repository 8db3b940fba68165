"""Solving a campaign: each telescope in turn, on the draws that the others leave."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from whenwhere.solvers import FIXED_EXPOSURE, SOLVERS, Problem, Schedule, verify
from whenwhere.solvers.clock import overheads
from whenwhere.solvers.problem import Solver

from ..core.arrays import Array
from ..core.errors import InputError
from ..request.reading import Request
from ..request.telescope import Telescope
from ..scoring.visits import Visits
from .candidates import NothingToObserve, check_size, find_candidates
from .field_draws import FieldDraws
from .problem import pose

#: A telescope's plan is replaced only by one that is better by this share.
_WORTH_CHANGING = 0.003
_MOST_ROUNDS = 2


@dataclass(frozen=True, eq=False)
class TelescopePlan:
    """One telescope's share of a plan. ``reason`` says why it has no visits, if it has none."""

    telescope: Telescope
    visits: Visits = field(default_factory=Visits)
    columns: dict[str, Array] = field(default_factory=dict)
    objective: float = 0.0
    upper_bound: float | None = None
    reason: str | None = None
    schedule: Schedule | None = None
    cut_short: bool = False


def load_solver(solver: Any) -> tuple[str, Solver]:
    """Return the name and the function of a solver that is given as either."""
    if callable(solver):
        return getattr(solver, "__name__", type(solver).__name__), solver
    return str(solver), SOLVERS.load(str(solver))


def solve(
    request: Request, solver: Any, cells_of: Callable[[Telescope, bool], FieldDraws] | None = None
) -> list[TelescopePlan]:
    """Return each telescope's visits. Each bound is given the others' final visits.

    ``cells_of(telescope, fixed)`` lets several solvers share their cells.
    """
    name, function = load_solver(solver)
    for telescope in request.telescopes:
        check_size(telescope)
    fixed, parts, field_draws = (
        name in FIXED_EXPOSURE,
        [TelescopePlan(each) for each in request.telescopes],
        {},
    )
    cells_of = cells_of or _cell_maker(request)
    for number, telescope in enumerate(request.telescopes):
        request.tell(f"Finding fields for {telescope.label}")
        try:
            field_draws[number] = cells_of(telescope, fixed)
        except NothingToObserve as why:
            parts[number] = TelescopePlan(telescope, reason=str(why), upper_bound=None if fixed else 0.0)
    waiting, turns = list(field_draws), 0
    while waiting:
        number, turns = waiting.pop(0), turns + 1
        request.tell(f"Scheduling {parts[number].telescope.label} with {name}")
        others = [part.visits for part in parts if part is not parts[number]]
        problem = pose(field_draws[number], Visits.join([request.done.visits, *others]))
        began = time.monotonic()
        schedule = _checked(name, problem, function(problem, request.search))
        cut_short = time.monotonic() - began > request.search.time_limit_s
        # After the last round a turn only renews the bound, so that the turns come to an end.
        if _stands(parts[number].schedule, schedule, problem, turns > _MOST_ROUNDS * len(field_draws)):
            schedule = replace(parts[number].schedule or Schedule(), upper_bound=schedule.upper_bound)
        elif len(schedule) and turns <= (_MOST_ROUNDS + 2) * len(field_draws):
            waiting += [other for other in field_draws if other != number and other not in waiting]
        parts[number] = replace(
            _part(field_draws[number], problem, schedule), schedule=schedule, cut_short=cut_short
        )
    return parts


def _stands(earlier: Schedule | None, new: Schedule, problem: Problem, settled: bool) -> bool:
    """Return whether a telescope keeps its schedule. The others may have taken it below a threshold."""
    if earlier is None or verify(problem, earlier):
        return False
    before, after = problem.objective(earlier), problem.objective(new)
    leaner = len(new) < len(earlier) and after >= before
    return settled or (after <= (1 + _WORTH_CHANGING) * before and not leaner)


def _cell_maker(request: Request) -> Callable[[Telescope, bool], FieldDraws]:
    library = request.planning_library()
    return lambda telescope, fixed: FieldDraws(
        request, telescope, library, find_candidates(request, telescope), fixed
    )


def _checked(name: str, problem: Problem, schedule: Schedule) -> Schedule:
    faults = verify(problem, schedule) if isinstance(schedule, Schedule) else ["it returned no Schedule"]
    if faults:
        more = f" (and {len(faults) - 1} more faults)" if len(faults) > 1 else ""
        raise InputError(
            f"The schedule of the solver {name!r} is not legal: {faults[0]}{more}. No plan was made. "
            "Choose another --solver, and report this to the solver's authors."
        )
    return schedule


def _part(field_draws: FieldDraws, problem: Problem, schedule: Schedule) -> TelescopePlan:
    telescope, fields = field_draws.telescope, field_draws.candidates.fields[schedule.fields]
    if not len(schedule):
        return TelescopePlan(
            telescope, upper_bound=schedule.upper_bound, reason=_why_empty(telescope, problem)
        )
    bands, exposures_s = (
        np.array(column)[schedule.settings] for column in zip(*field_draws.choices, strict=True)
    )
    overhead_s, level = overheads(problem, schedule)
    window = problem.windows[problem.windows.holding(schedule.fields, schedule.starts_s + 1e-3)]
    columns = {
        "field": fields.ids,
        "ra": fields.ra_deg,
        "dec": fields.dec_deg,
        "exposure_s": exposures_s.astype(float),
        "band": bands,
        "duration_s": problem.durations_s[schedule.settings],
        "overhead_s": overhead_s.round(3),
        "block": np.cumsum(level == 0) * bool(problem.recurring),
        "opens": np.array([item.name for item in telescope.profile.recurring] + ["-"])[level],
        "visible_from_s": window.start_s,
        "visible_until_s": window.end_s,
    }
    visits = telescope.visits(fields.xyz, schedule.starts_s, bands.tolist(), exposures_s)
    return TelescopePlan(telescope, visits, columns, problem.objective(schedule), schedule.upper_bound)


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
