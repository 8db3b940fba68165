"""The examples in the installed package's docstrings.

pytest's own --doctest-modules would import the files under their folders' names, which are not the package's.
"""

import doctest
import importlib
import pkgutil

import pytest

# An editable install keeps the three apart, where a walk from the top finds only the first.
PACKAGES = [importlib.import_module(f"whenwhere{part}") for part in ("", ".instruments", ".solvers")]
MODULES = {package.__name__ for package in PACKAGES} | {
    found.name
    for package in PACKAGES
    for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    if not found.name.endswith("__main__")
}
DOCSTRINGS = [
    docstring
    for name in sorted(MODULES)
    for docstring in doctest.DocTestFinder().find(importlib.import_module(name))
    if docstring.examples
]


def test_examples_are_found_in_the_nested_packages():
    assert {"commands", "instruments"} <= {docstring.name.split(".")[1] for docstring in DOCSTRINGS}


@pytest.mark.parametrize("docstring", DOCSTRINGS, ids=lambda docstring: docstring.name)
def test_example(docstring, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    assert not doctest.DocTestRunner(verbose=False).run(docstring, out=report.append).failed, "".join(report)
