"""Every setting has a test that it does what the manual says, marked `@pytest.mark.setting("table.key")`."""

import ast

import pytest

from monitor.config.schema import keys, tables
from monitor.config.settings import Settings
from tests.support import ROOT

SETTINGS = set(keys(Settings)) - {path for path, _, _ in tables(Settings)}


def marked(source):
    """The keys that a file's marks name. The source is read, so that this holds whichever tests are run."""
    return {
        ast.literal_eval(key)
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("pytest.mark.setting", "setting")
        for key in node.args
    }


@pytest.fixture(scope="module")
def tested():
    sources = (path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    return set().union(*(marked(source) for source in sources if "mark.setting" in source))


def test_every_setting_has_a_test(tested):
    missing = sorted(SETTINGS - tested)
    assert not missing, f"write a test of each, marked with pytest.mark.setting: {' '.join(missing)}"


def test_every_mark_names_a_setting(tested):
    assert not tested - SETTINGS


def test_only_a_mark_counts():
    source = '@pytest.mark.setting("a.b", "a.c")\ndef test(): "a.d"  # pytest.mark.setting("a.e")'
    assert marked(source) == {"a.b", "a.c"}
