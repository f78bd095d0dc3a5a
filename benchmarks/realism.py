"""How like the real two-hour Cascadia record the benchmark scene is."""

import numpy as np
from scipy import signal

from benchmarks.peer import Record, cascadia_record
from benchmarks.scoring import REAL_TREMOR, STEP_S, WINDOW_S, print_table, window_contents, with_real_timing
from monitor.earth.geodesy import distance_km
from monitor.earth.models import load_model
from monitor.earth.region import Region
from monitor.envelope.locator import make_locator
from monitor.envelope.results import EnvelopeWindow
from monitor.envelope.settings import LocatorSettings
from monitor.simulate import make_scene, render_envelopes
from monitor.simulate.scenes import MODEL

RATE_HZ = 5
REAL_TREMOR_WINDOWS = 37  # the tremor stops at about 03:35
SEEDS = range(1000, 1020)
MAX_LAG_S = 40
LAG_ROW = "median lag residual of pairs above 0.8, s"
BANDS_HZ = ((0.005, 0.02), (0.02, 0.05), (0.05, 0.1), (0.1, 0.2))


def smooth(envelopes):
    """A 0.1 Hz low-pass like the one that the real envelopes come with, as their spectra show."""
    return signal.sosfiltfilt(signal.butter(2, 0.1, fs=RATE_HZ, output="sos"), envelopes)


def correlograms(window, max_lag):
    """The normalised correlation of each pair of rows, at lags of up to `max_lag` samples either way."""
    centred = window - window.mean(axis=1, keepdims=True)
    spectra = np.fft.rfft(centred / np.linalg.norm(centred, axis=1, keepdims=True), 2 * window.shape[1])
    first, second = np.triu_indices(len(window), 1)
    return np.fft.irfft(spectra[first] * spectra[second].conj())[:, np.arange(-max_lag, max_lag + 1)]


def pair_peaks(window):
    """The highest correlation of each pair of rows of a 1 Hz window."""
    return correlograms(window, MAX_LAG_S).max(axis=1)


def measure(records):
    """Each is (a record, [(a tremor window's first second, the distances from its source in km)])."""
    peaks, spectra, coherent, distances, levels, high_rises = [], [], [], [], [], []
    counts, misses_s = [], []
    for record, windows in records:
        envelopes, high_band = record.envelopes, record.high_band
        misses_s += lag_misses_s(record.sites, envelopes, [first for first, _ in windows])
        once, twice, high = envelopes[:, ::RATE_HZ], smooth(envelopes)[:, ::RATE_HZ], high_band[:, ::RATE_HZ]
        floor, high_floor = np.percentile(once, 10, axis=1), np.percentile(high, 10, axis=1)
        for first, distances_km in windows:
            span = slice(first, first + WINDOW_S)
            counts.append((pair_peaks(once[:, span]) > 0.5).sum())
            peaks.append(pair_peaks(twice[:, span]))
            window = once[:, span] / once[:, span].mean(axis=1, keepdims=True)
            frequencies_hz, density = signal.periodogram(window, window="hann")
            spectra.append([density[:, _within(frequencies_hz, band)].mean(axis=1) for band in BANDS_HZ])
            near = np.argsort(distances_km)[:6]
            coherent.append([np.median(pair_peaks(_band(window[near], band))) for band in BANDS_HZ])
            distances.append(distances_km)
            levels.append(np.percentile(once[:, span], 90, axis=1) / floor)
            high_rises.append(np.percentile(high[:, span], 90, axis=1) / high_floor)
    peaks, distances, levels = np.array(peaks), np.array(distances), np.array(levels)
    table = {
        "pairs of 136 above 0.5, quartiles, smoothed once": _list(np.percentile(counts, (25, 50, 75)), 0),
        "the same, smoothed twice": _list(np.percentile((peaks > 0.5).sum(axis=1), (25, 50, 75)), 0),
        "pair correlation: 10th, 50th, 90th percentile": _list(np.percentile(peaks, (10, 50, 90)), 2),
    }
    rings = [_within(distances, ring) for ring in ((0, 45), (45, 85), (85, 200))]
    table["peak over floor at 0–45, 45–85, over 85 km"] = _list([np.median(levels[r]) for r in rings], 1)
    table["the same in the high band"] = _list([np.median(np.array(high_rises)[r]) for r in rings], 1)
    table["envelope spectrum by band, dB"] = _list(10 * np.log10(np.median(spectra, axis=(0, 2))), 0)
    table["correlation by band, six nearest stations"] = _list(np.median(coherent, axis=0), 2)
    table[LAG_ROW] = _list([np.median(misses_s)], 1)
    return table


def lag_misses_s(sites, envelopes, firsts):
    """How far the lags of pairs that correlate above 0.8 lie from those of the 2008 method's solution."""
    settings = LocatorSettings(method="wech2008")
    locator = make_locator(sites, load_model(MODEL), Region.around(sites, 50), settings, rate_hz=1)
    twice = smooth(envelopes)
    first_site, second_site = np.triu_indices(len(sites), 1)
    misses_s = []
    for first in firsts:
        window = twice[:, first * RATE_HZ : (first + WINDOW_S) * RATE_HZ]
        for source in locator.locate(EnvelopeWindow(first, 1, window[:, ::RATE_HZ].astype(np.float32))):
            times_s = locator.travel_times_s(source.latitude, source.longitude, source.depth_km)
            curves = correlograms(window, MAX_LAG_S * RATE_HZ)
            lags_s = curves.argmax(axis=1) / RATE_HZ - MAX_LAG_S
            misses_s += list(
                abs(lags_s - times_s[first_site] + times_s[second_site])[curves.max(axis=1) > 0.8]
            )
    return misses_s


def _within(values, bounds):
    return (values >= bounds[0]) & (values < bounds[1])


def _band(window, band_hz):
    return np.fft.irfft(np.fft.rfft(window) * _within(np.fft.rfftfreq(WINDOW_S), band_hz))


def _list(values, digits):
    return ", ".join(f"{value:.{digits}f}" for value in values)


def _distances_km(sites, latitude, longitude):
    return np.array([distance_km(latitude, longitude, s.latitude, s.longitude) for s in sites])


def real():
    record = cascadia_record()
    distances_km = _distances_km(record.sites, *REAL_TREMOR)
    return record, [(n * STEP_S, distances_km) for n in range(REAL_TREMOR_WINDOWS)]


def simulated(scene):
    bands = render_envelopes(scene)
    windows = [
        (round(start_s - scene.start_s), _distances_km(scene.sites, tremor.latitude, tremor.longitude))
        for start_s, contents in window_contents(scene).items()
        if contents.kind == "tremor"
        for tremor in contents.filling
    ]
    return Record(scene.sites, scene.start_s, smooth(bands.tremor_band), smooth(bands.high_band)), windows


def main():
    scenes = [make_scene("benchmark", hours=5, seed=seed) for seed in SEEDS]
    print_table(
        "In tremor windows", {"Real": measure([real()]), "Simulated": measure(map(simulated, scenes))}
    )
    rough = measure(simulated(with_real_timing(scene)) for scene in scenes[::2])
    print(f"With real timing, {LAG_ROW}: {rough[LAG_ROW]}")


if __name__ == "__main__":
    main()
