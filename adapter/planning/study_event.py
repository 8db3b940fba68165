"""The work on one event of a study. It needs nothing but its arguments, so any worker can do it."""

import time
import zlib
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any

from whenwhere.core.errors import InputError
from whenwhere.draws.library import build_library
from whenwhere.instruments import Profile
from whenwhere.models import Model
from whenwhere.planning.campaign import prepare
from whenwhere.planning.contest import run_solvers
from whenwhere.planning.standings import Standings, entry_row, entry_summary
from whenwhere.planning.summary import event_facts
from whenwhere.scoring.truth import Truth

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
        campaign = prepare(job.content, self.profiles, self.options | samples)
        if campaign.event.retracted:
            return {"error": "It was retracted. Take it out of the folder."}
        entries = run_solvers(campaign, self.solvers, self.levels)
        distinct = [entry for entry in entries if not entry.repeat]
        standings = Standings(campaign, [entry.visits for entry in distinct])
        summaries = [entry_summary(entry, standings.outcome(n, entry)) for n, entry in enumerate(distinct)]
        scores = {PLANNED: _scores(standings, job)}
        for name, model in self.score_models.items():
            other = replace(campaign, models=[model] * len(campaign.models))
            scores[name] = _scores(replace(standings, campaign=other), job)
        plans, number = [], -1
        for entry in entries:
            number += not entry.repeat  # a repeat follows the entry that it repeats
            own = {name: each[number] for name, each in scores.items()}
            level = entry.campaign.options["detectability"]
            more = {"detectability": level, "repeat": entry.repeat, "scores": own}
            plans.append(entry_row(entry, summaries[number]) | more)
        return {
            "event": event_facts(campaign).model_dump(mode="json") | {"name": job.name},
            "plans": plans,
            "notes": list(campaign.event.notes),
            "seconds": round(time.monotonic() - began, 2),
        }


def _scores(standings: Standings, job: Job) -> list[dict[str, Any]]:
    """Return each plan's chance, and what it would have made of the true source."""
    scores: list[dict[str, Any]] = [
        {key: chance[key] for key in ("p_detect", "p_detect_error")} | {"p_true": None, "caught": None}
        for chance in standings.chances()
    ]
    if job.truth is not None:
        campaign = standings.campaign
        # Seeded by name as well, or every event would get the same light curve.
        rng = campaign.rng(6, zlib.crc32(job.name.encode(errors="replace")))
        known = replace(campaign.event, samples=job.truth.as_samples())
        library = build_library(known, campaign.models, rng, size=_TRUE_CURVES)
        looks = job.truth.looks(standings.visits, campaign.sky, library)
        for score, found in zip(scores, standings.finds(looks), strict=True):
            score |= {"p_true": float(found.mean()), "caught": bool(found[0])}
    return scores
