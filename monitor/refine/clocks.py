"""Finding a station whose clock is off, steps or drifts, from its correlograms against the other stations."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from monitor.base.kernels import kernel
from monitor.base.lanes import zeros
from monitor.refine.relocation import SPEED, Fits, Relocator

_REACH_S = 64.0
_OCCAM = 4.0  # a station's unknown strength divides the odds exp(z² / 2) of a peak by about this
_STRAY = 0.1  # the share of windows whose peak says nothing of the clock, as when the source is misplaced
# Costs in log odds. A clear window is worth about 3, so a clock is judged on ten minutes of tremor or more.
_JUMP_COST, _DRIFT_COST_PER_S = 10.0, 2.0
_LEAST_STEP_S = 2.3  # against the station's own level: 3 s, less the error of two levels
_LEAST_OFFSET_S = 2.7  # with no level of its own to go by, and besides that:
_LEAST_DEVIATIONS = 2.5  # of what its site and path could delay it by
_SUSPECT = 0.65  # of those limits: a wrong clock drags the sources its way, and so looks smaller
_LEAST_SUPPORT = 5.0  # the log odds of a stretch that shows a peak at all
_PRIOR_STATIONS = 2.0  # that the settings' errors are worth against the network's own scatter
_LARGEST_SQUARE = 4.0  # that a station adds to that scatter
_LASTING = 0.5  # the share of a pick's variance that recurs in every window
_P_LEAD = (0.3, 0.6)  # of the S time: 0.42 at the usual Vp/Vs
_S_SHARE = 0.25  # of its P peak; on the real Cascadia record, PB.B014 has 0.7
_DRIFT_S = 2.0  # an offset that changes by less is taken to be constant
_SMOOTHED = 6  # sources on each side, over which a drifting offset is averaged


@dataclass(frozen=True, eq=False)
class WrongClock:
    """One station's offsets, a value a source and zero where its clock is right."""

    column: int
    offsets_s: np.ndarray
    stretches: tuple[slice, ...]  # of the sources, in each of which it is wrong and does not jump
    deviations: float  # how plainly it is wrong
    certain: bool  # otherwise it is worth correcting on trial, and measuring again


