"""Lines of right ascension and declination on a view of the sky, and their labels."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ..core.arrays import Array
from ..core.sphere import to_radec, to_vectors
from .style import TYPE_PT, Colours
from .views import View, WholeSky, nearest_turn

_STEPS_DEG = np.r_[np.outer(10.0 ** np.arange(-5, 1), [1, 2, 5]).ravel(), 10, 15, 30, 45, 60]
_ALONG = np.linspace(-1, 1, 201)


def draw_graticule(axes: Axes, view: View, theme: Colours) -> None:
    """Draw the lines, and label them at the bottom and left edges where they cross those."""
    if isinstance(view, WholeSky):
        _whole_sky(axes, view, theme)
        return
    grid = np.stack(np.meshgrid(_ALONG[::5] * view.half_width, _ALONG[::5] * view.half_height), axis=-1)
    ra_deg, dec_deg = to_radec(view.directions(grid))
    ra_deg = nearest_turn(ra_deg, to_radec(view.centre)[0])
    ra_span, dec_span = np.array([ra_deg.min(), ra_deg.max()]), np.array([dec_deg.min(), dec_deg.max()])
    meridians = _round_values(ra_span, 7 if np.ptp(ra_span) < 180 else 12)
    parallels = _round_values(dec_span, 6)
    parallels = parallels[np.abs(parallels) < 90]
    _lines(axes, view, meridians, parallels, ra_span, dec_span, theme)

    x, y = _ALONG * view.half_width, _ALONG * view.half_height
    bottom = to_radec(view.directions(np.column_stack([x, np.full_like(x, y[0])])))[0]
    places, at_bottom = _crossings(x, nearest_turn(bottom, to_radec(view.centre)[0]), meridians, 0.16)
    axes.set_xticks(places, [f"{round(value, 6) % 360:.8g}°" for value in at_bottom])
    left = to_radec(view.directions(np.column_stack([np.full_like(y, x[0]), y])))[1]
    places, at_left = _crossings(y, left, parallels, 0.07)
    axes.set_yticks(places, [_declination(value) for value in at_left])
    if np.ptp(ra_span) > 180:
        _label_round_pole(axes, view, np.setdiff1d(parallels, at_left), len(at_bottom) < 3, theme)


def _label_round_pole(axes: Axes, view: View, parallels: Array, meridians: bool, theme: Colours) -> None:
    """Label, inside the view, the lines that reach no edge when a pole is near."""
    ra_deg, dec_deg = to_radec(view.centre)
    labels = {_declination(value): to_vectors(90 * (ra_deg // 90) + 45, value) for value in parallels}
    out_deg = np.copysign(max(90 - 0.8 * np.degrees(view.half_height), 0), dec_deg)
    labels |= {f"RA {ra}°": to_vectors(ra, out_deg) for ra in range(0, 360, 90) if meridians}
    for label, xyz in labels.items():
        x, y = view.project(xyz)
        if abs(x) < 0.85 * view.half_width and abs(y) < 0.92 * view.half_height:
            axes.text(x, y, label, color=theme.muted, size=TYPE_PT - 1, ha="center", va="center")


def _whole_sky(axes: Axes, view: WholeSky, theme: Colours) -> None:
    meridians, parallels = view.ra_deg + np.linspace(-179.999, 179.999, 7), np.linspace(-60, 60, 5)
    _lines(axes, view, meridians, parallels, meridians[[0, -1]], np.array([-89.99, 89.99]), theme)
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    inner = meridians[1:-1].round()
    axes.set_xticks(view.project(to_vectors(inner, 0))[:, 0], [f"{ra_deg % 360:.0f}°" for ra_deg in inner])
    axes.set_yticks(view.project(to_vectors(meridians[0], parallels))[:, 1], map(_declination, parallels))
    axes.set(xlabel="Right ascension, on the equator", ylabel="")


def _lines(
    axes: Axes,
    view: View,
    meridians: Array,
    parallels: Array,
    ra_span: Array,
    dec_span: Array,
    theme: Colours,
) -> None:
    lines = [to_vectors(ra, np.linspace(dec_span[0], dec_span[1], 100)) for ra in meridians]
    lines += [to_vectors(np.linspace(ra_span[0], ra_span[1], 200), dec) for dec in parallels]
    segments = [view.project(line) for line in lines]
    axes.add_collection(LineCollection(segments, colors=theme.muted, alpha=0.3, linewidths=0.5, zorder=1))


def _round_values(span: Array, most: int) -> Array:
    step = _STEPS_DEG[min(np.searchsorted(_STEPS_DEG, np.ptp(span) / most), len(_STEPS_DEG) - 1)]
    return step * np.arange(np.ceil(span[0] / step), np.floor(span[1] / step) + 1)


def _crossings(places: Array, along: Array, values: Array, apart: float) -> tuple[list[float], list[float]]:
    """Return where a coordinate passes these values along an edge, at least a share of its length apart."""
    found: dict[float, float] = {}
    steps, which = np.nonzero(
        np.diff(along[:, None] > values, axis=0) & (np.abs(np.diff(along)) < 180)[:, None]
    )
    for step, value in zip(steps, values[which], strict=True):
        share = (value - along[step]) / (along[step + 1] - along[step])
        place = places[step] + share * (places[1] - places[0])
        if place - max(found, default=-np.inf) > apart * np.ptp(places):
            found[place] = value
    return list(found), list(found.values())


def _declination(value_deg: float) -> str:
    return f"{round(value_deg, 6):+.8g}°".replace("-", "\N{MINUS SIGN}") if value_deg else "0°"
