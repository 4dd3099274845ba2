"""What is stated of a log is never overruled in silence, and a sensor that objects is never just dropped."""

import re
import shlex
import tomllib
from functools import cache

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from nav.errors import InputError
from replay.scenario.draft.scenario import Given, draft_scenario
from sensors.tables import open_tables
from sensors.tables.units import UNITS
from tests.replay.draft import made_up_logs as logs

SIZES = {unit: size for units in UNITS.values() for unit, size in units.items()}
# A role's columns, and the units that it is written or said to be in.
ROLES = {
    "accel": (["ax", "ay", "az"], ["m/s2", "g"]),
    "gyro": (["gx", "gy", "gz"], ["rad/s", "deg/s"]),
    "pressure": (["pressure"], ["Pa", "hPa"]),
    "gnss_height": (["gps_alt"], ["m", "ft", "mm"]),
}
VEHICLES = st.sampled_from([logs.rocket, logs.multirotor])


@cache
def flight(vehicle):
    """Its columns in SI units, at 25 Hz."""
    rng = np.random.default_rng(3)
    truth = vehicle(rng)
    east, north, up = truth.position[::4].T
    fixed = np.arange(len(up)) // 5 * 5

    def noisy(values, noise):
        return values + noise * rng.standard_normal(values.shape)

    return {
        "time (s)": truth.time[::4],
        "lat (deg)": 47 + noisy(north, 0.5)[fixed] / 111_171,
        "lon (deg)": 8.5 + noisy(east, 0.5)[fixed] / 76_056,
        "gps_alt": 200 + noisy(up, 0.5)[fixed],
        "pressure": noisy(101325 * (1 - 2.25577e-5 * (200 + up)) ** 5.25588, 3),
        **dict(zip(ROLES["accel"][0], noisy(truth.force[::4], 0.05).T, strict=True)),
        **dict(zip(ROLES["gyro"][0], noisy(truth.rate[::4], 0.003).T, strict=True)),
    }


def drafted(folder, columns, **given):
    path = folder / "log.csv"
    np.savetxt(
        path, np.column_stack(list(columns.values())), "%.12g", ",", header=",".join(columns), comments=""
    )
    return draft_scenario([open_tables(path)], folder / "out.toml", Given(**given))


def quantity_of(draft, names):
    """The entry of [sensors.table] that reads these columns, if there is one."""
    for sensor in tomllib.loads(draft.text)["sensors"]:
        for entry in sensor["table"].values():
            if isinstance(entry, dict) and {*entry.get("columns", [entry.get("column")])} & set(names):
                return entry
    return None


@st.composite
def statements(draw):
    """A role, its true unit, and what a flag, the header and a profile each say of it, if anything."""
    role = draw(st.sampled_from(list(ROLES)))
    units = st.sampled_from(ROLES[role][1])
    return role, draw(units), draw(st.tuples(*[st.none() | units] * 3).filter(any))


@settings(max_examples=15)
@given(VEHICLES, statements())
@example(logs.multirotor, ("gnss_height", "m", ("mm", None, None)))
@example(logs.rocket, ("accel", "g", (None, "m/s2", "g")))
def test_a_stated_unit_is_kept_and_is_doubted_if_wrong(tmp_path_factory, vehicle, stated):
    role, true, (flag, header, profile) = stated
    folder, names = tmp_path_factory.mktemp("belief"), ROLES[role][0]
    columns = {
        name + f" ({header})" * bool(header and name in names): values / (SIZES[true] if name in names else 1)
        for name, values in flight(vehicle).items()
    }
    channel = f'role = "{role}", columns = {names}, unit = "{profile}"'
    (folder / "mine.toml").write_text(
        f'format = 1\nname = "Mine"\nheaders = [["lat"]]\nchannels = [{{{channel}}}]'
    )
    draft = drafted(
        folder,
        columns,
        uses=[f"{role}={','.join(names)}:{flag}"] * bool(flag),
        loggers=[str(folder / "mine.toml")] * bool(profile),
    )
    believed, entry = flag or header or profile, quantity_of(draft, names)
    if entry:
        assert (entry["unit"], np.abs(entry.get("scale", 1)).max()) == (believed, 1)
    else:
        assert not flag and any(names[0] in doubt for doubt in draft.doubts)
    if believed != true or (header and profile and header != profile and not flag):
        assert any(names[0] in doubt for doubt in draft.doubts)
        assert draft.trial.trust["level"] != "ok"
    else:
        assert draft.doubts == []


FAULTS = {
    "flat": lambda values, rng: (
        values[0] + (values - values[0]).std() * 1e-3 * rng.standard_normal(len(values))
    ),
    "stuck": lambda values, rng: 0 * values + values[0],
    "weak": lambda values, rng: values[0] + 0.2 * (values - values[0]),
    "mirrored": lambda values, rng: 2 * values[0] - values,
    "doubled": lambda values, rng: 2 * values,
    "backwards": lambda values, rng: values[::-1],
}


