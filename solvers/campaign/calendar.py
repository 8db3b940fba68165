"""Choosing a campaign's runs. Each in turn is dropped, resized, or replaced by the most promising others."""

import time
from math import comb

import numpy as np

from whenwhere.core.arrays import Array, evenly, expand
from whenwhere.core.intervals import Windows
from ..lp.master import MasterLP
from .outlook import Outlook
from .runs import Runs
from .valuing import Calendar, Valuer

#: A round tries to change every run. There are fewer rounds where they would value more choices than this.
_FEWEST_ROUNDS, _MOST_ROUNDS, _MOST_CHOICES = 2, 10, 1.5e7
#: About so many runs are drawn from each epoch in each round.
_PER_EPOCH = 48
#: At first, a calendar may be preferred to one that is worth about this share more.
_NOISE = 0.001


def choose_calendar(outlook: Outlook, master: MasterLP, deadline: float) -> Calendar:
    """Return the best calendar found."""
    valuer, rng, spans = Valuer(outlook), master.rng, _spans(outlook)
    longest_s = outlook.lengths_s[-1:]
    best = now = valuer.valued(_first_runs(_offered(outlook, spans, longest_s, rng), master))
    choices = len(now.runs) * comb(len(now.runs), outlook.tables[0].visits) * len(outlook.fields)
    rounds = int(np.clip(_MOST_CHOICES / max(choices, 1), _FEWEST_ROUNDS, _MOST_ROUNDS))
    for progress in np.arange(rounds) / rounds:
        # Once the runs are cut to what they use, the others have no room to take over the work of one.
        lengths_s = longest_s if progress < 0.2 else outlook.lengths_s
        offered, noise = _offered(outlook, spans, lengths_s, rng), _NOISE * max(1 - progress / 0.7, 0)
        for begin_s in [np.nan, *rng.permutation(now.runs.begin_s)]:  # the first turn only adds a run
            if time.monotonic() >= deadline:
                return best
            own = now.runs.begin_s == begin_s
            rest = valuer.valued(now.runs[~own], now)
            others = valuer.promising(rest, offered).joined(_resized(now.runs[own], spans, lengths_s, rng))
            others = others[others.clear_of(rest.runs) & (len(rest.runs) < outlook.most_runs)]
            trials = [valuer.valued(rest.runs.joined(others[[row]]), now) for row in range(len(others))]
            now = max([now, rest, *trials], key=lambda each: each.value * (1 + noise * rng.normal()))
            best = max(best, now, key=lambda each: each.value)
    return best


def _spans(outlook: Outlook) -> Windows:
    """Return the stretches that may hold a run's visits: within a night, and within a long epoch."""
    problem = outlook.problem
    long = np.diff(problem.epoch_edges_s, prepend=-np.inf) > 2 * outlook.lengths_s[-1]
    spans, _ = problem.windows.merged().cut(np.union1d(problem.night_edges_s, problem.epoch_edges_s[long]))
    return spans[spans.length_s >= problem.durations_s.min()]


def _offered(outlook: Outlook, spans: Windows, lengths_s: Array, rng: np.random.Generator) -> Runs:
    """Return runs drawn at random from each epoch, over half of them with the last of these lengths."""
    step_s = lengths_s[-1] / 8
    span, step = expand(np.ceil(spans.length_s / step_s).astype(int))
    middles_s = spans.start_s[span] + (step + rng.random(len(step))) * step_s
    epoch = np.searchsorted(outlook.problem.epoch_edges_s, middles_s)
    kept = rng.random(len(span)) * np.bincount(epoch)[epoch] < _PER_EPOCH
    sizes = np.minimum(rng.integers(2 * len(lengths_s), size=kept.sum()), len(lengths_s) - 1)
    return Runs.around(outlook, spans[span[kept]], middles_s[kept], lengths_s[sizes])


def _resized(run: Runs, spans: Windows, lengths_s: Array, rng: np.random.Generator) -> Runs:
    """Return a run, if there is one, a little earlier or later, with its length and with the next two."""
    sizes = np.searchsorted(lengths_s, run.length_s - 1)[:, None] + np.array([-1, 0, 1])
    sizes = sizes[(sizes >= 0) & (sizes < len(lengths_s))]
    middles_s = np.resize(run.middle_s, len(sizes))
    moved_s = middles_s + rng.normal(0, lengths_s[-1] / 10, len(sizes))
    return Runs.around(
        run.outlook, spans[np.searchsorted(spans.start_s, middles_s) - 1], moved_s, lengths_s[sizes]
    )


def _first_runs(offered: Runs, master: MasterLP) -> Runs:
    """Return enough runs for the relaxation's visits, spread evenly through them."""
    outlook, (row, _, starts_s) = offered.outlook, master.pool.visits()
    room_s = outlook.room_s(offered.length_s)
    count = int(np.ceil(master.work_s / room_s.max())) if room_s.max(initial=0) > 0 else 0
    order = np.argsort(starts_s, kind="stable")
    aims_s = starts_s[order[evenly(master.share[row[order]], min(count, outlook.most_runs))]]
    merit = np.maximum(master.best.profit[outlook.fields], 0) @ offered.share_up * room_s
    chosen = offered[[]]
    for aim_s in aims_s:
        nearest = np.argsort(np.abs(offered.middle_s - aim_s), kind="stable")
        if len(nearest := nearest[(offered.clear_of(chosen) & (room_s > 0))[nearest]][:8]):
            chosen = chosen.joined(offered[[nearest[merit[nearest].argmax()]]])
    return chosen
