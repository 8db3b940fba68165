"""Reordering visits for short slews, few filter changes and no waiting, at little cost in value."""

import time
from dataclasses import replace

import numpy as np

from whenwhere.core.arrays import Array
from whenwhere.core.intervals import Windows
from ..lp.capacity import Duals
from ..problem import TOLERANCE_S
from .sequence import VisitSequence

#: The next visit is chosen from so many.
_LOOK_AHEAD = 64
#: Visits that aim at the same moment are spread out, but by no more than this.
_DRIFT_S = 600.0
_NEVER_S = 1e15


def route(
    visits: VisitSequence, duals: Duals, windows: Windows, steps: range, deadline: float
) -> VisitSequence:
    """Go through these rows, and at each bring forward the visit that gains most by coming next.

    That is a nearest-neighbour tour in which the visits that are passed over start later, and count
    against a choice if that loses them value. ``windows`` are the problem's, or narrower.
    """
    if not steps:
        return visits
    tour = _Tour(visits, duals, windows)
    for step in range(steps.stop):
        rows = tour.order[step : min(step + _LOOK_AHEAD, steps.stop)]
        if step >= steps.start and time.monotonic() < deadline:
            tour.bring_forward(step, rows[: np.searchsorted(tour.night[rows], tour.night[rows[0]], "right")])
        tour.release(tour.order[step])
    targets_s = np.maximum(np.minimum(tour.times_s, tour.closes_s), tour.opens_s)
    return replace(visits, target_s=targets_s)[tour.order]


class _Tour:
    """An order of visits, and their rough times. Slews do not move these: the beam search makes room."""

    def __init__(self, visits: VisitSequence, duals: Duals, windows: Windows) -> None:
        problem, targets_s = visits.problem, visits.target_s
        self.visits, self.night, self.order = visits, visits.night, np.arange(len(visits))
        self.values = _values_by_epoch(visits)
        #: How much longer the recurring overheads make everything take.
        self.stretch = np.prod([1 / (1 - item.duration_s / item.every_s) for item in problem.recurring])
        self.pitch_s = problem.pitches_s[visits.setting] * self.stretch
        opens_s, closes_s, self.max_gap_s = visits.limits_s(windows)
        self.opens_s = np.minimum(opens_s, targets_s)
        self.closes_s = _leaving_room_s(visits, np.maximum(closes_s, targets_s))
        slack_s = problem.slack_s(visits.field, visits.setting, targets_s)
        self.last_moment_s = _leaving_room_s(visits, targets_s + slack_s)
        self.ready_s = np.where(visits.turn > 0, _NEVER_S, self.opens_s)
        busy_s = np.cumsum(problem.pitches_s[visits.setting]) - problem.durations_s[visits.setting]
        targets_s = np.maximum.accumulate(targets_s)
        spread_s = np.minimum(np.maximum.accumulate(targets_s - busy_s) + busy_s, targets_s + _DRIFT_S)
        self.times_s = np.minimum(spread_s, np.maximum(self.closes_s, self.opens_s))
        # Even where time is free, a slew should count for something.
        rate = duals.of_visits(visits.setting, visits.target_s) / self.pitch_s
        self.rate = np.maximum(rate, 0.2 * rate.mean()) + 1e-30
        self.planned = self._worth(self.order, self.times_s)

    def bring_forward(self, step: int, rows: Array) -> None:
        """Choose which of these rows, the next in order, comes at this step."""
        field, setting, times_s = self.visits.field, self.visits.setting, self.times_s[rows]
        starts_s, value = np.maximum(self.ready_s[rows], times_s[0]), self._worth(rows, times_s)
        passed_over = np.tril(self._worth(rows, times_s + self.pitch_s[rows, None]) - value, -1).sum(axis=1)
        lost_s = starts_s - times_s[0] + 0.01 * np.arange(len(rows))
        if step:
            last = self.order[step - 1 : step]
            lost_s += self.visits.problem.transition(field[last], setting[last], field[rows], setting[rows])
        # What a visit has lost by being passed over counts for it, or a far field would wait for ever.
        gain = self._worth(rows, starts_s) - value + np.maximum(self.planned[rows] - value, 0)
        gain += passed_over - self.rate[rows[0]] * lost_s
        best = int(np.where(starts_s < _NEVER_S, gain, -np.inf).argmax())
        self.times_s[rows[:best]] += self.pitch_s[rows[best]]
        self.times_s[rows[best]] = starts_s[best]
        self.order[step : step + best + 1] = np.roll(rows[: best + 1], 1)

    def release(self, row: int) -> None:
        """Let the field's next visit come, within its gaps from this one."""
        visits, start_s = self.visits, self.times_s[row]
        if visits.turn[row] + 1 < visits.count[row]:
            following, gap_s = visits.siblings[row, visits.turn[row] + 1], visits.problem.gap_s
            self.ready_s[following] = max(self.opens_s[following], start_s + gap_s * self.stretch)
            self.closes_s[following] = min(self.closes_s[following], start_s + self.max_gap_s[row])

    def _worth(self, rows: Array, starts_s: Array) -> Array:
        """Return what each visit's field is worth if the visit starts then. Sooner wins a tie."""
        problem = self.visits.problem
        value = self.values[rows, problem.epochs(self.visits.setting[rows], starts_s)]
        value = value * (1 - problem.risk(self.last_moment_s[rows] - starts_s))
        return value * (starts_s <= self.closes_s[rows] + TOLERANCE_S) - 1e-6 * self.rate[rows] * starts_s


def _leaving_room_s(visits: VisitSequence, latest_s: Array) -> Array:
    """Bring latest starts forward, so that each leaves a gap before its field's next one."""
    for turn in reversed(range(visits.siblings.shape[1] - 1)):
        rows = np.flatnonzero((visits.turn == turn) & (visits.count > turn + 1))
        next_s = latest_s[visits.siblings[rows, turn + 1]]
        latest_s[rows] = np.minimum(latest_s[rows], next_s - visits.problem.gap_s)
    return latest_s


def _values_by_epoch(visits: VisitSequence) -> Array:
    """Return the value of each visit's field, if that visit alone were moved to each epoch."""
    problem, epochs = visits.problem, np.arange(len(visits.problem.epoch_edges_s) + 1)
    values, planned = np.zeros((len(visits), len(epochs))), problem.epochs(visits.setting, visits.target_s)
    for count in np.unique(visits.count):
        rows = np.repeat(np.flatnonzero(visits.count == count), len(epochs))
        siblings, moved = visits.siblings[rows, :count], np.resize(epochs, len(rows))
        pattern = np.where(siblings == rows[:, None], moved[:, None], planned[siblings])
        values[rows, moved] = problem.value(visits.field[rows], pattern, visits.setting[siblings])
    return values * (problem.detectability[visits.field, :, visits.setting] >= problem.threshold)
