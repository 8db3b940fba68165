"""`whenwhere skyportal`, against a strict stand-in."""

import json

import pytest
import yaml
from astropy.table import Table
from service_servers import FIELDS, TOKEN, SkyPortal, serving
from small_plans import NOON, seconds, telescope

import whenwhere
from whenwhere import InputError
from whenwhere.cli import main
from whenwhere.live import portal

CENTRE = FIELDS[12]
QUICK = {"solver": "greedy", "exposure": 100, "hours_per_night": 0.2, "no_report": True}


@pytest.fixture
def server(monkeypatch, tmp_path):
    monkeypatch.setenv("SKYPORTAL_TOKEN", TOKEN)
    monkeypatch.setenv("WHENWHERE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(portal, "INTERVAL_S", 0)
    monkeypatch.setattr(portal, "RATE_LIMIT_WAITS_S", (0, 0))
    monkeypatch.setattr(portal.http, "RETRIES", 0)
    with serving(SkyPortal()) as service:
        yield service


def run(server, name="S220302a", instrument=None, **options):
    options = {"server": server.url, "allocation": 7, **QUICK, **options}
    return whenwhere.skyportal(name, instrument or telescope(), **options)


def posts(server):
    return [path for method, path, _ in server.requests if method != "GET"]


def test_the_plan_is_on_the_servers_newest_map_and_grid_and_is_not_posted(server, tmp_path):
    result = run(server, output=tmp_path / "out")
    table, centres = result.plan.table, {f["field_id"]: (f["ra"], f["dec"]) for f in FIELDS}
    assert CENTRE["field_id"] in table["field"] and table.meta["event"]["name"] == "S220302a"
    assert all(centres[row["field"]] == pytest.approx((row["ra"], row["dec"])) for row in table)
    # The server's two-degree square, not the profile's one degree, on a Gaussian of two: erf(8**-0.5)**2.
    assert table["p_sky"].max() == pytest.approx(0.147, abs=0.02)
    (saved,) = (tmp_path / "out/skyportal").iterdir()
    assert json.loads(saved.read_text())["localization_id"] == 32
    assert not posts(server) and "Nothing was posted" in str(result)


def test_each_stretch_is_stored_once_in_order(server):
    options = {"post": True, "sequence": "g,r", "gap": "2h", "detections": 2, "payload": "program_id=Caltech"}
    nightly = run(server, **options | {"post": False})
    assert len(nightly.bodies) == 1 and "--split-at 1min" in nightly.summary["warnings"][-1]
    options["split_at"] = "1min"
    result = run(server, **options)
    rows = [row for plan in server.plans for row in plan["planned_observations"]]
    assert [(row["field_id"], row["filt"], row["dateobs"], row["exposure_time"]) for row in rows] == [
        (row["field"], f"ztf{row['band']}", row["start_utc"], 100) for row in result.plan.table
    ]
    # Run back to back from its window's opening, as a queue would, each plan keeps to our times.
    assert len(server.plans) > 1
    for plan in server.plans:
        own = [[row["dateobs"], 100.0] for row in plan["planned_observations"]]
        starts, _ = seconds(Table(rows=own, names=("start_utc", "duration_s")), plan["payload"]["start_date"])
        assert all(abs(start - 140 * n) < 61 * (n + 1) for n, start in enumerate(starts))
        assert plan["payload"]["program_id"] == "Caltech"
    again = run(server, **options).summary["skyportal"]["stored"]
    assert [(each["id"], each["created"]) for each in again] == [(plan["id"], False) for plan in server.plans]
    assert len(posts(server)) == len(server.plans)


def test_executed_observations_are_credited_across_pages(server):
    def observed(field, **changes):
        row = {"obstime": "2022-03-03T00:50:00", "filt": "ztfr", "exposure_time": 30, "limmag": 28.0}
        return row | {"processed_fraction": 1.0, "field": field} | changes

    server.observations = [
        observed(FIELDS[11], processed_fraction=0.0),
        observed(FIELDS[13], filt="ztfi"),
        observed(FIELDS[7], obstime="2022-03-01T01:00:00"),
        observed(FIELDS[7], limmag=99.0),
        observed(FIELDS[0], limmag=None),
        observed(CENTRE, obstime="2022-03-03T00:55:00"),
    ]
    result = run(server, start="+9h")
    fields = set(result.plan.table["field"])
    assert CENTRE["field_id"] not in fields and {FIELDS[n]["field_id"] for n in (7, 11, 13)} <= fields
    assert result.summary["p_achieved"] == pytest.approx(0.147, abs=0.02)
    assert "2 executed observations to credit. Left out: 3" in " ".join(result.summary["assumptions"])


def test_a_field_is_observed_only_in_filters_that_it_has_references_for(server):
    fields = server.instrument["fields"]
    fields[12]["reference_filters"], fields[11]["reference_filters"] = ["ztfg"], ["ztfr", "ztfi"]
    table = run(server, band="g,r").plan.table
    assert set(table.iterrows("field", "band")) == {(736, "g"), (733, "r")}


def test_an_empty_plan_is_not_posted(server):
    result = run(server, post=True, end="+1h")
    assert not posts(server) and "nothing to post" in str(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "S220302"}, "no event called 'S220302'.*LVC#S220302aa"),
        ({"name": "S990101z"}, "no event called"),
        ({"allocation": 8}, "Those that it can use: 7"),
        ({"payload": "program_id=Mine"}, "Partnership, Caltech"),
        ({"payload": "queue_name=x"}, "KEY=VALUE"),
        ({"exposure": 99.5}, "whole seconds"),
        ({"instrument": [telescope(), telescope()]}, "just one"),
    ],
)
def test_what_the_server_would_refuse_is_never_posted(server, options, message):
    with pytest.raises(InputError, match=message):
        run(server, post=True, **options)
    assert not posts(server)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda server: server.localizations.clear(), "no sky map"),
        (lambda server: server.events[-1]["tags"].append("retracted"), "retracted"),
        (lambda server: server.events[0]["aliases"].append("S220302a"), f"several events.*{NOON}"),
        (lambda server: server.instrument["fields"].clear(), "no fields"),
        (lambda server: server.instrument["filters"].remove("ztfr"), "no filter, or several, for band r"),
        (lambda server: server.instrument.update(region="icrs\nellipse(0,0,1,1)"), "SkyPortal's ZTF, line 2"),
    ],
)
def test_what_the_server_lacks_is_named(server, spoil, message):
    spoil(server)
    with pytest.raises(InputError, match=message):
        run(server, post=True)
    assert not posts(server)


