"""The command line's commands and options. Values stay text: the library reads and checks them."""

from typing import Any, NamedTuple


class Command(NamedTuple):
    """A command: what it does, its arguments by position, and its options. A required one ends in "!".

    A ``lenient`` command is handed the words that it does not know, as ``ignored``.
    """

    purpose: str
    positional: tuple[str, ...]
    options: str
    lenient: bool = False


def _one(metavar: str, text: str, **more: Any) -> dict[str, Any]:
    return {"metavar": metavar, "help": text, **more}


def _many(metavar: str, text: str) -> dict[str, Any]:
    return _one(metavar, f"{text} (repeatable)", action="append")


def _switch(text: str) -> dict[str, Any]:
    return {"help": text, "action": "store_true"}


POSITIONAL = {
    "event": _one(
        "EVENT", "a sky map, an alert, posterior samples, a URL, - for standard input, or `example`"
    ),
    "plan": _one("PLAN", "a plan or a list of pointings; for export, next and submit, our own plan.ecsv"),
    "event_name": _one("EVENT_NAME", "the event's name in SkyPortal, such as S190814bv, or its time"),
    "out": _one("OUT.ecsv", "the schedule to write"),
    "folder": _one("FOLDER", "a folder of events, with a truth.csv if they are simulated"),
    "config": _one("CONFIG", "a YAML file that names the sources of alerts, the telescopes and the rules"),
    "name": _one("NAME", "the profile to print; without it, all are listed", nargs="?"),
}
SHORT = {"instrument": "-i", "output": "-o"}

