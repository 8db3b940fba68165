"""Choosing which hours to use, where opening a run is costly and the budgets pay for only a few.

The linear programme scatters its visits over all the hours that are equally good, and each would then
pay for a run of its own. So *sessions*, each as long as one run, are drawn where the programme puts its
work. It is solved again within them, and the least used are closed until the budgets can fill the rest.
"""

import time
from dataclasses import replace

import numpy as np

from whenwhere.core.arrays import Array, evenly, expand
from whenwhere.core.intervals import Windows
from ..clock import overheads
from ..lp.master import MasterLP
from ..problem import Problem, Schedule

#: So many sessions are drawn for each that is paid for, and each round closes this share of the excess.
_DRAWN, _CLOSED = 4, 0.4
#: These programmes only rank sessions, and need be no more exact than this.
_TOLERANCE = 0.01


def wasted_share(problem: Problem, schedule: Schedule) -> float:
    """Return the share of a schedule's time that goes on opening more runs than its visits need."""
    if not problem.recurring or not len(schedule):
        return float(bool(problem.recurring))
    leads_s, level = overheads(problem, schedule)
    charged_s = (leads_s + problem.durations_s[schedule.settings]).sum()
    needed = np.ceil(charged_s / problem.recurring[0].every_s)
    return float((np.count_nonzero(level == 0) - needed) * problem.payments_s[0] / charged_s)


def choose_sessions(wide: MasterLP, deadline: float) -> MasterLP:
    """Return the programme restricted to as many sessions as the budgets pay for."""
    sessions = _drawn(wide)
    narrow = _within(wide, sessions, deadline)
    while time.monotonic() < deadline:
        work_s = _work_s(narrow, sessions)
        excess = np.flatnonzero(_unpaid(wide.problem, sessions, work_s))
        if not len(excess):
            break
        closed = excess[np.argsort(work_s[excess], kind="stable")[: int(np.ceil(_CLOSED * len(excess)))]]
        sessions = sessions[np.delete(np.arange(len(sessions)), closed)]
        narrow = _within(narrow, sessions, deadline)
    return narrow


def _drawn(lp: MasterLP) -> Windows:
    """Return sessions that do not overlap, spread evenly through the programme's work."""
    problem = lp.problem
    spans, _ = problem.windows.merged().cut(problem.night_edges_s)
    budget_s = min(problem.night_budget_s, problem.total_budget_s / max(map(len, problem.standard)))
    every_s = problem.recurring[0].every_s
    length_s = budget_s / np.ceil(budget_s / every_s) if np.isfinite(budget_s) else every_s
    length_s = max(length_s, problem.payments_s[0] + lp.mean(problem.pitches_s))
    span, step = expand(np.ceil(4 * spans.length_s / length_s).astype(int))
    starts_s = (spans.start_s[span] + step * length_s / 4).round(3)
    opening_s = problem.payments_s[0] + problem.overhead_s
    sessions = Windows.shared(starts_s, np.minimum(starts_s + length_s, spans.end_s[span] + opening_s))
    work_s = _work_s(lp, sessions)
    weight, chosen = (
        work_s * (work_s / np.lib.stride_tricks.sliding_window_view(np.pad(work_s, 2), 5).max(axis=1)) ** 2,
        list[int](),
    )
    count = _DRAWN * int(lp.capacity.usable_s / length_s + 2)
    while len(chosen) < count and weight.any():
        drawn = np.unique(evenly(weight, count - len(chosen)))
        for index in drawn[np.argsort(-work_s[drawn], kind="stable")]:
            if weight[index]:
                chosen.append(index)
                weight[
                    (sessions.start_s < sessions.end_s[index] - 1)
                    & (sessions.end_s > sessions.start_s[index] + 1)
                ] = 0
    return sessions[np.sort(chosen)]


def _within(lp: MasterLP, sessions: Windows, deadline: float) -> MasterLP:
    """Return the programme with only these sessions, or as it is if they hold nothing."""
    problem, runs = lp.problem, replace(sessions, end_s=sessions.end_s + 0.01).union()
    # A run's opening comes before its first visit, so its visits end that much sooner.
    runs = replace(runs, end_s=(runs.end_s - problem.payments_s[0] - problem.overhead_s).round(3))
    windows = problem.windows.intersection(runs[runs.length_s > 0].repeated(len(problem.probability)))
    windows, _ = windows.cut(problem.night_edges_s)  # intersecting joined those that meet at an edge
    return lp.restricted(replace(problem, windows=windows), deadline, _TOLERANCE) if len(windows) else lp


def _work_s(lp: MasterLP, sessions: Windows) -> Array:
    """Return the seconds that the programme spends in each session."""
    row, settings, starts_s = lp.pool.visits()
    middles_s = starts_s + lp.problem.durations_s[settings] / 2
    order = np.argsort(middles_s)
    before_s = np.r_[0, np.cumsum((lp.share[row] * lp.problem.pitches_s[settings])[order])]
    first, last = np.searchsorted(middles_s[order], [sessions.start_s, sessions.end_s])
    return before_s[last] - before_s[first] + 1e-9


def _unpaid(problem: Problem, sessions: Windows, work_s: Array) -> Array:
    """Return the sessions that the budgets do not reach, if the most used are paid for first."""
    nights, paid_s = problem.nights(sessions.start_s), np.zeros(len(sessions))
    # A session is worth opening only if there is room for as much work as the opening costs.
    room_s = min(2 * problem.payments_s[0], sessions.length_s.max() - 1)
    for index in np.argsort(-work_s, kind="stable"):
        tonight_s = paid_s[nights == nights[index]].sum()
        left_s = min(
            problem.night_budgets_s[nights[index]] - tonight_s, problem.total_budget_s - paid_s.sum()
        )
        paid_s[index] = min(sessions.length_s[index], left_s) * (left_s >= room_s)
    return paid_s == 0
