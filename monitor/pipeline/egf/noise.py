"""The noise that a build is to correlate: where it is, which hours, and which channels."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from monitor.base.errors import InputError
from monitor.base.text import listing
from monitor.base.times import DAY_S
from monitor.egf.noise import HOUR_S
from monitor.pipeline.egf.instruments import verticals
from monitor.waveforms.archives.base import Archive, FileArchive, open_archive
from monitor.waveforms.codes import site_of
from monitor.waveforms.metadata.channels import Channel, Inventory
from monitor.waveforms.metadata.readers import inventory_from_headers, read_inventory

_log = logging.getLogger(__name__)

_MAX_DAYS = 20000


@dataclass(frozen=True, eq=False)
class NoiseSource:
    """Where the noise is, and what is known of the instruments that recorded it."""

    archive: Archive
    inventory: Inventory
    inventory_source: str | None  # for the responses
    spans_s: Sequence[tuple[float, float]]

    def hours(self) -> dict[int, int]:
        """For each day since 1970, a bit for each hour whose middle lies in a span."""
        if sum(end_s - start_s for start_s, end_s in self.spans_s) > _MAX_DAYS * DAY_S:
            raise InputError(f"--start and --end are more than {_MAX_DAYS} days apart; choose a shorter time")
        days: dict[int, int] = {}
        for start_s, end_s in self.spans_s:
            for hour in range(round(start_s / HOUR_S), round(end_s / HOUR_S)):
                days[hour // 24] = days.get(hour // 24, 0) | 1 << hour % 24
        if not days:
            raise InputError(
                "there is not one whole hour of noise to correlate; give longer records or a longer time"
            )
        return days

    def vertical_channels(self) -> dict[str, list[Channel]]:
        """The vertical channels of each station that has both data and coordinates."""
        start_s, end_s = self.spans_s[0][0], self.spans_s[-1][1]
        ids = self.archive.channel_ids(start_s, end_s)
        found = []
        for name in ids:
            times_s = sorted(max(start_s, epoch.start_s or start_s) for epoch in self.inventory.epochs(name))
            open_then = (self.inventory.find(name, time_s) for time_s in times_s if time_s < end_s)
            found += [channel for channel in open_then if channel][:1]
        candidates = verticals(found)
        unknown = sorted({site_of(name) for name in ids} - {channel.site for channel in found})
        if len(candidates) < 2:
            lacking = f" (no coordinates for {listing(unknown)})" if unknown else ""
            raise InputError(
                f"too few stations: {len(candidates)} with vertical records and coordinates in that "
                f"time{lacking}, 2 needed; check the inventory, --start and --end"
            )
        if unknown:
            _log.warning("left out, as the inventory has no coordinates for them: %s", listing(unknown))
        return candidates


def open_noise(
    where: Sequence[Path] | str | None,
    inventory_source: str | None,
    start_s: float = -math.inf,
    end_s: float = math.inf,
) -> NoiseSource:
    """Files, or the archive that a text names. Only files can do without times and an inventory."""
    if not where:
        raise InputError("no noise to correlate; give FILES, --archive, or --config with archive.source")
    listed = read_inventory(inventory_source) if inventory_source else None
    archive = open_archive(where, listed) if isinstance(where, str) else FileArchive(where)
    spans_s = [(start_s, end_s)]
    if isinstance(archive, FileArchive):
        spans_s = [
            (max(a, start_s), min(b, end_s)) for a, b in archive.spans_s() if b > start_s and a < end_s
        ]
    elif not (math.isfinite(end_s - start_s) and inventory_source):
        raise InputError("an archive needs --start, --end and --inventory")
    return NoiseSource(archive, listed or inventory_from_headers(where), inventory_source, spans_s)
