"""Writes the export. It reads the recording once to learn each topic's shape, and again to write."""

import csv
import json
import re
from collections.abc import Callable, Collection
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import IO, Any

from mcap.well_known import MessageEncoding, SchemaEncoding
from mcap.writer import Writer

from bus.messages import Message
from nav.errors import InputError, RunError
from nav.settings.datum import Datum
from replay.recording.export.heights import why_unconverted, with_geoid
from replay.recording.export.kml import why_no_map, write_kml
from replay.recording.export.shapes import Shape, conformed, flattened, tidy
from replay.recording.export.trajectory import read_trajectory
from replay.recording.reader import Recording
from replay.recording.run_folder import create_run_folder
from replay.recording.summary import join_origins

FORMAT = 1
MCAP, ROS2, KML = "run.json.mcap", "run.ros2.mcap", "track.kml"
MAX_TOPICS = 64
_TELL_EVERY = 8192
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


Create = Callable[..., IO[Any]]  # opens a new file of the export, by name and mode


@dataclass
class Exported:
    origin: str
    files: dict[str, int] = field(default_factory=dict)  # how many rows, messages or points each holds
    notes: list[str] = field(default_factory=list)  # what was left out, and why


def export_recording(
    recording: Recording,
    out: Path,
    formats: Collection[str],
    progress: Callable[[str], None],
    geoid: str | None = None,
) -> Exported:
    """The last pass, into a new or empty folder. If it fails, it leaves no file that looks whole."""
    if list(formats) == ["kml"] and (cause := why_no_map(recording.scenario)):
        raise InputError(f"{recording.path}: there is no KML track, because {cause}")
    given = None if geoid is None else with_geoid(recording.scenario, geoid)
    create_run_folder("export", out)
    shapes, origin = _survey(recording, progress)
    done = Exported(origin)
    try:
        with ExitStack() as undo, ExitStack() as stack:

            def create(name: str, mode: str, **options: Any) -> IO[Any]:
                file = stack.enter_context((out / name).open(mode, **options))
                undo.callback((out / name).unlink)
                return file

            if "csv" in formats or "mcap" in formats:
                _write_messages(recording, shapes, formats, create, done, progress)
            if "ros2" in formats or "kml" in formats:
                _write_flight(recording, given, formats, create, done, progress)
            stack.close()
            undo.pop_all()
    except OSError as error:
        raise RunError(f"cannot write to {out}: {error.strerror}") from None
    return done


def _write_messages(
    recording: Recording,
    shapes: dict[str, Shape],
    formats: Collection[str],
    create: Create,
    done: Exported,
    progress: Callable[[str], None],
) -> None:
    """The bus's own messages, as CSV and as JSON."""
    total, tables, log = sum(shape.count for shape in shapes.values()), {}, None
    for topic, name in (_file_names(shapes) if "csv" in formats else {}).items():
        tables[topic] = CsvTable(create(name, "x", newline="", encoding="utf-8"), shapes[topic])
        done.files[name] = shapes[topic].count
    if "mcap" in formats:
        log, done.files[MCAP] = JsonLog(create(MCAP, "xb"), shapes, recording, done.origin), total
    # A run that is still being recorded has grown since the survey.
    for count, (topic, message) in enumerate(islice(recording.messages(), total), 1):
        if tables:
            tables[topic].add(message)
        if log:
            log.add(topic, message)
        if count % _TELL_EVERY == 0:
            progress(f"Wrote {count:,} of {total:,} messages")
    if log:
        log.finish()


def _write_flight(
    recording: Recording,
    given: Datum | None,
    formats: Collection[str],
    create: Create,
    done: Exported,
    progress: Callable[[str], None],
) -> None:
    """The flight in other tools' terms: ROS 2 and KML."""
    try:
        scenario = recording.scenario
    except InputError as error:  # another's filter node need not have sent one
        if not done.files:
            raise
        done.notes.append(f"There is no ROS 2 bag or KML track without a scenario: {error}")
        return
    progress("Reading the estimates")
    trajectory, datum = read_trajectory(recording), given or scenario.datum
    if "ros2" in formats:
        from replay.recording.export.ros.bag import write_bag

        done.files[ROS2], left_out = write_bag(
            create(ROS2, "xb"), recording, trajectory, datum, done.origin, progress
        )
        if left_out:
            done.notes.append(f"Not in {ROS2}, for want of a standard message: {', '.join(left_out)}")
        if not why_no_map(scenario) and (caveat := why_unconverted(datum, "ellipsoid")):
            done.notes.append(f"NavSatFix in {ROS2} {caveat}")
    if "kml" in formats:
        if cause := why_no_map(scenario) or (len(trajectory) < 2 and "there are no estimates"):
            done.notes.append(f"There is no KML track, because {cause}")
        else:
            done.files[KML] = write_kml(create(KML, "xb"), scenario, trajectory, datum, done.origin)
            if caveat := why_unconverted(datum, "sea_level"):
                done.notes.append(f"{KML} {caveat}")


