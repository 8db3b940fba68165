"""The header of an ECSV file, read as plain data.

astropy's own reader would build objects from the header, within no limits, and forget line numbers.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import yaml

from ..core.errors import InputError
from .dialect import SPACES, Dialect, is_comment, split_line
from .documents import PlainLoader, parse_yaml


class _HeaderLoader(PlainLoader):
    """Reads astropy's tagged objects and ordered mappings as plain lists and dictionaries."""

    def construct_untagged(self, node: yaml.Node) -> Any:
        if isinstance(node, yaml.MappingNode):
            return self.construct_mapping(node, deep=True)
        if isinstance(node, yaml.SequenceNode):
            return self.construct_sequence(node, deep=True)
        return self.construct_scalar(node)

    def construct_ordered(self, node: yaml.Node) -> dict[Any, Any]:
        return {key: value for pair in self.construct_untagged(node) for key, value in pair.items()}


_HeaderLoader.add_constructor(None, _HeaderLoader.construct_untagged)
_HeaderLoader.add_constructor("tag:yaml.org,2002:omap", _HeaderLoader.construct_ordered)


def ecsv_dialect(lines: Sequence[str], source: str) -> tuple[Dialect, dict[str, Any]]:
    """Return the dialect and the metadata of the ECSV file that begins with these lines."""
    head = list(itertools.takewhile(lambda line: is_comment(line) or not line.strip(), lines))
    text = "\n".join(line[2:] if line.startswith("# ") else "" for line in ["", *head[1:]])
    header = parse_yaml(text, f"the ECSV header of {source}", _HeaderLoader)
    try:
        separator = "," if header.get("delimiter") == "," else SPACES
        names = split_line(lines[len(head)], separator)
        described = {str(column["name"]): str(column.get("unit") or "") for column in header["datatype"]}
        meta = dict(header.get("meta") or {})
        for name, column in meta.pop("__serialized_columns__", {}).items():
            if "scale" in column:  # An astropy Time.
                described[name] = f"{column['format']} {column['scale']}"
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{source} has an incomplete ECSV header. Write or fetch it again.") from error
    units = [described.get(name, "") for name in names]
    return Dialect(separator, names, units, len(names), len(head) + 1), meta
