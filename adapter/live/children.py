"""Child processes with a time limit, and waiting before one is tried again."""

import math
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

_WAITS_S = (5.0, 30.0, 120.0, 600.0)
_LAST_WORDS = 300


class Child:
    """A running program. Its standard input stays open for as long as the listener lives."""

    def __init__(self, command: Sequence[str | Path], folder: Path, time_limit_s: float) -> None:
        self._time_limit_s, self._began_s = time_limit_s, time.monotonic()
        self._output = tempfile.TemporaryFile()  # noqa: SIM115 (a pipe could fill, and block the child)
        self._process = subprocess.Popen(
            command,
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=self._output,
            stderr=self._output,
            start_new_session=True,
        )

    def close_input(self) -> None:
        """Let the program read the end of its input."""
        assert self._process.stdin is not None
        self._process.stdin.close()

    def ending(self) -> str | None:
        """Return None while it runs, "" if it succeeded, and otherwise what went wrong."""
        status = self._process.poll()
        if status is None and time.monotonic() - self._began_s <= self._time_limit_s:
            return None
        self._output.seek(max(self._output.seek(0, os.SEEK_END) - _LAST_WORDS, 0))
        said = self._output.read().decode(errors="replace").strip().rpartition("\n")[2]
        self.stop()
        if status is None:
            return f"it took over {self._time_limit_s:g} s, and was stopped"
        how = f"it ended with status {status}" if status > 0 else f"it was killed by signal {-status}"
        return f"{how}{': ' * bool(said)}{said}" if status else ""

    def stop(self) -> None:
        """Kill the program if it still runs, with all that it started."""
        if self._process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
        self.close_input()
        self._output.close()


class Retries:
    """When things that failed may be tried again. A restart forgets this, and so tries everything at once."""

    def __init__(self) -> None:
        self._failures: dict[object, tuple[int, float]] = {}

    def ready(self, key: object) -> bool:
        """Whether a thing may be tried now."""
        return time.monotonic() >= self._failures.get(key, (0, -math.inf))[1]

    def failed(self, key: object, most: float = math.inf) -> str:
        """Count a failure of a thing that may be tried ``most`` times, and say what will happen."""
        count = self._failures.get(key, (0,))[0] + 1
        wait_s = _WAITS_S[min(count, len(_WAITS_S)) - 1] if count < most else math.inf
        self._failures[key] = count, time.monotonic() + wait_s
        return f"It will be tried again in {wait_s:g} s." if count < most else "It will not be tried again."

    def clear(self, key: object) -> None:
        """Forget a thing's failures."""
        self._failures.pop(key, None)
