"""From a file of pointings to visits: which camera, band, position and depth each row means."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from whenwhere.core.arrays import Array
from whenwhere.core.errors import InputError, suggest
from whenwhere.core.sphere import to_vectors
from whenwhere.core.times import format_time
from whenwhere.instruments import Profile, load_profile, profile_names
from whenwhere.instruments.footprints import Circle, Footprint, Rectangle
from whenwhere.instruments.grids import grid_of
from whenwhere.observed.pointings import Pointings
from whenwhere.planning.telescope import Telescope
from whenwhere.scoring.visits import DEPTH_SIGMA, EXECUTED, Channel, Visits, to_mjy

#: Other tools round their times to the second.
SLACK_S = 1.01


@dataclass(frozen=True, eq=False)
class Log:
    """Pointings as visits, with each one's telescope, band, field and exposure (NaN if not given)."""

    visits: Visits
    label: Array
    band: Array
    field: Array
    exposure_s: Array

    @classmethod
    def join(cls, logs: Sequence["Log"]) -> "Log":
        """Return the rows of all the logs, in order."""
        texts = (
            np.concatenate([np.zeros(0, str), *(getattr(log, name) for log in logs)])
            for name in ("label", "band", "field")
        )
        label, band, ids = texts
        exposure_s = np.concatenate([np.zeros(0), *(log.exposure_s for log in logs)])
        return cls(Visits.join([log.visits for log in logs]), label, band, ids, exposure_s)

    def __len__(self) -> int:
        return len(self.label)

    def __getitem__(self, rows: Array) -> "Log":
        return Log(
            self.visits[rows], self.label[rows], self.band[rows], self.field[rows], self.exposure_s[rows]
        )

    def distinct(self) -> "Log":
        """Return the rows in time order, each exposure once however often it was listed."""
        return self[self.distinct_rows()]

    def distinct_rows(self) -> Array:
        """Return the numbers of those rows. Of two listings of one exposure, the deeper is kept."""
        visits = self.visits
        keys = np.column_stack([visits.start_s.round(1), visits.xyz.round(5), visits.channel])
        by_depth = np.argsort(visits.limit_mjy, kind="stable")
        return by_depth[np.unique(keys[by_depth], axis=0, return_index=True)[1]]


