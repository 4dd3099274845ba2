"""A recording in, and the reconstruction's files out. docs/reconstruction.md describes them."""

import filecmp
import tempfile
from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nav.arrays import Array
from nav.errors import InputError, RunError
from nav.integrity.levels import LEVELS
from nav.reconstruction.atmosphere import Atmosphere
from nav.reconstruction.flight import Reconstruction, entry_corrections, reconstruct
from nav.reconstruction.options import Options
from nav.reconstruction.smoother import Progress, Smoothed
from nav.settings.planets import GAS_CONSTANT
from replay.recording.reader import Recording
from replay.recording.run_folder import write_json
from replay.recording.state_table import column_name, write_states
from replay.recording.summary import join_origins
from sensors.truth.profile_file import with_profile
from sensors.truth.settings import TruthAtmosphere

FORMAT = 1
SMOOTHED, ATMOSPHERE, PROFILE = "smoothed.csv", "atmosphere.csv", "profile.csv"
RECONSTRUCTION = "reconstruction.json"
_FILES = (SMOOTHED, ATMOSPHERE, PROFILE, RECONSTRUCTION)
_NOT_INSTRUMENTS = ("position_m", "velocity_mps", "attitude_rad", "log_density_ratio", "log_pressure_ratio")


class Written(NamedTuple):
    folder: Path
    summary: dict[str, Any]  # reconstruction.json
    set_aside: Path | None  # where earlier files of the same names went


