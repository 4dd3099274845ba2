"""The charts of a flight's path and surroundings. Each is None if the flight has nothing to show in it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from edlnav.charts.chart import BLUE, GREEN, GREY, ORANGE, PURPLE, TEAL, TIME, Axis, Chart, Trace, band
from edlnav.charts.history import Pass, offsets
from edlnav.charts.series import Columns
from nav.arrays import Array
from nav.frames import is_unmeasured
from nav.settings.entry import RestEntry
from nav.settings.planets import STANDARD_GRAVITY
from replay.recording.milestones import geodetic, on_map, site_known
from replay.scenario.schema import Scenario

DEGREES = float(np.degrees(1))
_OSCILLATING = ("alpha_rad", "beta_rad")  # too densely for a second line to be told from the first
SLOWER = Axis("Samples that took longer", "%", log=True)
_LATENCY = Axis("Latency", "µs", log=True)
_LOCK_SETTLES_S = 1.0
_LOCAL_M = 300_000  # a shorter track from rest is drawn in metres from its start


@dataclass(frozen=True)
class Scene:
    """What the charts are drawn from. It holds at least one estimate."""

    scenario: Scenario
    flown: Pass
    estimates: Columns
    time: Axis = TIME
    commands: dict[str, float] = field(default_factory=dict)  # of a flight computer, by name

    def by_time(self, title: str, y: Axis, traces: list[Trace], **more: Any) -> Chart:
        events = {
            name.replace("_", " "): time_s for name, time_s in (self.commands | self.flown.events).items()
        }
        return Chart(title, self.time, y, traces, events=events, **more)

    def draw(self, *makers: "Maker") -> list[Chart]:
        made = [make(self) for make in makers]
        charts = [chart for each in made for chart in (each if isinstance(each, list) else [each]) if chart]
        return [replace(chart, origin=self.flown.origin) for chart in charts]


Maker = Callable[[Scene], Chart | list[Chart] | None]


def has(columns: Columns, name: str) -> bool:
    return name in columns and bool(np.nan_to_num(columns[name]).any())


def _settled_from(values: Array, half_width: Array) -> int:
    """Where a band begins. Before a first fix it can be so wide, for a moment, that it flattens the chart."""
    first = int(np.argmax(half_width <= np.nanmax(values) - np.nanmin(values)))
    return first if first < 0.02 * len(values) else 0


def quantity(name: str, title: str, unit: str, colour: int = BLUE, scale: float = 1.0) -> Maker:
    """A field against time, with its 3-sigma band and the truth where there are any."""

    def make(scene: Scene) -> Chart | None:
        columns = scene.estimates
        if not has(columns, name):
            return None
        time, values = columns["t_s"], columns[name] * scale
        traces = [Trace("Estimate", time, values, colour=colour)]
        if (sigma := columns.get(f"sigma_{name}")) is not None:
            rows = slice(_settled_from(values, 3 * scale * sigma), None)
            traces.insert(0, band("±3σ", time[rows], values[rows], 3 * scale * sigma[rows], colour))
        if (true := columns.get(f"true_{name}")) is not None and name not in _OSCILLATING:
            beside = np.where(np.isfinite(values), true * scale, np.nan)
            traces.append(Trace("Truth", time, beside, "dashed", GREY))
        return scene.by_time(title, Axis(title, unit), traces)

    return make


altitude = quantity("altitude_m", "Altitude", "m")
speed = quantity("speed_mps", "Speed", "m/s", GREEN)
vertical_speed = quantity("vertical_speed_mps", "Vertical speed", "m/s", TEAL)


def _above_datum(scene: Scene, prefix: str = "") -> Array:
    """Height above the scenario's datum on Earth, and elsewhere above the site's radius."""
    radius, lat = scene.estimates[f"{prefix}radius_m"], scene.estimates[f"{prefix}lat_rad"]
    planet = scene.scenario.planet
    return geodetic(planet, radius, lat)[1] if on_map(planet) else radius - scene.scenario.ground_radius_m


def ground_profile(scene: Scene) -> Chart | None:
    """Altitude counts from this ground, so it shows what part of a change in altitude was the terrain's."""
    columns = scene.estimates
    ranged = columns["t_s"] >= scene.flown.events.get("radar_lock", np.inf) + _LOCK_SETTLES_S
    if not ranged.any():
        return None
    time = columns["t_s"][ranged]
    traces = [Trace("Estimate", time, (_above_datum(scene) - columns["altitude_m"])[ranged], colour=ORANGE)]
    if "true_altitude_m" in columns:
        true = _above_datum(scene, "true_") - columns["true_altitude_m"]
        traces.append(Trace("Truth", time, true[ranged], "dashed", GREY))
    above = scene.scenario.datum.words if on_map(scene.scenario.planet) else "above the site"
    note = "The vehicle's height less its altitude. Ranges give its shape, but not its level."
    return Chart("Ground beneath", TIME, Axis(above.capitalize(), "m"), traces, note)


