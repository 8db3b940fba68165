"""Following a telescope's executed pointings through its cadence, so that a plan can carry on from them."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..core.arrays import Array
from ..core.sphere import to_vectors
from ..core.times import DAY_S
from .executed import SLACK_S, ExecutedVisits
from .progress import BegunField, Progress
from .telescope import Telescope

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
    return replace(
        telescope, cadence=replace(cadence, progress=_follow(telescope, done[np.flatnonzero(own)]))
    )


def target_xyz(telescope: Telescope) -> Array:
    """Return the directions of the targets that a telescope monitors."""
    return np.reshape([to_vectors(each.ra_deg, each.dec_deg) for each in telescope.targets], (-1, 3))


def _follow(telescope: Telescope, own: ExecutedVisits) -> Progress:
    """Follow the telescope's own executed pointings, in time order, through its cadence."""
    cadence, passes = telescope.cadence, telescope.cadence.passes
    whole, fields = tuple(range(cadence.pass_visits)), dict[int, BegunField]()
    openings_s, closes_s, rows = [], -math.inf, same_field(telescope, own.visits.xyz, own.visits.xyz)
    spent_s: dict[tuple[int, str], float] = {}
    for row, (first, band, start_s) in enumerate(
        zip(rows, own.band.tolist(), own.visits.start_s, strict=True)
    ):
        begun = fields.get(first) or BegunField(own.field[first], own.visits.xyz[first], lacking=whole)
        lacking, since_s = begun.lacking, start_s - begun.last_s
        again = not lacking and since_s >= cadence.rule.gap_s - SLACK_S
        if passes and (start_s >= closes_s or (again and passes.span_s)):
            openings_s.append(float(start_s))
            closes_s, spent_s, lacking = float(passes.closes_s(telescope.allocation, start_s)), {}, whole
            fields = {key: replace(each, lacking=whole) for key, each in fields.items()}
        elif not passes and (again or since_s > telescope.max_gap_s + SLACK_S):
            lacking = whole
        made = next((k for k in lacking if not cadence.sequence or cadence.sequence[k] == band), None)
        spent_s[first, band] = spent_s.get((first, band), 0.0) + own.exposure_s[row]
        fields[first] = replace(
            begun,
            last_s=float(start_s),
            lacking=tuple(k for k in lacking if k != made),
            exposures_s={**begun.exposures_s, band: spent_s[first, band]},
        )
    progress = Progress(tuple(fields.values()), len(openings_s))
    return _in_passes(telescope, progress, own, (openings_s[-1], closes_s)) if openings_s else progress


def _in_passes(
    telescope: Telescope, progress: Progress, own: ExecutedVisits, last: tuple[float, float]
) -> Progress:
    """Decide whether the ``last`` pass is still under way, and whether it takes more fields."""
    passes, allocation, visits = telescope.cadence.passes, telescope.allocation, own.visits
    assert passes is not None
    ends_s = 2 * visits.middle_s - visits.start_s
    running = max(allocation.start_s, ends_s.max()) < last[1] and progress.passes <= passes.count
    # A first pass that has had most of its hours is taken as made, so that the others go back to its fields.
    share_s = min(
        allocation.total_s / passes.count, allocation.night_s * math.ceil((passes.span_s or 1) / DAY_S)
    )
    used_s = np.sum(ends_s - visits.start_s + telescope.overhead_s)
    admits = bool(running and progress.passes == 1 and used_s < share_s / 2)
    unfinished = admits or (running and any(each.lacking for each in progress.fields))
    next_s = float(ends_s.max()) if passes.span_s else last[1]
    return replace(progress, under_way=last if unfinished else None, next_s=next_s, admits=admits)
