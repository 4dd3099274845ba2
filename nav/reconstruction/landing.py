"""The landing fix: where the lander was found, as a last measurement (Karlgaard and Tynis, section 3.4)."""

from dataclasses import dataclass

import numpy as np

from nav import frames
from nav.arrays import Array
from nav.reconstruction.chart import between


@dataclass(frozen=True)
class Fix:
    """The position at the end of the recording."""

    lat_rad: float
    lon_rad: float
    radius_m: float
    sigma_horizontal_m: float
    sigma_vertical_m: float

    def miss(self, x: Array, spherical: bool = True) -> Array:
        """From a state to the fix: metres north, east and up."""
        there = x.copy()
        there[:3] = self.radius_m * frames.local_axes(self.lat_rad, self.lon_rad)[2]
        return _sensitivity(x) @ between(x, there, spherical)

    def sigmas_away(self, x: Array, covariance: Array) -> float:
        """The Mahalanobis distance of the miss."""
        miss, sensitivity = self.miss(x), _sensitivity(x)
        return float(
            np.sqrt(miss @ np.linalg.solve(sensitivity @ covariance @ sensitivity.T + self._noise, miss))
        )

    def update(self, x: Array, offset: Array, covariance: Array, spherical: bool) -> tuple[Array, Array]:
        """The mean, as an error about `x`, and the covariance, once the fix is known."""
        sensitivity = _sensitivity(x)
        cross = sensitivity @ covariance
        gain = np.linalg.solve(cross @ sensitivity.T + self._noise, cross).T
        kept = np.eye(len(x)) - gain @ sensitivity
        return (
            kept @ offset + gain @ self.miss(x, spherical),
            kept @ covariance @ kept.T + gain @ self._noise @ gain.T,
        )

    @property
    def _noise(self) -> Array:
        return np.diag([self.sigma_horizontal_m, self.sigma_horizontal_m, self.sigma_vertical_m]) ** 2


def _sensitivity(x: Array) -> Array:
    where = frames.to_spherical(x[:3], x[3:6])
    sensitivity = np.zeros((3, len(x)))
    sensitivity[:, :3] = frames.local_axes(where.lat, where.lon)
    return sensitivity
