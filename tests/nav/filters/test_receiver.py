"""A receiver's stated accuracy and its lag, a multirotor's wash, and gaps in logging. All are simulated."""

import numpy as np
import pytest

from tests.nav.filters.builders import FILTERS, fly, in_order, rows_of
from tests.nav.filters.drone import IMU, SENSORS, STEP, Drone, drone_settings, ease, fly_drone

LEGS = (5, 8, (0, 0, 20)), (12, 14, (60, 200, 0)), (26, 10, (-80, 0, 0))


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def test_a_hundred_poor_fixes_are_worth_little_more_than_one():
    drone = Drone.flying(20)
    fixes = drone.fixes(np.array([25.0, 0, 0]), 30.0, 50.0)
    start = {"until_s": 20, "sigma_position_m": 1000}
    estimates = fly_drone(drone.imu(np.random.default_rng(1)), fixes, entry=start)[1]
    assert len(fixes) == 100
    assert 25 < estimates["sigma_north_m"][-1] < 35


@pytest.mark.parametrize("kind", FILTERS)
def test_a_float_solution_that_becomes_fixed_gives_centimetres_and_no_motion(rng, kind):
    drone = Drone.flying(40, *LEGS)
    floating = (drone.time[::10] < 20)[:, None]
    error = drone.noise(rng, 0.01) + floating * np.array([1.2, -0.8, 1.5])
    accuracy = np.where(floating[:, 0], 1.5, 0.02)
    blocks = drone.imu(rng), drone.fixes(error, accuracy, accuracy), drone.velocities(drone.noise(rng, 0.05))
    navigator, estimates, _ = fly_drone(*blocks, entry={"sigma_position_m": 2}, filter={"kind": kind})
    errors, sigmas = drone.errors(estimates)
    fixed = estimates["t_s"] > 21
    assert np.abs(errors[fixed]).max() < 0.1
    assert sigmas[fixed].max() < 0.1
    assert np.abs(errors / sigmas)[estimates["t_s"] > 1].max() < 4
    true_speed = np.interp(estimates["t_s"], drone.time, np.linalg.norm(drone.velocity, axis=1))
    assert np.abs(estimates["speed_mps"] - true_speed).max() < 0.5
    assert navigator.trust()["level"] == "ok"


def test_fixes_that_wander_off_and_say_so_are_not_followed(rng):
    drone = Drone.flying(40, *LEGS)
    wander = 60 * (ease(drone.time[::10], 15, 5) - ease(drone.time[::10], 28, 5))
    error = drone.noise(rng, 0.3) + np.outer(wander, [1, 0, 0])
    blocks = drone.imu(rng), drone.velocities(drone.noise(rng, 0.05))
    navigator, estimates, _ = fly_drone(*blocks, drone.fixes(error, 1 + wander, 2.0))
    assert np.abs(drone.errors(estimates)[0]).max() < 2
    assert navigator.trust()["level"] == "ok"
    assert fly_drone(*blocks, drone.fixes(error))[0].trust()["reasons"]


def test_a_velocity_that_states_a_poor_accuracy_counts_for_little(rng):
    drone = Drone.flying(30, *LEGS)
    poor = (np.abs(drone.time[::10] - 20) < 2).astype(float)
    error = drone.noise(rng, 0.05) + np.outer(poor, [0.9, 0, 0])
    ends = [
        drone.errors(fly_drone(drone.imu(rng), drone.velocities(error, stated))[1])[0][-1, 0]
        for stated in (0.2 + 3 * poor, np.nan)
    ]
    assert abs(ends[0]) < 0.5 < 3 < ends[1]  # believed, 0.9 m/s for 4 s is 3.6 m


@pytest.mark.parametrize("nothing", [0.0, -1.0, np.inf])
def test_an_accuracy_that_is_not_a_positive_number_states_nothing(rng, nothing):
    drone = Drone.flying(8)
    imu, error = drone.imu(rng), drone.noise(rng, 0.1)
    plain = fly_drone(imu, drone.fixes(error), drone.velocities(error))[1]
    filled = fly_drone(imu, drone.fixes(error, nothing, nothing), drone.velocities(error, nothing))[1]
    np.testing.assert_equal(filled, plain)


def test_a_lag_that_is_wrong_by_its_sigma_leaves_the_sigmas_honest_at_speed(rng):
    drone = Drone.flying(40, *LEGS)
    fixes = drone.fixes(drone.noise(rng, 0.3), 0.5, 1.0, lag_s=0.1)
    blocks = drone.imu(rng), fixes, drone.velocities(drone.noise(rng, 0.05), lag_s=0.18)
    worst = []
    for sigma_delay_s in (0.1, 0.0):
        errors, sigmas = drone.errors(fly_drone(*blocks, receiver={"sigma_delay_s": sigma_delay_s})[1])
        worst.append(np.abs(errors / sigmas).max())
    assert worst[0] < 3 < 6 < worst[1]


