"""Finished detectability maps, as the API returns them."""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.sphere import to_vectors
from ..draws.cube import Cube
from ..draws.cube_files import cube_fits
from ..events.conditional import conditional_density, conditional_moments
from ..events.samples import Samples
from ..formats.files import safe_name, summary_file, write_folder
from ..reports.terminal import block, event_sentences, percent
from ..request.reading import Request


class Maps:
    """What `whenwhere.maps` returns. `whenwhere.plan` takes it as ``detectability``.

    Attributes
    ----------
    table : astropy.table.Table
        One row a HEALPix RING pixel: PROB, P_MAX, T_EARLY, T_BEST and T_LATE, with times in days.
    summary : dict
        The areas, the a priori and a posteriori curves, assumptions and warnings, as in summary.json.
    times_days : array
        The times of `cube`.
    """

    def __init__(
        self, detectability: Cube, columns: Mapping[str, Array], summary: dict[str, Any], request: Request
    ) -> None:
        self.table = Table(dict(columns), units={name: "d" for name in columns if name.startswith("T_")})
        self.summary, self.times_days = summary, detectability.times_days
        self.detectability, self._request = detectability, request

    @cached_property
    def cube(self) -> Array:
        """The detectability, shape (times, RING pixels), with NaN outside the region."""
        return self.detectability.on_sky(self.detectability.p)

    def __repr__(self) -> str:
        name, figures = self.summary["event"]["name"], self.summary
        return f"<Maps of {name}: nside {figures['nside']}, {len(self.times_days)} times>"

    def __str__(self) -> str:
        summary = self.summary
        lines = block("Event", event_sentences(summary["event"]))
        lines += block("Limit", [_limit_sentence(summary)])
        lines += block("Detectable", self._findings())
        lines += block("Assumed", summary["assumptions"])
        return "\n".join(lines + block("WARNING", summary["warnings"]))

    def conditional_moments(
        self, parameter: str | Array, ra_deg: ArrayLike, dec_deg: ArrayLike
    ) -> tuple[Array, Array]:
        """Return the mean and the variance of a parameter of the samples, if the source is at each position.

        ``parameter`` is ``"distance_mpc"``, ``"theta_deg"``, a column of the file, or one value a sample.
        """
        xyz, kernel = _directions(ra_deg, dec_deg), self._request.event.kernel
        mean, variance = conditional_moments(self._samples, parameter, xyz.reshape(-1, 3), kernel)
        return mean.reshape(xyz.shape[:-1])[()], variance.reshape(xyz.shape[:-1])[()]

    def conditional_density(
        self, parameter: str | Array, ra_deg: ArrayLike, dec_deg: ArrayLike, values: ArrayLike
    ) -> Array:
        """Return a parameter's probability density at these values, which run along the last axis."""
        xyz, kernel = _directions(ra_deg, dec_deg), self._request.event.kernel
        density = conditional_density(self._samples, parameter, xyz.reshape(-1, 3), np.ravel(values), kernel)
        return density.reshape(*xyz.shape[:-1], -1)

    def write(self, folder: str | os.PathLike[str], *, no_report: bool = False) -> list[str]:
        """Write detectability.fits and summary.json, and then the plots.

        An earlier result in the folder is replaced whole or not at all. Other files there are left alone,
        and one that is in the way is renamed. Returns a sentence for each that was.
        """
        summary, columns = self.summary, {name: self.table[name].data for name in self.table.colnames}
        header = {
            "OBJECT": safe_name(summary["event"]["name"]),
            "DATE-OBS": (summary["event"]["time_utc"], "UTC of the event, from which times count"),
            "THRESH": (summary["threshold"], "the detectability at T_EARLY and T_LATE"),
            "CREDIBLE": (summary["credible"], "the region that is mapped"),
            "CREATOR": "whenwhere",
        }
        cube = {"detectability.fits": cube_fits(self.detectability, columns, header)}
        renamed = write_folder(folder, cube | summary_file(summary))
        if not no_report:
            from ..reports.map_plots import map_pictures

            self._request.tell("Drawing the plots (the maps are written)")
            pictures = map_pictures(self._request.sky.skymap, columns, summary, _limit_sentence(summary))
            renamed += write_folder(folder, pictures, keep_earlier=True)
        return renamed

    @property
    def _samples(self) -> Samples:
        if (samples := self._request.event.samples) is None:
            raise InputError("Conditional distributions need posterior samples. Give them with samples=FILE.")
        return samples

    def _findings(self) -> list[str]:
        summary, threshold = self.summary, self.summary["threshold"]
        chance = f"reach a chance of {percent(threshold)}" if threshold else "have some chance"
        sentences = [
            f"{summary['area_detectable_deg2']:.4g} deg2 of the 90% region {chance} between "
            f"{summary['start_days']:.3g} and {summary['end_days']:.3g} d"
            + " (--threshold P asks for a chance of P)"
            * (not threshold)
        ]
        for name, whose in (("p_posterior", "For this event"), ("p_prior", "A priori")):
            highest, day = max(summary[name]), summary["times_days"][np.argmax(summary[name])]
            sentences.append(
                f"{whose}, the chance of a source above the limit peaks at {day:.3g} d: {percent(highest)}"
                if highest
                else f"{whose}, no source is above the limit at any of the cube's times"
            )
        return sentences


def _limit_sentence(summary: Mapping[str, Any]) -> str:
    """Return the limit and the band that it is in."""
    if summary["frequency_hz"] < 1e12:
        limit = f"{summary['limit_mjy']:.3g} mJy at {summary['frequency_hz'] / 1e9:.3g} GHz"
    else:
        limit = f"{summary['limit_ab']:.2f} mag (AB) at {summary['frequency_hz']:.3g} Hz"
    own = [summary["instrument"], summary["band"], summary["exposure_s"] and f"{summary['exposure_s']:g} s"]
    return f"{limit} ({', '.join(filter(None, own))})" if summary["instrument"] else limit


def _directions(ra_deg: Any, dec_deg: Any) -> Array:
    ra, dec = (each.to_value("deg") if hasattr(each, "to_value") else each for each in (ra_deg, dec_deg))
    if not (np.isfinite(ra).all() and (np.abs(dec) <= 90).all()):
        raise InputError(
            "That is no position. Give ra_deg and dec_deg in degrees, with dec_deg from -90 to 90."
        )
    return to_vectors(ra, dec)
