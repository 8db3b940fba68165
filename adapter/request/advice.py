"""Warnings about a request: options that have no effect, and models that do not suit."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from whenwhere.solvers import FIXED_EXPOSURE

from ..events.event import Event
from ..models import Model, default_model
from .options import flag
from .target import has_dust
from .telescope import Telescope

_THERMAL_MODELS = ("kilonova", "macronova")
#: Shortward of 100 nm, glowing ejecta give next to nothing.
_HIGHEST_THERMAL_HZ = 3e15


def about_telescopes(telescopes: Sequence[Telescope], options: Mapping[str, Any]) -> Iterator[str]:
    """Warn of options that none of the telescopes can use."""
    radio = [each.cadence.rule.radio for each in telescopes]
    if "seeing" in options and not any(e.profile.atmosphere and not e.cadence.rule.radio for e in telescopes):
        yield _idle("seeing", "it needs an optical or infrared profile with an `atmosphere`")
    if "cloud" in options and all(radio):
        yield _idle("cloud", "radio waves pass through cloud")
    if "dust" in options and has_dust(options) and all(radio):
        yield _idle("dust", "radio waves pass through dust")
    if "calibrators" in options and not any(e.cadence.rule.radio and e.profile.blocks for e in telescopes):
        yield _idle("calibrators", "it is for the observing blocks of a radio telescope")


def about_search(telescopes: Sequence[Telescope], options: Mapping[str, Any], solver: str) -> Iterator[str]:
    """Warn of options that do not bear on this plan."""
    if "done" not in options:
        for name in filter(options.__contains__, ("done_with", "efficiency", "depth_sigma")):
            yield _idle(name, "it describes executed pointings, and there is no --done")
    if options.get("repeat"):
        for name in filter(options.__contains__, ("detections", "max_visits")):
            yield _idle(name, "--repeat makes one more visit, to see a change")
    elif solver in FIXED_EXPOSURE and "max_visits" in options and "done" not in options:
        yield _idle("max_visits", f"{solver} gives a field only the visits that it needs")
    if solver in FIXED_EXPOSURE and "exposure" in options:
        for telescope in telescopes:
            for band, choices in telescope.cadence.exposures_s.items():
                if len(choices) > 1 and choices != telescope.profile.exposures_for(band):
                    yield (
                        f"{solver} uses one exposure a band: {telescope.cadence.standard_s[band]:g} s for "
                        f"{telescope.label}'s {band}. Only --solver cpsat chooses among several."
                    )


def about_models(event: Event, telescopes: Sequence[Telescope], models: Sequence[Model]) -> Iterator[str]:
    """Warn if a built-in model is dark in a band that is planned, or is not of this kind of source."""
    for telescope in telescopes:
        model = models[telescope.model]
        if not all(part.model.name in _THERMAL_MODELS for part in getattr(model, "parts", ())):
            continue
        for band in telescope.cadence.exposures_s:
            frequency_hz = telescope.profile.bands[band].frequency_hz
            if default_model(frequency_hz) not in _THERMAL_MODELS or frequency_hz > _HIGHEST_THERMAL_HZ:
                yield (
                    f"The {model.name} model is dark in {telescope.label}'s {band} band. "
                    "Give --model afterglow, too or instead."
                )
        if event.alert is not None and (mixed := event.alert.classification.get("NSBH", 0)) >= 0.5:
            yield (
                f"The alert gives a {mixed:.0%} chance of a neutron star and a black hole, but the "
                f"{model.name} model is of two neutron stars. Take the chances as rough."
            )
    if event.alert is not None and event.alert.kind == "notice":
        yield "This is no gravitational-wave alert. Check that the model suits its source, or give --model."


def _idle(option: str, reason: str) -> str:
    return f"{flag(option)} has no effect: {reason}."
