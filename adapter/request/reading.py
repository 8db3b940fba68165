"""Everything that a command needs before it plans or scores: the inputs, read and checked."""

import os
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from whenwhere.instruments import Profile, load_profile
from whenwhere.instruments.observer import site_of
from whenwhere.instruments.schema import FILE_KEYS
from whenwhere.instruments.visibility import Visibility
from whenwhere.instruments.writers import check_blocks, read_calibrators
from whenwhere.solvers import Search

from ..core.errors import InputError
from ..core.intervals import Windows
from ..core.times import parse_duration
from ..draws.library import Library, build_library
from ..draws.sky import Sky
from ..events.event import Event, load_event
from ..formats.files import checksum, distinct
from ..models import Model, default_model, describe, load_model
from ..pointings.reading import read_pointings
from ..scoring.visits import DEPTH_SIGMA, Rule
from .advice import about_models, about_telescopes
from .allocation import read_allocation
from .cadence import check_bands, names_bands, read_cadence
from .executed import ExecutedVisits, PointingMatcher
from .given_cube import given_cube, given_library
from .options import as_list, number, whole
from .target import has_dust, read_sky
from .telescope import Telescope, round_up_ms

MOST_TELESCOPES = 12
_FILE_OPTIONS = (*FILE_KEYS, "done", "done_with", "detectability")
_PLANNING_CURVES, _SCORING_CURVES, _MOST_SAMPLES = 8192, 16384, 20000


@dataclass(frozen=True, eq=False)
class Request:
    """An event, the telescopes that follow it up, and what has been observed already.

    ``origin_unix`` is the event's time, rounded up to the millisecond. ``rules`` are the
    telescopes', then one for each kind of executed visit that no telescope shares. ``interpreter``
    reads further files of pointings. A retracted event has no sky and no telescopes.
    """

    event: Event
    options: Mapping[str, Any]
    search: Search
    origin_unix: float = 0.0
    telescopes: tuple[Telescope, ...] = ()
    models: list[Model] = field(default_factory=list)
    checksums: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    done: ExecutedVisits = field(default_factory=lambda: ExecutedVisits.join([]))
    _sky: Sky | None = None
    _matcher: PointingMatcher | None = None
    #: The cube that the caller handed in, to plan on.
    given: Library | None = None

    @property
    def sky(self) -> Sky:
        """Where the source may be."""
        assert self._sky is not None, "the event was retracted"
        return self._sky

    @property
    def matcher(self) -> PointingMatcher:
        """What turns a file of pointings into visits."""
        assert self._matcher is not None, "the event was retracted"
        return self._matcher

    @property
    def rules(self) -> list[Rule]:
        """What counts as finding the source."""
        rules = [telescope.cadence.rule for telescope in self.telescopes]
        for visitor in self.matcher.visitors.values():
            if all(rule.radio != visitor.cadence.rule.radio for rule in rules):
                rules.append(visitor.cadence.rule)
        return rules

    def rng(self, *purpose: int) -> np.random.Generator:
        """Return random numbers that depend on the seed and on what they are for, and on nothing else."""
        return np.random.default_rng([self.search.seed, *purpose])

    def planning_library(self) -> Library:
        """Return light curves to plan on, from as much of the signal as the planner may use."""
        if self.given is not None:
            return self.given
        level = self.options.get("detectability", "map")
        return build_library(
            self.event, self.models, self.rng(0), level=level, size=_PLANNING_CURVES, most=_MOST_SAMPLES
        )

    def scoring_library(self) -> Library:
        """Return fresh light curves to score on, from all that is known."""
        return build_library(self.event, self.models, self.rng(1), size=_SCORING_CURVES, most=_MOST_SAMPLES)

    def tell(self, message: str) -> None:
        """Pass progress to the caller."""
        _progress(self.options)(message)


