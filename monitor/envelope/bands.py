"""Settings for turning waveforms into envelopes."""

from typing import Literal, Self

from pydantic import Field, model_validator

from monitor.base.section import Section


class EnvelopeSettings(Section):
    """How waveforms become smoothed envelopes."""

    ready_made: bool = False
    """The input is already smoothed envelopes: it is only smoothed further and decimated."""
    components: Literal["vertical", "horizontal", "three"] = "vertical"
    """Which components make a site's envelope. They are summed in quadrature, so a site counts once."""
    band_hz: tuple[float, float] = (1.0, 8.0)
    """The tremor band."""
    sub_bands: int = Field(5, ge=1, le=12)
    """Equal parts of that band, which `likelihood` weights by how well each shows the tremor. 1 turns that off."""
    high_band_hz: tuple[float, float] = (10.0, 20.0)
    """The band above it, where earthquakes are strong and tremor is not."""
    use_high_band: bool = True
    """Whether to make the high-band envelope, for channels that are sampled fast enough."""
    smoothing_hz: float = Field(0.4, ge=0.01, le=20)
    """The corner of the low-pass that smooths the envelope."""
    smoothing_corners: int = Field(4, ge=1, le=8)
    """The order of that low-pass: a Butterworth filter run forwards and backwards."""
    rate_hz: float = Field(1.0, ge=0.1, le=50)
    """The rate to which envelopes are decimated."""

    @model_validator(mode="after")
    def _bands_make_sense(self) -> Self:
        for name in ("band_hz", "high_band_hz"):
            low, high = getattr(self, name)
            if not 0.05 <= low < high <= 1000:
                raise ValueError(f"{name} must be [low, high], between 0.05 and 1000 Hz")
        if self.smoothing_hz > self.rate_hz / 2:
            raise ValueError("smoothing_hz must be at most half of rate_hz")
        return self
