"""Several plans, scored on the same fresh draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..request.reading import Request
from ..scheduling.runs import Entry
from ..scoring.measurements import Measurements
from ..scoring.trial import Trial
from ..scoring.visits import Visits
from .evaluation import Evaluation
from .external import ExternalPlan, read_external
from .summary import Summary, summarise

_FROM_SUMMARY = "visits fields hours p_covered p_detect objective upper_bound gap warnings"


@dataclass(frozen=True, eq=False)
class Standings:
    """The trial's visits are the executed ones, then those of each of the ``plans``."""

    request: Request
    plans: Sequence[Visits]

    @cached_property
    def visits(self) -> Visits:
        """All the visits."""
        return Visits.join([self.request.done.visits, *self.plans])

    @cached_property
    def trial(self) -> Trial:
        """The fresh draws, and every visit's looks at them."""
        request = self.request
        return Trial.of(self.visits, request.sky, request.scoring_library(), request.rng(5))

    @cached_property
    def owner(self) -> Array:
        """The plan of each visit, or -1 if it is executed."""
        return np.repeat(np.arange(-1, len(self.plans)), [len(self.request.done), *map(len, self.plans)])

    @cached_property
    def found(self) -> list[Array]:
        """Which of the trial's draws each plan finds."""
        return self.finds(self.trial.measurements)

    def finds(self, measurements: Measurements) -> list[Array]:
        """Return the draws that each plan finds and the executed visits do not, given all their looks."""
        rules, executed = self.request.rules, self.owner < 0
        new = ~measurements.of(executed).caught(rules)
        return [
            measurements.of(executed | (self.owner == n)).caught(rules) & new for n in range(len(self.plans))
        ]

    def chances(self) -> list[dict[str, float]]:
        """Return each plan's p_detect and its distance from the best, with their Monte Carlo errors."""
        trial = self.trial
        best = max(self.found, key=trial.probability)
        return [
            {
                "p_detect": trial.probability(found),
                "p_detect_error": trial.error(found),
                "difference": trial.probability(found) - trial.probability(best),
                "difference_error": trial.error(found.astype(np.int8) - best),
            }
            for found in self.found
        ]

    def evaluation(self, number: int, entry: Entry) -> Evaluation:
        """Return one solver's plan as `plan` would score it, but on these draws."""
        kept = (self.owner < 0) | (self.owner == number)
        measurements = self.trial.measurements.of(kept)
        measurements = replace(
            measurements, visits=self.visits[kept], visit=(np.cumsum(kept) - 1)[measurements.visit]
        )
        return _OnSharedDraws(entry.request, entry.parts, replace(self.trial, measurements=measurements))


@dataclass(frozen=True, eq=False)
class _OnSharedDraws(Evaluation):
    shared: Trial

    @cached_property
    def trial(self) -> Trial:
        return self.shared

    @property
    def can_be_late(self) -> bool:
        return False  # the shared trial has no delayed visits


def entry_summary(entry: Entry, evaluation: Evaluation) -> Summary:
    """Return the summary of one solver's plan."""
    return summarise(entry.request, evaluation, entry.solver).model_copy(update={"seconds": entry.seconds})


def entry_row(entry: Entry, summary: Summary) -> dict[str, Any]:
    """Return a solver's row of a comparison."""
    columns = [part.columns for part in entry.parts if len(part.visits)]
    return {
        "name": entry.name,
        "solver": entry.solver,
        "exposure": entry.exposure,
        "exposures_s": sorted({float(seconds) for each in columns for seconds in each["exposure_s"]}),
        **{key: getattr(summary, key) for key in _FROM_SUMMARY.split()},
        "violations": 0,  # the verifier has passed it
        "seconds": entry.seconds,
    }


def external_row(external: ExternalPlan, standings: Standings, number: int) -> dict[str, Any]:
    """Return an outside plan's row of a comparison. Its time and its counts include the illegal visits."""
    log, trial = external.log, standings.trial
    return {
        "name": external.name,
        "solver": external.name,
        "exposure": "outside",
        "exposures_s": np.unique(log.exposure_s).tolist(),
        "visits": len(log),
        "fields": len(np.unique(np.column_stack([log.visits.telescope, log.visits.xyz.round(6)]), axis=0)),
        "hours": round(external.hours, 4),
        "p_covered": trial.covered(trial.measurements.of(standings.owner == number)),
        "p_detect": trial.probability(standings.found[number]),
        **dict.fromkeys(("objective", "upper_bound", "gap")),
        "warnings": list(dict.fromkeys([*standings.request.warnings, *external.warnings])),
        "violations": len(external.violations),
        "seconds": None,
    }


def on_equal_terms(request: Request, source: Any) -> ExternalPlan:
    """Read an outside plan, and hold it to each telescope's start, end and allocation, defaults included."""
    faults: dict[int, str] = {}
    for telescope in request.telescopes:
        allocation = telescope.allocation
        span = {"start": f"+{allocation.start_s:.3f}s", "end": f"+{allocation.end_s:.3f}s"}
        terms = {**telescope.profile.defaults, **request.options, **span}
        external = read_external(replace(request, options=terms), source)
        broken = zip(np.flatnonzero(~external.legal).tolist(), external.violations, strict=True)
        faults |= {row: why for row, why in broken if external.log.visits.telescope[row] == telescope.number}
    legal = ~np.isin(np.arange(len(external.log)), list(faults))
    return replace(external, legal=legal, violations=[faults[row] for row in sorted(faults)])
