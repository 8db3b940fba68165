"""What a field may receive: bands, exposures, sequences of visits, and the rule for success."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from whenwhere.instruments import Profile
from whenwhere.instruments.timing import check_exposure

from ..core.errors import InputError, suggest
from ..core.times import parse_duration
from ..scoring.visits import Rule
from .options import as_list, number, whole, words

MOST_VISITS = 6
MOST_SETTINGS = 60
_CONFIRMING_SIGMA = 3.0

#: A band and its open-shutter seconds.
Choice = tuple[str, float]


@dataclass(frozen=True)
class Cadence:
    """The exposures allowed in each band, the bands of a fixed sequence if any, and the visits a field."""

    exposures_s: Mapping[str, tuple[float, ...]]
    standard_s: Mapping[str, float]
    sequence: tuple[str, ...]
    rule: Rule
    fewest: int
    most: int

    def sequences(self, fixed: bool) -> list[tuple[Choice, ...]]:
        """Return what a field may receive; if ``fixed``, at the standard exposures and with no extra visit.

        A field's visits in one band share an exposure, and a sequence's bands are deep or shallow together.
        """
        exposures = {b: (self.standard_s[b],) if fixed else self.exposures_s[b] for b in self.exposures_s}
        if not self.sequence:
            counts = [min(self.rule_visits, self.most)] if fixed else range(self.fewest, self.most + 1)
            return [((band, e),) * n for n in counts for band in exposures for e in exposures[band]]
        bands = list(dict.fromkeys(self.sequence))
        combinations = list(product(*(exposures[band] for band in bands)))
        if len(combinations) > 12:
            steps = max(len(exposures[band]) for band in bands)
            combinations = [
                tuple(exposures[b][round(k * (len(exposures[b]) - 1) / (steps - 1))] for b in bands)
                for k in range(steps)
            ]
            combinations.append(tuple(self.standard_s[band] for band in bands))
        chosen = (dict(zip(bands, each, strict=True)) for each in dict.fromkeys(combinations))
        return [tuple((band, seconds[band]) for band in self.sequence) for seconds in chosen]

    @property
    def rule_visits(self) -> int:
        """The visits that a field needs, if nothing has been done there."""
        return len(self.sequence) or (1 if self.rule.confirming else self.rule.detections)


def check_bands(profiles: Sequence[Profile], options: Mapping[str, Any]) -> None:
    """Refuse a band that none of the telescopes has. One that only some have applies to those."""
    named = {name: words(options.get(name)) for name in ("band", "sequence")}
    named["exposure"] = [band for band, _ in _read_exposures(options.get("exposure")) if band]
    known = list(dict.fromkeys(band for profile in profiles for band in profile.bands))
    for option, bands in named.items():
        for band in bands:
            if not any(profile.find_band(band) for profile in profiles):
                owners = " or ".join(profile.name for profile in profiles)
                raise InputError(f"--{option}: there is no band {band!r} on {owners}. {suggest(band, known)}")


def read_cadence(profile: Profile, options: Mapping[str, Any], warnings: list[str]) -> Cadence:
    """Combine the user's options with the profile's defaults."""
    check_bands([profile], profile.defaults)
    told, usual = _band_choices(profile, options), _band_choices(profile, profile.defaults)
    bands, sequence = told[:2] if told[0] else usual[:2]
    exposures = {}
    for band in bands or profile.bands:
        own = told[2].get(band) or told[2].get("") or usual[2].get(band) or usual[2].get("")
        exposures[band] = tuple(sorted(set(own or profile.exposures_for(band))))
        _check_exposures(profile, band, exposures[band], warnings)
    for band in sorted(told[2].keys() - {"", *exposures}):
        warnings.append(f"--exposure {band}=... has no effect: --band or --sequence leaves that band out.")
    if (count := sum(map(len, exposures.values()))) > MOST_SETTINGS:
        raise InputError(
            f"{profile.name} has {count} choices of band and exposure, and the limit is {MOST_SETTINGS}. "
            "Allow fewer with --band or --exposure."
        )
    standard = {
        band: min(choices, key=lambda e: abs(math.log(e / profile.bands[band].at_exposure_s)))
        if band in told[2] or "" in told[2] or band in usual[2] or "" in usual[2]
        else profile.bands[band].at_exposure_s
        for band, choices in exposures.items()
    }
    merged = {**profile.defaults, **options}
    rule = read_rule(profile, options, sequence, all(profile.bands[band].is_radio for band in exposures))
    sequence = () if rule.confirming else sequence
    if isinstance(gap := options.get("gap"), str) and gap.isdecimal() and 0 < rule.gap_s <= 120:
        warnings.append(f"--gap {gap} is read as {gap} seconds. For minutes, write --gap {gap}min.")
    fewest = 1 if "done" in options else rule.detections
    most = whole(
        merged.get("max_visits", min(rule.detections + 1, MOST_VISITS)), "max_visits", 1, MOST_VISITS
    )
    if "max_visits" in options and most < (len(sequence) or fewest) and not rule.confirming:
        raise InputError(f"--max-visits {most} is fewer than a field needs. Raise it, or lower --detections.")
    most = 1 if rule.confirming else max(most, fewest)
    return Cadence(exposures, standard, sequence, rule, fewest, most)


def names_bands(profile: Profile, options: Mapping[str, Any]) -> bool:
    """Return whether the options choose among this profile's bands."""
    return bool(_band_choices(profile, options)[0])


