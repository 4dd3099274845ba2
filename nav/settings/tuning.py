"""The `[filter]` table: which filter and model run, and what they assume of the flight."""

from typing import Literal

from pydantic import Field, model_validator

from nav.settings.schema import NonNegative, Table
from nav.sizes import MAX_WINDOW

FILTERS = ("ekf", "iekf", "ukf", "adaptive")
Model = Literal["drag", "strapdown", "aero"]


class Adaptive(Table):
    """Covariance matching (Dutta, Braun and Karlgaard, Eq. 3)."""

    process_window: int = Field(10, ge=2, le=MAX_WINDOW)  # N
    measurement_window: int = Field(100, ge=2, le=MAX_WINDOW)  # L
    fading: float = Field(1.0, ge=0.5, le=1)  # the weight of a residual, against the one after it


class FilterSettings(Table):
    kind: str = "ekf"  # one of FILTERS, or a plug-in's name
    model: Model = "drag"
    errors: Literal["spherical", "cartesian"] = "spherical"
    rewind_s: float = Field(2.0, gt=0, le=60)
    max_jump_s: float = Field(1.5, gt=0, le=60)  # a sample further ahead waits for the next to confirm it
    accel_noise_density: NonNegative = 0.0  # m/s²/√Hz of force that no model or sensor accounts for
    # strapdown: the same while no motion sensor flies. Above 0, the filter then holds its velocity.
    maneuver_noise: NonNegative = 0.0
    # drag and aero: lift that the spin does not average out, as a ratio to drag, and how long it persists.
    lift_sigma: NonNegative = 0.003
    lift_time_s: NonNegative = 10.0
    wind_sigma_mps: NonNegative = 0.0  # above 0, north and east wind are states
    wind_walk_mps: NonNegative = 0.0  # for each √km of height flown
    descent_wind_mps: NonNegative = 0.0  # above 0, a rocket drifts with a wind of this sigma after apogee
    density_sigma: NonNegative = 0.8  # of ln(density) at the start
    temperature_sigma: NonNegative = 0.15  # of ln(temperature) at the start
    density_walk: NonNegative = 0.03  # of ln(density), for each √km of height flown
    drag_walk: NonNegative = 0.05  # aero: of ln(drag), for each √s
    parachute_drag_walk: NonNegative = 0.5  # the same under a parachute or an engine
    baro_offset_m: NonNegative = 100.0  # of pressure altitude at the site: the day's weather
    baro_scale_sigma: NonNegative = 0.03  # of pressure altitude: the air's temperature
    baro_walk_m: NonNegative = 10.0  # of pressure altitude, for each √km of height flown
    baro_dynamic_fraction: NonNegative = 0.1  # of dynamic pressure, that may reach the static port
    baro_wash_m: NonNegative = 0.0  # of pressure altitude near the ground: a multirotor's own downwash
    adaptive: Adaptive = Field(default_factory=Adaptive)

    @model_validator(mode="after")
    def _can_undo_a_jump(self) -> "FilterSettings":
        if self.max_jump_s > self.rewind_s:
            raise ValueError(
                "max_jump_s may not exceed rewind_s, or one early sample would shut out the rest"
            )
        return self
