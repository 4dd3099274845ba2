"""An instrument's errors: true values in, readings out. It needs no flight, so benches can use it too."""

import numpy as np

from nav.arrays import Array
from nav.settings.instrument import Channel, Instrument


class ChannelErrors:
    """One unit's errors, drawn once. Drift and pulse remainders carry on from one call to the next.

    reading = (1 + scale) * misaligned true value + bias + drift + noise, then limited and rounded.
    """

    def __init__(self, channel: Channel, rng: np.random.Generator, axes: int | None = None) -> None:
        """For a vector's three axes, or else for this many scalars."""
        self.channel, vector, axes = channel, axes is None, axes or 3
        # Each has its own generator, so that the readings do not depend on how the calls divide them.
        self._noise_rng, self._drift_rng = rng.spawn(2)
        self.bias = np.array(channel.bias if vector else channel.bias[:1] * axes)
        self.bias = self.bias + channel.bias_sigma * rng.standard_normal(axes)
        self.scale = channel.scale_sigma * rng.standard_normal(axes)
        skew = np.radians(channel.misalignment_sigma_deg) * rng.standard_normal((axes, axes))
        self.misalignment = skew * (1 - np.eye(axes)) * vector
        self._skewed = bool(self.misalignment.any())
        self.saturated = 0  # samples so far
        self._remainder = np.zeros(axes)

    def unlimited(self, true: Array, dt_s: float, noise_gain: float = 1.0) -> Array:
        """Rows of true values, `dt_s` apart, with every error but saturation and rounding."""
        channel = self.channel
        values = (true + true @ self.misalignment.T if self._skewed else true) * (1 + self.scale)
        values += self.bias
        if channel.bias_walk and len(true):
            drift = np.cumsum(
                channel.bias_walk * np.sqrt(dt_s) * self._drift_rng.standard_normal(true.shape), axis=0
            )
            values += drift
            self.bias = self.bias + drift[-1]
        noise = (
            np.hypot(channel.noise, channel.noise_fraction * true)
            if channel.noise_fraction
            else channel.noise
        )
        return values + noise_gain * noise * self._noise_rng.standard_normal(true.shape)

    def read(self, true: Array, dt_s: float, noise_gain: float = 1.0) -> Array:
        values = self.unlimited(true, dt_s, noise_gain)
        limited = np.minimum(np.maximum(values, self.channel.minimum), self.channel.maximum)
        if np.count_nonzero(beyond := limited != values):
            self.saturated += int(np.count_nonzero(beyond.any(axis=1)))
        return quantise(limited, self.channel.resolution)

    def read_increments(self, true: Array, dt_s: float, noise_gain: float = 1.0) -> Array:
        """Rows of true integrals over `dt_s`. What does not fill a pulse is kept for the next sample."""
        values = self.read(true / dt_s, dt_s, noise_gain) * dt_s
        if not self.channel.pulse or not len(true):
            return values
        owed = self._remainder + (values / self.channel.pulse).cumsum(axis=0)
        sent = np.rint(owed)
        self._remainder = owed[-1] - sent[-1]
        sent[1:] = sent[1:] - sent[:-1]
        return sent * self.channel.pulse


class ImuErrors:
    """Both triads of one IMU, in its own axes. Each method returns six columns, accelerometers first."""

    def __init__(self, instrument: Instrument, rng: np.random.Generator) -> None:
        self.accel, self.gyro = ChannelErrors(instrument.accel, rng), ChannelErrors(instrument.gyro, rng)
        self._dt_s = 1 / instrument.rate_hz
        self.summed = max(1, round((instrument.internal_rate_hz or 0) / instrument.rate_hz))

    @property
    def saturated(self) -> int:
        return self.accel.saturated + self.gyro.saturated

    def rates(self, force: Array, rate: Array) -> Array:
        return np.hstack([self.accel.read(force, self._dt_s), self.gyro.read(rate, self._dt_s)])

    def increments(self, delta_v: Array, delta_angle: Array) -> Array:
        """Takes `summed` rows at the internal rate for each row that it gives."""
        dt_s, gain = self._dt_s / self.summed, np.sqrt(self.summed)
        parts = (
            self.accel.read_increments(delta_v, dt_s, gain),
            self.gyro.read_increments(delta_angle, dt_s, gain),
        )
        return np.concatenate(parts, axis=1).reshape(-1, self.summed, 6).sum(axis=1)


def quantise(values: Array, step: float) -> Array:
    return np.rint(values / step) * step if step else values
