"""The main job: from an event to a plan."""

import os
import time
from typing import Any, Unpack

from whenwhere.instruments.writers import block_files

from ..core.errors import InputError
from ..formats.files import check_folder
from ..request.advice import about_search
from ..request.options import Options, given
from ..request.reading import read_request
from ..results.evaluation import Evaluation
from ..results.summary import summarise
from ..results.table import plan_table
from ..scheduling.solving import load_solver, solve
from .result import Plan


def plan(
    event: Any,
    instrument: Any,
    output: str | os.PathLike[str] | None = None,
    *,
    solver: Any = None,
    no_report: bool = False,
    **options: Unpack[Options],
) -> Plan:
    """Return the plan most likely to find an event's counterpart.

    Parameters
    ----------
    event
        A sky map, an alert or posterior samples, as a path, a URL, bytes or a table; or ``"example"``.
    instrument
        A bundled name, a YAML file, a mapping or a profile; or a list of them, to be planned jointly.
    output
        A folder to write the plan to. Without it nothing is written.
    solver
        ``"cpsat"`` (the default), ``"greedy"``, ``"ranked"``, a plug-in's name, or a function.
    no_report
        Leave report.html out of ``output``.
    **options
        The command's other options, with underscores. ``progress`` is called with a phrase at each step.

    Raises
    ------
    InputError
        If an input is bad. A sky that cannot be seen is no error: the plan is empty and says why.

    Examples
    --------
    >>> result = plan("example", "vst", end="+24h", hours_per_night=1, detections=1)
    >>> result.summary["hours"] <= 1 and result.summary["p_detect"] > 0
    True
    """
    began, known = time.monotonic(), given(options)
    solver = "cpsat" if solver is None else solver
    name, _ = load_solver(solver)
    if not isinstance(output, str | os.PathLike | None):
        raise InputError(f"output is {output!r}. Give the path of a folder.")
    if output is not None:
        check_folder(output)
    request = read_request(event, instrument, known)
    evaluation = None
    if not request.event.retracted:
        request.warnings.extend(about_search(request.telescopes, known, name))
        evaluation = Evaluation(request, solve(request, solver))
        request.tell("Scoring the plan on fresh draws")
    table, summary = plan_table(request, evaluation), summarise(request, evaluation, name)
    table.meta["settings"]["solver"] = name
    blocks, cautions = block_files(table)
    summary.warnings += cautions
    summary.seconds = round(time.monotonic() - began, 2)
    table.meta["summary"] = summary.model_dump(mode="json")
    result = Plan(table, blocks, request, evaluation)
    if output is not None:
        result.summary["warnings"] += result.write(output, no_report=no_report)
    return result
