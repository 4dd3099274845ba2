"""Instrument emulators: the samples that a sensor would have sent on a simulated flight."""

from dataclasses import replace

import numpy as np

from nav.errors import InputError
from nav.settings.installation import Installation
from sensors.emulators import air_data, inertial, radar, tracking
from sensors.emulators.readings import Emulator, Path
from sensors.stream import Stream

_EMULATORS: dict[str, type[Emulator]] = {
    "accel": inertial.Accelerometer,
    "imu": inertial.Rates,
    "increments": inertial.Increments,
    "attitude": inertial.RecordedAttitude,
    "radar": radar.Altimeter,
    "beams": radar.Beams,
    "doppler": tracking.Doppler,
    "position": tracking.Position,
    "velocity": tracking.Velocity,
    "baro": air_data.Barometer,
    "height": air_data.Height,
    "fads": air_data.FlushPorts,
}


def emulator(sensor: Installation, truth: Path, rng: np.random.Generator) -> Emulator:
    if sensor.kind not in _EMULATORS:
        raise InputError(
            f"sensor {sensor.name!r}: a {sensor.kind} sensor has no emulator, so it needs a table"
        )
    return _EMULATORS[sensor.kind](sensor, truth, rng)


def emulate(sensor: Installation, truth: Path, rng: np.random.Generator) -> Stream:
    """The whole flight's samples, at the instrument's rate from the truth's start."""
    unit = emulator(sensor, truth, rng)
    stream = unit.read(last=True)
    silent = f"simulated sensor {sensor.name!r} never gives a sample on this flight"
    counts = {cause: count for cause, count in unit.counts.items() if count}
    return replace(stream, counts=counts, warnings=() if len(stream.time) else (silent,))
