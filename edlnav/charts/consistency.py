"""The charts of how well a filter knows its own errors: innovations, errors, biases and adapted noise."""

from collections.abc import Container, Mapping
from dataclasses import replace

import numpy as np

from edlnav.charts.chart import BLUE, GREY, RED, SERIES_COLOURS, Axis, Chart, Trace, band
from edlnav.charts.flight import DEGREES, Scene, has
from edlnav.charts.series import Columns, Series
from nav.arrays import Array
from nav.settings.planets import STANDARD_GRAVITY

# By field: its name, its unit, and what turns SI into that unit.
ERRORS = {
    "altitude_m": ("Altitude", "m", 1.0),
    "north_m": ("North", "m", 1.0),
    "east_m": ("East", "m", 1.0),
    "speed_mps": ("Speed", "m/s", 1.0),
    "vertical_speed_mps": ("Vertical speed", "m/s", 1.0),
    "radius_m": ("Radius", "m", 1.0),
    "alpha_rad": ("Angle of attack", "°", DEGREES),
    "beta_rad": ("Sideslip", "°", DEGREES),
    "dynamic_pressure_pa": ("Dynamic pressure", "Pa", 1.0),
    "ca": ("Axial coefficient", "", 1.0),
}
_STATES = {
    "accel_bias_mps2": ("Accelerometer bias", "mg", 1000 / STANDARD_GRAVITY),
    "accel_bias_up_mps2": ("Accelerometer error along gravity", "mg", 1000 / STANDARD_GRAVITY),
    "gyro_bias_radps": ("Gyro bias", "°/h", DEGREES * 3600),
}
_WHITENED_LIMIT = 8.0
_NIS_INTERVALS = 60
_LEARNT_SIGMAS = 0.05
_ON_RADAR = ("altitude_m", "vertical_speed_mps")
_RADAR_SETTLES_S = 5.0


def _under(columns: Columns, prefix: str) -> dict[str, Array]:
    return {name.removeprefix(prefix): each for name, each in columns.items() if name.startswith(prefix)}


def _worst(series: Series) -> Array:
    """Of each innovation, the component that is furthest from zero."""
    parts = np.nan_to_num([np.zeros(len(series)), *_under(series.columns, "whitened/").values()])
    return parts[np.abs(parts).argmax(axis=0), np.arange(len(series))]


def _sigma_limits(time: Array) -> Trace:
    return band("±3σ", [time.min(), time.max()], [0, 0], [3, 3], GREY)


def _times(*groups: Mapping[str, Series]) -> Array:
    return np.concatenate([series.columns["t_s"] for group in groups for series in group.values()])


def innovations(scene: Scene) -> Chart | None:
    flown = scene.flown
    if not (flown.fused or flown.refused):
        return None
    traces = [_sigma_limits(_times(flown.fused, flown.refused))]
    for place, (name, series) in enumerate(flown.fused.items()):
        parts = np.column_stack([np.empty((len(series), 0)), *_under(series.columns, "whitened/").values()])
        time = np.repeat(series.columns["t_s"], parts.shape[1])
        shown = np.clip(parts.ravel(), -_WHITENED_LIMIT, _WHITENED_LIMIT)
        traces.append(Trace(name, time, shown, "dots", place % SERIES_COLOURS))
    for name, series in flown.refused.items():
        shown = np.clip(_worst(series), -_WHITENED_LIMIT, _WHITENED_LIMIT)
        traces.append(Trace(f"{name} refused", series.columns["t_s"], shown, "crosses", RED))
    note = (
        f"Measurement less prediction, in sigmas; past ±{_WHITENED_LIMIT:g} it is drawn there. "
        "Of dense data, an even selection is drawn."
    )
    return scene.by_time("Innovations", Axis("Whitened", "σ"), traces, note=note)


