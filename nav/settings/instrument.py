"""An instrument's error figures. The emulators produce these errors and the filter expects them."""

from typing import Literal

from pydantic import Field, model_validator

from nav.settings.schema import NonNegative, Positive, Table, Vector3


class Channel(Table):
    """Errors of one quantity, in its SI unit. Sigmas are 1σ for each axis, drawn once for a flight."""

    noise: NonNegative = 0.0  # white, 1σ for each sample at the instrument's rate
    noise_fraction: NonNegative = 0.0  # more white noise, as a fraction of the reading
    bias: Vector3 = (0.0, 0.0, 0.0)  # calibrated, so the filter knows it; scalar channels use the first
    bias_sigma: NonNegative = 0.0
    bias_walk: NonNegative = 0.0  # drift, for each √s
    scale_sigma: NonNegative = 0.0
    misalignment_sigma_deg: NonNegative = 0.0
    resolution: NonNegative = 0.0  # each reading is rounded to this
    pulse: NonNegative = 0.0  # increments move in these steps (m/s or rad), with the remainder carried
    minimum: float = -1e12  # an IMU saturates at these limits; a radar loses lock
    maximum: float = 1e12

    @property
    def white_sigma(self) -> float:
        return float((self.noise**2 + self.resolution**2 / 12) ** 0.5)

    @model_validator(mode="after")
    def _has_a_span(self) -> "Channel":
        if self.minimum >= self.maximum:
            raise ValueError(f"minimum ({self.minimum:g}) must be below maximum ({self.maximum:g})")
        return self


class GainStates(Table):
    """An accelerometer that switches range to keep its reading on scale."""

    ranges_mps2: list[Positive] = Field(min_length=2)
    bits: int = Field(ge=4, le=32)
    noise_counts: NonNegative = 0.0
    transient_s: NonNegative = 0.0  # a false reading follows each switch for this long
    transient_mps2: NonNegative = 0.0
    repaired: bool = False  # a straight line replaces each transient, as in an archive's cleaned record


class Instrument(Table):
    format: Literal[1] = 1
    description: str = ""
    rate_hz: float = Field(gt=0, le=100_000)
    latency_s: float = Field(0.0, ge=0, le=60)
    internal_rate_hz: Positive | None = None  # sampled this fast inside, then summed
    accel: Channel = Channel()  # m/s²
    gyro: Channel = Channel()  # rad/s
    range: Channel = Channel()  # m
    range_rate: Channel | None = None  # m/s; a radar without it reports no rate
    pressure: Channel = Channel()  # Pa
    position: Channel = Channel()  # m
    velocity: Channel = Channel()  # m/s
    height: Channel = Channel()  # m
    gain_states: GainStates | None = None
    max_tilt_deg: float = Field(90.0, gt=0, le=90)  # a radar loses lock beyond it
    attitude_sigma_deg: NonNegative = 0.0  # a recorded attitude's error at the start, in each axis
    min_dynamic_pressure_pa: NonNegative = 0.0  # pressure ports report only above it
    ports_deg: list[tuple[float, float]] | None = Field(None, min_length=7, max_length=7)  # cone, clock
