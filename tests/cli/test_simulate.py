import shlex

import pytest

from tests.support import refusal, tremor


def test_the_same_flags_write_the_same_files(tmp_path):
    contents = []
    for folder in (tmp_path / "one", tmp_path / "with a space"):
        done = tremor("simulate", folder, "--hours", 0.1, "--stations", 4, "--centre", -39, 179.9)
        contents.append({p.name: p.read_bytes() for p in folder.rglob("*") if p.is_file()})
    assert len(contents[0]) == 6
    assert contents[0] == contents[1]
    assert shlex.split(done.stdout.splitlines()[-1])[:3] == ["tremor", "locate", str(folder / "waveforms")]


@pytest.mark.parametrize(
    ("flag", "value"), [("rate", 7), ("components", "XYZ"), ("start", "1900-01-01"), ("scene", "volcano")]
)
def test_a_wrong_flag_is_named_and_nothing_is_written(tmp_path, flag, value):
    assert flag in refusal("simulate", tmp_path / "out", f"--{flag}", value)
    assert not (tmp_path / "out").exists()
