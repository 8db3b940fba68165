"""Fitting a draft into continuous time: which of its visits to make, with what settings, and when.

The order is kept, which leaves a dynamic programme. After each visit of the draft there is a beam of
partial schedules, none of which is both worth less and further through its time than another. True
transitions, recurring overheads and budgets apply, so time saved on slews goes to more visits.
"""

from typing import NamedTuple

import numpy as np

from whenwhere.core.arrays import Array
from ..clock import lay_out, place
from ..lp.capacity import Duals
from ..problem import TOLERANCE_S, Schedule
from .sequence import VisitSequence

# The columns of a beam. The times at which the recurring overheads were last paid follow them.
_VALUE, _READY, _FIELD, _SETTING, _NIGHT, _TOTAL, _PROMISED, _FAITHFUL, _PAID = range(9)
_LONG_AGO_S = -1e12
#: How far behind the draft a schedule is still credited with the time it has saved.
_LAG_S = 1200.0
#: Promised time is booked in zones of this length.
_ZONE_S = 3600.0
#: The partial schedules kept. Ten times as many gain about 0.2%.
_WIDTH = 96


class _Step(NamedTuple):
    """What each partial schedule did with one visit of the draft.

    ``sequence`` is its choice for the field, or -1 if it left the visit out. ``credit`` is the value that
    it counts for the field so far, and ``promise`` the price of the field's visits that are still to come.
    """

    parent: Array
    sequence: Array
    start_s: Array
    credit: Array
    promise: Array
    epochs: Array

    def rows(self, index: Array) -> "_Step":
        return _Step(*(column[index] for column in self))


def fit(draft: VisitSequence, duals: Duals, min_gain: float) -> Schedule:
    """Return the best schedule found in the draft's order. A visit must add more than ``min_gain``."""
    return _Fitter(draft, duals, min_gain).schedule() if len(draft) else Schedule()


