"""A small event, camera and counterpart, for which the chance of detection has a closed form.

The event is a Gaussian spot that is overhead at the site at local midnight, 6 hours after the merger.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from astropy.table import Table
from astropy.time import Time
from scipy.integrate import quad

import whenwhere
from whenwhere.core.sphere import to_vectors
from whenwhere.events import SkyMap, load_event, write_skymap
from whenwhere.instruments import load_profile

MERGER = Time("2027-03-20T18:00:00")
RA, DEC, SIGMA_DEG = 178.0, 0.0, 1.0
MU_MPC, SIGMA_MPC = 100.0, 25.0
CAMERA = {
    "name": "cam",
    "site": {"latitude_deg": 0, "longitude_deg": 0, "height_m": 0},
    "footprint": {"shape": "rectangle", "width_deg": 2, "height_deg": 2},
    "limits": {"min_altitude_deg": 30, "max_sun_altitude_deg": -18},
    "overhead_s": 40,
    "exposures_s": [50, 100, 400],
    "bands": {"r": {"frequency_hz": 4.8e14, "depth_ab": 20, "at_exposure_s": 100}},
    "defaults": {"dust": "none"},
}


class Candle:
    """Always 20 AB mag at 100 Mpc, which is an absolute magnitude of -15."""

    name = "candle"

    def __init__(self):
        self.priors = {}

    def flux(self, parameters, times_days, frequency_hz):
        return np.full((len(parameters["theta_deg"]), len(times_days)), 3631e3 * 10 ** (-0.4 * 20))


@cache
def spot():
    skymap = SkyMap.around(to_vectors(RA, DEC), SIGMA_DEG)
    skymap = replace(skymap, distmu=np.full(len(skymap), MU_MPC), distsigma=np.full(len(skymap), SIGMA_MPC))
    return load_event(write_skymap(skymap, "spot", MERGER.unix))


def camera(**changes):
    return load_profile(CAMERA | changes)


def distance_moment(power, low=0, high=400):
    def density(r):
        return r**2 * np.exp(-0.5 * ((r - MU_MPC) / SIGMA_MPC) ** 2)

    return quad(lambda r: r**power * density(r), low, high)[0] / quad(density, 0, 400)[0]


def within_reach(depth_ab):
    return distance_moment(0, high=100 * 10 ** (0.2 * (depth_ab - 20)))


def utc(seconds):
    """Return the time so many seconds after midnight."""
    return Time(MERGER.unix + 6 * 3600 + seconds, format="unix").isot


def visit(seconds=0, **columns):
    return {"ra": RA, "dec": DEC, "start_utc": utc(seconds), "exposure_s": 100.0} | columns


def score(rows, instrument=None, **options):
    plan = Table(rows) if isinstance(rows, list) else rows
    return whenwhere.score(spot(), plan, instrument or camera(), **{"model": Candle()} | options)
