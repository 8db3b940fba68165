"""A plan's passes, one to a row."""

from collections.abc import Mapping
from typing import Any

from ..core.words import percent
from .pages import Html, data_table, heading, note
from .terminal import hours_text

_HEADER = ("Telescope", "Pass", "From (UTC)", "To (UTC)", "Fields", "Visits", "Time", "Chance so far")
_KEY = (
    "Every pass covers the same fields. The last column is what the telescope's visits add if it stops after "
    "this pass. A first pass that is only a reference for later ones adds nothing by itself."
)


def passes_section(summary: Mapping[str, Any]) -> list[Html]:
    """Return the table of passes, or nothing if the plan has none."""
    rows = [
        (
            label,
            each["number"],
            *(each[edge][:16].replace("T", " ") for edge in ("start_utc", "end_utc")),
            each["fields"],
            each["visits"],
            hours_text(each["hours"]),
            percent(each["p_detect_so_far"]),
        )
        for label, own in summary["instruments"].items()
        for each in own["passes"]
    ]
    return [heading("The passes"), data_table(_HEADER, rows), note(_KEY)] if rows else []
