"""Several solvers on one campaign, the fixed-exposure ones at their best exposure too."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from whenwhere.solvers import FIXED_EXPOSURE, Problem, Schedule, Search
from whenwhere.solvers.problem import Solver

from ..core.errors import InputError
from ..draws.library import Library
from ..formats.files import distinct
from ..request.options import as_list
from ..request.reading import Request
from ..request.telescope import Telescope
from ..scoring.visits import Visits
from .candidates import Candidates, find_candidates
from .field_draws import FieldDraws
from .solving import TelescopePlan, load_solver, solve

USUAL_SOLVERS = ("cpsat", "greedy", "ranked")


@dataclass(frozen=True, eq=False)
class Entry:
    """One solver's plan.

    ``exposure`` is "standard" or "best" for a fixed-exposure solver, and "free" for any other.
    A best exposure that is the standard one is a ``repeat``: it has that entry's parts.
    """

    name: str
    solver: str
    exposure: str
    request: Request
    parts: Sequence[TelescopePlan]
    seconds: float
    repeat: bool = False

    @property
    def visits(self) -> Visits:
        """Every telescope's visits."""
        return Visits.join([part.visits for part in self.parts])


def read_solvers(solvers: Any) -> dict[str, Any]:
    """Return each solver once, under a name of its own, after checking that it loads."""
    chosen: list[Any] = []
    for each in as_list(solvers) or USUAL_SOLVERS:
        if not (callable(each) or isinstance(each, str)):
            raise InputError(f"--solver is {each!r}. Give a solver's name, or a function.")
        names = [name.strip() for name in each.split(",")] if isinstance(each, str) else [each]
        chosen += [name for name in dict.fromkeys(names) if name not in chosen]
    return dict(zip(distinct(load_solver(each)[0] for each in chosen), chosen, strict=True))


def spans(request: Request) -> list[str]:
    """Return the time that every plan is held to, as a sentence for each telescope."""
    return [
        f"Every plan for {each.label} may run from {each.allocation.start_s / 3600:.5g} h to "
        f"{each.allocation.end_s / 3600:.5g} h after the event."
        for each in request.telescopes
    ]


def run_solvers(request: Request, solvers: dict[str, Any], levels: Sequence[str] = ()) -> list[Entry]:
    """Return every solver's plan at each level of detectability, or else at the campaign's own."""
    entries: list[Entry] = []
    candidates: dict[int, Candidates] = {}
    for level in levels or [""]:
        options = {**request.options, "detectability": level} if level else request.options
        bench = _Bench(replace(request, options=options), candidates)
        for name, solver in solvers.items():
            entries += bench.entries(f"{name} from {level}" if len(levels) > 1 else name, solver)
    return entries


@dataclass(eq=False)
class _Bench:
    """Runs solvers on the same fields and planning draws, which are made once."""

    request: Request
    candidates: dict[int, Candidates]
    field_draws: dict[tuple[int, bool], FieldDraws] = field(default_factory=dict)
    posing_s: dict[bool, float] = field(default_factory=dict)
    library: Library | None = None

    def entries(self, name: str, solver: Any) -> list[Entry]:
        kind, function = load_solver(solver)
        if kind not in FIXED_EXPOSURE:
            return [Entry(name, kind, "free", self.request, *self._run(kind, function))]
        standard = Entry(name, kind, "standard", self.request, *self._run(kind, function))
        best = replace(standard, name=f"{name} (best exposure)", exposure="best", repeat=True)
        if any(_has_choice(telescope) for telescope in self.request.telescopes):
            parts, seconds = self._run(f"{kind} at each exposure", _at_best_exposure(function))
            if _choices(parts) != _choices(standard.parts) and _worth(parts) > _worth(standard.parts):
                best = replace(best, parts=parts, seconds=seconds, repeat=False)
        return [standard, best]

    def _run(self, name: str, function: Solver) -> tuple[list[TelescopePlan], float]:
        """Solve, and charge each solver in full for the work that it shares with the others."""
        searches_s = []

        def timed(problem: Problem, search: Search) -> Schedule:
            began = time.monotonic()
            schedule = function(problem, search)
            searches_s.append(time.monotonic() - began)
            return schedule

        timed.__name__, began, fixed = name, time.monotonic(), name in FIXED_EXPOSURE
        parts = solve(self.request, timed, self._cells)
        posing_s = time.monotonic() - began - sum(searches_s)
        self.posing_s[fixed] = max(self.posing_s.get(fixed, 0), posing_s)
        return parts, round(self.posing_s[fixed] + sum(searches_s), 2)

    def _cells(self, telescope: Telescope, fixed: bool) -> FieldDraws:
        number = telescope.number
        if number not in self.candidates:
            self.candidates[number] = find_candidates(self.request, telescope)
        if (number, fixed) not in self.field_draws:
            self.library = self.library or self.request.planning_library()
            self.field_draws[number, fixed] = FieldDraws(
                self.request, telescope, self.library, self.candidates[number], fixed
            )
        return self.field_draws[number, fixed]


def _at_best_exposure(function: Solver) -> Solver:
    """Return a solver that tries each band and exposure as the standard one, and keeps the best."""

    def best(problem: Problem, search: Search) -> Schedule:
        others = (each for each in problem.sequences if len(each) == len(problem.standard[0]))
        sequences = dict.fromkeys([*problem.standard, *others])
        tries = (function(replace(problem, standard=(each,)), search) for each in sequences)
        return max(tries, key=problem.objective)

    return best


def _has_choice(telescope: Telescope) -> bool:
    cadence = telescope.cadence
    offered = {each for each in cadence.sequences(False) if len(each) == cadence.rule_visits}
    return len(offered | set(cadence.sequences(True))) > 1


def _choices(parts: Sequence[TelescopePlan]) -> list[set[tuple[str, float]]]:
    columns = (part.columns for part in parts)
    return [set(zip(each.get("band", ()), each.get("exposure_s", ()), strict=True)) for each in columns]


def _worth(parts: Sequence[TelescopePlan]) -> float:
    return sum(part.objective for part in parts)
