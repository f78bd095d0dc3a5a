"""What real streams and metadata hold, each as a change to one clean record."""

import io
import random
from dataclasses import dataclass, field, replace

import numpy as np

from monitor.base.times import iso
from monitor.waveforms.mseed.record import parse_record
from monitor.waveforms.replay.playlist import pack_records

VICTIM = "XX.S03..HHZ"
FLAWS = {}


@dataclass
class Case:
    """A record and its metadata, and what is expected of them once a flaw has been put in."""

    segments: dict  # by channel
    epochs: list
    extra: list = field(default_factory=list)  # segments
    raw: list = field(default_factory=list)  # records, served after the segments'
    reorder: object = None
    station_table: bool = False  # list whole stations, so that the daemon asks for all their channels
    settings: dict = field(default_factory=dict)
    moved: object = None  # takes the clean latitude and longitude to the expected ones

    @property
    def victim(self):
        return self.segments[VICTIM]

    def change(self, samples=None, **fields):
        samples = self.victim.samples if samples is None else samples
        self.segments[VICTIM] = replace(self.victim, samples=samples, **fields)

    def part(self, start_s, end_s, shift_s=0):
        start_ns = self.victim.start_ns + round((start_s + shift_s) * 1e9)
        return replace(
            self.victim, start_ns=start_ns, samples=self.victim.samples[start_s * 100 : end_s * 100]
        )

    def epoch(self):
        return next(epoch for epoch in self.epochs if epoch.id == VICTIM)

    def records(self):
        """In time order, but for the first station's last record, which ends the replay."""
        records = [raw for segment in (*self.segments.values(), *self.extra) for raw in pack_records(segment)]
        last = records.pop(len(pack_records(next(iter(self.segments.values())))) - 1)
        records.sort(key=lambda raw: parse_record(raw).end_s)
        return [*(self.reorder or list)(records + self.raw), last]

    def inventory_text(self):
        if self.station_table:
            lines = {f"{e.site},{e.latitude},{e.longitude},{e.elevation_m}\n" for e in self.epochs}
            return "station,latitude,longitude,elevation\n" + "".join(sorted(lines))
        text = "#Network|Station|Location|Channel|Latitude|Longitude|Elevation|Depth|Azimuth|Dip|"
        text += "SensorDescription|Scale|ScaleFreq|ScaleUnits|SampleRate|StartTime|EndTime\n"
        for e in self.epochs:
            times = [iso(e.start_s or 0), iso(e.end_s) if e.end_s else ""]
            place = [e.latitude, e.longitude, e.elevation_m, 0, e.azimuth_deg, e.dip_deg]
            text += (
                "|".join(map(str, [*e.id.split("."), *place, "", e.counts_per_m_s, 1, "M/S", 100, *times]))
                + "\n"
            )
        return text


def flaw(kind=None, *, exact=False, states=None, names="XX.S03"):
    """`kind` is the fault to be counted; `exact` asks for the very same rows; `states` are the victim's."""

    def register(change):
        FLAWS[change.__name__] = change, kind, exact, states, names

    return register


def as_obspy(segment, **options):
    import obspy

    header = dict(zip(("network", "station", "location", "channel"), segment.channel.split("."), strict=True))
    header |= {"starttime": obspy.UTCDateTime(ns=segment.start_ns), "sampling_rate": segment.rate_hz}
    obspy.Trace(segment.samples, header).write(data := io.BytesIO(), "MSEED", reclen=512, **options)
    return [data.getvalue()[at : at + 512] for at in range(0, data.tell(), 512)]


def halved(segment):
    from scipy.signal import decimate

    return replace(
        segment, rate_hz=50.0, samples=decimate(segment.samples, 2, ftype="fir").round().astype(np.int32)
    )


@flaw("repeated", exact=True)
def repeated_records(case):
    case.extra.append(case.victim)


@flaw("out_of_order", exact=True)
def records_that_overlap(case):
    case.extra.append(case.part(101, 407))


@flaw("out_of_order", exact=True)
def records_out_of_order(case):
    case.reorder = lambda records: random.Random(0).sample(records, len(records))


