"""`ok` needs most samples to have been used, and says which quantities two sensors confirmed."""

import numpy as np
import pytest

from edlnav.terminal.trust import lines
from nav.navigator import Navigator
from tests.nav.filters.builders import ACCEL, RADAR, descent, fly, fly_scenario, in_order, rows_of, settings
from tests.nav.filters.rocket import BARO, GNSS, IMU, Rocket


def test_pathfinder_fails_when_its_only_sensor_is_refused_from_60_s(edlnav, tmp_path):
    fault = "stuck:accel:size=2e5,start=60,duration=1000"
    result = edlnav(
        "run", "pathfinder", "--speed", "max", "--strict", "--fault", fault, cwd=tmp_path, status=1
    )
    assert "FAILED" in result.stdout
    assert "no motion sample was used in the last 111.8 s" in " ".join(result.stdout.split())


SPOILERS = {
    "out of range": lambda rows: rows + np.eye(10)[2] * 2e5,
    "not finite": lambda rows: rows * np.where(np.arange(10) == 2, np.nan, 1),
    "hung": lambda rows: np.column_stack([rows[:, :2], np.tile(rows[0, 2:], (len(rows), 1))]),
    "clock restarts": lambda rows: rows - np.eye(10)[0] * 1000,
    "clock leaps": lambda rows: rows + np.eye(10)[0] * 1e6,
    "clock stops": lambda rows: np.column_stack([np.full(len(rows), rows[0, 0]), rows[:, 1:]]),
}


@pytest.mark.parametrize("spoil", SPOILERS.values(), ids=SPOILERS)
@pytest.mark.parametrize(("from_s", "level"), [(20, "failed"), (38, "doubtful"), (39.8, "ok")])
def test_the_level_follows_how_much_of_the_records_end_had_no_motion_sample(spoil, from_s, level):
    accel = descent()[0]
    late = accel[:, 0] > from_s
    accel[late] = spoil(accel[late])
    assert fly(settings(ACCEL), accel)[0].trust()["level"] == level


def test_an_imu_that_is_refused_fails_though_a_radar_goes_on():
    accel, radar, _ = descent()
    accel[accel[:, 0] > 20, 2] = 2e5
    assert fly(settings(), in_order(accel, radar))[0].trust()["level"] == "failed"


def test_an_imu_that_ends_early_is_doubted_unless_the_scenario_provides_for_aids_alone():
    rocket = Rocket()
    rocket.imu = rocket.imu[rocket.t < 20]
    assert rocket.fly(rocket.baro()).trust["level"] == "doubtful"
    assert rocket.fly(rocket.baro(), maneuver_noise=12).trust == {"level": "ok", "reasons": [], "checked": []}


def test_two_samples_in_three_refused_at_random_is_not_ok():
    accel = descent()[0]
    accel[:-5, 2] = np.where(np.random.default_rng(0).random(len(accel) - 5) < 2 / 3, 2e5, accel[:-5, 2])
    trust = fly(settings(ACCEL), accel)[0].trust()
    assert trust["level"] == "doubtful"
    assert any("most of its samples were refused" in each["text"] for each in trust["reasons"])


def test_a_second_motion_sensor_covers_the_first():
    accel = descent()[0]
    spare = accel + np.eye(10)[1]
    accel[accel[:, 0] > 10, 2] = 2e5
    assert fly(settings(ACCEL, ACCEL | {"name": "spare"}), in_order(accel, spare))[0].trust()["level"] == "ok"


def test_samples_that_all_come_twice_are_no_loss():
    accel = descent()[0]
    assert fly(settings(ACCEL), np.repeat(accel, 3, axis=0))[0].trust()["level"] == "ok"


def test_a_filter_that_has_had_no_sample_is_not_trusted():
    assert Navigator(settings()).trust()["level"] == "doubtful"


@pytest.mark.parametrize("reading", [-1.0, np.nan, None], ids=["out of range", "not finite", "frozen"])
@pytest.mark.parametrize("from_s", [0, 9])
def test_a_barometer_that_is_mostly_refused_is_doubted_unless_a_receiver_gives_the_height(reading, from_s):
    rocket = Rocket()
    baro = rocket.baro()
    spoilt = baro[:, 0] >= from_s
    baro[spoilt, 2] = reading or baro[spoilt, 2][0]
    assert rocket.fly(baro).trust["level"] == "doubtful"
    assert rocket.says("baro", "nothing else gave height")
    assert rocket.trust["checked"] == []
    assert rocket.fly(baro, rocket.gnss()).trust["level"] == "ok"


