"""Plan seeded random requests with whenwhere, and check every plan with astropy alone.

    python random_requests.py --first 0 --count 20 --cpu-seconds 300 --log runs.jsonl
    python random_requests.py --first 7 --count 1 --all     # one case, every comparison
    python random_requests.py --count 20 --stretch 60       # a much later end

A case number fixes the request. Each case is planned with cpsat, with a baseline solver, and with one
change that should not lower p_detect (more hours, a later end, more exposures, a second telescope,
another seed). Exit status 1 means a crash, an illegal visit or an inversion.

The maps and the galaxy catalogue are looked for by name under the folders given, and in events/. A map that
is not found is replaced by one from events/, and without the catalogue no case has galaxies.
"""

import argparse
import collections
import itertools
import json
import math
import random
import sys
import time
import traceback
import warnings
from pathlib import Path

import healpy as hp
import numpy as np
from astropy import units as u
from astropy.coordinates import AltAz, EarthLocation, HADec, SkyCoord, get_body
from astropy.table import Table
from astropy.time import Time
from astropy.utils import iers

import whenwhere

iers.conf.auto_download = False
iers.conf.auto_max_age = None
iers.conf.iers_degraded_accuracy = "ignore"
warnings.simplefilter("ignore")

ANGLE_DEG, SECONDS = 0.02, 0.05  # What a visit may be out by.
MAPS = [
    "GW170817.lalinference.fits.gz",
    "GW190814.lalinference.fits.gz",
    "MS181101ab.bayestar.multiorder.fits",
    "S230518h.bilby.multiorder.fits",
    "S230627c.bayestar.multiorder.fits",
    "GRB180116026.fermi-gbm.fits",
    "S190426c.lalinference.multiorder.fits",
    *(f"sim1-{n:02}.multiorder.fits" for n in (1, 3, 4, 7, 14, 15, 16, 19)),
]
GALAXIES = "2MRS.tully2015.csv"
BANDS = {"g": 6.2e14, "r": 4.8e14}


# The requests


def find_inputs(folders):
    """Return the path of each map and of the catalogue, by name, and say which are not there."""
    events = Path(__file__).with_name("events")
    found = {path.name: path for folder in (*folders, events) for path in sorted(folder.rglob("*"))}
    if missing := [name for name in (*MAPS, GALAXIES) if name not in found]:
        print(f"Not found, so replaced or left out: {', '.join(missing)}.")
    return dict(zip(MAPS, itertools.cycle(sorted(events.glob("*.fits"))))) | found


def random_profile(rng, name, radio=False):
    site = {
        "latitude_deg": rng.choice(
            [90, -90, 0, 67, -75, *(round(rng.uniform(-45, 45), 2) for _ in range(7))]
        ),
        "longitude_deg": rng.choice(
            [180, -180, 179.9, 0, *(round(rng.uniform(-180, 180), 2) for _ in range(4))]
        ),
        "height_m": rng.choice([0, 2500, 5000]),
    }
    size = rng.choice([0.3, 1, 2, 3, 5, 8, 20])
    half = size / 2
    footprint = rng.choice(
        [
            {"shape": "rectangle", "width_deg": size, "height_deg": size * rng.choice([0.3, 1, 1.5])},
            {"shape": "circle", "radius_deg": half},
            {"shape": "healpix", "nside": rng.choice([8, 16, 32])},
            {
                "shape": "polygons",
                "corners_deg": [[[-half, -half], [half, -half], [half, half], [0, size], [-half, half]]],
            },
        ]
    )
    limits = {"min_altitude_deg": rng.choice([0, 10, 20, 30])}
    optional = {
        "max_altitude_deg": rng.choice([60, 85]),
        "min_moon_separation_deg": rng.choice([10, 30, 60]),
        "max_hour_angle_h": rng.choice([2, 5]),
        "min_sun_separation_deg": rng.choice([20, 60]),
        "horizon": [[30, 45], [120, 5], [250, 25], [340, 40]],
        "hour_angle_by_dec": [[-60, 1, 5], [0, 5, 5], [60, 4, 1.5]],
        "min_dec_deg": -70,
        "max_dec_deg": 65,
        "min_galactic_latitude_deg": 8,
    }
    limits |= {key: value for key, value in optional.items() if rng.random() < 0.35}
    shortest = rng.choice([30, 60, 120])
    profile = {
        "name": name,
        "site": site,
        "footprint": footprint,
        "limits": limits,
        "overhead_s": rng.choice([0, 8, 40]),
        "acquisition_s": rng.choice([0, 0, 30]),
        "filter_change_s": rng.choice([0, 20, 200]),
        "overheads_in_series": rng.random() < 0.3,
        "exposures_s": [shortest, 3 * shortest],
    }
    if rng.random() < 0.8:
        profile["slew"] = {"speed_deg_s": rng.choice([0.1, 1, 5]), "settle_s": rng.choice([0, 10])}
        if rng.random() < 0.5:
            profile["slew"]["acceleration_deg_s2"] = rng.choice([0.05, 1])
    if rng.random() < 0.3:
        profile["recurring"] = [{"name": "focus", "duration_s": rng.choice([60, 300]), "every_s": 3600}]
    if radio:
        profile["footprint"] = {"shape": "beam", "fwhm_deg": min(size, 8), "at_frequency_hz": 1.4e9}
        profile["bands"] = {"L": {"frequency_hz": 1.4e9, "depth_ab": 20.0, "at_exposure_s": shortest}}
        return profile
    limits["max_sun_altitude_deg"] = rng.choice([-6, -12, -18])
    depth = rng.choice([20, 21, 22.5])
    profile["bands"] = {
        band: {"frequency_hz": hz, "depth_ab": depth, "at_exposure_s": shortest} for band, hz in BANDS.items()
    }
    if rng.random() < 0.5:
        profile["atmosphere"] = {"seeing_arcsec": 1.2}
    return profile


