"""A plan's visits as ESO observing blocks (OBs), in the words of the p2 API."""

import math
from dataclasses import dataclass
from typing import Any

from astropy.table import Table

from whenwhere.core.times import format_time
from .. import Profile
from .eso_options import EsoOptions, filled_templates, read_camera
from .spelling import (
    dec_text,
    event_name,
    number,
    plain_name,
    plan_code,
    ra_text,
    round_up,
)
from .visits import PlannedVisit, blocks_of, closing_s, visits_of

NAME_LIMIT = 31
HOUR_S = 3600  # an OB or a concatenation of this length needs a waiver
THIN_CIRRUS_MAG = 0.2  # our choice: in more cloud than this, ask for no better than thick cirrus
SINKING_DEG_S = 15.05 / 3600  # nothing on the sky loses altitude faster

OB = dict[str, Any]


@dataclass(frozen=True)
class Concatenation:
    """OBs that run back to back. p2's container holds two or more, so a lone OB goes without one."""

    name: str
    start_unix: float
    duration_s: float
    obs: list[OB]


@dataclass(frozen=True)
class Programme:
    """One telescope's OBs. ``name`` is that of their folder in p2, and ``draft`` says why they are drafts."""

    name: str
    instrument: str
    draft: str | None
    concatenations: list[Concatenation]

    @property
    def obs(self) -> list[OB]:
        """Every OB, in time order."""
        return [ob for concatenation in self.concatenations for ob in concatenation.obs]


@dataclass(frozen=True)
class _Names:
    """Names that sort in time order, since VST's queue goes by them and not by the clock."""

    prefix: str
    event: str
    code: str
    digits: int

    @classmethod
    def of(cls, table: Table, prefix: str) -> "_Names":
        code, digits = plan_code(table), max(4, len(str(len(table))))
        room = NAME_LIMIT - len(f"{prefix}_{code}__") - digits - 2  # the last two for the band
        return cls(prefix, event_name(table, room), code, digits)

    @property
    def stem(self) -> str:
        return f"{self.prefix}{self.event}_{self.code}"

    def ob(self, visit: PlannedVisit) -> str:
        return f"{self.stem}_{visit.place:0{self.digits}d}_{plain_name(visit.band, 'x')}"[:NAME_LIMIT]

    def target(self, visit: PlannedVisit) -> str:
        return f"{visit.place:0{self.digits}d}-{self.event}-{self.code}"


def programme_of(table: Table, profile: Profile) -> Programme:
    """Return the OBs of one telescope's rows of a plan."""
    options = read_camera(profile)
    names = _Names.of(table, options.name_prefix)
    visits = visits_of(table)
    settings = table.meta["instruments"][table["instrument"][0]].get("settings") or {}
    constraints = _constraints(visits, profile, options, settings)
    seen: set[str] = set()
    concatenations = []
    for place, block in enumerate(blocks_of(visits, under_s=HOUR_S), 1):
        name = f"{names.stem}_c{place:0{names.digits}d}"
        spans = _spans(block, closing_s(profile))
        obs = []
        for visit, (start, duration_s) in zip(block, spans, strict=True):
            # A return to a field must wait for its own time, or the queue could close the gap of a pair.
            windows = [_window(visit, start if visit.field in seen else spans[0][0])]
            seen.add(visit.field)
            first = visit is block[0]
            ob = _ob(visit, names, options, start, duration_s)
            ob["concatenation"] = name if len(block) > 1 else None
            ob["constraints"] = dict(constraints)
            ob["absoluteTimeConstraints"] = windows if options.time_windows else []
            ob["templates"] = filled_templates(options, profile, visit.band, visit.exposure_s, first)
            obs.append(ob)
        concatenations.append(Concatenation(name, spans[0][0], sum(span[1] for span in spans), obs))
    return Programme(names.stem, options.instrument, options.draft, concatenations)


def _spans(block: list[PlannedVisit], closing: float) -> list[tuple[float, float]]:
    """Return the start and duration of each OB, overheads included."""
    spans = [(visit.start_unix - visit.overhead_s, visit.charged_s) for visit in block]
    closing = min(closing, block[0].overhead_s)
    spans[0] = (spans[0][0] + closing, spans[0][1] - closing)
    spans[-1] = (spans[-1][0], spans[-1][1] + closing)
    return spans


def _ob(visit: PlannedVisit, names: _Names, options: EsoOptions, start_unix: float, duration_s: float) -> OB:
    name, start = names.ob(visit), format_time(start_unix)
    comment = (
        f"Field {plain_name(visit.field, 'unnamed')}, rank {visit.rank}. "
        f"Planned start {start} UTC, duration {number(duration_s)} s."
    )
    if options.draft:
        comment = f"DRAFT, not fit to observe as it is. {comment}"
    return {
        "name": name,
        "instrument": options.instrument,
        **({"draft": options.draft} if options.draft else {}),
        "planned": {
            "start_utc": start,
            "duration_s": number(duration_s),
            "shutter_utc": format_time(visit.start_unix),
            "exposure_s": number(visit.exposure_s),
            "band": visit.band,
            "field": visit.field,
            "rank": visit.rank,
        },
        "userPriority": 1,
        "obsDescription": {"name": name, "userComments": comment},
        "target": {
            "name": names.target(visit),
            "ra": ra_text(visit.ra_deg),
            "dec": dec_text(visit.dec_deg),
            "equinox": "J2000",
            "epoch": 2000.0,
            "properMotionRa": 0.0,
            "properMotionDec": 0.0,
        },
    }


def _window(visit: PlannedVisit, opens_unix: float) -> dict[str, str]:
    """Return a window that lasts while the field can be seen, since an OB that misses it fails for good.

    p2 counts in minutes. Rounding goes inwards, except where that would cut into the visit itself.
    """
    risen = min(math.ceil(visit.visible_from_unix / 60), math.floor(visit.start_unix / 60))
    first = max(math.floor(opens_unix / 60), risen)
    last = max(math.floor(visit.visible_until_unix / 60), math.ceil(visit.end_unix / 60))
    return {"from": format_time(first * 60)[:16], "to": format_time(last * 60)[:16]}


def _constraints(
    visits: list[PlannedVisit], profile: Profile, options: EsoOptions, settings: dict[str, Any]
) -> dict[str, Any]:
    """Return constraints as loose as the plan's own, so that none of its visits breaks them."""
    lowest_deg = profile.limits.min_altitude_deg
    if lowest_deg is None:
        reached = [v.altitude_deg - SINKING_DEG_S * v.duration_s for v in visits]
        lowest_deg = min((altitude for altitude in reached if math.isfinite(altitude)), default=0.0)
    airmass = 1 / math.sin(math.radians(max(lowest_deg, 1)))
    seeing = (settings.get("seeing") or 0) * airmass**0.6
    cirrus = "thick" if (settings.get("cloud") or 0) > THIN_CIRRUS_MAG else "thin"
    return {
        "name": "GW",
        "airmass": round_up(airmass, 1),
        "seeing": round_up(max(options.seeing_arcsec, seeing), 1),
        "fli": 1.0,
        # The plan ignores a Moon that has set, which can be as near as the field is high.
        "moonDistance": math.floor(max(min(profile.limits.min_moon_separation_deg or 0, lowest_deg), 0)),
        "skyTransparency": f"Variable, {cirrus} cirrus",
    }
