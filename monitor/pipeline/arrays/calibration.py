"""Reference events in, an array's residuals out. Only the minutes around their arrivals are read."""

from collections.abc import Callable, Sequence

from monitor.arrays.onsets import Prediction, Residual, associate, detect_onsets, predict
from monitor.arrays.plan import bands_for
from monitor.arrays.records import band_pass
from monitor.arrays.settings import CalibrationSettings
from monitor.catalog.exchange.earthquakes import ListedEarthquake
from monitor.earth.geodesy import distance_km
from monitor.earth.models import VelocityModel
from monitor.pipeline.arrays.reader import ArrayReader

_LONGEST_READ_S = 1800.0


def predicted_arrivals(
    reader: ArrayReader,
    events: Sequence[ListedEarthquake],
    model: VelocityModel,
    settings: CalibrationSettings,
) -> list[list[Prediction]]:
    """The arrivals of the events in range, in groups that are near enough in time to compete for onsets.

    An event without a depth, such as a blast located from surface waves, lies at sea level.
    """
    centre = reader.geometry.centre
    groups: list[list[Prediction]] = []
    for event in sorted(events, key=lambda event: event.time_s):
        if (
            distance_km(centre.latitude, centre.longitude, event.latitude, event.longitude)
            > settings.max_distance_km
        ):
            continue
        p, s = predict(model, centre, event.time_s, event.latitude, event.longitude, event.depth_km or 0.0)
        if reader.spans_s and not any(first < s.time_s and p.time_s < last for first, last in reader.spans_s):
            continue
        first_s, last_s = _span_s(groups[-1], settings) if groups else (0, -float("inf"))
        if p.time_s - settings.max_time_residual_s > last_s or s.time_s - first_s > _LONGEST_READ_S:
            groups.append([])
        groups[-1] += [p, s]
    return groups


def _span_s(group: Sequence[Prediction], settings: CalibrationSettings) -> tuple[float, float]:
    times_s = [prediction.time_s for prediction in group]
    return min(times_s) - settings.max_time_residual_s, max(times_s) + settings.max_time_residual_s


def measure_residuals(
    reader: ArrayReader,
    groups: Sequence[Sequence[Prediction]],
    settings: CalibrationSettings,
    advance: Callable[[int], None],
) -> list[Residual]:
    """The onsets that belong to the predictions. `advance(1)` is called for each group."""
    slowness, residuals = reader.settings.slowness, []
    for group in groups:
        first_s, last_s = _span_s(group, settings)
        if record := reader.read(first_s - settings.lta_s, last_s):
            motion = band_pass(record, bands_for(reader.geometry, record.rate_hz, slowness)[0])
            residuals += associate(detect_onsets(motion, slowness, settings), group, settings)
        advance(1)
    return residuals
