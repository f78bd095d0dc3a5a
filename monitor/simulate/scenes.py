"""The ready-made scenes."""

from dataclasses import replace

import numpy as np

from monitor.base.errors import InputError
from monitor.earth.geodesy import destination
from monitor.earth.models import load_model
from monitor.simulate.draws import Stream, log_uniform
from monitor.simulate.networks import (
    CASCADIA,
    TYPICAL_NOISE_M_S,
    Margin,
    draw_disturbances,
    draw_stations,
    lay_out_sites,
)
from monitor.simulate.propagation import TELESEISMIC_KM, transfer
from monitor.simulate.scene import Disturbance, Earthquake, Scene, Station, Tremor

START_S = 1630454400.0  # 2021-09-01T00:00:00Z
MODEL = "puget-sound"
STATIONS = (3, 1000)
MAX_STATION_HOURS = 200_000

_SLOT_S = 900
_SEQUENCE_S = 1800
# What each twenty slots of the benchmark hold, in shuffled order.
_SLOTS = 10 * ["tremor"] + 2 * ["pair"] + ["both"] + 3 * ["quiet"] + 2 * ["local"] + 2 * ["distant"]


def tremor_power_w(snr: float) -> float:
    """The power of a `Tremor` that stands some way above the noise.

    Parameters
    ----------
    snr : float
        Its RMS over that of the noise, at a typical station 50 km away.

    Returns
    -------
    float
        Watts.
    """
    return (snr * TYPICAL_NOISE_M_S) ** 2 / transfer(62.0, 16.0)


def make_scene(
    name: str = "episode",
    *,
    hours: float = 3.0,
    stations: int = 17,
    seed: int = 0,
    start_s: float = START_S,
    centre: tuple[float, float] = CASCADIA,
) -> Scene:
    """One of the ready-made scenes.

    Parameters
    ----------
    name : str
        `episode`: tremor that migrates along strike, with traffic and a few earthquakes.
        `steady`: one clear source near the centre, ideal stations and the right velocity model.
        `benchmark`: weak tremor, pairs of sources, earthquakes and quiet, changing every quarter of an hour.
        `aftershocks`: no tremor, but sequences of earthquakes as real records hold them, and heavy traffic.
        `noise`: the stations' noise and traffic alone.
    hours : float
        Its length.
    stations : int
        How many, from 3 to 1,000.
    seed : int
        Decides the network, the sources and the noise.
    start_s : float
        Seconds since 1970.
    centre : tuple of float
        The network's latitude and longitude.

    Returns
    -------
    Scene
        To render, to write, or to change with `dataclasses.replace`.

    Raises
    ------
    InputError
        If the name is unknown or a number is out of range.

    Examples
    --------
    >>> scene = make_scene("steady", hours=1, stations=9)
    >>> len(scene.stations), len(scene.tremors)
    (9, 1)
    """
    fillers = {
        "episode": _episode,
        "steady": _steady,
        "benchmark": _benchmark,
        "aftershocks": _aftershocks,
        "noise": None,
    }
    if name not in fillers:
        raise InputError(f"scene: {name!r} is not known; use one of {', '.join(fillers)}")
    _check(hours, stations, seed, centre)
    margin = Margin.for_stations(stations, centre)
    drawn = draw_stations(lay_out_sites(margin, stations, seed), seed)
    end_s = start_s + round(3600 * hours)
    rng = np.random.default_rng((seed, Stream.EVENTS))
    model = load_model(MODEL).scaled(float(rng.choice((0.98, 1.02))))
    traffic = draw_disturbances(drawn, start_s, end_s, seed)
    scene = Scene(start_s, end_s, drawn, model, disturbances=traffic, seed=seed)
    fill = fillers[name]
    return fill(scene, margin, rng) if fill else scene


def _check(hours: float, stations: int, seed: int, centre: tuple[float, float]) -> None:
    if not STATIONS[0] <= stations <= STATIONS[1]:
        raise InputError(f"stations: {stations} is out of range; use {STATIONS[0]} to {STATIONS[1]}")
    most = MAX_STATION_HOURS // stations
    if not 0.01 <= hours <= most:
        raise InputError(f"hours: {hours:g} is out of range; with {stations} stations use 0.01 to {most}")
    if seed < 0:
        raise InputError(f"seed: {seed} is negative; use 0 or more")
    if not (abs(centre[0]) <= 80 and abs(centre[1]) <= 360):
        raise InputError(f"centre: {centre} is out of range; give a latitude within 80°, then a longitude")


