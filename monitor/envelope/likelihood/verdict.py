"""The rules by which a source's bursts are earthquakes."""

from dataclasses import dataclass

import numpy as np

from monitor.envelope.likelihood.earthquakes import Burst, find_bursts
from monitor.envelope.likelihood.spectra import has_high_band
from monitor.envelope.results import EnvelopeWindow
from monitor.envelope.series import shift
from monitor.envelope.settings import LocatorSettings

# Multiples of `max_onset_ratio`.
CERTAIN = 10 / 3  # tenfold: over three times what the real Cascadia tremor does
LONE = 2 / 3  # twofold is enough for a burst that is all there is
AFTERSHOCK = 2 / 3  # and where an earthquake has just been: small ones outnumber large ones
# Multiples of `max_high_band_ratio`. Tremor has 0.05 to 0.3, and Ridgecrest's earthquakes 0.2 at M6 and 1 at M1.
DULL, DOUBTFUL = 1 / 3, 1 / 2
MOSTLY = 2.5  # times what `max_transient_share` leaves unexplained, so a share of 0.75
_APART_S = 20.0  # peaks closer than this may be the P and S of one earthquake


@dataclass(frozen=True)
class Verdict:
    """The bursts to cut out of a window."""

    bursts: tuple[Burst, ...]
    certain: bool  # otherwise they may yet be tremor's, if it goes on at the same place without them

    @property
    def count(self) -> int:
        """How many earthquakes they are."""
        return 1 + np.count_nonzero(np.diff(sorted(burst.peak_s for burst in self.bursts)) > _APART_S)


def judge(
    window: EnvelopeWindow,
    rows: np.ndarray,
    lags_s: np.ndarray,
    travel_s: float,
    settings: LocatorSettings,
    earlier: int,
) -> Verdict | None:
    """None if the beam of these sites shows no earthquake. So many `earlier` ones were cut out at its place.

    Certain are a tenfold rise, one rise and decay that are all there is, a strong high band, any onset where an
    earthquake has been, and whatever is left of a sequence unless the high band speaks for it.
    """
    limit, rate_hz = settings.max_onset_ratio, window.rate_hz
    found = find_bursts(
        shift(window.envelopes, rows, lags_s, rate_hz),
        None if window.high_band is None else shift(window.high_band, rows, lags_s, rate_hz),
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

    def is_below(share: float) -> bool:
        return brightness < share and has_high_band(window.envelopes, window.high_band, window.sub_bands)

    doubled = strongest.ratio > LONE * limit
    lone = found.share > settings.max_transient_share and (doubled or earlier)  # or the coda that a cut left
    large = strongest.ratio > (limit if earlier else CERTAIN * limit)
    if lone or large or brightness > 1 or (earlier > 1 and not is_below(DOUBTFUL)):
        return Verdict((strongest, *sudden), True)
    if sudden:
        certain = earlier > 0 or max(burst.ratio for burst in sudden) > CERTAIN * limit
        verdict = Verdict(sudden, certain)
        # Small earthquakes are never so poor in high frequencies.
        return None if not certain and verdict.count > 1 and is_below(DULL) else verdict
    mostly = 1 - found.share < MOSTLY * (1 - settings.max_transient_share)
    return Verdict((strongest,), earlier > 0) if mostly and (doubled or brightness > DOUBTFUL) else None
