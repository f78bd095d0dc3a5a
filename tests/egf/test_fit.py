from dataclasses import replace

import numpy as np
import pytest

from monitor.egf.fit import RecordDelays, fit_epicentre
from monitor.egf.kriging import Basis, Paths, fit_delay_map

STEP = np.array([2.0, -1.0, 0.5])


def drawn(rng, scatter_s=0.1, n=12):
    exact = RecordDelays(np.zeros(n), 0.1**2 * np.eye(n), rng.uniform(0, 300, n), 1 / 3)
    delays_s = exact.jacobian @ STEP + rng.normal(0, scatter_s, n)
    return RecordDelays(delays_s, exact.covariance_s2, exact.azimuths_deg, exact.slowness_s_km)


@pytest.mark.parametrize("scatter_s", [0.1, 1.0], ids=["as expected", "ten times more"])
def test_the_ellipse_holds_the_truth_nine_times_in_ten(scatter_s):
    rng = np.random.default_rng(0)
    fits = [fit_epicentre(drawn(rng, scatter_s)) for _ in range(400)]
    assert 0.85 <= np.mean([fit.ellipse.radii(*(fit.step - STEP)[:2]) <= 1 for fit in fits]) <= 0.96


def test_outliers_do_not_mask_each_other_and_good_stations_stay():
    rng = np.random.default_rng(1)
    for _ in range(15):
        delays = drawn(rng)
        delays.delays_s[:3] += 5
        assert fit_epicentre(delays, 3.5).kept.tolist() == [False] * 3 + [True] * 9


def test_the_misfit_map_is_least_at_the_fit():
    delays = drawn(np.random.default_rng(2))
    east_km, north_km = np.meshgrid(*[np.linspace(-4, 4, 161)] * 2)
    least = delays.misfit_s(east_km, north_km).argmin()
    assert (east_km.flat[least], north_km.flat[least]) == pytest.approx(
        fit_epicentre(delays).step[:2], abs=0.05
    )


def test_kriging_predicts_unseen_paths_through_an_anomaly_despite_a_bad_one():
    rng = np.random.default_rng(3)
    angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    places_km = np.vstack(
        [rng.uniform(-80, 80, (10, 2)), 300 * np.column_stack([np.sin(angles), np.cos(angles)])]
    )
    pairs = np.array([(base, remote) for base in range(10) for remote in range(10, 22)])

    def delays_s(ends_km):
        points = ends_km[:, :1] + np.linspace(0, 1, 200)[:, None] * np.diff(ends_km, axis=1)
        slowness = 0.02 * np.exp(-((points - [60, 20]) ** 2).sum(axis=2) / 90**2)
        return slowness.mean(axis=1) * np.linalg.norm(np.diff(ends_km, axis=1)[:, 0], axis=1)

    known = Paths(places_km[pairs], pairs)
    measured_s = delays_s(known.ends_km) + rng.normal(0, 0.02, len(pairs))
    measured_s[7] += 6
    basis = Basis.spanning(known, np.arange(22) >= 10)
    delay_map = fit_delay_map(basis, known, measured_s, np.full(len(pairs), 0.02**2))
    ends_km = np.stack([np.zeros((12, 2)), places_km[10:]], axis=1)
    predicted_s, _ = delay_map.predict(Paths(ends_km, np.column_stack([np.full(12, -1), np.arange(10, 22)])))
    assert np.ptp(delays_s(ends_km)) > 1.5
    assert predicted_s == pytest.approx(delays_s(ends_km), abs=0.1)


def test_small_residuals_do_not_shrink_the_apparent_shift_and_rough_crust_widens_the_ellipse():
    delays = replace(drawn(np.random.default_rng(4), 0.0), shift_s2=(2 / 3) ** 2)  # 2 km
    even, rough = (fit_epicentre(delays, roughness=roughness).ellipse for roughness in (0, 1))
    assert even.semi_minor_km == pytest.approx(2.146 * 2, rel=0.02)
    assert 1.2 < rough.semi_minor_km / even.semi_minor_km < 1.4


def test_paths_that_cannot_show_an_apparent_shift_do_not_rule_it_out():
    rng = np.random.default_rng(5)
    angles = np.linspace(0, 2, 12)
    places_km = np.vstack([[[0, 0], [30, 10]], 300 * np.column_stack([np.sin(angles), np.cos(angles)])])
    pairs = np.array([(base, remote) for base in range(2) for remote in range(2, 14)])
    paths, delays_s = (
        Paths(places_km[pairs], pairs),
        rng.normal(size=14)[pairs[:, 1]] + rng.normal(0, 0.3, 24),
    )
    found = fit_delay_map(Basis.spanning(paths, np.arange(14) >= 2), paths, delays_s, np.full(24, 0.01))
    assert found.shift_s2 > max(5 * found.variances_s2[-1], 0.1**2)
