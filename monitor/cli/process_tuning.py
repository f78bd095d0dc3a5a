"""Setting the process up for a batch of numerical work."""

import ctypes
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4


def prepare_for_batch() -> None:
    """Two savings that are for a command to make, as they change the whole process."""
    _load_numba_without_lapack()
    _reuse_large_blocks()


def _load_numba_without_lapack() -> None:
    """numba spends a third of a second on importing scipy.linalg, only to learn whether it could use it.

    Told that it cannot, it gives np.correlate a plain loop, which none of our kernels calls.
    """
    if "scipy.linalg" in sys.modules:
        return
    sys.modules["scipy.linalg"] = None  # type: ignore[assignment]
    try:
        import numba.np.arraymath  # noqa: F401
    finally:
        del sys.modules["scipy.linalg"]


def _reuse_large_blocks() -> None:
    """glibc hands each channel's samples back to the kernel, which then has to clear the pages for the next."""
    with suppress(AttributeError):  # other C libraries
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_TRIM_THRESHOLD, 2**28)
