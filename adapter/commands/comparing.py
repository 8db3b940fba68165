"""Solvers and outside plans side by side, on one event."""

import os
from dataclasses import replace
from typing import Any, Unpack

from astropy.table import Table

from ..formats.files import check_folder, distinct, safe_name, summary_file, write_folder
from ..reports.comparison import comparison_html, comparison_text
from ..reports.rows import table_files, table_of
from ..request.options import Options, as_list, given
from ..request.reading import Request, read_request
from ..results.comparison import Standings, entry_row, entry_summary, external_row, on_equal_terms
from ..results.external import ExternalPlan
from ..results.summary import assumptions, event_facts
from ..results.table import plan_table
from ..scheduling.runs import Entry, read_solvers, run_solvers, spans
from .result import Plan

_COLUMNS = {
    **dict.fromkeys(("name", "solver", "exposure"), str),
    **dict.fromkeys(("p_detect", "p_detect_error", "difference", "difference_error", "p_covered"), float),
    **dict.fromkeys(("visits", "fields", "violations"), int),
    **dict.fromkeys(("hours", "objective", "upper_bound", "gap", "seconds"), float),
}


class Comparison:
    """What `whenwhere.compare` returns.

    Attributes
    ----------
    table : astropy.table.Table
        One row a plan, as in compare.ecsv.
    summary : dict
        As in summary.json: ``plans`` holds one summary for each row.
    plans : dict
        The table of visits of each solver's plan, by the row's name.
    """

    def __init__(self, summary: dict[str, Any], plans: dict[str, Table]) -> None:
        self.summary, self.plans = summary, plans
        self.table = table_of(summary["plans"], _COLUMNS)

    def __repr__(self) -> str:
        return f"<Comparison of {len(self.table)} plans for {self.summary['event']['name']}>"

    def __str__(self) -> str:
        return comparison_text(self.summary)

    def write(self, folder: str | os.PathLike[str], *, no_report: bool = False) -> list[str]:
        """Write compare.ecsv, compare.csv, summary.json, plans/ and then report.html.

        Returns a sentence for each file of the user's that was in the way, and so was renamed.
        """
        files = summary_file(self.summary) | table_files("compare", self.table)
        stems = distinct(safe_name(name) for name in self.plans)
        for stem, table in zip(stems, self.plans.values(), strict=True):
            files |= table_files(f"plans/{stem}", table)
        renamed = write_folder(folder, files)
        if not no_report:
            renamed += write_folder(folder, {"report.html": comparison_html(self.summary)}, keep_earlier=True)
        return renamed


def compare(
    event: Any,
    instrument: Any,
    output: str | os.PathLike[str] | None = None,
    *,
    solver: Any = None,
    plan: Any = None,
    no_report: bool = False,
    **options: Unpack[Options],
) -> Comparison:
    """Run several solvers on one event, and score them and other schedulers' plans on the same draws.

    Parameters
    ----------
    event, instrument, output, no_report, **options
        As for `plan`, except that the time runs from the event, not from now, unless ``start`` is given.
    solver
        Names or functions; by default cpsat, greedy and ranked. greedy and ranked each get a second
        row, at their best exposure, if that is not the standard one.
    plan
        Outside plans, as paths, bytes, tables or plans. A visit that breaks a limit earns nothing.

    Examples
    --------
    >>> result = compare("example", "vst", solver="greedy", end="+24h", hours_per_night=1, exposure=90)
    >>> result.table["name"].tolist()
    ['greedy']
    """
    known, solvers = given(options), read_solvers(solver)
    if output is not None:
        check_folder(output)
    request = read_request(event, instrument, known | {"replay": True})
    if request.event.retracted:
        reason = f"{request.event.name} was retracted, so nothing is compared."
        result = Comparison(_summary(replace(request, warnings=[*request.warnings, reason]), [], []), {})
    else:
        externals = [on_equal_terms(request, each) for each in as_list(plan)]  # first: a bad file fails early
        entries = [entry for entry in run_solvers(request, solvers) if not entry.repeat]
        labels = (_label(*pair) for pair in zip(externals, as_list(plan), strict=True))
        names = distinct(labels, taken=[entry.name for entry in entries])
        result = _score(request, entries, [replace(o, name=n) for o, n in zip(externals, names, strict=True)])
    if output is not None:
        result.summary["warnings"] += result.write(output, no_report=no_report)
    return result


def _label(external: ExternalPlan, source: Any) -> str:
    """Return a file's name; ours are all plan.ecsv, so those go by their folders too."""
    if not isinstance(source, str | os.PathLike):
        return f"{source.summary['solver']} plan" if isinstance(source, Plan) else "outside plan"
    folder = os.path.basename(os.path.dirname(os.fsdecode(source)))
    return f"{folder}/{external.name}" if folder and external.name.startswith("plan.") else external.name


def _score(request: Request, entries: list[Entry], externals: list[ExternalPlan]) -> Comparison:
    request.tell(f"Scoring {len(entries) + len(externals)} plans on the same fresh draws")
    legal = [external.log.visits[external.legal] for external in externals]
    standings = Standings(request, [*(entry.visits for entry in entries), *legal])
    rows, plans = [], {}
    for number, entry in enumerate(entries):
        evaluation = standings.evaluation(number, entry)
        table, summary = plan_table(request, evaluation), entry_summary(entry, evaluation)
        table.meta["settings"]["solver"] = entry.solver
        table.meta["summary"] = summary.model_dump(mode="json")
        plans[entry.name] = table
        rows.append(entry_row(entry, summary))
    rows += [external_row(each, standings, len(entries) + n) for n, each in enumerate(externals)]
    rows = [row | chance for row, chance in zip(rows, standings.chances(), strict=True)]
    return Comparison(_summary(request, rows, externals), plans)


def _summary(request: Request, rows: list[dict[str, Any]], externals: list[ExternalPlan]) -> dict[str, Any]:
    shared = list(dict.fromkeys(request.warnings))
    own = [f"{row['name']}: {each}" for row in rows for each in row["warnings"] if each not in shared]
    best = max(rows, key=lambda row: row["p_detect"], default=None)
    return {
        "plans": rows,
        "best": best["name"] if best and best["p_detect"] else None,
        "event": event_facts(request).model_dump(mode="json"),
        "instruments": [telescope.label for telescope in request.telescopes],
        "violations": {external.name: external.violations for external in externals if external.violations},
        "assumptions": [*assumptions(request), *spans(request)],
        "warnings": shared + own,
    }
