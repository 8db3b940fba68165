"""Keeping a schedule's times and settings, and choosing afresh which field is observed in each.

Both ways of doing so are assignment problems. A longer slew is charged at the price of time. It is judged
against the old neighbours, so where slews differ, visits that stand next to each other are not both changed.
"""

from typing import Any

import numpy as np

from whenwhere.core.arrays import Array, chunks
from ..lp.capacity import Duals
from ..problem import TOLERANCE_S
from .sequence import VisitSequence

_MOST_MATCHED = 300


def rematch(draft: VisitSequence, duals: Duals, candidates: Array, rng: np.random.Generator) -> VisitSequence:
    """Give some fields' whole patterns to the best of those fields and these others."""
    firsts = rng.permutation(np.flatnonzero(draft.turn == 0))
    firsts = firsts[_apart(draft, draft.siblings[firsts], rng)]
    fields = np.union1d(draft.field[firsts], np.setdiff1d(candidates, draft.field))
    pattern, field = np.divmod(np.arange(len(firsts) * len(fields)), len(fields))
    rows = draft.siblings[firsts[pattern]]
    gain = _gains(draft, duals, fields[field], rows, rows >= 0).reshape(len(firsts), len(fields))
    renamed = np.arange(len(draft.problem.probability))
    renamed[draft.field[firsts]] = fields[_assign(gain, np.searchsorted(fields, draft.field[firsts]))]
    return VisitSequence.of(draft.problem, renamed[draft.field], draft.setting, draft.target_s)


def exchange(draft: VisitSequence, duals: Duals, rng: np.random.Generator) -> VisitSequence:
    """Let single visits, one from each of some fields, trade places with others of the same setting."""
    free = rng.permutation(len(draft))
    free = free[np.sort(np.unique(draft.field[free], return_index=True)[1])]
    free = free[_apart(draft, free[:, None], rng)]
    place, visit = np.nonzero(draft.setting[free, None] == draft.setting[free])
    moved = draft.siblings[free[visit]] == free[visit, None]
    rows = np.where(moved, free[place, None], draft.siblings[free[visit]])
    rows = np.take_along_axis(rows, np.argsort(np.where(rows < 0, len(draft), rows), axis=1), axis=1)
    gain = np.full((len(free), len(free)), -np.inf)
    gain[place, visit] = _gains(draft, duals, draft.field[free[visit]], rows, rows == free[place, None])
    fields = draft.field.copy()
    fields[free] = draft.field[free[_assign(gain, np.arange(len(free)))]]
    return VisitSequence.of(draft.problem, fields, draft.setting, draft.target_s)


def _assign(gain: Array, present: Array) -> Array:
    """Return the best column for each row. The present ones are allowed, and win a tie."""
    from scipy.optimize import linear_sum_assignment

    own, scale = (np.arange(len(present)), present), np.abs(gain[np.isfinite(gain)]).max(initial=1e-30)
    gain[own] = np.maximum(gain[own], -scale) + 1e-6 * scale
    return linear_sum_assignment(gain, maximize=True)[1]


def _apart(draft: VisitSequence, groups: Array, rng: np.random.Generator) -> Array:
    """Return which groups of rows (padded with -1) may change together."""
    others = rng.permutation(draft.field)
    moves_s = draft.problem.transition(draft.field, draft.setting, others, draft.setting)
    beside, free = np.zeros(len(draft) + 2, bool), []
    for number, rows in enumerate(groups):
        if not beside[rows[rows >= 0] + 1].any():
            beside[rows[rows >= 0]] = beside[rows[rows >= 0] + 2] = moves_s.max() > moves_s.min()
            free.append(number)
    return np.array(free[:_MOST_MATCHED])


def _gains(draft: VisitSequence, duals: Duals, fields: Array, rows: Array, slewed: Array) -> Array:
    """Return each field's worth at these rows' times, less the slews marked; -inf if not allowed."""
    problem, counts, gain = draft.problem, (rows >= 0).sum(axis=1), np.full(len(fields), -np.inf)
    rate = duals.of_visits(draft.setting, draft.target_s) / (
        problem.durations_s[draft.setting] + problem.overhead_s
    )
    epochs = problem.epochs(draft.setting, draft.target_s)
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        for part in chunks(len(alike), 2**15):
            chosen = alike[part][_allowed(draft, fields[alike[part]], rows[alike[part], :count])]
            field, own = fields[chosen, None], rows[chosen, :count]
            before = np.maximum(own - 1, 0)
            after = np.minimum(own + 1, len(draft) - 1)
            settings = draft.setting[own]
            moves_s = problem.transition(draft.field[before], draft.setting[before], field, settings) * (
                before < own
            )
            moves_s += problem.transition(field, settings, draft.field[after], draft.setting[after]) * (
                after > own
            )
            slews = (moves_s * rate[own] * slewed[chosen, :count]).sum(axis=1)
            gain[chosen] = problem.value(field[:, 0], epochs[own], settings) - slews
    return gain


def _allowed(draft: VisitSequence, fields: Array, rows: Array) -> Array:
    problem, settings, starts_s = draft.problem, draft.setting[rows], draft.target_s[rows]
    window = problem.windows.holding(fields[:, None], starts_s + TOLERANCE_S)
    allowed: Any = (window >= 0) & (
        starts_s + problem.durations_s[settings] <= problem.windows.end_s[window] + TOLERANCE_S
    )
    if problem.threshold:
        allowed &= (
            problem.detectability[fields[:, None], problem.epochs(settings, starts_s), settings]
            >= problem.threshold
        )
    allowed = np.column_stack([allowed, np.diff(starts_s) >= problem.gap_s - TOLERANCE_S]).all(axis=1)
    sequences = np.array([each for each in problem.sequences if len(each) == rows.shape[1]])
    if rows.shape[1] > 1 and (sequences != sequences[:, :1]).any():
        allowed &= (settings[:, None] == sequences).all(axis=2).any(axis=1)
    return allowed if problem.max_visits is None else allowed & (problem.max_visits[fields] >= rows.shape[1])
