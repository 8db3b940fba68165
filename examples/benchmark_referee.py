"""A benchmark folder, for benchmark.py: its maps, its referee, and the checks against its targets."""

import csv
import runpy
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from astropy.table import Table

Row = dict[str, Any]
BENCH = Path(__file__).with_name("bench")
FILES = ("targets.csv", "square1.yaml", "kilonova.csv", "steady.csv", "referee.py")


class Bench:
    """The folder's targets by map, and its referee, which is run from where it lies.

    A map is looked for in the folder, in its `events`, and in `map_folders`. `missing` names those that are
    in none, and they have no place in `targets`.
    """

    def __init__(self, folder: Path = BENCH, map_folders: Sequence[Path] = ()) -> None:
        self.folder, self.profile = folder, folder / "square1.yaml"
        with (folder / "targets.csv").open() as stream:
            listed = {
                row.pop("map"): {key: float(text) for key, text in row.items() if text}
                for row in csv.DictReader(stream)
            }
        self._places = [folder, folder / "events", *map_folders]
        self.targets = {path: targets for name, targets in listed.items() if (path := self.find(name))}
        self.missing = [name for name in listed if not self.find(name)]
        self._places += [path.parent for path in self.targets]
        self.referee = runpy.run_path(str(folder / "referee.py"))
        self._skymaps: dict[Path, Any] = {}

    def find(self, name: str) -> Path | None:
        return next(((place / name).resolve() for place in self._places if (place / name).is_file()), None)

    def maps_with(self, target: str) -> list[Path]:
        return [skymap for skymap, targets in self.targets.items() if target in targets]

    def judge(self, skymap: Path, plan: Path, detections: int = 1, slack_s: float = 0.01) -> Row:
        """Return the referee's `visits`, `illegal`, `hours`, `covered` and `p_detect`."""
        if skymap not in self._skymaps:
            self._skymaps[skymap] = self.referee["SkyMap"](skymap)
        tables = [Table.read(path, format="ascii.csv") for path in (plan, self.folder / "kilonova.csv")]
        return self.referee["score"](self._skymaps[skymap], *tables, detections, slack_s=slack_s)


def checks(rows: list[Row]) -> Iterator[tuple[str, float, str, float]]:
    """Yield what is checked, its figure, "<=" or ">=", and its limit, for the runs that were made."""

    def runs(case: str, tool: str = "cpsat") -> list[Row]:
        return [row for row in rows if (row["case"], row["tool"]) == (case, tool) and "failed" not in row]

    if ours := runs("kilonova"):
        shares = [row["p_detect"] / row["best_known"] for row in ours]
        errors = [abs(row["claimed"] / row["p_detect"] - 1) if row["p_detect"] else 1 for row in ours]
        yield "p_detect / best_known, least", min(shares), ">=", 0.98
        yield "p_detect / best_known, mean", statistics.mean(shares), ">=", 0.99
        yield "our p_detect against the referee's, largest relative error", max(errors), "<=", 0.02
        yield "gap, median", statistics.median(row["gap"] for row in ours), "<=", 0.015
        yield "peak_mb, most", max(row["peak_mb"] for row in ours), "<=", 1000
    for case, figure, target, least in (
        ("kilonova", "p_detect", "peer_100s", 0.0),
        ("steady", "covered", "peer_covered", -0.002),
        ("two-detections", "p_detect", "two_detections", 0.0),
    ):
        if margins := [row[figure] - row[target] for row in runs(case) if target in row]:
            yield f"{case}: {figure} - {target}, least", min(margins), ">=", least
    if judged := ours + runs("steady") + runs("two-detections"):
        yield "illegal visits", sum(row["illegal"] for row in judged), "<=", 0
    theirs_s = {row["map"]: row["cpu_s"] for row in runs("kilonova", "tessera-gw")}
    if pairs := [(row["cpu_s"], theirs_s[row["map"]]) for row in ours if row["map"] in theirs_s]:
        yield "CPU time / tessera-gw's, most", max(a / b for a, b in pairs), "<=", 1 / 2
        yield (
            "CPU time / tessera-gw's, summed",
            sum(a for a, _ in pairs) / sum(b for _, b in pairs),
            "<=",
            1 / 3,
        )
    if grown := runs("growth"):
        for key, most in (("cpu_s", 60), ("peak_mb", 2000), ("gap", 0.03)):
            yield f"growth: {key}, most", max(row[key] for row in grown), "<=", most
    for case in ("fields", "slots"):
        if len(pair := runs(case)) == 2:
            yield f"ten times the {case}: ratio of CPU times", pair[1]["cpu_s"] / pair[0]["cpu_s"], "<=", 10
