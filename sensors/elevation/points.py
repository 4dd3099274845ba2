"""An elevation grid as a table of latitude, longitude and height."""

import re

import numpy as np

from nav.arrays import Array
from sensors.elevation.raster import BadGrid, Raster, cells_of, unit_named
from sensors.tables.model import DataTable

_COLUMNS = {
    "longitude": r"lon|lng|long|longitude|x",
    "latitude": r"lat|latitude|y",
    "height": r"height|elevation|elev|ele|altitude|alt|topography|h|z",
}


def read_points(table: DataTable) -> Raster:
    """A row for each point, in any order. Without a header the columns are longitude, latitude and height."""
    if table.bad.count:
        raise BadGrid(f"line {table.bad.first[0].line}: {table.bad.first[0].cause}")
    found, unit = [], "m"
    for number, (quantity, names) in enumerate(_COLUMNS.items()):
        pattern = re.compile(rf"(?:{names})(?:[\W_]+(\w+))?", re.IGNORECASE)
        named = [(each, match[1]) for each in table.columns if (match := pattern.fullmatch(each.name))]
        if not any(each.name for each in table.columns) and len(table.columns) == len(_COLUMNS):
            named = [(table.columns[number], None)]
        if len(named) != 1:
            raise BadGrid(
                f"it is no ESRI ASCII grid, and has no single {quantity} column. "
                "A table needs lat_deg, lon_deg and height_m"
            )
        column, suffix = named[0]
        unit = (column.unit or suffix or ("m" if quantity == "height" else "deg")).lower()
        if quantity != "height" and not unit.startswith(("deg", "°")):
            raise BadGrid(f"{column.title} must be in degrees, not {unit}")
        if column.bad.count:
            raise BadGrid(f"line {column.bad.first[0].line}: {column.title} is not a number")
        if column.holds != "number" or (quantity != "height" and not np.isfinite(column.values).all()):
            raise BadGrid(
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
        raise BadGrid("its points do not fill a grid of evenly spaced latitudes and longitudes")
    heights = np.full((len(lats), len(lons)), np.nan)
    heights[north, east] = found[2]
    if (differs := (heights[north, east] != found[2]) & np.isfinite(found[2])).any():
        raise BadGrid(f"line {table.lines[np.argmax(differs)]}: another row gives this place another height")
    heights[np.isin(heights, (-9999, -32768))] = np.nan
    return Raster(lats, lons, cells_of(heights), unit_named(unit))


def _axis(values: Array, name: str) -> tuple[Array, np.ndarray]:
    """The evenly spaced nodes that these values lie on, and the node of each."""
    distinct = np.unique(values.round(9))
    if len(distinct) < 2:
        raise BadGrid(f"a grid needs at least two {name}")
    gaps = np.diff(distinct)
    steps = np.rint(gaps / np.median(gaps)).sum()
    places = (values - distinct[0]) / np.ptp(distinct) * steps
    if steps > 4 * len(distinct) or np.abs(places - np.rint(places)).max() > 0.1:
        raise BadGrid(f"its {name} are not evenly spaced. Write a projected grid as GeoTIFF")
    return np.linspace(distinct[0], distinct[-1], int(steps) + 1), np.rint(places).astype(int)
