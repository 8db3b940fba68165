"""From a relaxation to legal schedules, and from one schedule to its neighbours."""

from dataclasses import replace

import numpy as np

from whenwhere.core.arrays import Array, best_in_runs, run_starts
from whenwhere.solvers.drafts import Draft
from whenwhere.solvers.fitting import fit
from whenwhere.solvers.matching import rematch
from whenwhere.solvers.menu import Columns
from whenwhere.solvers.problem import Problem, Schedule, Search
from whenwhere.solvers.relaxation import Relaxation, legalised
from whenwhere.solvers.routing import route
from whenwhere.solvers.sessions import choose_sessions
from whenwhere.solvers.timeline import transitions_s


class Layout:
    """Makes schedules for a problem after a ``guide``: a relaxation of it whose prices are realistic."""

    def __init__(self, problem: Problem, guide: Relaxation, search: Search) -> None:
        self.problem, self.guide, self.rng, self.prices = problem, guide, guide.rng, guide.best.prices
        self.columns, self.share = guide.vertex()
        # A visit that adds less than this is not worth an observer's trouble.
        self.toll = 2e-3 * search.gap * guide.bound
        self.spare = Columns.join([legalised(problem, guide.near_best(guide.best, 6, 0.15)), self.columns])
        self.profit = self.spare.profit(self.prices) / self.spare.value

    @classmethod
    def after(cls, relaxation: Relaxation, search: Search, deadline: float) -> "Layout":
        """Take into the guide what the bound leaves out: gaps, recurring overheads, sessions and slews."""
        problem, guide = relaxation.problem, relaxation
        if (problem.recurring or max(map(len, problem.standard)) > 1) and len(relaxation.pool):
            guide = Relaxation(replace(relaxation.capacity, efficiency=_efficiency(relaxation)), search, guide.rng, guide)
            guide.improve(deadline, 3 * guide.tolerance)
            guide = choose_sessions(guide, search, deadline)
        problem, layout = guide.problem, cls(guide.problem, guide, search)
        if not len(draft := route(layout._rounded(at_random=False), layout.prices)):
            return layout
        move_s = transitions_s(problem, draft.field, draft.setting).mean()
        if move_s - problem.overhead_s < 0.005 * (problem.durations_s[draft.setting].mean() + move_s):
            return layout
        guide = Relaxation(replace(guide.capacity, problem=replace(problem, overhead_s=move_s)), search, guide.rng, guide)
        guide.improve(deadline, 2 * guide.tolerance)
        return cls(problem, guide, search) if len(guide.pool) else layout

    def rounded(self, at_random: bool = False) -> Schedule:
        """Give each field its largest share in the guide, or one drawn by the shares."""
        return self.fitted(route(self._rounded(at_random), self.prices))

    def rerouted(self, schedule: Schedule) -> Schedule:
        """Reorder a schedule."""
        return self.fitted(route(Draft.of_schedule(self.problem, schedule), self.prices))

    def rematched(self, schedule: Schedule) -> Schedule:
        """Keep a schedule's times, and choose its fields afresh."""
        candidates = np.unique(self.spare.field[self.profit > -0.15])
        if not len(schedule) or not len(candidates):
            return schedule
        return self.fitted(rematch(self.problem, schedule, self.prices, candidates, self.rng))

    def shaken(self, schedule: Schedule) -> Schedule:
        """Take a few fields out of a schedule, and offer them other times."""
        draft = Draft.of_schedule(self.problem, schedule)
        moved = self.rng.permutation(np.unique(draft.field))[: self.rng.integers(1, 4)]
        return self.fitted(draft[~np.isin(draft.field, moved)], moved)

    def fitted(self, draft: Draft, wanted: Array | None = None) -> Schedule:
        """Fit a draft, with the best of the other fields, and any that are ``wanted``, there to be taken up."""
        rows = np.flatnonzero(~np.isin(self.spare.field, draft.field))
        merit = self.profit[rows] + 0.04 * self.rng.random(len(rows))
        merit += np.isin(self.spare.field[rows], [] if wanted is None else wanted)
        best = _best_of_each(self.spare.field[rows], merit)
        best = best[np.argsort(-merit[best], kind="stable")[: 10 + np.count_nonzero(draft.turn == 0) // 8]]
        return fit(draft.with_extras(Draft.of_columns(self.problem, self.spare[rows[best]])), self.prices, self.toll)

    def _rounded(self, at_random: bool) -> Draft:
        merit = self.share / (self.rng.exponential(size=len(self.share)) if at_random else 1)
        chosen = self.columns[_best_of_each(self.columns.field, merit)]
        return Draft.of_columns(self.problem, chosen[np.bincount(self.columns.field, self.share)[chosen.field] > 0.5])


def _best_of_each(fields: Array, merit: Array) -> Array:
    order = np.argsort(fields, kind="stable")
    return order[best_in_runs(merit[order], run_starts(fields[order]))] if len(order) else order


def _efficiency(relaxation: Relaxation) -> float:
    """Return the share of a run that goes on visits. Each period falls short by half a visit on average."""
    problem, (row, settings, _) = relaxation.problem, relaxation.pool.visits()
    pitch_s = np.average(problem.durations_s[settings], weights=relaxation.share[row] + 1e-12) + problem.overhead_s
    periods_s = [max(item.every_s - pitch_s / 2, item.duration_s + pitch_s) for item in problem.recurring]
    return float(np.prod([1 - item.duration_s / each for item, each in zip(problem.recurring, periods_s, strict=True)]))
