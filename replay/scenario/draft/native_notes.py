"""Says what was found in the native logs and not used. It is a doubt where nothing takes its place."""

import re
import shlex
from collections.abc import Collection, Iterator
from pathlib import PurePosixPath
from typing import NamedTuple

from nav.settings.sensor import MOTION_KINDS
from replay.scenario.draft.native_evidence import Candidate, Objection
from replay.scenario.draft.proposal import Selection
from sensors.tables import TableFile

_UNIX_TIME_S = 1e9  # a clock past this counts from 1970, and not from its own boot


class Group(NamedTuple):
    """Kinds of sensor of which a draft uses one."""

    kinds: tuple[str, ...]
    title: str
    place: int  # among the scenario's sensors
    role: str  # as in --use ROLE=none
    names: str | None = None  # a pattern for the topics that may be one, if they cannot be decoded


# In the order in which they are chosen.
GROUPS = (
    Group(tuple(MOTION_KINDS), "IMU", 0, "accel", "imu|accel"),
    Group(("position",), "receiver", 2, "latitude", "gps|gnss|navsat|fix"),
    Group(("velocity",), "velocity", 3, "velocity"),
    Group(("baro", "height"), "barometer", 1, "pressure", "baro|pressure"),
    Group(("radar",), "rangefinder", 4, "range"),
)


class Unread(NamedTuple):
    group: Group
    error: str


def group_of(kind: str) -> Group:
    return next(group for group in GROUPS if kind in group.kinds)


def account_for(
    selection: Selection,
    logs: dict[str, TableFile],
    chosen: list[Candidate],
    candidates: list[Candidate],
    found: list[Candidate],
    unread: list[Unread],
    without: Collection[str],
) -> None:
    """Of the sensors `found`, the `candidates` are those of the flight that is drafted."""
    filled = {group_of(each.known.kind) for each in chosen}
    lacking = [group for group in GROUPS if group not in filled and group.kinds[0] not in without]
    notes, doubts = [note for each in chosen for note in each.known.notes], list(_about_the_chosen(chosen))

    def leave_out(what: str, way_in: str, groups: Collection[Group]) -> None:
        """`groups` are those that it might have filled, and did not for a fault or a conflict."""
        way_in = f". {way_in}" if way_in else ""
        if group := next((each for each in lacking if each in groups), None):
            lacking.remove(group)
            doubts.append(
                f"{what}, so no {group.title} is used{way_in}; --use {group.role}=none does without"
            )
        else:
            notes.append(f"not used: {what}{way_in}")

    for group, objection, topics in _passed_over(chosen, candidates):
        flag = f"--topic {shlex.quote(topics[0])}"
        if objection is None:
            leave_out(", ".join(topics), f"A flag such as {flag} changes the {group.title}", ())
        else:
            alike = f", and likewise {', '.join(topics[1:])}" if topics[1:] else ""
            flags = f"{flag} {objection.unit_flag}".strip()
            leave_out(
                f"{topics[0]} {objection.why}{alike}", f"{flags} uses it", [group] * objection.is_conflict
            )
    for group, error in unread:
        leave_out(error, "", [group])
    flown = {each.proposal.file for each in candidates}
    for name, log in logs.items():
        others = [group_of(each.known.kind) for each in found if each.proposal.file == name]
        if others and name not in flown:
            leave_out(f"{_short(name)} is another recording", "Give it alone to draft it", others)
            continue
        for topic, why in log.contents.unusable.items():
            leave_out(f"{topic} {why}", "", ())
        for topic, why in log.undecoded.items():
            groups = [each for each in GROUPS if each.names and re.search(each.names, topic, re.IGNORECASE)]
            cause, _, way_in = why.rpartition(". ")
            leave_out(f"{topic} {cause}", way_in, groups)
    selection.notes += dict.fromkeys(notes)
    selection.doubts += doubts


def _passed_over(
    chosen: list[Candidate], candidates: list[Candidate]
) -> list[tuple[Group, Objection | None, list[str]]]:
    """The topics by which --topic would pick each of the others, gathered by what speaks against them."""
    passed: dict[tuple[Group, Objection | None], list[str]] = {}
    named: set[str] = set()
    for group in GROUPS:
        rivals = [each for each in candidates if each.known.kind in group.kinds]
        used = next((set(each.known.topics) for each in rivals if each in chosen), set())
        named = used | (named if group.role == "velocity" else set())  # a receiver is named once
        for each in (each for each in rivals if set(each.known.topics) != used):
            topic = next((topic for topic in each.known.topics if topic not in named), None)
            # An attitude takes its accelerometers from an IMU, whose gyros then go unused.
            if topic or not used or set(each.known.topics) < used:
                passed.setdefault((group, each.objection), []).append(topic or each.topic)
            named |= set(each.known.topics)
    return [(group, objection, list(dict.fromkeys(topics))) for (group, objection), topics in passed.items()]


def _about_the_chosen(chosen: list[Candidate]) -> Iterator[str]:
    """A sensor is read as its format or the user says, even against the evidence. That is a doubt."""
    for each in chosen:
        if (objection := each.objection) and objection.is_conflict:
            without = f"--use {group_of(each.known.kind).role}=none does without it"
            if objection.unit_flag:
                question = f"Does its driver use another unit? {objection.unit_flag} says so"
                yield f"in the units of its format, {each.topic} {objection.why}. {question}"
            else:
                yield f"{each.topic} is used, though it {objection.why}. {without}"
    files = list(dict.fromkeys(_short(each.proposal.file) for each in chosen))
    if len(files) > 1 and min(each.stream.time[0] for each in chosen) < _UNIX_TIME_S:
        yield f"{' and '.join(files)} are taken to keep one time: check each `time`"


def _short(name: str) -> str:
    return PurePosixPath(name).name
