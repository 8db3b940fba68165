"""An interior-point method for choosing at most one column from each group, within capacities.

General LP solvers take a tenth of a second or more for each round of column generation, and return
prices at a corner, which makes for dozens of rounds. Here the groups' rows are eliminated by hand, so
a step costs one small Cholesky factorisation, and the prices are central.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from whenwhere.core.arrays import Array

_MOST_STEPS = 40


def solve_relaxed(
    value: Array, group: Array, usage: sparse.csr_array, limits: Array, tolerance: float
) -> tuple[Array, Array]:
    """Maximise ``value @ x`` with ``x @ usage <= limits``, and x >= 0 summing to at most 1 in each group.

    Returns x and the price of each limit, to about this relative tolerance (Mehrotra's method).
    """
    used = np.flatnonzero(np.bincount(usage.indices, minlength=len(limits)))
    row_scale = 1 / np.maximum(limits[used], 1e-3)
    _, group = np.unique(group, return_inverse=True)
    columns, groups, rows, unit = len(value), group.max() + 1, len(used), np.abs(value).max()
    # Each group and each row gains a slack column, so that all the constraints are equalities.
    entries = usage[:, used].tocoo()
    column, row = np.r_[entries.row, columns + groups + np.arange(rows)], np.r_[entries.col, np.arange(rows)]
    size = columns + groups + rows
    matrix = sparse.csr_array(
        (np.r_[entries.data * row_scale[entries.col], np.ones(rows)], (column, row)), (size, rows)
    )
    member = np.r_[group, np.arange(groups)]
    members = sparse.csr_array((np.ones(len(member)), (member, np.arange(len(member)))), (groups, size))
    gain, wanted = np.r_[value / unit, np.zeros(groups + rows)], limits[used] * row_scale
    x, price = _iterate(gain, matrix, members, wanted, tolerance)
    duals = np.zeros(len(limits))
    duals[used] = np.maximum(price, 0) * row_scale * unit
    return x[:columns], duals


def _iterate(
    gain: Array, matrix: sparse.csr_array, members: sparse.csr_array, wanted: Array, tolerance: float
) -> tuple[Array, Array]:
    by_row, by_column, per_column = matrix.T.tocsr(), members.T.tocsr(), np.diff(matrix.indptr)
    x = by_column @ (1 / np.diff(members.indptr))
    x[-len(wanted) :] = 1
    price = np.full(len(wanted), 0.3)
    profit = np.maximum.reduceat(gain[members.indices], members.indptr[:-1]) + 0.02
    z = matrix @ price + by_column @ profit - gain
    for _ in range(_MOST_STEPS):
        row_error, group_error = wanted - by_row @ x, 1 - members @ x
        if x @ z <= tolerance * (wanted @ price + profit.sum()) and np.abs(row_error).max() < 10 * tolerance:
            break
        scale = x / z
        scaled = sparse.csr_array(
            (matrix.data * np.repeat(scale, per_column), matrix.indices, matrix.indptr), matrix.shape
        )
        link, own = members @ scaled, members @ scale
        if link.shape[0] * link.shape[1] ** 2 < 1e8:
            link = link.toarray()
        coupling = link.T @ (link * (1 / own[:, None]))
        normal = (by_row @ scaled).toarray() - (coupling.toarray() if sparse.issparse(coupling) else coupling)
        try:
            factor = cho_factor(normal + np.diag(1e-10 * normal.diagonal()), check_finite=False)
        except np.linalg.LinAlgError:  # rounding has won, which happens only very near the optimum
            break
        target = -x
        for share in (1.0, 0.995):  # a step that predicts, then one that corrects it
            from_groups = (members @ target - group_error) / own
            d_price = cho_solve(
                factor, by_row @ target - row_error - link.T @ from_groups, check_finite=False
            )
            d_profit = from_groups - link @ d_price / own
            d_z = matrix @ d_price + by_column @ d_profit
            d_x = target - scale * d_z
            primal, dual = (min(1, share / max(-(d / v).min(), 1e-12)) for d, v in ((d_x, x), (d_z, z)))
            centring = ((x + primal * d_x) @ (z + dual * d_z) / (x @ z)) ** 2 * (x @ z) / len(x)
            target = (centring - d_x * d_z) / z - x
        x, z = x + primal * d_x, z + dual * d_z
        price, profit = price + dual * d_price, profit + dual * d_profit
    return x, price
