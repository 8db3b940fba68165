"""Run tessera-gw and gwemopt for benchmark.py, each from its own environment and offline.

Both plan for sky coverage in the 24 hours after the event, with one visit a field at the band's standard
exposure. They are given the profile's site, rectangle, overhead, and limits on altitude and the Sun.
The settings were tried with tessera-gw 1.3.0 and gwemopt 0.4.2.
"""

import json
from abc import ABC, abstractmethod
from pathlib import Path

import numpy as np
import yaml
from astropy import units as u
from astropy.coordinates import AltAz, EarthLocation, get_sun
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from benchmark_meter import Failed, measure

from whenwhere.instruments import Profile

COLUMNS = ("ra", "dec", "start_utc", "exposure_s")


class Peer(ABC):
    """Another scheduler, set up in `folder` for one band of a profile."""

    name: str

    def __init__(self, environment: Path, folder: Path, profile: Profile, band: str) -> None:
        limits = profile.limits
        needed = (profile.site, limits.min_altitude_deg, limits.max_sun_altitude_deg)
        if profile.footprint.shape != "rectangle" or None in needed:
            raise Failed(f"{self.name} needs a site, a rectangular field, and limits on altitude and the Sun")
        self.programs, self.folder, self.profile = environment / "bin", folder, profile
        self.band = profile.bands[band]
        script = f"from importlib.metadata import version; print(version({self.name!r}))"
        measure([self.programs / "python", "-c", script], folder)
        self.version = (folder / "log.txt").read_text().strip()

    @abstractmethod
    def warm_up(self, skymap: Path) -> None:
        """Do, untimed, what is needed only once: settings, grids, and compiling to bytecode."""

    @abstractmethod
    def plan(self, skymap: Path, folder: Path) -> tuple[Table, dict[str, float]]:
        """Return the visits, and what the command cost."""


class Tessera(Peer):
    name = "tessera-gw"

    def warm_up(self, skymap: Path) -> None:
        files = {
            "telescope.yaml": self._telescope(),
            "columns.yaml": {"columns": {"gal_id": "id", "ra": "ra", "dec": "dec"}},
            "settings.yaml": {
                "preset": "custom",
                "strategy": "sky2d-flat",
                "objective": "sky_prob",
                "field_mode": "tessellate",
                "horizon_nights": 1,
                "compare_strategies": False,
                # By default its fields overlap, and it stops before the night is full.
                "fields": {"overlap": 0.0, "low_value_eps": 0.0, "low_value_rel": 0.0, "region_level": 0.999},
            },
        }
        for name, content in files.items():
            (self.folder / name).write_text(yaml.safe_dump(content))
        # It wants a catalogue even for plain tiling, and an empty one will not do.
        (self.folder / "galaxy.csv").write_text("id,ra,dec\n1,0.0,89.9\n")
        ingest = "ingest-catalog generic galaxy.csv --mapping columns.yaml --upstream-version 0"
        measure([self.programs / "tessera", *ingest.split(), "--out", "catalogue"], self.folder)
        self.plan(skymap, self.folder / "warm-up")

    def plan(self, skymap: Path, folder: Path) -> tuple[Table, dict[str, float]]:
        command = [self.programs / "tessera", "plan", "--skymap", skymap, "--out", "out"]
        command += ["--t-start", _event_time(skymap).isot, "--catalog", self.folder / "catalogue"]
        command += ["--profile", self.folder / "telescope.yaml", "--config", self.folder / "settings.yaml"]
        cost = measure(command, folder)
        visits = json.loads((folder / "out/schedules/benchmark@1.json").read_text())["visits"]
        columns = [[visit[key] for visit in visits] for key in ("ra", "dec", "start", "t_exp_s")]
        return Table(columns, names=COLUMNS), cost

    def _telescope(self) -> dict[str, object]:
        profile, site, exposure_s = self.profile, self.profile.site, self.band.at_exposure_s
        fixed = dict.fromkeys(("t_min_s", "t_max_s", "t_single_max_s", "fixed_s"), exposure_s)
        return {
            "schema": "tessera.telescope/1",
            "id": "benchmark",
            "version": 1,
            "site": {
                "lat_deg": site.latitude_deg,
                "lon_deg": site.longitude_deg,
                "elevation_m": site.height_m,
            },
            "slew": {"rate_dps": 50, "constant_s": profile.overhead_s},  # the fastest that it accepts
            "instrument": {
                "footprint": {"kind": "rect", **profile.footprint.model_dump(exclude={"shape"})},
                "readout_s": 0,
                "filter_change_s": 0,
                "filters": {"r": {"m_ref": self.band.depth_ab, "t_ref_s": exposure_s}},
                "exposure": {**fixed, "n_exp_fixed": 1},
            },
            "constraints": {
                "sun_alt_max_deg": profile.limits.max_sun_altitude_deg,
                "airmass_max": _airmass(profile.limits.min_altitude_deg),
            },
            "visit_pattern": [{"filter": "r"}],
        }


