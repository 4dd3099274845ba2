"""Scenarios drafted from tables load, say what was guessed, and own up to what they cannot tell."""

import re
import shlex
import tomllib

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from typer.testing import CliRunner

import configs
from edlnav.cli import build_app
from nav.errors import InputError
from replay.scenario.draft.attitude import turned_force
from replay.scenario.draft.profiles import user_folder
from tests.replay.draft import made_up_logs as logs

TIME = np.arange(300) / 100
THRUST = np.where(TIME < 1, 9.8, 50.0)
ZERO = 0 * TIME
SLOW = np.arange(200) / 2


def noisy(values, noise, seed=0):
    return np.round(values + noise * np.random.default_rng(seed).standard_normal(np.shape(values)), 5)


@pytest.mark.parametrize(
    ("header", "time", "per_mps2", "per_radps"),
    [
        ("t,ax,ay,az,gx,gy,gz", TIME, 1, 1),
        ("millis,AccX,AccY,AccZ,GyroX,GyroY,GyroZ", 1e3 * TIME, 1 / 9.80665, 180 / np.pi),
        ("Time,X Accel (mg),Y Accel (mg),Z Accel (mg),p,q,r", 1e6 * TIME, 1e3 / 9.80665, 1),
        ("stamp,a[0],a[1],a[2],w[0] (°/s),w[1] (°/s),w[2] (°/s)", 1.7e12 + 1e3 * TIME, 1, 180 / np.pi),
        (
            "UTC,acc_x,acc_y,acc_z,roll_rate,pitch_rate,yaw_rate",
            [f"2025-01-02T03:04:{t:05.2f}" for t in TIME],
            1,
            1,
        ),
        ("", TIME, 1, 1),
    ],
)
def test_columns_units_and_the_up_axis_are_guessed(draft, write, header, time, per_mps2, per_radps):
    spin = np.where(TIME < 1, 0, 2.1)
    drafted = draft(
        write("log.csv", header, time, ZERO, ZERO, -THRUST * per_mps2, ZERO, ZERO, spin * per_radps)
    )
    stream = drafted.flight.streams[0]
    np.testing.assert_allclose(stream.time, TIME, atol=1e-6)
    np.testing.assert_allclose(stream.values[-1], [0, 0, -50, 0, 0, 2.1])
    assert drafted.scenario.sensors[0].mounting[0] == "-z"
    assert 0.7 < drafted.scenario.entry.until_s < 1


def test_tables_on_one_clock_keep_their_timing_whatever_their_units(draft, write):
    imu = write("imu.csv", "t,ax,ay,az,gx,gy,gz", 1.7e9 + TIME, THRUST, *[ZERO] * 5)
    baro = write("baro.csv", "t,pressure", 1.7e12 + 500 + 1e3 * TIME[::10], 1000 - TIME[::10])
    stream = draft(imu, baro).flight.streams[1]
    assert (stream.time[0], stream.values[0, 0]) == (pytest.approx(0.5), 100_000)


def test_a_table_on_a_clock_of_its_own_is_doubted(draft, write):
    imu = write("imu.csv", "t,ax,ay,az,gx,gy,gz", TIME, *noisy([ZERO + 9.8, *[ZERO] * 5], 0.003))
    drafted = draft(imu, write("baro.csv", "t,pressure", 5e4 + TIME, noisy(ZERO + 1e5, 3)))
    assert drafted.flight.streams[1].time[0] == 0
    assert "baro.csv keeps a clock of its own" in drafted.scenario.doubts[0]
    assert drafted.fly().trust["level"] == "doubtful"


def test_one_accelerometer_follows_a_vertical_launch(draft, write):
    estimates = draft(write("altimeter.csv", "time,accel", TIME, THRUST)).fly()
    assert estimates["altitude_m"][-1] == pytest.approx(0.5 * 40.2 * 1.99**2, rel=0.02)


