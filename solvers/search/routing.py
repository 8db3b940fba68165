"""Reordering a draft for short slews, few filter changes and no waiting, at little cost in value."""

from dataclasses import replace

import numpy as np

from whenwhere.core.arrays import Array
from whenwhere.core.intervals import Windows
from ..lp.capacity import Duals
from ..problem import TOLERANCE_S
from .sequence import VisitSequence

_LOOK_AHEAD, _DRIFT_S, _NEVER_S = 64, 600.0, 1e15


def route(draft: VisitSequence, duals: Duals, windows: Windows, steps: range) -> VisitSequence:
    """Go through these rows of a draft, and at each bring forward the visit that gains most by coming next.

    That is a nearest-neighbour tour in which the visits that are passed over start later, and object
    if that loses them value. ``windows`` are the problem's, or narrower ones to keep within.
    """
    if not steps:
        return draft
    tour = _Tour(draft, duals, windows[draft.window])
    for step in range(steps.stop):
        rows = tour.order[step : min(step + _LOOK_AHEAD, steps.stop)]
        rows = rows[: np.searchsorted(draft.night[rows], draft.night[rows[0]], "right")]
        if step >= steps.start:
            tour.bring_forward(step, rows)
        tour.release(tour.order[step])
    return replace(draft, target_s=np.maximum(np.minimum(tour.times_s, tour.closes_s), tour.opens_s))[
        tour.order
    ]


class _Tour:
    """A draft's order and rough times. Slews do not move them: fitting the draft makes room for those."""

    def __init__(self, draft: VisitSequence, duals: Duals, windows: Windows) -> None:
        problem, self.draft, self.order = draft.problem, draft, np.arange(len(draft))
        self.durations_s, self.values = problem.durations_s[draft.setting], _values_by_epoch(draft)
        self.stretch = np.prod(
            [item.every_s / (item.every_s - item.duration_s) for item in problem.recurring]
        )
        self.pitch_s = (self.durations_s + problem.overhead_s) * self.stretch
        self.opens_s = np.minimum(windows.start_s, draft.target_s)
        self.closes_s = _latest_starts_s(draft, np.maximum(windows.end_s - self.durations_s, draft.target_s))
        self.ready_s = np.where(draft.turn > 0, _NEVER_S, self.opens_s)
        # Targets from the relaxation share a slot's edge, so spread them out, but without drifting far.
        busy_s = np.cumsum(self.durations_s + problem.overhead_s) - self.durations_s
        targets_s = np.maximum.accumulate(draft.target_s)
        spread_s = np.minimum(np.maximum.accumulate(targets_s - busy_s) + busy_s, targets_s + _DRIFT_S)
        self.times_s = np.minimum(spread_s, np.maximum(self.closes_s, self.opens_s))
        rate = duals.of_visits(draft.setting, draft.target_s) / self.pitch_s
        self.rate = np.maximum(rate, 0.2 * rate.mean()) + 1e-30
        self.planned = self._worth(self.order, self.times_s)

    def bring_forward(self, step: int, rows: Array) -> None:
        """Choose which of these rows, the next in order, comes at this step."""
        draft, times_s = self.draft, self.times_s[rows]
        starts_s, value = np.maximum(self.ready_s[rows], times_s[0]), self._worth(rows, times_s)
        delays = np.tril(self._worth(rows, times_s + self.pitch_s[rows, None]) - value, -1).sum(axis=1)
        lost_s = starts_s - times_s[0] + 0.01 * np.arange(len(rows))
        if step:
            last = self.order[step - 1 : step]
            lost_s += draft.problem.transition(
                draft.field[last], draft.setting[last], draft.field[rows], draft.setting[rows]
            )
        # What a visit has lost by being passed over counts for it, or a far field would wait for ever.
        gain = self._worth(rows, starts_s) - value + np.maximum(self.planned[rows] - value, 0)
        best = int(
            np.where(starts_s < _NEVER_S, gain + delays - self.rate[rows[0]] * lost_s, -np.inf).argmax()
        )
        self.times_s[rows[:best]] += self.pitch_s[rows[best]]
        self.times_s[rows[best]] = starts_s[best]
        self.order[step : step + best + 1] = np.roll(rows[: best + 1], 1)

    def release(self, row: int) -> None:
        """Let the field's next visit come, a gap after this one."""
        draft = self.draft
        if draft.turn[row] + 1 < draft.count[row]:
            following = draft.siblings[row, draft.turn[row] + 1]
            self.ready_s[following] = max(
                self.opens_s[following], self.times_s[row] + draft.problem.gap_s * self.stretch
            )

    def _worth(self, rows: Array, starts_s: Array) -> Array:
        value = self.values[rows, self.draft.problem.epochs(self.draft.setting[rows], starts_s)]
        return value * (starts_s <= self.closes_s[rows] + TOLERANCE_S) - 1e-6 * self.rate[rows] * starts_s


def _latest_starts_s(draft: VisitSequence, latest_s: Array) -> Array:
    """Return the last start that fits each visit's window, and leaves room for its field's later ones."""
    problem = draft.problem
    for turn in reversed(range(draft.siblings.shape[1] - 1)):
        rows = np.flatnonzero((draft.turn == turn) & (draft.count > turn + 1))
        latest_s[rows] = np.minimum(latest_s[rows], latest_s[draft.siblings[rows, turn + 1]] - problem.gap_s)
    return latest_s


def _values_by_epoch(draft: VisitSequence) -> Array:
    """Return each visit's field's value if that visit alone were moved to each epoch."""
    problem, epochs = draft.problem, np.arange(len(draft.problem.epoch_edges_s) + 1)
    values, planned = np.zeros((len(draft), len(epochs))), problem.epochs(draft.setting, draft.target_s)
    for count in np.unique(draft.count):
        rows = np.repeat(np.flatnonzero(draft.count == count), len(epochs))
        siblings, moved = draft.siblings[rows, :count], np.resize(epochs, len(rows))
        pattern = np.where(siblings == rows[:, None], moved[:, None], planned[siblings])
        values[rows, moved] = problem.value(draft.field[rows], pattern, draft.setting[siblings])
    return values * (problem.detectability[draft.field, :, draft.setting] >= problem.threshold)
