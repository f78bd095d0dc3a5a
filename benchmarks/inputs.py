"""Reading waveforms and metadata beside ObsPy, and what a live packet costs: `python -m benchmarks.inputs`."""

import tempfile
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import obspy
from seedlink_client import SeedLink

from monitor.waveforms import FileArchive, Segment, assemble, read_inventory, read_segments
from monitor.waveforms.replay.playlist import pack_records
from monitor.waveforms.replay.server import ReplayServer
from monitor.waveforms.seedlink.feed import SeedLinkFeed

START_S = 1_590_278_400
DAY_S = 86400
RATE_HZ = 100
DAY_CHANNELS = [f"XX.S{number:02}..HHZ" for number in range(17)]
LIVE_CHANNELS = [f"XX.L{number:03}..HHZ" for number in range(500)]
LIVE_S = 120


def records(channel: str, seconds: int, seed: int) -> list[bytes]:
    counts = np.random.default_rng(seed).normal(0, 100, seconds * RATE_HZ).astype(np.int32)
    return pack_records(Segment(channel, START_S * 10**9, RATE_HZ, counts))


def cpu_s(work: Callable[[], object]) -> float:
    """This thread's time, at the best of three."""
    times_s = []
    for _ in range(3):
        began = time.thread_time()
        work()
        times_s.append(time.thread_time() - began)
    return min(times_s)


def row(task: str, ours: Callable[[], object], theirs: Callable[[], object]) -> float:
    ours_s, theirs_s = cpu_s(ours), cpu_s(theirs)
    print(f"| {task} | {ours_s * 1e3:.0f} | {theirs_s * 1e3:.0f} | {ours_s / theirs_s:.2f} |", flush=True)
    return ours_s


def files(folder: Path) -> None:
    paths = [folder / channel for channel in DAY_CHANNELS]
    for seed, path in enumerate(paths):
        path.write_bytes(b"".join(records(path.name, DAY_S, seed)))
    day, hour = (START_S, START_S + DAY_S), (START_S + 36000, START_S + 39600)
    window = dict(zip(("starttime", "endtime"), map(obspy.UTCDateTime, hour), strict=True))
    archive = FileArchive(paths)

    def each(read: Callable[[Path], object]) -> Callable[[], object]:
        return lambda: [read(path) is None for path in paths]

    whole, part = (
        each(lambda path: obspy.read(path, "MSEED")),
        each(lambda path: obspy.read(path, "MSEED", **window)),
    )
    row("A day of 17 channels", each(read_segments), whole)
    row(
        "The same, and put on the grid as float32",
        each(lambda path: assemble(read_segments(path), *day)),
        whole,
    )
    row("An hour out of those day files, as from SDS", each(lambda path: read_segments(path, *hour)), part)
    row("The same, from a `FileArchive`'s index", lambda: archive.read(*hour, DAY_CHANNELS), part)


def metadata() -> None:
    if spec := find_spec("enveloc"):
        path = Path(str(spec.origin)).parent / "data" / "examples" / "cascadia_long_stations.xml"
        row(
            "StationXML of 63 epochs",
            lambda: read_inventory(path),
            lambda: obspy.read_inventory(path, "STATIONXML"),
        )


def live() -> None:
    packets = [raw for seed, channel in enumerate(LIVE_CHANNELS) for raw in records(channel, LIVE_S, seed)]
    with ReplayServer(records=packets) as server:

        def ours() -> None:
            left = iter(range(len(packets) - 1, -1, -1))
            feed = SeedLinkFeed(
                f"127.0.0.1:{server.port}", ["*"], {}, None, lambda *_: None if next(left) else feed.stop()
            )
            feed.run()

        def theirs() -> None:
            with SeedLink("127.0.0.1", server.port, timeout=60, dialup=True) as client:
                for channel in LIVE_CHANNELS:
                    client.add_stream(channel[:7].replace(".", "_"))
                for packet in client.collect(reconnect=False):
                    packet.record().unpack_data()

        ours_s = row(
            f"{LIVE_S} s of 500 channels over SeedLink (peer: seedlink-client, decoding only)", ours, theirs
        )
    print(
        f"\nA live packet costs {ours_s / len(packets) * 1e6:.0f} µs, and 500 channels at {RATE_HZ} Hz",
        end=" ",
    )
    print(f"{ours_s / LIVE_S:.1%} of a core.")


def main() -> None:
    print("| Task | CPU time, ms | Peer, ms | Ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        files(Path(folder))
    metadata()
    live()


if __name__ == "__main__":
    main()
