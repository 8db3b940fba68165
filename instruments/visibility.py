"""When each field can be observed: the edges of astroplan's constraints, found to the second."""

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from astroplan import AltitudeConstraint, AtNightConstraint, Constraint, Observer
from astropy import units as u
from astropy.coordinates import AltAz, EarthLocation, SkyCoord
from astropy.time import Time

from whenwhere.core.arrays import Array, chunks
from whenwhere.core.errors import InputError
from whenwhere.core.intervals import Windows
from whenwhere.core.sphere import dot, to_radec, to_vectors

from .ephemeris import ERROR_DEG, ROTATION_S, UNIX_JD, Ephemeris
from .sections import Limits, Site

#: Whether directions (..., 3) are allowed at times that broadcast with them.
Test = Callable[[Array, Array], Array]
_PRECISION_S = 0.5
_ASTROPY_SETTINGS = threading.RLock()


class OfflineObserver(Observer):
    """An astroplan observer that takes altitudes from an `Ephemeris`, and so needs no IERS table."""

    def __init__(self, ephemeris: Ephemeris) -> None:
        super().__init__(EarthLocation.from_geodetic(ephemeris.longitude_deg, ephemeris.latitude_deg))
        self.ephemeris = ephemeris

    def altaz(self, time: Time, target: SkyCoord, **_: Any) -> AltAz:
        """Return the target's altitude. No constraint of a profile uses the azimuth, which is left NaN."""
        direction = target.spherical
        times_s = self.ephemeris.seconds((time.jd1 - UNIX_JD) + time.jd2)
        altitude = self.ephemeris.altitude_deg(to_vectors(direction.lon.deg, direction.lat.deg), times_s)
        return AltAz(alt=altitude * u.deg, az=np.full(altitude.shape, np.nan) * u.deg)


