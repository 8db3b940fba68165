"""Splitting fields between runs: a linear programme with few limits, smoothed and solved for its prices."""

from typing import NamedTuple

import numpy as np

from whenwhere.core.arrays import Array

_MOST_STEPS = 40
#: Demand meets a limit when they differ by less than this share of a run.
_TOLERANCE = 0.01


class Split(NamedTuple):
    """What the fields do at some prices of the limits, and the ``bound`` that those give.

    ``share``, of shape (ways x options, fields), is how much of each field makes each choice.
    """

    duals: Array
    bound: float
    profit: Array
    share: Array
    work_s: Array


class Demand:
    """Fields that each choose a way, which is a run for each visit, and an option; or else nothing.

    Parameters
    ----------
    value
        Shape (ways, options, fields).
    busy_s
        What each visit takes, shape (visits, options, fields).
    ways
        Shape (ways, visits).
    members, room_s
        Which runs count towards each limit, shape (limits, runs), and the seconds that it allows.
    blur
        A choice that gains this much more than another gets e times its share.
    """

    def __init__(
        self, value: Array, busy_s: Array, ways: Array, members: Array, room_s: Array, blur: float
    ) -> None:
        self.value, self.busy_s = value.reshape(len(ways), -1), busy_s.reshape(len(busy_s), -1)
        self.ways, self.members, self.room_s, self.blur = ways, members, room_s, np.float32(blur)
        self.runs, self.fields = members.shape[1], value.shape[-1]
        #: Whether each visit is in each run, shape (visits, runs, ways).
        self.uses = (ways.T[:, None] == np.arange(self.runs)[:, None]).astype(np.float32)

    def balanced(self, duals: Array) -> Split:
        """Return the split at the prices that give the lowest bound, by damped Newton steps from these."""
        from scipy.optimize import nnls

        best, run_s = self._split(duals), self.room_s[: self.runs].mean()
        curvature, damping = None, 5 * run_s
        for _ in range(_MOST_STEPS):
            spare_s = self.room_s - self.members @ best.work_s
            if np.where(best.duals > 0, np.abs(spare_s), -spare_s).max() < _TOLERANCE * run_s:
                break
            curvature = self._curvature(best) if curvature is None else curvature
            # The least of the quadratic model at prices that are not negative. Rounding can make the
            # curvature look negative, so its eigenvalues are kept above the damping.
            scales, axes = np.linalg.eigh(curvature)
            scales = np.sqrt(np.maximum(scales, 0) + damping + 1e-5 * scales.max())
            root = (axes * scales).T
            trial = self._split(
                nnls(root, root @ best.duals - spare_s @ axes / scales, maxiter=50 * len(root))[0]
            )
            if trial.bound < best.bound:
                best, curvature, damping = trial, None, damping / 3
            else:
                damping *= 5
        return best

    def worth(self, split: Split) -> float:
        """Return the bound without what the smoothing adds for having many choices."""
        from scipy.special import entr

        idle = np.maximum(1 - split.share.sum(axis=0), 0)
        return float(
            split.bound - self.blur * (entr(split.share).sum(dtype=float) + entr(idle).sum(dtype=float))
        )

    def visits(self, split: Split) -> Array:
        """Return each field's share in each run, shape (runs, fields)."""
        return self.uses.sum(axis=0) @ split.share.reshape(len(self.ways), -1, self.fields).sum(axis=1)

    def _split(self, duals: Array) -> Split:
        gain = self.value - (duals @ self.members).astype(np.float32)[self.ways] @ self.busy_s
        gain = gain.reshape(-1, self.fields)
        top = gain.max(axis=0, initial=0)
        gain -= top
        gain /= self.blur
        share = np.exp(np.maximum(gain, -30, out=gain), out=gain)  # smaller numbers are slow to multiply
        total = share.sum(axis=0) + np.exp(-top / self.blur)
        share /= total
        profit = top + self.blur * np.log(total)
        work_s = np.bincount(
            self.ways.ravel(), (share.reshape(self.value.shape) @ self.busy_s.T).ravel(), self.runs
        )
        return Split(duals, duals @ self.room_s + profit.sum(dtype=float), profit, share, work_s)

    def _curvature(self, split: Split) -> Array:
        """Return how the work within each limit falls with the price of each: the covariance of its use."""
        share = split.share.reshape(self.value.shape)
        mean_s = (self.uses @ share * self.busy_s[:, None]).sum(axis=0)
        mean_s = mean_s.reshape(self.runs, -1, self.fields).sum(axis=1)
        # For each two visits and each way, the product of their seconds, summed over the fields.
        products = (self.busy_s[:, None] * self.busy_s) @ share.T
        pairs = self.ways.T[:, None] * self.runs + self.ways.T
        squares = np.bincount(pairs.ravel(), products.ravel(), self.runs**2).reshape(self.runs, -1)
        return self.members @ (squares - mean_s @ mean_s.T) @ self.members.T / self.blur
