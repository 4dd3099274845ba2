"""A flight whose motion is known in closed form, exported, and read back with other people's readers."""

from collections import defaultdict
from xml.etree import ElementTree

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from nav import frames
from nav.errors import InputError
from replay.pipeline.player import Playback
from replay.pipeline.playlist import Playlist
from replay.pipeline.supervisor import Plan, supervise
from replay.recording.export.writers import export_recording
from replay.recording.reader import Recording
from replay.scenario.flight import merge
from replay.scenario.schema import Scenario, revise
from sensors.stream import Stream
from sensors.tables import open_tables

NAME = "<b>&\x07"
PLACE = {"geodetic_lat_deg": 45.0, "lon_deg": -100.0, "height_m": 600.0}
NOISE = {
    name: {"noise": 0.5} for name in ("accel", "gyro", "range", "pressure", "position", "height", "velocity")
}
TIME = np.arange(1, 101) / 50


def sensor(name, kind, **keys):
    return {"name": name, "kind": kind, "instrument": {"rate_hz": 50, **NOISE}, **keys}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Level and heading north at 30 m/s. The IMU is mounted with its x to the right and its z up."""
    spare = {"models": []}  # recorded, but not fused
    scenario = Scenario.model_validate(
        {
            "format": 1,
            "name": NAME,
            "planet": "earth",
            "entry": {"frame": "level", **PLACE, "speed_mps": 30.0},
            "filter": {"model": "strapdown"},
            "sensors": [
                sensor("main-imu", "increments", mounting=["y", "x", "-z"]),
                sensor("ahrs", "attitude", attitude_frame="local", **spare),
                sensor(
                    "lidar", "beams", beams_body=[[0, 0, 1], [0, 0.6, 0.8]], position_m=[1, 2, 3], **spare
                ),
                sensor("gnss", "position", **spare),
                sensor("speed", "velocity", **spare),
                sensor("altimeter", "height", delay_s=0.01, **spare),
            ],
        }
    )
    place = frames.geodetic_to_fixed(scenario.planet, *np.radians([45.0, -100.0]), 600.0)
    fix = frames.to_spherical(place, np.zeros(3))
    readings = [
        [0, 0, 9.804 / 50, 0, 0, 0, 1 / 50],
        [0, 0, -9.804, 1, 0, 0, 0],
        [40, -1, 50, *[np.nan] * 5],
        [fix.lat, fix.lon, fix.radius, 2, 3],
        [30, 1, -2],
        [1000],
    ]
    streams = [
        Stream(each.name, each.kind, "simulated", TIME, np.tile(np.array(row, float), (100, 1)), TIME)
        for each, row in zip(scenario.sensors, readings, strict=True)
    ]
    streams[3].values[50:, 2] = streams[2].values[60:, 2] = np.nan
    streams[3].values[1:4, 3:] = [[4, np.nan], [0, 0], [np.nan, np.nan]]
    folder = tmp_path_factory.mktemp("run")
    supervise(Plan(scenario, [Playback(Playlist.of(merge(scenario, streams)), None).job()], folder))
    return folder, export_recording(
        Recording(folder), folder / "export", ["csv", "mcap", "ros2", "kml"], print
    )


@pytest.fixture(scope="module")
def bag(run):
    """Decoded by ROS's own definitions, which those in the file must match."""
    standard, topics = get_typestore(Stores.ROS2_JAZZY), defaultdict(list)
    with AnyReader([run[0] / "export" / "run.ros2.mcap"]) as reader:
        for connection in reader.connections:
            assert reader.typestore.hash_rihs01(connection.msgtype) == standard.hash_rihs01(
                connection.msgtype
            )
        for connection, _, payload in reader.messages():
            topics[connection.topic].append(standard.deserialize_cdr(payload, connection.msgtype))
    return topics


def xyz(vector):
    return [vector.x, vector.y, vector.z]


def turn(quaternion):
    return Rotation.from_quat([*xyz(quaternion), quaternion.w])


