"""Fetching a URL within a time and a size, with a cache on disk."""

import hashlib
import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from ..core.errors import InputError
from ..core.times import format_time
from ..formats.cache import cache_folder, write_whole
from .inputs import Input

TIMEOUT_S = 60.0
MAX_DOWNLOAD_BYTES = 500_000_000
MAX_CACHED_FILES = 200

T = TypeVar("T")


def is_url(source: object) -> bool:
    """Whether this is an http or https URL."""
    return isinstance(source, str) and source.lower().startswith(("http://", "https://"))


def fetch(url: str, read: Callable[[Input], T]) -> tuple[T, list[str]]:
    """Return what ``read`` makes of the file at a URL, and any warning.

    Only a file that could be read is cached, so an error page never is.
    """
    cached = cache_folder() / "downloads" / hashlib.sha256(url.encode(errors="replace")).hexdigest()
    if re.search(r"(,|%2C)\d+$", url, re.I):  # GraceDB's numbered versions never change
        with suppress(InputError, OSError):
            return read(Input(url, cached.read_bytes())), []
    try:
        content = _download(url)
        result = read(Input(url, content))
    except InputError:
        with suppress(InputError, OSError):
            saved = format_time(cached.stat().st_mtime)[:16]
            warning = (
                f"{url} could not be fetched. The copy saved at {saved} UTC is used: it may be outdated."
            )
            return read(Input(url, cached.read_bytes())), [warning]
        raise
    with suppress(OSError):  # a full or read-only cache must not cost the night
        _store(cached, content)
    return result, []


def _download(url: str) -> bytes:
    # A socket's time-out bounds each wait, not their sum, and does not cover the look-up of the host.
    outcome: Future[bytes] = Future()

    def work() -> None:
        try:
            outcome.set_result(_transfer(url, time.monotonic() + TIMEOUT_S))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    try:
        return outcome.result(TIMEOUT_S)
    except Exception as error:
        late = isinstance(error, TimeoutError)
        cause = (
            f"it took over {TIMEOUT_S:g} s"
            if late
            else str(error).removeprefix("<urlopen error ").rstrip(">")
        )
        raise InputError(
            f"Could not download {url}: {cause}. Fetch that file another way, and give its path instead."
        ) from error


def _transfer(url: str, deadline: float) -> bytes:
    too_large = ValueError(f"it is larger than {MAX_DOWNLOAD_BYTES / 1e6:g} MB")
    with _opener().open(url, timeout=TIMEOUT_S) as response:
        if (response.length or 0) > MAX_DOWNLOAD_BYTES:
            raise too_large
        content = bytearray()
        while block := response.read1(1 << 20):
            content += block
            if len(content) > MAX_DOWNLOAD_BYTES:
                raise too_large
            if time.monotonic() > deadline:
                raise TimeoutError
        if response.length:
            raise ValueError("the connection closed before the end of the file")
    return bytes(content)


def _opener() -> Any:
    """Return an opener that knows only http and https, even after a redirection."""
    from urllib import request

    opener = request.OpenerDirector()
    opener.addheaders = [("User-Agent", "whenwhere")]
    proxies = {scheme: url for scheme, url in request.getproxies().items() if scheme in ("http", "https")}
    for handler in (
        request.ProxyHandler(proxies),
        request.HTTPHandler(),
        request.HTTPSHandler(),
        request.HTTPRedirectHandler(),
        request.HTTPDefaultErrorHandler(),
        request.HTTPErrorProcessor(),
        request.UnknownHandler(),
    ):
        opener.add_handler(handler)
    return opener


def _store(path: Path, content: bytes) -> None:
    write_whole(path, content)
    ours = sorted(path.parent.glob("[0-9a-f]" * len(path.name)), key=lambda file: file.stat().st_mtime)
    for old in ours[:-MAX_CACHED_FILES]:
        old.unlink()
