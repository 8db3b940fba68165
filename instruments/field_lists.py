"""A survey's own list of fields, and which of them have reference images."""

import re

import numpy as np

from whenwhere.core.arrays import Array
from whenwhere.core.errors import InputError
from whenwhere.formats.tables import Columns, read_table
from .sections import GridSettings

_ID_COLUMNS = ("field_id", "field", "id", "tile_id", "tile", "field_name", "tile_name", "name")
_WHOLE_NUMBER = re.compile(r"\+?0*([0-9]+)(?:\.0*)?")
_YES, _NO = ("true", "t", "yes", "y"), ("false", "f", "no", "n", "")


def plain_id(value: object) -> str:
    """Return a field's ID without the padding and decimals that files give to whole numbers.

    Examples
    --------
    >>> [plain_id(value) for value in ("000199", 199.0, " T0199 ")]
    ['199', '199', 'T0199']
    """
    text = str(value).strip()
    number = _WHOLE_NUMBER.fullmatch(text)
    return number[1] if number else text


def read_field_list(path: str, settings: GridSettings) -> tuple[Array, Array, Array, Array]:
    """Return the IDs, RA and Dec of a list's fields, and which of them may be planned."""
    table = read_table(path, "field list", expect=(*_ID_COLUMNS, "ra", "dec"), headerless=("id", "ra", "dec"))
    if not len(table):
        raise InputError(f"The field list {path} has no rows. Give one row a field: ID, RA and Dec.")
    ids = _ids(table)
    rows: dict[str, int] = {}
    for row, name in enumerate(ids.tolist()):
        if rows.setdefault(name, row) != row:
            raise table.error(row, f"the ID {name!r} is used twice. Give each field its own.")
    ra_deg, dec_deg = table.positions()
    usable = _with_references(table, ids, settings)
    if not usable.any():
        raise InputError(f"No field of {path} has a reference image. Check the profile's grid.")
    return ids, ra_deg, dec_deg, usable


def _ids(table: Columns) -> Array:
    column = table.require(*_ID_COLUMNS)
    if (blank := table.blanks(column)).any():
        raise table.error(int(blank.argmax()), "the field has no ID. Fill it in, or remove the row.")
    return np.array([plain_id(text) for text in table.texts(column).tolist()], dtype=str)


def _with_references(table: Columns, ids: Array, settings: GridSettings) -> Array:
    if settings.reference_column is not None:
        return _flags(table, table.require(settings.reference_column))
    if settings.reference_file is not None:
        source = settings.reference_file
        wanted = _ids(read_table(source, "list of reference images", expect=_ID_COLUMNS, headerless=("id",)))
    elif settings.reference_ids is not None:
        source = "grid.reference_ids"
        wanted = np.array([plain_id(name) for name in settings.reference_ids], dtype=str)
    else:
        return np.ones(len(ids), dtype=bool)
    if unknown := np.setdiff1d(wanted, ids).tolist():
        raise InputError(
            f"{source} names {len(unknown)} field(s) that {table.source} does not list, "
            f"such as {unknown[0]!r}. Remove them, or use the field list that they belong to."
        )
    return np.isin(ids, wanted)


def _flags(table: Columns, column: str) -> Array:
    """Return a column of yes and no, or of counts of images, as booleans."""
    flags = []
    for row, text in enumerate(table.texts(column).tolist()):
        word = plain_id(text).lower()
        if not (word.isdecimal() or word in _YES + _NO):
            raise table.error(
                row, f"{column} is {text!r}. Write yes or no, or the number of reference images."
            )
        flags.append(word not in (*_NO, "0"))
    return np.array(flags, dtype=bool)