def stays_at_rest(scenario: Scenario) -> bool:
    """On a bench there is no path to draw."""
    entry = scenario.entry
    return isinstance(entry, RestEntry) and entry.until_s == RestEntry.model_fields["until_s"].default


def accel_name(scenario: Scenario) -> str:
    return "Sensed acceleration" if scenario.entry.frame in ("rest", "level") else "Deceleration"


def deceleration(scene: Scene) -> Chart | None:
    if "accel_mps2" not in scene.estimates:
        return None
    name = accel_name(scene.scenario)
    trace = Trace(
        name, scene.estimates["t_s"], scene.estimates["accel_mps2"] / STANDARD_GRAVITY, "line", ORANGE
    )
    return scene.by_time(name, Axis(name, "g"), [trace], names_events=True)


def altitude_by_speed(scene: Scene) -> Chart:
    columns = scene.estimates
    x, y = columns["speed_mps"], columns["altitude_m"]
    traces = [Trace("Estimate", x, y, colour=PURPLE), *_event_marks(scene, x, y)]
    return Chart("Altitude against speed", Axis("Speed", "m/s"), Axis("Altitude", "m"), traces)


def _event_marks(scene: Scene, x: Array, y: Array) -> list[Trace]:
    time, marks = scene.estimates["t_s"], []
    for name, at in scene.flown.events.items():
        if name not in ("radar_lock", "touchdown"):  # at this scale both are at the origin
            across, up = np.interp(at, time, x), np.interp(at, time, y)
            side = "top left" if across > x.min() + 0.45 * np.ptp(x) else "top center"
            marks.append(Trace(name.replace("_", " "), [across], [up], "place", ORANGE, side=side))
    return marks


def ellipse_outline(sigma_north: float, sigma_east: float, correlation: float) -> tuple[Array, Array]:
    """East and north around the 1-sigma ellipse, through the covariance's Cholesky factor."""
    angle = np.linspace(0, 2 * np.pi, 73)
    apart = np.sqrt(max(1 - correlation**2, 0))
    return sigma_east * (correlation * np.cos(angle) + apart * np.sin(angle)), sigma_north * np.cos(angle)


def axes_outline(shape: Mapping[str, float]) -> tuple[Array, Array]:
    """East and north around an ellipse that is given by its semi-axes and the longer one's azimuth."""
    angle, azimuth = np.linspace(0, 2 * np.pi, 121), np.radians(shape["azimuth_deg"])
    along, across = shape["semi_major_m"] * np.cos(angle), shape["semi_minor_m"] * np.sin(angle)
    sin, cos = np.sin(azimuth), np.cos(azimuth)
    return along * sin + across * cos, along * cos - across * sin


def _last_ellipse(columns: Columns) -> tuple[Array, Array]:
    correlation = columns.get("corr_north_east", np.zeros(1))[-1]
    return ellipse_outline(columns["sigma_north_m"][-1], columns["sigma_east_m"][-1], correlation)


def ground_track(scene: Scene) -> Chart:
    columns = scene.estimates
    lat, lon = columns["lat_rad"], np.unwrap(columns["lon_rad"] % (2 * np.pi))
    x, y = offsets(columns, lat[0], lon[0])
    east, north = _last_ellipse(columns)
    entry = scene.scenario.entry
    if not site_known(entry) or (isinstance(entry, RestEntry) and np.hypot(x, y).max() < _LOCAL_M):
        axes, aspect = (Axis("East of the start", "m"), Axis("North of the start", "m")), 1.0
    else:
        axes, aspect = (Axis("Longitude", "° east"), Axis("Latitude", "°")), 1 / max(np.cos(lat[-1]), 0.01)
        if on_map(scene.scenario.planet):
            lat = geodetic(scene.scenario.planet, columns["radius_m"], lat)[0]
            lon = lon - 2 * np.pi * (lon[0] > np.pi)
        x, y, per_metre = lon * DEGREES, lat * DEGREES, DEGREES / max(columns["radius_m"][-1], 1)
        east, north = east * per_metre * aspect, north * per_metre
    traces = [
        Trace("Track", x, y, colour=TEAL),
        Trace("3σ ellipse", x[-1] + 3 * east, y[-1] + 3 * north, "area", ORANGE),
        Trace("start", x[:1], y[:1], "place", TEAL, side=f"{'top' if y[0] > y.mean() else 'bottom'} center"),
    ]
    return Chart("Ground track", *axes, traces, aspect=float(aspect))


