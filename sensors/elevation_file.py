"""Reads an elevation grid: ESRI ASCII, an SRTM tile, or a table of latitude, longitude and height."""

import math
import re
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, ValidationError

from nav.arrays import Array
from nav.errors import InputError
from nav.settings.schema import Table
from nav.settings.terrain import MAX_GRID_POINTS, Grid
from sensors.tables import read_table
from sensors.tables.model import DataTable

MAX_BYTES = 200_000_000
_MAX_FILE_POINTS = 25_000_000
_MAX_HEIGHT_M = 30e3  # either way; Olympus Mons is 22 km high
_METRES = {"m": 1.0, "km": 1e3, "ft": 0.3048}
_CONVERT = "`gdalwarp -t_srs EPSG:4326 -of AAIGrid IN OUT.asc` makes a grid on Earth readable"
_ESRI_KEYS = "ncols nrows xllcorner xllcenter yllcorner yllcenter cellsize dx dy nodata_value"
_COLUMNS = {
    "longitude": r"lon|lng|long|longitude|x",
    "latitude": r"lat|latitude|y",
    "height": r"height|elevation|elev|ele|altitude|alt|topography|h|z",
}


class _Options(Table):
    """The keys of `[terrain.grid]` beside `file`."""

    datum: Literal["ellipsoid", "site"] = "ellipsoid"
    unit: Literal["m", "km", "ft"] | None = None  # left out, a table's own, or else metres
    offset_m: float = 0.0  # added to each height, as a geoid's height is
    void_m: float | None = None  # stands in for a missing height
    bounds_deg: tuple[float, float, float, float] | None = None  # south, west, north, east
    every: int = Field(1, ge=1)  # keep one row and one column in this many


class _Raster(NamedTuple):
    lats: Array  # rising, in degrees
    lons: Array
    heights: Array  # NaN where missing
    unit: str = "m"