def read_rule(profile: Profile, options: Mapping[str, Any], sequence: tuple[str, ...], radio: bool) -> Rule:
    """Return the rule for success that the options and the profile's defaults set."""
    merged = {**profile.defaults, **options}
    usual = 2 if "change_sigma" in options else merged.get("detections", 1)
    detections = whole(options.get("detections", usual), "detections", 1, MOST_VISITS)
    gap_s = parse_duration(merged.get("gap", "30min"), "--gap")
    if not 0 <= gap_s <= 400 * 86400:
        raise InputError(f"--gap is {merged['gap']!r}. Give a time from 0 to 400d, such as 30min.")
    if sequence and detections > len(sequence) and "done" not in options:
        if "detections" in options:
            raise InputError(
                f"--detections {detections} needs as many visits, but --sequence has {len(sequence)}. "
                "Lengthen the one or lower the other."
            )
        detections = len(sequence)
    sigma = number(merged.get("change_sigma", 0), "change_sigma", 0, 100)
    if options.get("repeat"):
        if len(words(options.get("sequence"))) > 1:
            raise InputError("--repeat makes one more visit to a field. Give --band in place of --sequence.")
        return Rule(2, gap_s, sigma or _CONFIRMING_SIGMA, confirming=True, radio=radio)
    if sigma and detections != 2 and "change_sigma" in options:
        raise InputError("--change-sigma compares two visits. Leave out --detections, or give it as 2.")
    if sigma and detections == 2 and len(set(sequence)) == len(sequence) > 0 and "done" not in options:
        raise InputError(
            f"{profile.name} looks for a change of flux, which needs one band twice. "
            "Repeat a band in --sequence, or give --change-sigma 0."
        )
    return Rule(detections, gap_s, sigma if sigma and detections == 2 else None, radio=radio)


def _band_choices(
    profile: Profile, options: Mapping[str, Any]
) -> tuple[list[str], tuple[str, ...], dict[str, list[float]]]:
    """Return the bands, the sequence and the exposures (by band, or under "") that apply to this profile."""
    exposures: dict[str, list[float]] = {}
    for band, seconds in _read_exposures(options.get("exposure")):
        if (own := band and profile.find_band(band)) is not None:
            exposures.setdefault(own, []).append(seconds)
    sequence, bands = (
        tuple(filter(None, map(profile.find_band, words(options.get(name))))) for name in ("sequence", "band")
    )
    if len(sequence) > MOST_VISITS:
        raise InputError(
            f"--sequence has {len(sequence)} visits, and the limit is {MOST_VISITS}. Shorten it."
        )
    if sequence and bands and set(sequence) - set(bands):
        raise InputError("--sequence has a band that --band does not allow. Leave out --band.")
    implied = () if "" in exposures else tuple(exposures)
    return list(dict.fromkeys(sequence or bands or implied)), sequence, exposures


def _read_exposures(value: Any) -> list[Choice]:
    """Return (band, seconds) for each exposure, with "" for one that holds in every band."""
    items: list[tuple[str, Any]] = []
    for item in as_list(value):
        if isinstance(item, Mapping):
            items += [(str(band), each) for band, several in item.items() for each in as_list(several)]
        elif isinstance(item, str):
            band = ""
            for word in words(item):
                named, equals, seconds = word.rpartition("=")
                band = named.strip() if equals else band
                items.append((band, seconds))
        else:
            items += [("", each) for each in (item if getattr(item, "ndim", 0) else [item])]
    choices = [(band, parse_duration(seconds, "--exposure")) for band, seconds in items]
    return [(band, number(seconds, "exposure", 0.1, 86400, "s")) for band, seconds in choices]


def _check_exposures(profile: Profile, band: str, exposures_s: Sequence[float], warnings: list[str]) -> None:
    shortest, longest = min(profile.exposures_for(band)), max(profile.exposures_for(band))
    for exposure_s in exposures_s:
        check_exposure(profile, band, exposure_s)
        if not shortest <= exposure_s <= longest:
            warnings.append(
                f"An exposure of {exposure_s:g} s is outside the {shortest:g} to {longest:g} s of "
                f"{profile.name}'s profile. Check that the instrument allows it."
            )
