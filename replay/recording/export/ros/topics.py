"""What the sensors' and the estimate's topics share: frames, stamps and covariances."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from nav import frames
from nav.arrays import Array
from nav.settings.datum import SIGMA_GEOID_M, Datum
from nav.settings.planets import Planet
from replay.recording.export.ros.cdr import Values

MAP, BASE = "map", "base_link"
# Body axes are forward, right and down. ROS's are forward, left and up (REP 103).
ROT_BASE_FROM_BODY = Rotation.from_quat([1.0, 0.0, 0.0, 0.0])
UNKNOWN_VARIANCE = 1e6
IDENTITY = (0.0, 0.0, 0.0, 1.0)  # ROS puts a quaternion's scalar last


class Topic(NamedTuple):
    name: str
    type: str
    due_s: Array  # when each message is published, in flight time; it never decreases
    values: Callable[[slice], Values]
    origin: str = ""  # of a sensor's samples; empty for what comes from the whole run


@dataclass(frozen=True)
class World:
    """The `map` frame, which is east, north and up at its origin (REP 105), and the clock."""

    planet: Planet
    origin_fixed: Array
    start_s: float
    start_unix_ns: int
    datum: Datum

    @property
    def rot_map_from_fixed(self) -> Rotation:
        lat, lon, _ = frames.fixed_to_geodetic(self.planet, self.origin_fixed)
        return rot_enu_from_fixed(lat, lon)

    def unix_ns(self, time_s: ArrayLike) -> NDArray[np.int64]:
        return self.start_unix_ns + np.round((np.asarray(time_s) - self.start_s) * 1e9).astype(np.int64)

    def can_stamp(self, time_s: Array) -> NDArray[np.bool_]:
        unix_s = self.start_unix_ns / 1e9 + (time_s - self.start_s)
        return (unix_s > 0) & (unix_s < 2**31 - 1)

    def header(self, time_s: ArrayLike, frame: str) -> dict[str, Any]:
        seconds, nanoseconds = np.divmod(self.unix_ns(time_s), 10**9)
        return {"header.stamp.sec": seconds, "header.stamp.nanosec": nanoseconds, "header.frame_id": frame}

    def transform(self, time_s: ArrayLike, parent: str, child: str, shift: Array, turn: Rotation) -> Values:
        placed = {"transform.translation": shift, "transform.rotation": turn.as_quat()}
        return {**self.header(time_s, parent), "child_frame_id": child, **placed}

    def fix(self, time_s: Array, frame: str, position_fixed: Array, covariance_enu: Array) -> dict[str, Any]:
        """Its altitude is above the ellipsoid. Where the geoid is not known, the variance allows for it."""
        lat, lon, height = frames.fixed_to_geodetic(self.planet, position_fixed)
        if (shift := self.datum.shift_to("ellipsoid")) is None:
            covariance_enu = covariance_enu + diagonal(0, 0, SIGMA_GEOID_M**2)
        height = height + (shift or 0.0)
        place = {"latitude": np.degrees(lat), "longitude": np.degrees(lon), "altitude": height}
        return {**self.header(time_s, frame), **place, "position_covariance": covariance_enu}


def rot_enu_from_fixed(lat: ArrayLike, lon: ArrayLike) -> Rotation:
    north, east, up = frames.local_axes(lat, lon)
    return Rotation.from_matrix(np.stack([east, north, up], axis=-2))


def diagonal(*variances: ArrayLike) -> Array:
    """A matrix, or one for each row."""
    return np.stack(np.broadcast_arrays(*variances), axis=-1)[..., None] * np.eye(len(variances))
