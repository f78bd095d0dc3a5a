"""The simulated trials of the array stages, for the benchmark and, in small numbers, for the tests."""

from dataclasses import dataclass

import numpy as np

from monitor.arrays.interpretation import Interpreter
from monitor.arrays.observations import Observation
from monitor.arrays.onsets import associate, detect_onsets, predict
from monitor.arrays.records import ArrayRecord, band_pass
from monitor.arrays.results import ArrayResult
from monitor.arrays.settings import ArraySettings, CalibrationSettings
from monitor.arrays.vectors import back_azimuth_of, slowness_of
from monitor.arrays.window import measure_window
from monitor.catalog.results import Epicentre
from monitor.earth.geodesy import Site, destination
from monitor.earth.models import VelocityModel, load_model
from monitor.envelope.results import Source
from monitor.pipeline.window.array_stage import ArrayStage
from monitor.simulate.arrays import Wavefield, lay_out_array, record_earthquakes, record_tremor, true_arrival
from monitor.simulate.scene import Earthquake, Tremor
from monitor.waveforms.metadata.channels import Channel, Inventory
from monitor.waveforms.segments import Series

MODEL = load_model("puget-sound")
START_S = 1_630_454_400.0
CENTRE = (48.0, -123.0)
SETTINGS = ArraySettings(name="trial", stations=("XA.*",))
# 56, 63 and 69 km apart, about where the papers' arrays stood.
TRIANGLE = (Site("north", 48.48, -122.89), Site("south", 47.98, -122.93), Site("west", 48.33, -123.70))
TRIANGLE_CENTRE = (48.26, -123.17)
# Six kilometres of sediment on the same crust. P that is made from S at its floor leads S by 1.9 s.
BASIN = VelocityModel(
    "basin", (0, 6, *MODEL.tops_km[2:]), (3.6, *MODEL.vp_km_s[1:]), (1.7, *MODEL.vs_km_s[1:])
)
RATE_HZ = 40
SPAN = (START_S - 8, 316)  # a window with its margins


def layout_at(latitude, longitude, number=0, seed=0, **shape):
    return lay_out_array(
        latitude, longitude, prefix=f"XA.{'ABCDEF'[number]}", seed=10 * seed + number, **shape
    )


def shaken(layout, tremor, seed=0, model=MODEL, **wavefield):
    """One window of tremor. Each array has its own noise and scatterers."""
    seed = 10 * seed + ord(layout.centre.name[-1]) % 10
    return record_tremor(
        layout, model, tremor, *SPAN, wavefield=Wavefield(**wavefield), rate_hz=RATE_HZ, seed=seed
    )


def stage_inputs(recordings, **settings):
    """The settings, inventory and series of some recordings, each an array named after its prefix."""
    arrays, channels, series = [], [], {}
    for recording in recordings:
        layout = recording.layout
        prefix = layout.centre.name
        arrays.append(ArraySettings(**{"name": prefix[-1].lower(), "stations": (f"{prefix}*",), **settings}))
        for site, turn, rows in zip(layout.sites, layout.turns_deg, recording.counts, strict=True):
            for code, orientation, row in zip(
                "Z12", ((0, -90), (turn, 0), (turn + 90, 0)), rows, strict=False
            ):
                name = f"{site.name}..HH{code}"
                channels.append(Channel(name, site.latitude, site.longitude, site.elevation_m, *orientation))
                first = round(recording.rate_hz * recording.start_s)
                series[name] = Series(name, float(recording.rate_hz), first, row.astype("f4"))
    return arrays, Inventory(channels), series


def through_stage(recordings, epicentres=(), **settings):
    """The arrays' results, and the window's sources."""
    arrays, inventory, series = stage_inputs(recordings, **settings)
    return ArrayStage(arrays, inventory, MODEL, None).run(START_S, 300, series, epicentres)


def envelope_solution(tremor, depth_km):
    """An envelope location 2 km north of the truth."""
    return Epicentre(Source(tremor.latitude + 0.018, tremor.longitude, depth_km, 2.0, 5.0, ("XX.A",)))


def as_record(recording):
    layout = recording.layout
    return ArrayRecord.from_samples(
        layout.sites, recording.start_s, recording.rate_hz, recording.counts, layout.turns_deg
    )


def tremor_at(distance_km, back_azimuth_deg, depth_km):
    latitude, longitude = destination(*CENTRE, back_azimuth_deg, distance_km)
    return Tremor(START_S - 600, START_S + 86400, float(latitude), float(longitude), depth_km, 1.0)


