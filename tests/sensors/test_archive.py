"""From a table to a stream: units, times, cleaning, and warnings for what cannot be right."""

import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import configs
from nav import frames
from nav.errors import InputError
from nav.settings.entry import RestEntry, start_state
from nav.settings.planets import Planet
from nav.settings.sensor import Sensor
from replay.scenario.schema import load_scenario, revise
from sensors.archive import TableSource, read_stream

EARTH = Planet.model_validate("earth")
PAD = RestEntry(frame="rest", time_s=-1, geodetic_lat_deg=39.39, lon_deg=-8.29)
IMU = {"time": "ts", "accel": ["Ax", "Ay", "Az"], "gyro": {"columns": ["Gx", "Gy", "Gz"], "unit": "deg/s"}}


def read_file(path, kind, entry=None, rate_hz=100, **keys):
    sensor = Sensor(name="s", kind=kind, instrument={"rate_hz": rate_hz})
    return read_stream(TableSource(**{"file": "x", "time": 1, **keys}), sensor, EARTH, path, entry=entry)


@pytest.fixture
def read(tmp_path):
    def read_rows(header, rows, kind="accel", **keys):
        path = tmp_path / "log.csv"
        path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]), encoding="utf-8")
        return read_file(path, kind, **{"rate_hz": 1, **({"accel": 2} if kind == "accel" else {}), **keys})

    return read_rows


def streams_of(name, folder, **changes):
    scenario = revise(load_scenario(name, data=folder), changes)
    return {
        each.name: read_stream(
            each.table, each, scenario.planet, scenario.locate(each.table.file), entry=scenario.entry
        )
        for each in scenario.sensors
    }


@pytest.mark.parametrize(
    ("kind", "key", "heading", "unit", "si"),
    [
        ("accel", "accel", "a", "g", 19.6133),
        ("accel", "accel", "a [mg]", None, 0.0196133),
        ("accel", "accel", "a (m·s⁻²)", None, 2),
        ("accel", "accel", "a（g）", None, 19.6133),
        ("accel", "accel", "accel_g", None, 19.6133),
        ("accel", "accel", "a", "METERS/SECOND/SECOND", 2),
        ("accel", "accel", "raw_x_ft_per_s2", None, 0.6096),
        ("accel", "accel", "x_feet_per_second_squared", None, 0.6096),
        ("baro", "pressure", "p", "hPa", 200),
        ("radar", "range", "Range (feet)", None, 0.6096),
    ],
)
def test_units_convert_whether_declared_or_in_the_header(read, kind, key, heading, unit, si):
    stream = read(f"t,{heading}", [(0, 2), (1, 2)], kind, **{key: {"column": 2, "unit": unit}})
    assert stream.values[0, 0] == pytest.approx(si)


@pytest.mark.parametrize(
    ("heading", "stamps", "time"),
    [
        ("t", (100.25, 101.0), {"zero": 100}),
        ("ts[deciseconds]", (2.5, 10), {}),
        ("t_ms", (250, 1000), {}),
        ("t [µs]", (250_000, 1_000_000), {}),
        ("t", (1.6e18 + 2.5e8, 1.6e18 + 1e9), {"unit": "ns", "zero": 1.6e18}),
        ("t", ("2024-02-29T23:59:59.25Z", "2024-03-01 01:00:00+01:00"), {"zero": "2024-02-29T23:59:59"}),
        ("t", ("2004-004T04:04:52.0", "2004-004T04:04:52.75"), {"zero": "first", "offset_s": 0.25}),
        ("t", ("23:59:59.25", "00:00:00"), {"zero": 86399}),
    ],
)
def test_every_clock_gives_the_same_times(read, heading, stamps, time):
    stream = read(f"{heading},a", zip(stamps, (1, 2), strict=True), time={"column": 1, **time})
    np.testing.assert_allclose(stream.time, [0.25, 1], atol=2e-7)


@pytest.mark.parametrize(
    ("header", "rows", "keys", "message"),
    [
        ("t,a [counts]", [(0, 1)], {}, "'counts' is not a unit of acceleration"),
        ("t,a", [(0, 1)], {"accel": "b"}, "no column 'b'. The columns are 't', 'a'"),
        ("t,a", [(0, 1)], {"accel": 1}, "uses column 't' twice"),
        ("t,a", [(0, 1)], {"gyro": 2}, "takes accel, but not gyro"),
        ("t,a", [("01/02/2024 10:00:00", 1)], {}, "line 2: .*whether day or month is first"),
        ("t,a", [("2024-01-02T10:00:00", 1)], {}, "time.zero must be a date"),
        ("t,a", [(0, 1), (1, "x"), (2, 1)], {}, "line 3: column 'a' holds 'x'.*skip_bad_rows"),
        ("t,a", [(row % 30, row) for row in range(60)], {}, "line 32: the time starts again"),
    ],
)
def test_a_wrong_table_is_refused_with_its_cause(read, header, rows, keys, message):
    with pytest.raises(InputError, match=message):
        read(header, rows, **keys)


