"""Tells the formats of height files apart, by their first bytes where they have a mark."""

import math
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

import numpy as np

from nav.arrays import Array
from nav.errors import InputError
from sensors.elevation.esri import is_esri, read_esri
from sensors.elevation.gdal import open_raster
from sensors.elevation.points import read_points
from sensors.elevation.raster import MAX_BYTES, BadGrid, Bounds, Indices, Raster, stated_in
from sensors.tables import read_table

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PDS_IMAGE = re.compile(rb"(PDS|ODL)_VERSION_ID.*(\^IMAGE|COMPRESSED_FILE)\b", re.DOTALL)


@contextmanager
def open_heights(path: Path, bounds: Bounds | None = None) -> Iterator[Raster]:
    """Whatever is wrong with the file, here or in the caller's block, becomes an InputError that names it."""
    try:
        with _open(path, bounds) as raster:
            lats, lons = raster.lats, raster.lons
            if not (np.abs(lats).max() <= 90 + 1e-6 and np.abs(lons).max() <= 540):
                raise BadGrid(
                    f"it reaches x = {lons[-1]:g}, y = {lats[-1]:g}, which are not degrees. "
                    "A projected grid must be a GeoTIFF that names its projection, or have its .prj beside it"
                )
            yield raster
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except BadGrid as error:
        raise InputError(f"{path}: {error}") from None


def _open(path: Path, bounds: Bounds | None) -> AbstractContextManager[Raster]:
    start, suffix = _start_of(path), path.suffix.lower()
    if suffix == ".hgt":
        return nullcontext(_srtm(path.name, _whole(path)))
    if start[:4] in _TIFF or suffix == ".gtx":
        return open_raster(path, "GTX" if suffix == ".gtx" else "GTiff", bounds)
    for label in (path, *(_beside(path, ".lbl") if suffix == ".img" else ())):
        if _PDS_IMAGE.search(_start_of(label)):
            return open_raster(label, "PDS", bounds)
    if not is_esri(start[:200]):
        if suffix == ".img":
            raise BadGrid(f"a PDS image needs its label, {path.stem}.lbl, beside it")
        _check_length(path)
        return nullcontext(read_points(read_table(path)))
    raster = read_esri(_whole(path))
    wkt = "".join(_start_of(each).decode(errors="replace") for each in _beside(path, ".prj")[:1])
    if re.search(r"PROJ(CS|CRS)\[", wkt):
        return open_raster(path, "AAIGrid", bounds)
    unit, above = stated_in(wkt)
    return nullcontext(raster._replace(unit=unit or "m", above=above))


def _beside(path: Path, suffix: str) -> list[Path]:
    return [other for each in (suffix, suffix.upper()) if (other := path.with_suffix(each)).is_file()]


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(2**14)


def _check_length(path: Path) -> None:
    if path.stat().st_size > MAX_BYTES:
        raise BadGrid(
            f"a file of this kind may have {MAX_BYTES // 10**6} MB: crop it, or convert it to GeoTIFF"
        )


def _whole(path: Path) -> bytes:
    _check_length(path)
    return path.read_bytes()


def _srtm(name: str, data: bytes) -> Raster:
    """One degree square, named for its south-west corner: big-endian 16-bit metres, from the north."""
    corner, side = re.match(r"([NS])(\d\d)([EW])(\d{3})", name.upper()), math.isqrt(len(data) // 2)
    if not corner:
        raise BadGrid("an SRTM tile's name gives its place, as in N31W105.hgt")
    if side < 2 or 2 * side**2 != len(data):
        raise BadGrid(f"its {len(data):,} bytes are not a square of 16-bit heights: is it cut short?")
    south, west = (int(corner[k + 1]) * (-1 if corner[k] in "SW" else 1) for k in (1, 3))
    counts, steps = np.frombuffer(data, ">i2").reshape(side, side)[::-1], np.linspace(0, 1, side)

    def cells(rows: Indices, columns: Indices) -> Array:
        chosen = counts[np.ix_(rows, columns)]
        return np.where(chosen == -32768, np.nan, chosen)

    return Raster(south + steps, west + steps, cells, above="sea_level")
