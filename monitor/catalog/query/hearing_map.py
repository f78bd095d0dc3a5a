"""Where the network could hear: the detectable magnitude on a grid, from the stations' stored noise."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from sqlalchemy import text

from monitor.catalog.db import registry
from monitor.catalog.query.reader import Catalogue
from monitor.earth.geodesy import Site
from monitor.earth.models import VelocityModel
from monitor.earth.region import Region

_MARGIN_KM = 60.0
_NODES = 40  # a side
_LEVEL_STEP = 0.25
_MOST_LEVELS = 5

_DURING = "window_start >= :start AND window_start < :end"
# A station that was usable for under half of the time is left out.
_NOISE = f"""
SELECT station, latitude, longitude, elevation_m, noise FROM tremor_data.stations JOIN (
    SELECT station, percentile_disc(0.5) WITHIN GROUP (ORDER BY noise) AS noise, count(DISTINCT window_start) AS n
    FROM tremor.station_noise WHERE catalogue = :name AND {_DURING} AND in_m_s GROUP BY station
) AS heard USING (station)
WHERE catalogue_id = :catalogue AND latitude IS NOT NULL AND 2 * n >= (
    SELECT count(DISTINCT window_start) FROM tremor_data.window_stations WHERE catalogue_id = :catalogue AND {_DURING}
)
"""
_SETTINGS = f"""
SELECT settings, window_length_s FROM tremor_data.windows JOIN tremor_data.settings s ON s.id = settings_id
WHERE catalogue_id = :catalogue AND {_DURING} ORDER BY window_start DESC LIMIT 1
"""


@dataclass(frozen=True, eq=False)
class HearingMap:
    """The least magnitude that would be located, by latitude and longitude. Longitudes run on past 180°."""

    latitudes: np.ndarray
    longitudes: np.ndarray
    magnitudes: np.ndarray

    @property
    def levels(self) -> list[float]:
        """Round magnitudes for contours, from the best that the network does."""
        first = int(self.magnitudes.min() // _LEVEL_STEP) + 1
        levels = (_LEVEL_STEP * step for step in range(first, first + _MOST_LEVELS))
        return [level for level in levels if level < self.magnitudes.max()]


def hearing_map(catalogue: Catalogue, start: datetime, end: datetime) -> HearingMap | None:
    """At each station's median noise between two times. None if too few had data and a response."""
    with catalogue.database.transaction() as connection:
        number = registry.require(connection, catalogue.name).id
        where = {"catalogue": number, "name": catalogue.name, "start": start, "end": end}
        rows = connection.execute(text(_NOISE), where).all()
        if not rows:
            return None
        stored, length_s = connection.execute(text(_SETTINGS), where).one()
    if "locator" not in stored:
        return None

    from monitor.envelope.detectability import DetectionThreshold  # loads the numerics
    from monitor.envelope.settings import LocatorSettings

    sites = [Site(*row[:4]) for row in rows]
    region = Region.around(sites, _MARGIN_KM)
    latitudes = np.linspace(region.south, region.north, _NODES)
    longitudes = region.west + np.linspace(0, region.width_deg, _NODES)
    known = {key: value for key, value in stored["locator"].items() if key in LocatorSettings.model_fields}
    model = VelocityModel(
        "stored", *(tuple(stored["network"]["model"][key]) for key in ("tops_km", "vp_km_s", "vs_km_s"))
    )
    searched = stored["network"].get("region")
    threshold = DetectionThreshold(
        sites,
        model,
        Region(*searched) if searched else region,
        LocatorSettings(**known),
        length_s,
        *np.meshgrid(latitudes, longitudes, indexing="ij"),
    )
    magnitudes = threshold.magnitudes(np.array([row.noise for row in rows])).reshape(_NODES, _NODES)
    return HearingMap(latitudes, longitudes, magnitudes) if np.isfinite(magnitudes).all() else None
