"""What a result says of the time that is not the search's: that of targets, and what is already used."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..core.words import count_of, percent
from ..request import Request, Telescope
from ..scheduling.monitoring import due_visits, holds
from ..scheduling.plans import TelescopePlan
from ..scoring.executed import ExecutedVisits


def monitoring_cost(parts: Sequence[TelescopePlan], p_detect: float, p_without: float | None) -> str | None:
    """Say what the visits to targets take: their time and, given a plan without them, their chance."""
    if not (busy := [part for part in parts if part.monitored.any()]):
        return None
    names = [name for part in busy for name in part.columns["target"][part.monitored].tolist()]
    hours = sum(part.charged_s[part.monitored].sum() for part in busy) / 3600
    taken = f"{count_of(len(names), 'visit')} to {count_of(len(set(names)), 'target')}, taking {hours:.2g} h."
    if p_without is None:
        return taken
    if p_without <= p_detect:
        return f"{taken} The search loses nothing by it."
    lost = percent(1 - p_detect / p_without)
    return f"{taken} Without them the chance would be {percent(p_without)}, so they cost {lost} of it."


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
        part.charged_s,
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
