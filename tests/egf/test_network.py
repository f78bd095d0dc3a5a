from dataclasses import replace

import numpy as np
import pytest

from monitor.earth.geodesy import Site
from monitor.egf import Correlation, Trace
from monitor.egf.network import GreensNetwork

A, B, C = Site("A", 10.0, 20.0), Site("B", 12.0, 20.0), Site("C", 10.0, 23.0)


def wave(lags_s):
    return np.exp(-(((lags_s - 70) / 10) ** 2)) * np.cos(0.6 * lags_s)


def stored(start_s, step_s, count, shape, ends=(A, B)):
    return Correlation(*ends, Trace(start_s, step_s, shape(start_s + step_s * np.arange(count))))


@pytest.mark.parametrize(
    "correlations",
    [
        [stored(0, 1, 200, wave)],
        [stored(-199, 1, 200, lambda t: wave(-t))],
        [stored(-200, 1, 401, lambda t: 1.5 * wave(t) + 0.5 * wave(-t))],
        [stored(-200, 1, 401, lambda t: wave(t) - wave(-t))],
        [stored(-199.5, 1, 400, lambda t: wave(abs(t)))],
        [stored(-150.2, 1, 400, lambda t: wave(abs(t)))],
        [stored(-10, 1, 200, wave)],
        [stored(0, 1, 200, lambda t: 1.5 * wave(t)), stored(0, 0.2, 900, lambda t: 0.5 * wave(t), (B, A))],
    ],
    ids=["causal", "acausal", "uneven", "derivative", "even", "off grid", "short side", "both ways"],
)
def test_every_way_of_storing_a_pair_gives_its_symmetric_component(correlations):
    (trace,) = GreensNetwork.from_correlations(correlations).traces
    assert trace.samples == pytest.approx(wave(trace.times_s), abs=2e-3)
    assert trace.end_s > 150


def test_stations_are_told_apart_by_coordinates_and_named_by_majority():
    misnamed, nameless = replace(A, name="B", latitude=10.00001), replace(C, name="")
    ends = [(A, B), (A, nameless), (misnamed, B), (A, A)]
    network = GreensNetwork.from_correlations([stored(0, 1, 200, wave, pair) for pair in ends])
    assert sorted(site.name for site in network.sites) == ["10.000/23.000", "A", "B"]
    assert len(network.pairs) == 2
    named = GreensNetwork.from_correlations([stored(0, 1, 200, wave)], [Site("XX.NEW", 12.003, 20.0), C])
    assert [site.name for site in named.sites] == ["A", "XX.NEW"]
