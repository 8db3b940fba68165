"""Filling a calendar's runs: each field in turn leaves them, and comes back wherever suits it best.

At first a limit or a window may be overstepped for a small fine, and a field is drawn to the runs that have
many of its neighbours, so that each run keeps to one part of the sky. Then the fine is raised until all
the rules hold, so the visits that give way are those that lose least by it. Costs are in seconds at the
outlook's rate.
"""

import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from whenwhere.core.arrays import Array
from ..problem import Schedule
from .tours import RunVisit, Tours
from .valuing import Calendar

_LOOSE_SWEEPS, _MOST_STRICT_SWEEPS, _LAST_SWEEPS = 14, 24, 2
#: What a second costs even where there is time to spare.
_FLOOR = 0.02
#: A field that would not be observed at this share of the calendar's lowest price is left alone.
_HOPE = 0.85


@dataclass(frozen=True)
class _Terms:
    """The terms of one sweep through the fields.

    A limit's price rises by 1 for each ``give`` visits that it is overstepped, and a second outside a limit
    or a window also costs ``fine``. ``heat``, from 1 to 0, weighs a field's remoteness from a run and a
    second of noise. At 0 a change is kept only if it proves a gain on the clock.
    """

    give: float
    fine: float
    heat: float = 0.0


class _Choices(NamedTuple):
    """One field's patterns with m visits. ``cells`` places each visit in a table of settings by runs."""

    ways: Array
    sequences: Array
    cells: Array
    value: Array


def fill_runs(calendar: Calendar, rng: np.random.Generator, deadline: float) -> Schedule:
    """Return a legal schedule within a calendar's runs."""
    filler, halfway = _Filler(calendar, rng), (time.monotonic() + deadline) / 2
    for progress in np.arange(_LOOSE_SWEEPS) / _LOOSE_SWEEPS:
        filler.sweep(_Terms(60 * 0.2**progress, 0.01 * 10 ** (progress**2), 1 - progress), halfway)
    terms = _Terms(6, 0.05)
    for _ in range(_MOST_STRICT_SWEEPS):
        filler.sweep(terms, deadline)
        if filler.keeps_rules():
            break
        terms = replace(terms, fine=2 * terms.fine)
    for _ in range(_LAST_SWEEPS):  # what was given up may have left room
        filler.sweep(_Terms(1, 1e9), deadline)
    return filler.tours.schedule()


