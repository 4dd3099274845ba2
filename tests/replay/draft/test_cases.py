"""Small made-up logs, each in a shape that real ones have. They lie beside the real data, in cases/logs."""

import numpy as np
import pytest

from nav.errors import InputError
from replay.recording.milestones import Track


@pytest.fixture
def case(data, draft):
    def load(folder, *names, **given):
        path = data.parent / "cases" / "logs" / folder
        return draft(*([path / name for name in names] or sorted(path.glob("*.csv"))), **given)

    return load


def milestones(drafted, estimates):
    track = Track(drafted.scenario.planet, estimates.fields)
    track.add(estimates.table)
    return track.milestones(estimates.events.get("touchdown"))


def assert_apogee(drafted, height_m=557, time_s=11.5):
    estimates = drafted.fly()
    apogee = milestones(drafted, estimates)["apogee"]
    assert (estimates["altitude_m"].max(), apogee["above_start_m"]) == pytest.approx([height_m] * 2, rel=0.02)
    assert apogee["t_s"] == pytest.approx(time_s, abs=0.6)
    assert estimates.trust["level"] == "ok"
    return estimates


def test_a_receiver_that_holds_the_pads_height_is_outvoted(case):
    assert_apogee(case("gnss-stale-height"), 1881, 19.0)


def test_a_static_port_that_errs_when_supersonic_leaves_the_apogee_inside_its_sigmas(case):
    estimates = assert_apogee(case("baro-supersonic"), 7793, 37.8)
    top = estimates["altitude_m"].argmax()
    assert abs(estimates["altitude_m"][top] - 7793) < 3 * estimates["sigma_altitude_m"][top]


def test_reversed_gyros_are_found(case):
    drafted = case("gyro-wrong-handed")
    assert drafted.tables["imu"].gyro.scale == -1
    assert assert_apogee(drafted)["altitude_m"][-1] == pytest.approx(6, abs=5)


def test_each_channel_goes_with_its_own_time(case):
    drafted = case("time-column-per-channel")
    assert (drafted.tables["accel"].time.column, drafted.tables["baro"].time.column) == (1, 3)
    assert_apogee(drafted)


@pytest.mark.parametrize(
    ("names", "sensors"),
    [
        (("imu.csv", "air.csv"), ["imu", "baro"]),
        (("pad_dist.csv",), ["imu", "baro"]),
        (("velocity_pressure.csv",), ["imu", "altimeter"]),
        (("accuracy.csv",), ["baro"]),
    ],
)
def test_a_name_alone_makes_no_sensor(case, names, sensors):
    drafted = case("wrong-column-by-name", *names)
    assert list(drafted.tables) == sensors
    assert_apogee(drafted)


@pytest.mark.parametrize(("folder", "height_m"), [("gnss-height-unit", 60), ("gnss-no-fix-rows", 590)])
def test_the_pad_is_where_the_true_fixes_put_it(case, folder, height_m):
    drafted = case(folder)
    entry = drafted.scenario.entry
    assert (entry.geodetic_lat_deg, entry.lon_deg) == pytest.approx((40, 10), abs=3e-5)
    assert entry.height_m == pytest.approx(height_m, abs=2)
    assert_apogee(drafted)


@pytest.mark.parametrize("name", ["gravity_removed.csv", "short_pad.csv", "zero_rows.csv"])
def test_a_flight_that_hides_its_pad_still_starts_from_one_on_earth(case, name):
    drafted = case("earth-flight-taken-for-mars", name)
    assert (drafted.scenario.planet.name, drafted.scenario.entry.frame) == ("earth", "rest")
    assert_apogee(drafted)


@pytest.mark.parametrize("names", [("numbered.csv",), ("Accelerometer.csv", "Gyroscope.csv")])
def test_gyros_are_found_under_numbered_names_and_in_a_file_of_their_own(case, names):
    drafted = case("gyros-missed", *names)
    assert len(drafted.tables["imu"].gyro.columns) == 3
    assert_apogee(drafted)


