"""What a good site's sky and the Galaxy's dust do at each wavelength, for bands that do not say."""

from typing import NamedTuple

import numpy as np

LIGHT_NM_HZ = 2.99792458e17
RADIO_BELOW_HZ = 1e12


class Passband(NamedTuple):
    """Typical values in one standard band."""

    wavelength_nm: float
    extinction_per_airmass: float
    sky_ab: float
    """Dark sky at the zenith, in magnitudes per square arcsecond."""
    moon_colour: float | None
    """Scattered moonlight, band minus V. None where airglow swamps it."""
    twilight: tuple[float, float] | None
    """Linear and quadratic terms of the sky's magnitude in (the Sun's depression - 5 degrees)."""


# Extinction: Paranal (Patat et al. 2011). Sky: Cerro Pachon. Moon colours: from ESO's SkyCalc at full Moon.
# Twilight: U, B, R, I and I of Patat et al. (2006). Extinction and sky from Y to Ks are estimates.
STANDARD = (
    Passband(354, 0.52, 23.05, 0.6, (1.376, -0.039)),
    Passband(481, 0.18, 22.25, 0.05, (1.411, -0.041)),
    Passband(617, 0.10, 21.20, 0.15, (1.567, -0.064)),
    Passband(752, 0.05, 20.46, 0.5, (1.470, -0.062)),
    Passband(866, 0.03, 19.61, 0.7, (1.470, -0.062)),
    Passband(1021, 0.05, 17.8, 0.9, None),
    Passband(1235, 0.05, 16.9, 1.5, None),
    Passband(1662, 0.05, 15.5, None, None),
    Passband(2159, 0.05, 14.9, None, None),
)

# A/E(B-V) for the unscaled SFD map (Schlafly & Finkbeiner 2011). The first and the last two are estimates.
_DUST_NM = (230, 354, 481, 617, 752, 866, 1021, 1235, 1662, 2159, 4500, 30000)
_DUST_PER_EBV = (6.9, 4.239, 3.303, 2.285, 1.698, 1.263, 1.00, 0.709, 0.449, 0.302, 0.15, 0.0)


def nearest_passband(wavelength_nm: float) -> Passband:
    """Return the standard band nearest to this wavelength."""
    return min(STANDARD, key=lambda band: abs(np.log(band.wavelength_nm / wavelength_nm)))


def dust_per_ebv(frequency_hz: float) -> float:
    """Return the magnitudes of Galactic extinction for each magnitude of E(B-V).

    Examples
    --------
    >>> dust_per_ebv(1.4e9), dust_per_ebv(LIGHT_NM_HZ / 617)
    (0.0, 2.285)
    """
    return round(float(np.interp(np.log(LIGHT_NM_HZ / frequency_hz), np.log(_DUST_NM), _DUST_PER_EBV)), 3)
