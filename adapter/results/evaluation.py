"""A solved campaign, scored on fresh draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..request.reading import Request
from ..scheduling.solving import TelescopePlan
from ..scoring.measurements import Measurements
from ..scoring.trial import Trial
from ..scoring.visits import Rule, Visits

#: A queue that runs blocks in order, not by the clock, is tried this late.
DELAY_S = 1800.0


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The trial's visits are the executed ones, then each part's, then the parts' again as if delayed."""

    request: Request
    parts: Sequence[TelescopePlan]

    @cached_property
    def trial(self) -> Trial:
        """The fresh draws, and every visit's looks at them."""
        request = self.request
        visits = Visits.join([request.done.visits, *(part.visits for part in self.parts), *self._delayed])
        return Trial.of(visits, request.sky, request.scoring_library(), request.rng(5))

    @cached_property
    def executed(self) -> Array:
        """Which of the trial's visits are executed."""
        return np.arange(len(self.trial.measurements.visits)) < len(self.request.done)

    @cached_property
    def planned(self) -> Array:
        """Which of the trial's visits are the plan's."""
        count = len(self.request.done) + sum(len(part.visits) for part in self.parts)
        return (np.arange(len(self.executed)) < count) & ~self.executed

    @cached_property
    def measurements(self) -> Measurements:
        """The looks of the executed and the planned visits."""
        return self.trial.measurements.of(self.executed | self.planned)

    @property
    def can_be_late(self) -> bool:
        """Whether any telescope's visits go through a queue of blocks."""
        return any(len(part.visits) and part.telescope.profile.blocks for part in self.parts)

    def added(self, visits: Array, rules: Sequence[Rule] | None = None, brighter_mag: float = 0) -> Array:
        """Return the draws that these of the trial's visits find, and the executed ones do not."""
        measurements, rules = self.trial.measurements.brighter(brighter_mag), rules or self.request.rules
        return measurements.of(visits | self.executed).caught(rules) & ~measurements.of(self.executed).caught(
            rules
        )

    def ranking(self) -> tuple[Array, Array]:
        """Return each planned visit's rank, from 1, and its share of what its rank adds."""
        units, first = [np.zeros(0, int)], 0
        for part in self.parts:
            if len(part.visits):
                units.append(first + _units(part.columns["field"], part.telescope.cadence.rule_visits))
                first = units[-1].max() + 1
        unit = np.concatenate(units)
        everyone = np.full(len(self.planned), -1)
        everyone[self.planned] = unit
        place, gain = self.trial.rank(self.measurements, everyone, self.request.rules)
        return place[unit] + 1, (gain / np.bincount(unit, minlength=len(gain)))[unit]

    @cached_property
    def _delayed(self) -> list[Visits]:
        if not self.can_be_late:
            return []
        delayed = []
        for part in filter(lambda part: len(part.visits), self.parts):
            columns, start_s = part.columns, part.visits.start_s + DELAY_S
            visits = part.telescope.visits(
                part.visits.xyz, start_s, columns["band"].tolist(), columns["exposure_s"]
            )
            in_view = start_s + columns["duration_s"] <= columns["visible_until_s"]
            delayed.append(replace(visits, efficiency=in_view.astype(float)))
        return delayed


def _units(fields: Array, together: int) -> Array:
    """Number the visits so that a field's first few, which only count together, share a number."""
    seen: dict[str, int] = {}
    numbers: dict[tuple[str, int], int] = {}
    unit = []
    for field in fields.tolist():
        seen[field] = seen.get(field, 0) + 1
        unit.append(numbers.setdefault((field, max(seen[field], together)), len(numbers)))
    return np.array(unit)
