"""Taking a fitted source's measurements, for the refining pass."""

import math
from collections.abc import Sequence

import numpy as np

from monitor.earth.geodesy import Site
from monitor.earth.region import Region
from monitor.envelope.likelihood.search import Candidate
from monitor.envelope.likelihood.size import station_energies
from monitor.envelope.measurements import Measurements
from monitor.envelope.results import EnvelopeWindow
from monitor.envelope.series import shift

_REACH_S = 72.0  # a clock that is a minute off, and room for the peak's flanks
_HISTORY_STATIONS = 8  # the best ones, from which the duration is read, as the window pass does


def measure(
    window: EnvelopeWindow, candidate: Candidate, sites: Sequence[Site], region: Region
) -> Measurements:
    """`sites` are all the locator's. Numbers are rounded here as they will be stored."""
    rows, times_s = candidate.rows, candidate.alignment.times_s
    half = min(round(_REACH_S * window.rate_hz), window.envelopes.shape[1] // 2)
    scores, strengths = candidate.alignment.correlograms(half)
    score_step = max(float(np.abs(scores).max()), 1.0) / 127
    energies, noises, duration_s = np.full(len(rows), np.nan), np.full(len(rows), np.nan), math.nan
    if window.counts_per_m_s is not None and candidate.coherent.any():
        gains = np.abs(window.counts_per_m_s[rows])
        if (known := gains > 0).any():
            velocities = shift(window.envelopes, rows[known], candidate.lags_s[known], window.rate_hz)
            counts = np.ones(len(rows)) if window.n_components is None else window.n_components[rows]
            best = np.isin(np.flatnonzero(known), candidate.best(_HISTORY_STATIONS, among=known))
            energies[known], noises[known], duration_s = station_energies(
                velocities / gains[known, None], counts[known], best, window.rate_hz
            )
    return Measurements(
        sites=tuple(sites[row] for row in rows),
        region=region,
        times_s=times_s.astype(np.float32),
        correlograms=np.rint(scores / score_step).astype(np.int8),
        lag_step_s=1 / window.rate_hz,
        score_step=score_step,
        strengths=strengths.astype(np.float32),
        energies=energies.astype(np.float32),
        noises=noises.astype(np.float32),
        duration_s=duration_s,
        significance=float(candidate.significance),
        rivals=candidate.rivals,
    )
