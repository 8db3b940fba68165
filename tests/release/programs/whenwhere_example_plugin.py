"""A solver, a light-curve model and a block writer. pyproject.toml offers them to whenwhere by name.

pip install --no-deps examples/plugin
whenwhere plan example -i examples/plugin/robot.yaml --solver setting-first -o out
"""

import json
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from astropy.table import Table
from numpy.typing import NDArray

from whenwhere.instruments import Profile
from whenwhere.models import LogNormal, Prior, Uniform
from whenwhere.solvers import Problem, Schedule, Search, lay_out

_FIELDS, _BATCH = 60, 15


def setting_first(problem: Problem, search: Search) -> Schedule:
    """Take the likeliest fields, and observe them in batches, those that set first before the others.

    This only makes a wish list. `lay_out` finds the times, and leaves out what does not fit.
    """
    sequence, windows = problem.standard[0], problem.windows
    rises_s, sets_s = np.zeros((2, len(problem.probability)))  # each field's last window
    np.maximum.at(rises_s, windows.field, windows.start_s)
    np.maximum.at(sets_s, windows.field, windows.end_s)
    chosen = sorted(np.argsort(-problem.probability)[:_FIELDS], key=sets_s.__getitem__)
    fields, settings = [], []
    for first in range(0, len(chosen), _BATCH):
        batch = chosen[first : first + _BATCH]
        for setting in sequence:
            fields += batch
            settings += [setting] * len(batch)
    return lay_out(problem, np.array(fields), np.array(settings), not_before_s=rises_s[fields])


class Flare:
    """A grey flare that is brightest when seen face-on."""

    name = "flare"
    summary = "a grey flare that fades in a day or two"
    priors: ClassVar[Mapping[str, Prior]] = {"peak_mjy": LogNormal(0.05, 0.5), "decay_days": Uniform(0.5, 2)}

    def flux(self, parameters: Mapping[str, NDArray], times_days: NDArray, frequency_hz: float) -> NDArray:
        """Return mJy at 100 Mpc, one row a source and one column a time."""
        peak_mjy = parameters["peak_mjy"] * (1 + np.cos(np.radians(parameters["theta_deg"]))) / 2
        return peak_mjy[:, None] * np.exp(-times_days / parameters["decay_days"][:, None])


def write_queue(table: Table, profile: Profile) -> dict[str, str]:
    """Return one telescope's visits as a file with a JSON request on each line."""
    options = profile.blocks.options if profile.blocks else {}
    requests = (
        {
            "programme": options.get("programme"),
            "name": f"{table.meta['plan_id']}-{number}",
            **{name: row[name].item() for name in ("ra", "dec", "start_utc", "exposure_s", "band")},
        }
        for number, row in enumerate(table, 1)
    )
    return {"queue.jsonl": "".join(json.dumps(request) + "\n" for request in requests)}
