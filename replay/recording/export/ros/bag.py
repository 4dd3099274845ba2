"""Writes the topics into one MCAP file of the `ros2` profile, in the order of their times."""

import heapq
import json
from collections.abc import Callable, Iterator
from typing import IO

import numpy as np
from mcap.writer import Writer

from nav import frames
from nav.settings.datum import Datum
from nav.settings.entry import MapEntry, start_state
from replay.recording.export.kml import why_no_map
from replay.recording.export.ros import cdr
from replay.recording.export.ros.estimate import EstimateTopics
from replay.recording.export.ros.samples import SensorTopics
from replay.recording.export.ros.topics import Topic, World
from replay.recording.export.trajectory import Trajectory
from replay.recording.reader import Recording

FORMAT = 1
_BLOCK = 4096
_STATIC = "/tf_static"
_FOR_EVER = "{sec: 9223372036, nsec: 854775807}"
# Reliable and transient local, so that a node which starts late still gets the mountings.
_LATCHED = (
    f"- {{history: 1, depth: 1, reliability: 1, durability: 1, deadline: {_FOR_EVER}, lifespan: {_FOR_EVER}, "
    f"liveliness: 1, liveliness_lease_duration: {_FOR_EVER}, avoid_ros_namespace_conventions: false}}"
)


def write_bag(
    file: IO[bytes],
    recording: Recording,
    trajectory: Trajectory,
    datum: Datum,
    origin: str,
    progress: Callable[[str], None],
) -> tuple[int, list[str]]:
    """Returns the number of messages, and what was left out."""
    world = _world(recording, trajectory, datum)
    topics, left_out = _topics(recording, trajectory, world)
    writer, schemas, streams = Writer(file), {}, []
    writer.start(profile="ros2", library="edlnav")
    lat, lon, height = frames.fixed_to_geodetic(world.planet, world.origin_fixed)
    shift = datum.shift_to("ellipsoid")
    about = {
        "format": str(FORMAT),
        "origin": origin,
        "trust": json.dumps(trajectory.trust),
        "scenario": recording.scenario_json,
        "map_origin": json.dumps(
            [float(np.degrees(lat)), float(np.degrees(lon)), float(height) + (shift or 0.0)]
        ),
        "height_above": datum.above if shift is None else "ellipsoid",
    }
    writer.add_metadata("edlnav-export", about)
    for topic in topics:
        if topic.type not in schemas:
            name, text = topic.type.replace("/", "/msg/"), cdr.definition(topic.type).encode()
            schemas[topic.type] = writer.register_schema(name, "ros2msg", text)
        quality = {"offered_qos_profiles": _LATCHED if topic.name == _STATIC else ""}
        labels = quality | {"origin": topic.origin or origin}
        channel = writer.register_channel(topic.name, "cdr", schemas[topic.type], labels)
        streams.append(_messages(topic, channel, world))
    total = sum(len(topic.due_s) for topic in topics)
    for count, (unix_ns, channel, payload) in enumerate(heapq.merge(*streams), 1):
        writer.add_message(channel, unix_ns, payload, unix_ns)
        if count % _BLOCK == 0:
            progress(f"Wrote {count:,} of {total:,} ROS messages")
    writer.finish()
    return total, left_out


def _world(recording: Recording, trajectory: Trajectory, datum: Datum) -> World:
    """Its origin is a start that is given on a map, or else the site's level beneath the flight's end."""
    scenario = recording.scenario
    origin = start_state(scenario.entry, scenario.planet).position
    if len(trajectory) and not isinstance(scenario.entry, MapEntry):
        end = trajectory.motion(slice(-1, None))[0][0]
        origin = end / np.linalg.norm(end) * scenario.ground_radius_m
    start_ns = next((entry.unix_ns for entry in recording.entries()), 0)
    return World(scenario.planet, origin, scenario.entry.time_s, start_ns, datum)


def _topics(recording: Recording, trajectory: Trajectory, world: World) -> tuple[list[Topic], list[str]]:
    scenario, samples = recording.scenario, recording.samples()
    on_map, center = why_no_map(scenario) is None, np.array(scenario.vehicle.center_of_mass_m)
    rows = np.column_stack([samples.rows[:, 0], samples.release, samples.rows[:, 2:]])
    stamped = world.can_stamp(rows[:, 0]) & world.can_stamp(rows[:, 1])
    sensors: list[SensorTopics] = []
    for index, sensor in enumerate(scenario.sensors):
        name = "_".join(sensor.name.replace("-", " ").replace("_", " ").split())
        name += f"_{index + 1}" if name in ("base", *(each.name for each in sensors)) else ""
        if (own := stamped & (samples.rows[:, 1] == index)).any():
            sensors.append(SensorTopics(world, sensor, name, rows[own], center, on_map))
    topics = [
        topic._replace(origin=samples.origins[each.sensor.name]) for each in sensors for topic in each.topics
    ]
    if mountings := [mounting for sensor in sensors for mounting in sensor.mountings]:
        first = np.array([min(world.start_s, rows[stamped, 1].min())])
        topics.insert(0, Topic(_STATIC, "tf2_msgs/TFMessage", first, lambda _: {"transforms": mountings}))
    topics += EstimateTopics(world, trajectory).topics(on_map=on_map)
    left_out = [what for sensor in sensors for what in sensor.left_out]
    if not stamped.all():
        left_out.append(f"{(~stamped).sum():,} samples whose times ROS cannot hold")
    return [topic for topic in topics if len(topic.due_s)], left_out


def _messages(topic: Topic, channel: int, world: World) -> Iterator[tuple[int, int, bytes]]:
    for first in range(0, len(topic.due_s), _BLOCK):
        rows = slice(first, first + _BLOCK)
        due = world.unix_ns(topic.due_s[rows]).tolist()
        for unix_ns, payload in zip(due, cdr.encode(topic.type, len(due), topic.values(rows)), strict=True):
            yield unix_ns, channel, payload
