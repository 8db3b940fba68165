"""report.html: a plan on one page, with what to do first at the top."""

from collections.abc import Mapping
from typing import Any

from astropy.table import Table

from whenwhere.planning.campaign import Campaign
from whenwhere.planning.outcome import Outcome
from whenwhere.reports.pages import (
    Html,
    box,
    bullets,
    element,
    folded,
    heading,
    headline,
    note,
    page,
    paragraph,
    warnings_box,
)
from whenwhere.reports.plan_curves import curves_section
from whenwhere.reports.plan_nights import nights_section
from whenwhere.reports.plan_returns import returns_section
from whenwhere.reports.plan_rows import count_of, hours_text, visits_section
from whenwhere.reports.plan_shares import shares_section
from whenwhere.reports.plan_sky import sky_section
from whenwhere.reports.terminal import bound_sentence, event_sentences, percent

Summary = Mapping[str, Any]


def plan_html(table: Table, campaign: Campaign, outcome: Outcome | None) -> str:
    """Return the page of a plan, whose summary is in its header. A retracted event has no outcome."""
    summary = table.meta["summary"]
    sections = _top(table, summary)
    if outcome is not None:
        parts = [part for part in outcome.parts if len(part.visits)]
        sections += sky_section(table, campaign, parts)
        sections += nights_section(table, parts, campaign.origin_unix) if parts else []
        sections += curves_section(table, outcome)
        sections += returns_section(table, parts) if parts else []
        sections += shares_section(outcome)
        sections += visits_section(table) if parts else []
        sections += [
            heading("What was assumed"),
            bullets([*summary["assumptions"], *_allocations(table.meta)]),
        ]
    return page(
        f"{summary['event']['name']}: {_subject(summary, outcome)}", [*sections, *_provenance(table.meta)]
    )


def _subject(summary: Summary, outcome: Outcome | None) -> str:
    if outcome is None:
        return "retracted"
    return f"{'plan' if summary['visits'] else 'no plan'} for {', '.join(summary['instruments'])}"


def _top(table: Table, summary: Summary) -> list[Html]:
    reason = summary["reason"] or ""
    facts, *alert = event_sentences(summary["event"])
    facts = facts.replace("deg2", "deg²").replace("+-", "±")
    return [
        headline(_figures(summary)) if summary["visits"] or summary["p_achieved"] else Html(),
        _first(table) if summary["visits"] else box("Nothing to observe", paragraph(reason)),
        warnings_box(each for each in summary["warnings"] if each not in reason),
        bullets([*alert, facts, *(_details(summary) if summary["visits"] else [])]),
    ]


def _figures(summary: Summary) -> list[tuple[str, str]]:
    chance, used = (
        percent(summary["p_detect"]),
        f"{count_of(summary['visits'], 'visit')} to {count_of(summary['fields'], 'field')}",
    )
    figures = [(chance, "chance of finding the counterpart, if there is one")]
    if summary["p_achieved"]:
        figures = [
            (chance, "chance that this plan adds, if there is a counterpart"),
            (
                percent(summary["p_total"]),
                f"in all, with {percent(summary['p_achieved'])} from the executed pointings",
            ),
        ]
    if not summary["visits"]:
        return figures
    return [
        *figures,
        (hours_text(summary["hours"]), f"of telescope time: {used}"),
        (percent(summary["p_detect_bright"]), "if it is 1 mag brighter than the model"),
        (percent(summary["p_detect_faint"]), "if it is 1 mag fainter than the model"),
    ]


def _first(table: Table) -> Html:
    """Return each telescope's first visit, the earliest first."""
    labels, lines = table["instrument"].tolist(), []
    for label in dict.fromkeys(labels):
        row = table[labels.index(label)]
        when = element("b", f"{row['start_utc'][:19].replace('T', ' ')} UTC")
        host = f", galaxy {row['galaxy']}" if "galaxy" in table.colnames and row["galaxy"] != "-" else ""
        what = (
            f": {label} to RA\xa0{row['ra']:.4f}°, Dec\xa0{row['dec']:+.4f}° (field {row['field']}{host}), "
            f"{row['exposure_s']:g}\xa0s in {row['band']}."
        )
        if row["opens"] != "-":
            what += f" Begin {hours_text(row['overhead_s'] / 3600)} earlier, to open the block."
        lines.append(element("p", when, what))
    return box("First", *lines)


def _details(summary: Summary) -> list[str]:
    instruments = summary["instruments"]
    chances = [f"The footprints hold {percent(summary['p_covered'])} of the sky probability."]
    if any(each["success"] != "one detection" for each in instruments.values()):
        chances.append(
            f"If one detection were enough, the chance would be {percent(summary['p_detect_once'])}."
        )
    if summary["p_detect_delayed"] is not None:
        chances.append(f"If every block runs 30 min late, it is {percent(summary['p_detect_delayed'])}.")
    sentences = [" ".join(chances)]
    for label, own in instruments.items():
        if own["visits"]:
            words = f"{label} counts {own['success']} as a find."
            if len(instruments) > 1:
                words += (
                    f" With {count_of(own['visits'], 'visit')} in {hours_text(own['hours'])} it finds "
                    f"{percent(own['p_detect_alone'])} alone, and adds {percent(own['p_detect'])} to the others."
                )
            unproven = f"The solver, {summary['solver']}, gives no bound on how much better a plan could be."
            sentences.append(f"{words} {unproven if own['gap'] is None else bound_sentence(own)}")
    return sentences


def _allocations(header: Mapping[str, Any]) -> list[str]:
    sentences = []
    for label, instrument in header["instruments"].items():
        settings = instrument["settings"]
        start, end = (settings[edge][:16].replace("T", " ") for edge in ("start", "end"))
        caps = (("hours_per_night", "a night"), ("total_hours", "in all"))
        limits = "".join(f", at most {settings[key]:g} h {per}" for key, per in caps if settings[key])
        sentences.append(f"{label} may observe from {start} to {end} UTC{limits}.")
    error = header["summary"]["p_detect_error"]
    uncertain = (
        f"The chance has a Monte Carlo error of {percent(error)}. The model's uncertainty is far larger."
    )
    return sentences + [uncertain] * bool(error)


def _provenance(header: Mapping[str, Any]) -> list[Html]:
    options = [f"{name}: {value}" for name, value in header["settings"].items()]
    inputs = [f"{name}: SHA-256 {digest}" for name, digest in header["inputs"].items()]
    return [
        folded("Options and input files", bullets(options + inputs)),
        note(f"Plan {header['plan_id']}, by {header['software']}."),
    ]
