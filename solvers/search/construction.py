"""From the linear programme to a legal schedule, and from one schedule to its neighbours."""

from dataclasses import replace
from typing import Self

import numpy as np

from whenwhere.core.arrays import Array, best_in_runs, run_starts
from whenwhere.core.intervals import Windows
from ..clock import transitions_s
from ..lp.columns import TimedPatterns
from ..lp.master import TOLERANCE, MasterLP
from ..problem import Problem, Schedule
from .beam import fit
from .matching import exchange, rematch
from .routing import route
from .sequence import VisitSequence

#: A spare pattern loses at most this share of its value at the prices.
_MARGIN = 0.15
#: In sessions, the programme keeps this share of a session clear of a field's rising and setting.
_ROOM = 0.08
#: A visit that adds less than this share of the whole is not worth an observer's trouble.
_MIN_GAIN = 2e-5
_MATCHINGS = 4


class Construction:
    """Makes schedules for a problem, guided by a restricted linear programme of it."""

    def __init__(self, problem: Problem, restricted_lp: MasterLP, deadline: float) -> None:
        self.problem, self.restricted_lp, self.deadline = problem, restricted_lp, deadline
        self.rng, costs = restricted_lp.rng, restricted_lp.best
        self.duals = costs.duals
        self.columns, self.share = restricted_lp.vertex()
        spare = costs.offers(costs.by_field, 6, _MARGIN, self.rng).legal(problem)
        self.spare = TimedPatterns.join([spare, self.columns])
        self.profit = self.spare.profit(self.duals) / self.spare.value

    @classmethod
    def with_true_slews(cls, restricted_lp: MasterLP, deadline: float, in_sessions: bool) -> Self:
        """Measure the slews of a first route, and solve the programme again with room for them."""
        problem = restricted_lp.problem
        first = cls(problem, restricted_lp, deadline)
        visits = first._rounded()
        move_s = transitions_s(problem, visits.field, visits.setting).mean() if len(visits) else 0
        if move_s - problem.overhead_s < TOLERANCE * restricted_lp.mean(problem.pitches_s):
            return first
        slower = replace(_with_margins(problem) if in_sessions else problem, overhead_s=move_s)
        return cls(problem, restricted_lp.restricted(slower, deadline), deadline)

    def built(self) -> Schedule:
        """Round the programme's shares, order the visits for short slews, and fit them to the clock."""
        return self.fitted(self._rounded())

    def rerouted(self, schedule: Schedule, rows: slice) -> Schedule:
        """Reorder some rows of a schedule."""
        visits = VisitSequence.of_schedule(self.problem, schedule)
        return self.fitted(
            route(visits, self.duals, self.restricted_lp.problem, range(len(visits))[rows], self.deadline)
        )

    def rematched(self, schedule: Schedule) -> Schedule:
        """Keep a schedule's times, and choose afresh which field is observed at each."""
        visits = VisitSequence.of_schedule(self.problem, schedule)
        candidates = np.unique(self.spare.field[self.profit > -_MARGIN])
        for _ in range(_MATCHINGS if len(visits) else 0):
            if visits.count.max() > 1:
                visits = exchange(visits, self.duals, self.rng)
            visits = rematch(visits, self.duals, candidates, self.rng)
        return self.fitted(visits)

    def fitted(self, visits: VisitSequence) -> Schedule:
        """Fit visits to the clock, with the best of the other fields on offer for any time left over."""
        rows = np.flatnonzero(~np.isin(self.spare.field, visits.field))
        merit = self.profit[rows] + _MARGIN / 4 * self.rng.random(len(rows))
        best = _best_of_each(self.spare.field[rows], merit)
        best = best[np.argsort(-merit[best], kind="stable")[: 10 + np.count_nonzero(visits.turn == 0) // 8]]
        extras = VisitSequence.of_patterns(self.problem, self.spare[rows[best]])
        return fit(
            visits.with_extras(extras), self.duals, _MIN_GAIN * self.restricted_lp.value, self.deadline
        )

    def _rounded(self) -> VisitSequence:
        """Give each field that is over half taken the pattern with its largest share, and route them."""
        chosen = self.columns[_best_of_each(self.columns.field, self.share)]
        chosen = chosen[np.bincount(self.columns.field, self.share)[chosen.field] > 0.5]
        visits = VisitSequence.of_patterns(self.problem, chosen)
        return route(visits, self.duals, self.restricted_lp.problem, range(len(visits)), self.deadline)


def _with_margins(problem: Problem) -> Problem:
    """Keep clear of where fields rise and set, since true slews will shift the visits."""
    windows, spans = problem.windows, problem.windows.merged()
    span_s = spans.length_s[spans.holding(0 * windows.field, windows.start_s)]
    room_s = np.minimum(_ROOM * span_s, windows.length_s / 4).round()
    rises, sets = ~np.isin(windows.start_s, spans.start_s), ~np.isin(windows.end_s, spans.end_s)
    return replace(
        problem,
        windows=Windows(windows.field, windows.start_s + room_s * rises, windows.end_s - room_s * sets),
    )


def _best_of_each(fields: Array, merit: Array) -> Array:
    order = np.argsort(fields, kind="stable")
    return order[best_in_runs(merit[order], run_starts(fields[order]))] if len(order) else order
