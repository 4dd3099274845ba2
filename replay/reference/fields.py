"""The fields of an estimate that a reference can be compared with."""

from typing import NamedTuple


class Field(NamedTuple):
    title: str
    unit: str  # of the difference, as it is shown
    sigma: str | None = None  # the estimate's field that bounds its error


FIELDS = {
    "altitude_m": Field("Altitude", "m", "sigma_altitude_m"),
    "radius_m": Field("Radius", "m", "sigma_radius_m"),
    "lat_rad": Field("North", "m", "sigma_north_m"),
    "lon_rad": Field("East", "m", "sigma_east_m"),
    "speed_mps": Field("Speed", "m/s", "sigma_speed_mps"),
    "vertical_speed_mps": Field("Vertical speed", "m/s", "sigma_vertical_speed_mps"),
    "fpa_rad": Field("Flight-path angle", "°"),
    "azimuth_rad": Field("Azimuth", "°"),
    "roll_rad": Field("Roll", "°", "sigma_attitude_rad"),
    "pitch_rad": Field("Pitch", "°", "sigma_attitude_rad"),
    "yaw_rad": Field("Yaw", "°", "sigma_attitude_rad"),
    "alpha_rad": Field("Angle of attack", "°", "sigma_alpha_rad"),
    "beta_rad": Field("Sideslip", "°", "sigma_beta_rad"),
    "density_kg_m3": Field("Density", "kg/m³"),
    "pressure_pa": Field("Pressure", "Pa"),
    "temperature_k": Field("Temperature", "K"),  # only a reconstruction has it
    "dynamic_pressure_pa": Field("Dynamic pressure", "Pa", "sigma_dynamic_pressure_pa"),
    "mach": Field("Mach number", ""),
    "ca": Field("Axial coefficient", "", "sigma_ca"),
}

# What a map or an autopilot gives differs a little from our field: by its name, the field that it stands for.
MAP_TERMS = {
    "height_m": "radius_m",  # above the scenario's datum
    "geodetic_lat_rad": "lat_rad",
    "climb_mps": "vertical_speed_mps",
    "track_rad": "azimuth_rad",
}
