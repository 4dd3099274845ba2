"""GeoTIFF, PDS3 images, projected ESRI grids and PROJ's geoid grids, read through rasterio."""

import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from nav.arrays import Array
from sensors.elevation.raster import (
    MAX_BYTES,
    MAX_CELLS,
    BadGrid,
    Bounds,
    Cells,
    Indices,
    Raster,
    stated_in,
    unit_named,
)

NOT_INSTALLED = (
    "GeoTIFF, PDS images, geoid models and projected grids need rasterio: pip install 'edlnav[terrain]'"
)
_MAX_SIDE = 2_000_000  # Earth at 30 m has 1,296,000 columns
_LABEL_BYTES = 2**21
# GDAL opens the files beside a raster with any driver, and some drivers follow addresses in them.
_THIS_FILE_ALONE = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_PAM_ENABLED": "NO",
    "GDAL_CACHEMAX": 64 * 2**20,
}


@contextmanager
def open_raster(path: Path, driver: str, bounds: Bounds | None) -> Iterator[Raster]:
    """With this driver and no other. `bounds` are the edges of an image that does not say where it lies."""
    try:
        import rasterio
        from rasterio._err import CPLE_BaseError
        from rasterio.errors import CRSError, NotGeoreferencedWarning, RasterioError
    except ImportError:
        raise BadGrid(NOT_INSTALLED) from None
    unit, edges = _read_label(path) if driver == "PDS" else (None, None)
    try:
        with ExitStack() as stack:
            stack.enter_context(warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning))
            stack.enter_context(rasterio.Env(**_THIS_FILE_ALONE))
            file = stack.enter_context(rasterio.open(path.resolve(), driver=driver))
            _check_size(file)
            wkt = file.crs.to_wkt(version="WKT2_2019") if file.crs else ""
            crs_unit, above = stated_in(wkt)
            unit = unit or file.units[0] or crs_unit or _usual_unit(file.crs)
            image, lats, lons = _placed(file, edges, bounds, stack)
            cells = _reader(image, file.scales[0], file.offsets[0], lats[0] > lats[-1])
            above = above or ("sea_level" if driver == "PDS" else None)
            yield Raster(np.sort(lats), lons, cells, unit_named(unit), above)
    except (RasterioError, CRSError, CPLE_BaseError, UnicodeError) as error:
        raise BadGrid(f"it cannot be read as {driver}: {str(error.__cause__ or error)[:300]!r}") from None


def _read_label(path: Path) -> tuple[str | None, Bounds | None]:
    """The heights' unit, and the image's edges where the label gives them exactly.

    GDAL ignores the unit. It also puts MOLA's grids one cell to the north-west, as their labels count from 1.
    """
    from sensors.tables.pds.layout import LabelError
    from sensors.tables.pds.odl import parse

    try:
        label = parse(path)
        parts = {each.kind: each for each in label.objects}
        with path.open("rb") as file:  # GDAL would open a compressed image with any driver
            compressed = b"COMPRESSED_FILE" in file.read(_LABEL_BYTES).upper()
        if compressed or "IMAGE" not in parts:
            raise BadGrid("its label describes no plain IMAGE. Convert a compressed one to GeoTIFF")
        if any(each in str(label.get("^IMAGE")) for each in "/\\"):
            raise BadGrid("its label's ^IMAGE must name a file in the same folder")
        image, where = parts["IMAGE"], parts.get("IMAGE_MAP_PROJECTION")
        unit = image.text("UNIT") or None
        if not where or where.word("MAP_PROJECTION_TYPE") != "SIMPLE_CYLINDRICAL":
            return unit, None
        keys = "MINIMUM_LATITUDE", "WESTERNMOST_LONGITUDE", "MAXIMUM_LATITUDE", "EASTERNMOST_LONGITUDE"
        south, west, north, east = (where.real(key, math.nan) for key in keys)
        if where.word("POSITIVE_LONGITUDE_DIRECTION") == "WEST":
            raise BadGrid("its longitudes count westwards. Convert it to GeoTIFF with longitudes east")
        size = np.array([north - south, (east - west) % 360 or 360]) * where.real("MAP_RESOLUTION", math.nan)
        exact = np.allclose(size, [image.whole("LINES"), image.whole("LINE_SAMPLES")], rtol=0, atol=0.01)
        return unit, (south, west, north, east) if exact else None
    except LabelError as error:
        raise BadGrid(str(error)) from None


def _check_size(file: Any) -> None:
    if file.count != 1 or "complex" in file.dtypes[0]:
        raise BadGrid(
            f"it has {file.count} bands of {file.dtypes[0]}, and an elevation grid has one of heights"
        )
    if not 2 <= min(file.shape) <= max(file.shape) <= _MAX_SIDE:
        raise BadGrid(
            f"a side may have 2 to {_MAX_SIDE:,} cells, and it is {file.height:,} by {file.width:,}"
        )
    if math.prod(file.block_shapes[0]) * np.dtype(file.dtypes[0]).itemsize > MAX_BYTES:
        raise BadGrid(f"it is stored in blocks of more than {MAX_BYTES // 10**6} MB: crop it, or tile it")


