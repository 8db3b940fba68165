"""Names and angles, spelt so that no format can take them for syntax."""

import math
import re
import unicodedata
from collections.abc import Iterable

from astropy.table import Table

from whenwhere.formats.files import distinct, safe_name


def plain_name(text: object, fallback: str, limit: int = 24) -> str:
    """Return text as ASCII letters, digits and ``+-.``, or the fallback if none of it can be kept.

    Examples
    --------
    >>> plain_name("../Åsa's event, 2", "event"), plain_name("=()", "event")
    ('Asa-s-event-2', 'event')
    """
    has_letters = re.search("[A-Za-z0-9]", unicodedata.normalize("NFKD", str(text)))
    return safe_name(text, limit) if has_letters else fallback[:limit]


def distinct_names(texts: Iterable[object], fallback: str) -> list[str]:
    """Return a plain name for each text, no two alike even where letter case is ignored."""
    return distinct(plain_name(text, fallback) for text in texts)


def event_name(table: Table, limit: int = 24) -> str:
    """Return the plain name of a plan's event."""
    return plain_name(table.meta["event"]["name"], "event", limit)


def labels_of(table: Table) -> dict[str, str]:
    """Return each telescope's label with its plain name, in an order that saving the plan does not change."""
    labels = sorted(table.meta["instruments"])
    return dict(zip(labels, distinct_names(labels, "telescope"), strict=True))


def plan_code(table: Table) -> str:
    """Return the plan's ID, followed by the telescope's letter if the plan has several."""
    labels = list(labels_of(table))
    index = labels.index(table["instrument"][0])
    letter = chr(ord("a") + index) if index < 26 else str(index)
    return plain_name(table.meta["plan_id"], "plan", 4) + (letter if len(labels) > 1 else "")


def ra_text(ra_deg: float) -> str:
    """Return a right ascension as ``HH:MM:SS.SSS``.

    Examples
    --------
    >>> ra_text(197.4504), ra_text(359.9999999)
    ('13:09:48.096', '00:00:00.000')
    """
    return _sexagesimal(round(ra_deg * 240_000) % 86_400_000)


def dec_text(dec_deg: float) -> str:
    """Return a declination as ``+DD:MM:SS.SSS``.

    Examples
    --------
    >>> dec_text(-0.5), dec_text(29.99999999)
    ('-00:30:00.000', '+30:00:00.000')
    """
    thousandths = round(dec_deg * 3_600_000)
    return ("-" if thousandths < 0 else "+") + _sexagesimal(abs(thousandths))


def _sexagesimal(thousandths: int) -> str:
    # Rounding comes first, in integers, so that 59.9999 s carries into the minutes.
    minutes, rest = divmod(thousandths, 60_000)
    return f"{minutes // 60:02d}:{minutes % 60:02d}:{rest / 1000:06.3f}"


def number(value: float) -> int | float:
    """Round to a thousandth, and drop the decimals of a whole number."""
    rounded = round(float(value), 3)
    return int(rounded) if rounded.is_integer() else rounded


def round_up(value: float, decimals: int) -> float:
    """Round a limit so that it still admits the value."""
    return math.ceil(round(value * 10**decimals, 6)) / 10**decimals
