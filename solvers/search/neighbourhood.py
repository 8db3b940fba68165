"""Giving CP-SAT a stretch of a schedule to plan again, or all of a short one.

It may keep each field's pattern, or take one of those that lose least at the prices. A pattern that loses
more than the schedule's distance from the bound cannot be in a better schedule. So if CP-SAT has all the
others, and the stretch is the whole schedule, its bound holds for the whole problem.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from whenwhere.core.arrays import Array
from .. import rules
from ..clock import overheads
from ..lp.master import MasterLP
from ..problem import TOLERANCE_S, Schedule
from .model import Alternative, ScheduleModel, Task

#: CP-SAT is offered so many patterns. They are for the stretch's own fields, and for so many others.
_PATTERNS, _OTHER_FIELDS = 150, 8
#: Its deterministic seconds, for a stretch and for a whole problem whose optimum it could prove.
_WORK, _WORK_FOR_PROOF = 0.05, 0.5


class Neighbourhood:
    """The schedules that differ from one only in some consecutive rows."""

    def __init__(self, lp: MasterLP, schedule: Schedule, rows: slice) -> None:
        self.lp, self.problem, self.schedule = lp, lp.problem, schedule
        self.inside = np.isin(np.arange(len(schedule)), range(len(schedule))[rows])
        leads_s, durations_s = overheads(lp.problem, schedule)[0], lp.problem.durations_s[schedule.settings]
        self.outside_s = (leads_s + durations_s) * ~self.inside
        # Slews and recurring overheads are spread evenly here. The beam search puts the true ones back.
        self.lead_s = float(leads_s[rows].mean()) if self.inside.any() else lp.problem.overhead_s
        self.first_s = max((schedule.starts_s + durations_s)[: rows.start], default=-np.inf) + self.lead_s
        self.last_s = min(schedule.starts_s[rows.stop :], default=np.inf) - self.lead_s

    def search(self, seed: int, deadline: float) -> tuple[Schedule, float]:
        """Return CP-SAT's best visits, not yet fitted to the clock, and the bound that it proved or inf."""
        problem, schedule, (offers, complete) = self.problem, self.schedule, self._least_losing()
        present = np.unique(schedule.fields[self.inside])
        alternatives = [*map(self._present, present), *(self._alternative(*offer) for offer in offers)]
        if not any(each.value > 0 for each in alternatives):
            return schedule, np.inf
        proves = complete and self.inside.all() and self.lead_s <= problem.overhead_s + TOLERANCE_S
        spent_s = np.bincount(problem.nights(schedule.starts_s), self.outside_s, len(problem.night_budgets_s))
        nights_s, total_s = problem.night_budgets_s - spent_s, problem.total_budget_s - spent_s.sum()
        model = ScheduleModel(alternatives, (1000 * nights_s).tolist(), 1000 * total_s)
        chosen, bound = model.solve(_WORK_FOR_PROOF if proves else _WORK, seed, deadline)
        kept = ~np.isin(schedule.fields, present if chosen else [])
        parts = [(schedule.fields[kept], schedule.settings[kept], schedule.starts_s[kept])]
        for each, starts in chosen.items():
            parts.append((np.full(len(starts), each.field), np.array(each.settings), np.divide(starts, 1000)))
        fields, settings, starts_s = map(np.concatenate, zip(*parts, strict=True))
        return Schedule(fields, settings, starts_s), bound if proves else np.inf

    def _present(self, field: int) -> Alternative:
        """Return a field's present pattern. It must stay if it has visits outside the stretch."""
        rows = self.schedule.fields == field
        free = self._alternative(field, self.schedule.settings[rows], self.schedule.starts_s[rows])
        pinned = [replace(task, earliest=task.hint, latest=task.hint, length=0) for task in free.tasks]
        tasks = [free.tasks[k] if inside else pinned[k] for k, inside in enumerate(self.inside[rows])]
        return replace(free, tasks=tasks, present=True, required=not self.inside[rows].all())

    def _alternative(self, field: int, settings: Array, starts_s: Array) -> Alternative:
        """Return a pattern whose visits may slide as far in the stretch as they can and keep its value."""
        problem, fields, durations_s = self.problem, np.array([field]), self.problem.durations_s[settings]
        window = problem.windows[problem.windows.holding(fields, starts_s + TOLERANCE_S)]
        # The risk is that of the tightest visit, and is next to none with five delays to spare.
        slack_s = problem.slack_s(fields, settings, starts_s)
        limits_s: list[Any] = [
            (window.start_s, window.end_s - durations_s),
            (np.full(len(settings), self.first_s), self.last_s - durations_s),
            (window.start_s, starts_s + slack_s - min(slack_s.min(), 5 * problem.delay_s)),
            problem.epoch_limits_s(problem.epochs(settings, starts_s), settings),
            np.array(rules.start_limits_s(problem, fields, settings[None]))[:, 0],
        ]
        earliest_s, latest_s = np.max(limits_s, axis=0)[0], np.min(limits_s, axis=0)[1]
        most_s = np.minimum(np.roll(rules.max_gaps_s(problem, len(settings)), -1), 1e9)
        times_s = np.minimum(earliest_s, starts_s), np.maximum(latest_s, starts_s), durations_s + self.lead_s
        columns = map(_ms, (starts_s, *times_s, rules.min_gaps_s(problem, settings), most_s))
        tasks = list(map(Task, problem.nights(window.start_s).tolist(), *columns))
        value = float(problem.worth(fields, settings[None], starts_s[None])[0])
        return Alternative(int(field), settings.tolist(), value, tasks)

    def _least_losing(self) -> tuple[list[tuple[int, Array, Array]], bool]:
        """Return the best patterns that fit the stretch, and whether no other could improve the schedule."""
        problem, schedule, costs, windows = self.problem, self.schedule, self.lp.best, self.lp.pricer.windows
        fits = (windows.latest_s >= self.first_s) & (windows.earliest_s + problem.durations_s <= self.last_s)
        fits &= ~np.isin(windows.field, schedule.fields[~self.inside])[windows.node, None]
        within = replace(costs, window_prices=np.where(fits, costs.window_prices, np.inf))
        slack, found = costs.bound * (1 + 1e-6) - problem.objective(schedule), []
        for index, table in enumerate(self.lp.pricer.tables):
            loss = costs.by_field[table.field, None] - within.profits(table)
            row, sequence = np.nonzero(loss <= slack)
            found.append((loss[row, sequence], table.field[row], np.full(len(row), index), row, sequence))
        loss, field, number, row, sequence = map(np.concatenate, zip(*found, strict=True))
        best, offers = np.argsort(loss, kind="stable"), list[tuple[int, Array, Array]]()
        if len(best) > _PATTERNS:
            others = list(dict.fromkeys(field[best[~np.isin(field[best], schedule.fields)]].tolist()))
            best = best[~np.isin(field[best], others[_OTHER_FIELDS:])][:_PATTERNS]
        for index, table in enumerate(self.lp.pricer.tables):
            own, count = best[number[best] == index], table.nodes.shape[1]
            timed = within.timed(table, row[own], sequence[own])
            timed = timed.legal(problem) if problem.delay_s else timed  # the risk depends on the gaps
            settings, starts_s = timed.settings[:, :count], timed.starts_s[:, :count]
            starts_s = starts_s.clip(self.first_s, self.last_s - problem.durations_s[settings])
            offers += zip(timed.field, settings, starts_s, strict=True)
        # A pattern is offered in one window of each epoch, so a proof needs all times there to be alike.
        alike = len(windows.node) == len(windows.field) and not (problem.delay_s or problem.passes)
        return offers, len(best) == len(loss) and alike and problem.last_start_s is None


def _ms(seconds: Array) -> list[int]:
    return np.round(1000 * seconds).astype(int).tolist()
