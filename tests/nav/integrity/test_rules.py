"""The rules that no field failure covers, each beside the nearest case that must not trip it."""

import numpy as np
import pytest

from nav.status import Status
from replay.scenario.flight import build_flight, with_faults
from replay.scenario.schema import load_scenario
from replay.studies.montecarlo.integrity import Reference
from tests.nav.filters.builders import (
    ACCEL,
    descent,
    fly,
    fly_scenario,
    in_order,
    rows_of,
    settings,
)
from tests.nav.filters.rocket import BARO, IMU, PAD, G, Rocket
from tests.nav.integrity.test_agreement import Parked


def texts(navigator, level):
    return " ".join(each["text"] for each in navigator.trust()["reasons"] if each["level"] == level)


@pytest.mark.parametrize(("steps", "level"), [(2, "doubtful"), (3, "failed")])
def test_the_third_reset_fails(steps, level):
    accel, radar, _ = descent()
    for step in range(1, steps + 1):
        radar[100 * step :, 2] += 40
    assert fly(settings(), in_order(accel, radar))[0].trust()["level"] == level


@pytest.mark.parametrize(("seconds", "level"), [(100, "ok"), (170, "failed")])
def test_an_unaided_estimate_that_is_kilometres_underground_fails(seconds, level):
    t = np.arange(0, seconds, 0.02)
    accel = rows_of(0, t, np.random.default_rng(0).normal(3.75, 0.01, len(t)))
    assert fly(settings(ACCEL), accel)[0].trust()["level"] == level


@pytest.mark.parametrize(("noise", "level"), [(3, "ok"), (5.2, "doubtful")])
def test_a_receiver_far_noisier_than_stated_is_doubted(noise, level):
    parked = Parked(30)
    fixes = parked.fixes(noise)
    receiver = {"name": "gnss", "kind": "position", "instrument": {"rate_hz": 5, "position": {"noise": 2}}}
    assert parked.fly(fixes, sensors=(receiver,)).trust["level"] == level


@pytest.mark.parametrize(("seconds", "level"), [(0.1, "ok"), (1.5, "doubtful")])
def test_with_an_aid_a_saturated_gyro_is_doubted_only_once_the_attitude_is_lost(seconds, level):
    rocket = Rocket(pitch_rate=lambda t: 2.5 * (np.abs(t - 8) < seconds / 2), seconds=10)
    rocket.imu[:, 6] = np.minimum(rocket.imu[:, 6], 2.0)
    assert rocket.fly(rocket.baro()).trust["level"] == level
    assert rocket.says("imu", "the y gyro sat at")


@pytest.mark.parametrize(("size", "level"), [(150, "ok"), (1500, "doubtful")])
def test_an_unaided_spike_is_doubted_from_10_m_per_s(size, level):
    accel = descent(seconds=5)[0]
    accel[100, 2] += size
    navigator = fly(settings(ACCEL), accel)[0]
    assert "lone samples" in texts(navigator, level)
    assert navigator.estimate[navigator.fields.index("sigma_speed_mps")] > 0.99 * 0.02 * size


@pytest.mark.parametrize(("segment_s", "level"), [(30.0, "ok"), (10.2, "doubtful")])
def test_a_short_gap_is_doubted_where_a_segment_starts_in_it(segment_s, level):
    accel, vehicle = descent(seconds=12)[0], {"segments": [{"name": "legs out", "start_s": segment_s}]}
    heard = (accel[:, 0] < 10) | (accel[:, 0] > 10.5)
    assert "no usable sample" in texts(fly(settings(ACCEL, vehicle=vehicle), accel[heard])[0], level)


@pytest.mark.parametrize(("segment_s", "noted"), [(30.0, True), (2.0, False)])
def test_a_shock_at_a_change_of_segment_is_no_spike(segment_s, noted):
    accel, vehicle = descent(seconds=5)[0], {"segments": [{"name": "mortar", "start_s": segment_s}]}
    accel[100, 2] += 20
    assert bool(fly(settings(ACCEL, vehicle=vehicle), accel)[0].trust()["reasons"]) == noted


