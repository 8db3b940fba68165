"""Which visits of an outside plan break the sequence, passes or longest gap that the user asked for."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.words import duration_text
from ..request import Options, Telescope
from ..request.executed import SLACK_S, ExecutedVisits
from ..request.progress import BegunField
from ..request.resuming import same_field, target_xyz


def cadence_faults(telescope: Telescope, log: ExecutedVisits, told: Options) -> Iterator[tuple[int, str]]:
    """Yield each faulty row of one telescope's visits, which are in time order, and what is wrong with it.

    A profile's usual cadence does not bind: it is our choice, and no limit of the telescope.
    """
    if not told.flags("sequence", "passes", "pass_span", "max_gap"):
        return
    if telescope.cadence.passes and not telescope.cadence.passes.asked:
        telescope = replace(telescope, cadence=replace(telescope.cadence, passes=None))
    cadence, xyz, start_s = telescope.cadence, log.visits.xyz, log.visits.start_s
    field, earlier = same_field(telescope, xyz, xyz), same_field(telescope, xyz, cadence.progress.xyz)
    number = np.zeros(len(log), int)
    for first in np.unique(field):
        rows = np.flatnonzero(field == first)
        if telescope.channels[log.band[first]].footprint.response(xyz[first], target_xyz(telescope)).any():
            continue  # a monitored target has a cadence of its own
        begun = cadence.progress.fields[earlier[first]] if earlier[first] >= 0 else None
        if why := _wrong_visits(telescope, log.band[rows].tolist(), begun):
            yield from ((row, why) for row in rows.tolist())
            continue
        if cadence.passes:
            number[rows] = cadence.passes.numbers(len(rows))
        finishing = (
            begun is not None and (cadence.sequence or cadence.passes) and len(rows) % cadence.pass_visits
        )
        gaps_s = np.diff(start_s[rows], prepend=begun.last_s if begun and finishing else math.nan)
        late = (gaps_s > telescope.max_gap_s + SLACK_S) & (
            np.diff(number[rows], prepend=number[rows[0]]) == 0
        )
        for row, gap_s in zip(rows[late].tolist(), gaps_s[late], strict=True):
            yield (
                row,
                f"it starts {duration_text(gap_s)} after the last visit to its field, and the most allowed "
                f"(--max-gap) is {duration_text(telescope.max_gap_s)}",
            )
    yield from _outside_passes(telescope, log, number)


def _wrong_visits(telescope: Telescope, bands: list[str], begun: BegunField | None) -> str | None:
    """Return why a field that gets visits in these bands has not got its sequence in every pass."""
    cadence = telescope.cadence
    if not cadence.sequence and not cadence.passes:
        return None
    if begun is None and not cadence.progress.admits:
        return "its field is not one of the executed passes"
    options = [tuple(range(cadence.rule_visits))]
    options = cadence.remainders(begun, in_time=True) + options if begun else options
    if not cadence.sequence:
        wrong = all(len(bands) != len(places) for places in options)
        return f"its field has {len(bands)} of the {len(options[0])} visits that --passes asks for" * wrong
    wanted = [[cadence.sequence[k % len(cadence.sequence)] for k in places] for places in options]
    return f"its field gets {','.join(bands)}, not {','.join(wanted[0])}" * (bands not in wanted)


def _outside_passes(telescope: Telescope, log: ExecutedVisits, number: Array) -> Iterator[tuple[int, str]]:
    """Place each pass where it holds most of its visits, after the pass before. Yield those left outside."""
    passes, progress, start_s = telescope.cadence.passes, telescope.cadence.progress, log.visits.start_s
    if passes is None:
        return
    end_s, free_s = 2 * log.visits.middle_s - start_s, progress.next_s
    for each in np.unique(number[number > 0]).tolist():
        rows = np.flatnonzero(number == each)
        opens_s = np.maximum(start_s[rows], free_s)
        if progress.under_way and each == progress.passes:
            opens_s = np.array(progress.under_way[:1])
        closes_s = passes.closes_s(telescope.allocation, opens_s)
        held = np.searchsorted(end_s[rows], closes_s + SLACK_S) - np.searchsorted(
            start_s[rows], opens_s - SLACK_S
        )
        opens_s, closes_s = opens_s[held.argmax()], closes_s[held.argmax()]
        inside = (start_s[rows] >= opens_s - SLACK_S) & (end_s[rows] <= closes_s + SLACK_S)
        yield from (
            (row, f"it is its field's visit of pass {each}, but lies outside it") for row in rows[~inside]
        )
        free_s = end_s[rows[inside]].max(initial=free_s) if passes.span_s else closes_s
