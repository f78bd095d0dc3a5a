"""Vertical channels and their full responses, in a form that can be sent to workers."""

import logging
import math
import warnings
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from monitor.base.errors import InputError
from monitor.base.text import listing
from monitor.egf.response import Response, response_frequencies_hz
from monitor.waveforms.codes import channel_id, full_pattern, matches, site_of
from monitor.waveforms.metadata.channels import Channel
from monitor.waveforms.metadata.readers import read_responses
from monitor.waveforms.metadata.sensors import list_sensors

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Responses:
    """For each channel id, the start, end and response of each epoch that has one."""

    epochs: dict[str, list[tuple[float, float, Response]]]

    @classmethod
    def read(cls, source: Any, wanted: Collection[str]) -> "Responses":
        """Tabulate the responses of the wanted channels. Only StationXML has any."""
        epochs: dict[str, list[tuple[float, float, Response]]] = {}
        for network in (read_responses(source) if source is not None else None) or ():
            for station in network:
                for channel in station:
                    name = channel_id(network.code, station.code, channel.location_code, channel.code)
                    if name in wanted and (response := _tabulate(name, channel.response)):
                        start_s = channel.start_date.timestamp if channel.start_date else -math.inf
                        end_s = channel.end_date.timestamp if channel.end_date else math.inf
                        epochs.setdefault(name, []).append((start_s, end_s, response))
        return cls({name: sorted(found, key=lambda epoch: -epoch[0]) for name, found in epochs.items()})

    def find(self, channel: str, time_s: float) -> Response | None:
        """The response at a time. Where epochs overlap, the one that began last holds."""
        epochs = self.epochs.get(channel, ())
        return next((response for start_s, end_s, response in epochs if start_s <= time_s < end_s), None)


def _tabulate(name: str, response: Any) -> Response | None:
    if response is None or not response.response_stages:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            values = response.get_evalresp_response_for_frequencies(
                response_frequencies_hz(), output="VEL", hide_sensitivity_mismatch_warning=True
            )
    except Exception as error:  # ObsPy raises errors of every class
        _log.warning("%s: its response cannot be evaluated (%s), and is not removed", name, error)
        return None
    return Response(values) if np.isfinite(values).all() and values.any() else None


def verticals(channels: Iterable[Channel]) -> dict[str, list[Channel]]:
    """Each site's vertical channels, best for long periods first: broadband, and then the lowest rate."""

    def rank(channel: Channel) -> tuple[bool, int]:
        return channel.code[1:2] in ("N", "L"), "LMBH".find(channel.code[:1]) % 5

    found = {
        site: [s.vertical for s in sensors if s.vertical] for site, sensors in list_sensors(channels).items()
    }
    return {site: sorted(candidates, key=rank) for site, candidates in found.items() if candidates}


def choose_stations(flag: str, patterns: Sequence[str], ids: Sequence[str]) -> set[str]:
    """The channel ids that a flag's patterns name. A pattern that names none is taken for a slip."""
    chosen: set[str] = set()
    for pattern in " ".join(patterns).replace(",", " ").split():
        try:
            full = full_pattern(pattern)
        except ValueError as error:
            raise InputError(f"{flag}: {error}") from None
        fitting = {name for name in ids if matches(name, full)}
        if not fitting:
            sites = sorted({site_of(name).lstrip(".") for name in ids})
            raise InputError(f"{flag} {pattern}: matches none of the stations, which are {listing(sites)}")
        chosen |= fitting
    return chosen


def up_sign(channel: Channel, response: Response | None) -> float:
    """What makes up positive. A full response already holds the sign of the gain."""
    reversed_gain = response is None and (channel.counts_per_m_s or 1) < 0
    return -1.0 if ((channel.dip_deg or 0) > 0) != reversed_gain else 1.0


def warn_of_missing_responses(removed: dict[str, bool]) -> None:
    """One sensor type everywhere needs no response; a mixture of corrected and raw stations is suspect."""
    raw = [name for name, done in removed.items() if not done]
    if 0 < len(raw) < len(removed):
        _log.warning("no response to remove for %s; the instrument's delay stays in the times", listing(raw))
