"""A scenario: the filter's settings, and where each sensor's samples come from."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, model_validator

import configs
from nav.errors import InputError
from nav.settings.instrument import Instrument
from nav.settings.navigation import Settings
from nav.settings.sensor import Sensor
from nav.sizes import MAX_SENSORS
from replay.scenario.grids import inline_geoid, take_grid_files, with_grids
from replay.scenario.reference import Reference
from replay.scenario.toml_files import find_config, find_file, parse_value, read_toml, split_key, validate
from sensors.archive import TableSource
from sensors.fetch import archive_folder
from sensors.truth.settings import TruthSettings

FORMAT = 1


class SensorEntry(Sensor):
    table: TableSource | None = None  # without one, the sensor is simulated
    start_s: float | None = None
    end_s: float | None = None


class Scenario(Settings):
    format: Literal[1]
    name: str = Field(min_length=1, max_length=200)
    description: str = ""
    end_s: float | None = None
    seed: int = Field(0, ge=0, lt=2**63)
    fetch: str | None = None  # the archive that `edlnav fetch` downloads for it
    folders: tuple[str, ...] = ()  # searched in order for its files
    sensors: tuple[SensorEntry, ...] = Field(min_length=1, max_length=MAX_SENSORS)
    truth: TruthSettings | None = None
    reference: Reference | None = None  # someone else's answer, which never reaches the filter
    computer: dict[str, Any] | None = None  # the built-in flight computer's settings, which it checks itself

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> "Scenario":
        if self.end_s is not None and self.end_s <= self.entry.time_s:
            raise ValueError(
                f"end_s ({self.end_s:g}) must be later than entry.time_s ({self.entry.time_s:g})"
            )
        return self

    def settings(self) -> Settings:
        """The filter's part alone."""
        table = self.model_dump(include=set(Settings.model_fields))
        table["sensors"] = [sensor.model_dump(include=set(Sensor.model_fields)) for sensor in self.sensors]
        return Settings.model_validate(table)

    def locate(self, file: str) -> Path:
        if path := find_file(file, self.folders) or find_file(Path(file).name, self.folders):
            return path
        advice = "Name the folder that holds it with --data DIR"
        if self.fetch:
            advice = f"Download it with `edlnav fetch {self.fetch}`, or name its folder with --data DIR"
        searched = ", ".join(
            folder for folder in self.folders if not Path(folder).is_relative_to(configs.ROOT)
        )
        raise InputError(f"{self.name}: {file} was not found in {searched or 'the bundled data'}. {advice}")


