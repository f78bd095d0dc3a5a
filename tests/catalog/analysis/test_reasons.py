import re

from monitor.catalog.analysis.reasons import REASONS
from tests.support import ROOT


def test_every_reason_in_the_manual_is_explained_on_the_pages():
    table = (ROOT / "docs/methods.md").read_text().partition("| `reason` |")[2].partition("\n\n")[0]
    assert set(re.findall(r"^\| `(\w+)`", table, re.MULTILINE)) == set(REASONS)
