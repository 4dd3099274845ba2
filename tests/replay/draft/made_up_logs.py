"""Simulated flights on a flat Earth, written as a careless logger would, sharing no code with the filter."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

G = 9.80665
STEP = 0.01
TURNS = Rotation.create_group("O")  # the 24 ways to mount a board


@dataclass
class Truth:
    time: np.ndarray
    position: np.ndarray  # east, north and up
    force: np.ndarray  # in body axes
    rate: np.ndarray

    @classmethod
    def of(cls, time, acceleration, attitude):
        velocity = (np.cumsum(acceleration, axis=0) - acceleration / 2) * STEP
        turn = (attitude[:-1].inv() * attitude[1:]).as_rotvec() / STEP
        rate = (np.vstack([turn[:1], turn]) + np.vstack([turn, turn[-1:]])) / 2
        position = (np.cumsum(velocity, axis=0) - velocity / 2) * STEP
        return cls(time, position, attitude.inv().apply(acceleration + np.array([0, 0, G])), rate)


def leaning(up, heading):
    """Body z along `up`, turned about it."""
    up = up / np.linalg.norm(up, axis=1, keepdims=True)
    axis = np.cross([0, 0, 1], up)
    tilt = axis / np.sinc(np.arccos(up[:, 2:]) / np.pi)
    return Rotation.from_rotvec(tilt) * Rotation.from_rotvec(np.outer(heading, [0, 0, 1]))


def rocket(rng):
    """It leans off the rail and spins, then swings under a parachute."""
    pad, burn, thrust = rng.choice([0.1, 1, 4]), rng.uniform(1.2, 3), rng.uniform(50, 110)
    time = np.arange(0, pad + 45, STEP)
    lean, bearing, drag = rng.uniform(0.02, 0.12), rng.uniform(0, 7), rng.uniform(2e-4, 8e-4)
    rail = np.array([lean * np.sin(bearing), lean * np.cos(bearing), 1]) / np.hypot(1, lean)
    velocity, acceleration, apogee = np.zeros(3), np.zeros((len(time), 3)), None
    for row in np.flatnonzero(time >= pad):
        apogee = apogee or (time[row] if velocity[2] < 0 else None)
        slowing = (0.03 * min(time[row] - apogee, 1) if apogee else 0) + drag
        push = thrust * rail * (time[row] < pad + burn)
        acceleration[row] = push - slowing * np.linalg.norm(velocity) * velocity - [0, 0, G]
        velocity = velocity + acceleration[row] * STEP
    swing = np.clip(time - apogee, 0, 2)[:, None] * rng.uniform(0.1, 0.35)
    up = rail + swing * np.column_stack([np.sin(2.1 * time), np.cos(1.3 * time), 0 * time])
    return Truth.of(time, acceleration, leaning(up, rng.uniform(-3, 3) * np.maximum(time - pad - 0.3, 0)))


def wander(rng, time, start_s, size, seconds):
    walk = gaussian_filter1d(rng.standard_normal(len(time)), seconds / STEP)
    ramp = np.clip((time - start_s) / 5, 0, 1)
    return size * walk / walk.std() * (ramp - np.sin(2 * np.pi * ramp) / (2 * np.pi))


def multirotor(rng):
    time = np.arange(0, 50, STEP)
    velocity = np.column_stack([wander(rng, time, 4, size, 1.5) for size in (4, 4, 1.5)])
    velocity[:, 2] += 2 * np.exp(-(((time - 14) / 4) ** 2))
    acceleration = np.gradient(velocity, STEP, axis=0)
    heading = rng.uniform(0, 7) + wander(rng, time, 4, 1, 2)
    return Truth.of(time, acceleration, leaning(acceleration + np.array([0, 0, G]), heading))


def car(rng):
    """It may be on its way when the log begins."""
    time = np.arange(0, 60, STEP)
    start_s = rng.choice([4, -10])
    speed = 12 * (1 - np.cos(np.pi * np.clip((time - start_s) / 8, 0, 1))) / 2 + wander(
        rng, time, start_s + 4, 2, 3
    )
    heading, grade = (
        rng.uniform(0, 7) + wander(rng, time, start_s + 2, 0.7, 3),
        wander(rng, time, start_s, 0.03, 4),
    )
    attitude = Rotation.from_euler("ZY", np.column_stack([heading, -grade]))
    velocity = attitude.apply([1, 0, 0]) * speed[:, None]
    truth = Truth.of(time, np.gradient(velocity, STEP, axis=0), attitude)
    truth.position += np.outer(time, velocity[0])
    return truth


def eased(time, start_s, seconds):
    """Rises smoothly from 0 to 1."""
    return (1 - np.cos(np.pi * np.clip((time - start_s) / seconds, 0, 1))) / 2


def slow_climber(rng):
    """A camera drone or a tethered balloon: it lifts off too gently for its IMU to feel, and drifts."""
    time = np.arange(0, 80, STEP)
    start_s, rate = rng.uniform(3, 12), rng.uniform(0.4, 2)
    velocity = np.column_stack([wander(rng, time, start_s + 10, size, 4) for size in (0.5, 0.5, 0.05)])
    velocity[:, 2] += rate * (eased(time, start_s, 10) - 1.5 * eased(time, 55, 10))
    acceleration = np.gradient(velocity, STEP, axis=0)
    heading = rng.uniform(0, 7) + wander(rng, time, start_s + 10, 0.3, 4)
    return Truth.of(time, acceleration, leaning(acceleration + np.array([0, 0, G]), heading))


def aeroplane(rng):
    """It rolls down a runway, climbs out and turns."""
    time = np.arange(0, 90, STEP)
    speed = rng.uniform(25, 45) * eased(time, 4, 25)
    climb = rng.uniform(0.06, 0.14) * eased(time, 24, 6)
    heading = rng.uniform(0, 7) + rng.uniform(-2, 2) * eased(time, 45, 35)
    bank = np.arctan(speed * np.gradient(heading, STEP) / G)
    attitude = Rotation.from_euler("ZYX", np.column_stack([heading, -climb, -bank]))
    velocity = attitude.apply([1, 0, 0]) * speed[:, None]
    return Truth.of(time, np.gradient(velocity, STEP, axis=0), attitude)


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


class Logger:
    """Gathers columns in groups, each under a name and in a unit drawn at random."""

    def __init__(self, rng):
        self.rng, self.groups, self.states_units = rng, [], rng.random() < 0.3

    def add(self, names, values, units=(("", 1),), noise=0.0):
        unit, size = pick(self.rng, units)
        values = (values + noise * self.rng.standard_normal(values.shape)) / size
        values = np.round(values) if unit == "counts" else values
        name = pick(self.rng, names) + (
            f" ({unit})" if self.states_units and unit not in ("", "counts") else ""
        )
        columns = values.T if values.ndim > 1 else [values]
        self.groups.append(
            [
                (name.format(a=axis, A=axis.upper(), i=i), column)
                for i, (axis, column) in enumerate(zip("xyz", columns, strict=False))
            ]
        )

    def write(self, path, clock, rows):
        columns = [each for index in self.rng.permutation(len(self.groups)) for each in self.groups[index]]
        if self.rng.random() < 0.3:
            columns = [columns[index] for index in self.rng.permutation(len(columns))]
        names, values = zip(clock, *columns, strict=True)
        np.savetxt(path, np.column_stack(values)[rows], "%.12g", ",", header=",".join(names), comments="")
        self.groups = []
        return path


ACCELS = [
    "a{a}",
    "Acc{A}",
    "accel_{a}",
    "{A} Acceleration",
    "imu.acc[{i}]",
    "ACC_{A}",
    "{a}acc",
    "f{a}",
    "ch_{i}_acc",
]
GYROS = [
    "g{a}",
    "Gyr{A}",
    "gyro_{a}",
    "{A} Rotation Rate",
    "imu.omega[{i}]",
    "w{a}",
    "{a}gyro",
    "angular_velocity.{a}",
]
FORCES = [("m/s^2", 1), ("g", G), ("mg", G / 1000), ("ft/s2", 0.3048), ("counts", G / 2048)]
RATES = [("rad/s", 1), ("deg/s", np.pi / 180), ("deg/s", np.pi / 180), ("counts", np.pi / 180 / 16.4)]
LENGTHS = [("m", 1), ("m", 1), ("ft", 0.3048)]


def write_flight(folder, rng):
    """Its files, its truth, whether it has fixes, and what was done to make it hard."""
    vehicle = pick(rng, [rocket, rocket, rocket, multirotor, car, slow_climber, slow_climber, aeroplane])
    truth, log = vehicle(rng), Logger(rng)
    time, height, pad_m = truth.time, truth.position[:, 2], rng.uniform(0, 1500)
    traits = {vehicle.__name__}
    if vehicle not in (rocket, car):
        chances = {"no IMU": 0.3, "lagged": 0.5, "cold": 0.3, "flat barometer": 0.2}
        traits |= {trait for trait, chance in chances.items() if rng.random() < chance}
    if "no IMU" in traits:
        traits.discard("lagged")  # a lag is the receiver's behind the IMU
    else:
        _add_motion(log, truth, one_axis=vehicle is rocket and rng.random() < 0.3)
    if "flat barometer" in traits:  # an altimeter's setting, or a sensor in a sealed box
        log.add(
            ["pressure", "baro", "Press"], 0 * time + 99_870, [("Pa", 1), ("hPa", 100)], pick(rng, [0, 4])
        )
    elif vehicle is not car and rng.random() < 0.6:
        pressure = 101325 * (1 - 2.25577e-5 * (pad_m + height)) ** 5.25588
        units = [("Pa", 1), ("hPa", 100), ("kPa", 1e3), ("psi", 6894.757), ("inHg", 3386.389)]
        log.add(["pressure", "P", "baro", "Press", "static_p", "BMP_pres"], pressure, units, 4)
    elif vehicle is not car:
        log.add(
            ["altitude", "Alt", "baro_alt", "height", "AGL"], height + pad_m * rng.integers(2), LENGTHS, 0.4
        )
    _add_decoys(log, truth)
    name, per_s = pick(
        rng, [("time", 1), ("t", 1), ("millis", 1e3), ("timestamp", 1e3), ("Time", 1e6), ("ts", 1e9)]
    )
    clock = name, np.round((time + pick(rng, [0, 812, 1.7e9 if per_s < 1e3 else 5e4])) * per_s, 2)
    files = []
    fixes = vehicle is not rocket or rng.random() < 0.4
    if not fixes or (apart := rng.random() < 0.5):
        files.append(log.write(folder / "log.csv", clock, slice(None, None, 2)))
    if fixes:
        every = pick(rng, [20, 50, 100])
        _add_receiver(log, truth, pad_m, every, traits)
        files.append(log.write(folder / "fixes.csv", clock, slice(None, None, every if apart else 2)))
    return files, truth, fixes, traits


def _add_receiver(log, truth, pad_m, every, traits):
    rng, time = log.rng, truth.time
    held = np.arange(len(time)) // every * every
    late = np.maximum(held - (rng.integers(10, 40) if "lagged" in traits else 0), 0)
    accuracy = 1.0 + ("cold" in traits) * rng.uniform(10, 40) * np.exp(-time / rng.uniform(2, 6))
    error = 0.7 * rng.standard_normal(truth.position.shape) + np.outer(accuracy - 1, rng.normal(0, 0.7, 3))
    east, north, up = (truth.position[late] + error[held]).T
    whole = rng.random() < 0.4
    angles = [("counts", 1e-7) if whole else ("deg", 1)]
    log.add(["lat", "Latitude", "gps_lat"], 47 + north / 111_171, angles)
    log.add(["lon", "Longitude", "gps_lng"], 8.5 + east / 76_056, angles)
    log.add(["gps_alt", "hMSL", "GPSAltitude"], pad_m + up, [("mm", 1e-3)] if whole else LENGTHS[:2])
    if "cold" in traits:
        log.add(["hAcc", "horizontal_accuracy", "eph"], accuracy[held], LENGTHS[:1])
        log.add(["vAcc", "vertical_accuracy", "epv"], accuracy[held], LENGTHS[:1])
    if "rocket" not in traits and rng.random() < 0.5:
        velocity = np.gradient(truth.position, STEP, axis=0)[late] + rng.normal(0, 0.08, error.shape)[held]
        for name, values in (("velN", velocity[:, 1]), ("velE", velocity[:, 0]), ("velD", -velocity[:, 2])):
            log.add([name], values, [("m/s", 1)])


def _add_motion(log, truth, *, one_axis):
    rng = log.rng
    if one_axis:
        axial = (truth.force[:, 2] - G * rng.integers(2)) * pick(rng, [1, -1])
        log.add(["accel", "Acceleration", "axial", "Acc"], axial, FORCES[:2], 0.1)
        return
    board = TURNS[rng.integers(24)]
    force, rate = board.apply(truth.force), board.apply(truth.rate)
    wiring = pick(rng, [np.eye(3)] * 3 + [-np.eye(3), np.diag([1, -1, 1]), np.eye(3)[[1, 0, 2]]])
    log.add(ACCELS, force * rng.normal(1, 0.005) + rng.normal(0, 0.08, 3), FORCES, rng.uniform(0.02, 0.15))
    log.add(GYROS, rate @ wiring + rng.normal(0, 0.005, 3), RATES, rng.uniform(0.001, 0.006))


def _add_decoys(log, truth):
    rng, time, height = log.rng, truth.time, truth.position[:, 2]
    decoys = [
        (["mag_{a}", "M{a}"], 45 * truth.force / np.linalg.norm(truth.force + 1, axis=1, keepdims=True), 0.3),
        (["temperature", "T", "baro_temp"], 20 - height / 200, 0.05),
        (["battery", "vbat"], 9.8 - time / 300, 0.01),
        (["baro_device_id"], 0 * time + 101_000, 0),
        (["pad_dist", "distance"], np.hypot(*truth.position.T[:2]), 0),
        (["Vertical accuracy", "alt_error"], 0 * time + 10, 2),
        (["tank_pressure", "chamber pressure"], 900 - time, 3),
        (["velocity", "vertical_speed"], np.gradient(height, STEP), 0.2),
        (["est_altitude", "filtered_alt"], 0.8 * gaussian_filter1d(height, 100), 0),
        (["predicted_apogee", "target_alt"], 0 * time + 3048, 0),
        (["linear_acc_{a}", "accel_bias_{a}"], 0.3 * (truth.force - truth.force[0]), 0.02),
    ]
    for index in rng.permutation(len(decoys))[: rng.integers(6)]:
        names, values, noise = decoys[index]
        log.add(names, values, noise=noise)
