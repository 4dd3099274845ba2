"""From what the user asks for to a run that is ready to start."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, model_validator

from hil.adapter.conversion import MOTION
from hil.adapter.device import Device
from hil.adapter.listener import Hookup
from hil.adapter.node import DeviceSource
from hil.bench.error_model import as_heard, on_the_bench, overlaid
from hil.bench.location import ASSUMED_LAT_DEG, Place
from hil.bench.modes import Bench, Overlay, Substitute
from hil.bench.rest import Rest, decode_at_rest, listen_at_rest
from hil.emulator.records import from_flight, pick_stream
from hil.emulator.settings import EmulateSettings, as_emulated
from nav.errors import InputError
from nav.plugins import Filter
from nav.settings.navigation import Settings
from nav.settings.schema import Table
from nav.settings.tuning import FILTERS
from replay.pipeline.nodes import FilterOptions
from replay.pipeline.playlist import Playlist, Track
from replay.pipeline.supervisor import Plan
from replay.recording.run_folder import create_run_folder
from replay.scenario.flight import Flight, build_flight
from replay.scenario.prepare import Prepared
from replay.scenario.schema import Scenario, load_scenario, revise
from replay.scenario.toml_files import validate

BENCH_S = 60.0
_PROBE_S = 2.0


class RunSettings(Table):
    use: Literal["bench", "substitute", "overlay"] = "bench"
    scenario: str | None = None
    sensor: str | None = None  # of the scenario; left out, its first accelerometer or IMU
    duration_s: float | None = Field(None, gt=0, allow_inf_nan=True)  # of the device's time
    settle_s: float = Field(10.0, gt=0, le=3600)
    data: str | None = None
    model: str | None = None
    filter: str | None = None
    seed: int | None = Field(None, ge=0, lt=2**63)
    set: dict[str, Any] = Field(default_factory=dict)  # dotted keys of the scenario
    place: Place = Field(default_factory=Place)

    @model_validator(mode="after")
    def _has_a_flight_if_it_flies(self) -> "RunSettings":
        if self.use != "bench" and self.scenario is None:
            raise ValueError(f"{self.use} needs a scenario")
        if self.use == "bench" and (self.scenario or self.sensor or self.data or self.model):
            raise ValueError(
                "scenario, sensor, data and model belong to substitute and overlay, not to the bench"
            )
        return self

    def load_flight(self) -> Flight:
        flags: dict[str, Any] = self.model_dump(include={"data", "model", "filter", "seed"})
        return build_flight(load_scenario(self.scenario or "", overrides=self.set, **flags))


@dataclass(frozen=True)
class Setup:
    settings: RunSettings
    scenario: Scenario  # for the filter
    source: DeviceSource
    flight: Flight | None = None  # as it would be replayed without the device
    probe: Rest | None = None

    def plan(self, folder: Path | None, plugins: tuple[Path, ...] = (), capture: Path | None = None) -> Plan:
        source = replace(self.source, hookup=replace(self.source.hookup, capture=capture))
        on_bench = self.flight is None and self.scenario.filter.kind in FILTERS
        options = FilterOptions(plugins, _make_bench_filter if on_bench else None)
        return Plan(self.scenario, [source.job()], folder, filter=options)

    def create_folder(self, out: Path | None) -> Path:
        if self.flight is None:
            return create_run_folder(self.scenario.name, out)
        return Prepared(self.scenario, Playlist.of(self.flight), truth=self.flight.truth).create_folder(out)


def _make_bench_filter(settings: Settings) -> Filter:
    from hil.bench.filter import BenchNavigator  # only the filter's process needs the compiler

    return BenchNavigator(settings)


def prepare(
    settings: RunSettings, device: Device, emulate: EmulateSettings | None, notify: Callable[[str], None]
) -> Setup:
    """A resting device is first heard for two seconds, to learn its kind, rate and noise."""
    settings = placed(settings, emulate)
    flight = None if settings.use == "bench" else settings.load_flight()
    stream = pick_stream(flight, settings.sensor) if flight else None
    if stream and settings.use == "overlay" and stream.kind not in MOTION:
        raise InputError(f"--sensor {stream.name}: only an accelerometer or an IMU can take an overlay")
    hookup = hook_up(settings, device, emulate, flight)
    probe = None if settings.use == "substitute" else _probe(hookup, settings, notify)
    if probe and hookup.emulation is None:  # the run need not find out again
        # A header may not come again.
        known = {name: probe.report[name] for name in ("protocol", "columns", "origin")}
        hookup = replace(hookup, device=hookup.device.model_copy(update=known))
    about = {"use": settings.use, "device": hookup.label}
    if flight and stream:
        return _in_flight(settings, hookup, flight, stream.name, probe, about)
    assert probe
    return _on_the_bench(settings, hookup, probe, about)


def placed(settings: RunSettings, emulate: EmulateSettings | None) -> RunSettings:
    """A simulated instrument rests just where it is assumed to, so its gravity is not in doubt."""
    if emulate is None or emulate.table or settings.place.lat_deg is not None:
        return settings
    place = settings.place.model_copy(update={"lat_deg": ASSUMED_LAT_DEG})
    return settings.model_copy(update={"place": place})


def hook_up(
    settings: RunSettings, device: Device, emulate: EmulateSettings | None, flight: Flight | None = None
) -> Hookup:
    if settings.use == "bench":  # a flight goes by the device's stamps, as a flight computer would
        device = device.model_copy(update={"clock": device.clock or "host"})
    if settings.use != "substitute":
        device = device.model_copy(update={"start_s": None})
    if emulate is None:
        if device.link is None:
            raise InputError(
                "name a device, as /dev/ttyUSB0 or a device file. With no hardware, use --emulate"
            )
        return Hookup(device)
    seed = settings.seed or 0
    if flight and settings.use == "substitute" and not emulate.table:
        emulation = emulate.emulation(from_flight(flight, settings.sensor), device, seed, settings.duration_s)
    else:
        emulation = emulate.emulation(emulate.bench_source(device, settings.place, seed), device, seed)
    start_s = emulation.line.start_s if settings.use == "substitute" else None
    return Hookup(as_emulated(device, emulation).model_copy(update={"start_s": start_s}), emulation)


def _probe(hookup: Hookup, settings: RunSettings, notify: Callable[[str], None]) -> Rest:
    if hookup.emulation:  # its frames are at hand, so there is no need to wait for them
        line = hookup.emulation.line
        frames = chain([line.greeting()], (frame for _, frame in line.frames()))
        timed = hookup.device.model_copy(update={"rate_hz": line.source.rate_hz})
        rest = decode_at_rest(timed, frames, hookup.label, _PROBE_S)
    else:
        rest = listen_at_rest(hookup, _PROBE_S, notify)
        notify(f"found {rest.report['protocol']} at {rest.rate_hz:.4g} Hz")
        hookup = hookup.heard_as(rest.report["origin"])
    if rest.report["note"]:
        notify(rest.report["note"])
    if settings.use == "bench" or rest.kind != "accel":  # for an overlay, a single axis may lie level
        rest.check_gravity(settings.place, hookup.label)
    for warning in rest.warnings:
        notify(f"warning: {warning}")
    return rest


def _on_the_bench(settings: RunSettings, hookup: Hookup, probe: Rest, about: dict[str, Any]) -> Setup:
    instrument = on_the_bench(probe, settings.place, hookup.device.instrument).model_dump()
    kind = "increments" if probe.kind == "increments" else "imu"
    table = {
        "format": 1,
        "name": "bench",
        "description": f"At rest on Earth: {hookup.label}",
        "planet": "earth",
        "entry": settings.place.entry().model_dump(),
        "vehicle": {"phase": "at rest"},
        "sensors": [{"name": "device", "kind": kind, "instrument": instrument}],
        "filter": {"model": "strapdown", "kind": settings.filter or "ekf"},
    }
    scenario = revise(validate(Scenario, table, "the bench"), settings.set)
    use = Bench(kind, settings.duration_s or hookup.plays_s or BENCH_S)
    tracks = (Track("device", kind, hookup.device.sample_origin),)
    return Setup(settings, scenario, DeviceSource(hookup, use, tracks, about), probe=probe)


def _in_flight(
    settings: RunSettings,
    hookup: Hookup,
    flight: Flight,
    name: str,
    probe: Rest | None,
    about: dict[str, Any],
) -> Setup:
    playlist, sensors = Playlist.of(flight), list(flight.scenario.sensors)
    index = [sensor.name for sensor in sensors].index(name)
    believed, origin = hookup.device.instrument, hookup.device.sample_origin
    duration_s = settings.duration_s or math.inf
    use: Substitute | Overlay = Substitute(playlist, index, duration_s)
    if probe:
        use = Overlay(playlist, index, duration_s, settings.settle_s)
        added = as_heard(probe, settings.place, believed)
        believed = overlaid(sensors[index].believed, added, settings.settle_s)
        # Motion that was simulated stays simulated, whatever real noise lies on it.
        origin = "simulated" if playlist.tracks[index].origin == "simulated" else origin
    if believed:
        sensors[index] = sensors[index].model_copy(update={"assume": believed})
    tracks = tuple(
        track._replace(origin=origin) if track.name == name else track for track in playlist.tracks
    )
    source = DeviceSource(hookup, use, tracks, {**playlist.about, **about, "sensor": name})
    return Setup(
        settings, flight.scenario.model_copy(update={"sensors": tuple(sensors)}), source, flight, probe
    )