@dataclass(frozen=True)
class Trial:
    """A five-minute window's result beside the truth."""

    result: ArrayResult
    s_minus_p_s: float
    depth_km: float
    slowness_s_km: float
    back_azimuth_deg: float

    @property
    def azimuth_miss_deg(self):
        return abs((self.result.back_azimuth_deg - self.back_azimuth_deg + 180) % 360 - 180)


def window_result(layout, tremor, seed, wavefield=None):
    recording = record_tremor(layout, MODEL, tremor, START_S - 5, 310, wavefield=wavefield, seed=seed)
    return Interpreter(SETTINGS, MODEL).result(measure_window(as_record(recording), SETTINGS, START_S, 300))


def tremor_trial(seed, distances_km, wavefield=None):
    """Another array, source and set of scatterers for each seed."""
    rng = np.random.default_rng((seed, 1))
    layout = lay_out_array(*CENTRE, seed=seed)
    tremor = tremor_at(rng.uniform(*distances_km), rng.uniform(0, 360), rng.uniform(28, 45))
    (s_time_s, vector), (p_time_s, _) = (true_arrival(layout, MODEL, tremor, phase) for phase in "SP")
    result = window_result(layout, tremor, seed, wavefield)
    return Trial(result, s_time_s - p_time_s, tremor.depth_km, slowness_of(vector), back_azimuth_of(vector))


def write_network_with_array(folder, seed, hours=0.2, stations=8):
    """A network's records of one source, and an array's 5 km from its epicentre. Returns the scene."""
    from monitor.simulate import make_scene, write_scene
    from monitor.simulate.arrays_files import write_array

    scene = make_scene("steady", hours=hours, stations=stations, seed=seed)
    written, source = write_scene(folder, scene, rate_hz=50), scene.tremors[0]
    layout = lay_out_array(
        *map(float, destination(source.latitude, source.longitude, 47.0 * seed, 5)), seed=seed
    )
    recording = record_tremor(
        layout, scene.model, source, scene.start_s, scene.end_s - scene.start_s, rate_hz=50, seed=seed
    )
    write_array(recording, written.waveforms, written.inventory)
    return scene


def observe(source, error_s_km=0.0, rng=None, phase="S", arrays=TRIANGLE):
    """The slownesses of a source (latitude, longitude, depth) at the arrays."""
    observations = []
    for site in arrays:
        vector = next(p for p in predict(MODEL, site, 0, *source) if p.phase == phase).vector_s_km
        vector = vector + (rng.normal(0, error_s_km, 2) if error_s_km else 0)
        observations.append(
            Observation(site, phase, float(slowness_of(vector)), float(back_azimuth_of(vector)))
        )
    return observations


def source_among_arrays(rng):
    position = destination(*TRIANGLE_CENTRE, rng.uniform(0, 360), 25 * np.sqrt(rng.random()))
    return *map(float, position), rng.uniform(20, 50)


def earthquakes_around(count, rng):
    """One a minute, 15 to 90 km away."""
    positions = destination(*CENTRE, rng.uniform(0, 360, count), rng.uniform(15, 90, count))
    return [
        Earthquake(START_S + 30 + 60 * n, float(latitude), float(longitude), rng.uniform(8, 45), 1.0)
        for n, (latitude, longitude) in enumerate(zip(*positions, strict=True))
    ]


def earthquake_residuals(layout, count, basin, seed, noise=0.08):
    """From waveforms to residuals, against a catalogue that is off by 1.5 km and half a second."""
    rng = np.random.default_rng((seed, 2))
    earthquakes = earthquakes_around(count, rng)
    recording = record_earthquakes(
        layout, MODEL, earthquakes, START_S, 60 * count + 60, basin=basin, noise=noise, rate_hz=50, seed=seed
    )
    settings = CalibrationSettings()
    onsets = detect_onsets(band_pass(as_record(recording), (2, 8)), SETTINGS.slowness, settings)
    predictions = []
    for quake in earthquakes:
        listed = destination(quake.latitude, quake.longitude, rng.uniform(0, 360), 1.5)
        predictions += predict(
            MODEL,
            layout.centre,
            quake.origin_s + rng.normal(0, 0.5),
            *listed,
            quake.depth_km + rng.normal(0, 1.5),
        )
    return associate(onsets, predictions, settings)
