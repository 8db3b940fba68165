"""Fitting a draft into continuous time: which of its visits to make, with what settings, and when.

The order is kept, which leaves a dynamic programme. After each visit of the draft there is a beam of
partial schedules, none of which is both worth less and further through its time than another. True
transitions, recurring overheads and budgets apply, so time saved on slews goes to more visits.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from whenwhere.core.arrays import Array
from whenwhere.solvers.capacity import Prices
from whenwhere.solvers.drafts import Draft
from whenwhere.solvers.problem import TOLERANCE_S, Schedule
from whenwhere.solvers.timeline import lay_out, place

# The columns of a beam. The times at which the recurring overheads were last paid follow them.
_VALUE, _READY, _FIELD, _SETTING, _NIGHT, _TOTAL, _PROMISED, _PAID = range(8)
_LONG_AGO_S, _LAG_S = -1e12, 1200.0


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


@dataclass(eq=False)
class Fitter:
    """``margin`` is how far a partial schedule may trail the best, and ``toll`` what a visit must add."""

    draft: Draft
    prices: Prices
    margin: float
    toll: float
    width: int = 96

    def __post_init__(self) -> None:
        draft, problem = self.draft, self.draft.problem
        counts = {len(sequence) for sequence in problem.sequences}
        self._sequences = {n: np.array([each for each in problem.sequences if len(each) == n]) for n in counts}
        self._whole = {
            (n, made): np.array([tuple(each[:made]) in problem.sequences for each in self._sequences[n].tolist()])
            for n in counts
            for made in range(1, n)
        }
        self._epoch = problem.epochs(draft.setting, draft.target_s)
        self._opens_s, self._closes_s = problem.windows.start_s[draft.window], problem.windows.end_s[draft.window]
        self._rate = self.prices.of_visits(draft.setting, draft.target_s)
        self._rate /= problem.durations_s[draft.setting] + problem.overhead_s
        self._epoch_opens_s = np.r_[-np.inf, problem.epoch_edges_s][self._epoch] - TOLERANCE_S
        self._lagging_s = np.minimum.accumulate((draft.target_s - _LAG_S - problem.durations_s[draft.setting])[::-1])[::-1]
        self._accrual = np.array([item.duration_s / item.every_s for item in problem.recurring])
        self._every_s = np.array([item.every_s for item in problem.recurring])
        self._steps: list[_Step] = []

    def schedule(self) -> Schedule:
        """Return the best schedule found."""
        draft, problem = self.draft, self.draft.problem
        beam = np.zeros((1, _PAID + len(problem.recurring)))
        beam[0, _READY], beam[0, _FIELD], beam[0, _PAID:] = _LONG_AGO_S, -1, 2 * _LONG_AGO_S
        # For each field with visits to come, the row that each schedule had at the field's latest step.
        lanes, lane_of, free = np.zeros((1, 0), np.int16), {}, []
        for row in range(len(draft)):
            if row and draft.night[row] != draft.night[row - 1]:
                beam[:, _NIGHT] = 0
            field, turn = draft.field[row], draft.turn[row]
            earlier = None
            if turn:
                earlier = _Step(*(each[lanes[:, lane_of[field]]] for each in self._steps[draft.siblings[row, turn - 1]]))
            beam, step = self._advance(row, beam, earlier)
            self._steps.append(step)
            lanes = lanes[step.parent]
            if turn + 1 < draft.count[row]:
                if not turn and not free:
                    free, lanes = list(range(lanes.shape[1], lanes.shape[1] + 16)), np.pad(lanes, ((0, 0), (0, 16)))
                lane_of[field] = lane_of[field] if turn else free.pop()
                lanes[:, lane_of[field]] = np.arange(len(beam))
            elif turn:
                free.append(lane_of.pop(field))
        return self._trace(int(beam[:, _VALUE].argmax()))

    def _trace(self, label: int) -> Schedule:
        draft, made = self.draft, []
        for row, step in reversed(list(enumerate(self._steps))):
            if step.sequence[label] >= 0:
                setting = self._sequences[draft.count[row]][step.sequence[label], draft.turn[row]]
                made.append((draft.field[row], setting, step.start_s[label]))
            label = step.parent[label]
        if not made:
            return Schedule()
        schedule = Schedule(*map(np.array, zip(*reversed(made), strict=True)))
        return lay_out(draft.problem, schedule.fields, schedule.settings, schedule.starts_s)

    def _advance(self, row: int, beam: Array, earlier: _Step | None) -> tuple[Array, _Step]:
        """Return the beam after one more visit of the draft, made in any way or left out."""
        made_beam, made = self._make(row, beam, earlier)
        left_beam, left = self._leave_out(row, beam, earlier)
        beam = np.concatenate([left_beam, made_beam])
        kept = self._prune(row, beam)
        return beam[kept], _Step(*(np.concatenate(pair)[kept] for pair in zip(left, made, strict=True)))

    def _leave_out(self, row: int, beam: Array, earlier: _Step | None) -> tuple[Array, _Step]:
        draft, turn, zeros = self.draft, self.draft.turn[row], np.zeros(len(beam))
        step = _Step(np.arange(len(beam)), zeros.astype(int) - 1, zeros, zeros, zeros, np.zeros((len(beam), turn + 1), int))
        if earlier is None:
            return beam, step
        beam = beam.copy()
        beam[:, _VALUE] -= earlier.credit
        beam[:, _PROMISED] -= earlier.promise
        if len(rows := np.flatnonzero((earlier.sequence >= 0) & self._whole[draft.count[row], turn][earlier.sequence])):
            settings = self._sequences[draft.count[row]][earlier.sequence[rows], :turn]
            value = draft.problem.value(np.full(len(rows), draft.field[row]), earlier.epochs[rows], settings)
            beam[rows, _VALUE] += value - self.toll * turn
        return beam, step

    def _make(self, row: int, beam: Array, earlier: _Step | None) -> tuple[Array, _Step]:
        draft, problem = self.draft, self.draft.problem
        field, turn, sequences = draft.field[row], draft.turn[row], self._sequences[draft.count[row]]
        parent, sequence, not_before_s, move_s = self._ways(row, beam, earlier)
        settings, new = sequences[sequence], beam[parent]
        setting, later = settings[:, turn], draft.siblings[row, turn + 1 : draft.count[row]]
        duration_s = problem.durations_s[setting]
        visit = place(problem, new[:, _READY], new[:, _PAID:], move_s, duration_s, not_before_s)
        new[:, _READY], new[:, _FIELD], new[:, _SETTING] = visit.start_s + duration_s, field, setting
        new[:, _PAID:] = visit.paid_at_s
        new[:, _NIGHT : _TOTAL + 1] += visit.charged_s[:, None]
        epochs = problem.epochs(setting, visit.start_s)[:, None]
        fits = visit.on_time & (new[:, _READY] <= self._closes_s[row] + TOLERANCE_S)
        fits &= (new[:, _NIGHT] <= problem.night_budget_s) & (new[:, _TOTAL] <= problem.total_budget_s)
        if problem.threshold:
            fits &= problem.detectability[field, epochs[:, 0], setting] >= problem.threshold
        if earlier is not None:
            epochs = np.concatenate([earlier.epochs[parent], epochs], axis=1)
            new[:, _VALUE] -= earlier.credit[parent]
            new[:, _PROMISED] -= earlier.promise[parent]
        pattern, promise = epochs, np.zeros(len(new))
        if len(later):  # count on the visits to come being made as the draft has them, or a gap from now
            durations_s = problem.durations_s[settings[:, turn + 1 :]]
            soonest_s = visit.start_s[:, None] + problem.gap_s * np.arange(1, len(later) + 1)
            fits &= (np.maximum(soonest_s, self._opens_s[later]) + durations_s <= self._closes_s[later] + TOLERANCE_S).all(axis=1)
            expected = np.maximum(self._epoch[later], problem.epochs(settings[:, turn + 1 :], soonest_s))
            pattern, promise = np.concatenate([epochs, expected], axis=1), (durations_s + problem.overhead_s) @ self._rate[later]
        rows = np.flatnonzero(fits)
        credit = problem.value(np.full(len(rows), field), pattern[rows], settings[rows]) - self.toll * sequences.shape[1]
        new = new[rows]
        new[:, _VALUE] += credit
        new[:, _PROMISED] += promise[rows]
        return new, _Step(parent[rows], sequence[rows], visit.start_s[rows], credit, promise[rows], epochs[rows])

    def _ways(self, row: int, beam: Array, earlier: _Step | None) -> tuple[Array, Array, Array, Array]:
        """Return the ways to make a visit: from which schedule, in which sequence, from when, after what move."""
        draft, problem = self.draft, self.draft.problem
        sequences = self._sequences[draft.count[row]]
        if earlier is None:
            parent, sequence = np.divmod(np.arange(len(beam) * len(sequences)), len(sequences))
            not_before_s = np.full(len(parent), self._opens_s[row])
        else:
            parent = np.flatnonzero(earlier.sequence >= 0)
            sequence = earlier.sequence[parent]
            not_before_s = np.maximum(self._opens_s[row], earlier.start_s[parent] + problem.gap_s)
        setting, last = sequences[sequence, draft.turn[row]], beam[:, _FIELD : _SETTING + 1].astype(int)
        moves_s = problem.transition(last[:, :1], last[:, 1:], draft.field[row : row + 1], np.arange(len(problem.settings)))
        move_s = np.where(last[parent, 0] < 0, problem.overhead_s, moves_s[parent, setting])
        # Value is constant within an epoch, so the only wait that can pay is for the epoch aimed at.
        wait_s = np.ceil((self._epoch_opens_s[row] - problem.durations_s[setting] / 2) * 1000) / 1000
        waits = np.flatnonzero(wait_s > np.maximum(beam[parent, _READY] + move_s, not_before_s))
        rows = np.concatenate([np.arange(len(parent)), waits])
        return parent[rows], sequence[rows], np.concatenate([not_before_s, wait_s[waits]]), move_s[rows]

    def _prune(self, row: int, beam: Array) -> Array:
        """Return the schedules worth keeping: undominated, and near the best once their time is priced."""
        problem, value = self.draft.problem, beam[:, _VALUE]
        ready_s, spent_s = beam[:, _READY], beam[:, _NIGHT if np.isinf(problem.total_budget_s) else _TOTAL]
        if problem.recurring:  # the next payment is owed a little at a time
            owed_s = np.minimum(ready_s[:, None] - beam[:, _PAID:], self._every_s) @ self._accrual - problem.payments_s[0]
            ready_s, spent_s = ready_s + owed_s, spent_s + owed_s
        # Time cannot be saved up for ever: a schedule far behind the draft will have to idle.
        ready_s = np.maximum(ready_s, self._lagging_s[row])
        cost = self.prices.until(ready_s) + self.prices.spent[self.draft.night[row]] * spent_s + beam[:, _PROMISED]
        cost += 1e-9 * self.margin * (ready_s - self._lagging_s[row] + spent_s)
        score = value - cost
        rows = np.flatnonzero(score >= score.max() - self.margin)
        rows = rows[np.argsort(cost[rows] - 1e-9 * value[rows])]
        best = np.maximum.accumulate(value[rows])
        rows = rows[np.concatenate([[True], best[1:] > best[:-1]])]
        if len(rows) <= self.width:
            return rows
        kept = np.zeros(len(rows), bool)
        kept[np.argpartition(score[rows], -self.width // 2)[-self.width // 2 :]] = True
        kept[np.arange(self.width // 2) * (len(rows) - 1) // (self.width // 2 - 1)] = True
        return rows[kept]
