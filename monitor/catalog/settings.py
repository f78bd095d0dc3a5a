"""Settings of detection, episodes and the database."""

from typing import Literal

from pydantic import Field, SecretStr

from monitor.base.section import Section


class DetectionSettings(Section):
    """When an accepted location counts as tremor."""

    method: Literal["neighbours", "cells"] = "neighbours"
    """`cells` is the rule of Wech and Creager (2008): fixed cells and UTC days. `neighbours` centres the
    area and the day on each location, so that no cell border or midnight parts a cluster."""

    min_count: int = Field(default=2, ge=1, le=1000)
    """Locations that make a cluster, the one in question included."""

    distance_km: float = Field(default=7.5, gt=0, le=1000)
    """With `neighbours`: how far away a neighbour may lie."""

    within_hours: float = Field(default=12.0, gt=0, le=240)
    """With `neighbours`: how much earlier or later a neighbour may be."""

    cell_deg: float = Field(default=0.1, ge=0.0001, le=10)
    """With `cells`: the side of a cell."""


class EpisodeSettings(Section):
    """How tremor is grouped into episodes."""

    cell_deg: float = Field(default=0.1, ge=0.0001, le=10)
    """The tremor of one UTC day in one cell of this side is a patch. Episodes are chains of patches."""

    link_km: float = Field(default=30.0, gt=0, le=1000)
    """Two patches are linked when their centres lie at most this far apart."""

    gap_hours: float = Field(default=24.0, ge=0, le=720)
    """The longest pause between two linked patches."""

    min_hours: float = Field(default=3.0, ge=0, le=10000)
    """The hours of tremor that make a chain an episode."""

    min_migration_fit: float = Field(default=0.3, ge=0, le=1)
    """Migration is reported when steady motion explains this share of the variance along its direction."""


class NoticeSettings(Section):
    """Which tremor the seismologists are told of."""

    min_hours: float = Field(default=0.0, ge=0, le=10000)
    """An episode is announced once it has this many hours of tremor; 0 announces every episode."""

    large_hours: float = Field(default=100.0, gt=0, le=10000)
    """It is announced a second time at this many hours."""


class DatabaseSettings(Section):
    """Where the catalogue is kept."""

    url: SecretStr | None = None
    """A server, as `postgresql://user:password@host/name`. Without it an embedded one runs in the data
    folder."""

    connect_timeout_s: float = Field(default=10.0, ge=1, le=600)
    """How long to wait for a connection."""

    statement_timeout_s: float = Field(default=120.0, ge=0, le=86400)
    """How long one statement may run; 0 is no limit."""

    keep_detail_days: float = Field(default=90.0, ge=0, le=100000)
    """How long the state of each station in each window is kept; 0 is for ever. The catalogue always is."""
