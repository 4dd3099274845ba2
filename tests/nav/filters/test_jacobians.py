"""The kernels run here as plain Python, on the records of a real filter."""

import numpy as np
import pytest

from nav.estimator.measurement import predict
from nav.estimator.models.motion import step_ballistic, step_strapdown
from nav.kernels import layout
from nav.kernels.errors import difference, retract
from nav.kernels.gravity import gravity, gravity_change
from nav.kernels.rows import mix_nine
from nav.navigator import Navigator
from replay.scenario.schema import load_scenario
from tests.nav.filters.builders import GROUND, RADAR, settings

# A natural size for each error, so that every element of a Jacobian is judged on the same scale.
SIZES = {"position_m": 300.0, "velocity_mps": 3.0, "wind_mps": 3.0, "lever_m": 0.1, "log_density_ratio": 0.1}
SIZES |= {"log_pressure_ratio": 0.1, "accel_misalignment_rad": 1e-4, "gyro_misalignment_rad": 1e-4}
ERRORS = {"noise": 1, "bias_sigma": 1, "scale_sigma": 0.01, "misalignment_sigma_deg": 0.1}
ACCEL = {"name": "accel", "kind": "accel", "instrument": {"rate_hz": 50, "accel": ERRORS}}
IMU = {
    "name": "imu",
    "kind": "increments",
    "instrument": {"rate_hz": 200, "accel": ERRORS, "gyro": ERRORS},
    "mounting": ["y", "-z", "-x"],
}
IMU |= {"position_m": (0.3, -0.5, 0.2), "sigma_position_m": 0.1}
PORTS = [[0, 0], [10, 0], [20, 0], [20, 90], [20, 180], [20, 270], [35, 45]]
FADS = {
    "name": "fads",
    "kind": "fads",
    "instrument": {"rate_hz": 8, "pressure": {"noise": 1}, "ports_deg": PORTS},
}
WITH_RATE = {"rate_hz": 10, "range": ERRORS, "range_rate": ERRORS}
SOURCES = {
    "radar": RADAR | {"instrument": WITH_RATE, "position_m": (1.0, 0.5, -0.3)},
    "slant radar": RADAR
    | {"instrument": WITH_RATE, "position_m": (1.0, 0.5, -0.3), "beam_body": (0.8, 0, 0.6)},
    "baro": {"name": "s", "kind": "baro", "instrument": {"rate_hz": 1, "pressure": {"noise": 1}}},
    "doppler": {
        "name": "s",
        "kind": "doppler",
        "instrument": WITH_RATE,
        "line_of_sight_inertial": (0.6, 0, 0.8),
    },
    "fix": {"name": "s", "kind": "position", "instrument": {"rate_hz": 1, "position": ERRORS}},
    "velocity": {"name": "s", "kind": "velocity", "instrument": {"rate_hz": 1, "velocity": ERRORS}},
    "height": {"name": "s", "kind": "height", "instrument": {"rate_hz": 1, "height": ERRORS}},
    "beams": {
        "name": "s",
        "kind": "beams",
        "instrument": WITH_RATE,
        "position_m": (1.0, 0.5, -0.3),
        "beams_body": [(0.8, 0, 0.6), (0.8, 0.6, 0), (0.8, 0, -0.6), (1, 0, 0)],
    },
    "fads": FADS,
}


class Flying:
    """A filter's records in mid-flight, with no state at zero."""

    def __init__(self, model, *sensors, speed=900.0, tuning=(), **tables):
        entry = {"radius_m": GROUND + 15e3, "speed_mps": speed, "fpa_deg": -30}
        tables = {"vehicle": load_scenario("pathfinder").vehicle, "terrain": {}, "entry": entry} | tables
        self.navigator = Navigator(
            settings(*sensors, filter={"model": model, "wind_sigma_mps": 3, **dict(tuning)}, **tables)
        )
        self.nav = nav = self.navigator._nav
        self.size, self.scale = nav.config.dimension, np.full(nav.config.dimension, 0.01)
        for name, part in self.navigator.parts.items():
            self.scale[part] = SIZES.get(name, 0.01)
        self.x = nav.state.x[: self.size]
        self.x[:] = self.moved(self.scale * np.random.default_rng(3).standard_normal(self.size))
        nav.state.time = 100.0

    def moved(self, error):
        x = np.empty(self.size)
        retract(self.size, self.x, error, 1.0, self.nav.config.spherical, x)
        return x

    def slopes(self, function):
        """Central differences, for each error's natural size."""
        return np.column_stack([(function(d) - function(-d)) / 0.02 for d in np.diag(0.01 * self.scale)])

    def assert_sensitivity(self, index, count):
        nav, update = self.nav, self.nav.update
        update.measured[:], update.count, update.status[:] = 0.35, count, 0
        nav.state.sources[index].own[:] = np.cos(np.arange(40))

        def reading(error):
            nav.points.x[: self.size] = self.moved(error)
            predict(nav, index)
            return update.predicted[:count].copy()

        numeric = self.slopes(reading)
        reading(np.zeros(self.size))
        largest = np.abs(numeric).max(axis=1, keepdims=True)
        analytic = update.sensitivity[:count, : self.size] * self.scale
        # Geodetic axes turn at a rate that is a little different from a sphere's.
        slack = 3e-4 if self.navigator.settings.sensors[-1].kind == "velocity" else 0
        np.testing.assert_allclose(analytic / largest, numeric / largest, rtol=1e-4, atol=1e-4 + slack)