def read_request(event: Any, instruments: Any, options: Mapping[str, Any]) -> Request:
    """Read and check every input. ``options`` holds only those that were given."""
    profiles = _read_profiles(instruments, options)
    search = _read_search(options)
    cube = given_cube(options.get("detectability", "map"))
    if options.get("repeat") and "done" not in options:
        raise InputError("--repeat returns to executed pointings. Give them with --done FILE.")
    _progress(options)("Reading the event")
    shared = ChainMap(dict(options), *(profile.defaults for profile in profiles))
    names = ("samples", "analysis", "event_time", "distance", "kernel")
    event = load_event(event, **{name: shared.get(name) for name in names})
    request = Request(event, options, search, warnings=list(event.warnings), notes=list(event.notes))
    request.checksums.update(event.checksums)
    if event.retracted:
        return request
    request = replace(request, origin_unix=np.ceil(event.time_unix * 1000 - 1e-3) / 1000)
    builder = _Builder(request)
    labelled = enumerate(zip(distinct(profile.name for profile in profiles), profiles, strict=True))
    telescopes = tuple(builder.telescope(n, label, profile, options) for n, (label, profile) in labelled)
    matcher = builder.matcher(telescopes)
    logs = (read_pointings(getattr(each, "table", each)) for each in as_list(options.get("done")))
    done = ExecutedVisits.join([matcher.read(each) for each in logs]).distinct()
    if options.get("repeat"):
        telescopes = tuple(builder.repeating(each, done) for each in telescopes)
    matcher.telescopes = telescopes = tuple(_after_executed(each, done) for each in telescopes)
    request.warnings.extend(about_telescopes(telescopes, options))
    request.warnings.extend(about_models(event, telescopes, request.models))
    dusty = any(telescope.dusty for telescope in (*telescopes, *matcher.visitors.values()))
    sky = read_sky(event, profiles, options, dusty, request.warnings, request.notes)
    settings = [{**profile.defaults, **options} for profile in profiles]
    files = [item for each in settings for key in _FILE_OPTIONS for item in as_list(each.get(key))]
    _add_checksums(request.checksums, [*as_list(instruments), *files])
    given = given_library(cube, telescopes, len(request.models), sky, request.warnings) if cube else None
    return replace(request, telescopes=telescopes, done=done, _sky=sky, _matcher=matcher, given=given)


def _after_executed(telescope: Telescope, done: ExecutedVisits) -> Telescope:
    """Hold a telescope back until an exposure that it began before the start is over and read out."""
    allocation, visits = telescope.allocation, done.visits
    begun = (done.label == telescope.label) & (visits.start_s < allocation.start_s)
    ready_s = (2 * visits.middle_s - visits.start_s)[begun].max(initial=-np.inf) + telescope.overhead_s
    if ready_s <= allocation.start_s:
        return telescope
    busy = Windows.shared(allocation.start_s, round_up_ms(ready_s))
    return replace(telescope, allocation=replace(allocation, windows=allocation.windows.without(busy)))


def _add_checksums(checksums: dict[str, str], sources: Sequence[Any]) -> None:
    """Record each file under its name; or under its path, if another file has that name."""
    for path in dict.fromkeys(os.fspath(each) for each in sources if isinstance(each, str | os.PathLike)):
        if os.path.isfile(path):
            digest, name = checksum(path), os.path.basename(path)
            checksums[name if checksums.get(name, digest) == digest else path] = digest


def _progress(options: Mapping[str, Any]) -> Callable[[str], object]:
    return options.get("progress") or (lambda message: None)


def _read_profiles(instruments: Any, options: Mapping[str, Any]) -> list[Profile]:
    profiles = [load_profile(each) for each in as_list(instruments)]
    if not 0 < len(profiles) <= MOST_TELESCOPES:
        raise InputError(
            f"Give 1 to {MOST_TELESCOPES} instruments, as in -i vst. `whenwhere profiles` lists them."
        )
    for profile in profiles:
        check_blocks(profile)
    check_bands(profiles, options)
    if len(profiles) > 1 and ("observer" in options or "constraints" in options):
        raise InputError("An observer and constraints apply to one telescope. Give just one instrument.")
    if "observer" in options:
        return [profiles[0].model_copy(update={"site": site_of(options["observer"])})]
    return profiles


def _names_code(spec: Any) -> bool:
    """Return whether a model's specification names a Python file, at any depth."""
    if isinstance(spec, Mapping):
        return _names_code(spec.get("model"))
    if isinstance(spec, list | tuple):
        return any(map(_names_code, spec))
    return isinstance(spec, str) and Path(spec).suffix.lower() == ".py"