@pytest.mark.parametrize("planet", [None, "mars"])
def test_an_entry_holds_placeholders_and_so_is_never_trusted(draft, write, planet):
    radar = write("radar.csv", "time,altitude (ft),rate (ft/s)", 160 + TIME, 5000 - 200 * TIME, ZERO - 200)
    drafted = draft(radar, configs.DATA / "pathfinder_axial_accel.csv", planet=planet)
    assert (drafted.scenario.planet.name, drafted.scenario.filter.model) == (planet or "earth", "drag")
    assert "entry.radius_m" in drafted.scenario.placeholders
    assert drafted.fly().trust["level"] == "failed"
    stream = drafted.flight.streams[1]
    assert (stream.time[0], *stream.values[0]) == pytest.approx((160, 1524, -60.96))


def test_where_the_evidence_is_even_it_names_the_flag_that_settles_it(draft, write):
    path = write("balloon.csv", "t (s),alt", SLOW, noisy(5 * SLOW, 0.3))
    doubted = draft(path)
    assert doubted.fly().trust["level"] == "doubtful"
    feet = shlex.split(re.findall(r"--use (\S+)", doubted.scenario.doubts[0])[-1])
    estimates = draft(path, uses=feet).fly()
    assert estimates["altitude_m"][-1] == pytest.approx(5 * 99.5 * 0.3048, abs=1)
    assert estimates.trust["level"] == "ok"


def test_a_start_in_the_air_above_unknown_ground_is_doubted(draft, write):
    drafted = draft(write("log.csv", "t (s),pressure", SLOW, noisy(7e4 + 80 * SLOW, 3)))
    assert drafted.scenario.entry.climb_mps == pytest.approx(-9, abs=1)
    assert "altitudes count from the start" in drafted.scenario.doubts[0]


def test_a_time_that_may_only_count_rows_is_doubted(draft, write):
    path = write("log.csv", "time,altitude (m)", 2 * SLOW, noisy(SLOW, 0.3))
    assert "--use time=none --rate HZ" in draft(path).scenario.doubts[0]
    settled = draft(path, uses=["time=none"], rate_hz=20.0)
    assert (settled.flight.streams[0].time[-1], settled.scenario.doubts) == (9.95, ())


def test_the_columns_that_the_user_names_are_used_as_named(draft, write):
    path = write(
        "log.csv",
        "t,u,v,w,i,j,k,pressure",
        TIME,
        *noisy([1000 + ZERO, ZERO, ZERO, ZERO, ZERO + 2, ZERO, ZERO + 1e5], 0.1),
    )
    drafted = draft(path, uses=["accel=u,v,w:g*0.001", "gyro=i,-6,k:deg/s", "pressure=none"])
    (stream,) = drafted.flight.streams
    assert stream.values.mean(axis=0) == pytest.approx([9.80665, 0, 0, 0, -np.radians(2), 0], abs=1e-3)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        ("accel", "write ROLE=COLUMNS"),
        ("accel=ax,ay", "accel takes 1 or 3"),
        ("accel=ax:Pa", "the unit of accel is one of"),
        ("accel=ax:g*1e", "not a number"),
        ("height=nothing", "no table has numbers under 'nothing'"),
    ],
)
def test_a_wrong_use_is_explained(draft, write, use, message):
    with pytest.raises(InputError, match=message):
        draft(write("log.csv", "t,ax", TIME, THRUST), uses=[use])


PROFILE = """format = 1
name = "Mine"
headers = [["tick", "h1"]]
channels = [
    { role = "time", columns = ["tick"], unit = "ms" },
    { role = "height", columns = ["h1"], unit = "ft" },
]
"""


@pytest.mark.parametrize("installed", [False, True])
def test_a_users_own_profile_is_recognised(draft, write, tmp_path, installed):
    folder = user_folder() if installed else tmp_path
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "mine.toml").write_text(PROFILE)
    path = write("log.csv", "h1,tick", 10 * SLOW, 1000 * SLOW)
    drafted = draft(path, loggers=[] if installed else [str(folder / "mine.toml")])
    assert drafted.flight.rows[-1, [0, 2]] == pytest.approx([99.5, 995 * 0.3048])