def _tremor(
    margin: Margin, span_s: tuple[float, float], along_km: float, dip_km: float, snr: float
) -> Tremor:
    position = margin.position(along_km, dip_km)
    return Tremor(*span_s, *position, round(margin.plate_depth_km(dip_km), 2), tremor_power_w(snr))


def _local_earthquake(margin: Margin, rng: np.random.Generator, time_s: float) -> Earthquake:
    """In the crust or the slab, from barely seen to a hundred times the noise. Large ones are duller."""
    position = margin.position(*rng.uniform(-0.5, 0.5, 2) * (margin.length_km, margin.width_km))
    depth_km = rng.uniform(3, 28) if rng.random() < 0.7 else rng.uniform(40, 58)
    energy_j = log_uniform(rng, 1e3, 3e6)
    high_ratio = 1.2 * (energy_j / 1e5) ** -0.08 * rng.lognormal(0, 0.35)
    return Earthquake(time_s, *position, round(depth_km, 2), energy_j, high_ratio)


def _distant_earthquake(margin: Margin, rng: np.random.Generator, arrival_s: float) -> Earthquake:
    """Regional or teleseismic, with its P wave reaching the centre at about `arrival_s`."""
    far_km = margin.length_km / 2 + (rng.uniform(200, 800) if rng.random() < 0.6 else rng.uniform(3000, 9000))
    latitude, longitude = destination(margin.latitude, margin.longitude, rng.uniform(0, 360), far_km)
    layered_km = min(far_km, TELESEISMIC_KM)
    origin_s = arrival_s - layered_km / 7.8 - 0.065 * (far_km - layered_km)
    # Spread over some 20 s, this energy peaks at 2 to 30 times the noise.
    energy_j = 20 * (log_uniform(rng, 2, 30) * TYPICAL_NOISE_M_S) ** 2 / transfer(far_km, layered_km / 4.4)
    position = round(float(latitude), 5), round(float(longitude), 5)
    return Earthquake(origin_s, *position, round(rng.uniform(10, 40), 2), energy_j, 0.8, rng.uniform(1, 5))


def _steady(scene: Scene, margin: Margin, rng: np.random.Generator) -> Scene:
    along_km, dip_km = rng.uniform(-8, 8, 2)
    source = _tremor(margin, (scene.start_s - 120, scene.end_s + 120), along_km, dip_km, snr=6.0)
    return replace(
        scene,
        stations=tuple(Station(site, scattering=0.5, coda_share=0.15) for site in scene.sites),
        model=load_model(MODEL),
        tremors=(source,),
        disturbances=(),
        heterogeneity=0.0,
    )


def _episode(scene: Scene, margin: Margin, rng: np.random.Generator) -> Scene:
    """A front of 10 km a day. In less than a day that would not show, so it is then a rapid streak."""
    hours = (scene.end_s - scene.start_s) / 3600
    fronts = max(1, round(margin.length_km / 400))
    room_km = 0.6 * margin.length_km / fronts
    slow = hours >= 24
    speed_km_h = 10 / 24 if slow else min(17.0, 0.6 * room_km / hours)
    run_km = min(speed_km_h * hours, room_km)
    spread_km = (4.0, 10.0) if slow else (1.5, 3.0)
    tremors = []
    for front in range(fronts):
        first_km = margin.length_km * ((front + 0.5) / fronts - 0.5) - run_km / 2
        time_s = scene.start_s
        while time_s < scene.end_s:
            until_s = time_s + round(rng.uniform(300, 900 if slow else 600))
            front_km = first_km + speed_km_h * (time_s - scene.start_s) / 3600 % run_km
            along_km, dip_km = rng.normal((front_km, 0), spread_km)
            tremors.append(_tremor(margin, (time_s, until_s), along_km, dip_km, log_uniform(rng, 1.5, 4)))
            # Slow episodes wax and wane with the semidiurnal tide.
            lull = (1 + np.cos(2 * np.pi * time_s / (12.42 * 3600))) / 2
            time_s = until_s + round(rng.exponential(60 + 1800 * lull**2 if slow else 45))
    times_s = np.sort(rng.uniform(scene.start_s, scene.end_s, round(fronts * hours / 3))).tolist()
    quakes = [
        (_distant_earthquake if n % 3 == 2 else _local_earthquake)(margin, rng, t)
        for n, t in enumerate(times_s)
    ]
    return replace(scene, tremors=tuple(sorted(tremors, key=lambda t: t.start_s)), earthquakes=tuple(quakes))


