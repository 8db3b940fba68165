"""The shape of the source, as docs/architecture.md describes it."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[1]
#: Each folder may import only those before it.
ORDER = (
    *("core", "formats", "solvers", "instruments", "alerts", "events", "models", "catalogues", "pointings"),
    *("draws", "scoring", "request", "scheduling", "results", "studies", "reports", "live", "commands"),
)
ONLY = {"solvers": {"core"}, "instruments": {"core", "formats"}}
TOPS = {"adapter": "whenwhere", "instruments": "whenwhere.instruments", "solvers": "whenwhere.solvers"}


def module_name(path):
    top, *rest = path.relative_to(ROOT).with_suffix("").parts
    return ".".join([TOPS[top], *rest]).removesuffix(".__init__")


PATHS = {module_name(path): path for top in TOPS for path in (ROOT / top).rglob("*.py")}
TREES = {name: ast.parse(path.read_bytes()) for name, path in PATHS.items()}


def imports(name):
    """Yield each module of ours that this one imports, anywhere in it, and whether relatively."""
    package = name if PATHS[name].stem == "__init__" else name.rpartition(".")[0]
    for node in ast.walk(TREES[name]):
        if isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names if source in PATHS else ():
                submodule = f"{source}.{alias.name}"
                yield submodule if submodule in PATHS else source, node.level > 0


def folder(name):
    part = [*name.split("."), ""][1]
    return part if part in ORDER else None


def top(name):
    return PATHS[name].relative_to(ROOT).parts[0]


def test_every_folder_has_a_place_in_the_order_and_in_the_manual():
    folders = {name.split(".")[1] for name, path in PATHS.items() if path.parent != ROOT / "adapter"}
    manual = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| `(?:adapter/)?(\w+)` \|", manual, re.M) == [f for f in ORDER if f in folders]
    assert folders <= set(ORDER)


def test_a_folder_imports_only_those_before_it():
    for name in filter(folder, PATHS):
        own = folder(name)
        allowed = ONLY.get(own, set(ORDER[: ORDER.index(own)])) | {own}
        assert not [other for other, _ in imports(name) if folder(other) not in allowed], name


def test_no_modules_import_each_other_in_a_circle():
    graph = {name: {other for other, _ in imports(name)} for name in PATHS}
    assert len(list(TopologicalSorter(graph).static_order())) == len(PATHS)


def test_imports_are_relative_within_a_top_folder_and_absolute_between_them():
    for name in PATHS:
        assert all(relative == (top(other) == top(name)) for other, relative in imports(name)), name


def test_a_name_means_one_thing():
    classes = Counter(
        node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert not [name for name, count in classes.items() if count > 1]


def test_the_solvers_know_no_astronomy():
    for name in (name for name in PATHS if folder(name) == "solvers"):
        assert not re.search(r"(import|from) (astro|healpy)", PATHS[name].read_text(encoding="utf-8")), name
