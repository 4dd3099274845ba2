"""One made-up flight, as autopilots and drivers log it. The files lie beside the real data, in cases/native.

A multirotor rests for 10 s, climbs to 60 m, flies 316 m and lands. Its pad is at 38° N, 100° W, 200 m above
sea level and 168 m above the ellipsoid.
"""

from pathlib import Path

import numpy as np
import pytest

from nav.errors import InputError
from nav.settings.planets import Planet
from replay.scenario.draft.native import native_selection, states_native_unit
from replay.scenario.draft.parts import joined_parts
from replay.scenario.draft.profiles import parse_uses
from replay.scenario.draft.readings import read
from sensors.tables import TableFiles, open_tables
from sensors.tables.logs.topics import Decoded, Topic, log_file

EARTH = Planet.model_validate("earth")
IMU, BARO = "/mavros/imu/data_raw", "/mavros/imu/static_pressure"
FIX, VELOCITY = "/mavros/global_position/raw/fix", "/mavros/global_position/raw/gps_vel"
ACCEL, GYRO = ([f"{name}.{axis}" for axis in "xyz"] for name in ("linear_acceleration", "angular_velocity"))


@pytest.fixture
def cases(data):
    return data.parent / "cases" / "native"


def assert_flies_the_flight(drafted, distance_m=316, trust="ok"):
    estimates = drafted.fly()
    north, east = (np.ptp(estimates[field][[0, -1]]) * 6.37e6 for field in ("lat_rad", "lon_rad"))
    assert np.hypot(north, east * np.cos(estimates["lat_rad"][0])) == pytest.approx(distance_m, rel=0.005)
    assert estimates["altitude_m"].max() == pytest.approx(60, abs=1.2)
    assert estimates["altitude_m"][-1] == pytest.approx(0, abs=1.2)
    assert np.ptp(estimates["t_s"]) == pytest.approx(95, abs=0.1)
    assert estimates.trust["level"] == trust


def says(drafted, *words):
    return any(all(word in line for word in words) for line in drafted.draft.summary)


def test_a_plain_bag_flies_with_every_sensor(cases, draft):
    drafted = draft(cases / "control.bag")
    assert [table.topic for table in drafted.tables.values()] == [IMU, BARO, FIX, VELOCITY]
    assert not says(drafted, "not used")
    assert_flies_the_flight(drafted)


def test_a_vertical_velocity_that_the_driver_never_sets_is_not_used(cases, draft):
    drafted = draft(cases / "mavros_no_climb.bag")
    assert drafted.tables["velocity"].climb is None
    assert says(drafted, "twist.linear.z", "constant")
    assert drafted.fly()["altitude_m"][-1] == pytest.approx(0, abs=1.2)


def test_a_recording_in_two_parts_is_flown_whole_in_whichever_order_they_are_named(cases, draft):
    drafted = draft(cases / "split_1.bag", cases / "split_0.bag")
    assert {Path(table.continued_in[0]).name for table in drafted.tables.values()} == {"split_1.bag"}
    assert_flies_the_flight(drafted)


def test_an_imu_whose_halves_are_two_topics_is_put_together(cases, draft):
    drafted = draft(cases / "realsense.bag")
    imu = drafted.tables["imu"]
    assert (imu.topic, imu.gyro.topic) == ("/camera/accel/sample", "/camera/gyro/sample")
    assert_flies_the_flight(drafted)


def test_a_pitot_is_no_barometer(cases, draft):
    drafted = draft(cases / "mavros_diff_pressure.bag")
    assert drafted.tables["baro"].topic == BARO
    assert says(drafted, "not used", "diff_pressure", "pitot")
    assert_flies_the_flight(drafted)


def test_px4s_pressure_is_read_in_pascals_with_a_note(cases, draft):
    drafted = draft(cases / "px4_pa.tlog")
    assert drafted.tables["baro"].pressure.unit == "Pa"
    assert says(drafted, "abs_pressure", "PX4", "hPa")
    assert drafted.scenario.atmosphere.surface_pressure_pa == pytest.approx(98_945, abs=5)


def test_a_gimbals_imu_is_kept_apart_from_the_autopilots(cases, draft):
    drafted = draft(cases / "gimbal.tlog")
    assert len(drafted.flight.streams[0].time) == 95 * 50
    assert says(drafted, "component 154", "--topic RAW_IMU@1:154")


@pytest.mark.parametrize("name", ["mavros_no_climb.bag", "px4_pa.tlog", "gimbal.tlog"])
def test_a_receiver_without_a_vertical_velocity_flies_as_well_as_one_with_it(cases, draft, name):
    assert_flies_the_flight(draft(cases / name))


