import numpy as np
import pytest

from monitor.envelope.calibration import fit_delays, fit_uncertainty, time_residuals
from tests.envelope.scenes import Network, accepted, miss_km

NETWORK = Network()
DELAYS_S = np.random.default_rng(0).normal(0, 0.9, 16)


def scenes(seeds):
    for seed in seeds:
        place = NETWORK.place(*np.random.default_rng(seed).uniform(-60, 60, 2))
        yield place, NETWORK.window(NETWORK.tremor(place, seed, 2.5, DELAYS_S), seed)


def estimate(applied_s):
    locator = NETWORK.locator(delays_s=applied_s)
    return fit_delays(
        [each for _, window in scenes(range(60)) for each in time_residuals(locator, window)], applied_s
    )


@pytest.mark.parametrize("applied_s", [{}, {"XX.S02": 1.0, "XX.S09": -1.0}])
def test_known_delays_are_recovered_whatever_was_applied_before(applied_s):
    found = estimate(applied_s)
    assert np.std([found.delays_s[site.name] for site in NETWORK.sites] - DELAYS_S) < 0.2
    assert found.timing_error_s < 0.5


def test_estimated_delays_improve_other_locations():
    def median_miss_km(locator):
        return np.median(
            [miss_km(accepted(locator.locate(window))[0], at) for at, window in scenes(range(100, 130))]
        )

    assert median_miss_km(NETWORK.locator(delays_s=estimate({}).delays_s)) < 0.6 * median_miss_km(
        NETWORK.locator()
    )


def test_equation_2_is_recovered_from_residuals_with_its_half_widths():
    paper = (4.97, -18.94, 26.73, -16.59, 3.84)
    rng = np.random.default_rng(0)
    peaks = rng.uniform(0.5, 1, 20_000)
    fit = fit_uncertainty(
        np.column_stack((peaks, rng.exponential(np.polyval(paper, peaks) / np.log(2)))), 0.5
    )
    places = np.linspace(0.55, 0.95, 9)
    assert np.polyval(fit.polynomial, places) == pytest.approx(np.polyval(paper, places), rel=0.2)


def test_too_little_gives_nothing():
    assert fit_uncertainty(np.full((500, 2), 0.6), 0.5) is None
    assert fit_delays([], {}) is None
