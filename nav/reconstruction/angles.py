"""Total angle of attack, by Karlgaard and Tynis's two methods (section 5.2)."""

from typing import NamedTuple

import numpy as np

from nav.arrays import Array
from nav.reconstruction.airflow import Airflow
from nav.reconstruction.forces import Forces
from nav.settings.aerodynamics import AeroGrid

SIGMA_NORMAL_COEFFICIENT = 0.01 / 3  # Dutta's Table 1
_SIGMA_UNMEASURED = np.radians(3.0)  # assumed: a stable capsule stays within a few degrees


class Angle(NamedTuple):
    value: Array
    sigma: Array


class Angles(NamedTuple):
    attitude: Angle | None
    ratio: Angle | None
    tilts: dict[int, Array]  # by sensor: the steady ratios of y and z force to drag that were taken out

    def for_table(self, count: int) -> Angle:
        """The attitude's angle, or else the ratio's where that is better than assuming zero."""
        if self.attitude:
            return self.attitude
        assumed = Angle(np.zeros(count), np.full(count, _SIGMA_UNMEASURED))
        if not self.ratio:
            return assumed
        better = self.ratio.sigma < assumed.sigma
        return Angle(*np.where(better, self.ratio, assumed))


def angles_of_attack(grid: AeroGrid, mach: Array, forces: Forces, flow: Airflow) -> Angles:
    attitude, expected = None, np.zeros_like(forces.lateral)
    if flow.direction_body is not None:
        forward, sideways = flow.direction_body[:, 0], flow.direction_body[:, 1:]
        off_axis = np.linalg.norm(sideways, axis=1)
        attitude = Angle(np.arctan2(off_axis, forward), flow.sigma_angle)
        ratio = grid.normal(mach, attitude.value) / grid.axial(mach, attitude.value)
        expected = -sideways * (ratio / (off_axis + 1e-12))[:, None]
    measured = forces.lateral / forces.axial[:, None]
    if np.isnan(measured).any() or len(grid.angles) < 2 or not grid.normal_grid.any():
        return Angles(attitude, None, {})

    # A tenth of a degree of misalignment reads as a degree of attack. Wells and Braun centre the oscillation
    # on zero. Centring it on what the attitude expects does the same, and keeps a real trim angle.
    tilts = {}
    for sensor in np.unique(forces.sensor):
        own = forces.sensor == sensor
        tilts[int(sensor)] = np.average((measured - expected)[own], axis=0, weights=forces.axial[own] ** 2)
        measured[own] -= tilts[int(sensor)]
    size = np.linalg.norm(measured, axis=1)
    sigma = np.hypot(forces.noise / forces.axial, SIGMA_NORMAL_COEFFICIENT / grid.axial(mach))
    # In thin air the ratio is all noise, and its size would read as tens of degrees.
    size[angle_from_ratio(grid, mach, forces.noise / forces.axial) > _SIGMA_UNMEASURED] = 0.0
    angle = angle_from_ratio(grid, mach, size)
    return Angles(attitude, Angle(angle, angle_from_ratio(grid, mach, size + sigma) - angle), tilts)


def angle_from_ratio(grid: AeroGrid, mach: Array, ratio: Array) -> Array:
    """Invert C_N / C_A (Christian, Eq. 25). Beyond the table its last slope continues, up to 90°."""
    angles = np.union1d(0.0, grid.angles)
    ratios = np.array([bool(angle) * grid.normal(mach, angle) / grid.axial(mach, angle) for angle in angles])
    ratios = np.maximum.accumulate(ratios)
    upper, each = np.clip((ratios < ratio).sum(axis=0), 1, len(angles) - 1), np.arange(len(ratio))
    low, high = ratios[upper - 1, each], ratios[upper, each]
    share = (ratio - low) / (high - low + 1e-12)
    return np.minimum(angles[upper - 1] + share * (angles[upper] - angles[upper - 1]), np.pi / 2)
