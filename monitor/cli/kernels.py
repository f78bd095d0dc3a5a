"""Getting numba ready quickly."""

import sys


def load_numba_without_lapack() -> None:
    """Spare a short command a third of a second: numba imports scipy.linalg only to learn if it could use it.

    Told that it cannot, numba gives np.correlate a plain loop, which none of our kernels calls.
    """
    if "scipy.linalg" in sys.modules:
        return
    sys.modules["scipy.linalg"] = None  # type: ignore[assignment]
    try:
        import numba.np.arraymath  # noqa: F401
    finally:
        del sys.modules["scipy.linalg"]
