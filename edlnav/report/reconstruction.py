"""What `edlnav reconstruct` adds to a run's report: the smoothed flight and the atmosphere."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import hypot
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from edlnav.charts import consistency
from edlnav.charts.chart import BLUE, GREEN, GREY, ORANGE, PURPLE, TIME, Axis, Chart, Trace, band
from edlnav.charts.flight import Scene
from edlnav.charts.history import errors
from edlnav.charts.series import Columns
from edlnav.charts.tables import read_columns, read_json
from edlnav.report.document import Cell, Section, Table, listing, number, with_sigma, words
from edlnav.terminal.text import distance
from nav.arrays import Array
from replay.reference.preparation import bundled_reference
from replay.reference.trajectory import Trajectory

_PROFILES = {
    "density_kg_m3": Axis("Density", "kg/m³", log=True),
    "pressure_pa": Axis("Pressure", "Pa", log=True),
    "temperature_k": Axis("Temperature", "K"),
}
_BY_TIME = {
    "dynamic_pressure_pa": Axis("Dynamic pressure", "Pa"),
    "mach": Axis("Mach number"),
    "ca": Axis("Axial coefficient"),
}
_POINTS = {
    "first": "Top",
    "coldest": "Coldest",
    "peak_dynamic_pressure": "Peak dynamic pressure",
    "last": "Bottom",
}
_TRUTH = "Truth"
_ALTITUDE = Axis("Altitude", "m")
_ANGLE_KNOWN_DEG = 3.0  # in thinner air than this allows, the ratio of forces is noise


class OtherProfile(NamedTuple):
    name: str
    columns: Columns  # by `t_s`, under the names of atmosphere.csv


@dataclass(frozen=True)
class Reconstructed:
    scene: Scene  # of the run itself
    summary: dict[str, Any]
    smoothed: Columns
    air: Columns  # empty if there is no atmosphere
    profile: Columns
    reference: OtherProfile | None  # the truth, or the scenario's reference


def read_reconstruction(
    folder: Path, scene: Scene, truth: Columns | None, given: Trajectory | None
) -> Reconstructed | None:
    if not (folder / "reconstruction.json").exists():
        return None
    summary = read_json(folder / "reconstruction.json")
    smoothed, air, profile = (
        read_columns(folder / name) if name in summary["files"] else {}
        for name in ("smoothed.csv", "atmosphere.csv", "profile.csv")
    )
    is_simulated = truth is not None and scene.flown.origin == "simulated"
    if air and not is_simulated and not scene.scenario.reference:
        given = bundled_reference(scene.scenario)
    published = None if is_simulated or not (air and given) else _profile_of(given, scene)
    reference = published or (OtherProfile(_TRUTH, truth) if truth else None)
    return Reconstructed(
        scene, summary, smoothed | (errors(smoothed, truth) if truth else {}), air, profile, reference
    )


def _profile_of(reference: Trajectory, scene: Scene) -> OtherProfile | None:
    """None unless it gives some of the air against height."""
    for time, values in reference.tables:
        if values.keys() & _PROFILES and values.keys() & {"radius_m", "altitude_m"}:
            if "radius_m" in values:
                values = {"altitude_m": values["radius_m"] - scene.scenario.ground_radius_m} | values
            return OtherProfile(reference.name, values | {"t_s": time})
    return None


def sections(found: Reconstructed) -> list[Section]:
    summary, angles = found.summary, _angle(found)
    smoothed = replace(found.scene, estimates=found.smoothed)
    against_truth = [
        replace(chart, title=f"Smoothed {chart.title.lower()}")
        for chart in consistency.errors(smoothed, ("altitude_m", "north_m", "east_m"))
    ]
    missing = [f"No {words(name).lower()}: {why}." for name, why in summary["missing"].items()]
    return [
        Section(
            "Atmosphere",
            _labelled(found, [*profiles(found), *_departures(found), *_air_by_time(found), *angles]),
            [_key_points(summary), _parachute(summary)],
            " ".join(_air_notes(found, has_angle=bool(angles))),
        ),
        Section(
            "Smoother",
            _labelled(found, [*_sigmas(found), *(against_truth or _changes(found))]),
            [
                listing("Smoother", _smoother(summary)),
                listing("Corrections to the entry state", _corrections(summary), "In its own prior sigmas."),
            ],
            " ".join(["Each smoothed state draws on the whole flight.", *summary["notes"], *missing]),
        ),
    ]


def _air_notes(found: Reconstructed, *, has_angle: bool) -> Iterator[str]:
    yield "Reconstructed after the flight, from the smoothed trajectory and the vehicle's aerodynamics."
    if not has_angle:
        yield "No sensor shows the angle of attack, so it is taken as zero."
    if found.air and found.reference and found.reference.name != _TRUTH:
        offset = float(np.nanmean(found.air["altitude_m"] - _at_our_times(found, "altitude_m")))
        yield f"At equal times, our altitude less that of {found.reference.name} averages {distance(offset)}."


def _labelled(found: Reconstructed, charts: list[Chart]) -> list[Chart]:
    return [replace(chart, origin=found.scene.flown.origin) for chart in charts]


def profiles(found: Reconstructed) -> list[Chart]:
    """Density, pressure and temperature against altitude."""
    air, charts = found.air, []
    for name, axis in _PROFILES.items() if air else ():
        values, spread = air[name], 3 * air[f"sigma_{name}"]
        middle = values
        if axis.log:  # the band is drawn as a factor, so that it stays above zero
            middle, spread = values * np.cosh(spread / values), values * np.sinh(spread / values)
        traces = [
            Trace("±3σ", middle, air["altitude_m"], "band", BLUE, spread, across=True),
            Trace("Reconstructed", values, air["altitude_m"]),
        ]
        note = ""
        if found.profile and (below := found.profile["extended"] > 0).any():
            traces.append(
                Trace("Extended", found.profile[name][below], found.profile["altitude_m"][below], "dashed")
            )
            note = f"Below the measurements it is extended by {found.summary['profile']['extension']}."
        if found.reference and name in found.reference.columns:
            theirs = found.reference.columns
            traces.append(Trace(found.reference.name, theirs[name], theirs["altitude_m"], "dashed", ORANGE))
        charts.append(Chart(axis.label, axis, _ALTITUDE, traces, note if name == "temperature_k" else ""))
    return charts


def _at_our_times(found: Reconstructed, name: str) -> Array:
    """NaN where the reference does not have it, which is then not drawn."""
    if not (found.reference and name in found.reference.columns):
        return np.full(len(found.air["t_s"]), np.nan)
    theirs = found.reference.columns
    return np.interp(found.air["t_s"], theirs["t_s"], theirs[name], left=np.nan, right=np.nan)


def _departures(found: Reconstructed) -> list[Chart]:
    """Over eight decades of density, a tenth is too little to see."""
    air, charts = found.air, []
    if not (air and found.reference):
        return []
    for name, axis in _PROFILES.items():
        theirs = _at_our_times(found, name)
        if not np.isfinite(theirs).any():
            continue
        scale = 100 / air[name] if axis.log else 1.0
        apart, sigma = scale * (air[name] - theirs), scale * air[f"sigma_{name}"]
        traces = [
            Trace("±3σ", 0 * apart, air["altitude_m"], "band", BLUE, 3 * sigma, across=True),
            Trace("Difference", apart, air["altitude_m"]),
        ]
        x = Axis("Difference, at equal times", "% of ours" if axis.log else axis.unit)
        whose = "the truth" if found.reference.name == _TRUTH else found.reference.name
        charts.append(Chart(f"{axis.label} less {whose}", x, _ALTITUDE, traces))
    return charts


def _air_by_time(found: Reconstructed) -> list[Chart]:
    air, charts, whose = found.air, [], found.reference.name if found.reference else ""
    for name, axis in _BY_TIME.items() if air else ():
        traces = [
            band("±3σ", air["t_s"], air[name], 3 * air[f"sigma_{name}"]),
            Trace("Reconstructed", air["t_s"], air[name]),
            Trace(whose, air["t_s"], _at_our_times(found, name), "dashed", ORANGE),
        ]
        note = "From the aerodynamic table, at the reconstructed flow." if name == "ca" else ""
        charts.append(Chart(axis.label, TIME, axis, traces, note))
    return charts


def _angle(found: Reconstructed) -> list[Chart]:
    """Nothing, if the angle was assumed and not measured."""
    air, charts = found.air, []
    for method, source, colour in (("attitude", "attitude", GREEN), ("ratio", "ratio of forces", PURPLE)):
        if (angle := air.get(f"alpha_{method}_deg")) is None:
            continue
        sigma = air[f"sigma_alpha_{method}_deg"]
        angle = np.where(sigma < _ANGLE_KNOWN_DEG, angle, np.nan)
        low, high = np.maximum(angle - sigma, 0), angle + sigma
        traces = [
            band("±1σ", air["t_s"], (high + low) / 2, (high - low) / 2, colour),
            Trace("Reconstructed", air["t_s"], angle, colour=colour),
            Trace(_TRUTH, air["t_s"], _at_our_times(found, "total_angle_deg"), "dashed", ORANGE),
        ]
        if np.isfinite(angle).any():
            title = f"Angle of attack, from the {source}"
            charts.append(Chart(title, TIME, Axis("Total angle", "°"), traces))
    return charts


def _sigmas(found: Reconstructed) -> list[Chart]:
    charts = []
    for title, unit, names in (
        ("Altitude", "m", ["sigma_altitude_m"]),
        ("Horizontal", "m", ["sigma_north_m", "sigma_east_m"]),
        ("Speed", "m/s", ["sigma_speed_mps"]),
    ):
        smoothed, filtered = (
            (columns["t_s"], np.linalg.norm([columns[name] for name in names], axis=0))
            for columns in (found.smoothed, found.scene.estimates)
        )
        traces = [Trace("Smoothed", *smoothed), Trace("Filter", *filtered, "dashed", GREY)]
        charts.append(found.scene.by_time(f"{title} uncertainty", Axis("1σ", unit, log=True), traces))
    return charts


def _changes(found: Reconstructed) -> list[Chart]:
    """With no truth to hold it against: how far the smoother moved the filter's estimate."""
    if not found.scene.flown.fused and not found.summary["landing_fix"]:
        return []
    apart, time, charts = errors(found.smoothed, found.scene.estimates), found.smoothed["t_s"], []
    for title, unit, parts in (
        ("Position", "m", {"Altitude": "altitude_m", "North": "north_m", "East": "east_m"}),
        ("Speed", "m/s", {"Speed": "speed_mps", "Vertical speed": "vertical_speed_mps"}),
    ):
        traces = [
            Trace(label, time, apart[f"error_{name}"], colour=place)
            for place, (label, name) in enumerate(parts.items())
        ]
        charts.append(found.scene.by_time(f"{title} change", Axis("Smoothed less filter", unit), traces))
    return charts


