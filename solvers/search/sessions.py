"""Choosing which hours to use, where opening a run is costly and the budgets pay for only a few.

The linear programme scatters its visits over all the hours that are equally good, and each would then
pay for a run of its own. So *sessions*, each as long as one run, are drawn where the programme puts its
work. It is solved again within them, and the least used are closed until the budgets can fill the rest.
"""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from whenwhere.core.arrays import Array, evenly, expand
from whenwhere.core.intervals import Windows
from ..clock import overheads
from ..lp.master import MasterLP
from ..problem import Problem, Schedule

#: So many sessions are drawn for each that is paid for, and each round closes this share of the excess.
_DRAWN, _CLOSED = 4, 0.4
#: These programmes only rank sessions, and need be no more exact. A greater loss is worth more tries.
_TOLERANCE, _LOSS, _TRIES = 0.01, 0.03, 3
#: The share of a session by which the last programme keeps clear of a field's rising and setting.
_ROOM = 0.08
#: Where a field's visits can share a run, a session is up to so many runs, to lose less to the gap.
_RUNS = 4


def wasted_share(problem: Problem, schedule: Schedule) -> float:
    """Return the share of a schedule's time that goes on opening more runs than its visits need."""
    if not problem.recurring or not len(schedule):
        return float(bool(problem.recurring))
    leads_s, level = overheads(problem, schedule)
    charged_s = (leads_s + problem.durations_s[schedule.settings]).sum()
    needed = np.ceil(charged_s / problem.recurring[0].every_s)
    return float((np.count_nonzero(level == 0) - needed) * problem.payments_s[0] / charged_s)


def choose_sessions(lp: MasterLP, deadline: float) -> tuple[Problem, MasterLP]:
    """Return the problem within as many sessions as the budgets pay for, and a programme to guide it."""
    sessions = _drawn(lp)
    lp = lp.restricted(_within(lp.problem, sessions), deadline, _TOLERANCE)
    while time.monotonic() < deadline and (trials := list(_with_fewer(lp, sessions, deadline))):
        lp, sessions = max(trials, key=lambda trial: trial[0].value)
    return lp.problem, lp.restricted(_with_room(lp.problem), deadline)


def _with_fewer(lp: MasterLP, sessions: Windows, deadline: float) -> Iterator[tuple[MasterLP, Windows]]:
    """Close the least used sessions. If that loses much, others depended on one: spare it, and try again."""
    order = np.argsort(-_work(lp, sessions)[0], kind="stable")
    for _ in range(_TRIES):
        if not (excess := _unpaid(lp.problem, sessions, order)):
            return
        kept = sessions[np.delete(np.arange(len(sessions)), excess[int((1 - _CLOSED) * len(excess)) :])]
        yield (fewer := lp.restricted(_within(lp.problem, kept), deadline, _TOLERANCE)), kept
        if fewer.value > (1 - _LOSS) * lp.value:
            return
        order = np.r_[excess[-1], order[order != excess[-1]]]


