"""Drafts a scenario from a flight's logs: surveys them, weighs the evidence, and flies the result once."""

import tomllib
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from nav.errors import InputError
from nav.settings.planets import Planet
from nav.settings.sensor import MOTION_KINDS
from replay.scenario.draft.channels import Record
from replay.scenario.draft.lag import find_lag
from replay.scenario.draft.native import native_selection, states_native_unit
from replay.scenario.draft.native_notes import group_of
from replay.scenario.draft.page import printable
from replay.scenario.draft.parts import joined_parts, name_later_parts
from replay.scenario.draft.profiles import Known, load_profiles, parse_uses
from replay.scenario.draft.proposal import Selection
from replay.scenario.draft.readings import Readings, read
from replay.scenario.draft.selection import select
from replay.scenario.draft.settling import without_cold_start
from replay.scenario.draft.site import Place
from replay.scenario.draft.survey import headings, survey
from replay.scenario.draft.text import describe, write_scenario
from replay.scenario.draft.trial import MOST_SAMPLES, Trial, fly
from sensors.tables import TableFile, TableFiles
from sensors.tables.model import DataTable

_USUAL_LAG_S = 0.1


@dataclass(frozen=True)
class Given:
    """What the user has said, and so needs no guess."""

    planet: str | None = None
    site: Place | None = None
    rate_hz: float | None = None
    decimal: str | None = None
    uses: Sequence[str] = ()
    loggers: Sequence[str] = ()
    recording: int | None = None
    topics: Sequence[str] = ()
    geoid: str | None = None


@dataclass(frozen=True)
class Draft:
    text: str
    summary: list[str]
    doubts: list[str]
    sensors: int
    trial: Trial | None  # None if the flight is too long for one


def draft_scenario(
    logs: Sequence[TableFile], out: Path, given: Given, progress: Callable[[str], None] = lambda text: None
) -> Draft:
    if not logs:
        raise InputError("none of these files can be read")
    planet = Planet.model_validate(given.planet or "earth")
    named, files = {_name_in(out, log.path): log for log in logs}, TableFiles()
    for name, log in named.items():
        files.add(name, log)
    progress("Weighing the columns")
    selection = _select(named, files, planet, given)
    progress("Reading the sensors")
    for proposal in selection.sensors if given.decimal else []:
        proposal.put("decimal", given.decimal)
    readings = Readings(planet, [(each, read(each, files, planet)) for each in selection.sensors])
    readings = without_cold_start(readings, selection)
    _find_delay(readings)
    title = _title(out, logs[0].path)
    text, said = write_scenario(title, named, selection, readings, given.site, given.geoid)
    summary = [*describe(readings, selection), *map(printable, selection.notes), *said]
    short = sum(len(stream.time) for _, stream in readings.sensors) <= MOST_SAMPLES
    # The draft is complete before it is flown, so no choice can rest on the trust that it earns.
    trial = fly(text, files, progress) if short else None
    return Draft(text, summary, tomllib.loads(text).get("doubts", []), len(selection.sensors), trial)


def _select(logs: dict[str, TableFile], files: TableFiles, planet: Planet, given: Given) -> Selection:
    """A native log's own sensors come first. Flags replace some of them, and tables add what they lack."""
    uses = parse_uses(given.uses, [log.path.name for log in logs.values()])
    without = {_KIND_OF[use.role] for use in uses if not use.columns and use.role in _KIND_OF}
    native = native_selection(logs, files, planet, given.topics, without, uses)
    uses = [use for use in uses if not (native and states_native_unit(use, logs))]
    others, later_parts = joined_parts(
        {name: log for name, log in logs.items() if not (native and log.message_types)}, files
    )
    tables = [(name, table) for name, log in others.items() for table in log.tables()]
    tables += _flagged_topics(logs, uses) if native else []
    found = survey(tables, load_profiles(given.loggers), uses, given.rate_hz, given.recording)
    selection = select(found, planet)
    name_later_parts(selection, later_parts)
    if native:
        selection = _combined(native, selection, others)
    if not selection.sensors:
        columns = f" in the columns {headings(tables[0][1])}" if tables else ""
        named = "".join(f"{note}. " for note in (*selection.doubts, *selection.notes))
        raise InputError(
            f"{next(iter(logs.values())).path}: no sensor is recognised{columns}. {named}"
            "Name them with --use, as in --use accel=ax,ay,az:g --use pressure=p:hPa"
        )
    selection.notes += _unused_files(others, selection)
    return selection


