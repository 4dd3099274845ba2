"""The filter's estimate as Odometry, a transform and, on Earth, NavSatFix."""

import numpy as np
from scipy.spatial.transform import Rotation

from nav import frames
from nav.arrays import Array
from replay.recording.export.ros.cdr import Values
from replay.recording.export.ros.topics import (
    BASE,
    MAP,
    ROT_BASE_FROM_BODY,
    UNKNOWN_VARIANCE,
    Topic,
    World,
    diagonal,
    rot_enu_from_fixed,
)
from replay.recording.export.trajectory import Trajectory

_KNOWN = 3  # NavSatFix's COVARIANCE_TYPE_KNOWN


class EstimateTopics:
    def __init__(self, world: World, trajectory: Trajectory) -> None:
        self._world, self._trajectory, self._columns = world, trajectory, trajectory.columns

    def topics(self, *, on_map: bool) -> list[Topic]:
        """Under the names that robot_localization gives to its own."""
        time = self._columns["t_s"]
        return [
            Topic("/odometry/filtered", "nav_msgs/Odometry", time, self._odometry),
            Topic("/tf", "tf2_msgs/TFMessage", time, self._transform),
            *([Topic("/gps/filtered", "sensor_msgs/NavSatFix", time, self._fix)] if on_map else []),
        ]

    def _odometry(self, rows: slice) -> Values:
        position, velocity, rot_map_from_base = self._pose(rows)
        rot_enu = rot_enu_from_fixed(self._columns["lat_rad"][rows], self._columns["lon_rad"][rows])
        turn = (self._world.rot_map_from_fixed * rot_enu.inv()).as_matrix()
        # The estimate has the sigma of the whole attitude error, and those of speed and vertical speed.
        angle = np.nan_to_num(self._columns["sigma_attitude_rad"][rows] ** 2 / 3, nan=UNKNOWN_VARIANCE)
        speed = np.maximum(self._variance("speed_mps", rows), self._variance("vertical_speed_mps", rows))
        pose_covariance = diagonal(0, 0, 0, angle, angle, angle)
        pose_covariance[:, :3, :3] = turn @ self._covariance_enu(rows) @ turn.transpose(0, 2, 1)
        return {
            **self._world.header(self._columns["t_s"][rows], MAP),
            "child_frame_id": BASE,
            "pose.pose.position": position,
            "pose.pose.orientation": rot_map_from_base.as_quat(),
            "pose.covariance": pose_covariance,
            "twist.twist.linear": rot_map_from_base.inv().apply(velocity),
            "twist.covariance": diagonal(*[speed] * 3, *[UNKNOWN_VARIANCE] * 3),
        }

    def _transform(self, rows: slice) -> Values:
        position, _, turn = self._pose(rows)
        return {"transforms": [self._world.transform(self._columns["t_s"][rows], MAP, BASE, position, turn)]}

    def _fix(self, rows: slice) -> Values:
        time, position = self._columns["t_s"][rows], self._trajectory.motion(rows)[0]
        fix = self._world.fix(time, BASE, position, self._covariance_enu(rows))
        return fix | {"position_covariance_type": _KNOWN}

    def _pose(self, rows: slice) -> tuple[Array, Array, Rotation]:
        """Position and velocity in the map's axes. A filter with no attitude points along its velocity."""
        position, velocity = self._trajectory.motion(rows)
        quaternion = np.column_stack([self._columns[name][rows] for name in ("qx", "qy", "qz", "qw")])
        if np.linalg.norm(quaternion, axis=1).min() > 0:
            rot_fixed_from_base = Rotation.from_quat(quaternion) * ROT_BASE_FROM_BODY.inv()
        else:
            place = frames.to_spherical(position, velocity)
            along = Rotation.from_euler("ZY", np.column_stack([np.pi / 2 - place.azimuth, -place.fpa]))
            rot_fixed_from_base = rot_enu_from_fixed(place.lat, place.lon).inv() * along
        to_map = self._world.rot_map_from_fixed
        shift = position - self._world.origin_fixed
        return to_map.apply(shift), to_map.apply(velocity), to_map * rot_fixed_from_base

    def _covariance_enu(self, rows: slice) -> Array:
        east, north, up = (self._variance(name, rows) for name in ("east_m", "north_m", "radius_m"))
        covariance = diagonal(east, north, up)
        shared = np.nan_to_num(self._columns["corr_north_east"][rows]) * np.sqrt(east * north)
        covariance[:, 0, 1] = covariance[:, 1, 0] = shared
        return covariance

    def _variance(self, name: str, rows: slice) -> Array:
        return np.nan_to_num(self._columns[f"sigma_{name}"][rows] ** 2, nan=UNKNOWN_VARIANCE)
