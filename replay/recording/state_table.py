"""The CSV file of states: estimates.csv, truth.csv and smoothed.csv."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import orjson
from numpy.typing import ArrayLike

from bus.closing import Closing
from nav.settings.planets import Planet
from replay.recording.attitude import ANGLES, attitude_angles

FIRST = (
    *("t_s", "radius_m", "lat_rad", "lon_rad", "speed_mps", "fpa_rad", "azimuth_rad"),
    *("sigma_radius_m", "sigma_north_m", "sigma_east_m", "sigma_speed_mps"),
)
_WRAPPED = ("lon_rad", "azimuth_rad")
_BLOCK = 512  # rows formatted at a time, which stay in the processor's cache
_POWERS = np.array([float(10**power) for power in range(23)])  # all that a double holds exactly


def column_name(field: str) -> str:
    return field.removesuffix("_rad") + "_deg" if field.endswith("_rad") else field


def _decimals(field: str) -> int | None:
    """Positions to a tenth of a millimetre and speeds to 0.01 mm/s. Most others keep significant digits."""
    if field in ANGLES:
        return 6
    if field in ("lat_rad", "lon_rad"):
        return 10
    return None if field.startswith("sigma_") else {"s": 9, "m": 4, "mps": 5}.get(field.rpartition("_")[2])


class StateTable(Closing):
    """Takes rows of `fields`, in SI and radians. It writes the standard columns first, and degrees.

    Given the planet, it adds roll, pitch and yaw as the last columns.
    """

    def __init__(self, path: Path, fields: Sequence[str], planet: Planet | None = None) -> None:
        self._given, self._planet = list(fields), planet
        self._added = [name for name in ANGLES if planet and name not in fields]
        fields = [*fields, *self._added]
        ordered = [name for name in FIRST if name in fields] + [name for name in fields if name not in FIRST]
        self.columns = [column_name(name) for name in ordered]
        self._order = [list(fields).index(name) for name in ordered]
        self._scale = np.array([np.degrees(1.0) if name.endswith("_rad") else 1.0 for name in ordered])
        self._wrapped = [place for place, name in enumerate(ordered) if name in _WRAPPED]
        self._is_floating = np.array([_decimals(name) is None for name in ordered])
        self._digits = np.array(
            [_decimals(name) or (7 if name.startswith("sigma_") else 9) for name in ordered]
        )
        self._file = path.open("wb")
        self.restart()

    def close(self) -> None:
        self._file.close()

    def restart(self) -> None:
        self._file.seek(0)
        self._file.truncate()
        self._file.write(",".join(self.columns).encode() + b"\n")
        self._file.flush()

    def convert(self, rows: ArrayLike) -> np.ndarray:
        shown = (
            np.asarray(rows, dtype=float).reshape(-1, len(self._order)).take(self._order, axis=1)
            * self._scale
        )
        with np.errstate(invalid="ignore"):
            shown[:, self._wrapped] %= 360
        return shown

    def write(self, rows: ArrayLike) -> None:
        table = np.asarray(rows, dtype=float).reshape(-1, len(self._given))
        if self._planet:
            angles = attitude_angles(dict(zip(self._given, table.T, strict=True)), self._planet)
            table = np.column_stack([table, *(angles[name] for name in self._added)])
        for start in range(0, len(table), _BLOCK):
            self._file.write(_lines(self._rounded(self.convert(table[start : start + _BLOCK]))))
        self._file.flush()

    def _rounded(self, block: np.ndarray) -> np.ndarray:
        """The doubles nearest to the rounded decimals, so that their shortest form is those decimals."""
        with np.errstate(all="ignore"):
            size = np.abs(block)
            leading = np.floor(np.log10(size, out=np.zeros(size.shape), where=self._is_floating & (size > 0)))
            decimals = (self._digits - self._is_floating - leading).astype(int)
            power = _POWERS.take(decimals, mode="clip")
            whole = np.rint(scaled := block * power)
            near_tie = np.abs(scaled - whole) + 3e-16 * np.abs(scaled) >= 0.5
            rounded = np.ascontiguousarray(whole / power)
        if (unsure := near_tie | (decimals >= len(_POWERS)) | np.isinf(scaled)).any():
            for row, column in np.argwhere(unsure).tolist():
                form = f".{self._digits[column]}{'g' if self._is_floating[column] else 'f'}"
                rounded[row, column] = float(format(block[row, column], form))
        return rounded


def _lines(block: np.ndarray) -> bytes:
    """orjson writes numbers four times as fast as Python does, but writes any that is not finite as null."""
    text = orjson.dumps(block, option=orjson.OPT_SERIALIZE_NUMPY)[2:-2].replace(b"],[", b"\n") + b"\n"
    nulls = block[~np.isfinite(block)].tolist()
    return text.replace(b"null", b"%a") % tuple(nulls) if nulls else text


def write_states(path: Path, columns: Mapping[str, ArrayLike]) -> None:
    with StateTable(path, list(columns)) as table:
        table.write(np.column_stack(list(columns.values())))