def seconds(message):
    return message.header.stamp.sec + message.header.stamp.nanosec / 1e9


def test_odometry_is_east_north_up_with_a_twist_that_is_forward_left_up(bag):
    last = bag["/odometry/filtered"][-1]
    assert (last.header.frame_id, last.child_frame_id) == ("map", "base_link")
    assert xyz(last.pose.pose.position) == pytest.approx([0, 60, 0], abs=0.1)
    assert xyz(last.twist.twist.linear) == pytest.approx([30, 0, 0], abs=0.1)
    forward_left_up = turn(last.pose.pose.orientation).apply(np.eye(3))
    np.testing.assert_allclose(forward_left_up, [[0, 1, 0], [-1, 0, 0], [0, 0, 1]], atol=0.01)
    assert np.sqrt(last.pose.covariance[[0, 7, 14]]) == pytest.approx(30, rel=0.05)
    assert xyz(bag["/tf"][-1].transforms[0].transform.translation) == xyz(last.pose.pose.position)
    fix = bag["/gps/filtered"][-1]
    assert [fix.latitude, fix.longitude] == pytest.approx([45 + 60 / 111_132, -100], abs=1e-6)


def test_sensors_keep_their_own_axes_and_the_static_transforms_place_them(bag):
    mounted = {each.child_frame_id: each.transform for each in bag["/tf_static"][0].transforms}
    imu, ahrs, beam = (bag[topic][-1] for topic in ("/main_imu/data_raw", "/ahrs/data", "/lidar/range2"))
    assert xyz(imu.linear_acceleration) == pytest.approx([0, 0, 9.804])
    assert (imu.orientation_covariance[0], ahrs.angular_velocity_covariance[0]) == (-1, -1)
    assert turn(mounted[imu.header.frame_id].rotation).apply([1, 0, 0]) == pytest.approx([0, -1, 0])
    assert seconds(ahrs) - seconds(imu) == pytest.approx(0.01, abs=1e-6)
    np.testing.assert_allclose(
        turn(ahrs.orientation).apply(np.eye(3)), [[0, 1, 0], [1, 0, 0], [0, 0, -1]], atol=1e-9
    )
    assert (beam.range, len(bag["/lidar/range1"]), len(bag["/lidar/range2"])) == (50, 100, 60)
    assert turn(mounted[beam.header.frame_id].rotation).apply([1, 0, 0]) == pytest.approx([0, -0.6, -0.8])
    assert xyz(mounted[beam.header.frame_id].translation) == pytest.approx([1, -2, -3])


def test_aids_are_in_the_standard_units_and_what_has_no_message_is_named(run, bag):
    fix, pressure = bag["/gnss/fix"][0], bag["/altimeter/pressure"][0]
    assert [fix.latitude, fix.longitude, fix.altitude] == pytest.approx(list(PLACE.values()))
    assert np.isnan(bag["/gnss/fix"][-1].altitude)
    assert xyz(bag["/speed/vel"][0].twist.linear) == [1, 30, 2]
    assert pressure.fluid_pressure == pytest.approx(89_875, abs=1)  # the standard atmosphere at 1,000 m
    assert seconds(fix) - seconds(pressure) == pytest.approx(0.01, abs=1e-6)
    assert "the range rates of lidar" in run[1].notes[0]
    assert run[1].files["sample-lidar.csv"] == 100


def test_a_fix_has_the_accuracy_that_it_states_or_else_the_instruments_noise(bag):
    sigmas = [np.sqrt(fix.position_covariance[[0, 4, 8]]) for fix in bag["/gnss/fix"][:4]]
    np.testing.assert_allclose(sigmas, [[2, 2, 3], [4, 4, 0.5], [0.5] * 3, [0.5] * 3])


