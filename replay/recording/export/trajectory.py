"""A recording's estimates as columns, with what a reader of them should be told."""

from array import array
from dataclasses import dataclass
from typing import Any

import numpy as np

from nav import frames
from nav.arrays import Array
from nav.integrity.levels import trust_of
from replay.recording.reader import Recording

STATE = ("t_s", "radius_m", "lat_rad", "lon_rad", "speed_mps", "fpa_rad", "azimuth_rad")
_MORE = (
    *("sigma_radius_m", "sigma_north_m", "sigma_east_m", "corr_north_east", "sigma_speed_mps"),
    *("sigma_vertical_speed_mps", "altitude_m", "qw", "qx", "qy", "qz", "sigma_attitude_rad"),
)


@dataclass(frozen=True)
class Trajectory:
    columns: dict[str, Array]  # the last estimate at each time; NaN where the filter has no such field
    trust: dict[str, Any]
    touchdown_s: float | None

    def __len__(self) -> int:
        return len(self.columns["t_s"])

    def motion(self, rows: slice = slice(None)) -> tuple[Array, Array]:
        """Position and velocity in planet-fixed axes."""
        return frames.to_cartesian([self.columns[name][rows] for name in STATE[1:]])


def read_trajectory(recording: Recording) -> Trajectory:
    names, values, health, touchdown_s = STATE + _MORE, array("d"), None, None
    absent = [np.nan] * len(names)
    for topic, message in recording.messages("estimate", "health", "finish", "event"):
        if topic == "estimate":
            values.extend(map(message.get, names, absent))
        elif topic == "event":
            touchdown_s = message["t_s"] if message["name"] == "touchdown" else touchdown_s
        else:
            health = message if topic == "health" else message.get("health") or health
    table = np.frombuffer(values).reshape(-1, len(names))
    table = table[np.isfinite(table[:, : len(STATE)]).all(axis=1)]
    table = table[np.diff(table[:, 0], append=np.inf) > 0]
    return Trajectory(dict(zip(names, table.T, strict=True)), trust_of(health), touchdown_s)
