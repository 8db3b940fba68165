"""The limits on time as rows of a linear programme, and what a visit costs once they have prices.

Time is cut into slots, and a visit uses whatever part of each it overlaps, so that it may straddle
two or run on through many. Every legal schedule keeps to every row, which makes any prices give a bound.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from whenwhere.core.arrays import Array, expand, run_starts
from ..problem import Problem, Recurring

_SLOT_S, _FEWEST_SLOTS, _MOST_SLOTS = 600.0, 32, 300


@dataclass(frozen=True, eq=False)
class Duals:
    """What a second costs: ``elapsed`` is the integral up to each edge, and ``spent`` is each night's own."""

    problem: Problem
    edges_s: Array
    elapsed: Array
    spent: Array
    #: What all the time there is would cost.
    total: float

    def until(self, times_s: Array) -> Array:
        """Return the price of all the time before these."""
        return np.interp(times_s, self.edges_s, self.elapsed)

    def towards(self, other: "Duals", share: float) -> "Duals":
        """Return a mixture with prices on the same or longer slots. It gives a bound, as they both do."""
        own: tuple[Any, ...] = self.elapsed, self.spent, self.total
        theirs = other.until(self.edges_s), other.spent, other.total
        return Duals(
            self.problem, self.edges_s, *(a + share * (b - a) for a, b in zip(own, theirs, strict=True))
        )

    def of_visits(self, settings: Array, starts_s: Array) -> Array:
        """Return the price of visits, each with the shortest transition before it."""
        first_s, last_s = starts_s - self.problem.overhead_s, starts_s + self.problem.durations_s[settings]
        return (
            self.until(last_s)
            - self.until(first_s)
            + (last_s - first_s) * self.spent[self.problem.nights(starts_s)]
        )