def test_late_fixes_are_given_their_lag(cases, draft):
    drafted = draft(cases / "lag.bin")
    assert [each.delay_s for each in drafted.scenario.sensors[2:]] == pytest.approx(
        [0.2, 0.2], abs=0.06
    )  # 2σ
    assert_flies_the_flight(drafted, distance_m=632)


def test_ardupilots_accuracies_come_from_their_own_message(cases, draft):
    position, velocity = draft(cases / "lag.bin").flight.streams[2:]
    np.testing.assert_allclose(position.accuracy, [[0.8, 1.2]] * 475)
    np.testing.assert_allclose(velocity.accuracy, [[0.2]] * 475)


def test_a_range_that_does_not_follow_the_height_is_left_out_with_a_doubt(cases, draft):
    drafted = draft(cases / "front_sonar.bag")
    assert "radar" not in drafted.tables
    assert any("--topic /front_sonar" in each and "--use range=none" in each for each in drafted.draft.doubts)
    assert_flies_the_flight(drafted, trust="doubtful")


def test_a_type_without_a_definition_is_refused_with_its_topic_and_a_way_out(cases, draft):
    with pytest.raises(InputError, match=r"'/gps'.*'my_msgs/msg/Fix'.*ros2 bag convert"):
        draft(cases / "humble_custom.db3")


def test_a_lag_that_the_log_does_not_state_is_left_at_zero(cases):
    assert [each.delay_s for each in select(open_tables(cases / "lag.bin")).sensors] == [0, 0, 0, 0]


@pytest.mark.parametrize(
    ("name", "above", "geoid_m"),
    [("lag.bin", "sea_level", -32), ("gimbal.tlog", "ellipsoid", -32), ("control.bag", "ellipsoid", None)],
)
def test_a_receiver_says_what_its_height_is_above(cases, name, above, geoid_m):
    receiver = of_kind(select(open_tables(cases / name)), "position")
    assert (receiver.height_above, receiver.geoid_m) == (above, geoid_m)


def test_a_real_receivers_velocity_comes_from_its_fastest_topic(data):
    selection = select(open_tables(data / "logs" / "px4-1.15-copter.ulg"))
    velocity = of_kind(selection, "velocity")
    assert (velocity.keys["topic"], velocity.delay_s) == ("vehicle_gps_position", 0.11)
    assert any("--topic sensor_gps" in note for note in selection.notes)


def test_snapshots_of_an_imu_are_left_out_with_the_attitude_that_borrows_them_and_can_be_had(data):
    log = open_tables(data / "logs" / "px4-laser-landing.ulg")
    selection = select(log)
    assert [each.kind for each in selection.sensors] == ["baro", "position", "velocity", "radar"]
    assert any("--topic sensor_combined" in note for note in selection.notes)
    assert select(log, topics=["sensor_combined"]).sensors[0].kind == "imu"


# The same flight, with other habits and under other names.


def select(*logs, **flags):
    files, named = TableFiles(), {log.path.name: log for log in logs}
    for name, log in named.items():
        files.add(name, log)
    selection = native_selection(named, files, EARTH, **flags)
    assert selection is not None
    return selection


def of_kind(selection, kind):
    return next((each for each in selection.sensors if each.kind == kind), None)


@pytest.fixture
def topics(cases):
    """The type, times and fields of each topic of the plain bag."""
    return {
        table.topic: (
            table.message_type,
            table.clock.values,
            {each.name: each.values for each in table.columns},
        )
        for table in open_tables(cases / "control.bag").tables()
    }


def bag(topics, name="flight.bag"):
    made = [
        Topic(topic, type, len(time), len(fields), lambda time=time, fields=fields: Decoded(fields, time))
        for topic, (type, time, fields) in topics.items()
    ]
    return log_file(Path(name), "ROS 1 bag", "ros", made, [])


def changed(topic, rows=slice(None), later_s=0.0, **factors):
    """Each factor scales the fields whose names end in its own, or start with it and a dot."""
    type, time, fields = topic
    scales = {
        name: next((by for key, by in factors.items() if key in (name, name.partition(".")[0])), 1)
        for name in fields
    }
    return type, time[rows] + later_s, {name: values[rows] * scales[name] for name, values in fields.items()}


def ranger(topics, ranges_at):
    _, time, fields = topics[FIX]
    limits = {"min_range": np.full(len(time), 0.1), "max_range": np.full(len(time), 12.0)}
    return "sensor_msgs/msg/Range", time, {"range": ranges_at(fields["altitude"] - 168), **limits}


