from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import configs
from nav import frames
from nav.errors import InputError
from nav.navigator import Navigator
from nav.settings.navigation import Settings
from nav.settings.planets import Planet
from replay.scenario.flight import build_flight
from replay.scenario.schema import load_scenario
from sensors.emulators import emulate
from sensors.recorded_path.path import follow
from sensors.recorded_path.settings import PathSource
from sensors.truth.settings import TruthAtmosphere

EARTH = Planet.model_validate("earth")
COLUMNS = {"time": 1, "position": [2, 3, 4], "velocity": [5, 6, 7], "quaternion": [8, 9, 10, 11]}


def path_of(file, start_s=0.0, end_s=None, **columns):
    source = PathSource.model_validate({"file": file.name, **COLUMNS, **columns})
    return follow(source, file, TruthAtmosphere(), EARTH, SimpleNamespace(radius_m=6.37e6), start_s, end_s)


def orbit(step_s=1.0, digits=9):
    """A circle over the equator, by a body that keeps its attitude in inertial space."""
    time, radius = np.arange(0, 30.001, step_s), 6.7e6
    gravity = -EARTH.gravitation(np.array([radius, 0, 0]))[0]
    rate = np.sqrt(gravity / radius) - EARTH.rotation_radps
    cos, sin, zero = np.cos(rate * time), np.sin(rate * time), 0 * time
    half = -EARTH.rotation_radps * time / 2
    position = np.round([radius * cos, radius * sin, zero], digits)
    velocity = radius * rate * np.array([-sin, cos, zero])
    return np.column_stack([time, *position, *velocity, np.cos(half), zero, zero, np.sin(half)])


def saved(folder, rows):
    np.savetxt(folder / "path.csv", rows, delimiter=",")
    return folder / "path.csv"


@pytest.mark.parametrize(("step_s", "digits", "limit_mps2"), [(1.0, 9, 1e-6), (0.01, 3, 0.1)])
def test_an_orbit_feels_nothing_even_when_its_close_rows_are_rounded(tmp_path, step_s, digits, limit_mps2):
    force, rate, turning = path_of(saved(tmp_path, orbit(step_s, digits))).motion(np.linspace(0, 30, 700))
    assert np.abs(force).max() < limit_mps2
    assert max(np.abs(rate).max(), np.abs(turning).max()) < 1e-10


@pytest.mark.parametrize(
    ("cells", "factor", "cause"),
    [
        (np.s_[:, 1:4], 1e-3, "line 1: the position is deep inside the planet"),
        (np.s_[:, 4:7], 1.06, "the velocity is not the rate of the position"),
        (np.s_[5, 7], 0.5, "line 6: the quaternion's length"),
        (np.s_[5, 2], np.nan, "line 6: the row lacks a value"),
        (np.s_[5, 0], 0.1, "line 6: a path's times must increase"),
        (np.s_[:, 0], 0.01, "does not hold entry.time_s"),
    ],
)
def test_a_table_that_cannot_be_a_path_is_refused(tmp_path, cells, factor, cause):
    rows = orbit()
    rows[cells] *= factor
    with pytest.raises(InputError, match=cause):
        path_of(saved(tmp_path, rows), start_s=1.0)


def test_a_perfect_imu_alone_follows_a_real_landing(data):
    file = data / "ddl-lidar" / "truth_1hz.csv"
    rows = np.loadtxt(file, delimiter=",", skiprows=1)[[420, 448]]
    quaternion = {"columns": COLUMNS["quaternion"], "order": "xyzw", "inverse": True}
    path = path_of(
        file, rows[0, 0], rows[1, 0] + 1e-6, time={"column": 1, "unit": "s"}, quaternion=quaternion
    )
    place, attitude = frames.to_spherical(rows[0, 1:4], rows[0, 4:7]), Rotation.from_quat(rows[:, 7:]).inv()
    angles = {f"{name}_deg": np.degrees(getattr(place, name)) for name in ("lat", "lon", "fpa", "azimuth")}
    state = {"radius_m": place.radius, "speed_mps": place.speed, **angles}
    start = {"time_s": path.start_s, "rot_fixed_from_body": attitude[0].as_quat(scalar_first=True).tolist()}
    settings = Settings.model_validate(
        {
            "planet": "earth",
            "site": {"radius_m": 6.37e6},
            "entry": {"frame": "relative", **state, **start, "sigma": dict.fromkeys(state, 1e-3)},
            "sensors": [{"name": "imu", "kind": "increments", "instrument": {"rate_hz": 200}}],
            "filter": {"model": "strapdown"},
        }
    )
    stream = emulate(settings.sensors[0], path, np.random.default_rng(0))
    samples = np.full((len(stream.time), 10), np.nan)
    samples[:, 0], samples[:, 1], samples[:, 2:9] = stream.time, 0, stream.values
    navigator = Navigator(settings)
    navigator.run(samples)
    true = path.at(navigator.state.time_s)
    error = navigator.state.error(true.position_fixed[0], true.velocity_fixed[0], true.quaternion[0])
    assert np.linalg.norm(navigator.state.position - rows[1, 1:4]) < 1e-3
    assert np.abs(error[3:6]).max() < 1e-4
    assert np.abs(error[6:]).max() < 1e-8


def test_beside_a_real_sensor_the_imu_is_labelled_simulated_and_each_run_starts_elsewhere(data):
    scenario = load_scenario(configs.ROOT / "examples" / "new-shepard.toml", data=data / "ddl-lidar")
    flights = [build_flight(scenario, run=run) for run in (None, 0)]
    assert flights[0].origins == ("simulated", "archive")
    first, second = (np.array(flight.scenario.entry.offset_sigmas) for flight in flights)
    assert first.all() and (first != second).all()
