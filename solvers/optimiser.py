"""The default solver: prices from a linear programme, a layout in continuous time, then CP-SAT."""

import time
from dataclasses import replace

import numpy as np

from whenwhere.core.arrays import Array, best_in_runs, run_starts
from whenwhere.solvers.baselines import greedy, ranked
from whenwhere.solvers.drafts import Draft
from whenwhere.solvers.fitting import Fitter
from whenwhere.solvers.menu import Columns
from whenwhere.solvers.problem import Problem, Schedule, Search
from whenwhere.solvers.relaxation import Relaxation, legalised
from whenwhere.solvers.routing import route
from whenwhere.solvers.sessions import choose_sessions
from whenwhere.solvers.timeline import transitions_s
import whenwhere.solvers.relaxation as R

_EFFORT, _MOST_ROUNDS = 2500, 60


def cpsat(problem: Problem, search: Search | None = None) -> Schedule:
    search = search or Search()
    deadline, rng = time.monotonic() + search.time_limit_s, np.random.default_rng(search.seed)
    if not len(problem.windows):
        return Schedule(upper_bound=0.0)
    log = lambda *a: print(*a, round(time.process_time(), 2)) if R.DEBUG else 0
    log("begin")
    simple = [greedy(problem), ranked(problem)]
    log("simple", [problem.objective(s) for s in simple])
    relaxation = Relaxation(problem, search, rng)
    log("menu", [t.value.shape for t in relaxation.menu.tables], len(relaxation.capacity.limits_s), problem.detectability.shape)
    best = Schedule()
    if relaxation.bound > 0 and time.monotonic() < deadline:
        relaxation.improve(deadline)
        log("priced", relaxation.bound)
        layout = prepare(relaxation, search, deadline)
        log("vertex", len(layout.columns), len(np.unique(layout.columns.field)), layout.columns.value @ layout.share / relaxation.bound)
        best = layout.first()
        value = problem.objective(best)
        log("first", len(best), value / relaxation.bound)
        effort = len(best)
        for round_ in range(_MOST_ROUNDS):
            if effort > _EFFORT and round_ >= 2 or time.monotonic() > deadline or (round_ and value >= (1 - search.gap) * relaxation.bound):
                break
            again = round_ % 4 == 3
            trial = layout.first(True) if again else layout.next(best, 0 if round_ == 0 else 0.1)
            effort += len(trial) + 10
            if R.DEBUG and round_ < 14: print("R" * again, round(problem.objective(trial) / relaxation.bound, 4), end=" ")
            if problem.objective(trial) >= value:
                best, value = trial, problem.objective(trial)
    best = max([best, *simple], key=problem.objective)
    return replace(best, upper_bound=relaxation.bound)


def prepare(relaxation, search, deadline):
    narrow = choose_sessions(relaxation, search, deadline)
    problem = narrow.problem
    layout = Layout(problem, narrow, search)
    draft = route(layout.draft(), layout.prices)
    move_s = transitions_s(problem, draft.field, draft.setting).mean()
    if R.DEBUG: print("sessions", len(problem.windows.merged()), narrow.bound / relaxation.bound, "move", move_s, problem.overhead_s)
    if move_s - problem.overhead_s > 0.01 * (problem.durations_s[draft.setting].mean() + move_s):
        narrow = Relaxation(replace(problem, overhead_s=move_s), search, narrow.rng, narrow)
        narrow.improve(deadline, 3 * narrow.tolerance)
        layout = Layout(problem, narrow, search)
    return layout


class Layout:
    def __init__(self, problem, relaxation, search):
        self.relaxation, self.problem, self.rng = relaxation, problem, relaxation.rng
        self.prices = relaxation.best.prices
        self.columns, self.share = relaxation.vertex()
        self.toll = 2e-3 * search.gap * relaxation.bound
        self.spare = legalised(self.problem, relaxation.near_best(relaxation.best, 6, 0.15))
        self.spare = Columns.join([self.spare, self.columns])
        self.loss = np.maximum(relaxation.best.profit, 0)[self.spare.field] - self.spare.profit(self.prices)

    def _one_each(self, columns, merit):
        order = np.argsort(columns.field, kind="stable")
        return order[best_in_runs(merit[order], run_starts(columns.field[order]))] if len(order) else order

    def first(self, random=False):
        return self._fit(self.draft(random))

    def draft(self, random=False):
        merit = self.share / (self.rng.exponential(size=len(self.share)) if random else 1)
        chosen = self.columns[self._one_each(self.columns, merit)]
        total = np.bincount(self.columns.field, self.share)[chosen.field]
        return Draft.of_columns(self.problem, chosen[total > 0.5])

    def next(self, schedule, share):
        draft = Draft.of_schedule(self.problem, schedule)
        fields = np.unique(draft.field)
        moved = fields[self.rng.permutation(len(fields))[: int(np.ceil(self.rng.random() * min(share * len(fields) + 1, 6))) * bool(share)]]
        return self._fit(draft[~np.isin(draft.field, moved)], moved)

    def _fit(self, draft, moved=()):
        if len(draft):
            draft = route(draft, self.prices)
        rows = np.flatnonzero(~np.isin(self.spare.field, draft.field))
        merit = -(self.loss[rows] / self.spare.value[rows] + 0.03 * self.rng.random(len(rows)))
        best = self._one_each(self.spare[rows], merit)
        wanted = self.relaxation.best.profit[self.spare.field[rows[best]]] / self.spare.value[rows[best]] + merit[best] * 0.3
        wanted[np.isin(self.spare.field[rows[best]], moved)] = np.inf
        best = best[np.argsort(-wanted, kind="stable")[: 8 + len(moved) + len(np.unique(draft.field)) // 6]]
        draft = draft.with_extras(Draft.of_columns(self.problem, self.spare[rows[best]]))
        return Fitter(draft, self.prices, 0.1 * self.relaxation.bound, self.toll).schedule()
