"""Reads run.mcap from front to back, so a recording that was cut short opens like a whole one."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, groupby
from math import inf, nextafter
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from mcap.records import Chunk, McapRecord, Metadata
from mcap.writer import MCAP0_MAGIC

from bus import messages
from bus.messages import Malformed, Message
from bus.samples import Origin
from nav.arrays import Array
from nav.errors import InputError
from replay.recording import mcap_reader
from replay.recording.recorder import FORMAT, METADATA
from replay.recording.run_folder import RECORDING
from replay.recording.sample_table import SampleTable
from replay.recording.summary import join_origins

if TYPE_CHECKING:
    from replay.scenario.schema import Scenario

_SAMPLE, _RESET = messages.SAMPLE.decode(), messages.RESET.decode()
MAX_CHUNK_BYTES = mcap_reader.MAX_CHUNK_BYTES
_GAP_INTERVALS = 2.5
_NEVER_S = 1e9


class Entry(NamedTuple):
    topic: str
    body: bytes
    unix_ns: int  # when the node received the latest sample


@dataclass(frozen=True)
class RecordedSamples:
    """What the filter was given in the last pass, in order."""

    rows: Array  # as Flight.rows
    release: Array
    origins: dict[str, Origin]  # of each sensor that sent any
    about: Message  # what the player said of the samples
    health: Message  # the last that the filter published


class Recording:
    """A run.mcap, or the run folder that holds one."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path) / RECORDING if Path(path).is_dir() else Path(path)
        self.cut: str | None = None  # known once the file has been read to its end
        first = next((record for record in self._records() if isinstance(record, Metadata | Chunk)), None)
        if not isinstance(first, Metadata) or first.name != METADATA:
            raise InputError(
                f"{self.path}: not an edlnav recording, or cut short before its scenario. "
                "For another program's log, use `edlnav init`"
            )
        if (version := first.metadata.get("format")) != str(FORMAT):
            raise InputError(f"{self.path}: its format is {version!r}, and this edlnav reads format {FORMAT}")
        self.scenario_json = first.metadata.get("scenario", "")

    @cached_property
    def scenario(self) -> "Scenario":
        from replay.scenario.schema import scenario_from_json

        try:
            scenario = scenario_from_json(self.scenario_json)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        is_closed_loop = any((each.start_s or 0) >= _NEVER_S for each in scenario.vehicle.segments)
        return self._as_commanded(scenario) if is_closed_loop else scenario

    def _as_commanded(self, scenario: "Scenario") -> "Scenario":
        """In a closed loop no segment has a time until it is commanded, and some never are."""
        starts: dict[str, float] = {}
        for _, command in self.messages(messages.COMMAND.decode(), all_passes=True):
            starts.setdefault(command["name"], float(command["t_s"]))
        commanded = [each for each in scenario.vehicle.segments if each.name in starts]
        segments, start_s = [], -inf
        for segment in sorted(commanded, key=lambda each: starts[each.name]):
            start_s = max(starts[segment.name], nextafter(start_s, inf))
            segments.append(segment.model_copy(update={"start_s": start_s}))
        return scenario.model_copy(
            update={"vehicle": scenario.vehicle.model_copy(update={"segments": segments})}
        )

    def entries(self, *prefixes: str) -> Iterator[Entry]:
        """The undecoded messages of every pass whose topics start with any prefix: by default all."""
        for chunk in self._chunks(*prefixes):
            yield from map(Entry._make, chunk)

    def _chunks(self, *prefixes: str) -> Iterator[list[mcap_reader.Message]]:
        wanted, finish = prefixes or ("",), messages.FINISH.decode()
        reader, finished, self.cut = mcap_reader.ChunkReader((*wanted, finish)), False, None
        for record in self._records():
            if isinstance(record, Chunk):
                try:
                    found = reader.read(record)
                except Exception:  # each decompressor has errors of its own
                    self.cut = "the file is damaged; what comes before the damage was read"
                    return
                if found and found[-1][0] == finish:
                    finished = not _is_after_failure(found[-1][1])
                    found = found if finish.startswith(wanted) else found[:-1]
                yield found
        if not finished:
            self.cut = self.cut or "the filter node never finished the run"

    def messages(self, *prefixes: str, all_passes: bool = False) -> Iterator[tuple[str, Message]]:
        """The decoded messages whose topics start with any prefix: by default all, of the last pass."""
        first, last = (0, inf) if all_passes else self._last_pass
        wanted, resets = prefixes or ("",), 0
        for topic, body, _ in chain.from_iterable(self._chunks(*wanted, _RESET)):
            resets += topic == _RESET
            if first <= resets <= last and topic.startswith(wanted):
                yield topic, self._unpack(topic, body)

    def samples(self) -> RecordedSamples:
        table, about, health, restart = SampleTable(self.scenario), {}, b"", False
        for chunk in self._chunks(_SAMPLE, _RESET, "hello", "health"):
            for is_sample, run in groupby(chunk, key=lambda message: message[0].startswith(_SAMPLE)):
                if is_sample:
                    table, restart = table.next_pass() if restart else table, False
                    table.add(list(run), self._unreadable)
                    continue
                for topic, body, _ in run:
                    restart |= topic == _RESET
                    health = body if topic == "health" else health
                    if topic == "hello" and (hello := self._unpack(topic, body)).get("source") == "player":
                        about = messages.plain(hello.get("about"))
        about, last = (
            about if isinstance(about, dict) else {},
            self._unpack("health", health) if health else {},
        )
        return RecordedSamples(*table.content(), table.origins, about, last)

    @cached_property
    def _last_pass(self) -> tuple[int, float]:
        """How many resets come before the first message of the last pass that has a sample, and its last."""
        resets = start = 0
        for topic, _, _ in chain.from_iterable(self._chunks(_SAMPLE, _RESET)):
            resets += topic == _RESET
            start = start if topic == _RESET else resets
        return start, start if resets == start else resets - 1

    def _unpack(self, topic: str, body: bytes) -> Message:
        try:
            return messages.unpack(body)
        except Malformed as error:
            raise self._unreadable(topic, error) from None

    def _unreadable(self, topic: str, error: Malformed) -> InputError:
        return InputError(f"{self.path}: a message on {topic!r} cannot be read: {error}")

    def _records(self) -> Iterator[McapRecord]:
        try:
            file = self.path.open("rb")
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None
        with file:
            if file.read(len(MCAP0_MAGIC)) != MCAP0_MAGIC:
                raise InputError(f"{self.path}: not an MCAP file")
            try:
                yield from mcap_reader.records(file)
            except Exception:  # a record that stops half-way fails wherever it happens to stop
                self.cut = (
                    "the file ends early: its recorder was killed, ran out of disk, or is still running"
                )


