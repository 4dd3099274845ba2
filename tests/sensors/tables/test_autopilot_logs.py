"""PX4's and ArduPilot's logs: against their makers' own readers, across versions, and damaged."""

import struct
import sys

import numpy as np
import pytest
from pymavlink import DFReader
from pymavlink.dialects.v20 import ardupilotmega
from scipy.spatial.transform import Rotation

from nav.errors import InputError
from nav.frames import fixed_to_geodetic
from nav.settings.planets import Planet
from nav.settings.sensor import Sensor
from sensors.archive import TableSource, logged_imu, stream_from_files
from sensors.tables import TableFiles, builder, open_tables

EARTH = Planet.model_validate("earth")
LOGS = ["px4-at-rest.ulg", "ardupilot.bin", "ardupilot-sitl.tlog", "ros1-at-rest.bag"]
BOOT_S = 1_700_000_000


def streams(path):
    """The first sensor of each kind that the log is known to hold."""
    files, found = TableFiles(), {}
    for known in files.open(str(path)).sensors:
        sensor = Sensor(name="s", kind=known.kind, instrument={"rate_hz": 20}, attitude_frame="local")
        source = TableSource(file=str(path), **known.keys)
        found.setdefault(known.kind, stream_from_files(files, source, sensor, EARTH))
    return found


def on_a_map(fix):
    lat, lon, radius = fix
    position = radius * np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    lat, lon, height = fixed_to_geodetic(EARTH, position)
    return np.degrees(lat), np.degrees(lon) % 360, height


@pytest.fixture
def saved(tmp_path):
    def save(*parts):
        (tmp_path / "log").write_bytes(b"".join(parts))
        return tmp_path / "log"

    return save


@pytest.mark.parametrize(
    ("name", "row", "place", "up"),
    [
        ("px4-at-rest.ulg", 0, (63.41705, 10.40823), -1),
        ("ardupilot.bin", -1, (-35.36228, 149.16593), -1),
        ("ros1-at-rest.bag", 0, (47.37633, 8.55029), 1),
    ],
)
def test_a_real_logs_sensors_agree_on_place_gravity_and_which_way_is_down(data, name, row, place, up):
    found = streams(data / "logs" / name)
    np.testing.assert_allclose(on_a_map(found["position"].values[row])[:2], place, atol=3e-5)
    assert np.median(found["imu"].values[:, 2]) == pytest.approx(9.8 * up, abs=0.4)
    force, quaternions = np.split(found["attitude"].values, [3], axis=1)
    local = Rotation.from_quat(quaternions, scalar_first=True).apply(force)
    np.testing.assert_allclose(local.mean(axis=0), [0, 0, -9.8], atol=0.4)


@pytest.mark.parametrize("name", ["px4-laser-landing.ulg", "ardupilot.bin", "ardupilot-sitl.tlog"])
def test_a_real_logs_velocity_follows_its_positions(data, name):
    found = streams(data / "logs" / name)
    lat, lon, radius = found["position"].values.T
    path = np.column_stack([lat * radius[0], lon * radius[0] * np.cos(lat[0]), -radius])
    speed = np.cumsum(found["velocity"].values * np.gradient(found["velocity"].time)[:, None], axis=0)
    for axis in np.flatnonzero(~np.isnan(speed[0])):
        moved, summed = (each[10:, axis] - each[:-10, axis] for each in (path, speed))
        moving = np.abs(summed) > 1
        assert 0.5 < np.median(moved[moving] / summed[moving]) < 1.5


def test_a_dataflash_log_gives_what_pymavlink_gives(data, saved):
    path = saved((data / "logs" / "ardupilot.bin").read_bytes()[:200_000])
    file, expected = open_tables(path), {}
    with DFReader.DFReader_binary(str(path)) as reader:
        while message := reader.recv_msg():
            expected.setdefault(message.get_type(), []).append(message.to_dict())
    assert set(file.topics) == set(expected) - {"FMT"}
    for table in file.tables():
        for column in table.columns:
            np.testing.assert_allclose(column.values, [row[column.name] for row in expected[table.topic]])


