import pytest

from monitor.base.atomic import atomic_write


@pytest.mark.parametrize("only_writer", [False, True])
def test_a_file_is_replaced_whole_or_not_at_all(tmp_path, only_writer):
    (path := tmp_path / "table").write_text("old")

    def write(text, fails):
        with atomic_write(path, only_writer=only_writer) as draft:
            draft.write_text(text)
            assert path.read_text() == "old"
            if fails:
                raise OSError("disk full")

    with pytest.raises(OSError, match="disk full"):
        write("ne", fails=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    write("new", fails=False)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["new"]
