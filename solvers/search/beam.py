"""Fitting a sequence of visits to the clock: which of them to make, with what settings, and when.

The order is kept, which leaves a dynamic programme. After each visit there is a *beam* of partial
schedules, none of which is both worth less than another and further through its time. True transitions,
recurring overheads and budgets apply, so time that is saved on slews goes to more visits.

A field is credited with its whole value at its first visit, and is charged for the time that its later
visits are *promised*. Each later visit puts the credit right.
"""

import time
from typing import NamedTuple

import numpy as np

from whenwhere.core.arrays import Array
from .. import rules
from ..clock import LONG_AGO_S, lay_out, place
from ..lp.capacity import Duals
from ..problem import TOLERANCE_S, Schedule
from .sequence import VisitSequence

# The columns of a beam. A *faithful* schedule has followed the sequence exactly. The times at which the
# recurring overheads were last paid come last.
_VALUE, _READY, _FIELD, _SETTING, _NIGHT, _TOTAL, _PROMISED, _FAITHFUL, _PAID = range(9)
#: The partial schedules that are kept.
_WIDTH = 96
#: A schedule that is further ahead of the targets than this will have to idle, and has saved no more.
_LEAD_S = 1200.0
#: An hour's price doubles when it is overbooked by so many visits: more if it comes soon, since the visits
#: between can then make room.
_GIVE, _SOON_S = (6, 0.5), 4 * 3600


class _Step(NamedTuple):
    """What each partial schedule did with one visit.

    ``sequence`` is its choice for the field, or -1 if it left the visit out, and ``starts_s`` are the
    field's starts so far. ``credit`` is the value counted for the field, and ``promise`` the price of
    its visits that are still to come.
    """

    parent: Array
    sequence: Array
    starts_s: Array
    credit: Array
    promise: Array

    def rows(self, index: Array) -> "_Step":
        return _Step(*(column[index] for column in self))


def fit(visits: VisitSequence, duals: Duals, min_gain: float, deadline: float) -> Schedule:
    """Return the best schedule found in this order. Each visit must add more than ``min_gain``."""
    return _BeamSearch(visits, duals, min_gain).schedule(deadline) if len(visits) else Schedule()


