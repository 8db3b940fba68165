"""Shortening a path whose two ends are fixed, by reversing a stretch of it or swapping two."""

from collections.abc import Callable

import numpy as np

from whenwhere.core.arrays import Array

_MOST_STEPS, _LONG_MOVES, _TRIED = 60, 10, 20


def shortened(moves_s: Array, cost: Callable[[Array], Array], rng: np.random.Generator) -> Array:
    """Return an order of the stops that costs no more than the present one.

    ``moves_s`` is the time between any two stops. It picks the changes that look best, and ``cost``,
    which is given one order a row, judges them.
    """
    order = np.arange(len(moves_s))
    least = cost(order[None])[0]
    for _ in range(_MOST_STEPS):
        between_s = moves_s[order[:, None], order]
        orders = order[np.concatenate([_reversals(between_s), *_swaps(between_s, rng)])]
        costs = cost(orders)
        if costs.min() > least - 1e-3:
            break
        order, least = orders[costs.argmin()], costs.min()
    return order


def _reversals(between_s: Array) -> Array:
    """Return the orders that save most by reversing the stops after i, up to j."""
    steps_s, stops = np.diagonal(between_s, 1), np.arange(len(between_s))
    i, j = np.triu_indices(len(steps_s), 1)
    i, j = _best(steps_s[i] + steps_s[j] - between_s[i, j] - between_s[i + 1, j + 1], i, j)
    return np.where((stops > i) & (stops <= j), i + 1 + j - stops, stops)


def _swaps(between_s: Array, rng: np.random.Generator) -> list[Array]:
    """Return the orders that save most by swapping the stops from i to j with those from j to k.

    Two of the three cuts are at long moves. Either stretch may be reversed too.
    """
    steps_s, stops = np.diagonal(between_s, 1), np.arange(len(between_s))
    long = np.argsort(-steps_s * rng.uniform(1, 1.1, len(steps_s)))[:_LONG_MOVES]
    pairs = long[np.array(np.triu_indices(len(long), 1))]
    cuts = np.sort([*np.repeat(pairs, len(steps_s), axis=1), np.tile(stops[:-1], pairs.shape[1])], axis=0)
    i, j, k = cuts[:, (np.diff(cuts, axis=0) > 0).all(axis=0)]
    cut_s, orders = steps_s[i] + steps_s[j] + steps_s[k], []
    for early, late in (((i + 1, j), (j + 1, k)), ((j, i + 1), (j + 1, k)), ((i + 1, j), (k, j + 1))):
        saved_s = cut_s - between_s[i, late[0]] - between_s[late[1], early[0]] - between_s[early[1], k + 1]
        before, last, a, b, c, d = _best(saved_s, i, k, *late, *early)
        first = stops - before - 1
        second = first - np.abs(b - a) - 1
        moved = np.where(second < 0, a + np.sign(b - a) * first, c + np.sign(d - c) * second)
        orders.append(np.where((stops <= before) | (stops > last), stops, moved))
    return orders


def _best(saved_s: Array, *cuts: Array) -> list[Array]:
    """Return the cuts that save most, as columns."""
    rows = np.argpartition(-saved_s, _TRIED)[:_TRIED] if len(saved_s) > _TRIED else np.arange(len(saved_s))
    return [each[rows, None] for each in cuts]
