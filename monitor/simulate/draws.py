"""Random series that can be entered anywhere, so that any stretch of a scene renders alone."""

from enum import IntEnum

import numpy as np

Key = tuple[int, ...]


class Stream(IntEnum):
    """What a draw is for. It follows the seed in every key, which keeps the draws independent."""

    LAYOUT = 1
    SITES = 2
    TRAFFIC = 3
    EVENTS = 4
    BURSTS = 5
    PATH = 6
    FLICKER = 7
    DRIFT = 8
    CARRIER = 9


def white(key: Key, first: int, count: int, page: int = 512) -> np.ndarray:
    """Samples `first` to `first + count` of the endless unit Gaussian series that `key` and `page` name."""
    pages = range(first // page, (first + count - 1) // page + 1)
    drawn = [np.random.default_rng((*key, n % 2**48)).standard_normal(page, np.float32) for n in pages]
    return np.concatenate(drawn)[first % page :][:count]


def wander(key: Key, times_s: np.ndarray, scale_s: float) -> np.ndarray:
    """A smooth Gaussian process of unit variance at rising times. Its correlation is 1/e at `scale_s`."""
    reach = 6
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / 2) ** 2)
    knots = times_s / (scale_s / 4)
    first, last = int(np.floor(knots[0])), int(np.ceil(knots[-1]))
    rough = white(key, first - reach, last - first + 1 + 2 * reach)
    smooth = np.convolve(rough, taps / np.linalg.norm(taps), "valid")
    return np.interp(knots - first, np.arange(len(smooth)), smooth)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())
