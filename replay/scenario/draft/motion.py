"""What a motion sensor shows: how long it starts at rest, which way is up, and whether it launches."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nav.arrays import Array
from replay.scenario.draft.series import Series, white_noise
from sensors.stream import Stream

SLOWEST_STEP_S = 0.22  # gyros that are read more seldom cannot follow the attitude
_WINDOW_S = 0.2
_LONGEST_KNOCK_S = 5.0


class Rest(NamedTuple):
    end_s: float
    fastest_mps: float  # when it is knocked


@dataclass(frozen=True)
class Motion:
    force: Series  # m/s², with one column or three
    rate: Series | None = None  # rad/s

    @classmethod
    def of(cls, stream: Stream, *, gyros: bool) -> "Motion":
        readings = stream.values[:, :6] / (stream.values[:, 6:] if stream.kind == "increments" else 1)
        return cls(
            Series(stream.time, readings[:, :3]), Series(stream.time, readings[:, 3:]) if gyros else None
        )

    @cached_property
    def window(self) -> int:
        """Enough samples to average a pad's vibration out, and few enough to catch lift-off."""
        usual = min(len(self.force), max(4, round(_WINDOW_S / self.force.step)))
        opening = self.force.values[:usual]
        jumped = np.linalg.norm(opening - opening[0], axis=1) > 0.7 * np.linalg.norm(opening[0])
        launched = jumped[-1] and np.diff(jumped).sum() == 1 and not jumped[1]
        return int(np.argmax(jumped)) if launched else usual

    @cached_property
    def _opening(self) -> Array:
        """The first window's readings, but for a dropout or a board's first, false one."""
        opening = self.force.values[: self.window]
        apart = np.linalg.norm(opening - np.median(opening, axis=0), axis=1)
        return opening[apart <= 6 * np.median(apart) + 0.3 * np.linalg.norm(np.median(opening, axis=0))]

    @property
    def first_force(self) -> Array:
        return self._opening.mean(axis=0)

    @property
    def shake(self) -> float:
        return float(np.linalg.norm(self._opening.std(axis=0)))

    def feels(self, gravity: float) -> bool:
        return abs(float(np.linalg.norm(self.first_force)) / gravity - 1) < 0.15

    @cached_property
    def rest(self) -> Rest:
        """A record that begins with a knock shows what rest looks like only afterwards."""
        rest = self._rest_like(slice(0, self.window))
        time = self.force.time
        if rest.end_s < time[0] + 1 and time[-1] > time[0] + 2 * _LONGEST_KNOCK_S:
            row = int(np.searchsorted(time, time[0] + _LONGEST_KNOCK_S))
            later = self._rest_like(slice(row, row + 5 * self.window))
            if later.end_s > time[0] + _LONGEST_KNOCK_S + 2:
                return later
        return rest

    def _rest_like(self, still: slice) -> Rest:
        """Rest ends a window before the running mean leaves what it is in these rows, unless for a knock."""
        window, time = self.window, self.force.time
        moved = np.zeros(len(time) - window + 1, dtype=bool)
        sums = []
        for series, least in ((self.force, 0.3), (self.rate, 0.04)):
            if series:
                total = np.cumsum(series.values - series.values[still].mean(axis=0), axis=0)
                sums.append(np.vstack([np.zeros_like(total[:1]), total]) * series.step)
                means = (sums[-1][window:] - sums[-1][:-window]) / (window * series.step)
                noise = white_noise(series.values[still.start : still.start + max(window, 3)])
                moved |= (np.abs(means) > max(least, 6 * noise / np.sqrt(window / 2))).any(axis=1)
        rows, fastest = np.flatnonzero(moved), 0.0
        breaks = np.flatnonzero(np.diff(time[rows]) > 1.0)
        for first, last in zip(
            rows[np.append(0, breaks + 1)[: len(rows)]], np.append(rows[breaks], rows[-1:]), strict=True
        ):
            # A knock is brief, and leaves it with no speed, in the same place and at the same angle.
            span = slice(max(0, first - window), last + 2 * window)
            velocity, *turn = (each[span] - each[span.start] for each in sums)
            brief = time[last] - time[first] < _LONGEST_KNOCK_S and time[last] + 1 < time[-1]
            shift = np.linalg.norm(velocity.sum(axis=0)) * self.force.step
            speeds = np.linalg.norm(velocity, axis=1)
            if (
                not brief
                or speeds[-1] > 0.12
                or speeds.max() > 0.6
                or shift > 0.8
                or np.abs(turn).max(initial=0) > 0.05
            ):
                return Rest(float(time[max(0, first - 1)]), fastest)
            fastest = max(fastest, float(speeds.max()))
        return Rest(float(time[-1]), fastest)

    @property
    def rest_end_s(self) -> float:
        return self.rest.end_s

    @property
    def is_dead_still(self) -> bool:
        """For seconds on end, and with less vibration than any moving vehicle has."""
        return self.rest_end_s > self.force.time[0] + 5 and self.shake < 0.12

    @property
    def never_moves(self) -> bool:
        return self.rest_end_s == self.force.time[-1]

    def speed_gained(self, gravity: float) -> Array:
        """Along the first force, as if that stayed upright."""
        up = self.first_force / (np.linalg.norm(self.first_force) or 1)
        return np.cumsum((self.force.values @ up - gravity) * np.gradient(self.force.time))

    def launch_s(self, gravity: float) -> float | None:
        """When it has gained 12 m/s upwards in 1.5 s, out of calm. An aircraft that pulls up was not calm."""
        speed = Series(self.force.time, self.speed_gained(gravity)[:, None])
        gained = (speed.values - speed.at(speed.time - 1.5))[:, 0] > 12
        time_s = float(speed.time[np.argmax(gained)])
        before = self.force.between(time_s - 6, time_s - 3)
        calm = not before or bool(abs(np.linalg.norm(before.values.mean(axis=0)) / gravity - 1) < 0.15)
        if calm and self.rate and (turning := self.rate.between(time_s - 6, time_s - 3)):
            calm = bool(np.linalg.norm(turning.values.mean(axis=0)) < 0.1)
        return time_s if gained.any() and calm else None

    def launches(self, gravity: float) -> bool:
        return self.launch_s(gravity) is not None


def mounting_for(up: Array, *, upright: bool) -> list[str]:
    """Right-handed body axes: x along `up` for a rocket or a capsule, and otherwise z against it."""
    axis = int(np.argmax(np.abs(up)))
    first, second, third = ("xyz"[(axis + step) % 3] for step in range(3))
    if upright:
        sign = "-" if up[axis] < 0 else ""
        return [sign + first, sign + second, third]
    sign = "-" if up[axis] > 0 else ""
    return [second, sign + third, sign + first]
