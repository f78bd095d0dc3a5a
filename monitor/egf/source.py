"""What the residuals say of the source: whether they change with period, and whether its phase is usable."""

import numpy as np
from scipy import special

from monitor.egf.delays import Gauge, unit
from monitor.egf.dispersion import Dispersion
from monitor.egf.fit import Ellipse, RecordDelays
from monitor.egf.ftan import PeriodBand

_DRIFT_FALSE_ALARMS = 0.01
_MAX_NOISE_SHARE = 0.1


def period_residuals_s(band: PeriodBand, cross: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """[station, period]: each record's group delay behind its composite; NaN where none can be read."""
    at = np.abs(band.frequencies_hz - 1 / band.periods_s[:, None]).argmin(axis=1)
    lags_s = band.peak_lag_s(band.diagram(cross))
    return np.where((noise[:, at] < _MAX_NOISE_SHARE) & (np.abs(lags_s) < band.lags_s[-2]), lags_s, np.nan)


def period_drift(gauge: Gauge, cross: np.ndarray, delays: RecordDelays) -> tuple[float, bool]:
    """How far apart the band's two ends put the epicentre, and whether that is more than chance.

    A buried source delays its envelope by an amount that is odd in azimuth, like a shift of the epicentre,
    but that changes with period, unlike one.
    """
    angular = gauge.band.angular_rad_s
    span_rad_s = 2 * np.pi * np.ptp(1 / gauge.band.periods_s)
    # A group delay that changes with frequency is a curvature of the phase.
    change_s = np.array(
        [
            -2 * span_rad_s * np.polyfit(angular, np.angle(one), 2, w=np.sqrt(gauge.weights * np.abs(one)))[0]
            for one in gauge.align(cross, gauge.delays_s(cross))
        ]
    )
    step = np.linalg.lstsq(delays.jacobian, change_s)[0]
    left = np.sum((change_s - delays.jacobian @ step) ** 2)
    freedom = len(change_s) - 3
    ratio = (np.sum((change_s - change_s.mean()) ** 2) - left) / 2 / (left / freedom + 1e-12)
    return float(np.hypot(*step[:2])), bool(special.fdtrc(2, freedom, ratio) < _DRIFT_FALSE_ALARMS)


def most_coherent_offset(
    gauge: Gauge, dispersion: Dispersion, cross: np.ndarray, azimuths_deg: np.ndarray, around: Ellipse
) -> np.ndarray:
    """East and north, within reach of the envelopes' ellipse, to where the stations' phases agree best."""
    wavelength_km = gauge.period_s / dispersion.mean_slowness_s_km
    axis = np.linspace(-1, 1, 41) * min(2 * around.semi_major_km, 1.5 * wavelength_km)
    offsets_km = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    offsets_km = offsets_km[around.radii(*offsets_km.T) <= 2]
    angle = np.radians(azimuths_deg)
    nearer_km = offsets_km @ np.array([np.sin(angle), np.cos(angle)])
    stacks = dispersion.rescale(cross, nearer_km).mean(axis=1)
    return offsets_km[(np.abs(stacks) ** 2 @ gauge.weights).argmax()]


def without_source_phase(cross: np.ndarray) -> np.ndarray:
    """The cross-spectra less the phase that they share, which is the source's and the origin time's."""
    return cross * unit(cross.sum(axis=0)).conj()


def phase_agreement(gauge: Gauge, cross: np.ndarray) -> float:
    """1 if the source sends the same phase to every station, near 0 if the phases are unrelated."""
    return float(np.abs(unit(without_source_phase(cross) @ gauge.weights).mean()))
