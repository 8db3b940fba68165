"""CP-SAT on one stretch of a schedule, in continuous time, with the schedule as its hint.

It chooses fields, settings and times together, among the *core*: the patterns that lose least at the
prices. A pattern that loses more than the schedule's distance from the bound cannot be in a better one,
so a core that holds all the others, on a stretch that is the whole problem, gives a proof.
"""

import time
from collections import defaultdict
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from ortools.sat.python import cp_model

from whenwhere.core.arrays import Array
from ..clock import overheads
from ..lp.master import MasterLP
from ..problem import Problem, Schedule
from .sequence import VisitSequence

_CORE, _MOST_OTHER_FIELDS = 250, 8
#: The objective is counted in so many parts of the bound. The search is timed in CP-SAT's own units.
_PARTS, _WORK, _WORK_FOR_PROOF = 10**8, 0.05, 0.5


class Option(NamedTuple):
    """A pattern: for each visit, its setting and the ranges of starts that it may have."""

    field: int
    value: float
    visits: list[tuple[int, list[tuple[float, float]]]]


class Proposal(NamedTuple):
    """What CP-SAT found, if anything, and the bound that it proved, if any."""

    draft: VisitSequence | None
    upper_bound: float = np.inf


def propose(master: MasterLP, schedule: Schedule, stretch: slice, seed: int, deadline: float) -> Proposal:
    """Search for better visits in place of these rows of the schedule."""
    problem, inside = master.problem, np.zeros(len(schedule), bool)
    inside[stretch] = True
    leads_s = overheads(problem, schedule)[0]
    ends_s = schedule.starts_s + problem.durations_s[schedule.settings]
    # Slews and recurring overheads are spread evenly here. The draft is fitted to the true ones afterwards.
    lead_s = float(leads_s[inside].mean()) if inside.any() else problem.overhead_s
    first_s = max(ends_s[: stretch.start], default=-np.inf) + lead_s
    last_s = min(schedule.starts_s[stretch.stop :], default=np.inf) - lead_s
    core, complete = _core(master, schedule, inside, first_s, last_s)
    proves = complete and inside.all() and lead_s <= problem.overhead_s + 1e-6
    model = _Model(problem, lead_s, _PARTS / master.bound)
    for field in np.unique(schedule.fields[inside]):
        own = schedule.fields == field
        model.add(
            _as_it_is(problem, schedule, own, inside, first_s, last_s),
            schedule.starts_s[own & inside],
            not inside[own].all(),
        )
    for option in core:
        model.add(option)
    charged_s = (leads_s + problem.durations_s[schedule.settings]) * ~inside
    model.finish(np.bincount(problem.nights(schedule.starts_s), charged_s, len(problem.night_edges_s) + 1))
    solver = cp_model.CpSolver()
    solver.parameters.num_workers, solver.parameters.random_seed = 1, seed
    solver.parameters.max_deterministic_time = _WORK_FOR_PROOF if proves else _WORK
    solver.parameters.max_time_in_seconds = max(deadline - time.monotonic(), 0)
    solver.parameters.cp_model_probing_level, solver.parameters.catch_sigint_signal = 0, False
    if solver.solve(model.model) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return Proposal(None)
    made = [
        (way.field, way.setting, solver.value(way.start) / 1000)
        for way in model.ways
        if solver.value(way.made)
    ]
    kept = zip(schedule.fields[~inside], schedule.settings[~inside], schedule.starts_s[~inside], strict=True)
    fields, settings, starts_s = np.reshape([*made, *kept], (-1, 3)).T
    draft = VisitSequence.of(problem, fields.astype(int), settings.astype(int), starts_s)
    return Proposal(draft, solver.best_objective_bound / model.scale if proves else np.inf)


def _core(
    master: MasterLP, schedule: Schedule, inside: Array, first_s: float, last_s: float
) -> tuple[list[Option], bool]:
    """Return the best patterns that fit the stretch, and whether no other could be in a better schedule."""
    problem, pricer, reduced_costs = master.problem, master.pricer, master.reduced_costs(master.best.duals)
    earliest_s = np.maximum(pricer.stays.earliest_s, first_s)
    latest_s = np.minimum(pricer.stays.latest_s, last_s - problem.durations_s)
    fits = pricer.stays.possible & (earliest_s <= latest_s + 1e-4)
    node_prices = pricer.node_prices(np.where(fits, reduced_costs.stay_prices, np.inf))
    free = ~np.isin(pricer.stays.field, schedule.fields[~inside])
    slack = reduced_costs.bound - problem.objective(schedule)
    usable, found = free & np.isfinite(node_prices).any(axis=1), []
    for number, table in enumerate(pricer.tables):
        rows = np.flatnonzero(usable[table.nodes].all(axis=1))
        loss = np.maximum(reduced_costs.profit, 0)[table.field[rows], None] - pricer.profits(
            table, node_prices, rows
        )
        row, sequence = np.nonzero(loss <= slack + 1e-6 * reduced_costs.bound)
        found.append(
            (loss[row, sequence], table.field[rows[row]], np.full(len(row), number), rows[row], sequence)
        )
    loss, fields, *where = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(loss, kind="stable")
    if len(order) > _CORE:
        others = [field for field in dict.fromkeys(fields[order].tolist()) if field not in schedule.fields]
        order = order[~np.isin(fields[order], others[_MOST_OTHER_FIELDS:])][:_CORE]
    options = []
    for number, row, sequence in np.column_stack(where)[order]:
        table, visits = pricer.tables[number], []
        for node, setting in zip(table.nodes[row], table.sequences[sequence], strict=True):
            stays = (stay for stay in pricer.stays.of_nodes(node[None])[0] if fits[stay, setting])
            visits.append(
                (int(setting), [(earliest_s[stay, setting], latest_s[stay, setting]) for stay in stays])
            )
        options.append(Option(int(table.field[row]), float(table.value[row, sequence]), visits))
    return options, len(order) == len(loss)