@flaw("out_of_order", exact=True)
def records_hours_late(case):
    """The other stations are three hours on when the victim's first minutes come."""
    case.raw = pack_records(case.part(0, 500))
    case.segments[VICTIM] = case.part(500, 900)
    case.extra = [
        replace(s, start_ns=s.start_ns + 3 * 3600 * 10**9, samples=s.samples[:500])
        for s in list(case.segments.values())[1:]
    ]


@flaw("conflict")
def a_clock_that_steps_back(case):
    case.raw = pack_records(case.part(400, 900, shift_s=-60))
    case.segments[VICTIM] = case.part(0, 400)


@flaw("gap")
def a_clock_a_year_ahead(case):
    ahead = pack_records(case.part(300, 400, shift_s=3e7))
    case.extra, case.segments[VICTIM] = [case.part(400, 900)], case.part(0, 300)
    case.reorder = lambda records: records[:300] + ahead + records[300:]


@flaw("clock_ahead")
def a_clock_in_the_next_century(case):
    ahead = pack_records(case.part(0, 900, shift_s=2.6e9))
    case.reorder = lambda records: ahead + records
    del case.segments[VICTIM]


@flaw("odd_rate")
def a_rate_a_hair_off(case):
    case.change(rate_hz=99.9985)


@flaw(states={"ok"})
def a_station_at_another_rate(case):
    case.segments[VICTIM] = halved(case.victim)


@flaw("mixed_rates", states={"ok"})
def a_rate_that_changes(case):
    case.extra, case.segments[VICTIM] = [halved(case.part(400, 900))], case.part(0, 400)


@flaw("no_rate")
def a_log_channel_with_rate_zero(case):
    text = np.frombuffer(b"GPS lock lost" * 9, dtype="S1")
    case.raw = as_obspy(
        replace(case.victim, channel="XX.S03..LOG", rate_hz=0.0, samples=text), encoding="ASCII"
    )
    case.station_table = True


@flaw(exact=True)
def other_record_lengths_byte_orders_and_versions(case):
    case.raw = pack_records(case.part(0, 300), 4096) + pack_records(case.part(300, 600), 1024, version=3)
    case.raw += as_obspy(case.part(600, 900), byteorder="<")
    del case.segments[VICTIM]


@flaw("corrupt_record", names="")
def a_truncated_record(case):
    *whole, last = pack_records(case.segments.pop(VICTIM))
    case.raw = [*whole, last[:200]]


@flaw("corrupt_record")
def a_record_that_does_not_decode(case):
    case.raw = pack_records(case.segments.pop(VICTIM))
    case.raw[90] = case.raw[90][:64] + random.Random(0).randbytes(448)


@flaw("flat", states={"flat"})
def a_flat_channel(case):
    case.change(np.full_like(case.victim.samples, 1234))


@flaw("flat", states={"flat", "ok"})
def a_channel_that_sticks_and_comes_back(case):
    samples = case.victim.samples.copy()
    samples[:40_000] = 2**23 - 1
    case.change(samples)


@flaw("clipped", states={"clipped", "ok"})
def a_channel_that_clips_and_comes_back(case):
    samples = case.victim.samples.copy()
    middle, rail = int(samples.mean()), int(np.ptp(samples))
    samples[:40_000] = middle + np.clip(6 * (samples[:40_000] - middle), -rail, rail)
    case.change(samples)


@flaw("spike", states={"ok"})
def spikes_on_every_channel_at_once(case):
    for channel, segment in case.segments.items():
        samples = segment.samples.copy()
        samples[7777::15_000] += 5_000_000
        case.segments[channel] = replace(segment, samples=samples)


@flaw("spike", states={"spiking"})
def a_channel_that_keeps_spiking(case):
    samples = case.victim.samples.copy()
    samples[::1500] += 5_000_000
    case.change(samples)


@flaw("pulse", states={"spiking", "ok"})
def a_calibration_pulse(case):
    samples = case.victim.samples.copy()
    samples[20_000:26_000] += (1e6 * np.hanning(6000) * np.sin(np.arange(6000) * 0.13)).astype(np.int32)
    case.change(samples)


