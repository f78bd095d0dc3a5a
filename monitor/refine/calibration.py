"""One fixed delay a station, from the joint fits: what `tremor calibrate` prints."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from monitor.envelope.likelihood.search import COHERENT_SCORE
from monitor.refine.subnetwork import MIN_SOURCES, JointFit

_LEAST_ERROR_S = 0.3  # what differs from one source to the next, and so no delay can hold


@dataclass(frozen=True)
class StationDelays:
    """Seconds to add to each station's S times."""

    delays_s: Mapping[str, float]
    n_sources: Mapping[str, int]
    timing_error_s: float  # what is left, with what these sources cannot tell from a shift of them all


def fixed_delays(joints: Iterable[JointFit], applied_s: Mapping[str, float]) -> StationDelays | None:
    """Each station's delay, averaged over the sources; None if no station sees enough of them.

    The delays that were `applied_s` to the travel times are included in the result. Wrong clocks are not.
    """
    estimates: dict[str, list[tuple[float, float, int]]] = {}
    errors_s2 = []
    for joint in joints:
        fits = joint.fits[joint.accepted]
        counts = (fits.scores > COHERENT_SCORE).sum(axis=0)
        if not (kept := counts >= MIN_SOURCES).any():
            continue
        delays_s = joint.field.path_delays_s(fits.places)
        covariance_s2 = joint.field.delay_covariance_s2
        unresolved_s2 = np.diag(covariance_s2)[kept].mean() - covariance_s2[np.ix_(kept, kept)].mean()
        errors_s2.append(max(delays_s[:, kept].var(axis=0).mean(), _LEAST_ERROR_S**2) + unresolved_s2)
        for column in np.flatnonzero(kept):
            estimates.setdefault(joint.relocator.table.sites[column].name, []).append(
                (delays_s[:, column].mean(), 1 / covariance_s2[column, column], int(counts[column]))
            )
    if not estimates:
        return None
    found = {
        name: applied_s.get(name, 0.0)
        + sum(d * weight for d, weight, _ in rows) / sum(row[1] for row in rows)
        for name, rows in estimates.items()
    }
    return StationDelays(
        {**applied_s, **{name: float(delay_s) for name, delay_s in found.items()}},
        {name: max(row[2] for row in rows) for name, rows in estimates.items()},
        math.sqrt(np.mean(errors_s2)),
    )
