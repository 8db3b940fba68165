"""The options of `maps`: the band and its limit, the times and the resolution."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from whenwhere.instruments import Profile, load_profile

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.times import DAY_S, parse_duration, parse_moment
from ..events.event import Event
from .options import as_list, flag, number, whole, words

MOST_NSIDE, MOST_TIMES, MOST_VALUES, MOST_REGION_PIXELS, MOST_DAYS = 1024, 1000, 10**8, 200_000, 10_000
_TIMES = 64
#: The usual first and last day.
_RADIO_DAYS, _OPTICAL_DAYS = (0.25, 400.0), (1 / 24, 15.0)
#: Each of these that the region's area is below doubles the usual nside, from 32.
_FINER_BELOW_DEG2 = (3000, 200, 5)
_AB_OF_MJY = 16.4


def read_instrument(instrument: Any, options: Mapping[str, Any]) -> Profile:
    """Return the instrument's profile, or one that stands for --frequency and --limit and sees no dust."""
    if len(words(options.get("band"))) > 1 or len(as_list(instrument)) > 1:
        raise InputError("A map is for one band of one instrument. Run `maps` once for each.")
    if as_list(instrument):
        if "frequency" in options:
            raise InputError("--frequency stands in for an instrument. Leave one out; --band chooses a band.")
        profile = load_profile(as_list(instrument)[0])
        defaults = {name: value for name, value in profile.defaults.items() if name != "galaxies"}
        return profile.model_copy(update={"defaults": defaults})
    if "frequency" not in options or "limit" not in options:
        raise InputError(
            "A map needs a band and a limit. Give an instrument, as in -i vst, or both --frequency and "
            "--limit, as in --frequency 1.4GHz --limit 500uJy."
        )
    if "band" in options:
        raise InputError("--band chooses among an instrument's bands. Give -i, or leave it out.")
    band = {"frequency_hz": read_frequency_hz(options["frequency"]), "depth_ab": 20, "at_exposure_s": 1}
    return load_profile(
        {
            "name": "limit",
            "footprint": {"shape": "circle", "radius_deg": 1},
            "overhead_s": 0,
            "exposures_s": [1],
            "bands": {"band": band},
            "defaults": {"dust": "none"},
        }
    )


def read_frequency_hz(value: Any) -> float:
    """Return a frequency from one with a unit, from a wavelength or an energy, or from a number of Hz."""
    from astropy import units

    try:
        quantity = units.Quantity(value)
        is_bare = quantity.unit == "" or not quantity.value
        frequency_hz = float(quantity.value if is_bare else quantity.to_value("Hz", units.spectral()))
    except (TypeError, ValueError):
        frequency_hz = math.nan
    if not 1e6 <= frequency_hz <= 1e20:
        raise InputError(f"--frequency is {value!r}. Give 1e6 to 1e20 Hz, as in 1.4GHz, 4.8e14Hz or 617nm.")
    return frequency_hz


def read_limit_mjy(options: Mapping[str, Any]) -> float:
    """Return the flux density of --limit, which is one with its unit or an AB magnitude."""
    from astropy import units

    for name in ("exposure", "seeing", "cloud"):
        if name in options:
            raise InputError(
                f"{flag(name)} changes an instrument's depth, but --limit sets it. Leave one out."
            )
    text = re.sub("[\u00b5\u03bc]", "u", str(options["limit"]).strip())
    magnitude = re.fullmatch(r"(.*?) *(mag|ab|abmag|mag ?\(?ab\)?)", text, re.IGNORECASE)
    try:
        limit_mjy = (
            10 ** (0.4 * (_AB_OF_MJY - float(magnitude[1])))
            if magnitude
            else float(units.Quantity(text).to_value("mJy"))
        )
    except (TypeError, ValueError, OverflowError):
        limit_mjy = math.nan
    if not 1e-12 <= limit_mjy <= 1e8:
        raise InputError(
            f"--limit is {options['limit']!r}. Give a flux density from 1e-12 to 1e8 mJy with its unit, "
            "as in 500uJy, or an AB magnitude, as in 22.4mag."
        )
    return limit_mjy


def read_times(
    options: Mapping[str, Any], defaults: Mapping[str, Any], event_unix: float, radio: bool
) -> tuple[Array, Array]:
    """Return the days of the cube, and those among which the earliest, best and latest are sought.

    They differ only if --times comes with --start or --end.
    """
    listed = _listed_days(options["times"]) if "times" in options else np.zeros(0)
    if len(listed) and "start" not in options and "end" not in options:
        return listed, listed
    told = {
        name: round(parse_moment(value, event_unix, flag(name)) - event_unix, 3) / DAY_S
        for name in ("start", "end")
        if (value := options.get(name, defaults.get(name))) is not None
    }
    first, last = _RADIO_DAYS if radio else _OPTICAL_DAYS
    last = told.get("end", last)
    first = told["start"] if told.get("start", 0) > 0 else min(first, last / 10)
    if not 0 < first < last <= MOST_DAYS:
        raise InputError(
            f"The maps would run from {max(first, 0):.4g} to {last:.4g} d after the event. Give an "
            f"--end that is after --start and the event, and at most +{MOST_DAYS}d."
        )
    steps = np.geomspace(first, last, _TIMES)
    return listed if len(listed) else steps, np.union1d(steps, listed[(first <= listed) & (listed <= last)])


def read_order(options: Mapping[str, Any], event: Event, credible: float, times: int) -> int:
    """Return the HEALPix order of --nside, or else one that suits the region and keeps within the limits."""
    assert event.skymap is not None
    most = min(int(math.log(MOST_VALUES / (12 * times), 4)), int(math.log2(MOST_NSIDE)))
    if "nside" not in options:
        if event.kernel == "paper" and event.samples is not None:
            return 6
        return min(5 + sum(event.skymap.area_deg2(credible) < area for area in _FINER_BELOW_DEG2), most)
    nside = whole(options["nside"], "nside", 1, MOST_NSIDE)
    if nside & (nside - 1):
        raise InputError(f"--nside is {nside}. Give a power of 2, such as 64.")
    if nside > 2**most:
        raise InputError(
            f"--nside {nside} at {times} times makes a cube of {12 * nside**2 * times:,} values, and the "
            f"limit is {MOST_VALUES:,}. Give --nside {2**most}, or fewer --times."
        )
    return nside.bit_length() - 1


def _listed_days(value: Any) -> Array:
    items = words(value) if isinstance(value, str) else value if getattr(value, "ndim", 0) else as_list(value)
    if not 0 < len(items) <= MOST_TIMES:
        raise InputError(f"--times has {len(items)} times. Give 1 to {MOST_TIMES}, in days, as in 1,2,5.")
    days = [
        parse_duration(item, "--times") / DAY_S if isinstance(item, str) and item[-1:].isalpha() else item
        for item in items
    ]
    return np.unique([number(day, "times", 0, MOST_DAYS, "d", above=True) for day in days])
