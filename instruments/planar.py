"""A quick, exact test of many points against a set of polygons in a plane."""

from functools import cached_property

import numpy as np

from whenwhere.core.arrays import Array, expand
from whenwhere.core.errors import InputError

_CELLS = 1024
_MARGIN = 3
_INSIDE, _ON_AN_EDGE = 1, 2


def _inside(polygon: Array, x: Array, y: Array) -> Array:
    """Return which points have an odd number of edges to their left."""
    inside = np.zeros(np.broadcast_shapes(x.shape, y.shape), dtype=bool)
    corners = polygon.tolist()
    for (x0, y0), (x1, y1) in zip(corners, corners[1:] + corners[:1], strict=True):
        if y0 != y1:
            inside ^= ((y0 > y) != (y1 > y)) & (x > x0 + (y - y0) * ((x1 - x0) / (y1 - y0)))
    return inside


class PolygonSet:
    """Polygons, each an (m, 2) array. A raster answers for all points but those next to an edge."""

    def __init__(self, polygons: list[Array]) -> None:
        for number, polygon in enumerate(polygons, 1):
            if np.linalg.matrix_rank(polygon - polygon[0], tol=1e-9) < 2:
                raise InputError(f"Polygon {number} of the footprint has no area. Check its corners.")
        self.polygons = polygons
        corners = np.concatenate(polygons)
        self._cell = np.ptp(corners, axis=0) / (_CELLS - 2 * _MARGIN)
        self._origin = corners.min(axis=0) - _MARGIN * self._cell
        self._boxes = np.array([[*polygon.min(axis=0), *polygon.max(axis=0)] for polygon in polygons])

    def _cell_of(self, x: Array, y: Array) -> tuple[Array, Array]:
        i, j = ((v - self._origin[k]) / self._cell[k] for k, v in enumerate((x, y)))
        return np.clip(i, 0, _CELLS - 1).astype(np.intp), np.clip(j, 0, _CELLS - 1).astype(np.intp)

    @cached_property
    def _layers(self) -> Array:
        """How many polygons hold each cell's centre."""
        layers = np.zeros((_CELLS, _CELLS), dtype=np.uint16)
        x, y = (self._origin + (np.arange(_CELLS)[:, None] + 0.5) * self._cell).T
        for polygon in self.polygons:
            i, j = (slice(index.min(), index.max() + 1) for index in self._cell_of(*polygon.T))
            layers[i, j] += _inside(polygon, x[i, None], y[None, j])
        return layers

    @cached_property
    def _raster(self) -> Array:
        raster = (self._layers > 0).astype(np.uint8) * np.uint8(_INSIDE)
        start = np.concatenate(self.polygons)
        step = np.concatenate([np.roll(polygon, -1, axis=0) for polygon in self.polygons]) - start
        # Any point of an edge is within half a cell of a sample, so in a cell beside that sample's.
        counts = np.abs(step / self._cell).max(axis=1).astype(int) + 2
        edge, place = expand(counts)
        samples = start[edge] + step[edge] * (place / (counts[edge] - 1))[:, None]
        for offset in ((-1, -1), (-1, 1), (1, -1), (1, 1)):
            raster[self._cell_of(*(samples + 0.5 * self._cell * offset).T)] = _ON_AN_EDGE
        return raster

    @property
    def distinct_share(self) -> float:
        """The area of the union over the sum of the areas: 1 unless polygons overlap."""
        return max(int(np.count_nonzero(self._layers)), 1) / max(int(self._layers.sum()), 1)

    def contains(self, x: Array, y: Array) -> Array:
        """Return which points lie in at least one polygon."""
        state = self._raster[self._cell_of(x, y)]
        inside = state == _INSIDE
        unsure = np.flatnonzero(state == _ON_AN_EDGE)
        x, y = x[unsure], y[unsure]
        left, bottom, right, top = self._boxes.T[:, :, None]
        polygon, point = np.nonzero((x >= left) & (x <= right) & (y >= bottom) & (y <= top))
        inside[unsure[point[self._holds(polygon, x[point], y[point])]]] = True
        return inside

    @cached_property
    def _edges(self) -> tuple[Array, Array, Array]:
        """Each polygon's number of edges and first edge, and every edge's x0, y0, y1 and dx/dy."""
        counts = np.array([len(polygon) for polygon in self.polygons])
        x0, y0 = np.concatenate(self.polygons).T
        x1, y1 = np.concatenate([np.roll(polygon, -1, axis=0) for polygon in self.polygons]).T
        slope = (x1 - x0) / np.where(y0 == y1, 1, y1 - y0)
        return counts, np.cumsum(counts) - counts, np.array([x0, y0, y1, slope])

    def _holds(self, polygon: Array, x: Array, y: Array) -> Array:
        """Return whether each of these polygons holds its point."""
        counts, first, edges = self._edges
        pair, place = expand(counts[polygon])
        x0, y0, y1, slope = edges[:, first[polygon][pair] + place]
        x, y = x[pair], y[pair]
        crossed = ((y0 > y) != (y1 > y)) & (x > x0 + (y - y0) * slope)
        return np.bincount(pair[crossed], minlength=len(polygon)) % 2 == 1