def test_a_phones_folder_has_its_gravity_put_back_and_its_mirrored_force_undone(write, tmp_path):
    truth = logs.car(np.random.default_rng(1))
    time, stamps = truth.time[::2], (1.7e18 + 1e9 * truth.time[::2]).astype(int)
    gravity = np.array([0, 0, logs.G]) + 0 * truth.force
    (tmp_path / "phone").mkdir()
    for name, values in (
        ("Accelerometer", gravity - truth.force),
        ("Gravity", -gravity),
        ("Gyroscope", truth.rate),
    ):
        write(
            f"phone/{name}.csv",
            "time,seconds_elapsed,z,y,x",
            stamps,
            time,
            *noisy(values[::2], 0.003).T[::-1],
        )
    east, north, up = truth.position[::100].T
    header = "time,seconds_elapsed,altitude,longitude,latitude"
    write(
        "phone/Location.csv", header, stamps[::50], time[::50], up, 8.5 + east / 76_056, 47 + north / 111_171
    )
    (tmp_path / "phone" / "Annotation.csv").touch()
    result = CliRunner().invoke(build_app(), ["init", str(tmp_path / "phone"), "--out", str(tmp_path)])
    assert "trust: ok" in result.stdout, result.output
    table = tomllib.loads((tmp_path / "scenario.toml").read_text())["sensors"][0]["table"]
    assert (table["accel"]["scale"], table["gravity"]["scale"]) == (-1, -1)
    assert table["gyro"]["columns"] == ["x", "y", "z"] and "scale" not in table["gyro"]


def test_sensors_that_take_turns_in_the_rows_are_told_apart(draft, write):
    labels = ["ACC", "GYR"] * 300
    z = noisy(np.tile([9.8, 0.0], 300), 0.01)
    drafted = draft(
        write("log.csv", "t,sensor,x,y,z", np.arange(600) / 200, labels, *noisy([0 * z, 0 * z], 0.01), z)
    )
    assert drafted.flight.streams[0].values.mean(axis=0) == pytest.approx([0, 0, 9.8, 0, 0, 0], abs=0.01)


def test_of_records_whose_clock_starts_again_the_longest_is_used(draft, write):
    time = np.concatenate([TIME[:100], TIME])
    drafted = draft(write("log.csv", "t,pressure", time, noisy(0 * time + 1e5, 3)))
    assert drafted.tables["baro"].lines == (102, 401)


def test_rows_under_coarse_stamps_are_spaced_evenly(draft, write):
    drafted = draft(write("log.csv", "time (s),pressure", np.floor(SLOW / 5), noisy(0 * SLOW + 1e5, 3)))
    np.testing.assert_allclose(drafted.flight.streams[0].time, SLOW / 5)


def test_force_without_gravity_or_an_aid_is_refused_with_the_reason(draft, write):
    with pytest.raises(InputError, match="never reads 1 g"):
        draft(write("log.csv", "t,ax,ay,az", TIME, *noisy([np.sin(5 * TIME) * 0.3, ZERO, ZERO], 0.02)))


def test_awkward_file_and_column_names_stay_text(draft, write):
    name, column = 'a"b\\\nseed = 7 #\x1b.csv', "accel\\ '\x7f\u2028seed = 7"
    drafted = draft(write(name, f"t,{column}", TIME, THRUST)).draft
    parsed = tomllib.loads(drafted.text)
    assert "seed" not in parsed
    assert (drafted.text.replace("\n", "") + "".join(drafted.summary)).isprintable()
    source = parsed["sensors"][0]["table"]
    assert (source["file"], source["accel"]["column"]) == (name, column)


def test_a_table_without_times_needs_its_rate(draft, write):
    path = write("log.csv", "ax,ay,az,gx,gy,gz", THRUST, *[ZERO] * 5)
    with pytest.raises(InputError, match="give --rate"):
        draft(path)
    assert draft(path, rate_hz=50.0).flight.streams[0].time[-1] == 5.98


