"""The geoid's height above the ellipsoid: as a user gives it, or from a model's grid."""

from pathlib import Path

import numpy as np

from nav.errors import InputError
from nav.settings.datum import MAX_GEOID_M
from sensors.elevation.grid import read_grid


def read_geoid(path: Path, lat_deg: float, lon_deg: float) -> float:
    """From a file such as PROJ's egm96_15.gtx, or any other in the formats of an elevation grid."""
    grid = read_grid(path, (lat_deg, lon_deg), 4)
    if not grid.covers(lat_deg, lon_deg):
        raise InputError(f"{path}: it covers {grid.extent}, and not the flight")
    return round(_plausible(grid.height_at(lat_deg, lon_deg), path), 2)


def geoid_from_flag(text: str, lat_deg: float, lon_deg: float) -> float:
    """`--geoid` is a number of metres, or a model's file."""
    try:
        metres = float(text)
    except ValueError:
        if not Path(text).is_file():
            raise InputError(f"--geoid {text!r}: it is neither a number of metres nor a file") from None
        return read_geoid(Path(text), lat_deg, lon_deg)
    return _plausible(metres, "--geoid")


def _plausible(metres: float, source: Path | str) -> float:
    if not np.abs(metres) <= MAX_GEOID_M:
        raise InputError(
            f"{source}: sea level lies within {MAX_GEOID_M:g} m of the ellipsoid, not {metres:,.0f} m"
        )
    return metres
