"""The true sources of simulated events, and whether visits would have caught them."""

import os
from dataclasses import dataclass, replace

import numpy as np

from whenwhere.core.arrays import Array
from whenwhere.core.sphere import pixel_of
from whenwhere.core.tables import read_table
from whenwhere.draws.library import Library
from whenwhere.draws.sky import Draws, Positions, Sky
from whenwhere.events.parameters import ALIASES, SampleTable, find, to_samples
from whenwhere.events.samples import Samples
from whenwhere.scoring.looks import Curves, Looks
from whenwhere.scoring.visits import Visits

_NAMES = ("name", "event", "id")
_NEEDED = ("ra", "dec", "distance", "inclination")


@dataclass(frozen=True)
class Truth:
    """A simulated binary. The masses are in the source frame, and None if they are not given."""

    xyz: tuple[float, float, float]
    distance_mpc: float
    theta_deg: float
    masses: tuple[float, float] | None

    def as_samples(self) -> Samples:
        """Return a posterior that is sure of this binary."""
        masses = (None, None) if self.masses is None else np.array(self.masses)[:, None]
        return Samples(None, np.array([self.distance_mpc]), np.array([self.theta_deg]), *masses, np.ones(1))

    def looks(self, visits: Visits, sky: Sky, library: Library) -> Looks:
        """Return the visits' looks at each of the light curves of a library made from `as_samples`."""
        xyz, count = np.array([self.xyz]), len(library.binaries)
        place = Positions(pixel_of(xyz), xyz, np.ones(1), np.full(1, -1), sky.ebv(xyz))
        at, luck = np.zeros(count, int), np.zeros(count)
        draws = Draws(place, at, np.arange(count), library.binaries.distance_mpc, np.ones(count, bool), luck)
        return Looks.between(draws, visits, Curves.at(library, visits))


def read_truths(path: str | os.PathLike[str]) -> dict[str, Truth]:
    """Return the true binaries by the events' names. Columns are named as in posterior samples."""
    table = read_table(path, "table of true values", expect=(*_NAMES, "ra", "dec"))
    names = table.texts(table.require(*_NAMES)).tolist()
    rows: dict[str, int] = {}
    for row, name in enumerate(names):
        if rows.setdefault(name, row) != row:
            raise table.error(row, f"{name!r} is listed twice. Give each event one row.")
    if not names:
        return {}
    found = {key: find(table.names, key) for key in ALIASES if key in _NEEDED or "mass" in key}
    found["inclination"] = found["inclination"] or find(table.names, "cos_inclination")
    for key in _NEEDED:
        found[key] = found[key] or table.require(*ALIASES[key])
    columns = {name: table.numbers(name) for name in found.values() if name}
    read = SampleTable(table.source, columns, table.error, {name: table.unit(name) or "" for name in columns})
    # Too few rows to tell degrees from radians by their size, so an angle without a unit is in radians.
    bare = {
        name: "rad" for key in ("ra", "dec", "inclination") if (name := read.name(key)) and not read.unit(key)
    }
    samples, _ = to_samples(replace(read, units=read.units | bare))
    assert samples.xyz is not None and samples.theta_deg is not None
    masses: list[Array | None] = [samples.mass_1, samples.mass_2]
    return {
        name: Truth(
            tuple(samples.xyz[row].tolist()),
            float(samples.distance_mpc[row]),
            float(samples.theta_deg[row]),
            None
            if masses[0] is None or masses[1] is None
            else (float(masses[0][row]), float(masses[1][row])),
        )
        for name, row in rows.items()
    }