def error_ellipse(scene: Scene) -> Chart:
    columns, site = scene.estimates, scene.scenario.site
    east, north = _last_ellipse(columns)
    traces = [Trace("3σ", 3 * east, 3 * north, "area", ORANGE), Trace("1σ", east, north, "dashed", ORANGE)]
    traces.append(Trace("", [0], [0], "mark", ORANGE))
    if "error_east_m" in columns and (known := np.flatnonzero(np.isfinite(columns["error_east_m"]))).size:
        true = -columns["error_east_m"][known[-1:]], -columns["error_north_m"][known[-1:]]
        traces.append(Trace("Truth", *true, "crosses", GREY))
    elif site and site.lat_deg is not None and site.lon_deg is not None and "touchdown" in scene.flown.events:
        x, y = offsets(columns, np.radians(site.lat_deg), np.radians(site.lon_deg))
        traces.append(Trace("Surveyed site", -x[-1:], -y[-1:], "crosses", GREY))
    note = "Around the latest estimate. A 3σ ellipse holds 98.9% of a Gaussian."
    return Chart("Error ellipse", Axis("East", "m"), Axis("North", "m"), traces, note, aspect=1.0)


def uncertainty(scene: Scene) -> Chart:
    columns = scene.estimates
    traces = [
        Trace(name.title(), columns["t_s"], columns[f"sigma_{name}_m"], colour=colour)
        for name, colour in (("altitude", BLUE), ("north", ORANGE), ("east", GREEN))
    ]
    return scene.by_time("Position uncertainty", Axis("1σ", "m", log=True), traces)


def speed_uncertainty(scene: Scene) -> Chart:
    columns = scene.estimates
    traces = [
        Trace(title, columns["t_s"], columns[name], colour=colour)
        for title, name, colour in (
            ("Speed", "sigma_speed_mps", GREEN),
            ("Vertical speed", "sigma_vertical_speed_mps", PURPLE),
        )
        if name in columns
    ]
    return scene.by_time("Speed uncertainty", Axis("1σ", "m/s", log=True), traces)


def attitude_uncertainty(scene: Scene) -> Chart | None:
    columns, title = scene.estimates, "Attitude uncertainty"
    if not has(columns, "sigma_attitude_rad") or is_unmeasured(columns["sigma_attitude_rad"]).any():
        return None
    trace = Trace(title, columns["t_s"], columns["sigma_attitude_rad"] * DEGREES, colour=PURPLE)
    return scene.by_time(title, Axis("1σ", "°", log=True), [trace])


def atmosphere(scene: Scene) -> Chart | None:
    """It is there before the first air is felt, so that a live page keeps its layout."""
    columns, air = scene.estimates, scene.scenario.atmosphere
    if not (
        has(columns, "density_kg_m3") or ("density_kg_m3" in columns and scene.scenario.vehicle.aerodynamics)
    ):
        return None
    known = columns["density_kg_m3"] > 0
    height, ends = columns["altitude_m"][known], np.array([0, max(columns["altitude_m"].max(), 1)])
    traces = [Trace("Estimate", columns["density_kg_m3"][known], height, colour=PURPLE)]
    if (true := columns.get("true_density_kg_m3")) is not None:
        traces.append(Trace("Truth", true[true > 0], columns["true_altitude_m"][true > 0], "dashed", GREY))
    else:
        guess = air.surface_density * np.exp(-ends / air.scale_height_m)
        traces.append(Trace("Exponential model", guess, ends, "dashed", GREY))
    note = "The filter's own figure as it flies, unsmoothed."
    return Chart("Atmosphere", Axis("Density", "kg/m³", log=True), Axis("Altitude", "m"), traces, note)


def _latencies(scene: Scene) -> tuple[Columns, str, str]:
    """Those that tell most, with a title and a note for them."""
    flown, note = scene.flown, "From a sample's sending to its finished estimate."
    if not len(flown.paced):
        return flown.unpaced.columns, "Latency, unpaced", f"{note} Unpaced, that is mostly queueing."
    return flown.paced.columns, "Latency", note + " Unpaced samples are left out." * bool(len(flown.unpaced))


def latency(scene: Scene) -> Chart:
    columns, title, note = _latencies(scene)
    trace = Trace(title, columns["t_s"], columns["latency_us"], "dots", GREY)
    return Chart(title, scene.time, _LATENCY, [trace], note, is_timing=True)


def latency_tail(scene: Scene) -> Chart:
    columns, title, _ = _latencies(scene)
    ordered, title = np.sort(columns["latency_us"]), f"{title}: the tail"
    share = np.geomspace(1, 1 / len(ordered), 200)
    slower = ordered[np.minimum(np.round((1 - share) * len(ordered)).astype(int), len(ordered) - 1)]
    return Chart(title, _LATENCY, SLOWER, [Trace(title, slower, 100 * share)], is_timing=True)