@flaw("gap", states={"ok"})
def a_tenth_of_a_second_missing_every_half_minute(case):
    for channel, segment in list(case.segments.items())[1:]:
        del case.segments[channel]
        case.extra += [
            replace(segment, start_ns=segment.start_ns + at * 10**7, samples=segment.samples[at : at + 2990])
            for at in range(0, len(segment.samples), 3000)
        ]


@flaw("filled_gap", states={"ok"})
def gaps_that_every_station_has_filled_with_zeros(case):
    for channel, segment in case.segments.items():
        case.segments[channel] = replace(segment, samples=segment.samples * (np.arange(90_000) % 7000 > 60))


@flaw("not_finite", states={"ok"})
def nan_in_floating_point_data(case):
    samples = case.victim.samples.astype(np.float32)
    samples[30_000:30_050], samples[50_000] = np.nan, np.inf
    case.change(samples)


@flaw(exact=True)
def blank_locations_spelt_three_ways(case):
    case.raw = [raw[:13] + b"--" + raw[15:] for raw in pack_records(case.segments.pop(VICTIM))]
    case.epochs = [
        replace(e, id=e.id.replace("..", [".--.", ".  .", ".."][i % 3])) for i, e in enumerate(case.epochs)
    ]


@flaw(exact=True)
def two_sensors_at_one_site(case):
    for twin in ("XX.S03.10.HHZ", "XX.S03..HNZ", "YY.TWIN..HHZ"):
        case.extra.append(replace(case.victim, channel=twin, samples=case.victim.samples * 2))
        case.epochs.append(replace(case.epoch(), id=twin))


@flaw("flat", exact=True)
def a_second_sensor_stands_in_for_a_flat_one(case):
    case.extra.append(replace(case.victim, channel="XX.S03.10.HHZ"))
    case.epochs.append(replace(case.epoch(), id="XX.S03.10.HHZ"))
    case.change(np.zeros_like(case.victim.samples))


@flaw(exact=True)
def a_retired_station_far_away(case):
    case.epochs.append(replace(case.epoch(), id="XX.OLD..HHZ", latitude=49.3, start_s=1e9, end_s=1.1e9))


@flaw("no_metadata", exact=True, names="XX.NEW")
def a_stream_with_no_metadata(case):
    case.extra.append(replace(case.victim, channel="XX.NEW..HHZ"))


@flaw(exact=True)
def epochs_that_overlap(case):
    case.epochs.append(replace(case.epoch(), latitude=47.0, start_s=1.0))


@flaw(states={"ok"})
def an_epoch_that_changes_midway(case):
    old, change_s = case.epoch(), case.victim.start_s + 450
    case.epochs.remove(old)
    case.epochs += [
        replace(old, end_s=change_s),
        replace(old, start_s=change_s, latitude=old.latitude + 0.001),
    ]


@flaw(exact=True)
def a_vertical_that_points_down(case):
    case.epochs[case.epochs.index(case.epoch())] = replace(case.epoch(), dip_deg=90.0)
    case.change(-case.victim.samples)


@flaw(states={"ok"})
def horizontals_named_1_2_or_2_3_at_any_azimuth(case):
    for i, epoch in enumerate(list(case.epochs)):
        case.extra.append(vertical := case.segments.pop(epoch.id))
        for code, azimuth_deg in zip("12" if i % 2 else "23", (37.0, 127.0), strict=True):
            case.segments[epoch.id[:-1] + code] = replace(vertical, channel=epoch.id[:-1] + code)
            case.epochs.append(replace(epoch, id=epoch.id[:-1] + code, azimuth_deg=azimuth_deg, dip_deg=0.0))
    case.settings = {"envelope": {"components": "horizontal"}}


@flaw(states={"ok"})
def a_southern_network_across_180_degrees(case):
    case.moved = lambda latitude, longitude: (-latitude, (longitude + 303.1 + 180) % 360 - 180)
    places = (case.moved(epoch.latitude, epoch.longitude) for epoch in case.epochs)
    case.epochs = [
        replace(e, latitude=lat, longitude=lon) for e, (lat, lon) in zip(case.epochs, places, strict=True)
    ]


@flaw(states={"ok"})
def a_model_with_a_low_velocity_layer(case):
    case.settings = {"network": {"model": "slow-layer.csv"}}
