"""A program written for release 0.1.0 goes on working: the interface may grow, and may not shrink."""

import importlib.util
import json
import re
from pathlib import Path

import pytest
from release import interface

RELEASED = json.loads(Path(__file__).with_name("interface.json").read_text())


def split(arguments):
    """The names that can be given by position, in order; all the names; and those that are required."""
    words = [word for word in arguments.split(", ") if word not in ("", "/")]
    stars = [index for index, word in enumerate(words) if word.startswith("*")]
    names = [word.rstrip("=") for word in words]
    required = {word for word in words if not word.endswith("=") and not word.startswith("*")}
    return names[: min(stars, default=None)], {name for name in names if name != "*"}, required


def accepts(now, released):
    """Whether every call that the released signature took is still taken, with the same meaning."""
    (order, names, required), (old_order, old_names, old_required) = split(now), split(released)
    return order[: len(old_order)] == old_order and old_names <= names and required <= old_required


def broken(now, released):
    return [
        name
        for name, arguments in released.items()
        if name not in now
        or (arguments is None) != (now[name] is None)
        or not accepts(now[name] or "", arguments or "")
    ]


@pytest.mark.parametrize(
    "now, accepted",
    [
        ("a, b=, c=, *, d=, e=", True),
        ("a=, b=, d=", True),
        ("b, a=, *, d=", False),
        ("a, c=, b=, *, d=", False),
        ("a, b, *, d=", False),
        ("a, *, b=, d=", False),
        ("a, b=, *, e=", False),
        ("a, b=, *, d=, e", False),
    ],
)
def test_only_additions_are_accepted(now, accepted):
    assert accepts(now, "a, b=, *, d=") == accepted


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_command_keeps_its_flags(command):
    now, released = interface.command_line(command), RELEASED["commands"][command]
    assert now["usage"] == released["usage"]
    changed = {flag: (takes, now["flags"].get(flag)) for flag, takes in released["flags"].items()}
    assert {
        flag: each for flag, each in changed.items() if each[0] != each[1] and each != ("one", "many")
    } == {}


@pytest.mark.parametrize("path", RELEASED["names"])
def test_a_name_keeps_its_arguments_and_members(path):
    assert path in interface.public_names()
    now, released = interface.describe(interface.find(path)), RELEASED["names"][path]
    assert accepts(now.get("arguments", ""), released.get("arguments", "")), now
    assert broken(now.get("members", {}), released.get("members", {})) == []


@pytest.mark.parametrize("command", RELEASED["results"])
def test_a_result_keeps_its_members(command):
    assert broken(interface.result_members(command), RELEASED["results"][command]) == []


def test_the_manual_lists_the_public_names_and_no_others():
    manual = (Path(__file__).parents[2] / "docs/python.md").read_text()
    rows = re.findall(
        r"^\| `(\S+)` \| (.*?) \|", manual.split("## The public names")[1].split("\n## ")[0], re.M
    )
    listed = [f"{module}.{name}" for module, names in rows for name in re.findall(r"`(\w+)`", names)]
    assert sorted(listed) == sorted(interface.public_names())


def test_the_jets_tables_can_be_rebuilt_by_the_same_command():
    # Running it takes minutes, and writes into the package.
    source = Path(importlib.util.find_spec("whenwhere.models.jets").origin).read_text()
    assert 'if __name__ == "__main__":' in source