def _flagged_topics(logs: dict[str, TableFile], uses: Sequence[Known]) -> list[tuple[str, DataTable]]:
    """The native logs' topics that have a column which a flag names. They are read as tables."""
    uses = [use for use in uses if use.columns]
    return [
        (name, table)
        for name, log in logs.items()
        for table in (log.tables() if uses and log.message_types else [])
        if any(use.channel(Record(name, table), "flag") for use in uses)
    ]


def _combined(native: Selection, guessed: Selection, tables: Collection[str]) -> Selection:
    """`tables` name the files that are no native logs."""
    time = native.sensors[0].keys.get("time", {})
    for proposal in guessed.sensors:
        rivals = [each for each in native.sensors if group_of(each.kind) is group_of(proposal.kind)]
        lacking = proposal.file in tables and not rivals and proposal.kind not in MOTION_KINDS
        if not (lacking or any(each.basis == "flag" for each in proposal.channels)):
            continue
        if proposal.file in tables:
            native.doubts += [
                *guessed.doubts,
                "the log and the tables are taken to keep one time: check each `time`",
            ]
        elif "time" in proposal.keys or time:  # it keeps the log's zero
            proposal.put("time", time, "as the log's other sensors")
        native.sensors = [each for each in native.sensors if each not in rivals] + [proposal]
    native.sensors.sort(key=lambda each: group_of(each.kind).place)
    return native


def _find_delay(readings: Readings) -> None:
    """A receiver's lag is the log's where it states one, or else the one that fits the IMU."""
    receiver = [each for each, _ in readings.sensors if each.kind in ("position", "velocity")]
    if not receiver or any(each.delay_s for each in receiver):
        return
    if not (motion := readings.motion) or not motion.rate or motion.never_moves:
        return
    delay_s, remark = _USUAL_LAG_S, "usual for a receiver; this record cannot show it"
    if found := find_lag(readings):
        delay_s, remark = round(max(found[0], 0.0), 3), f"against the IMU, to within {found[1]:.1g} s"
    for proposal in receiver:
        proposal.delay_s, proposal.remarks["delay_s"] = delay_s, remark


def _unused_files(logs: dict[str, TableFile], selection: Selection) -> list[str]:
    used = {each.file for each in selection.sensors}
    used |= {record.file for each in selection.sensors for record, _ in each.columns}
    names = [log.path.name for name, log in logs.items() if name not in used]
    listed = ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
    return [f"nothing is used from {listed}. To use a column, give --use ROLE=FILE:COLUMN"] * bool(names)


_KIND_OF = {"accel": "imu", "gyro": "imu", "pressure": "baro", "height": "height", "latitude": "position"}
_KIND_OF |= {"velocity": "velocity", "range": "radar"}


def _title(out: Path, first: Path) -> str:
    return printable(first.resolve().parent.name if out.stem == "scenario" else out.stem)[:200] or "scenario"


def _name_in(out: Path, path: Path) -> str:
    """Relative to the scenario, if it lies in the scenario's folder."""
    path, folder = path.absolute(), out.absolute().parent
    inside = path.is_relative_to(folder) and ".." not in path.parts
    name = (path.relative_to(folder) if inside else path.resolve()).as_posix()
    if any("\ud800" <= character <= "\udfff" for character in name):
        raise InputError(
            f"{printable(name)}: a scenario cannot hold this name, which is not Unicode. Rename it"
        )
    return name
