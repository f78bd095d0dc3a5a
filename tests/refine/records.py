"""The real Cascadia record with one wrong clock, as a project."""

import obspy

from monitor.base.times import DAY_S
from monitor.config import load_settings
from monitor.pipeline.batch.backfill import Backfill
from monitor.pipeline.project import Project
from tests.daemons import write_config

WRONG, OFFSET_S = "UW.DOSE", 12
MIDNIGHT_S = 1590278400
EARLIER_S = MIDNIGHT_S - 3 * DAY_S
# Window starts: the first half of the record three days earlier, and all of it across midnight.
SPANS_S = (EARLIER_S, EARLIER_S + 3301), (MIDNIGHT_S - 2400, MIDNIGHT_S), (MIDNIGHT_S, MIDNIGHT_S + 4501)


def project(examples, folder, database_url=None, port=None, earlier=True, wrong=WRONG, offset_s=OFFSET_S):
    """Writes `folder/waveforms`, and returns the settings file."""
    stream = obspy.Stream()
    for trace in obspy.read(examples / "cascadia_long_envelope.mseed"):
        late = round(offset_s * trace.stats.sampling_rate) * trace.id.startswith(wrong)
        trace.data[late:] = trace.data[: len(trace) - late].copy()
        trace.stats.starttime = obspy.UTCDateTime(SPANS_S[1][0])
        stream += trace
        if earlier:
            stream += trace.slice(endtime=trace.stats.starttime + 3600).copy()
            stream[-1].stats.starttime = obspy.UTCDateTime(EARLIER_S)
    (folder / "waveforms").mkdir(exist_ok=True)
    stream.write(folder / "waveforms" / "all.mseed", "MSEED", reclen=512)
    tables = {"archive": {"source": "waveforms", "fill_days": 0}, "envelope": {"ready_made": True}}
    return write_config(folder, examples / "cascadia_long_stations.xml", port, database_url, **tables)


def backfill(config, database, spans_s, **overrides):
    for span_s in spans_s:
        list(Backfill(Project(load_settings(config, overrides=overrides)), database, *span_s).run(1))