def random_request(case, inputs):
    """Return the event, the profiles, the options and a spare telescope."""
    rng = random.Random(case)
    radio = rng.random() < 0.15
    event = inputs[rng.choice(MAPS)]
    profiles = [random_profile(rng, "one", radio)]
    peak = peak_of(event)
    day = rng.uniform(48200, 73100)  # 1990 to 2060
    if rng.random() < 0.85:  # Mostly in the season when the peak is up at night.
        opposition = 51809 + peak[0] / 360 * 365.25
        day = opposition + 365.25 * round((day - opposition) / 365.25) + rng.uniform(-70, 70)
    moment = Time(day, format="mjd", precision=0)
    end_h = rng.choice([480, 2400]) if radio else rng.choice([12, 24, 24, 48, 72])
    options = {"event_time": moment.isot, "start": f"+{rng.choice([0, 0, 1, 6])}h", "end": f"+{end_h}h"}
    budget = "hours_per_night" if rng.random() < 0.3 and not radio else "total_hours"
    options[budget] = rng.choice([1 / 6, 0.5, 1, 1, 2])
    if rng.random() < 0.25:
        edges = sorted(rng.sample(range(6, end_h + 1), 4))
        options["window"] = [f"+{edges[0]}h/+{edges[1]}h", f"+{edges[2]}h/+{edges[3]}h"]
    cadence = rng.choice(["once", "once", "pair", "pair", "triple", "colour"])
    if cadence != "once":
        options["gap"] = rng.choice([86400] if radio else [300, 1800, 7200])
    if cadence == "colour" and not radio:
        options["sequence"] = "g,r"
    else:
        options["detections"] = {"once": 1, "triple": 3}.get(cadence, 2)
        if not radio and rng.random() < 0.7:
            options["band"] = "r"
    extra = rng.random()
    if extra < 0.12:
        options["at"] = peak
    elif extra < 0.27:
        if GALAXIES in inputs:
            options["galaxies"] = str(inputs[GALAXIES])
    elif extra < 0.42 and not radio:
        options["done"] = [
            {"ra": peak[0], "dec": peak[1], "start_utc": (moment + n * 600 * u.s).isot, "band": "r",
             "exposure_s": 60, "limmag": 20.5, "radius_deg": 3, "instrument": "other"}
            for n in (1, 5)
        ]  # fmt: skip
    elif extra < 0.52:
        profiles.append(random_profile(rng, "two", radio))
    if rng.random() < 0.85:  # Most sites should be able to see the peak.
        site = profiles[0]["site"]
        site["latitude_deg"] = math.copysign(site["latitude_deg"], peak[1])
    return str(event), profiles, options, random_profile(rng, "spare", radio)