class Gwemopt(Peer):
    name = "gwemopt"
    # What gwemopt-run does, with downloads off and our telescope read from outside its own package.
    _MAIN = """
import pathlib, sys
from astropy.utils import data, iers
iers.conf.auto_download, iers.conf.auto_max_age, data.conf.allow_internet = False, None, False
import gwemopt.params, gwemopt.run
gwemopt.params.CONFIG_DIR = pathlib.Path.home()
gwemopt.run.run(sys.argv[1:])
"""
    _GRID = """
import sys
from gwemopt.utils.tesselation import tesselation_packing
tesselation_packing({"FOV_type": "square", "FOV": float(sys.argv[1]), "tesselationFile": "grid"}, scale=1)
"""

    def warm_up(self, skymap: Path) -> None:
        profile, site = self.profile, self.profile.site
        side_deg = min(profile.footprint.width_deg, profile.footprint.height_deg)
        settings = {
            "filt": "r",
            "magnitude": self.band.depth_ab,
            "exposuretime": self.band.at_exposure_s,
            "latitude": site.latitude_deg,
            "longitude": site.longitude_deg,
            "elevation": site.height_m,
            # Its footprint takes FOV for half of a side, but its grid for a whole one.
            **dict.fromkeys(("FOV", "FOV_coverage"), side_deg / 2),
            **dict.fromkeys(("FOV_type", "FOV_coverage_type"), "square"),
            "tesselationFile": self.folder / "grid",
            "slew_rate": 1.0,
            **dict.fromkeys(("readout", "overhead_per_exposure"), profile.overhead_s),
            "horizon": profile.limits.min_altitude_deg,
            "moon_constraint": profile.limits.min_moon_separation_deg or 0,
        }
        text = "".join(f"{key} {value}\n" for key, value in settings.items())
        (self.folder / "benchmark.config").write_text(text)
        self._python(self._GRID, [side_deg], self.folder)
        self._python(self._MAIN, ["--help"], self.folder)

    def plan(self, skymap: Path, folder: Path) -> tuple[Table, dict[str, float]]:
        options = "-t benchmark -o out --doTiles --doSchedule --tilesType moc --scheduleType greedy"
        options += f" --doSingleExposure --filters r --exposuretimes {self.band.at_exposure_s} --geometry 2d"
        # It accepts an exposure of which any part is high enough, so it is given a margin.
        options += f" --airmass {_airmass(self.profile.limits.min_altitude_deg + 0.5):.3f}"
        options += " --Tobs " + ",".join(f"{day:.6f}" for day in self._dark_days(_event_time(skymap)))
        cost = self._python(self._MAIN, ["-e", skymap, *options.split()], folder)
        lines = (folder / "out/schedule_benchmark.dat").read_text().splitlines()
        ra, dec, mjd = np.array([line.split()[1:4] for line in lines], float).reshape(-1, 3).T
        exposures_s = np.full(len(ra), self.band.at_exposure_s)
        return Table([ra, dec, Time(mjd, format="mjd").isot, exposures_s], names=COLUMNS), cost

    def _python(self, script: str, arguments: list[object], folder: Path) -> dict[str, float]:
        # Importing it makes folders in the home directory.
        command = [self.programs / "python", "-c", script, *arguments]
        return measure(command, folder, {"HOME": str(self.folder)})

    def _dark_days(self, event: Time) -> np.ndarray:
        """Return the first and last starts in each stretch of dark. Its own night is fixed at -12 deg."""
        site, days = self.profile.site, np.linspace(0, 1, 1441)
        place = EarthLocation.from_geodetic(site.longitude_deg, site.latitude_deg, site.height_m)
        times = event + days * u.day
        sun_deg = get_sun(times).transform_to(AltAz(obstime=times, location=place)).alt.deg
        excess = sun_deg - self.profile.limits.max_sun_altitude_deg
        dark = excess < 0
        k = np.flatnonzero(dark[1:] != dark[:-1])
        crossings = days[k] + days[1] * excess[k] / (excess[k] - excess[k + 1])
        edges = np.r_[[0.0] * int(dark[0]), crossings, [1.0] * int(dark[-1])]
        edges[1::2] -= self.band.at_exposure_s / 86400
        return edges


def _event_time(skymap: Path) -> Time:
    try:
        return Time(fits.getval(skymap, "DATE-OBS", ext=1))
    except (OSError, KeyError) as error:
        raise Failed(f"{skymap}: the peers need a FITS sky map with DATE-OBS") from error


def _airmass(altitude_deg: float) -> float:
    return round(float(1 / np.sin(np.radians(altitude_deg))), 6)
