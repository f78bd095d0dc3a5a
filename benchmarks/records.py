"""Long records for the speed benchmarks, made by repeating a short one."""

from dataclasses import replace

import numpy as np

from monitor.base.times import DAY_S, to_datetime
from monitor.waveforms.files.reader import by_channel, read_segments
from monitor.waveforms.replay.playlist import pack_records


def repeated_as_sds(waveforms, root, period_s, days, record_bytes=512):
    """The first `period_s` of some files, over and over, as an SDS archive. Returns the time at which it starts."""
    for channel, (segment, *_) in by_channel(read_segments(waveforms)).items():
        first_s = round(segment.start_s) // DAY_S * DAY_S
        samples = np.resize(
            segment.samples[: round(period_s * segment.rate_hz)],
            round(min(days, 1) * DAY_S * segment.rate_hz),
        )
        network, station, _, code = channel.split(".")
        for start_s in range(first_s, first_s + round(days * DAY_S), DAY_S):
            date = to_datetime(start_s)
            path = root / f"{date:%Y}" / network / station / f"{code}.D" / f"{channel}.D.{date:%Y.%j}"
            path.parent.mkdir(parents=True, exist_ok=True)
            day = replace(segment, start_ns=start_s * 10**9, samples=samples)
            path.write_bytes(b"".join(pack_records(day, record_bytes)))
    return first_s