def test_a_telemetry_log_gives_its_imu_on_the_boot_clock(data):
    file = open_tables(data / "logs" / "ardupilot-sitl.tlog")
    stream = logged_imu(file)
    assert (len(stream.time), file.notes, file.table("RAW_IMU").clock.values[0]) == (795, [], 608.582234)
    np.testing.assert_allclose(
        stream.values[0], [*np.array([33, -10, -999]) * 9.80665e-3, -0.009, 0.003, -0.231]
    )
    assert file.table("VFR_HUD").clock.values[0] == pytest.approx(608.6, abs=0.3)  # it has no stamp


@pytest.mark.parametrize("name", LOGS)
def test_a_cut_off_log_gives_what_it_holds_with_a_warning(data, saved, name):
    content = (data / "logs" / name).read_bytes()
    whole = open_tables(saved(content))
    expected, stream = logged_imu(whole), logged_imu(open_tables(saved(content[: len(content) // 2 + 1])))
    assert (whole.notes, 0.3 < len(stream.time) / len(expected.time) < 0.6) == ([], True)
    np.testing.assert_array_equal(stream.values, expected.values[: len(stream.time)])
    assert "cut off at byte" in stream.warnings[0]


@pytest.mark.parametrize("name", LOGS)
def test_a_damaged_log_gives_tables_or_an_input_error(data, saved, name):
    content, rng = (data / "logs" / name).read_bytes()[:150_000], np.random.default_rng(1)
    for length in (9, 30, 200, 5000, *[150_000] * 4):
        damaged = np.frombuffer(content[:length], np.uint8).copy()
        damaged[rng.integers(length, size=length // 5000)] = rng.integers(256, size=length // 5000)
        try:
            tables = open_tables(saved(damaged.tobytes())).tables()
        except InputError as error:
            assert "log" in str(error)
        else:
            assert all(len(column.values) == len(table.lines) for table in tables for column in table.columns)


@pytest.mark.parametrize(
    ("name", "library", "format"),
    list(
        zip(
            LOGS,
            ["pyulog", "pymavlink", "pymavlink", "rosbags"],
            ["ULog", "DataFlash", "MAVLink", "ROS 1"],
            strict=True,
        )
    ),
)
def test_a_log_is_refused_past_the_limits_and_without_its_library(data, monkeypatch, name, library, format):
    path = data / "logs" / name
    monkeypatch.setattr(builder, "MAX_LINES", 100)
    with pytest.raises(InputError, match="rows, past the limit of 100"):
        logged_imu(open_tables(path))
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=rf"{format}.*pip install 'edlnav\[logs\]'"):
        open_tables(path)
    monkeypatch.setattr(builder, "MAX_BYTES", 2**19)
    with pytest.raises(InputError, match=r"past the limit of 0\.5 MiB"):
        open_tables(path)


def test_a_ulog_whose_definitions_run_past_its_end_is_refused_rather_than_read_for_ever(saved):
    with pytest.raises(InputError, match="ULog"):
        open_tables(saved(b"ULog\x01\x12\x35\x01", bytes(12_000), struct.pack("<HB", 0x2800, 0)))


def ulog(formats, topic, code, rows):
    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    yield b"ULog\x01\x12\x35\x01" + bytes(8)
    yield from (message("F", each.encode()) for each in formats)
    yield message("A", bytes(3) + topic.encode())
    yield from (message("D", bytes(2) + struct.pack(code, *row)) for row in rows)


@pytest.mark.parametrize(
    ("formats", "code", "fix"),
    [
        (
            ["vehicle_gps_position:T;int32_t lat;int32_t lon;int32_t alt;int32_t alt_ellipsoid;F"],
            "iiii",
            (450_000_000, 100_000_000, 60_000, 0),
        ),
        (
            ["sensor_gps:T;double latitude_deg;double longitude_deg;double altitude_ellipsoid_m;F"],
            "ddd",
            (45, 10, 60),
        ),
        (
            [
                "vehicle_gnss:T;sensor_gnss receiver;",
                "sensor_gnss:double latitude;double longitude;double altitude_ellipsoid;F",
            ],
            "ddd",
            (45, 10, 60),
        ),
    ],
)
def test_each_version_of_px4s_fix_gives_the_same_place(saved, formats, code, fix):
    formats = [
        each.replace("T;", "uint64_t timestamp;").replace(";F", ";uint8_t fix_type;") for each in formats
    ]
    rows = [(second * 10**6, *fix, 3 if second > 1 else 2) for second in range(1, 5)]
    stream = streams(saved(*ulog(formats, formats[0].partition(":")[0], f"<Q{code}B", rows)))["position"]
    assert stream.time.tolist() == [2, 3, 4]
    np.testing.assert_allclose(on_a_map(stream.values[0]), (45, 10, 60), atol=1e-3)


def dataflash():
    """A log's parts, and a function that defines a message and returns its writer."""

    def define(kind, name, letters, columns, code):
        body = struct.pack("<BB4s16s64s", kind, 3 + struct.calcsize(code), name, letters, columns)
        parts.append(b"\xa3\x95\x80" + body)
        return lambda *values: parts.append(b"\xa3\x95" + bytes([kind]) + struct.pack(code, *values))

    parts = []
    return parts, define


def test_a_newer_dataflash_log_states_its_instances_and_units_and_survives_damage(saved):
    parts, define = dataflash()
    unit = define(1, b"UNIT", b"QbZ", b"TimeUS,Id,Label", "<Qb64s")
    units = define(2, b"FMTU", b"QBNN", b"TimeUS,FmtType,UnitIds,MultIds", "<QB16s16s")
    baro = define(3, b"BARO", b"QBff", b"TimeUS,I,Press,CRt", "<QBff")
    ranger = define(4, b"RFND", b"QBCBB", b"TimeUS,Instance,Dist,Stat,Orient", "<QBHBB")
    unit(0, ord("n"), b"m/s")
    units(0, 3, b"s#Pn", b"F-00")
    for second in range(1, 40):
        baro(second * 10**6, 0, 90_000, 1)
        baro(second * 10**6, 1, 91_000, 1)
        ranger(second * 10**6, 0, 250, 4 if second > 9 else 3, 25)
    parts[20] = parts[20][:7]
    path = saved(*parts, b"\xff" * 600)
    found, second = streams(path), open_tables(path).table("BARO.1")
    assert (set(found["baro"].values[:, 0]), set(second.column("Press").values)) == ({90_000}, {91_000})
    assert (second.column("CRt").unit, second.notes) == ("m/s", ["7 damaged bytes are left out"])
    assert (found["radar"].time[0], found["radar"].values[0, 0]) == (10, 2.5)


def test_mavlink_2_is_read_with_trimmed_payloads_signatures_unix_stamps_and_a_second_vehicle(saved):
    def frame(seconds, message, sender):
        return struct.pack(">Q", round((BOOT_S + seconds) * 1e6)) + message.pack(sender)

    ours, other = ardupilotmega.MAVLink(None, srcSystem=1), ardupilotmega.MAVLink(None, srcSystem=2)
    ours.signing.secret_key, ours.signing.sign_outgoing = bytes(32), True
    frames = []
    for second in range(1, 6):
        fix = ours.gps_raw_int_encode(
            (BOOT_S + second) * 10**6, 3, 450_000_000, 100_000_000, 60_000, *[0] * 5
        )
        frames += [
            frame(second, ours.scaled_pressure_encode(second * 1000, 1000, 0, 0), ours),
            frame(second, other.scaled_pressure_encode(second * 1000, 900, 0, 0), other),
            frame(second + 0.5, fix, ours),
        ]
    frames[3] = frames[3][:20] + b"\x55" + frames[3][21:]
    path = saved(*frames)
    found = streams(path)
    assert (found["baro"].time.tolist(), set(found["baro"].values[:, 0])) == ([1, 3, 4, 5], {1e5})
    assert found["position"].time.tolist() == [1.5, 2.5, 3.5, 4.5, 5.5]
    np.testing.assert_allclose(on_a_map(found["position"].values[0]), (45, 10, 60), atol=1e-3)
    assert open_tables(path).table("SCALED_PRESSURE@2").column("press_abs").values[0] == 900


def receivers(path):
    return {each.keys["topic"]: each for each in open_tables(path).sensors if each.kind == "position"}


@pytest.mark.parametrize(
    ("name", "above", "geoid_m"),
    [  # EGM96 has about 40 m at Trondheim, 47 m at Zürich and -35 m at Banda Aceh
        ("px4-at-rest.ulg", "ellipsoid", 40),
        ("px4-laser-landing.ulg", "ellipsoid", 47),
        ("arduplane-4.6.bin", "sea_level", -35),
        ("ardupilot.bin", "sea_level", None),
        ("ardupilot-sitl.tlog", "sea_level", None),
    ],
)
def test_a_real_receiver_gives_its_datum_and_the_geoids_height(data, name, above, geoid_m):
    receiver = next(iter(receivers(data / "logs" / name).values()))
    assert (receiver.height_above, receiver.geoid_m) == (above, geoid_m and pytest.approx(geoid_m, abs=4))


def test_each_of_ardupilots_receivers_has_its_own_stated_lag_and_may_give_no_climb(saved):
    parts, define = dataflash()
    parameter = define(1, b"PARM", b"QNf", b"TimeUS,Name,Value", "<Q16sf")
    fields = b"QBLLffff", b"TimeUS,Status,Lat,Lng,Alt,Spd,GCrs,VZ", "<QBiiffff"
    first, second = define(2, b"GPS", *fields), define(3, b"GPS2", *fields)
    parameter(0, b"GPS_DELAY_MS", 0)
    parameter(0, b"GPS_DELAY_MS2", 180)
    for row in range(1, 9):
        first(row * 10**6, 3, 450_000_000 + row, 100_000_000, 60 + row, row, 0, -row)
        second(row * 10**6, 3, 450_000_000 + row, 100_000_000, 60 + row, row, 0, 0)
    found = [
        (each.keys["topic"], each.delay_s, "climb" in each.keys)
        for each in open_tables(saved(*parts)).sensors
    ]
    assert found == [("GPS", 0, False), ("GPS2", 0.18, False), ("GPS", 0, True), ("GPS2", 0.18, False)]


@pytest.mark.parametrize(("sampled_us", "delay_s"), [(10**7, 0.11), (110_000, 0)])
def test_px4s_lag_is_not_counted_twice_where_the_sample_time_allows_for_it(saved, sampled_us, delay_s):
    fields = "uint64_t timestamp;uint64_t timestamp_sample;double latitude_deg;double longitude_deg;"
    times = range(10**6, 5 * 10**6, 10**6)
    rows = [(time, max(time - sampled_us, 0), 45, 10, 60) for time in times]
    head, *rest = ulog([f"sensor_gps:{fields}double altitude_msl_m;"], "sensor_gps", "<QQddd", rows)
    key = b"int32_t SENS_GPS0_DELAY"
    parameter = struct.pack("<HBB", len(key) + 5, ord("P"), len(key)) + key + struct.pack("<i", 110)
    assert receivers(saved(head, parameter, *rest))["sensor_gps"].delay_s == delay_s


def test_the_vehicle_of_a_telemetry_log_is_the_autopilot_and_not_the_busiest_sender(saved):
    def frame(seconds, message, sender):
        return struct.pack(">Q", round((BOOT_S + seconds) * 1e6)) + message.pack(sender)

    pilot, camera = (ardupilotmega.MAVLink(None, srcSystem=1, srcComponent=each) for each in (50, 100))
    frames = [
        frame(0, pilot.heartbeat_encode(2, 12, 0, 0, 4), pilot),
        frame(0, camera.heartbeat_encode(30, 8, 0, 0, 4), camera),
        frame(0, pilot.param_value_encode(b"EKF2_GPS_DELAY", 150, 9, 1, 0), pilot),
    ]
    for second in range(1, 4):
        fix = pilot.gps_raw_int_encode(second * 10**6, 3, 450_000_000, 100_000_000, 60_000, *[0] * 5)
        frames += [frame(second, fix, pilot)]
        frames += [frame(second, pilot.scaled_pressure_encode(second * 1000, 1000, 0, 0), pilot)]
        frames += [frame(second, camera.scaled_pressure_encode(second * 1000 + 700, 900, 0, 0), camera)] * 5
    file = open_tables(saved(*frames))
    ours, theirs = file.table("SCALED_PRESSURE"), file.table("SCALED_PRESSURE@1:100")
    assert (set(ours.column("press_abs").values), set(theirs.column("press_abs").values)) == ({1000}, {900})
    assert set(theirs.clock.values) == {1, 2, 3}  # on the autopilot's clock
    assert receivers(file.path)["GPS_RAW_INT"].delay_s == 0.15
