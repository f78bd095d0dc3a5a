"""Taking a fitted source's measurements, for the refining pass."""

import math
from collections.abc import Sequence

import numpy as np

from monitor.earth.geodesy import Site
from monitor.earth.region import Region
from monitor.envelope.likelihood.search import Candidate
from monitor.envelope.likelihood.size import Energies
from monitor.envelope.measurements import Measurements
from monitor.envelope.results import EnvelopeWindow

_REACH_S = 72.0  # a clock that is a minute off, and room for the peak's flanks


def measure(
    window: EnvelopeWindow,
    candidate: Candidate,
    sites: Sequence[Site],
    region: Region,
    energies: Energies | None,
) -> Measurements:
    """`sites` are all the locator's. Numbers are rounded here as they will be stored."""
    rows, times_s = candidate.rows, candidate.alignment.times_s
    half = min(round(_REACH_S * window.rate_hz), window.envelopes.shape[1] // 2)
    scores, strengths = candidate.alignment.correlograms(half)
    scores, strengths = scores.T[: len(rows)], strengths[: len(rows)]
    score_step = max(float(np.abs(scores).max()), 1.0) / 127
    energies = energies or Energies(np.full(len(rows), np.nan), np.full(len(rows), np.nan), math.nan)
    return Measurements(
        sites=tuple(sites[row] for row in rows.tolist()),
        region=region,
        times_s=times_s.astype(np.float32),
        correlograms=np.rint(scores / score_step).astype(np.int8, order="C"),
        lag_step_s=1 / window.rate_hz,
        score_step=score_step,
        strengths=strengths.astype(np.float32),
        energies=energies.integrals.astype(np.float32),
        noises=energies.noises.astype(np.float32),
        duration_s=energies.duration_s,
        significance=float(candidate.significance),
        rivals=candidate.rivals,
    )
