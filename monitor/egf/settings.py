"""The settings of noise correlation, and of location with its results."""

from typing import Literal, Self

from pydantic import Field, model_validator

from monitor.base.section import Section


class NoiseSettings(Section):
    """How noise is correlated. A stack remembers these, and takes no days that were processed otherwise."""

    rate_hz: int = Field(default=1, ge=1, le=20)
    """Sample rate of the correlations."""
    min_period_s: float = Field(default=3.0, ge=0.1, le=50)
    """Short end of the whitened band."""
    max_period_s: float = Field(default=40.0, ge=1, le=200)
    """Long end of the whitened band."""
    max_lag_s: int = Field(default=600, ge=20, le=1500)
    """Longest lag that is kept."""
    normalisation: Literal["running-mean", "one-bit"] = "running-mean"
    """How earthquakes are suppressed: by the running absolute mean, or by keeping only the sign."""
    min_coverage: float = Field(default=0.8, gt=0, le=1)
    """Share of an hour that must have samples for the hour to be used."""

    @model_validator(mode="after")
    def _band_fits(self) -> Self:
        if self.min_period_s >= self.max_period_s:
            raise ValueError("min_period_s must be below max_period_s")
        if self.min_period_s * self.rate_hz < 2.5:
            raise ValueError("min_period_s must span 2.5 samples or more; raise it or rate_hz")
        return self


class LocationSettings(Section):
    """How an event is located with Green's functions."""

    min_period_s: float = Field(default=5.0, ge=0.5, le=50)
    """Short end of the frequency-time analysis."""
    max_period_s: float = Field(default=15.0, ge=1, le=100)
    """Long end of the frequency-time analysis."""
    long_period_reach: float = Field(default=1.5, ge=1, le=2)
    """Delays also use periods up to this many times `max_period_s`, where the waves are coherent."""
    min_speed_km_s: float = Field(default=2.5, ge=0.3, le=5)
    """Slowest group speed of the Rayleigh wave."""
    max_speed_km_s: float = Field(default=4.0, ge=0.5, le=6)
    """Fastest group speed of the Rayleigh wave."""
    max_distance_km: float = Field(default=1000.0, ge=10, le=2000)
    """Longer paths are left out."""
    base_radius_km: float = Field(default=150.0, ge=1, le=1000)
    """An event with no base station this near is outside the base network, and is refused."""
    min_snr: float = Field(default=5.0, ge=0, le=100)
    """Green's functions and records with a lower ratio of peak to noise are left out."""
    outlier_sigmas: float = Field(default=3.5, ge=2, le=100)
    """A station is dropped when the others predict its delay this many standard errors away."""
    max_open_azimuth_deg: float = Field(default=240.0, ge=0, le=360)
    """A wider gap between remote stations gives a warning."""

    @property
    def longest_period_s(self) -> float:
        return self.long_period_reach * self.max_period_s

    @property
    def min_distance_km(self) -> float:
        """Over less than about a wavelength and a half, a surface wave has not formed."""
        return 1.5 * self.max_period_s * self.min_speed_km_s

    @model_validator(mode="after")
    def _ranges_rise(self) -> Self:
        if not 1.3 <= self.max_period_s / self.min_period_s <= 10:
            raise ValueError("max_period_s must be 1.3 to 10 times min_period_s")
        if self.min_speed_km_s >= self.max_speed_km_s:
            raise ValueError("min_speed_km_s must be below max_speed_km_s")
        return self


class EgfSettings(Section):
    """Green's functions from ambient noise."""

    noise: NoiseSettings = Field(default_factory=NoiseSettings)
    """For `tremor egf build`."""
    location: LocationSettings = Field(default_factory=LocationSettings)
    """For `tremor egf locate` and `tremor egf validate`."""
