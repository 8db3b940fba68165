"""An event's file, wherever it came from, and the recognition of its kind by content."""

import bz2
import io
import lzma
import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from isal import igzip, isal_zlib

from ..core.errors import InputError
from ..formats.files import FITS_MAGIC, GZIP_MAGIC, HDF5_MAGIC, ZIP_MAGIC, encoding_of, read_all

MAX_BYTES = 500_000_000
"""The most that is held in memory. Maps and HDF5 files on disk are read in parts, and may be larger."""

_DAMAGE: tuple[Any, ...] = (OSError, EOFError, isal_zlib.error, lzma.LZMAError)
# isal unpacks a flat map several times quicker than the standard gzip module.
_UNPACKERS: dict[bytes, Any] = {GZIP_MAGIC: igzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
_SIGNATURES = {FITS_MAGIC: "fits", HDF5_MAGIC: "hdf5", b"Obj\x01": "avro"}
_OTHER_FILES = {
    b"\x93NUMPY": "a NumPy array, which does not say what its values are",
    ZIP_MAGIC: "a zip archive or a spreadsheet",
    b"\x89PNG": "a picture",
    b"%PDF": "a PDF document",
    b"\x80\x04": "a Python pickle, which is not safe to open",
    b"\x80\x05": "a Python pickle, which is not safe to open",
    b"version https://git-lfs": "a Git LFS pointer, not the file that it stands for",
}
EXPECTED = "a HEALPix sky map in FITS, an alert in JSON, Avro or VOEvent, or posterior samples"


@dataclass(frozen=True)
class Input:
    """A file on disk or in memory, perhaps compressed, and the name that messages call it by."""

    name: str
    stored: Path | bytes

    @classmethod
    def of(cls, source: object, what: str) -> "Input":
        """Return the input that a path, bytes or ``-`` (standard input) stands for."""
        if isinstance(source, bytes | bytearray | memoryview):
            return cls(f"the {what} given as bytes", bytes(source))
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"The {what} must be a path, URL, bytes or table, not {type(source).__name__}.")
        if source == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError(f"'-' reads the {what} from standard input, but nothing is piped in.")
            return cls("standard input", _read_all(sys.stdin.buffer, "standard input"))
        name = os.fsdecode(source)
        try:
            path = Path(name).expanduser()
            with path.open("rb") as stream:  # a pipe can be read only once
                return cls(name, path if path.is_file() else _read_all(stream, name))
        except InputError:
            raise
        except (OSError, ValueError, RuntimeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{name[:200]}: cannot read the {what}: {cause}. Check the path.") from error

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the content, unpacking it as it is read."""
        try:
            with ExitStack() as stack:
                raw = io.BytesIO(self.stored) if isinstance(self.stored, bytes) else self.stored.open("rb")
                stream = stack.enter_context(io.BufferedReader(raw))
                for _ in range(2):  # a server may compress what is compressed already
                    head = stream.peek(8)
                    for signature, unpack in _UNPACKERS.items():
                        if head.startswith(signature):
                            stream = stack.enter_context(unpack(stream))
                yield stream
        except _DAMAGE as error:
            raise self.error(f"the file is truncated or damaged ({error}). Download it again.") from error

    def read(self) -> bytes:
        """Return the whole content, unpacked."""
        with self.open() as stream:
            return _read_all(stream, self.name)

    def text(self) -> str:
        """Return the whole content, in whichever encoding it was saved."""
        content = self.read()
        return content.decode(encoding_of(content), "replace")

    def kind(self) -> str:
        """Return fits, hdf5, avro, json, xml or text; refuse what is plainly none of them."""
        with self.open() as stream:
            head = stream.read(4096)
        for signature, kind in _SIGNATURES.items():
            if head.startswith(signature):
                return kind
        for signature, description in _OTHER_FILES.items():
            if head.startswith(signature):
                raise self.error(f"this is {description}. Give {EXPECTED}.")
        text = head.decode(encoding_of(head), "replace").lstrip()
        if not head:
            raise self.error(f"it is empty. Give {EXPECTED}.")
        if text.startswith("<") and re.search(r"<(!doctype html|html|head|body|h1)\b", text[:300], re.I):
            raise self.error(
                "this is an HTML page, probably a server's error or log-in page. Download the file again."
            )
        if "\0" in text:
            raise self.error(f"this is a binary file of an unknown kind. Give {EXPECTED}.")
        return {"{": "json", "[": "json", "<": "xml"}.get(text[:1], "text")

    def error(self, problem: str) -> InputError:
        """Return an error that names this input."""
        return InputError(f"{self.name}: {problem}")


def _read_all(stream: IO[bytes], name: str) -> bytes:
    return read_all(stream, name, MAX_BYTES, "Give it as an unpacked file.")
