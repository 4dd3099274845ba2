"""A filter's state with its parts named, for plug-ins and scripts."""

import numpy as np
from numpy.typing import ArrayLike

from nav import frames
from nav.arrays import Array
from nav.error_states import Parts
from nav.kernels.errors import attitude_of, difference, set_attitude


class State:
    """In planet-fixed axes and SI units. Velocity is relative to the planet."""

    def __init__(self, time_s: float, x: Array, parts: Parts, *, spherical: bool = True) -> None:
        self._x, self._spherical = x.copy(), spherical
        self.time_s = float(time_s)
        self.position: Array = self._x[parts["position_m"]]
        self.velocity: Array = self._x[parts["velocity_mps"]]
        self.quaternion = np.array(attitude_of(x))  # fixed from body, scalar first; strapdown estimates it
        self.wind: Array = self._part(parts, "wind_mps", 2)  # north, east
        self.accel_bias: Array = self._part(parts, "accel_bias_mps2", 3)  # sensor axes, beyond the calibrated
        self.gyro_bias: Array = self._part(parts, "gyro_bias_radps", 3)

    def _part(self, parts: Parts, name: str, length: int) -> Array:
        """Zeros stand for what the scenario does not estimate."""
        whole, given = np.zeros(length), self._x[parts.get(name, slice(0))]
        whole[: len(given)] = given
        return whole

    @property
    def rot_fixed_from_body(self) -> Array:
        return frames.quaternion_matrix(self.quaternion)

    def error(self, position_fixed: ArrayLike, velocity_fixed: ArrayLike, quaternion: ArrayLike) -> Array:
        """Truth less this state, in the coordinates of the filter's `nav_covariance`."""
        truth, error = self._x.copy(), np.empty(len(self._x))
        truth[:3], truth[3:6] = position_fixed, velocity_fixed
        set_attitude(truth, tuple(np.asarray(quaternion, dtype=float)))
        difference(len(error), truth, self._x, self._spherical, error)
        return error[:9]
