"""What every emulator shares: the path that it senses, and its clock."""

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import ArrayLike

from bus.samples import FIELDS
from nav.arrays import Array
from nav.errors import InputError
from nav.settings.installation import Installation
from nav.settings.planets import Planet
from sensors.emulators.errors import ChannelErrors, ImuErrors
from sensors.stream import Stream

if TYPE_CHECKING:
    from sensors.truth.flight import Motion, TrueState
    from sensors.truth.ground import Ground

MAX_SAMPLES = 10_000_000  # counted at an instrument's internal rate, where it has one

Readings = tuple[Array, Array]  # the instants measured, and a row of values for each


class Path(Protocol):
    """What an instrument can sense: a simulated flight, or a recorded one."""

    @property
    def planet(self) -> Planet: ...
    @property
    def ground(self) -> "Ground": ...
    @property
    def start_s(self) -> float: ...
    @property
    def end_s(self) -> float: ...
    @property
    def heat_ratio(self) -> float: ...
    @property
    def events(self) -> dict[str, float]: ...
    @property
    def breaks(self) -> Array: ...
    def center_of_mass(self, times: Array) -> Array: ...
    def motion(self, times: ArrayLike) -> "Motion": ...
    def at(self, times: ArrayLike) -> "TrueState": ...


class Emulator(ABC):
    """One unit on one flight. It gives the same samples whether it is read once or as the flight goes."""

    _errors: ChannelErrors | ImuErrors

    def __init__(self, sensor: Installation, truth: Path, rng: np.random.Generator) -> None:
        self.sensor, self.instrument, self.truth = sensor, sensor.instrument, truth
        self.dt_s = 1 / self.instrument.rate_hz
        self._ticks, self._last = 0, False
        self._nothing = np.empty(0), np.empty((0, len(FIELDS[sensor.kind])))
        self._build(rng)

    @abstractmethod
    def _build(self, rng: np.random.Generator) -> None:
        """Draw this unit's errors."""

    @abstractmethod
    def _read(self, times: Array) -> Readings:
        """At these ticks, which follow those of the last call."""

    @property
    def counts(self) -> dict[str, int]:
        return {"saturated": self._errors.saturated}

    def read(self, until_s: float = np.inf, *, last: bool = False) -> Stream:
        """The samples since the last call, up to `until_s` or the truth's end. Out of lock there are none."""
        sensor, instrument = self.sensor, self.instrument
        span_s = min(until_s, self.truth.end_s) - self.truth.start_s
        if span_s * max(instrument.rate_hz, instrument.internal_rate_hz or 0) > MAX_SAMPLES:
            raise InputError(
                f"sensor {sensor.name!r}: {span_s:.0f} s at this rate is more than {MAX_SAMPLES:,} samples. "
                "Lower the rate, or stop sooner with end_s"
            )
        ticks = np.arange(self._ticks, math.floor((span_s + 1e-9) * instrument.rate_hz) + 1)
        self._ticks, self._last = self._ticks + len(ticks), last
        times = self.truth.start_s + ticks / instrument.rate_hz
        times, values = self._read(times) if len(ticks) else self._nothing
        stamps = times + sensor.delay_s
        return Stream(sensor.name, sensor.kind, "simulated", stamps, values, stamps + instrument.latency_s)

    def _lever_arm(self, times: Array) -> Array:
        """From the centre of mass to the sensor, in body axes."""
        if self.sensor.position_m is None:
            return np.zeros((len(times), 3))
        return np.array(self.sensor.position_m) - self.truth.center_of_mass(times)
