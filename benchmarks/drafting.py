"""The time that `edlnav init` takes over a million rows, as a ratio to reading them.

python benchmarks/drafting.py

The log is simulated: a multirotor that wanders for 83 minutes, with an IMU at 200 Hz, a barometer, and a
receiver whose fixes are repeated in each row. No column states its unit, so every unit is weighed.
"""

from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import numpy as np
from scipy.spatial.transform import Rotation

from replay.scenario.draft.scenario import Given, draft_scenario
from sensors.tables import open_tables

ROWS, STEP_S, MOST_RATIO = 1_000_000, 0.005, 10


def write_log(path: Path) -> None:
    rng, time = np.random.default_rng(0), np.arange(ROWS) * STEP_S
    flown = np.maximum(time - 10, 0)[:, None]
    position = (1 - np.cos(flown / (3.1, 4.3, 9.7))) ** 2 * (8, 10, 15)  # east, north and up
    velocity = np.gradient(position, STEP_S, axis=0)
    thrust = np.gradient(velocity, STEP_S, axis=0) + np.array([0, 0, 9.80665])
    attitude = Rotation.from_rotvec(np.cross((0, 0, 1), thrust) / np.linalg.norm(thrust, axis=1)[:, None])
    rate = np.vstack([np.zeros(3), (attitude[:-1].inv() * attitude[1:]).as_rotvec() / STEP_S])
    east, north, up = (position + rng.normal(0, 0.5, position.shape))[np.arange(ROWS) // 40 * 40].T
    pressure = 101325 * (1 - 2.25577e-5 * (200 + position[:, 2])) ** 5.25588 + rng.normal(0, 3, ROWS)
    imu = np.hstack([attitude.inv().apply(thrust), rate]) + rng.normal(0, [0.05] * 3 + [0.003] * 3, (ROWS, 6))
    table = np.column_stack([time, imu, pressure, 47 + north / 111_171, 8.5 + east / 76_056, 200 + up])
    formats = ["%.3f", *["%.4f"] * 6, "%.1f", "%.7f", "%.7f", "%.2f"]
    np.savetxt(
        path, table, formats, ",", header="time,ax,ay,az,gx,gy,gz,pressure,lat,lon,gps_alt", comments=""
    )


def main() -> None:
    with TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        write_log(path)
        start = process_time()
        log = open_tables(path)
        read = process_time() - start
        draft = draft_scenario([log], Path(folder, "scenario.toml"), Given())
        whole = process_time() - start
    print(*draft.summary, sep="\n")
    print(f"\nReading took {read:.1f} s of CPU, and the whole draft {whole:.1f} s.")
    print(f"The ratio is {whole / read:.1f}, and the target at most {MOST_RATIO}.")


if __name__ == "__main__":
    main()
