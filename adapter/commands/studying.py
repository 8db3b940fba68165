"""Solvers compared over a folder of events."""

import os
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Unpack

from ..core.errors import InputError
from ..formats.files import check_folder, open_stored, summary_file, write_folder
from ..models import describe
from ..reports.rows import table_files, table_of
from ..reports.study_report import study_html, study_text
from ..request.options import Options, given, whole
from ..request.reading import Request
from ..results.summary import assumptions
from ..scheduling.runs import spans
from ..studies.averages import average, event_rows
from ..studies.cluster import check_dask, run_jobs
from ..studies.event import Job, Setup
from ..studies.folder import EventFiles, find_events, listed
from ..studies.setup import fingerprint, make_setup, read_levels, try_options
from ..studies.store import FORMAT_VERSION, Store, file_name

_MOST_WORKERS = 1024
_PLAN = dict.fromkeys(("score_model", "name", "solver", "exposure", "detectability"), str)
_ESTIMATES = [name + end for name in ("p_detect", "difference", "ratio") for end in ("", "_low", "_high")]
_COLUMNS = {
    **_PLAN,
    "events": int,
    **dict.fromkeys((*_ESTIMATES, "p_covered", "hours"), float),
    "true_events": int,
    **dict.fromkeys(("predicted", "scatter", "expected"), float),
    "caught": int,
}
_EVENT_COLUMNS = {
    "event": str,
    **_PLAN,
    **dict.fromkeys(("p_detect", "p_detect_error", "p_covered"), float),
    **dict.fromkeys(("visits", "fields"), int),
    **dict.fromkeys(("hours", "objective", "upper_bound", "gap", "p_true"), float),
    "caught": int,
}


class Study:
    """What `whenwhere.study` returns.

    Attributes
    ----------
    table : astropy.table.Table
        The means: one row for each scoring model and plan, as in study.ecsv.
    events : astropy.table.Table
        The same for each event, as in events.ecsv.
    summary : dict
        As in summary.json: ``plans`` holds the means, and ``failed`` the events left out and why.
    """

    def __init__(self, summary: dict[str, Any], rows: list[dict[str, Any]]) -> None:
        self.summary, self._rows = summary, rows
        self.table, self.events = table_of(summary["plans"], _COLUMNS), table_of(rows, _EVENT_COLUMNS)

    def __repr__(self) -> str:
        return f"<Study of {len(self.summary['events'])} events>"

    def __str__(self) -> str:
        return study_text(self.summary)

    def write(self, folder: str | os.PathLike[str], *, no_report: bool = False) -> list[str]:
        """Write the two tables, summary.json and then report.html.

        Returns a sentence for each file of the user's that was in the way, and so was renamed.
        """
        files = table_files("study", self.table) | table_files("events", self.events)
        renamed = write_folder(folder, files | summary_file(self.summary))
        if not no_report:
            renamed += write_folder(
                folder, {"report.html": study_html(self.summary, self._rows)}, keep_earlier=True
            )
        return renamed


def study(
    folder: str | os.PathLike[str],
    instrument: Any,
    output: str | os.PathLike[str] | None = None,
    *,
    solver: Any = None,
    score_model: Any = None,
    no_samples: bool = False,
    cluster: Any = None,
    workers: int | None = None,
    no_report: bool = False,
    **options: Unpack[Options],
) -> Study:
    """Compare solvers on every event of a folder, and return their mean chances of a detection.

    Parameters
    ----------
    folder
        Sky maps, alerts and files of samples. NAME.samples.* goes with the map NAME.*. A truth.csv
        gives the true sources of simulated events.
    instrument, solver, no_report, **options
        As for `compare`. ``detectability`` may be a list, and every solver then plans with each level.
    output
        Each event is saved here as it finishes, and is not done again while its inputs are the same.
    score_model
        Models with which the same plans are scored too.
    no_samples
        Use the maps without the samples beside them.
    cluster, workers
        A Dask scheduler's address, or a Dask cluster; or else how many local workers to start.

    Raises
    ------
    InputError
        If an option is bad, the cluster is lost, or no event can be used. One bad event is only reported.
    """
    began, known = time.monotonic(), given(options)
    tell = known.pop("progress", lambda message: None)
    levels, known["replay"] = read_levels(known.pop("detectability", None)), True
    address, count = _read_cluster(cluster, workers)
    events, notes = find_events(folder, with_samples=not no_samples)
    if output is not None:
        _check_output(folder, output)
    request = try_options(events, instrument, known)
    setup = make_setup(instrument, known, solver, levels, score_model)
    run = _Run(events, Store(None if output is None else Path(output), fingerprint(setup, request)), tell)
    run.finish(setup, address, count)
    if not run.results:
        name, why = min(run.failed.items())
        raise InputError(f"Every event of {folder} failed. The first, {name}: {why}")
    results = [run.results[name] for name in sorted(run.results)]
    rows = event_rows(results)
    summary = {
        "format_version": FORMAT_VERSION,
        "plans": average(rows, request.search.seed),
        "events": [run.facts(each) for each in results],
        "failed": [{"name": name, "error": why} for name, why in sorted(run.failed.items())],
        "instruments": [telescope.label for telescope in request.telescopes],
        "assumptions": [*notes, *_assumed(request, setup)],
        "warnings": _warnings(results),
        "resumed": run.resumed,
        "seconds": round(time.monotonic() - began, 2),
    }
    result = Study(summary, rows)
    if output is not None:
        result.summary["warnings"] += result.write(output, no_report=no_report)
    return result


