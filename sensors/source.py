"""The `[sensors.table]` table: which file holds a sensor's samples, in which columns and units."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictInt, StrictStr, model_validator

from bus.samples import Origin
from nav.settings.schema import Positive, Table

# A name from the header, in any letter case, or a position counted from 1.
ColumnKey = StrictStr | Annotated[StrictInt, Field(ge=1)]


def _one_or_many(given: Any) -> Any:
    return () if given is None else given if isinstance(given, list | tuple) else (given,)


class Time(Table):
    """With neither `column` nor `rate_hz`, the times are those that the file's format gives."""

    column: ColumnKey | None = None
    unit: str | None = None
    zero: float | Literal["first"] | datetime | None = None  # the column's reading at t = 0
    offset_s: float = 0.0  # added afterwards
    rate_hz: float | None = Field(None, gt=0, le=100_000)  # for a table without times

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, given: Any) -> Any:
        return {"column": given} if isinstance(given, str | int) else given

    @model_validator(mode="after")
    def _has_one_clock(self) -> "Time":
        if self.column is not None and self.rate_hz:
            raise ValueError("give either column or, for a table without times, rate_hz")
        if self.rate_hz and isinstance(self.zero, datetime):
            raise ValueError("with rate_hz, zero is in seconds after the first row")
        return self


class RowMatch(Table):
    column: ColumnKey
    equals: float | str | None = None
    at_least: float | None = None
    at_most: float | None = None

    @model_validator(mode="after")
    def _has_one_test(self) -> "RowMatch":
        if (self.equals is None) == (self.at_least is None and self.at_most is None):
            raise ValueError("give either equals, or at_least and at_most or one of them")
        return self


RowMatches = Annotated[tuple[RowMatch, ...], BeforeValidator(_one_or_many)]


class Quantity(Table):
    """Columns that hold one quantity. `"name"`, `["x", "y", "z"]` and `column = "name"` are short forms."""

    columns: tuple[ColumnKey, ...] = Field(min_length=1, max_length=8)
    unit: str | None = None  # left out: the header's unit, or else SI (degrees for a position or attitude)
    # A reading is cell * scale + offset, in `unit`. Each is one number, or one for each column.
    scale: float | tuple[float, ...] = 1.0
    offset: float | tuple[float, ...] = 0.0
    # Cells that hold no reading, in the file's own numbers.
    fill: Annotated[tuple[float, ...], BeforeValidator(_one_or_many)] = ()
    valid: tuple[float, float] | None = None
    # Where it lies, if not with the rest of the sensor.
    file: str | None = Field(None, min_length=1)
    topic: str | None = None
    time: Time | None = None
    keep_rows: RowMatches = ()

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, given: Any) -> Any:
        if isinstance(given, str | int):
            return {"columns": [given]}
        if isinstance(given, list | tuple):
            return {"columns": given}
        if isinstance(given, dict) and "column" in given and "columns" not in given:
            return {"columns": [given["column"]], **{k: v for k, v in given.items() if k != "column"}}
        return given

    @model_validator(mode="after")
    def _fits_its_columns(self) -> "Quantity":
        for name, what, given in (("scale", "factor", self.scale), ("offset", "number", self.offset)):
            if isinstance(given, tuple) and len(given) != len(self.columns):
                raise ValueError(f"{name} needs one {what}, or {len(self.columns)}: one for each column")
        if self.valid and self.valid[0] > self.valid[1]:
            raise ValueError("valid is [lowest, highest]")
        return self


class Increment(Quantity):
    summed: bool = False  # a running total, which may be reset to zero


class Latitude(Quantity):
    geodetic: bool = True  # as on maps and from GNSS; false means planetocentric


class Accuracy(Quantity):
    """What a receiver says of its own error, as 1σ. A cell that is not above zero states nothing."""

    variance: bool = False  # cell * scale + offset is its square, in the square of `unit`


class Attitude(Quantity):
    """A quaternion that rotates sensor axes to inertial axes, or to local ones if the sensor says so."""

    order: Literal["wxyz", "xyzw"] = "wxyz"
    inverse: bool = False  # it rotates the other way
    reference: Literal["ned", "enu"] = "ned"  # local axes: north, east, down, or ROS's east, north, up
    j2000_epoch_tdb: datetime | None = None  # given, the reference is J2000 and this is t = 0 (Mars only)


class Spikes(Table):
    """False readings, as when an accelerometer switches gain. They are replaced by straight lines."""

    above_mps2: Positive = 50.0  # from the running median: more than a mortar's kick
    longest_s: float = Field(0.25, gt=0, le=5)


class TableSource(Table):
    file: str = Field(min_length=1)
    continued_in: tuple[str, ...] = Field((), max_length=200)  # the later parts of a recording that was split
    topic: str | None = None  # which table, in a file that holds several
    origin: Origin = "archive"
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    time: Time = Field(default_factory=Time)

    accel: Quantity | None = None
    gravity: Quantity | None = None  # what the logger took out of `accel`; it is added back
    gyro: Quantity | None = None
    no_gyros: bool = False  # the rates read zero, and so do y and z if `accel` has one column
    delta_v: Increment | None = None
    delta_angle: Increment | None = None
    interval: Quantity | None = None
    interval_s: Positive | None = None  # with neither, an increment spans the time since the row before
    quaternion: Attitude | None = None
    roll: Quantity | None = None
    pitch: Quantity | None = None
    heading: Quantity | None = None
    range: Quantity | None = None
    range_rate: Quantity | None = None
    pressure: Quantity | None = None
    latitude: Latitude | None = None
    longitude: Quantity | None = None
    height: Quantity | None = None  # of a position, above the ellipsoid
    radius: Quantity | None = None
    velocity: Quantity | None = None  # north, east and perhaps down
    ground_speed: Quantity | None = None
    track: Quantity | None = None
    climb: Quantity | None = None
    accuracy: Accuracy | None = None  # of a position, to the north and to the east
    vertical_accuracy: Accuracy | None = None
    speed_accuracy: Accuracy | None = None  # of a velocity
    values: Quantity | None = None

    lines: tuple[int, int] | None = None  # the first and the last line of the file to read
    keep_rows: RowMatches = ()
    drop_rows: RowMatches = ()
    skip_bad_rows: bool = False
    zero_is_missing: bool = False
    held_is_missing: bool = False  # a logger writes its last reading again until a new one comes
    spikes: Spikes | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> "TableSource":
        for first, second in (("interval", "interval_s"), ("height", "radius"), ("gyro", "no_gyros")):
            if getattr(self, first) and getattr(self, second):
                raise ValueError(f"give {first} or {second}, not both")
        if self.latitude and (self.radius if self.latitude.geodetic else self.height):
            raise ValueError("height goes with a geodetic latitude, and radius with geodetic = false")
        if self.climb and self.velocity and len(self.velocity.columns) > 2:
            raise ValueError("give climb or a third column of velocity, not both")
        if self.gravity and self.accel and len(self.gravity.columns) != len(self.accel.columns):
            raise ValueError("gravity needs as many columns as accel")
        return self