@pytest.mark.parametrize("fault", [302, 429, 500, "dropped", "web page", "empty", "other keys"])
def test_a_failing_server_gives_one_message_without_the_token(server, fault):
    server.faults = {"allocation": [fault] * 9}
    with pytest.raises(InputError, match=r"SkyPortal failed at GET .*/api/allocation") as error:
        run(server)
    assert TOKEN not in str(error.value) and "/elsewhere" not in [path for _, path, _ in server.requests]


def test_a_rate_limit_is_waited_out_and_a_proxy_is_not_told(server, monkeypatch):
    server.faults = {"gcn_event$": [429, 429], "manual": [429]}
    with serving(SkyPortal()) as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        monkeypatch.setenv("no_proxy", "")
        run(server, NOON, post=True)
    assert len(server.plans) == 1 and not proxy.requests


@pytest.mark.parametrize(
    ("token", "message"), [("stale", "401.*Expired: token \\*\\*\\*"), ("", "Set"), ("a\nb", "Set")]
)
def test_a_bad_token(server, monkeypatch, token, message):
    monkeypatch.setenv("SKYPORTAL_TOKEN", token)
    with pytest.raises(InputError, match=f"{message}.*SKYPORTAL_TOKEN"):
        run(server)


@pytest.mark.parametrize("url", ["http://me:secret@{}", "ftp://{}", "{}", "http://{}/?token=secret"])
def test_the_address_is_bare(server, url):
    with pytest.raises(InputError, match="--server") as error:
        whenwhere.skyportal("S220302a", "ztf", server=url.format(server.url[7:]), allocation=7)
    assert "secret" not in str(error.value) and not server.requests


def test_a_lost_reply_is_not_posted_again_and_leaves_the_local_plan_whole(server, tmp_path, capsys):
    (tmp_path / "small.yaml").write_text(yaml.safe_dump(telescope()))
    words = f"skyportal S220302a --server {server.url}/ --allocation 7 --post --solver greedy --no-report"
    words = [
        *words.split(),
        "--total-hours=0.1",
        "-i",
        str(tmp_path / "small.yaml"),
        "-o",
        str(tmp_path / "o"),
    ]
    server.faults = {"manual": ["dropped"]}
    assert main([*words, "--json"]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert "may be there too" in message and len(whenwhere.export(tmp_path / "o", "ds9")) == 1
    assert main(words) == 0 and "already stored" in " ".join(capsys.readouterr().out.split())
    assert len(posts(server)) == 1
    assert not any(TOKEN.encode() in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())


def test_a_plan_left_empty_by_a_refusal_is_not_taken_for_stored(server):
    fields = server.instrument["fields"]

    def remove_the_fields(message):
        server.instrument["fields"] = [] if "Scoring" in message else fields

    with pytest.raises(InputError, match=r"400.*No such field.*whole or empty"):
        run(server, post=True, progress=remove_the_fields)
    server.instrument["fields"] = fields
    with pytest.raises(InputError, match=r"plan 100, whenwhere-S220302a-\w+, is empty"):
        run(server, post=True)
    server.plans.clear()
    assert run(server, post=True).stored[0]["created"]


def test_doubts_are_warned_of(server):
    server.instrument |= {"region": None, "telescope": {"lat": 33.4, "lon": -116.9}}
    warnings = " ".join(run(server).summary["warnings"])
    assert "far from the site" in warnings and "taken as Partnership" in warnings


def test_a_dithered_visit_is_a_row_for_each_exposure_and_the_programme_is_the_profiles(server):
    blocks = {"writer": "ztf", "options": {"program_id": 3}}
    result = run(server, instrument=telescope(dither={"positions": 2}, blocks=blocks), post=True)
    rows = server.plans[0]["planned_observations"]
    assert [(row["field_id"], row["exposure_time"]) for row in rows] == [
        (field, 50) for field in result.plan.table["field"] for _ in range(2)
    ]
    assert server.plans[0]["payload"]["program_id"] == "Caltech"
