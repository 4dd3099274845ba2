"""Reads the elevation grids that a scenario names into the scenario itself."""

from pathlib import Path
from typing import Any

from nav.errors import InputError
from replay.scenario.toml_files import find_file


def inline_grids(table: dict[str, Any], place: str | Path) -> None:
    """The filter's elevation grid, and the truth's."""
    for holder in (table, table.get("truth")):
        terrain = holder.get("terrain") if isinstance(holder, dict) else None
        grid = terrain.get("grid") if isinstance(terrain, dict) else None
        options = {"file": grid} if isinstance(grid, str) else dict(grid) if isinstance(grid, dict) else {}
        if terrain and "file" in options:
            from sensors.elevation_file import read_grid

            name = str(options.pop("file"))
            path = find_file(name, [*table["folders"], Path()])
            if path is None:
                raise InputError(f"{place}: terrain.grid: {name} was not found")
            terrain["grid"] = read_grid(path, **options).model_dump()
