"""The figures of a scored file. The model here is the contract for the summary of `score`."""

from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from ..request.executed import ExecutedVisits
from ..request.options import flag
from ..request.reading import Request
from ..scheduling.solving import TelescopePlan
from .evaluation import Evaluation
from .external import ExternalPlan
from .summary import EventFacts, Probability, assumptions, event_facts
from .violations import ALLOCATION_OPTIONS

#: Pointings that cover less than this are more likely another event's.
_LITTLE_COVERED = 1e-3


class Scored(Evaluation):
    """Visits of any telescopes on the draws that `plan` scores on. They run as written, never late."""

    can_be_late = False

    @classmethod
    def of(cls, request: Request, log: ExecutedVisits) -> "Scored":
        """Score these visits, on top of the campaign's executed ones."""
        return cls(request, [TelescopePlan(request.telescopes[0], log.visits)])


class ScoreSummary(BaseModel, use_attribute_docstrings=True):
    """The summary of a scored plan, or of executed pointings."""

    file: str
    read_as: Literal["plan", "executed"]
    visits: int
    """With those that break a limit. An exposure that was executed once counts once."""
    fields: int
    hours: float
    """Telescope time of all the visits, overheads included."""
    violations: int
    """Visits that break a limit by more than 1.01 s or 0.1 deg, and earn nothing."""
    p_covered: Probability
    """Sky probability inside the footprints of the visits that count, counted once."""
    p_detect: Probability
    """Chance of finding a counterpart, if there is one, that the pointings of --done miss."""
    p_detect_error: float
    """Monte Carlo error of p_detect. The model's uncertainty is far larger."""
    p_detect_once: Probability
    """p_detect if one detection were enough."""
    p_detect_bright: Probability
    """p_detect for a counterpart one magnitude brighter than the model."""
    p_detect_faint: Probability
    """p_detect for a counterpart one magnitude fainter than the model."""
    p_achieved: Probability
    """Chance that the pointings of --done have found it."""
    p_total: Probability
    """p_achieved + p_detect."""
    success: str
    """What counts as finding the source."""
    seconds: float = 0.0
    """Wall time to read and score."""
    event: EventFacts
    violation_list: list[str]
    """One sentence for each violation, which names the row and the limits."""
    nights: list[dict[str, Any]] = []
    """Coverage and depth for each instrument, night and band."""
    ruled_out: list[dict[str, Any]] = []
    """For executed pointings, p_total in bins of each of the source's properties."""
    assumptions: list[str]
    warnings: list[str]


def summarise_score(external: ExternalPlan, listed: ExecutedVisits, scored: Scored) -> ScoreSummary:
    """Return the figures of a file whose visits, legal or not, are ``listed``."""
    request, trial, own = scored.request, scored.trial, scored.planned
    added, achieved = scored.added(own), trial.measurements.of(scored.executed).caught(request.rules)
    covered = trial.covered(trial.measurements.of(own))
    return ScoreSummary(
        file=external.name,
        read_as="executed" if external.executed else "plan",
        visits=len(listed),
        fields=listed.count_fields(),
        hours=round(external.hours, 4),
        violations=len(external.violations),
        p_covered=covered,
        p_detect=trial.probability(added),
        p_detect_error=trial.error(added),
        p_detect_once=trial.probability(scored.added(own, [rule.once() for rule in request.rules])),
        p_detect_bright=trial.probability(scored.added(own, brighter_mag=1)),
        p_detect_faint=trial.probability(scored.added(own, brighter_mag=-1)),
        p_achieved=trial.probability(achieved),
        p_total=trial.probability(achieved | added),
        success=", or ".join(dict.fromkeys(map(str, request.rules))),
        event=event_facts(request),
        violation_list=external.violations,
        assumptions=[external.reading, *assumptions(request), *_search_sentences(request, external)],
        warnings=list(
            dict.fromkeys([*request.warnings, *external.warnings, *_cautions(request, external, covered)])
        ),
    )


def _search_sentences(request: Request, external: ExternalPlan) -> list[str]:
    if not external.executed:
        return []
    matcher = request.matcher
    return [
        f"Depths are taken as {matcher.depth_sigma:g}-sigma unless a row says otherwise (--depth-sigma), "
        f"and the search finds {matcher.efficiency:.0%} of the sources above 5 sigma (--efficiency).",
        "Each chance by property averages over the whole sky and over the other properties, which are not "
        "independent: a farther source is more face-on.",
    ]


def _cautions(request: Request, external: ExternalPlan, covered: float) -> list[str]:
    sentences, name = [], external.name
    if not len(external.log):
        sentences.append(f"{name} has no row that counts.")
    if external.violations:
        sentences.append(
            f"{len(external.violations)} of the {len(external.log)} visits break a limit, and earn nothing. "
            "If they were really observed, give --read-as executed."
        )
    if np.any(external.legal) and covered < _LITTLE_COVERED:
        sentences.append(f"{name} covers almost none of the map. Check that it is for {request.event.name}.")
    if external.executed:
        idle: tuple[str, ...] = ALLOCATION_OPTIONS
    else:
        idle = () if "done" in request.options else ("efficiency", "depth_sigma")
    if unused := [flag(option) for option in idle if option in request.options]:
        reading = "executed" if external.executed else "a plan"
        sentences.append(f"{name} is read as {reading}, so these have no effect: {', '.join(unused)}.")
    if request.sky.dust is None and any(
        each.extinction_per_ebv for each, _ in external.log.visits.by_channel()
    ):
        sentences.append("Galactic dust is left out. To allow for it, give the optical instrument with -i.")
    return sentences
