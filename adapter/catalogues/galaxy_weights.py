"""How likely each galaxy is to be the host: its stellar mass, or the best stand-in that the catalogue has."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..formats.tables import Columns


@dataclass(frozen=True)
class Measure:
    """One measure of a galaxy's size, and the names under which catalogues give it."""

    label: str
    linear: tuple[str, ...] = ()
    apparent: tuple[str, ...] = ()
    absolute: tuple[str, ...] = ()
    sun_mag: float = 4.81

    @property
    def logarithmic(self) -> tuple[str, ...]:
        """The names of the logarithm, to base 10."""
        return tuple(f"{prefix}_{name}" for name in self.linear for prefix in ("log10", "log", "lg"))

    @property
    def names(self) -> tuple[str, ...]:
        """Every name."""
        return (*self.linear, *self.logarithmic, *self.apparent, *self.absolute)


# The best first. The Sun's magnitudes are from Willmer (2018, ApJS 236, 47); V serves where no band is named.
MEASURES = (
    Measure("stellar mass", ("mstar", "M*", "stellar_mass", "mass", "mass_msun", "mstar_msun", "mstellar")),
    Measure(
        "K-band luminosity", ("lum_k", "L_K"), ("k_mag", "mag_k", "K", "ks_mag", "Kcmag"), ("K_abs",), 3.27
    ),
    Measure("luminosity", ("luminosity", "lum", "luminosity_lsun", "lum_lsun")),
    Measure("W1-band luminosity", apparent=("W1", "w1_mag")),
    Measure("B-band luminosity", ("lum_b", "L_B"), ("b_mag", "mag_b", "B", "btc"), ("B_abs",), 5.44),
    Measure("brightness", (), ("mag", "magnitude", "r_mag", "mag_r"), ("abs_mag", "absolute_magnitude")),
)
_GLADE_MASS_UNIT_DEX = 10


def log_measures(table: Columns, distance_mpc: Array) -> dict[str, Array]:
    """Return the logarithm of each measure that the table has, with NaN where it is missing."""
    logs = {measure.label: _log_measure(table, measure, distance_mpc) for measure in MEASURES}
    return {label: values.astype(np.float32) for label, values in logs.items() if values is not None}


def _log_measure(table: Columns, measure: Measure, distance_mpc: Array) -> Array | None:
    # Beside a column l, a column b is the Galactic latitude.
    name = table.find(*(alias for alias in measure.names if not (alias == "B" and table.find("l"))))
    if name is None:
        return None
    values = table.numbers(name, blank_ok=True)
    stated = (table.unit(name) or "").lower()
    if name == table.find(*measure.logarithmic) or "log" in stated or "dex" in stated:
        table.refuse(values > 1e4, name, "too large for a logarithm. Check the column.")
        return _within(values, -9, 60)
    if name == table.find(*measure.linear):
        return np.log10(_within(values, 0, 1e60)) + _GLADE_MASS_UNIT_DEX * (name == table.find("M*"))
    if name == table.find(*measure.apparent):
        table.refuse((values < -10) & (values > -30), name, "an absolute magnitude. Call the column abs_mag.")
        values = _within(values, -5, 40) - 5 * np.log10(distance_mpc) - 25
    return 0.4 * (measure.sun_mag - _within(values, -40, 40))


def _within(values: Array, low: float, high: float) -> Array:
    """Blank what catalogues write for a missing value: 0, 99, -99 and the like."""
    return np.where((values > low) & (values < high) & (values != 0), values, np.nan)


def combine(logs: Mapping[str, Array], count: int, source: str) -> tuple[Array, str, list[str]]:
    """Return the weights, what they are, and notes on how the gaps in that measure were filled."""
    labels = [label for label, values in logs.items() if not np.isnan(values).all()]
    if not labels:
        note = f"{source} has no masses, luminosities or magnitudes, so its galaxies count equally."
        return np.ones(count), "equal weights", [note] * (count > 0)
    main, *others = labels
    measured, filled, fills = logs[main], logs[main].astype(float), []
    for label in others:
        ratios = (measured - logs[label])[~np.isnan(measured - logs[label])]
        gaps = np.isnan(filled) & ~np.isnan(logs[label])
        if len(ratios) and gaps.any():
            filled[gaps] = logs[label][gaps] + np.median(ratios)
            fills.append(f"{gaps.sum():,} from their {label}, at the catalogue's median ratio")
    gaps = np.isnan(filled)
    if gaps.any():
        median = np.median(filled[~gaps], overwrite_input=True)
        filled[gaps] = median
        fills.append(f"{gaps.sum():,} as the median of the others, {10**median:.2g}")
    notes = (
        [f"Some galaxies of {source} have no {main}. It is filled in: {'; '.join(fills)}."] if fills else []
    )
    return np.power(10, filled, out=filled), main, notes


def refuse_unmarked_logarithms(table: Columns) -> None:
    """Refuse a column such as ``mass`` that holds 9.5, 10.8, ...: taken as linear, it would mislead."""
    for measure in MEASURES:
        name = table.find(*measure.linear)
        if name and name != table.find("M*") and not table.unit(name):
            values = table.numbers(name, blank_ok=True)
            values = values[values > 0]
            if len(values) > 2 and values.min() > 5 and values.max() < 14 and np.ptp(values):
                raise InputError(
                    f"{table.source}: the values of {name!r} all lie between 5 and 14, like logarithms. "
                    f"If they are, call the column {'log_' + name!r}; if not, give them in solar units."
                )
