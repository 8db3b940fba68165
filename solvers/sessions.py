"""Choosing which hours to use, where opening a run is costly and a budget allows only a few.

The relaxation scatters visits over all equally good hours, and each would pay for its own run. So time
is tiled into sessions as long as one run may be. Some are drawn in proportion to the work that the
relaxation puts there, and the least used are closed until the budgets can fill the rest.
"""

from dataclasses import replace

import numpy as np

from whenwhere.core.arrays import Array, expand
from whenwhere.core.intervals import Windows
from whenwhere.solvers.problem import Problem, Search
from whenwhere.solvers.relaxation import Relaxation

_DRAWN_PER_KEPT = 3


def choose_sessions(relaxation: Relaxation, search: Search, deadline: float) -> Relaxation:
    """Return the relaxation of the problem within a few sessions, or the same one if all time is needed."""
    problem = relaxation.problem
    if not problem.recurring:
        return relaxation
    spans, _ = problem.windows.merged().cut(problem.night_edges_s)
    length_s = _session_s(problem, spans.length_s.max())
    span, step = expand(np.ceil(spans.length_s / length_s).astype(int))
    starts_s = spans.start_s[span] + step * length_s
    tiles = Windows.shared(starts_s, np.minimum(starts_s + length_s, spans.end_s[span]))
    if not len(_excess(problem, tiles, np.zeros(len(tiles)))):
        return relaxation
    tiles = tiles[_draw(relaxation, tiles, int(_DRAWN_PER_KEPT * relaxation.capacity.usable_s / length_s) + 8)]
    while True:
        runs = tiles.union()
        runs = replace(runs, end_s=np.minimum(runs.end_s, runs.start_s + np.ceil(runs.length_s / length_s - 1e-6) * length_s - problem.payments_s[0] - problem.overhead_s))
        windows = problem.windows.intersection(runs.repeated(len(problem.probability)))
        if not len(windows):
            return relaxation
        relaxation = Relaxation(replace(relaxation.capacity, problem=replace(problem, windows=windows)), search, relaxation.rng, relaxation)
        relaxation.improve(deadline, 0.01)
        if not len(excess := _excess(problem, tiles, _work_s(relaxation, tiles))):
            return relaxation
        tiles = tiles[~np.isin(np.arange(len(tiles)), excess[: max(len(excess) // 3, 1)])]


def _session_s(problem: Problem, night_s: float) -> float:
    """Return a session's length: one run, or less where a budget must stretch to a field's several visits."""
    visits = max(map(len, problem.standard))
    budgets_s = [(problem.total_budget_s, True), (problem.night_budget_s, problem.gap_s < night_s)]
    shares_s = [s / visits if shared and s < visits * problem.gap_s + problem.payments_s[0] else s for s, shared in budgets_s]
    return min(problem.recurring[0].every_s, max(min(shares_s), problem.payments_s[0] + problem.overhead_s + problem.durations_s.min()))


def _work_s(relaxation: Relaxation, tiles: Windows) -> Array:
    """Return the seconds that the relaxation spends in each tile."""
    problem, (row, settings, starts_s) = relaxation.problem, relaxation.pool.visits()
    tile = np.searchsorted(tiles.start_s, starts_s + problem.durations_s[settings] / 2, "right") - 1
    busy_s = relaxation.share[row] * (problem.durations_s[settings] + problem.overhead_s)
    return np.bincount(np.maximum(tile, 0), busy_s, len(tiles))


def _draw(relaxation: Relaxation, tiles: Windows, count: int) -> Array:
    """Return about so many tiles, spread evenly through the work."""
    work_s = _work_s(relaxation, tiles) + 1e-9
    if len(tiles) <= count:
        return np.arange(len(tiles))
    chance = work_s * count / work_s.sum()
    for _ in range(10):  # a tile is drawn once at most, so pass what it has to spare on to the others
        chance = np.minimum(chance * count / np.minimum(chance, 1).sum(), 1)
    return np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + relaxation.rng.random()), prepend=0) > 0)


def _excess(problem: Problem, tiles: Windows, work_s: Array) -> Array:
    """Return the tiles, least used first, that the budgets cannot reach if the most used are filled first."""
    order, nights = np.argsort(-work_s, kind="stable"), problem.nights(tiles.start_s)
    night_s, total_s, excess = np.zeros(nights.max() + 1), 0.0, []
    # A session is worth opening only if the budget has room for as much work as the opening costs.
    room_s = min(2 * problem.payments_s[0], tiles.length_s.max() - 1)
    for tile in order:
        left_s = min(problem.night_budget_s - night_s[nights[tile]], problem.total_budget_s - total_s)
        if left_s < room_s:
            excess.append(tile)
        else:
            night_s[nights[tile]] += min(tiles.length_s[tile], left_s)
            total_s += min(tiles.length_s[tile], left_s)
    return np.array(excess[::-1], int)
