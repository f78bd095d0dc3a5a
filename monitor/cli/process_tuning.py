"""Setting the process up for a batch of numerical work."""

import ctypes
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4


def prepare_for_batch() -> None:
    """glibc hands each channel's samples back to the kernel, which then has to clear the pages for the next."""
    with suppress(AttributeError):  # other C libraries
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_TRIM_THRESHOLD, 2**28)