class _Fitter:
    def __init__(self, draft: VisitSequence, duals: Duals, min_gain: float) -> None:
        problem = self.problem = draft.problem
        self.draft, self.duals, self.min_gain = draft, duals, min_gain
        counts = {len(sequence) for sequence in problem.sequences}
        self.sequences = {n: np.array([each for each in problem.sequences if len(each) == n]) for n in counts}
        self.epoch = problem.epochs(draft.setting, draft.target_s)
        self.epoch_opens_s = np.r_[-np.inf, problem.epoch_edges_s][self.epoch] - TOLERANCE_S
        self.opens_s = problem.windows.start_s[draft.window]
        self.closes_s = problem.windows.end_s[draft.window]
        self.pitches_s = problem.durations_s + problem.overhead_s
        self.pitch_s = self.pitches_s[draft.setting]
        self.rate = duals.of_visits(draft.setting, draft.target_s) / self.pitch_s
        self.lagging_s = np.minimum.accumulate((draft.target_s - self.pitch_s - _LAG_S)[::-1])[::-1]
        self.every_s = np.array([item.every_s for item in problem.recurring])
        self.accrual = np.array([item.duration_s / item.every_s for item in problem.recurring])
        self.zone = np.unique(draft.target_s // _ZONE_S, return_inverse=True)[1]
        self.tie_break = 1e-10 * duals.total + 1e-30
        # Time promised for soon can be made up from what comes between. Time on another day cannot.
        soon = draft.target_s - draft.target_s[draft.siblings[:, 0]] < 4 * _ZONE_S
        self.give_s = self.pitch_s.mean() * np.where(soon, 6, 0.5)
        self.beam = np.zeros((1, _PAID + len(problem.recurring)))
        self.beam[0, [_READY, _FIELD, _FAITHFUL]] = (_LONG_AGO_S, -1, 1)
        self.beam[0, _PAID:] = 2 * _LONG_AGO_S
        #: How many seconds more than the draft each schedule has promised to spend in each hour to come.
        self.booked_s = np.zeros((1, self.zone.max() + 1))
        self.steps: list[_Step] = []

    def schedule(self) -> Schedule:
        draft = self.draft
        # A field with visits to come has a lane: the row that each schedule had at the field's latest step.
        lanes: Array = np.zeros((1, 0), np.int16)
        lane_of, free = dict[int, int](), list[int]()
        for row, (field, turn, count) in enumerate(zip(draft.field, draft.turn, draft.count, strict=True)):
            if row and draft.night[row] != draft.night[row - 1]:
                self.beam[:, _NIGHT] = 0
            earlier = (
                self.steps[draft.siblings[row, turn - 1]].rows(lanes[:, lane_of[field]]) if turn else None
            )
            self._advance(row, earlier)
            lanes = lanes[self.steps[-1].parent]
            if turn + 1 < count:
                if not turn and not free:
                    free, lanes = [lanes.shape[1] + k for k in range(16)], np.pad(lanes, ((0, 0), (0, 16)))
                lane_of[field] = lane_of[field] if turn else free.pop()
                lanes[:, lane_of[field]] = np.arange(len(lanes))
            elif turn:
                free.append(lane_of.pop(field))
        return self._trace(int(self.beam[:, _VALUE].argmax()))

    def _trace(self, label: int) -> Schedule:
        draft, made = self.draft, []
        for row, step in reversed(list(enumerate(self.steps))):
            if step.sequence[label] >= 0:
                setting = self.sequences[draft.count[row]][step.sequence[label], draft.turn[row]]
                made.append((draft.field[row], setting, step.start_s[label]))
            label = step.parent[label]
        fields, settings, starts_s = np.reshape(made[::-1], (-1, 3)).T
        return lay_out(self.problem, fields, settings, starts_s)

    def _advance(self, row: int, earlier: _Step | None) -> None:
        """Extend the beam by one more visit of the draft, made in any way or left out."""
        (left_beam, left), (made_beam, made) = self._leave_out(row, earlier), self._make(row, earlier)
        beam = np.concatenate([left_beam, made_beam])
        step = _Step(*map(np.concatenate, zip(left, made, strict=True)))
        later = self._later(row)
        if earlier is not None:
            beam[:, _VALUE] -= earlier.credit[step.parent]
            beam[:, _PROMISED] -= earlier.promise[step.parent]
        if len(later):  # an hour's time gets dearer as more of it is promised than the draft has
            pitches_s = self.pitches_s[self.sequences[self.draft.count[row]][step.sequence, -len(later) :]]
            pitches_s *= (step.sequence >= 0)[:, None]
            extra_s = (pitches_s - self.pitch_s[later] * ~self.draft.optional[later]) * (earlier is None)
            booked_s = self.booked_s[step.parent[:, None], self.zone[later]]
            step = step._replace(
                promise=(pitches_s + extra_s * (booked_s + extra_s / 2) / self.give_s[later])
                @ self.rate[later]
            )
        beam[:, _VALUE] += step.credit
        beam[:, _PROMISED] += step.promise
        kept = self._prune(row, beam)
        self.beam, self.booked_s = beam[kept], self.booked_s[step.parent[kept]]
        if len(later):
            np.add.at(self.booked_s.T, self.zone[later], extra_s[kept].T)
        self.steps.append(step.rows(kept))

    def _later(self, row: int) -> Array:
        return self.draft.siblings[row, self.draft.turn[row] + 1 : self.draft.count[row]]

    def _leave_out(self, row: int, earlier: _Step | None) -> tuple[Array, _Step]:
        """Leave a visit out. The field keeps what its earlier visits are worth, if they make a sequence."""
        draft = self.draft
        beam = self.beam.copy()
        turn = self.draft.turn[row]
        zeros = np.zeros(len(self.beam))
        beam[:, _FAITHFUL] *= draft.optional[row]
        if earlier is not None and turn in self.sequences:
            settings = self.sequences[draft.count[row]][earlier.sequence, :turn]
            rows = np.flatnonzero(
                (settings[:, None] == self.sequences[turn]).all(axis=2).any(axis=1) & (earlier.sequence >= 0)
            )
            value = self.problem.value(
                np.full(len(rows), draft.field[row]), earlier.epochs[rows], settings[rows]
            )
            beam[rows, _VALUE] += value - self.min_gain * turn
        return beam, _Step(
            np.arange(len(beam)),
            np.full(len(beam), -1),
            zeros,
            zeros,
            zeros,
            np.zeros((len(beam), turn + 1), int),
        )

    def _make(self, row: int, earlier: _Step | None) -> tuple[Array, _Step]:
        """Make a visit, in every way that fits."""
        draft, problem, field, turn = self.draft, self.problem, self.draft.field[row], self.draft.turn[row]
        parent, sequence, not_before_s, move_s = self._ways(row, earlier)
        settings, beam = self.sequences[draft.count[row]][sequence], self.beam[parent]
        setting, duration_s = settings[:, turn], problem.durations_s[settings[:, turn]]
        visit = place(problem, beam[:, _READY], beam[:, _PAID:], move_s, duration_s, not_before_s)
        epochs = problem.epochs(setting, visit.start_s)[:, None]
        beam[:, _READY], beam[:, _FIELD], beam[:, _SETTING] = visit.start_s + duration_s, field, setting
        beam[:, _PAID:] = visit.paid_at_s
        beam[:, _NIGHT : _TOTAL + 1] += visit.charged_s[:, None]
        beam[:, _FAITHFUL] *= (
            (setting == draft.setting[row]) & (epochs[:, 0] >= self.epoch[row]) & ~draft.optional[row]
        )
        fits = visit.on_time & (beam[:, _READY] <= self.closes_s[row] + TOLERANCE_S)
        fits &= (beam[:, _NIGHT] <= problem.night_budget_s) & (beam[:, _TOTAL] <= problem.total_budget_s)
        if problem.threshold:
            fits &= problem.detectability[field, epochs[:, 0], setting] >= problem.threshold
        pattern = epochs = (
            epochs if earlier is None else np.concatenate([earlier.epochs[parent], epochs], axis=1)
        )
        if len(
            later := self._later(row)
        ):  # count on those being made as the draft has them, or a gap from now
            soonest_s = np.maximum(
                visit.start_s[:, None] + problem.gap_s * np.arange(1, len(later) + 1), self.opens_s[later]
            )
            fits &= (
                soonest_s + problem.durations_s[settings[:, turn + 1 :]] <= self.closes_s[later] + TOLERANCE_S
            ).all(axis=1)
            expected = np.maximum(self.epoch[later], problem.epochs(settings[:, turn + 1 :], soonest_s))
            pattern = np.concatenate([epochs, expected], axis=1)
        rows = np.flatnonzero(fits)
        credit = (
            problem.value(np.full(len(rows), field), pattern[rows], settings[rows])
            - self.min_gain * settings.shape[1]
        )
        return beam[rows], _Step(
            parent[rows], sequence[rows], visit.start_s[rows], credit, np.zeros(len(rows)), epochs[rows]
        )

    def _ways(self, row: int, earlier: _Step | None) -> tuple[Array, Array, Array, Array]:
        """Return the ways to make a visit: each one's schedule, sequence, earliest start and move."""
        draft, problem, beam = self.draft, self.problem, self.beam
        sequences = self.sequences[draft.count[row]]
        if earlier is None:
            parent, sequence = np.divmod(np.arange(len(beam) * len(sequences)), len(sequences))
            not_before_s = np.full(len(parent), self.opens_s[row])
        else:
            parent = np.flatnonzero(earlier.sequence >= 0)
            sequence = earlier.sequence[parent]
            not_before_s = np.maximum(self.opens_s[row], earlier.start_s[parent] + problem.gap_s)
        setting, last = sequences[sequence, draft.turn[row]], beam[:, _FIELD : _SETTING + 1].astype(int)
        moves_s = problem.transition(
            last[:, :1], last[:, 1:], draft.field[row : row + 1], np.arange(len(problem.settings))
        )
        move_s = np.where(last[parent, 0] < 0, problem.overhead_s, moves_s[parent, setting])
        # Value is constant within an epoch, so the only wait that can pay is for the epoch aimed at.
        wait_s = np.ceil((self.epoch_opens_s[row] - problem.durations_s[setting] / 2) * 1000) / 1000
        waits = np.flatnonzero(wait_s > np.maximum(beam[parent, _READY] + move_s, not_before_s))
        rows = np.concatenate([np.arange(len(parent)), waits])
        return parent[rows], sequence[rows], np.concatenate([not_before_s, wait_s[waits]]), move_s[rows]

    def _prune(self, row: int, beam: Array) -> Array:
        """Return the schedules worth keeping: the undominated, and the one that has followed the draft.

        If there are too many, half are those that are best once their time is priced, and half are spread.
        """
        problem, value = self.problem, beam[:, _VALUE]
        ready_s, spent_s = beam[:, _READY], beam[:, _NIGHT if np.isinf(problem.total_budget_s) else _TOTAL]
        if problem.recurring:  # the next payment is owed a little at a time
            owed_s = (
                np.minimum(ready_s[:, None] - beam[:, _PAID:], self.every_s) @ self.accrual
                - problem.payments_s[0]
            )
            ready_s, spent_s = ready_s + owed_s, spent_s + owed_s
        # Time cannot be saved up for ever: a schedule far behind the draft will have to idle.
        ready_s = np.maximum(ready_s, self.lagging_s[row])
        cost = (
            self.duals.until(ready_s) + self.duals.spent[self.draft.night[row]] * spent_s + beam[:, _PROMISED]
        )
        cost += self.tie_break * (ready_s - self.lagging_s[row] + spent_s)
        rows = np.argsort(cost - 1e-9 * value)
        best = np.maximum.accumulate(value[rows])
        rows = rows[np.concatenate([[True], best[1:] > best[:-1]])]
        kept, half = np.zeros(len(beam), bool), _WIDTH // 2
        if len(rows) > _WIDTH:
            kept[rows[np.argpartition(cost[rows] - value[rows], half)[:half]]] = True
            rows = rows[np.arange(half) * (len(rows) - 1) // (half - 1)]
        kept[rows] = kept[np.flatnonzero(beam[:, _FAITHFUL])[:1]] = True
        return np.flatnonzero(kept)
