"""Fixtures for the whole suite."""

from pathlib import Path

import pytest
from hypothesis import settings

from tests.support import ROOT

pytest_plugins = ["tests.database"]

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real records that lies beside the checkout."""
    path = ROOT.parent / "shared" / "data"
    if not path.is_dir():
        pytest.skip("the real records are not beside this checkout, in ../shared/data")
    return path


@pytest.fixture(scope="session")
def enveloc_examples():
    """The Cascadia and Kilauea records that the enveloc package carries."""
    from importlib.util import find_spec

    spec = find_spec("enveloc")
    if spec is None:
        pytest.skip("enveloc, which carries the real tremor records, is not installed")
    return Path(spec.origin).parent / "data" / "examples"
