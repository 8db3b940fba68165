"""Check and score a plan for the benchmark telescope, independently of whenwhere.

    referee.py SKYMAP PLAN.csv [--hours 24] [--curves kilonova.csv] [--detections 2] [--delay-min 20]

PLAN.csv needs the columns ra, dec, start_utc and exposure_s. Prints one JSON object.
Visits that break a limit of square1.yaml are counted in "illegal" and earn nothing.
Needs numpy, scipy, healpy, astropy and pyyaml.
"""

import argparse
import json
import warnings
from pathlib import Path

import healpy as hp
import numpy as np
import yaml
from astropy import units as u
from astropy.coordinates import AltAz, EarthLocation, SkyCoord, get_sun
from astropy.table import Table
from astropy.time import Time
from astropy.utils import iers
from scipy.special import ndtr

HERE = Path(__file__).parent
TELESCOPE = yaml.safe_load((HERE / "square1.yaml").read_text())
ORDER = 10  # the plan is scored on HEALPix pixels 3.4 arcmin wide
SLACK_DEG, SLACK_S = 0.1, 0.01


class SkyMap:
    """A flat or multi-order sky map, looked up at NESTED pixels of any order."""

    def __init__(self, path):
        self.table = table = Table.read(path, hdu=1)
        self.time = Time(table.meta["DATE-OBS"], scale="utc")
        if "UNIQ" in table.colnames:
            uniq = np.asarray(table["UNIQ"], dtype=np.int64)
            order = np.log2(uniq // 4).astype(np.int64) // 2
            first = (uniq - 4 ** (order + 1)) << (2 * (29 - order))
            self.rows = np.argsort(first)
            self.first = first[self.rows]
            self.density = self.column("PROBDENSITY")
        else:
            prob = self.column(table.colnames[0])
            self.nside = hp.npix2nside(len(prob))
            self.density = prob / hp.nside2pixarea(self.nside)

    def column(self, name):
        return np.asarray(self.table[name], dtype=float).ravel()

    def rows_at(self, pixels, order=ORDER):
        if "UNIQ" in self.table.colnames:
            return self.rows[np.searchsorted(self.first, pixels << (2 * (29 - order)), "right") - 1]
        nest = self.table.meta["ORDERING"].strip() == "NESTED"
        return hp.ang2pix(self.nside, *hp.pix2ang(2**order, pixels, nest=True), nest=nest)


def distance_cdf(distance, mu, sigma):
    """P(D < distance) for the sky map's density, proportional to D^2 Normal(D; mu, sigma)."""

    def tail(r):
        z = (r - mu) / sigma
        return (mu**2 + sigma**2) * ndtr(-z) + sigma * (mu + r) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

    return np.nan_to_num(np.clip(1 - tail(distance) / tail(0.0), 0, 1))


def reach_mpc(curves, days, exposure_s):
    """How far each variant of the light curve is seen: shape (visit, variant)."""
    band = TELESCOPE["bands"]["r"]
    limit_mjy = 3631e3 * 10 ** (-0.4 * band["depth_ab"]) * np.sqrt(band["at_exposure_s"] / exposure_s)
    log_flux = [
        np.interp(np.log(days), np.log(c["time_days"]), np.log(c["flux_mjy_at_100mpc"]), -np.inf, -np.inf)
        for c in curves.group_by("variant").groups
    ]
    return 100 * np.sqrt(np.exp(log_flux) / limit_mjy).T


def footprint(ra, dec):
    """The pixels inside the north-aligned rectangle centred on (ra, dec)."""
    a, d = np.radians([ra, dec])
    centre = np.array([np.cos(d) * np.cos(a), np.cos(d) * np.sin(a), np.sin(d)])
    east = np.array([-np.sin(a), np.cos(a), 0])
    x, y = (np.tan(np.radians(TELESCOPE["footprint"][k] / 2)) for k in ("width_deg", "height_deg"))
    corners = np.array(
        [
            centre + i * x * east + j * y * np.cross(centre, east)
            for i, j in ((1, 1), (-1, 1), (-1, -1), (1, -1))
        ]
    )
    return hp.query_polygon(2**ORDER, corners / np.linalg.norm(corners, axis=1)[:, None], nest=True)


def site():
    place = TELESCOPE["site"]
    return EarthLocation.from_geodetic(place["longitude_deg"], place["latitude_deg"], place["height_m"])


def legal(ra, dec, start, exposure_s, slack_s):
    """Which visits, given in time order, keep the exposure, overhead, altitude and Sun limits."""
    limits = TELESCOPE["limits"]
    free = np.maximum.accumulate(start.unix + exposure_s + TELESCOPE["overhead_s"])
    ok = np.r_[True, start.unix[1:] >= free[:-1] - slack_s]
    ok &= (exposure_s >= min(TELESCOPE["exposures_s"])) & (exposure_s <= max(TELESCOPE["exposures_s"]))
    for time in (start, start + exposure_s * u.s):
        frame = AltAz(obstime=time, location=site())
        ok &= (
            SkyCoord(ra, dec, unit="deg").transform_to(frame).alt.deg
            >= limits["min_altitude_deg"] - SLACK_DEG
        )
        ok &= get_sun(time).transform_to(frame).alt.deg <= limits["max_sun_altitude_deg"] + SLACK_DEG
    return ok


def pixel_reach(prints, seconds, reach, pixels, detections, gap_s):
    """Per pixel and variant, the distance out to which the plan makes the required detections."""
    best = np.zeros((len(pixels), reach.shape[1]))
    earlier, done = np.zeros_like(best), 0
    rows = [np.searchsorted(pixels, inside) for inside in prints]
    for k, row in enumerate(rows):
        while seconds[done] <= seconds[k] - gap_s + SLACK_S and done < k:
            earlier[rows[done]] = np.maximum(earlier[rows[done]], reach[done])
            done += 1
        best[row] = np.maximum(best[row], reach[k] if detections == 1 else np.minimum(reach[k], earlier[row]))
    return best


def score(skymap, plan, curves, detections=1, gap_min=30.0, slack_s=SLACK_S, hours=24.0):
    result = {"visits": len(plan), "illegal": 0, "hours": 0.0, "covered": 0.0, "p_detect": 0.0}
    if not len(plan):
        return result
    start = Time([str(t).removesuffix("Z") for t in plan["start_utc"]], scale="utc")
    order = start.argsort()
    start = start[order]
    ra, dec, exposure_s = (np.asarray(plan[k], dtype=float)[order] for k in ("ra", "dec", "exposure_s"))
    seconds = (start - skymap.time).sec
    ok = legal(ra, dec, start, exposure_s, slack_s) & (seconds >= -slack_s)
    ok &= seconds + exposure_s <= 3600 * hours + slack_s
    if "band" in plan.colnames:
        ok &= np.asarray(plan["band"])[order] == "r"
    result["illegal"] = int((~ok).sum())
    result["hours"] = round((exposure_s + TELESCOPE["overhead_s"]).sum() / 3600, 3)
    if not ok.any():
        return result
    prints = [footprint(*centre) for centre in zip(ra[ok], dec[ok], strict=True)]
    pixels = np.unique(np.concatenate(prints))
    rows = skymap.rows_at(pixels)
    prob = skymap.density[rows] * hp.nside2pixarea(2**ORDER)
    result["covered"] = round(prob.sum(), 5)
    if "DISTMU" in skymap.table.colnames:
        reach = reach_mpc(curves, (seconds + exposure_s / 2)[ok] / 86400, exposure_s[ok])
        best = pixel_reach(prints, seconds[ok], reach, pixels, detections, 60 * gap_min)
        mu, sigma = (skymap.column(name)[rows, None] for name in ("DISTMU", "DISTSIGMA"))
        result["p_detect"] = round(prob @ distance_cdf(best, mu, sigma).mean(axis=1), 5)
    return result


def late(skymap, plan, curves, delay_min, *terms):
    """The mean chance when the whole plan slides by an exponential delay. Illegal visits are lost."""
    plan = plan["ra", "dec", "start_utc", "exposure_s"]
    start, chances = Time([str(t).removesuffix("Z") for t in plan["start_utc"]], scale="utc"), []
    for delay in -delay_min * np.log1p(-(np.arange(12) + 0.5) / 12):
        plan["start_utc"] = (start + delay * u.min).isot
        chances.append(score(skymap, plan, curves, *terms)["p_detect"])
    return round(float(np.mean(chances)), 5)


def go_offline():
    warnings.simplefilter("ignore")
    iers.conf.auto_download = False
    iers.conf.auto_max_age = None
    iers.conf.iers_degraded_accuracy = "ignore"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("skymap")
    parser.add_argument("plan")
    parser.add_argument("--curves", default=HERE / "kilonova.csv")
    parser.add_argument("--detections", type=int, choices=(1, 2), default=1)
    parser.add_argument("--gap-min", type=float, default=30.0, help="least time between the two starts")
    parser.add_argument("--slack-s", type=float, default=SLACK_S, help="1.01 for times rounded to the second")
    parser.add_argument(
        "--hours", type=float, default=24.0, help="the plan must end this long after the event"
    )
    parser.add_argument("--delay-min", type=float, help="also give p_late, for this mean delay")
    args = parser.parse_args()
    go_offline()
    inputs = SkyMap(args.skymap), *(Table.read(path, format="ascii.csv") for path in (args.plan, args.curves))
    terms = args.detections, args.gap_min, args.slack_s, args.hours
    print(
        json.dumps(
            score(*inputs, *terms)
            | ({"p_late": late(*inputs, args.delay_min, *terms)} if args.delay_min else {})
        )
    )
