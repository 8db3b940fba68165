"""The first binary table of a FITS file, read a block of rows at a time (FITS Standard 4.0, section 7.3).

astropy unpacks a gzipped table whole, and reports damage through warnings, which we may not silence.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from whenwhere.core.arrays import Array
from whenwhere.core.errors import InputError
from whenwhere.core.files import MAX_BYTES, too_large

FITS_MAGIC = b"SIMPLE  ="
_BLOCK, _CARD = 2880, 80
_MAX_HEADER_BLOCKS, _MAX_HDUS = 1000, 100
_PART_BYTES = 1 << 23
_FORMATS = {"L": "S1", "B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_OTHER_BYTES = {"X": 1 / 8, "C": 8, "M": 16, "P": 8, "Q": 16}
_KEY_AND_VALUE = re.compile(r"([\w-]+) *= +(?:'((?:[^']|'')*)'|([^/]*))")


@dataclass(frozen=True)
class FitsTable:
    """A table whose header has been read from `stream`, and whose rows come next."""

    stream: BinaryIO
    source: str
    header: dict[str, Any]
    dtype: np.dtype
    numbers: dict[str, int]

    @property
    def units(self) -> dict[str, str]:
        """Each column's unit, or an empty string."""
        return {name: str(self.header.get(f"TUNIT{number}", "")) for name, number in self.numbers.items()}

    def blocks(self, names: list[str]) -> Iterator[tuple[int, dict[str, Array]]]:
        """Yield the number of rows and these columns, block by block; at least once."""
        count, step = self.header["NAXIS2"], _PART_BYTES // self.dtype.itemsize + 1
        for first in range(0, max(count, 1), step):
            size = min(step, count - first) * self.dtype.itemsize
            content = self.stream.read(size)
            if len(content) < size:
                raise _damaged(self.source)
            rows = np.frombuffer(content, self.dtype)
            yield len(rows), {name: self._physical(rows[name], self.numbers[name]) for name in names}

    def _physical(self, stored: Array, number: int) -> Array:
        scale, zero, null = (self.header.get(f"{key}{number}") for key in ("TSCAL", "TZERO", "TNULL"))
        if stored.dtype.kind == "S":
            return stored
        if any(isinstance(value, str) for value in (scale, zero, null)):
            raise _damaged(self.source)
        with np.errstate(all="ignore"):
            values = stored if scale is zero is None else stored.astype(float) * (scale or 1) + (zero or 0)
        return values if null is None else np.ma.masked_array(values, stored == null)


def open_fits_table(stream: BinaryIO, source: str, limit: int = MAX_BYTES) -> FitsTable:
    """Read up to the rows of the first binary table, refusing one that ends beyond `limit` bytes."""
    try:
        for _ in range(_MAX_HDUS):
            header = _read_header(stream, source)
            if header is None:
                break
            size = _data_bytes(header)
            if stream.tell() + size > limit:
                raise too_large(source, limit)
            if header.get("XTENSION") == "BINTABLE":
                return FitsTable(stream, source, header, *_row_type(header))
            stream.seek(stream.tell() + size + -size % _BLOCK)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        raise _damaged(source) from error
    raise InputError(f"{source} is a FITS file without a binary table. Check that it is the right file.")


def _damaged(source: str) -> InputError:
    return InputError(f"{source} is a truncated or damaged FITS file. Fetch or write it again.")


def _read_header(stream: BinaryIO, source: str) -> dict[str, Any] | None:
    header: dict[str, Any] = {}
    for _ in range(_MAX_HEADER_BLOCKS):
        block = stream.read(_BLOCK).decode("latin-1")
        if not block and not header:
            return None
        if len(block) < _BLOCK:
            break
        for first in range(0, _BLOCK, _CARD):
            card = block[first : first + _CARD]
            if card.rstrip() == "END":
                return header
            if match := _KEY_AND_VALUE.match(card):
                key, quoted, bare = match.groups()
                header[key] = (
                    _bare_value(bare.strip()) if quoted is None else quoted.replace("''", "'").rstrip()
                )
    raise _damaged(source)


def _bare_value(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text.replace("D", "E"))
        except ValueError:
            continue
    return {"T": True, "F": False}.get(text, text)


def _data_bytes(header: dict[str, Any]) -> int:
    axes = [header[f"NAXIS{axis + 1}"] for axis in range(header["NAXIS"])]
    extra = header.get("PCOUNT", 0)
    if not all(type(length) is int and length >= 0 for length in [*axes, extra]):
        raise ValueError(axes)
    return abs(header["BITPIX"]) // 8 * (math.prod(axes) + extra) if axes else 0


def _row_type(header: dict[str, Any]) -> tuple[np.dtype, dict[str, int]]:
    """Return the record of one row, and the number that each column has in the header."""
    fields: list[tuple[str, Any]] = []
    for number in range(1, header["TFIELDS"] + 1):
        ((digits, code),) = re.findall(r"^\s*(\d*)([A-Z])", header[f"TFORM{number}"])
        repeat = int(digits or 1)
        if code in _FORMATS:
            kind: Any = _FORMATS[code] if repeat == 1 else (_FORMATS[code], (repeat,))
        else:
            kind = f"S{repeat}" if code == "A" else f"V{math.ceil(repeat * _OTHER_BYTES[code])}"
        fields.append((str(header.get(f"TTYPE{number}") or f"col{number}"), kind))
    dtype = np.dtype(fields)
    if not 0 < dtype.itemsize == header["NAXIS1"] or header["NAXIS"] != 2:
        raise ValueError(dtype)
    return dtype, {name: number for number, (name, _) in enumerate(fields, 1)}
