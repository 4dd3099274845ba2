"""Readings against time, and the smoothing that lets an accelerometer be compared with a position.

The second difference of a position, averaged over a span, is exactly its acceleration averaged with a
quadratic B-spline three spans wide. `Windows` applies the one to positions and the other to forces.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nav.arrays import Array
from sensors import cleaning

_BINS = 8  # in a span
_MOST_BINS = 500_000  # hours of a record; one false stamp could ask for years


@dataclass(frozen=True, eq=False)
class Series:
    time: Array  # rising
    values: Array  # a row for each time

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def step(self) -> float:
        return cleaning.usual_step(self.time) or 1.0

    @cached_property
    def noise(self) -> float:
        return white_noise(self.values)

    @property
    def duration(self) -> float:
        return float(self.time[-1] - self.time[0])

    @cached_property
    def span(self) -> float:
        """The widest range of any column, but for its rarest readings."""
        ends = np.quantile(self.values[:: 1 + len(self) // 50_000], [0.01, 0.99], axis=0)
        return float(np.ptp(ends, axis=0).max())

    @cached_property
    def moves(self) -> bool:
        """Whether it ranges far beyond its noise and its last digit."""
        steps = np.abs(np.diff(self.values, axis=0))
        return self.span > 8 * max(self.noise, steps[steps > 0].min(initial=np.inf))

    @property
    def is_alive(self) -> bool:
        """A sensor takes many values, and a setting only a few."""
        return len(np.unique(self.values[:: 1 + len(self) // 5000])) > 3

    @cached_property
    def _integral(self) -> Array:
        """Of its departure from the first reading, which keeps the precision."""
        areas = (self.values[1:] + self.values[:-1] - 2 * self.values[0]) * (np.diff(self.time)[:, None] / 2)
        return np.vstack([np.zeros_like(self.values[:1]), np.cumsum(areas, axis=0)])

    @property
    def integral(self) -> Array:
        return self._integral + np.outer(self.time - self.time[0], self.values[0])

    def scaled(self, factor: float | Array) -> "Series":
        return Series(self.time, self.values * factor)

    def between(self, start_s: float, end_s: float) -> "Series":
        rows = slice(np.searchsorted(self.time, start_s), np.searchsorted(self.time, end_s, "right"))
        return Series(self.time[rows], self.values[rows])

    def first(self, seconds: float, rows: int = 3) -> "Series":
        """The opening seconds, or the opening rows if those are more."""
        count = max(rows, int(np.searchsorted(self.time, self.time[0] + seconds)))
        return Series(self.time[:count], self.values[:count])

    def at(self, times: Array) -> Array:
        return np.stack([np.interp(times, self.time, column) for column in self.values.T], axis=-1)

    def means(self, edges: Array) -> Array:
        """The mean from each edge to the next, along the last axis. NaN outside the record and in gaps."""
        width = np.diff(edges)
        middle = edges[..., :-1] + width / 2
        if width.flat[0] < self.step:
            means = self.at(middle)
        else:
            integral = Series(self.time, self._integral).at(edges)
            means = np.diff(integral, axis=-2) / width[..., None] + self.values[0]
        after = np.clip(np.searchsorted(self.time, middle), 1, len(self) - 1)
        gap = self.time[after] - self.time[after - 1] > max(5 * self.step, 0.5)
        means[gap | (edges[..., :-1] < self.time[0] - 1e-9) | (edges[..., 1:] > self.time[-1] + 1e-9)] = (
            np.nan
        )
        return means


@dataclass(frozen=True)
class Windows:
    """Overlapping windows, half a span apart."""

    start_s: float
    end_s: float
    span_s: float

    @cached_property
    def _edges(self) -> Array:
        count = int(np.clip((self.end_s - self.start_s) / self.span_s * _BINS, 3 * _BINS, _MOST_BINS))
        return self.start_s + np.arange(count + 1) * self.span_s / _BINS

    @property
    def time(self) -> Array:
        return self._edges[: 1 - 3 * _BINS : _BINS // 2] + 1.5 * self.span_s

    def mean(self, series: Series) -> Array:
        return self._apply(spline_weights(_BINS), series)

    def acceleration(self, position: Series) -> Array:
        return self._apply(difference_weights(_BINS) / self.span_s**2, position)

    def _apply(self, weights: Array, series: Series) -> Array:
        windows = np.lib.stride_tricks.sliding_window_view(series.means(self._edges), 3 * _BINS, axis=0)
        return windows[:: _BINS // 2] @ weights


def spline_weights(bins: int) -> Array:
    distance = np.abs((np.arange(3 * bins) + 0.5) / bins - 1.5)
    weights = np.where(distance < 0.5, 0.75 - distance**2, 0.5 * (1.5 - distance) ** 2)
    return weights / weights.sum()


def difference_weights(bins: int) -> Array:
    return np.repeat([1.0, -2.0, 1.0], bins) / bins


def acceleration_noise(position: Series, span_s: float) -> float:
    """What a position's white noise leaves in its second difference."""
    return position.noise * float(np.sqrt(6 / max(span_s / position.step, 1))) / span_s**2


def span_for(position: Series, noise_mps2: float, longest_s: float) -> float:
    """The shortest span in which a position, in metres, gives an acceleration to within this noise."""
    span_s = (position.noise * np.sqrt(6 * position.step) / noise_mps2) ** 0.4
    return float(min(max(span_s, 0.4, 1.5 * position.step), longest_s))


def white_noise(readings: Array) -> float:
    """From second differences, which a smooth signal leaves alone. Vibration counts as noise."""
    rough = np.diff(readings, n=2, axis=0)
    rough = np.abs(rough[:: 1 + len(rough) // 50_000])
    rough = rough[~np.isnan(rough)]
    if not rough.size:
        return 0.0
    usual = rough[rough <= np.quantile(rough, 0.99)]  # but for the few shocks
    return float(np.sqrt(np.mean(usual**2) / 6))


def noise_by_part(readings: Array) -> list[float]:
    """In each of up to twenty parts of a record."""
    return [
        white_noise(part[:5000]) for part in np.array_split(readings, max(1, min(20, len(readings) // 40)))
    ]


def are_alike(one: Array, columns: Array) -> bool:
    """Whether any of the columns rises and falls with the one, or against it."""
    one, columns = one - one.mean(), columns - columns.mean(axis=0)
    return bool((np.abs(one @ columns) > 0.7 * np.linalg.norm(one) * np.linalg.norm(columns, axis=0)).any())


def misfit_cost(sigmas: Array, floor: float) -> Array:
    """The cost of residuals, given in sigmas along the last axis.

    Within about 2σ they cost next to nothing, and beyond it only their logarithm. Costs differ by the ratio
    of two misfits, so that a long record cannot add a small flaw of the model up to a certainty.
    """
    return 12 * np.log1p(np.log1p((sigmas / 2) ** 4).sum(axis=-1) / floor)