def _is_after_failure(finish: bytes) -> bool:
    with suppress(Malformed):
        return bool(messages.unpack(finish).get("failed"))
    return True


def describe_recording(path: str | Path) -> dict[str, Any]:
    """What `edlnav inspect` shows: the samples of the last pass, and the count of every topic."""
    recording = Recording(path)
    samples, scenario = recording.samples(), recording.scenario
    sensors = {
        sensor.name: {
            "kind": sensor.kind,
            "origin": samples.origins[sensor.name],
            **_describe_times(samples.rows[samples.rows[:, 1] == index, 0]),
        }
        for index, sensor in enumerate(scenario.sensors)
        if sensor.name in samples.origins
    }
    busiest = max(sensors.values(), key=lambda sensor: sensor["rows"], default={})
    return {
        "file": str(recording.path),
        "format": FORMAT,
        "scenario": scenario.name,
        "origin": join_origins(samples.origins.values()),
        **_describe_times(samples.rows[:, 0]),
        "rate_hz": busiest.get("rate_hz"),
        "gaps": sum(sensor["gaps"] for sensor in sensors.values()),
        "bad_rows": int((~np.isfinite(samples.rows[:, [0, 2]])).any(axis=1).sum()),
        "cut": recording.cut,
        "sensors": sensors,
        "topics": dict(Counter(entry.topic for entry in recording.entries())),
    }


def _describe_times(times: Array) -> dict[str, Any]:
    distinct = np.unique(times[np.isfinite(times)])
    steps = np.diff(distinct)
    usual = float(np.median(steps)) if len(steps) else None
    return {
        "rows": len(times),
        "distinct_times": len(distinct),
        "start_s": float(distinct[0]) if len(distinct) else None,
        "end_s": float(distinct[-1]) if len(distinct) else None,
        "rate_hz": 1 / usual if usual else None,
        "gaps": int((steps > _GAP_INTERVALS * usual).sum()) if usual else 0,
    }
