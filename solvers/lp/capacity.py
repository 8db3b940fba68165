"""The limits on time as the rows of a linear programme, and what a visit costs once the rows have prices.

Time is cut into slots, and a visit uses whatever part of each it overlaps. The rows hold *work*, which is
what remains of the time when the recurring overheads are paid. Every legal schedule keeps to every row,
which is why any prices give a bound.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from whenwhere.core.arrays import Array, evenly, expand
from whenwhere.core.intervals import Windows
from ..problem import Problem

#: There is a slot for about so much of the time that is spent, and an opening, within these limits.
_SLOT_S, _SLOTS = 200.0, (32, 1000)
#: A run seldom ends just as an overhead falls due, and wastes about this share of a payment.
_LAST_PERIOD = 0.3


@dataclass(frozen=True, eq=False)
class Duals:
    """The price of time: ``elapsed`` is that of all the time before each slot's edge.

    ``spent`` is what a second of each night's budget costs besides, and ``total`` the price of everything.
    """

    problem: Problem
    edges_s: Array
    elapsed: Array
    spent: Array
    total: float

    def until(self, times_s: Array) -> Array:
        """Return the price of all the time before these."""
        return np.interp(times_s, self.edges_s, self.elapsed)

    def of_slots(self, settings: Any, starts_s: Array) -> Array:
        """Return the price of the slots that visits take, each with the shortest transition before it."""
        ends_s = starts_s + self.problem.durations_s[settings]
        price = self.until(ends_s) - self.until(starts_s - self.problem.overhead_s)
        return price * (self.problem.work_s / self.problem.pitches_s)[settings]

    def of_visits(self, settings: Array, starts_s: Array) -> Array:
        """Return the price of visits: that of their slots, and that of the budget which they spend."""
        budget = self.problem.work_s[settings] * self.spent[self.problem.nights(starts_s)]
        return self.of_slots(settings, starts_s) + budget

    def mean(self, other: "Duals") -> "Duals":
        """Return the prices halfway between these and others on the same slots."""
        elapsed, spent = (self.elapsed + other.elapsed) / 2, (self.spent + other.spent) / 2
        return Duals(self.problem, self.edges_s, elapsed, spent, (self.total + other.total) / 2)


@dataclass(frozen=True, eq=False)
class Capacity:
    """One row for each slot, for each period of a recurring overhead, for each night, and for the total.

    Given ``pitch_s``, the time that a typical scan takes, the rows are estimates rather than bounds:
    they spread the recurring overheads evenly, at the rate at which such scans would pay them.
    """

    problem: Problem
    pitch_s: float | None = None

    @cached_property
    def edges_s(self) -> Array:
        """The slots' edges: evenly spaced, at the epochs' edges, and where the likely fields rise and set."""
        problem, windows, spans = self.problem, self.problem.windows, self._spans
        busy_s = min(spans.length_s.sum(), problem.night_budgets_s.sum(), problem.total_budget_s)
        count = int(np.clip(busy_s / (_SLOT_S + problem.payments_s[0]), *_SLOTS))
        pieces = np.ceil(spans.length_s / spans.length_s.sum() * count).astype(int)
        span, step = expand(pieces + 1)
        even_s = spans.start_s[span] + spans.length_s[span] * step / pieces[span]
        events_s = np.r_[windows.start_s - problem.overhead_s, windows.end_s]
        order = np.argsort(events_s)
        weight = np.tile(np.sqrt(problem.probability[windows.field]), 2)[order]
        epochs_s = problem.epoch_edges_s.clip(spans.start_s[0], spans.end_s[-1])
        edges_s = np.r_[even_s, events_s[order[evenly(weight, count // 2)]], epochs_s]
        return np.unique(edges_s.round(3))

    @cached_property
    def limits_s(self) -> Array:
        """The most seconds of work that each row holds."""
        problem, spans, opening_s = self.problem, self._spans, self.problem.payments_s[0]
        lengths_s = np.diff(self.edges_s)
        budgets_s = np.r_[problem.night_budgets_s, problem.total_budget_s]
        budgets_s = self._work_s(np.minimum(budgets_s, 2 * (np.ptp(self.edges_s) + opening_s)))
        # A stretch of time may begin just after the overheads were paid, whereas a budget has to pay them.
        if self.pitch_s is None:
            return np.r_[lengths_s, self._work_s(self._periods @ lengths_s + opening_s), budgets_s]
        share = np.minimum(self._work_s(spans.length_s + opening_s) / spans.length_s, 1)
        span = np.searchsorted(spans.start_s, self.edges_s[:-1] + 1e-3) - 1
        return np.r_[lengths_s * share[span], budgets_s]

    @cached_property
    def usable_s(self) -> float:
        """The most seconds that any schedule spends on visits."""
        *nights_s, total_s = self.limits_s[-1 - len(self.problem.night_budgets_s) :]
        return float(min(self._spans.length_s.sum(), sum(nights_s), total_s))

    def usage(self, owner: Array, settings: Array, starts_s: Array, count: int) -> sparse.csr_array:
        """Return the seconds of each row that each of ``count`` owners of these visits uses."""
        problem, slots = self.problem, len(self.edges_s) - 1
        ends_s = starts_s + problem.durations_s[settings]
        busy = Windows(np.arange(len(owner)), starts_s - problem.overhead_s, ends_s)
        pieces, slot = busy.cut(self.edges_s[1:-1])
        visit = np.r_[pieces.field, busy.field]
        seconds = (
            np.r_[pieces.length_s, busy.length_s] * (problem.work_s / problem.pitches_s)[settings[visit]]
        )
        where = owner[visit], np.r_[slot, slots + problem.nights(starts_s)]
        return sparse.csr_array((seconds, where), (count, self._rows.shape[0])) @ self._rows

    def duals(self, by_row: Array, floor: float) -> Duals:
        """Return the price of time, from that of each row and a ``floor`` that every second costs besides."""
        slots, rates = len(self.edges_s) - 1, self._rows @ by_row
        elapsed = np.r_[0, np.cumsum(rates[:slots] * np.diff(self.edges_s))]
        total = float(by_row @ self.limits_s + floor * self.usable_s)
        return Duals(self.problem, self.edges_s, elapsed, rates[slots:] + floor, total)

    @cached_property
    def _spans(self) -> Windows:
        """The stretches of time in which the telescope can be busy."""
        spans = self.problem.windows.merged()
        return Windows(spans.field, spans.start_s - self.problem.overhead_s, spans.end_s).union()

    @cached_property
    def _periods(self) -> Array:
        """Which slots make up each stretch that is about long enough to have to hold a payment."""
        problem, starts_s = self.problem, self.edges_s[:-1] + 1e-3
        # An estimate has no need of these rows, and a visit's own pauses may fall anywhere in its slots.
        if self.pitch_s is not None or not problem.recurring or (problem.work_s < problem.pitches_s).any():
            return np.zeros((0, len(starts_s)))
        opened_s = self._spans.start_s[np.searchsorted(self._spans.start_s, starts_s) - 1]
        period = starts_s - (starts_s - opened_s) % problem.periods_s[-1]
        return np.unique(period.round())[:, None] == period.round()

    @cached_property
    def _rows(self) -> sparse.csr_array:
        """Which rows each slot and each night counts towards. A budget without a limit has none."""
        problem, slots = self.problem, sparse.eye_array(len(self.edges_s) - 1)
        in_night = np.eye(len(problem.night_budgets_s)) * np.isfinite(problem.night_budget_s)
        in_total = np.ones(len(in_night)) * np.isfinite(problem.total_budget_s)
        slots = sparse.hstack([slots, sparse.csr_array(self._periods.T * 1.0)])
        return sparse.block_diag([slots, sparse.csr_array(np.c_[in_night, in_total])], format="csr")

    def _work_s(self, seconds: Array) -> Array:
        """Return what is left of runs that take so many seconds, once the recurring overheads are paid."""
        for item in self.problem.recurring:
            if self.pitch_s is None:
                periods, rest_s = np.divmod(seconds, item.every_s)
                seconds = seconds - periods * item.duration_s - np.minimum(rest_s, item.duration_s)
            else:
                payments = seconds / item.period_s(self.pitch_s) + _LAST_PERIOD * (seconds > item.every_s)
                seconds = np.maximum(seconds - np.maximum(payments, 1) * item.duration_s, 0)
        return seconds