def _as_it_is(
    problem: Problem, schedule: Schedule, own: Array, inside: Array, first_s: float, last_s: float
) -> Option:
    """Return a field's visits in the stretch, free to slide within their windows and epochs."""
    fields, settings, starts_s = schedule.fields[own], schedule.settings[own], schedule.starts_s[own]
    windows = problem.windows[problem.windows.holding(fields, starts_s + 1e-3)]
    epochs, durations_s = problem.epochs(settings, starts_s), problem.durations_s[settings]
    edges_s, fixed_s = np.r_[-np.inf, problem.epoch_edges_s, np.inf], starts_s[~inside[own]]
    visits = []
    for k in np.flatnonzero(inside[own]):
        after_s = fixed_s[fixed_s < starts_s[k]] + problem.gap_s
        before_s = fixed_s[fixed_s > starts_s[k]] - problem.gap_s
        earliest_s = max(
            first_s, windows.start_s[k], edges_s[epochs[k]] - durations_s[k] / 2 + 5e-4, *after_s
        )
        ends_s = last_s, windows.end_s[k], edges_s[epochs[k] + 1] + durations_s[k] / 2 - 2e-3
        latest_s = min([min(ends_s) - durations_s[k], *before_s])
        visits.append((int(settings[k]), [(min(earliest_s, starts_s[k]), max(latest_s, starts_s[k]))]))
    return Option(int(fields[0]), float(problem.value(fields[:1], epochs[None], settings[None])[0]), visits)


class _Way(NamedTuple):
    """One way to make one visit. Times are whole milliseconds, and its length includes the transition."""

    field: int
    setting: int
    made: Any
    start: Any
    earliest: int
    latest_end: int
    length: int


class _Model:
    def __init__(self, problem: Problem, lead_s: float, scale: float) -> None:
        self.problem, self.lead_s, self.scale, self.model = problem, lead_s, scale, cp_model.CpModel()
        self.ways: list[_Way] = []
        self.choices: dict[int, list[Any]] = defaultdict(list)
        self.gains: list[Any] = []

    def add(self, option: Option, hint_s: Array | None = None, required: bool = False) -> None:
        """Add a pattern that may be chosen. ``hint_s`` holds its starts, if the schedule has it."""
        model, chosen, visits = self.model, self.model.new_bool_var(""), []
        model.add_hint(chosen, hint_s is not None)
        self.choices[option.field].append(chosen)
        self.gains.append(int(np.ceil(option.value * self.scale)) * chosen)
        if required:
            model.add(chosen == 1)
        for turn, (setting, ranges_s) in enumerate(option.visits):
            length, ways = round(1000 * (self.problem.durations_s[setting] + self.lead_s)), []
            for range_s in ranges_s:
                earliest, latest = sorted(round(1000 * each) for each in range_s)
                start, made = model.new_int_var(earliest, latest, ""), chosen
                model.add_hint(start, earliest if hint_s is None else round(1000 * hint_s[turn]))
                if len(ranges_s) > 1:
                    model.add_hint(made := model.new_bool_var(""), False)
                ways.append(_Way(option.field, setting, made, start, earliest, latest + length, length))
            model.add(sum(way.made for way in ways) == chosen)
            visits.append(ways)
            self.ways += ways
        for earlier, later in pairwise(visits):
            for a, b in ((a, b) for a in earlier for b in later):
                apart = max(round(1000 * self.problem.gap_s), a.length)
                model.add(b.start >= a.start + apart).only_enforce_if([a.made, b.made])

    def finish(self, spent_s: Array) -> None:
        """Add the limits on time, given what each night has spent outside the stretch, and the objective."""
        model, problem, ways = self.model, self.problem, self.ways
        for choices in self.choices.values():
            model.add_at_most_one(choices)
        model.add_no_overlap(
            model.new_optional_fixed_size_interval_var(w.start, w.length, w.made, "") for w in ways
        )
        earliest, latest_end = (
            np.array([getattr(way, name) for way in ways]) for name in ("earliest", "latest_end")
        )
        # These follow from the above, but only as sums do they tell the linear relaxation anything.
        for begin in _spread(earliest):
            for end in (end for end in _spread(latest_end) if end > begin):
                self._limit((earliest >= begin) & (latest_end <= end), (end - begin) / 1000)
        nights = problem.nights(earliest / 1000)
        for night in np.unique(nights):
            self._limit(nights == night, problem.night_budget_s - float(spent_s[night]))
        self._limit(nights >= 0, problem.total_budget_s - spent_s.sum())
        model.maximize(sum(self.gains))

    def _limit(self, which: Array, seconds: float) -> None:
        ways = [self.ways[index] for index in np.flatnonzero(which)]
        if sum(way.length for way in ways) > 1000 * seconds:
            busy = cp_model.LinearExpr.weighted_sum([way.made for way in ways], [way.length for way in ways])
            self.model.add(busy <= round(1000 * seconds))


def _spread(values: Array, count: int = 6) -> list[int]:
    distinct = np.unique(values)
    return distinct[
        np.unique(np.linspace(0, len(distinct) - 1, min(count, len(distinct))).round().astype(int))
    ].tolist()
