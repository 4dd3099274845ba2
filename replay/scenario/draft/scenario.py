"""Drafts a scenario from a flight's logs: surveys them, weighs the evidence, and flies the result."""

import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from nav.errors import InputError
from nav.settings.planets import Planet
from nav.settings.sensor import MOTION_KINDS
from replay.scenario.draft.native import native_selections
from replay.scenario.draft.page import printable
from replay.scenario.draft.profiles import load_profiles, parse_uses
from replay.scenario.draft.proposal import Selection
from replay.scenario.draft.readings import Readings, read
from replay.scenario.draft.selection import doubt_between, is_close_call, select
from replay.scenario.draft.start import Place
from replay.scenario.draft.survey import headings, survey
from replay.scenario.draft.text import describe, write_scenario
from replay.scenario.draft.trial import MOST_SAMPLES, Trial, fly
from sensors.stream import Stream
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


@dataclass(frozen=True)
class Draft:
    text: str
    summary: list[str]
    doubts: list[str]
    trial: Trial | None  # None if the flight is too long for one

    @property
    def rank(self) -> int:
        return self.trial.rank if self.trial else 0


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
    first, *others = _selections(named, files, planet, given)
    streams: dict[int, Stream] = {}

    def write(selection: Selection) -> Draft:
        progress("Reading the sensors")
        for proposal in (each for each in selection.sensors if id(each) not in streams):
            if given.decimal:
                proposal.put("decimal", given.decimal)
            streams[id(proposal)] = read(proposal, files, planet)
        readings = Readings(planet, [(each, streams[id(each)]) for each in selection.sensors])
        text, start = write_scenario(_title(out, logs[0].path), selection, readings, given.site)
        summary = [*describe(readings), *map(printable, selection.notes), f"start: {start}"]
        short = sum(len(stream.time) for _, stream in readings.sensors) <= MOST_SAMPLES
        return Draft(
            text,
            summary,
            tomllib.loads(text).get("doubts", []),
            fly(text, files, progress) if short else None,
        )

    # Others are flown if the first is not trusted, or if the evidence so far cannot tell them from it.
    best, draft = first, write(first)
    even: list[Selection] = []
    for other in others:
        close = is_close_call(best, other)
        rival = write(other) if draft.trial and (draft.rank or close or doubt_between(best, other)) else draft
        closer = close and rival.trial and draft.trial and rival.trial.misfit < 0.9 * draft.trial.misfit
        if rival.rank < draft.rank or (rival.rank == draft.rank and closer):
            best, draft, even = other, rival, []
        elif rival.rank == draft.rank:
            even.append(other)
    if doubts := list(filter(None, (doubt_between(best, other) for other in even))):
        return write(replace(best, doubts=[*best.doubts, doubts[0]]))
    return draft


def _selections(
    logs: dict[str, TableFile], files: TableFiles, planet: Planet, given: Given
) -> list[Selection]:
    """A native log's own sensors come first. Tables, and topics that the user names, add what those lack."""
    uses, profiles = parse_uses(given.uses), load_profiles(given.loggers)
    native = [] if any(use.columns for use in uses) else native_selections(logs, files, planet)
    unwanted = {_KIND_OF.get(use.role) for use in uses}
    tables = [
        (name, table) for name, log in logs.items() if not (native and log.sensors) for table in log.tables()
    ]
    guesses = select(survey(tables, profiles, uses, given.rate_hz), planet)
    guessed = guesses[0]
    for selection in native:
        selection.sensors = [each for each in selection.sensors if each.kind not in unwanted]
        kinds = {each.kind for each in selection.sensors} | set(MOTION_KINDS)
        if added := [each for each in guessed.sensors if each.kind not in kinds]:
            selection.sensors += added
            selection.doubts += [
                *guessed.doubts,
                "the log and the tables are taken to keep one time: check each `time`",
            ]
    selections = [each for each in native or guesses if each.sensors]
    if not selections:
        columns = f" in the columns {headings(tables[0][1])}" if tables else ""
        found = "".join(f"{note[:1].upper()}{note[1:]}. " for note in guessed.notes)
        raise InputError(
            f"{next(iter(logs.values())).path}: no sensor is recognised{columns}. {found}"
            "Name them with --use, as in --use accel=ax,ay,az:g --use pressure=p:hPa"
        )
    return selections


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
