"""The words for a summary's chances that the terminal and the pages share."""

from collections.abc import Mapping
from typing import Any

from ..core.words import percent

#: The bound is on the solver's own count, and is quoted only if that is this near to p_detect.
_MOST_DISAGREEMENT = 0.1


def other_chances(summary: Mapping[str, Any]) -> list[str]:
    """Return the overall chance, if anything says how likely a counterpart is; and what the model does."""
    bright, faint = percent(summary["p_detect_bright"]), percent(summary["p_detect_faint"])
    model = f"{bright} if it is 1 mag brighter than the model, {faint} if 1 mag fainter"
    if summary["p_counterpart"] is None:
        return [model]
    ((chance, label),) = overall_figures(summary)
    return [f"{chance} {label}: {summary['counterpart_basis']}", model]


def delay_sentences(summary: Mapping[str, Any]) -> list[str]:
    """Return the chance on time if a delay was expected, and otherwise what half an hour would cost."""
    if summary["p_detect_on_time"] != summary["p_detect"]:
        return [f"{percent(summary['p_detect_on_time'])} if it runs on time, without the expected delay"]
    if summary.get("p_detect_delayed") is not None:
        return [f"{percent(summary['p_detect_delayed'])} if every block runs 30 min late"]
    return []


def bound_sentence(figures: Mapping[str, Any]) -> str:
    """Return how good a plan is proven to be, unless the solver's count is too far out to prove it."""
    count, chance = figures["objective"], figures["p_detect"]
    if abs(count - chance) > _MOST_DISAGREEMENT * chance:
        return (
            f"The solver counted {percent(count)} and fresh draws give {percent(chance)}, so its bound says "
            "little, and a better plan may exist."
        )
    return f"Within {100 * figures['gap']:.1f}% of the best possible for these fields and exposures."


def overall_figures(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return the overall chance and its label, for a page's headline."""
    if summary["p_counterpart"] is None:
        return []
    label = f"overall, since the chance of a counterpart is {percent(summary['p_counterpart'])}"
    return [(percent(summary["p_detect_overall"]), label)]
