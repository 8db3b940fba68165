"""The sentences of a study's summary."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..core.words import listed
from ..models import describe
from ..request import Request, read_options
from ..results.comparison import spans
from ..results.summary import assumptions
from .event import StudySetup


def study_assumptions(request: Request, setup: StudySetup) -> list[str]:
    """Return the assumptions that hold for every event, not only for the one that was tried."""
    sky, bare = request.sky, replace(request, notes=())
    options = setup.options
    offsets = all(moment is None or moment.is_offset for moment in (options.start, options.end))
    with_galaxies = (
        options.over(*(read_options(each.defaults) for each in setup.profiles)).galaxies is not None
    )
    with_default = options.model is None and any(
        model.name in ("kilonova", "kilonova-masses") for model in request.models
    )
    return [
        *(f"The counterpart is {describe(model)}." for model in request.models),
        *["By default an event gets kilonova-masses if its masses are known, and else kilonova."]
        * with_default,
        *(f"The scoring model {name} is {describe(model)}." for name, model in setup.score_models.items()),
        *([f"Galactic dust is from {sky.dust.name}."] if sky.dust else []),
        *(["Probability is moved onto the galaxies of a catalogue."] if with_galaxies else []),
        *assumptions(bare),
        *(spans(request) if offsets else []),
    ]


def study_warnings(results: Sequence[dict[str, Any]]) -> list[str]:
    """Return each warning once, with the events that it is about."""
    events: dict[str, list[str]] = {}
    for each in results:
        for sentence in dict.fromkeys(sentence for plan in each["plans"] for sentence in plan["warnings"]):
            events.setdefault(sentence, []).append(each["event"]["name"])
    return [f"{listed(names)}: {sentence}" for sentence, names in events.items()]
