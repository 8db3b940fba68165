"""Choosing which hours to use, where opening a run is costly and a budget allows only a few.

The relaxation scatters visits over all equally good hours, and each would pay for its own run. So
sessions, each as long as one run may be, are drawn in proportion to the work that it puts there. The
least used are closed until the budgets can fill the rest.
"""

import time
from dataclasses import replace

import numpy as np

from whenwhere.core.arrays import Array, expand
from whenwhere.core.intervals import Windows
from ..lp.master import MasterLP
from ..problem import Problem

_STARTS_PER_SESSION, _DRAWN_PER_KEPT, _MOST_NEEDED = 4, 4, 6


def needs_sessions(master: MasterLP) -> bool:
    """Return whether runs cost an opening and the budgets leave much of the time unused."""
    return bool(master.problem.recurring) and master.capacity.usable_s < 0.7 * master.capacity.open_s


def choose_sessions(wide: MasterLP, deadline: float) -> MasterLP:
    """Return the relaxation of the problem within a few sessions."""
    problem = wide.problem
    spans, _ = problem.windows.merged().cut(problem.night_edges_s)
    length_s = _session_s(problem, spans.length_s.max())
    span, step = expand(np.ceil(spans.length_s / length_s * _STARTS_PER_SESSION).astype(int))
    starts_s = (spans.start_s[span] + step * length_s / _STARTS_PER_SESSION).round(3)
    sessions = Windows.shared(
        starts_s,
        np.minimum(starts_s + length_s, spans.end_s[span] + problem.payments_s[0] + problem.overhead_s),
    )
    count = _DRAWN_PER_KEPT * int(wide.capacity.usable_s / length_s + 2)
    sessions = sessions[_draw(sessions, _work_s(wide, sessions), count, wide.rng)]
    narrow, needed = _within(wide, problem, sessions, deadline), np.zeros(len(sessions), bool)
    while time.monotonic() < deadline:
        work_s = _work_s(narrow, sessions) + needed * length_s
        excess = np.flatnonzero(_unpaid(problem, sessions, work_s) & ~needed)
        if not len(excess):
            break
        closed = excess[np.argsort(work_s[excess], kind="stable")[: -(-len(excess) // 4)]]
        left = np.delete(np.arange(len(sessions)), closed)
        fewer = _within(narrow, problem, sessions[left], deadline)
        # Closing a session saves its opening. If it loses more than that, the others cannot stand in for it.
        bearable = 0.004 + len(closed) * problem.payments_s[0] / wide.capacity.usable_s
        if needed.sum() >= _MOST_NEEDED or fewer.reached > narrow.reached * (1 - bearable):
            narrow, sessions, needed = fewer, sessions[left], needed[left]
        else:
            needed[closed[-1]] = True
    return _within(narrow, problem, _cut_to_work(narrow, sessions), deadline)


def _cut_to_work(master: MasterLP, sessions: Windows) -> Windows:
    """Shorten sessions to what the budgets pay for, so that a run fills its session without a pause."""
    problem, work_s = master.problem, _work_s(master, sessions)
    opening_s, nights = problem.payments_s[0] + problem.overhead_s, problem.nights(sessions.start_s)
    room_s = np.maximum(sessions.length_s - opening_s, 0) * (work_s > 1)
    openings_s = opening_s * (room_s > 0)
    used_s = np.minimum(1.2 * work_s, room_s)
    for _ in range(20):
        by_night = (problem.night_budget_s - np.bincount(nights, openings_s)) / np.maximum(
            np.bincount(nights, used_s), 1
        )
        in_all = (problem.total_budget_s - openings_s.sum()) / max(used_s.sum(), 1)
        used_s = np.clip(used_s * np.minimum(by_night[nights], min(in_all, 2)), 0, room_s)
    halves = replace(sessions, end_s=sessions.start_s + (sessions.length_s - opening_s) / 2)
    starts_s = sessions.start_s + (room_s - used_s) * (1 - _work_s(master, halves) / work_s).round()
    return Windows.shared(starts_s.round(3), starts_s + used_s + opening_s)[used_s > 0]


def _within(last: MasterLP, problem: Problem, sessions: Windows, deadline: float) -> MasterLP:
    """Return the relaxation with only these sessions; the last one if they hold nothing."""
    runs = replace(sessions, end_s=sessions.end_s + 0.01).union()
    # A run's opening comes before its first visit, so its visits end that much sooner.
    runs = replace(runs, end_s=(runs.end_s - problem.payments_s[0] - problem.overhead_s).round(3))
    windows = problem.windows.intersection(runs[runs.length_s > 0].repeated(len(problem.probability)))
    windows, _ = windows.cut(problem.night_edges_s)  # intersecting joined those that meet at an edge
    if not len(windows):
        return last
    narrow = last.of_problem(replace(problem, windows=windows))
    narrow.improve(deadline, 0.01)
    return narrow if len(narrow.pool) else last


def _session_s(problem: Problem, night_s: float) -> float:
    """Return a session's length: one run, or less where a budget must stretch to a field's several visits."""
    visits, opening_s = max(map(len, problem.standard)), problem.payments_s[0]
    budgets_s = [(problem.total_budget_s, True), (problem.night_budget_s, problem.gap_s < night_s)]
    shares_s = [
        s / visits if shared and s < visits * problem.gap_s + opening_s else s for s, shared in budgets_s
    ]
    shortest_s = opening_s + problem.overhead_s + problem.durations_s.min()
    # Where a field's visits can share a session, a longer one loses less to the gaps at its ends.
    runs = 3 if visits > 1 and problem.gap_s < problem.recurring[0].every_s else 1
    return min(runs * problem.recurring[0].every_s + opening_s * (runs > 1), max(min(shares_s), shortest_s))


def _work_s(master: MasterLP, sessions: Windows) -> Array:
    """Return the seconds that the relaxation spends in each session."""
    problem, (row, settings, starts_s) = master.problem, master.pool.visits()
    middles_s = starts_s + problem.durations_s[settings] / 2
    order = np.argsort(middles_s)
    before_s = np.r_[
        0, np.cumsum((master.share[row] * (problem.durations_s[settings] + problem.overhead_s))[order])
    ]
    first, last = (
        np.searchsorted(middles_s[order], edges_s) for edges_s in (sessions.start_s, sessions.end_s)
    )
    return before_s[last] - before_s[first] + 1e-9


def _draw(sessions: Windows, work_s: Array, count: int, rng: np.random.Generator) -> Array:
    """Return about so many sessions that do not overlap, spread evenly through the work."""
    nearby_s = np.lib.stride_tricks.sliding_window_view(np.pad(work_s, 2), 5).max(axis=1)
    chance, chosen = work_s * (work_s / nearby_s) ** 2, list[int]()
    for _ in range(3):
        if (lacking := count - len(chosen)) <= 0 or not chance.any():
            break
        marks = (np.arange(lacking) + rng.random()) / lacking * chance.sum()
        drawn = np.unique(np.minimum(np.searchsorted(np.cumsum(chance), marks), len(chance) - 1))
        for index in drawn[np.argsort(-work_s[drawn], kind="stable")]:
            if chance[index]:
                chosen.append(index)
                chance[
                    (sessions.start_s < sessions.end_s[index] - 1)
                    & (sessions.end_s > sessions.start_s[index] + 1)
                ] = 0
    return np.sort(chosen)


def _unpaid(problem: Problem, sessions: Windows, work_s: Array) -> Array:
    """Return the sessions that the budgets do not reach, if the most used are paid for first."""
    nights, paid_s = problem.nights(sessions.start_s), np.zeros(len(sessions))
    # A session is worth opening only if there is room for as much work as the opening costs.
    room_s = min(2 * problem.payments_s[0], sessions.length_s.max() - 1)
    for index in np.argsort(-work_s, kind="stable"):
        tonight_s = paid_s[nights == nights[index]].sum()
        left_s = min(problem.night_budget_s - tonight_s, problem.total_budget_s - paid_s.sum())
        paid_s[index] = min(sessions.length_s[index], left_s) * (left_s >= room_s)
    return paid_s == 0
