"""Windows whose stations have noise levels."""

import math

from monitor.catalog.results import Epicentre, StationWindow, SubnetworkResult, WindowResult
from monitor.earth.geodesy import Site
from tests.catalog.windows import at

SITES = tuple(
    Site(f"UW.{name}", 48 + 0.4 * math.cos(turn), -123 + 0.6 * math.sin(turn))
    for turn, name in enumerate("ABCDEF")
)


def noisy_window(hours, *sources, times=1.0, first_times=1.0, in_m_s=True, loss=0.0):
    """Every station at `times` its quiet level, and the first at `first_times` that."""
    levels = [times * (3e-9 if in_m_s else 10.0**number) for number in range(len(SITES))]
    levels[0] *= first_times
    stations = tuple(
        StationWindow(s.name, "ok", 1.0, level, in_m_s) for s, level in zip(SITES, levels, strict=True)
    )
    magnitude = round(0.5 + loss + math.log10(times**2) / 1.5, 2) if in_m_s else None
    status = "located" if sources else "quiet"
    part = SubnetworkResult(
        "all", status, stations, tuple(map(Epicentre, sources)), detectable_magnitude=magnitude
    )
    return WindowResult(at(hours), 300.0, (part,))


def noisy_hours(first, last, *sources, **levels):
    """Windows that touch, from one hour after midnight up to another."""
    return [
        noisy_window(step / 12, *sources, **levels) for step in range(round(12 * first), round(12 * last))
    ]
