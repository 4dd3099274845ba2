"""The section of a run's report that sets its estimates against the scenario's reference."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from edlnav.charts.chart import BLUE, ORANGE, Axis, Chart, Trace, band
from edlnav.charts.flight import DEGREES, Scene
from edlnav.report.document import Section, Table, number
from edlnav.terminal.reference import Row, rows
from nav.arrays import Array
from replay.reference.comparison import Difference
from sensors.cleaning import find_gaps

_MOST_PIECES = 50  # a line that is broken more often is drawn as dots
_GAP_STEPS = 5.0
_BAND_ROOM = 10.0  # a band that is this many times the largest difference would flatten it
_TURNING = ("lon_rad", "azimuth_rad", "roll_rad", "yaw_rad")
_HEADER = ("", "RMS", "Mean", "Worst", "Worst, in our σ", "Inside 3σ", "Rows compared")
_NOTE = (
    "The reference never reaches the filter or the trust level. It has errors of its own, "
    "which our sigmas do not include."
)


def section(scene: Scene, summary: Mapping[str, Any]) -> Section:
    """Empty without a reference. If its file has gone, the run's summary still has the figures."""
    result = scene.flown.comparison.result() if scene.flown.comparison else None
    summary = result.summary() if result else summary
    if "reference" not in summary:
        return Section("Reference")
    about, shown = summary["reference_about"], list(rows(summary["reference"]))
    charts = [
        replace(chart, origin=scene.flown.origin)
        for row in shown
        if result
        for chart in _charts(scene, row, result.differences[row.field], result.name)
    ]
    cells = list(map(_cells, shown)) or [["Nothing was compared", *["–"] * (len(_HEADER) - 1)]]
    notes = [f"{note[:1].upper()}{note[1:]}." for note in about["notes"]]
    table = Table(f"Ours less {about['name']}", _HEADER, cells, wide=True)
    return Section("Reference", charts, [table], " ".join([_NOTE, *notes]), paired=True)


def _cells(row: Row) -> list[str]:
    return [
        row.title,
        *("–" if size is None else number(size, row.unit) for size in (row.rms, row.mean, row.worst)),
        "–" if row.worst_sigma is None else f"{row.worst_sigma:,.1f}",
        "–" if row.inside_3_sigma is None else f"{row.inside_3_sigma:.1%}",
        number(row.samples),
    ]


def _charts(scene: Scene, row: Row, each: Difference, whose: str) -> list[Chart]:
    """The two answers together, and their difference."""
    ours, title = each.ours, row.title
    scale: Array | float = DEGREES if row.unit == "°" else 1.0
    if row.field in _TURNING:
        ours = np.unwrap(ours)
    if each.metres_per_rad is not None:
        ours, scale, title = ours - ours[0], each.metres_per_rad, f"{title} of our first point"
    ours, difference, spread = (scale * part for part in (ours, each.difference, 3 * each.sigma))
    pieces = np.split(np.arange(len(ours)), find_gaps(each.time, _GAP_STEPS) + 1)
    together = _line("Estimate", each.time, ours, pieces, BLUE)
    together += _line(whose, each.time, ours - difference, pieces, ORANGE)
    apart, note = _line("Difference", each.time, difference, pieces, BLUE), ""
    if (spread > 0).any():
        room = max(_BAND_ROOM * np.abs(difference).max(), 2 * np.nanmin(spread))
        note = f"The band is cut off at ±{number(float(room), row.unit)}." * bool((spread > room).any())
        apart.insert(0, band("±3σ", each.time, 0 * difference, np.minimum(spread, room)))
    return [
        scene.by_time(title, Axis(row.title, row.unit, log=row.field == "density_kg_m3"), together),
        scene.by_time(f"{row.title} difference", Axis("Ours less theirs", row.unit), apart, note=note),
    ]


def _line(name: str, time: Array, values: Array, pieces: list[np.ndarray], colour: int) -> list[Trace]:
    """Nothing is drawn across a gap."""
    if len(pieces) > _MOST_PIECES or max(map(len, pieces)) < 2:
        return [Trace(name, time, values, "dots", colour)]
    return [
        Trace(
            name * (place == 0), time[piece], values[piece], "dashed" if colour == ORANGE else "line", colour
        )
        for place, piece in enumerate(pieces)
    ]
