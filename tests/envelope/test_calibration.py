import numpy as np
import pytest

from monitor.envelope.calibration import fit_uncertainty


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
