"""Pressure as the weight of the air above (Withers, Eq. 2)."""

import numpy as np

from nav.arrays import Array

_TOP_FIT_M = 10e3


def weight_above(radius: Array, density: Array, gravity: Array) -> Array:
    """The pressure that the air between the first point and each later one adds.

    Each layer is taken as exponential, which keeps the sum right across a gap in the samples.
    """
    weight = density * gravity
    growth = np.diff(np.log(weight)) + 1e-300
    return np.append(0.0, np.cumsum(-np.diff(radius) * weight[:-1] * np.expm1(growth) / growth))


def top_pressure(radius: Array, density: Array, gravity: Array, usual_scale_height: float) -> float:
    """Isothermal air above the first point weighs rho g H, with H fitted to the densities just below it."""
    top = slice(max(int(np.argmax(np.append(radius[0] - radius, np.inf) > _TOP_FIT_M)), 3))
    depth = radius[0] - radius[top]
    if np.ptp(depth) < 0.2 * _TOP_FIT_M:
        return float(density[0] * gravity[0] * usual_scale_height)
    slope, intercept = np.polyfit(depth, np.log(density[top]), 1)
    slope = np.clip(slope, 0.5 / usual_scale_height, 3 / usual_scale_height)
    return float(np.exp(intercept) * gravity[0] / slope)
