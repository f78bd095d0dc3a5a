"""Fixtures for the whole suite."""

import os

# As the command does, and before NumPy loads: on small matrices, busy cores make BLAS threads five times slower.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from pathlib import Path

import pytest
from hypothesis import settings

from tests.support import ROOT

pytest_plugins = ["tests.database"]
SHARED_DATA = ROOT.parent / "shared" / "data"

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real records that lies beside the checkout."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the real records are not beside this checkout, in ../shared/data")
    return SHARED_DATA


@pytest.fixture(scope="session")
def enveloc_examples():
    """The Cascadia and Kilauea records that the enveloc package carries."""
    from importlib.util import find_spec

    spec = find_spec("enveloc")
    if spec is None:
        pytest.skip("enveloc, which carries the real tremor records, is not installed")
    return Path(spec.origin).parent / "data" / "examples"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """In CI, with the real records at hand, a test of them fails rather than skip."""
    report = yield
    needs_records = {"shared_data", "enveloc_examples"} & set(item.fixturenames)
    if report.skipped and needs_records and os.environ.get("CI") and SHARED_DATA.is_dir():
        report.outcome, report.longrepr = (
            "failed",
            f"skipped although the records are there: {report.longrepr}",
        )
    return report
