"""The report of one run."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from edlnav.charts import consistency, flight
from edlnav.charts.chart import GREEN, ORANGE, PURPLE, TEAL
from edlnav.charts.flight import DEGREES, Maker, Scene, quantity
from edlnav.charts.history import History
from edlnav.charts.tables import read_json
from edlnav.report import against_reference, bench, closed_loop, reconstruction, run_tables, trust
from edlnav.report.document import Report, Section, Tag, Tile, listing, origin_tags
from edlnav.terminal.text import distance, height, whereabouts
from nav.errors import InputError
from nav.settings.planets import STANDARD_GRAVITY
from replay.recording.milestones import Point
from replay.recording.reader import Recording
from replay.recording.run_folder import SUMMARY
from replay.reference.preparation import recorded_reference
from replay.scenario.schema import Scenario

ROWS = 250_000  # of each series, before it is thinned
Progress = Callable[[int], None]  # told how many messages have been read

TRAJECTORY: list[Maker] = [
    *(flight.altitude, flight.speed, flight.deceleration),
    *(flight.altitude_by_speed, flight.ground_track, flight.error_ellipse),
    *(flight.vertical_speed, flight.ground_profile),
    quantity("fpa_rad", "Flight-path angle", "°", PURPLE, DEGREES),
    quantity("azimuth_rad", "Azimuth", "°", ORANGE, DEGREES),
]
SIGMAS: list[Maker] = [flight.uncertainty, flight.speed_uncertainty, flight.attitude_uncertainty]
AIR: list[Maker] = [
    flight.atmosphere,
    quantity("dynamic_pressure_pa", "Dynamic pressure", "Pa"),
    quantity("mach", "Mach number", "", GREEN),
    quantity("alpha_rad", "Angle of attack", "°", ORANGE, DEGREES),
    quantity("beta_rad", "Sideslip", "°", TEAL, DEGREES),
    quantity("ca", "Axial coefficient", "", PURPLE),
]
ERRORS: list[Maker] = [consistency.errors_in_sigmas, consistency.errors, consistency.errors_on_radar]
CONSISTENCY: list[Maker] = [
    *(consistency.innovations, consistency.nis),
    *(consistency.biases, consistency.adapted_noise),
]
_SIMULATED_TRUTH = (
    "The truth is simulated, so this checks the filter against its own models and not against a real flight. "
    "One flight's errors are strongly correlated in time: judge consistency from a campaign."
)
_RECORDED_TRUTH = "The truth is a recorded path. Sensors that are marked simulated were made along it."
_QUEUEING = "At max speed and in a seek this is mostly queueing. edlnav profile measures it at a steady pace."


@dataclass(frozen=True)
class Flown:
    """A run, as read from its files."""

    folder: Path
    scene: Scene
    summary: dict[str, Any]  # empty if there is none
    warnings: list[str]
    reconstructed: reconstruction.Reconstructed | None

    @property
    def method(self) -> str:
        settings = self.scene.scenario.filter
        return f"{settings.kind} filter, {settings.model} model"

    @property
    def trust(self) -> trust.Trust:
        return self.summary.get("trust") or self.scene.flown.trust

    @property
    def timed(self) -> bool:
        return self.summary.get("latency_us", {}).get("p50") is not None


def read_run(path: Path, progress: Progress) -> Flown:
    recording = Recording(path)
    folder = recording.path.parent
    reference, of_reference = recorded_reference(recording.scenario)
    history = History(recording, ROWS, reference)
    for count, entry in enumerate(recording.entries()):
        if history.add(entry):
            history.digest()
            progress(count)
    history.digest()
    if not len(history.flown.estimates):
        raise InputError(f"{recording.path}: it holds no estimates, so there is nothing to report")
    summary = read_json(folder / SUMMARY) if history.in_its_folder and (folder / SUMMARY).exists() else {}
    cause = summary.get("cut_short") or recording.cut
    warnings = [f"This run was cut short: {cause}."] if cause else []
    if history.flown.number > 1:
        warnings.append(f"This is pass {history.flown.number}, the last. Timing and counts cover every pass.")
    for source in summary.get("sources", {}).values():
        warnings += [str(warning) for warning in (source.get("about") or {}).get("warnings", ())]
    warnings += [warning[:1].upper() + warning[1:] for warning in of_reference]
    landing = summary.get("landing") or {}
    warnings += trust.warnings(summary.get("trust") or history.flown.trust)
    warnings += [
        f"The flight failed: {reason}" for reason in landing.get("reasons", ()) if not landing["passed"]
    ]
    commands = {each["name"]: each["t_s"] for each in landing.get("commands", ())}
    scene = Scene(history.scenario, history.flown, history.flown.estimates.columns, commands=commands)
    found = (
        reconstruction.read_reconstruction(folder, scene, history.truth, reference)
        if history.in_its_folder
        else None
    )
    if found and found.summary["smoother"]["passes"] > 1 and not found.summary["smoother"]["settled"]:
        warnings.append("The smoother did not settle, so its figures are not to be trusted.")
    return Flown(folder, scene, summary, warnings, found)


def run_report(run: Flown) -> Report:
    scene, scenario = run.scene, run.scene.scenario
    device = bench.read_result(run.folder) if run.summary else None
    on_bench = flight.stays_at_rest(scenario)
    unpaced = len(scene.flown.unpaced) > 0 or scene.flown.number > 1
    at_rest: list[Maker] = [flight.altitude, flight.speed, flight.deceleration]
    landing, milestones = run.summary.get("landing"), scene.flown.milestones
    sections = [
        *([bench.section(device)] if device else []),
        *([closed_loop.section(run.folder, run.summary, scene.flown.origin)] if landing else []),
        trust.section(run.trust),
        Section(
            "At rest" if on_bench else "Trajectory",
            scene.draw(*at_rest if on_bench else TRAJECTORY),
            []
            if on_bench
            else [
                run_tables.events(scene),
                listing("Last estimate, ±1σ", run_tables.last_estimate(scene)),
                run_tables.milestones(milestones, scene.scenario.datum),
            ],
        ),
        against_reference.section(scene, run.summary),
        Section("Uncertainty", scene.draw(*SIGMAS)),
        *([] if on_bench else _air_sections(run)),
        Section("Errors", scene.draw(*ERRORS), [run_tables.errors(scene)], errors_note(scenario)),
        Section("Sensors", scene.draw(*CONSISTENCY), run_tables.sensors(scene, run.summary)),
        Section(
            "Timing",
            scene.draw(flight.latency, flight.latency_tail) if run.timed else [],
            [
                listing("Pace", run_tables.pace(run.summary)),
                listing(
                    "Latency, from sending to estimate", run_tables.latency(run.summary), _QUEUEING * unpaced
                ),
                listing("Messages", run_tables.counts(run.summary)),
            ],
        ),
    ]
    tags = [*(bench.tags(device) if device else []), *([closed_loop.tag(landing)] if landing else [])]
    tags += [trust.tag(run.trust), *origin_tags(scene.flown.origin), Tag(run.method)]
    tags += [Tag("faults injected", "warn")] * bool(run_tables.faults(run.summary))
    title = device["test"]["name"] if device and "test" in device else scenario.name
    tiles = bench.tiles(device) if device and on_bench else _tiles(scene, milestones)
    tiles += closed_loop.tiles(landing) if landing else []
    warnings = run.warnings + (device["warnings"] if device else [])
    return Report(
        title, device["device"] if device else scenario.description, tags, sections, tiles, warnings
    )


def errors_note(scenario: Scenario) -> str:
    return _RECORDED_TRUTH if scenario.truth and scenario.truth.path else _SIMULATED_TRUTH


def _air_sections(run: Flown) -> list[Section]:
    note = "The filter's own figures, as it flew."
    if run.reconstructed:
        return [
            Section("Air data", run.scene.draw(*AIR), [], note),
            *reconstruction.sections(run.reconstructed),
        ]
    command = f"edlnav reconstruct {shlex.quote(run.folder.resolve().name)}"
    advice = f" For the smoothed flight, and pressure and temperature, first run: {command}"
    return [Section("Air data", run.scene.draw(*AIR), [], note + advice)]


def _tiles(scene: Scene, milestones: dict[str, Point | None]) -> list[Tile]:
    columns = scene.estimates
    time, last = columns["t_s"], {name: column[-1] for name, column in columns.items()}
    tiles = [Tile("Flight", f"{time[-1] - time[0]:,.1f} s", f"From {time[0]:z.1f} to {time[-1]:.1f} s")]
    if flight.has(columns, "accel_mps2"):
        peak = columns["accel_mps2"].argmax()
        name, size = (
            flight.accel_name(scene.scenario).split()[-1],
            columns["accel_mps2"][peak] / STANDARD_GRAVITY,
        )
        tiles.append(Tile(f"Peak {name}", f"{size:.2f} g", f"Greatest single sample, at {time[peak]:.2f} s"))
    if milestones:
        tiles += _map_tiles(milestones)
    elif (apogee_s := scene.flown.events.get("apogee")) is not None:
        top, sigma = (np.interp(apogee_s, time, columns[name]) for name in ("altitude_m", "sigma_altitude_m"))
        tiles.append(Tile("Apogee", distance(top), f"± {distance(sigma)}, at {apogee_s:.2f} s"))
    horizontal = max(last["sigma_north_m"], last["sigma_east_m"])
    if milestones.get("landing"):
        return tiles
    return [
        *tiles,
        Tile("Last altitude", distance(last["altitude_m"]), f"± {distance(last['sigma_altitude_m'])} (1σ)"),
        Tile("Last speed", f"{last['speed_mps']:,.2f} m/s", f"± {last['sigma_speed_mps']:,.2f} m/s (1σ)"),
        Tile("Last position sigma", f"± {distance(horizontal)}", "1σ, the larger of north and east"),
    ]


def _map_tiles(milestones: dict[str, Point | None]) -> list[Tile]:
    tiles = []
    if apogee := milestones["apogee"]:
        note = f"± {height(apogee['sigma_height_m'])} above the start, at {apogee['t_s']:.2f} s"
        tiles.append(Tile("Apogee", height(apogee["above_start_m"]), note))
    if fastest := milestones["top_speed"]:
        note = f"± {fastest['sigma_speed_mps']:,.1f} m/s, at {fastest['t_s']:.2f} s"
        note += "; vertical only" if fastest.get("vertical_only") else ""
        tiles.append(Tile("Top speed", f"{fastest['speed_mps']:,.1f} m/s", note))
    if landing := milestones["landing"]:
        tiles.append(Tile("Landing", f"{landing['t_s']:,.1f} s", whereabouts(landing).replace("+/-", "±")))
    return tiles
