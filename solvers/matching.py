"""Keeping a schedule's times and settings, and choosing afresh which field gets each pattern of them."""

import numpy as np

from whenwhere.core.arrays import Array, chunks
from whenwhere.solvers.capacity import Prices
from whenwhere.solvers.drafts import Draft
from whenwhere.solvers.problem import TOLERANCE_S, Problem, Schedule

_MOST_PATTERNS = 300


def rematch(problem: Problem, schedule: Schedule, prices: Prices, candidates: Array, rng: np.random.Generator) -> Draft:
    """Return the schedule with the best assignment of fields, its own and these others, to some of its patterns.

    A longer slew is charged at the price of time. It is judged against the old neighbours, so where slews
    differ, patterns that stand next to each other are not both changed.
    """
    from scipy.optimize import linear_sum_assignment

    draft = Draft.of_schedule(problem, schedule)
    firsts = _free_patterns(draft, candidates, rng)
    fields = np.union1d(draft.field[firsts], np.setdiff1d(candidates, draft.field))
    gain = np.zeros((len(firsts), len(fields)))
    for count in np.unique(draft.count[firsts]):
        patterns = np.flatnonzero(draft.count[firsts] == count)
        for part in chunks(len(patterns), 2**16 // len(fields)):
            gain[patterns[part]] = _gains(draft, draft.siblings[firsts[patterns[part]], :count], fields, prices)
    gain += 1e-6 * np.abs(gain.max()) * (draft.field[firsts, None] == fields)
    pattern, chosen = linear_sum_assignment(np.maximum(gain, -1e3 * np.abs(gain.max())), maximize=True)
    renamed = np.arange(len(problem.probability))
    renamed[draft.field[firsts[pattern]]] = fields[chosen]
    return Draft.of(problem, renamed[draft.field], draft.setting, draft.target_s)


def _free_patterns(draft: Draft, candidates: Array, rng: np.random.Generator) -> Array:
    """Return the first rows of the patterns that may change."""
    firsts = rng.permutation(np.flatnonzero(draft.turn == 0))
    others = rng.choice(candidates, len(draft))
    if np.ptp(draft.problem.transition(draft.field, draft.setting, others, draft.setting)) == 0:
        return firsts[:_MOST_PATTERNS]
    beside, free = np.zeros(len(draft) + 2, bool), []
    for first in firsts:
        rows = draft.siblings[first, : draft.count[first]] + 1
        if not beside[rows].any():
            beside[rows - 1] = beside[rows + 1] = True
            free.append(first)
    return np.array(free[:_MOST_PATTERNS])


def _gains(draft: Draft, rows: Array, fields: Array, prices: Prices) -> Array:
    """Return each field's value in each pattern (rows of the draft), less its slews; -inf where it is not allowed."""
    problem, field = draft.problem, fields[:, None]
    settings, starts_s = draft.setting[rows][:, None], draft.target_s[rows][:, None]
    epochs, window = problem.epochs(settings, starts_s), problem.windows.holding(field, starts_s + TOLERANCE_S + 0 * field)
    allowed = (window >= 0) & (starts_s + problem.durations_s[settings] <= problem.windows.end_s[window] + TOLERANCE_S)
    allowed = (allowed & (problem.detectability[field, epochs, settings] >= problem.threshold)).all(axis=2)
    if problem.max_visits is not None:
        allowed &= problem.max_visits[fields] >= rows.shape[1]
    pattern, which = np.nonzero(allowed)
    rows, field, settings = rows[pattern], field[which], settings[pattern, 0]
    before, after = np.maximum(rows - 1, 0), np.minimum(rows + 1, len(draft) - 1)
    moves_s = problem.transition(draft.field[before], draft.setting[before], field, settings) * (before < rows)
    moves_s += problem.transition(field, settings, draft.field[after], draft.setting[after]) * (after > rows)
    rate = prices.of_visits(draft.setting, draft.target_s) / (problem.durations_s[draft.setting] + problem.overhead_s)
    gain = np.full(allowed.shape, -np.inf)
    gain[pattern, which] = problem.value(field[:, 0], epochs[pattern, 0], settings) - (moves_s * rate[rows]).sum(axis=1)
    return gain
