"""Sidereal time and hour angles, good to about 0.02 deg, with no tables of the Earth's rotation."""

import numpy as np
from erfa import ufunc
from numpy.typing import ArrayLike

from whenwhere.core.arrays import Array
from whenwhere.core.sphere import to_radec

SIDEREAL_DAY_S = 86164.0905
UNIX_EPOCH_JD = 2440587.5


def sidereal_deg(unix: ArrayLike, longitude_deg: float) -> Array:
    """Return the local mean sidereal time."""
    days = np.asarray(unix) / 86400
    return (np.degrees(ufunc.gmst06(UNIX_EPOCH_JD, days, UNIX_EPOCH_JD, days)) + longitude_deg) % 360


def time_above(
    xyz: Array, unix: ArrayLike, latitude_deg: float, longitude_deg: float, altitude_deg: float
) -> tuple[Array, Array]:
    """Return the seconds since ICRS directions rose through an altitude, and until they set through it.

    One of the two is negative for a direction that is lower at that time. Both are infinite for one that
    never sinks so far. Directions, shape (..., 3), and times broadcast together.
    """
    precession = ufunc.pmat06(UNIX_EPOCH_JD, np.mean(unix) / 86400)  # type: ignore[arg-type]
    ra_deg, dec_deg = to_radec(xyz @ precession.T)
    hour_angle_deg = (sidereal_deg(unix, longitude_deg) - ra_deg + 180) % 360 - 180
    dec, latitude = np.radians(dec_deg), np.radians(latitude_deg)
    cosine = np.sin(np.radians(altitude_deg)) - np.sin(dec) * np.sin(latitude)
    cosine = cosine / (np.cos(dec) * np.cos(latitude))
    half_arc_deg = np.where(cosine < -1, np.inf, np.degrees(np.arccos(np.clip(cosine, -1, 1))))
    scale = SIDEREAL_DAY_S / 360
    return (half_arc_deg + hour_angle_deg) * scale, (half_arc_deg - hour_angle_deg) * scale
