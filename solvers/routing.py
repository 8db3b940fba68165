"""Reordering a draft for short slews, few filter changes and no waiting, at little cost in value."""

from dataclasses import replace

import numpy as np

from whenwhere.core.arrays import Array
from whenwhere.solvers.capacity import Prices
from whenwhere.solvers.drafts import Draft
from whenwhere.solvers.problem import TOLERANCE_S

_LOOK_AHEAD, _DRIFT_S = 64, 600.0


def route(draft: Draft, prices: Prices) -> Draft:
    """Go through the draft, and at each step bring forward the visit that gains most by coming next.

    That is a nearest-neighbour tour in which the visits that are passed over start later, and
    object if that loses them value.
    """
    problem, count = draft.problem, len(draft)
    if not count:
        return draft
    durations_s = problem.durations_s[draft.setting]
    stretch = _stretch(draft)
    pitch_s = (durations_s + problem.overhead_s) * stretch
    opens_s, closes_s = problem.windows.start_s[draft.window] - TOLERANCE_S, _latest_starts_s(draft)
    values, edges_s = _values_by_epoch(draft), problem.epoch_edges_s
    # Targets from the relaxation share a slot's edge, so spread them out, but without drifting far.
    busy_s = np.cumsum(durations_s + problem.overhead_s) - durations_s
    targets_s = np.maximum.accumulate(draft.target_s)
    times_s = np.minimum(np.maximum.accumulate(targets_s - busy_s) + busy_s, targets_s + _DRIFT_S)
    times_s = np.minimum(times_s, np.maximum(closes_s, opens_s))
    rate = prices.of_visits(draft.setting, draft.target_s) / pitch_s
    rate = np.maximum(rate, 0.2 * rate.mean()) + 1e-30

    def worth(rows: Array, starts_s: Array) -> Array:
        value = values[rows, np.searchsorted(edges_s, starts_s + durations_s[rows] / 2 + TOLERANCE_S, "right")]
        return value * (starts_s <= closes_s[rows]) - 1e-6 * rate[rows] * starts_s

    planned, ready_s = worth(np.arange(count), times_s), np.where(draft.turn > 0, np.inf, opens_s)
    order, behind = np.arange(count), np.tri(_LOOK_AHEAD, k=-1)
    for step in range(count):
        rows = order[step : step + _LOOK_AHEAD]
        rows = rows[: np.searchsorted(draft.night[rows], draft.night[rows[0]], "right")]
        now_s, value = times_s[rows[0]], worth(rows, times_s[rows])
        starts_s = np.maximum(ready_s[rows], now_s)
        delayed = (worth(rows, times_s[rows] + pitch_s[rows, None]) - value) * behind[: len(rows), : len(rows)]
        lost_s = starts_s - now_s + 0.01 * np.arange(len(rows))
        if step:
            last = order[step - 1 : step]
            lost_s += problem.transition(draft.field[last], draft.setting[last], draft.field[rows], draft.setting[rows])
        # What a visit has lost by being passed over counts for it, or a far field would wait for ever.
        gain = worth(rows, np.minimum(starts_s, 1e15)) - value + np.maximum(planned[rows] - value, 0)
        best = int((gain + delayed.sum(axis=1) - rate[rows[0]] * lost_s).argmax())
        chosen = rows[best]
        times_s[rows[:best]] += pitch_s[chosen]
        times_s[chosen] = starts_s[best]
        order[step : step + best + 1] = np.r_[chosen, rows[:best]]
        if draft.turn[chosen] + 1 < draft.count[chosen]:
            following = draft.siblings[chosen, draft.turn[chosen] + 1]
            ready_s[following] = max(opens_s[following], times_s[chosen] + problem.gap_s * stretch - TOLERANCE_S)
    return replace(draft, target_s=np.maximum(np.minimum(times_s, closes_s), opens_s + TOLERANCE_S))[order]


def _stretch(draft: Draft) -> float:
    """Return the factor by which recurring overheads lengthen a run."""
    return float(np.prod([item.every_s / (item.every_s - item.duration_s) for item in draft.problem.recurring]))


def _latest_starts_s(draft: Draft) -> Array:
    """Return the last start that fits each visit's window, and leaves room for its field's later ones."""
    problem = draft.problem
    latest_s = problem.windows.end_s[draft.window] - problem.durations_s[draft.setting] + TOLERANCE_S
    for turn in reversed(range(draft.siblings.shape[1] - 1)):
        rows = np.flatnonzero((draft.turn == turn) & (draft.count > turn + 1))
        latest_s[rows] = np.minimum(latest_s[rows], latest_s[draft.siblings[rows, turn + 1]] - problem.gap_s)
    return latest_s


def _values_by_epoch(draft: Draft) -> Array:
    """Return each visit's field's value if that visit alone were moved to each epoch."""
    problem, epochs = draft.problem, np.arange(len(draft.problem.epoch_edges_s) + 1)
    values, planned = np.zeros((len(draft), len(epochs))), problem.epochs(draft.setting, draft.target_s)
    for count in np.unique(draft.count):
        rows = np.repeat(np.flatnonzero(draft.count == count), len(epochs))
        siblings, moved = draft.siblings[rows, :count], np.resize(epochs, len(rows))
        pattern = np.where(siblings == rows[:, None], moved[:, None], planned[siblings])
        values[rows, moved] = problem.value(draft.field[rows], pattern, draft.setting[siblings])
    return values * (problem.detectability[draft.field, :, draft.setting] >= problem.threshold)
