"""A run's figures, as rows of text."""

from collections.abc import Mapping
from math import sqrt
from typing import Any

import numpy as np

from edlnav.charts.consistency import ERRORS
from edlnav.charts.flight import Scene
from edlnav.report.document import Cell, Table, Tag, duration, number, with_sigma, words
from edlnav.terminal.text import coordinates_of, distance, height, map_place, speed_name
from nav.settings.datum import Datum
from replay.recording.milestones import Point, on_map

Summary = dict[str, Any]
Rows = dict[str, Cell]
_PERCENTILES = {"p50": "Median", "p99": "99th percentile", "p999": "99.9th percentile", "max": "Longest"}


def events(scene: Scene) -> Table:
    columns, rows = scene.estimates, []
    for name, time_s in sorted(scene.flown.events.items(), key=lambda event: event[1]):
        altitude, speed = (
            np.interp(time_s, columns["t_s"], columns[key]) for key in ("altitude_m", "speed_mps")
        )
        rows.append([words(name), f"{time_s:.2f} s", distance(altitude), number(speed, "m/s")])
    return Table("Events", ["", "Time", "Altitude", "Speed"], rows, "As the filter detected them.")


def milestones(found: Mapping[str, Point | None], datum: Datum) -> Table:
    rows = [
        [
            words(name),
            f"{point['t_s']:.2f} s",
            ", ".join(map_place(point, 5) or "–"),
            *("–" if point[key] is None else height(point[key]) for key in ("height_m", "above_start_m")),
            f"{height(point['distance_m'])} ± {height(point['sigma_horizontal_m'])}",
            f"{point['speed_mps']:,.1f} m/s"
            if name != "landing"
            else f"{point['descent_mps']:z.1f} m/s down",
        ]
        for name, point in found.items()
        if point
    ]
    header = ["", "Time", "Place", "Height", "Above the start", "From the start", "Speed"]
    return Table("On the map", header, rows, f"Places are in WGS 84, and heights {datum.words}.", wide=True)


def last_estimate(scene: Scene) -> Rows:
    last = {name: float(column[-1]) for name, column in scene.estimates.items()}
    lat, lon = coordinates_of(last, scene.scenario, 5) or ("Unknown", "Unknown")
    latitude = "Latitude" if on_map(scene.scenario.planet) else "Latitude, planetocentric"
    return {
        "Time": f"{last['t_s']:.3f} s",
        "Altitude": f"{distance(last['altitude_m'])} ± {distance(last['sigma_altitude_m'])}",
        latitude: f"{lat} ± {distance(last['sigma_north_m'])}",
        "Longitude": f"{lon} ± {distance(last['sigma_east_m'])}",
        "Speed": f"{with_sigma(last['speed_mps'], last['sigma_speed_mps'])} m/s",
    }


def error_rms(scene: Scene) -> Rows:
    return {
        title: number(scale * sqrt(tally.squares / tally.count), unit)
        for name, (title, unit, scale) in ERRORS.items()
        if (tally := scene.flown.errors.get(name)) and tally.count
    }


def errors(scene: Scene) -> Table:
    rows, rms = [], error_rms(scene)
    for name, (title, unit, scale) in ERRORS.items():
        if title in rms:
            tally, error = scene.flown.errors[name], scene.estimates[f"error_{name}"]
            last = np.flatnonzero(np.isfinite(error))[-1]
            ends = (number(scale * each[last], unit) for each in (error, scene.estimates[f"sigma_{name}"]))
            rows.append([title, rms[title], *ends, f"{tally.inside / tally.count:.1%}"])
    header = ["", "RMS error", "Last error", "Last σ", "Inside 3σ"]
    note = "Flow angles and the axial coefficient count up to the parachute." * ("Sideslip" in rms)
    return Table("Against the truth", header, rows, note, wide=True)


def sensors(scene: Scene, summary: Summary) -> list[Table]:
    rows: list[list[Cell]] = []
    cleaned = []
    for sensor in scene.scenario.sensors:
        if not (origin := scene.flown.origins.get(sensor.name)):
            continue
        about = summary.get("sensors", {}).get(sensor.name, {})
        health = about.get("health") or {}
        state = health.get("state", "unknown")
        tone = {"ok": "good", "standby": "", "waiting": "", "unknown": ""}.get(state, "warn")
        figures = (
            about.get("samples"),
            health.get("fused"),
            health.get("refused"),
            health.get("resets"),
            health.get("nis_per_dof") or None,
        )
        rows.append(
            [
                sensor.name,
                sensor.kind,
                Tag(origin, origin),
                *map(number, figures),
                Tag(words(state).lower(), tone),
            ]
        )
        cleaned += [
            [sensor.name, words(what), number(count)]
            for what, count in about.get("cleaning", {}).items()
            if count
        ]
    header = [
        "",
        "Kind",
        "Origin",
        "Samples",
        "Used",
        "Refused",
        "Resets",
        "NIS per degree of freedom",
        "At the end",
    ]
    note = (
        ""
        if scene.flown.fused
        else "No measurement was fused: this flight is dead reckoning, with no innovations."
    )
    return [
        Table("Origin and health", header, rows, note, wide=True),
        Table(
            "Cleaning",
            ["", "What", "Count"],
            cleaned,
            "What a reader repaired or left out, or a fault changed.",
        ),
        Table("Injected faults", [], faults(summary)),
    ]


def faults(summary: Summary) -> list[list[str]]:
    return [
        [str(fault), when]
        for source in summary.get("sources", {}).values()
        for part, when in (("about", "with --fault"), ("report", "during the run"))
        for fault in (source.get(part) or {}).get("faults", ())
    ]


def pace(summary: Summary) -> Rows:
    if "wall_s" not in summary:
        return {}
    return {
        "Asked for": speed_name(summary["speed"]) if summary["speed"] else "a live source's own",
        "Flight time": number(summary["flight_s"], "s"),
        "Wall time": number(summary["wall_s"], "s"),
        "Greatest lag": number(summary["lag_s"]["max"], "s"),
    }


def latency(summary: Summary) -> Rows:
    figures = summary.get("latency_us", {})
    return {
        name: duration(figures[key]) for key, name in _PERCENTILES.items() if figures.get(key) is not None
    }


def counts(summary: Summary) -> Rows:
    found = {**(summary.get("messages") or {}), **summary.get("causes", {})}
    return {words(name): number(count) for name, count in found.items()}
