"""``whenwhere skyportal``: a plan from SkyPortal's own map, fields and log, stored there on request."""

import json
import os
import time
from dataclasses import dataclass, replace
from typing import Any

from whenwhere.instruments import Profile, load_profile
from whenwhere.instruments.writers.queues import DAYTIME_S
from whenwhere.instruments.writers.visits import PAUSE_S
from ..core.errors import InputError
from ..core.times import parse_duration
from ..core.words import count_of
from ..events.event import Event, load_event
from ..formats.folders import check_folder, write_folder
from ..live.portal import Portal
from ..live.portal_inputs import about_site, executed_log, filters_of, on_portal_grid, references_file
from ..live.portal_plans import Body, Destination, about_pauses, plan_bodies, read_payload, store_once
from ..live.portal_replies import GcnEvent, Instrument
from ..reports.terminal import block
from ..request import read_options
from ..request.allocation import read_allocation
from ..request.cadence import names_bands
from ..request.values import as_list, read_whole
from .planning import Plan, plan


@dataclass(frozen=True)
class PortalPlan:
    """What `whenwhere.skyportal` returns.

    Attributes
    ----------
    plan : Plan
        As `whenwhere.plan` returns it.
    bodies : list of dict
        What is posted: one of SkyPortal's plans for each night, or as ``split_at`` says.
    stored : list of dict
        With ``post``, each one's ``name``, its ``id`` on the server, and whether this run ``created`` it.
    """

    plan: Plan
    bodies: list[Body]
    stored: list[dict[str, Any]]

    @property
    def summary(self) -> dict[str, Any]:
        """The plan's summary, with the names of SkyPortal's plans and what was stored under ``skyportal``."""
        names = [body["plan_name"] for body in self.bodies]
        return self.plan.summary | {"skyportal": {"plans": names, "stored": self.stored}}

    def __str__(self) -> str:
        lines = [
            f"{each['name']} {'is now' if each['created'] else 'was already'} stored, for "
            "{start_date} to {end_date} UTC.".format(**body["payload"])
            for each, body in zip(self.stored, self.bodies, strict=False)
        ]
        if self.stored:
            lines.append("Nothing is queued: send each plan to the telescope from the event's page.")
        elif self.bodies:
            lines.append(
                f"Nothing was posted. Give --post to store this as {count_of(len(self.bodies), 'plan')}."
            )
        return "\n".join([str(self.plan), *block("SkyPortal", lines or ["There is nothing to post."])])


def skyportal(
    event_name: str,
    instrument: Any,
    output: str | os.PathLike[str] | None = None,
    *,
    server: str,
    allocation: int | str,
    post: bool = False,
    payload: Any = None,
    split_at: Any = DAYTIME_S,
    solver: Any = None,
    no_report: bool = False,
    **options: Any,
) -> PortalPlan:
    """Plan on SkyPortal's newest map and its own fields, crediting what it knows to be executed.

    The token is read from the environment variable ``SKYPORTAL_TOKEN``.

    Parameters
    ----------
    event_name
        One of the event's aliases, such as S190814bv, or its time as SkyPortal writes it.
    instrument
        One profile, which gives the depths, overheads and limits.
    server, allocation
        SkyPortal's address, and the ID of an allocation that takes observation plans.
    post
        Store the plan on the server. It is never queued.
    payload
        ``KEY=VALUE``, or a list of them, for the instrument's queue: ``program_id=Caltech``.
    split_at
        A pause longer than this begins another of SkyPortal's plans. By default there is one a night.
    output, solver, no_report, **options
        As for `plan`. The folder is written before anything is posted.

    Raises
    ------
    InputError
        If an input is bad, or the server fails or refuses.
    """
    told, allocation_id = read_options(options), read_whole(allocation, "allocation", 1, 2**31 - 1)
    split_s = max(parse_duration(split_at, "--split-at"), PAUSE_S)
    if len(as_list(instrument)) != 1:
        raise InputError("An allocation is one telescope's. Give just one instrument.")
    if output is not None:
        check_folder(output)
    profile, portal = load_profile(as_list(instrument)[0]), Portal(server)
    told.tell("Fetching the event and the instrument from SkyPortal")
    found, camera = portal.find_event(str(event_name).strip()), portal.instrument(allocation_id)
    localization, skymap = portal.newest_map(found)
    profile, doubts = on_portal_grid(profile, camera), about_site(profile, camera)
    filters, keys = filters_of(profile, camera), read_payload(as_list(payload), camera, profile, doubts)
    event = replace(load_event(skymap, event_time=found.dateobs), name=str(event_name).strip())
    event, options = _with_portal_inputs(portal, camera, profile, event, options)
    notes = (f"The map is {skymap.name}, of {localization.created_at:%Y-%m-%d %H:%M} UTC.", *event.notes)
    event = replace(event, notes=notes, warnings=(*event.warnings, *doubts))
    result = plan(event, profile, solver=solver, **options)
    warnings = result.summary["warnings"]
    warnings += about_pauses(result.table, split_s)
    if output is not None:
        warnings += result.write(output, no_report=no_report)
    destination = Destination(found.id, localization.id, allocation_id, camera, profile, filters, keys)
    bodies = plan_bodies(result.table, destination, split_s)
    if output is not None:
        files = {f"skyportal/{body['plan_name']}.json": json.dumps(body, indent=1) + "\n" for body in bodies}
        warnings += write_folder(output, files, keep_earlier=True)
    return PortalPlan(result, bodies, _post(portal, found, bodies, output, warnings) if post else [])


def _with_portal_inputs(
    portal: Portal, camera: Instrument, profile: Profile, event: Event, options: dict[str, Any]
) -> tuple[Event, dict[str, Any]]:
    """Return the options with the server's observations, references and filters, and the event with notes."""
    told, usual, filters = read_options(options), read_options(profile.defaults), filters_of(profile, camera)
    end_s = read_allocation(profile, told, usual, event.time_unix, time.time() - event.time_unix, []).end_s
    observations = portal.observations(camera, event.time_unix, event.time_unix + end_s)
    log, about_log = executed_log(observations, profile, event.time_unix)
    options = options | {"done": [*as_list(options.get("done")), *as_list(log)]}
    if told.references is None:
        options["references"] = references_file(camera, filters)
    if not (names_bands(profile, told) or names_bands(profile, usual)):
        options["band"] = list(filters)
    shape = "and the footprint" if camera.region else "(but not the footprint)"
    about_grid = f"The {len(camera.fields or ()):,} fields {shape} are those of SkyPortal's {camera.name}."
    return replace(event, notes=(about_grid, about_log, *event.notes)), options


def _post(
    portal: Portal, event: GcnEvent, bodies: list[Body], output: Any, warnings: list[str]
) -> list[dict[str, Any]]:
    stored: list[dict[str, Any]] = []
    for body in bodies:
        try:
            number, created = store_once(portal, event, body, warnings)
        except InputError as error:
            raise InputError(
                f"{error} Stored so far: {len(stored)} of {count_of(len(bodies), 'plan')}; "
                f"{body['plan_name']} may be there too, whole or empty. Nothing is queued"
                + (f", and the plan in {output} is whole." if output is not None else ".")
            ) from None
        stored.append({"name": body["plan_name"], "id": number, "created": created})
    return stored
