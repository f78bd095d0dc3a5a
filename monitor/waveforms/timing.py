"""Where on the UTC sample grid a sample belongs.

Times are counted in ticks, hundredths of the nominal sample interval since the epoch. Both roundings,
to a tick and to a sample, are a little off centre, so that the phases that digitisers like (none, a
quarter, half a sample) lie far from an edge, where a microsecond of jitter would move a whole record.
"""

from fractions import Fraction
from functools import lru_cache
from typing import Any

TICKS = 100
_TICK_ROUNDING = 0.63
_SAMPLE_ROUNDING_TICKS = 48

MIN_RATE_HZ = 1e-5
MAX_RATE_HZ = 1e6
BRIDGED_SAMPLES = 2
"""The longest hole that is closed by a straight line."""


@lru_cache(maxsize=256)
def nominal_rate(rate_hz: float) -> Fraction:
    """The round rate that a header's rate stands for: 100 for 99.998, 1/10 for 0.1000001, 125/4 for 31.25."""
    value = max(rate_hz, 1 / rate_hz)
    round_value = float(f"{value:.2g}")
    if abs(round_value / value - 1) < 1.5e-3:
        value = round_value
    elif abs(round(value) / value - 1) < 5e-4:
        value = round(value)
    ratio = Fraction(value).limit_denominator(100)
    return ratio if rate_hz >= 1 else 1 / ratio


@lru_cache(maxsize=256)
def drift_ticks(rate_hz: float) -> float:
    """How much later each sample comes than at the nominal rate. What float32 cannot hold counts as none."""
    excess = float(nominal_rate(rate_hz)) / rate_hz - 1
    return TICKS * excess if abs(excess) > 1e-7 else 0.0


def to_ticks(time_ns: Any, rate: Fraction) -> tuple[Any, Any]:
    """Whole ticks, and the further ticks as a float that the caller floors. Takes an integer or an array."""
    cycle_ns = rate.denominator * 1_000_000_000
    cycles, rest_ns = divmod(time_ns, cycle_ns)
    cycle_ticks = rate.numerator * TICKS
    return cycles * cycle_ticks, rest_ns * (cycle_ticks / cycle_ns) + _TICK_ROUNDING


def grid_index(tick: Any) -> Any:
    """The number of the grid's sample that a tick, or each of an array, belongs to."""
    return (tick + _SAMPLE_ROUNDING_TICKS) // TICKS
