"""What release 0.1.0 wrote opens whole. `make_files.sh` says how each file was made."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from astropy.io import fits
from astropy.table import Table
from jsonschema import Draft202012Validator

import whenwhere
from whenwhere import instruments
from whenwhere.instruments import load_profile, profile_names

FILES = Path(__file__).with_name("files")
PROFILES = {path.stem: path for path in sorted(FILES.glob("profiles/*.yaml"))}
#: Each stored plan's telescopes, as the release printed them, and the rules that it was made under.
PLANS = {
    "vst": ([PROFILES["vst"]], {"end": "+24h"}),
    "vista": ([PROFILES["vista"]], {"end": "+24h", "detections": 1}),
    "meerkat": (
        [PROFILES["meerkat"]],
        {"start": "+100d", "end": "+101d", "detections": 1, "change_sigma": 0},
    ),
    "two": ([PROFILES["vst"], PROFILES["vista"]], {"end": "+24h", "detections": 1}),
    "own": ([FILES / "own.yaml"], {}),
}


def summary_of(name):
    return json.loads((FILES / name / "summary.json").read_text())


def lost(stored, now, path=""):
    """The paths of the keys of nested mappings that are no longer there."""
    if not isinstance(stored, dict):
        return []
    gone = [f"{path}/{key}" for key in stored if key not in now]
    return gone + [
        each for key in stored if key in now for each in lost(stored[key], now[key], f"{path}/{key}")
    ]


@pytest.mark.parametrize("name", PLANS)
def test_a_plan_exports_the_same_blocks_and_every_visit(name):
    folder = FILES / name
    table = Table.read(folder / "plan.ecsv")
    written = (folder / ".whenwhere-files.json").read_text()
    blocks = whenwhere.export(folder, "blocks")
    assert blocks and [block for block in blocks if f'{block}"' not in written] == []
    assert len(blocks) == written.count('"blocks/')

    numbers = [f"{label}={number}" for number, label in enumerate(summary_of(name)["instruments"], 1)]
    (content,) = whenwhere.export(folder / "plan.ecsv", "treasure-map", instrument_id=numbers).values()
    assert len(json.loads(content)["pointings"]) == len(table)
    for form in ("moc", "ds9", "m4opt"):
        files = whenwhere.export(folder / "plan.ecsv", form)
        assert files and all(files.values())


@pytest.mark.parametrize("name", PLANS)
def test_a_plan_scores_as_it_did(name):
    profiles, rules = PLANS[name]
    model = {} if name == "meerkat" else {"model": "kilonova"}  # the release's default
    stored, now = (
        summary_of(name),
        whenwhere.score("example", FILES / name / "plan.ecsv", profiles, **rules, **model),
    )
    assert not now.summary["violations"] and now.summary["visits"] == stored["visits"]
    assert len(now.nights) and "p_seen" in now.table.colnames
    assert now.summary["p_covered"] == pytest.approx(stored["p_covered"], rel=0.02)
    assert now.summary["p_detect"] == pytest.approx(stored["p_detect"], rel=0.05)


@pytest.mark.parametrize("name", PLANS)
def test_a_summary_fits_todays_schema(name):
    schema = json.loads((Path(__file__).parents[2] / "docs/summary.schema.json").read_text())
    Draft202012Validator(schema).validate(summary_of(name))


def test_a_plan_counts_as_done_and_its_folder_takes_the_next_plan(tmp_path):
    folder = shutil.copytree(FILES / "own", tmp_path / "own")
    stored, done = summary_of("own"), FILES / "own/plan.ecsv"
    plan = whenwhere.plan(
        "example",
        FILES / "own.yaml",
        folder,
        done=done,
        model="kilonova",
        start="+24h",
        end="+48h",
        solver="greedy",
        no_report=True,
    )
    assert plan.summary["p_achieved"] == pytest.approx(stored["p_detect"], rel=0.1)
    assert 0 < plan.summary["hours"] <= 0.5 and set(plan.table["exposure_s"]) == {180}
    assert set(Table.read(done).colnames) <= set(plan.table.colnames)
    assert lost(stored, json.loads((folder / "summary.json").read_text())) == []
    assert plan.write(folder, no_report=True) == []
    assert {path.name for path in folder.iterdir()} <= {path.name for path in done.parent.iterdir()} | {
        "blocks"
    }


@pytest.mark.parametrize("name", PROFILES)
def test_a_printed_profile_keeps_its_meaning(name, tmp_path):
    text = PROFILES[name].read_text().replace("INSTRUMENTS", str(Path(instruments.__file__).parent))
    (tmp_path / "printed.yaml").write_text(text)
    printed, profile = yaml.safe_load(text), load_profile(tmp_path / "printed.yaml")
    assert all(Path(path).is_file() for path in re.findall(r"model: '(.*)'", text))
    assert name in profile_names() and profile.name == printed["name"]
    for section in ("site", "footprint", "limits"):
        for key, value in printed.get(section, {}).items():
            if isinstance(value, int | float):
                assert getattr(getattr(profile, section), key) == value
    assert set(printed.get("bands", {})) <= set(profile.bands)


def test_a_cube_steers_a_plan_and_is_written_in_the_same_form(tmp_path):
    path, options = FILES / "maps/detectability.fits", {"end": "+24h", "total_hours": 0.3, "detections": 1}
    maps = whenwhere.maps(
        "example", PROFILES["vst"], tmp_path, nside=16, times="0.3,0.6,1", model="kilonova", no_report=True
    )
    assert lost(summary_of("maps"), maps.summary) == []
    with fits.open(path) as stored, fits.open(tmp_path / path.name) as now:
        for hdu in stored[1:]:
            assert hdu.data.shape == now[hdu.name].data.shape
            assert set(hdu.data.dtype.names or ()) <= set(now[hdu.name].data.dtype.names or ())
    from_file, from_maps = (
        whenwhere.plan("example", PROFILES["vst"], detectability=cube, solver="greedy", **options).summary
        for cube in (path, maps)
    )
    assert from_file["visits"] and from_file["objective"] == pytest.approx(from_maps["objective"], rel=0.05)
    assert maps.cube.shape == (len(maps.times_days), 12 * 16**2) and np.nanmax(maps.table["P_MAX"]) > 0


def test_a_study_goes_on_in_its_folder_and_loses_nothing(tmp_path):
    folder = shutil.copytree(FILES / "study", tmp_path / "study")
    (event,) = FILES.glob("study/events/*.json")
    options = {"end": "+24h", "total_hours": 0.3, "solver": "greedy", "workers": 1, "no_report": True}
    study = whenwhere.study(FILES / "events", PROFILES["vst"], folder, **options)
    assert not study.summary["failed"] and lost(summary_of("study"), study.summary) == []
    for name, table in {"study.ecsv": study.table, "events.ecsv": study.events}.items():
        stored = Table.read(FILES / "study" / name)
        assert set(stored.colnames) <= set(table.colnames)
        assert list(table["p_detect"]) == pytest.approx(list(stored["p_detect"]), rel=0.02)

    # An event's key covers whenwhere's code, so a later version makes it again, beside the release's file.
    assert (folder / "events" / event.name).read_bytes() == event.read_bytes()
    stored = json.loads(event.read_text())
    for path in folder.glob("events/*.json"):
        now = json.loads(path.read_text())
        assert now["format_version"] == 1 and set(stored) <= set(now)
        assert lost(stored["results"], now["results"]) == []
        assert lost(stored["results"]["plans"][0], now["results"]["plans"][0]) == []
