"""The sensed force at the centre of mass, in body axes, smoothed without lag (Karlgaard and Tynis, 3.1)."""

from typing import NamedTuple

import numpy as np

from nav.arrays import Array
from nav.reconstruction.options import Unavailable
from nav.reconstruction.samples import Samples
from nav.reconstruction.signals import LowPass, interpolate, without_spikes
from nav.reconstruction.smoother import Trajectory
from nav.settings.navigation import Settings
from nav.settings.sensor import MOTION_KINDS, Sensor

_FEWEST_SAMPLES = 8
_FEWEST_NODES = 20  # a sensor's own tilt cannot be told from fewer
_MOST_GRID_POINTS = 20_000_000


class Forces(NamedTuple):
    """At each node. NaN where no sensor gives the value."""

    axial: Array  # drag is positive
    lateral: Array  # along body y and z
    noise: Array  # 1σ in each axis, as smoothed
    sensor: Array  # the index of the sensor that each row is from
    spikes: Array  # how many of its samples were replaced, since the node before


def sensed_forces(
    settings: Settings, samples: Samples, trajectory: Trajectory, end_s: float, cutoff_hz: float
) -> Forces:
    """From the samples before `end_s`, so that a mortar's recoil is not smoothed back into them."""
    time = trajectory.time
    merged = np.full((len(time), 6), np.nan)
    motion = [
        (index, sensor)
        for index, sensor in enumerate(settings.sensors)
        if sensor.kind in MOTION_KINDS and sensor.serves(settings.filter.model)
    ]
    # A lever arm's correction is larger than the normal force itself, so a sensor that needs none goes first.
    for index, sensor in sorted(motion, key=lambda pair: pair[1].position_m is not None):
        rows = samples.of_sensor(index, standby=True)
        rows = rows[rows[:, 0] < end_s]
        if len(rows) < _FEWEST_SAMPLES:
            continue
        reach = 2.5 * np.median(np.diff(rows[:, 0]))
        after = np.clip(np.searchsorted(rows[:, 0], time), 1, len(rows) - 1)
        gap = np.minimum(np.abs(rows[after, 0] - time), np.abs(time - rows[after - 1, 0]))
        fill = np.isnan(merged[:, 0]) & (gap < reach) & (time >= rows[0, 0]) & (time <= rows[-1, 0])
        if fill.sum() < _FEWEST_NODES:
            continue
        merged[fill, :5] = _of_sensor(settings, sensor, rows, trajectory, cutoff_hz)[fill]
        merged[fill, 5] = index
    return Forces(-merged[:, 0], merged[:, 1:3], merged[:, 3], merged[:, 5], merged[:, 4])


def _of_sensor(
    settings: Settings, sensor: Sensor, rows: Array, trajectory: Trajectory, cutoff: float
) -> Array:
    """Columns of force in body axes, then its noise and the count of spikes, at the trajectory's nodes."""
    time, readings = _readings(sensor, rows)
    readings[:, :3], spiked = without_spikes(readings[:, :3])
    spikes = np.diff(np.searchsorted(time[spiked], trajectory.time, side="right"), prepend=0)
    count = round(np.ptp(time) / np.median(np.diff(time))) + 1
    if count > _MOST_GRID_POINTS:
        raise Unavailable(f"sensor {sensor.name} has gaps too long for its rate to be smoothed across")
    grid, interval = np.linspace(time[0], time[-1], count, retstep=True)
    low_pass, nodes = LowPass(1 / interval, cutoff), np.clip(trajectory.time, time[0], time[-1])
    smoothed = low_pass(np.column_stack([np.interp(grid, time, column) for column in readings.T]))
    values, slopes = interpolate(smoothed, (nodes - time[0]) / interval)
    force, rate, rate_change = values[:, :3], values[:, 3:], slopes[:, 3:] / interval

    turn = np.eye(3) if sensor.kind == "accel" else sensor.rot_body_from_sensor
    bias, scale, shift = (
        trajectory.part(name, 3, sensor.name)[0] for name in ("accel_bias_mps2", "accel_scale", "lever_m")
    )
    if settings.filter.model == "strapdown":
        force = ((force - bias) * (1 - scale)) @ turn.T
    else:  # these states belong to the axial deceleration
        force = (force @ turn.T + bias) * (1 - scale)
    lever = np.zeros_like(force)
    if sensor.position_m is not None and sensor.kind in ("imu", "increments"):
        lever = sensor.position_m - by_segment(settings, nodes, "center_of_mass_m") + shift
        rate, rate_change = rate @ turn.T, rate_change @ turn.T
        force -= np.cross(rate_change, lever) + np.cross(rate, np.cross(rate, lever))
    if sensor.kind == "accel":
        force[:, 1:] = np.nan
    noise = _noise(sensor, low_pass, force[:, 0], np.linalg.norm(lever, axis=1))
    return np.column_stack([force, noise, spikes])


def by_segment(settings: Settings, time: Array, name: str) -> Array:
    """A property of the vehicle's configuration at each time. One that is not set is NaN."""
    configurations = settings.vehicle.configurations()
    segment = np.searchsorted([each.start_s for each in configurations], time, side="right") - 1
    return np.array([getattr(each, name) for each in configurations], dtype=float)[segment]


def _readings(sensor: Sensor, rows: Array) -> tuple[Array, Array]:
    """Force and rate in sensor axes, less the calibrated bias, and the instants that they belong to."""
    time, readings, instrument = rows[:, 0], np.zeros((len(rows), 6)), sensor.believed
    if sensor.kind == "accel":
        readings[:, 0] = instrument.accel.bias[0] - rows[:, 2]
        return time, readings
    width = 3 if sensor.kind == "attitude" else 6
    readings[:, :width] = rows[:, 2 : 2 + width]
    if sensor.kind == "increments":
        time, readings = time - np.median(rows[:, 8]) / 2, readings / rows[:, 8:9]
    return time, readings - [*instrument.accel.bias, *instrument.gyro.bias]


def _noise(sensor: Sensor, low_pass: LowPass, axial: Array, lever: Array) -> Array:
    instrument = sensor.believed
    accel, gyro = instrument.accel, instrument.gyro
    white = accel.noise**2 + accel.resolution**2 / 12 + (accel.noise_fraction * axial) ** 2
    if gains := instrument.gain_states:
        ranges = np.sort(gains.ranges_mps2)
        # A range is left before it is full.
        in_use = ranges[np.minimum(np.searchsorted(ranges, 2 * np.abs(axial)), len(ranges) - 1)]
        white += (2 * in_use / 2**gains.bits) ** 2 * (gains.noise_counts**2 + 1 / 12)
    # A pulse's remainder is white in velocity, and a gyro's noise is differentiated for the lever arm.
    differentiated = accel.pulse**2 / 12 + (gyro.noise * lever) ** 2
    return np.sqrt(white * low_pass.noise_gain() + differentiated * low_pass.noise_gain(1))
