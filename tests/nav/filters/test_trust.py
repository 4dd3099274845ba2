"""Faults that once gave wrong answers with small sigmas: each gives the right one, or a reason."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nav.navigator import Navigator
from nav.status import Status
from replay.scenario.flight import build_flight, with_faults
from replay.scenario.schema import load_scenario
from tests.nav.filters.builders import FILTERS, descent, fly, in_order, rows_of, settings
from tests.nav.filters.rocket import BARO, IMU, MEMS, PAD, Rocket


@pytest.mark.parametrize("kind", FILTERS)
def test_a_sound_flight_is_trusted_and_has_nothing_to_explain(kind):
    rocket = Rocket()
    rocket.fly(rocket.baro(), rocket.gnss(), kind=kind)
    assert rocket.trust == {"level": "ok", "reasons": [], "checked": ["height", "position"]}
    assert rocket.apogee == pytest.approx(rocket.height.max(), abs=5)


@pytest.mark.parametrize("declared", [False, True])
def test_the_barometer_carries_a_flight_whose_accelerometer_clips(declared):
    rocket = Rocket()
    rocket.imu[:, 2] = np.minimum(rocket.imu[:, 2], 8 * 9.80665)
    limit = {"accel": MEMS["accel"] | {"minimum": -8 * 9.80665, "maximum": 8 * 9.80665}} if declared else {}
    rocket.fly(rocket.baro(), sensors=(IMU | {"instrument": IMU["instrument"] | limit}, BARO))
    assert rocket.apogee == pytest.approx(rocket.height.max(), rel=0.01)
    assert rocket.worst_sigmas < 4
    assert rocket.trust["level"] == "ok"
    assert rocket.says("imu", "the x accelerometer sat at 78.45 m/s²")


def test_with_no_aid_a_clipped_accelerometer_is_doubted_and_the_sigma_covers_it():
    rocket = Rocket()
    rocket.imu[:, 2] = np.minimum(rocket.imu[:, 2], 8 * 9.80665)
    rocket.fly()
    assert abs(rocket.error[-1]) > 1000
    assert rocket.worst_sigmas < 4
    assert rocket.trust["level"] == "doubtful"


def test_the_attitudes_sigma_covers_a_gyro_beyond_its_range():
    rocket = Rocket(pitch_rate=lambda t: 5.0 * np.exp(-(((t - 10) / 0.4) ** 2)), seconds=12)
    rocket.imu[:, 6] = np.minimum(rocket.imu[:, 6], np.radians(200))
    state = rocket.fly(rocket.baro()).navigator.state
    tilt = np.arccos(state.rot_fixed_from_body[:, 0] @ state.position / np.linalg.norm(state.position))
    missed = abs(tilt - np.arccos(np.cos(rocket.pitch[-1])))
    assert (
        np.radians(10)
        < missed
        < 3 * np.sqrt(np.linalg.eigvalsh(rocket.navigator.nav_covariance[6:, 6:]).max())
    )
    assert rocket.says("imu", "the y gyro sat at 200°/s")


def test_a_coarse_sensor_that_repeats_at_rest_is_no_fault():
    rocket = Rocket()
    rocket.imu[:, 2:8] = np.round(rocket.imu[:, 2:8] / [0.5, 0.5, 0.5, 0.02, 0.02, 0.02]) * [
        0.5,
        0.5,
        0.5,
        0.02,
        0.02,
        0.02,
    ]
    coarse = {"accel": MEMS["accel"] | {"resolution": 0.5}, "gyro": MEMS["gyro"] | {"resolution": 0.02}}
    rocket.fly(rocket.baro(), sensors=(IMU | {"instrument": IMU["instrument"] | coarse}, BARO))
    assert rocket.trust["level"] == "ok"
    assert rocket.navigator.health()["sensors"]["imu"]["refused"] == 0


@pytest.fixture(scope="module")
def spirit():
    return build_flight(load_scenario("spirit-sim"), run=0)


def worst_sigmas(flight, estimates):
    true = flight.truth.at(np.clip(estimates["t_s"], flight.truth.start_s, flight.truth.end_s))
    radius = np.linalg.norm(true.position_fixed, axis=1)
    climb = np.sum(true.position_fixed * true.velocity_fixed, axis=1) / radius
    return max(
        np.abs((estimates[key] - value) / estimates[f"sigma_{key}"]).max()
        for key, value in (("radius_m", radius), ("vertical_speed_mps", climb))
    )


def test_a_hung_imu_is_marked_frozen_and_treated_as_a_gap(spirit):
    flight = with_faults(spirit, ["stuck:imu:start=120,duration=5"], 0)
    navigator, estimates, statuses = fly(flight.scenario, flight.rows)
    hung = (flight.rows[:, 0] > 120.3) & (flight.rows[:, 0] < 125)
    assert (statuses[hung] == Status.FROZEN).all()
    assert worst_sigmas(flight, estimates) < 5
    first = navigator.trust()["reasons"][0]
    assert (first["sensor"], first["level"], first["t_s"]) == (
        "imu",
        "doubtful",
        pytest.approx(120.5, abs=0.3),
    )


@pytest.mark.parametrize(
    "fault",
    ["dropout:imu:start=248,duration=8", "spike:imu:scale=3", "bias:imu:start=100"],
)
def test_after_a_dropout_a_spike_or_a_step_the_sigmas_cover_it_or_the_trust_falls(spirit, fault):
    flight = with_faults(spirit, [fault], 0)
    navigator, estimates, _ = fly(flight.scenario, flight.rows)
    assert worst_sigmas(flight, estimates) < 5 or navigator.trust()["level"] != "ok"


@pytest.mark.parametrize("first", [(0, 0, 0), (5.0, 0, 8.4)], ids=["zeros", "tilted"])
def test_a_boards_first_readings_do_not_level_it(first):
    rng, times = np.random.default_rng(0), np.arange(1000) / 100
    force = rng.normal([0, 0, 9.806], 0.05, (1000, 3))
    force[:3] = first
    given = settings(
        IMU, entry=PAD | {"until_s": 1e9}, planet="earth", site=None, filter={"model": "strapdown"}
    )
    navigator, estimates, _ = fly(given, rows_of(0, times, *force.T, *rng.normal(0, 2e-3, (3, 1000))))
    state = navigator.state
    assert np.abs(estimates["altitude_m"]).max() < 0.1
    assert state.rot_fixed_from_body[:, 2] @ state.position / np.linalg.norm(state.position) > np.cos(
        np.radians(3)
    )
    assert navigator.trust()["level"] == "ok"


@pytest.mark.parametrize("seconds", [0.1, 8.0])
def test_the_falling_heatshield_is_not_taken_for_the_ground(seconds):
    accel, radar, truth = descent()
    ghost = radar[: int(10 * seconds)].copy()
    ghost[:, 2] = 100 + 10 * ghost[:, 0]
    rows = in_order(accel, ghost, radar[200:])
    navigator, estimates, statuses = fly(
        settings(entry={"sigma": settings().entry.sigma.model_dump() | {"radius_m": 2000}}), rows
    )
    assert (statuses[(rows[:, 1] == 1) & (rows[:, 0] < 10)] != Status.USED).all()
    assert estimates["altitude_m"][-1] == pytest.approx(truth[-1], abs=0.5)
    assert navigator.trust()["level"] == "ok"


def test_a_false_first_lock_is_taken_back():
    accel, radar, truth = descent()
    radar[:20, 2] -= 250  # it moves just as the ground does
    navigator, estimates, _ = fly(settings(), in_order(accel, radar))
    assert estimates["altitude_m"][-1] == pytest.approx(truth[-1], abs=0.5)
    assert navigator.health()["sensors"]["radar"]["resets"] == 1
    assert navigator.trust()["level"] == "doubtful"


@pytest.mark.parametrize("exact", [True, False], ids=["frozen", "noisy"])
def test_imu_and_barometer_outvote_a_receiver_that_holds_the_pads_height(exact):
    rocket = Rocket()
    gnss = rocket.gnss(np.where(rocket.t < 24, 0, rocket.height))
    if exact:
        gnss[gnss[:, 0] < 24, 4] = gnss[0, 4]
    rocket.fly(rocket.baro(), gnss)
    assert rocket.apogee == pytest.approx(rocket.height.max(), rel=0.02)
    assert rocket.worst_sigmas < 5
    assert rocket.trust["level"] == "ok"
    assert rocket.says("gnss", "its height")
    assert rocket.navigator.health()["sensors"]["gnss"]["resets"] == 0


def test_a_supersonic_static_port_does_not_bring_the_apogee_forward():
    rocket = Rocket(thrust_g=16, burn_s=2.9, seconds=52)
    rocket.fly(rocket.baro(port=0.16 * np.clip((rocket.climb / 335 - 0.9) / 0.2, 0, 1)))
    (apogee,) = rocket.navigator.events()
    assert apogee["t_s"] == pytest.approx(rocket.t[rocket.height.argmax()], abs=1.5)
    assert rocket.apogee == pytest.approx(rocket.height.max(), rel=0.02)
    assert rocket.worst_sigmas < 4
    assert rocket.trust["level"] == "ok"


def test_reversed_gyros_show_and_no_bias_swallows_them():
    """A board that is tipped about on a bench, with a barometer to say that it stays there."""
    rng, t = np.random.default_rng(1), np.arange(6000) / 100
    angle = 0.8 * np.sin(0.5 * np.maximum(t - 3, 0)) ** 2
    force = Rotation.from_rotvec(np.outer(angle, [0, 1, 0])).inv().apply([0, 0, 9.806])
    levels = {}
    for sign in (1, -1):
        values = np.column_stack([force, 0 * t, sign * np.gradient(angle, t), 0 * t])
        imu = rows_of(0, t, *(values + rng.normal(0, [0.05] * 3 + [2e-3] * 3, values.shape)).T)
        given = settings(IMU, BARO, entry=PAD, planet="earth", site=None, filter={"model": "strapdown"})
        navigator, estimates, _ = fly(given, in_order(imu, rows_of(1, t[::4], rng.normal(101325, 5, 1500))))
        levels[sign] = navigator.trust()["level"]
        assert abs(estimates["altitude_m"][-1]) < 50
        assert np.abs(navigator.state.accel_bias).max() <= 5 * 0.2
    assert levels[1] == "ok" != levels[-1]


def test_a_placeholder_fails_and_a_doubt_is_doubted():
    for key, level in (("placeholders", "failed"), ("doubts", "doubtful")):
        trust = Navigator(settings(**{key: ["entry.radius_m"]})).trust()
        assert trust["level"] == level
        assert "entry.radius_m" in trust["reasons"][0]["text"]


def test_trust_is_the_same_for_late_samples_a_copy_and_a_rehearsal():
    rocket = Rocket(seconds=8)
    rocket.imu[:, 2] = np.minimum(rocket.imu[:, 2], 80)
    rows = in_order(rocket.imu, baro := rocket.baro())
    expected = rocket.fly(baro).navigator
    late = fly(expected.settings, rows[np.argsort(rows[:, 0] + 0.1 * rows[:, 1], kind="stable")])[0]
    first = fly(expected.settings, rows[:300])[0]
    twin = first.copy()
    first.run(rows[300:310])
    for row in rows[300:]:
        twin.rehearse(0, row[0] + 0.01, [1, 2, 3, 4, 5, 6])
        twin.step(int(row[1]), row[0], row[2:])
    for other in (late, twin):
        assert other.trust() == expected.trust()
        assert other.estimate.tobytes() == expected.estimate.tobytes()


def test_a_doppler_beam_that_swings_through_its_first_lock_is_no_fault():
    flight = build_flight(load_scenario("phoenix-sim"), run=27)
    assert fly(flight.scenario, flight.rows)[0].trust()["level"] == "ok"
