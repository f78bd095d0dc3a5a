"""A table of mislocation vectors for the simulated array."""

import json


def write_table(path, **more):
    """As the first release wrote them."""
    phase = {"n_observations": 50, "bin_azimuth_deg": 30.0, "bin_slowness_s_km": 0.05, "applied": True}
    phase |= {"shift_s_km": [0.058, 0.0], "stretch": 0.0, "bins": [], "slowness_error_s_km": 0.005}
    table = {"format": "tremor-monitor array corrections", "version": 1, "array": "a", "model": "puget-sound"}
    table |= {"latitude": 48.0, "longitude": -123.0, "phases": {"S": phase}, "dipping_layer": None}
    path.write_text(json.dumps(table | more))
    return path
