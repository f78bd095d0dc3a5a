"""Speed on one core, stage by stage, beside enveloc and ObsPy in the same run: `make bench`."""

import compileall
import os
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import obspy

import monitor
from benchmarks import peer
from benchmarks.measure import best_s, run, table, tremor
from benchmarks.records import repeated_as_sds
from monitor.config import load_settings
from monitor.pipeline.batch.files import open_files
from monitor.simulate import make_scene, write_scene
from monitor.waveforms.archives.rolling_buffer import MemoryArchive
from monitor.waveforms.faults import ignore_fault

PEER_WINDOWS = 12


def locator_s(files, settings):
    """Seconds a window for the locator alone, and the windows."""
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
    return best_s(lambda: list(map(locator.locate, windows)), repeats=7) / len(windows), len(windows)


def from_envelopes():
    record, examples = peer.cascadia_record(), peer.examples()
    enveloc = peer.Enveloc.for_cascadia(
        peer.Record(record.sites, record.start_s, record.envelopes, None, record.channels)
    )
    starts_s = record.start_s + 150 * np.linspace(0, 46, PEER_WINDOWS).round()
    peer_s = best_s(lambda: enveloc.locate(starts_s.tolist()), repeats=1) / PEER_WINDOWS
    lines = [["enveloc", f"{peer_s * 1e3:.0f}", "1"]]

    waveforms, inventory = examples / "cascadia_long_envelope.mseed", examples / "cascadia_long_stations.xml"
    for preset in ("wech2008", "default"):
        overrides = {"preset": preset, "network.inventory": str(inventory), "envelope.ready_made": True}
        ours_s = locator_s(waveforms, load_settings(overrides=overrides))[0]
        lines.append([f"`{preset}`, the locator alone", f"{ours_s * 1e3:.2f}", f"{peer_s / ours_s:.0f}"])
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
    floor_s = best_s(lambda: [len(obspy.read(path)) for path in files])

    settings = load_settings(overrides={"network.inventory": str(written.inventory)})
    record = open_files(files, settings)
    archive, (starts,) = record.archive, record.chunks
    read_s = best_s(
        lambda: [len(archive.read(*archive.span_s, [channel])) for channel in archive.channel_ids()]
    )
    held = MemoryArchive(archive.read(*archive.span_s, archive.channel_ids()))
    envelopes_s = best_s(lambda: list(record.processor.prepare_windows(held, starts, ignore_fault)))
    each_s, count = locator_s(files, settings)
    trace = obspy.read(files[0])[0]
    command = "locate", *files, "--inventory", written.inventory, "--format", "csv"
    stages = {
        "`obspy.read`, the floor": floor_s,
        "ObsPy's envelopes, one band": best_s(lambda: obspy_envelope(trace), repeats=2) * len(files),
        "reading": read_s,
        "envelopes, all bands, with the health checks": envelopes_s,
        "locating": each_s * count,
        "`tremor locate` to refined rows, start-up included": tremor(
            *command, one_core=True, repeats=3
        ).wall_s,
        "the same on all cores": tremor(*command, repeats=3).wall_s,
    }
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
