"""What a chart shows. static/charts.js decides how it looks, and keeps all of its text as text."""

from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from edlnav.charts.series import evenly, extremes
from nav.arrays import Array

Style = Literal["line", "thick", "dashed", "dots", "crosses", "mark", "place", "band", "area", "bars"]
# Colours, as places in the style sheet's palette.
BLUE, ORANGE, GREEN, PURPLE, YELLOW, TEAL, PINK, RED, GREY = range(9)
SERIES_COLOURS = 7  # red and grey have meanings of their own
_LARGER_UNITS = {"m": ("km", 4000), "µs": ("ms", 20_000)}  # a thousand times larger, and from where
_DOTS_AN_INTERVAL = 4


@dataclass(frozen=True)
class Axis:
    label: str
    unit: str = ""
    log: bool = False  # if the values span more than a decade
    range: tuple[float, float] | None = None
    names: Sequence[str] = ()  # of the categories at 0, 1, 2 and so on


TIME = Axis("Time", "s")


@dataclass(frozen=True)
class Trace:
    name: str  # without one, it is not in the legend; a place has it written beside it
    x: ArrayLike
    y: ArrayLike
    style: Style = "line"
    colour: int = BLUE
    half_width: ArrayLike | None = None  # of a band
    across: bool = False  # the band spreads along x
    side: str = "top center"  # where a place has its name

    def points(self, intervals: int, *, by_time: bool) -> tuple[Array, Array]:
        """A band becomes the outline of a polygon."""
        x, y = np.asarray(self.x, float), np.asarray(self.y, float)
        half = np.zeros(len(x)) if self.half_width is None else np.asarray(self.half_width, float)
        known = np.isfinite(x + y + half)
        x, y, half = x[known], y[known], half[known]
        if self.style == "dots":  # their extremes alone would look like two clouds
            keep = evenly(len(x), _DOTS_AN_INTERVAL * intervals)
            return x[keep], y[keep]
        dx, dy = (half, 0.0) if self.across else (0.0, half)
        sides = [(x + dx, y + dy)] if self.half_width is None else [(x + dx, y + dy), (x - dx, y - dy)]
        along = x if by_time else np.arange(len(x), dtype=float)
        outline = []
        for direction, (xs, ys) in zip((1, -1), sides, strict=False):
            keep = extremes(along, [ys] if by_time else [xs, ys], intervals)[::direction]
            outline.append((xs[keep], ys[keep]))
        x, y = np.concatenate(outline, axis=1)
        return x, y


def band(name: str, x: ArrayLike, y: ArrayLike, half_width: ArrayLike, colour: int = BLUE) -> Trace:
    return Trace(name, x, y, "band", colour, half_width)


@dataclass(frozen=True)
class Chart:
    title: str
    x: Axis
    y: Axis
    traces: Sequence[Trace]
    note: str = ""
    events: dict[str, float] = field(default_factory=dict)  # marked on the time axis
    names_events: bool = False
    aspect: float | None = None  # the length of a unit of y over that of a unit of x, for maps
    origin: str = ""  # of the samples, as in summary.json
    is_timing: bool = False  # measured on this machine, so not labelled by the samples' origin

    def spec(self, intervals: int) -> dict[str, Any]:
        """As JSON, with about two points for each of `intervals` in a trace."""
        by_time = self.x.label == TIME.label
        points = [trace.points(intervals, by_time=by_time) for trace in self.traces]
        xs, ys = [x for x, _ in points], [y for _, y in points]
        x, x_scale = _axis(self.x, xs, ys if self.aspect else [])
        y, y_scale = _axis(self.y, ys, xs if self.aspect else [])
        traces = [
            {"name": trace.name, "style": trace.style, "colour": trace.colour, "side": trace.side}
            | {"x": _packed(across * x_scale), "y": _packed(up * y_scale)}
            for trace, (across, up) in zip(self.traces, points, strict=True)
            if len(across)
        ]
        plain = ("title", "note", "events", "names_events", "aspect")
        axes = {"x": x | {"padded": not by_time}, "y": y}
        origin = "" if self.is_timing else self.origin
        return {**axes, "traces": traces, "origin": origin, **{name: getattr(self, name) for name in plain}}


def _axis(axis: Axis, values: list[Array], same_unit: list[Array]) -> tuple[dict[str, Any], float]:
    """The axis as JSON, and what its values must be multiplied by."""
    known = np.concatenate([[], *values])
    unit, from_size = _LARGER_UNITS.get(axis.unit, ("", np.inf))
    sizes = np.abs(np.concatenate([known, *same_unit]))
    is_large = len(sizes) > 0 and (np.median(sizes) if axis.log else sizes.max()) >= from_size
    unit, scale = (unit, 1e-3) if is_large else (axis.unit, 1.0)
    positive = known[known > 0]
    decades = float(np.ptp(np.log10(positive))) if axis.log and len(positive) else 0.0
    spec = {
        "title": f"{axis.label} ({unit})" if unit else axis.label,
        "span": (scale * known.min(), scale * known.max()) if len(known) else (0.0, 1.0),
        "log": decades > 1,
        "from_zero": axis.log and decades <= 1,
        "decades": decades,
        "range": axis.range,
        "names": axis.names,
    }
    return spec, scale


def _packed(values: Array) -> dict[str, str]:
    """Plotly's typed array. Single precision will do unless the values barely differ, or are extreme."""
    size = np.abs(values).max()
    kind = "f4" if 1e-20 < size < min(100 * np.ptp(values), 1e30) else "f8"
    return {"dtype": kind, "bdata": b64encode(values.astype(f"<{kind}").tobytes()).decode()}