#: Options by the heading that they are listed under. After a colon stands a command's own reading of one.
OPTIONS: dict[str, dict[str, dict[str, Any]]] = {
    "main options": {
        "instrument": _many("NAME|FILE", "a bundled profile, such as vst, or a YAML file"),
        "instrument:submit": _one("LABEL", "which telescope, if the plan has blocks for several"),
        "instrument:next": _one("LABEL", "which telescope, if the plan has visits for several"),
        "now": _one("TIME", "UTC, or an offset from the event; by default the clock's time"),
        "once": _switch("handle the alerts that are waiting, and exit"),
        "output": _one("DIR", "the folder to write in"),
        "solver": _one("NAME", "cpsat (default), greedy, ranked, or a plug-in"),
        "solver:several": _many("NAME", "a solver to run; by default cpsat, greedy and ranked"),
        "plan": _many("FILE", "another scheduler's plan"),
        "retime": _switch("lay those plans out again with the profile's overheads"),
        "read_as": _one("plan|executed", "how to read PLAN; by default executed if it has measured depths"),
        "format": _one(
            "NAME", "blocks, treasure-map, moc, ds9, m4opt, or a writer: decam, ztf, acp, lco, ..."
        ),
        "instrument_id": _many("[LABEL=]N", "Treasure Map's number for the instrument"),
        "server": _one("NAME|URL", "demo, production, production_lasilla, or the API's root"),
        "run": _one("ID", "the observing run. The login is in ESO_P2_USERNAME and ESO_P2_PASSWORD"),
        "hand_in": _switch("hand the blocks in for observation; without this they are only verified"),
        "allow_drafts": _switch("send blocks that are marked as drafts"),
        "server:skyportal": _one("URL", "SkyPortal's address. The token is in SKYPORTAL_TOKEN"),
        "allocation": _one("ID", "the allocation, which decides the instrument's fields and filters"),
        "post": _switch("store the plan in SkyPortal; it is never queued"),
        "payload": _many("KEY=VALUE", "for the telescope's queue, such as program_id=Caltech"),
        "mission": _one("NAME|FILE", "a bundled profile or a YAML file"),
        "score_model": _many("NAME|FILE", "score with this model too, having planned with --model"),
        "cluster": _one("ADDRESS", "a Dask scheduler; by default, workers on this machine"),
        "workers": _one("N", "how many local workers; by default one a core"),
        "frequency": _one("FREQUENCY", "such as 1.4GHz; with --limit, it stands in for an instrument"),
        "limit": _one("FLUX", "such as 500uJy or 22.4mag"),
        "nside": _one("N", "the HEALPix resolution of the maps"),
        "times": _one("DAYS,...", "the times of the cube, in days after the event"),
        "no_report": _switch("skip the HTML page and the plots"),
        "json": _switch("print only the summary, as JSON"),
    },
    "M4OPT's arguments (any other is noted and passed over)": {
        "delay:schedule": _one("TIME", "from the event to the start; by default 0"),
        "deadline": _one("TIME", "from the event to the end; by default the profile's"),
        "bandpass": _many("BAND", "the bands that a field's visits take in turn"),
        "visits": _one("N", "the visits to each field"),
        "cadence": _one("TIME", "the least time between them"),
        "exptime_min": _many("TIME", "the shortest exposure, for all bands or for each"),
        "exptime_max": _one("TIME", "the longest exposure; by default the shortest"),
        "timelimit": _one("TIME", "the most that the search may take; by default 60s"),
    },
    "the source": {
        "name": _one("NAME", "what to call the event in blocks and pages"),
        "samples": _one("FILE", "posterior samples to go with the map"),
        "no_samples": _switch("use the maps without the posterior samples beside them"),
        "analysis": _one("NAME", "which of several analyses in the file of samples"),
        "event_time": _one("TIME", "the event's time, for a file that has none"),
        "distance": _one("MEAN,SIGMA", "the distance in Mpc, for a map that has none"),
        "chirp_mass": _one("LOW,HIGH|FILE", "in the source frame: a range, or GraceDB's mchirp_source.json"),
        "source_class": _one("BNS|NSBH", "the kind of binary, in place of the alert's classification"),
        "kernel": _one("NAME", "how samples are smoothed over the sky: neighbours (default) or paper"),
        "model": _many(
            "NAME|FILE", "the counterpart; by default a kilonova, or afterglow in radio. Fluxes add"
        ),
        "detectability": _one(
            "LEVEL",
            "how much of the signal to use: map (default), posterior or prior; to plan, also a cube file",
        ),
        "detectability:several": _many("LEVEL", "plan with map (default), posterior or prior"),
        "galaxies": _one("FILE", "a galaxy catalogue"),
        "completeness": _one("SHARE", "the catalogue's, as 0.6 or as MPC=SHARE,...; by default estimated"),
        "at": _one("RA,DEC", "the position is known: plan for that one place", action="append"),
        "dust": _one("FILE|none", "a HEALPix E(B-V) map, or no extinction; by default a coarse SFD map"),
    },
    "the time": {
        "start": _one("TIME", "UTC, or an offset from the event such as +12h; by default now"),
        "end": _one("TIME", "UTC, or an offset such as +3d; by default the profile's"),
        "window": _many("START/END", "observe only in this interval"),
        "hours_per_night": _one("H", "the allocation from one local noon to the next, overheads included"),
        "total_hours": _one("H", "the whole allocation, overheads included"),
        "delay": _one("TIME", "how late a night starts on average, such as 20min; 0 for none"),
        "min_gain": _one(
            "SHARE", "leave free the hours that together add less than this share of the chance"
        ),
    },
    "the visits": {
        "band": _many("BAND", "a band to choose from"),
        "exposure": _many("[BAND=]SECONDS", "an exposure to choose from"),
        "sequence": _one("BAND,...", "give every chosen field these visits, at least --gap apart"),
        "detections": _one("N", "success needs N detections; by default the profile's, else 1"),
        "gap": _one("TIME", "the least time between two visits to a field; by default 30min"),
        "max_gap": _one("TIME", "the most time between them; by default a sequence's bands share a night"),
        "passes": _one("N", "observe the same fields in each of N passes; 0 for none"),
        "pass_span": _one("TIME", "the most that a pass may last; by default one night"),
        "change_sigma": _one("N", "success is a change of flux of N sigma between two visits; 0 for none"),
        "max_visits": _one("N", "the most visits to one field; by default one more than --detections"),
        "max_fields": _one("N", "choose among only the N likeliest fields in view"),
        "threshold": _one("P", "visit only where the detectability reaches P; by default 0"),
        "credible": _one("P", "search only this credible region; by default 1, and 0.9 in maps"),
        "seeing": _one("ARCSEC", "tonight's seeing at the zenith"),
        "cloud": _one("MAG", "tonight's extinction by cloud"),
        "monitor": _many("FILE", "known targets to observe beside the search: name, ra, dec, every"),
        "references": _many("[BAND=]FILE", "where reference images exist: a MOC, or a table of fields"),
        "calibrators": _many("FILE", "a katpoint catalogue, for a radio telescope"),
    },
    "what has been observed": {
        "done": _many("FILE", "executed pointings, anyone's; or `treasuremap`, to fetch them"),
        "treasure_map": _one("URL", "another server than treasuremap.space"),
        "done_with": _many("NAME|FILE", "the profile of another telescope that made them"),
        "efficiency": _one(
            "SHARE", "the share of sources above their depth that they would find; by default 1"
        ),
        "depth_sigma": _one("N", "the significance of their depths; by default 5"),
        "charge_done": _switch("count this telescope's own against --hours-per-night and --total-hours"),
        "repeat": _switch("return to the executed pointings, to see a source change"),
    },
    "the search": {
        "time_limit": _one("SECONDS", "the most that one search may take; by default 60"),
        "seed": _one("N", "the same inputs and seed give the same result; by default 0"),
    },
}