@pytest.mark.parametrize(("type", "sigmas_m"), [(2, [2, 3]), (0, None)])
def test_a_fixs_covariance_is_its_accuracy_unless_its_type_is_unknown(topics, type, sigmas_m):
    stated = {"position_covariance[0]": 4.0, "position_covariance[8]": 9.0, "position_covariance_type": type}
    topics[FIX][2].update({name: np.full(475, value) for name, value in stated.items()})
    files = TableFiles()
    files.add("flight.bag", bag(topics))
    stream = read(of_kind(select(bag(topics)), "position"), files, EARTH)
    assert (None if stream.accuracy is None else stream.accuracy[0].tolist()) == sigmas_m


def test_a_pitot_is_known_by_its_readings_whatever_its_name(topics):
    type, time, fields = topics[BARO]
    topics["/a/air"] = (
        type,
        time,
        {"fluid_pressure": fields["fluid_pressure"].max() - fields["fluid_pressure"]},
    )
    selection = select(bag(topics))
    assert (of_kind(selection, "baro").keys["topic"], selection.doubts) == (BARO, [])
    del topics[BARO]
    selection = select(bag(topics))
    assert of_kind(selection, "baro") is None
    assert "not the air's pressure" in selection.doubts[0]
    assert select(bag(topics), without={"baro"}).doubts == []


@pytest.mark.parametrize(
    ("topic", "factors", "key", "unit", "use"),
    [
        (IMU, {"linear_acceleration": 1 / 9.80665}, "accel", "m/s2", f"accel={','.join(ACCEL)}:g"),
        (IMU, {"angular_velocity": 3000}, "gyro", "rad/s", f"gyro={','.join(GYRO)}:deg/s"),
        (BARO, {"fluid_pressure": 0.01}, "pressure", "Pa", "pressure=fluid_pressure:hPa"),
    ],
)
def test_a_formats_unit_stands_with_a_doubt_until_the_flag_changes_it(topics, topic, factors, key, unit, use):
    def unit_in(selection):
        return next(each.keys[key]["unit"] for each in selection.sensors if key in each.keys)

    log, uses = bag(topics | {topic: changed(topics[topic], **factors)}), parse_uses([use])
    selection = select(log)
    assert unit_in(selection) == unit
    assert [f"--use {use}" in doubt for doubt in selection.doubts] == [True]
    assert states_native_unit(uses[0], {"flight.bag": log})
    settled = select(log, uses=uses)
    assert (unit_in(settled), settled.doubts, len(settled.sensors)) == (uses[0].unit, [], 4)


def test_an_imu_without_gravity_is_left_out_with_a_doubt(topics):
    log = bag(topics | {IMU: changed(topics[IMU], linear_acceleration=0.01)})
    selection = select(log)
    assert of_kind(selection, "imu") is None
    assert "--use accel=none" in selection.doubts[0]
    assert select(log, without={"imu"}).doubts == []


def test_zeros_for_gyros_with_no_other_half_are_no_gyros(topics):
    imu = select(bag(topics | {IMU: changed(topics[IMU], angular_velocity=0)})).sensors[0]
    assert (imu.keys["no_gyros"], "gyro" in imu.keys) == (True, False)


def test_an_imu_on_its_side_is_not_taken_to_have_the_formats_axes(topics):
    assert select(bag(topics)).sensors[0].axes == "flu"
    fields = topics[IMU][2]
    fields[ACCEL[1]], fields[ACCEL[2]] = -fields[ACCEL[2]], fields[ACCEL[1]]
    assert select(bag(topics)).sensors[0].axes is None


@pytest.mark.parametrize("rows", [slice(0, 150), slice(None, None, 5)], ids=["stops early", "slower"])
def test_of_two_receivers_the_fuller_is_used_unless_the_other_is_named(topics, rows):
    topics |= {"/a/fix": changed(topics[FIX], rows), "/a/vel": changed(topics[VELOCITY], rows)}
    selection = select(bag(topics))
    assert [each.keys["topic"] for each in selection.sensors[2:]] == [FIX, VELOCITY]
    assert (selection.doubts, any("--topic /a/fix" in note for note in selection.notes)) == ([], True)
    assert of_kind(select(bag(topics), topics=["a/fix"]), "position").keys["topic"] == "/a/fix"
    with pytest.raises(InputError, match="One sensor of each kind"):
        select(bag(topics), topics=["/a/fix", FIX])
    with pytest.raises(InputError, match="no sensor topic '/b/fix'"):
        select(bag(topics), topics=["/b/fix"])


