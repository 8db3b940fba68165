"""Keeping a schedule's times and settings, and choosing afresh which field is observed at each.

Both ways of doing so are assignment problems. A longer slew is charged at the price of time. It is judged
against the old neighbours, so where slews differ, visits that stand next to each other are not both changed.
"""

import numpy as np

from whenwhere.core.arrays import Array, chunks
from .. import rules
from ..lp.capacity import Duals
from .sequence import VisitSequence

_MOST_MATCHED = 300


def rematch(
    visits: VisitSequence, duals: Duals, candidates: Array, rng: np.random.Generator
) -> VisitSequence:
    """Give some fields' whole patterns to the best of those fields and these others."""
    firsts = rng.permutation(np.flatnonzero(visits.turn == 0))
    firsts = firsts[_apart(visits, visits.siblings[firsts], rng)]
    fields = np.union1d(visits.field[firsts], np.setdiff1d(candidates, visits.field))
    pattern, field = np.divmod(np.arange(len(firsts) * len(fields)), len(fields))
    rows = visits.siblings[firsts[pattern]]
    gain = _gains(visits, duals, fields[field], rows, rows >= 0).reshape(len(firsts), len(fields))
    renamed = np.arange(len(visits.problem.probability))
    renamed[visits.field[firsts]] = fields[_assign(gain, np.searchsorted(fields, visits.field[firsts]))]
    return VisitSequence.of(visits.problem, renamed[visits.field], visits.setting, visits.target_s)


def exchange(visits: VisitSequence, duals: Duals, rng: np.random.Generator) -> VisitSequence:
    """Let single visits, one from each of some fields, trade places with others of the same setting."""
    free = rng.permutation(len(visits))
    free = free[np.sort(np.unique(visits.field[free], return_index=True)[1])]
    free = free[_apart(visits, free[:, None], rng)]
    place, visit = np.nonzero(visits.setting[free, None] == visits.setting[free])
    siblings = visits.siblings[free[visit]]
    rows = np.where(siblings == free[visit, None], free[place, None], siblings)
    rows = np.take_along_axis(rows, np.argsort(np.where(rows < 0, len(visits), rows), axis=1), axis=1)
    gain = np.full((len(free), len(free)), -np.inf)
    gain[place, visit] = _gains(visits, duals, visits.field[free[visit]], rows, rows == free[place, None])
    fields = visits.field.copy()
    fields[free] = visits.field[free[_assign(gain, np.arange(len(free)))]]
    return VisitSequence.of(visits.problem, fields, visits.setting, visits.target_s)


def _assign(gain: Array, present: Array) -> Array:
    """Return the best column for each row. The present ones are allowed, and win a tie."""
    from scipy.optimize import linear_sum_assignment

    own, scale = (np.arange(len(present)), present), np.abs(gain[np.isfinite(gain)]).max(initial=1e-30)
    gain[own] = np.maximum(gain[own], -scale) + 1e-6 * scale
    return linear_sum_assignment(gain, maximize=True)[1]


def _apart(visits: VisitSequence, groups: Array, rng: np.random.Generator) -> Array:
    """Return which groups of rows (padded with -1) may change together."""
    moves_s = visits.problem.transition(
        visits.field, visits.setting, rng.permutation(visits.field), visits.setting
    )
    beside, slews_differ, free = np.zeros(len(visits) + 2, bool), np.ptp(moves_s) > 0, []
    for number, rows in enumerate(groups):
        if not beside[rows[rows >= 0] + 1].any():
            beside[rows[rows >= 0]] = beside[rows[rows >= 0] + 2] = slews_differ
            free.append(number)
    return np.array(free[:_MOST_MATCHED])


def _gains(visits: VisitSequence, duals: Duals, fields: Array, rows: Array, slewed: Array) -> Array:
    """Return each field's worth at these rows' times, less the slews marked; -inf if it is not allowed."""
    problem, counts, gain = visits.problem, (rows >= 0).sum(axis=1), np.full(len(fields), -np.inf)
    rate = duals.of_visits(visits.setting, visits.target_s) / problem.pitches_s[visits.setting]
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        for part in (alike[part] for part in chunks(len(alike), 2**15)):
            own = rows[part, :count]
            chosen = part[rules.are_legal(problem, fields[part], visits.setting[own], visits.target_s[own])]
            own = rows[chosen, :count]
            slews = (_moves_s(visits, fields[chosen, None], own) * rate[own] * slewed[chosen, :count]).sum(
                axis=1
            )
            gain[chosen] = problem.worth(fields[chosen], visits.setting[own], visits.target_s[own]) - slews
    return gain


def _moves_s(visits: VisitSequence, fields: Array, rows: Array) -> Array:
    """Return the transitions to and from each of these rows, if it were given to this field."""
    move_s, own = visits.problem.transition, (fields, visits.setting[rows])
    before, after = np.maximum(rows - 1, 0), np.minimum(rows + 1, len(visits) - 1)
    arriving_s = move_s(visits.field[before], visits.setting[before], *own)
    return arriving_s * (before < rows) + move_s(*own, visits.field[after], visits.setting[after]) * (
        after > rows
    )