def _drawn(lp: MasterLP) -> Windows:
    """Return sessions that do not overlap, spread evenly through the programme's work."""
    problem, every_s, opening_s = lp.problem, lp.problem.periods_s[0], lp.problem.payments_s[0]
    every_s *= _RUNS if problem.gap_s < every_s else 1
    # A budget is shared equally among the fewest runs that can spend it.
    budget_s = min(problem.night_budget_s, problem.total_budget_s / max(map(len, problem.standard)))
    length_s = budget_s / np.ceil(budget_s / every_s) if np.isfinite(budget_s) else every_s
    length_s = max(length_s, opening_s + lp.mean(problem.pitches_s))
    spans, _ = problem.windows.merged().cut(problem.night_edges_s)
    span, step = expand(np.ceil(4 * spans.length_s / length_s).astype(int))
    starts_s, closing_s = spans.start_s[span] + step * length_s / 4, opening_s + problem.overhead_s
    work_s, rise_s, set_s = _work(lp, Windows.shared(starts_s, starts_s + length_s))
    # Work gathers where its fields rise or set, so slide each session until they are in view throughout.
    starts_s = np.median([rise_s, starts_s, set_s + closing_s - length_s], axis=0)
    starts_s = starts_s.clip(spans.start_s[span], spans.end_s[span]).round(3)
    ends_s, chosen = np.minimum(starts_s + length_s, spans.end_s[span] + closing_s), list[int]()
    count = _DRAWN * int(lp.capacity.usable_s / length_s + 2)
    weight = work_s * (work_s / sliding_window_view(np.pad(work_s, 2), 5).max(axis=1)) ** 2  # favour peaks
    while len(chosen) < count and weight.any():
        for index in sorted(set(evenly(weight, count - len(chosen))), key=lambda each: -work_s[each]):
            if weight[index]:
                chosen.append(index)
                weight[(starts_s < ends_s[index] - 1) & (ends_s > starts_s[index] + 1)] = weight[index] = 0
    return Windows.shared(np.sort(starts_s[chosen]), np.sort(ends_s[chosen]))


def _within(problem: Problem, sessions: Windows) -> Problem:
    """Return the problem with only these sessions, or as it is if they hold nothing."""
    runs = replace(sessions, end_s=sessions.end_s + 0.01).union()
    # A run's opening comes before its first visit, so its visits end that much sooner.
    runs = replace(runs, end_s=(runs.end_s - problem.payments_s[0] - problem.overhead_s).round(3))
    windows = problem.windows.intersection(runs[runs.length_s > 0].repeated(len(problem.probability)))
    windows, _ = windows.cut(problem.night_edges_s)  # intersecting joined those that meet at an edge
    return replace(problem, windows=windows) if len(windows) else problem


def _with_room(problem: Problem) -> Problem:
    """Keep clear of where fields rise and set within a session, since uneven slews will shift the visits."""
    windows, spans = problem.windows, problem.windows.merged()
    span = spans[spans.holding(0 * windows.field, windows.start_s)]
    room_s = np.minimum(_ROOM * span.length_s, windows.length_s / 4).round()
    starts_s = windows.start_s + room_s * (windows.start_s > span.start_s)
    ends_s = windows.end_s - room_s * (windows.end_s < span.end_s)
    return replace(problem, windows=Windows(windows.field, starts_s, ends_s))


def _work(lp: MasterLP, sessions: Windows) -> tuple[Array, Array, Array]:
    """Return the seconds that the programme spends in each session, and its fields' mean rise and set."""
    (row, settings, starts_s), windows = lp.pool.visits(), lp.problem.windows
    middles_s = starts_s + lp.problem.durations_s[settings] / 2
    order, window = np.argsort(middles_s), windows[windows.holding(lp.pool.field[row], middles_s)]
    terms = lp.share[row] * lp.problem.pitches_s[settings] * [np.ones(len(row)), window.start_s, window.end_s]
    before = np.cumsum(np.pad(terms[:, order], ((0, 0), (1, 0))), axis=1)
    first, last = np.searchsorted(middles_s[order], [sessions.start_s, sessions.end_s])
    work_s, *edges = before[:, last] - before[:, first] + 1e-9
    return work_s, edges[0] / work_s, edges[1] / work_s


def _unpaid(problem: Problem, sessions: Windows, order: Array) -> list[int]:
    """Return the sessions that the budgets do not reach, if they are paid for in this order."""
    night_left_s, total_left_s, unpaid = problem.night_budgets_s.copy(), problem.total_budget_s, []
    for index, night in zip(order, problem.nights(sessions.start_s[order]), strict=True):
        paid_s = min(sessions.length_s[index], night_left_s[night], total_left_s)
        # A session is worth opening only if there is room for as much work as the opening costs.
        if paid_s < min(2 * problem.payments_s[0] + 1, sessions.length_s.max() - 1) and index != order[0]:
            unpaid.append(index)
        else:
            night_left_s[night], total_left_s = night_left_s[night] - paid_s, total_left_s - paid_s
    return unpaid