def test_of_two_barometers_the_one_that_fits_the_receiver_is_used(topics):
    type, time, fields = topics[BARO]
    gusts = np.random.default_rng(0).normal(0, 60, len(time))
    topics["/mavros/global_position/air"] = type, time, {"fluid_pressure": fields["fluid_pressure"] + gusts}
    assert of_kind(select(bag(topics)), "baro").keys["topic"] == BARO


def test_what_stays_constant_through_a_flight_is_not_used(topics):
    type, time, fields = topics[FIX]
    selection = select(bag(topics | {FIX: (type, time, fields | {"altitude": np.full(len(time), 168.0)})}))
    receiver = of_kind(selection, "position")
    assert ("height" in receiver.keys, receiver.pad_height_m, selection.doubts) == (False, 168, [])
    type, time, _ = topics[BARO]
    selection = select(bag(topics | {BARO: (type, time, {"fluid_pressure": np.full(len(time), 101_325.0)})}))
    assert of_kind(selection, "baro") is None
    assert "stays constant" in selection.doubts[0]


def test_a_twist_in_other_axes_is_not_the_receivers_velocity(topics):
    fields = topics[VELOCITY][2]
    fields["twist.linear.x"], fields["twist.linear.y"] = fields["twist.linear.y"], fields["twist.linear.x"]
    selection = select(bag(topics))
    assert of_kind(selection, "velocity") is None
    assert "--use velocity=none" in selection.doubts[0]


def test_a_range_is_an_altimeter_if_it_follows_the_height_or_the_user_says_so(topics):
    topics["/range"] = ranger(topics, lambda height: np.maximum(height, 0) + 0.2)
    selection = select(bag(topics))
    assert (of_kind(selection, "radar").keys["topic"], selection.doubts) == ("/range", [])
    topics["/range"] = ranger(topics, lambda height: 5 + np.sin(np.arange(len(height))))
    assert of_kind(select(bag(topics)), "radar") is None
    assert select(bag(topics), without={"radar"}).doubts == []
    selection = select(bag(topics), topics=["/range"])
    assert of_kind(selection, "radar")
    assert "does not follow the height" in selection.doubts[0]


def test_a_topic_that_cannot_be_decoded_is_a_doubt_only_if_its_kind_is_missing(topics):
    whole, lacking = bag(topics), bag({name: topics[name] for name in (IMU, BARO)})
    whole.undecoded = lacking.undecoded = {"/gps": "has no definition. Convert the bag"}
    assert (select(whole).doubts, select(whole).notes) == (
        [],
        ["not used: /gps has no definition. Convert the bag"],
    )
    assert "no receiver is used. Convert the bag" in select(lacking).doubts[0]


def test_another_flight_is_named_and_not_mixed_in(topics):
    short = bag(
        {name: changed(each, slice(0, 300), later_s=600) for name, each in topics.items()}, "later.bag"
    )
    selection = select(short, bag(topics))
    assert {each.file for each in selection.sensors} == {"flight.bag"}
    assert any("later.bag is another recording" in note for note in selection.notes)


def test_two_bags_of_different_topics_at_one_time_are_one_flight(topics):
    one, other = ({name: topics[name] for name in names} for names in ((IMU, BARO), (FIX, VELOCITY)))
    selection = select(bag(one, "one.bag"), bag(other, "other.bag"))
    assert [each.file for each in selection.sensors] == ["one.bag", "one.bag", "other.bag", "other.bag"]
    assert selection.doubts == []


def test_tables_are_parts_only_if_they_have_the_same_columns_and_follow_each_other(write):
    time = np.arange(100) / 10
    paths = [
        write("c.csv", "20.0,0.0", time[1:] + 20, time[1:]),  # with no header
        write("a.csv", "t,p", time, time),
        write("alongside.csv", "t,p", time + 0.3, time),
        write("b.csv", "t,p", time + 10, time),
        write("other.csv", "t,q", time + 30, time),
        write("next day.csv", "t,p", time + 86_400, time),
    ]
    files = TableFiles()
    logs, later = joined_parts({path.name: open_tables(path) for path in paths}, files)
    assert later == {"a.csv": ["b.csv", "c.csv"]}
    assert list(logs) == ["a.csv", "alongside.csv", "other.csv", "next day.csv"]
    np.testing.assert_allclose(files.open("a.csv").table().column("t").values, np.arange(300) / 10)
