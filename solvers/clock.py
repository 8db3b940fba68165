"""The telescope's clock: when a visit can start, and what it is charged."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from whenwhere.core.arrays import Array
from .problem import TOLERANCE_S, Problem, Schedule


class Placement(NamedTuple):
    """Visits on the clock: start, seconds charged, and when each recurring overhead last began."""

    start_s: Array
    charged_s: Array
    paid_at_s: Array
    on_time: Array


def place(
    problem: Problem, ready_s: Array, paid_at_s: Array, move_s: Any, duration_s: Any, not_before_s: Any
) -> Placement:
    """Start each of several alternative next visits as early as the rules allow.

    ``ready_s`` is the end of the visit before, ``paid_at_s`` has a last axis for the recurring
    overheads, and all arguments broadcast. ``on_time`` is False if the visit outlasts an overhead
    even when that has just been paid.
    """
    earliest_s = ready_s + move_s
    if not problem.recurring:
        return Placement(np.maximum(earliest_s, not_before_s), move_s + duration_s, paid_at_s, np.array(True))
    payments_s = problem.payments_s
    every_s = np.array([item.every_s for item in problem.recurring]) + TOLERANCE_S
    due_s = paid_at_s + every_s - (earliest_s + duration_s)[..., None]
    level = np.array(len(every_s))
    for k in reversed(range(len(every_s))):
        level = np.where(due_s[..., k] < payments_s[level], k, level)
    level = np.where(earliest_s + payments_s[level] < not_before_s - TOLERANCE_S, 0, level)
    start_s = np.maximum(earliest_s + payments_s[level], not_before_s)
    pays = level[..., None] <= np.arange(len(every_s))
    paid_at_s = np.where(pays, (start_s - move_s)[..., None] - payments_s[:-1], paid_at_s)
    on_time = ((start_s + duration_s)[..., None] - paid_at_s <= every_s).all(axis=-1)
    return Placement(start_s, move_s + payments_s[level] + duration_s, paid_at_s, on_time)


def payments_in_run_s(problem: Problem, busy_s: Array) -> tuple[Array, float]:
    """Return what is paid before each visit of a run that has just opened, and never opens again.

    ``busy_s`` is each visit's duration with its transition. This is `place` for a whole run at once.
    Also return how much more the run could do before it pays again.
    """
    payments_s, every_s = problem.payments_s.tolist(), [item.every_s for item in problem.recurring]
    inner, work_s, paid_s = range(1, len(every_s)), np.cumsum(busy_s), np.zeros(len(busy_s))
    # The work by which each overhead falls due.
    due_s, visit = [every - payment for every, payment in zip(every_s, payments_s, strict=False)], -1
    while inner:
        visit = max(int(work_s.searchsorted(min(due_s[1:]), "right")), visit + 1)
        if visit >= len(work_s):
            break
        level = len(every_s)
        for k in reversed(inner):
            level = k if due_s[k] - work_s[visit] < payments_s[level] else level
        paid_s[visit] = payments_s[level]
        for k in inner:
            renewed_s = work_s[visit] - busy_s[visit] + every_s[k] - payments_s[k]
            due_s[k] = renewed_s if k >= level else due_s[k] - payments_s[level]
    return paid_s, min(due_s[1:], default=np.inf) - busy_s.sum()


def transitions_s(problem: Problem, fields: Array, settings: Array) -> Array:
    """Return the transition before each visit of a sequence."""
    moves_s = problem.transition(fields[:-1], settings[:-1], fields[1:], settings[1:])
    return np.r_[problem.overhead_s, moves_s][: len(fields)]


def overheads(problem: Problem, schedule: Schedule) -> tuple[Array, Array]:
    """Return the seconds charged before each visit, and the outermost recurring overhead paid there.

    Where none is paid, the second array holds the number of recurring overheads.
    """
    moves_s = transitions_s(problem, schedule.fields, schedule.settings)
    ends_s = schedule.starts_s + problem.durations_s[schedule.settings]
    spare_s = schedule.starts_s - np.r_[-np.inf, ends_s][:-1] - moves_s
    level = (spare_s[:, None] < problem.payments_s[:-1] - TOLERANCE_S).sum(axis=1)
    return moves_s + problem.payments_s[level], level


def lay_out(problem: Problem, fields: Array, settings: Array, not_before_s: Array) -> Schedule:
    """Turn a wish list into a legal schedule.

    Each visit, in the order given, starts as soon as it can from ``not_before_s`` on. One that no
    longer fits its window or a budget is left out, with the rest of its field's sequence. A pause
    too short to pay for a new run is closed instead, if the field is up.
    """
    fields, settings = np.asarray(fields, int), np.asarray(settings, int)
    wishes_s = np.ceil(np.asarray(not_before_s, float) * 1000 - 0.1) / 1000
    while len(fields) and len(problem.windows):
        starts_s = _run_clock(problem, fields, settings, wishes_s)
        kept = np.isfinite(starts_s)
        broken = _broken_fields(problem, fields[kept], settings[kept])
        if not broken:
            return Schedule(fields[kept], settings[kept], starts_s[kept])
        kept &= ~np.isin(fields, broken)
        fields, settings, wishes_s = fields[kept], settings[kept], wishes_s[kept]
    return Schedule()


def _broken_fields(problem: Problem, fields: Array, settings: Array) -> list[int]:
    received = defaultdict(list)
    for field, setting in zip(fields.tolist(), settings.tolist(), strict=True):
        received[field].append(setting)
    allowed, most = set(problem.sequences), problem.max_visits
    return [
        field
        for field, sequence in received.items()
        if tuple(sequence) not in allowed or (most is not None and len(sequence) > most[field])
    ]


def _run_clock(problem: Problem, fields: Array, settings: Array, wishes_s: Array) -> Array:
    """Return each visit's start, or NaN where it does not fit."""
    windows = problem.windows
    rows = windows.holding(fields, wishes_s + TOLERANCE_S)
    # A wish that is before a window opens, or too late for the last one, is for the next.
    past = (rows < 0) | (wishes_s + problem.durations_s[settings] > windows.end_s[rows] + TOLERANCE_S)
    rows = np.where(rows < 0, np.searchsorted(windows.field, fields), rows + past)
    rows = np.where(np.r_[windows.field, -1][rows] == fields, rows, -1)
    nights, moves_s = problem.nights(windows.start_s[rows]), transitions_s(problem, fields, settings)
    starts_s = np.full(len(fields), np.nan)
    ready_s, paid_at_s, last = np.array(-1e12), np.full(len(problem.recurring), -1e13), -1
    returns_s: dict[int, float] = {}
    night_s: dict[int, float] = defaultdict(float)
    total_s = 0.0
    for i in np.flatnonzero(rows >= 0).tolist():
        field, setting, duration_s = fields[i], settings[i], problem.durations_s[settings[i]]
        move_s = moves_s[i] if last == i - 1 else problem.overhead_s
        if 0 <= last < i - 1:
            move_s = problem.transition(fields[[last]], settings[[last]], fields[[i]], settings[[i]])[0]
        opens_s = max(windows.start_s[rows[i]], returns_s.get(field, -np.inf))
        if wishes_s[i] - ready_s - move_s > problem.payments_s[0] - TOLERANCE_S:
            opens_s = max(opens_s, wishes_s[i])
        visit = place(problem, ready_s, paid_at_s, move_s, duration_s, opens_s)
        if (
            visit.on_time
            and visit.start_s + duration_s <= windows.end_s[rows[i]] + TOLERANCE_S
            and night_s[nights[i]] + visit.charged_s <= problem.night_budget_s + TOLERANCE_S / 2
            and total_s + visit.charged_s <= problem.total_budget_s + TOLERANCE_S / 2
            and problem.detectability[field, problem.epochs(setting, visit.start_s), setting]
            >= problem.threshold
        ):
            starts_s[i] = visit.start_s
            ready_s = visit.start_s + duration_s
            paid_at_s = visit.paid_at_s
            last = i
            returns_s[field] = starts_s[i] + problem.gap_s
            night_s[nights[i]] += float(visit.charged_s)
            total_s += float(visit.charged_s)
    return starts_s
