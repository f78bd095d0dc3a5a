"""Speed on one core, stage by stage, beside enveloc and ObsPy in the same run: `make bench`."""

import compileall
import os
import sys
import tempfile
from functools import partial
from pathlib import Path
from unittest.mock import patch

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import obspy

import monitor
from benchmarks import peer
from benchmarks.measure import best_s, in_turns, run, table, tremor
from benchmarks.records import repeated_as_sds
from monitor.config import load_settings
from monitor.pipeline.batch.files import open_files
from monitor.simulate import make_scene, write_scene
from monitor.waveforms.archives.rolling_buffer import MemoryArchive
from monitor.waveforms.faults import ignore_fault

PEER_WINDOWS = 12


def locating(files, settings):
    """A function that runs the locator alone on every window, and their number."""
    record = open_files(files, settings)
    processor = record.processor
    prepared_windows = [
        prepared
        for chunk in record.chunks
        for prepared in processor.prepare_windows(record.archive, chunk, ignore_fault)
    ]
    (subnetwork,) = prepared_windows[0].layout.subnetworks
    locator, windows = (
        processor.locator(subnetwork),
        [processor.locator_input(prepared, subnetwork)[1] for prepared in prepared_windows],
    )
    return lambda: list(map(locator.locate, windows)), len(windows)


def from_envelopes():
    record, examples = peer.cascadia_record(), peer.examples()
    enveloc = peer.Enveloc.for_cascadia(
        peer.Record(record.sites, record.start_s, record.envelopes, None, record.channels)
    )
    starts_s = record.start_s + 150 * np.linspace(0, 46, PEER_WINDOWS).round()
    waveforms, inventory = examples / "cascadia_long_envelope.mseed", examples / "cascadia_long_stations.xml"
    given = {"network.inventory": str(inventory), "envelope.ready_made": True}
    ours = {
        name: locating(waveforms, load_settings(overrides=given | {"preset": name}))
        for name in ("wech2008", "default")
    }
    for locate, _ in ours.values():
        locate()
    # enveloc takes as long for one window as the others do for hundreds, so they take turns window by window.
    turns_s = np.array(
        [
            in_turns(partial(enveloc.locate, [start_s]), *(locate for locate, _ in ours.values()), rounds=3)
            for start_s in starts_s.tolist()
        ]
    )
    peer_s, *ours_s = turns_s.mean(axis=0) / [1, *(count for _, count in ours.values())]
    lines = [["enveloc", f"{peer_s * 1e3:.0f}", "1"]]
    for name, time_s in zip(ours, ours_s, strict=True):
        lines.append([f"`{name}`, the locator alone", f"{time_s * 1e3:.2f}", f"{peer_s / time_s:.0f}"])
    table(["Real Cascadia envelopes, 17 stations", "ms a window", "Times enveloc"], *lines)


def obspy_envelope(trace):
    from obspy.signal.filter import envelope

    trace = trace.copy().detrend("demean").filter("bandpass", freqmin=1, freqmax=8, zerophase=True)
    trace.data = envelope(trace.data)
    trace.filter("lowpass", freq=0.1, zerophase=True).decimate(100, no_filter=True)


def from_waveforms(folder):
    written = write_scene(folder / "scene", make_scene("benchmark", hours=6, seed=1000))
    repeated_as_sds(written.waveforms, folder / "day", 6 * 3600, days=1)
    files = sorted(path for path in (folder / "day").rglob("*") if path.is_file())

    settings = load_settings(overrides={"network.inventory": str(written.inventory)})
    record = open_files(files, settings)
    archive, (starts,) = record.archive, record.chunks
    channels, (locate, _) = archive.channel_ids(), locating(files, settings)
    held, trace = MemoryArchive(archive.read(*archive.span_s, channels)), obspy.read(files[0])[0]
    command = "locate", *files, "--inventory", written.inventory, "--format", "csv"
    calls = {
        "`obspy.read`, the floor": lambda: [len(obspy.read(path)) for path in files],
        "reading": lambda: [len(archive.read(*archive.span_s, [channel])) for channel in channels],
        "envelopes, all bands, with the health checks": lambda: list(
            record.processor.prepare_windows(held, starts, ignore_fault)
        ),
        "locating": locate,
        "`tremor locate` to refined rows, start-up included": lambda: tremor(*command, one_core=True),
        "the same on all cores": lambda: tremor(*command),
    }
    stages = dict(zip(calls, in_turns(*calls.values(), rounds=7), strict=True))
    stages["ObsPy's envelopes, one band"] = best_s(lambda: obspy_envelope(trace), repeats=2) * len(files)
    floor_s = stages["`obspy.read`, the floor"]
    lines = ([name, f"{time_s:.2f}", f"{time_s / floor_s:.1f}"] for name, time_s in stages.items())
    table(["A simulated day, 17 channels at 100 Hz, default preset", "Seconds", "Times the floor"], *lines)
    first_run(("locate", written.waveforms, "--inventory", written.inventory), folder)


def first_run(command, folder):
    lines = []
    for cores, one_core in (("one core", True), ("all cores", False)):
        with patch.dict(os.environ, NUMBA_CACHE_DIR=str(folder / cores)):
            first_s, later_s = (tremor(*command, one_core=one_core).wall_s for _ in range(2))
        lines.append([cores, f"{first_s - later_s:.0f}"])
    table(["What compiling adds to the first run", "Seconds"], *lines)


def start_up():
    theirs_s = min(run([sys.executable, "-c", "import obspy.signal"]).wall_s for _ in range(5))
    ours_s = tremor("--help", repeats=5).wall_s
    table(
        ["Start-up", "Seconds", "Ratio"],
        ["`import obspy.signal`", f"{theirs_s:.2f}", "1"],
        ["`tremor --help`", f"{ours_s:.2f}", f"{ours_s / theirs_s:.2f}"],
    )


if __name__ == "__main__":
    compileall.compile_dir(Path(monitor.__file__).parent, quiet=1)  # as pip does, and has for the peers
    with tempfile.TemporaryDirectory() as scratch:
        from_envelopes()
        from_waveforms(Path(scratch))
    start_up()
