"""phoenix-sim through python-ins's feedback filter, moved from the Earth to Mars.

python-ins keeps the Earth in a few constants and one gravity formula, which `move_to` replaces. Nothing else
in it is changed. Both filters fly the scenario with OVERRIDES, which keep to what it models: no radar scale
error, no lever arm, and one sigma each for position and velocity. They also make the attitude better known.
Otherwise a filter is kilometres out at radar lock, and so large a correction needs a covariance that turns
with it, which python-ins was not built for.
"""

from collections.abc import Callable
from math import cos, degrees, radians
from typing import Any

import numba
import numpy as np
import pandas as pd
import pyins
from pyins import _numba_integrate, earth, transform
from pyins.inertial_sensor import EstimationModel
from pyins.util import ACCEL_COLS, GYRO_COLS, LLA_COLS, TRAJECTORY_COLS

from edlnav import Flight
from nav.arrays import Array
from nav.settings.entry import start_state
from nav.settings.instrument import Channel
from nav.settings.planets import Planet
from replay.scenario.schema import Scenario

_POSITION_SD_M, _VELOCITY_SD_MPS, _ATTITUDE_SD_DEG = 10.0, 0.1, 0.003
_RADIUS_M, _LAT_DEG, _SPEED_MPS, _FPA_DEG = 3.522e6, 69.2, 5600.0, -13.0  # at entry, roughly
OVERRIDES = {
    "sensors.radar.instrument.range.scale_sigma": 0.0,
    "sensors.imu.position_m": None,
    "sensors.imu.instrument.gyro.noise": 1e-4,
    "entry.sigma.radius_m": _POSITION_SD_M,
    "entry.sigma.lat_deg": degrees(_POSITION_SD_M / _RADIUS_M),
    "entry.sigma.lon_deg": degrees(_POSITION_SD_M / _RADIUS_M / cos(radians(_LAT_DEG))),
    "entry.sigma.speed_mps": _VELOCITY_SD_MPS,
    "entry.sigma.fpa_deg": degrees(_VELOCITY_SD_MPS / _SPEED_MPS),
    "entry.sigma.azimuth_deg": degrees(_VELOCITY_SD_MPS / _SPEED_MPS / cos(radians(_FPA_DEG))),
    "entry.sigma.attitude_deg": _ATTITUDE_SD_DEG,
}


def move_to(planet: Planet) -> None:
    """Call before python-ins first integrates, since numba freezes the constants that it finds.

    python-ins takes gravity as normal to its ellipsoid, so it gets the level ellipsoid of this J2 and spin.
    """
    gm, spin, oblateness = planet.gm_m3ps2, planet.rotation_radps, 1.5 * planet.j2 * planet.j2_radius_m**2
    a = planet.equatorial_radius_m
    flattening = oblateness / a**2 + 0.5 * spin**2 * a**3 / gm
    e2 = flattening * (2 - flattening)

    def gravity(lat_deg: Any, altitude: Any) -> Any:
        sine, cosine = np.sin(np.deg2rad(lat_deg)), np.cos(np.deg2rad(lat_deg))
        normal = a / np.sqrt(1 - e2 * sine**2)
        x, z = (normal + altitude) * cosine, (normal * (1 - e2) + altitude) * sine
        square = x * x + z * z
        pull, k = gm / square**1.5, oblateness / square
        factor = 1 + k * (1 - 5 * z * z / square)
        return (pull * factor - spin**2) * x * cosine + pull * (factor + 2 * k) * z * sine

    earth.RATE, earth.A, earth.E2, earth.gravity = spin, a, e2, gravity
    _numba_integrate.gravity = numba.njit(gravity)


class Radar(pyins.measurements.Measurement):
    """The height above a sphere."""

    def __init__(self, scenario: Scenario, rows: Array) -> None:
        super().__init__(pd.DataFrame({"range": rows[:, 2]}, index=rows[:, 0]))
        self._radii = dict(zip(rows[:, 0], scenario.ground_radius_m + rows[:, 2], strict=True))
        self._variance = np.array([[scenario.sensors[1].believed.range.noise ** 2]])

    def compute_matrices(self, time: float, pva: pd.Series, error_model: Any) -> tuple[Array, Array, Array]:
        lla = pva.to_numpy()[:3]
        position = transform.lla_to_ecef(lla) @ transform.mat_en_from_ll(*lla[:2])
        radius = np.linalg.norm(position)
        sensitivity = position / radius @ error_model.position_error_jacobian(pva)
        return np.array([radius - self._radii[time]]), sensitivity[None], self._variance


def _start(scenario: Scenario) -> pd.Series:
    start = start_state(
        scenario.entry, scenario.planet, getattr(scenario.entry, "offset_sigmas", np.zeros(9))
    )
    fixed_from_imu = start.rot_fixed_from_body @ scenario.sensors[0].rot_body_from_sensor
    x, y, z = start.position
    lat = altitude = normal = 0.0
    for _ in range(10):
        lat = np.arctan2(z + earth.E2 * normal * np.sin(lat), np.hypot(x, y))
        normal = earth.A / np.sqrt(1 - earth.E2 * np.sin(lat) ** 2)
        altitude = np.hypot(x, y) / np.cos(lat) - normal
    lla = [np.degrees(lat), np.degrees(np.arctan2(y, x)), altitude]
    local = transform.mat_en_from_ll(*lla[:2]).T
    angles = transform.mat_to_rph(local @ fixed_from_imu)
    return pd.Series([*lla, *local @ start.velocity, *angles], TRAJECTORY_COLS, name=scenario.entry.time_s)


def _errors(channel: Channel, rate_hz: float) -> EstimationModel:
    return EstimationModel(
        channel.bias_sigma, channel.noise / rate_hz**0.5, None, channel.scale_sigma * np.eye(3)
    )


def filter_call(flight: Flight) -> Callable[[], Any]:
    """The call to time. Its tables are made beforehand, and it keeps its default covariance step of 0.1 s."""
    scenario, imu = flight.scenario, flight.scenario.sensors[0].believed
    rows = flight.rows[flight.rows[:, 1] == 0]
    readings = rows[:, 2:8] - rows[:, 8:9] * [*imu.accel.bias, *imu.gyro.bias]
    table = pd.DataFrame(
        np.vstack([readings[:1], readings]), [scenario.entry.time_s, *rows[:, 0]], ACCEL_COLS + GYRO_COLS
    )
    increments = pyins.strapdown.compute_increments_from_imu(table, "increment")
    start = _start(scenario)
    radar = Radar(scenario, flight.rows[flight.rows[:, 1] == 1])
    sigmas = _POSITION_SD_M, _VELOCITY_SD_MPS, _ATTITUDE_SD_DEG, _ATTITUDE_SD_DEG
    models = _errors(imu.gyro, imu.rate_hz), _errors(imu.accel, imu.rate_hz)
    return lambda: pyins.filters.run_feedback_filter(start, *sigmas, increments, *models, [radar])


def answer(result: Any) -> dict[str, Array]:
    """At the times for which it gives sigmas."""
    sigmas = result.trajectory_sd
    states = result.trajectory.loc[sigmas.index]
    return {
        "t_s": sigmas.index.to_numpy(),
        "position": transform.lla_to_ecef(states[LLA_COLS]),
        "sigma_north_m": sigmas.north.to_numpy(),
        "sigma_east_m": sigmas.east.to_numpy(),
    }
