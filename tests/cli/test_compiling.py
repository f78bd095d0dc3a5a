"""The kernels that a first run compiles ahead."""

import subprocess
import sys

import numba

from monitor.cli import compiling
from tests.support import ROOT


def test_the_list_of_kernels_is_current():
    done = subprocess.run(
        [sys.executable, ROOT / "docs/write_kernels.py"], capture_output=True, text=True, check=True
    )
    assert done.stdout == compiling.LIST.read_text(), "run `make kernels`"


def test_listed_kernels_are_compiled_once_for_the_types_listed(tmp_path, monkeypatch):
    from monitor.envelope.series import running_means

    (tmp_path / "kernels.txt").write_text("monitor.envelope.series running_means (float64[:, ::1], int16,)\n")
    monkeypatch.setattr(compiling, "LIST", tmp_path / "kernels.txt")
    monkeypatch.setattr("monitor.base.kernels._cache_folder", lambda: tmp_path)
    compiling.compile_kernels()
    assert (numba.float64[:, ::1], numba.int16) in [
        key[0] for key in running_means._cache._cache_file._load_index()
    ]
    monkeypatch.setattr(compiling, "_compile", None)  # so a second time would fail
    compiling.compile_kernels()
