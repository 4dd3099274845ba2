"""Offers an autopilot's own estimate as a draft's `[reference]`. reference.toml says where each logs it."""

import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nav.errors import InputError
from replay.reference.reading import read_columns
from replay.scenario.draft.page import Page, printable
from replay.scenario.draft.proposal import Proposal
from replay.scenario.draft.readings import Readings
from replay.scenario.reference import COLUMN_COUNTS, Reference
from sensors.tables import TableFile, TableFiles
from sensors.tables.model import DataTable

# By part of the estimate: the kinds of sensor that would only repeat it, if another filter made their values.
_REPEATED_BY = {
    "place": ("position",),
    "height": ("position", "height"),
    "velocity": ("position", "velocity"),
    "attitude": ("attitude",),
}
_SAME_AXES = ["x", "y", "z"]
_DATUM = "it counts from sea level or the autopilot's origin, so a run shifts it to meet ours at the start"

Keys = dict[str, Any]


@dataclass(frozen=True)
class _Log:
    file: TableFile
    shared: Keys  # `file`, `continued_in` and `time`, as its sensors have them
    used: set[str]  # the topics that sensors read
    span_s: tuple[float, float]  # of the flight

    def topics(self, pattern: str) -> list[str]:
        return [topic for topic, type in self.file.message_types.items() if re.fullmatch(pattern, type)]


def put_reference(page: Page, logs: dict[str, TableFile], readings: Readings) -> str | None:
    """Call it once the sensors are on the page. Returns a line for the summary, or None if no log has one."""
    autopilots = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))["autopilots"]
    repeated = {proposal.kind for proposal, _ in readings.sensors if proposal.derived}
    for log in _logs_in_use(logs, readings):
        for autopilot in autopilots:
            offers = {
                part: offer
                for part, kinds in _REPEATED_BY.items()
                if not repeated & set(kinds) and (offer := next(_offers(log, autopilot[part]), None))
            }
            if not readings.fixes:
                offers.pop("place", None)
            remarks = [". Only changes of height are compared"] * ("height" in offers)
            if "attitude" in offers and not _has_its_axes(page, log, readings, autopilot["body_axes"]):
                del offers["attitude"]
                if readings.sensors[0][0].has_gyros:
                    remarks.append(". Its attitude is left out, as our body axes may not be the autopilot's")
            if offers:
                return _put(page, log, autopilot, offers) + "".join(remarks)
    return None


def _logs_in_use(logs: dict[str, TableFile], readings: Readings) -> Iterator[_Log]:
    """Only a log that a sensor reads is known to keep the flight's time."""
    times = [stream.time for _, stream in readings.sensors if len(stream.time)]
    span_s = min(each[0] for each in times), max(each[-1] for each in times)
    for name, file in logs.items():
        if proposals := [proposal for proposal, _ in readings.sensors if proposal.file == name]:
            shared = {key: value for key in ("continued_in", "time") if (value := proposals[0].keys.get(key))}
            used = {topic for proposal in proposals for topic in _topics_of(proposal)}
            yield _Log(file, {"file": name, **shared}, used, span_s)


def _topics_of(proposal: Proposal) -> Iterator[str]:
    return (each["topic"] for each in (proposal.keys, *proposal.keys.values()) if _names_a_topic(each))


def _names_a_topic(keys: object) -> bool:
    return isinstance(keys, dict) and "topic" in keys


def _offers(log: _Log, entries: list[Keys]) -> Iterator[Keys]:
    """The quantities of each entry that a run will be able to read, best first."""
    for entry in entries:
        for topic in (each for each in sorted(log.topics(entry["type"])) if each not in log.used):
            try:
                tests = _tests_of_rows(log.file.table(topic), entry)
                where = {"topic": topic} | ({"keep_rows": tests} if tests else {})
                quantities = {key: entry[key] | where for key in COLUMN_COUNTS if key in entry}
                if _has_readings(log, quantities):
                    yield quantities
            except InputError:
                continue


def _tests_of_rows(table: DataTable, entry: Keys) -> list[Keys]:
    tests = [test for test in entry.get("keep_rows", ()) if table.matches(test["column"])]
    if "fix" in entry and ((latitude := table.column(entry["fix"]).values) == 0).any():
        bound = {"at_least": 1e-9} if np.nansum(latitude) > 0 else {"at_most": -1e-9}
        tests.append({"column": entry["fix"], **bound})
    return tests


def _has_readings(log: _Log, quantities: Keys) -> bool:
    """An estimator that never started logs zeros."""
    files = TableFiles()
    files.add(log.shared["file"], log.file)
    columns, _ = read_columns(Reference.model_validate(log.shared | quantities), files)
    first, last = log.span_s
    return all(
        np.nan_to_num(values[(time >= first) & (time <= last)]).any() for time, values in columns.values()
    )


def _has_its_axes(page: Page, log: _Log, readings: Readings, body_axes: str) -> bool:
    """Our body x may have been chosen along a rocket, or from an IMU that is mounted askew."""
    imu, written = readings.sensors[0][0], tomllib.loads(str(page)).get("sensors", [{}])[0]
    is_upright = written.get("mounting", _SAME_AXES) == _SAME_AXES
    is_theirs = imu.file == log.shared["file"] and imu.keys.get("topic") in log.topics(body_axes)
    return imu.has_gyros and imu.axes == "frd" and is_theirs and is_upright


def _put(page: Page, log: _Log, autopilot: Keys, offers: dict[str, Keys]) -> str:
    name = autopilot["name"]
    page.section("[reference]", "The autopilot's own answer, for comparison. The filter never reads it.")
    for key, value in {"name": name, **log.shared}.items():
        page.put(key, value)
    sources = []
    for part, quantities in offers.items():
        if remark := autopilot.get(f"{part}_remark"):
            page.comment(remark)
        for key, quantity in quantities.items():
            if key == "height":
                page.put(key, quantity | {"above": "unknown"}, _DATUM)
            else:
                page.put(key, quantity)
        sources.append(f"{part} from {quantity['topic']}")
    return printable(f"reference: {name}, with {', '.join(sources)}")
