"""Following a telescope's executed pointings through its cadence, so that a plan can carry on from them."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..core.arrays import Array
from ..core.intervals import Windows
from ..core.sphere import to_vectors
from ..core.times import DAY_S
from .executed import SLACK_S, ExecutedVisits
from .progress import BegunField, Progress
from .telescope import Telescope
from .timetable import Timetable

#: Pointings nearer than this share of the footprint's radius are at one field. Logs round; cameras dither.
_SAME_FIELD = 0.05


def same_field(telescope: Telescope, xyz: Array, among: Array) -> Array:
    """Return, for each pointing, the first of the others that is at the same field, or -1."""
    radius_deg = min(channel.footprint.radius_deg for channel in telescope.channels.values())
    near = KDTree(among).query_ball_point(xyz, np.radians(_SAME_FIELD * radius_deg))
    return np.array([min(each, default=-1) for each in near], int)


def with_progress(telescope: Telescope, done: ExecutedVisits, at: Array | None) -> Telescope:
    """Return the telescope with a cadence that knows how far its executed pointings have got.

    Pointings at monitored targets are no part of the search, nor are those away from a position given ``at``.
    """
    cadence, xyz = telescope.cadence, done.visits.xyz
    own = (done.label == telescope.label) & np.isin(done.band, list(cadence.exposures_s))
    if not own.any() or not (cadence.passes or len(cadence.sequence) > 1):
        return replace(telescope, cadence=replace(cadence, progress=Progress()))
    own &= same_field(telescope, xyz, target_xyz(telescope)) < 0
    if at is not None and telescope.profile.grid.file is None:
        own &= same_field(telescope, xyz, np.reshape(at, (1, 3))) == 0
    progress = _follow(telescope, done[np.flatnonzero(own)])
    return replace(telescope, cadence=replace(cadence, progress=progress))


def target_xyz(telescope: Telescope) -> Array:
    """Return the directions of the targets that a telescope monitors."""
    return np.reshape([to_vectors(each.ra_deg, each.dec_deg) for each in telescope.targets], (-1, 3))


def _follow(telescope: Telescope, own: ExecutedVisits) -> Progress:
    """Follow the telescope's own executed pointings, in time order, through its cadence."""
    cadence, passes, xyz = telescope.cadence, telescope.cadence.passes, own.visits.xyz
    whole, fields = tuple(range(cadence.pass_visits)), dict[int, BegunField]()
    count, opens_s, closes_s, spent_s = 0, -math.inf, -math.inf, dict[tuple[int, str], float]()
    for row, field in enumerate(same_field(telescope, xyz, xyz).tolist()):
        band, start_s = str(own.band[row]), float(own.visits.start_s[row])
        begun = fields.get(field) or BegunField(own.field[field], xyz[field], lacking=whole)
        lacking, since_s = begun.lacking, start_s - begun.last_s
        again = not lacking and since_s >= cadence.rule.gap_s - SLACK_S
        if passes and (start_s >= closes_s or (again and passes.span_s)):
            count, opens_s, closes_s = (
                count + 1,
                start_s,
                float(passes.closes_s(telescope.allocation, start_s)),
            )
            fields = {key: replace(each, lacking=whole) for key, each in fields.items()}
            lacking, spent_s = whole, {}
        elif not passes and (again or since_s > telescope.max_gap_s + SLACK_S):
            lacking = whole
        made = next((k for k in lacking if not cadence.sequence or cadence.sequence[k] == band), None)
        spent_s[field, band] = spent_s.get((field, band), 0.0) + own.exposure_s[row]
        exposures_s = {**begun.exposures_s, band: spent_s[field, band]}
        lacking = tuple(k for k in lacking if k != made)
        fields[field] = replace(begun, last_s=start_s, lacking=lacking, exposures_s=exposures_s)
    progress = Progress(tuple(fields.values()), count)
    return _with_last_pass(telescope, progress, own, opens_s, closes_s) if count else progress


def _with_last_pass(
    telescope: Telescope, progress: Progress, own: ExecutedVisits, opens_s: float, closes_s: float
) -> Progress:
    """Decide whether the last executed pass is still under way, and whether it takes more fields."""
    passes, allocation, visits = telescope.cadence.passes, telescope.allocation, own.visits
    assert passes is not None
    ends_s = 2 * visits.middle_s - visits.start_s
    rest = telescope.open_times.intersection(Windows.shared(min(ends_s.max(), closes_s), closes_s))
    running = rest.length_s.max(initial=0) >= telescope.shortest_s and progress.passes <= passes.count
    # A first pass that has had most of its hours is taken as made, so that the others go back to its fields.
    nights = math.ceil((passes.span_s or DAY_S) / DAY_S)
    share_s = min(allocation.total_s / passes.count, allocation.night_s * nights)
    admits = bool(
        running and progress.passes == 1 and Timetable(telescope, own).charged_s.sum() < share_s / 2
    )
    unfinished = admits or (running and any(each.lacking for each in progress.fields))
    return replace(
        progress,
        under_way=(opens_s, closes_s) if unfinished else None,
        next_s=float(ends_s.max()) if passes.span_s else closes_s,
        admits=admits,
    )