_EVENT = "name samples analysis event_time distance chirp_mass source_class"
_SKY = "kernel model galaxies completeness dust references"
_CADENCE = "band sequence detections gap max_gap passes pass_span change_sigma"
_RULES = f"start end window hours_per_night total_hours delay {_CADENCE} seeing cloud"
_SEARCH = "min_gain exposure max_visits max_fields threshold credible time_limit seed no_report json"
_DONE = "done treasure_map done_with efficiency depth_sigma charge_done"

COMMANDS = {
    "plan": Command(
        "plan the follow-up of an event, and write its observing blocks",
        ("event",),
        f"instrument! output solver detectability at monitor calibrators repeat "
        f"{_EVENT} {_SKY} {_RULES} {_SEARCH} {_DONE}",
    ),
    "maps": Command(
        "map where and when the counterpart can be detected",
        ("event",),
        f"instrument output frequency limit nside times {_EVENT} kernel model detectability dust start end "
        "band exposure seeing cloud threshold credible seed no_report json",
    ),
    "score": Command(
        "score any scheduler's plan, or say what executed pointings rule out",
        ("event", "plan"),
        f"instrument! output read_as at monitor {_EVENT} {_SKY} {_RULES} {_DONE} seed no_report json",
    ),
    "compare": Command(
        "run solvers and outside plans on one event, and score them on the same draws",
        ("event",),
        "instrument! output solver:several plan retime detectability at monitor "
        f"{_EVENT} {_SKY} {_RULES} {_SEARCH} {_DONE}",
    ),
    "study": Command(
        "compare solvers over a folder of events",
        ("folder",),
        f"instrument! output! solver:several detectability:several score_model cluster workers "
        f"no_samples distance {_SKY} {_RULES} {_SEARCH}",
    ),
    "next": Command(
        "say which visit of a plan to make next, and when", ("plan",), "done now instrument:next json"
    ),
    "listen": Command("plan alerts as they come, from GCN or a folder", ("config",), "output! once json"),
    "export": Command(
        "write a saved plan in another format", ("plan",), "format! output! instrument_id json"
    ),
    "submit": Command(
        "create a plan's blocks in ESO's p2",
        ("plan",),
        "server! run! instrument:submit hand_in allow_drafts json",
    ),
    "skyportal": Command(
        "plan from SkyPortal's map, fields and executed observations, and store the plan there",
        ("event_name",),
        "server:skyportal! allocation! instrument! output post payload solver detectability repeat "
        f"name samples analysis distance {_SKY} {_RULES} {_SEARCH} {_DONE}",
    ),
    "schedule": Command(
        "plan from M4OPT's arguments, so that SkyPortal can run whenwhere in its place",
        ("event", "out"),
        "mission! delay:schedule deadline bandpass visits cadence exptime_min exptime_max max_fields "
        "timelimit solver hours_per_night total_hours detections seeing cloud seed json "
        f"{_EVENT} {_SKY} {_DONE}",
        lenient=True,
    ),
    "profiles": Command("list the bundled instruments, or print one to copy", ("name",), ""),
}
