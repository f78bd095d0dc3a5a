"""Settings for making envelopes, and every number of the two locators."""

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


class LocatorSettings(Section):
    """How a window of envelopes becomes epicentres. Where one method alone uses a key, its entry says so."""

    method: Literal["likelihood", "wech2008"] = "likelihood"
    """`wech2008` is the method of Wech and Creager (2008); `likelihood` finds more, and errs less."""

    min_depth_km: float | None = Field(None, ge=-9, le=700)
    """Top of the grid, below sea level. Unset: 20 km, or 0 km in a region under 60 km across."""
    max_depth_km: float | None = Field(None, ge=-9, le=700)
    """Bottom of the grid. Unset: 60 km, or half the size of a region under 60 km across."""
    grid_step_deg: float | None = Field(None, ge=1e-5, le=1)
    """Spacing of the first search. Unset: 0.1° for `wech2008`; `likelihood` fits it to the region."""
    depth_step_km: float | None = Field(None, ge=0.001, le=100)
    """Depth spacing of the first search. Unset: 10 km for `wech2008`; `likelihood` fits it to the region."""
    fine_step_deg: float | None = Field(None, ge=1e-6, le=1)
    """`wech2008`: spacing of the second search. Unset: a tenth of the first, so 0.01°."""
    fine_depth_step_km: float | None = Field(None, ge=0.001, le=100)
    """Depth spacing of the second search. Unset: a fifth of the first for `wech2008`, so 2 km."""
    min_coverage: float = Field(0.5, gt=0, le=1)
    """A station needs this share of the window's samples."""
    min_stations: int | None = Field(None, ge=3, le=1000)
    """Coherent stations that a location needs. Unset: 3 for `wech2008`, 5 for `likelihood`."""

    min_correlation: float = Field(0.5, ge=0, lt=1)
    """`wech2008`: a pair is used if its correlogram peaks above this."""
    max_lag_s: float | None = Field(None, gt=0, le=600)
    """`wech2008`: how far from zero lag that peak is sought. Unset: the longest that S can have."""
    uncertainty_polynomial: tuple[float, ...] = Field(
        (4.97, -18.94, 26.73, -16.59, 3.84), min_length=1, max_length=9
    )
    """`wech2008`: equation 2, highest power first. `tremor calibrate` refits it."""
    min_uncertainty: float = Field(0.005, gt=0, le=1)
    """`wech2008`: a floor under equation 2, which the paper's own coefficients never reach."""
    bootstrap_runs: int = Field(10, ge=1, le=200)
    """Locations from which `error_km` is taken."""
    bootstrap_drop: float = Field(0.1, ge=0, le=0.9)
    """The share of the pairs (`wech2008`) or stations (`likelihood`) that each of them leaves out."""
    max_error_km: float = Field(5.0, gt=0, le=1000)
    """`wech2008`: a location is accepted if `error_km` is below this."""

    fix_depth_to_plate: bool = False
    """`likelihood`: put sources on the plate interface, wherever its grid has a depth within the range."""
    coherence_corner_hz: float = Field(0.08, ge=0.005, le=10)
    """`likelihood`: where envelopes are expected to begin losing coherence. From an eighth of this to five
    times it is used, and lags and smoothing scale with its period."""
    reach_km: float = Field(60.0, gt=0, le=5000)
    """`likelihood`: the distance at which a station has half weight in the first search."""
    min_significance: float = Field(2.5, ge=0, le=1000)
    """`likelihood`: coherence, in standard deviations of noise, left without the two best stations."""
    timing_error_s: float = Field(0.9, ge=0.001, le=30)
    """`likelihood`: a station's expected unmodelled delay. Each window's own residuals revise it."""
    path_error: float = Field(0.015, ge=0, le=0.5)
    """`likelihood`: the same for one path, as a share of its travel time."""
    speed_error: float = Field(0.03, ge=0.0001, le=0.5)
    """`likelihood`: the share by which all the model's speeds may be wrong together. Over 0.1, the first
    search also tries them that much faster and slower."""
    max_radius90_km: float = Field(25.0, gt=0, le=1000)
    """`likelihood`: a location is accepted up to this `radius90_km`."""
    max_sources: int = Field(3, ge=1, le=10)
    """`likelihood`: the most sources sought in one window."""
    min_separation_km: float = Field(50.0, ge=0, le=5000)
    """`likelihood`: a further source this close to a stronger one is taken for its remains."""

    refine: bool = True
    """`likelihood`: whether to keep each source's measurements, and [refine](refining.md) the sources together."""

    reject_earthquakes: bool = True
    """`likelihood`: whether to reject what looks like an earthquake."""
    max_high_band_ratio: float = Field(0.6, gt=0, le=100)
    """`likelihood`: an earthquake's amplitude in the high band is over this share of the tremor band's."""
    max_transient_share: float = Field(0.9, gt=0, le=1)
    """`likelihood`: one rise and one decay explain over this share of an earthquake's coherent signal. 1 turns
    this test off."""
    max_onset_ratio: float = Field(3.0, gt=1, le=10_000)
    """`likelihood`: a rise by this factor within `onset_s` is an earthquake, unless tremor goes on at the same
    place without it. The other limits on a rise are multiples of this one."""
    onset_s: float = Field(3.5, ge=0.05, le=60)
    """`likelihood`: the time in which the smoothed envelope of a nearby earthquake rises."""

    density_kg_m3: float = Field(2800.0, ge=1000, le=6000)
    """`likelihood`: for radiated energy."""
    quality_factor: float = Field(200.0, ge=10, le=100_000)
    """`likelihood`: S-wave Q at `energy_frequency_hz`, for radiated energy."""
    energy_frequency_hz: float = Field(3.0, gt=0, le=100)
    """`likelihood`: the frequency that carries most of the tremor's energy."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        top_km, bottom_km = self.min_depth_km, self.max_depth_km
        if top_km is not None and bottom_km is not None and top_km > bottom_km:
            raise ValueError(f"min_depth_km {top_km:g} is below max_depth_km {bottom_km:g}; swap them")
        if self.fix_depth_to_plate and self.method == "wech2008":
            raise ValueError('fix_depth_to_plate needs method = "likelihood"; wech2008 searches all depths')
        return self