def test_a_barometer_that_is_refused_for_a_third_of_the_flight_is_only_noted():
    rocket = Rocket()
    baro = rocket.baro()
    baro[(baro[:, 0] > 8) & (baro[:, 0] < 17), 2] = -1
    assert rocket.fly(baro).trust["level"] == "ok"


@pytest.mark.parametrize(("maximum", "level"), [(3000, "ok"), (30_000, "doubtful")])
def test_a_radar_may_see_nothing_only_from_beyond_its_reach(maximum, level):
    accel, radar, truth = descent()
    radar[truth > 3000, 2] = 1e6
    short = RADAR | {"instrument": {"rate_hz": 10, "range": {"noise": 0.3, "maximum": maximum}}}
    assert (truth > 3000).mean() > 0.6
    assert fly(settings(ACCEL, short), in_order(accel, radar))[0].trust()["level"] == level


def test_with_one_sensor_nothing_is_checked_and_the_summary_says_so():
    trust = fly_scenario("pathfinder")[1].trust()
    assert trust == {"level": "ok", "reasons": [], "checked": []}
    assert "one sensor's account, and the sigmas rest on its stated errors" in lines(trust)[0]


def test_checked_names_what_each_aid_confirms():
    rocket = Rocket(seconds=12)
    t = rocket.t[::10]
    velocity = {"name": "v", "kind": "velocity", "instrument": {"rate_hz": 10, "velocity": {"noise": 0.1}}}
    velocities = rows_of(3, t, *rocket.rng.normal([0 * t, 0 * t, -rocket.climb[::10]], 0.1))
    assert rocket.fly().trust["checked"] == []
    assert rocket.fly(rocket.baro()).trust["checked"] == ["height"]
    rocket.fly(rocket.baro(), rocket.gnss(), velocities, sensors=(IMU, BARO, GNSS, velocity))
    assert rocket.trust["checked"] == ["height", "position", "velocity"]
    assert lines(rocket.trust)[0] == "ok: independent sensors agree on height, position and velocity"


def test_a_receiver_that_stops_on_the_pad_confirms_nothing():
    rocket = Rocket()
    assert rocket.fly(rocket.baro(), rocket.gnss()[:10]).trust["checked"] == ["height"]


def test_what_another_filter_derived_is_no_independent_sensor():
    rocket = Rocket(seconds=8)
    assert rocket.fly(rocket.baro(), sensors=(IMU, BARO | {"derived": True})).trust["checked"] == []


@pytest.mark.parametrize(
    "fault", ["stuck:accel:start=0", "zero:accel:start=30", "stuck:accel:start=70", "stuck:accel:start=120"]
)
def test_pathfinder_is_not_ok_when_its_sensor_stops_for_good(fault):
    assert fly_scenario("pathfinder", faults=[f"{fault},duration=1000"])[1].trust()["level"] != "ok"


def test_a_barometer_that_is_refused_at_the_end_is_doubted():
    rocket = Rocket()
    baro = rocket.baro()
    baro[baro[:, 0] > 20, 2] = -1
    assert (rocket.fly(baro).trust["level"], rocket.trust["checked"]) == ("doubtful", [])


def test_a_few_fixes_on_the_pad_do_not_cover_a_barometer():
    rocket = Rocket()
    assert (
        rocket.fly(rocket.baro() * np.where(np.arange(10) == 2, np.nan, 1), rocket.gnss()[:5]).trust["level"]
        == "doubtful"
    )


@pytest.mark.parametrize("nothing", [1e6, np.nan])
def test_a_radar_with_a_rate_may_see_nothing_from_beyond_its_reach(nothing):
    accel, radar, truth = descent()
    radar[:, 3] = np.gradient(truth, radar[:, 0])
    radar[truth > 3000, 2] = nothing
    instrument = {"rate_hz": 10, "range": {"noise": 0.3, "maximum": 3000}, "range_rate": {"noise": 0.5}}
    assert (
        fly(settings(ACCEL, RADAR | {"instrument": instrument}), in_order(accel, radar))[0].trust()["level"]
        == "ok"
    )


def test_neither_a_replayed_end_nor_an_unused_sensor_lengthens_the_record():
    accel, radar, _ = descent()
    assert fly(settings(ACCEL), np.concatenate([accel, accel[-500:]]))[0].trust()["level"] == "ok"
    assert (
        fly(settings(ACCEL, RADAR | {"models": []}), in_order(accel[:1000], radar))[0].trust()["level"]
        == "ok"
    )