@pytest.mark.parametrize(
    ("name", "time_s"), [("ragged.csv", 11.5), ("spaced_header.csv", 11.5), ("two_clocks.txt", 13.5)]
)
def test_headerless_and_ragged_tables_are_read(case, name, time_s):
    assert_apogee(case("headerless-and-ragged", name), time_s=time_s)


def test_a_place_is_given_as_on_a_map(case):
    drafted = case("latitude-not-as-on-a-map")
    end = milestones(drafted, drafted.fly())["end"]
    assert (end["geodetic_lat_deg"], end["lon_deg"]) == pytest.approx((45, -100), abs=5e-5)


def test_a_bench_that_is_shaken_at_first_stays_put(case):
    estimates = case("imu-only-sigma-too-small").fly()
    moved = [
        np.ptp(estimates[field]) * size
        for field, size in (("lat_rad", 6.4e6), ("lon_rad", 4.5e6), ("radius_m", 1))
    ]
    assert np.linalg.norm(moved) < 2
    assert estimates.trust["level"] == "ok"


def test_a_slow_climb_starts_on_the_ground(case):
    drafted = case("slow-climb")
    estimates = drafted.fly()
    found = milestones(drafted, estimates)
    assert (found["apogee"]["above_start_m"], found["start"]["height_m"]) == pytest.approx((35, 400), abs=1)
    assert found["landing"] and estimates.trust["level"] == "ok"


def test_an_altimeters_setting_is_no_barometer_and_a_row_of_units_is_believed(case):
    drafted = case("avionics")
    estimates = drafted.fly()
    assert milestones(drafted, estimates)["apogee"]["above_start_m"] == pytest.approx(1000, abs=10)
    assert (drafted.tables["gnss"].height.unit, drafted.scenario.entry.height_above) == ("ft", "ellipsoid")
    assert any("not used: BaroA" in line and "--use pressure=BaroA" in line for line in drafted.draft.summary)
    assert estimates.trust["level"] == "ok"


def test_a_flat_barometer_does_not_shrink_the_receivers_unit(case):
    assert case("level-walk").scenario.entry.height_m == pytest.approx(150, abs=1)


def test_a_cold_receiver_that_says_so_never_moves(case):
    drafted = case("cold-start")
    estimates = drafted.fly()
    assert estimates["speed_mps"].max() < 0.3 and np.ptp(estimates["altitude_m"]) < 1
    assert milestones(drafted, estimates)["top_speed"] is None


def test_a_hover_in_the_rotors_wash_is_inside_its_sigmas(case):
    estimates = case("rotor-wash").fly()
    hover = (estimates["t_s"] > 12) & (estimates["t_s"] < 40)
    assert (np.abs(estimates["altitude_m"] - 1) < 3 * estimates["sigma_altitude_m"])[hover].all()
    assert estimates["sigma_altitude_m"][hover].max() < 5  # no more than the wash itself, 60 Pa


def test_a_filters_diagnostics_are_refused(case):
    with pytest.raises(InputError, match="no sensor is recognised"):
        case("no-sensor")


def test_of_appended_recordings_both_are_named_and_either_can_be_flown(case):
    drafted = case("appended")
    (note,) = [line for line in drafted.draft.summary if "--recording" in line]
    assert "1 on lines 5 to 424; 2 on lines 429 to 998" in note
    assert drafted.fly()["altitude_m"].max() == pytest.approx(6000, rel=0.03)
    assert case("appended", recording=1).fly()["altitude_m"].max() < 5
    with pytest.raises(InputError, match="holds only 2"):
        case("appended", recording=3)


@pytest.mark.parametrize("folder", ["rocketpy-export", "gyros-stop-following"])
def test_another_simulators_rocket_follows_its_true_height(case, data, folder):
    time, height = np.loadtxt(data.parent / "cases/logs" / folder / "truth.txt", usecols=(0, 1)).T
    estimates = case(folder).fly()
    errors = estimates["altitude_m"] - np.interp(estimates["t_s"], time, height)
    assert estimates["altitude_m"].max() == pytest.approx(height.max(), rel=0.02)
    assert abs(errors[-1]) < 10
