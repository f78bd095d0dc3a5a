import pytest

from monitor.base import InputError
from monitor.base.text import read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_unicode_form_reads_alike(tmp_path, encoding, newline):
    (path := tmp_path / "a").write_bytes(f"name = 'Kīlauea'{newline}x = 1{newline}".encode(encoding))
    assert read_text(path) == "name = 'Kīlauea'\nx = 1\n"


def test_a_legacy_letter_is_refused_in_a_value_but_not_in_a_comment(tmp_path):
    (path := tmp_path / "a").write_bytes("# café\nx = 1\n".encode("cp1252"))
    assert read_text(path).endswith("x = 1\n")
    path.write_bytes("x = 1\nname = '#1 café'\n".encode("cp1252"))
    with pytest.raises(InputError, match=r"line 2.*UTF-8"):
        read_text(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"PK\x03\x04rest", "save it as CSV"), (bytes(range(9)) * 9, "not a text file"), (b"x" * 101, "limit")],
)
def test_what_is_not_a_small_text_file_is_named(tmp_path, content, cause):
    (path := tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(path, max_bytes=100)


def test_pasted_blanks_and_accents_read_as_typed(tmp_path):
    (path := tmp_path / "a").write_text("name\xa0= 'cafe\u0301\xa0coast'", "utf-8")
    assert read_text(path) == "name = 'café coast'"
