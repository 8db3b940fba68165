"""The state of the listener: status.json for a monitor, and index.html for a person with a phone."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import quote

from ..core.times import format_time
from ..core.words import count_of, percent
from ..reports.pages import Html, box, element, folded, heading, note, page, paragraph, warnings_box
from .config import AlertRules
from .following import FollowedEvent
from .records import Archive, EventRecord
from .rules import is_stale, objections_to
from .sources import AlertSource

_REFRESH_S = 30
_CHANCES = ("p_detect", "p_detect_overall", "p_covered", "headline")
#: The events that the page shows unfolded, and that it and status.json list at all.
_SHOWN, _LISTED = 10, 300


def status_of(
    events: Iterable[FollowedEvent],
    sources: Mapping[str, AlertSource],
    unreadable: Sequence[str],
    rules: AlertRules,
    archive: Archive,
    running: bool,
) -> dict[str, Any]:
    """Return the content of status.json, given the causes for which messages have been unreadable."""
    newest_first = sorted(events, key=lambda event: -max(each.received_unix for each in event.record.alerts))
    listed = sorted(newest_first, key=lambda event: _state(event) == "not planned")[:_LISTED]
    down = {name: source.problem for name, source in sources.items()}
    problems = [f"The {name} source is down. {problem}" for name, problem in down.items() if problem]
    if unreadable:
        problems.append(f"{count_of(len(unreadable), 'message')} could not be read. {unreadable[-1]}")
    problems += [each for event in newest_first for each in _failures(event.record, rules)]
    return {
        "ok": not problems,
        "problems": problems,
        "warnings": [source.warning for source in sources.values() if source.warning],
        "running": running,
        "updated_utc": format_time(time.time()),
        "sources": {name: {"alive": not text, "problem": text or None} for name, text in down.items()},
        "events": [_event_status(event, rules, archive) for event in listed],
    }


def _failures(record: EventRecord, rules: AlertRules) -> Iterator[str]:
    """Yield what has failed for an event, for as long as a person could still put it right."""
    if record.plan_problem and not is_stale(record.alerts[-1], record, rules):
        yield f"{record.name}: {record.plan_problem}"
    if record.hook_problem:
        yield f"{record.name}: {record.hook_problem}"


def _state(event: FollowedEvent) -> str:
    record = event.record
    if record.retracted and record.plan is not None:
        return "retracted"
    if event.planning or any(alert.state == "waiting" for alert in record.alerts):
        return "planning"
    if record.plan is None:
        return "failed" if any(alert.state == "failed" for alert in record.alerts) else "not planned"
    if not record.plan.visits:
        return "nothing to observe"
    return "planned" if record.has_visits_ahead else "over"


def _event_status(event: FollowedEvent, rules: AlertRules, archive: Archive) -> dict[str, Any]:
    record, latest = event.record, event.record.alerts[-1]
    plan, state = record.plan, _state(event)
    problems = [record.plan_problem, record.hook_problem]
    if plan and plan.visits and (objections := objections_to(latest, rules)):
        problems.append(f"The latest alert no longer passes the rules. {objections}")
    has_report = plan is not None and (archive.current(record) / "report.html").exists()
    return {
        "name": record.name,
        "state": state,
        "time_utc": record.event_unix and format_time(record.event_unix),
        "mock": latest.mock,
        "alerts": len(record.alerts),
        "alert_type": latest.kind,
        "reason": plan.reason if plan else latest.reason if state == "not planned" else None,
        "visits": plan.visits if plan else 0,
        **{key: plan and getattr(plan, key) for key in _CHANCES},
        "first_visit": plan and plan.first_visit,
        "report": f"{record.name}/report.html" if has_report else None,
        "problems": [each for each in problems if each],
    }


def all_warnings(status: Mapping[str, Any]) -> list[str]:
    """Return what a person should see first: the problems, the warnings, and those of the newest events."""
    newest = status["events"][:_SHOWN]
    of_events = (f"{event['name']}: {each}" for event in newest for each in event["problems"])
    return list(dict.fromkeys([*status["problems"], *status["warnings"], *of_events]))


def overview_html(status: Mapping[str, Any]) -> str:
    """Return index.html. It needs no server and no script."""
    sources, events = status["sources"], status["events"]
    stopped = [] if status["running"] else ["The listener has stopped, so no alert is being received."]
    alive = " and ".join(name for name, source in sources.items() if source["alive"] and status["running"])
    followed = [_card(event) for event in events if event["state"] != "not planned"]
    others = [_line(event) for event in events if event["state"] == "not planned"]
    sections = [
        note(
            f"As of {status['updated_utc'][:19].replace('T', ' ')} UTC"
            + (f", listening to {alive}" if alive else "")
            + ". If that is over a minute ago, the listener is not running."
        ),
        warnings_box(stopped + all_warnings(status)),
        *(_first_few(followed) or [paragraph("No event has been planned yet.")]),
        *([heading("Not planned"), *_first_few(others)] if others else []),
    ]
    return page("Alerts and plans", sections, refresh_s=_REFRESH_S)


def _first_few(items: list[Html]) -> list[Html]:
    rest = items[_SHOWN:]
    return items[:_SHOWN] + [folded(count_of(len(rest), "earlier event"), *rest)] * bool(rest)


def _card(event: Mapping[str, Any]) -> Html:
    content = []
    if event["visits"]:
        content.append(element("p", *_chance(event), _report(event)))
        content.append(_first_visit(event["first_visit"], event["visits"]))
    elif event["reason"]:
        content.append(element("p", event["reason"], " ", _report(event)))
    content += [*map(paragraph, event["problems"]), note(_about(event))]
    troubled = event["state"] == "retracted" or bool(event["problems"])
    return box(f"{event['name']}: {event['state']}", *content, warn=troubled)


def _chance(event: Mapping[str, Any]) -> tuple[Html, str]:
    """Return a plan's main figure, and the words that follow it."""
    if event["headline"] == "p_covered":  # no model of a merger's light applies
        return element("b", percent(event["p_covered"])), " of the sky probability is covered. "
    overall = event["p_detect_overall"]
    words = " of finding a counterpart, if there is one"
    words += ". " if overall is None else f"; {percent(overall)} overall. "
    return element("b", f"{percent(event['p_detect'])} chance"), words


def _first_visit(visit: Mapping[str, Any], visits: int) -> Html:
    when = f"First of {count_of(visits, 'visit')}: {_minute(visit['start_utc'])}"
    where = "{instrument}, RA {ra:.2f}, Dec {dec:+.2f}, {exposure_s:g} s in {band}".format(**visit)
    return element("p", when, Html("<br>"), where)


def _minute(utc: str) -> str:
    return f"{utc[:16].replace('T', ' ')} UTC"


def _report(event: Mapping[str, Any]) -> Html:
    return element("a", "Report", href=quote(event["report"])) if event["report"] else Html()


def _line(event: Mapping[str, Any]) -> Html:
    about = element("span", _about(event), class_="note")
    return element("p", element("b", event["name"]), f": {event['reason']}", Html("<br>"), about)


def _about(event: Mapping[str, Any]) -> str:
    when = f"{_minute(event['time_utc'])}. " if event["time_utc"] else ""
    alerts = f"Alert {event['alerts']}: {event['alert_type']}."
    return f"{'MOCK. ' * event['mock']}{when}{alerts}"
