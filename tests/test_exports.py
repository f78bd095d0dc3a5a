"""The public API: what was released stays, and all of it is documented."""

import doctest
import inspect
import pydoc
import re
from collections import Counter

import pytest

from docs.write_reference import FOLDER, pages, parameters, public_packages, sections
from tests.support import ROOT

EXPORTS = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in public_packages()
    for name in package.__all__
}


def _documented(thing, *kinds):
    items = (item for section in sections(thing) if section.kind.value in kinds for item in section.value)
    return {name for item in items for name in re.findall(r"\w+", item.name or "?")}


@pytest.mark.parametrize("name", EXPORTS)
def test_every_export_documents_its_arguments_and_what_it_returns(name):
    thing = EXPORTS[name]
    assert callable(thing), "it is hidden by a module of that name"
    assert thing.__doc__
    assert not thing.__doc__.startswith(f"{thing.__name__}(")  # what a dataclass is given for want of one
    if not hasattr(thing, "model_fields"):  # the settings page describes those
        assert set(parameters(thing)) - _documented(thing, "parameters", "attributes") == set()
    if inspect.isfunction(thing) and inspect.signature(thing).return_annotation not in (None, "None"):
        assert {"returns", "yields"} & {section.kind.value for section in sections(thing)}


@pytest.mark.parametrize(
    "example",
    [
        pytest.param(test, id=test.name)
        for name, thing in EXPORTS.items()
        for test in doctest.DocTestFinder().find(thing, name)
        if test.examples
    ],
)
def test_the_examples_in_the_docstrings_hold(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example).failed


def test_the_reference_is_current():
    assert {path.name: path.read_text() for path in FOLDER.iterdir()} == pages(), "run `make docs`"


def test_every_call_that_a_release_allowed_still_fits():
    for line in (ROOT / "tests" / "released_api.txt").read_text().splitlines()[1:]:
        path, *arguments = line.split()
        now = parameters(pydoc.locate(f"monitor.{path}") or pytest.fail(f"{path} is gone"))
        names = [argument.rstrip("=") for argument in arguments if argument != "*"]
        in_order = names[: arguments.index("*")] if "*" in arguments else names
        assert [name for name, one in now.items() if one.kind is not one.KEYWORD_ONLY][
            : len(in_order)
        ] == in_order, path
        assert set(names) <= set(now), path
        required = {name for name, one in now.items() if one.default is one.empty}
        assert not arguments or required <= set(arguments), path


def test_no_two_classes_share_a_name():
    sources = (path.read_text() for path in (ROOT / "monitor").rglob("*.py"))
    names = Counter(name for source in sources for name in re.findall(r"^class (\w+)", source, re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []
