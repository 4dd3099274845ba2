"""Chooses the sensors of a native log, whose format already says what each topic holds.

The user's flags come first, then the format's definitions, then the evidence of the other sensors.
Whatever is found and not used is named, with the flag that brings it in.
"""

from collections.abc import Collection, Sequence
from copy import deepcopy

import numpy as np

from nav.errors import InputError
from nav.settings.planets import Planet
from replay.scenario.draft import native_evidence as evidence
from replay.scenario.draft.native_evidence import Candidate
from replay.scenario.draft.native_notes import GROUPS, Group, Unread, account_for, group_of
from replay.scenario.draft.parts import joined_parts, name_later_parts
from replay.scenario.draft.profiles import Known
from replay.scenario.draft.proposal import Proposal, Selection
from replay.scenario.draft.readings import Readings, read
from sensors.tables import KnownSensor, TableFile, TableFiles
from sensors.tables.model import no_such

_OPTIONAL = ("gnss_height", "accuracy", "vertical_accuracy", "speed_accuracy")


def native_selection(
    logs: dict[str, TableFile],
    files: TableFiles,
    planet: Planet,
    topics: Sequence[str] = (),
    without: Collection[str] = (),
    uses: Sequence[Known] = (),
) -> Selection | None:
    """None if no native log gives a sensor.

    The sensors on `topics` are used in place of the best. The kinds in `without` are neither used nor asked
    about. Those of `uses` that `states_native_unit` accepts replace the format's units.
    """
    native, later_parts = joined_parts({name: log for name, log in logs.items() if log.message_types}, files)
    topics = [_full_name(topic, native) for topic in topics]
    without = {kind for each in without for kind in group_of(each).kinds}
    found, unread = _read_all(native, files, planet, without, uses)
    candidates = _of_one_flight(found, topics)
    chosen = _choose(candidates, planet, topics)
    selection = Selection([each.proposal for each in chosen])
    account_for(selection, native, chosen, candidates, found, unread, without)
    if not chosen and selection.doubts and all(log.message_types for log in logs.values()):
        raise InputError(f"{next(iter(logs.values())).path}: no sensor can be used: {selection.doubts[0]}")
    if chosen and abs(first_s := float(chosen[0].stream.time[0])) >= 1e4:
        for proposal in selection.sensors:
            proposal.put("time", {"zero": first_s}, "the first sample is t = 0")
    name_later_parts(selection, later_parts)
    return selection if chosen else None


def states_native_unit(use: Known, logs: dict[str, TableFile]) -> bool:
    """Whether a `--use` only gives the unit of columns that a native log's sensor already has."""
    return any(_gives_unit_of(use, sensor) for log in logs.values() for sensor in log.sensors)


def _gives_unit_of(use: Known, sensor: KnownSensor) -> bool:
    return bool(use.unit) and list(use.columns) == sensor.keys.get(_key_of(use, sensor), {}).get("columns")


def _key_of(use: Known, sensor: KnownSensor) -> str:
    """A receiver's `height` has the role gnss_height, and not an altimeter's."""
    swapped = {"gnss_height": "height", "height": ""} if sensor.kind == "position" else {}
    return swapped.get(use.role, use.role)


def _full_name(asked: str, logs: dict[str, TableFile]) -> str:
    """A topic may be named in any letter case, and without its leading slash."""
    sensors = [sensor for log in logs.values() for sensor in log.sensors]
    offered = list(dict.fromkeys(topic for sensor in sensors for topic in sensor.topics))
    alike = [topic for topic in offered if topic.strip("/").casefold() == asked.strip("/").casefold()]
    if alike:
        return asked if asked in alike else alike[0]
    for log in logs.values():
        if why := log.undecoded.get(asked) or log.contents.unusable.get(asked):
            raise InputError(f"--topic {asked}: it {why}")
    problem = no_such("sensor topic", asked, offered) if offered else "no file is a native log with sensors"
    raise InputError(f"--topic {asked}: {problem}")


def _read_all(
    logs: dict[str, TableFile],
    files: TableFiles,
    planet: Planet,
    without: Collection[str],
    uses: Sequence[Known],
) -> tuple[list[Candidate], list[Unread]]:
    found, unread = [], []
    for name, log in logs.items():
        for known in (each for each in log.sensors if each.kind not in without):
            proposal = Proposal(known.kind, name, deepcopy(known.keys), derived=known.derived)
            proposal.axes, proposal.beam, proposal.delay_s = known.axes, known.beam, known.delay_s
            proposal.height_above, proposal.geoid_m = known.height_above, known.geoid_m
            flagged = [use for use in uses if _gives_unit_of(use, known)]
            for use in flagged:
                scale = {"scale": use.scale} if use.scale != 1 else {}
                proposal.keys[_key_of(use, known)] |= {"unit": use.unit, **scale}
            for use in (each for each in uses if not each.columns and each.role in _OPTIONAL):
                proposal.keys.pop(_key_of(use, known), None)
            if known.kind == "position" and "height" not in proposal.keys:
                proposal.keys.pop("vertical_accuracy", None)
            try:
                stream = read(proposal, files, planet)
            except InputError as error:
                unread.append(Unread(group_of(known.kind), str(error)))
            else:
                found.append(Candidate(known, proposal, stream))
    return found, unread


