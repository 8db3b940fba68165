"""From an event, instruments and options to a `Request`: every input is opened and checked here."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from whenwhere.instruments import Profile, load_profile
from whenwhere.instruments.observer import site_of
from whenwhere.instruments.writers import check_blocks
from ..core.errors import InputError
from ..core.intervals import Windows
from ..events.event import load_event
from ..formats.files import checksum, distinct
from ..pointings.reading import Pointings, read_pointings
from .advice import about_models, about_telescopes
from .builder import RequestBuilder
from .cadence import check_bands, names_bands
from .executed import ExecutedVisits
from .given_cube import given_cube, given_library
from .matching import PointingMatcher
from .monitored import with_targets
from .options import Options, read_options
from .prospects import mass_notes, mass_warnings, read_prospects, with_masses
from .request import Request
from .resuming import with_progress
from .target import read_sky
from .telescope import Telescope, round_up_ms
from .timetable import Timetable
from .values import as_list

MOST_TELESCOPES = 12
_NO_MERGER = (
    "This event is not known to be a merger, so the default model only stands in to choose exposures and "
    "times, and the chance of a detection means little. Give --model for a chance that suits the source."
)


def read_request(
    event: Any,
    instruments: Any,
    options: Options,
    *,
    from_now: bool = False,
    fetch: Callable[[RequestBuilder], Pointings] | None = None,
) -> Request:
    """Read and check every input. With no start given, the time runs from the event, or ``from_now``.

    ``fetch`` gives the pointings of ``--done treasuremap``, which it can ask for only once the event is read.
    """
    profiles = _read_profiles(instruments, options)
    defaults = [read_options(profile.defaults) for profile in profiles]
    level, cube = given_cube(options.detectability)
    if options.repeat and not options.done:
        raise InputError("--repeat returns to executed pointings. Give them with --done FILE.")
    if options.treasure_map and not any(map(_is_treasure_map, options.done or ())):
        raise InputError("--treasure-map names the server for --done treasuremap. Give that too.")
    request = _read_event(event, options, options.over(*defaults))
    if request.event.retracted:
        return request
    others = tuple(map(load_profile, options.done_with or ()))
    builder = RequestBuilder(replace(request, done_with=others), time.time() if from_now else None)
    labels = distinct(profile.name for profile in profiles)
    for number, (label, profile, usual) in enumerate(zip(labels, profiles, defaults, strict=True)):
        builder.telescopes.append(builder.telescope(number, label, profile, options, usual))
    logs = (
        fetch(builder) if fetch and _is_treasure_map(each) else read_pointings(getattr(each, "table", each))
        for each in options.done or ()
    )
    done = ExecutedVisits.join(list(map(PointingMatcher(builder).read, logs)))
    builder.notes += done.merge_notes()
    done = done.distinct()
    builder.telescopes = [
        _after_executed(_repeating(builder, telescope, usual, done), done, bool(options.charge_done))
        for telescope, usual in zip(builder.telescopes, defaults, strict=True)
    ]
    builder.telescopes = with_targets(
        builder.telescopes, options.monitor or (), builder.warnings, builder.notes
    )
    builder.telescopes = [with_progress(telescope, done, options.at) for telescope in builder.telescopes]
    telescopes, warnings = builder.telescopes, builder.warnings
    warnings += [
        *about_telescopes(telescopes, options),
        *about_models(request.event, telescopes, builder.models),
        *mass_warnings(request.event, request.prospects, builder.models),
    ]
    builder.notes += mass_notes(request.event, request.prospects, builder.models)
    if not request.modelled:
        warnings.append(_NO_MERGER)
    dusty = any(telescope.dusty for telescope in (*telescopes, *builder.visitors.values()))
    sky = read_sky(request.event, profiles, options, defaults, dusty, warnings, builder.notes)
    library = given_library(cube, telescopes, len(builder.models), sky, warnings) if cube else None
    files = [*as_list(instruments), *(file for usual in defaults for file in _files(options.over(usual)))]
    checksums = _with_checksums(dict(request.checksums), files)
    return replace(builder.request(), level=level, cube=library, done=done, checksums=checksums, _sky=sky)


def _read_event(source: Any, options: Options, with_defaults: Options) -> Request:
    options.tell("Reading the event")
    event = load_event(
        source,
        samples=options.samples,
        analysis=options.analysis,
        event_time=options.event_time,
        distance=options.distance,
        kernel=with_defaults.kernel,
    )
    event = with_masses(replace(event, name=options.name or event.name), options)
    return Request(
        event=event,
        options=options,
        prospects=read_prospects(event, options),
        modelled=event.merger or with_defaults.model is not None,
        checksums=event.checksums,
        warnings=event.warnings,
        notes=event.notes,
    )


def _is_treasure_map(source: Any) -> bool:
    return isinstance(source, str) and source.lower() in ("treasuremap", "treasure-map")


def _read_profiles(instruments: Any, options: Options) -> list[Profile]:
    profiles = [load_profile(each) for each in as_list(instruments)]
    if not 0 < len(profiles) <= MOST_TELESCOPES:
        raise InputError(
            f"Give 1 to {MOST_TELESCOPES} instruments, as in -i vst. `whenwhere profiles` lists them."
        )
    for profile in profiles:
        check_blocks(profile)
    check_bands(profiles, options)
    if len(profiles) > 1 and (options.observer is not None or options.constraints):
        raise InputError("An observer and constraints apply to one telescope. Give just one instrument.")
    if options.observer is not None:
        return [profiles[0].model_copy(update={"site": site_of(options.observer)})]
    return profiles


def _repeating(
    builder: RequestBuilder, telescope: Telescope, usual: Options, done: ExecutedVisits
) -> Telescope:
    """For --repeat, give a telescope the bands of its executed pointings, unless others were asked for."""
    options, bands = builder.base.options, sorted(set(done.band[done.label == telescope.label].tolist()))
    if not options.repeat or not bands or names_bands(telescope.profile, options):
        return telescope
    told = replace(options, bands=tuple(bands))
    return builder.telescope(telescope.number, telescope.label, telescope.profile, told, usual)


def _after_executed(telescope: Telescope, done: ExecutedVisits, charge: bool) -> Telescope:
    """Count a telescope's own pointings, and hold it back until any that it has begun is over."""
    if not len(own := done[np.flatnonzero(done.label == telescope.label)]):
        return telescope
    allocation, timetable = telescope.allocation, Timetable(telescope, own)
    begun = own.visits.start_s < allocation.start_s
    ready_s = round_up_ms(timetable.end_s[begun].max(initial=-np.inf) + telescope.overhead_s)
    busy, executed_s = (
        Windows.shared(allocation.start_s, np.maximum(ready_s, allocation.start_s)),
        timetable.by_night_s(),
    )
    return replace(
        telescope, allocation=allocation.less(busy, executed_s if charge else {}), executed_s=executed_s
    )


def _files(options: Options) -> list[Any]:
    """Return the values of the options that may name files, besides the event's own."""
    source = options.model, options.galaxies, options.dust, options.chirp_mass, options.detectability
    observing = options.calibrators, options.done, options.done_with, options.monitor
    references = [file.source for file in options.references or ()]
    return [each for value in (*source, *observing, references) for each in as_list(value)]


def _with_checksums(checksums: dict[str, str], sources: Sequence[Any]) -> dict[str, str]:
    """Record each file under its name; or under its path, if another file has that name."""
    for path in dict.fromkeys(os.fspath(each) for each in sources if isinstance(each, str | os.PathLike)):
        if os.path.isfile(path):
            digest, name = checksum(path), os.path.basename(path)
            checksums[name if checksums.get(name, digest) == digest else path] = digest
    return checksums
