"""The limits that observers quote, as AB magnitudes."""

import re

import numpy as np

from ..core.arrays import Array
from ..formats.columns import name_key
from ..formats.tables import Columns

# A limit that the observer has added to one of our plans comes before the plan's own forecast.
DEPTH_NAMES = (
    *("depth", "limmag", "maglim", "diffmaglim", "limiting_mag", "limiting_magnitude", "magnitude_limit"),
    *("mag_limit", "limit", "limit_mag", "depth_mag", "depth_reached", "five_sigma_depth", "m5"),
    *("depth_vega", "depth_jy", "depth_mjy", "depth_ujy", "depth_ab"),
)
UNIT_NAMES = ("depth_unit", "magsys")
SHALLOWEST_AB, DEEPEST_AB = 0.0, 35.0

# AB minus Vega: Blanton & Roweis (2007, AJ 133, 734).
VEGA_TO_AB = {"U": 0.79, "B": -0.09, "V": 0.02, "R": 0.21, "I": 0.45, "J": 0.91, "H": 1.39, "K": 1.85}
VEGA_TO_AB |= {"Ks": 1.85, "u": 0.91, "g": -0.08, "r": 0.16, "i": 0.37, "z": 0.54}
_AB_OF_ONE = {"jy": 8.9, "fluxjy": 8.9, "4": 8.9, "mjy": 16.4, "ujy": 23.9, "μjy": 23.9}
# The digits are the codes of Treasure Map's server.
_AB = ("", "mag", "ab", "abmag", "magab", "mag(ab)", "1")
_VEGA = ("vega", "vegamag", "magvega", "2")


def read_depths(table: Columns, bands: Array) -> Array:
    """Return each row's limit in AB mag as seen through the telescope, dust not allowed for; NaN if blank."""
    depth = np.full(len(table), np.nan)
    for name in reversed([name for name in map(table.find, DEPTH_NAMES) if name]):
        values = _in_ab(table, name, bands)
        # Our own plans quote the depth that is left after extinction.
        if name == table.find("depth_ab") and table.find("dust_mag"):
            values += np.nan_to_num(table.numbers("dust_mag", blank_ok=True))
        table.refuse(
            (values <= SHALLOWEST_AB) | (values > DEEPEST_AB),
            name,
            f"which is no depth ({SHALLOWEST_AB:g} to {DEEPEST_AB:g} AB mag). Correct it, or remove the row.",
        )
        depth = np.where(np.isnan(values), depth, values)
    return depth


def _in_ab(table: Columns, name: str, bands: Array) -> Array:
    values = table.numbers(name, blank_ok=True)
    in_name = re.fullmatch("depth(ab|vega|[mu]?jy)", name_key(name))
    stated = in_name[1] if in_name else table.units.get(name, "")
    per_row = None if in_name else table.find(*UNIT_NAMES)
    units = table.texts(per_row).tolist() if per_row else [""] * len(table)
    for row in np.flatnonzero(~np.isnan(values)).tolist():
        unit, band = name_key(units[row] or stated).removesuffix("/beam"), str(bands[row])
        if unit in _AB_OF_ONE:
            values[row] = _AB_OF_ONE[unit] - 2.5 * np.log10(values[row]) if values[row] > 0 else np.inf
        elif unit in _VEGA:
            if band not in VEGA_TO_AB:
                raise table.error(
                    row,
                    f"a Vega depth can be converted only in the bands {', '.join(VEGA_TO_AB)}, "
                    f"not {band!r}. Give it in AB magnitudes.",
                )
            values[row] += VEGA_TO_AB[band]
        elif unit not in _AB:
            raise table.error(
                row,
                f"a depth in {units[row] or stated!r} cannot be turned into a flux density. "
                "Give it in ab_mag, vega_mag or flux_jy, or remove the row.",
            )
    return values
