"""A barometer against a receiver, with and without a motion sensor. All flights are simulated."""

import numpy as np
import pytest

from replay.recording.attitude import attitude_angles
from tests.nav.filters.builders import fly, in_order
from tests.nav.filters.drone import EARTH, SENSORS, Drone, drone_settings, ease, fly_drone

CLIMB = (10, 60, (0, 0, 200))
LEGS = (5, 8, (0, 0, 20)), (12, 14, (60, 200, 0)), (26, 10, (-80, 0, 0))


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def without_imu(*blocks, sensors=SENSORS[1:]):
    rows = in_order(*blocks)
    rows[:, 1] -= 1
    return fly(drone_settings(sensors=sensors, filter={"maneuver_noise": 2.0}), rows)


def sound_aids(drone, rng):
    return in_order(drone.fixes(drone.noise(rng, 1.0)), drone.heights(drone.noise(rng, 0.3)[:, 0]))


def doubts(navigator):
    return [each for each in navigator.trust()["reasons"] if each["level"] != "ok"]


def test_one_sensor_against_one_is_a_tie_that_names_both(rng):
    drone = Drone.flying(80, CLIMB)
    sealed = np.minimum(100 - drone.place[::10, 2], 0) + drone.noise(rng, 0.3)[:, 0]
    navigator = without_imu(drone.fixes(drone.noise(rng, 1.0)), drone.heights(sealed))[0]
    assert navigator.trust()["level"] == "doubtful"
    assert navigator.trust()["checked"] == []
    (tie,) = (each for each in doubts(navigator) if "disagreed" in each["text"])
    assert tie["sensor"] == "gnss"
    assert tie["text"].startswith("its height disagreed with baro")
    assert "nothing shows which is right" in tie["text"]


@pytest.mark.parametrize("second", ["imu", "velocity"])
def test_two_accounts_outvote_one_but_what_was_disputed_is_not_listed_as_checked(rng, second):
    drone = Drone.flying(50, CLIMB)
    jump = np.outer(drone.time[::10] > 40, [0, 0, 80])
    aids = drone.fixes(drone.noise(rng, 1.0) + jump), drone.heights(drone.noise(rng, 0.3)[:, 0])
    if second == "imu":
        navigator = fly_drone(drone.imu(rng), *aids)[0]
    else:
        navigator = without_imu(drone.velocities(drone.noise(rng, 0.1)), *aids)[0]
    assert navigator.trust()["level"] == "ok"
    assert any("other sources confirmed" in each["text"] for each in navigator.trust()["reasons"])
    assert "height" not in navigator.trust()["checked"]


@pytest.mark.parametrize(
    ("start_s", "end_s", "level"),
    [(10, 35, "ok"), (10, 95, "doubtful"), (60, 90, "doubtful"), (110, 135, "doubtful")],
    ids=["parked", "takes off in it", "climbing", "hovering"],
)
def test_a_gap_in_logging_is_reported_with_no_motion_sensor(rng, start_s, end_s, level):
    rows = sound_aids(Drone.flying(150, (40, 60, (0, 0, 200))), rng)
    navigator = without_imu(rows[(rows[:, 0] < start_s) | (rows[:, 0] > end_s)])[0]
    (gap,) = (each for each in navigator.trust()["reasons"] if "gap in logging" in each["text"])
    assert gap["level"] == navigator.trust()["level"] == level


def test_a_receiver_that_reports_each_minute_has_no_gap_when_it_misses_one(rng):
    drone = Drone.flying(600, (0, 600, (0, 0, 2000)))
    slow = SENSORS[1] | {"instrument": SENSORS[1]["instrument"] | {"rate_hz": 1 / 60}}
    fixes = np.delete(drone.fixes(drone.noise(rng, 1.0))[::300], 4, axis=0)
    assert without_imu(fixes, sensors=[slow])[0].trust()["reasons"] == []


def test_a_gap_in_logging_is_not_said_to_have_been_coasted(rng):
    drone = Drone.flying(55, *LEGS)
    rows = in_order(drone.imu(rng), sound_aids(drone, rng))
    (gap,) = doubts(fly_drone(rows[(rows[:, 0] < 16) | (rows[:, 0] > 46)])[0])
    assert gap["text"].startswith("every sensor was silent for up to 30 s")


