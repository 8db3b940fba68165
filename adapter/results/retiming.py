"""Another scheduler's plan, laid out again with a telescope's own overheads."""

import numpy as np

from ..core.arrays import Array
from ..core.intervals import Windows
from ..core.times import DAY_S
from ..request import Telescope
from ..request.values import Exposure
from ..scheduling.placing import place
from ..scoring.executed import ExecutedVisits


def retimed(telescope: Telescope, log: ExecutedVisits) -> Array:
    """Return a new start for each visit of a log that is in time order, or NaN if it no longer fits.

    A visit keeps its field, exposure, night and place in the order, and never starts earlier than written.
    """
    visits, allocation = log.visits, telescope.allocation
    noon_s = allocation.noon_s + DAY_S * allocation.night_of(visits.start_s)
    windows = telescope.visibility.windows(visits.xyz, telescope.open_times)
    windows = windows.intersection(Windows(np.arange(len(log)), noon_s, noon_s + DAY_S))
    exposures = list(map(Exposure, log.band.tolist(), log.exposure_s.tolist()))
    _, schedule = place(telescope, visits.xyz, exposures, windows, visits.start_s)
    start_s = np.full(len(log), np.nan)
    start_s[schedule.fields] = schedule.starts_s
    return start_s