@dataclass(eq=False)
class Interpreter:
    """Matches rows of pointings to telescopes: the campaign's, those named beside it, or bundled ones.

    ``visitor`` sets up a telescope that only executed pointings. The sentences gather as files are read.
    """

    telescopes: Sequence[Telescope]
    others: Sequence[Profile]
    visitor: Callable[[Profile], Telescope]
    origin_unix: float
    efficiency: float = 1.0
    depth_sigma: float = DEPTH_SIGMA
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    visitors: dict[str, Telescope] = field(default_factory=dict)
    _channels: dict[tuple[Channel, Footprint], Channel] = field(default_factory=dict)

    def read(self, pointings: Pointings, *, early_ok: bool = False, ours: bool = False) -> Log:
        """Return the pointings as executed visits, in the file's order."""
        self.notes += pointings.notes
        self._check_times(pointings, early_ok)
        shapes = [_own_footprint(pointings, row) for row in range(len(pointings))]
        kinds: dict[tuple[str, str, Footprint | None], list[int]] = {}
        for row, kind in enumerate(
            zip(pointings.instrument.tolist(), pointings.band.tolist(), shapes, strict=True)
        ):
            kinds.setdefault(kind, []).append(row)
        parts = [self._read_alike(pointings, np.array(rows), kind[2]) for kind, rows in kinds.items()]
        return Log.join(parts)[np.argsort([row for rows in kinds.values() for row in rows]).astype(int)]

    def _check_times(self, pointings: Pointings, early_ok: bool) -> None:
        if len(rows := np.flatnonzero(np.isnan(pointings.start_unix))):
            raise pointings.error(
                rows[0], "there is no time. Give the shutter's opening in a column start_utc."
            )
        if not early_ok and len(rows := np.flatnonzero(pointings.start_unix < self.origin_unix - SLACK_S)):
            raise pointings.error(
                rows[0],
                f"its time, {format_time(pointings.start_unix[rows[0]])}, is before the event at "
                f"{format_time(self.origin_unix)}. Correct the time, or remove the row.",
            )

    def _read_alike(self, pointings: Pointings, rows: Array, shape: Footprint | None) -> Log:
        """Read rows that share an instrument, a band and a footprint."""
        telescope = self._telescope(pointings, rows[0], shape is not None)
        band = self._band(pointings, rows[0], telescope)
        exposure_s = pointings.exposure_s[rows] - telescope.overhead_s * pointings.includes_overhead
        depth_ab = pointings.depth_ab[rows]
        unknown = np.isnan(depth_ab) & (
            (shape is not None and not self._named(pointings, rows[0])) | ~(exposure_s > 0)
        )
        if unknown.any():
            raise pointings.error(
                rows[unknown][0],
                "its depth cannot be told. Give depth_ab, or a known instrument and exposure_s.",
            )
        start_s = pointings.start_unix[rows] - self.origin_unix
        xyz = _positions(pointings, rows, telescope.profile, band)
        if telescope.profile.grid.file is None and np.isnan(pointings.ra_deg[rows]).any():
            self.warnings.append(
                f"{pointings.source} gives field IDs alone, which are read on whenwhere's own grid for "
                f"{telescope.label}. If they are a survey's, list its fields in the profile's grid.file."
            )
        visits = telescope.visits(
            xyz, start_s, [band] * len(rows), np.where(exposure_s > 0, exposure_s, 1e-3)
        )
        sigma = np.nan_to_num(pointings.depth_sigma[rows], nan=self.depth_sigma)
        channel = telescope.channels[band]
        if shape is not None:
            channel = self._channels.setdefault((channel, shape), replace(channel, footprint=shape))
        visits = replace(
            visits,
            channels=(channel,),
            channel=np.zeros(len(rows), int),
            telescope=np.full(len(rows), EXECUTED),
            roll_deg=np.nan_to_num(pointings.roll_deg[rows]),
            limit_mjy=np.where(np.isnan(depth_ab), visits.limit_mjy, to_mjy(depth_ab) * DEPTH_SIGMA / sigma),
            efficiency=np.full(len(rows), self.efficiency),
        )
        foreign = shape is not None and not self._named(pointings, rows[0])
        label = (str(pointings.instrument[rows[0]]) or "other") if foreign else telescope.label
        return Log(
            visits, np.full(len(rows), label), np.full(len(rows), band), pointings.field[rows], exposure_s
        )

    def _named(self, pointings: Pointings, row: int) -> Telescope | None:
        """Return the telescope that a row names, by label, profile name or Treasure Map number."""
        name = str(pointings.instrument[row])

        def answers(profile: Profile) -> bool:
            return name.lower() in (profile.name.lower(), str(profile.treasure_map_id))

        own = [each for each in self.telescopes if each.label == name or answers(each.profile)]
        if own or name in self.visitors:
            return own[0] if own else self.visitors[name]
        profiles = [profile for profile in self.others if answers(profile)]
        if not profiles and (saved := _saved_profile(pointings, name)) is not None:
            profiles = [saved]
        if not profiles and name.lower() in profile_names():
            profiles = [load_profile(name.lower())]
        return self._visit(name, profiles[0]) if profiles else None

    def _visit(self, name: str, profile: Profile) -> Telescope:
        if name not in self.visitors:
            self.visitors[name] = self.visitor(profile)
        return self.visitors[name]

    def _telescope(self, pointings: Pointings, row: int, has_footprint: bool) -> Telescope:
        if named := self._named(pointings, row):
            return named
        name, band = str(pointings.instrument[row]), str(pointings.band[row])
        if has_footprint:  # only the band's frequency is needed, and any profile that has the band knows it
            bundled = (load_profile(each) for each in profile_names() if not each.startswith("paper"))
            own = [each for each in self.telescopes if not band or each.profile.find_band(band)]
            other = None if own else next((each for each in bundled if each.find_band(band)), None)
            return self._visit(other.name, other) if other else (own or self.telescopes)[0]
        choices = [self._visit(each.name, each) for each in self.others] or list(self.telescopes)
        fitting = [each for each in choices if each.profile.find_band(band)] or choices
        # A Treasure Map number says nothing of the camera, so a file with just one is taken for the user's.
        lone_number = name.isdecimal() and len(set(pointings.instrument)) == 1
        if (name and not lone_number) or len(fitting) > 1:
            known = [each.label for each in choices] + profile_names()
            raise pointings.error(
                row,
                (
                    f"the instrument {name!r} is unknown. {suggest(name, known)}"
                    if name
                    else "it names no instrument."
                )
                + " Name one in a column `instrument` and give its profile with --done-with, or give its "
                "footprint in columns width_deg and height_deg, or radius_deg.",
            )
        if name:
            self.warnings.append(
                f"{pointings.source}: instrument {name} is taken to be {fitting[0].label}. If it is another, "
                "give its profile with --done-with. Set treasure_map_id in a profile to be sure."
            )
        elif band.lower().startswith(tuple(set(profile_names()) - {fitting[0].profile.name})):
            self.warnings.append(
                f"{pointings.source}: its pointings are taken to be {fitting[0].label}'s, but its band {band!r} "
                "suggests another camera. If so, give that profile with --done-with."
            )
        return fitting[0]

    def _band(self, pointings: Pointings, row: int, telescope: Telescope) -> str:
        profile, written = telescope.profile, str(pointings.band[row])
        if written:
            if band := profile.find_band(written):
                return band
            raise pointings.error(
                row, f"{telescope.label} has no band {written!r}. {suggest(written, profile.bands)}"
            )
        usual = list(telescope.cadence.exposures_s)
        if len(usual) > 1:
            raise pointings.error(
                row, f"there is no band. Add a column `band`, or give one --band of {usual}."
            )
        if len(profile.bands) > 1:
            self.notes.append(f"{pointings.source} names no band, so {usual[0]} is assumed.")
        return usual[0]


