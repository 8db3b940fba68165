"""The cheapest way to time each pattern at given prices."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from whenwhere.core.arrays import Array, best_in_runs, run_starts
from .capacity import Duals
from .patterns import Patterns, PatternTable


@dataclass(frozen=True, eq=False)
class TimedPatterns:
    """Patterns with their times. Settings and starts have a column a visit, padded with -1 and NaN."""

    field: Array
    settings: Array
    starts_s: Array
    value: Array

    @classmethod
    def none(cls, width: int) -> Self:
        """Return no patterns."""
        return cls(np.zeros(0, int), np.zeros((0, width), int), np.zeros((0, width)), np.zeros(0))

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        """Return the rows of all the parts."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.field)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def visits(self) -> tuple[Array, Array, Array]:
        """Return the row, the setting and the start of every visit."""
        made = self.settings >= 0
        return np.nonzero(made)[0], self.settings[made], self.starts_s[made]

    def profit(self, duals: Duals) -> Array:
        """Return each one's value less the price of its time."""
        row, settings, starts_s = self.visits()
        return self.value - np.bincount(row, duals.of_visits(settings, starts_s), len(self))


class Pricer:
    """Prices patterns exactly, in continuous time, for any prices on slots with these edges."""

    def __init__(self, patterns: Patterns, edges_s: Array) -> None:
        self.problem, self.stays, self.tables = patterns.problem, patterns.stays, patterns.tables
        self.width = max(map(len, self.problem.sequences))
        # The price of a visit is linear in its start, except where it begins or ends on a slot's edge.
        starts_s = edges_s + self.problem.overhead_s
        self._turns_s = np.sort([np.r_[starts_s, edges_s - each] for each in self.problem.durations_s])

    def stay_prices(self, duals: Duals) -> Array:
        """Return the lowest price of a visit in each stay, shape (stays, settings)."""
        turns, (low, high, before, after, past_first, past_last) = self._turn_prices(duals), self._lookup
        flat, cheapest = turns.ravel(), _range_minima(turns)
        slope = np.diff(flat, append=0)
        at_ends = np.minimum(
            flat[before] + slope[before] * past_first, flat[after] + slope[after] * past_last
        )
        price = np.minimum(np.minimum(cheapest[low], cheapest[high]), at_ends)
        price += duals.spent[self.stays.night, None] * (self.problem.durations_s + self.problem.overhead_s)
        return np.where(self.stays.possible, price, np.inf).astype(np.float32)

    def node_prices(self, stay_prices: Array) -> Array:
        """Return the lowest price of a visit at each node."""
        alone = len(self.stays.first) == len(stay_prices)
        return stay_prices if alone else np.minimum.reduceat(stay_prices, self.stays.first)

    def profits(self, table: PatternTable, node_prices: Array, rows: Array | slice = slice(None)) -> Array:
        """Return value less price for these of a table's patterns, with the gap between visits relaxed."""
        profit = table.value[rows].copy()
        for nodes, settings in zip(table.nodes[rows].T, table.sequences.T, strict=True):
            profit -= node_prices[:, settings].take(nodes, axis=0)
        return profit

    def columns(
        self,
        table: PatternTable,
        rows: Array,
        sequence: Array,
        duals: Duals,
        stay_prices: Array,
        rng: np.random.Generator | None,
    ) -> TimedPatterns:
        """Time these patterns as cheaply as possible, or, given ``rng``, at cheap times drawn at random."""
        nodes, settings = table.nodes[rows].ravel(), table.sequences[sequence].ravel()
        stays, visit = self.stays.of_nodes(nodes)
        price = stay_prices[stays, settings[visit]]
        noise = 1 if rng is None else 1 + 0.1 * rng.random(len(price))
        stay = stays[best_in_runs(-price * noise, run_starts(visit))]
        earliest_s, latest_s = self.stays.earliest_s[stay, settings], self.stays.latest_s[stay, settings]
        if rng is None:
            turns = self._turn_prices(duals)
            inner = _range_minima(turns, where=True)[
                np.stack([each[stay, settings] for each in self._lookup[:2]])
            ]
            trials_s = np.clip([earliest_s, *self._turns_s.ravel()[inner], latest_s], earliest_s, latest_s)
        else:
            trials_s = earliest_s + (latest_s - earliest_s) * rng.random((2, len(stay)))
        starts_s = trials_s[duals.of_visits(settings, trials_s).argmin(axis=0), np.arange(len(stay))]
        shape, padding = (len(rows), table.nodes.shape[1]), ((0, 0), (0, self.width - table.nodes.shape[1]))
        return TimedPatterns(
            table.field[rows],
            np.pad(settings.reshape(shape), padding, constant_values=-1),
            np.pad(starts_s.reshape(shape), padding, constant_values=np.nan),
            table.value[rows, sequence].astype(float),
        )

    def _turn_prices(self, duals: Duals) -> Array:
        ends_s = self._turns_s + self.problem.durations_s[:, None]
        return duals.until(ends_s) - duals.until(self._turns_s - self.problem.overhead_s)

    @cached_property
    def _lookup(self) -> tuple[Array, ...]:
        """Where each stay's cheapest turn is in `_range_minima`, and where its two ends lie between turns."""
        (settings, turns), found = self._turns_s.shape, []
        for setting, turns_s in enumerate(self._turns_s):
            ends_s = self.stays.earliest_s[:, setting], self.stays.latest_s[:, setting]
            before, after = (
                np.clip(np.searchsorted(turns_s, end_s, "right") - 1, 0, turns - 2) for end_s in ends_s
            )
            level = np.log2(np.maximum(after - before, 1)).astype(int)
            offset = (level * settings + setting) * turns
            low, high = (np.where(after > before, offset + i, -1) for i in (before + 1, after + 1 - 2**level))
            past = (
                np.clip((end_s - turns_s[i]) / np.maximum(turns_s[i + 1] - turns_s[i], 1e-9), 0, 1).astype(
                    np.float32
                )
                for end_s, i in zip(ends_s, (before, after), strict=True)
            )
            found.append((low, high, setting * turns + before, setting * turns + after, *past))
        return tuple(np.stack(each, axis=1) for each in zip(*found, strict=True))


def _range_minima(values: Array, where: bool = False) -> Array:
    """Return, flat, the least of every 2^k values in a row, or its place. The last is for no range."""
    levels, places = [values], [np.arange(values.size).reshape(values.shape)]
    for level in range(int(np.log2(values.shape[1]))):
        later, its_place = (np.roll(each[-1], -(2**level), axis=1) for each in (levels, places))
        places.append(np.where(later < levels[-1], its_place, places[-1]))
        levels.append(np.minimum(later, levels[-1]))
    return np.append(places, 0) if where else np.append(levels, np.inf)
