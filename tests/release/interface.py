"""Describe the commands' flags and the public Python names as plain data.

`python interface.py > interface.json`, run with a release, makes the listing that later versions are held to.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re
import typing

import whenwhere
from whenwhere.cli import main

COMMANDS = ["plan", "maps", "score", "compare", "study", "export", "submit", "profiles"]
#: These are public with all of their `__all__`.
PACKAGES = [f"whenwhere{part}" for part in ("", ".solvers", ".models", ".instruments", ".events")]
OTHER_NAMES = [
    "whenwhere.next",
    "whenwhere.instruments.writers.Files",
    "whenwhere.instruments.writers.Writer",
    "whenwhere.models.load_model",
    "whenwhere.core.sphere.to_vectors",
    "whenwhere.events.conditional.conditional_density",
    "whenwhere.events.conditional.conditional_moments",
]
#: The classes of these commands' results are not exported, so only their members are promised.
RESULTS = ["maps", "score", "compare", "study", "submit"]


def public_names():
    exported = [f"{name}.{each}" for name in PACKAGES for each in importlib.import_module(name).__all__]
    return exported + OTHER_NAMES


def find(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def command_line(command):
    """The usage line, which has what is required, and whether each flag takes no value, one or many."""
    with contextlib.redirect_stdout(io.StringIO()) as shown, contextlib.suppress(SystemExit):
        main([command, "--help"])
    flags = {}
    for entry in re.findall(r"^  -.*(?:\n   .*)*", shown.getvalue(), re.M):
        forms = re.split(r"\s{2,}", entry.strip())[0].split(", ")
        takes = "many" if "(repeatable)" in entry else "one" if " " in forms[-1] else "nothing"
        flags |= {form.split()[0]: takes for form in forms}
    usage = re.search(rf"usage: whenwhere {command}(.*)", shown.getvalue())[1]
    return {"usage": usage.replace("[options]", "").strip(), "flags": flags}


def arguments(function):
    """The signature without annotations or the values of defaults, as in `a, b=, *, c=, **options`."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # a subclass of a built-in
        return ""
    bare = [
        each.replace(annotation=each.empty, default=each.empty if each.default is each.empty else ...)
        for each in signature.parameters.values()
    ]
    return str(inspect.Signature(bare))[1:-1].replace("Ellipsis", "")


def members(cls):
    """The public fields and properties (as None) and methods (as their arguments) that our classes define."""
    found = {}
    for base in reversed([base for base in cls.__mro__ if base.__module__.startswith("whenwhere")]):
        for name in [*inspect.get_annotations(base), *vars(base)]:
            if not name.startswith(("_", "model_")):
                member = getattr(cls, name, None)
                is_method = inspect.isfunction(member) or inspect.ismethod(member)
                found[name] = arguments(member) if is_method else None
    if dataclasses.is_dataclass(cls):
        found |= {field.name: None for field in dataclasses.fields(cls) if not field.name.startswith("_")}
    return dict(sorted(found.items()))


def describe(thing):
    if thing is whenwhere.Plan:  # `plan` makes it, from parts that are not public
        return {"members": members(thing)}
    if hasattr(thing, "model_rebuild"):  # a pydantic model has its true signature only once it is built
        thing.model_rebuild()
    if inspect.isclass(thing):
        return {"arguments": arguments(thing), "members": members(thing)}
    return {"arguments": arguments(thing)} if inspect.isfunction(thing) else {}


def result_members(command):
    return members(typing.get_type_hints(getattr(whenwhere, command))["return"])


if __name__ == "__main__":
    listing = {
        "commands": {command: command_line(command) for command in COMMANDS},
        "names": {path: describe(find(path)) for path in public_names()},
        "results": {command: result_members(command) for command in RESULTS},
    }
    print(json.dumps(listing, indent=1))
