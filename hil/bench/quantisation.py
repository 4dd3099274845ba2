"""White noise under pulses that dwarf it, as in an IMU whose increments move in steps and carry the rest.

The carried remainder is bounded, but it is not white: where a pulse takes many samples to fill, it mimics
white noise many times the true figure. Its effect is known exactly. For pulse q, mean μ and noise σ in each
sample, the variance of the sum of m samples is

    D(m) = m σ² + (q / π)² Σₖ (1 - cos(2π k m μ / q) exp(-2 π² k² m σ² / q²)) / k²

and the Allan variance of their mean is (4 D(m) - D(2m)) / 2m².
"""

from typing import NamedTuple

import numpy as np

from nav.arrays import Array

_HARMONICS = np.arange(1.0, 301.0)
_NOISES = np.geomspace(1e-3, 2.0, 500)  # that are tried, in pulses
_WHITE_ABOVE = 0.4  # more noise than this stirs the remainder so well that it is white


class Pulsed(NamedTuple):
    step: float  # of the values
    noise: float  # 1σ for each sample
    relative_sigma: float  # of that


def step_of(values: Array) -> float | None:
    """The spacing of the few levels that the values keep to, if they do."""
    levels = np.unique(values)
    if not 2 <= len(levels) <= 16:
        return None
    steps = np.rint((levels - levels[0]) / np.diff(levels).min())
    step = float((levels[-1] - levels[0]) / steps[-1])
    return step if np.abs(levels - levels[0] - steps * step).max() < 0.05 * step else None


def fit_pulsed(values: Array, spans: Array, variance: Array) -> Pulsed | None:
    """None unless the values move in steps, and an error of one sample is paid back in the next few."""
    step = step_of(values)
    if step is None or variance[0] < 1.25 * 4 * variance[2]:
        return None
    mean = (values.mean() - values.min()) / step
    model = (4 * _spread(spans, mean) - _spread(2 * spans, mean)) / (2 * spans**2)
    misfit, best = np.log(model * step**2 / variance), len(_NOISES) // 2
    for _ in range(3):
        # Spans shorter than the remainder's memory all see the same few crossings of a level.
        memory = 1 / (2 * np.pi**2 * _NOISES[best] ** 2 + 2 * np.pi * abs(mean - round(mean)))
        freedom = (
            len(values) / np.maximum(spans, memory) / np.where(spans < memory, (spans < memory).sum(), 1)
        )
        cost = 4 * np.log1p(misfit**2 * freedom / 8).sum(axis=1)  # χ², but drift at long spans counts little
        best = int(cost.argmin())
    if _NOISES[best] > _WHITE_ABOVE:
        return None
    plausible = _NOISES[cost <= cost[best] + 2]
    traversals = len(values) * _NOISES[best] ** 2  # of a pulse, by the noise alone: few give a poor figure
    relative_sigma = max(np.log(plausible[-1] / plausible[0]) / 2, 0.2 / np.sqrt(traversals))
    return Pulsed(step, float(_NOISES[best] * step), float(relative_sigma))


def _spread(spans: Array, mean: float) -> Array:
    """D in pulses², with a row for each noise and a column for each span."""
    walk = _NOISES[:, None] ** 2 * spans
    kept = np.cos(2 * np.pi * _HARMONICS * (spans * mean)[:, None]) * np.exp(
        -2 * np.pi**2 * _HARMONICS**2 * walk[..., None]
    )
    return walk + 1 / 6 - (kept / _HARMONICS**2).sum(axis=-1) / np.pi**2
