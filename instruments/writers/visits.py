"""One telescope's rows of a plan as visits, and the visits as blocks."""

import math
from dataclasses import dataclass

from astropy.table import Table

from whenwhere.core.times import parse_times
from .. import Profile

# A longer gap means that the telescope was left, or that rows were taken out of the plan.
PAUSE_S = 60


@dataclass(frozen=True)
class PlannedVisit:
    """A row of the plan. ``place`` counts from 1 in time order."""

    place: int
    field: str
    ra_deg: float
    dec_deg: float
    band: str
    exposure_s: float
    duration_s: float
    overhead_s: float
    altitude_deg: float
    rank: int
    block: int
    opens: str
    start_unix: float
    visible_from_unix: float
    visible_until_unix: float

    @property
    def end_unix(self) -> float:
        """When the shutter closes for the last time."""
        return self.start_unix + self.duration_s

    @property
    def charged_s(self) -> float:
        """The telescope time that the plan counts for this visit."""
        return self.overhead_s + self.duration_s


def visits_of(table: Table) -> list[PlannedVisit]:
    """Return the rows in time order."""
    plain = ["ra", "dec", "band", "exposure_s", "duration_s", "overhead_s", "altitude_deg", "rank"]
    columns = [table["field"].astype(str).tolist()]
    columns += [table[name].tolist() for name in [*plain, "block", "opens"]]
    for name in ["start_utc", "visible_from_utc", "visible_until_utc"]:
        columns.append(parse_times(table[name].tolist(), f"the plan's column {name}").tolist())
    rows = sorted(zip(*columns, strict=True), key=lambda row: row[-3])
    return [PlannedVisit(place, *row) for place, row in enumerate(rows, 1)]


def blocks_of(visits: list[PlannedVisit], under_s: float = math.inf) -> list[list[PlannedVisit]]:
    """Group visits by the plan's blocks. Where it has none, cut at pauses and to keep under a length."""
    blocks: list[list[PlannedVisit]] = []
    length_s = 0.0
    for before, visit in zip([None, *visits], visits, strict=False):
        if (
            before is None
            or visit.block != before.block
            or visit.start_unix - visit.overhead_s - before.end_unix > PAUSE_S
            or (visit.block == 0 and length_s + visit.charged_s >= under_s)
        ):
            blocks.append([])
            length_s = 0.0
        blocks[-1].append(visit)
        length_s += visit.charged_s
    return blocks


def closing_s(profile: Profile) -> float:
    """Return the time that the plan charges to a block's first visit, but which passes after its last."""
    return sum(overhead.closing_s for overhead in profile.recurring)
