"""Powered descent: the throttle and the direction of thrust, from the estimate."""

import math

import numpy as np

from bus.messages import Message
from hil.loop.builtin.navigation import Estimate
from hil.loop.builtin.settings import Descent
from nav.settings.planets import STANDARD_GRAVITY
from nav.state import State

_TRIM_TIME_S = 4.0  # in which drag, and errors of mass and thrust, are learnt
_MAX_TRIM_MPS2 = 1.0
_BRAKING_SHARE = 0.8  # of what the engines can give, that the plan may use


class PoweredDescent:
    def __init__(self, settings: Descent, hello: Message, mass_kg: float, estimate: Estimate) -> None:
        self._settings, self._engine, self._frame_s = settings, hello["engine"], hello["frame_s"]
        self._gravity = hello["planet"]["gm_m3ps2"] / hello["planet"]["ground_radius_m"] ** 2
        self._mass_kg, self._trim_mps2 = mass_kg, 0.0
        room_m = max(estimate.altitude_m - settings.height_m, 1.0)
        needed = (estimate.sink_mps**2 - settings.speed_mps**2) / (2 * room_m)
        available = _BRAKING_SHARE * (self._engine["max_thrust_n"] / mass_kg - self._gravity)
        self._braking = max(min(needed, available), 0.2 * available, 0.1)

    def thrust(self, estimate: Estimate, state: State) -> Message:
        settings, engine = self._settings, self._engine
        up = state.position / np.linalg.norm(state.position)
        vertical = self._vertical(estimate)
        sideways = -(state.velocity - up * (state.velocity @ up)) / settings.drift_time_s
        largest = vertical * math.tan(math.radians(settings.max_tilt_deg))
        sideways *= largest / max(float(np.linalg.norm(sideways)), largest)
        wanted = vertical * up + sideways

        # The engines push along the body's -x, wherever it points while the vehicle turns.
        rot_fixed_from_body = state.rot_fixed_from_body
        upright = max(float(-rot_fixed_from_body[:, 0] @ up), 0.5)
        force_n = self._mass_kg * vertical / upright
        throttle = min(max(force_n / engine["max_thrust_n"], engine["min_throttle"]), 1.0)
        exhaust_mps = engine["specific_impulse_s"] * STANDARD_GRAVITY
        self._mass_kg -= throttle * engine["max_thrust_n"] * self._frame_s / exhaust_mps
        direction = wanted @ rot_fixed_from_body / np.linalg.norm(wanted)
        return {"throttle": throttle, "direction": direction.tolist()}

    def _vertical(self, estimate: Estimate) -> float:
        """The upward specific force that keeps the sink rate on its profile."""
        settings = self._settings
        above_m = max(estimate.altitude_m - settings.height_m, 0.0)
        planned_mps = math.sqrt(settings.speed_mps**2 + 2 * self._braking * above_m)
        braking = self._braking * min(estimate.sink_mps / planned_mps, 1.5) if above_m else 0.0
        correction = (estimate.sink_mps - planned_mps) / settings.sink_time_s
        if abs(correction) < _MAX_TRIM_MPS2:
            trim = self._trim_mps2 + correction * self._frame_s / _TRIM_TIME_S
            self._trim_mps2 = min(max(trim, -_MAX_TRIM_MPS2), _MAX_TRIM_MPS2)
        return max(self._gravity + braking + correction + self._trim_mps2, 0.2 * self._gravity)
