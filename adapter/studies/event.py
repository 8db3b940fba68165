"""The work on one event of a study. It needs nothing but its arguments, so any worker can do it."""

import time
import zlib
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any

from whenwhere.instruments import Profile

from ..core.errors import InputError
from ..draws.library import build_library
from ..models import Model
from ..request.reading import read_request
from ..results.comparison import Standings, entry_row, entry_summary
from ..results.summary import event_facts
from ..scheduling.runs import run_solvers
from .truth import Truth

#: What the model that the plans are made with is called among those that score them.
PLANNED = "as planned"
_TRUE_CURVES = 4096


@dataclass(frozen=True)
class Job:
    """One event: its name, the contents of its files, and its true source if that is known."""

    name: str
    content: bytes
    samples: bytes | None
    truth: Truth | None


@dataclass(frozen=True, eq=False)
class Setup:
    """What is the same for every event. It holds objects and the contents of files, never a path."""

    profiles: list[Profile]
    options: dict[str, Any]
    solvers: dict[str, Any]
    levels: list[str]
    score_models: dict[str, Model]
    software: str

    def __call__(self, job: Job) -> dict[str, Any]:
        """Return an event's results as JSON data, or under ``error`` why it has none."""
        if (here := version("whenwhere")) != self.software:
            return {"error": f"Its worker has whenwhere {here}. Install {self.software} on every worker."}
        try:
            return self._results(job)
        except InputError as error:
            return {"error": str(error)}

    def _results(self, job: Job) -> dict[str, Any]:
        began = time.monotonic()
        samples = {} if job.samples is None else {"samples": job.samples}
        request = read_request(job.content, self.profiles, self.options | samples)
        if request.event.retracted:
            return {"error": "It was retracted. Take it out of the folder."}
        entries = run_solvers(request, self.solvers, self.levels)
        distinct = [entry for entry in entries if not entry.repeat]
        standings = Standings(request, [entry.visits for entry in distinct])
        summaries = [entry_summary(entry, standings.evaluation(n, entry)) for n, entry in enumerate(distinct)]
        scores = {PLANNED: _scores(standings, job)}
        for name, model in self.score_models.items():
            other = replace(request, models=[model] * len(request.models))
            scores[name] = _scores(replace(standings, request=other), job)
        plans, number = [], -1
        for entry in entries:
            number += not entry.repeat  # a repeat follows the entry that it repeats
            own = {name: each[number] for name, each in scores.items()}
            level = entry.request.options["detectability"]
            more = {"detectability": level, "repeat": entry.repeat, "scores": own}
            plans.append(entry_row(entry, summaries[number]) | more)
        return {
            "event": event_facts(request).model_dump(mode="json") | {"name": job.name},
            "plans": plans,
            "notes": list(request.event.notes),
            "seconds": round(time.monotonic() - began, 2),
        }


def _scores(standings: Standings, job: Job) -> list[dict[str, Any]]:
    """Return each plan's chance, and what it would have made of the true source."""
    scores: list[dict[str, Any]] = [
        {key: chance[key] for key in ("p_detect", "p_detect_error")} | {"p_true": None, "caught": None}
        for chance in standings.chances()
    ]
    if job.truth is not None:
        request = standings.request
        # Seeded by name as well, or every event would get the same light curve.
        rng = request.rng(6, zlib.crc32(job.name.encode(errors="replace")))
        known = replace(request.event, samples=job.truth.as_samples())
        library = build_library(known, request.models, rng, size=_TRUE_CURVES)
        measurements = job.truth.measurements(standings.visits, request.sky, library)
        for score, found in zip(scores, standings.finds(measurements), strict=True):
            score |= {"p_true": float(found.mean()), "caught": bool(found[0])}
    return scores