@dataclass(frozen=True, eq=False)
class Capacity:
    """Rows for each slot, for each period of a recurring overhead, for each night, and for the total.

    With ``pitch_s``, the typical time that a visit takes, the rows are estimates rather than bounds:
    recurring overheads are spread evenly, and fall due half a visit early.
    """

    problem: Problem
    pitch_s: float | None = None
    extra_edges_s: Array = field(default_factory=lambda: np.zeros(0))

    def refined(self, duals: Duals) -> "Capacity":
        """Return the same with shorter slots where the price jumps.

        There, fields that are only in view for a part of a slot are sharing the whole of it.
        """
        lengths_s = np.diff(self.edges_s)
        rate = np.diff(duals.until(self.edges_s)) / lengths_s
        jump = np.abs(np.diff(rate, prepend=rate[0], append=rate[-1]))
        busy = self._open_slots & (lengths_s > self.problem.durations_s.min())
        merit = np.maximum(jump[:-1], jump[1:]) * lengths_s * busy
        slots = np.argsort(-merit, kind="stable")[: min(np.count_nonzero(merit), len(rate) // 8 + 4)]
        cuts_s = self.edges_s[slots, None] + lengths_s[slots, None] * np.array([0.25, 0.5, 0.75])
        return replace(self, extra_edges_s=np.r_[self.extra_edges_s, cuts_s.ravel()])

    @cached_property
    def edges_s(self) -> Array:
        """The slots' edges. A third of them go where the likely fields rise and set."""
        problem, (first_s, last_s) = self.problem, self._spans_s
        length_s = (last_s - first_s).sum()
        count = int(np.clip(length_s / _SLOT_S, _FEWEST_SLOTS, _MOST_SLOTS))
        pieces = np.ceil((last_s - first_s) / length_s * count).astype(int)
        span, step = expand(pieces + 1)
        even_s = first_s[span] + (last_s - first_s)[span] * step / pieces[span]
        windows = problem.windows
        events_s = np.r_[windows.start_s - problem.overhead_s, windows.end_s]
        order = np.argsort(events_s)
        below = np.cumsum(np.tile(np.sqrt(problem.probability[windows.field]), 2)[order])
        chosen = np.searchsorted(below, (np.arange(count // 2) + 0.5) / (count // 2) * below[-1])
        epochs_s = problem.epoch_edges_s.clip(first_s[0], last_s[-1])
        edges_s = np.r_[
            even_s, events_s[order[chosen]], self._periods_s.ravel(), epochs_s, self.extra_edges_s
        ]
        return np.unique(edges_s.round(3))

    @cached_property
    def limits_s(self) -> Array:
        """The most seconds of visits, with their shortest transitions, that each row holds."""
        problem = self.problem
        lengths_s = np.r_[np.diff(self.edges_s), np.diff(self._periods_s).ravel()]
        budgets_s = np.r_[np.full(self._nights, problem.night_budget_s), problem.total_budget_s]
        budgets_s = np.minimum(budgets_s, 2 * (self.edges_s[-1] - self.edges_s[0] + problem.payments_s[0]))
        if self.pitch_s is not None:
            (first_s, last_s), opening_s = self._spans_s, problem.payments_s[0]
            share = self._likely_work_s(last_s - first_s + opening_s) / (last_s - first_s)
            span = np.searchsorted(first_s, self.edges_s[:-1] + 1e-3) - 1
            return np.r_[lengths_s * np.minimum(share[span], 1), self._likely_work_s(budgets_s)]
        # A stretch of time may begin just after the overheads were paid; a budget has to pay them.
        stretches_s = [self._work_s(lengths_s + paid_s, k) for k, paid_s in enumerate(problem.payments_s)]
        allowances_s = [self._work_s(budgets_s, k) for k in range(len(problem.payments_s))]
        return np.r_[np.min(stretches_s, axis=0), np.min(allowances_s, axis=0)]

    @property
    def open_s(self) -> float:
        """The seconds in which some field can be observed."""
        return float(np.subtract(*self._spans_s[::-1]).sum())

    @cached_property
    def usable_s(self) -> float:
        """The most seconds that any schedule spends on visits."""
        return float(min(self.open_s, self.limits_s[-1], self.limits_s[-1 - self._nights : -1].sum()))

    def usage(self, owner: Array, settings: Array, starts_s: Array, count: int) -> sparse.csr_array:
        """Return the seconds of each row that each of ``count`` owners of these visits uses."""
        problem, edges_s, slots = self.problem, self.edges_s, len(self.edges_s) - 1
        first_s, last_s = starts_s - problem.overhead_s, starts_s + problem.durations_s[settings]
        first = np.clip(np.searchsorted(edges_s, first_s + 1e-6, "right") - 1, 0, slots - 1)
        visit, step = expand(np.clip(np.searchsorted(edges_s, last_s - 1e-6), first + 1, slots) - first)
        slot = first[visit] + step
        overlap_s = np.minimum(last_s[visit], edges_s[slot + 1]) - np.maximum(first_s[visit], edges_s[slot])
        rows, columns = np.r_[owner[visit], owner], np.r_[slot, slots + problem.nights(starts_s)]
        basic = sparse.csr_array(
            (np.r_[overlap_s, last_s - first_s], (rows, columns)), (count, slots + self._nights)
        )
        return basic @ self._rows

    def duals(self, by_row: Array, floor: float) -> Duals:
        """Return prices from those of the rows, and a ``floor`` that every second costs besides."""
        slots, basic = len(self.edges_s) - 1, self._rows @ by_row
        elapsed = np.r_[0, np.cumsum(basic[:slots] * np.diff(self.edges_s))]
        total = float(by_row @ self.limits_s + floor * self.usable_s)
        return Duals(self.problem, self.edges_s, elapsed, basic[slots:] + floor, total)

    @property
    def _open_slots(self) -> Array:
        (first_s, last_s), middles_s = self._spans_s, (self.edges_s[1:] + self.edges_s[:-1]) / 2
        return middles_s < last_s[np.searchsorted(first_s, middles_s) - 1]

    @property
    def _nights(self) -> int:
        return len(self.problem.night_edges_s) + 1

    @cached_property
    def _spans_s(self) -> tuple[Array, Array]:
        """The stretches of time in which the telescope can be busy."""
        spans = self.problem.windows.merged()
        spans = type(spans)(spans.field, spans.start_s - self.problem.overhead_s, spans.end_s).union()
        return spans.start_s, spans.end_s

    @cached_property
    def _periods_s(self) -> Array:
        """Stretches, shape (n, 2), as long as a recurring overhead's period: each holds one payment."""
        (first_s, last_s), periods = self._spans_s, [np.zeros((0, 2))]
        for item in self.problem.recurring if self.pitch_s is None else ():
            counts = np.ceil((last_s - first_s) / item.every_s).astype(int)
            if counts.sum() <= _MOST_SLOTS // 2:  # otherwise the slots themselves are about that long
                # Once refined, the periods overlap, so that payments cannot huddle in the cheapest minutes.
                phases = min(4, _MOST_SLOTS // 2 // counts.sum()) if len(self.extra_edges_s) else 1
                span, step = expand(counts * phases)
                starts_s = first_s[span] + step * item.every_s / phases
                span, starts_s = span[starts_s < last_s[span]], starts_s[starts_s < last_s[span]]
                periods.append(np.column_stack([starts_s, np.minimum(starts_s + item.every_s, last_s[span])]))
        return np.concatenate(periods).round(3)

    @cached_property
    def _rows(self) -> sparse.csr_array:
        """Which rows each slot and each night counts towards. A budget without a limit has none."""
        problem, slots, nights = self.problem, len(self.edges_s) - 1, np.arange(self._nights)
        first, last = np.searchsorted(self.edges_s, self._periods_s.T)
        period, step = expand(last - first)
        budget = slots + len(first)
        pairs = [(np.arange(slots), np.arange(slots)), (first[period] + step, slots + period)]
        if np.isfinite(problem.night_budget_s):
            pairs.append((slots + nights, budget + nights))
        if np.isfinite(problem.total_budget_s):
            pairs.append((slots + nights, np.full(len(nights), budget + len(nights))))
        basic, row = map(np.concatenate, zip(*pairs, strict=True))
        return sparse.csr_array((np.ones(len(row)), (basic, row)), (slots + len(nights), len(self.limits_s)))

    def _likely_work_s(self, seconds: Array) -> Array:
        """Return what is likely to be left of runs that take so many seconds."""
        assert self.pitch_s is not None
        for item in self.problem.recurring:
            payments = np.maximum(seconds / item.period_s(self.pitch_s) + 0.3 * (seconds > item.every_s), 1)
            seconds = np.maximum(seconds - payments * item.duration_s, 0)
        return seconds

    def _work_s(self, seconds: Array, level: int) -> Array:
        """Return the most of so many seconds that is left after paying the overheads from this level in."""
        if level == len(self.problem.recurring):
            return seconds
        outer, *inner = self.problem.recurring[level:]
        if not inner:
            return _left_s(seconds, outer.duration_s, outer.every_s)
        deeper = np.prod([1 - item.duration_s / item.every_s for item in inner[1:]])
        distinct_s, place = np.unique(seconds, return_inverse=True)
        return _left_of_two_s(distinct_s, outer, inner[0])[place] * deeper


def _left_of_two_s(seconds: Array, outer: Recurring, inner: Recurring) -> Array:
    """Return the most of so many seconds that is left after paying two overheads.

    An outer period holds some whole inner ones and a short one. Opening more than the fewest can do away
    with the short ones, so every such number of openings is tried.
    """
    whole, short_s = divmod(outer.every_s - outer.duration_s, inner.every_s)
    fewest = seconds // outer.every_s
    most = seconds // (outer.every_s - short_s * (whole > 0)) + 1
    row, step = expand((most - fewest + 1).astype(int))
    openings = fewest[row] + step
    inside_s = (np.minimum(seconds[row], openings * outer.every_s) - openings * outer.duration_s).clip(min=0)
    long_s = np.minimum(inside_s, openings * whole * inner.every_s)
    work_s = _left_s(long_s, inner.duration_s, inner.every_s)
    if short_s > inner.duration_s:
        work_s += _left_s(inside_s - long_s, inner.duration_s, short_s)
    return np.maximum.reduceat(work_s, run_starts(row))


def _left_s(seconds: Array, duration_s: float, every_s: float) -> Array:
    """Return the most of so many seconds that is left after paying one recurring overhead."""
    periods, rest_s = np.divmod(seconds, every_s)
    return periods * (every_s - duration_s) + np.maximum(rest_s - duration_s, 0)
