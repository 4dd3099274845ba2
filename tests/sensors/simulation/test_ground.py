"""The ground's statistics, grids against their geometry, and the instruments that see it."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nav import frames
from nav.settings.planets import Planet
from nav.settings.sensor import Sensor
from nav.settings.terrain import Grid
from replay.scenario.schema import load_scenario
from replay.scenario.truth import ground_of
from sensors.emulators import emulate
from sensors.truth.ground import Ground

RADIUS = 3390e3
SITE = np.array([RADIUS, 0.0, 0.0])
BEAMS = [[0.8, 0.6, 0.0], [0.8, -0.6, 0.0], [0.8, 0.0, 0.6]]


def relief(roughness, slope_sigma, seed):
    ground = Ground(RADIUS)
    ground.roughen(roughness, slope_sigma, 1000.0, SITE, np.random.default_rng(seed))
    return ground


def heights(ground, offsets):
    points = SITE + np.column_stack([np.zeros(len(offsets)), offsets])
    return np.linalg.norm(points, axis=1) - RADIUS - ground.altitude(points)


def mean_square_differences(roughness, slope_sigma, distances):
    rng, squares = np.random.default_rng(0), []
    for seed in range(40):
        ground, starts = relief(roughness, slope_sigma, seed), rng.uniform(-2e5, 2e5, (50, 2))
        ways = rng.standard_normal((50, 2))
        ways /= np.linalg.norm(ways, axis=1, keepdims=True)
        squares.append(
            [(heights(ground, starts + d * ways) - heights(ground, starts)) ** 2 for d in distances]
        )
    return np.mean(squares, axis=(0, 2))


def test_heights_differ_with_a_variance_that_grows_as_the_distance():
    distances = np.array([3, 30, 300, 3e3, 10e3])
    assert mean_square_differences(0.6, 0, distances) == pytest.approx(0.36 * distances, rel=0.15)
    assert mean_square_differences(0.6, 0, [300e3]) == pytest.approx(0.36 * 50e3, rel=0.3)  # it levels off


def test_slopes_are_those_of_a_gauss_markov_process():
    d = np.array([10, 300, 1e3, 5e3]) / 1000
    expected = 2 * (0.02 * 1000) ** 2 * (d - 1 + np.exp(-d))
    assert mean_square_differences(0, 0.02, 1000 * d) == pytest.approx(expected, rel=0.25)


def test_the_ground_is_at_the_sites_radius_where_the_nominal_flight_lands_and_follows_its_own_settings(
    phoenix,
):
    landed = phoenix.at(phoenix.end_s).position_fixed
    assert np.linalg.norm(landed) == pytest.approx(3376291.5, abs=0.3)
    rough, rougher = (
        ground_of(load_scenario("phoenix-sim", overrides={"truth.terrain.scale": k}), 4) for k in (1, 3)
    )
    away = landed + np.random.default_rng(0).normal(0, 3e3, (20, 3))
    level = np.linalg.norm(away, axis=1) - 3376291.5
    assert level - rougher.altitude(away) == pytest.approx(3 * (level - rough.altitude(away)), abs=1e-6)
    assert np.std(level - rough.altitude(away)) > 3


def test_a_beam_stops_at_the_first_ground_that_it_meets():
    ground, rng = relief(0.6, 0.05, 1), np.random.default_rng(0)
    beams = np.column_stack([-np.ones(60), rng.normal(0, 1.5, (60, 2))])
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    origins = np.tile(SITE + (200, 0, 0), (60, 1))  # noqa: RUF005
    ranges = ground.ranges(origins, beams, 1e4)
    clearances = np.array(
        [ground.altitude(origins + part * ranges[:, None] * beams) for part in np.linspace(0, 1, 200)]
    )
    assert clearances[-1] == pytest.approx(0, abs=1e-3)
    assert clearances.min() > -0.3
    assert np.isnan(ground.ranges(origins, beams, 150.0)).all()
    assert np.isnan(ground.ranges(origins, -beams, 1e4)).all()


def test_a_grid_lies_on_the_ellipsoid_across_the_date_line_and_its_edges_continue():
    earth, ground = Planet.model_validate("earth"), Ground(6371e3)
    grid = Grid(
        south_deg=45, west_deg=179.99, lat_step_deg=0.02, lon_step_deg=0.02, heights_m=[[0, 10], [20, 30]]
    )
    ground.lay(grid, earth)
    lat, lon = np.radians([[45.0, 45.01, 45.02, 44.0, 45.02], [179.99, 180.0, -179.99, 179.0, -170.0]])
    assert ground.altitude(frames.geodetic_to_fixed(earth, lat, lon, np.full(5, 50.0))) == pytest.approx(
        [50, 35, 20, 50, 20], abs=0.01
    )


def test_a_flight_ends_on_the_grid(fly):
    grid = {"south_deg": -15, "west_deg": 175, "lat_step_deg": 1, "lon_step_deg": 1, "datum": "site"}
    truth = fly(
        "spirit-sim", {"truth.terrain": {"scale": 0, "grid": {**grid, "heights_m": [[400, 400]] * 2}}}
    )
    assert np.linalg.norm(truth.at(truth.end_s).position_fixed) == pytest.approx(3392.33e3 + 400, abs=0.05)
    assert truth.landing.passed


def sensed(truth, seed=0, **table):
    return emulate(Sensor(name="test", **table), truth, np.random.default_rng(seed))


def test_beams_give_the_range_to_the_ground_and_the_antennas_own_speed(phoenix):
    instrument = {"rate_hz": 5, "range": {"maximum": 2e3, "noise": 1e-9}, "range_rate": {}}
    stream = sensed(phoenix, kind="beams", instrument=instrument, beams_body=BEAMS, position_m=(1.0, 3.0, 0))

    def antenna(times):
        state = phoenix.at(times)
        attitude = Rotation.from_quat(state.quaternion, scalar_first=True)
        return attitude, state.position_fixed + attitude.apply((1.0, 3.0, 0) - phoenix.center_of_mass(times))

    attitude, position = antenna(stream.time)
    velocity = (antenna(stream.time + 1e-4)[1] - antenna(stream.time - 1e-4)[1]) / 2e-4
    for k, beam in enumerate(BEAMS):
        ranges, rates = stream.values[:, 2 * k : 2 * k + 2].T
        locked, pointing = np.isfinite(ranges), attitude.apply(beam)
        assert 250 < locked.sum() == np.isfinite(rates).sum()
        assert phoenix.ground.altitude((position + ranges[:, None] * pointing)[locked]) == pytest.approx(
            0, abs=1e-3
        )
        assert rates[locked] == pytest.approx(-np.sum(velocity * pointing, axis=1)[locked], abs=1e-3)
    assert np.isnan(stream.values[:, 6:]).all()
    assert np.isnan(stream.values[:, :6]).any()


def test_beams_share_a_scale_error_but_not_a_doppler_bias_and_may_give_doppler_alone(nominal):
    truth = nominal("pathfinder-landing")

    def values(**rate):
        instrument = {"rate_hz": 1, "range": {"maximum": 2e3}, "range_rate": rate}
        return sensed(truth, kind="beams", instrument=instrument, beams_body=BEAMS).values[-10:]

    assert np.isnan(values()[:, 0::2]).all()
    exact, scaled, biased = (
        each[:, 1:6:2] for each in (values(), values(scale_sigma=0.1), values(bias_sigma=1))
    )
    assert np.ptp(scaled / exact) < 1e-9 < abs(scaled[0, 0] / exact[0, 0] - 1)
    assert np.ptp(biased - exact, axis=0).max() < 1e-9 < np.ptp(biased - exact)


def test_velocity_height_and_local_attitude_agree_with_the_path_and_stamps_can_be_late(nominal):
    truth = nominal("pathfinder-landing")
    velocity = sensed(truth, kind="velocity", instrument={"rate_hz": 1, "latency_s": 0.1}, delay_s=0.25)
    times = velocity.time - 0.25
    assert velocity.release == pytest.approx(truth.start_s + np.arange(len(times)) + 0.35)
    state = truth.at(times)
    now, soon = (
        frames.fixed_to_geodetic(truth.planet, truth.at(times + lag).position_fixed) for lag in (0, 1e-4)
    )
    assert velocity.values[:, 2] == pytest.approx((now[2] - soon[2]) / 1e-4, abs=0.01)
    assert velocity.values[:, 0] == pytest.approx((soon[0] - now[0]) / 1e-4 * 3.37e6, rel=0.01, abs=0.01)
    height = sensed(truth, kind="height", instrument={"rate_hz": 1, "height": {"bias": (7.0, 0, 0)}})
    assert height.values[0, 0] == pytest.approx(3399284 - 3389.72e3 + 7, abs=0.1)
    assert np.diff(height.values[:, 0]) == pytest.approx(np.diff(now[2]), abs=1e-6)
    local = sensed(truth, kind="attitude", instrument={"rate_hz": 1}, attitude_frame="local").values[:, 3:]
    in_body = Rotation.from_quat(state.quaternion, scalar_first=True).inv().apply(state.velocity_fixed)
    assert Rotation.from_quat(local, scalar_first=True).apply(in_body) == pytest.approx(
        velocity.values, abs=1e-6
    )
