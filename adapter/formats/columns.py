"""A table that has been read: columns found by any of their names, and converted on demand."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.times import GPS_EPOCH_UNIX, gps_to_unix, parse_times
from .values import BLANKS, CellError, decimal_mark, parse_number, parse_sexagesimal

TEXT = np.dtype(object)  # Python's own strings: quicker than numpy's to make and to turn into numbers.
MAX_TEXT_LENGTH = 200

_ENDINGS = ("", "_deg", "_degrees", "_j2000", "_icrs", "2000", "_center", "_centre", "_rad", "_hms", "_dms")
RA_NAMES = (
    *(f"ra{end}" for end in (*_ENDINGS, "_h", "_hours")),
    *("right_ascension", "s_ra", "field_ra", "target_coord.ra"),
)
DEC_NAMES = (
    *(f"{dec}{end}" for dec in ("dec", "de") for end in _ENDINGS),
    *("declination", "decl", "s_dec", "field_dec", "target_coord.dec"),
)

# Spellings in headers that astropy does not know, or reads as something else.
UNIT_SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "deg": "deg degs degree degrees °",
        "rad": "rad radian radians",
        "arcmin": "arcmin",
        "arcsec": "arcsec",
        "s": "s sec secs second seconds",
        "min": "min mins minute minutes",
        "h": "h hr hrs hour hours",
        "d": "d day days",
        "Mpc": "mpc",
        "kpc": "kpc",
        "Gpc": "gpc",
        "pc": "pc",
        "solMass": "msun m_sun msol solmass",
        "solLum": "lsun l_sun lsol sollum",
        "mag": "mag",
        "Hz": "hz",
        "GHz": "ghz",
        "Jy": "jy",
        "mJy": "mjy",
        "uJy": "ujy",
        "km/s": "km/s",
    }.items()
    for spelling in spellings.split()
}
# Remarks that stand where a unit would, and say nothing about scale.
REMARKS = {"j2000", "icrs", "utc", "ut", "ab", "vega", "mjd", "jd", "gps", "unix", "hms", "dms"}
REMARKS |= {"hh:mm:ss", "dd:mm:ss", "h:m:s", "d:m:s"}
_AHEAD_OF_GPS_S = {"tai": 19.0, "tt": 51.184, "tdb": 51.184}
_TIME_WORDS = {*REMARKS, *UNIT_SPELLINGS, *_AHEAD_OF_GPS_S, "gmt", "iso", "isot", "fits", "datetime"}
_TIME_WORDS |= {"yyyy", "mm", "dd", "hh", "ss", "ddthh"}


@lru_cache(maxsize=2048)
def name_key(name: str) -> str:
    """Return the form in which column names are compared: no case, spaces, hyphens or underscores."""
    return re.sub(r"[\s_.-]+", "", name.casefold())


def as_texts(stored: Array) -> list[str]:
    """Return stored cells as text without the spaces around it. A NaN becomes empty."""
    return [str(cell).strip() if cell == cell else "" for cell in stored.tolist()]


@dataclass(frozen=True)
class Columns:
    """The columns of one table. Every error names the file, and the line where there is one.

    Attributes
    ----------
    source
        The file's name, for messages.
    cells
        Each column as it was stored: text, or numbers with NaN for blanks.
    lines
        Each row's line in a text file, or else its number, counted from 1.
    counted_by
        The word for what `lines` holds.
    units
        The units that the file states.
    meta
        The header of an ECSV or FITS file.
    decimal_comma
        Whether the file has been seen to write 1.5 as ``1,5``.
    heading
        Every name in the file, for messages, where only some columns were kept.
    """

    source: str
    cells: Mapping[str, Array]
    lines: Array
    counted_by: str = "row"
    units: Mapping[str, str] = field(default_factory=dict)
    meta: Mapping[str, Any] = field(default_factory=dict)
    decimal_comma: bool = False
    heading: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def names(self) -> list[str]:
        """The columns' names, without any units that the header gave with them."""
        return list(self.cells)

    @cached_property
    def _names_by_key(self) -> dict[str, list[str]]:
        groups: dict[str, list[str]] = {}
        for name in self.cells:
            groups.setdefault(name_key(name), []).append(name)
        return groups

    def find(self, *aliases: str) -> str | None:
        """Return the name of the column that goes by the first possible of these names, or None."""
        for alias in aliases:
            names = self._names_by_key.get(name_key(alias), [])
            if alias in names and not any(name.strip() == alias != name for name in names):
                return alias
            if any(not np.array_equal(self.cells[name], self.cells[names[0]]) for name in names[1:]):
                raise InputError(f"{self.source} has {len(names)} columns called {alias!r}. Keep only one.")
            if names:
                return names[0]
        return None

    def require(self, *aliases: str) -> str:
        """Return what `find` does, or say which column is missing."""
        name = self.find(*aliases)
        if name is None:
            others = f" (or {', '.join(aliases[1:4])})" if aliases[1:] else ""
            names = [name[:30] for name in self.heading or self.names if name]
            present = ", ".join(names[:20]) + ", ..." * (len(names) > 20)
            raise InputError(
                f"{self.source} has no column {aliases[0]!r}{others}. Add it, or rename one"
                + (f" of: {present}." if present else ".")
            )
        return name

    def error(self, row_index: int, problem: str) -> InputError:
        """Return an error that places a problem in the file."""
        return InputError(f"{self.source}, {self.counted_by} {self.lines[row_index]}: {problem}")

    def refuse(self, bad: Array, name: str, problem: str) -> None:
        """Raise an error for the first bad row, if there is one, quoting its cell in this column."""
        if bad.any():
            row = int(np.argmax(bad))
            raise self.error(row, f"{name} is {str(self._stored(name)[row]).strip()[:60]!r}, {problem}")

    def rows(self, index: Array | slice) -> "Columns":
        """Return some of the rows, which keep their line numbers."""
        cells = {name: values[index] for name, values in self.cells.items()}
        return replace(self, cells=cells, lines=self.lines[index])

    def unit(self, name: str) -> str | None:
        """Return the unit that the file states for a column, in astropy's spelling where we know it."""
        stated = self.units.get(self.require(name), "")
        return None if stated.lower() in ("", *REMARKS) else UNIT_SPELLINGS.get(stated.lower(), stated)

    def texts(self, name: str) -> Array:
        """Return a column as text, without the spaces around it and in one Unicode form (NFKC)."""
        texts = as_texts(self._stored(name))
        too_long = np.array([len(text) > MAX_TEXT_LENGTH for text in texts], dtype=bool)
        self.refuse(too_long, name, f"longer than {MAX_TEXT_LENGTH} characters. Shorten it.")
        return np.array([unicodedata.normalize("NFKC", text) for text in texts], dtype=str)

    def blanks(self, name: str) -> Array:
        """Tell which cells of a column are empty, or hold a word for nothing such as ``null``."""
        return np.array([text.lower() in BLANKS for text in as_texts(self._stored(name))], dtype=bool)

    def numbers(self, name: str, *, blank_ok: bool = False, unit: str | None = None) -> Array:
        """Return a column as finite floats.

        With `blank_ok`, blanks are NaN, and infinities pass. With `unit`, a column that states
        another unit is converted.
        """
        return self._convert(name, parse_number, self._scale(name, unit) if unit else 1.0, blank_ok)

    def angles(self, name: str, *, hours: bool = False, blank_ok: bool = False) -> Array:
        """Return a column in degrees. With `hours`, sexagesimal values are hours unless marked."""
        ending = re.search(r"[ _](rad|h|hours|deg)$", name.lower())
        stated = self.unit(name) or (UNIT_SPELLINGS[ending[1]] if ending else "")
        scale = 15.0 if stated in ("h", "hourangle") else self._scale(name, "deg", stated)

        def parse(cell: str, decimal_comma: bool) -> float:
            degrees = parse_sexagesimal(cell, hours)
            if degrees is not None:
                return degrees / scale
            number = re.sub(r"(?<=\d) ?(°|deg|d)$", "", cell)
            return parse_number(number, decimal_comma) / (1 if number == cell else scale)

        return self._convert(name, parse, scale, blank_ok)

    def positions(self, *, blank_ok: bool = False) -> tuple[Array, Array]:
        """Return right ascension (0 to 360) and declination, in degrees."""
        ra_name, dec_name = self.require(*RA_NAMES), self.require(*DEC_NAMES)
        ra = self.angles(ra_name, hours=True, blank_ok=blank_ok)
        dec = self.angles(dec_name, blank_ok=blank_ok)
        self.refuse((ra < -180) | (ra > 360), ra_name, "which is no right ascension. Give 0 to 360 deg.")
        self.refuse(np.abs(dec) > 90, dec_name, "which is no declination. Give -90 to 90 deg.")
        return ra % 360, dec

    def times(self, name: str, *, blank_ok: bool = False) -> Array:
        """Return a column as POSIX seconds. Its name or unit may say MJD, JD, GPS or Unix, and TAI or TT."""
        words = re.findall("[a-z]+|[+-][0-9]", self.units.get(self.require(name), "").lower())
        if not set(words) <= _TIME_WORDS:
            raise InputError(
                f"{self.source}: column {name!r} is in {self.unit(name)!r}. Give its times in UTC."
            )
        hint = re.search("mjd|jd|gps|unix", " ".join([*words, name.lower()]))
        given = ~self.blanks(name) if blank_ok else np.ones(len(self), bool)
        filled, unix = self.rows(given), np.full(len(self), np.nan)
        unix[given] = parse_times(
            filled.texts(name).tolist(), name, counted_in=hint[0] if hint else None, error=filled.error
        )
        ahead = [_AHEAD_OF_GPS_S[word] for word in words if word in _AHEAD_OF_GPS_S and "gps" not in words]
        return gps_to_unix(unix - GPS_EPOCH_UNIX - ahead[0]) if ahead else unix

    def _stored(self, name: str) -> Array:
        return self.cells[name if name in self.cells else self.require(name)]

    def _scale(self, name: str, unit: str, stated: str | None = None) -> float:
        stated = stated or self.unit(name)
        if stated is None or stated == unit:
            return 1.0
        from astropy import units

        try:
            return float(units.Unit(stated).to(unit))
        except (ValueError, TypeError, ArithmeticError) as error:
            raise InputError(
                f"{self.source}: column {name!r} is in {stated!r}, which cannot be turned into {unit}. "
                f"Give it in {unit}."
            ) from error

    def _convert(self, name: str, parse: Callable[[str, bool], float], scale: float, blank_ok: bool) -> Array:
        stored = self._stored(name)
        values = plain_floats(stored) if stored.dtype != TEXT or not self.decimal_comma else None
        if values is None:
            values = self._parse_cells(name, as_texts(stored), parse)
        with np.errstate(over="ignore", invalid="ignore"):
            values *= scale
        if not blank_ok:
            self.refuse(~np.isfinite(values), name, "but a number is needed. Fill it in, or remove the row.")
        return values

    def _parse_cells(self, name: str, cells: Sequence[str], parse: Callable[[str, bool], float]) -> Array:
        marks = set(map(decimal_mark, cells))
        decimal_comma = "." not in marks and (self.decimal_comma or "," in marks)
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row] = parse(cell, decimal_comma)
            except CellError as problem:
                raise self.error(row, f"{name} {problem}") from None
        return values


def plain_floats(stored: Array) -> Array | None:
    """Convert a clean column at full speed, or return None if its cells need a closer look."""
    with suppress(ValueError), np.errstate(all="ignore"):
        return stored.astype(float)
    with suppress(ValueError):
        return np.array([np.nan if cell in BLANKS else float(cell) for cell in stored.tolist()])
    return None
