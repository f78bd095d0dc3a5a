"""How like the real two-hour Cascadia record the benchmark scene is, by statistics that need no locator."""

import numpy as np
from scipy import signal

from benchmarks.peer import cascadia_record
from benchmarks.scoring import REAL_TREMOR, STEP_S, WINDOW_S, window_contents
from monitor.earth.geodesy import distance_km
from monitor.simulate import make_scene, render_envelopes

RATE_HZ = 5
REAL_TREMOR_WINDOWS = 37  # the tremor stops at about 03:35
SEEDS = range(1000, 1008)
BANDS_HZ = ((0.005, 0.02), (0.02, 0.05), (0.05, 0.1), (0.1, 0.2))


def smooth(envelopes):
    """The 0.1 Hz low-pass of the 2008 method. The real envelopes come with one such pass already."""
    return signal.sosfiltfilt(signal.butter(2, 0.1, fs=RATE_HZ, output="sos"), envelopes)


def pair_peaks(window):
    """The highest correlation of each pair of rows of a 1 Hz window, within 40 s of lag."""
    centred = window - window.mean(axis=1, keepdims=True)
    spectra = np.fft.rfft(centred / np.linalg.norm(centred, axis=1, keepdims=True), 512)
    first, second = np.triu_indices(len(window), 1)
    return np.fft.irfft(spectra[first] * spectra[second].conj())[:, np.arange(-40, 41)].max(axis=1)


def measure(records):
    """Each record is (smoothed envelopes, their high band, [(window's first second, distances in km)])."""
    peaks, spectra, coherent, distances, levels, high_rises = [], [], [], [], [], []
    for envelopes, high_band, windows in records:
        once, twice, high = envelopes[:, ::RATE_HZ], smooth(envelopes)[:, ::RATE_HZ], high_band[:, ::RATE_HZ]
        floor, high_floor = np.percentile(once, 10, axis=1), np.percentile(high, 10, axis=1)
        for first, distances_km in windows:
            span = slice(first, first + WINDOW_S)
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
        "pairs of 136 above 0.5: quartiles": _list(np.percentile((peaks > 0.5).sum(axis=1), (25, 50, 75)), 0),
        "pair correlation: 10th, 50th, 90th percentile": _list(np.percentile(peaks, (10, 50, 90)), 2),
    }
    rings = [_within(distances, ring) for ring in ((0, 45), (45, 85), (85, 200))]
    table["peak over floor at 0–45, 45–85, over 85 km"] = _list([np.median(levels[r]) for r in rings], 1)
    table["the same in the high band"] = _list([np.median(np.array(high_rises)[r]) for r in rings], 1)
    table["envelope spectrum by band, dB"] = _list(10 * np.log10(np.median(spectra, axis=(0, 2))), 0)
    table["correlation by band, six nearest stations"] = _list(np.median(coherent, axis=0), 2)
    return table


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
    return (
        record.envelopes,
        record.high_band,
        [(n * STEP_S, distances_km) for n in range(REAL_TREMOR_WINDOWS)],
    )


def simulated(seed):
    scene = make_scene("benchmark", hours=5, seed=seed)
    rendered = render_envelopes(scene)
    windows = [
        (round(start_s - scene.start_s), _distances_km(scene.sites, tremor.latitude, tremor.longitude))
        for start_s, contents in window_contents(scene).items()
        if contents.kind == "tremor"
        for tremor in contents.filling
    ]
    return smooth(rendered.tremor_band), smooth(rendered.high_band), windows


def main():
    ours, theirs = measure(map(simulated, SEEDS)), measure([real()])
    print("| In tremor windows | Real | Simulated |\n|---|---|---|")
    for name in ours:
        print(f"| {name} | {theirs[name]} | {ours[name]} |")


if __name__ == "__main__":
    main()