def _of_one_flight(found: list[Candidate], topics: Sequence[str]) -> list[Candidate]:
    """The fullest log's sensors; and another log's, if it recorded other topics at the same time."""
    by_log: dict[str, list[Candidate]] = {}
    for each in found:
        by_log.setdefault(each.proposal.file, []).append(each)

    def fullness(log: list[Candidate]) -> tuple[int, int, float]:
        named = {topic for each in log for topic in each.known.topics if topic in topics}
        groups = {group_of(each.known.kind).role for each in log}
        return len(named), len(groups), max(each.covered_s for each in log)

    def span(log: list[Candidate]) -> tuple[float, float]:
        return min(each.stream.time[0] for each in log), max(each.stream.time[-1] for each in log)

    together: list[Candidate] = []
    for log in sorted(by_log.values(), key=fullness, reverse=True):
        if together:
            starts, ends = zip(span(together), span(log), strict=True)
            if max(starts) >= min(ends) or {each.topic for each in log} & {each.topic for each in together}:
                continue
        together += log
    return together


def _choose(candidates: list[Candidate], planet: Planet, topics: Sequence[str]) -> list[Candidate]:
    """One sensor of each group, if any will do. Each is held against those that were chosen before it."""
    chosen: dict[Group, Candidate] = {}
    receiver = next((each for each in candidates if each.known.kind == "position"), None)

    def readings() -> Readings:
        return Readings(planet, [(each.proposal, each.stream) for each in chosen.values()])

    for group in GROUPS:
        rivals, so_far = [each for each in candidates if each.known.kind in group.kinds], readings()
        for each in rivals:
            each.objection = evidence.objection_to(each, so_far, aided=receiver is not None)
        for each in (each for each in rivals if each.known.kind == "attitude" and not each.objection):
            # It takes its accelerometers from an IMU's topic, and is no better than they are.
            lenders = (
                other for other in rivals if other.known.kind == "imu" and other.topic in each.known.topics
            )
            each.objection = next((other.objection for other in lenders), None)
        ranked = evidence.best_first(rivals, so_far, receiver.topic if receiver else "")
        ranked.sort(
            key=lambda each: (bool(each.objection), each.proposal.file != candidates[0].proposal.file)
        )
        # A motion sensor with a fault is still all that a log without aids can be flown by.
        alone = len(rivals) == len(candidates) and group is GROUPS[0]
        usable = [each for each in ranked if not each.objection or each.objection.unit_flag or alone]
        if best := next(iter(_named(ranked, candidates, topics) or usable), None):
            chosen[group] = best
            receiver = best if best.known.kind == "position" else receiver
    for topic in topics:
        if not any(topic in each.known.topics for each in chosen.values()):
            raise InputError(
                f"--topic {topic}: its sensor cannot be used with the other flags. One sensor of each kind "
                "is drafted, from one flight"
            )
    _drop_what_is_contradicted(list(chosen.values()), readings())
    return sorted(chosen.values(), key=lambda each: group_of(each.known.kind).place)


def _named(rivals: list[Candidate], candidates: list[Candidate], topics: Sequence[str]) -> list[Candidate]:
    """Those that the user asked for. First, the one that the flags can least have meant for anything else."""

    def rank(candidate: Candidate) -> tuple[int, int]:
        groups = {group_of(each.known.kind) for each in candidates if each.topic == candidate.topic}
        return len(set(candidate.known.topics) - set(topics)), len(groups)

    return sorted((each for each in rivals if set(each.known.topics) & set(topics)), key=rank)


def _drop_what_is_contradicted(chosen: list[Candidate], readings: Readings) -> None:
    """The parts of a sensor that the readings show to be unfilled, or other than is usual in its format."""
    for each in chosen:
        proposal = each.proposal
        if proposal.axes and proposal.kind != "radar" and each.known.direction_assumed:
            proposal.axes = proposal.axes if evidence.lies_as_documented(each) else None
        if proposal.kind == "position" and evidence.has_constant_height(each, readings):
            assert readings.receiver_height
            proposal.pad_height_m = float(np.round(readings.receiver_height.values[0, 0], 2)) or None
            proposal.keys.pop("vertical_accuracy", None)
            name = proposal.keys.pop("height")["columns"][0]
            note = f"not used in {each.topic}: {name}, constant while the other readings change"
            if proposal.pad_height_m:  # it is stuck, where zeros would only be unfilled
                proposal.doubts.append(f"{note}. --use gnss_height=none does without it")
            else:
                each.known = each.known._replace(notes=(*each.known.notes, note))
