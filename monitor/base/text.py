"""Text files as editors, shells and spreadsheets save them."""

import codecs
import io
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

from monitor.base.errors import InputError

MEGABYTE = 1_000_000
UNDECODED = "\ufffd"
"""Stands for a byte of a legacy code page. Which letter was meant cannot be known from the file."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = (
    (b"PK\x03\x04", "is a workbook or a zip archive; save it as CSV, or unpack it"),
    (b"\xd0\xcf\x11\xe0", "is a workbook; save it as CSV"),
    (b"\x1f\x8b", "is compressed; unpack it with gunzip"),
)
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")


def _encoding(head: bytes, source: object) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for magic, advice in _NOT_TEXT:
        if head.startswith(magic):
            raise InputError(f"{source} {advice}")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and not min(even, odd):
        return "utf-16-be" if even else "utf-16-le"
    if sum(byte < 9 for byte in head) > max(4, len(head) // 10):
        raise InputError(f"{source} is not a text file; check that it is the file you meant")
    return "utf-8-sig"


def _refuse_size(source: object, max_bytes: int) -> InputError:
    return InputError(
        f"{source} is larger than the limit of {max_bytes / MEGABYTE:g} MB; check that it is the file "
        "you meant, or split it"
    )


def read_bytes(path: Path | str, max_bytes: int) -> bytes:
    """The whole of a file or pipe of at most `max_bytes`."""
    try:
        with open(path, "rb") as file:
            if Path(path).stat().st_size > max_bytes or len(data := file.read(max_bytes + 1)) > max_bytes:
                raise _refuse_size(path, max_bytes)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    return data


def text_stream(data: bytes, source: object) -> TextIO:
    """The bytes as lines that end in a plain newline, with `UNDECODED` for what is not Unicode."""
    return io.TextIOWrapper(io.BytesIO(data), _encoding(data[:1024], source), errors="replace")


def as_typed(text: str) -> str:
    """The text with composed accents and plain blanks, so that names that look the same are the same."""
    return unicodedata.normalize("NFC", text).replace("\xa0", " ")


def decode_text(data: bytes, source: object, *, strict: bool = True) -> str:
    """Like `read_text`, for bytes already at hand. `source` is the file or address to blame."""
    text = as_typed(text_stream(data, source).read()).rstrip("\x00\x1a")
    if strict and UNDECODED in text:
        for number, line in enumerate(text.split("\n"), 1):
            content, _, comment = line.partition("#")
            in_quotes = content.count('"') % 2 or content.count("'") % 2
            if UNDECODED in content or (in_quotes and UNDECODED in comment):
                raise InputError(
                    f"{source}, line {number}: {excerpt(line)} is in a legacy encoding; "
                    "save the file as UTF-8"
                )
    return text


def read_text(path: Path | str, max_bytes: int = 16 * MEGABYTE, *, strict: bool = True) -> str:
    """A file in UTF-8, UTF-16 or UTF-32, without its byte-order mark and with plain newlines.

    Letters of a legacy code page become `UNDECODED`. With `strict`, they are refused outside `#` comments.
    """
    return decode_text(read_bytes(path, max_bytes), path, strict=strict)


def printable(text: str) -> str:
    """The text with a blank for each character that a terminal would obey or XML forbids."""
    return text if text.isprintable() else _CONTROLS.sub(" ", text)


def excerpt(text: str) -> str:
    """A user's value, quoted and cut short enough for a one-line message."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(names: Sequence[str]) -> str:
    """A few names for a message, and how many more there are."""
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
