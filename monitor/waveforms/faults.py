"""What can be wrong with the input, and how it is reported."""

import logging
from collections.abc import Callable
from enum import StrEnum


class Fault(StrEnum):
    """The kinds of flaw in the input, as an ``on_fault(kind, subject, detail)`` callback is given them.

    `subject` is the channel, station, file or server concerned, and `detail` says what happened. The set is
    closed, so its values also label the metric ``tremor_input_faults_total``.
    """

    UNREADABLE_FILE = "unreadable_file"
    CORRUPT_RECORD = "corrupt_record"
    NO_RATE = "no_rate"
    ODD_RATE = "odd_rate"
    MIXED_RATES = "mixed_rates"
    NOT_FINITE = "not_finite"
    CONFLICT = "conflict"
    REFUSED_STATION = "refused_station"
    GARBLED_STREAM = "garbled_stream"
    OVERSIZE_PACKET = "oversize_packet"
    CONNECTION = "connection"
    NO_METADATA = "no_metadata"
    TOO_SLOW = "too_slow"
    FLAT = "flat"
    CLIPPED = "clipped"
    SPIKE = "spike"
    PULSE = "pulse"
    GAP = "gap"
    REPEATED = "repeated"
    OUT_OF_ORDER = "out_of_order"
    TOO_LATE = "too_late"
    CLOCK_AHEAD = "clock_ahead"
    FLOOD = "flood"
    REFUSED_TIME = "refused_time"
    SILENT_STATION = "silent_station"
    LOST = "lost"
    STRAY = "stray"
    NO_AZIMUTH = "no_azimuth"
    FILLED_GAP = "filled_gap"
    GAIN_CHANGE = "gain_change"
    PROCESSED = "processed"
    NO_HIGH_BAND = "no_high_band"
    UNSUITED = "unsuited_settings"
    NOT_COUNTS = "not_counts"


OnFault = Callable[[Fault, str, str], None]
"""Takes the kind, the channel, station, file or server concerned, and what happened."""


def log_fault(kind: Fault, subject: str, detail: str) -> None:
    """Warn of a fault in one line."""
    logging.getLogger("monitor.waveforms").warning("%s: %s", subject, detail)


def ignore_fault(kind: Fault, subject: str, detail: str) -> None:
    """For a second pass over input whose faults the first has reported."""