@dataclass(frozen=True, eq=False)
class Visibility:
    """A site's limits. ``constraints`` are a caller's own, and are put to the caller's ``observer``."""

    ephemeris: Ephemeris | None
    limits: Limits
    observer: Observer | None = None
    constraints: Sequence[Constraint] = ()

    @classmethod
    def at(
        cls,
        site: Site | None,
        limits: Limits,
        origin_unix: float,
        span_s: tuple[float, float],
        observer: Observer | None = None,
        constraints: Sequence[Constraint] = (),
    ) -> "Visibility":
        """Set up for a site. The caller's observer, if there is one, stands there."""
        if not all(isinstance(each, Constraint) for each in constraints):
            raise InputError("constraints must be astroplan's, as in [astroplan.AirmassConstraint(1.5)].")
        if site is None:
            if constraints:
                raise InputError("Constraints need a place. Give an observer, or a profile with a site.")
            return cls(None, limits)
        if constraints and observer is None:
            place = EarthLocation.from_geodetic(site.longitude_deg, site.latitude_deg, site.height_m)
            observer = Observer(place)
        ephemeris = Ephemeris(site.latitude_deg, site.longitude_deg, origin_unix, *span_s)
        return cls(ephemeris, limits, observer, constraints)

    def dark(self, allowed: Windows) -> Windows:
        """Return the part of these times, which are one field's, when the Sun is low enough."""
        if self.ephemeris is None or self.limits.max_sun_altitude_deg is None:
            return allowed
        night = AtNightConstraint((self.limits.max_sun_altitude_deg - ERROR_DEG / 2) * u.deg)
        return allowed.intersection(_scan(self._astroplan(night), to_vectors([0], [0]), allowed, 1200))

    def windows(self, xyz: Array, open_times: Windows) -> Windows:
        """Return the part of the open times, which are one field's, when each direction can be observed."""
        windows = open_times.repeated(len(xyz))
        if self.ephemeris is None or not len(windows):
            return windows
        for test in self._mount_tests(self.ephemeris):
            windows = windows.intersection(_daily(test, self.ephemeris, xyz, open_times))
        for test, step_s in self._other_tests(self.ephemeris):
            left = np.unique(windows.field)
            found = _scan(test, xyz[left], open_times, step_s)
            windows = windows.intersection(Windows(left[found.field], found.start_s, found.end_s))
        return windows

    def _mount_tests(self, sky: Ephemeris) -> Iterator[Test]:
        """Yield the limits that repeat each sidereal day and change once between two culminations."""
        limits = self.limits
        yield self._astroplan(AltitudeConstraint(min=((limits.min_altitude_deg or 0) + ERROR_DEG) * u.deg))
        if limits.max_altitude_deg is not None:
            yield self._astroplan(AltitudeConstraint(max=(limits.max_altitude_deg - ERROR_DEG) * u.deg))
        if (hours := limits.max_hour_angle_h) is not None:
            yield lambda xyz, times_s: np.abs(sky.hour_angle_deg(xyz, times_s)) <= 15 * hours - ERROR_DEG

    def _other_tests(self, sky: Ephemeris) -> Iterator[tuple[Test, float]]:
        """Yield the remaining limits, each with a step in seconds that cannot jump over a violation."""
        if self.limits.min_moon_separation_deg:
            # astroplan's own Moon limit also binds while the Moon is down. In a step, it moves 0.2 deg.
            moon_cosine = np.cos(np.radians(self.limits.min_moon_separation_deg + 0.2))

            def clear_of_moon(xyz: Array, times_s: Array) -> Array:
                moon = sky.moon(times_s)
                return (dot(xyz, moon) <= moon_cosine) | (sky.altitude_deg(moon, times_s) < -ERROR_DEG)

            yield clear_of_moon, 1200
        if self.limits.min_sun_separation_deg:
            sun_cosine = np.cos(np.radians(self.limits.min_sun_separation_deg + ERROR_DEG))
            yield (lambda xyz, times_s: dot(xyz, sky.sun(times_s)) <= sun_cosine), 86400
        for constraint in self.constraints:
            yield self._callers(constraint, sky.origin_unix), 300

    def _astroplan(self, constraint: Constraint) -> Test:
        sky = self.ephemeris
        assert sky is not None

        def test(xyz: Array, times_s: Array) -> Array:
            xyz, times_s, shape = _flatten(xyz, times_s)
            times = Time(UNIX_JD, sky.days(times_s), format="jd", scale="tdb")
            # A new observer each time, since astroplan keeps every answer on the observer for ever.
            return constraint(OfflineObserver(sky), _coordinates(xyz), times).reshape(shape)

        return test

    def _callers(self, constraint: Constraint, origin_unix: float) -> Test:
        def test(xyz: Array, times_s: Array) -> Array:
            observer = object.__new__(type(self.observer))  # a copy, without astroplan's caches
            vars(observer).update({k: v for k, v in vars(self.observer).items() if not k.endswith("_cache")})
            shape: tuple[int, ...]
            if times_s.ndim == 2 and len(times_s) == 1:  # a grid, on which astropy works out each time once
                targets, flat_s, shape = _coordinates(xyz), times_s[0], (len(xyz), times_s.shape[1])
            else:
                flat, flat_s, shape = _flatten(xyz, times_s)
                targets = _coordinates(flat)
            with astropy_offline():
                times = Time(origin_unix + flat_s, format="unix")
                return np.reshape(constraint(observer, targets, times), shape) > 0

        return test


def site_of(observer: Any) -> Site:
    """Return where a caller's astroplan observer stands."""
    if not isinstance(observer, Observer):
        raise InputError(f"observer is a {type(observer).__name__}. Give an astroplan.Observer.")
    longitude, latitude, height = observer.location.geodetic
    height_m = float(np.clip(height.to_value("m"), -500, 50000))
    return Site(latitude_deg=float(latitude.deg), longitude_deg=float(longitude.deg), height_m=height_m)


@contextmanager
def astropy_offline() -> Iterator[None]:
    """Let astropy's own frames and times run without downloads or warnings, then restore its settings."""
    from astropy.utils import iers

    with (
        _ASTROPY_SETTINGS,
        warnings.catch_warnings(),
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        iers.conf.set_temp("iers_degraded_accuracy", "ignore"),
    ):
        warnings.simplefilter("ignore")
        yield


