"""Time and memory of playing phoenix-sim and reconstructing it, and of the same at ten times its length.

python benchmarks/reconstruction_scaling.py

The longer flight stands on the ground afterwards, with its IMU still reporting. Both get two passes.
"""

import os
import sys
from dataclasses import replace
from pathlib import Path
from shutil import rmtree
from tempfile import TemporaryDirectory

import numpy as np
from commands import HERE, Checkout, Cost

from nav import frames
from nav.arrays import Array
from replay.pipeline.player import Playback
from replay.pipeline.playlist import Playlist
from replay.pipeline.supervisor import Plan, supervise
from replay.recording.run_folder import create_run_folder
from replay.scenario.flight import Flight, build_flight
from replay.scenario.schema import load_scenario

FACTOR = 10


def lengthened(flight: Flight, factor: int) -> Array:
    assert flight.truth
    planet, imu = flight.scenario.planet, flight.scenario.sensors[0]
    last = flight.rows[flight.rows[:, 1] == 0][-1]
    end = flight.truth.at(last[:1])
    rot_fixed_from_sensor = frames.quaternion_matrix(end.quaternion[0]) @ imu.rot_body_from_sensor
    resting = np.concatenate(
        [-planet.gravity(end.position_fixed) @ rot_fixed_from_sensor, [planet.spin @ rot_fixed_from_sensor]]
    )
    rows, interval = np.tile(last, ((factor - 1) * len(flight.rows), 1)), last[8]
    rows[:, 0] += interval * np.arange(1, len(rows) + 1)
    accel, gyro = imu.believed.accel, imu.believed.gyro
    noise = np.repeat([accel.noise + 1e-6, gyro.noise + 1e-9], 3)  # a constant reading is a frozen sensor
    readings = (resting + np.array([accel.bias, gyro.bias])).ravel()
    rows[:, 2:8] = np.random.default_rng(0).normal(readings, noise, (len(rows), 6)) * interval
    return np.concatenate([flight.rows, rows])


def play(factor: int, out: Path) -> None:
    flight = build_flight(load_scenario("phoenix-sim"))
    rows = lengthened(flight, factor)
    release = np.maximum.accumulate(np.append(flight.release, rows[len(flight.rows) :, 0]))
    playback = Playback(replace(Playlist.of(flight), rows=rows, release=release), None)
    supervise(Plan(flight.scenario, [playback.job()], create_run_folder("long", out)))


def scaling() -> dict[str, tuple[Cost, Cost]]:
    """For each command, the flight as it is and then the longer one."""
    costs = []
    with TemporaryDirectory(prefix="edlnav-length-") as name:
        checkout = Checkout(HERE, Path(name), os.environ.get("NUMBA_CACHE_DIR", ""))
        for factor in (1, 1, FACTOR):  # the first may compile, and is not counted
            run = checkout.python(str(Path(__file__).resolve()), str(factor), "flight")
            costs.append((run, checkout.edlnav("reconstruct", "flight", "--passes", "2")))
            rmtree(Path(name, "flight"))
    return dict(zip(("run", "reconstruct"), zip(costs[1], costs[2], strict=True), strict=True))


if __name__ == "__main__":
    if sys.argv[1:]:
        play(int(sys.argv[1]), Path(sys.argv[2]))
    else:
        for command, (short, long) in scaling().items():
            for unit, one, ten in zip(("s", "MB"), short, long, strict=True):
                print(f"{command}: {one:.1f} {unit}; at {FACTOR} times the length, {ten / one:.1f} times")