def test_an_imu_that_feels_no_gravity_cannot_be_levelled():
    rocket = Rocket(seconds=5)
    rocket.imu[:, 2:5] = rocket.rng.normal(0, 0.05, (len(rocket.t), 3))
    assert "could not be levelled" in texts(rocket.fly(entry=PAD | {"until_s": 9}).navigator, "doubtful")


def test_a_barometer_that_jumps_takes_a_share_of_the_blame():
    parked = Parked(40)
    pressure = parked.rng.normal(101325, 5, len(parked.fix_t)) - 600 * (parked.fix_t > 20)
    parked.fly(
        rows_of(1, parked.fix_t, pressure),
        sensors=(BARO | {"instrument": BARO["instrument"] | {"rate_hz": 5}},),
    )
    assert abs(parked.estimates["altitude_m"][-1]) < 3 * parked.estimates["sigma_altitude_m"][-1]
    assert parked.trust["level"] == "doubtful"


def test_an_accelerometer_that_saturates_at_impact_may_have_missed_the_whole_speed():
    rocket = Rocket(thrust_g=3, burn_s=1.0, seconds=8)
    landed = np.flatnonzero((rocket.height < 0) & (rocket.t > 4))[0]
    rocket.imu[landed:, 2] += G
    rocket.imu[landed : landed + 2, 2] = 16 * G
    limited = IMU["instrument"] | {"accel": {"noise": 0.05, "maximum": 16 * G, "minimum": -16 * G}}
    estimates = rocket.fly(sensors=(IMU | {"instrument": limited},)).estimates
    assert 15 < abs(estimates["vertical_speed_mps"][-1]) < 3 * estimates["sigma_vertical_speed_mps"][-1]


def test_the_other_ports_outvote_one_that_is_wrong():
    navigator = fly_scenario("fads-sim", faults=["gain:fads:size=0.2,start=120,field=p3_pa"])[1]
    assert "the pressure at port 3 disagreed" in texts(navigator, "ok")
    assert (navigator.trust()["level"], navigator.health()["sensors"]["fads"]["resets"]) == ("ok", 0)


def test_a_beams_rate_waits_for_its_range():
    accel, radar, truth = descent(seconds=10)
    radar[:, 3] = np.gradient(truth, radar[:, 0])
    radar[:40, 2] = np.random.default_rng(0).uniform(100, 8000, 40)
    both = {"rate_hz": 10, "range": {"noise": 0.3}, "range_rate": {"noise": 0.5}}
    rows = in_order(accel, radar)
    statuses = fly(settings(ACCEL, {"name": "radar", "kind": "radar", "instrument": both}), rows)[2][
        rows[:, 1] == 1
    ]
    assert (statuses[:40] != Status.USED).all()
    assert (statuses[50:] == Status.USED).all()


def worst_sigmas(flight):
    navigator, estimates, _ = fly(flight.scenario, flight.rows)
    table = np.column_stack(list(estimates.values()))
    return Reference(flight).errors_in_sigmas(navigator.fields, table)


def test_a_motion_sample_that_is_late_while_the_radar_reports_is_in_the_sigmas():
    flight = with_faults(build_flight(load_scenario("spirit-sim"), run=1), ["reorder:imu:probability=0.5"], 1)
    assert worst_sigmas(flight)[:, 1:].max() < 5


@pytest.mark.parametrize("run", range(3))
def test_the_drag_models_sigmas_cover_a_parachute_and_retrorockets(run):
    flight = build_flight(load_scenario("pathfinder-sim"), run=run)
    errors = worst_sigmas(flight)
    assert errors[errors[:, 0] < flight.truth.events["touchdown"], 1:].max() < 5
