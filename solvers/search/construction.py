"""From a relaxation to legal schedules, and from one schedule to its neighbours."""

from dataclasses import replace

import numpy as np

from whenwhere.core.arrays import Array, best_in_runs, run_starts
from whenwhere.core.intervals import Windows
from ..clock import transitions_s
from ..lp.master import MasterLP, legalised
from ..lp.pricing import TimedPatterns
from ..problem import Problem, Schedule
from .beam import fit
from .matching import exchange, rematch
from .routing import route
from .sequence import VisitSequence
from .sessions import choose_sessions

#: The share of a session by which the guide keeps clear of a field's rising and setting.
_ROOM = 0.08
_MATCHINGS = 4
#: The fewest and the most visits that are reordered or regrown at a time.
_STRETCH = (24, 120)


class Construction:
    """Makes schedules for a problem after a ``restricted_lp``, whose prices are realistic."""

    def __init__(self, problem: Problem, restricted_lp: MasterLP) -> None:
        self.problem, self.restricted_lp, self.rng, self.duals = (
            problem,
            restricted_lp,
            restricted_lp.rng,
            restricted_lp.best.duals,
        )
        self.columns, self.share = restricted_lp.vertex()
        # A visit that adds less than this is not worth an observer's trouble.
        self.min_gain = 2e-3 * restricted_lp.search.gap * restricted_lp.bound
        self.spare = TimedPatterns.join(
            [legalised(problem, restricted_lp.near_best(restricted_lp.best, 6, 0.15)), self.columns]
        )
        self.profit = self.spare.profit(self.duals) / self.spare.value

    @classmethod
    def after(cls, master: MasterLP, deadline: float, in_sessions: bool) -> "Construction":
        """Take into the guide what the bound leaves out: gaps, recurring overheads, sessions and slews."""
        restricted_lp = master
        if (restricted_lp.problem.recurring or max(map(len, restricted_lp.problem.standard)) > 1) and len(
            restricted_lp.pool
        ):
            restricted_lp = restricted_lp.of_problem(restricted_lp.problem, pitch_s=restricted_lp.pitch_s)
            restricted_lp.improve(deadline, 3 * restricted_lp.tolerance)
            restricted_lp = choose_sessions(restricted_lp, deadline) if in_sessions else restricted_lp
        problem, construction = restricted_lp.problem, cls(restricted_lp.problem, restricted_lp)
        if not len(draft := construction._routed(construction._rounded(at_random=False))):
            return construction
        move_s = transitions_s(problem, draft.field, draft.setting).mean()
        if move_s - problem.overhead_s < 0.005 * (problem.durations_s[draft.setting].mean() + move_s):
            return construction
        windows = _with_room(problem.windows) if in_sessions else problem.windows
        restricted_lp = restricted_lp.of_problem(replace(problem, overhead_s=move_s, windows=windows))
        restricted_lp.improve(deadline, 2 * restricted_lp.tolerance)
        return cls(problem, restricted_lp) if len(restricted_lp.pool) else construction

    def rounded(self) -> Schedule:
        """Give each field the pattern that has its largest share in the guide."""
        return self.fitted(self._routed(self._rounded(at_random=False)))

    def rerouted(self, schedule: Schedule) -> Schedule:
        """Reorder a stretch of a schedule."""
        draft = VisitSequence.of_schedule(self.problem, schedule)
        return self.fitted(self._routed(draft, self._stretch_s(schedule)))

    def regrown(self, schedule: Schedule) -> Schedule:
        """Replace the fields that begin in a stretch by patterns drawn from the guide by their shares."""
        stretch_s = self._stretch_s(schedule)
        drafts = [VisitSequence.of_schedule(self.problem, schedule), self._rounded(at_random=True)]
        old, new = (
            np.searchsorted(stretch_s, each.target_s[each.siblings[:, 0]], "right") == 1 for each in drafts
        )
        kept = drafts[0][~old]
        added = drafts[1][new & ~np.isin(drafts[1].field, kept.field)]
        columns = (
            np.r_[getattr(kept, name), getattr(added, name)] for name in ("field", "setting", "target_s")
        )
        return self.fitted(
            self._routed(VisitSequence.of(self.problem, *columns), np.add(stretch_s, [0, self.problem.gap_s]))
        )

    def rematched(self, schedule: Schedule) -> Schedule:
        """Keep a schedule's times, and choose its fields afresh."""
        draft = VisitSequence.of_schedule(self.problem, schedule)
        candidates = np.unique(self.spare.field[self.profit > -0.15])
        for _ in range(_MATCHINGS if len(draft) else 0):
            if draft.count.max() > 1:
                draft = exchange(draft, self.duals, self.rng)
            draft = rematch(draft, self.duals, candidates, self.rng)
        return self.fitted(draft)

    def shaken(self, schedule: Schedule) -> Schedule:
        """Take a few fields out of a schedule, and offer them other times."""
        draft = VisitSequence.of_schedule(self.problem, schedule)
        moved = self.rng.permutation(np.unique(draft.field))[: self.rng.integers(1, 4)]
        return self.fitted(draft[~np.isin(draft.field, moved)], moved)

    def fitted(self, draft: VisitSequence, wanted: Array | None = None) -> Schedule:
        """Fit a draft, offering it the best of the other fields and any that are ``wanted``."""
        rows = np.flatnonzero(~np.isin(self.spare.field, draft.field))
        merit = self.profit[rows] + 0.04 * self.rng.random(len(rows))
        merit += np.isin(self.spare.field[rows], [] if wanted is None else wanted)
        best = _best_of_each(self.spare.field[rows], merit)
        best = best[np.argsort(-merit[best], kind="stable")[: 10 + np.count_nonzero(draft.turn == 0) // 8]]
        return fit(
            draft.with_extras(VisitSequence.of_columns(self.problem, self.spare[rows[best]])),
            self.duals,
            self.min_gain,
        )

    def _stretch_s(self, schedule: Schedule) -> Array:
        """Return the times between which some consecutive visits start."""
        count, starts_s = int(self.rng.integers(*_STRETCH)), np.r_[-np.inf, schedule.starts_s[1:], np.inf]
        first = int(self.rng.integers(-count // 3, max(len(schedule) - 2 * count // 3, 1)))
        return starts_s[np.clip([first, first + count], 0, len(starts_s) - 1)]

    def _routed(self, draft: VisitSequence, stretch_s: Array | None = None) -> VisitSequence:
        steps = range(len(draft)) if stretch_s is None else range(*np.searchsorted(draft.target_s, stretch_s))
        return route(draft, self.duals, self.restricted_lp.problem.windows, steps)

    def _rounded(self, at_random: bool) -> VisitSequence:
        merit = self.share / (self.rng.exponential(size=len(self.share)) if at_random else 1)
        chosen = self.columns[_best_of_each(self.columns.field, merit)]
        return VisitSequence.of_columns(
            self.problem, chosen[np.bincount(self.columns.field, self.share)[chosen.field] > 0.5]
        )


def _with_room(windows: Windows) -> Windows:
    """Keep clear of where fields rise and set, since uneven slews will shift the visits."""
    spans = windows.merged()
    room_s = np.minimum(
        _ROOM * spans.length_s[spans.holding(0 * windows.field, windows.start_s)], windows.length_s / 4
    ).round()
    rises, sets = ~np.isin(windows.start_s, spans.start_s), ~np.isin(windows.end_s, spans.end_s)
    return Windows(windows.field, windows.start_s + room_s * rises, windows.end_s - room_s * sets)


def _best_of_each(fields: Array, merit: Array) -> Array:
    order = np.argsort(fields, kind="stable")
    return order[best_in_runs(merit[order], run_starts(fields[order]))] if len(order) else order