def _read_search(options: Mapping[str, Any]) -> Search:
    limit_s = parse_duration(options.get("time_limit", Search.time_limit_s), "--time-limit")
    seed = whole(options.get("seed", 0), "seed", 0, 2**31 - 1)
    return Search(number(limit_s, "time_limit", 0, 1e6, "s"), seed)


@dataclass(eq=False)
class _Builder:
    """Sets up the telescopes of one campaign, so that those with one model share it."""

    request: Request
    specs: list[Any] = field(default_factory=list)

    def telescope(self, place: int, label: str, profile: Profile, options: Mapping[str, Any]) -> Telescope:
        request, merged = self.request, {**profile.defaults, **options}
        if "model" not in options and _names_code(profile.defaults.get("model")):
            raise InputError(
                f"Profile {profile.name}: defaults.model names a Python file, and a profile may not run "
                "code. If you trust the file, give it to --model yourself, or install it as a plug-in."
            )
        cadence = read_cadence(profile, options, request.warnings)
        allocation = read_allocation(profile, options, request.origin_unix, request.notes)
        frequencies_hz = [profile.bands[band].frequency_hz for band in cadence.exposures_s]
        usual_model = list(dict.fromkeys(map(default_model, frequencies_hz)))
        return Telescope(
            number=place,
            label=label,
            profile=profile,
            cadence=cadence,
            allocation=allocation,
            visibility=self._visibility(profile, options, allocation.start_s, allocation.end_s),
            model=self._model(as_list(merged.get("model")) or usual_model),
            dusty=has_dust(merged) and not cadence.rule.radio,
            threshold=number(merged.get("threshold", 0), "threshold", 0, 1),
            credible=number(merged.get("credible", 1), "credible", 0, 1, above=True),
            seeing_arcsec=number(merged["seeing"], "seeing", 0.1, 20, "arcsec")
            if "seeing" in merged
            else None,
            cloud_mag=number(merged.get("cloud", 0), "cloud", 0, 20, "mag"),
            calibrators=read_calibrators(merged["calibrators"]) if "calibrators" in merged else None,
        )

    def repeating(self, telescope: Telescope, done: ExecutedVisits) -> Telescope:
        """Return the telescope with the bands of its executed pointings, unless others were asked for."""
        options, bands = self.request.options, sorted(set(done.band[done.label == telescope.label].tolist()))
        if not bands or names_bands(telescope.profile, options):
            return telescope
        return self.telescope(
            telescope.number, telescope.label, telescope.profile, {**options, "band": bands}
        )

    def matcher(self, telescopes: Sequence[Telescope]) -> PointingMatcher:
        options = self.request.options

        def visitor(profile: Profile) -> Telescope:
            # It looks for the same counterpart, through the same dust, as our telescopes of its kind.
            radio = all(band.is_radio for band in profile.bands.values())
            alike = [each for each in telescopes if each.cadence.rule.radio == radio]
            own: dict[str, Any] = {"start": "+0s", "end": "+1d", "dust": options.get("dust")}
            if alike:
                own |= {"model": self.specs[alike[0].model], "dust": None if alike[0].dusty else "none"}
            return self.telescope(-1, profile.name, profile, own)

        return PointingMatcher(
            telescopes,
            [load_profile(each) for each in as_list(options.get("done_with"))],
            visitor,
            self.request.origin_unix,
            number(options.get("efficiency", 1), "efficiency", 0, 1, above=True),
            number(options.get("depth_sigma", DEPTH_SIGMA), "depth_sigma", 0, 100, above=True),
            self.request.warnings,
            self.request.notes,
        )

    def _model(self, spec: list[Any]) -> int:
        for index, known in enumerate(self.specs):
            if len(known) == len(spec) and all(
                a is b or (isinstance(a, str) and isinstance(b, str) and a == b)
                for a, b in zip(known, spec, strict=True)
            ):
                return index
        self.specs.append(spec)
        self.request.models.append(load_model(spec))
        self.request.notes.append(f"The counterpart is {describe(self.request.models[-1])}.")
        return len(self.specs) - 1

    def _visibility(
        self, profile: Profile, options: Mapping[str, Any], first_s: float, last_s: float
    ) -> Visibility:
        return Visibility.at(
            profile.site,
            profile.limits,
            self.request.origin_unix,
            (first_s, last_s),
            options.get("observer"),
            as_list(options.get("constraints")),
        )
