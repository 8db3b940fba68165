"""The one scorer: visits tried on a fresh set of draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from whenwhere.core.arrays import Array, run_starts
from whenwhere.draws.library import Library
from whenwhere.draws.sky import Draws, Sky
from whenwhere.draws.spread import golden
from whenwhere.scoring.looks import Curves, Looks
from whenwhere.scoring.visits import Rule, Visits

_STRATA, _BATCHES = 32, 16


@dataclass(frozen=True, eq=False)
class Trial:
    """Weighted draws in and around the footprints of some visits, and the visits' looks at them.

    To score several plans on the same draws, join their visits and select each with ``looks.of``.
    """

    library: Library
    draws: Draws
    weight: Array
    sky_weight: Array
    looks: Looks

    @classmethod
    def of(
        cls, visits: Visits, sky: Sky, library: Library, rng: np.random.Generator, count: int = 2**17
    ) -> Self:
        """Draw sources near these visits, more of them where a detection is possible."""
        curves = Curves.at(library, visits)
        brightness = library.brightness(curves.peak(visits.limit_mjy))
        edges = library.strata(brightness, _STRATA)
        positions = sky.positions(count, rng, visits.discs())
        stratum, within = np.divmod(golden(len(positions), rng) * _STRATA, 1)
        width = np.diff(edges)[stratum.astype(int)]
        unit = np.minimum(edges[stratum.astype(int)] + within * width, 1 - 1e-12)
        draws = sky.draws(positions, np.arange(len(positions)), unit, library.binaries, brightness, rng)
        weight = positions.weight * width * _STRATA * draws.exists
        return cls(library, draws, weight, sky.sky_weight(positions), Looks.between(draws, visits, curves))

    def probability(self, caught: Array) -> float:
        """Return the probability of the draws that are marked."""
        return min(float(self.weight @ caught), 1.0)

    def error(self, caught: Array) -> float:
        """Return the Monte Carlo error of `probability`, from its scatter between batches of light curves."""
        batch = self.draws.binary * _BATCHES // len(self.library.binaries)
        return float(np.bincount(batch, self.weight * caught, _BATCHES).std(ddof=1) * np.sqrt(_BATCHES))

    def covered(self, looks: Looks) -> float:
        """Return the sky probability inside the footprints of these looks' visits, counted once."""
        return min(float(self.sky_weight[looks.draw[run_starts(looks.draw)]].sum()), 1.0)

    def in_footprints(self) -> Array:
        """Return the sky probability inside each visit's footprint."""
        inside = np.bincount(self.looks.visit, self.sky_weight[self.looks.draw], len(self.looks.visits))
        return np.minimum(inside, 1.0)

    def rank(self, looks: Looks, unit: Array, rules: Sequence[Rule]) -> tuple[Array, Array]:
        """Order units of visits by what each adds to those before it.

        ``unit`` numbers each visit's unit from 0, or is -1 for a visit that is taken as given.
        Returns each unit's place, from 0, and the probability that it adds there.
        """
        units = int(unit.max(initial=-1)) + 1
        new = looks.caught(rules) & ~looks.of(unit < 0).caught(rules)
        looks = looks[np.flatnonzero(new[looks.draw])]
        first = unit[looks.visit] >= 0
        seen = (looks.flux_mjy > looks.limit_mjy)[first]
        visits = np.maximum(np.bincount(unit[unit >= 0], minlength=units), 1)
        gain: Array = np.bincount(unit[looks.visit][first], self.weight[looks.draw][first] * seen, units)
        gain = gain / visits
        place = np.arange(units)
        for _ in range(4):
            before, place = place, np.argsort(np.lexsort((place, -gain)))
            needed = _first_to_catch(looks, np.r_[place, -1][unit], rules)
            gain = np.bincount(needed[new], self.weight[new], units)[place]
            if (place == before).all():
                break
        return place, gain


def _first_to_catch(looks: Looks, place: Array, rules: Sequence[Rule]) -> Array:
    """Return, for each draw, the first place by which the visits up to it have caught the draw."""
    low, high = np.full(looks.draws, place.max(initial=0)), np.zeros(looks.draws, int)
    own = place[looks.visit]
    np.minimum.at(low, looks.draw[own >= 0], own[own >= 0])
    np.maximum.at(high, looks.draw, own)
    while len(rows := np.flatnonzero((low < high)[looks.draw])):
        looks, own, middle = looks[rows], own[rows], (low + high) // 2
        enough = looks[np.flatnonzero(own <= middle[looks.draw])].caught(rules)
        unsettled = low < high
        low, high = np.where(unsettled & ~enough, middle + 1, low), np.where(enough, middle, high)
    return high
