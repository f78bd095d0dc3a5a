"""A window run again from its samples, to show why it came out as it did."""

from collections.abc import Callable, Iterator

import numpy as np

from monitor.base.errors import InputError
from monitor.base.times import iso
from monitor.catalog.plot.window_view import SubnetworkView, WindowView
from monitor.pipeline.project import Project
from monitor.pipeline.window.processor import WindowProcessor
from monitor.waveforms.archives.base import Archive
from monitor.waveforms.archives.rolling_buffer import RollingBuffer
from monitor.waveforms.faults import ignore_fault


def inspector(project: Project) -> Callable[[float, str], WindowView | None]:
    """`inspect_window` for the map, which knows the settings of the project's own catalogue only."""
    return lambda start_s, name: (
        inspect_window(project, start_s) if name == project.settings.catalog else None
    )


def inspect_window(project: Project, start_s: float, archive: Archive | None = None) -> WindowView | None:
    """From the given archive, or else the rolling buffer or the project's archive; None if none has the data."""
    window, processor = project.settings.window, project.processor()
    if start_s % window.step_s:
        before_s = start_s - start_s % window.step_s
        raise InputError(f"no window starts at {iso(start_s)}; the one before starts at {iso(before_s)}")
    starts = window.starting_in(start_s, start_s + 1)
    for source in (
        [archive]
        if archive
        else _sources(project, start_s - processor.margin_s, start_s + window.length_s + processor.margin_s)
    ):
        if view := _view(project, processor, source, starts):
            return view
    return None


def _sources(project: Project, start_s: float, end_s: float) -> Iterator[Archive]:
    yield RollingBuffer(project.buffer_dir).snapshot(start_s, end_s, ignore_fault)
    if project.settings.archive.source:
        yield project.archive


def _view(project: Project, processor: WindowProcessor, archive: Archive, starts: range) -> WindowView | None:
    (prepared,) = processor.prepare_windows(archive, starts, ignore_fault)
    if np.isnan(prepared.sites.envelopes).all():
        return None
    result = processor.locate(
        prepared, project.earthquakes(starts[0], starts[0] + project.settings.window.length_s)
    )
    views = []
    for subnetwork, part in zip(prepared.layout.subnetworks, result.subnetworks, strict=True):
        window, sources = (
            processor.locator_input(prepared, subnetwork)[1],
            tuple(e.source for e in part.epicentres),
        )
        locator = processor.locator(subnetwork)
        misfit = None if part.status in ("no_data", "failed") else locator.misfit_map(window)
        times_s = np.array([locator.travel_times_s(s.latitude, s.longitude, s.depth_km) for s in sources])
        views.append(
            SubnetworkView(
                subnetwork.name,
                part.status,
                subnetwork.sites,
                tuple(part.stations),
                window.envelopes,
                sources,
                times_s,
                misfit,
            )
        )
    return WindowView(result.start, result.length_s, processor.method.envelope.rate_hz, tuple(views))