class _BeamSearch:
    def __init__(self, visits: VisitSequence, duals: Duals, min_gain: float) -> None:
        problem, targets_s = visits.problem, visits.target_s
        self.problem, self.visits, self.duals, self.min_gain = problem, visits, duals, min_gain
        self.opens_s = visits.limits_s(problem.windows)[0]
        self.closes_s = problem.windows.end_s[visits.window]
        epochs, pitches_s = problem.epochs(visits.setting, targets_s), problem.pitches_s[visits.setting]
        self.epoch_opens_s = problem.epoch_limits_s(epochs[:, None], np.arange(len(problem.settings)))[0]
        self.rate = duals.of_visits(visits.setting, targets_s) / pitches_s
        self.earliest_useful_s = np.minimum.accumulate((targets_s - pitches_s - _LEAD_S)[::-1])[::-1]
        self.accrual = np.array([item.duration_s / item.every_s for item in problem.recurring])
        self.beam = np.zeros((1, _PAID + len(problem.recurring)))
        self.beam[0, [_READY, _FIELD, _FAITHFUL]], self.beam[0, _PAID:] = (LONG_AGO_S, -1, 1), 2 * LONG_AGO_S
        #: How many seconds more than proposed each schedule has booked in each hour to come.
        self.hour = np.unique(targets_s // 3600, return_inverse=True)[1]
        self.booked_s = np.zeros((1, self.hour.max() + 1))
        self.proposed_s, self.pitch_s = pitches_s * ~visits.optional, pitches_s.mean()
        #: The steps so far, and the row that each schedule of the beam had in each of them.
        self.steps: list[_Step] = []
        self.history = np.zeros((1, len(visits)), np.uint8)

    def schedule(self, deadline: float) -> Schedule:
        visits = self.visits
        while len(self.steps) < len(visits) and time.monotonic() < deadline:
            self._advance(len(self.steps))
        # Visits that there was no time to consider stay as they were proposed.
        made, settings, starts_s = ~visits.optional, visits.setting.copy(), visits.target_s.copy()
        for row, label in enumerate(self.history[self.beam[:, _VALUE].argmax(), : len(self.steps)]):
            step = self.steps[row].rows(label)
            made[row], starts_s[row] = step.sequence >= 0, step.starts_s[-1]
            if made[row]:
                settings[visits.siblings[row, : visits.count[row]]] = self._sequences(row)[step.sequence]
        return lay_out(self.problem, visits.field[made], settings[made], starts_s[made])

    def _advance(self, row: int) -> None:
        """Extend the beam by one more visit, made in any way or left out."""
        visits, earlier = self.visits, None
        if visits.night[row] != visits.night[row - 1]:
            self.beam[:, _NIGHT] = 0
        if visits.turn[row]:
            previous = visits.siblings[row, visits.turn[row] - 1]
            earlier = self.steps[previous].rows(self.history[:, previous])
            self.beam[:, _VALUE] -= earlier.credit
            self.beam[:, _PROMISED] -= earlier.promise
        (left_beam, left), (made_beam, made) = self._leave_out(row, earlier), self._make(row, earlier)
        beam = np.concatenate([left_beam, made_beam])
        step = _Step(*map(np.concatenate, zip(left, made, strict=True)))
        booked_s = self.booked_s[step.parent] if earlier else self._book(row, step)
        beam[:, _VALUE] += step.credit
        beam[:, _PROMISED] += step.promise
        kept = self._prune(row, beam)
        self.beam, self.booked_s, self.history = beam[kept], booked_s[kept], self.history[step.parent[kept]]
        self.history[:, row] = np.arange(len(kept))
        self.steps.append(step.rows(kept))

    def _book(self, row: int, step: _Step) -> Array:
        """Book a field's later visits, and raise the promise for an hour that is already overbooked."""
        visits, booked_s = self.visits, self.booked_s[step.parent]
        for turn, later in enumerate(visits.siblings[row, 1 : visits.count[row]], 1):
            pitches_s = self.problem.pitches_s[self._sequences(row)[step.sequence, turn]]
            extra_s = pitches_s * (step.sequence >= 0) - self.proposed_s[later]
            give_s = self.pitch_s * _GIVE[int(visits.target_s[later] > visits.target_s[row] + _SOON_S)]
            surcharge = (booked_s[:, self.hour[later]] + extra_s / 2) / give_s
            step.promise[:] += extra_s * surcharge * self.rate[later]
            booked_s[:, self.hour[later]] += extra_s
        return booked_s

    def _sequences(self, row: int) -> Array:
        return self.problem.sequences_of(self.visits.count[row])

    def _credit(self, row: int, settings: Array, starts_s: Array) -> Array:
        """Return what a field gains by these patterns, or -inf where they break its cadence."""
        fields = np.full(len(settings), self.visits.field[row])
        gain = self.problem.worth(fields, settings, starts_s) - self.min_gain * settings.shape[1]
        return np.where(rules.keep_cadence(self.problem, fields, settings, starts_s), gain, -np.inf)

    def _leave_out(self, row: int, earlier: _Step | None) -> tuple[Array, _Step]:
        """Leave a visit out. The field keeps what its earlier visits are worth, if they make a pattern."""
        beam, turn, zeros = self.beam.copy(), self.visits.turn[row], np.zeros(len(self.beam))
        beam[:, _FAITHFUL] *= self.visits.optional[row]
        if earlier is not None and len(self.problem.sequences_of(turn)):
            rows = np.flatnonzero(earlier.sequence >= 0)
            settings = self._sequences(row)[earlier.sequence[rows], :turn]
            offered = rules.are_offered(self.problem, np.full(len(rows), self.visits.field[row]), settings)
            beam[rows, _VALUE] += self._credit(row, settings, earlier.starts_s[rows]).clip(min=0) * offered
        everyone, starts_s = np.arange(len(beam)), np.zeros((len(beam), turn + 1))
        return beam, _Step(everyone, np.full(len(beam), -1), starts_s, zeros, zeros)

    def _make(self, row: int, earlier: _Step | None) -> tuple[Array, _Step]:
        """Make a visit, in every way that fits."""
        visits, problem, turn = self.visits, self.problem, self.visits.turn[row]
        parent, sequence, not_before_s, move_s = self._ways(row, earlier)
        settings, beam = self._sequences(row)[sequence], self.beam[parent]
        setting = settings[:, turn]
        visit = place(problem, beam[:, _READY], beam[:, _PAID:], move_s, setting, not_before_s)
        beam[:, _READY] = visit.start_s + problem.durations_s[setting]
        beam[:, _FIELD], beam[:, _SETTING], beam[:, _PAID:] = visits.field[row], setting, visit.paid_at_s
        beam[:, _NIGHT : _TOTAL + 1] += visit.charged_s[:, None]
        in_epoch = visit.start_s >= self.epoch_opens_s[row, setting] - TOLERANCE_S
        beam[:, _FAITHFUL] *= in_epoch & (setting == visits.setting[row]) & ~visits.optional[row]
        fits = visit.on_time & (beam[:, _READY] <= self.closes_s[row] + TOLERANCE_S)
        fits &= beam[:, _NIGHT] <= problem.night_budgets_s[visits.night[row]]
        fits &= beam[:, _TOTAL] <= problem.total_budget_s
        starts_s, later = np.empty(settings.shape), visits.siblings[row, turn + 1 : visits.count[row]]
        starts_s[:, :turn] = 0 if earlier is None else earlier.starts_s[parent]
        starts_s[:, turn] = visit.start_s
        for k, other in enumerate(later, turn + 1):
            starts_s[:, k] = self._expected_s(other, settings, starts_s[:, k - 1])
        rows = np.flatnonzero(fits & np.isfinite(starts_s[:, -1]))
        credit = self._credit(row, settings[rows], starts_s[rows])
        promise = problem.pitches_s[settings[rows, turn + 1 :]] @ self.rate[later]
        step = _Step(parent[rows], sequence[rows], starts_s[rows, : turn + 1], credit, promise)
        return beam[rows[credit > -np.inf]], step.rows(credit > -np.inf)

    def _expected_s(self, row: int, settings: Array, previous_s: Array) -> Array:
        """Return the start nearest to a later visit's target that its window and gaps allow, or NaN."""
        problem, turn = self.problem, self.visits.turn[row]
        first_s = np.maximum(previous_s + rules.min_gaps_s(problem, settings[:, turn - 1]), self.opens_s[row])
        last_s = previous_s + rules.max_gaps_s(problem, settings.shape[1])[turn]
        last_s = np.minimum(last_s, self.closes_s[row] - problem.durations_s[settings[:, turn]])
        nearest_s = np.maximum(np.minimum(self.visits.target_s[row], last_s), first_s)
        return np.where(first_s <= last_s + TOLERANCE_S, nearest_s, np.nan)

    def _ways(self, row: int, earlier: _Step | None) -> tuple[Array, Array, Array, Array]:
        """Return the ways to make a visit: each one's schedule, sequence, earliest start and transition."""
        problem, beam, field = self.problem, self.beam, self.visits.field[row : row + 1]
        if earlier is None:
            offered = np.flatnonzero(problem.offered(self.visits.count[row])[field[0]])
            parent, sequence = np.arange(len(beam)).repeat(len(offered)), np.tile(offered, len(beam))
            not_before_s = np.full(len(parent), self.opens_s[row])
        else:
            parent = np.flatnonzero(earlier.sequence >= 0)
            sequence = earlier.sequence[parent]
            not_before_s = np.maximum(self.opens_s[row], earlier.starts_s[parent, -1] + problem.gap_s)
        setting = self._sequences(row)[sequence, self.visits.turn[row]]
        last = beam[:, _FIELD : _SETTING + 1].astype(int)
        moves_s = problem.transition(last[:, :1], last[:, 1:], field, np.arange(len(problem.settings)))
        move_s = np.where(last[parent, 0] < 0, problem.overhead_s, moves_s[parent, setting])
        # Value does not rise within an epoch, so the only wait that can pay is for the epoch aimed at.
        wait_s = self.epoch_opens_s[row, setting]
        waits = np.flatnonzero(wait_s > np.maximum(beam[parent, _READY] + move_s, not_before_s))
        rows = np.concatenate([np.arange(len(parent)), waits])
        return parent[rows], sequence[rows], np.concatenate([not_before_s, wait_s[waits]]), move_s[rows]

    def _prune(self, row: int, beam: Array) -> Array:
        """Return the schedules worth keeping: the undominated, and the faithful one.

        If there are too many, half are those that are best once their time is priced, and half are spread.
        """
        value, cost = beam[:, _VALUE], self._cost(row, beam)
        rows = np.argsort(cost - 1e-9 * value)
        best = np.maximum.accumulate(value[rows])
        rows = rows[np.concatenate([[True], best[1:] > best[:-1]])]
        kept, half = np.zeros(len(beam), bool), _WIDTH // 2
        if len(rows) > _WIDTH:
            kept[rows[np.argpartition(cost[rows] - value[rows], half)[:half]]] = True
            rows = rows[np.arange(half) * (len(rows) - 1) // (half - 1)]
        kept[rows] = kept[np.flatnonzero(beam[:, _FAITHFUL])[:1]] = True
        return np.flatnonzero(kept)

    def _cost(self, row: int, beam: Array) -> Array:
        """Return the price of the time that each schedule has used or promised."""
        problem = self.problem
        ready_s, spent_s = beam[:, _READY], beam[:, _NIGHT if np.isinf(problem.total_budget_s) else _TOTAL]
        if problem.recurring:  # the next payment is owed a little at a time
            owed_s = np.minimum(ready_s[:, None] - beam[:, _PAID:], problem.periods_s) @ self.accrual
            ready_s, spent_s = np.array([ready_s, spent_s]) + owed_s - problem.payments_s[0]
        ready_s = np.maximum(ready_s, self.earliest_useful_s[row])
        cost = self.duals.until(ready_s) + self.duals.spent[self.visits.night[row]] * spent_s
        # Where time is free, the sooner and the shorter schedule should still come first.
        tie_break = (1e-10 * self.duals.total + 1e-30) * (ready_s - self.earliest_useful_s[row] + spent_s)
        return cost + beam[:, _PROMISED] + tie_break
