"""Giving CP-SAT a stretch of a schedule to plan again, or all of a short one.

It may keep each field's pattern, or take one of those that lose least at the prices. A pattern that loses
more than the schedule's distance from the bound cannot be in a better schedule. So if CP-SAT has all the
others, and the stretch is the whole schedule, its bound holds for the whole problem.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from whenwhere.core.arrays import Array
from .. import rules
from ..clock import overheads
from ..lp.columns import TimedPatterns
from ..lp.master import MasterLP
from ..problem import TOLERANCE_S, Schedule
from .model import Alternative, ScheduleModel, Task
from .sequence import VisitSequence

#: CP-SAT is offered so many patterns. They are for the stretch's own fields, and for so many others.
_PATTERNS, _OTHER_FIELDS = 150, 8
#: Its deterministic seconds, for a stretch and for a whole problem whose optimum it could prove.
_WORK, _WORK_FOR_PROOF = 0.05, 0.5


class Proposal(NamedTuple):
    """The whole schedule's visits as CP-SAT would have them, and the bound that it proved, if any."""

    visits: VisitSequence
    upper_bound: float


class Neighbourhood:
    """The schedules that differ from one only in some consecutive rows."""

    def __init__(self, lp: MasterLP, schedule: Schedule, rows: slice) -> None:
        self.lp, self.problem, self.schedule = lp, lp.problem, schedule
        self.inside = np.zeros(len(schedule), bool)
        self.inside[rows] = True
        leads_s, durations_s = (
            overheads(self.problem, schedule)[0],
            self.problem.durations_s[schedule.settings],
        )
        self.charged_s = leads_s + durations_s
        # Slews and recurring overheads are spread evenly here. The beam search puts the true ones back.
        self.lead_s = float(leads_s[rows].mean()) if self.inside.any() else self.problem.overhead_s
        self.first_s = max((schedule.starts_s + durations_s)[: rows.start], default=-np.inf) + self.lead_s
        self.last_s = min(schedule.starts_s[rows.stop :], default=np.inf) - self.lead_s

    def search(self, seed: int, deadline: float) -> Proposal:
        """Ask CP-SAT for the best of these schedules."""
        problem, schedule = self.problem, self.schedule
        settings_of = dict(map(self._present, np.unique(schedule.fields[self.inside])))
        offers, complete = self._least_losing()
        for row, field in enumerate(offers.field):
            made = offers.settings[row] >= 0
            settings, starts_s = offers.settings[row, made], offers.starts_s[row, made]
            settings_of[
                Alternative(int(field), offers.value[row], self._tasks(field, settings, starts_s))
            ] = settings
        if not any(each.value > 0 for each in settings_of):
            return Proposal(VisitSequence.of_schedule(problem, schedule), np.inf)
        proves = complete and self.inside.all() and self.lead_s <= problem.overhead_s + TOLERANCE_S
        spent_s = np.bincount(
            problem.nights(schedule.starts_s), self.charged_s * ~self.inside, len(problem.night_edges_s) + 1
        )
        budgets = (
            (1000 * (problem.night_budgets_s - spent_s)).tolist(),
            1000 * (problem.total_budget_s - spent_s.sum()),
        )
        model = ScheduleModel(list(settings_of), *budgets)
        chosen, bound = model.solve(_WORK_FOR_PROOF if proves else _WORK, seed, deadline)
        kept = ~np.isin(schedule.fields, schedule.fields[self.inside] if chosen else [])
        parts = [(schedule.fields[kept], schedule.settings[kept], schedule.starts_s[kept])]
        parts += [
            (np.full(len(ms), each.field), settings_of[each], np.divide(ms, 1000))
            for each, ms in chosen.items()
        ]
        visits = VisitSequence.of(problem, *map(np.concatenate, zip(*parts, strict=True)))
        return Proposal(visits, bound if proves else np.inf)

    def _present(self, field: int) -> tuple[Alternative, Array]:
        """Return a field's present pattern. It must stay if it has visits outside the stretch."""
        rows = np.flatnonzero(self.schedule.fields == field)
        settings, starts_s, inside = (
            self.schedule.settings[rows],
            self.schedule.starts_s[rows],
            self.inside[rows],
        )
        hint, tasks = _ms(starts_s), self._tasks(field, settings, starts_s)
        for k in np.flatnonzero(~inside):
            tasks[k] = tasks[k]._replace(earliest=hint[k], latest=hint[k], length=0)
        value = float(self.problem.worth(np.array([field]), settings[None], starts_s[None])[0])
        return Alternative(int(field), value, tasks, hint, required=not inside.all()), settings

    def _tasks(self, field: int, settings: Array, starts_s: Array) -> list[Task]:
        """Let a pattern's visits slide as far as they can in the stretch without a change of value."""
        problem, durations_s = self.problem, self.problem.durations_s[settings]
        windows = problem.windows[
            problem.windows.holding(np.full(len(settings), field), starts_s + TOLERANCE_S)
        ]
        earliest_s, latest_s = problem.epoch_limits_s(problem.epochs(settings, starts_s), settings)
        earliest_s = np.maximum(earliest_s, np.maximum(windows.start_s, self.first_s))
        latest_s = np.minimum(latest_s, np.minimum(windows.end_s, self.last_s) - durations_s)
        first_s, last_s = rules.start_limits_s(problem, np.array([field]), settings[None])
        # The risk is that of the tightest visit, and next to none with five delays to spare.
        slack_s = problem.slack_s(np.array([field]), settings, starts_s)
        safe_s = starts_s + slack_s - min(slack_s.min(), 5 * problem.delay_s)
        earliest_s, latest_s = (
            np.maximum(earliest_s, first_s[0]),
            np.min([latest_s, last_s[0], safe_s], axis=0),
        )
        most_s = np.minimum(np.roll(rules.max_gaps_s(problem, len(settings)), -1), 1e9)
        gaps = zip(_ms(rules.min_gaps_s(problem, settings)), _ms(most_s), strict=True)
        columns = (
            _ms(np.minimum(earliest_s, starts_s)),
            _ms(np.maximum(latest_s, starts_s)),
            _ms(durations_s + self.lead_s),
        )
        return list(map(Task, *columns, problem.nights(windows.start_s).tolist(), gaps))

    def _least_losing(self) -> tuple[TimedPatterns, bool]:
        """Return the best patterns that fit the stretch, and whether no other could improve the schedule."""
        problem, schedule, costs = self.problem, self.schedule, self.lp.best
        windows, tables = self.lp.pricer.windows, self.lp.pricer.tables
        fits = (windows.latest_s >= self.first_s) & (windows.earliest_s + problem.durations_s <= self.last_s)
        fits &= ~np.isin(windows.field, schedule.fields[~self.inside])[windows.node, None]
        within = replace(costs, window_prices=np.where(fits, costs.window_prices, np.inf))
        slack, found = costs.bound * (1 + 1e-6) - problem.objective(schedule), []
        for index, table in enumerate(tables):
            loss = costs.by_field[table.field, None] - within.profits(table)
            row, sequence = np.nonzero(loss <= slack)
            found.append((loss[row, sequence], table.field[row], np.full(len(row), index), row, sequence))
        loss, field, number, row, sequence = map(np.concatenate, zip(*found, strict=True))
        best = np.argsort(loss, kind="stable")
        if len(best) > _PATTERNS:
            others = best[~np.isin(field[best], schedule.fields)]
            others = field[others[np.sort(np.unique(field[others], return_index=True)[1])]]
            best = best[~np.isin(field[best], others[_OTHER_FIELDS:])][:_PATTERNS]
        offers = [TimedPatterns.none(problem)]
        for k in np.unique(number[best]):
            own = best[number[best] == k]
            offers.append(within.timed(tables[k], row[own], sequence[own]))
        timed = TimedPatterns.join(offers)
        ends_s = self.last_s - problem.durations_s[timed.settings]
        # A pattern is offered in one window of each epoch, so a proof needs all times there to be alike.
        complete = len(best) == len(loss) and len(windows.node) == len(windows.field)
        complete &= not (problem.delay_s or problem.passes) and problem.last_start_s is None
        return replace(timed, starts_s=np.clip(timed.starts_s, self.first_s, ends_s)), complete


def _ms(seconds: Array) -> list[int]:
    return np.round(1000 * seconds).astype(int).tolist()
