"""The scheduling problem, stated for CP-SAT.

Choose at most one pattern for each field, and a start for each of its visits, so that the visits do
not overlap and the budgets hold. Maximise the summed value of the chosen patterns.

CP-SAT works in integers: times are in milliseconds, and values in parts of `PARTS`.
"""

import time
from dataclasses import dataclass
from itertools import pairwise, product
from math import ceil, inf

from ortools.sat.python import cp_model

#: The most valuable pattern is worth so many parts.
PARTS = 10**7


@dataclass(frozen=True, eq=False)
class Task:
    """One visit of a pattern: when it may start, its length, and how soon the next one may follow."""

    night: int
    hint: int
    earliest: int
    latest: int
    length: int
    min_gap: int
    max_gap: int


@dataclass(frozen=True, eq=False)
class Alternative:
    """One pattern that a field may get. It is ``present`` if the schedule to improve on has it."""

    field: int
    settings: list[int]
    value: float
    tasks: list[Task]
    present: bool = False
    required: bool = False


class ScheduleModel:
    """The model for some alternatives, given the time left in each night's budget and in the total."""

    def __init__(self, alternatives: list[Alternative], nights_left: list[float], total_left: float) -> None:
        model = self.model = cp_model.CpModel()

        # The variables: whether each alternative is chosen, and when each of its visits starts.
        self.chosen = {each: model.new_bool_var("chosen") for each in alternatives}
        self.made = {task: self.chosen[each] for each in alternatives for task in each.tasks}
        self.start = {task: model.new_int_var(task.earliest, task.latest, "start") for task in self.made}

        self._one_pattern_for_each_field()
        self._keep_the_gaps()
        self._one_visit_at_a_time()
        self._keep_the_budgets(nights_left, total_left)

        self.part = max(each.value for each in alternatives) / PARTS
        model.maximize(sum(ceil(each.value / self.part) * self.chosen[each] for each in alternatives))

        # The search begins at the present schedule.
        for each, chosen in self.chosen.items():
            model.add_hint(chosen, each.present)
        for task, start in self.start.items():
            model.add_hint(start, task.hint)

    def _one_pattern_for_each_field(self) -> None:
        for field in {each.field for each in self.chosen}:
            self.model.add_at_most_one(chosen for each, chosen in self.chosen.items() if each.field == field)
        self.model.add_bool_and(chosen for each, chosen in self.chosen.items() if each.required)

    def _keep_the_gaps(self) -> None:
        for each, chosen in self.chosen.items():
            for first, second in pairwise(each.tasks):
                gap = self.start[second] - self.start[first]
                self.model.add_linear_constraint(gap, first.min_gap, first.max_gap).only_enforce_if(chosen)

    def _one_visit_at_a_time(self) -> None:
        tasks = [task for task in self.made if task.length]
        interval = self.model.new_optional_fixed_size_interval_var
        self.model.add_no_overlap(interval(self.start[t], t.length, self.made[t], "visit") for t in tasks)
        # It follows that no stretch of time is overfilled. Said as sums, that lets CP-SAT prune far more.
        begins, ends = sorted({t.earliest for t in tasks}), sorted({t.latest + t.length for t in tasks})
        for begin, end in product(begins[:: len(begins) // 6 + 1], ends[:: -(len(ends) // 6 + 1)]):
            if inside := [t for t in tasks if begin <= t.earliest and t.latest + t.length <= end]:
                self._limit(inside, end - begin)

    def _keep_the_budgets(self, nights_left: list[float], total_left: float) -> None:
        for night in {task.night for task in self.made}:
            self._limit([task for task in self.made if task.night == night], nights_left[night])
        self._limit(list(self.made), total_left)

    def _limit(self, tasks: list[Task], most: float) -> None:
        """Let those of these visits that are made take at most so long."""
        if sum(task.length for task in tasks) > most:
            self.model.add(sum(task.length * self.made[task] for task in tasks) <= round(most))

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
        taken = (each for each, chosen in self.chosen.items() if solver.value(chosen))
        starts = {each: [solver.value(self.start[task]) for task in each.tasks] for each in taken}
        return starts, solver.best_objective_bound * self.part
