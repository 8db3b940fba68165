"""Sky maps estimated from posterior samples."""

import numpy as np

from ..core.arrays import Array, chunks, evenly
from ..core.sphere import centre_of, pixel_of
from .conditional import conditional_moments
from .pixels import cell_centres, cell_size, subdivide
from .samples import Samples
from .skymap import SkyMap

_PAPER_ORDER = 6
_PAPER_WIDTH_RAD = np.radians(1.3)  # as in the code of Salafia et al. (2017)

_ARCSECOND_DEG = 1 / 3600
_MAX_CENTRES = 20_000
_POINTS = 1 << 19
_POINTS_IN_CELL = 80
_DISTANCE_CELLS = 400
_SHRINK = 0.7  # chosen so that the 90% region of simulated events holds 90% of their true maps


def skymap_of(samples: Samples, xyz: Array, kernel: str) -> SkyMap:
    """Return the sky map, with distances, of samples at the directions ``xyz``."""
    if kernel == "paper" and samples.varies_over_sky:
        skymap = _fixed_width(xyz, samples.weight)
    elif samples.varies_over_sky:
        skymap = _adaptive(xyz, samples.weight)
    else:
        skymap = SkyMap.around(xyz[0], _ARCSECOND_DEG)
    return with_sample_distances(skymap, samples, kernel)


def with_sample_distances(skymap: SkyMap, samples: Samples, kernel: str) -> SkyMap:
    """Return a map with the samples' conditional distances as its layers."""

    # Distance changes slowly over the sky, so one estimate serves all the rows of a cell.
    def is_coarse(first: Array, order: int) -> Array:
        last = first + cell_size(order) - 1
        held = skymap.cumulative(last) - skymap.cumulative(first)
        return (held > 1 / _DISTANCE_CELLS) & (skymap.rows_at(last) > skymap.rows_at(first))

    first, order = subdivide(is_coarse)
    cell = np.searchsorted(first, skymap.first, side="right") - 1
    # A large cell's probability may all lie along one edge, so estimate where it is.
    pull = np.stack([np.bincount(cell, skymap.probability * axis) for axis in skymap.centres.T], axis=-1)
    where = pull + 1e-30 * cell_centres(first, order)  # a cell without probability keeps its centre
    where /= np.linalg.norm(where, axis=1, keepdims=True)
    mean, variance = conditional_moments(samples, samples.distance_mpc, where, kernel)
    return skymap.with_distance(mean[cell], np.sqrt(variance)[cell])


def _fixed_width(xyz: Array, weight: Array) -> SkyMap:
    """Sum a Gaussian about each sample at the centre of each pixel."""
    pixels = np.arange(12 * 4**_PAPER_ORDER)
    mass = np.zeros(len(pixels))
    # Work by blocks of 8 x 8 pixels, each within 8 deg of its centre. Past 8 widths a sample adds nothing.
    blocks = centre_of(pixels[::64] // 64, _PAPER_ORDER - 3)
    reach = np.cos(np.radians(8) + 8 * _PAPER_WIDTH_RAD)
    for block, centres, total in zip(
        blocks, centre_of(pixels, _PAPER_ORDER).reshape(-1, 64, 3), mass.reshape(-1, 64), strict=True
    ):
        near = np.flatnonzero(xyz @ block > reach)
        for some in (near[part] for part in chunks(len(near), 4096)):
            angles = np.arccos(np.clip(centres @ xyz[some].T, -1, 1))
            total += np.exp(-0.5 * (angles / _PAPER_WIDTH_RAD) ** 2) @ weight[some]
    return SkyMap(pixels * cell_size(_PAPER_ORDER), np.full(len(pixels), _PAPER_ORDER), mass / mass.sum())


def _adaptive(xyz: Array, weight: Array) -> SkyMap:
    """Scatter points about each sample, in the shape of its neighbours, and count them in cells.

    Kernels that follow the samples keep a thin arc thin, and cells that each hold a like number of points
    suit a region of any size.
    """
    random = np.random.default_rng(0)
    chosen = evenly(weight, _POINTS)
    centres = np.unique(xyz, axis=0)
    shapes = _local_shapes(centres, xyz, random)
    pixels = np.empty(_POINTS, np.int64)
    for part in chunks(_POINTS, 1 << 16):
        some = chosen[part]
        steps = np.einsum("nij,nj->ni", shapes[some], random.standard_normal((len(some), 3)))
        pixels[part] = pixel_of(xyz[some] + steps)
    pixels.sort()

    def count(first: Array, order: Array | int) -> Array:
        return np.searchsorted(pixels, first + cell_size(order)) - np.searchsorted(pixels, first)

    first, order = subdivide(lambda first, order: count(first, order) > _POINTS_IN_CELL)
    return SkyMap(first, order, count(first, order) / _POINTS)


def _local_shapes(centres: Array, xyz: Array, random: np.random.Generator) -> Array:
    """Return, for each sample, a square root of its kernel's covariance, shape (N, 3, 3)."""
    from scipy.spatial import KDTree

    centres = random.permutation(centres)[:_MAX_CENTRES]
    tree = KDTree(centres)
    neighbours = min(max(round(len(centres) ** 0.5), 8), len(centres))
    near = centres[tree.query(centres, k=range(1, neighbours + 1))[1]]
    near -= near.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(near.transpose(0, 2, 1) @ near / neighbours)
    widths = _SHRINK * np.sqrt(np.maximum(variances, 0)) + np.radians(_ARCSECOND_DEG)
    return (axes * widths[:, None, :])[tree.query(xyz)[1]]
