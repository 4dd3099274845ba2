"""Smoothing, despiking and interpolation of evenly sampled signals.

SciPy has all three, but importing them would add two seconds to a reconstruction that takes five.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nav.arrays import Array

_SPIKE_WINDOW = 9  # samples: a gain switch spoils up to four
_SMALLEST_SPIKE_MPS2 = 0.1
_BLOCK = 20_000


class LowPass:
    """Second-order Butterworth, forward and backward. Samples too slow for the cutoff pass unchanged."""

    def __init__(self, rate_hz: float, cutoff_hz: float) -> None:
        self._rate_hz, self._cutoff_hz = rate_hz, cutoff_hz
        self._passes_all = rate_hz < 2.5 * cutoff_hz

    def __call__(self, values: Array) -> Array:
        """Each end is mirrored, which does not pin it to its last, unsmoothed, sample."""
        if self._passes_all:
            return values
        count, padding = len(values), min(round(6 * self._rate_hz / self._cutoff_hz), 4 * len(values))
        size = 1 << (count + 2 * padding - 1).bit_length()
        gain = self._gain(2 * np.pi * np.fft.rfftfreq(size))

        def smoothed(column: Array) -> Array:
            padded = np.pad(column, (padding, size - count - padding), mode="reflect")
            return np.fft.irfft(np.fft.rfft(padded) * gain)[padding : padding + count]

        return np.apply_along_axis(smoothed, 0, values)

    def noise_gain(self, derivatives: int = 0) -> float:
        """The variance left of unit white noise, or of its rate of change."""
        angles = np.linspace(0, np.pi, 20_000)
        response = 1.0 if self._passes_all else self._gain(angles) ** 2
        return float(np.mean(response * (2 * self._rate_hz * np.sin(angles / 2)) ** (2 * derivatives)))

    def _gain(self, angles: np.ndarray) -> Array:
        """Of both passes, at these radians a sample."""
        return 1 / (1 + (np.tan(angles / 2) / np.tan(np.pi * self._cutoff_hz / self._rate_hz)) ** 4)


def without_spikes(force: Array) -> tuple[Array, np.ndarray]:
    """Rows of force with each spike replaced by the running median, and which rows those were.

    A spike is far outside the record's own scatter, which includes any pulses, and over 5% of the force.
    """
    half = _SPIKE_WINDOW // 2
    windows = sliding_window_view(np.pad(force, ((half, half), (0, 0)), mode="edge"), _SPIKE_WINDOW, axis=0)
    median = np.concatenate(
        [np.sort(windows[at : at + _BLOCK])[..., half].copy() for at in range(0, len(force), _BLOCK)]
    )
    off = np.linalg.norm(force - median, axis=1)
    spiked = off > 8 * np.quantile(off, 0.95) + 0.05 * np.linalg.norm(median, axis=1) + _SMALLEST_SPIKE_MPS2
    return np.where(spiked[:, None], median, force), spiked


def interpolate(rows: Array, places: Array) -> tuple[Array, Array]:
    """Values and slopes at fractional row numbers, of the cubic through the four nearest rows."""
    first = np.clip(places.astype(int) - 1, 0, len(rows) - 4)
    at, (a, b, c, d) = (places - first)[:, None], (rows[first + step] for step in range(4))
    # Newton's forward differences.
    one, two, three = b - a, (c - 2 * b + a) / 2, (d - 3 * c + 3 * b - a) / 6
    value = a + at * (one + (at - 1) * (two + (at - 2) * three))
    return value, one + (2 * at - 1) * two + (3 * at**2 - 6 * at + 2) * three