@pytest.mark.parametrize(
    ("model", "sensors"), [("drag", [ACCEL]), ("aero", [ACCEL]), ("strapdown", [IMU, FADS])]
)
def test_each_models_transition_matches_finite_differences(model, sensors):
    flying = Flying(model, *sensors)
    nav, size, scale = flying.nav, flying.size, flying.scale
    move = step_strapdown if model == "strapdown" else step_ballistic
    step, rows = nav.step, nav.config.moving if model == "strapdown" else 6
    step.dt, step.dv[:], step.dtheta[:] = 0.02, (-0.8, 0.1, 0.05), (2e-4, -3e-4, 1e-4)
    step.rate[:], step.rate_change[:] = (0.2, 0.1, -0.3), (0.01, 0.02, -0.01)
    start = flying.x.copy()
    move(nav, layout.LINEARISE)
    centre, flying.x[:] = flying.x.copy(), start

    def growth(error):
        nav.points.x[:size], after = flying.moved(error), np.empty(size)
        move(nav, layout.POINT)
        difference(size, nav.points.x, centre, nav.config.spherical, after)
        error[layout.SCALAR] = 0
        return (after - error)[:rows] / scale[:rows]

    analytic = nav.transition[:rows, :size] * scale / scale[:rows, None]
    assert np.count_nonzero(np.abs(analytic) > 1e-6) >= 15
    np.testing.assert_allclose(analytic, flying.slopes(growth), rtol=2e-3, atol=1e-7)


def test_the_compiled_covariance_is_phi_p_phi_transposed():
    """Its vector instructions, against plain matrices, on a state whose size is no multiple of eight."""
    navigator = Flying(
        "strapdown", IMU | {"assume": IMU["instrument"] | {"accel": {"bias_sigma": 1}}}
    ).navigator
    navigator.reset()
    navigator.step(0, 0.005, [-0.1, 0.01, 0.02, 1e-3, 2e-3, 0, 0.005])
    before, size = navigator.covariance, len(navigator.covariance)
    navigator.step(0, 0.010, [-0.1, 0.01, 0.02, 1e-3, 2e-3, 0, 0.005])
    moved = np.eye(size)
    mix_nine(size, size, moved, 1.0, navigator._nav.transition, np.eye(size))
    noise = navigator.covariance - moved @ before @ moved.T
    noise[6:9, 6:9] -= 0.005**2 * np.eye(3)  # the gyros'
    noise[3:6, 3:6] = 0  # what a large tilt adds
    sigma = np.sqrt(before.diagonal()) + 1e-30
    assert size % 8
    np.testing.assert_allclose(noise / np.outer(sigma, sigma), 0, atol=1e-10)


@pytest.mark.parametrize("name", SOURCES)
def test_each_sources_sensitivity_matches_finite_differences(name):
    flying = Flying("strapdown", IMU, SOURCES[name])
    flying.assert_sensitivity(1, flying.nav.config.sensors[1].width)


def test_subsonic_port_pressures_match_finite_differences():
    Flying("strapdown", IMU, FADS, speed=120.0).assert_sensitivity(1, 7)


def test_the_accelerometer_as_a_measurement_matches_finite_differences():
    Flying("aero", ACCEL).assert_sensitivity(0, 1)


def test_the_zero_velocity_update_matches_finite_differences():
    Flying(
        "strapdown", IMU, entry={"frame": "rest", "geodetic_lat_deg": 20, "lon_deg": 40}
    ).assert_sensitivity(1, 3)


def test_the_airflow_aid_matches_finite_differences():
    Flying("strapdown", IMU, airflow={}).assert_sensitivity(1, 2)


def test_the_gravity_gradient_matches_finite_differences_with_j2():
    planet, position = Flying("drag", ACCEL).nav.config.planet, np.array([2.1e6, -1.3e6, 2.4e6])
    for shift in 100 * np.eye(3):
        numeric = np.subtract(gravity(planet, position + shift), gravity(planet, position - shift)) / 2
        np.testing.assert_allclose(gravity_change(planet, position, shift), numeric, rtol=1e-7)


@pytest.mark.parametrize("spherical", [0, 1])
def test_difference_undoes_retract_even_for_large_errors(spherical):
    flying = Flying("strapdown", IMU)
    error, (there, back) = 30 * flying.scale * np.cos(np.arange(flying.size)), np.empty((2, flying.size))
    error[layout.SCALAR] = 0
    retract(flying.size, flying.x, error, 1.0, spherical, there)
    difference(flying.size, there, flying.x, spherical, back)
    np.testing.assert_allclose(back, error, rtol=1e-9)
