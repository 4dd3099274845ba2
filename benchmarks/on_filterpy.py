"""edlnav's strapdown EKF, written on FilterPy as a careful user would write it.

It has the same 22 error states, model and noise, and gives an estimate with its covariance for each sample.
Whatever does not depend on the state is worked out for the whole flight at once. It leaves out what edlnav
does beside the filter proper: gating, health, events, air data and the history for late samples.
"""

from math import sqrt

import numpy as np
from filterpy.kalman import KalmanFilter
from scipy.spatial.transform import Rotation

from edlnav import Flight
from nav import frames
from nav.arrays import Array
from nav.settings.entry import start_state
from replay.scenario.schema import Scenario

POSITION, VELOCITY, ATTITUDE, ACCEL_BIAS, GYRO_BIAS, ACCEL_SCALE, GYRO_SCALE = (
    slice(at, at + 3) for at in range(0, 21, 3)
)
RADAR_SCALE, SIZE = 21, 22
_EYE3, _EYE = np.eye(3), np.eye(SIZE)


def skew(vector: Array) -> Array:
    x, y, z = vector.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def small_rotation(cross: Array) -> Array:
    """From a rotation vector's skew matrix. Right to third order, which is ample for one increment."""
    square = cross @ cross
    return _EYE3 + (1 + square.trace() / 12) * cross + 0.5 * square


def increments(scenario: Scenario, rows: Array) -> tuple[Array, Array]:
    """In sensor axes and at the centre of mass, with coning and sculling."""
    imu, segments = scenario.sensors[0], scenario.vehicle.configurations()
    dt = rows[:, 8:9]
    dv, dtheta = rows[:, 2:5] - dt * imu.believed.accel.bias, rows[:, 5:8] - dt * imu.believed.gyro.bias
    dv_before, dtheta_before = (np.vstack([each[:1], each[:-1]]) for each in (dv, dtheta))
    segment = np.searchsorted(
        [each.start_s for each in segments[1:]], rows[:, 0] - dt[:, 0] / 2, side="right"
    )
    centers = np.array([each.center_of_mass_m for each in segments])
    lever = (np.array(imu.position_m) - centers[segment]) @ imu.rot_body_from_sensor
    end_rate = (1.5 * dtheta - 0.5 * dtheta_before) / dt
    swing = np.cross(np.diff(end_rate, axis=0, prepend=end_rate[:1]), lever)
    swing += np.cross(dtheta, np.cross(dtheta, lever)) / dt
    sculling = (np.cross(dtheta_before, dv) + np.cross(dv_before, dtheta)) / 12
    return dv - swing + sculling, dtheta + np.cross(dtheta_before, dtheta) / 12