def _benchmark(scene: Scene, margin: Margin, rng: np.random.Generator) -> Scene:
    reach_km = 0.3 * margin.length_km
    tremors: list[Tremor] = []
    quakes: list[Earthquake] = []
    kinds: list[str] = []
    for slot_s in np.arange(scene.start_s, scene.end_s, _SLOT_S).tolist():
        kinds = kinds or rng.permutation(_SLOTS).tolist()
        kind = kinds.pop()
        places_km = []
        if kind in ("tremor", "both"):
            places_km = [rng.uniform(-reach_km, reach_km)]
        elif kind == "pair":
            places_km = [-rng.uniform(51, 70), rng.uniform(51, 70)]
        for along_km in places_km:
            # It starts early by about a travel time, so that its waves fill the slot.
            span_s = (slot_s - 20, slot_s + _SLOT_S - 20)
            tremor = _tremor(margin, span_s, along_km, rng.uniform(-25, 25), log_uniform(rng, 0.65, 2.0))
            varied = replace(
                tremor, high_ratio=rng.lognormal(np.log(0.2), 0.3), burstiness=rng.uniform(0.8, 1.2)
            )
            tremors.append(replace(varied, depth_km=round(tremor.depth_km + rng.normal(0, 2), 2)))
        if kind == "both":
            quakes.append(_local_earthquake(margin, rng, slot_s + rng.uniform(0, 800)))
        elif kind in ("local", "distant"):
            draw = _local_earthquake if kind == "local" else _distant_earthquake
            quakes += [draw(margin, rng, slot_s + offset_s + rng.uniform(0, 250)) for offset_s in (30, 400)]
    return replace(scene, tremors=tuple(tremors), earthquakes=tuple(quakes))


def _aftershocks(scene: Scene, margin: Margin, rng: np.random.Generator) -> Scene:
    """A new sequence each half hour, after Ridgecrest's and Mount St Helens', and a convoy on a road.

    A main shock of up to ten thousand times the noise, then Gutenberg and Richter's sizes with b = 1, every 20 s
    to 3 minutes. P may be as strong as S, and soft ground may leave a fifth of the usual high band.
    """
    quakes, convoys = [], []
    for start_s in np.arange(scene.start_s, scene.end_s, _SEQUENCE_S).tolist():
        centre_km = rng.uniform(-0.35, 0.35, 2) * (margin.length_km, margin.width_km)
        depth_km, every_s, brightness = (
            rng.uniform(2, 15),
            log_uniform(rng, 20, 180),
            log_uniform(rng, 0.2, 1),
        )
        time_s, energy_j = start_s + rng.uniform(0, 300), log_uniform(rng, 1e5, 1e12)
        while time_s < min(start_s + _SEQUENCE_S, scene.end_s):
            place = margin.position(*rng.normal(centre_km, 3))
            size = max(energy_j / 1e5, 1)
            high_ratio, duration_s = 1.2 * brightness * size**-0.08, 0.3 * size**0.15
            p_share = log_uniform(rng, 0.1, 1)
            quakes.append(Earthquake(time_s, *place, depth_km, energy_j, high_ratio, duration_s, p_share))
            time_s, energy_j = time_s + rng.exponential(every_s), 3e3 * rng.random() ** -1.5
        # Three vehicles, a minute apart, pass five stations in turn: alike in shape, at no wave's lags.
        passing_s = start_s + rng.uniform(0, _SEQUENCE_S) + np.cumsum(rng.uniform(5, 60, 5))
        for station, time_s in zip(rng.permutation(len(scene.stations)), passing_s.tolist(), strict=False):
            name, size_m_s = scene.stations[station].site.name, log_uniform(rng, 3, 30) * TYPICAL_NOISE_M_S
            convoys += [
                Disturbance(name, time_s + n, time_s + n + 40, size_m_s, size_m_s / 3) for n in (0, 60, 120)
            ]
    return replace(scene, earthquakes=tuple(quakes), disturbances=(*scene.disturbances, *convoys))