def answers_to(profile: Profile, name: str) -> bool:
    """Return whether a file's name for an instrument is a profile's, or its Treasure Map number."""
    return name.lower() == profile.name.lower() or (name.isdecimal() and int(name) == profile.treasure_map_id)


def _own_footprint(pointings: Pointings, row: int) -> Footprint | None:
    try:
        if np.isfinite(pointings.radius_deg[row]):
            return Circle(float(pointings.radius_deg[row]))
        if np.isfinite(pointings.width_deg[row]):
            return Rectangle(float(pointings.width_deg[row]), float(pointings.height_deg[row]))
    except InputError as error:
        raise pointings.error(row, str(error)) from None
    return None


def _saved_profile(pointings: Pointings, label: str) -> Profile | None:
    """Return the profile that one of our own plans carries for a telescope, if it stands on its own."""
    saved: Any = pointings.meta
    for key in ("instruments", label, "profile"):
        saved = saved.get(key) if isinstance(saved, dict) else None
    if not isinstance(saved, dict) or "extends" in saved or "file" in str(saved.get("footprint")):
        return None
    return load_profile({key: value for key, value in saved.items() if key not in ("grid", "defaults")})


def _positions(pointings: Pointings, rows: Array, profile: Profile, band: str) -> Array:
    ra_deg, dec_deg = pointings.ra_deg[rows], pointings.dec_deg[rows]
    if (by_id := np.isnan(ra_deg)).any():
        ra_deg[by_id], dec_deg[by_id] = grid_of(profile, band).lookup(pointings.field[rows][by_id])
    if len(lost := rows[np.isnan(ra_deg)]):
        raise pointings.error(
            lost[0],
            f"{profile.name} has no field {str(pointings.field[lost[0]])!r}. Give RA and Dec, or a profile "
            "whose grid.file lists the survey's fields.",
        )
    return to_vectors(ra_deg, dec_deg)