@pytest.mark.parametrize("first_m", [0.5, 50.0])
def test_a_receivers_bias_is_held_to_the_accuracy_that_it_states_now(rng, first_m):
    drone = Drone.flying(150, *LEGS)
    time = drone.time[::10]
    accuracy = np.where(time == 0, first_m, 0.5)
    fixes = drone.fixes(drone.noise(rng, 0.1) + np.outer(0.1 * time, [1, 0, 0]), accuracy, accuracy)
    navigator = fly_drone(drone.imu(rng), fixes, drone.velocities(drone.noise(rng, 0.03), 0.05))[0]
    assert any("position_bias_m" in each["text"] for each in doubts(navigator))


def test_a_poor_stated_accuracy_does_not_excuse_a_wrong_delay(rng):
    drone = Drone.flying(45, *LEGS)
    fixes = drone.fixes(drone.noise(rng, 0.3), 3.1, 3.1, lag_s=0.6)
    blocks = drone.imu(rng), fixes, drone.velocities(drone.noise(rng, 0.05))
    navigator = fly_drone(*blocks, receiver={"sigma_delay_s": 0.05})[0]
    assert any("position_delay_s" in each["text"] for each in doubts(navigator))


def test_fixes_that_state_no_accuracy_go_back_to_the_instruments_figures(rng):
    drone = Drone.flying(10)
    accuracy = np.where(drone.time[::10] == 0, 500.0, np.nan)
    fixes = drone.fixes(drone.noise(rng, 1.0), accuracy, accuracy)
    estimates = fly_drone(drone.imu(rng), fixes, entry={"sigma_position_m": 500, "until_s": 10})[1]
    assert 2 < estimates["sigma_north_m"][-1] < 4  # its bias_sigma is 3 m


@pytest.mark.parametrize(("drift_m", "level"), [(5, "ok"), (20, "doubtful")])
def test_a_receiver_cannot_drift_from_a_barometer_faster_than_the_weather_changes(rng, drift_m, level):
    drone = Drone.flying(60, LEGS[0])
    drift = np.outer(drift_m * ease(drone.time[::10], 25, 20), [0, 0, 1])
    aids = drone.fixes(drone.noise(rng, 1.0) + drift), drone.heights(drone.noise(rng, 0.3)[:, 0] + 70)
    navigator = fly_drone(drone.imu(rng), *aids, filter={"baro_wash_m": 3.0})[0]
    assert navigator.trust()["level"] == level
    assert any("more than the weather" in each["text"] for each in doubts(navigator)) == (level != "ok")


def test_an_estimate_that_fits_neither_a_dead_barometer_nor_the_receiver_is_doubted(rng):
    drone = Drone.flying(60, (20, 15, (0, 0, 14)))
    aids = (
        drone.fixes(drone.noise(rng, 1.0)),
        drone.heights(drone.noise(rng, 0.3)[:, 0] - drone.place[::10, 2]),
    )
    navigator = fly_drone(drone.imu(rng), *aids, filter={"baro_wash_m": 3.0})[0]
    assert any("more than the weather" in each["text"] for each in doubts(navigator))
    assert "height" not in navigator.trust()["checked"]


def test_a_receivers_usual_wander_is_no_doubt_of_an_estimate_that_stays_with_the_barometer(rng):
    drone = Drone.flying(120)
    wander = np.outer(9 * np.sin(drone.time[::10] / 20), [0, 0, 1])
    aids = drone.fixes(drone.noise(rng, 1.0) + wander), drone.heights(drone.noise(rng, 0.3)[:, 0])
    assert without_imu(*aids)[0].trust()["level"] == "ok"


def test_there_are_no_angles_where_nothing_measures_the_attitude(rng):
    drone = Drone.flying(10, LEGS[0])
    aids = sound_aids(drone, rng)
    assert np.isnan(list(attitude_angles(without_imu(aids)[1], EARTH).values())).all()
    assert np.isfinite(list(attitude_angles(fly_drone(drone.imu(rng), aids)[1], EARTH).values())).all()
