"""Pointings that were executed or planned, by us or by anyone."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..formats.columns import TEXT, name_key
from ..formats.tables import DEC_NAMES, RA_NAMES, Columns
from .conversions import is_tilepy, pointing_table, with_positions_split
from .depths import DEPTH_NAMES, UNIT_NAMES, read_depths

FIELD_NAMES = ("field", "field_id", "field_name", "tile", "tile_id")
TIME_NAMES = (
    *("start_utc", "start_time", "start_time_utc", "start", "obstime", "date_obs", "datetime", "time_utc"),
    *("observation_time_utc", "observation_time", "mjd", "mjd_obs", "obs_mjd", "mjd_start", "start_mjd"),
    *("t_min", "jd", "obs_jd", "time", "utc", "ut", "time_obs", "gps", "gps_time", "timestamp", "date"),
)
DATE_NAMES = ("date", "date_obs", "obs_date", "date_utc", "ut_date")
EXPOSURE_NAMES = (
    *("exposure_s", "exposure_time", "exposure_time_s", "exposure", "exptime", "exptime_s", "texp"),
    *("t_exptime", "exp", "duration", "duration_s"),
)
BAND_NAMES = ("band", "filter", "filt", "filter_name", "filtercode", "bandpass", "passband")
INSTRUMENT_NAMES = ("instrument", "instrument_id", "instrument_name", "telescope", "obs_name")
STATUS_NAMES = ("status", "execution_status")
SIGMA_NAMES = ("depth_sigma", "n_sigma", "sigma")
SHAPE_NAMES = {
    "width_deg": ("width_deg", "width"),
    "height_deg": ("height_deg", "height"),
    "radius_deg": ("radius_deg", "radius"),
}
ROLL_NAMES = ("roll_deg", "roll", "pos_angle", "position_angle")
LONGEST_EXPOSURE_S = 1e6

_KNOWN_NAMES = (
    *(*RA_NAMES, *DEC_NAMES, *FIELD_NAMES, *TIME_NAMES, *DATE_NAMES, *EXPOSURE_NAMES, *BAND_NAMES),
    *(*INSTRUMENT_NAMES, *STATUS_NAMES, *SIGMA_NAMES, *DEPTH_NAMES, *UNIT_NAMES, "position", "depth_err"),
)
# The digits are the codes of Treasure Map's server; "observe" and "slew" are M4OPT's actions.
_STATES = {
    word: state
    for state, words in {
        "completed": "completed complete done executed observed performed ok success observe 2",
        "planned": "planned scheduled pending queued submitted 1",
        "cancelled": "cancelled canceled aborted failed skipped unscheduled 3",
        "slew": "slew",
    }.items()
    for word in words.split()
}


@dataclass(frozen=True)
class Pointings:
    """One row an exposure, in the file's order. Where the file is silent there is NaN or ``""``.

    Attributes
    ----------
    ra_deg, dec_deg, field
        Every row has a position, a field's ID, or both.
    start_unix, exposure_s
        When the shutter opened, and for how long.
    band, instrument
        As written. Treasure Map's instrument is its number.
    depth_ab, depth_sigma
        The limit as seen through the telescope, not corrected for dust, and its significance.
    width_deg, height_deg, radius_deg, roll_deg
        A footprint given in the table, and its position angle.
    line, counted_by
        Where each row is in `source`, and the word for that.
    notes
        What was left out or assumed, as sentences.
    meta
        The header of one of our own ECSV plans.
    includes_overhead
        Whether `exposure_s` is a whole slot, from which the instrument's overhead must still be taken.
    """

    ra_deg: Array
    dec_deg: Array
    field: Array
    start_unix: Array
    exposure_s: Array
    band: Array
    depth_ab: Array
    depth_sigma: Array
    instrument: Array
    width_deg: Array
    height_deg: Array
    radius_deg: Array
    roll_deg: Array
    line: Array
    source: str
    notes: tuple[str, ...]
    meta: Mapping[str, Any]
    counted_by: str = "line"
    includes_overhead: bool = False

    def __len__(self) -> int:
        return len(self.line)

    def error(self, row_index: int, problem: str) -> InputError:
        """Return an error that places a problem in the file."""
        return InputError(f"{self.source}, {self.counted_by} {self.line[row_index]}: {problem}")


def read_pointings(source: Any, planned_ok: bool = False) -> Pointings:
    """Read a plan, a survey's log or Treasure Map JSON, recognised by its content.

    Parameters
    ----------
    source
        A path, a file's bytes, an astropy table, or Treasure Map records.
    planned_ok
        Keep rows whose status is planned, to score a plan. Cancelled rows are never kept.

    Examples
    --------
    >>> read_pointings(b"field,filter,limmag\\n819,ztfr,20.5").depth_ab.tolist()
    [20.5]
    """
    table, notes = pointing_table(source, _KNOWN_NAMES)
    table, left_out = _counted_rows(table, planned_ok)
    notes += left_out
    table = with_positions_split(table)
    field, band = _identifiers(table, FIELD_NAMES), _texts(table, BAND_NAMES)
    ra_deg, dec_deg = _positions(table, field)
    depth_ab = read_depths(table, band)
    if 0 < (blank := np.isnan(depth_ab).sum()) < len(table):
        notes.append(f"{blank} of the {len(table)} pointings in {table.source} have no depth.")
    return Pointings(
        ra_deg=ra_deg,
        dec_deg=dec_deg,
        field=field,
        start_unix=_starts(table),
        exposure_s=_positive(table, EXPOSURE_NAMES, LONGEST_EXPOSURE_S, "s"),
        band=band,
        depth_ab=depth_ab,
        depth_sigma=_positive(table, SIGMA_NAMES, 100, None),
        instrument=_identifiers(table, INSTRUMENT_NAMES),
        **_shapes(table),
        roll_deg=_roll(table),
        line=table.lines,
        source=table.source,
        notes=(*notes, *_unused_columns(table)),
        meta=table.meta if "format_version" in table.meta else {},
        counted_by=table.counted_by,
        includes_overhead=is_tilepy(table),
    )


def _counted_rows(table: Columns, planned_ok: bool) -> tuple[Columns, list[str]]:
    """Leave out what is not an exposure that counts, before its blanks can be taken for faults."""
    notes = []
    for name in filter(None, (table.find("action"), table.find(*STATUS_NAMES))):
        states = np.array([_STATES.get(word.lower(), "") for word in table.texts(name).tolist()], dtype=str)
        words = "observe or slew" if name == table.find("action") else "completed, planned or cancelled"
        table.refuse(states == "", name, f"so it is not clear whether the row counts. Write {words}.")
        counts = (states == "completed") | (planned_ok & (states == "planned"))
        if left_out := Counter(states[~counts].tolist()):
            kinds = " and ".join(f"{number} {state}" for state, number in sorted(left_out.items()))
            notes.append(f"Of the {len(table)} rows of {table.source}, these do not count: {kinds}.")
        table = table.rows(counts)
    return table, notes


def _silent(table: Columns) -> Array:
    return np.full(len(table), np.nan)


def _texts(table: Columns, aliases: tuple[str, ...]) -> Array:
    name = table.find(*aliases)
    return np.where(table.blanks(name), "", table.texts(name)) if name else np.full(len(table), "")


def _identifiers(table: Columns, aliases: tuple[str, ...]) -> Array:
    """Return IDs without the decimals and thousands separators that spreadsheets give to numbers."""
    texts = _texts(table, aliases).tolist()
    whole = [re.fullmatch(r"(\d{1,3}(?:[ ,]\d{3})+|\d+)(?:[.,]0+)?", text) for text in texts]
    plain = [re.sub(r"\D", "", match[1]) if match else text for match, text in zip(whole, texts, strict=True)]
    return np.array(plain, dtype=str)


def _positions(table: Columns, field: Array) -> tuple[Array, Array]:
    if table.find(*FIELD_NAMES) and not table.find(*RA_NAMES, *DEC_NAMES):
        ra_deg, dec_deg = _silent(table), _silent(table)
    else:
        ra_deg, dec_deg = table.positions(blank_ok=True)
    lost = (np.isnan(ra_deg) != np.isnan(dec_deg)) | (np.isnan(ra_deg) & (field == ""))
    if lost.any():
        raise table.error(int(np.argmax(lost)), "there is no position. Give RA and Dec, or a field's ID.")
    return ra_deg, dec_deg


def _starts(table: Columns) -> Array:
    names = [name for name in map(table.find, TIME_NAMES) if name]
    if not names:
        return _silent(table)
    date = table.find(*DATE_NAMES)
    clock = next((name for name in names if _matching(table, name, r"\d\d?:\d\d.*").any()), None)
    if date and clock and names[0] in (date, clock) and not _matching(table, date, ".*:.*").any():
        texts = np.strings.add(np.strings.add(table.texts(date), " "), table.texts(clock))
        table, names = replace(table, cells={clock: texts.astype(TEXT)}), [clock]
    starts = table.times(names[0], blank_ok=True)
    undated = _matching(table, names[0], r"(19|20)\d{6}|[^:T]+([/. -])[^:T]+\2[^:T]+")
    table.refuse(undated, names[0], "a date without a time of day. Write it like 2027-03-02T03:10:00.")
    return starts


def _matching(table: Columns, name: str, pattern: str) -> Array:
    return np.array([bool(re.fullmatch(pattern, text)) for text in table.texts(name).tolist()], dtype=bool)


def _positive(table: Columns, aliases: tuple[str, ...], most: float, unit: str | None) -> Array:
    name = table.find(*aliases)
    if name is None:
        return _silent(table)
    values = table.numbers(name, blank_ok=True, unit=unit)
    limit = f"{most:,.0f} {unit or ''}".strip()
    table.refuse(
        (values <= 0) | (values > most), name, f"but must be above 0 and at most {limit}. Correct it."
    )
    return values


def _shapes(table: Columns) -> dict[str, Any]:
    sizes = {key: _positive(table, aliases, 180, "deg") for key, aliases in SHAPE_NAMES.items()}
    width, height, radius = (~np.isnan(size) for size in sizes.values())
    unclear = (width != height) | (width & radius)
    if unclear.any():
        raise table.error(
            int(np.argmax(unclear)), "the footprint is unclear. Give width_deg and height_deg, or radius_deg."
        )
    return sizes


def _roll(table: Columns) -> Array:
    name = table.find(*ROLL_NAMES)
    if name is None:
        return _silent(table)
    roll = table.angles(name, blank_ok=True)
    table.refuse(np.abs(roll) > 360, name, "but must be between -360 and 360 deg. Correct it.")
    return roll


def _unused_columns(table: Columns) -> list[str]:
    """Point out what looks like a depth or an exposure, since the profile's would be used in its place."""
    known = set(map(name_key, _KNOWN_NAMES))
    kinds = {"depth|lim": DEPTH_NAMES, "exp": EXPOSURE_NAMES, "filt|band": BAND_NAMES}
    return [
        f"The column {name!r} of {table.source} is not used. To use it, call it {aliases[0]!r}."
        for pattern, aliases in kinds.items()
        if not table.find(*aliases)
        for name in table.names
        if name_key(name) not in known and re.search(pattern, name.lower())
    ]
