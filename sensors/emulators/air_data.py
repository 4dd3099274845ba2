"""Pressure instruments: a barometer, its height, and the seven ports of a flush air data system (FADS)."""

import numpy as np

from nav import frames
from nav.arrays import Array
from sensors.emulators.errors import ChannelErrors
from sensors.emulators.readings import Emulator, Readings


class Barometer(Emulator):
    _errors: ChannelErrors

    def _build(self, rng: np.random.Generator) -> None:
        self._errors = ChannelErrors(self.instrument.pressure, rng, axes=1)

    def _read(self, times: Array) -> Readings:
        return times, self._errors.read(self.truth.at(times).pressure[:, None], self.dt_s)


class Height(Emulator):
    """Above the level surface that meets the site's sphere beneath the start. Its drift is the weather."""

    _errors: ChannelErrors

    def _build(self, rng: np.random.Generator) -> None:
        self._errors = ChannelErrors(self.instrument.height, rng, axes=1)
        start = self.truth.at(self.truth.start_s).position_fixed[0]
        beneath = start * self.truth.ground.radius_m / np.linalg.norm(start)
        self._datum_m = frames.fixed_to_geodetic(self.truth.planet, beneath)[2]

    def _read(self, times: Array) -> Readings:
        heights = frames.fixed_to_geodetic(self.truth.planet, self.truth.at(times).position_fixed)[2]
        return times, self._errors.read(heights[:, None] - self._datum_m, self.dt_s)


class FlushPorts(Emulator):
    """Modified Newtonian flow: p = p_inf + (p_pitot - p_inf) cos²(angle between the port and the flow)."""

    _errors: ChannelErrors

    def _build(self, rng: np.random.Generator) -> None:
        cone, clock = np.radians(np.array(self.instrument.ports_deg or self.sensor.believed.ports_deg)).T
        self._normals = np.array([np.cos(cone), np.sin(cone) * np.sin(clock), np.sin(cone) * np.cos(clock)])
        self._errors = ChannelErrors(self.instrument.pressure, rng, axes=len(cone))

    def _read(self, times: Array) -> Readings:
        times = times[self.truth.at(times).dynamic_pressure >= self.instrument.min_dynamic_pressure_pa]
        state = self.truth.at(times)
        level = np.cos(state.beta)
        flow = np.column_stack([np.cos(state.alpha) * level, np.sin(state.beta), np.sin(state.alpha) * level])
        facing = np.maximum(flow @ self._normals, 0.0)  # a port in the shadow reads the static pressure
        rise = pitot_ratio(state.mach, self.truth.heat_ratio)[:, None] - 1
        return times, self._errors.read(state.pressure[:, None] * (1 + rise * facing**2), self.dt_s)


def pitot_ratio(mach: Array, heat_ratio: float) -> Array:
    """Stagnation over static pressure: isentropic, less the loss across a normal shock above Mach 1."""
    g, shock = heat_ratio, np.maximum(mach, 1.0) ** 2
    jump = (2 * g * shock - (g - 1)) / (g + 1)
    behind = np.where(mach > 1, (2 + (g - 1) * shock) / (2 * g * shock - (g - 1)), mach**2)
    return jump * (1 + (g - 1) / 2 * behind) ** (g / (g - 1))