class Strapdown:
    def __init__(self, scenario: Scenario) -> None:
        imu, radar = (sensor.believed for sensor in scenario.sensors)
        start = start_state(
            scenario.entry, scenario.planet, getattr(scenario.entry, "offset_sigmas", np.zeros(9))
        )
        self.planet, self.ground_m, self.dt = scenario.planet, scenario.ground_radius_m, 1 / imu.rate_hz
        self.position, self.velocity = start.position, start.velocity
        self.attitude = start.rot_fixed_from_body @ scenario.sensors[0].rot_body_from_sensor
        self.errors = np.zeros(SIZE)  # the instruments', at their places in the error state
        spin = skew(self.planet.spin)
        self.half_spin = small_rotation(-0.5 * self.dt * spin)
        self.coriolis, self.centrifugal = -2 * spin, -spin @ spin

        sigmas = [imu.accel.bias_sigma, imu.gyro.bias_sigma, imu.accel.scale_sigma, imu.gyro.scale_sigma]
        self.kalman = kalman = KalmanFilter(SIZE, 1)
        kalman.P = np.diag(np.square([*[0.0] * 9, *np.repeat(sigmas, 3), radar.range.scale_sigma]))
        kalman.P[:9, :9] = start.covariance
        dt = self.dt
        kalman.Q = np.zeros((SIZE, SIZE))
        kalman.Q[:6, :6] = (imu.accel.noise * dt) ** 2 * np.kron([[dt**2 / 3, dt / 2], [dt / 2, 1]], _EYE3)
        kalman.Q[ATTITUDE, ATTITUDE] = (imu.gyro.noise * dt) ** 2 * _EYE3
        kalman.R = np.array([[radar.range.noise**2]])
        self.change = np.zeros((SIZE, SIZE))  # the dynamics matrix times dt
        self.change[POSITION, VELOCITY] = dt * _EYE3
        self.change[VELOCITY, VELOCITY], self.change[ATTITUDE, ATTITUDE] = dt * self.coriolis, -dt * spin

    def gravity(self, position: Array) -> tuple[Array, Array]:
        """With J2 and the centrifugal term, and its gradient."""
        planet, radius = self.planet, sqrt(position @ position)
        up, sine = position / radius, position.item(2) / radius
        pull, k = -planet.gm_m3ps2 / radius**2, 1.5 * planet.j2 * (planet.j2_radius_m / radius) ** 2
        factor = 1 + k * (1 - 5 * sine**2)
        gravity = pull * factor * up + self.centrifugal @ position
        gravity[2] += 2 * pull * k * sine
        gradient = factor * _EYE3 + (2 - 5 * factor + 10 * k * sine**2) * up * up[:, None]
        polar = 10 * k * sine * up
        gradient[2] -= polar
        gradient[:, 2] -= polar
        gradient[2, 2] += 2 * k
        return gravity, pull / radius * gradient + self.centrifugal

    def predict(self, dv: Array, dtheta: Array) -> None:
        dt, errors, change = self.dt, self.errors, self.change
        dv = (dv - dt * errors[ACCEL_BIAS]) * (1 - errors[ACCEL_SCALE])
        dtheta = (dtheta - dt * errors[GYRO_BIAS]) * (1 - errors[GYRO_SCALE])
        half_turn = small_rotation(skew(0.5 * dtheta))
        halfway = self.half_spin @ self.attitude @ half_turn
        self.attitude = self.half_spin @ halfway @ half_turn
        dv_fixed, before = halfway @ dv, self.velocity
        gravity, gradient = self.gravity(self.position + 0.5 * dt * before)
        free = before + dv_fixed + dt * gravity
        self.velocity = free + 0.5 * dt * self.coriolis @ (before + free)
        self.position = self.position + 0.5 * dt * (before + self.velocity)

        change[VELOCITY, POSITION], change[VELOCITY, ATTITUDE] = dt * gradient, skew(-dv_fixed)
        change[VELOCITY, ACCEL_BIAS] = change[ATTITUDE, GYRO_BIAS] = -dt * halfway
        change[VELOCITY, ACCEL_SCALE], change[ATTITUDE, GYRO_SCALE] = halfway * -dv, halfway * -dtheta
        self.kalman.predict(F=_EYE + change + 0.5 * change @ change)

    def update(self, range_m: float) -> None:
        """A sideways correction turns the state and its covariance about the planet's centre."""
        kalman, radius = self.kalman, sqrt(self.position @ self.position)
        up, sensitivity = self.position / radius, np.zeros((1, SIZE))
        sensitivity[0, POSITION], sensitivity[0, RADAR_SCALE] = up, range_m
        kalman.update(range_m * (1 - self.errors[RADAR_SCALE]) - radius + self.ground_m, H=sensitivity)
        error, kalman.x = kalman.x[:, 0], np.zeros((SIZE, 1))
        swing = skew(up) @ error[POSITION] / radius
        turn, tilt = Rotation.from_rotvec([swing, error[ATTITUDE] - swing]).as_matrix()
        self.position = turn @ up * (radius + up @ error[POSITION])
        faster = error[VELOCITY] - skew(swing) @ self.velocity
        self.velocity = turn @ (self.velocity + faster)
        self.attitude = turn @ tilt @ self.attitude
        self.errors += error
        turns = _EYE.copy()
        turns[POSITION, POSITION] = turns[VELOCITY, VELOCITY] = turns[ATTITUDE, ATTITUDE] = turn
        turns[VELOCITY, POSITION] = turn @ skew(faster) @ skew(up) / -radius
        kalman.P = turns @ kalman.P @ turns.T


def run(flight: Flight) -> dict[str, Array]:
    """For an IMU's increments at an even rate, and a radar whose samples fall on their stamps."""
    rows, filter = flight.rows, Strapdown(flight.scenario)
    motion = zip(*increments(flight.scenario, rows[rows[:, 1] == 0]), strict=True)
    position, velocity, covariance = (np.empty((len(rows), *shape)) for shape in ((3,), (3,), (3, 3)))
    for index, (sensor, first_value) in enumerate(rows[:, 1:3].tolist()):
        if sensor == 0:
            filter.predict(*next(motion))
        else:
            filter.update(first_value)
        position[index], velocity[index] = filter.position, filter.velocity
        covariance[index] = filter.kalman.P[POSITION, POSITION]
    state = frames.to_spherical(position, velocity)
    axes = zip(("north", "east", "radius"), frames.local_axes(state.lat, state.lon), strict=True)
    sigmas = {
        f"sigma_{name}_m": np.sqrt(np.einsum("ni,nij,nj->n", axis, covariance, axis)) for name, axis in axes
    }
    return {"t_s": rows[:, 0], "position": position, **sigmas}
