"""The first binary table of a FITS file, read a few rows at a time.

astropy.io.fits unpacks a gzipped table whole, which is 400 MB for an ordinary sky map.
"""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from whenwhere.core.arrays import Array, chunks
from whenwhere.events.inputs import Input

_BLOCK = 2880
_MAX_HEADER_BLOCKS = 1000
_MAX_BYTES = 8_000_000_000
_MAX_READ_BYTES = 200_000_000
_NUMBERS = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_OTHER_BITS = {"X": 1, "L": 8, "A": 8, "C": 64, "M": 128, "P": 64, "Q": 128}
_CARD = re.compile(r"([\w-]+) *= *(?:'((?:[^']|'')*)'|([^/]*))")


@dataclass(frozen=True)
class BinTable:
    """A table's header and numeric columns. Keywords and column names are in upper case.

    Attributes
    ----------
    header : dict
        Values as text. The primary header fills in what the table's own leaves out.
    units : dict
        The unit of each numeric column, or "", in the file's order.
    rows : int
    repeats : dict
        How many values each column has in one row.
    batches : callable
        Given a number of rows, yields every column for that many rows at a time. Call it once.
    """

    header: dict[str, str]
    units: dict[str, str]
    rows: int
    repeats: dict[str, int]
    batches: Callable[[int], Iterator[dict[str, Array]]]

    @classmethod
    def of_table(cls, table: Any) -> "BinTable":
        """Wrap an astropy table, whose metadata may be FITS keywords or those of ligo.skymap."""
        header = {str(key).upper(): str(value) for key, value in table.meta.items()}
        if "NEST" in header:
            header.setdefault("ORDERING", "NESTED" if header["NEST"] == "True" else "RING")
        numeric = {name.upper(): table[name] for name in table.colnames}
        numeric = {name: c for name, c in numeric.items() if np.asarray(c).dtype.kind in "iuf"}
        values = {name: _unmasked(column) for name, column in numeric.items()}
        return cls(
            header,
            {name: str(getattr(column, "unit", None) or "") for name, column in numeric.items()},
            len(table),
            {name: math.prod(column.shape[1:]) for name, column in values.items()},
            lambda size: ({name: c[part] for name, c in values.items()} for part in chunks(len(table), size)),
        )


def open_table(stream: IO[bytes], file: Input) -> BinTable:
    """Read up to the data of the first binary table."""
    header = primary = _read_header(stream, file)
    while header.get("XTENSION") != "BINTABLE":
        _skip_data(stream, header, file)
        header = _read_header(stream, file)
    if "ZTABLE" in header or "ZIMAGE" in header:
        raise file.error("it is tile-compressed. Unpack it with funpack.")
    layout, units = _layout(header, file)
    rows = _count(header, "NAXIS2", file)
    if rows * layout.itemsize > _MAX_BYTES:
        raise file.error(f"its table holds over {_MAX_BYTES // 10**9} GB. Give it as a multi-order map.")

    scalings = _scalings(header, file)

    def batches(size: int) -> Iterator[dict[str, Array]]:
        for part in chunks(rows, size):
            batch = np.frombuffer(_read(stream, (part.stop - part.start) * layout.itemsize, file), layout)
            yield {name: _scaled(batch[name], *scalings.get(name, (1, 0))) for name in units}
        stream.read(1 << 20)  # on to the end, where gzip checks its sum

    return BinTable(primary | header, units, rows, {name: layout[name].shape[0] for name in units}, batches)


def _unmasked(column: Any) -> Array:
    return np.asarray(np.ma.filled(column, np.nan if column.dtype.kind == "f" else 0))


def _read(stream: IO[bytes], size: int, file: Input) -> bytes:
    if size > _MAX_READ_BYTES:
        raise file.error("its rows are too wide for a sky map. Save only the map's own columns.")
    data = stream.read(size)
    if len(data) < size:
        raise file.error("the file is truncated: it ends before its data do. Download it again.")
    return data


def _read_header(stream: IO[bytes], file: Input) -> dict[str, str]:
    header: dict[str, str] = {}
    if not stream.peek(1):  # type: ignore[attr-defined]
        raise file.error("this FITS file is truncated, or holds no table. Give a HEALPix sky map.")
    for _ in range(_MAX_HEADER_BLOCKS):
        block = _read(stream, _BLOCK, file).decode("ascii", "replace")
        for card in (block[at : at + 80] for at in range(0, _BLOCK, 80)):
            if card.rstrip() == "END":
                return {key: value for key, value in header.items() if value}
            if match := _CARD.match(card):
                header.setdefault(match[1].upper(), (match[2] or match[3] or "").replace("''", "'").strip())
    raise file.error("its FITS header has no end. Download it again.")


def _count(header: dict[str, str], key: str, file: Input) -> int:
    if not header.get(key, "").isdecimal():
        raise file.error(f"its FITS header is damaged: {key} is not a whole number. Download it again.")
    return int(header[key])


def _skip_data(stream: IO[bytes], header: dict[str, str], file: Input) -> None:
    sides = [_count(header, f"NAXIS{axis + 1}", file) for axis in range(_count(header, "NAXIS", file))]
    bits = _count({"BITPIX": header.get("BITPIX", "").lstrip("-")}, "BITPIX", file)
    size = math.prod(sides) * bits // 8 if sides else 0
    for part in chunks(min(size + -size % _BLOCK, _MAX_BYTES), 1 << 20):
        _read(stream, part.stop - part.start, file)


def _layout(header: dict[str, str], file: Input) -> tuple[np.dtype, dict[str, str]]:
    """Return the type of one row, with its numeric columns only, and their units."""
    fields, units, width = {}, {}, 0
    for number in range(1, _count(header, "TFIELDS", file) + 1):
        form = re.match(r"(\d*)([BIJKEDXLACMPQ])", header.get(f"TFORM{number}", ""))
        if not form:
            raise file.error(f"its FITS header is damaged: TFORM{number} is no format. Download it again.")
        repeat, name = int(form[1] or 1), header.get(f"TTYPE{number}", f"column {number}").upper()
        if form[2] in _NUMBERS and repeat and name not in fields:
            fields[name] = ((_NUMBERS[form[2]], (repeat,)), width)
            units[name] = header.get(f"TUNIT{number}", "")
        width += -(-repeat * (_OTHER_BITS.get(form[2]) or 8 * int(_NUMBERS[form[2]][-1])) // 8)
    if width != _count(header, "NAXIS1", file) or not 0 < width <= _MAX_READ_BYTES:
        raise file.error("its FITS header is damaged: NAXIS1 does not fit the columns. Download it again.")
    formats, offsets = ([field[i] for field in fields.values()] for i in (0, 1))
    layout: Any = {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": width}
    return np.dtype(layout), units


def _scalings(header: dict[str, str], file: Input) -> dict[str, tuple[float, float]]:
    """Return each named column's TSCAL and TZERO."""
    numbers = {name.upper(): key[5:] for key, name in header.items() if key.startswith("TTYPE")}
    try:
        return {
            name: (float(header.get(f"TSCAL{number}", 1)), float(header.get(f"TZERO{number}", 0)))
            for name, number in numbers.items()
        }
    except ValueError as error:
        raise file.error("its FITS header is damaged: a TSCAL or TZERO is no number.") from error


def _scaled(values: Array, scale: float, zero: float) -> Array:
    if (scale, zero) == (1, 2**63) and values.dtype == ">i8":  # how FITS stores unsigned integers
        return values ^ np.iinfo(np.int64).min
    return values if (scale, zero) == (1, 0) else values * scale + zero
