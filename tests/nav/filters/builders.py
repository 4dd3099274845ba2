"""Small flights for the filter's tests, built without the simulator."""

import numpy as np

from nav.navigator import Navigator
from nav.settings.navigation import Settings
from replay.scenario.flight import build_flight
from replay.scenario.schema import load_scenario

GROUND = 3390e3
FILTERS = ("ekf", "iekf", "ukf", "adaptive")
SIGMA = {
    "radius_m": 100,
    "lat_deg": 0.002,
    "lon_deg": 0.002,
    "speed_mps": 1,
    "fpa_deg": 0.5,
    "azimuth_deg": 0.5,
}
FLAT = {"roughness": 0, "slope_sigma": 0, "step_m": 0}
ACCEL = {"name": "accel", "kind": "accel", "instrument": {"rate_hz": 50, "accel": {"noise": 0.01}}}
RADAR = {
    "name": "radar",
    "kind": "radar",
    "instrument": {"rate_hz": 10, "range": {"noise": 0.3, "maximum": 9e3}},
}


def settings(*sensors, entry=None, filter=None, **tables):
    """By default a capsule 5 km up, falling almost straight down at 70 m/s, onto level ground."""
    start = {"frame": "relative", "radius_m": GROUND + 5e3, "lat_deg": 20, "lon_deg": 40, "sigma": SIGMA}
    start |= {"speed_mps": 70, "fpa_deg": -80, "azimuth_deg": 60}
    return Settings.model_validate(
        {
            "planet": "mars",
            "site": {"radius_m": GROUND},
            "entry": entry if entry and entry.get("frame") in ("rest", "level") else start | (entry or {}),
            "terrain": FLAT,
            "sensors": sensors or (ACCEL, RADAR),
            "filter": filter or {},
            **tables,
        }
    )


def rows_of(sensor, times, *values):
    rows = np.full((len(times), 10), np.nan)
    rows[:, 0], rows[:, 1] = times, sensor
    for column, value in enumerate(values, start=2):
        rows[:, column] = value
    return rows


def in_order(*blocks):
    rows = np.concatenate(blocks)
    return rows[np.lexsort((rows[:, 1], rows[:, 0]))]


def fly(given, rows):
    """The filter after the rows, its estimates by field, and its statuses."""
    navigator = Navigator(given)
    table, statuses = navigator.run(rows)
    return navigator, dict(zip(navigator.fields, table.T, strict=True)), statuses


def descent(*, seconds=40, height_error=0.0, radar_noise=0.3, seed=1):
    """Accelerometer rows, radar rows, and the true altitude at the radar's times."""
    rng = np.random.default_rng(seed)
    times = np.arange(50 * seconds + 1) / 50
    accel = rows_of(0, times, 3.8)
    truth = fly(settings(entry={"radius_m": GROUND + 5e3 + height_error}), accel)[1]["altitude_m"][5::5]
    accel[:, 2] += 0.01 * rng.standard_normal(len(times))
    return accel, rows_of(1, times[5::5], truth + radar_noise * rng.standard_normal(len(truth))), truth


def fly_scenario(name, *, faults=(), **options):
    flight = build_flight(load_scenario(name, **options), faults=faults)
    return flight, *fly(flight.scenario, flight.rows)
