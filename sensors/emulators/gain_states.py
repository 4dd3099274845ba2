"""An accelerometer that switches its range to keep the reading on scale, as Pathfinder's did."""

from typing import NamedTuple

import numpy as np

from nav.arrays import Array
from nav.settings.instrument import GainStates

# Fractions of a range. The gap between them keeps a reading near a boundary from chattering.
_SWITCH_UP, _SWITCH_DOWN = 0.95, 0.8


class Digitised(NamedTuple):
    values: Array
    switches: int
    saturated: int


class Digitiser:
    """Its range, and a transient under way, carry on from one call to the next."""

    def __init__(self, gains: GainStates, rate_hz: float, rng: np.random.Generator) -> None:
        self._gains, self._rng, self._ranges = gains, rng, np.sort(gains.ranges_mps2)
        self._length = round(gains.transient_s * rate_hz)
        self.switches = self.saturated = 0
        self._state: int | None = None
        self._false_ahead = 0
        self._last_good, self._owed = 0.0, 0  # for a repair

    def read(self, analog: Array, *, last: bool = True) -> Array:
        """A repair needs the first good reading after a transient, so until the `last` call it may wait."""
        states, false = self._switch(np.abs(analog))
        half_scale = 2 ** (self._gains.bits - 1)
        count = self._ranges[states] / half_scale
        wanted = np.rint(analog / count + self._gains.noise_counts * self._rng.standard_normal(len(analog)))
        counts = np.clip(wanted, -half_scale, half_scale - 1)
        self.saturated += int(np.count_nonzero(counts != wanted))
        if not self._gains.repaired:
            return np.where(false, self._gains.transient_mps2, counts * count)
        good = np.append(-1, self._owed + np.flatnonzero(~false))
        values, total = np.append(self._last_good, (counts * count)[~false]), self._owed + len(analog)
        ready = total if last else good[-1] + 1
        self._last_good, self._owed = values[-1], total - ready
        return np.interp(np.arange(ready), good, values)

    def _switch(self, magnitudes: Array) -> tuple[np.ndarray, np.ndarray]:
        """The finest range that will do, without leaving the present one while it still serves."""
        least = np.searchsorted(_SWITCH_UP * self._ranges[:-1], magnitudes).tolist()
        most = np.searchsorted(_SWITCH_DOWN * self._ranges[:-1], magnitudes).tolist()
        states, false = [], []
        for low, high in zip(least, most, strict=True):
            state = min(max(self._state or 0, low), high)
            if self._state is not None and state != self._state:
                self.switches, self._false_ahead = self.switches + 1, self._length
            states.append(state)
            false.append(self._false_ahead > 0)
            self._state, self._false_ahead = state, self._false_ahead - 1
        return np.array(states, dtype=int), np.array(false, dtype=bool)


def digitise(analog: Array, gains: GainStates, rate_hz: float, rng: np.random.Generator) -> Digitised:
    unit = Digitiser(gains, rate_hz, rng)
    return Digitised(unit.read(analog), unit.switches, unit.saturated)
