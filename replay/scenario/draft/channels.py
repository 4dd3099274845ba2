"""Columns that may hold one quantity, and the clocks that they are read against.

Evidence is counted in costs: the negative logarithm of how likely a reading of the file is. They add, and
the lowest wins.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from nav.arrays import Array
from replay.scenario.draft.series import Series
from sensors import cleaning
from sensors.cleaning import Mask
from sensors.columns import header_unit
from sensors.tables.builder import NO_READING
from sensors.tables.model import Column, DataTable
from sensors.tables.units import UNITS, Dimension

Role = Literal[
    "time",
    "accel",
    "gyro",
    "gravity",
    "delta_v",
    "delta_angle",
    "pressure",
    "height",
    "latitude",
    "longitude",
    "gnss_height",
    "fix",
    "satellites",
    "accuracy",
    "vertical_accuracy",
    "speed_accuracy",
    "velocity",
    "range",
    "range_rate",
]
# Each role's dimension, and how many columns it may have.
ROLES: dict[Role, tuple[Dimension, tuple[int, ...]]] = {
    "time": ("time", (1,)),
    "accel": ("acceleration", (1, 3)),
    "gyro": ("angular rate", (3,)),
    "gravity": ("acceleration", (3,)),
    "delta_v": ("speed", (3,)),
    "delta_angle": ("angle", (3,)),
    "pressure": ("pressure", (1,)),
    "height": ("length", (1,)),
    "latitude": ("angle", (1,)),
    "longitude": ("angle", (1,)),
    "gnss_height": ("length", (1,)),
    "fix": ("none", (1,)),
    "satellites": ("none", (1,)),
    "accuracy": ("length", (1,)),
    "vertical_accuracy": ("length", (1,)),
    "speed_accuracy": ("speed", (1,)),
    "velocity": ("speed", (2, 3)),
    "range": ("length", (1,)),
    "range_rate": ("speed", (1,)),
}
Basis = Literal["flag", "profile", "name", "values"]

EVEN = 2.5  # two readings whose costs are nearer than this cannot be told apart
DERIVED_COST = 4.0
_SENTINELS = (2.0**31 - 1, -(2.0**31), 2.0**32 - 1, -9999.0, -99999.0)


class Timing(NamedTuple):
    keys: dict[str, Any]  # of `time` in [sensors.table]
    remark: str
    seconds: Array  # for each row
    doubt: str | None = None  # unless the sensors show it to be right


@dataclass(eq=False)
class Record:
    """The rows of one table that belong together: all of them, unless several sensors take turns."""

    file: str  # as the scenario names it
    table: DataTable
    label: str = ""
    keep_rows: list[dict[str, Any]] = field(default_factory=list)
    kept: Mask | None = None
    lines: tuple[int, int] | None = None
    logger: str | None = None
    among_several: bool = False  # there are other files, so a flag must name this one

    @property
    def context(self) -> str:
        """What may say which sensor a bare x, y and z belong to."""
        return self.label or self.table.topic or self.table.path.stem

    def key_of(self, column: Column) -> str | int:
        unique = column.name and sum(other.name == column.name for other in self.table.columns) == 1
        return column.name if unique else column.number


class Scaling(NamedTuple):
    """One way to bring a channel's numbers to SI."""

    unit: str
    factor: float  # to SI, with the scale
    cost: float  # by how usual it is, and by the channel's own values
    why: str
    scale: float = 1.0
    misfit: float = 0.0  # the cost that other sensors add
    agrees: bool = False  # in this unit, another sensor moves as this one does
    rival: "Scaling | None" = None  # another unit that is as likely

    @property
    def total(self) -> float:
        return self.cost + self.misfit

    @property
    def name(self) -> str:
        return self.unit if self.scale == 1 else f"steps of {self.scale:.4g} {self.unit}"

    def differs(self, other: "Scaling") -> bool:
        """By more than a sensor's own error of scale."""
        return bool(abs(np.log(self.factor / other.factor)) > 0.1)


