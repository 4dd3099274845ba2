"""Roll, pitch and yaw, worked out from an estimate's quaternion and place."""

from collections.abc import Mapping

import numpy as np

from nav import frames
from nav.arrays import Array
from nav.frames import is_unmeasured
from nav.settings.planets import Planet
from replay.recording.milestones import geodetic, on_map

ANGLES = ("roll_rad", "pitch_rad", "yaw_rad")
QUATERNION = ("qw", "qx", "qy", "qz")


def latitude_of_vertical(states: Mapping[str, Array], planet: Planet) -> Array:
    """On Earth, down is a map's: square to the ellipsoid. Elsewhere it is along the radius."""
    return geodetic(planet, states["radius_m"], states["lat_rad"])[0] if on_map(planet) else states["lat_rad"]


def attitude_angles(states: Mapping[str, Array], planet: Planet) -> dict[str, Array]:
    """From north, east and down, by the names in ANGLES. NaN if the states hold no measured attitude."""
    if not all(name in states for name in (*QUATERNION, "radius_m", "lat_rad", "lon_rad")):
        return {name: np.full(len(states["t_s"]), np.nan) for name in ANGLES}
    quaternion = np.column_stack([states[name] for name in QUATERNION])
    with np.errstate(all="ignore"):  # a plug-in's estimate need not be finite
        angles = frames.local_attitude(quaternion, latitude_of_vertical(states, planet), states["lon_rad"])
    unmeasured = is_unmeasured(states.get("sigma_attitude_rad", 0.0))
    return {name: np.where(unmeasured, np.nan, angle) for name, angle in zip(ANGLES, angles, strict=True)}
