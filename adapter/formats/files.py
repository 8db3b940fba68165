"""Reading users' files within limits, and keeping their text harmless in ours."""

import csv
import gzip
import hashlib
import io
import json
import os
import re
import unicodedata
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any, BinaryIO

from ..core.errors import InputError
from .folders import check_folder, write_folder

__all__ = [
    "Source",
    "check_folder",
    "checksum",
    "csv_text",
    "distinct",
    "read_bytes",
    "safe_name",
    "source_name",
    "spreadsheet_safe",
    "summary_file",
    "write_folder",
]

Source = str | os.PathLike[str] | bytes

MAX_BYTES = 2_000_000_000
MAX_TABLE_BYTES = 20_000_000_000
BLOCK_BYTES = 1 << 20
_UNCHECKED_BYTES = 512 * BLOCK_BYTES
GZIP_MAGIC = b"\x1f\x8b"
FITS_MAGIC = b"SIMPLE  ="
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
ZIP_MAGIC = b"PK\x03\x04"
CUT_IT_DOWN = "Check that this is the right file, or cut it down."


def source_name(source: object) -> str:
    """Return what to call an input in messages."""
    return os.fsdecode(source) if isinstance(source, str | os.PathLike) else "<in memory>"


@contextmanager
def open_stored(source: Source, what: str) -> Iterator[BinaryIO]:
    """Open the bytes as stored, for reading and seeking. Faults in reading them become `InputError`."""
    label = f"the {what} {source_name(source)}"
    if not isinstance(source, str | os.PathLike | bytes):
        raise InputError(f"The {what} must be a path or bytes, not a {type(source).__name__}.")
    if not isinstance(source, bytes) and re.search("[\n\0]", source_name(source)):
        raise InputError(
            f"The {what} must be a path or bytes, not text such as {source_name(source)[:40]!r}."
        )
    try:
        with io.BytesIO(source) if isinstance(source, bytes) else open(source, "rb") as stream:
            yield stream if stream.seekable() else io.BytesIO(read_all(stream, label, MAX_BYTES))
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"Cannot unpack {label}: it is truncated or damaged. Fetch it again.") from error
    except FileNotFoundError as error:
        raise InputError(f"Cannot read {label}: there is no such file. Check the path.") from error
    except OSError as error:
        raise InputError(f"Cannot read {label}: {error.strerror or error}. Give a readable file.") from error


@contextmanager
def open_unpacked(source: Source, what: str, limit: int = MAX_BYTES) -> Iterator[BinaryIO]:
    """Open a file, through gzip if its content says so.

    A file that is empty, or that declares more than `limit` bytes, is refused. A gzip file can
    understate its size, so the caller must still count what it reads.
    """
    label = f"the {what} {source_name(source)}"
    with open_stored(source, what) as stored:
        size = stored.seek(0, os.SEEK_END)
        stored.seek(0)
        magic = stored.read(2)
        if not magic:
            raise InputError(f"Cannot read {label}: the file is empty. Fetch or save it again.")
        if size > limit:
            raise too_large(label, limit)
        stored.seek(0)
        stream: Any = gzip.GzipFile(fileobj=stored) if magic == GZIP_MAGIC else stored
        yield stream


def too_large(label: str, limit: int, remedy: str = CUT_IT_DOWN) -> InputError:
    """Return the error for a file past its size limit."""
    return InputError(
        f"Cannot read {label}: it is larger than the limit of {limit / 1e6:,.0f} MB, unpacked. {remedy}"
    )


def read_all(stream: IO[bytes], label: str, limit: int, remedy: str = CUT_IT_DOWN) -> bytes:
    """Return the rest of a stream, refusing more than `limit` bytes."""
    content = io.BytesIO()
    while block := stream.read(BLOCK_BYTES):
        if content.tell() + len(block) > limit:
            raise too_large(label, limit, remedy)
        content.write(block)
        if content.tell() == _UNCHECKED_BYTES and stream.seekable():
            # Look for the end before taking more memory: a small gzip file can unpack to any size.
            stream.seek(limit)
            if stream.read(1):
                raise too_large(label, limit, remedy)
            stream.seek(_UNCHECKED_BYTES)
    return content.getvalue()


def read_bytes(source: Source, what: str, *, limit: int = MAX_BYTES) -> bytes:
    """Return a file's content, unpacked if it is gzipped.

    Parameters
    ----------
    source
        A path, or the content itself.
    what
        What the file should hold, for messages: ``"sky map"``.
    limit
        The most bytes accepted, as stored and unpacked.
    """
    with open_unpacked(source, what, limit) as stream:
        return read_all(stream, f"the {what} {source_name(source)}", limit)


def checksum(source: Source) -> str:
    """Return the SHA-256 of the bytes as stored, in hexadecimal."""
    digest = hashlib.sha256()
    with open_stored(source, "file") as stream:
        while block := stream.read(BLOCK_BYTES):
            digest.update(block)
    return digest.hexdigest()


def encoding_of(head: bytes) -> str:
    """Return the encoding of the text that begins with these bytes."""
    if head.startswith((b"\xff\xfe\0\0", b"\0\0\xfe\xff")):
        return "utf-32"
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):
        return "utf-16"
    for name, high_bytes in (("utf-16-le", head[1:16:2]), ("utf-16-be", head[0:16:2])):
        if len(head) > 3 and not any(high_bytes):
            return name
    try:
        head.decode()
    except UnicodeDecodeError as error:
        if error.reason != "unexpected end of data":
            return "cp1252"
    return "utf-8-sig"


def safe_name(text: object, limit: int = 64) -> str:
    """Reduce text to letters, digits and ``+-.``, so that it is safe in a file or block name.

    Examples
    --------
    >>> safe_name("../NGC 4993")
    'NGC-4993'
    """
    plain = unicodedata.normalize("NFKD", str(text)).encode("ascii", "ignore").decode()
    name = re.sub(r"[^A-Za-z0-9+.-]+|\.{2,}", "-", plain)
    return name.lstrip("+-.")[:limit].rstrip("-.") or "unnamed"[:limit]


def distinct(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Number the second of one name, whatever its case, since names become those of files.

    Examples
    --------
    >>> distinct(["a", "b", "A"], taken=["b"])
    ['a', 'b-2', 'A-2']
    """
    used, result = {name.casefold() for name in taken}, []
    for name in names:
        spare = (f"{name}-{n}" if n > 1 else name for n in range(1, len(used) + 2))
        result.append(next(each for each in spare if each.casefold() not in used))
        used.add(result[-1].casefold())
    return result


def summary_file(summary: Mapping[str, Any]) -> dict[str, str | bytes]:
    """Return a result's summary.json, by its name."""
    return {"summary.json": json.dumps(summary, indent=2) + "\n"}


def spreadsheet_safe(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and text != "-"
    return f"'{text}" if is_formula or text.startswith(("\t", "\r")) else text


def csv_text(table: Any) -> str:
    """Return an astropy table as CSV in which no text can become a formula. Masked cells are blank."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_csv_cell, table.colnames))
    columns = (map(_csv_cell, table[name].tolist()) for name in table.colnames)
    writer.writerows(zip(*columns, strict=True))
    return text.getvalue()


def _csv_cell(value: object) -> object:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if not isinstance(value, str):
        return value
    # Spreadsheets in some countries also begin a new cell at a semicolon or a tab.
    first, *others = re.split(r"(?<=[;\t])", re.sub(r"[\r\n]+", " ", value))
    return spreadsheet_safe(first) + "".join(map(spreadsheet_safe, others))
