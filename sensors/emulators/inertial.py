"""Accelerometers and gyros, at their place on the vehicle and in their own axes."""

import math

import numpy as np

from nav import frames
from nav.arrays import Array
from sensors.emulators.errors import ChannelErrors, ImuErrors
from sensors.emulators.gain_states import Digitiser
from sensors.emulators.readings import Emulator, Readings
from sensors.truth import quaternions
from sensors.truth.quaternions import cross

_LONGEST_PANEL_S = 0.0101  # two Gauss points integrate even a mortar's kick over this span
_SHORT_PANEL_S = 0.0026  # and the midpoint alone over this one
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_BLOCK = 4096  # rows at a time, which stay in the processor's cache


class _Inertial(Emulator):
    def _felt_body(self, times: Array) -> Array:
        """Specific force at the sensor, then angular rate."""
        felt = np.empty((len(times), 6))
        for first in range(0, len(times), _BLOCK):
            rows = slice(first, first + _BLOCK)
            force, rate, turning = self.truth.motion(times[rows])
            if self.sensor.position_m is not None:
                lever = self._lever_arm(times[rows])
                force = force + cross(turning, lever) + cross(rate, cross(rate, lever))
            felt[rows, :3], felt[rows, 3:] = force, rate
        return felt


class Accelerometer(_Inertial):
    _errors: ChannelErrors

    def _build(self, rng: np.random.Generator) -> None:
        self._errors, gains = ChannelErrors(self.instrument.accel, rng, axes=1), self.instrument.gain_states
        self._digitiser = Digitiser(gains, self.instrument.rate_hz, rng) if gains else None
        self._waiting = np.empty(0)

    @property
    def counts(self) -> dict[str, int]:
        if (unit := self._digitiser) is None:
            return super().counts
        return {"saturated": self._errors.saturated + unit.saturated, "gain_switches": unit.switches}

    def _read(self, times: Array) -> Readings:
        values = self._errors.read(-self._felt_body(times)[:, :1], self.dt_s)
        if self._digitiser:
            values = self._digitiser.read(values[:, 0], last=self._last)[:, None]
            times = np.append(self._waiting, times)
            times, self._waiting = times[: len(values)], times[len(values) :]
        return times, values


class _Imu(_Inertial):
    _errors: ImuErrors

    def _build(self, rng: np.random.Generator) -> None:
        self._errors, self._mounting = ImuErrors(self.instrument, rng), self.sensor.rot_body_from_sensor

    def _in_sensor_axes(self, body: Array) -> tuple[Array, Array]:
        return body[:, :3] @ self._mounting, body[:, 3:] @ self._mounting


class Rates(_Imu):
    def _read(self, times: Array) -> Readings:
        return times, self._errors.rates(*self._in_sensor_axes(self._felt_body(times)))


class Increments(_Imu):
    def _read(self, times: Array) -> Readings:
        if times[0] == self.truth.start_s:  # the first tick ends no interval
            times = times[1:]
        if not len(times):
            return self._nothing
        values = np.full((len(times), 7), self.dt_s)
        values[:, :6] = self._errors.increments(*self._in_sensor_axes(self._integrals(times)))
        return times, values

    def _integrals(self, ends: Array) -> Array:
        """Over each of the instrument's internal intervals. No panel spans a jump in the force."""
        parts = self._errors.summed
        panels = math.ceil(self.dt_s / parts / _LONGEST_PANEL_S)
        edges = ends[0] + self.dt_s * (np.arange(len(ends) * parts * panels + 1) / (parts * panels) - 1)
        starts, breaks = edges[:-1:panels], self.truth.breaks
        first, last = breaks.searchsorted((edges[0] + 1e-9, edges[-1] - 1e-9))
        if last > first:
            edges = np.union1d(edges, breaks[first:last])
        widths = (edges[1:] - edges[:-1])[:, None]
        if self.dt_s / parts < _SHORT_PANEL_S:
            means = self._felt_body(edges[:-1] + widths[:, 0] / 2)
        else:
            felt = self._felt_body((edges[:-1, None] + widths * _GAUSS).ravel())
            means = (felt[0::2] + felt[1::2]) / 2
        return np.add.reduceat(means * widths, edges.searchsorted(starts))


class RecordedAttitude(_Imu):
    """The attitude that a flight computer would have kept from these gyros."""

    def _build(self, rng: np.random.Generator) -> None:
        super()._build(rng)
        self._slip = np.radians(self.instrument.attitude_sigma_deg) * rng.standard_normal(3)

    def _read(self, times: Array) -> Readings:
        force, rate = self._in_sensor_axes(self._felt_body(times))
        values, state = self._errors.rates(force, rate), self.truth.at(times)
        turned = self.truth.planet.rotation_radps * times
        true = quaternions.multiply(quaternions.about_z(turned), state.quaternion)
        true = quaternions.multiply(true, frames.matrix_quaternion(self._mounting))
        elapsed_s = np.where(times > self.truth.start_s, self.dt_s, 0.0)[:, None]
        slips = self._slip + np.cumsum(quaternions.rotate(true, values[:, 3:] - rate) * elapsed_s, axis=0)
        self._slip = slips[-1]
        recorded = quaternions.multiply(quaternions.from_rotation_vector(slips), true)
        if self.sensor.attitude_frame == "local":
            lat, lon, _ = frames.fixed_to_geodetic(self.truth.planet, state.position_fixed)
            to_local = quaternions.from_rotation_vector(np.outer(lat + np.pi / 2, [0.0, 1.0, 0.0]))
            to_local = quaternions.multiply(to_local, quaternions.about_z(-lon - turned))
            recorded = quaternions.multiply(to_local, recorded)
        return times, np.hstack([values[:, :3], recorded])
