"""A simulated multirotor over a flat Earth, with a receiver and a barometer, built without the simulator."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from nav import frames
from nav.settings.planets import Planet
from tests.nav.filters.builders import fly, in_order, rows_of, settings

EARTH, G, STEP = Planet.model_validate("earth"), 9.806, 0.02
LAT, LON = np.radians([45.0, 10.0])
PAD = frames.geodetic_to_fixed(EARTH, LAT, LON, 0.0)
NORTH_EAST_UP = np.array(frames.local_axes(LAT, LON))
MEMS = {
    "rate_hz": 1 / STEP,
    "accel": {"noise": 0.1, "bias_sigma": 0.3, "scale_sigma": 0.02},
    "gyro": {"noise": 0.003, "bias_sigma": 0.02, "scale_sigma": 0.02},
}
FIXES = {"rate_hz": 5, "position": {"noise": 3.0, "bias_sigma": 3.0, "bias_walk": 0.2}}
SENSORS = (
    {"name": "imu", "kind": "imu", "instrument": MEMS},
    {"name": "gnss", "kind": "position", "instrument": FIXES},
    {"name": "velocity", "kind": "velocity", "instrument": {"rate_hz": 5, "velocity": {"noise": 0.2}}},
    {"name": "baro", "kind": "height", "instrument": {"rate_hz": 5, "height": {"noise": 0.3}}},
)
IMU, GNSS, VELOCITY, BARO = range(4)


def ease(time, start_s, seconds):
    """From 0 to 1, with no jump in acceleration."""
    share = np.clip((time - start_s) / seconds, 0, 1)
    return share**3 * (10 - 15 * share + 6 * share**2)


@dataclass
class Drone:
    time: np.ndarray
    place: np.ndarray  # north, east and up
    heading: np.ndarray

    @classmethod
    def flying(cls, seconds, *legs, turns=()):
        """Each leg is a start, a length in time and a move. Each turn is the same, with an angle."""
        time = np.round(np.arange(0, seconds, STEP), 6)
        place = sum((np.outer(ease(time, *leg[:2]), leg[2]) for leg in legs), np.zeros((len(time), 3)))
        return cls(time, place, sum((ease(time, *turn[:2]) * turn[2] for turn in turns), 0 * time))

    @property
    def velocity(self):
        return np.gradient(self.place, STEP, axis=0)

    @property
    def force(self):
        """North, east and down."""
        return (np.gradient(self.velocity, STEP, axis=0) + np.array([0, 0, G])) * [1, 1, -1]

    @property
    def attitude(self):
        down = -self.force / np.linalg.norm(self.force, axis=1, keepdims=True)
        tilt = np.cross([0, 0, 1], down) / np.sinc(np.arccos(down[:, 2:]) / np.pi)
        return Rotation.from_rotvec(tilt) * Rotation.from_rotvec(np.outer(self.heading, [0, 0, 1]))

    def imu(self, rng):
        attitude = self.attitude
        rate = np.pad((attitude[:-2].inv() * attitude[2:]).as_rotvec() / (2 * STEP), ((1, 1), (0, 0)))
        readings = np.hstack([attitude.inv().apply(self.force) + 0.05, rate + 0.002])
        readings += rng.normal(size=readings.shape) * np.repeat([0.1, 0.003], 3)
        return rows_of(IMU, self.time, *readings.T)

    def fixes(self, error, *accuracies, lag_s=0.0):
        fixed = PAD + (self.place[::10] + error) @ NORTH_EAST_UP
        place = frames.to_spherical(fixed, np.zeros_like(fixed))
        return rows_of(GNSS, self.time[::10] + lag_s, place.lat, place.lon, place.radius, *accuracies)

    def velocities(self, error, *accuracies, lag_s=0.0):
        values = (self.velocity[::10] + error) * [1, 1, -1]
        return rows_of(VELOCITY, self.time[::10] + lag_s, *values.T, *accuracies)

    def heights(self, error):
        return rows_of(BARO, self.time[::10], self.place[::10, 2] + error)

    def noise(self, rng, sigma):
        """For each axis of each fix."""
        return sigma * rng.standard_normal(self.place[::10].shape)

    def errors(self, estimates):
        """North, east and up, and their sigmas."""
        lat, lon = estimates["lat_rad"], estimates["lon_rad"]
        fixed = estimates["radius_m"][:, None] * frames.local_axes(lat, lon)[2]
        true = np.column_stack([np.interp(estimates["t_s"], self.time, each) for each in self.place.T])
        sigmas = [estimates[f"sigma_{name}_m"] for name in ("north", "east", "radius")]
        return (fixed - PAD) @ NORTH_EAST_UP.T - true, np.column_stack(sigmas)


def drone_settings(*, receiver=None, entry=None, filter=None, sensors=SENSORS):
    sensors = [
        each | (receiver or {}) if each["kind"] in ("position", "velocity") else each for each in sensors
    ]
    start = {"frame": "rest", "until_s": 4, "geodetic_lat_deg": 45, "lon_deg": 10, "height_m": 0}
    start |= {"heading_deg": 0, "sigma_heading_deg": 15} | (entry or {})
    tuning = {"model": "strapdown"} | (filter or {})
    return settings(*sensors, entry=start, filter=tuning, planet="earth", site=None)


def fly_drone(*blocks, **changes):
    return fly(drone_settings(**changes), in_order(*blocks))
