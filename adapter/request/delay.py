"""What a late night does to planned visits: how long each can wait, and how its depth changes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..draws.sky import MOST_LATENESS
from ..scoring.visits import LATE_S, Visits
from .telescope import Telescope


def expect_delay(telescope: Telescope, visits: Visits, bands: Sequence[str], exposures_s: Array) -> Visits:
    """Return a telescope's planned visits with its delay, their slack, and their depth when they are late."""
    end_s = 2 * visits.middle_s - visits.start_s
    latest_s = end_s.max() + MOST_LATENESS * max(telescope.delay_s, LATE_S)
    slack_s = np.maximum(_deadlines_s(_until(telescope, latest_s), visits) - end_s, 0)
    later = telescope.visits(visits.xyz, visits.start_s + np.minimum(slack_s, LATE_S), bands, exposures_s)
    delay_s = np.full(len(visits), telescope.delay_s)
    return replace(visits, delay_s=delay_s, slack_s=slack_s, late_factor=later.limit_mjy / visits.limit_mjy)


def _until(telescope: Telescope, end_s: float) -> Telescope:
    """End a telescope's time no later than this. An outside plan's may have no end of its own."""
    allocation = replace(telescope.allocation, end_s=min(telescope.allocation.end_s, end_s))
    sky, span_s = telescope.visibility.ephemeris, np.array([allocation.start_s, allocation.end_s])
    visibility = replace(telescope.visibility, ephemeris=sky and sky.covering(span_s))
    return replace(telescope, allocation=allocation, visibility=visibility)


def _deadlines_s(telescope: Telescope, visits: Visits) -> Array:
    """Return when each visit's field next leaves the limits, or the night or the time allowed ends."""
    xyz, field = np.unique(visits.xyz, axis=0, return_inverse=True)
    windows = telescope.visibility.windows(xyz, telescope.open_times)
    # Complex numbers sort by field, and then by time.
    row = np.searchsorted(windows.field + 1j * windows.end_s, field + 1j * visits.start_s)
    return np.where(np.r_[windows.field, -1][row] == field, np.r_[windows.end_s, 0][row], 0)
