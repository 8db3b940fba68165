"""The visits of each run in order, on the telescope's clock, while fields come and go."""

from itertools import chain
from typing import NamedTuple

import numpy as np

from whenwhere.core.arrays import Array
from ..clock import lay_out, payments_in_run_s
from ..problem import Schedule
from .ordering import shortened
from .runs import Runs

_NOWHERE, _PLENTY_S = -1, 1e12


class RunVisit(NamedTuple):
    """One of a field's visits, and how many of its run's come before it."""

    run: int
    setting: int
    place: int


class Tours:
    """Visits may overstep windows and limits here. ``outside_s`` and ``charged_s`` tell by how much.

    Each row of ``stops`` begins with the last stop of the run before, since a run pays for the move from
    there, and ends with the first of the next. The other tables have a column for each place where a
    visit could be put: the move that it would replace, when the telescope is ready, and by how much the
    later visits can be delayed.
    """

    def __init__(self, runs: Runs) -> None:
        self.runs, self.outlook, self.problem = runs, runs.outlook, runs.outlook.problem
        self.moves_s = np.pad(self.outlook.moves_s, (0, 1), constant_values=self.problem.overhead_s)
        self.most = int(
            1.5 * runs.length_s.max() / (self.problem.durations_s.min() + self.problem.overhead_s)
        )
        self.fields: list[list[int]] = [[] for _ in range(len(runs))]
        self.settings: list[list[int]] = [[] for _ in range(len(runs))]
        self.runs_of: dict[int, list[int]] = {}
        self.counts, self.stops = np.zeros(len(runs), int), np.full((len(runs), self.most + 2), _NOWHERE)
        self.steps_s, self.ready_s, self.slack_s = np.zeros((3, len(runs), self.most + 1))
        #: ``free_s`` is how much more a run can do before it pays a recurring overhead again.
        self.charged_s, self.outside_s, self.free_s = np.zeros((3, len(runs)))
        for run in range(len(runs)):
            self._clock(run)

    def have_room(self, runs: Array) -> bool:
        """Return whether the tables have a column for one more visit in each of these runs."""
        return bool((self.counts[runs] < self.most).all())

    def remove(self, field: int) -> list[RunVisit]:
        """Take out a field's visits, and return them."""
        visits = []
        for run in self.runs_of.pop(field, ()):
            place = self.fields[run].index(field)
            del self.fields[run][place]
            visits.append(RunVisit(run, self.settings[run].pop(place), place))
            self._clock(run)
        return visits

    def insert(self, field: int, visits: list[RunVisit]) -> None:
        """Put in a field's visits."""
        for run, setting, place in visits:
            self.fields[run].insert(place, field)
            self.settings[run].insert(place, setting)
            self.runs_of.setdefault(field, []).append(run)
            self._clock(run)

    def reorder(self, run: int, order: Array) -> None:
        """Put a run's visits in another order."""
        self.fields[run] = [self.fields[run][place] for place in order]
        self.settings[run] = [self.settings[run][place] for place in order]
        self._clock(run)

    def best_places(self, field: int, fine: float) -> tuple[Array, Array]:
        """Return the best place for a field with each setting in each run, and the seconds that it adds.

        Those include ``fine`` times the seconds by which visits would be outside their windows.
        """
        moves_s, durations_s = self._moves_from_s(field), self.problem.durations_s[:, None, None]
        added_s = (moves_s[..., :-1] + moves_s[..., 1:] - self.steps_s)[self.outlook.band] + durations_s
        starts_s = (self.ready_s + moves_s[..., :-1])[self.outlook.band]
        early_s = self.runs.opens_s[field, :, None] - starts_s
        late_s = starts_s + durations_s - self.runs.closes_s[field, :, None]
        added_s += fine * (np.maximum(np.maximum(early_s, late_s), 0) + np.maximum(added_s - self.slack_s, 0))
        return added_s.argmin(axis=2), np.minimum(added_s.min(axis=2), _PLENTY_S)

    def remoteness_s(self, field: int) -> Array:
        """Return a field's share of the long moves that each run would need for it, with each setting.

        The move to its k-th nearest stop counts 1/(k(k+1)), so m fields far from the rest each pay 1/(m+1).
        """
        moves_s, ranks = self._moves_from_s(field), np.arange(1, self.most + 1)
        nearest_s = np.sort(np.where(ranks <= self.counts[:, None], moves_s[..., 1:-1], moves_s.max()))
        return (nearest_s @ (1 / (ranks * (ranks + 1))))[self.outlook.band] - self.problem.overhead_s

    def shorter_order(self, run: int, fine: float, rng: np.random.Generator) -> Array:
        """Return an order of a run's visits that seems to save time, if the overheads fall due as now."""
        count, fields = self.counts[run], self.fields[run]
        stops, durations_s = self.stops[run, : count + 2], self.problem.durations_s[self.settings[run]]
        moves_s = self.moves_s[stops[:, None], stops]
        work_s = np.cumsum(self.steps_s[run, :count] + durations_s)
        first_s, last_s = self.runs.opens_s[fields, run] + durations_s, self.runs.closes_s[fields, run]

        def cost(orders: Array) -> Array:
            steps_s, visits = moves_s[orders[:, :-1], orders[:, 1:]], orders[:, 1:-1] - 1
            ends_s = np.cumsum(steps_s[:, :-1] + durations_s[visits], axis=1)
            ends_s += np.interp(ends_s, work_s, self.ready_s[run, 1 : count + 1] - work_s)
            outside_s = np.maximum(first_s[visits] - ends_s, ends_s - last_s[visits])
            return steps_s.sum(axis=1) + fine * np.maximum(outside_s, 0).sum(axis=1)

        return shortened(moves_s, cost, rng)[1:-1] - 1 if count > 1 else np.arange(count)

    def schedule(self) -> Schedule:
        """Return the visits that keep the rules."""
        fields, settings = (np.array(list(chain(*each)), int) for each in (self.fields, self.settings))
        ends_s = self.ready_s[:, 1:][np.arange(self.most) < self.counts[:, None]]
        return lay_out(
            self.problem, self.outlook.fields[fields], settings, ends_s - self.problem.durations_s[settings]
        )

    def _moves_from_s(self, field: int) -> Array:
        """Return the moves between a field, in each band, and every stop of every run."""
        return self.moves_s[field : -1 : len(self.outlook.fields)][:, self.stops]

    def _clock(self, run: int) -> None:
        """Work out a run's times after a change, and those of a neighbour whose ends it has changed."""
        runs, problem, stops = self.runs, self.problem, self.stops[run]
        fields, settings = np.array(self.fields[run], int), np.array(self.settings[run], int)
        count = self.counts[run] = len(fields)
        stops[1 : count + 1] = self.outlook.band[settings] * len(self.outlook.fields) + fields
        stops[count + 1] = self.stops[run + 1, 1] if run + 1 < len(runs) else _NOWHERE
        steps_s = self.moves_s[stops[: count + 1], stops[1 : count + 2]]
        durations_s = problem.durations_s[settings]
        busy_s = steps_s[:-1] + durations_s
        paid_s, self.free_s[run] = payments_in_run_s(problem, busy_s)
        taken_s = problem.payments_s[0] + np.concatenate([[0], np.cumsum(busy_s + paid_s)])
        # A run that does not fill its time begins late, if its fields rise late.
        early_s = runs.opens_s[fields, run] + durations_s - runs.begin_s[run] - taken_s[1:]
        delay_s = max(min(early_s.max(initial=0), runs.length_s[run] - taken_s[-1]), 0)
        ready_s = self.ready_s[run, : count + 1] = runs.begin_s[run] + delay_s + taken_s
        slack_s = runs.closes_s[fields, run] - ready_s[1:]
        self.slack_s[run, :count] = np.maximum(np.minimum.accumulate(slack_s[::-1])[::-1], 0)
        self.slack_s[run, count] = _PLENTY_S
        self.steps_s[run, : count + 1], self.steps_s[run, count + 1 :] = steps_s, -np.inf
        self.charged_s[run] = taken_s[-1]
        self.outside_s[run] = np.maximum(np.maximum(early_s - delay_s, -slack_s), 0).sum()
        if run + 1 < len(runs) and self.stops[run + 1, 0] != stops[count]:
            self.stops[run + 1, 0] = stops[count]
            self._clock(run + 1)
        if run and self.stops[run - 1, self.counts[run - 1] + 1] != stops[1]:
            self._clock(run - 1)
