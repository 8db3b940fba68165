"""How long visits take, and the moves between them."""

import numpy as np
from numpy.typing import ArrayLike

from whenwhere.core.arrays import Array
from whenwhere.core.errors import InputError
from .schema import Profile
from .sections import Slew


def _pieces(total_s: ArrayLike, longest_s: float | None) -> Array:
    """Return the fewest equal parts of which none is too long, forgiving rounding error."""
    return np.maximum(np.ceil(np.divide(total_s, longest_s or np.inf) - 1e-9), 1)


def count_exposures(profile: Profile, band: str, exposure_s: ArrayLike) -> tuple[Array, Array]:
    """Return the exposures in visits of these open-shutter times, and the integrations in each exposure."""
    dither = profile.dither
    exposures = dither.positions * _pieces(np.divide(exposure_s, dither.positions), dither.max_exposure_s)
    return exposures, _pieces(np.divide(exposure_s, exposures), profile.band(band).max_integration_s)


def exposure_split(profile: Profile, band: str, exposure_s: float) -> tuple[int, int, float]:
    """Return a visit's exposures, the integrations in each, and the seconds of one integration.

    Their product is ``exposure_s``. Exposures are counted over all dither positions and pawprints.

    Examples
    --------
    >>> from whenwhere.instruments import load_profile
    >>> exposure_split(load_profile("vst"), "r", 90), exposure_split(load_profile("vista"), "Ks", 480)
    ((2, 1, 45.0), (12, 4, 10.0))
    """
    exposures, integrations = map(int, count_exposures(profile, band, exposure_s))
    return exposures, integrations, float(exposure_s) / (exposures * integrations)


def visit_s(profile: Profile, band: str, exposure_s: float) -> float:
    """Return the seconds from a visit's first shutter opening to its last closing."""
    exposures, integrations, _ = exposure_split(profile, band, exposure_s)
    resets_s = exposures * (integrations - 1) * profile.dither.between_integrations_s
    return float(exposure_s) + (exposures - 1) * profile.overhead_s + resets_s


def slew_s(slew: Slew | None, separation_deg: ArrayLike) -> Array:
    """Return the seconds to move through these angles and settle. Staying put takes none."""
    angle = np.asarray(separation_deg, dtype=float)
    if slew is None:
        return np.zeros_like(angle)
    speed, acceleration = slew.speed_deg_s, slew.acceleration_deg_s2
    moving = angle / speed
    if acceleration is not None:
        reaches_full_speed = angle > speed**2 / acceleration
        moving = np.where(
            reaches_full_speed, moving + speed / acceleration, 2 * np.sqrt(angle / acceleration)
        )
    return moving + slew.settle_s * (angle > 1e-6)


def transition_s(profile: Profile, separation_deg: ArrayLike, band_changes: ArrayLike) -> Array:
    """Return the seconds from the end of one visit to the start of the next.

    Readout, slew and filter change run side by side, unless the profile has ``overheads_in_series``.
    Acquisition follows them. The arguments broadcast together.
    """
    combine = np.add if profile.overheads_in_series else np.maximum
    readout_and_filter = combine(profile.overhead_s, np.where(band_changes, profile.filter_change_s, 0.0))
    return combine(readout_and_filter, slew_s(profile.slew, separation_deg)) + profile.acquisition_s


def check_exposure(profile: Profile, band: str, exposure_s: float) -> None:
    """Refuse an exposure whose visit cannot fit between two payments of a recurring overhead."""
    needed_s = float(transition_s(profile, 0.0, False)) + visit_s(profile, band, exposure_s)
    for overhead in reversed(profile.recurring):
        needed_s += overhead.duration_s
        if needed_s > overhead.every_s:
            raise InputError(
                f"An exposure of {exposure_s:g} s in band {band} takes {needed_s:g} s with overheads, but "
                f"{overhead.name!r} recurs every {overhead.every_s:g} s. Use shorter exposures."
            )
