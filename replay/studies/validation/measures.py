"""The ways of reading a figure from a trial. published.toml names them, and gives their arguments."""

from collections.abc import Sequence

import numpy as np

from nav import frames
from nav.arrays import Array
from nav.navigator import Navigator
from nav.reconstruction.flight import entry_corrections
from nav.reconstruction.parachute import DRAWS, Descent, Drag, monte_carlo
from nav.settings.entry import start_state
from nav.settings.planets import GAS_CONSTANT, Planet
from nav.settings.tuning import FILTERS
from replay.studies.validation.trial import Columns, Trial
from sensors.tables import read_table


def _at(columns: Columns, field: str, t_s: float | Array) -> Array:
    return np.asarray(np.interp(t_s, columns["t_s"], columns[field]))


def value(trial: Trial, field: str, t_s: float, of: str = "ekf") -> float:
    """After a table's end, its last value."""
    return float(_at(trial.columns(of), field, t_s))


def event(trial: Trial, name: str) -> float:
    return trial.events()[name]


def extreme(
    trial: Trial,
    field: str,
    of: str = "ekf",
    read: str | None = None,
    least: bool = False,
    within: tuple[str, float, float] = ("t_s", -np.inf, np.inf),
) -> float:
    """The greatest or least `field`, or else `read` at that moment, among the rows `within` a range."""
    columns, (name, low, high) = trial.columns(of), within
    rows = np.flatnonzero((columns[name] >= low) & (columns[name] <= high))
    return float(columns[read or field][rows[(np.argmin if least else np.argmax)(columns[field][rows])]])


def _ellipsoid_radius(planet: Planet, lat: float) -> float:
    return float(1 / np.hypot(np.cos(lat) / planet.equatorial_radius_m, np.sin(lat) / planet.polar_radius_m))


def ellipsoid_height(trial: Trial, t_s: float, of: str = "ekf") -> float:
    """Along the radius, which on Mars is within 3 m of the areodetic height even at entry."""
    surface = _ellipsoid_radius(trial.scenario.planet, value(trial, "lat_rad", t_s, of))
    return value(trial, "radius_m", t_s, of) - surface


def distance_to_site(trial: Trial, t_s: float, of: str = "ekf") -> float:
    site = trial.scenario.site
    assert site and site.lat_deg is not None and site.lon_deg is not None
    ours = frames.local_axes(value(trial, "lat_rad", t_s, of), value(trial, "lon_rad", t_s, of))[2]
    return float(
        site.radius_m * np.linalg.norm(ours - frames.local_axes(*np.radians([site.lat_deg, site.lon_deg]))[2])
    )


def site_in_sigmas(trial: Trial, t_s: float) -> float:
    """How far the surveyed site lies from the estimate, in its error ellipse's sigmas."""
    site, columns = trial.scenario.site, trial.columns("ekf")
    assert site and site.lat_deg is not None and site.lon_deg is not None
    now = {name: float(_at(columns, name, t_s)) for name in columns}
    axes = frames.local_axes(now["lat_rad"], now["lon_rad"])
    miss = site.radius_m * (frames.local_axes(*np.radians([site.lat_deg, site.lon_deg]))[2] - axes[2])
    north, east = miss @ axes[0] / now["sigma_north_m"], miss @ axes[1] / now["sigma_east_m"]
    correlation = now["corr_north_east"]
    return float(np.sqrt((north**2 - 2 * correlation * north * east + east**2) / (1 - correlation**2)))


def widest_sigma(trial: Trial, t_s: float) -> float:
    return max(value(trial, f"sigma_{axis}_m", t_s) for axis in ("north", "east", "radius"))


def against_channel(
    trial: Trial,
    field: str,
    channel: str,
    rate_hz: int,
    scale: float,
    within_s: tuple[float, float],
    statistic: str,
    without: Sequence[str] = (),
) -> float:
    """The worst filter's "rms" error, or share "inside" 3σ, against another channel of the same recorder."""
    source = next(sensor.table for sensor in trial.scenario.sensors if sensor.table)
    theirs = (
        read_table(trial.scenario.locate(source.file), topic=f"{rate_hz} Hz").column(channel).values * scale
    )
    figures = []
    for kind in FILTERS:
        columns = trial.without(without).columns(kind)
        rows = (columns["t_s"] >= within_s[0]) & (columns["t_s"] <= within_s[1])
        error = columns[field][rows] - np.interp(
            columns["t_s"][rows], np.arange(len(theirs)) / rate_hz, theirs
        )
        inside = np.abs(error) <= 3 * columns[f"sigma_{field}"][rows]
        figures.append(np.sqrt(np.mean(error**2)) if statistic == "rms" else inside.mean())
    return float(max(figures) if statistic == "rms" else min(figures))


