"""Drafts a scenario from a flight's logs: surveys them, weighs the evidence, and flies the result once."""

import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from nav.errors import InputError
from nav.settings.planets import Planet
from nav.settings.sensor import MOTION_KINDS
from replay.scenario.draft.lag import find_lag
from replay.scenario.draft.native import native_selections, states_native_unit
from replay.scenario.draft.page import printable
from replay.scenario.draft.parts import joined_parts, name_later_parts
from replay.scenario.draft.profiles import load_profiles, parse_uses
from replay.scenario.draft.proposal import Selection
from replay.scenario.draft.readings import Readings, read
from replay.scenario.draft.selection import select
from replay.scenario.draft.site import Place
from replay.scenario.draft.survey import headings, survey
from replay.scenario.draft.text import describe, write_scenario
from replay.scenario.draft.trial import MOST_SAMPLES, Trial, fly
from sensors.tables import TableFile, TableFiles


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
    _find_delay(readings)
    title = _title(out, logs[0].path)
    text, said = write_scenario(title, named, selection, readings, given.site, given.geoid)
    summary = [*describe(readings, selection), *map(printable, selection.notes), *said]
    short = sum(len(stream.time) for _, stream in readings.sensors) <= MOST_SAMPLES
    # The draft is complete before it is flown, so no choice can rest on the trust that it earns.
    trial = fly(text, files, progress) if short else None
    return Draft(text, summary, tomllib.loads(text).get("doubts", []), trial)


def _select(logs: dict[str, TableFile], files: TableFiles, planet: Planet, given: Given) -> Selection:
    """A native log's own sensors come first. Tables, and topics that the user names, add what those lack."""
    uses, profiles = parse_uses(given.uses), load_profiles(given.loggers)
    # A flag that names other columns than a native log's own has its topics read as tables.
    remapped = any(use.columns and not states_native_unit(use, logs) for use in uses)
    without = {_KIND_OF[use.role] for use in uses if not use.columns and use.role in _KIND_OF}
    if remapped and given.topics:
        raise InputError(
            "--topic chooses among a native log's own sensors, so --use may only give their units"
        )
    native = [] if remapped else native_selections(logs, files, planet, given.topics, without, uses)
    others, later_parts = joined_parts(
        {name: log for name, log in logs.items() if not (native and log.message_types)}, files
    )
    tables = [(name, table) for name, log in others.items() for table in log.tables()]
    uses = [use for use in uses if not (native and use.columns)]
    selection = guessed = select(survey(tables, profiles, uses, given.rate_hz, given.recording), planet)
    name_later_parts(guessed, later_parts)
    if native:
        selection = native[0]
        kinds = {each.kind for each in selection.sensors} | set(MOTION_KINDS)
        if added := [each for each in guessed.sensors if each.kind not in kinds]:
            selection.sensors += added
            selection.doubts += [
                *guessed.doubts,
                "the log and the tables are taken to keep one time: check each `time`",
            ]
    if not selection.sensors:
        columns = f" in the columns {headings(tables[0][1])}" if tables else ""
        found = "".join(f"{note}. " for note in (*selection.doubts, *selection.notes))
        raise InputError(
            f"{next(iter(logs.values())).path}: no sensor is recognised{columns}. {found}"
            "Name them with --use, as in --use accel=ax,ay,az:g --use pressure=p:hPa"
        )
    selection.notes += _unused_files(others, selection)
    return selection


def _find_delay(readings: Readings) -> None:
    """A receiver's lag is the log's where it states one, and otherwise the one that fits the IMU."""
    receiver = [each for each, _ in readings.sensors if each.kind in ("position", "velocity")]
    if receiver and not any(each.delay_s for each in receiver) and (found := find_lag(readings)):
        for proposal in receiver:
            proposal.delay_s = round(max(found[0], 0.0), 3)
            proposal.remarks["delay_s"] = f"against the IMU, to within {found[1]:.1g} s"


def _unused_files(logs: dict[str, TableFile], selection: Selection) -> list[str]:
    used = {each.file for each in selection.sensors}
    used |= {record.file for each in selection.sensors for record, _ in each.columns}
    names = [log.path.name for name, log in logs.items() if name not in used]
    listed = ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
    return [f"nothing is used from {listed}. To use a column, give --use ROLE=FILE:COLUMN"] * bool(names)


_KIND_OF = {"accel": "imu", "pressure": "baro", "height": "height", "latitude": "position"}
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