def peak_of(path):
    """Return the densest direction of a sky map."""
    table = Table.read(path, hdu=1)
    if "UNIQ" in table.colnames:
        uniq = int(table["UNIQ"][np.argmax(table["PROBDENSITY"])])
        nside, nest = 2 ** ((uniq.bit_length() - 3) // 2), True
        pixel = uniq - 4 * nside**2
    else:
        values = np.ravel(table.columns[0])
        nside, pixel, nest = hp.npix2nside(len(values)), np.argmax(values), table.meta["ORDERING"] == "NESTED"
    return tuple(round(float(angle), 3) for angle in hp.pix2ang(nside, pixel, nest=nest, lonlat=True))


def relaxations(profiles, options, spare, stretch):
    """Return requests that allow all that this one does, by name."""
    budget = "total_hours" if "total_hours" in options else "hours_per_night"
    richer = [
        p | {"exposures_s": sorted({*p["exposures_s"], 2 * p["exposures_s"][0], 6 * p["exposures_s"][0]})}
        for p in profiles
    ]
    return {
        "more hours": (profiles, options | {budget: options[budget] * 1.25}),
        "later end": (profiles, options | {"end": f"+{min(stretch * hours(options['end']), 9600)}h"}),
        "more exposures": (richer, options),
        "second telescope": ([*profiles, spare], options),
        "another seed": (profiles, options | {"seed": 1}),
    }


def hours(offset):
    return int(offset.strip("+h"))


# The rules, from the documentation


def move_s(profile, angle_deg, band_changes):
    slew, slewing = profile.get("slew"), 0.0
    if slew and angle_deg > 1e-5:
        speed, acceleration = slew["speed_deg_s"], slew.get("acceleration_deg_s2", math.inf)
        cruising = angle_deg > speed**2 / acceleration
        slewing = (
            angle_deg / speed + speed / acceleration if cruising else 2 * math.sqrt(angle_deg / acceleration)
        )
        slewing += slew["settle_s"]
    parts = [profile["overhead_s"], slewing, profile["filter_change_s"] * band_changes]
    return (sum if profile["overheads_in_series"] else max)(parts) + profile["acquisition_s"]


def sky_faults(rows, profile):
    """Yield (rule, excess) for the limits on the sky, at each visit's start, middle and end."""
    site, limits = profile["site"], profile["limits"]
    place = EarthLocation.from_geodetic(site["longitude_deg"], site["latitude_deg"], site["height_m"])
    index = np.repeat(np.arange(len(rows)), 3)
    share = np.tile([0, 0.5, 1], len(rows))
    when = Time(list(rows["start_utc"]))[index] + np.array(rows["duration_s"])[index] * share * u.s
    where = SkyCoord(np.array(rows["ra"])[index], np.array(rows["dec"])[index], unit="deg")
    frame = AltAz(obstime=when, location=place)
    field, sun = where.transform_to(frame), get_body("sun", when, place).transform_to(frame)
    yield "min altitude", limits["min_altitude_deg"] - field.alt.deg
    yield "max altitude", field.alt.deg - limits.get("max_altitude_deg", 90)
    yield "night", sun.alt.deg - limits.get("max_sun_altitude_deg", 90)
    yield "Sun separation", limits.get("min_sun_separation_deg", 0) - field.separation(sun).deg
    if "min_moon_separation_deg" in limits:
        moon = get_body("moon", when, place).transform_to(frame)
        yield "Moon", np.minimum(limits["min_moon_separation_deg"] - field.separation(moon).deg, moon.alt.deg)
    angle = field.transform_to(HADec(obstime=when, location=place)).ha.wrap_at(180 * u.deg).deg
    dec, *sides = np.transpose(limits.get("hour_angle_by_dec", [[0, 12, 12]]))
    most_h = np.where(angle < 0, *(np.interp(where.dec.deg, dec, side) for side in sides))
    most_h = np.minimum(most_h, limits.get("max_hour_angle_h", 12))
    yield "hour angle", (abs(angle) - 15 * most_h) * np.cos(where.dec.rad)
    skyline = np.transpose(limits.get("horizon", [[0, -90]]))
    yield "horizon", np.interp(field.az.deg, *skyline, period=360) - field.alt.deg
    yield "min Dec", limits.get("min_dec_deg", -90) - where.dec.deg
    yield "max Dec", where.dec.deg - limits.get("max_dec_deg", 90)
    yield "Galactic latitude", limits.get("min_galactic_latitude_deg", 0) - abs(where.galactic.b.deg)


def clock_faults(rows, profile, options):
    """Yield (rule, excess in seconds) for overheads, windows, budgets and cadence."""
    zero = Time(options["event_time"]).unix
    start = Time(list(rows["start_utc"])).unix - zero
    end, overhead = start + np.array(rows["duration_s"]), np.array(rows["overhead_s"])
    where = SkyCoord(np.array(rows["ra"]), np.array(rows["dec"]), unit="deg")
    angles = [0.0, *where[:-1].separation(where[1:]).deg]
    changes = [False, *(rows["band"][1:] != rows["band"][:-1])]
    moves = np.array([move_s(profile, *step) for step in zip(angles, changes, strict=True)])
    yield "exposure", np.array(rows["exposure_s"]) - (end - start)
    yield "unlisted exposure", ~np.isin(rows["exposure_s"], profile["exposures_s"]) * 1.0
    yield "overlap", end[:-1] + moves[1:] - start[1:]
    spans = [[3600 * hours(edge) for edge in window.split("/")] for window in options.get("window", [])]
    for allowed in [[3600 * hours(options["start"]), 3600 * hours(options["end"])]], spans:
        if allowed:
            yield "window", np.min([np.maximum(low - start, end - high) for low, high in allowed], axis=0)
    for recurring in profile.get("recurring", []):
        opens = np.array(rows["opens"]) == recurring["name"]
        yield "first visit unpaid", np.array([not opens[0]]) * 1.0
        yield "recurring overlap", (end[:-1] + moves[1:] + recurring["duration_s"] - start[1:]) * opens[1:]
        paid = np.maximum.accumulate(np.where(opens, start - recurring["duration_s"], -np.inf))
        yield "recurring overdue", end - paid - recurring["every_s"]
        moves = moves + opens * recurring["duration_s"]
    yield "overhead understated", moves - overhead
    spent = end - start + np.maximum(moves, overhead)
    yield "total hours", np.array([spent.sum() - 3600 * options.get("total_hours", math.inf)])
    night = np.floor((start + zero) / 86400 + profile["site"]["longitude_deg"] / 360 - 0.5)
    nightly = np.array([spent[night == n].sum() for n in set(night)])
    yield "hours per night", nightly - 3600 * options.get("hours_per_night", math.inf)
    for field in set(rows["field"]):
        own = np.array(rows["field"] == field)
        yield "gap", options.get("gap", 1800) - np.diff(start[own])
        if "sequence" in options:
            yield "sequence", np.array([",".join(rows["band"][own][:2]) != options["sequence"]]) * 1.0


def missed_hours(event, profile, options):
    """Return the hours in which the map's peak could be observed, sampled at 100 times."""
    spans = [[hours(edge) for edge in window.split("/")] for window in options.get("window", [])]
    grid = np.linspace(hours(options["start"]), hours(options["end"]), 100)
    step_h = grid[1] - grid[0]
    grid = [h for h in grid if not spans or any(low < h < high for low, high in spans)]
    if not grid:
        return 0.0
    ra, dec = peak_of(event)
    rows = Table({"start_utc": (Time(options["event_time"]) + grid * u.h).isot})
    rows["ra"], rows["dec"], rows["duration_s"] = ra, dec, 0.0
    return step_h * np.all([excess[::3] <= 0 for _, excess in sky_faults(rows, profile)], axis=0).sum()


def faults(plan, profiles, options):
    """Return a sentence for each rule that a plan breaks."""
    found = []
    for profile in profiles:
        rows = plan.table[plan.table["instrument"] == profile["name"]] if len(plan.table) else []
        if len(rows):
            for rules, slack in (
                (sky_faults(rows, profile), ANGLE_DEG),
                (clock_faults(rows, profile, options), SECONDS),
            ):
                found += [
                    f"{profile['name']}: {rule}, {np.sum(excess > slack)} by up to {excess.max():.3f}"
                    for rule, excess in rules
                    if np.any(excess > slack)
                ]
    summary = plan.summary
    most = min(1, 1.1 * summary["p_covered"] + 1e-4) + 4 * summary["p_detect_error"] + 1e-9
    if not 0 <= summary["p_detect"] <= most and "galaxies" not in options and "at" not in options:
        found.append(f"p_detect {summary['p_detect']:.4g} against p_covered {summary['p_covered']:.4g}")
    if len(plan.table) and abs(sum(plan.table["p_detect"]) - summary["p_detect"]) > 1e-6:
        found.append("the column p_detect does not sum to the plan's")
    return found


# The runs


def run(event, profiles, options):
    keywords = options | ({"done": Table(options["done"])} if "done" in options else {})
    began = time.process_time()
    try:
        plan = whenwhere.plan(event, profiles, time_limit=600, **keywords)
    except whenwhere.InputError as error:
        return {"refused": str(error)}
    except Exception:
        return {"crash": traceback.format_exc(limit=-3)}
    kept = ("p_detect", "p_detect_error", "objective", "gap", "visits", "hours", "reason", "warnings")
    result = {key: plan.summary[key] for key in kept} | {"cpu_s": round(time.process_time() - began, 1)}
    if not len(plan.table) and "solver" not in options:
        result["peak_in_view_h"] = round(float(missed_hours(event, profiles[0], options)), 1)
    return result | {"faults": faults(plan, profiles, options)}


def clearly_lower(low, high):
    """Tell whether p_detect is lower by over 5% and three times the joint Monte Carlo error."""
    if "p_detect" not in low or "p_detect" not in high:
        return False
    noise = 3 * math.hypot(low["p_detect_error"], high["p_detect_error"])
    return high["p_detect"] - low["p_detect"] > max(noise, 0.05 * high["p_detect"], 1e-4)


def run_case(case, inputs, everything, stretch):
    event, profiles, options, spare = random_request(case, inputs)
    runs = {"cpsat": run(event, profiles, options)}
    baselines, changes = ["greedy", "ranked"], relaxations(profiles, options, spare, stretch)
    if not everything:
        baselines, changes = [baselines[case % 2]], dict([list(changes.items())[case % 5]])
    if runs["cpsat"].get("p_detect", 0) < 1e-3 and not everything:
        changes = {}
    runs |= {name: run(event, profiles, options | {"solver": name}) for name in baselines}
    runs |= {name: run(event, *request) for name, request in changes.items()}
    pairs = [("cpsat", name) for name in baselines] + [(name, "cpsat") for name in changes]
    pairs += [("cpsat", "another seed")] * ("another seed" in changes)
    inversions = [f"{low} < {high}" for low, high in pairs if clearly_lower(runs[low], runs[high])]
    return {
        "case": case,
        "event": event,
        "profiles": profiles,
        "options": options,
        "runs": runs,
        "inversions": inversions,
    }


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folders", nargs="*", type=Path, help="where else to look for maps and galaxies")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--cpu-seconds", type=float, default=math.inf, help="start no case after this")
    parser.add_argument("--all", action="store_true", help="make every comparison in each case")
    parser.add_argument("--stretch", type=int, default=3, help="the later end is so many times the first")
    parser.add_argument("--log", type=Path, help="append each case as a line of JSON")
    args = parser.parse_args()
    tally, inputs = collections.Counter(), find_inputs(args.folders)
    for case in range(args.first, args.first + args.count):
        if time.process_time() > args.cpu_seconds:
            break
        result = run_case(case, inputs, args.all, args.stretch)
        runs = result["runs"]
        tally.update(cases=1, runs=len(runs), inversions=len(result["inversions"]))
        for name, one in runs.items():
            tally.update(visits=one.get("visits", 0), empty=one.get("visits") == 0, refused="refused" in one)
            tally.update(crashes="crash" in one, illegal=bool(one.get("faults")))
            if trouble := one.get("crash") or one.get("refused") or one.get("faults"):
                print(f"  case {case}, {name}: {trouble}")
            if one.get("peak_in_view_h"):
                up_h = one["peak_in_view_h"]
                print(f"  case {case}, {name}: empty with the peak up for {up_h} h: {one['reason']}")
        scores = [
            f"{name} {one['p_detect']:.4f} ({one['visits']}, {one['cpu_s']} s)"
            for name, one in runs.items()
            if "visits" in one
        ]
        print(case, "; ".join(scores), *(f"INVERSION {text}" for text in result["inversions"]), flush=True)
        if args.log:
            with args.log.open("a") as log:
                print(json.dumps(result), file=log)
    print(dict(tally), f"in {time.process_time():.0f} CPU s")
    return 1 if tally["crashes"] or tally["illegal"] or tally["inversions"] else 0


if __name__ == "__main__":
    sys.exit(main())