def _survey(recording: Recording, progress: Callable[[str], None]) -> tuple[dict[str, Shape], str]:
    shapes: dict[str, Shape] = {}
    origins = set()
    for count, (topic, message) in enumerate(recording.messages(), 1):
        if topic not in shapes:
            if len(shapes) >= MAX_TOPICS:
                raise InputError(f"{recording.path}: it has more than {MAX_TOPICS} topics")
            shapes[topic] = Shape(topic)
        shapes[topic].learn(message)
        if topic == "estimate":
            origins.add(message["origin"])
        if count % _TELL_EVERY == 0:
            progress(f"Read {count:,} messages")
    return shapes, join_origins(origins)


def _file_names(topics: Collection[str]) -> dict[str, str]:
    """In lower case, since some file systems cannot tell `IMU` from `imu`."""
    names: dict[str, str] = {}
    for topic in sorted(topics):
        stem = re.sub(r"[^a-z0-9_-]+", "-", topic.lower()).strip("-")[:80] or "topic"
        choices = (f"{stem}.csv", *(f"{stem}-{number}.csv" for number in range(2, MAX_TOPICS + 2)))
        names[topic] = next(name for name in choices if name not in names.values())
    return names


def as_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula, so that gets an apostrophe."""
    is_risky = type(cell) is str and (
        cell.startswith(_FORMULA_STARTS) or cell.lstrip().startswith(_FORMULA_STARTS)
    )
    return f"'{cell}" if is_risky else cell


class CsvTable:
    def __init__(self, file: IO[str], shape: Shape) -> None:
        self._shape, self._writer = shape, csv.writer(file)
        self._columns = sorted(shape.columns, key=lambda name: name != "t_s")
        self._writer.writerow(map(as_text, self._columns))

    def add(self, message: Message) -> None:
        cells = map((message if self._shape.is_flat else flattened(tidy(message))).get, self._columns)
        self._writer.writerow([as_text(cell) if type(cell) is str else cell for cell in cells])


class JsonLog:
    """Its log time runs at the flight's rate, so a player shows the flight at any speed of the run."""

    def __init__(self, file: IO[bytes], shapes: dict[str, Shape], recording: Recording, origin: str) -> None:
        self._shapes, self._writer = shapes, Writer(file)
        self._schemas = {topic: shape.schema() for topic, shape in shapes.items()}
        self._writer.start(library="edlnav")
        about = {"format": str(FORMAT), "origin": origin, "scenario": recording.scenario_json}
        self._writer.add_metadata("edlnav-export", about)
        self._channels = {}
        for topic, schema in self._schemas.items():
            name = "edlnav." + re.sub(r"\W", "_", topic)
            number = self._writer.register_schema(name, SchemaEncoding.JSONSchema, _encode(schema).encode())
            self._channels[topic] = self._writer.register_channel(f"/{topic}", MessageEncoding.JSON, number)
        self._now_ns = self._start_ns = next(recording.entries()).unix_ns if shapes else 0
        self._start_s: float | None = None
        self._sample: tuple[str, Message] | None = None

    def add(self, topic: str, message: Message) -> None:
        """A sample's own stamp may be wild, so it waits to take that of the estimate which answers it."""
        if topic == "estimate":
            self._start_s = message["t_s"] if self._start_s is None else self._start_s
            self._now_ns = max(self._now_ns, self._start_ns + round((message["t_s"] - self._start_s) * 1e9))
        self._write_sample()
        if topic.startswith("sample/"):
            self._sample = topic, message
        else:
            self._write(topic, message)

    def finish(self) -> None:
        self._write_sample()
        self._writer.finish()

    def _write_sample(self) -> None:
        if self._sample:
            self._write(*self._sample)
            self._sample = None

    def _write(self, topic: str, message: Message) -> None:
        text = None
        if self._shapes[topic].is_flat:
            with suppress(ValueError):  # a NaN
                text = _encode(message)
        text = text or _encode(conformed(tidy(message), self._schemas[topic]))
        self._writer.add_message(self._channels[topic], self._now_ns, text.encode(), self._now_ns)
