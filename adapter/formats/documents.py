"""YAML and JSON, loaded as plain data and within limits."""

import json
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import yaml

from ..core.errors import InputError
from .files import Source, read_text, source_name

MAX_YAML_BYTES = 5_000_000
MAX_YAML_VALUES = 500_000
MAX_JSON_BYTES = 1_000_000_000
MAX_NESTING = 50
_NESTED = (dict, list)


class PlainLoader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    """A safe loader that does not guess.

    It refuses a key given twice, where PyYAML would keep the last. It leaves 000245 and 0:45 as text, which
    PyYAML would read as 165 (octal) and 45 (base 60).
    """

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        is_number = isinstance(node, yaml.ScalarNode) and node.tag.endswith((":int", ":float"))
        if is_number and re.search(r"^[-+]?0[0-9_]+$|:", node.value):
            return node.value
        return super().construct_object(node, deep)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(None, None, f"{key.value!r} is given twice", key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)

    def flatten_mapping(self, node: yaml.MappingNode) -> None:
        # A key may override one merged in with "<<". That is no duplicate when the node is used again.
        super().flatten_mapping(node)
        node.value = list({str(key.value): (key, value) for key, value in node.value}.values())


def load_yaml(source: Source, what: str) -> Any:
    """Return the content of a YAML file. `what` says what it should hold, for messages."""
    # Text pasted from a web page or an email is often indented with no-break spaces.
    text = read_text(source, what, limit=MAX_YAML_BYTES).replace("\N{NO-BREAK SPACE}", " ")
    return parse_yaml(text, f"the {what} {source_name(source)}")


def parse_yaml(text: str, label: str, loader: type[PlainLoader] = PlainLoader) -> Any:
    """Return the content of YAML text, which messages call `label`."""
    try:
        _check_yaml_size(yaml.parse(text, loader), label)
        return yaml.load(text, loader)
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        has_tab = "\t" in "".join(text.split("\n")[line : line + 1])
        remedy = "Indent with spaces, not tabs." if has_tab else "Correct the YAML there."
        raise InputError(f"Cannot read {label}, line {line + 1}: {error.problem}. {remedy}") from error
    except (yaml.YAMLError, ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        # PyYAML lets the errors of int(), datetime() and the like through.
        cause = str(error).partition("\n")[0]
        raise InputError(f"Cannot read {label} as YAML: {cause}. Check that it is the right file.") from error


def _check_yaml_size(events: Iterable[yaml.Event], label: str) -> None:
    """Count values as they would be with every alias written out, before anything is built."""
    total = 0
    open_collections: list[tuple[str | None, int]] = []
    sizes: dict[str | None, int] = {}
    for event in events:
        if isinstance(event, yaml.CollectionStartEvent):
            open_collections.append((event.anchor, total))
            sizes[event.anchor] = MAX_YAML_VALUES  # An alias inside its own anchor has no end.
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = open_collections.pop()
            sizes[anchor] = total - before + 1
        total += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if len(open_collections) > MAX_NESTING:
            raise _too_deep(label)
        if total > MAX_YAML_VALUES:
            raise InputError(
                f"Cannot read {label}: with its aliases written out it holds more than the limit of "
                f"{MAX_YAML_VALUES:,} values. Simplify it."
            )


def load_json(source: Source, what: str) -> Any:
    """Return the content of a JSON file. `what` says what it should hold, for messages."""
    return parse_json(read_text(source, what, limit=MAX_JSON_BYTES), f"the {what} {source_name(source)}")


def parse_json(text: str, label: str) -> Any:
    """Return the content of JSON text, which messages call `label`."""
    try:
        document = json.loads(text, object_pairs_hook=_unique)
    except RecursionError:
        raise _too_deep(label) from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"Cannot read {label} as JSON: {error}. Correct it there, or fetch it again if it is truncated."
        ) from error
    except ValueError as error:
        raise InputError(f"Cannot read {label} as JSON: {error}. Correct the file.") from error
    level = [document]
    for _ in range(MAX_NESTING):
        groups = (
            item.values() if isinstance(item, dict) else item for item in level if type(item) in _NESTED
        )
        level = [value for group in groups for value in group if type(value) in _NESTED]
        if not level:
            return document
    raise _too_deep(label)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise ValueError(f"{Counter(key for key, _ in pairs).most_common(1)[0][0]!r} is given twice")
    return mapping


def _too_deep(label: str) -> InputError:
    return InputError(f"Cannot read {label}: it is nested more than {MAX_NESTING} levels deep. Simplify it.")
