"""The report of a campaign with a flight computer in the loop."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from edlnav.charts.chart import BLUE, GREY, RED, Axis, Chart, Trace
from edlnav.charts.flight import axes_outline
from edlnav.report.closed_loop import CONDITIONS, allowed, limit_name
from edlnav.report.document import Report, Section, Table, Tag, Tile, number, origin_tags, with_sigma, words
from nav.arrays import Array
from replay.studies.montecarlo.folder import FLIGHTS, read_flights

Summary = dict[str, Any]
Flights = Sequence[Mapping[str, str]]
_CONTACT = {
    "t_s": "Time (s)",
    "speed_mps": "Speed (m/s)",
    "down_mps": "Down (m/s)",
    "across_mps": "Across (m/s)",
    "tilt_deg": "Tilt (°)",
    "fuel_kg": "Fuel left (kg)",
}
_LISTED = 50


def landing_tables(summary: Summary) -> list[Table]:
    contact = [
        [title, *(number(spread[key]) for key in ("mean", "sigma", "min", "max"))]
        for name, title in _CONTACT.items()
        if (spread := summary["contact"][name])
    ]
    events = [
        [
            words(name),
            number(event["flights"]),
            *(
                with_sigma(event[key]["mean"], event[key]["sigma"]) if event[key] else "–"
                for key in CONDITIONS
            ),
        ]
        for name, event in summary["events"].items()
    ]
    limits = [
        [
            limit_name(name),
            allowed(limit),
            f"{number(limit['value']['min'])} to {number(limit['value']['max'])}" if limit["value"] else "–",
            number(limit["least_margin"]),
            number(limit["broken"]),
        ]
        for name, limit in summary["limits"].items()
    ]
    return [
        Table("At contact", ["", "Mean", "σ", "Least", "Greatest"], contact, wide=True),
        Table("Limits", ["", "Allowed", "Flown", "Least margin", "Broken"], limits, wide=True),
        Table("Deployments, mean ± 1σ", ["", "Flights", *CONDITIONS.values()], events, wide=True),
    ]


def landings_report(folder: Path, summary: Summary) -> Report:
    flights, shape = read_flights(folder), summary["landing_ellipse"]
    failed = [[row["run"], row["reasons"], row["repeat"]] for row in flights if row["passed"] == "0"]
    more = f"And {len(failed) - _LISTED} more, in {FLIGHTS}." * (len(failed) > _LISTED)
    failures = Table("Failures", ["Flight", "Why", "To repeat it"], failed[:_LISTED], more, prose=True)
    places = _scatter(flights, "east_m", "north_m")
    if shape:
        places.insert(0, Trace("3σ", *axes_outline(shape), "dashed", GREY))
    speeds = _scatter(flights, "across_mps", "down_mps")
    down, across = (
        summary["limits"].get(f"contact.{name}", {}).get("high") for name in ("down_mps", "across_mps")
    )
    if down and across:
        speeds.insert(0, Trace("Limits", [0, across, across], [down, down, 0], "dashed", GREY))
    charts = [
        Chart(
            "Where the flights ended",
            Axis("East", "m"),
            Axis("North", "m"),
            places,
            aspect=1.0,
            origin="simulated",
        ),
        Chart("Speed at contact", Axis("Across", "m/s"), Axis("Down", "m/s"), speeds, origin="simulated"),
    ]
    tiles = [
        Tile("Simulated flights", number(summary["runs"]), f"Seed {summary['seed']}"),
        Tile("Landed", f"{summary['share_landed']:.1%}", f"{summary['landed']:,} within every limit"),
    ]
    if shape:
        axes = f"{shape['semi_major_m'] / 1e3:.1f} × {shape['semi_minor_m'] / 1e3:.1f} km"
        tiles.append(Tile("Landing ellipse", axes, f"3σ semi-axes, at azimuth {shape['azimuth_deg']:.0f}°"))
    reached = any(row["north_m"] for row in flights)
    sections = [
        Section("Landings", charts if reached else [], landing_tables(summary), paired=True),
        Section("Failures", [], [failures]),
    ]
    tags = [*origin_tags("simulated"), Tag("closed-loop campaign")]
    tags += [Tag("faults injected", "warn")] * bool(summary["injected"])
    subtitle = f"Every flight is simulated, and flown by this computer: {summary['computer']}"
    return Report(summary["scenario"], subtitle, tags, sections, tiles)


def _scatter(flights: Flights, x: str, y: str) -> list[Trace]:
    def column(name: str, passed: str) -> Array:
        return np.array([float(row[name] or "nan") for row in flights if row["passed"] == passed])

    return [
        Trace("Landed", column(x, "1"), column(y, "1"), "mark" if len(flights) <= 50 else "dots", BLUE),
        Trace("Failed", column(x, "0"), column(y, "0"), "crosses", RED),
    ]
