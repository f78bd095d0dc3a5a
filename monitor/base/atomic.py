"""Replacing a file in one step, so that no reader sees half of it."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic_write(path: Path, *, only_writer: bool = False) -> Iterator[Path]:
    """A hidden file to write, which takes the place of `path` unless the block fails.

    An `only_writer` always gets the same one, and so overwrites what a killed run left behind.
    """
    draft = path.with_name(f".{path.name}" if only_writer else f".{path.name}.{secrets.token_hex(4)}")
    try:
        yield draft
        draft.replace(path)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise
