"""Files within gzip, bzip2, xz, zip and tar, and within each other."""

import bz2
import gzip
import lzma
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

MAX_WHOLE_FILE_BYTES = 2**30
"""The most that is read of a format that cannot be read in parts, and that a packed file may grow to."""

_MAX_DEPTH = 4
_LEAST_MEMBER_BYTES = 2**14  # what a member counts for, however small, so that their number is bounded too
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
_UNSUPPORTED = {
    b"7z\xbc\xaf": "7-Zip",
    b"Rar!": "RAR",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x1f\x9d\x90": "compress",
}


def _head(path: Path, opener: Any = open) -> bytes:
    with opener(path, "rb") as file:
        return file.read(512)


def _is_tar(head: bytes) -> bool:
    return head[257:262] == b"ustar"


def _members(path: Path, head: bytes) -> Iterator[tuple[str, IO[bytes]]]:
    opener = next((opener for magic, opener in _COMPRESSIONS.items() if head.startswith(magic)), open)
    if _is_tar(_head(path, opener)):
        with tarfile.open(path) as tar:
            yield from (
                (entry.name, file) for entry in tar if entry.isfile() and (file := tar.extractfile(entry))
            )
    elif opener is open:
        with zipfile.ZipFile(path) as zipped:
            yield from (
                (entry.filename, zipped.open(entry)) for entry in zipped.infolist() if not entry.is_dir()
            )
    else:
        with opener(path, "rb") as stream:
            yield "", stream


def unpack(path: Path) -> Iterator[tuple[str, Path]]:
    """The name and a temporary copy of each file within a packed one; or no name and the file itself.

    A copy lasts until the next is asked for.
    """
    total = 0

    def within(name: str, file: Path, depth: int) -> Iterator[tuple[str, Path]]:
        nonlocal total
        head = _head(file)
        if program := next((name for magic, name in _UNSUPPORTED.items() if head.startswith(magic)), None):
            raise ValueError(f"it is packed with {program}; unpack it first")
        if not (head.startswith((*_COMPRESSIONS, b"PK\x03\x04")) or _is_tar(head)):
            yield name, file
            return
        if depth == _MAX_DEPTH:
            raise ValueError(f"it is packed more than {_MAX_DEPTH} times over; unpack it first")
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "member")
            for inner, member in _members(file, head):
                total += _LEAST_MEMBER_BYTES
                with copy.open("wb") as out:
                    while total <= MAX_WHOLE_FILE_BYTES and (chunk := member.read(2**20)):
                        total += out.write(chunk)
                if total > MAX_WHOLE_FILE_BYTES:
                    raise ValueError("it unpacks to more than 1 GiB; unpack it first")
                if not PurePosixPath(inner).name.startswith("."):
                    yield from within(f"{name}/{inner}" if inner else name, copy, depth + 1)

    return within("", path, 0)
