"""A profile's limits as astroplan constraints.

A new kind of limit is a key of `Limits`, a line in `rules_of` and, unless astroplan has one, a small
`Constraint`. Those defined here work with any `Observer`.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from astroplan import AltitudeConstraint, AtNightConstraint, Constraint, Observer
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.time import Time

from whenwhere.core.arrays import Array
from whenwhere.core.sphere import dot
from .ephemeris import ERROR_DEG, ROTATION_S, Ephemeris
from .observer import directions_of, ephemeris_at
from .sections import Limits

#: The step for a limit that changes at most once between a field's upper and lower culminations.
HALF_TURN_S = ROTATION_S / 2
#: The one rule that is the same for every field, and so is searched only once.
NIGHT = "max_sun_altitude_deg"
_MOON_STEP_S, _MOON_STEP_DEG = 1200, 0.2


@dataclass(frozen=True)
class SkyRule:
    """A constraint, and how to find the times at which it holds."""

    name: str  #: the profile's key, or the class of a caller's constraint
    constraint: Constraint
    step_s: float  #: the time between trials; a shorter violation can be missed
    daily: bool = False  #: it repeats every sidereal day, so that only one need be searched
    observer: Observer | None = None  #: whom it is put to, if not the site's `OfflineObserver`


class EphemerisConstraint(Constraint):
    """A limit on one angle, worked out from an `Ephemeris`.

    astroplan's own Sun and Moon constraints go round the observer to astropy's frames, which are slow and
    need the IERS tables.
    """

    def __init__(self, limit: u.Quantity) -> None:
        self.limit_deg = limit.to_value(u.deg)

    def compute_constraint(self, times: Time, observer: Observer, targets: SkyCoord) -> Array:
        sky, times_s = ephemeris_at(observer, times)
        return self.allows(sky, directions_of(targets.icrs), times_s)

    @abstractmethod
    def allows(self, sky: Ephemeris, xyz: Array, times_s: Array) -> Array:
        """Return whether directions (..., 3) are allowed at times that broadcast with them."""


class HourAngleConstraint(EphemerisConstraint):
    """At most this far from the meridian, on either side."""

    def allows(self, sky: Ephemeris, xyz: Array, times_s: Array) -> Array:
        return np.abs(sky.hour_angle_deg(xyz, times_s)) <= self.limit_deg


class MoonAvoidanceConstraint(EphemerisConstraint):
    """At least this far from the Moon while it is up. astroplan's own limit also binds while it is down."""

    def allows(self, sky: Ephemeris, xyz: Array, times_s: Array) -> Array:
        moon = sky.moon(times_s)
        is_down = sky.altitude_deg(moon, times_s) < -ERROR_DEG
        return is_down | (dot(xyz, moon) <= np.cos(np.radians(self.limit_deg)))


class SunAvoidanceConstraint(EphemerisConstraint):
    """At least this far from the Sun."""

    def allows(self, sky: Ephemeris, xyz: Array, times_s: Array) -> Array:
        return dot(xyz, sky.sun(times_s)) <= np.cos(np.radians(self.limit_deg))


def rules_of(limits: Limits) -> Iterator[SkyRule]:
    """Yield the limits on where and when to point, each tightened by the error of the ephemeris.

    The cheapest come first, since a field that one rules out is not put to the rest. The daily window is no
    property of the sky: it is counted from the start, and so belongs to the allocation.
    """
    if (sun_deg := limits.max_sun_altitude_deg) is not None:
        yield SkyRule(NIGHT, AtNightConstraint((sun_deg - ERROR_DEG / 2) * u.deg), 1200)
    lowest = AltitudeConstraint(min=((limits.min_altitude_deg or 0) + ERROR_DEG) * u.deg)
    yield SkyRule("min_altitude_deg", lowest, HALF_TURN_S, daily=True)
    if limits.max_altitude_deg is not None:
        highest = AltitudeConstraint(max=(limits.max_altitude_deg - ERROR_DEG) * u.deg)
        yield SkyRule("max_altitude_deg", highest, HALF_TURN_S, daily=True)
    if limits.max_hour_angle_h is not None:
        hour_angle = HourAngleConstraint((15 * limits.max_hour_angle_h - ERROR_DEG) * u.deg)
        yield SkyRule("max_hour_angle_h", hour_angle, HALF_TURN_S, daily=True)
    if limits.min_moon_separation_deg:
        moon = MoonAvoidanceConstraint((limits.min_moon_separation_deg + _MOON_STEP_DEG) * u.deg)
        yield SkyRule("min_moon_separation_deg", moon, _MOON_STEP_S)
    if limits.min_sun_separation_deg:
        sun = SunAvoidanceConstraint((limits.min_sun_separation_deg + ERROR_DEG) * u.deg)
        yield SkyRule("min_sun_separation_deg", sun, 86400)