@dataclass(eq=False)
class _Run:
    """The events of a study as they finish. The dictionaries are by the events' names."""

    events: Sequence[EventFiles]
    store: Store
    tell: Callable[[str], object]
    headers: dict[str, dict[str, Any]] = field(default_factory=dict)
    results: dict[str, dict[str, Any]] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
    resumed: int = 0

    def finish(self, setup: Setup, address: str | None, workers: int) -> None:
        """Load the events that are stored, and have the others done."""
        left = []
        for number, job in self._jobs(range(len(self.events))):
            if (stored := self.store.load(self.headers[job.name])) is None:
                left.append(number)
            else:
                self.results[job.name] = stored
        self.resumed, workers = len(self.results), min(workers, len(left))
        if not left:
            return
        where = address or f"{workers} local worker{'s' * (workers > 1)}"
        self.tell(
            f"Studying {len(left)} events on {where}"
            + f"; {self.resumed} are done already" * bool(self.resumed)
        )
        with closing(run_jobs(setup, self._jobs(left), address, workers, self.tell)) as replies:
            for reply in replies:
                self._record(self.events[reply["job"]], reply.get("result", reply))

    def facts(self, results: dict[str, Any]) -> dict[str, Any]:
        """Return an event's entry in the summary."""
        stored = self.store.folder and file_name(self.headers[results["event"]["name"]])
        return results["event"] | {"file": stored, "seconds": results["seconds"]}

    def _jobs(self, numbers: Sequence[int]) -> Iterator[tuple[int, Job]]:
        """Read the files of one event at a time. Its header describes the very bytes that are sent."""
        for number in numbers:
            event = self.events[number]
            try:
                samples = None if event.samples is None else _stored_bytes(event.samples)
                job = Job(event.name, _stored_bytes(event.path), samples, event.truth)
            except InputError as error:
                self._record(event, {"error": str(error)})
            else:
                self.headers[event.name] = self.store.header(job)
                yield number, job

    def _record(self, event: EventFiles, results: dict[str, Any]) -> None:
        if "error" in results:
            why = results["error"].replace("the event given as bytes", event.path.name)
            why = why.replace("the samples given as bytes", (event.samples or event.path).name)
            self.failed[event.name], news = why, f"failed: {why.rstrip('.')}"
        else:
            self.store.save(self.headers[event.name], results)
            self.results[event.name], news = results, f"took {results['seconds']:.1f} s"
        self.tell(f"{len(self.results) + len(self.failed)}/{len(self.events)} {event.name} {news}")


def _stored_bytes(path: Path) -> bytes:
    """Return a file as it is stored: a compressed map is a small part of its unpacked size."""
    with open_stored(path, "event") as stream:
        return stream.read()


def _read_cluster(cluster: Any, workers: Any) -> tuple[str | None, int]:
    check_dask()
    if cluster is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return None, cores if workers is None else whole(workers, "workers", 1, _MOST_WORKERS)
    if workers is not None:
        raise InputError("--workers counts local workers, and --cluster has its own. Leave one out.")
    address = getattr(cluster, "scheduler_address", cluster)
    if not (isinstance(address, str) and address.strip()):
        raise InputError(f"--cluster is {cluster!r}. Give a Dask scheduler's address, as in tcp://HOST:8786.")
    return address.strip(), 0


def _check_output(folder: str | os.PathLike[str], output: str | os.PathLike[str]) -> None:
    check_folder(output)
    if os.path.realpath(folder) in (os.path.realpath(output), os.path.realpath(Path(output, "events"))):
        raise InputError(
            f"The output in {output} would be written among the events of {folder}. Choose another -o folder."
        )


def _assumed(request: Request, setup: Setup) -> list[str]:
    """Return the assumptions that hold for every event, not only for the one that was tried."""
    sky, bare = request.sky, replace(request, notes=[])
    offsets = all(str(request.options.get(name, "+")).startswith("+") for name in ("start", "end"))
    with_galaxies = any("galaxies" in each for each in (setup.options, *(p.defaults for p in setup.profiles)))
    return [
        *(f"The counterpart is {describe(model)}." for model in request.models),
        *(f"The scoring model {name} is {describe(model)}." for name, model in setup.score_models.items()),
        *([f"Galactic dust is from {sky.dust.name}."] if sky.dust else []),
        *(["Probability is moved onto the galaxies of a catalogue."] if with_galaxies else []),
        *assumptions(bare),
        *(spans(request) if offsets else []),
    ]


def _warnings(results: Sequence[dict[str, Any]]) -> list[str]:
    """Return each warning once, with the events that it is about."""
    events: dict[str, list[str]] = {}
    for each in results:
        kinds: dict[str, str] = {}
        for sentence in (sentence for plan in each["plans"] for sentence in plan["warnings"]):
            kinds.setdefault(re.sub(r"[<\d.]+%", "", sentence), sentence)  # the plans differ in their chances
        for sentence in kinds.values():
            events.setdefault(sentence, []).append(each["event"]["name"])
    return [f"{listed(names)}: {sentence}" for sentence, names in events.items()]