def load_scenario(
    name: str | Path,
    *,
    data: str | Path | None = None,
    model: str | None = None,
    filter: str | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Scenario:
    """A bundled scenario by name, or a TOML file. `overrides` has dotted keys, as `--set` does."""
    path = find_config("scenarios", str(name), [Path()])
    table = read_toml(path)
    _check_format(table, path)
    if data is not None and not Path(data).is_dir():
        raise InputError(f"--data {data}: no such folder")
    folders = [*([Path(data)] if data is not None else []), path.parent]
    if isinstance(table.get("fetch"), str):
        folders.append(archive_folder(table["fetch"]))
    table = {
        "name": path.stem,
        **table,
        "folders": [str(each.resolve()) for each in (*folders, configs.DATA)],
    }
    flags = {"filter.model": model, "filter.kind": filter, "seed": seed}
    changes = {**{key: value for key, value in flags.items() if value is not None}, **(overrides or {})}
    return _resolve(table, changes, path)


def revise(scenario: Scenario, overrides: Mapping[str, Any]) -> Scenario:
    return _resolve(scenario.model_dump(mode="json", exclude_none=True), overrides, scenario.name)


def scenario_from_json(text: str | bytes) -> Scenario:
    """Read back what `Scenario.model_dump_json` wrote."""
    place = "the recorded scenario"
    try:
        table = json.loads(text)
    except ValueError as error:
        raise InputError(f"{place}: not valid JSON: {error}") from None
    _check_format(table, place)
    return validate(Scenario, table, place)


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Each `KEY=VALUE` with its value read as TOML, or else as text."""
    overrides = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: write KEY=VALUE, as in filter.lift_sigma=0.02")
        overrides[key.strip()] = parse_value(value, "--set")
    return overrides


def _check_format(table: Any, place: str | Path) -> None:
    version = table.get("format") if isinstance(table, dict) else None
    if version is None:
        raise InputError(f"{place}: not a scenario, or its first line is missing: format = {FORMAT}")
    if version != FORMAT:
        raise InputError(f"{place}: its format is {version!r}, and this edlnav reads format {FORMAT}")


def _resolve(table: dict[str, Any], overrides: Mapping[str, Any], place: str | Path) -> Scenario:
    """Inline the files that a scenario names, so that a recording of it needs none of them."""
    _inline_named(table, place)
    for key, value in overrides.items():
        _assign(table, key, value)
    _inline_named(table, place)
    _inline_gravity(table, place)
    inline_geoid(table, place)
    grid_files = take_grid_files(table, place)
    for sensor in _sensor_tables(table):
        if isinstance(sensor.get("assume"), dict) and isinstance(sensor.get("instrument"), dict):
            sensor["assume"] = _overlay(sensor["instrument"], sensor["assume"])
    return _inline_profile(with_grids(validate(Scenario, table, place), grid_files, place))


def _inline_profile(scenario: Scenario) -> Scenario:
    truth = scenario.truth
    if truth is None or truth.atmosphere.file is None:
        return scenario
    from sensors.truth.profile_file import with_profile

    atmosphere = with_profile(truth.atmosphere, scenario.locate(truth.atmosphere.file))
    return scenario.model_copy(update={"truth": truth.model_copy(update={"atmosphere": atmosphere})})


def _sensor_tables(table: dict[str, Any]) -> list[dict[str, Any]]:
    sensors = table.get("sensors")
    return [sensor for sensor in sensors if isinstance(sensor, dict)] if isinstance(sensors, list) else []


def _inline_named(table: dict[str, Any], place: str | Path) -> None:
    def find(kind: str, name: str) -> Path:
        try:
            return find_config(kind, name, [*table["folders"], Path()])
        except InputError as error:
            raise InputError(f"{place}: {error}") from None

    if isinstance(table.get("planet"), str):
        table["planet"] = {"name": table["planet"]}
    if isinstance(table.get("computer"), str):
        table["computer"] = read_toml(find("computers", table["computer"]))
    vehicle = table.get("vehicle")
    if isinstance(vehicle, dict) and isinstance(vehicle.get("aerodynamics"), str):
        vehicle["aerodynamics"] = read_toml(find("aerodynamics", vehicle["aerodynamics"]))
    for sensor in _sensor_tables(table):
        if isinstance(sensor.get("instrument"), str):
            path = find("instruments", sensor["instrument"])
            sensor["instrument"] = read_toml(path)
            validate(Instrument, sensor["instrument"], path)


def _inline_gravity(table: dict[str, Any], place: str | Path) -> None:
    planet = table.get("planet")
    if not isinstance(planet, dict) or "gravity_file" not in planet:
        return
    from sensors.gravity_file import read_harmonics

    name, degree = str(planet.pop("gravity_file")), planet.pop("gravity_degree", None)
    path = find_file(name, [*table["folders"], Path()])
    if path is None:
        raise InputError(f"{place}: planet.gravity_file: {name} was not found")
    if degree is not None and type(degree) is not int:
        raise InputError(f"{place}: planet.gravity_degree must be a whole number, not {degree!r}")
    planet["harmonics"] = read_harmonics(path, degree).model_dump()


def _overlay(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _overlay(base[key], value) if both_tables else value
    return merged


def _assign(table: dict[str, Any], dotted: str, value: Any) -> None:
    """Set one key. An entry of a list is picked by its name or its index."""
    *parents, last = split_key(dotted, "--set")
    here: Any = table
    for key in parents:
        if isinstance(here, list):
            names = [entry.get("name") if isinstance(entry, dict) else None for entry in here]
            if key not in names and not (key.isdecimal() and int(key) < len(here)):
                raise InputError(f"--set {dotted}: nothing is named {key!r} among {names}")
            here = here[names.index(key) if key in names else int(key)]
        elif isinstance(here, dict):
            here = here.setdefault(key, {})
    if not isinstance(here, dict):
        raise InputError(f"--set {dotted}: {'.'.join(parents)} is not a table")
    here[last] = value