def find_wrong_clocks(
    relocator: Relocator, fits: Fits, own_s: np.ndarray, starts_s: np.ndarray, counts: np.ndarray
) -> list[WrongClock]:
    """Plainest first. `fits` are in time order, and each `counts` for so much; `own_s` is the part of their
    predicted times that is put down to the station itself, by source and station.

    Each station's time is predicted from the others alone. Its correlogram z then gives the odds of an offset δ,
    q(δ) ∝ 1 + exp(z(δ)² / 2) / 4, and the likeliest course of δ through the sources is found by Viterbi's
    method, with a cost for each drift and jump. A stretch of that course is a wrong clock if it lies further
    from zero than a site could, or far from another stretch of the same station that lies near zero.
    """
    table, settings, leverages = relocator.table, relocator.settings, fits.leverages
    expected_s = fits.predicted_s - own_s - fits.residuals_s * leverages / (1 - leverages)
    moves = fits.design @ fits.covariances
    doubts_s2 = (moves * fits.design).sum(axis=2) / (1 - leverages)
    step_s = max(table.lag_step_s, relocator.spread_s / 1.5, 0.5)
    half = int(min(_REACH_S, table.lag_step_s * (table.correlograms.shape[2] // 2 - 4)) / step_s)
    lags_s = np.arange(-half, half + 1) * step_s
    weights = counts[:, None] * table.present[fits.rows] / (1 + doubts_s2 / _LEAST_STEP_S**2)
    scores = table.scores_around(fits.rows, expected_s, lags_s)
    start = np.where(np.abs(lags_s) < _LEAST_OFFSET_S, 0, -_JUMP_COST)
    evidence = _evidence(scores, weights)
    courses = _courses(evidence, weights, start, _DRIFT_COST_PER_S * step_s)
    gains = np.take_along_axis(evidence, np.stack((courses, np.full_like(courses, half)), axis=2), 2)

    # Between the lags: each source's own reading near the course.
    picks = table.pick(fits.rows, expected_s + lags_s[courses], relocator.spread_s)
    readings_s = picks.times_s - expected_s
    precisions = weights / (picks.variances_s2 + doubts_s2 + step_s**2 / 4) + 1e-12
    # What site, path and the other stations' errors could make of a right clock, scaled to what this network shows.
    errors_s2 = doubts_s2 + settings.timing_error_s**2 + (settings.path_error * fits.design[..., SPEED]) ** 2
    squares = np.average(readings_s, 0, precisions) ** 2 / np.average(errors_s2, 0, precisions)
    squares = np.minimum(squares, _LARGEST_SQUARE)
    heard = precisions.sum(axis=0) > 1
    scales = ((squares * heard).sum() - squares * heard + _PRIOR_STATIONS / 2) / (
        heard.sum() - heard + _PRIOR_STATIONS
    )
    # A broad peak is as broad in every window of a patch, so no number of them places it much better.
    errors_s2 = errors_s2 * scales + _LASTING * np.minimum(picks.variances_s2, 1e4)
    found = (
        _ClockEvidence(
            lags_s,
            starts_s,
            *(
                a[:, n]
                for a in (scores, courses, readings_s, precisions, gains, errors_s2, fits.design[..., SPEED])
            ),
        ).judged(n)
        for n in range(len(table.sites))
    )
    return sorted(filter(None, found), key=lambda clock: -clock.deviations)


@dataclass(frozen=True, eq=False)
class _ClockEvidence:
    """What the sources say of one station's clock. Arrays but the first run by source."""

    lags_s: np.ndarray
    starts_s: np.ndarray
    scores: np.ndarray  # and by lag
    course: np.ndarray  # of lags
    readings_s: np.ndarray
    precisions: np.ndarray
    gains: np.ndarray  # the log odds for the course, and for an offset of zero
    errors_s2: np.ndarray
    travel_s: np.ndarray

    def judged(self, column: int) -> WrongClock | None:
        course_s = self.lags_s[self.course]
        if np.abs(course_s).max() < _DRIFT_S:
            return None
        jumps = np.flatnonzero(np.abs(np.diff(course_s)) > _DRIFT_S) + 1
        parts = [slice(*ends) for ends in pairwise((0, *jumps.tolist(), len(course_s)))]
        parts = [part for part in parts if self.gains[part, 0].sum() > _LEAST_SUPPORT]
        offsets = [self._offsets_s(part) for part in parts]
        usual_s = min((each[0] for each in offsets if not np.ptp(each)), key=abs, default=math.inf)
        corrected_s, wrong, plainest = np.zeros(len(course_s)), [], 0.0
        margins = []  # by which each stretch passes for wrong: 1 is just so
        for part, offsets_s in zip(parts, offsets, strict=True):
            furthest_s = float(offsets_s[np.abs(offsets_s).argmax()])
            deviations = abs(furthest_s) / math.sqrt(
                np.average(self.errors_s2[part], 0, self.precisions[part])
            )
            margin = min(abs(furthest_s) / _LEAST_OFFSET_S, deviations / _LEAST_DEVIATIONS)
            if has_level := abs(usual_s) < min(abs(furthest_s), _LEAST_OFFSET_S):
                margin = max(margin, min(abs(furthest_s - usual_s) / _LEAST_STEP_S, 2 * margin))
            support = self.gains[part, 0].sum() - self.gains[part, 1].sum()
            if margin > _SUSPECT and support > _JUMP_COST and not self._is_p_wave(part, offsets_s):
                margins.append((margin, deviations, part, offsets_s - (usual_s if has_level else 0.0)))
        certain = [each for each in margins if each[0] > 1]
        for _, deviations, part, offsets_s in certain or margins:
            corrected_s[part], plainest = offsets_s, max(plainest, deviations)
            wrong.append(part)
        return WrongClock(column, corrected_s, tuple(wrong), plainest, bool(certain)) if wrong else None

    def _offsets_s(self, part: slice) -> np.ndarray:
        """A constant; or if the course drifts, a steady rate or the smoothed course, whichever fits better."""
        course_s, readings_s = self.lags_s[self.course[part]], self.readings_s[part]
        precisions, shapes_s = self.precisions[part], [np.zeros(len(course_s))]
        if np.ptp(course_s) > _DRIFT_S:
            box = np.ones(2 * _SMOOTHED + 1)
            times_s = self.starts_s[part] - np.average(self.starts_s[part], 0, precisions)
            shapes_s = [
                times_s * ((precisions * times_s) @ readings_s / (precisions @ times_s**2 + 1e-9)),
                np.convolve(np.pad(course_s, _SMOOTHED, "edge"), box / len(box), "valid"),
            ]
        fitted_s = [shape_s + np.average(readings_s - shape_s, 0, precisions) for shape_s in shapes_s]
        return min(fitted_s, key=lambda offsets_s: precisions @ (readings_s - offsets_s) ** 2)

    def _is_p_wave(self, part: slice, offsets_s: np.ndarray) -> bool:
        """On some verticals P outweighs S. The peak is then early by the S-P time, but S stands out as well."""
        precisions = self.precisions[part]
        offset_s = np.average(offsets_s, 0, precisions)
        if not _P_LEAD[0] < -offset_s / np.average(self.travel_s[part], 0, precisions) < _P_LEAD[1]:
            return False
        stack = np.average(self.scores[part], 0, precisions)
        at_p, between = np.interp(offset_s * np.array([1, 0.5]), self.lags_s, stack)
        # P drags the sources its way, and leaves S late.
        at_s = stack[(self.lags_s >= 0) & (self.lags_s < _LEAST_OFFSET_S)].max()
        return bool(at_s > _S_SHARE * at_p and at_s > 0.7 * between)


def _evidence(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The log odds that each source gives each lag of each station; one station at a time, to spare memory."""
    evidence = np.empty(scores.shape)
    for i, own in enumerate(scores.transpose(1, 0, 2)):
        odds, peaks = np.ones(own.shape), own > 1
        odds[peaks] += np.exp(np.minimum(own[peaks], 30) ** 2 / 2) / _OCCAM
        # A source's place is never so well known that the lags beside are ruled out.
        beside = np.hstack((odds[:, :1], odds, odds[:, -1:]))
        near = 2 * odds + beside[:, :-2] + beside[:, 2:]
        near *= (1 - _STRAY) / 4 / odds.mean(axis=1, keepdims=True)
        evidence[:, i] = weights[:, i, None] * np.log(near + _STRAY, dtype=np.float32)
    return evidence


@kernel()
def _courses(evidence: np.ndarray, weights: np.ndarray, start: np.ndarray, drift_cost: float) -> np.ndarray:
    """The likeliest lag by source and station."""
    n_sources, n_sites, n_lags = evidence.shape
    courses, came = zeros(np.int64, n_sources, n_sites), zeros(np.int32, n_sources, n_lags)
    best = zeros(np.float64, n_lags)
    for i in range(n_sites):
        top = 0
        for k in range(n_lags):
            best[k] = start[k]
            top = k if best[k] > best[top] else top
        for n in range(n_sources):
            for k in range(n_lags):
                came[n, k] = k
            if weights[n, i] <= 0:
                continue
            floor, leader, most = best[top] - _JUMP_COST, top, -math.inf
            for k in range(1, n_lags):
                if best[k - 1] - drift_cost > best[k]:
                    best[k], came[n, k] = best[k - 1] - drift_cost, came[n, k - 1]
            for k in range(n_lags - 2, -1, -1):
                if best[k + 1] - drift_cost > best[k]:
                    best[k], came[n, k] = best[k + 1] - drift_cost, came[n, k + 1]
            for k in range(n_lags):
                if floor > best[k]:
                    best[k], came[n, k] = floor, leader
                best[k] += evidence[n, i, k]
                if best[k] > most:
                    top, most = k, best[k]
        for n in range(n_sources - 1, -1, -1):
            courses[n, i], top = top, came[n, top]
    return courses