def _coordinates(xyz: Array) -> SkyCoord:
    return SkyCoord(*to_radec(xyz), unit="deg")


def _flatten(xyz: Array, times_s: Array) -> tuple[Array, Array, tuple[int, ...]]:
    shape = np.broadcast_shapes(xyz.shape[:-1], times_s.shape)
    return np.broadcast_to(xyz, (*shape, 3)).reshape(-1, 3), np.broadcast_to(times_s, shape).ravel(), shape


def _daily(test: Test, sky: Ephemeris, xyz: Array, span: Windows) -> Windows:
    """Find when a mount's limit holds in one sidereal day, and repeat that over the span."""
    first_s, last_s = span.start_s[0], span.end_s[-1]
    transit_s = first_s - sky.hour_angle_deg(xyz, first_s) / 360 * ROTATION_S
    half = _edges(test, xyz, transit_s[:, None] + [0, ROTATION_S / 2])
    middle_s = transit_s[half.field, None] + ROTATION_S * np.arange(-1, (last_s - first_s) / 86000 + 1)
    # The limit is symmetric about the meridian. Halves that meet overlap a little, so that they merge.
    near_s, far_s = ((edge_s - transit_s[half.field])[:, None] for edge_s in (half.start_s, half.end_s))
    near_s, far_s, field = near_s - 1e-3, far_s + 1e-3, np.repeat(half.field, middle_s.shape[1])
    rising = Windows(field, (middle_s - far_s).ravel(), (middle_s - near_s).ravel())
    setting = Windows(field, (middle_s + near_s).ravel(), (middle_s + far_s).ravel())
    rising, setting = (part[(part.end_s > first_s) & (part.start_s < last_s)] for part in (rising, setting))
    return rising.union(setting)


def _scan(test: Test, xyz: Array, span: Windows, step_s: float) -> Windows:
    """Find when a test holds, by trying it at regular steps through the span."""
    if not len(xyz) or not len(span):
        return span.repeated(0)
    steps = np.union1d(*(np.floor(edge_s / step_s) for edge_s in (span.start_s, span.end_s)))
    steps = np.arange(steps[0], steps[-1] + 2)
    pieces, _ = span.cut(steps * step_s)
    wanted = np.floor(pieces.start_s / step_s + 1e-9)
    grid_s = np.union1d(wanted, wanted + 1)[None] * step_s
    found = [(part.start, _edges(test, xyz[part], grid_s)) for part in chunks(len(xyz), 2**20 // grid_s.size)]
    return Windows(
        np.concatenate([first + part.field for first, part in found]),
        np.concatenate([part.start_s for _, part in found]),
        np.concatenate([part.end_s for _, part in found]),
    )


def _edges(test: Test, xyz: Array, grid_s: Array) -> Windows:
    """Return the intervals in which a test holds, given times between which it changes at most once."""
    holds = test(xyz[:, None], grid_s)
    field, step = np.nonzero(np.diff(holds, axis=1, prepend=False, append=False))
    grid_s = np.broadcast_to(grid_s, holds.shape)
    before_s = grid_s[field, np.maximum(step - 1, 0)]
    after_s = grid_s[field, np.minimum(step, holds.shape[1] - 1)]
    opens = np.arange(len(field)) % 2 == 0
    inside_s, outside_s = np.where(opens, after_s, before_s), np.where(opens, before_s, after_s)
    while len(rows := np.flatnonzero(np.abs(inside_s - outside_s) > _PRECISION_S)):
        # With few edges, astropy's cost is per call rather than per time, so try several times at once.
        cuts = int(np.clip(200 // len(rows), 1, 15))
        trial_s = np.linspace(inside_s[rows], outside_s[rows], cuts + 2, axis=1)
        passed = np.cumprod(test(xyz[field[rows], None], trial_s[:, 1:-1]), axis=1).sum(axis=1)
        inside_s[rows], outside_s[rows] = (trial_s[np.arange(len(rows)), passed + k] for k in (0, 1))
    return Windows(field[::2], inside_s[::2], inside_s[1::2])
