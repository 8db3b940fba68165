"""The telescope's clock: when a visit can start, and what it is charged."""

from typing import Any, NamedTuple

import numpy as np

from whenwhere.core.arrays import Array
from . import rules
from .problem import TOLERANCE_S, Problem, Schedule, rows_by_field

#: When the telescope was last busy, before a schedule's first visit.
LONG_AGO_S = -1e12


class Placement(NamedTuple):
    """Visits on the clock: start, seconds charged, and when each recurring overhead last began."""

    start_s: Array
    charged_s: Array
    paid_at_s: Array
    on_time: Array


def place(
    problem: Problem, ready_s: Array, paid_at_s: Array, move_s: Any, setting: Any, not_before_s: Any
) -> Placement:
    """Start each of several alternative next visits as early as the rules allow.

    ``ready_s`` is the end of the visit before, ``paid_at_s`` has a last axis for the recurring
    overheads, and all arguments broadcast. ``on_time`` is False if the visit outlasts an overhead
    even when that has just been paid.
    """
    earliest_s, busy_s = ready_s + move_s, move_s + problem.durations_s[setting]
    if not problem.recurring:
        return Placement(np.maximum(earliest_s, not_before_s), busy_s, paid_at_s, np.array(True))
    payments_s, unpaid_s, repaid_s = problem.payments_s, problem.unpaid_s[setting], problem.repaid_s[setting]
    every_s = problem.periods_s + TOLERANCE_S
    spare_s = paid_at_s + every_s - earliest_s[..., None] - unpaid_s
    # The outermost overhead to pay: one that falls due, if need be because those inside it are paid.
    level = np.array(len(every_s))
    for k in reversed(range(len(every_s))):
        level = np.where(spare_s[..., k] < payments_s[level], k, level)
    level = np.where(earliest_s + payments_s[level] < not_before_s - TOLERANCE_S, 0, level)
    start_s = np.maximum(earliest_s + payments_s[level], not_before_s)
    pays = level[..., None] <= np.arange(len(every_s))
    paid_at_s = np.where(pays, (start_s - move_s)[..., None] - payments_s[:-1], paid_at_s)
    on_time = (start_s[..., None] + unpaid_s - paid_at_s <= every_s).all(axis=-1)
    paid_at_s = np.maximum(paid_at_s, start_s[..., None] + repaid_s)
    return Placement(start_s, busy_s + payments_s[level], paid_at_s, on_time)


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
    longer fits its window, its pass or a budget is left out, with the rest of its field's sequence.
    A pause too short to pay for a new run is closed instead, if the field is up.
    """
    fields, settings = np.asarray(fields, int), np.asarray(settings, int)
    wishes_s = np.asarray(not_before_s, float)
    while len(fields) and len(problem.windows):
        starts_s = _run_clock(problem, fields, settings, wishes_s)
        made = np.flatnonzero(np.isfinite(starts_s))
        legal = np.zeros(len(fields), bool)
        for rows in (made[rows] for rows in rows_by_field(fields[made])):
            legal[rows.T] = rules.are_legal(problem, fields[rows[:, 0]], settings[rows], starts_s[rows])
        if legal[made].all():
            return Schedule(fields[made], settings[made], starts_s[made])
        fields, settings, wishes_s = fields[legal], settings[legal], wishes_s[legal]
    return Schedule()


def _run_clock(problem: Problem, fields: Array, settings: Array, wishes_s: Array) -> Array:
    """Return each visit's start, or NaN where it does not fit."""
    wishes_s, opens_s, closes_s = _limits_s(problem, fields, settings, wishes_s)
    nights, moves_s = problem.nights(opens_s), transitions_s(problem, fields, settings)
    starts_s, returns_s = np.full(len(fields), np.nan), np.full(len(problem.probability), -np.inf)
    ready_s, paid_at_s, last = np.array(LONG_AGO_S), np.full(len(problem.recurring), 2 * LONG_AGO_S), -1
    night_left_s, total_left_s = problem.night_budgets_s.copy(), problem.total_budget_s
    for i in np.flatnonzero(opens_s < closes_s).tolist():
        field, setting, duration_s = fields[i], settings[i], problem.durations_s[settings[i]]
        left_s = min(night_left_s[nights[i]], total_left_s) + TOLERANCE_S / 2
        if duration_s > left_s:
            continue
        move_s = moves_s[i] if last == i - 1 else problem.overhead_s
        if 0 <= last < i - 1:
            move_s = problem.transition(fields[[last]], settings[[last]], fields[[i]], settings[[i]])[0]
        not_before_s = max(opens_s[i], returns_s[field])
        if wishes_s[i] - ready_s - move_s > problem.payments_s[0] - TOLERANCE_S:
            not_before_s = max(not_before_s, wishes_s[i])
        visit = place(problem, ready_s, paid_at_s, move_s, setting, not_before_s)
        fits = visit.on_time and visit.start_s + duration_s <= closes_s[i] + TOLERANCE_S
        if fits and problem.threshold:
            epoch = problem.epochs(setting, visit.start_s)
            fits = problem.detectability[field, epoch, setting] >= problem.threshold
        if fits and visit.charged_s <= left_s:
            starts_s[i], returns_s[field] = visit.start_s, visit.start_s + problem.gap_s
            ready_s, paid_at_s, last = visit.start_s + duration_s, visit.paid_at_s, i
            night_left_s[nights[i]] -= visit.charged_s
            total_left_s -= float(visit.charged_s)
    return starts_s


def _limits_s(problem: Problem, fields: Array, settings: Array, wishes_s: Array) -> tuple[Array, ...]:
    """Return each wish to the millisecond, and when the window that it is for opens and closes."""
    windows, earliest_s = problem.windows, np.empty(len(fields))
    for rows in rows_by_field(fields):
        patterns = problem, fields[rows[:, 0]], settings[rows]
        earliest_s[rows] = rules.start_limits_s(*patterns)[0]
        if problem.passes:  # a part of a sequence would wait for the wrong pass, and hold up all the others
            earliest_s[rows[~rules.are_offered(*patterns)]] = np.inf
    earliest_s, wishes_s = np.ceil(np.maximum([earliest_s, wishes_s], earliest_s) * 1000 - 0.1) / 1000
    rows = windows.holding(fields, wishes_s + TOLERANCE_S)
    # A wish that is before a window opens, or too late for the last one, is for the next.
    past = (rows < 0) | (wishes_s + problem.durations_s[settings] > windows.end_s[rows] + TOLERANCE_S)
    rows = np.where(rows < 0, np.searchsorted(windows.field, fields), rows + past)
    rows = np.where(np.r_[windows.field, -1][rows] == fields, rows, -1)
    closes_s = np.where(rows < 0, -np.inf, windows.end_s[rows])
    return wishes_s, np.maximum(windows.start_s[rows], earliest_s), closes_s
