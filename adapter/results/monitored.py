"""What a result says of the time that is not the search's: that of targets, and what is already used."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..core.words import count_of, percent
from ..request import Request, Telescope
from ..request.executed import ExecutedVisits
from ..scheduling.monitoring import due_visits, holds
from ..scheduling.plans import TelescopePlan
from .evaluation import Evaluation
from .ranking import ranking


def monitoring_costs(parts: Sequence[TelescopePlan], evaluation: Evaluation) -> dict[str, str]:
    """Return, by label, a sentence on what a telescope's targets take from its search.

    Their time would have gone to visits no better than the search's last, so those give the estimate.
    """
    if not any(part.monitored.any() for part in parts):
        return {}
    busy, sentences = [part for part in parts if len(part.visits)], {}
    ranks, gains = (
        np.split(each, np.cumsum([len(p.visits) for p in busy])[:-1]) for each in ranking(busy, evaluation)
    )
    for part, rank, gain in zip(busy, ranks, gains, strict=True):
        if (own := part.monitored).any():
            charged_s = part.columns["duration_s"] + part.columns["overhead_s"]
            taken_s = charged_s[own].sum()
            worst = np.flatnonzero(~own)[np.argsort(-rank[~own], kind="stable")]
            spent_s, added = (np.cumsum(np.r_[0, each[worst]]) for each in (charged_s, gain))
            lost = np.interp(taken_s, spent_s, added)
            visits = count_of(int(own.sum()), "visit")
            targets = count_of(len(set(part.columns["target"][own])), "target")
            sentences[part.telescope.label] = (
                f"Monitoring {targets} takes {visits} and {taken_s / 3600:.2g} h. That "
                f"costs the search a chance of about {percent(float(lost))}, which is what its least useful "
                "visits add in as much time."
            )
    return sentences


def unmonitored(request: Request, log: ExecutedVisits) -> Iterator[str]:
    """Name the targets of --monitor that get fewer visits than they are due while these visits last."""
    for telescope in request.telescopes if len(log) else ():
        allocation = telescope.allocation
        until = replace(allocation, end_s=min(allocation.end_s, float(log.visits.middle_s.max())))
        for target in telescope.targets:
            due = sum(
                not visit.why for visit in due_visits(request, replace(telescope, allocation=until), target)
            )
            if (
                made := int((holds(telescope, target, log) & (log.exposure_s > target.exposure_s - 1)).sum())
            ) < due:
                yield (
                    f"{target.name} is due {count_of(due, 'visit')} of {target.exposure_s:g} s in "
                    f"{target.band}, and gets {made}."
                )


def time_used(telescope: Telescope) -> list[str]:
    """Say how much time a telescope's executed pointings took, and whether that is charged."""
    if not telescope.executed_s:
        return []
    used = f"{telescope.label} has already used {sum(telescope.executed_s.values()) / 3600:.3g} h"
    if telescope.allocation.spent_s:
        return [f"{used}, which count against its hours."]
    return [f"{used}, which do not count against its hours. --charge-done would count them."]


def overspent(part: TelescopePlan) -> Iterator[str]:
    """Warn where the executed pointings and the plan together pass a night's hours, or the total."""
    telescope, allocation = part.telescope, part.telescope.allocation
    if not (telescope.executed_s and len(part.visits)):
        return
    nights, charged_s = (
        allocation.night_of(part.visits.start_s),
        part.columns["duration_s"] + part.columns["overhead_s"],
    )
    budgets = [
        ("in one night", s, charged_s[nights == n].sum(), allocation.night_s)
        for n, s in telescope.executed_s.items()
    ]
    budgets.append(("in all", sum(telescope.executed_s.values()), charged_s.sum(), allocation.total_s))
    for when, used_s, planned_s, budget_s in budgets:
        if planned_s and used_s + planned_s > budget_s + 1:
            yield (
                f"{telescope.label} has used {used_s / 3600:.3g} h, and this plan adds "
                f"{planned_s / 3600:.3g} h: more than the {budget_s / 3600:g} h allowed {when}. "
                "Add --charge-done to keep within them."
            )
