"""The folder that keeps downloads and computed tables between runs."""

import os
import tempfile
from pathlib import Path


def cache_folder() -> Path:
    """Return the folder, which may not exist yet."""
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("WHENWHERE_CACHE") or Path(base, "whenwhere"))


def write_whole(path: Path, content: bytes) -> None:
    """Write a file so that no other process ever reads a part of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch, path.name)
        draft.write_bytes(content)
        draft.replace(path)
