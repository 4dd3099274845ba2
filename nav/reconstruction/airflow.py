"""The smoothed velocity relative to the air, and its uncertainty."""

from typing import NamedTuple

import numpy as np

from nav import frames
from nav.arrays import Array
from nav.kernels.layout import ATTITUDE, VELOCITY
from nav.reconstruction.rts import KEPT_WIND
from nav.reconstruction.smoother import Trajectory


class Airflow(NamedTuple):
    speed: Array
    sigma_speed: Array
    direction_body: Array | None  # a unit vector; None where the model has no attitude
    sigma_angle: Array  # of that direction, about each axis across it


def airflow(trajectory: Trajectory, wind_sigma_mps: float) -> Airflow:
    """`wind_sigma_mps` stands in where the filter has no wind states."""
    x, covariance = trajectory.x, trajectory.covariance.copy()
    wind, sigma_wind = trajectory.part("wind_mps", 2)
    if not sigma_wind.any():
        covariance[:, KEPT_WIND, KEPT_WIND] = covariance[:, KEPT_WIND + 1, KEPT_WIND + 1] = wind_sigma_mps**2
    level = np.stack(frames.local_axes(trajectory.columns["lat_rad"], trajectory.columns["lon_rad"])[:2], -1)
    velocity = x[:, VELOCITY : VELOCITY + 3] - np.einsum("nij,nj->ni", level, wind)
    speed = np.linalg.norm(velocity, axis=1) + 1e-9
    along = velocity / speed[:, None]

    # The error of the air-relative velocity as the body sees it, in fixed axes.
    sensitivity = np.zeros((len(x), 3, covariance.shape[1]))
    sensitivity[:, :, VELOCITY : VELOCITY + 3], sensitivity[:, :, KEPT_WIND:] = np.eye(3), -level
    sensitivity[:, :, ATTITUDE : ATTITUDE + 3] = np.cross(np.eye(3), velocity[:, None])
    spread = sensitivity @ covariance @ sensitivity.transpose(0, 2, 1)
    lengthwise = np.maximum(np.einsum("ni,nij,nj->n", along, spread, along), 0.0)
    crosswise = np.maximum(np.einsum("nii->n", spread) - lengthwise, 0.0) / 2

    direction = None
    if "qw" in trajectory.columns:
        scalar, vector = trajectory.quaternion[:, :1], trajectory.quaternion[:, 1:]
        direction = along + 2 * np.cross(vector, np.cross(vector, along) - scalar * along)
    return Airflow(speed, np.sqrt(lengthwise), direction, np.sqrt(crosswise) / speed)
