"""Larger problems and larger requests, for benchmark.py. No referee judges these."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from astropy import units as u
from astropy.table import Table
from astropy.time import Time

import whenwhere

#: The real maps, from the widest to the narrowest, and then ZTF's fields and quadrants.
GROWTH_FILES = (
    "S230529ay.bayestar.multiorder.fits",
    "GW190425.lalinference.fits.gz",
    "GW190425.bayestar.multiorder.fits",
    "S240422ed.bayestar.fits.gz",
    "ZTF_Fields.txt",
    "ZTF_Region.reg",
)
LIMIT_S = 5
_ZTF_PRIMARY = range(1, 882)
_POINTINGS, _EACH_NIGHT, _PITCH_S = 10_000, 800, 39


def problems(
    files: list[Path], square1: str, folder: Path
) -> Iterator[tuple[str, Path, str, dict[str, Any]]]:
    """Yield each problem's case, map, name and options. Two problems of one case are compared."""
    widest, wide, first_map, narrow, fields, quadrants = files

    def profile(name: str, **keys: Any) -> Path:
        (folder / f"{name}.yaml").write_text(yaml.safe_dump({"name": name, **keys}))
        return folder / f"{name}.yaml"

    tenth = {"shape": "rectangle", "width_deg": 0.1**0.5, "height_deg": 0.1**0.5}
    small = profile("small", extends=square1, footprint=tenth)
    yield "growth", widest, "vst, 3 d", {"instrument": "vst", "end": "+3d"}
    yield "growth", wide, "meerkat, 100 d", {"instrument": "meerkat", "end": "+100d"}
    yield "growth", narrow, "0.1 deg2", {"instrument": small}
    for case, name, larger in (
        ("fields", "0.1 deg2", {"instrument": small}),
        ("slots", "10 d", {"instrument": square1, "end": "+10d"}),
        ("telescopes", "four", {"instrument": [square1] * 4}),
    ):
        yield case, wide, "square1", {"instrument": square1}
        yield case, wide, name, larger
    for end in ("+48h", "+60d"):
        yield (
            "later-end",
            first_map,
            end,
            {"instrument": "ztf", "total_hours": 0.5, "start": "+0h", "end": end},
        )
    ztf = {"extends": "ztf", "footprint": {"shape": "polygons", "file": str(quadrants)}}
    for name, only in (("primary", {"reference_ids": list(_ZTF_PRIMARY)}), ("whole", {})):
        survey = profile(name, **ztf, grid={"file": str(fields), **only})
        yield "more-fields", widest, f"{name} grid", {"instrument": survey, "end": "+24h"}
    replan = {"instrument": "ztf", "done": _survey_log(first_map, folder), "start": "+14d", "end": "+15d"}
    yield "executed", first_map, f"{_POINTINGS:,} pointings", replan


def _survey_log(skymap: Path, folder: Path) -> Path:
    """Write a log of two weeks in which ZTF goes round the fields of a plan again and again."""
    plan = whenwhere.plan(skymap, "ztf", solver="greedy").table
    number = np.arange(_POINTINGS)
    night, turn = np.divmod(number, _EACH_NIGHT)
    log = Table(plan[number % len(plan)]["ra", "dec", "band", "exposure_s", "instrument"], meta={})
    log["start_utc"] = (Time(plan["start_utc"][0]) + night * u.day + turn * _PITCH_S * u.s).isot
    log.write(folder / "survey.csv")
    return folder / "survey.csv"


def limited_search_s(skymap: Path) -> float:
    """Return the wall time of the search for a 500-hour radio plan, when it is given `LIMIT_S`."""
    began: dict[str, float] = {}

    def note(step: str) -> None:
        began[step.split()[0]] = time.monotonic()

    whenwhere.plan(skymap, "meerkat", total_hours=500, time_limit=LIMIT_S, progress=note)
    return began["Scoring"] - began["Scheduling"]
