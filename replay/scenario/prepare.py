"""From what the user names, a scenario or a recording, to something ready to play."""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import configs
from nav import frames
from nav.arrays import Array
from nav.errors import InputError, RunError
from nav.settings.sensor import MOTION_KINDS
from replay.pipeline.playlist import Playlist, Track
from replay.recording import run_folder
from replay.recording.state_table import StateTable
from replay.scenario.flight import build_flight
from replay.scenario.schema import Scenario, load_scenario, revise

if TYPE_CHECKING:
    from sensors.truth.flight import Truth

_TRUTH_BLOCK = 20_000


@dataclass(frozen=True)
class Request:
    """The flags that decide which samples are played, and which filter takes them."""

    source: str  # a bundled name, a TOML file, a recording or a run folder
    data: Path | None = None
    model: str | None = None
    filter: str | None = None
    seed: int | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    faults: Sequence[str] = ()
    until_s: float | None = None


@dataclass(frozen=True)
class Prepared:
    scenario: Scenario
    playlist: Playlist
    warnings: tuple[str, ...] = ()
    truth: "Truth | None" = None
    truth_file: Path | None = None  # beside a recording

    def create_folder(self, out: Path | None) -> Path:
        """A new run folder, holding the truth if there is one."""
        folder = run_folder.create_run_folder(self.scenario.name, out)
        try:
            if self.truth:
                write_truth(folder / run_folder.TRUTH, self.truth, self.playlist.rows[:, 0], self.scenario)
            elif self.truth_file:
                shutil.copyfile(self.truth_file, folder / run_folder.TRUTH)
        except OSError as error:
            raise RunError(f"cannot write to {folder}: {error.strerror}") from None
        return folder


def prepare(request: Request) -> Prepared:
    prepared = _from_recording(request) if is_recording(request.source) else _from_scenario(request)
    playlist = prepared.playlist if request.until_s is None else prepared.playlist.until(request.until_s)
    if request.faults:
        playlist = replace(playlist, about={**playlist.about, "faults": list(request.faults)})
    return replace(prepared, playlist=playlist)


def filter_scenario(request: Request) -> Scenario:
    """A filter on its own needs no samples, but a simulated flight decides the segments' times."""
    if is_recording(request.source):
        return _from_recording(request).scenario
    scenario = _load(request)
    return build_flight(scenario).scenario if scenario.truth else scenario


def is_recording(source: str) -> bool:
    """A bundled name wins over a run folder that is called the same, which is then ./name."""
    path = Path(source)
    if path.suffix.lower() == ".mcap":
        return True
    return source not in configs.bundled("scenarios") and (path / run_folder.RECORDING).is_file()


def _load(request: Request) -> Scenario:
    return load_scenario(
        request.source,
        data=request.data,
        model=request.model,
        filter=request.filter,
        seed=request.seed,
        overrides=request.overrides,
    )


def _from_scenario(request: Request) -> Prepared:
    flight = build_flight(_load(request), faults=request.faults)
    return Prepared(flight.scenario, Playlist.of(flight), flight.warnings, flight.truth)


def _from_recording(request: Request) -> Prepared:
    from replay.recording.reader import Recording

    recording = Recording(request.source)
    scenario, samples = recording.scenario, recording.samples()
    if not len(samples.rows):
        raise InputError(f"{recording.path}: it holds no samples")
    tracks = tuple(
        Track(sensor.name, sensor.kind, samples.origins.get(sensor.name, "simulated"))
        for sensor in scenario.sensors
    )
    flags = {"filter.model": request.model, "filter.kind": request.filter, "seed": request.seed}
    if changes := {key: value for key, value in flags.items() if value is not None} | dict(request.overrides):
        scenario = revise(scenario, changes)
    _check_sensors(recording.path, tracks, set(samples.origins), scenario)
    playlist = Playlist(tracks, samples.rows, samples.release, scenario.seed, samples.about)
    for spec in request.faults:
        playlist = playlist.with_fault(spec)
    warnings = (f"{recording.path} is cut short: {recording.cut}",) if recording.cut else ()
    truth = recording.path.with_name(run_folder.TRUTH)
    simulated = scenario.truth and recording.path.name == run_folder.RECORDING and truth.is_file()
    return Prepared(scenario, playlist, warnings, truth_file=truth if simulated else None)


def _check_sensors(path: Path, tracks: Sequence[Track], recorded: set[str], scenario: Scenario) -> None:
    if [track[:2] for track in tracks] != [(sensor.name, sensor.kind) for sensor in scenario.sensors]:
        raise InputError(f"{path}: the names and kinds of a recording's sensors cannot be changed")
    model = scenario.filter.model
    if not any(s.name in recorded and s.kind in MOTION_KINDS and s.serves(model) for s in scenario.sensors):
        raise InputError(
            f"{path}: it holds no samples of a motion sensor that the {model} model reads. "
            f"Run the scenario itself with --model {model}"
        )


def write_truth(path: Path, truth: "Truth", sample_times: Array, scenario: Scenario) -> None:
    """The simulated truth at each distinct time that a sample is stamped with."""
    times = np.unique(sample_times[(sample_times >= truth.start_s) & (sample_times <= truth.end_s)])
    fields = list(_truth_columns(truth, np.array([truth.start_s]), scenario))
    with StateTable(path, fields, scenario.planet) as table:
        for start in range(0, len(times), _TRUTH_BLOCK):
            columns = _truth_columns(truth, times[start : start + _TRUTH_BLOCK], scenario)
            table.write(np.column_stack(list(columns.values())))


def _truth_columns(truth: "Truth", times: Array, scenario: Scenario) -> dict[str, Array]:
    state = truth.at(times)
    place = frames.to_spherical(state.position_fixed, state.velocity_fixed)
    return {
        "t_s": times,
        "radius_m": place.radius,
        "lat_rad": place.lat,
        "lon_rad": place.lon,
        "speed_mps": place.speed,
        "fpa_rad": place.fpa,
        "azimuth_rad": place.azimuth,
        "altitude_m": truth.ground.altitude(state.position_fixed),
        "vertical_speed_mps": place.speed * np.sin(place.fpa),
        "density_kg_m3": state.density,
        "pressure_pa": state.pressure,
        "temperature_k": state.temperature,
        "dynamic_pressure_pa": state.dynamic_pressure,
        "mach": state.mach,
        "alpha_rad": state.alpha,
        "beta_rad": state.beta,
        "total_angle_rad": state.total_angle,
        "ca": state.axial_coefficient,
        **dict(zip(("qw", "qx", "qy", "qz"), state.quaternion.T, strict=True)),
    }
