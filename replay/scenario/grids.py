"""Reads the elevation grids and the geoid model that a scenario names into the scenario itself."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from nav.errors import InputError
from nav.settings.datum import Datum
from nav.settings.terrain import Grid
from replay.scenario.grid_checks import Misplaced, place_grid
from replay.scenario.ground_points import known_points
from replay.scenario.toml_files import find_file

if TYPE_CHECKING:
    from replay.scenario.schema import Scenario

_FILTERS, _TRUTHS = "terrain.grid", "truth.terrain.grid"

GridFiles = dict[str, tuple[Path, dict[str, Any]]]  # by key: the file, and the options beside it


def inline_geoid(table: dict[str, Any], place: str | Path) -> None:
    entry = table.get("entry")
    if not isinstance(entry, dict) or "geoid_file" not in entry:
        return
    if "geoid_m" in entry:
        raise InputError(f"{place}: entry.geoid_m and entry.geoid_file both give the geoid: remove one")
    from sensors.elevation.geoid import read_geoid

    path = _find(str(entry.pop("geoid_file")), table, f"{place}: entry.geoid_file")
    lat, lon = entry.get("geodetic_lat_deg"), entry.get("lon_deg")
    if not (
        isinstance(lat, int | float) and isinstance(lon, int | float) and abs(lat) <= 90 and abs(lon) <= 360
    ):
        raise InputError(f"{place}: entry.geoid_file needs the start's geodetic_lat_deg and lon_deg")
    entry["geoid_m"] = read_geoid(path, lat, lon)


def take_grid_files(table: dict[str, Any], place: str | Path) -> GridFiles:
    """Take them out of the table: they are read later, when a valid scenario says where to look."""
    files = {}
    for key, holder in ((_FILTERS, table), (_TRUTHS, table.get("truth"))):
        terrain = holder.get("terrain") if isinstance(holder, dict) else None
        grid = terrain.get("grid") if isinstance(terrain, dict) else None
        options = {"file": grid} if isinstance(grid, str) else dict(grid) if isinstance(grid, dict) else {}
        if terrain and "file" in options:
            files[key] = _find(str(options.pop("file")), table, f"{place}: {key}"), options
            del terrain["grid"]
    return files


def with_grids(scenario: "Scenario", files: GridFiles, place: str | Path) -> "Scenario":
    """Each grid read and placed, with a doubt for any question that the filter's leaves open."""

    def placed(key: str, grid: Grid | None) -> tuple[Grid, str | None]:
        try:
            return place_grid(grid or _read(scenario, *files[key]), scenario)
        except Misplaced as error:
            raise InputError(f"{files[key][0] if key in files else place}: {key}: {error}") from None

    changes: dict[str, Any] = {}
    if scenario.terrain.grid or _FILTERS in files:
        grid, doubt = placed(_FILTERS, scenario.terrain.grid)
        doubts = [each for each in scenario.doubts if not each.startswith(f"{_FILTERS}: ")]
        if doubt and any(sensor.table for sensor in scenario.sensors):  # a simulation's ground is the grid
            doubts.append(f"{_FILTERS}: {doubt}")
        changes = {"terrain": scenario.terrain.model_copy(update={"grid": grid}), "doubts": tuple(doubts)}
    if scenario.truth and _TRUTHS in files:
        terrain = scenario.truth.terrain.model_copy(update={"grid": placed(_TRUTHS, None)[0]})
        changes["truth"] = scenario.truth.model_copy(update={"terrain": terrain})
    return scenario.model_copy(update=changes) if changes else scenario


def _read(scenario: "Scenario", path: Path, options: dict[str, Any]) -> Grid:
    from sensors.elevation.grid import read_grid

    if options.get("offset_m") and scenario.datum == Datum():  # the offset then stands in for the geoid
        options = {"datum": "ellipsoid", **options}
    planet = scenario.planet
    return read_grid(path, known_points(scenario)[0].place(planet, planet.name == "earth"), **options)


def _find(name: str, table: dict[str, Any], where: str) -> Path:
    if path := find_file(name, [*table["folders"], Path()]):
        return path
    raise InputError(f"{where}: {name} was not found")
