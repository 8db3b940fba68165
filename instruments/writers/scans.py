"""The scans of a radio block: its fields, the calibrators around them, and when it may start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from whenwhere.core.arrays import Array
from whenwhere.core.sphere import separation_deg, to_vectors
from ..ephemeris import Ephemeris
from .calibrators import Target
from .visits import PlannedVisit

BANDPASS, GAIN, FIELD = "bandpass", "gain", "field"
NEAR_DEG = 15  # astrokat flags a gain calibrator that is farther from its target
LEEWAY_S = 900  # a calibrator that is up this long before and after its scan leaves the block room to slip
MAX_SHIFT_S = 6 * 3600


@dataclass(frozen=True)
class Scan:
    """Time on one source, after ``slew_s`` allowed for reaching it. No target means none was found."""

    role: str
    start_unix: float
    duration_s: float
    slew_s: float
    target: Target | None = None

    @property
    def end_unix(self) -> float:
        """When the scan ends."""
        return self.start_unix + self.duration_s


@dataclass(frozen=True)
class Horizon:
    """A site and the lowest altitude that is used there."""

    latitude_deg: float
    longitude_deg: float
    altitude_deg: float

    def slack_s(self, xyz: Array, scans: Sequence[Scan]) -> tuple[Array, Array]:
        """Return how much earlier, and how much later, scans could be with their directions still up."""
        duration_s = np.array([scan.duration_s for scan in scans])
        middle = np.array([scan.start_unix for scan in scans]) + duration_s / 2
        sky = Ephemeris.around(self.latitude_deg, self.longitude_deg, middle)
        since, until = sky.time_above_s(xyz, middle, self.altitude_deg)
        return since - duration_s / 2, until - duration_s / 2

    def leeway_s(self, targets: Sequence[Target], scans: Sequence[Scan]) -> Array:
        """Return for each target how far all these scans could move either way; negative if it is down."""
        return np.minimum(*self.slack_s(directions(targets)[:, None], scans)).min(axis=1)


def directions(targets: Sequence[Target]) -> Array:
    """Return the unit vectors of targets."""
    return to_vectors([target.ra_deg for target in targets], [target.dec_deg for target in targets])


def lay_out(
    visits: list[PlannedVisit], fields: list[Target], bandpass_s: float, gain_s: float, closing_s: float
) -> list[Scan]:
    """Put calibrator scans into the overheads that the plan paid, and share the rest among the slews."""
    scans: list[Scan] = []
    for visit, field in zip(visits, fields, strict=True):
        if not scans:
            before, spare_s = [(BANDPASS, bandpass_s), (GAIN, gain_s)], visit.overhead_s - closing_s
        else:
            before, spare_s = [(GAIN, gain_s)] if visit.opens != "-" else [], visit.overhead_s
        scanning_s = sum(duration_s for _, duration_s in before)
        slew_s = max(spare_s - scanning_s, 0) / (len(before) + 1)
        start = visit.start_unix - scanning_s - slew_s * len(before)
        for role, duration_s in before:
            scans.append(Scan(role, start, duration_s, slew_s))
            start += duration_s + slew_s
        scans.append(Scan(FIELD, visit.start_unix, visit.duration_s, slew_s, field))
    slew_s = closing_s - gain_s
    return [*scans, Scan(GAIN, scans[-1].end_unix + slew_s, gain_s, slew_s)]


def with_calibrators(
    scans: list[Scan], bandpass: list[Target], gain: list[Target], horizon: Horizon
) -> list[Scan]:
    """Give each calibrator scan a source that is up throughout it, where there is one.

    Phases are best interpolated between scans of one source, so a block keeps to one gain calibrator if
    that is near all its fields. Otherwise each scan takes the one nearest to the fields that it serves.
    """
    fields = [scan.target for scan in scans if scan.target]
    common = _nearest(gain, fields, [scan for scan in scans if scan.role == GAIN], horizon)
    if common and distance_deg([common], fields)[0] > NEAR_DEG:
        common = None
    filled = [replace(scans[0], target=_longest_up(bandpass, scans[0], horizon)), *scans[1:]]
    for index, served in gain_scans(scans).items():
        target = common or _nearest(gain, served, [scans[index]], horizon)
        filled[index] = replace(scans[index], target=target and replace(target, tags=("gaincal",)))
    return filled


def gain_scans(scans: list[Scan]) -> dict[int, list[Target]]:
    """Return the place of each gain scan with the fields that follow it; for the last, that precede it."""
    places = [index for index, scan in enumerate(scans) if scan.role == GAIN]
    served = [
        [scan.target for scan in scans[first + 1 : last] if scan.target] for first, last in pairwise(places)
    ]
    return dict(zip(places, [*served, served[-1]], strict=True))


def distance_deg(calibrators: list[Target], fields: list[Target]) -> Array:
    """Return each calibrator's distance from the farthest of the fields."""
    return separation_deg(directions(calibrators)[:, None], directions(fields)).max(axis=1)


def start_slack_s(scans: list[Scan], horizon: Horizon) -> tuple[float, float]:
    """Return how much earlier, and how much later, a block may start with every source up for its scan."""
    known = [scan for scan in scans if scan.target]
    earlier, later = horizon.slack_s(directions([scan.target for scan in known if scan.target]), known)
    return min(float(earlier.min()), MAX_SHIFT_S), min(float(later.min()), MAX_SHIFT_S)


def _longest_up(candidates: list[Target], scan: Scan, horizon: Horizon) -> Target | None:
    leeway_s = horizon.leeway_s(candidates, [scan])
    return candidates[leeway_s.argmax()] if (leeway_s > 0).any() else None


def _nearest(
    candidates: list[Target], fields: list[Target], scans: list[Scan], horizon: Horizon
) -> Target | None:
    leeway_s = horizon.leeway_s(candidates, scans)
    if not (leeway_s > 0).any():
        return None
    distance = np.where(leeway_s > 0, distance_deg(candidates, fields), np.inf)
    safe = (leeway_s >= LEEWAY_S) & (distance <= NEAR_DEG)
    return candidates[np.where(safe | ~safe.any(), distance, np.inf).argmin()]
