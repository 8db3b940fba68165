"""A plan's summary in words, for someone who has just woken up."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from astropy.table import Table

_WIDTH, _LABEL = 100, 12


def percent(probability: float) -> str:
    """Return a probability with no more digits than it deserves, and never as certain.

    Examples
    --------
    >>> [percent(p) for p in (0, 0.00042, 0.0129, 0.331, 0.9999)]
    ['0%', '0.042%', '1.3%', '33%', '>99%']
    """
    if 0 < probability < 1e-5:
        return "<0.001%"
    return ">99%" if probability >= 0.995 else f"{100 * probability:.2g}%"


def block(label: str, sentences: Iterable[str]) -> list[str]:
    """Return sentences as wrapped lines, with a label beside the first."""
    lines = [
        line
        for sentence in sentences
        for line in textwrap.wrap(
            sentence, _WIDTH - _LABEL, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
    ]
    return [f"{'' if number else label:{_LABEL}}{line}" for number, line in enumerate(lines)]


def event_sentences(event: Mapping[str, Any]) -> list[str]:
    """Return what is known of the event, and what its alert said."""
    facts = [event["name"] + (f" at {event['time_utc'][:19]} UTC" if event["time_utc"] else "")]
    if event["area90_deg2"] is not None:
        facts.append(f"90% area {event['area90_deg2']:g} deg2")
    if event["distance_mpc"] is not None:
        facts.append("distance {:.0f} +- {:.0f} Mpc".format(*event["distance_mpc"]))
    alert = [f"{name} {percent(p)}" for name, p in (event["classification"] | event["properties"]).items()]
    if rate := event["far_per_year"]:
        alert.insert(
            0,
            f"false-alarm rate {rate:.2g} a year"
            if rate >= 1
            else f"false-alarm rate 1 in {1 / rate:.3g} years",
        )
    return [", ".join(facts), *([f"{event['alert_type']} alert: {', '.join(alert)}"] if alert else [])]


def first_visit(table: Table) -> str:
    """Return the first thing to do."""
    row = table[0]
    return (
        f"{row['start_utc'][:19]} UTC: {row['instrument']} to RA {row['ra']:.4f}, Dec {row['dec']:+.4f} "
        f"(field {row['field']}), {row['exposure_s']:g} s in {row['band']}"
    )


def bound_sentence(figures: Mapping[str, Any]) -> str:
    """Return how good a plan is proven to be, and in what terms."""
    return (
        f"Within {100 * figures['gap']:.1f}% of the best possible for these fields, exposures and patterns of "
        f"visits (the solver's own count: {figures['objective']:.4g} against a bound of {figures['upper_bound']:.4g}, "
        "with slews and packing relaxed)."
    )


def plan_text(table: Table, summary: Mapping[str, Any]) -> str:
    """Return the summary that `whenwhere plan` prints."""
    lines = block("Event", event_sentences(summary["event"]))
    if summary["visits"]:
        lines += block("Chance", _chances(summary))
        lines += block("Plan", (s for item in summary["instruments"].items() for s in _use(*item, summary)))
        lines += block("First", [first_visit(table)])
    else:
        lines += block("No plan", [summary["reason"]])
    lines += block("Assumed", summary["assumptions"])
    lines += block("WARNING", (each for each in summary["warnings"] if each not in (summary["reason"] or "")))
    return "\n".join(lines)


def _chances(summary: Mapping[str, Any]) -> list[str]:
    chance = {
        key: percent(value) for key, value in summary.items() if key.startswith("p_") and value is not None
    }
    sentences = [
        f"{chance['p_detect']} of finding the counterpart, if there is one",
        f"{chance['p_detect_bright']} if it is 1 mag brighter than the model, {chance['p_detect_faint']} if 1 mag fainter",
    ]
    if summary["p_achieved"]:
        sentences[0] += (
            f", on top of {chance['p_achieved']} from the executed pointings: {chance['p_total']} in all"
        )
    if any(each["success"] != "one detection" for each in summary["instruments"].values()):
        sentences.append(f"{chance['p_detect_once']} if one detection were enough")
    if "p_detect_delayed" in chance:
        sentences.append(f"{chance['p_detect_delayed']} if every block runs 30 min late")
    return sentences


def _use(label: str, own: Mapping[str, Any], summary: Mapping[str, Any]) -> list[str]:
    if not own["visits"]:
        return [f"{label}: no visits"]
    use = f"{label}: {own['visits']} visits to {own['fields']} fields in {own['hours']:.1f} h"
    use += f" ({own['spare_hours']:.1f} h to spare)" * (own["spare_hours"] >= 0.1)
    use += f", covering {percent(own['p_covered'])} of the sky probability"
    if len(summary["instruments"]) > 1:
        use += f"; finds {percent(own['p_detect_alone'])} alone, and adds {percent(own['p_detect'])} to the others"
    return [use, *([bound_sentence(own)] if own["gap"] is not None else [])]
