"""The cache of compiled kernels, tried on a copy of the package."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

KERNEL = "from monitor.base.kernels import kernel\n{}\n\n@kernel()\ndef {}():\n    return {}\n"


@pytest.fixture
def package(tmp_path):
    """A kernel that calls one in another file, which reads a constant from a third."""
    copy = tmp_path / "monitor"
    shutil.copytree(ROOT / "monitor/base", copy / "base", ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "__init__.py").write_text("__version__ = '0'")
    (copy / "base/constant.py").write_text("ANSWER = 1")
    (copy / "inner.py").write_text(
        KERNEL.format("from monitor.base import constant", "inner", "constant.ANSWER")
    )
    (copy / "outer.py").write_text(KERNEL.format("from monitor.inner import inner", "outer", "inner()"))
    return copy


def run(package):
    """The outer kernel's answer, whether it came from the cache, and what was logged."""
    code = "from monitor.outer import outer; print(outer(), len(outer.stats.cache_hits))"
    environment = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA")}
    environment["TREMOR_CACHE_DIR"] = str(package.parent / "home/cache")
    done = subprocess.run(
        [sys.executable, "-B", "-c", code],
        cwd=package.parent,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return *map(int, done.stdout.split()), done.stderr


def test_a_change_in_another_file_compiles_again(package):
    assert [run(package), run(package)] == [(1, 0, ""), (1, 1, "")]
    (package / "base/constant.py").write_text("ANSWER = 2")
    assert run(package) == (2, 0, "")


def test_a_read_only_install_uses_the_users_cache_or_none(package):
    # A file in a folder's place stops root too, which permissions would not.
    (package / "__pycache__").touch()
    (package.parent / "home").touch()
    answer, _, logged = run(package)
    assert answer == 1
    assert "set TREMOR_CACHE_DIR" in logged
    (package.parent / "home").unlink()
    assert run(package) == (1, 0, "")
    assert list(package.parent.glob("home/cache/kernels/monitor.outer/*.nbc"))
