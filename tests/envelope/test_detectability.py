"""The least magnitude that a window could have located."""

import numpy as np
import pytest

from benchmarks.detectability import QUIET_S, ridgecrest_noise, simulated_noise, trials
from monitor.earth import Region, load_model
from monitor.envelope import LocatorSettings
from monitor.envelope.detectability import DetectionThreshold, noise_levels
from monitor.simulate import make_scene

SITES = make_scene("noise", hours=0.1).sites
NOISE_M_S = np.random.default_rng(0).lognormal(np.log(3e-9), 0.5, len(SITES))


@pytest.fixture(scope="module")
def threshold():
    return DetectionThreshold.beneath(
        SITES, load_model("puget-sound"), Region.around(SITES, 50), LocatorSettings(), 300
    )


def test_thirty_times_the_noise_costs_two_magnitudes_and_fewer_stations_never_help(threshold):
    usual = threshold.overall(NOISE_M_S)
    assert threshold.overall(30 * NOISE_M_S) - usual == pytest.approx(2 * np.log10(30) / 1.5, abs=0.011)
    assert 0 <= threshold.overall(np.where(np.arange(len(SITES)), 1, 100) * NOISE_M_S) - usual < 0.15
    fewer = [
        threshold.overall(np.where(np.arange(len(SITES)) < n, NOISE_M_S, np.nan)) for n in range(17, 3, -1)
    ]
    assert fewer[:-1] == sorted(fewer[:-1])
    assert fewer[-2] > usual + 0.3
    assert fewer[-1] is None


def test_a_burst_is_no_noise_but_long_shaking_disturbs():
    envelopes = np.full((3, 300), np.sqrt(np.pi / 2))  # of Gaussian noise with an RMS of 1
    envelopes[0, :60], envelopes[1, :120], envelopes[2] = 140, 140, np.nan
    np.testing.assert_allclose(noise_levels(envelopes, np.ones(3))[0], [1, 1, np.nan])
    disturbed = noise_levels(envelopes, np.ones(3))[1]
    assert disturbed[0] == pytest.approx(1)
    assert disturbed[1] > 50


def _check(scene, noise):
    (below, above), _ = trials(scene, noise, offsets=(-0.6, 0.3))
    assert below.mean() <= 0.5
    assert above.mean() >= 0.8


def test_simulated_noise_hides_what_is_smaller_and_not_what_is_larger():
    _check(*simulated_noise(1, hours=0.8, stations=12))


def test_so_does_the_real_noise_of_ridgecrest(shared_data):
    _check(*ridgecrest_noise(1, (QUIET_S[0], QUIET_S[0] + 2700)))