def _key_points(summary: dict[str, Any]) -> Table:
    axes, rows = _PROFILES | _BY_TIME, []
    for key, label in _POINTS.items() if summary["atmosphere"] else ():
        point = summary["atmosphere"][key]
        figures = (with_sigma(point[name], point[f"sigma_{name}"]) for name in axes)
        rows.append([label, f"{point['t_s']:.1f} s", distance(point["altitude_m"]), *figures])
    header = [f"{axis.label} ({axis.unit})" if axis.unit else axis.label for axis in axes.values()]
    return Table("Along the entry, ±1σ", ["", "Time", "Altitude", *header], rows, wide=True)


def _parachute(summary: dict[str, Any]) -> Table:
    rows = []
    if found := summary["parachute"]:
        drags = (with_sigma(found[key]["cd"], found[key]["sigma_cd"]) for key in ("decelerating", "steady"))
        sensor = f"{found['sensor']} ({summary['origins'][found['sensor']]})"
        rows = [[sensor, distance(found["altitude_m"]), f"{found['speed_mps']:.1f} m/s", *drags]]
    header = ["Measured by", "Altitude", "Speed", "Drag coefficient", "The same, without its deceleration"]
    return Table("Parachute, ±1σ", header, rows, wide=True)


def _smoother(summary: dict[str, Any]) -> dict[str, Cell]:
    smoother = summary["smoother"]
    rows: dict[str, Cell] = {words(key): number(smoother[key]) for key in ("model", "samples", "passes")}
    if fix := summary["landing_fix"]:
        rows["Landing fix"] = f"{fix['lat_deg']:.5f}°, {fix['lon_deg']:.5f}° east"
        for when in ("before", "after"):
            rows[f"Miss {when} the fix"] = distance(hypot(*fix[f"miss_{when}_m"]))
    return rows


def _corrections(summary: dict[str, Any]) -> dict[str, Cell]:
    names = {"lat": "Latitude", "lon": "Longitude", "fpa": "Flight-path angle"}
    sizes = summary["smoother"]["entry_corrections_sigma"]
    if not any(round(size, 2) for size in sizes.values()):
        return {}
    return {names.get(name, words(name)): f"{size:+z.2f} σ" for name, size in sizes.items()}
