"""The scheduling problem, stated for CP-SAT.

Choose at most one pattern for each field, and a start for each of its visits, so that the visits do
not overlap and the budgets hold. Maximise the summed value of the chosen patterns.

CP-SAT works in integers: times are in milliseconds, and values in parts of `PARTS`.
"""

import time
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise, product
from math import ceil, inf
from typing import NamedTuple

from ortools.sat.python import cp_model

#: The most valuable pattern is worth so many parts.
PARTS = 10**7


class Task(NamedTuple):
    """One visit of a pattern: when it may start, and for how long it keeps the telescope busy.

    ``gap`` is the least and the most time from its start to that of the pattern's next visit.
    """

    earliest: int
    latest: int
    length: int
    night: int
    gap: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Alternative:
    """One pattern that a field may get. If the present schedule has it, ``hint`` holds its starts."""

    field: int
    value: float
    tasks: list[Task]
    hint: list[int] | None = None
    required: bool = False


class ScheduleModel:
    """The model for some alternatives, given the time that each night, and all together, may still use."""

    def __init__(
        self, alternatives: list[Alternative], night_budgets: list[float], total_budget: float
    ) -> None:
        self.model, self.alternatives = cp_model.CpModel(), alternatives
        self.chosen = {each: self.model.new_bool_var("chosen") for each in alternatives}
        self.starts = {
            each: [self.model.new_int_var(task.earliest, task.latest, "start") for task in each.tasks]
            for each in alternatives
        }
        self.tasks = [(task, self.chosen[each]) for each in alternatives for task in each.tasks]
        self.part = max(each.value for each in alternatives) / PARTS

        self._one_pattern_for_each_field()
        self._keep_the_gaps()
        self._one_visit_at_a_time()
        self._keep_the_budgets(night_budgets, total_budget)
        self._no_stretch_is_overfilled()
        self.model.maximize(sum(ceil(each.value / self.part) * self.chosen[each] for each in alternatives))
        self._start_from_the_present_schedule()

    def _one_pattern_for_each_field(self) -> None:
        by_field = defaultdict(list)
        for each, chosen in self.chosen.items():
            by_field[each.field].append(chosen)
            if each.required:
                self.model.add(chosen == 1)
        for choices in by_field.values():
            self.model.add_at_most_one(choices)

    def _keep_the_gaps(self) -> None:
        for each, starts in self.starts.items():
            for task, (start, next_start) in zip(each.tasks, pairwise(starts), strict=False):
                self.model.add_linear_constraint(next_start - start, *task.gap).only_enforce_if(
                    self.chosen[each]
                )

    def _one_visit_at_a_time(self) -> None:
        self.model.add_no_overlap(
            self.model.new_optional_fixed_size_interval_var(start, task.length, self.chosen[each], "visit")
            for each, starts in self.starts.items()
            for task, start in zip(each.tasks, starts, strict=True)
            if task.length
        )

    def _keep_the_budgets(self, night_budgets: list[float], total_budget: float) -> None:
        for night in {task.night for task, _ in self.tasks}:
            self._limit(
                [(task, chosen) for task, chosen in self.tasks if task.night == night], night_budgets[night]
            )
        self._limit(self.tasks, total_budget)

    def _no_stretch_is_overfilled(self) -> None:
        """Add what follows from the visits not overlapping, as sums, which CP-SAT can prune with."""
        begins = sorted({task.earliest for task, _ in self.tasks if task.length})
        ends = sorted({task.latest + task.length for task, _ in self.tasks if task.length}, reverse=True)
        for begin, end in product(begins[:: len(begins) // 6 + 1], ends[:: len(ends) // 6 + 1]):
            inside = [
                (task, chosen)
                for task, chosen in self.tasks
                if begin <= task.earliest and task.latest + task.length <= end
            ]
            self._limit(inside, max(end - begin, 0))

    def _limit(self, tasks: list[tuple[Task, cp_model.IntVar]], most: float) -> None:
        """Let those of these visits that are made take at most so long."""
        if sum(task.length for task, _ in tasks) > most:
            self.model.add(sum(task.length * chosen for task, chosen in tasks) <= round(most))

    def _start_from_the_present_schedule(self) -> None:
        for each, starts in self.starts.items():
            self.model.add_hint(self.chosen[each], each.hint is not None)
            for start, hint in zip(starts, each.hint or [task.earliest for task in each.tasks], strict=True):
                self.model.add_hint(start, hint)

    def solve(self, work: float, seed: int, deadline: float) -> tuple[dict[Alternative, list[int]], float]:
        """Return the starts of each chosen alternative, and a value that no choice of them exceeds.

        ``work`` is in CP-SAT's deterministic seconds, so that the same seed gives the same answer.
        """
        solver = cp_model.CpSolver()
        solver.parameters.num_workers, solver.parameters.random_seed = 1, seed
        solver.parameters.max_deterministic_time = work
        solver.parameters.max_time_in_seconds = max(deadline - time.monotonic(), 0)
        solver.parameters.cp_model_probing_level = 0  # on so small a model, probing would use up the work
        solver.parameters.catch_sigint_signal = False
        if solver.solve(self.model) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
            return {}, inf
        chosen = (each for each in self.alternatives if solver.value(self.chosen[each]))
        starts = {each: [solver.value(start) for start in self.starts[each]] for each in chosen}
        return starts, solver.best_objective_bound * self.part
