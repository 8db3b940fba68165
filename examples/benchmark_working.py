"""Plan with the bundled telescopes, beside another version of whenwhere.

    python examples/benchmark_working.py OTHER_ENV -o out --maps MAPS

OTHER_ENV is a virtual environment that holds the other version. No referee knows these telescopes'
depths, so each version gives its own `p_detect`. docs/benchmark.md has the method and our figures.
"""

import argparse
import statistics
import subprocess
import sys
from pathlib import Path

from benchmark_meter import Failed, measure_plan
from benchmark_referee import Bench, Row

#: Each problem's event and options.
OPTICAL = (
    ("example", "-i vst"),
    ("example", "-i vst --hours-per-night 1 --end +24h"),
    ("GW190425.bayestar.multiorder.fits", "-i vst --hours-per-night 3 --end +24h"),
    ("sim1-08.multiorder.fits", "-i vst --hours-per-night 2"),
    ("sim1-14.multiorder.fits", "-i vst --hours-per-night 3 --end +24h"),
    ("S240422ed.bayestar.fits.gz", "-i decam --hours-per-night 2"),
    ("GW190425.bayestar.multiorder.fits", "-i ztf --end +24h"),
    ("GW190814.lalinference.fits.gz", "-i vista --hours-per-night 3"),
)
RADIO = (
    ("GW170817.lalinference.fits.gz", "-i meerkat"),
    ("GW190814.lalinference.fits.gz", "-i meerkat"),
    ("GW190425.bayestar.multiorder.fits", "-i meerkat"),
    ("GW170817.lalinference.fits.gz", "-i meerkat --at 197.4504,-23.3815 --end +300d"),
)


def planned(python: Path, event: object, options: list[str], folder: Path) -> Row:
    """Run one version's `plan`, and return its summary and its cost."""
    cost, summary = measure_plan(python, event, options, folder)
    return cost | summary


def punctual(python: Path) -> list[str]:
    """Return the options for a night on time and no hours given back, if this version has them."""
    usage = subprocess.run([python, "-m", "whenwhere", "plan", "--help"], capture_output=True, check=True)
    return ["--delay=0", "--min-gain=0"] if b"--delay" in usage.stdout else []


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("other", type=Path, metavar="OTHER_ENV")
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="DIR")
    parser.add_argument("--maps", action="append", type=Path, default=[], metavar="DIR", help="repeatable")
    parser.add_argument("--radio", action="store_true", help="plan the radio problems, not the optical ones")
    options = parser.parse_args()
    bench, folder = Bench(map_folders=options.maps), options.output.resolve()
    versions = {"ours": Path(sys.executable), "other": options.other.resolve() / "bin/python"}
    model = [] if options.radio else ["--model=kilonova"]
    common = {name: model + punctual(python) for name, python in versions.items()}
    for name, python in versions.items():
        planned(python, "example", ["-i", "vst", "--hours-per-night=0.5"], folder / f"warm-up-{name}")

    print("| Event | Options | Visits | p_detect | Gap | CPU s | Other: p_detect | CPU s |")
    pairs = []
    for number, (map_name, flags) in enumerate(RADIO if options.radio else OPTICAL):
        if not (event := map_name if map_name == "example" else bench.find(map_name)):
            print(f"{map_name} was not found, and is left out. Give its folder with --maps.")
            continue
        ours, other = (
            planned(python, event, flags.split() + common[name], folder / f"{number}-{name}")
            for name, python in versions.items()
        )
        pairs.append((ours, other))
        print(
            f"| {map_name} | {flags} | {ours['visits']} | {ours['p_detect']:.4f} | {ours['gap']:.1%} "
            f"| {ours['cpu_s']:.1f} | {other['p_detect']:.4f} | {other['cpu_s']:.1f} |",
            flush=True,
        )
    if pairs:
        shares = [ours["p_detect"] / other["p_detect"] for ours, other in pairs]
        cpu_s = [sum(run["cpu_s"] for run in runs) for runs in zip(*pairs, strict=True)]
        print(f"Share of the other's chance: least {min(shares):.1%}, mean {statistics.mean(shares):.1%}.")
        print(f"Share of its CPU time: {cpu_s[0] / cpu_s[1]:.0%}.")


if __name__ == "__main__":
    try:
        main()
    except Failed as problem:
        sys.exit(f"benchmark: {problem}")
