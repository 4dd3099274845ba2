"""Radars and lidars: range and Doppler along beams that meet the true ground."""

import math
from typing import NamedTuple

import numpy as np

from nav.arrays import Array
from sensors.emulators.errors import ChannelErrors
from sensors.emulators.readings import Emulator, Readings
from sensors.truth import quaternions

_REACH = 1.5  # of the stated maximum: beyond it no error of range could give a lock


class _Antenna(NamedTuple):
    """In fixed axes, with an axis for the beams where there can be several."""

    position: Array
    beams: Array
    up: Array
    velocity: Array  # of the centre of mass
    swing: Array  # the antenna's velocity about it


class _Radar(Emulator):
    """The range's limits and the beam's tilt end the lock. They do not saturate the reading."""

    _errors: ChannelErrors
    _beams: Array

    def _fit(self, beams: Array, rng: np.random.Generator) -> None:
        self._beams, self._tilted = beams / np.linalg.norm(beams, axis=1, keepdims=True), 0
        unlimited = self.instrument.range.model_copy(update={"minimum": -np.inf, "maximum": np.inf})
        self._errors, rate = ChannelErrors(unlimited, rng, len(beams)), self.instrument.range_rate
        self._rate_errors = ChannelErrors(rate, rng, len(beams)) if rate else None
        self._reach_m, self._blind_until_s = _REACH * self.instrument.range.maximum, -math.inf
        # The beams share one clock and one carrier.
        self._errors.scale[:], self._errors.bias[:] = self._errors.scale[0], self._errors.bias[0]
        if self._rate_errors:
            self._rate_errors.scale[:] = self._rate_errors.scale[0]

    @property
    def counts(self) -> dict[str, int]:
        return {"tilted": self._tilted}

    def _read(self, times: Array) -> Readings:
        if times[-1] < self._blind_until_s:
            return self._nothing
        state = self.truth.at(times)
        excess_m = self.truth.ground.altitude(state.position_fixed) - self._reach_m
        if not (near := excess_m < 0).any():
            # A stepped flight need not look again while the ground cannot have come within reach.
            fastest_mps = 2 * np.linalg.norm(state.velocity_fixed[-1]) + 500
            self._blind_until_s = times[-1] + min(excess_m[-1] / fastest_mps, 5.0)
            return self._nothing
        times, position, attitude = times[near], state.position_fixed[near], state.quaternion[near, None]
        body = np.empty((len(times), 2 + len(self._beams), 3))
        body[:, 0], body[:, 2:] = self._lever_arm(times), self._beams
        body[:, 1] = quaternions.cross(state.rate_body[near], body[:, 0])
        fixed = quaternions.rotate(attitude, body)
        up = position / np.sqrt((position**2).sum(axis=1, keepdims=True))
        antenna = _Antenna(position + fixed[:, 0], fixed[:, 2:], up, state.velocity_fixed[near], fixed[:, 1])
        ranges, rates = self._measure(antenna)

        values, limits = (
            np.full((len(times), self._nothing[1].shape[1] // 2, 2), np.nan),
            self.instrument.range,
        )
        used = values[:, : len(self._beams)]
        used[..., 0] = ranges = self._errors.read(ranges, self.dt_s)
        if self._rate_errors:
            used[..., 1] = self._rate_errors.read(rates, self.dt_s)
        in_range = (ranges >= max(limits.minimum, 0)) & (ranges <= limits.maximum)
        upright = -_along(antenna.beams, up) >= math.cos(math.radians(self.instrument.max_tilt_deg))
        self._tilted += int(np.count_nonzero(in_range & ~upright))
        locked = in_range & upright
        used[~locked] = np.nan
        sent = locked.any(axis=1)
        return times[sent], values[sent].reshape(-1, self._nothing[1].shape[1])

    def _measure(self, antenna: _Antenna) -> tuple[Array, Array]:
        """The true range and its rate, with a column for each beam."""
        origins = antenna.position.repeat(len(self._beams), axis=0)
        ranges = self.truth.ground.ranges(origins, antenna.beams.reshape(-1, 3), self._reach_m)
        return ranges.reshape(-1, len(self._beams)), -_along(antenna.beams, antenna.velocity + antenna.swing)


class Altimeter(_Radar):
    """One beam, fixed in the body or else straight down. Its rate is that of the centre of mass."""

    def _build(self, rng: np.random.Generator) -> None:
        self._fit(np.array([self.sensor.beam_body or (1.0, 0.0, 0.0)]), rng)

    def _measure(self, antenna: _Antenna) -> tuple[Array, Array]:
        if self.sensor.beam_body:
            return super()._measure(antenna._replace(swing=0 * antenna.swing))
        return self.truth.ground.altitude(antenna.position)[:, None], _along(
            antenna.up[:, None], antenna.velocity
        )


class Beams(_Radar):
    """Up to four beams, each with its own lock."""

    def _build(self, rng: np.random.Generator) -> None:
        self._fit(np.array(self.sensor.beams_body), rng)
        channel = self.instrument.range
        self._doppler_only = self._rate_errors and not (
            channel.noise or channel.noise_fraction or channel.resolution
        )

    def _read(self, times: Array) -> Readings:
        times, values = super()._read(times)
        if self._doppler_only:
            values[:, 0::2] = np.nan
        return times, values


def _along(beams: Array, vectors: Array) -> Array:
    return (beams * vectors[:, None]).sum(axis=2)