@settings(max_examples=10)
@given(VEHICLES, st.sampled_from(list(ROLES)), st.sampled_from(list(FAULTS)), st.booleans())
@example(logs.rocket, "pressure", "flat", False)
@example(logs.rocket, "accel", "backwards", False)
@example(logs.rocket, "gyro", "stuck", False)
@example(logs.rocket, "gnss_height", "flat", False)
@example(logs.multirotor, "pressure", "mirrored", True)
@example(logs.rocket, "pressure", "flat", True)
def test_no_run_is_ok_after_a_sensor_was_dropped_for_disagreeing(
    tmp_path_factory, vehicle, role, fault, altimeter
):
    names, rng = ROLES[role][0], np.random.default_rng(0)
    columns = flight(vehicle) | {name: FAULTS[fault](flight(vehicle)[name], rng) for name in names}
    if altimeter and (role, fault) != ("pressure", "stuck"):  # beside one, a constant pressure is its setting
        columns["altitude (m)"] = 44_331 * (1 - (flight(vehicle)["pressure"] / 101_325) ** 0.19026)
    draft = drafted(tmp_path_factory.mktemp("belief"), columns)
    if not quantity_of(draft, names):
        assert draft.trial.trust["level"] != "ok"
        assert any(names[0] in line and f"--use {role}=" in line for line in draft.doubts + draft.summary)


def test_the_flags_in_a_doubt_bring_the_sensor_in_or_settle_it(tmp_path):
    sound = flight(logs.rocket)
    columns = sound | {"pressure": FAULTS["flat"](sound["pressure"], np.random.default_rng(0))}
    (doubt,) = drafted(tmp_path, columns).doubts
    bring_in, do_without = (shlex.split(each) for each in re.findall(r"--use ([^\s;]+)", doubt))
    assert quantity_of(drafted(tmp_path, columns, uses=bring_in), ["pressure"])
    assert drafted(tmp_path, columns, uses=do_without).trial.trust["level"] == "ok"


def test_a_flag_that_cannot_be_followed_is_refused(tmp_path):
    columns = {name: flight(logs.rocket)[name] for name in ("time (s)", "pressure", "gx", "gy", "gz")}
    with pytest.raises(InputError, match="gyro=gx,gy,gz cannot be followed"):
        drafted(tmp_path, columns, uses=["gyro=gx,gy,gz"])


def test_a_second_barometer_and_a_second_file_are_named_with_their_flags(draft, write):
    columns = flight(logs.rocket)
    time, pressure = columns["time (s)"], columns["pressure"]
    first = write("a.csv", "time (s),pressure,pressure_2", time, pressure, pressure + 40)
    summary = "\n".join(draft(first, write("b.csv", "time (s),volts", time, 9 - time / 100)).draft.summary)
    assert "--use pressure=a.csv:pressure_2" in summary and "nothing is used from b.csv" in summary


def test_a_lone_height_with_no_unit_and_no_climb_is_refused(draft, write):
    time = np.arange(200) / 5
    with pytest.raises(InputError, match="only its name suggests a height"):
        draft(write("log.csv", "time (s),alt_gate", time, np.random.default_rng(0).random(200)))


def test_a_receivers_velocity_keeps_its_rate_where_its_fixes_repeat(draft, write):
    time = np.arange(1000) / 20
    east = 10 * np.sin(time / 5) * (time > 0)
    speed = 2 * np.cos(time / 5) + np.random.default_rng(0).normal(0, 0.05, 1000)
    lon = 8.5 + east[np.arange(1000) // 10 * 10] / 76_056
    drafted = draft(
        write("log.csv", "time (s),lat,lon,velN,velE,velD", time, 47 + 0 * lon, lon, 0 * lon, speed, 0 * lon)
    )
    assert [len(each.time) for each in drafted.flight.streams] == [100, 1000]


def test_a_lidar_that_ignores_the_height_leaves_a_doubt(tmp_path):
    columns = flight(logs.multirotor)
    lidar = np.random.default_rng(0).normal(4, 0.05, len(columns["pressure"]))
    (doubt,) = drafted(tmp_path, columns | {"lidar_range (m)": lidar}).doubts
    assert "--use range=lidar_range" in doubt


def test_rates_that_are_flagged_beside_increments_keep_their_unit(draft, write):
    time, noise = np.arange(500) / 50, np.random.default_rng(0).normal(0, 1e-4, (6, 500))
    path = write("log.csv", "t,dvx,dvy,dvz,gx,gy,gz", time, *(noise + np.c_[[0, 0, 9.8 / 50, 0, 0, 10]]))
    (stream,) = draft(path, uses=["delta_v=dvx,dvy,dvz:m/s", "gyro=gx,gy,gz:deg/s"]).flight.streams
    assert stream.values[:, 5].mean() == pytest.approx(np.radians(10) / 50, rel=1e-3)


def test_appended_files_keep_to_one_recording(draft, write):
    columns, rng = flight(logs.rocket), np.random.default_rng(0)
    time = np.tile(columns["time (s)"], 2)
    shaken = [
        np.append(9.8 * (name == "az") + rng.normal(0, 90, len(time) // 2), columns[name])
        for name in ROLES["accel"][0]
    ]
    pressure = np.append(rng.normal(columns["pressure"][0], 3, len(time) // 2), columns["pressure"])
    drafted = draft(
        write("imu.csv", "time (s),ax,ay,az", time, *shaken),
        write("baro.csv", "time (s),pressure", time, pressure),
    )
    assert len({table.lines for table in drafted.tables.values()}) == 1


def test_a_flag_on_a_native_log_changes_only_its_own_sensor(data, draft):
    path = data.parent / "cases/native/lag.bin"
    usual, named = draft(path).tables, draft(path, uses=["pressure=Press"]).tables
    assert {**named, "baro": None} == {**usual, "baro": None} and named["baro"].pressure.columns == ("Press",)
    tables = draft(path, uses=["gyro=none", "gnss_height=none"]).tables
    assert "imu" not in tables and tables["gnss"].height is None