def nis(scene: Scene) -> Chart | None:
    if not scene.flown.fused:
        return None
    heard = _times(scene.flown.fused)
    traces = [Trace("Expected", [heard.min(), heard.max()], [1, 1], "dashed", GREY)]
    for place, (name, series) in enumerate(scene.flown.fused.items()):
        groups = np.array_split(np.arange(len(series)), np.clip(len(series) // 10, 1, _NIS_INTERVALS))
        time, mean = ([series.columns[key][rows].mean() for rows in groups] for key in ("t_s", "nis_per_dof"))
        traces.append(Trace(name, time, mean, "line" if len(groups) > 1 else "mark", place % SERIES_COLOURS))
    note = "Means over groups of fused samples. Above 1 the filter is too sure; below 1, too careful."
    return scene.by_time(
        "Normalised innovation squared", Axis("NIS per degree of freedom", log=True), traces, note=note
    )


def errors(scene: Scene, names: Container[str] = ERRORS) -> list[Chart]:
    columns, time, charts = scene.estimates, scene.estimates["t_s"], []
    for name, (title, unit, scale) in ERRORS.items():
        if name in names and has(columns, f"error_{name}"):
            error, sigma = (scale * columns[f"{part}_{name}"] for part in ("error", "sigma"))
            traces = [band("±3σ", time, 0 * error, 3 * sigma), Trace("Error", time, error, colour=BLUE)]
            charts.append(scene.by_time(f"{title} error", Axis("Estimate less truth", unit), traces))
    return charts


def errors_on_radar(scene: Scene) -> list[Chart]:
    """Beside the kilometres of the entry, these would be a flat line."""
    rows = scene.estimates["t_s"] > scene.flown.events.get("radar_lock", np.inf) + _RADAR_SETTLES_S
    late = replace(scene, estimates={name: column[rows] for name, column in scene.estimates.items()})
    return [replace(chart, title=f"{chart.title}, on radar") for chart in errors(late, _ON_RADAR)]


def errors_in_sigmas(scene: Scene) -> Chart | None:
    columns, time = scene.estimates, scene.estimates["t_s"]
    traces = [
        Trace(
            title, time, columns[f"error_{name}"] / np.maximum(columns[f"sigma_{name}"], 1e-12), colour=place
        )
        for place, (name, (title, _, _)) in enumerate(list(ERRORS.items())[:5])
        if has(columns, f"error_{name}")
    ]
    if not has(columns, "error_north_m"):
        return None
    return scene.by_time(
        "Errors in sigmas",
        Axis("Error", "σ"),
        [_sigma_limits(time[np.isfinite(columns["error_north_m"])]), *traces],
    )


def biases(scene: Scene) -> list[Chart]:
    """Only those of which the filter has learnt something."""
    columns, charts = scene.flown.health.columns, []
    for name, (title, unit, scale) in _STATES.items():
        parts, sigmas = (_under(columns, f"states/{each}/") for each in (name, f"sigma_{name}"))
        traces = []
        for place, (key, values) in enumerate(parts.items()):
            if np.any(np.abs(values) > _LEARNT_SIGMAS * sigmas[key]):
                label = "xyz"[place] if len(parts) == 3 else "Estimate"
                traces.append(Trace(label, columns["t_s"], scale * values, colour=place))
                limits = (scale * (values + side * sigmas[key]) for side in (-3, 3))
                traces += [Trace("", columns["t_s"], limit, "dashed", place) for limit in limits]
        if traces:
            charts.append(scene.by_time(title, Axis("Bias", unit), traces, note="Dashed lines are at ±3σ."))
    return charts


def _channel(path: str, paths: Container[str]) -> str:
    """A sensor's name, and its channel's number if it has several."""
    sensor, _, place = path.rpartition("/noise_scale/")
    return f"{sensor} {int(place) + 1}" if f"{sensor}/noise_scale/1" in paths else sensor


def adapted_noise(scene: Scene) -> list[Chart]:
    """Each noise against the figure that the filter began with. Nothing, if none has changed."""
    columns = scene.flown.health.columns
    process = {
        name.replace("_", " "): values / values[0]
        for name, values in _under(columns, "process_noise/").items()
        if values[0] > 0
    }
    sensors = _under(columns, "sensors/")
    measurement = {
        _channel(name, sensors): values for name, values in sensors.items() if "/noise_scale/" in name
    }
    charts = []
    for title, noises in (
        ("Adapted process noise, Q", process),
        ("Adapted measurement noise, R", measurement),
    ):
        traces = [
            Trace(name, columns["t_s"], values, colour=place % SERIES_COLOURS)
            for place, (name, values) in enumerate(noises.items())
            if np.fmax.reduce(values) > np.fmin.reduce(values)
        ]
        if traces and scene.scenario.filter.kind == "adaptive":
            charts.append(scene.by_time(title, Axis("σ over its first value", log=True), traces))
    return charts