class _Filler:
    def __init__(self, calendar: Calendar, rng: np.random.Generator) -> None:
        self.rng, self.tours, self.duals = rng, Tours(calendar.runs), calendar.split.duals
        self.members, self.limits_s, _ = calendar.runs.limits
        self.choices, self.worth = _choices(calendar), dict[int, float]()
        self.terms, self.slope = _Terms(1, 0), np.ones(len(self.duals))
        # Start from the calendar's split, with each field's choice drawn by its shares.
        table, share = calendar.runs.outlook.tables[0], calendar.split.share
        ways = calendar.runs.ways(table.visits)
        drawn = (share.cumsum(axis=0) < rng.random(share.shape[1])).sum(axis=0)
        for row, (way, option) in enumerate(zip(*np.divmod(drawn, len(calendar.options)), strict=True)):
            field = int(table.fields[row])
            if way < len(ways) and field in self.choices and self.tours.have_room(ways[way]):
                pairs = zip(ways[way].tolist(), calendar.options[option, row].tolist(), strict=True)
                self.tours.insert(field, [RunVisit(run, setting, 0) for run, setting in pairs])

    def sweep(self, terms: _Terms, deadline: float) -> None:
        """Reorder each run, let each field choose again, and move the prices half way to meet the demand."""
        if time.monotonic() >= deadline:
            return
        tours, self.terms = self.tours, terms
        self.slope = 1 / (terms.give * tours.outlook.pitch_s * np.sqrt(self.members.sum(axis=1)))
        for run in range(len(tours.runs)):
            before, order = self._cost(), tours.shorter_order(run, terms.fine, self.rng)
            tours.reorder(run, order)
            if not terms.heat and self._cost() > before:
                tours.reorder(run, np.argsort(order))
        choose_again = self._move if terms.heat else self._move_if_better
        for field in self.rng.permutation(list(self.choices)).tolist():
            choose_again(field)
        self.duals = np.maximum(self.duals + self.slope * self._over_s() / 2, 0)

    def keeps_rules(self) -> bool:
        """Return whether every limit and every window holds."""
        return bool((self._over_s() <= 0).all() and not self.tours.outside_s.any())

    def _move(self, field: int) -> list[RunVisit]:
        """Give a field the visits that seem best, and return them."""
        self.tours.remove(field)
        visits, self.worth[field] = self._best_visits(field)
        self.tours.insert(field, visits)
        return visits

    def _move_if_better(self, field: int) -> None:
        """Give a field those, its present visits or none, whichever proves best on the clock."""
        tours, before, worth = self.tours, self._cost(), self.worth.get(field, 0.0)
        options: list[tuple[float, list[RunVisit], float]] = [(worth - before, tours.remove(field), worth)]
        options.append((-self._cost(), [], 0.0))
        visits = self._move(field)
        gain, others, worth = max(options, key=lambda option: option[0])
        if others != visits and self.worth[field] - self._cost() < gain:
            tours.remove(field)
            tours.insert(field, others)
            self.worth[field] = worth

    def _best_visits(self, field: int) -> tuple[list[RunVisit], float]:
        """Return the visits by which a field seems to gain most, which may be none, and their value."""
        tours, terms, over_s = self.tours, self.terms, self._over_s()
        places, added_s = tours.best_places(field, terms.fine)
        if not terms.heat:
            added_s += tours.problem.payments_s[1] * (added_s > tours.free_s)
        by_limit = self._penalty(over_s + added_s[..., None]) - self._penalty(over_s)
        cost = (by_limit * self.members.T).sum(axis=2) + _FLOOR * added_s
        if terms.heat:
            cost += terms.heat * (tours.remoteness_s(field) / 2 + self.rng.normal(size=len(tours.runs)))
        visits, most, worth = [], 0.0, 0.0
        for ways, sequences, cells, value in self.choices[field]:
            gain = value - cost.ravel()[cells].sum(axis=0)
            way, sequence = divmod(gain.argmax(), len(sequences))
            if gain[way, sequence] > most and tours.have_room(ways[way]):
                most, worth = gain[way, sequence], float(value[way, sequence])
                runs, settings = ways[way], sequences[sequence]
                visits = list(
                    map(RunVisit, runs.tolist(), settings.tolist(), places[settings, runs].tolist())
                )
        return visits, worth

    def _over_s(self) -> Array:
        return self.members @ self.tours.charged_s - self.limits_s

    def _penalty(self, over_s: Array) -> Array:
        """Return what each limit costs when it is overstepped by this, but for a constant."""
        price = np.maximum(self.duals + self.slope * over_s, 0)
        return price**2 / (2 * self.slope) + self.terms.fine * np.maximum(over_s, 0)

    def _cost(self) -> float:
        spent = _FLOOR * self.tours.charged_s.sum() + self.terms.fine * self.tours.outside_s.sum()
        return self._penalty(self._over_s()).sum() + spent


def _choices(calendar: Calendar) -> dict[int, list[_Choices]]:
    """Return the patterns of each field that has a hope of being observed."""
    runs, outlook, found = calendar.runs, calendar.runs.outlook, dict[int, list[_Choices]]()
    price = _HOPE * (calendar.split.duals @ runs.limits.members).min()
    busy_s = outlook.problem.durations_s + outlook.problem.overhead_s
    for table in outlook.tables:
        ways = runs.ways(table.visits)
        cells = table.sequences.T[:, None] * len(runs) + ways.T[..., None]
        values = table.value[:, table.places(runs.epoch[ways])] / outlook.rate
        values[(runs.share_up[table.fields][:, ways] == 0).any(axis=2)] = -np.inf
        hopeful = (values > price * busy_s[table.sequences].sum(axis=1)).any(axis=(1, 2))
        for field, value in zip(table.fields[hopeful].tolist(), values[hopeful], strict=True):
            found.setdefault(field, []).append(_Choices(ways, table.sequences, cells, value))
    return found
