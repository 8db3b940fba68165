"""A finished plan, as the API returns it."""

import os
from typing import TYPE_CHECKING, Any

from astropy.table import Table

from ..formats.files import summary_file, write_folder
from ..reports.rows import table_files
from ..reports.terminal import plan_text
from ..request.reading import Request
from ..results.evaluation import Evaluation

if TYPE_CHECKING:
    from astroplan import Schedule


class Plan:
    """What `whenwhere.plan` returns.

    Attributes
    ----------
    table : astropy.table.Table
        One row a visit, in time order, as in plan.ecsv.
    summary : dict
        The figures, assumptions and warnings, as in summary.json.
    """

    def __init__(
        self, table: Table, blocks: dict[str, str | bytes], request: Request, evaluation: Evaluation | None
    ) -> None:
        self.table = table
        self.summary: dict[str, Any] = table.meta["summary"]
        self._blocks, self._request, self._evaluation = blocks, request, evaluation

    def __repr__(self) -> str:
        name, figures = self.summary["event"]["name"], self.summary
        return f"<Plan for {name}: {figures['visits']} visits, p_detect {figures['p_detect']:.3g}>"

    def __str__(self) -> str:
        return plan_text(self.table, self.summary)

    def write(self, folder: str | os.PathLike[str], *, no_report: bool = False) -> list[str]:
        """Write plan.ecsv, plan.csv, summary.json, blocks/ and then report.html.

        An earlier plan in the folder is replaced whole or not at all. Other files there are left alone,
        and one that is in the way is renamed. Returns a sentence for each that was.
        """
        renamed = write_folder(
            folder, table_files("plan", self.table) | summary_file(self.summary) | self._blocks
        )
        if not no_report:
            from ..reports.plan_page import plan_html

            self._request.tell("Drawing the report (the plan and its blocks are written)")
            page = plan_html(self.table, self._request, self._evaluation)
            renamed += write_folder(folder, {"report.html": page}, keep_earlier=True)
        return renamed

    def to_astroplan(self, instrument: str | None = None) -> "Schedule | dict[str, Schedule]":
        """Return the visits as an astroplan schedule of observing blocks, whose priority is their rank.

        A schedule is one telescope's. Of several, name one, or get them all in a dictionary by label.
        """
        from ..results.to_astroplan import astroplan_schedules

        return astroplan_schedules(self.table, instrument)
