"""Simulated events with their Green's functions, and the miss of a location."""

from dataclasses import dataclass, replace

import numpy as np

from monitor.earth.geodesy import LocalFrame
from monitor.egf import Correlation, EventRecord, Trace, locate_event
from monitor.simulate.egf import SurfaceSource, SurfaceWaveScene

ORIGIN_S = 1704070800.3


@dataclass
class Case:
    scene: SurfaceWaveScene
    source: SurfaceSource
    correlations: list
    records: list

    def locate(self, **options):
        return locate_event(self.records, self.correlations, **options)

    def offset_km(self, location):
        truth = self.source.site
        return LocalFrame(location.latitude, location.longitude).to_km(truth.latitude, truth.longitude)

    def miss_km(self, location):
        return float(np.hypot(*self.offset_km(location)))

    def inside(self, location):
        return bool(location.ellipse.radii(*self.offset_km(location)) <= 1)


def simulate(
    seed, *, blast=False, at_km=None, group_delay_s=0.0, noise=0.04, rates_hz=(1.0,), **scene_options
):
    """Nine base and twelve remote stations unless told otherwise. Each record starts at a time of its own."""
    rng = np.random.default_rng(seed)
    scene = SurfaceWaveScene.random(rng, **scene_options)
    correlations = [
        Correlation(base, remote, Trace(0.0, 1.0, scene.green_function(base, remote, rng, noise)))
        for base in scene.base
        for remote in scene.remote
    ]
    source = replace(scene.random_source(rng, blast=blast), group_delay_s=group_delay_s)
    if at_km:
        source = replace(source, site=scene.site_at(*at_km))
    records = []
    for number, site in enumerate(scene.remote):
        rate_hz, lead_s = rates_hz[number % len(rates_hz)], rng.uniform(0, 120)
        samples = scene.record(source, site, rng, noise, rate_hz, lead_s)
        records.append(EventRecord(site, Trace(ORIGIN_S - lead_s, 1 / rate_hz, samples)))
    return Case(scene, source, correlations, records)
