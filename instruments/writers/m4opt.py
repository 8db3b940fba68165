"""A plan as ECSV with the columns of M4OPT's schedules."""

import io

import numpy as np
from astropy import units as u
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.table import QTable, Table
from astropy.time import Time
from astropy.utils.masked import Masked

from whenwhere.core.times import DAY_S, MJD_OF_UNIX_EPOCH
from .. import Profile, load_profile
from .interface import Files
from .spelling import labels_of, number
from .visits import PlannedVisit, scan_rows, visits_of


def m4opt(table: Table) -> Files:
    """Return a schedule for each telescope, since one of M4OPT's has a single observer."""
    entries = table.meta["instruments"]
    files = Files()
    for label, name in labels_of(table).items():
        profile = load_profile(entries[label]["profile"])
        visits = visits_of(scan_rows(table[np.asarray(table["instrument"]) == label], profile))
        schedule = _schedule(visits, profile)
        schedule.meta.update(_header(table, label, visits))
        text = io.StringIO()
        schedule.write(text, format="ascii.ecsv")
        files[f"m4opt-{name}.ecsv" if len(entries) > 1 else "m4opt.ecsv"] = text.getvalue()
    return files


def _schedule(visits: list[PlannedVisit], profile: Profile) -> QTable:
    """Return an ``observe`` row for each visit, after a ``slew`` row that holds all its overheads."""
    rows: list[tuple[float, ...]] = []
    for visit in visits:
        if visit.overhead_s > 0:
            rows.append((True, visit.start_unix - visit.overhead_s, visit.overhead_s, 0, 0))
        rows.append((False, visit.start_unix, visit.duration_s, visit.ra_deg, visit.dec_deg))
    slews, start_unix, duration_s, ra_deg, dec_deg = np.array(rows, float).reshape(-1, 5).T
    slews = slews.astype(bool)
    site = profile.site
    place = EarthLocation(site.longitude_deg, site.latitude_deg, site.height_m).geocentric if site else None
    xyz = [np.ones(len(slews)) * axis for axis in place or np.zeros(3) * u.m]
    return QTable(
        {
            "action": np.where(slews, "slew", "observe"),
            # As MJD, for astropy warns about the calendar dates of years whose leap seconds it cannot know.
            "start_time": Time(start_unix / DAY_S + MJD_OF_UNIX_EPOCH, format="mjd", scale="utc"),
            "duration": duration_s * u.s,
            "observer_location": EarthLocation.from_geocentric(
                *(Masked(axis, slews | (site is None)) for axis in xyz)
            ),
            "target_coord": SkyCoord(Masked(ra_deg * u.deg, slews), Masked(dec_deg * u.deg, slews)),
            "roll": Masked(np.zeros(len(slews)) * u.deg, slews),
        }
    )


def _header(table: Table, label: str, visits: list[PlannedVisit]) -> dict[str, object]:
    summary = table.meta.get("summary") or {}
    return {
        "command": "whenwhere export --format m4opt",
        "version": str(table.meta.get("software", "whenwhere")),
        "args": {"event": table.meta["event"]["name"], "instrument": label, "plan_id": table.meta["plan_id"]},
        "objective_value": summary.get("objective"),
        "best_bound": summary.get("upper_bound"),
        "solution_status": "feasible",
        "solution_time": summary.get("seconds"),
        "total_time": {
            "observe": number(sum(visit.duration_s for visit in visits)),
            "slew": number(sum(visit.overhead_s for visit in visits)),
        },
    }
