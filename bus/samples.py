"""The kinds of sensor sample, and the named fields that each carries."""

from typing import Literal

Origin = Literal["archive", "simulated", "hardware"]
ORIGINS: tuple[Origin, ...] = ("archive", "simulated", "hardware")

_FORCE = ("ax_mps2", "ay_mps2", "az_mps2")

# In memory a sample's values keep this order. Vectors are in the sensor's own axes.
FIELDS: dict[str, tuple[str, ...]] = {
    # Deceleration along the vehicle's axis at an instant; drag is positive.
    "accel": ("axial_mps2",),
    # Specific force and inertial angular rate at an instant.
    "imu": (*_FORCE, "gx_radps", "gy_radps", "gz_radps"),
    # Their integrals over the dt_s that ends at the sample's time.
    "increments": ("dvx_mps", "dvy_mps", "dvz_mps", "dthx_rad", "dthy_rad", "dthz_rad", "dt_s"),
    # Specific force, and a recorded attitude that rotates sensor axes to inertial, or else local, axes.
    "attitude": (*_FORCE, "qw", "qx", "qy", "qz"),
    # Distance to the ground, and its rate: negative in descent.
    "radar": ("range_m", "rate_mps"),
    # The same for each of up to four beams.
    "beams": tuple(name for beam in range(1, 5) for name in (f"range{beam}_m", f"rate{beam}_mps")),
    "baro": ("pressure_pa",),
    # Barometric.
    "height": ("height_m",),
    # Along the line of sight to a distant receiver: positive when receding.
    "doppler": ("range_rate_mps",),
    # Planetocentric.
    "position": ("lat_rad", "lon_rad", "radius_m"),
    # Over the ground, in geodetic axes.
    "velocity": ("north_mps", "east_mps", "down_mps"),
    "airspeed": ("airspeed_mps",),
    "fads": tuple(f"p{port}_pa" for port in range(1, 8)),
    # Read by a measurement plug-in.
    "custom": tuple(f"v{channel}" for channel in range(1, 9)),
}

# A message may leave these out. In memory an absent value is NaN.
OPTIONAL: dict[str, frozenset[str]] = {
    "radar": frozenset({"rate_mps"}),
    "beams": frozenset(FIELDS["beams"]),
    "position": frozenset({"radius_m"}),
    "velocity": frozenset({"down_mps"}),
    "custom": frozenset(FIELDS["custom"][1:]),
}

# What a receiver says of a sample's error, as 1σ. All are optional, and in memory they follow the values.
ACCURACIES: dict[str, tuple[str, ...]] = {
    "position": ("accuracy_m", "vertical_accuracy_m"),
    "velocity": ("speed_accuracy_mps",),
}
