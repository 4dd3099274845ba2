"""Cuts the grid that a scenario holds out of a file of heights."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field, ValidationError

from nav.arrays import Array
from nav.errors import InputError
from nav.settings.schema import Table
from nav.settings.terrain import MAX_GRID_POINTS, Grid, GridDatum, place_in_words
from sensors.elevation.formats import open_heights
from sensors.elevation.raster import METRES, BadGrid, Bounds, Indices, Raster

CROPPED_SIDE = 700  # points each way that are kept of a file that is too large
_MAX_HEIGHT_M = 30e3  # either way; Olympus Mons is 22 km high

Place = tuple[float, float]  # latitude and longitude in degrees


class _Options(Table):
    """The keys of `[terrain.grid]` beside `file`."""

    datum: GridDatum | None = None
    tie: bool | None = None
    unit: Literal["m", "km", "ft"] | None = None  # left out, the file's own, or else metres
    offset_m: float = 0.0  # added to each height
    void_m: float | None = None  # stands in for a missing height
    bounds_deg: Bounds | None = None
    every: int = Field(1, ge=1, le=10**9)  # keep one row and one column in this many


def read_grid(path: Path | str, place: Place | None = None, side: int = 0, /, **options: Any) -> Grid:
    """A file that is too large is cropped around `place`. With `side`, any is, to that many points."""
    try:
        chosen = _Options.model_validate(options)
        with open_heights(Path(path), chosen.bounds_deg) as raster:
            return _as_grid(raster, chosen, place, side)
    except ValidationError as error:
        problem = error.errors()[0]
        key = "".join(f"terrain.grid.{part}: " for part in problem["loc"][:1])
        cause = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "extra_forbidden":
            cause = f"is not a known setting. Beside file, a grid takes {', '.join(_Options.model_fields)}"
        raise InputError(f"{path}: {key}{cause}") from None


def _as_grid(raster: Raster, options: _Options, place: Place | None, side: int) -> Grid:
    if (unit := options.unit or raster.unit) not in METRES:
        raise BadGrid(f"its heights are in {unit!r}: set terrain.grid.unit to one of {', '.join(METRES)}")
    rows, columns = _chosen(raster, options, place, side)
    lats, lons = raster.lats[rows], np.unwrap(raster.lons[columns], period=360)
    heights = raster.cells(rows, columns) * METRES[unit] + options.offset_m
    if options.void_m is not None:
        heights[np.isnan(heights)] = options.void_m
    elif place:
        down, across = _inside_border(np.isnan(heights), *_nearest(lats, lons, place))
        lats, lons, heights = lats[down], lons[across], heights[down, across]
    for bad, what, advice in (
        (np.isnan(heights), "missing", "Give void_m to stand in for them, or crop with bounds_deg"),
        (
            np.abs(heights) > _MAX_HEIGHT_M,
            "beyond 30 km",
            "Check unit and offset_m, and the value for no data",
        ),
    ):
        if bad.any():
            row, column = np.argwhere(bad)[0]
            first = place_in_words(lats[row], lons[column])
            raise BadGrid(f"{bad.sum():,} of its heights are {what}, the first at {first}. {advice}")
    return Grid(
        south_deg=max(lats[0], -90.0),
        west_deg=(lons[0] + 180) % 360 - 180,
        lat_step_deg=np.ptp(lats) / (len(lats) - 1),
        lon_step_deg=np.ptp(lons) / (len(lons) - 1),
        heights_m=heights.round(3).tolist(),
        datum=options.datum or raster.above,
        tie=options.tie,
    )


def _chosen(raster: Raster, options: _Options, place: Place | None, side: int) -> tuple[Indices, Indices]:
    lats, lons, every = raster.lats, raster.lons, options.every
    rows, columns = np.arange(len(lats)), np.arange(len(lons))
    step = np.ptp(lons) / (len(lons) - 1)
    # A map of the whole planet has no edge: its columns go on from the first, which it may repeat.
    circle = round(360 / step) if np.abs(np.ptp(lons) + np.array([0, step]) - 360).min() < step / 10 else 0
    if options.bounds_deg:
        south, west, north, east = options.bounds_deg
        rows = np.flatnonzero((lats >= south - 1e-9) & (lats <= north + 1e-9))
        from_west = (lons[: circle or None] - west + 1e-9) % 360
        columns = np.flatnonzero(from_west <= ((east - west) % 360 or 360) + 2e-9)
        if circle:
            columns = columns[np.argsort(from_west[columns])]
        elif (np.diff(columns) > 1).any():
            raise BadGrid("bounds_deg lies across its eastern and western edges")
    elif place and (side or len(rows[::every]) * len(columns[::every]) > MAX_GRID_POINTS):
        count, (row, column) = (side or CROPPED_SIDE) * every, _nearest(lats, lons, place)
        rows = _around(row, count, len(lats))
        if circle > count:
            columns = (column - count // 2 + np.arange(count)) % circle
        else:
            columns = _around(column, count, len(lons))
    rows, columns = rows[::every], columns[::every]
    if min(len(rows), len(columns)) < 2:
        raise BadGrid(
            f"bounds_deg and every leave fewer than 2 by 2 points. It covers "
            f"[{lats[0]:g}, {lons[0]:g}, {lats[-1]:g}, {lons[-1]:g}], as south, west, north, east"
        )
    if len(rows) * len(columns) > MAX_GRID_POINTS:
        raise BadGrid(
            f"a grid may have {MAX_GRID_POINTS:,} points, not {len(rows) * len(columns):,}. "
            "Crop it with bounds_deg = [south, west, north, east], or thin it with every = 2"
        )
    return rows, columns


def _nearest(lats: Array, lons: Array, place: Place) -> tuple[int, int]:
    return int(np.abs(lats - place[0]).argmin()), int(np.abs((lons - place[1] + 180) % 360 - 180).argmin())


def _around(middle: int, count: int, length: int) -> Indices:
    first = max(min(middle - count // 2, length - count), 0)
    return np.arange(first, min(first + count, length))


def _inside_border(missing: np.ndarray, row: int, column: int) -> tuple[slice, slice]:
    """Drop the border of missing cells that a survey's outline or a projection leaves, emptiest edge first.

    If that would drop the given cell, or leave too little, all is kept.
    """
    low, high = np.zeros(2, int), np.array(missing.shape)
    while (high - low >= 2).all() and (low <= (row, column)).all() and (high > (row, column)).all():
        kept = slice(low[0], high[0]), slice(low[1], high[1])
        part = missing[kept]
        shares = [edge.mean() for edge in (part[0], part[:, 0], part[-1], part[:, -1])]
        if not any(shares):
            return kept
        if (worst := int(np.argmax(shares))) < 2:
            low[worst] += 1
        else:
            high[worst - 2] -= 1
    return slice(None), slice(None)