def test_the_kml_track_is_where_a_map_has_it_and_says_what_it_is(run):
    document = ElementTree.parse(run[0] / "export" / "track.kml").find(
        "{http://www.opengis.net/kml/2.2}Document"
    )
    track = [point.split(",") for point in document.findtext(".//{*}LineString/{*}coordinates").split()]
    assert list(map(float, track[-1])) == pytest.approx([-100, 45 + 60 / 111_132, 600], rel=2e-4)
    assert float(track[-1][1]) == pytest.approx(45 + 60 / 111_132, abs=1e-6)
    assert {"Track", "Start", "End"} <= {each.text for each in document.iterfind("{*}Placemark/{*}name")}
    assert document.findtext("{*}name").startswith("‹b›&? (simulated, trust ")


def exported(run, out, entry, geoid=None):
    """The KML's last height and description, the first NavSatFix of each kind, and the notes."""
    recording = Recording(run[0])
    recording.scenario = revise(recording.scenario, {f"entry.{key}": value for key, value in entry.items()})
    notes = " ".join(export_recording(recording, out, ["ros2", "kml"], print, geoid).notes)
    kml = ElementTree.parse(out / "track.kml")
    heights = [float(each.text.rpartition(",")[2]) for each in kml.iterfind(".//{*}coordinates")]
    with AnyReader([out / "run.ros2.mcap"]) as reader:
        fixes = {}
        for each, _, payload in reader.messages():
            if "NavSatFix" in each.msgtype and each.topic not in fixes:
                fixes[each.topic] = reader.deserialize(payload, each.msgtype)
    return heights, kml.findtext("{*}Document/{*}description"), list(fixes.values()), notes


@pytest.mark.parametrize(
    ("entry", "flag", "sea_level_m", "ellipsoid_m"),
    [
        ({"geoid_m": -20}, None, 620, 600),
        ({"height_above": "sea_level", "geoid_m": -20}, None, 600, 580),
        ({"height_above": "sea_level", "geoid_m": -20}, "45", 600, 645),
    ],
)
def test_kml_is_above_sea_level_and_navsatfix_above_the_ellipsoid(
    run, tmp_path, entry, flag, sea_level_m, ellipsoid_m
):
    heights, _, fixes, notes = exported(run, tmp_path, entry, flag)
    assert len(heights) > 2 and heights == pytest.approx([sea_level_m] * len(heights), abs=0.2)
    assert [fix.altitude for fix in fixes] == pytest.approx([ellipsoid_m] * 2, abs=0.2)
    assert "may be" not in notes


@pytest.mark.parametrize(
    ("above", "kml_is_off", "fix_is_off", "advice"),
    [
        ("ellipsoid", True, False, "--geoid"),
        ("sea_level", False, True, "--geoid"),
        ("unknown", True, True, "entry.height_above"),
    ],
)
def test_heights_that_cannot_be_converted_say_so(run, tmp_path, above, kml_is_off, fix_is_off, advice):
    _, description, fixes, notes = exported(run, tmp_path, {"height_above": above})
    assert ("track.kml expects" in notes) == (advice in description) == kml_is_off
    assert ("NavSatFix in" in notes) == fix_is_off and advice in notes
    assert all(
        (fix.position_covariance[8] - fix.position_covariance[0] > 30**2) == fix_is_off for fix in fixes
    )


def test_a_flight_whose_place_is_assumed_is_put_on_no_map(run, tmp_path):
    recording = Recording(run[0])
    recording.scenario = revise(recording.scenario, {"entry.site_known": False})
    with pytest.raises(InputError, match="place is not known"):
        export_recording(recording, tmp_path, ["kml"], print)
    assert list(export_recording(recording, tmp_path, ["ros2", "kml"], print).files) == ["run.ros2.mcap"]
    with AnyReader([tmp_path / "run.ros2.mcap"]) as reader:
        assert not any("NavSatFix" in each.msgtype for each in reader.connections)


def test_simulated_samples_are_still_labelled_so_when_they_are_read_back(run):
    sensors = open_tables(run[0] / "export" / "run.ros2.mcap").sensors
    assert {each.kind for each in sensors} >= {"imu", "attitude", "position", "velocity", "baro", "radar"}
    assert {each.keys["origin"] for each in sensors} == {"simulated"}
