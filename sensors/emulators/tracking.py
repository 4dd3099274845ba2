"""Instruments that measure the centre of mass's path: a Doppler link, and fixes of position and velocity."""

import numpy as np

from nav import frames
from nav.arrays import Array
from sensors.emulators.errors import ChannelErrors
from sensors.emulators.readings import Emulator, Readings
from sensors.truth import quaternions


class Doppler(Emulator):
    _errors: ChannelErrors

    def _build(self, rng: np.random.Generator) -> None:
        channel = self.instrument.range_rate or self.sensor.believed.range_rate
        assert channel and self.sensor.line_of_sight_inertial  # Sensor refuses a Doppler link without them
        self._errors = ChannelErrors(channel, rng, axes=1)
        self._sight = np.array(self.sensor.line_of_sight_inertial)

    def _read(self, times: Array) -> Readings:
        planet, state = self.truth.planet, self.truth.at(times)
        velocity = state.velocity_fixed + quaternions.cross(planet.spin, state.position_fixed)
        velocity = quaternions.rotate(quaternions.about_z(planet.rotation_radps * times), velocity)
        receding = -velocity @ self._sight / np.linalg.norm(self._sight)
        return times, self._errors.read(receding[:, None], self.dt_s)


class Position(Emulator):
    """With errors in metres north, east and up."""

    _errors: ChannelErrors

    def _build(self, rng: np.random.Generator) -> None:
        self._errors = ChannelErrors(self.instrument.position, rng)

    def _read(self, times: Array) -> Readings:
        state = self.truth.at(times)
        miss = self._errors.read(np.zeros((len(times), 3)), self.dt_s)
        true = frames.to_spherical(state.position_fixed, state.velocity_fixed)
        moved = state.position_fixed + np.einsum("tk,kti->ti", miss, frames.local_axes(true.lat, true.lon))
        fix = frames.to_spherical(moved, state.velocity_fixed)
        return times, np.column_stack([fix.lat, fix.lon, fix.radius])


class Velocity(Emulator):
    """Over the ground, in geodetic north, east and down."""

    _errors: ChannelErrors

    def _build(self, rng: np.random.Generator) -> None:
        self._errors = ChannelErrors(self.instrument.velocity, rng)

    def _read(self, times: Array) -> Readings:
        state = self.truth.at(times)
        axes = frames.local_axes(*frames.fixed_to_geodetic(self.truth.planet, state.position_fixed)[:2])
        true = np.einsum("ti,kti->tk", state.velocity_fixed, axes) * (1, 1, -1)
        return times, self._errors.read(true, self.dt_s)