def test_only_a_receiver_takes_a_sigma_of_its_delay():
    with pytest.raises(ValueError, match="sigma_delay_s is for a receiver"):
        drone_settings(sensors=[SENSORS[0], SENSORS[3] | {"sigma_delay_s": 0.1}])


def test_the_rotors_wash_is_inside_the_sigmas_of_a_low_hover_and_fades_in_a_climb(rng):
    drone = Drone.flying(70, (8, 3, (0, 0, 1)), (40, 15, (0, 0, 30)))
    wash = -5 * ease(drone.time[::10], 6, 2) * np.exp(-np.maximum(drone.place[::10, 2] - 1, 0) / 3)
    blocks = drone.imu(rng), drone.heights(wash + drone.noise(rng, 0.3)[:, 0])
    navigator, estimates, _ = fly_drone(*blocks, filter={"baro_wash_m": 3.0})
    errors, sigmas = (each[:, 2] for each in drone.errors(estimates))
    assert np.abs(errors / sigmas).max() < 3
    assert abs(errors[-1]) < 2
    assert navigator.trust()["level"] == "ok"


def with_a_gap(drone, rng, start_s, end_s, imu=None):
    aids = drone.fixes(drone.noise(rng, 0.5)), drone.velocities(drone.noise(rng, 0.05))
    rows = in_order(drone.imu(rng) if imu is None else imu, *aids, drone.heights(drone.noise(rng, 0.3)[:, 0]))
    return rows[(rows[:, 0] < start_s) | (rows[:, 0] > end_s)]


@pytest.mark.parametrize("gap_s", [3, 30, 200])
@pytest.mark.parametrize("first", ["imu", "aid"])
def test_a_gap_in_flight_is_not_coasted_across_and_the_aids_are_taken_up_after_it(rng, gap_s, first):
    end_s = 16 + gap_s
    drone = Drone.flying(end_s + 25, *LEGS, (end_s + 3, 10, (50, 50, 5)), turns=[(14, 12, 1.0)])
    rows = with_a_gap(drone, rng, 16, end_s + (0.01 if first == "imu" else -0.01))
    if first == "aid":
        rows = rows[(rows[:, 1] != IMU) | (np.abs(rows[:, 0] - end_s) > 0.1)]
    navigator, estimates, statuses = fly(drone_settings(), rows)
    errors, sigmas = drone.errors(estimates)
    assert np.abs(errors).max() < 200  # the way that it truly went in the gap
    assert np.abs(errors / sigmas).max() < 3
    assert np.abs(errors[estimates["t_s"] > end_s + 1]).max() < 3
    assert not np.isin(statuses, (3, 4, 5)).any()
    (reason,) = navigator.trust()["reasons"]
    assert reason["level"] == ("ok" if gap_s < 5 else "doubtful")


def test_a_vehicle_that_is_carried_off_while_nothing_is_logged_is_found_again(rng):
    legs = (30, 40, (30, -20, 0)), (135, 8, (0, 0, 20)), (140, 14, (60, 100, 0))
    drone = Drone.flying(165, *legs, turns=[(30, 10, 1.5)])
    navigator, estimates, _ = fly(drone_settings(), with_a_gap(drone, rng, 10, 130))
    errors, sigmas = drone.errors(estimates)
    assert np.abs(errors / sigmas).max() < 3
    assert np.abs(errors[estimates["t_s"] > 131]).max() < 3
    assert navigator.trust()["level"] == "ok"


@pytest.mark.parametrize("end_s", [45.99, 46.01])
def test_a_recorded_attitude_keeps_the_turn_that_it_made_in_a_gap(rng, end_s):
    drone = Drone.flying(65, *LEGS, (48, 10, (50, 50, 5)), turns=[(20, 10, 2.0)])
    force = drone.imu(rng)[:, 2:5]
    recorded = rows_of(IMU, drone.time + STEP / 2, *force.T, *np.roll(drone.attitude.as_quat(), 1, axis=1).T)
    instrument = {"rate_hz": 1 / STEP, "accel": {"noise": 0.1, "bias_sigma": 0.3}, "attitude_sigma_deg": 1}
    sensor = {"name": "ahrs", "kind": "attitude", "attitude_frame": "local", "instrument": instrument}
    given = drone_settings(sensors=[sensor, *SENSORS[1:]])
    navigator, estimates, _ = fly(given, with_a_gap(drone, rng, 16, end_s, recorded))
    errors = drone.errors(estimates)[0]
    assert np.abs(errors).max() < 200
    assert np.abs(errors[estimates["t_s"] > 47]).max() < 3
    assert len(navigator.trust()["reasons"]) == 1


def test_a_long_gap_in_a_hover_is_a_doubt(rng):
    drone = Drone.flying(60, LEGS[0])
    drone.heading = 0.05 * np.sin(4 * drone.time) * ease(drone.time, 5, 2)
    assert fly(drone_settings(), with_a_gap(drone, rng, 20, 50))[0].trust()["level"] == "doubtful"
