"""Dead reckoning of attitude: tries readings of the gyros against the aids.

Turned by the right gyros into fixed axes, the measured force equals the aids' acceleration plus gravity, but
for one rotation. That rotation is fitted afresh in each of a few stretches (Wahba's problem), so that
neither a gyro's drift nor an unknown heading counts against a reading.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nav.arrays import Array
from replay.scenario.draft.series import (
    Series,
    acceleration_noise,
    difference_weights,
    misfit_cost,
    span_for,
    spline_weights,
)

_STRETCHES = 12
_SPANS = 9  # in a stretch
_MOST_BINS = 32  # in a span


class Path(NamedTuple):
    """What the aids say of the motion, in metres."""

    height: Series | None = None
    horizontal: Series | None = None  # east and north
    velocity: Series | None = None  # likewise, in m/s


def turned_force(angles: Array, force: Array) -> Array:
    """Each step's force in the axes that the sensor had before the first. Steps are the last axis but one."""
    steps, felt = angles.astype(np.float32), force.astype(np.float32)  # ample, and twice as fast
    size = np.linalg.norm(steps, axis=-1)
    x, y, z = np.moveaxis(steps, -1, 0) * (0.5 * np.sinc(size / (2 * np.pi)))
    # A quaternion is a + b j, with a and b complex. The running product doubles its reach in each pass.
    a, b = (np.cos(size / 2) + 1j * x).astype(np.complex64), (y + 1j * z).astype(np.complex64)
    reach = 1
    while reach < a.shape[-1]:
        a0, b0, a1, b1 = a[..., :-reach], b[..., :-reach], a[..., reach:], b[..., reach:]
        a[..., reach:], b[..., reach:] = a0 * a1 - b0 * b1.conj(), a0 * b1 + b0 * a1.conj()
        reach *= 2
    at_end = felt - 0.5 * np.cross(steps, felt)
    c, d = 1j * at_end[..., 0], at_end[..., 1] + 1j * at_end[..., 2]
    e, f = a * c - b * d.conj(), a * d + b * c.conj()
    along_x, across = e * a.conj() + f * b.conj(), f * a - e * b
    return np.stack([along_x.imag, across.real, across.imag], axis=-1)