def against_truth(trial: Trial, part: str, t_s: float, in_sigmas: bool = False) -> float:
    """The error of "height" or the size of that of "velocity"; or the part's worst local axis, in sigmas."""
    flight, navigator = trial.flight, Navigator(trial.flight.scenario)
    assert flight.truth is not None
    navigator.run(flight.rows[flight.release <= t_s])
    state, true = navigator.state, flight.truth.at(navigator.state.time_s)
    where = frames.to_spherical(state.position, state.velocity)
    axes = np.array(frames.local_axes(where.lat, where.lon))
    axes, states = (axes[2:], slice(0, 3)) if part == "height" else (axes, slice(3, 6))
    error = -axes @ state.error(true.position_fixed[0], true.velocity_fixed[0], true.quaternion[0])[states]
    if in_sigmas:
        return float(
            np.max(np.abs(error) / np.sqrt(np.diag(axes @ navigator.nav_covariance[states, states] @ axes.T)))
        )
    return float(error[0] if part == "height" else np.linalg.norm(error))


def worst_height_in_sigmas(trial: Trial) -> float:
    """Of the whole flight. A false range that was believed would show here."""
    columns, truth = trial.columns("ekf"), trial.flight.truth
    assert truth is not None
    true = np.linalg.norm(truth.at(columns["t_s"]).position_fixed, axis=1)
    return float(np.max(np.abs(columns["radius_m"] - true) / columns["sigma_radius_m"]))


def largest_entry_correction(trial: Trial) -> float:
    return max(
        map(abs, entry_corrections(trial.reconstruction.settings, trial.reconstruction.smoothed).values())
    )


def against_profile(
    trial: Trial,
    field: str,
    statistic: str,
    of: str = "ekf",
    relative: bool = False,
    heights_m: tuple[float, float] = (-np.inf, np.inf),
) -> float:
    """The "mean", "spread" or "worst" of ours less the scenario's reference, at equal times."""
    (time, values), columns = trial.reference.tables[0], trial.columns(of)
    theirs, height = values[field], values["radius_m"] - trial.scenario.ground_radius_m
    ours = np.interp(time, columns["t_s"], columns[field], left=np.nan, right=np.nan)
    chosen = np.isfinite(ours) & (height >= heights_m[0]) & (height <= heights_m[1])
    off = (ours / theirs - 1 if relative else ours - theirs)[chosen]
    return float({"mean": off.mean(), "spread": off.std(), "worst": off[np.abs(off).argmax()]}[statistic])


def _of_drag(drag: Drag, descent: str, statistic: str) -> float:
    return float(getattr(getattr(drag, descent), statistic))


def radar_drag(trial: Trial, statistic: str, descent: str | None = None) -> float:
    found = trial.reconstruction.parachute
    assert found, trial.reconstruction.missing
    return _of_drag(found.drag, descent, statistic) if descent else float(getattr(found, statistic))


def tabulated_drag(trial: Trial, descent: str, statistic: str) -> float:
    """From a table of inputs like Christian's Table 6."""

    def draw(rng: np.random.Generator) -> Descent:
        given = {name: spread.draw(rng, DRAWS) for name, spread in trial.case.inputs.items()}
        warmth = given["temperature_k"] * GAS_CONSTANT / given["molar_mass_kg_mol"]
        pressure = given["surface_pressure_pa"] * np.exp(-given["gravity_mps2"] * given["height_m"] / warmth)
        other = sum(given[f"{part}_cd"] * given[f"{part}_area_m2"] for part in ("backshell", "lander"))
        given |= {"density_kg_m3": pressure / warmth, "other_drag_area_m2": np.asarray(other)}
        return Descent(**{name: given[name] for name in Descent._fields})

    return _of_drag(monte_carlo(draw), descent, statistic)


def campaign_rms(trial: Trial, of: str, name: str) -> float:
    """As `edlnav montecarlo` reports it, for the kind of filter `of`."""
    return float(trial.campaign(of)["rms"][name])


def at_entry(trial: Trial, name: str) -> float:
    """The scenario's entry state in areodetic terms, before any simulated error is added."""
    planet = trial.scenario.planet
    start = start_state(trial.scenario.entry, planet)
    where = frames.to_spherical(start.position, start.velocity)
    normal = start.position / np.array([*[planet.equatorial_radius_m] * 2, planet.polar_radius_m]) ** 2
    along = start.velocity / where.speed
    figures = {
        "height": where.radius - _ellipsoid_radius(planet, float(where.lat)),
        "speed": where.speed,
        "fpa": np.arcsin(along @ normal / np.linalg.norm(normal)),
        "angle_of_attack": np.arccos(along @ start.rot_fixed_from_body[:, 0]),
    }
    return float(figures[name])
