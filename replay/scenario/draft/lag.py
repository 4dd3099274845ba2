"""Finds how far a receiver lags the IMU, from the stretches of a record with the most manoeuvring.

Turned into fixed axes by the gyros, the measured force sums to the receiver's velocity, and twice to its
place, but for a rotation, a polynomial in time (the start, gravity and the gyros' bias) and slow noise. Each
stretch fits those afresh, by generalised least squares. The lag is the shift that is then the likeliest.
"""

import numpy as np

from nav.arrays import Array
from replay.scenario.draft.attitude import turned_force
from replay.scenario.draft.ground_track import FEWEST_SAMPLES, Aid, liveliest, noise_modes
from replay.scenario.draft.readings import Readings
from replay.scenario.draft.series import Series

_LAG_STEP_S = 0.02
_LAGS_S = _LAG_STEP_S * np.arange(-25, 76)
_STEP_S = 0.01  # of dead reckoning
_STRETCHES_S = 15.0, 60.0  # a short one has the least drift, and only a long one holds a gentle manoeuvre
_LEAST_SHOWN = 30.0  # the chi squared by which the IMU must explain a stretch better than noise alone does
_SMOOTHING_S = 0.02  # a receiver's own filter makes its lag differ from one manoeuvre to the next
_WORST_SIGMA_S = 0.1  # beyond this, the usual lag of receivers says as much


def find_lag(readings: Readings) -> tuple[float, float] | None:
    """The receiver's lag behind the IMU and its sigma, in seconds. None if the record cannot show it.

    It is negative where the IMU's stamps are the later ones.
    """
    motion, velocity = readings.motion, readings.series("velocity")
    if not (motion and motion.rate) or motion.never_moves:
        return None
    resting = motion.rate.between(-np.inf, motion.rest_end_s)
    offset = resting.values.mean(axis=0) if len(resting) >= FEWEST_SAMPLES else np.zeros(3)
    first_s, last_s = motion.force.time[0] + _LAGS_S[-1], motion.force.time[-1] + _LAGS_S[0] - _STEP_S
    aids = [Aid(Series(velocity.time, velocity.values[:, :2]), 1)] if velocity else []
    for aid in aids + ([Aid(readings.horizontal, 2)] if readings.horizontal else []):
        found = []
        for seconds in _STRETCHES_S:
            stretches = liveliest(aid, first_s, last_s, seconds)
            misfits = [_misfit(each, motion.force, motion.rate, offset) for each in stretches]
            found.append(_likeliest([each for each in misfits if each is not None]))
        if any(found):
            return min(filter(None, found), key=lambda each: each[1])
    return None


def _reckon(stretch: Aid, force: Series, rate: Series, gyro_offset: Array) -> Array | None:
    """The sums of the force, for each lag and each reading. None if the IMU has a gap there."""
    time = stretch.series.time
    edges = np.arange(time[0] - _LAGS_S[-1], time[-1] - _LAGS_S[0], _STEP_S)
    forces, rates = (each.between(edges[0] - 1, edges[-1] + 1) for each in (force, rate))
    if len(forces) < FEWEST_SAMPLES:
        return None
    felt, turns = forces.means(edges), (rates.means(edges) - gyro_offset) * _STEP_S
    if np.isnan(felt + turns).any():
        return None
    summed = np.cumsum(turned_force(turns, felt), axis=0, dtype=float) * _STEP_S
    if stretch.sums == 2:
        summed = (np.cumsum(summed, axis=0) - summed / 2) * _STEP_S
    return Series(edges[1:], summed).at(time - _LAGS_S[:, None])


def _misfit(stretch: Aid, force: Series, rate: Series, gyro_offset: Array) -> Array | None:
    """Chi squared at each lag, above its least. None if the IMU does not explain the stretch at any."""
    reckoned = _reckon(stretch, force, rate, gyro_offset)
    if reckoned is None or not np.ptp(stretch.series.values, axis=0).any():
        return None
    shapes, weights = noise_modes(stretch.series.time, 1 + stretch.sums)
    seen, reckoned = shapes @ stretch.series.values, shapes @ reckoned

    # A linear map stands for the rotation, and takes in the accelerometer's scale errors too.
    weighted = np.swapaxes(reckoned, 1, 2) * weights[:, None, None]  # noise, lag, axis, shape
    moments = weighted @ seen
    explained = (moments * (np.linalg.pinv(weighted @ reckoned, hermitian=True) @ moments)).sum(axis=(2, 3))
    whole = (weights @ (seen**2).sum(axis=1))[:, None]
    left = np.maximum(np.hstack([whole, whole - explained]), 1e-12 * whole)
    costs = (seen.size * np.log(left) - 2 * np.log(weights).sum(axis=1, keepdims=True)).min(axis=0)
    alone, misfit = costs[0], costs[1:]
    return misfit - misfit.min() if alone - misfit.min() > _LEAST_SHOWN else None


def _likeliest(misfits: list[Array]) -> tuple[float, float] | None:
    """The likelihood's peak and its spread about that, which is widened where the stretches disagree."""
    if not misfits:
        return None
    total = np.sum(misfits, axis=0)
    total = (total - total.min()) / max(1.0, total.min() / max(len(misfits) - 1, 1))
    least = int(np.argmin(total))
    if least in (0, len(total) - 1):
        return None
    before, _, after = total[least - 1 : least + 2]
    lag_s = _LAGS_S[least] + _LAG_STEP_S * (before - after) / (2 * (before + after))
    sigma_s = np.sqrt(np.average((_LAGS_S - lag_s) ** 2, weights=np.exp(-total / 2)) + _SMOOTHING_S**2)
    return (round(float(lag_s), 3), round(float(sigma_s), 3)) if sigma_s < _WORST_SIGMA_S else None
