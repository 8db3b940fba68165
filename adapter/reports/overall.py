"""The chance that allows for there being no counterpart. It is shown if anything says how likely one is."""

from collections.abc import Mapping
from typing import Any

from ..core.words import percent


def overall_sentences(summary: Mapping[str, Any]) -> list[str]:
    """Return the overall chance and its reason, for text."""
    if summary["p_counterpart"] is None:
        return []
    return [
        f"{percent(summary['p_detect_overall'])} overall, since the chance of a counterpart is "
        f"{percent(summary['p_counterpart'])}: {summary['counterpart_basis']}"
    ]


def overall_figures(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return the overall chance and its label, for a page's headline."""
    if summary["p_counterpart"] is None:
        return []
    label = f"overall, since the chance of a counterpart is {percent(summary['p_counterpart'])}"
    return [(percent(summary["p_detect_overall"]), label)]