def test_each_kind_of_cleaning_is_counted(read):
    rows = [(time, time, 0) for time in range(1, 40) if not 20 < time < 25]
    rows[2], rows[3] = rows[3], rows[2]
    rows[8:8] = [rows[7], (8.2, 0, 0), (8.4, 7, 1), (8.6, "", 0), (8.8, "x", 0), (9,)]
    rows.insert(20, (1e9, 5, 0))
    keys = {"zero_is_missing": True, "skip_bad_rows": True, "drop_rows": {"column": "flag", "equals": 1}}
    stream = read("t,a,flag", rows, **keys)
    assert stream.time.tolist() == stream.values[:, 0].tolist() == [*range(1, 21), *range(25, 40)]
    causes = "bad_rows flagged_rows zero_filled_rows stray_times unsorted_rows repeated_times gaps"
    assert stream.counts == {**dict.fromkeys(causes.split(), 1), "incomplete_rows": 2}
    assert "log.csv, line 14: column 'a' holds 'x'" in stream.warnings[0]


def test_a_last_row_cut_short_is_only_a_warning(read):
    stream = read("t,a", [(0, 1), (1, 2), (2, 3), (3,)])
    assert len(stream.time) == 3
    assert "line 5: left out" in stream.warnings[0]


def test_one_sensor_is_picked_from_a_shared_log_and_its_held_readings_dropped(read):
    rows = [(time, value, name) for time in range(6) for name, value in (("A", 9), ("B", time // 2))]
    stream = read("t,a,id", rows, keep_rows={"column": "id", "equals": "b"}, held_is_missing=True)
    assert (stream.time.tolist(), stream.values[:, 0].tolist()) == ([0, 2, 4], [0, 1, 2])


def test_an_increment_after_a_gap_spans_one_step_not_the_gap(read):
    rows = [(time, 1, 0, 0, 0, 0, 0) for time in (0, 1, 2, 3.1, 4, 9, 10, 11, 12, 13)]
    stream = read("", rows, "increments", delta_v=[2, 3, 4], delta_angle=[5, 6, 7])
    np.testing.assert_allclose(stream.values[:, 6], [1, 1, 1, 1.1, 0.9, 1, 1, 1, 1, 1])


def test_a_running_total_gives_increments_across_its_reset(read):
    rows = [(time, 2 * (time % 30), 0, 0, 0.1, 0, 0) for time in range(40)]
    stream = read(
        "", rows, "increments", delta_v={"columns": [2, 3, 4], "summed": True}, delta_angle=[5, 6, 7]
    )
    assert set(stream.values[:, 0]) == {2}
    assert (len(stream.time), stream.counts["resets"]) == (38, 1)


def test_quaternions_come_out_scalar_first_and_continuous(read):
    turns = Rotation.from_rotvec(np.outer(np.arange(10) * 0.5, [0, 0.6, 0.8]))
    rows = [(time, 1, 0, 0, *turn) for time, turn in enumerate(turns.inv().as_quat(canonical=True))]
    quaternion = {"columns": [5, 6, 7, 8], "order": "xyzw", "inverse": True}
    stream = read("", rows, "attitude", accel=[2, 3, 4], quaternion=quaternion)
    np.testing.assert_allclose(stream.values[:, 3:], turns.as_quat(scalar_first=True), atol=1e-12)
    assert stream.counts == {"sign_flips": 1}


def test_geodetic_fixes_become_planetocentric(read):
    keys = {"latitude": 2, "longitude": 3}
    fix = read("t,lat,lon,h", [(0, 45, -10, 0)], "position", height=4, **keys).values[0]
    # On WGS 84, 45° geodetic is 44.80758° geocentric, 6,367,489.5 m from the centre.
    np.testing.assert_allclose([*np.degrees(fix[:2]), fix[2]], [44.80758, 350, 6367489.5], rtol=2e-7)
    assert np.isnan(read("t,lat,lon", [(0, 45, -10)], "position", **keys).values[0, 2])


def test_a_radar_table_may_lack_rates_and_a_rate_of_the_wrong_sign_is_named(read):
    rows = [(time, 2000 - 60 * time, 60 if time else "") for time in range(30)]
    stream = read("t,h,v", rows, "radar", range="h", range_rate="v")
    assert np.isnan(stream.values[:, 1]).tolist() == [True] + [False] * 29
    assert "column 'v': the rate is negative in descent" in stream.warnings[0]


def test_gain_switch_spikes_are_replaced_and_the_mortar_dip_is_kept(tmp_path):
    name = "pathfinder_axial_accel.csv"
    clean = np.loadtxt(configs.DATA / name, delimiter=",", skiprows=4)
    raw = clean.copy()
    for row in np.searchsorted(raw[:, 0], [5.7, 27.1, 44.1]):
        raw[row : row + 5, 1] += [350, 300, 120, 20, 4]
    np.savetxt(tmp_path / name, raw, delimiter=",", header="t_s,accel_axial_mps2,interpolated")
    assert "has a spike at 5.7" in streams_of("pathfinder", tmp_path)["accel"].warnings[0]
    stream = streams_of("pathfinder", tmp_path, **{"sensors.accel.table.spikes": {}})["accel"]
    assert stream.counts == {"spike_rows": 15}
    np.testing.assert_allclose(stream.values[:, 0], clean[:, 1], atol=0.01)


def test_spirit_is_cleaned_of_what_its_archive_is_known_to_hold(data):
    streams = streams_of("spirit", data / "spirit", **{"sensors.backshell.table.spikes": {}})
    highrate, transformed, backshell = streams.values()
    assert (highrate.time[0], highrate.counts) == (89.375, {"gaps": 1})
    assert transformed.time[-1] == 341.25  # the bridle cut, after which the backshell reads zeros
    assert transformed.counts["repeated_times"] == 44
    assert np.sum(transformed.values[1:, 3:] * transformed.values[:-1, 3:], axis=1).min() > 0.9
    assert "spike_rows" not in backshell.counts
    assert [stream.warnings for stream in streams.values()] == [()] * 3


def test_spirits_recorded_attitude_points_it_into_the_flow_at_entry(data):
    scenario, stream = load_scenario("spirit"), streams_of("spirit", data / "spirit")["transformed"]
    nose = frames.quaternion_matrix(stream.values[stream.time == 0][0, 3:])[:, 2]
    velocity = start_state(scenario.entry, scenario.planet).velocity
    assert np.degrees(np.arccos(nose @ velocity / np.linalg.norm(velocity))) < 2


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({}, None),
        ({"unit": "g"}, "but the entry speed is 7,479 m/s"),
        ({"unit": "mg"}, "but the entry speed is 7,479 m/s"),
        ({"scale": -1}, "does not slow the vehicle"),
    ],
)
def test_an_entry_record_is_checked_against_the_entry_speed(change, warning):
    changes = {"sensors.accel.table.accel": {"column": "accel_axial_mps2", **change}}
    warnings = streams_of("pathfinder", None, **changes)["accel"].warnings
    assert any("column 'accel_axial_mps2'" in each and warning in each for each in warnings) == bool(warning)
    assert warning or not warnings


def test_a_wrong_mounting_draws_a_warning_that_names_the_column(data):
    streams = streams_of("spirit", data / "spirit", **{"sensors.highrate.mounting": ["x", "y", "z"]})
    assert "'ROVER_IMU_DELTA_VEL_Y' holds the drag" in streams["highrate"].warnings[0]


@pytest.mark.parametrize(
    ("file", "keys", "warning"),
    [
        ("imu", IMU, None),
        ("imu", IMU | {"gyro": ["Gx", "Gy", "Gz"]}, "column 'Gy' reaches .* it may be in degrees"),
        ("imu", IMU | {"accel": {"columns": IMU["accel"], "unit": "g"}}, "column 'Ay' .* looks like m/s2"),
        ("imu", IMU | {"accel": {"columns": IMU["accel"], "scale": 0.102}}, "column 'Ay' .* looks like g"),
        ("imu", IMU | {"time": {"column": "ts", "unit": "ms"}}, "column 'ts' gives .* samples a second"),
        ("baro", {"pressure": "P"}, None),
        ("baro", {"pressure": {"column": "P", "unit": "hPa"}}, "column 'P' reaches"),
    ],
)
def test_a_mislabelled_unit_draws_a_warning_that_names_the_column(data, file, keys, warning):
    warnings = read_file(data / "hedy" / f"{file}.csv", file, PAD, **keys).warnings
    assert len(warnings) == bool(warning)
    assert not warning or re.search(warning, warnings[0])
