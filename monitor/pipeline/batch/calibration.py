"""Calibrating the locators on a stretch of a network's own data."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from monitor.base.errors import InputError
from monitor.envelope.calibration import Uncertainty, correlation_residuals, fit_uncertainty
from monitor.envelope.locator import Locator
from monitor.envelope.results import EnvelopeWindow, Source
from monitor.envelope.wech2008.locator import Wech2008Locator
from monitor.pipeline.fault_log import FaultLog
from monitor.pipeline.project import Project
from monitor.pipeline.refining import RefiningPass
from monitor.pipeline.window.processor import WindowProcessor
from monitor.refine.calibration import StationDelays, fixed_delays
from monitor.refine.results import WindowSource
from monitor.refine.subnetwork import MIN_SOURCES
from monitor.waveforms.archives.base import Archive

MAX_WINDOWS = 60_000  # about a hundred days; the paper used two weeks
_MOST_SOURCES = 3000  # of a subnetwork that are fitted; more are thinned evenly, which bounds the memory
_PAPER_SMOOTHING = 0.25  # the paper's low-pass over the default's


@dataclass(frozen=True)
class Calibration:
    """Each part is None if the data hold too little for it."""

    uncertainty: Uncertainty | None
    delays: StationDelays | None


class _Sample:
    """Accepted sources, of which every other is dropped whenever they grow too many."""

    def __init__(self) -> None:
        self.kept: list[WindowSource] = []
        self._count, self._stride = 0, 1

    def add(self, start_s: float, subnetwork: str, source: Source) -> None:
        if source.accepted and self._count % self._stride == 0:
            self.kept.append(WindowSource(self._count, start_s, subnetwork, source))
        self._count += source.accepted
        if len(self.kept) > _MOST_SOURCES:
            self.kept, self._stride = self.kept[::2], 2 * self._stride


def calibrate(
    project: Project,
    archive: Archive,
    chunks: Sequence[range],
    advance: Callable[[int], None] = lambda _: None,
) -> Calibration:
    """Refit equation 2 on the windows of `wech2008`, and take delays from the refining pass's joint fit."""
    pairs: list[np.ndarray] = [np.empty((0, 2))]
    found: dict[str, _Sample] = defaultdict(_Sample)
    projects = _with_method(project, "likelihood"), _with_method(project, "wech2008")
    processors = [each.processor() for each in projects]
    faults = FaultLog()
    for chunk in chunks:
        for processor in processors:
            for name, locator, window in _windows(processor, archive, chunk, faults):
                if isinstance(locator, Wech2008Locator):
                    pairs.append(correlation_residuals(locator, window))
                else:
                    for source in locator.locate(window):
                        found[name].add(window.start_s, name, source)
        advance(len(chunk))
    refining = RefiningPass(projects[0], processors[0])
    sources = [one for sample in found.values() for one in sample.kept]
    joints = list(refining.refiner.joint_fits(sources))
    for error in (error for joint in joints for error in joint.clock_errors()):
        refining.tell(error)
    result = Calibration(
        fit_uncertainty(np.vstack(pairs), project.settings.locator.min_correlation),
        fixed_delays(joints, processors[0].delays_s),
    )
    if result.uncertainty is None and result.delays is None:
        raise InputError(
            f"too little tremor to calibrate on: {len(sources)} sources in {sum(map(len, chunks))} windows, "
            f"and {MIN_SOURCES} are needed; give hours or days of an episode"
        )
    return result


def refuse_long_span(n_windows: int) -> None:
    """Before any data are read."""
    if n_windows > MAX_WINDOWS:
        raise InputError(
            f"{n_windows:,} windows are more than the {MAX_WINDOWS:,} that calibrate takes; narrow --start and --end"
        )


def toml_lines(calibration: Calibration) -> Iterator[str]:
    """The result as tables of the settings file."""
    uncertainty, delays = calibration.uncertainty, calibration.delays
    yield "[locator]"
    if uncertainty is None:
        yield "# Too few pairs correlate to refit equation 2."
    else:
        yield f"# Equation 2, which wech2008 uses, from {uncertainty.n_pairs} pairs."
        yield f"uncertainty_polynomial = [{', '.join(f'{term:.8g}' for term in uncertainty.polynomial)}]"
        yield f"min_uncertainty = {uncertainty.floor:.2g}"
    if delays is None:
        yield f"# No station sees {MIN_SOURCES} sources, so there are no delays."
        return
    yield "# The error that is left with the delays below."
    yield f"timing_error_s = {delays.timing_error_s:.2f}"
    yield ""
    yield "[delays_s]"
    for name, delay_s in sorted(delays.delays_s.items()):
        basis = f"{delays.n_sources[name]} sources" if name in delays.n_sources else "unchanged"
        yield f"{json.dumps(name, ensure_ascii=False)} = {round(delay_s, 2) + 0.0}  # {basis}"


def _windows(
    processor: WindowProcessor, archive: Archive, chunk: range, faults: FaultLog
) -> Iterator[tuple[str, Locator, EnvelopeWindow]]:
    for prepared in processor.prepare_windows(archive, chunk, faults):
        for subnetwork in prepared.layout.subnetworks:
            yield (
                subnetwork.name,
                processor.locator(subnetwork),
                processor.locator_input(prepared, subnetwork)[1],
            )


def _with_method(project: Project, method: str) -> Project:
    """The project's own but for the method, and for the paper's smoothing where it changes to the paper's."""
    settings = project.settings
    settings = settings.model_copy(update={"locator": settings.locator.model_copy(update={"refine": True})})
    if method != settings.locator.method:
        changes = {"method": method, "fix_depth_to_plate": False, "min_stations": None}
        paper = {"smoothing_hz": settings.envelope.smoothing_hz * _PAPER_SMOOTHING, "sub_bands": 1}
        settings = settings.model_copy(
            update={
                "locator": settings.locator.model_copy(update=changes),
                "envelope": settings.envelope.model_copy(update=paper if method == "wech2008" else {}),
            }
        )
    return Project(settings, project.inventory)
