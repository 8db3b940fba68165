"""Posing one telescope's problem, in the arrays that a solver takes."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from whenwhere.core.arrays import Array
from whenwhere.core.intervals import Windows
from whenwhere.core.sphere import separation_deg
from whenwhere.instruments.timing import transition_s
from whenwhere.planning.cells import MOST_PATTERNS, Cells
from whenwhere.planning.telescope import round_up_ms
from whenwhere.scoring.looks import Curves, Looks
from whenwhere.scoring.visits import Visits
from whenwhere.solvers import Problem, Recurring, Setting

_REVISIT_PATTERNS = 4e5


def pose(cells: Cells, others: Visits) -> Problem:
    """Return the problem of finding what these visits, executed or planned elsewhere, do not."""
    telescope, allocation = cells.telescope, cells.telescope.allocation
    looks = Looks.between(cells.draws, others, Curves.at(cells.library, others))
    catches, transition, first = cells.catches(looks), _transition(cells), np.zeros(1, int)
    return Problem(
        probability=catches.remaining,
        windows=_windows_apart_from(cells, looks),
        settings=tuple(map(Setting, cells.band.tolist(), cells.durations_s)),
        sequences=cells.sequences(cells.fixed),
        standard=_standard(cells),
        epoch_edges_s=cells.epochs[0],
        detectability=catches.detectability,
        value=catches.value,
        transition=transition,
        overhead_s=float(transition(first, first, first, first)[0]),
        gap_s=float(round_up_ms(telescope.cadence.rule.gap_s)),
        threshold=telescope.threshold,
        max_visits=_max_visits(cells, catches.remaining * catches.detectability.max(axis=(1, 2))),
        recurring=tuple(
            Recurring(float(round_up_ms(item.duration_s)), item.every_s)
            for item in telescope.profile.recurring
        ),
        night_edges_s=allocation.budget_edges_s,
        night_budget_s=allocation.night_s,
        total_budget_s=allocation.total_s,
    )


def _transition(cells: Cells) -> Callable[[Array, Array, Array, Array], Array]:
    profile, xyz, band = cells.telescope.profile, cells.candidates.fields.xyz, cells.band
    # Every move is allowed the time of a step to the next field, even a return to the same one.
    # That errs by a few seconds on the safe side, and lets the bound count on it.
    step_deg = np.median(KDTree(xyz).query(xyz, [2])[0]) if profile.slew is not None and len(xyz) > 8 else 0.0
    step_deg = min(
        np.degrees(step_deg), 2 * cells.telescope.channels[cells.choices[0][0]].footprint.radius_deg
    )

    def transition(field: Array, setting: Array, next_field: Array, next_setting: Array) -> Array:
        angle_deg = np.full(np.broadcast_shapes(np.shape(field), np.shape(next_field)), step_deg)
        if profile.slew is not None:
            angle_deg = np.maximum(angle_deg, separation_deg(xyz[field], xyz[next_field]))
        return round_up_ms(transition_s(profile, angle_deg, band[setting] != band[next_setting]))

    return transition


def _standard(cells: Cells) -> tuple[tuple[int, ...], ...]:
    """Return the sequences at the standard exposures, or the nearest if those are not offered."""
    if offered := tuple(each for each in cells.sequences(True) if each in cells.sequences(cells.fixed)):
        return offered
    cadence = cells.telescope.cadence
    distance = [abs(np.log(exposure_s / cadence.standard_s[band])) for band, exposure_s in cells.choices]
    whole = (each for each in cells.sequences(False) if len(each) == cadence.rule_visits)
    return (min(whole, key=lambda each: sum(distance[setting] for setting in each)),)


def _max_visits(cells: Cells, promise: Array) -> Array:
    """Allow extra visits on as many of the most promising fields as stay quick to search."""
    cadence, order = cells.telescope.cadence, np.argsort(-promise, kind="stable")
    epochs = np.isfinite(cells.limit_mjy[order, :, 0]).sum(axis=1)
    most = np.full(len(promise), cadence.rule_visits)
    for visits in range(cadence.rule_visits + 1, cadence.most + 1):
        sizes = np.cumsum(
            np.array([cells.patterns(count, visits) for count in range(epochs.max() + 1)])[epochs]
        )
        allowed = order[sizes <= (max(sizes[0], _REVISIT_PATTERNS) if sizes[0] <= MOST_PATTERNS else 0)]
        most[allowed[most[allowed] == visits - 1]] = visits
    return most


def _windows_apart_from(cells: Cells, looks: Looks) -> Windows:
    """Keep each field's visits a gap away from the executed ones that they would pair with."""
    rule, windows = cells.telescope.cadence.rule, cells.candidates.windows
    done = looks.of(looks.visits.counted_for(cells.telescope.number, rule))
    if rule.detections == 1 or not len(done.draw):
        return windows
    field = done.draw // (len(cells.draws) // len(cells.candidates.fields))
    field, visit = np.divmod(np.unique(field * len(done.visits) + done.visit), len(done.visits))
    start_s = done.visits.start_s[visit]
    before_s = np.full(len(field), -1.0) if rule.confirming else -round_up_ms(rule.gap_s - start_s)
    windows = windows.without(Windows(field, before_s, round_up_ms(start_s + rule.gap_s)))
    # Those that met at a night's edge were joined.
    return windows.cut(cells.telescope.allocation.budget_edges_s)[0]
