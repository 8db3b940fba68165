"""From the linear programme to a legal schedule: round, order for short slews, and fit to the clock."""

import numpy as np

from whenwhere.core.arrays import Array
from ..lp.columns import TimedPatterns
from ..lp.master import MasterLP
from ..problem import Problem, Schedule
from .beam import fit
from .routing import route
from .sequence import VisitSequence

#: A spare pattern loses at most this share of its value at the prices.
_MARGIN = 0.15
#: A visit that adds less than this share of the whole is not worth an observer's trouble.
_MIN_GAIN = 2e-5


class Construction:
    """Makes schedules for a problem, guided by a restricted linear programme of it."""

    def __init__(self, problem: Problem, restricted_lp: MasterLP, deadline: float) -> None:
        self.problem, self.lp, self.deadline = problem, restricted_lp, deadline
        self.rng, costs, self.duals = restricted_lp.rng, restricted_lp.best, restricted_lp.best.duals
        self.columns, self.share = restricted_lp.vertex()
        spare = costs.offers(costs.by_field, 6, _MARGIN, self.rng).legal(problem)
        self.spare = TimedPatterns.join([spare, self.columns])

    def built(self, left_out: float) -> Schedule:
        """Round each field to its largest share, leave out this part of the least gainful, and schedule."""
        chosen = self.columns[_best_of_each(self.columns.field, self.share)]
        chosen = chosen[np.bincount(self.columns.field, self.share)[chosen.field] > 0.5]
        chosen = chosen[np.argsort(chosen.profit(self.duals), kind="stable")[round(left_out * len(chosen)) :]]
        return self.rerouted(VisitSequence.of_patterns(self.problem, chosen), slice(None))

    def rerouted(self, visits: VisitSequence, rows: slice) -> Schedule:
        """Reorder some of these visits, and fit them all to the clock."""
        steps = range(len(visits))[rows]
        return self.fitted(route(visits, self.duals, self.lp.problem.windows, steps, self.deadline))

    def fitted(self, visits: VisitSequence) -> Schedule:
        """Fit visits to the clock, with the best of the other fields on offer for any time left over."""
        spare = self.spare[~np.isin(self.spare.field, visits.field)]
        merit = spare.profit(self.duals) / spare.value + _MARGIN / 4 * self.rng.random(len(spare))
        best = _best_of_each(spare.field, merit)[: 10 + np.count_nonzero(visits.turn == 0) // 8]
        visits = visits.with_extras(VisitSequence.of_patterns(self.problem, spare[best]))
        return fit(visits, self.duals, _MIN_GAIN * self.lp.value, self.deadline)


def _best_of_each(fields: Array, merit: Array) -> Array:
    """Return each field's row of greatest merit, best first."""
    order = np.argsort(-merit, kind="stable")
    return order[np.sort(np.unique(fields[order], return_index=True)[1])]
