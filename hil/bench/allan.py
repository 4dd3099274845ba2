"""Allan deviation of one axis at rest, and the noise terms that explain it.

    σ²(τ) = 3 Q² / τ² + N² / τ + B² + K² τ / 3

Q is the error of a pulsed increment, N the white noise density, B the flicker floor and K the bias walk.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from hil.bench.quantisation import fit_pulsed
from nav.arrays import Array

MIN_SAMPLES = 128
_WHITE = 1
_FILTERED_S = 0.25  # a device's low-pass filter may reach this far


@dataclass(frozen=True)
class Allan:
    tau_s: list[float]
    deviation: list[float]
    pulse_noise: float  # Q
    noise_density: float  # N
    sigma_noise_density: float
    floor: float  # B
    walk: float  # K


def allan(values: Array, rate_hz: float) -> Allan:
    """Terms that the record is too short to show are 0."""
    spans = 2 ** np.arange(int(np.log2(len(values) / 8)) + 1)
    tau = spans / rate_hz
    if np.ptp(values) == 0:
        return Allan(tau.tolist(), [0.0] * len(tau), 0.0, 0.0, 0.0, 0.0, 0.0)
    deviation = overlapping_deviation(values, spans)
    variance = np.maximum(deviation, 1e-9 * deviation.max()) ** 2
    pulsed = fit_pulsed(values, spans.astype(np.float64), variance)
    first = len(tau) - 5 if pulsed else _past_the_filter(tau, variance)  # under pulses, only drift is sought
    freedom = len(values) / spans[first:] - 1
    terms, sigma_white = _fit(tau[first:], variance[first:], np.sqrt(2 / freedom))
    pulse, white, floor, walk = np.sqrt(terms).tolist()
    sigma = float(np.sqrt(terms[_WHITE] + sigma_white) - white)
    if pulsed:
        pulse, white = pulsed.step / rate_hz / math.sqrt(12), pulsed.noise / math.sqrt(rate_hz)
        sigma = white * pulsed.relative_sigma
    return Allan(tau.tolist(), deviation.tolist(), pulse, white, sigma, floor, walk)


def overlapping_deviation(values: Array, spans: Iterable[int]) -> Array:
    """Of the means over each span of samples: the RMS of the step from one mean to the next, over √2."""
    sums = np.concatenate([[0.0], np.cumsum(values - values.mean())])
    return np.array(
        [np.sqrt(np.mean((sums[2 * m :] - 2 * sums[m:-m] + sums[: -2 * m]) ** 2) / 2) / m for m in spans]
    )


def _past_the_filter(tau: Array, variance: Array) -> int:
    """A low-pass filter hides noise at short τ, but none of it from an integrator. There σ²τ still rises."""
    level, first = variance * tau, 0
    if level[1] > 1.2 * level[0]:
        while first < len(tau) - 3 and tau[first] < _FILTERED_S and level[first + 1] > 1.05 * level[first]:
            first += 1
    return first


def _fit(tau: Array, variance: Array, relative_sigma: Array) -> tuple[Array, float]:
    """Q², N², B² and K², and the sigma of N². The least significant term goes, until all are real."""
    shapes = np.column_stack([3 / tau**2, 1 / tau, np.ones_like(tau), tau / 3])
    used = [0, 1, 2, 3] if len(tau) > 4 else [0, 1]
    while True:
        model = variance
        for _ in range(4):  # weighting by the data itself would favour the points that happen to be low
            weighted = shapes[:, used] / (model * relative_sigma)[:, None]
            size = np.linalg.norm(weighted, axis=0)
            fitted = nnls(weighted / size, variance / (model * relative_sigma))[0] / size
            model = shapes[:, used] @ fitted
        sigmas = np.sqrt(np.diag(np.linalg.pinv((weighted / size).T @ (weighted / size)))) / size
        significance = np.where(np.array(used) == _WHITE, np.inf, fitted / sigmas)
        if significance.min() > 2:
            terms = np.zeros(4)
            terms[used] = fitted
            # Neighbouring points share their data, so they are worth about half as many independent ones.
            return terms, float(np.sqrt(2) * sigmas[used.index(_WHITE)])
        del used[int(significance.argmin())]
