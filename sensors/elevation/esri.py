"""An ESRI ASCII grid: keys and values, then cells from the north-west, with line ends anywhere."""

import math
import re
from collections.abc import Iterator

import numpy as np

from nav.arrays import Array
from sensors.elevation.raster import MAX_CELLS, BadGrid, Raster, cells_of

_KEYS = b"ncols nrows xllcorner xllcenter yllcorner yllcenter cellsize dx dy nodata_value".split()
_PAIR = re.compile(rb"\s*([A-Za-z_]{1,100})[ \t]+(\S+)")
_BLANK = re.compile(rb"\s")
_CHUNK_BYTES = 2**20


def is_esri(start: bytes) -> bool:
    return any(word in _KEYS for word in _as_utf8(start).lower().split()[:1])


def read_esri(data: bytes) -> Raster:
    """The cells are counted before any is parsed, so a false header costs little time or memory."""
    data = _as_utf8(data).rstrip(b"\x1a\0 \r\n")
    header, position = _header(data)
    rows, columns = int(header["nrows"]), int(header["ncols"])
    if (count := sum(_count_words(chunk) for _, chunk in _chunks(data, position))) != rows * columns:
        raise BadGrid(f"its header promises {rows} rows of {columns}, but it holds {count:,} heights")
    parts = []
    for start, chunk in _chunks(data, position):
        try:
            cells = _numbers(chunk)
        except ValueError:
            word = next(each for each in re.finditer(rb"\S+", chunk) if not _is_number(each[0]))
            line = data.count(b"\n", 0, start + word.start()) + 1
            raise BadGrid(f"line {line}: {_shown(word[0])} is not a number") from None
        # Writers round the lowest 32-bit float differently in the header and in the cells.
        cells[np.isclose(cells, header.get("nodata_value", -9999.0), rtol=1e-6, atol=0)] = np.nan
        parts.append(cells)
    lats = header["yllcenter"] + header["dy"] * np.arange(rows, dtype=np.float64)
    lons = header["xllcenter"] + header["dx"] * np.arange(columns, dtype=np.float64)
    return Raster(lats, lons, cells_of(np.concatenate(parts).reshape(rows, columns)[::-1]))


def _as_utf8(data: bytes) -> bytes:
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return data.decode("utf-16", errors="replace").encode()
    return data.removeprefix(b"\xef\xbb\xbf")


def _header(data: bytes) -> tuple[dict[str, float], int]:
    """Its values, and where the cells begin."""
    header: dict[str, float] = {}
    position = 0
    while (found := _PAIR.match(data, position)) and found[1].lower() != b"nan":
        key, position = found[1].lower().decode(), found.end()
        if key.encode() not in _KEYS or key in header:
            raise BadGrid(f"its header has an unknown or repeated key {key[:30]!r}")
        if not _is_number(found[2]):
            raise BadGrid(f"{key}: {_shown(found[2])} is not a number")
        header[key] = _numbers(found[2])[0]
    for key in ("dx", "dy"):
        if "cellsize" in header:
            header.setdefault(key, header["cellsize"])
    for axis in "xy":
        if f"{axis}llcorner" in header:
            header[f"{axis}llcenter"] = header[f"{axis}llcorner"] + header.get(f"d{axis}", 0.0) / 2
    names = {"dx": "cellsize", "dy": "cellsize", "xllcenter": "xllcorner", "yllcenter": "yllcorner"}
    for key in ("ncols", "nrows", *names):
        if not math.isfinite(header.get(key, math.nan)):
            raise BadGrid(f"its header lacks {names.get(key, key)}")
    rows, columns = header["nrows"], header["ncols"]
    if min(rows, columns) < 2 or rows % 1 or columns % 1 or min(header["dx"], header["dy"]) <= 0:
        raise BadGrid("ncols and nrows must be whole numbers of 2 or more, and cellsize above 0")
    if rows * columns > MAX_CELLS:
        raise BadGrid(f"a file may have {MAX_CELLS:,} cells, not {rows * columns:,.0f}: crop it first")
    return header, position


def _chunks(data: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    """Parts that end between words, each with its position."""
    while start < len(data):
        blank = _BLANK.search(data, start + _CHUNK_BYTES)
        end = blank.start() if blank else len(data)
        yield start, data[start:end]
        start = end


def _count_words(chunk: bytes) -> int:
    codes = np.frombuffer(chunk, np.uint8)
    blank = (codes == ord(" ")) | ((codes >= ord("\t")) & (codes <= ord("\r")))
    return int(np.count_nonzero(blank[:-1] > blank[1:])) + (not blank[0])


def _numbers(text: bytes) -> Array:
    return np.fromiter(map(float, text.replace(b",", b".").split()), float)  # ArcGIS writes a locale's comma


def _is_number(word: bytes) -> bool:
    try:
        _numbers(word)
    except ValueError:
        return False
    return True


def _shown(word: bytes) -> str:
    return repr(word[:40].decode(errors="replace"))
