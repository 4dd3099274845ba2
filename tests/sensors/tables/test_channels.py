"""Sensors whose columns lie on several clocks, in several files, or in other terms than the bus's."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import sensors.tables
from nav.errors import InputError
from nav.settings.planets import Planet
from nav.settings.sensor import Sensor
from sensors.archive import TableSource, stream_from_files
from sensors.tables import TableFiles

EARTH = Planet.model_validate("earth")
LOCAL = {"attitude_frame": "local"}
IMU = {"accel": ["ax", "ay", "az"], "gyro": {"columns": ["gx", "gy", "gz"], "file": "gyro.csv"}}


@pytest.fixture
def write(tmp_path):
    def write_rows(name, header, rows):
        (tmp_path / name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))

    return write_rows


@pytest.fixture
def read(tmp_path):
    files = TableFiles(lambda name: tmp_path / name)

    def read_stream(kind, sensor=(), **keys):
        sensor = Sensor(name="s", kind=kind, instrument={"rate_hz": 1}, **dict(sensor))
        return stream_from_files(files, TableSource(**{"file": "log.csv", "time": 1, **keys}), sensor, EARTH)

    return read_stream


def test_gyros_in_a_file_of_their_own_share_the_zero_and_set_the_rate(write, read):
    write("log.csv", "t,ax,ay,az", [(100 + t, t, 0, 9.8) for t in range(5)])
    write("gyro.csv", "ms,gx,gy,gz", [(100_250 + 500 * k, k, 0, 0) for k in range(10)])
    gyro = IMU["gyro"] | {"time": {"column": "ms", "unit": "ms"}}
    stream = read("imu", **IMU | {"gyro": gyro}, time={"column": "t", "zero": "first", "offset_s": 1})
    np.testing.assert_allclose(stream.time, 1.25 + np.arange(8) / 2)
    np.testing.assert_allclose(stream.values[:, [0, 3]], np.column_stack([stream.time - 1, range(8)]))
    assert stream.counts == {"unmatched_rows": 2}


def test_nothing_is_interpolated_across_a_gap(write, read):
    write("log.csv", "t,ax,ay,az", [(t, 0, 0, 9.8) for t in range(30) if t not in (5, 15, 16)])
    write("gyro.csv", "t,gx,gy,gz", [(t / 2, 0, 0, 0) for t in range(59)])
    assert set(np.arange(59) / 2) - set(read("imu", **IMU).time) == {14.5, 15, 15.5, 16, 16.5}


def test_clocks_that_never_meet_are_refused_with_their_spans(write, read):
    write("log.csv", "t,ax,ay,az", [(t, 0, 0, 9.8) for t in range(5)])
    write("gyro.csv", "t,gx,gy,gz", [(t, 0, 0, 0) for t in range(50, 55)])
    with pytest.raises(InputError, match="share no time: column 'ax' from 0 to 4 s; column 'gx' from 50"):
        read("imu", **IMU)
    own_zero = IMU["gyro"] | {"time": {"column": "t", "zero": "first"}}
    assert read("imu", **IMU | {"gyro": own_zero}).time.tolist() == [0, 1, 2, 3, 4]


def test_sensors_that_take_turns_in_the_rows_are_joined(write, read):
    rows = [(t, t, 0, 9.8, "", "", "") if t % 2 else (t, "", "", "", 2 * t, 0, 0) for t in range(10)]
    write("log.csv", "t,ax,ay,az,gx,gy,gz", rows)
    write("long.csv", "t,type,x,y,z", [(t, *(("A", t) if t % 2 else ("G", 2 * t)), 0, 0) for t in range(10)])
    accel, gyro = ({"columns": [3, 4, 5], "keep_rows": {"column": 2, "equals": each}} for each in "AG")
    for stream in (
        read("imu", accel=[2, 3, 4], gyro=[5, 6, 7]),
        read("imu", file="long.csv", accel=accel, gyro=gyro),
    ):
        assert stream.values[:, [0, 3]].tolist() == [[1, 2], [3, 6], [5, 10], [7, 14]]


def test_roll_pitch_and_heading_become_a_quaternion_across_the_wrap(write, read):
    write("log.csv", "t,ax,ay,az,roll,pitch", [(t / 2, 0, 0, -9.8, 20, -10) for t in range(5)])
    write("slow.csv", "t,heading", [(0, 170), (1, -170), (2, -150)])
    keys = {
        "accel": [2, 3, 4],
        "roll": "roll",
        "pitch": "pitch",
        "heading": {"column": 2, "file": "slow.csv"},
    }
    turns = Rotation.from_quat(read("attitude", LOCAL, **keys).values[:, 3:], scalar_first=True)
    expected = Rotation.from_euler("ZYX", [(170 + 10 * k, -10, 20) for k in range(5)], degrees=True)
    np.testing.assert_allclose(turns.as_matrix(), expected.as_matrix(), atol=1e-12)
    with pytest.raises(InputError, match='needs attitude_frame = "local"'):
        read("attitude", **keys)


def test_a_slower_channel_with_empty_cells_does_not_thin_the_faster_one(write, read):
    write("log.csv", "t,ax,ay,az,gx,gy,gz", [(t, *["" if t % 4 else t] * 3, t % 3, 0, 0) for t in range(9)])
    assert read("imu", accel=[2, 3, 4], gyro=[5, 6, 7]).values[:, [0, 3]].tolist() == [
        [t, t % 3] for t in range(9)
    ]


@pytest.mark.parametrize("after", [(179, 89, -179), (-179, 89, 179), (179, 89, 179)])
def test_an_attitude_that_pitches_through_the_vertical_does_not_spin(write, read, after):
    write("log.csv", "t,ax,ay,az", [(t / 2, 9.8, 0, 0) for t in range(3)])
    write("slow.csv", "t,roll,pitch,heading", [(0, 0, 89, 0), (1, *after)])
    keys = {key: {"column": key, "file": "slow.csv"} for key in ("roll", "pitch", "heading")}
    turns = Rotation.from_quat(
        read("attitude", LOCAL, accel=[2, 3, 4], **keys).values[:, 3:], scalar_first=True
    )
    assert np.degrees((turns[1] * turns[0].inv()).magnitude()) < 3


def test_an_east_north_up_quaternion_is_turned_and_joined_across_a_sign_flip(write, read):
    write("log.csv", "t,ax,ay,az", [(t / 2, 0, 0, 9.8) for t in range(3)])
    write("q.csv", "t,x,y,z,w", [(0, 0, 0, 0, 1), (1, 0, 0, 0, -1)])
    quaternion = {"file": "q.csv", "columns": [2, 3, 4, 5], "order": "xyzw", "reference": "enu"}
    stream = read("attitude", LOCAL, accel=[2, 3, 4], quaternion=quaternion)
    turn = Rotation.from_quat(stream.values[1, 3:], scalar_first=True)
    np.testing.assert_allclose(turn.apply([[1, 0, 0], [0, 0, 1]]), [[0, 1, 0], [0, 0, -1]], atol=1e-12)


def test_speed_and_track_give_a_velocity_on_the_slower_clock(write, read):
    write("log.csv", "t,gs [kt],climb [ft/min]", [(t / 2, 3600 / 1852, 60) for t in range(5)])
    write("slow.csv", "t,track", [(0, 0), (1, 90), (2, 180)])
    stream = read("velocity", ground_speed=2, climb=3, track={"column": 2, "file": "slow.csv"})
    np.testing.assert_allclose(
        stream.values, [[1, 0, -0.3048], [0, 1, -0.3048], [-1, 0, -0.3048]], atol=1e-12
    )
    assert np.isnan(read("velocity", velocity={"columns": [2, 3], "unit": "m/s"}).values[:, 2]).all()


def test_beams_interleave_and_keep_a_row_while_any_has_a_reading(write, read):
    write("log.csv", "t,r1,r2,v1,v2", [(0, 10, 20, 1, 2), (1, 0, 21, 1, ""), (2, 0, 0, "", "")])
    sensor = {"beams_body": [(1, 0, 0), (0, 1, 0)]}
    stream = read(
        "beams", sensor, range={"columns": [2, 3], "fill": 0}, range_rate={"columns": [4, 5], "scale": -1}
    )
    np.testing.assert_array_equal(stream.values[:, :4], [[10, -1, 20, -2], [np.nan, -1, 21, np.nan]])
    with pytest.raises(InputError, match=r"beams_body has 2 beam\(s\), but its table's range has 1"):
        read("beams", sensor, range=2)


def test_fill_values_and_rows_without_a_fix_are_dropped_and_counted(write, read):
    rows = [
        (0, 100, 3, 9),
        (1, -1.08329999, 3, 9),
        (2, 5500, 3, 9),
        (3, 7, 1, 9),
        (4, 7, 3, 2),
        (5, 200, 4, 9),
    ]
    write("log.csv", "t,h [ft],status,satellites", rows)
    height = {"column": "h", "fill": [-1.0833], "valid": [-100, 5499], "scale": 2, "offset": 100}
    fix = [{"column": "status", "at_least": 3}, {"column": "satellites", "at_least": 4}]
    stream = read("height", height=height, keep_rows=fix)
    np.testing.assert_allclose(stream.values[:, 0], [300 * 0.3048, 500 * 0.3048])
    assert (stream.counts, stream.warnings) == ({"unselected_rows": 2, "fill_rows": 2}, ())


def test_gravity_is_put_back_on_one_axis_or_three(write, read):
    write(
        "log.csv",
        "t,a,b,c,gravity,y,z",
        [(0, 0, 0, 0, 0, 0, 0), (1, 1, 2, 3, 0, 0, 9.8), (2, 1, 2, 3, 0, 0, 9.8)],
    )
    axial = read("imu", no_gyros=True, accel={"column": "a", "unit": "g", "offset": 1}, zero_is_missing=True)
    assert axial.values.tolist() == [[2 * 9.80665, 0, 0, 0, 0, 0]] * 2
    assert read("imu", no_gyros=True, accel=[2, 3, 4], gravity=[5, 6, 7]).values[1].tolist() == [
        1,
        2,
        12.8,
        0,
        0,
        0,
    ]


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("imu", {"accel": [2, 3, 4]}, "needs gyro, with 3 column.*or no_gyros = true"),
        ("velocity", {"velocity": [2, 3], "track": 4}, "not velocity as well"),
        ("height", {"height": 2, "topic": "x"}, "holds one table, so it takes no topic"),
        ("height", {"height": 2, "time": {}}, "needs time: a column or"),
        ("height", {"height": 2, "keep_rows": {"column": "fix", "at_least": 3}}, "no column 'fix'"),
    ],
)
def test_keys_that_do_not_fit_are_refused_with_the_cause(write, read, kind, keys, message):
    write("log.csv", "t,a,b,c", [(0, 1, 2, 3), (1, 1, 2, 3)])
    with pytest.raises(InputError, match=message):
        read(kind, **keys)


def test_a_file_that_sensors_share_is_read_once(write, read, monkeypatch):
    write("log.csv", "t,h,p", [(0, 1, 1e5), (1, 2, 1e5)])
    read("height", height="h")
    monkeypatch.setattr(sensors.tables, "open_tables", None)
    assert read("baro", pressure="p").values.tolist() == [[1e5], [1e5]]