def test_unrecognised_columns_are_listed(draft, write):
    with pytest.raises(InputError, match="no sensor is recognised in the columns 't', 'volts'"):
        draft(write("log.csv", "t,volts", TIME, THRUST))


def test_the_dead_reckoning_turns_a_force_as_scipy_does():
    angles, force = np.random.default_rng(0).normal(0, 0.05, (2, 100, 3))
    attitude, expected = Rotation.identity(), []
    for turn, felt in zip(angles, force, strict=True):
        expected.append((attitude * Rotation.from_rotvec(turn / 2)).apply(felt))
        attitude = attitude * Rotation.from_rotvec(turn)
    np.testing.assert_allclose(turned_force(angles, force), expected, atol=5e-4)


def test_a_column_of_events_is_no_accelerometer_and_cannot_shrink_the_height(draft, write):
    truth = logs.rocket(np.random.default_rng(2))
    time, feet = truth.time[::5], truth.position[::5, 2] / 0.3048
    launch = 250.0 * (np.arange(len(time)) == np.argmax(feet > 100))
    drafted = draft(write("log.csv", "T,Alt,LDA", 1000 * time, noisy(feet, 1), launch))
    assert list(drafted.tables) == ["altimeter"] and drafted.tables["altimeter"].height.unit == "ft"


def test_a_receiver_that_wanders_on_the_ground_does_not_lift_a_level_barometer(draft, write):
    time = np.arange(0, 300, 0.5)
    height, wander = (
        50 * logs.eased(time, 200, 40),
        30 * logs.eased(time, 10, 20) - 15 * logs.eased(time, 90, 60),
    )
    pressure = noisy(101325 * (1 - 2.25577e-5 * (100 + height)) ** 5.25588, 4)
    place = np.round(np.random.default_rng(0).normal([[47], [8.5]], 5e-6, (2, len(time))), 7)
    header = "time (s),pressure,lat,lon,gps_alt (m)"
    estimates = draft(
        write("log.csv", header, time, pressure, *place, noisy(85 + height + wander, 0.5))
    ).fly()
    assert np.abs(estimates["altitude_m"] - np.interp(estimates["t_s"], time, height)).max() < 6


def test_one_brisk_turn_in_a_long_cruise_is_followed(draft, write):
    time = np.arange(0, 3000, 2.0)
    track = np.pi / 2 * logs.eased(time, 2500, 25)
    east, north = np.cumsum(100 * np.cos(track)), np.cumsum(100 * np.sin(track))
    lat, lon = 47 + noisy(north, 2, 1) / 111_171, 8.5 + noisy(east, 2, 2) / 76_056
    drafted = draft(
        write("log.csv", "time (s),lat,lon,gps_alt (m)", time, lat, lon, noisy(0 * time + 900, 2))
    )
    assert drafted.draft.trial.trust["level"] == "ok"


def test_a_balloon_that_reports_each_minute_starts_on_the_ground(draft, write):
    time = np.arange(0, 7200, 60.0)
    height = 300 + np.interp(time, [0, 6000, 6300, 7200], [0, 30_000, 15_000, 3000])
    drafted = draft(
        write("log.csv", "time (s),lat,lon,gps_alt (m)", time, 47 + 0 * time, 8.5 + time / 1e4, height)
    )
    assert drafted.scenario.entry.height_m == pytest.approx(300, abs=5)


def test_a_log_split_over_files_is_one_flight(draft, write):
    height = 100 * logs.eased(SLOW, 10, 80)
    parts = [
        write(name, "time (s),alt (m)", SLOW[rows], noisy(height, 0.2)[rows])
        for name, rows in (("b.csv", slice(100, None)), ("a.csv", slice(100)))
    ]
    assert draft(*parts).fly()["altitude_m"][-1] == pytest.approx(100, abs=1)
