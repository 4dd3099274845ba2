"""Holds the IMU against the ground track, which shows the heading and the gyros' axes even in gentle flight.

The level force, summed, is the receiver's track turned by the heading. lag.py describes what else is fitted.
"""

from typing import NamedTuple

import numpy as np

from nav.arrays import Array
from replay.scenario.draft.attitude import turned_force
from replay.scenario.draft.series import Series

_LAGS_S = np.array([0.0, 0.15, 0.3])
FEWEST_SAMPLES, _MOST_SAMPLES = 20, 300  # in a stretch
_MOST_STRETCHES = 10
_MOST_STEPS, _MOST_READINGS = 1200, 150
_ANY_WAY = np.array([0.8, 0.5, 0.33])  # askew to every axis, so that no board is mounted with it upright
_STRETCH_S, _STRETCHES = 40.0, 2
_LEAST_SHOWN = 12.0  # the chi squared by which the IMU must explain a track better than noise alone does


class Aid(NamedTuple):
    """Level axes only: a driver may leave the climb rate at zero, and a receiver smooths its height more."""

    series: Series
    sums: int  # how many times the force is summed to give it


def level_aid(horizontal: Series | None, velocity: Series | None) -> Aid | None:
    """The receiver's velocity if there is one, or else its fixes. Both are east and north."""
    return Aid(velocity, 1) if velocity else Aid(horizontal, 2) if horizontal else None


def liveliest(aid: Aid, start_s: float, end_s: float, seconds: float) -> list[Aid]:
    """Of the stretches between these times, those that are furthest from a polynomial."""
    covered = aid.series.between(start_s, end_s)
    stride = max(1, round(seconds / covered.step / _MOST_SAMPLES))
    time, values, step = covered.time[::stride], covered.values[::stride], covered.step * stride
    count = min(len(time), round(seconds / step))
    if count < FEWEST_SAMPLES:
        return []
    firsts = np.linspace(0, len(time) - count, max(1, round(len(time) / count + 0.25))).astype(int)
    rows = firsts[:, None] + np.arange(count)
    rows = rows[np.ptp(time[rows], axis=1) < 1.5 * count * step]  # with no long gap
    if not len(rows):
        return []
    slow = np.linalg.qr(np.vander(np.linspace(-1, 1, count), 2 + aid.sums))[0]
    rough = np.median(np.abs(values[rows] - slow @ (slow.T @ values[rows])), axis=(1, 2))
    return [
        Aid(Series(time[each], values[each]), aid.sums) for each in rows[np.argsort(-rough)[:_MOST_STRETCHES]]
    ]


def noise_modes(time: Array, degree: int) -> tuple[Array, Array]:
    """Shapes in time that no polynomial of this degree has a share in, and their weights in each noise.

    In these shapes a random walk is uncorrelated, and so very nearly are its sums. Each noise is white, with
    one of those three above some period.
    """
    share = (time - time[0]) / np.ptp(time)
    rough = np.linalg.qr(np.vander(share, degree + 1), mode="complete")[0][:, degree + 1 :]
    variances, shapes = np.linalg.eigh(rough.T @ np.minimum.outer(share, share) @ rough)
    corners = np.geomspace(variances[0] / 10, variances[-1] * 10, 12)[:, None]
    return (rough @ shapes).T, np.vstack([1 / (1 + (variances / corners) ** power) for power in (1, 2, 3)])


class _Fit(NamedTuple):
    """For each reading of the gyros: with the force as it is, and reversed."""

    gain: Array  # the chi squared that the IMU takes off the track's
    bearing: Array  # of `ahead`, at the first step
    sigma: Array


def _fit(
    aid: Aid, force: Series, rate: Series, readings: Array, start_s: float, axes: Array | None
) -> _Fit | None:
    """`axes` are up and ahead at `start_s`, in the sensor's axes. Without them, up is the mean force."""
    every = 1 + len(aid.series) // _MOST_READINGS
    time, seen = aid.series.time[::every], aid.series.values[::every] @ (1, 1j)
    count = int(np.clip((time[-1] - start_s) / force.step, 2, _MOST_STEPS))
    edges, step = np.linspace(start_s, time[-1], count + 1, retstep=True)
    felt, turns = force.means(edges), rate.means(edges) * step
    if len(time) < 10 or np.isnan(felt + turns).mean() > 0.1 or not np.ptp(seen):
        return None
    felt = np.where(np.isnan(felt), np.nanmean(felt, axis=0), felt)
    turned = turned_force(np.nan_to_num(turns) @ np.swapaxes(readings, 1, 2), felt).astype(float)
    up, ahead = (turned.mean(axis=1), _ANY_WAY) if axes is None else axes[:, None]
    up = up / np.maximum(np.linalg.norm(up, axis=1, keepdims=True), 1e-9)
    right = np.cross(ahead, up)
    right /= np.maximum(np.linalg.norm(right, axis=1, keepdims=True), 1e-9)
    summed = np.cumsum((turned * (right + 1j * np.cross(up, right))[:, None]).sum(axis=2), axis=1) * step
    if aid.sums == 2:
        summed = (np.cumsum(summed, axis=1) - summed / 2) * step
    shapes, weights = noise_modes(time, 1 + aid.sums)
    reckoned = np.array([np.interp(time - _LAGS_S[:, None], edges[1:], each) for each in summed]) @ shapes.T
    reckoned = np.stack([reckoned, reckoned.conj()], axis=1)  # reading, mirrored, lag, shape
    seen = shapes @ seen
    product, whole = (seen * reckoned.conj()) @ weights.T, weights @ np.abs(seen) ** 2
    left = np.maximum(whole + np.abs(reckoned) ** 2 @ weights.T - 2 * np.abs(product), 1e-12 * whole)
    spread = -2 * np.log(weights).sum(axis=1)
    costs = (2 * len(seen) * np.log(left) + spread).reshape(len(readings), 2, -1)
    best = costs.argmin(axis=2)[..., None]
    cost, left, product = (
        np.take_along_axis(each.reshape(costs.shape), best, 2)[..., 0] for each in (costs, left, product)
    )
    alone = (2 * len(seen) * np.log(whole) + spread).min()
    return _Fit(alone - cost, -np.angle(product), np.sqrt(left / (2 * len(seen) * np.abs(product) + 1e-300)))


def track_gains(aid: Aid, force: Series, rate: Series, readings: Array) -> Array:
    """For each matrix that takes the gyros' numbers to rad/s, how much of the track it explains."""
    stretches = liveliest(aid, force.time[0] + _LAGS_S[-1], force.time[-1], _STRETCH_S)[:_STRETCHES]
    fits = [_fit(each, force, rate, readings, each.series.time[0] - _LAGS_S[-1], None) for each in stretches]
    return sum((each.gain for each in fits if each), np.zeros((len(readings), 2)))


def find_bearing(
    aid: Aid, force: Series, rate: Series, up: Array, pointer: Array
) -> tuple[float, float] | None:
    """The bearing of a sensor's axis at the start, and its sigma, in radians. None if it never shows."""
    aid = aid._replace(series=aid.series.between(force.time[0], force.time[-1]))
    fit = (
        _fit(aid, force, rate, np.eye(3)[None], force.time[0], np.array([up, pointer]))
        if aid.series
        else None
    )
    if fit is None or fit.gain[0, 0] < _LEAST_SHOWN:
        return None
    return float(fit.bearing[0, 0]), float(fit.sigma[0, 0])
