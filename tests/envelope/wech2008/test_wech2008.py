from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from monitor.earth.geodesy import distance_km
from monitor.earth.rays import first_arrival
from monitor.envelope.bootstrap import centroid_and_error, draw_dropped
from monitor.envelope.settings import LocatorSettings
from monitor.envelope.wech2008.locator import uncertainty
from tests.envelope.scenes import MODEL, Network, miss_km

NETWORK = Network(10, 60)


def smoothed(window):
    return replace(window, envelopes=gaussian_filter1d(window.envelopes, 2.0, axis=1))


class Paper:
    """The paper's steps, one run and one pair at a time, with exact rays and spline interpolation."""

    def __init__(self, window):
        rows = window.envelopes - window.envelopes.mean(axis=1, keepdims=True, dtype=float)
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        self.pairs = []
        for i, j in zip(*np.triu_indices(len(rows), 1), strict=True):
            curve = np.correlate(rows[i], rows[j], "full")[299 - 40 : 299 + 41]
            if curve.max() > 0.5:
                self.pairs.append((i, j, curve.max(), CubicSpline(np.arange(-40, 41), curve)))

    def terms(self, latitudes, longitudes, depths_km):
        lat, lon = np.meshgrid(latitudes, longitudes, indexing="ij")
        km = distance_km(lat, lon, NETWORK.latitudes[:, None, None], NETWORK.longitudes[:, None, None])
        times_s = first_arrival(MODEL, "S", depths_km, km[..., None]).time_s
        return np.array(
            [
                (c - curve(times_s[i] - times_s[j]))
                / (4.97 * c**4 - 18.94 * c**3 + 26.73 * c**2 - 16.59 * c + 3.84)
                for i, j, c, curve in self.pairs
            ]
        )

    def cloud(self, coarse, dropped):
        terms, fine, cloud = self.terms(*coarse), {}, []
        for kept in ~dropped.T:
            at = np.unravel_index(terms[kept].sum(axis=0).argmin(), terms.shape[1:])
            lat, lon, depth = (axis[n] for axis, n in zip(coarse, at, strict=True))
            steps = np.arange(-10, 11)
            box = (
                lat + 0.01 * steps,
                lon + 0.01 * steps,
                np.arange(max(depth - 10, 20), min(depth + 10, 60) + 1, 2),
            )
            if at not in fine:
                fine[at] = self.terms(*box)
            best = np.unravel_index(fine[at][kept].sum(axis=0).argmin(), fine[at].shape[1:])
            cloud.append([axis[n] for axis, n in zip(box, best, strict=True)])
        return np.array(cloud)


@pytest.mark.parametrize("seed", range(3))
def test_the_kernels_agree_with_the_plain_method(seed):
    window = smoothed(NETWORK.window(NETWORK.tremor(NETWORK.place(12 * seed, -9), seed, snr=1.5), seed))
    locator, paper = NETWORK.locator(method="wech2008", max_lag_s=40), Paper(window)
    ours = locator.misfit_map(window)
    coarse = ours.latitudes, ours.longitudes, np.arange(20.0, 61, 10)
    plain = paper.terms(*coarse).sum(axis=0).min(axis=2)
    assert np.abs(ours.misfit - plain).max() < 0.003 * plain.max()

    count = len(paper.pairs)
    cloud = paper.cloud(coarse, draw_dropped(window.start_s, count, 10, int(0.1 * count + 0.5)))
    centroid, error_km = centroid_and_error(cloud)
    (source,) = locator.locate(window)
    assert miss_km(source, centroid) < 1.4  # one diagonal of the fine grid
    assert source.error_km == pytest.approx(error_km, abs=0.8)


def test_equation_2_has_the_values_of_the_papers_polynomial():
    values = uncertainty(np.array([0.5, 0.7, 1.0]), LocatorSettings())
    assert values == pytest.approx([0.170625, 0.021577, 0.01], abs=1e-6)


def test_each_run_drops_the_same_number_and_the_window_seeds_the_draws():
    dropped = draw_dropped(1590285600.0, 30, 200, 3)
    assert (dropped.sum(axis=0) == 3).all()
    assert 5 < dropped.sum(axis=1).min() <= dropped.sum(axis=1).max() < 40
    assert (dropped == draw_dropped(1590285600.0, 30, 200, 3)).all()
    assert (dropped != draw_dropped(1590285750.0, 30, 200, 3)).any()


def test_a_scattered_cloud_is_rejected():
    window = smoothed(NETWORK.window(NETWORK.tremor(NETWORK.place(5, 5), 3, snr=1.2), 3, scatter=0.25))
    (source,) = NETWORK.locator(method="wech2008", bootstrap_drop=0.5).locate(window)
    strict = NETWORK.locator(method="wech2008", bootstrap_drop=0.5, max_error_km=source.error_km)
    assert source.accepted
    assert strict.locate(window)[0].reason == "uncertain"


def test_a_source_beyond_the_grid_is_flagged():
    window = smoothed(NETWORK.window(NETWORK.tremor(NETWORK.place(140, 0), 1, snr=20), 1, scatter=0.02))
    (source,) = NETWORK.locator(method="wech2008").locate(window)
    assert source.at_grid_edge
    assert source.outside_network


def test_runs_that_all_agree_still_state_a_radius_of_one_cell():
    window = NETWORK.window(NETWORK.tremor(NETWORK.place(10, 10), 1), 1)
    (source,) = NETWORK.locator(method="wech2008", bootstrap_drop=0, fine_step_deg=0.02).locate(window)
    assert source.error_km == 0
    assert source.radius90_km == pytest.approx(0.02 * 111.2, rel=0.01)
