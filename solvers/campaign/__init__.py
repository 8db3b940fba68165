"""Campaigns: a few costly runs on different days, none of which visits a field twice.

There the days and hours decide more than the order of the visits does. So the runs are chosen first,
by what they would hold, and the fields then move between them until none can do better.
"""

import time

from ..lp.master import MasterLP
from ..problem import Schedule
from .calendar import choose_calendar
from .filling import fill_runs
from .outlook import Outlook


def plan_campaign(master: MasterLP, deadline: float) -> Schedule:
    """Return a legal schedule: an empty one if the campaign is too small or too large for this method."""
    outlook = Outlook.of(master)
    if outlook is None:
        return Schedule()
    calendar = choose_calendar(outlook, master, (time.monotonic() + deadline) / 2)
    return fill_runs(calendar, master.rng, deadline) if calendar.value > 0 else Schedule()