def reconstruct_run(
    run: Path,
    options: Options,
    *,
    model_files: Sequence[Path] = (),
    progress: Progress = lambda stage, share: None,
) -> Written:
    """`run` is a run folder, or the recording in one."""
    models = {str(path): _model_profile(path) for path in model_files}
    recording = Recording(run)
    folder, scenario = recording.path.parent, recording.scenario
    try:
        scratch = tempfile.TemporaryDirectory(prefix=".reconstruct-", dir=folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from None
    with scratch as fresh:
        progress("Reading the recording", 0.0)
        samples = recording.samples()
        try:
            result = reconstruct(scenario, samples.rows, options, models=models, progress=progress)
        except InputError as error:
            raise InputError(f"{recording.path}: {error}") from None
        tables = _tables(result)
        summary = {
            "format": FORMAT,
            "scenario": scenario.name,
            "origin": join_origins(samples.origins.values()),
            "origins": samples.origins,
            "trust": _trust(samples.health, result),
            "files": list(tables),
            "options": options.model_dump(exclude_defaults=True),
            **summarise(result),
        }
        if recording.cut:
            summary["notes"].insert(0, f"The recording is cut short: {recording.cut}.")
        try:
            for name, columns in tables.items():
                write_states(Path(fresh, name), columns)
            write_json(Path(fresh, RECONSTRUCTION), summary)
            return Written(folder, summary, _install(Path(fresh), folder))
        except OSError as error:
            raise RunError(f"{folder}: cannot write the reconstruction: {error.strerror}") from None


def _trust(health: Mapping[str, Any], result: Reconstruction) -> dict[str, Any]:
    """The run's own. That of the smoother's filter stands in if it is lower, or if the run has none."""
    ours = result.samples.trust
    return health["trust"] if _level(health.get("trust")) >= _level(ours) else ours


def _level(trust: Any) -> int:
    is_sound = isinstance(trust, dict) and trust.get("level") in LEVELS and "reasons" in trust
    return LEVELS.index(trust["level"]) if is_sound else -1


def _model_profile(path: Path) -> Array:
    return np.array(with_profile(TruthAtmosphere(), path).density_kg_m3)


def _install(fresh: Path, folder: Path) -> Path | None:
    """Earlier files go to a folder of their own, unless the new ones are the same."""
    earlier = [name for name in _FILES if (folder / name).exists()]
    aside = None
    if filecmp.cmpfiles(fresh, folder, earlier, shallow=False)[0] != earlier:
        aside = next(path for n in count(1) if not (path := folder / f"reconstruction-{n}").exists())
        aside.mkdir()
        for name in earlier:
            (folder / name).rename(aside / name)
    for name in _FILES:
        if (fresh / name).exists():
            (fresh / name).replace(folder / name)
    return aside


def _tables(result: Reconstruction) -> dict[str, dict[str, Array]]:
    tables = {SMOOTHED: result.smoothed.trajectory.columns}
    if result.atmosphere:
        tables[ATMOSPHERE] = atmosphere_columns(result.atmosphere)
    if result.profile:
        tables[PROFILE] = result.profile.columns
    return tables


def atmosphere_columns(atmosphere: Atmosphere) -> dict[str, Array]:
    path, angles = atmosphere.trajectory.columns, atmosphere.angles
    columns = {name: path[name] for name in ("t_s", "radius_m", "sigma_radius_m", "altitude_m")}
    pairs = {
        **dict(zip(atmosphere.air._fields, zip(atmosphere.air, atmosphere.sigma, strict=True), strict=True)),
        "airspeed_mps": (atmosphere.flow.speed, atmosphere.flow.sigma_speed),
        "angle_of_attack_rad": angles.for_table(len(path["t_s"])),
        "alpha_attitude_rad": angles.attitude,
        "alpha_ratio_rad": angles.ratio,
    }
    for name, pair in pairs.items():
        if pair:
            columns[name], columns[f"sigma_{name}"] = pair
    return columns


def summarise(result: Reconstruction) -> dict[str, Any]:
    smoothed, profile = result.smoothed, result.profile
    return {
        "smoother": {
            "model": result.settings.filter.model,
            "samples": len(result.samples.rows),
            "rejected": result.samples.rejected,
            "passes": len(smoothed.steps_sigma),
            "steps_sigma": smoothed.steps_sigma,
            "settled": smoothed.settled,
            "diverged": smoothed.diverged,
            "entry_corrections_sigma": entry_corrections(result.settings, smoothed),
            "states": _final_states(smoothed),
        },
        "landing_fix": _fix(smoothed),
        "atmosphere": _atmosphere(result),
        "profile": profile
        and {
            "extension": profile.method,
            "model_misfits": profile.misfits,
            "surface": {name: values[0] for name, values in profile.columns.items() if name != "extended"},
        },
        "parachute": _parachute(result),
        "missing": result.missing,
        "notes": list(result.notes),
    }


def _final_states(smoothed: Smoothed) -> dict[str, list[float]]:
    x, sigma, states = smoothed.trajectory.x[-1], smoothed.trajectory.sigma[-1], {}
    for name, part in smoothed.trajectory.parts.items():
        if name not in _NOT_INSTRUMENTS and sigma[part].any():
            states[name], states[f"sigma_{name}"] = x[part].tolist(), sigma[part].tolist()
    return states


def _fix(smoothed: Smoothed) -> dict[str, Any] | None:
    if (fix := smoothed.fix) is None:
        return None
    return {
        "lat_deg": np.degrees(fix.lat_rad),
        "lon_deg": np.degrees(fix.lon_rad) % 360,
        "radius_m": fix.radius_m,
        "sigma_horizontal_m": fix.sigma_horizontal_m,
        "sigma_vertical_m": fix.sigma_vertical_m,
        "miss_before_m": fix.miss(smoothed.unfixed_end).tolist(),
        "miss_after_m": fix.miss(smoothed.trajectory.x[-1]).tolist(),
    }


def _atmosphere(result: Reconstruction) -> dict[str, Any] | None:
    if (atmosphere := result.atmosphere) is None:
        return None
    shown = {
        column_name(name): np.degrees(values) if name.endswith("_rad") else values
        for name, values in atmosphere_columns(atmosphere).items()
    }
    rows = {
        "first": 0,
        "coldest": int(np.argmin(shown["temperature_k"] + 2 * shown["sigma_temperature_k"])),
        "peak_dynamic_pressure": int(np.argmax(shown["dynamic_pressure_pa"])),
        "last": -1,
    }
    return {
        "iterations": atmosphere.iterations,
        "molar_mass_g_mol": round(1e3 * GAS_CONSTANT / atmosphere.gas_constant, 9),
        "base_drag": atmosphere.base_drag,
        "tilts_deg": {
            result.settings.sensors[index].name: np.degrees(np.arctan(tilt)).tolist()
            for index, tilt in atmosphere.angles.tilts.items()
        },
        **{label: {name: values[row] for name, values in shown.items()} for label, row in rows.items()},
    }


def _parachute(result: Reconstruction) -> dict[str, Any] | None:
    if (found := result.parachute) is None:
        return None
    return {
        "sensor": result.settings.sensors[found.sensor].name,
        "t_s": found.time_s,
        "altitude_m": found.altitude_m,
        "speed_mps": found.speed_mps,
        "deceleration_mps2": found.deceleration_mps2,
        "density_kg_m3": found.density_kg_m3,
        **{name: {"cd": cd.mean, "sigma_cd": cd.sigma} for name, cd in found.drag._asdict().items()},
    }
