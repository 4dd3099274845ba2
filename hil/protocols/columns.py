"""The column and unit map: which number of a line or a row is which quantity."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from bus.samples import FIELDS, OPTIONAL
from hil.protocols.base import BadFrame, Reading, finite
from nav.errors import InputError
from nav.settings.planets import STANDARD_GRAVITY

_DEGREE = math.pi / 180
# By the SI unit that ends a field's name.
_UNITS = {
    "s": {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9},
    "mps2": {
        **dict.fromkeys(("m/s2", "m/s^2", "m/s²", "m/s/s"), 1.0),
        "g": STANDARD_GRAVITY,
        "mg": STANDARD_GRAVITY / 1000,
    },
    "radps": {"rad/s": 1.0, "deg/s": _DEGREE, "°/s": _DEGREE, "dps": _DEGREE, "mdps": _DEGREE / 1000},
    "mps": {"m/s": 1.0},
    "rad": {"deg": _DEGREE},
    "m": {"km": 1e3, "ft": 0.3048},
    "pa": {"hpa": 1e2, "kpa": 1e3},
}
_KNOWN = ["t_s", "seq", *dict.fromkeys(field for fields in FIELDS.values() for field in fields)]
# A column goes by its field's name without the unit: ax, dvx, axial, range ...
_BY_SHORT_NAME = {field.rsplit("_", 1)[0]: field for field in _KNOWN}
# Other names that sketches print, without their spaces and underscores. Some imply a unit.
_STEMS = {"a": "a ac acc accl accel acceleration accelerometer", "g": "g gy gyr gyro gyroscope w rotation"}
_ALIASES: dict[str, tuple[str, str | None]] = {
    **{
        name: (_BY_SHORT_NAME[short + axis], None)
        for short, stems in _STEMS.items()
        for stem in stems.split()
        for axis in "xyz"
        for name in (stem + axis, axis + stem)
        if name not in ("xg", "yg", "zg")  # an acceleration in g, as often as not
    },
    **dict.fromkeys(("time", "timestamp"), ("t_s", None)),
    **dict.fromkeys(("millis", "ms"), ("t_s", "ms")),
    **dict.fromkeys(("micros", "us"), ("t_s", "us")),
    "counter": ("seq", None),
}
_MAY_LACK = {**OPTIONAL, "imu": frozenset(FIELDS["imu"][3:]), "increments": frozenset({"dt_s"})}
_CELL = re.compile(r"(?P<name>[^:\[(]{1,60}?)\s*(?:[:\[(]\s*(?P<unit>[^\])]+?)\s*[\])]?)?")


class NoSample(InputError):
    """The columns make up no kind of sample."""


def kind_of(fields: Iterable[str]) -> str | None:
    """The richest kind of sample that these fields make up."""
    given = set(fields)
    whole = [kind for kind, names in FIELDS.items() if set(names) - _MAY_LACK.get(kind, set()) <= given]
    shared = {kind: len(given.intersection(FIELDS[kind])) for kind in whole}
    return max(filter(shared.get, whole), key=shared.__getitem__, default=None)


@dataclass(frozen=True)
class Column:
    index: int
    scale: float  # SI units for each unit of the column


@dataclass(frozen=True)
class Columns:
    kind: str
    count: int
    values: tuple[Column | None, ...]  # in the order of FIELDS[kind]
    time: Column | None
    counter: Column | None

    @property
    def time_wrap_s(self) -> float | None:
        """A microcontroller counts milliseconds or microseconds in 32 bits."""
        return 2**32 * self.time.scale if self.time and self.time.scale in (1e-3, 1e-6) else None

    @cached_property
    def _required(self) -> list[Column]:
        optional = OPTIONAL.get(self.kind, frozenset())
        needed = [c for name, c in zip(FIELDS[self.kind], self.values, strict=True) if name not in optional]
        return [column for column in (*needed, self.time, self.counter) if column]

    def reading(self, numbers: Sequence[float]) -> Reading:
        if len(numbers) != self.count:
            raise BadFrame(f"a line has {len(numbers)} columns where {self.count} are expected")
        finite(tuple(numbers[c.index] * c.scale for c in self._required))
        return Reading(
            self.kind,
            tuple(numbers[column.index] * column.scale if column else math.nan for column in self.values),
            numbers[self.time.index] * self.time.scale if self.time else None,
            int(numbers[self.counter.index]) if self.counter else None,
        )


def parse_columns(cells: Sequence[str], *, skip_unknown: bool = False) -> Columns:
    """From cells such as `t:ms`, `ax[g]`, `gx_dps`, `axial:0.0012` (SI for each count) or `_` (ignored)."""
    found: dict[str, Column] = {}
    for index, cell in enumerate(as_map(cells) if skip_unknown else cells):
        field, unit = field_and_unit(cell)
        if field is None:
            if cell.strip() == "_":
                continue
            raise InputError(
                f"columns: {cell!r} is not known. Use t, seq, ax ay az, gx gy gz, dvx dvy dvz, "
                "dthx dthy dthz, dt, axial, another field of the bus, or _ for a column to ignore"
            )
        if field in found:
            raise InputError(f"columns: {field.rsplit('_', 1)[0]} is given twice")
        found[field] = Column(index, _scale(field, unit))
    kind = kind_of(found)
    if kind is None:
        raise NoSample(
            f"columns: {','.join(cells)!r} is not a whole sample. Give axial; or ax,ay,az with or without "
            "gx,gy,gz; or dvx,dvy,dvz,dthx,dthy,dthz"
        )
    values = tuple(found.get(field) for field in FIELDS[kind])
    return Columns(kind, len(cells), values, found.get("t_s"), found.get("seq"))


def as_map(headings: Sequence[str]) -> list[str]:
    """A header's cells as those of a map. Of two times, the first is used."""
    cells, fields = [], set[str | None]()
    for heading in headings:
        field, _ = field_and_unit(heading)
        cells.append("_" if field is None or (field == "t_s" and field in fields) else heading.strip())
        fields.add(field)
    return cells


def field_and_unit(cell: str) -> tuple[str | None, str | None]:
    """The field is None if the cell names none."""
    match = _CELL.fullmatch(cell.strip().strip('"').lower())
    if match is None:
        return None, None
    readings = [(match["name"], match["unit"])]
    if match["unit"] is None:
        readings.append(match["name"].rpartition("_")[::2])
    for name, unit in readings:
        if name in _BY_SHORT_NAME:
            return _BY_SHORT_NAME[name], unit
        if alias := _ALIASES.get(re.sub(r"[ _.-]", "", name)):
            return alias[0], unit or alias[1]
    return None, None


def _scale(field: str, unit: str | None) -> float:
    si_unit = field.rsplit("_", 1)[-1]
    units = {si_unit: 1.0, **_UNITS.get(si_unit, {})}
    if unit is None or unit in units:
        return units[unit or si_unit]
    try:
        scale = float(unit)
    except ValueError:
        scale = math.nan
    if not math.isfinite(scale) or scale == 0 or (scale < 0 and si_unit == "s"):
        raise InputError(
            f"columns: {unit!r} is not a unit of {field}. Use {', '.join(units)}, or a count's SI value"
        )
    return scale