def _usual_unit(crs: Any) -> str:
    """On a map in feet, the heights may be in either."""
    in_feet = crs and crs.is_projected and unit_named(crs.linear_units) == "ft"
    return "feet or metres" if in_feet else "m"


def _placed(
    file: Any, edges: Bounds | None, bounds: Bounds | None, stack: ExitStack
) -> tuple[Any, Array, Array]:
    """An image whose rows are parallels and whose columns are meridians, and their angles in degrees."""
    image, affine = file, file.transform
    if affine.is_identity and not (edges := edges or bounds):
        corner = file.read(1, window=((0, min(file.height, 100)), (0, min(file.width, 100))))
        raise BadGrid(
            f"it holds {file.height:,} by {file.width:,} heights, about "
            f"{np.median(corner) * file.scales[0] + file.offsets[0]:,.0f} m at its first corner, but does "
            "not say where they lie. Give its edges as terrain.grid.bounds_deg = [south, west, north, east]"
        )
    if edges:
        south, west, north, east = edges
        x, dx, y, dy = west, ((east - west) % 360 or 360) / file.width, north, (south - north) / file.height
    elif (rectangular := _in_degrees(file)) is not None:
        x, dx, y, dy = rectangular
    else:
        image = _unprojected(file, stack)
        x, dx, y, dy = image.transform.c, image.transform.a, image.transform.f, image.transform.e
    return image, y + dy * (np.arange(image.height) + 0.5), x + dx * (np.arange(image.width) + 0.5)


def _in_degrees(file: Any) -> tuple[float, float, float, float] | None:
    """The first corner and the steps, unless the image has to be resampled."""
    affine, crs = file.transform, file.crs
    upright = affine.b == affine.d == 0 and affine.a > 0
    if upright and (not crs or crs.is_geographic):
        return affine.c, affine.a, affine.f, affine.e
    if not crs:
        raise BadGrid("it is rotated, and names no coordinate system")
    terms = crs.to_dict()
    if not (upright and terms.get("proj") == "eqc" and "R" in terms and terms.get("units") == "m"):
        return None
    north = math.degrees(1 / terms["R"])  # the planets' usual map, which may go all the way round
    east = north / math.cos(math.radians(terms.get("lat_ts", 0)))
    x, y = affine.c - terms.get("x_0", 0), affine.f - terms.get("y_0", 0)
    return (
        terms.get("lon_0", 0) + east * x,
        east * affine.a,
        terms.get("lat_0", 0) + north * y,
        north * affine.e,
    )


def _unprojected(file: Any, stack: ExitStack) -> Any:
    """Resampled as it is read, at its own resolution, on latitudes and longitudes of its own ellipsoid."""
    import rasterio
    from rasterio import Affine, warp
    from rasterio.crs import CRS
    from rasterio.enums import Resampling
    from rasterio.vrt import WarpedVRT

    shape = {key: value for key, value in file.crs.to_dict().items() if key in ("R", "a", "b", "rf")}
    on_earth = shape.get("R", shape.get("a", math.inf)) > 6.3e6  # a named ellipsoid is one of Earth's
    angles = CRS.from_epsg(4326) if on_earth else CRS.from_dict(proj="longlat", **shape)
    rows, columns = np.meshgrid(np.linspace(0, file.height, 21), np.linspace(0, file.width, 21))
    affine = file.transform
    xs, ys = affine.c + affine.a * columns + affine.b * rows, affine.f + affine.d * columns + affine.e * rows
    lons, lats = map(np.array, warp.transform(file.crs, angles, xs.ravel(), ys.ravel()))
    if not np.isfinite([lons, lats]).all():
        raise BadGrid("its projection reaches beyond the planet: crop it first")
    middle = lons[len(lons) // 2]
    lons = middle + (lons - middle + 180) % 360 - 180
    steps = Affine(np.ptp(lons) / file.width, 0, lons.min(), 0, -np.ptp(lats) / file.height, lats.max())
    size = {"width": file.width, "height": file.height, "dtype": "float64", "nodata": np.nan}
    # Resampling looks for overviews, and a TIFF can name any other file as those.
    source = stack.enter_context(rasterio.open(file.name, driver=file.driver, OVERVIEW_LEVEL="NONE"))
    return stack.enter_context(
        WarpedVRT(source, crs=angles, transform=steps, resampling=Resampling.bilinear, tolerance=1e-3, **size)
    )


def _reader(image: Any, scale: float, offset: float, from_north: bool) -> Cells:
    def cells(rows: Indices, columns: Indices) -> Array:
        rows = image.height - 1 - rows if from_north else rows
        runs = np.split(columns, np.flatnonzero(np.diff(columns) < 0) + 1)  # either side of a map's edge
        if (count := (np.ptp(rows) + 1) * sum(np.ptp(run) + 1 for run in runs)) > MAX_CELLS:
            raise BadGrid(f"{MAX_CELLS:,} cells may be read, not {count:,}: give smaller bounds_deg")
        parts = []
        for run in runs:
            window = image.read(1, window=((rows.min(), rows.max() + 1), (run[0], run[-1] + 1)), masked=True)
            parts.append(window[np.ix_(rows - rows.min(), run - run[0])].astype(float).filled(np.nan))
        return np.hstack(parts) * scale + offset

    return cells
