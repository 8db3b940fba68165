"""The examples and the manual of release 0.1.0 run unchanged. `programs/` holds them as released."""

import base64
import functools
import gzip
import json
import re
import runpy
import shutil
from pathlib import Path

import pytest

import whenwhere
from whenwhere.instruments import load_profile

pytestmark = pytest.mark.usefixtures("few_draws")

FILES, PROGRAMS = Path(__file__).with_name("files"), Path(__file__).with_name("programs")
_, *_SECTIONS = re.split(r"^## (.*)", (PROGRAMS / "manual.md").read_text(), flags=re.M)
PAGES = dict(zip(_SECTIONS[::2], _SECTIONS[1::2], strict=True))
QUICK = {"end": "+24h", "total_hours": 0.5, "detections": 1}


@pytest.fixture(autouse=True)
def _briefly_and_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # A small allocation, where the code gives none, only keeps the searches short.
    for name in ("plan", "compare", "study"):
        brief = functools.partial(getattr(whenwhere, name), total_hours=0.4, no_report=True)
        monkeypatch.setattr(whenwhere, name, brief)


@pytest.fixture(scope="module")
def plugin():
    return runpy.run_path(str(PROGRAMS / "whenwhere_example_plugin.py"))


def run(page, **names):
    for code in re.findall(r"```python\n(.*?)```", PAGES[page], re.S):
        exec(code, names)
    return names


def test_the_readme():
    assert run("README.md")["plan"].summary["p_detect"] > 0 and Path("out/report.html").exists()


def test_the_page_on_python():
    names = run("python.md")
    assert all(names[each].summary["p_detect"] > 0 for each in ("plan", "second", "there", "own"))


def test_the_page_on_maps():
    names = run("maps.md")
    assert names["plan"].summary["p_detect"] > 0 and names["mean"] > 0 and names["density"].sum() > 0


def test_the_page_on_events():
    names = run("events.md")
    assert names["mean"] > 0 and names["density"].sum() > 0


def test_the_page_on_comparisons(plugin):
    shutil.copy(FILES / "vst/plan.csv", "theirs.csv")
    shutil.copytree(FILES / "events", "EVENTS")
    names = run("compare.md", whenwhere=whenwhere, my_solver=plugin["setting_first"])
    assert len(names["result"].events) >= 3 and Path("out/study.ecsv").exists()


def test_the_pages_on_models_and_writers():
    plan = whenwhere.plan("example", "vst", model=run("models.md")["model"], solver="greedy", **QUICK)
    queue = run("blocks.md")["write"](plan.table, load_profile("vst"))["queue.txt"]
    assert plan.summary["p_detect"] > 0 and len(queue.splitlines()) == len(plan.table)


def test_the_plugin(plugin):
    plan = whenwhere.plan("example", "vst", model=plugin["Flare"](), solver=plugin["setting_first"], **QUICK)
    queue = plugin["write_queue"](plan.table, load_profile("vst"))["queue.jsonl"]
    assert plan.summary["p_detect"] > 0
    assert [json.loads(line)["ra"] for line in queue.splitlines()] == list(plan.table["ra"])


def test_the_alert_handler(tmp_path):
    handle = runpy.run_path(str(PROGRAMS / "alert_handler.py"))["handle"]
    skymap = base64.b64encode(gzip.decompress((FILES / "events/small.fits.gz").read_bytes())).decode()
    event = {"time": "2010-10-14T06:40:52.988Z", "significant": True, "properties": {"HasNS": 1}}
    alert = {"superevent_id": "S101014a", "alert_type": "INITIAL", "event": event | {"skymap": skymap}}
    options = QUICK | {"solver": "greedy", "no_report": True}
    plan = handle(json.dumps(alert).encode(), "vst", tmp_path, **options)
    assert len(list(tmp_path.glob("S101014a/blocks/*.obx"))) == len(plan.table) > 0
    handle(
        json.dumps(alert | {"alert_type": "RETRACTION", "event": None}).encode(), "vst", tmp_path, **options
    )
    assert not list(tmp_path.rglob("*.obx"))
