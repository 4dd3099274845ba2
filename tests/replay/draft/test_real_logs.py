"""Real logs fly from their drafts, with no edit. The apogees are the loggers' own barometric figures."""

import re

import numpy as np
import pytest

from nav import frames
from sensors.tables import read_table


def place(drafted, estimates, row):
    """Geodetic latitude and longitude in degrees, and height."""
    lat, lon, radius = (estimates[field][row] for field in ("lat_rad", "lon_rad", "radius_m"))
    position = radius * np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    lat, lon, height = frames.fixed_to_geodetic(drafted.scenario.planet, position)
    return np.array([np.degrees(lat), np.degrees(lon), height])


def metres(one, other):
    return np.linalg.norm((one - other) * [111e3, 111e3 * np.cos(np.radians(one[0])), 1][: len(one)])


@pytest.mark.parametrize(
    ("files", "apogee_m", "derived"),
    [
        ("hedy/imu.csv hedy/baro.csv", 5236, False),
        ("logs/ncsu-firm.csv", 1131, False),
        ("logs/raven.csv", 1317, False),
        ("logs/cats-flight.csv logs/cats-gnss.csv", 2916, True),
    ],
)
def test_a_rocket_reaches_its_apogee_and_is_trusted(data, draft, files, apogee_m, derived):
    drafted = draft(*(data / name for name in files.split()))
    estimates = drafted.fly()
    assert estimates["altitude_m"].max() == pytest.approx(apogee_m, rel=0.04)
    assert estimates.trust["level"] == "ok"
    assert estimates.trust == drafted.draft.trial.trust
    assert drafted.scenario.sensors[0].derived == derived


def test_a_receivers_height_that_lags_the_launch_is_left_out_with_a_doubt(data, draft):
    path = data / "logs/altus-telemetrum.csv"
    drafted = draft(path)
    estimates = drafted.fly()
    assert estimates["altitude_m"].max() == pytest.approx(3904, rel=0.04)
    (reason,) = [each for each in estimates.trust["reasons"] if each["level"] != "ok"]
    assert "4,133 m" in reason["text"] and "--use gnss_height=none" in reason["text"]
    assert draft(path, uses=["gnss_height=none"]).draft.trial.trust["level"] == "ok"
    assert draft(path, uses=re.findall(r"--use (\S+);", reason["text"])).tables["gnss"].height


def test_fixes_give_the_site_and_hold_the_speed_under_the_parachute(data, draft):
    drafted = draft(*(data / "hedy" / name for name in ("gnssInfo.csv", "baro.csv", "imu.csv")))
    entry, estimates = drafted.scenario.entry, drafted.fly()
    assert (entry.geodetic_lat_deg, entry.lon_deg) == pytest.approx((39.39046, -8.28853))
    assert drafted.scenario.sensors[0].mounting[0] == "-y"
    assert estimates["speed_mps"][estimates["t_s"] > 130].max() < 40  # the barometer sinks at 25 m/s
    assert "the fixes before 104" in drafted.scenario.doubts[0]


@pytest.mark.parametrize(
    ("file", "known"),
    [
        ("logs/px4-at-rest.ulg", (63.41705, 10.40823, 103)),
        ("logs/ros1-at-rest.bag", (47.37633, 8.55029, 499.5)),
        ("ddl-pad/NASA_preignition.csv", None),
    ],
)
def test_a_record_at_rest_stays_at_its_place(data, draft, file, known):
    drafted = draft(data / file)
    estimates = drafted.fly()
    places = [place(drafted, estimates, row) for row in range(0, len(estimates["t_s"]), 20)]
    assert max(metres(each, np.array(known) if known else places[0]) for each in places) < 5
    assert estimates.trust["level"] == "ok"


def test_a_multirotor_ends_at_its_last_fix(data, draft):
    drafted = draft(data / "logs" / "ardupilot.bin")
    estimates = drafted.fly()
    assert metres(place(drafted, estimates, -1)[:2], np.array([-35.36228, 149.16593])) < 10
    assert estimates["altitude_m"].max() == pytest.approx(12.4, abs=3)


def test_a_log_that_starts_in_the_air_ends_at_its_last_range(data, draft):
    drafted = draft(data / "logs" / "px4-laser-landing.ulg")
    assert drafted.scenario.entry.frame == "level"
    assert drafted.fly()["altitude_m"][-1] == pytest.approx(0.47, abs=0.5)


def test_a_real_rockets_gyros_are_put_right_when_reversed(data, draft, write):
    table = read_table(data / "logs" / "ncsu-firm.csv")
    time, pressure, *imu = (table.column(number).values for number in (6, 8, 9, 10, 11, 16, 17, 18))
    path = write("log.csv", "t,p,ax,ay,az,gx,gy,gz", time, pressure, *imu[:3], *(-each for each in imu[3:]))
    gyro = draft(path).tables["imu"].gyro
    assert (gyro.columns, gyro.unit, gyro.scale) == (("gx", "gy", "gz"), "deg/s", -1)


def test_a_log_that_was_cut_off_gives_what_it_holds_with_a_warning(data, draft, tmp_path):
    whole = (data / "logs" / "px4-at-rest.ulg").read_bytes()
    (tmp_path / "cut.ulg").write_bytes(whole[: len(whole) * 2 // 3])
    drafted = draft(tmp_path / "cut.ulg")
    assert 500 < len(drafted.flight.streams[0].time) < 1000
    assert any("cut" in warning.removeprefix("cut.ulg") for warning in drafted.draft.trial.warnings)


def test_the_tables_of_ulog2csv_give_the_samples_of_their_log(data, draft, tmp_path):
    from pyulog.ulog2csv import convert_ulog2csv

    log = data / "logs" / "px4-at-rest.ulg"
    topics = "sensor_combined,vehicle_air_data,vehicle_gps_position,vehicle_local_position,sensor_accel"
    convert_ulog2csv(str(log), topics, str(tmp_path), ",", None, None)
    ours, theirs = draft(*sorted(tmp_path.glob("*.csv"))).flight.streams, draft(log).flight.streams
    assert [each.kind for each in ours] == ["imu", "baro", "position", "velocity"]
    for one, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(one.values[-25:], other.values[-25:], rtol=1e-6)