@dataclass(frozen=True)
class Stretches:
    """The parts of a record in which it turns the most, ready to be flown with any reading of the gyros."""

    angles: Array  # stretch, step, axis: in the gyros' own numbers, times seconds
    force: Array
    kernel: Array  # window, step
    expected: Array  # stretch, window, axis: east, north and up
    sigma: Array

    @classmethod
    def of(cls, force: Series, rate: Series, path: Path, gravity: float) -> "Stretches | None":
        start_s, end_s = max(force.time[0], rate.time[0]), min(force.time[-1], rate.time[-1])
        spans = [span_for(each, 0.5, 2.0) for each in path[:2] if each] or [1.0]
        span_s = min(max(0.6, *spans), (end_s - start_s) / (_SPANS + 0.01))
        if span_s < 2 * force.step:
            return None
        bins = 2 * int(np.clip(span_s / rate.step / 2, 2, _MOST_BINS / 2))
        length = _SPANS * span_s
        starts = np.linspace(start_s, end_s - length, min(int(np.ceil((end_s - start_s) / length)), 20_000))
        steps = np.arange(_SPANS * bins + 1) * span_s / bins
        if len(starts) > _STRETCHES:
            speed = Series(rate.time, np.linalg.norm(rate.values, axis=1, keepdims=True))
            turning = np.nan_to_num(speed.means(starts[:, None] + steps[[0, -1]]))[:, 0, 0]
            # Of the more restless half, not only the wildest: there a gyro may have left its range.
            restless = np.argsort(-turning)[: max(_STRETCHES, min(len(starts) // 2, 3 * _STRETCHES))]
            starts = starts[restless[np.linspace(0, len(restless) - 1, _STRETCHES).astype(int)]]
        edges = starts[:, None] + steps
        angles, forces = rate.means(edges) * span_s / bins, force.means(edges)
        whole = ~np.isnan(angles + forces).any(axis=(1, 2))
        if not whole.any():
            return None
        angles, forces, edges = angles[whole], forces[whole], edges[whole]
        kernel = _band(spline_weights(bins), bins)
        felt = np.linalg.norm(forces, axis=-1) @ kernel.T
        expected, sigma = _expected(path, edges, _band(difference_weights(bins), bins), span_s, felt, gravity)
        # A swing averages out over a window, so the moment at its middle is compared too, more loosely.
        offsets = np.abs(np.arange(kernel.shape[1]) - kernel @ np.arange(kernel.shape[1])[:, None])
        moments = offsets <= max(0.5, 0.15 * bins / span_s) + 0.01
        loose = np.hypot(sigma, _manoeuvre(felt, gravity)[..., None])
        kernel = np.vstack([kernel, moments / moments.sum(axis=1, keepdims=True)])
        return cls(angles, forces, kernel, np.hstack([expected, expected]), np.hstack([sigma, loose]))

    def costs(self, readings: Array) -> Array:
        """For each matrix that takes the gyros' numbers to rad/s: with the force as it is, and reversed."""
        angles = self.angles @ np.swapaxes(readings, 1, 2)[:, None]
        measured = self.kernel @ turned_force(angles, self.force)
        weighted = self.expected / (self.sigma**2).mean(axis=-1, keepdims=True)
        left, _, right = np.linalg.svd(np.swapaxes(weighted, -1, -2) @ measured)
        handed = np.linalg.det(left @ right)
        costs = []
        for sign in (1, -1):  # a reversed force is fitted by a reflection
            flips = np.stack([np.ones_like(handed), np.ones_like(handed), sign * handed], axis=-1)
            fitted = measured @ np.swapaxes((left * flips[..., None, :]) @ right, -1, -2)
            sigmas = np.linalg.norm((fitted - self.expected) / self.sigma, axis=-1).reshape(len(readings), -1)
            costs.append(misfit_cost(sigmas, floor=2 + 0.03 * sigmas.shape[1]))
        return np.stack(costs, axis=-1)

    @property
    def widest_turn(self) -> float:
        return float(np.linalg.norm(np.cumsum(self.angles, axis=1), axis=-1).max())


def _band(weights: Array, bins: int) -> Array:
    """The same weights for each window of a stretch, half a span apart."""
    shifts = range(0, (_SPANS - 3) * bins + 1, bins // 2)
    return np.array([np.pad(weights, (shift, (_SPANS - 3) * bins - shift)) for shift in shifts])


def _expected(
    path: Path, edges: Array, difference: Array, span_s: float, felt: Array, gravity: float
) -> tuple[Array, Array]:
    """The force that the aids imply. Where they are silent, it is gravity and a manoeuvre of unknown size."""
    expected, sigma = np.full((*felt.shape, 3), np.nan), np.full((*felt.shape, 3), np.nan)
    for aid, axes in ((path.horizontal, slice(0, 2)), (path.height, slice(2, 3))):
        if aid:
            seen = expected[..., axes] = difference @ aid.means(edges) / span_s**2
            lag = 0.4 * np.abs(np.gradient(seen, axis=1))
            sigma[..., axes] = np.hypot(acceleration_noise(aid, span_s), 0.2 + 0.04 * felt[..., None] + lag)
    # No attitude explains a vertical force greater than the whole: that is a barometer being buffeted.
    excess = np.nan_to_num(np.maximum(np.abs(expected[..., 2] + gravity) - felt, 0))
    sigma[..., 2] = np.hypot(sigma[..., 2], 2 * np.sqrt(np.mean(excess**2, axis=1, keepdims=True)))
    unseen = np.isnan(expected + sigma) | (sigma > _manoeuvre(felt, gravity)[..., None])
    expected = np.where(unseen, 0.0, expected) + np.array([0, 0, gravity])
    return expected, np.where(unseen, _manoeuvre(felt, gravity)[..., None], sigma)


def _manoeuvre(felt: Array, gravity: float) -> Array:
    return 1.0 + 0.1 * felt + np.abs(felt - gravity)
