"""The rules by which a source's bursts are earthquakes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from monitor.envelope.likelihood.earthquakes import Burst, find_bursts
from monitor.envelope.likelihood.spectra import has_high_band
from monitor.envelope.results import EnvelopeWindow
from monitor.envelope.series import as_columns
from monitor.envelope.settings import LocatorSettings

# Multiples of `max_onset_ratio`.
CERTAIN = 10 / 3  # tenfold: over three times what the real Cascadia tremor does
LONE = 2 / 3  # twofold is enough for a burst that is all there is
AFTERSHOCK = 2 / 3  # and where an earthquake has just been: small ones outnumber large ones
# Multiples of `max_high_band_ratio`. Tremor has 0.05 to 0.3, and Ridgecrest's earthquakes 0.2 at M6 and 1 at M1.
DULL, DOUBTFUL = 1 / 3, 1 / 2
MOSTLY = 2.5  # times what `max_transient_share` leaves unexplained, so a share of 0.75
# However bursty, tremor falls about as fast as it rises: its asymmetry is 0 ± 0.25. Aftershocks have 0.7 to 5.
ASYMMETRY = 0.55
STEEP = 2.5  # times that, which tremor never has: a twofold rise is then enough
HUGE = 10.0  # times `max_onset_ratio`: so large a rise is an earthquake whatever its shape
_APART_S = 20.0  # peaks closer than this may be the P and S of one earthquake


@dataclass(frozen=True)
class Verdict:
    """The bursts to cut out of a window."""

    bursts: tuple[Burst, ...]
    certain: bool  # otherwise they may yet be tremor's, if it goes on at the same place without them

    @property
    def count(self) -> int:
        """How many earthquakes they are."""
        return 1 + sum(b - a > _APART_S for a, b in pairwise(sorted(burst.peak_s for burst in self.bursts)))


def judge(
    window: EnvelopeWindow,
    rows: np.ndarray,
    lags_s: np.ndarray,
    travel_s: float,
    settings: LocatorSettings,
    earlier: Sequence[Verdict],
) -> Verdict | None:
    """None if the beam of these sites shows no earthquake. The `earlier` ones were cut out at its place.

    Certain are a tenfold rise, one rise and decay that are all there is, a strong high band, any onset where an
    earthquake has been, and whatever is left of a sequence unless the high band speaks for it.
    """
    limit, rate_hz = settings.max_onset_ratio, window.rate_hz
    found = find_bursts(
        as_columns(window.envelopes, rows, lags_s, rate_hz),
        None if window.high_band is None else as_columns(window.high_band, rows, lags_s, rate_hz),
        len(rows),
        travel_s,
        settings.onset_s,
        limit * AFTERSHOCK if earlier else limit,
        rate_hz,
    )
    if found is None:
        return None
    strongest, sudden, brightness = (
        found.strongest,
        found.sudden,
        found.high_band_ratio / settings.max_high_band_ratio,
    )

    def is_below(part: float) -> bool:
        return brightness < part and has_high_band(window.envelopes, window.high_band, window.sub_bands)

    doubled, unexplained = strongest.ratio > LONE * limit, 1 - settings.max_transient_share
    if not (doubled or sudden or earlier or brightness > DOUBTFUL):
        return None
    share, asymmetry = found.shape()
    # What a cut has left of a coda needs no rise.
    lone = 1 - share < unexplained and (doubled or (earlier and not is_below(DOUBTFUL)))
    sawtooth = asymmetry > ASYMMETRY / (1 + len(earlier)) or any(one.certain for one in earlier)
    sequence = sawtooth and sum(one.count for one in earlier) > 1
    large = strongest.ratio > limit * (HUGE if not sawtooth else 1 if earlier else CERTAIN)
    # The smaller ones wait for the next round: without the largest they may turn out to be tremor's.
    least = math.sqrt(max((burst.ratio for burst in sudden), default=0))
    sudden = tuple(burst for burst in sudden if burst.ratio >= least) if sawtooth else ()
    if lone or large or brightness > 1 or (sequence and not is_below(DOUBTFUL)):
        return Verdict((strongest, *sudden), True)
    steep = unexplained > 0 and asymmetry > STEEP * ASYMMETRY
    if sudden:
        verdict = Verdict(sudden, bool(earlier) or max(burst.ratio for burst in sudden) > CERTAIN * limit)
        # Small earthquakes are seldom so poor in high frequencies, so only a steep shape then makes them such.
        return None if not (verdict.certain or steep) and verdict.count > 1 and is_below(DULL) else verdict
    mostly = 1 - share < MOSTLY * unexplained
    hinted = brightness > DOUBTFUL or (earlier and asymmetry > ASYMMETRY)
    if (doubled and (steep or (mostly and sawtooth))) or (mostly and hinted):
        return Verdict((strongest,), bool(earlier))
    return None
