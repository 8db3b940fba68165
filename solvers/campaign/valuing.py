"""What a set of runs is worth if fields may be split between them, and which other runs would add most.

The order of the visits is left out, so this takes milliseconds. Values and prices are in units of the
outlook's rate: a value is in seconds, and a second typically costs 1.
"""

from dataclasses import dataclass

import numpy as np

from whenwhere.core.arrays import Array
from .outlook import Outlook
from .runs import Runs
from .splitting import Demand, Split

#: The sequences that each field chooses from, and the runs that are put forward at a time.
_OPTIONS, _TRIES = 2, 2
#: A move typically takes this many times the shortest.
_MOVE = 1.1
#: A field counts for a run if it is up for this share of it. Such fields crowd into a part of the run,
#: so each is charged up to so much of a visit more.
_UP, _CROWDING = 0.3, 0.3
#: A field splits itself between choices that differ by about this share of a visit's price.
_BLUR = 0.01
#: The prices at which a new run's worth is estimated.
_PRICES = np.r_[0, 0.5, np.geomspace(0.8, 4, 10)]


@dataclass(frozen=True, eq=False)
class Calendar:
    """Runs and their worth. Unless that is 0, ``split`` says how the fields of the first table use them.

    ``options`` are those fields' sequences, shape (options, fields, visits).
    """

    runs: Runs
    value: float
    split: Split
    options: Array


class Valuer:
    """Values calendars, with each field held to the few sequences that suit it best at the mean price."""

    def __init__(self, outlook: Outlook) -> None:
        problem, table = outlook.problem, outlook.tables[0]
        self.outlook, self.table = outlook, table
        busy_s = (problem.durations_s + _MOVE * problem.overhead_s).astype(np.float32)
        profit = table.value.max(axis=1) / outlook.rate - busy_s[table.sequences].sum(axis=1)
        options = np.argsort(-profit, axis=1, kind="stable")[:, :_OPTIONS]
        self.options = table.sequences[options.T]
        #: Shape (keys, options, fields), and (visits, options, fields).
        self.value = np.take_along_axis(table.value, options[:, None], 2).transpose(1, 2, 0).copy()
        self.value /= outlook.rate
        self.busy_s = busy_s[self.options].transpose(2, 0, 1).copy()
        self.moves_s = outlook.moves_s[table.fields[:, None], table.fields].astype(np.float32)

    def valued(self, runs: Runs, near: Calendar | None = None) -> Calendar:
        """Return the calendar of these runs. The prices of a similar one make that quicker."""
        outlook, ways, (members, limits_s, names) = self.outlook, runs.ways(self.table.visits), runs.limits
        room_s = limits_s - members @ outlook.paid_s(runs.length_s)
        room_s[: len(runs)] = outlook.room_s(runs.length_s)
        if not len(ways) or (room_s <= 0).any():
            nothing = Split(
                0 * room_s, 0.0, np.zeros(len(self.table.fields)), np.zeros(0), np.zeros(len(runs))
            )
            return Calendar(runs, 0.0, nothing, self.options)
        paying = "total" if names[-1][0] == "total" else "run"
        known = (
            dict(zip(near.runs.limits.names, near.split.duals, strict=True)) if near and near.value else {}
        )
        duals = np.array([known.get(name, name[0] == paying) for name in names], float)
        value = self.value[self.table.places(runs.epoch[ways])] - self._handicap(runs, ways)
        demand = Demand(value, self.busy_s, ways, members, room_s, _BLUR * outlook.pitch_s)
        split = demand.balanced(duals)
        # A run pays for the move from the one before, so it is better to take one part of the sky at a time.
        visits = demand.visits(split)
        visits /= visits.sum(axis=1, keepdims=True) + 1e-9
        leads_s = float(((visits[:-1] @ self.moves_s) * visits[1:]).sum())
        return Calendar(runs, max(demand.worth(split) - leads_s, 0), split, self.options)

    def promising(self, calendar: Calendar, offered: Runs) -> Runs:
        """Return the offered runs, in different epochs, that would add most at a calendar's prices."""
        problem, runs, split = self.outlook.problem, calendar.runs, calendar.split
        charged_s = split.work_s + self.outlook.paid_s(runs.length_s)
        left_s = problem.night_budget_s - (offered.night[:, None] == runs.night) @ charged_s
        lengths_s = np.minimum(offered.length_s, left_s)
        room_s = self.outlook.room_s(offered.length_s) - (offered.length_s - lengths_s)
        gain = (self._surplus(calendar, offered) + _PRICES[:, None] * room_s).min(axis=0)
        gain[~offered.clear_of(runs) | (room_s <= 0)] = -np.inf
        chosen: list[int] = []
        while len(chosen) < _TRIES and np.isfinite(gain.max(initial=-np.inf)):
            chosen.append(int(gain.argmax()))
            gain[offered.epoch == offered.epoch[chosen[-1]]] = -np.inf
        return offered[chosen]

    def _surplus(self, calendar: Calendar, offered: Runs) -> Array:
        """Return what the fields would gain by moving a visit to each offered run, at each of the prices."""
        runs, split, busy_s = calendar.runs, calendar.split, self.busy_s.mean(axis=0)
        others, surplus = runs.ways(self.table.visits - 1), np.zeros((len(_PRICES), len(offered)))
        duals = (split.duals @ runs.limits.members)[others].sum(axis=1)
        cost = (duals[:, None, None] * busy_s + self._handicap(runs, others) + split.profit).astype(
            np.float32
        )
        for epoch in np.unique(offered.epoch):
            places = self.table.places(np.column_stack([runs.epoch[others], np.full(len(others), epoch)]))
            gain = (self.value[places] - cost).max(axis=0, initial=0)
            gain = (gain - _PRICES[:, None, None] * busy_s).max(axis=1, initial=0)
            own = np.flatnonzero(offered.epoch == epoch)
            surplus[:, own] = gain @ offered.share_up[self.table.fields[:, None], own]
        return surplus

    def _handicap(self, runs: Runs, ways: Array) -> Array:
        """Return what fields lose by not being up all through each way's runs, shape (ways, 1, fields)."""
        up = runs.share_up[self.table.fields].T
        lost = np.where(up >= _UP, _CROWDING * (1 - up) ** 2 * self.outlook.pitch_s, np.inf)
        return lost.astype(np.float32)[ways].sum(axis=1, keepdims=True)