def read_grid(path: Path | str, **options: Any) -> Grid:
    path = Path(path)
    try:
        chosen = _Options.model_validate(options)
        return _as_grid(_read(path), chosen)
    except ValidationError as error:
        problem = error.errors()[0]
        key = "".join(f"terrain.grid.{part}: " for part in problem["loc"][:1])
        raise InputError(f"{path}: {key}{problem['msg'].removeprefix('Value error, ')}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except _BadGrid as error:
        raise InputError(f"{path}: {error}") from None


class _BadGrid(Exception):
    pass


def _read(path: Path) -> _Raster:
    if path.stat().st_size > MAX_BYTES:
        raise _BadGrid(f"an elevation file may have {MAX_BYTES // 10**6} MB: crop it first")
    data = path.read_bytes()
    if path.suffix.lower() == ".hgt":
        return _srtm(path.name, data)
    if data[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
        raise _BadGrid(f"GeoTIFF is not read. {_CONVERT}")
    text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")
    if (first := text[:200].lower().split()[:1]) and first[0] in _ESRI_KEYS.split():
        return _esri(text)
    return _points(read_table(path))


def _srtm(name: str, data: bytes) -> _Raster:
    """One degree square, named for its south-west corner: big-endian 16-bit metres, from the north."""
    corner, side = re.match(r"([NS])(\d\d)([EW])(\d{3})", name.upper()), math.isqrt(len(data) // 2)
    if not corner:
        raise _BadGrid("an SRTM tile's name gives its place, as in N31W105.hgt")
    if side < 2 or 2 * side**2 != len(data):
        raise _BadGrid(f"its {len(data):,} bytes are not a square of 16-bit heights: is it cut short?")
    south, west = (int(corner[k + 1]) * (-1 if corner[k] in "SW" else 1) for k in (1, 3))
    counts, steps = np.frombuffer(data, ">i2").reshape(side, side)[::-1], np.linspace(0, 1, side)
    return _Raster(south + steps, west + steps, np.where(counts == -32768, np.nan, counts))


def _esri(text: str) -> _Raster:
    """A header of keys and values, then the cells from the north-west, with line ends anywhere."""
    header: dict[str, float] = {}
    position, pair = 0, re.compile(r"\s*([A-Za-z_]+)[ \t]+(\S+)")
    while (found := pair.match(text, position)) and found[1].lower() != "nan":
        key, position = found[1].lower(), found.end()
        if key not in _ESRI_KEYS.split() or key in header:
            raise _BadGrid(f"its header has an unknown or repeated key {key[:30]!r}")
        header[key] = _numbers(found[2], key)[0]
    for key in ("dx", "dy"):
        if "cellsize" in header:
            header.setdefault(key, header["cellsize"])
    for axis in "xy":
        if f"{axis}llcorner" in header:
            header[f"{axis}llcenter"] = header[f"{axis}llcorner"] + header.get(f"d{axis}", 0.0) / 2
    names = {"dx": "cellsize", "dy": "cellsize", "xllcenter": "xllcorner", "yllcenter": "yllcorner"}
    for key in ("ncols", "nrows", *names):
        if not math.isfinite(header.get(key, math.nan)):
            raise _BadGrid(f"its header lacks {names.get(key, key)}")
    rows, columns = header["nrows"], header["ncols"]
    if min(rows, columns) < 2 or rows % 1 or columns % 1 or min(header["dx"], header["dy"]) <= 0:
        raise _BadGrid("ncols and nrows must be whole numbers of 2 or more, and cellsize above 0")
    if rows * columns > _MAX_FILE_POINTS:
        raise _BadGrid(
            f"a file may have {_MAX_FILE_POINTS:,} cells, not {rows * columns:,.0f}: crop it first"
        )
    lines = text[position:].rstrip("\x1a\0 \r\n").splitlines()
    first = text.count("\n", 0, position) + 1
    cells = np.concatenate([[], *(_numbers(line, f"line {first + k}") for k, line in enumerate(lines))])
    if len(cells) != rows * columns:
        raise _BadGrid(
            f"its header promises {rows:.0f} rows of {columns:.0f}, but it holds {len(cells):,} heights"
        )
    # Writers round the lowest 32-bit float differently in the header and in the cells.
    cells[np.isclose(cells, header.get("nodata_value", -9999.0), rtol=1e-6, atol=0)] = np.nan
    lats = header["yllcenter"] + header["dy"] * np.arange(rows)
    lons = header["xllcenter"] + header["dx"] * np.arange(columns)
    return _Raster(lats, lons, cells.reshape(len(lats), len(lons))[::-1])


def _numbers(text: str, place: str) -> Array:
    try:
        return np.array(text.replace(",", ".").split(), dtype=float)  # ArcGIS writes the locale's comma
    except ValueError as error:
        raise _BadGrid(f"{place}: {str(error).rpartition(': ')[2][:40]} is not a number") from None


def _points(table: DataTable) -> _Raster:
    """A row for each point, in any order. Without a header the columns are longitude, latitude and height."""
    if table.bad.count:
        raise _BadGrid(f"line {table.bad.first[0].line}: {table.bad.first[0].cause}")
    found, unit = [], "m"
    for number, (quantity, names) in enumerate(_COLUMNS.items()):
        pattern = re.compile(rf"(?:{names})(?:[\W_]+(\w+))?", re.IGNORECASE)
        named = [(each, match[1]) for each in table.columns if (match := pattern.fullmatch(each.name))]
        if not any(each.name for each in table.columns) and len(table.columns) == len(_COLUMNS):
            named = [(table.columns[number], None)]
        if len(named) != 1:
            raise _BadGrid(
                f"it is no ESRI ASCII grid, and has no single {quantity} column. "
                "A table needs lat_deg, lon_deg and height_m"
            )
        column, suffix = named[0]
        unit = (column.unit or suffix or ("m" if quantity == "height" else "deg")).lower()
        if quantity != "height" and not unit.startswith(("deg", "°")):
            raise _BadGrid(f"{column.title} must be in degrees, not {unit}")
        if column.bad.count:
            raise _BadGrid(f"line {column.bad.first[0].line}: {column.title} is not a number")
        if column.holds != "number" or (quantity != "height" and not np.isfinite(column.values).all()):
            raise _BadGrid(
                f"line {table.lines[np.argmax(~np.isfinite(column.values))]}: {column.title} is not a number"
            )
        found.append(column.values)
    if (
        180 < np.ptp(found[0]) <= 360
        and np.ptp(unwrapped := (found[0] - found[0][0] + 180) % 360 - 180) < 180
    ):
        found[0] = found[0][0] + unwrapped  # it lies across the meridian where longitudes start again
    (lons, east), (lats, north) = _axis(found[0], "longitudes"), _axis(found[1], "latitudes")
    if len(lats) * len(lons) > 4 * len(east):
        raise _BadGrid("its points do not fill a grid of evenly spaced latitudes and longitudes")
    heights = np.full((len(lats), len(lons)), np.nan)
    heights[north, east] = found[2]
    if (differs := (heights[north, east] != found[2]) & np.isfinite(found[2])).any():
        raise _BadGrid(f"line {table.lines[np.argmax(differs)]}: another row gives this place another height")
    heights[np.isin(heights, (-9999, -32768))] = np.nan
    return _Raster(lats, lons, heights, unit)


def _axis(values: Array, name: str) -> tuple[Array, np.ndarray]:
    """The evenly spaced nodes that these values lie on, and the node of each."""
    distinct = np.unique(values.round(9))
    if len(distinct) < 2:
        raise _BadGrid(f"a grid needs at least two {name}")
    gaps = np.diff(distinct)
    steps = np.rint(gaps / np.median(gaps)).sum()
    places = (values - distinct[0]) / np.ptp(distinct) * steps
    if steps > 4 * len(distinct) or np.abs(places - np.rint(places)).max() > 0.1:
        raise _BadGrid(f"its {name} are not evenly spaced. {_CONVERT}")
    return np.linspace(distinct[0], distinct[-1], int(steps) + 1), np.rint(places).astype(int)


def _as_grid(raster: _Raster, options: _Options) -> Grid:
    lats, lons, unit = raster.lats, raster.lons, options.unit or raster.unit
    if np.abs(lats).max() > 90 + 1e-6 or np.abs(lons).max() > 540:
        raise _BadGrid(f"it reaches x = {lons[-1]:g}, y = {lats[-1]:g}, which are not degrees. {_CONVERT}")
    if unit not in _METRES:
        raise _BadGrid(f"its heights are in {unit!r}: set terrain.grid.unit to one of {', '.join(_METRES)}")
    rows, columns = np.arange(len(lats)), np.arange(len(lons))
    if options.bounds_deg:
        south, west, north, east = options.bounds_deg
        rows = np.flatnonzero((lats >= south - 1e-9) & (lats <= north + 1e-9))
        columns = np.flatnonzero((lons - west + 1e-9) % 360 <= (east - west) % 360 + 2e-9)
        if (np.diff(columns) > 1).any():
            raise _BadGrid("bounds_deg lies across its eastern and western edges")
    rows, columns = rows[:: options.every], columns[:: options.every]
    if min(len(rows), len(columns)) < 2:
        raise _BadGrid(
            f"bounds_deg and every leave fewer than 2 by 2 points. It covers "
            f"[{lats[0]:g}, {lons[0]:g}, {lats[-1]:g}, {lons[-1]:g}], as south, west, north, east"
        )
    if len(rows) * len(columns) > MAX_GRID_POINTS:
        raise _BadGrid(
            f"a grid may have {MAX_GRID_POINTS:,} points, not {len(rows) * len(columns):,}. "
            "Crop it with bounds_deg = [south, west, north, east], or thin it with every = 2"
        )
    lats, lons = lats[rows], lons[columns]
    heights = raster.heights[np.ix_(rows, columns)] * _METRES[unit] + options.offset_m
    if options.void_m is not None:
        heights[np.isnan(heights)] = options.void_m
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
            place = f"{lats[row]:.6g}° N, {lons[column]:.6g}° E"
            raise _BadGrid(f"{bad.sum():,} of its heights are {what}, the first at {place}. {advice}")
    return Grid(
        south_deg=max(lats[0], -90.0),
        west_deg=(lons[0] + 180) % 360 - 180,
        lat_step_deg=np.ptp(lats) / (len(lats) - 1),
        lon_step_deg=np.ptp(lons) / (len(lons) - 1),
        heights_m=heights.round(3).tolist(),
        datum=options.datum,
    )