@dataclass(eq=False)
class Channel:
    role: Role
    record: Record
    columns: list[Column]
    basis: Basis
    cost: float = 0.0
    derived: bool = False  # another filter made it
    unit: str | None = None  # as a flag or a profile states it
    scale: float = 1.0
    signs: tuple[float, ...] | None = None
    gravity: "Channel | None" = None  # what the logger took out of an acceleration
    timing: Timing | None = None

    @property
    def dimension(self) -> Dimension:
        return ROLES[self.role][0]

    @property
    def names(self) -> str:
        return ", ".join(column.name or f"column {column.number}" for column in self.columns)

    @property
    def unit_is_given(self) -> bool:
        return self.basis == "flag" and self.unit is not None

    @property
    def axes_are_stated(self) -> bool:
        """A flag gives their order and signs. A profile does so only where it reverses one."""
        return self.basis == "flag" or (self.basis == "profile" and min(self.signs or (1.0,)) < 0)

    @cached_property
    def _header_units(self) -> list[str]:
        """One for each column, or none."""
        units = [header_unit(column, self.dimension) or "" for column in self.columns]
        return units if all(units) else []

    @cached_property
    def statements(self) -> list[Scaling]:
        """The units that are stated for it, in the order of belief: a flag's, the header's, a profile's."""
        found = [
            self.scaling(unit, 0.0, "the header says so", 1.0 if self.unit else self.scale)
            for unit in self._header_units[:1]
        ]
        if self.unit:
            why = "as given" if self.unit_is_given else f"{self.record.logger} writes it so"
            found.insert(0 if self.unit_is_given else 1, self.scaling(self.unit, 0.0, why, self.scale))
        return found

    @cached_property
    def _column_scales(self) -> Array:
        """The signs, and what brings columns whose headers state different units to the first one's."""
        scales = np.array(self.signs or [1.0] * len(self.columns))
        if self._header_units and not self.unit_is_given:
            factors = [UNITS[self.dimension][unit] for unit in self._header_units]
            scales *= np.array(factors) / factors[0]
        return scales

    @cached_property
    def cells(self) -> Array:
        """A row for each of the table's, with NaN where there is no reading."""
        cells = np.column_stack([column.values for column in self.columns])
        cells[~(np.abs(cells) < NO_READING) | np.isin(cells, self._fill)] = np.nan
        if self.record.kept is not None:
            cells[~self.record.kept] = np.nan
        return cells * self._column_scales

    @cached_property
    def _fill(self) -> list[float]:
        """Counts pass through -9999 by chance, so a sentinel must be the column's extreme."""
        extremes = {end(each.values) for each in self.columns for end in (np.fmin.reduce, np.fmax.reduce)}
        return [each for each in _SENTINELS if each in extremes]

    @cached_property
    def zero_rows(self) -> Mask:
        """Rows that a logger filled with zeros for want of a reading."""
        zero = (self.cells == 0).all(axis=1)
        if self.role in ("pressure", "range") or (self.role == "latitude" and not zero.all()):
            return zero
        if self.role in ("accel", "delta_v") and len(self.columns) == 3 and not self.gravity:
            if not zero.any():
                return zero
            readings = self.cells[~zero & ~np.isnan(self.cells).any(axis=1)][:50]
            noisy = len(readings) > 1 and np.median(np.abs(np.diff(readings, axis=0)), axis=0).max() > 0
            return zero if noisy else np.zeros_like(zero)  # without noise, zeros are free fall
        return np.zeros_like(zero)

    @cached_property
    def held(self) -> bool:
        """A coarse sensor repeats itself by chance, but then it also changes in consecutive rows."""
        if self.role not in ("pressure", "height", "range"):
            return False
        fresh = ~cleaning.find_held(self.cells[~np.isnan(self.cells[:, 0])])
        return bool(fresh.sum() > 20 and (fresh[2:] & fresh[1:-1]).sum() < 0.02 * fresh.sum())

    @cached_property
    def series(self) -> Series:
        """In the file's own numbers. Increments are divided by the time step."""
        series = self.series_of(~self.zero_rows, held=self.held)
        if self.gravity and len(self.gravity.series):
            return Series(series.time, series.values + self.gravity.series.at(series.time))
        return series.scaled(1 / series.step) if self.role.startswith("delta") else series

    def series_of(self, rows: Mask, *, held: bool = False) -> Series:
        assert self.timing
        rows = rows & ~np.isnan(self.timing.seconds) & ~np.isnan(self.cells).any(axis=1)
        time, cells = self.timing.seconds[rows], self.cells[rows]
        if (np.diff(time) <= 0).any() or (len(time) > 10 and np.ptp(time) > 10 * np.ptp(time[1:-1])):
            sound = ~cleaning.find_strays(time)
            time, first = np.unique(time[sound], return_index=True)
            cells = cells[sound][first]
        fresh = ~cleaning.find_held(cells) if held and len(time) else slice(None)
        return Series(time[fresh], cells[fresh])

    def scaling(self, unit: str, cost: float, why: str, scale: float = 1.0) -> Scaling:
        return Scaling(unit, UNITS[self.dimension][unit] * scale, cost, why, scale)

    def quantity(
        self, scaling: Scaling, order: list[int] | None = None, signs: Array | float = 1.0
    ) -> dict[str, Any]:
        """Its entry in [sensors.table], with the columns in this order and with these signs."""
        order = order or list(range(len(self.columns)))
        names = [self.record.key_of(self.columns[index]) for index in order]
        keys: dict[str, Any] = {"columns": names} if len(names) > 1 else {"column": names[0]}
        keys["unit"] = scaling.unit
        scales = [float(f"{each:.7g}") for each in self._column_scales[order] * signs * scaling.scale]
        if set(scales) != {1.0}:
            keys["scale"] = scales if len(set(scales)) > 1 else scales[0]
        return keys | ({"fill": self._fill} if self._fill else {})

    def shares_columns(self, other: "Channel") -> bool:
        return any(a is b for a in self.columns for b in other.columns)


def ranked(channels: list[Channel], *roles: Role) -> list[Channel]:
    """The channels of these roles that hold readings, the likeliest first."""
    mine = sorted((each for each in channels if each.role in roles), key=lambda each: each.cost)
    return [each for each in mine[:24] if len(each.series) >= 2]
