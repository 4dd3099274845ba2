"""A scenario's truth: its seeds, its ground, its simulator, and what the filter may know of the flight."""

from typing import TypeVar, cast

import numpy as np

from nav import frames
from nav.arrays import Array
from nav.errors import InputError
from nav.settings.entry import RestEntry, start_state
from replay.scenario.schema import Scenario
from replay.scenario.seeds import rng_for
from sensors.truth.flight import Truth
from sensors.truth.ground import Ground
from sensors.truth.model import build_model
from sensors.truth.settings import Limits, TruthSettings
from sensors.truth.simulator import Simulator

_Segmented = TypeVar("_Segmented", TruthSettings, Limits)

_APART_S = 1e-6  # segments must start in turn, even those that were commanded together
_last_site: list[tuple[object, Array]] = []  # a campaign's flights share one


def truth_settings(scenario: Scenario) -> TruthSettings:
    if scenario.truth is None:
        name = next((sensor.name for sensor in scenario.sensors if sensor.table is None), None)
        need = f"sensor {name!r} needs a [sensors.table] to read, or" if name else "a simulated flight needs"
        raise InputError(f"{scenario.name}: {need} a [truth] to sense")
    return scenario.truth


def open_loop(scenario: Scenario, run: int | None = None) -> Truth:
    """The recorded path, or else the scripted flight, to `end_s` or just after touchdown."""
    settings = truth_settings(scenario)
    if path := settings.path:
        from sensors.recorded_path.path import follow

        file, ground = scenario.locate(path.file), ground_of(scenario, run)
        span = scenario.entry.time_s, scenario.end_s
        # It answers as a Truth does, but has no segments and no landing.
        return cast(Truth, follow(path, file, settings.atmosphere, scenario.planet, ground, *span))
    simulator = simulator_of(scenario, run, scripted=True)
    start_s, end_s = simulator.truth.start_s, np.inf if scenario.end_s is None else scenario.end_s
    if end_s < start_s + 0.01:
        raise InputError(f"end_s ({end_s:g}) must be later than the truth's start ({start_s:g} s)")
    simulator.advance(end_s)
    if simulator.lost:
        raise InputError(f"the truth {simulator.lost}. Steepen the entry, or stop before then with end_s")
    return simulator.finish()


def simulator_of(
    scenario: Scenario, run: int | None, *, scripted: bool, ground: Ground | None = None
) -> Simulator:
    """Nominal for a `run` of None, and otherwise dispersed."""
    settings, rng = truth_settings(scenario), None if run is None else rng_for(scenario, run, "truth")
    if settings.path:
        raise InputError(f"{scenario.name}: its truth is a recorded path, which cannot be commanded")
    model = build_model(
        settings, scenario.planet, scenario.ground_radius_m, scenario.entry, scenario.vehicle, rng
    )
    return Simulator(model, ground or ground_of(scenario, run), settings, scenario.vehicle, scripted=scripted)


def ground_of(scenario: Scenario, run: int | None = None) -> Ground:
    """The filter's `[terrain]`, as `[truth.terrain]` changes it. Each run has its own relief."""
    own = truth_settings(scenario).terrain
    terrain = scenario.terrain.model_copy(update={key: value for key, value in own if value is not None})
    ground = Ground(scenario.ground_radius_m)
    if terrain.grid:
        ground.lay(terrain.grid, scenario.planet)
    roughness, slope_sigma = own.scale * terrain.roughness, own.scale * terrain.slope_sigma
    if roughness or slope_sigma:
        origin, rng = _site(scenario, ground), rng_for(scenario, run, "ground")
        ground.roughen(roughness, slope_sigma, terrain.slope_length_m, origin, rng)
    return ground


def _site(scenario: Scenario, smooth: Ground) -> Array:
    """Where the site's radius holds: at the surveyed place, or else where the nominal flight comes down."""
    site = scenario.site
    if site and site.lat_deg is not None and site.lon_deg is not None:
        return site.radius_m * frames.local_axes(*np.radians([site.lat_deg, site.lon_deg]))[2]
    if truth_settings(scenario).path:
        return start_state(scenario.entry, scenario.planet).position
    key = scenario.planet, site, scenario.terrain, scenario.entry, scenario.vehicle, scenario.truth
    known = next((place for flown, place in _last_site if flown == key), None)
    if known is None:
        nominal = simulator_of(scenario, None, scripted=True, ground=smooth)
        nominal.advance(np.inf)
        known = nominal.truth.at(nominal.truth.end_s).position_fixed[0]
        if nominal.contact:
            _last_site[:] = [(key, known)]
    return known


def with_start_error(scenario: Scenario, run: int | None) -> Scenario:
    """The filter starts from a seeded error, unless a dispersed truth or a real record supplies one."""
    entry, model = scenario.entry, scenario.filter.model
    recorded = any(sensor.table for sensor in scenario.sensors if sensor.serves(model))
    supplied = (recorded or run is not None) and not truth_settings(scenario).path
    if supplied or isinstance(entry, RestEntry) or any(entry.offset_sigmas):
        return scenario
    draw = tuple(rng_for(scenario, run, "start").standard_normal(9).tolist())
    return scenario.model_copy(update={"entry": entry.model_copy(update={"offset_sigmas": draw})})


def as_flown(scenario: Scenario, truth: Truth) -> Scenario:
    """A lander knows when it fires its pyros, so the filter gets the segments' true times."""
    if truth_settings(scenario).path:
        return scenario
    segments, last_s = [], -np.inf
    for index in np.argsort(truth.segment_starts, kind="stable"):
        if np.isfinite(truth.segment_starts[index]):
            last_s = max(float(truth.segment_starts[index]), last_s + _APART_S)
            segments.append(scenario.vehicle.segments[index].model_copy(update={"start_s": last_s}))
    names, settings = {segment.name for segment in segments}, truth_settings(scenario)
    settings = _only(settings, names).model_copy(update={"limits": _only(settings.limits, names)})
    vehicle = scenario.vehicle.model_copy(update={"segments": segments})
    return scenario.model_copy(update={"vehicle": vehicle, "truth": settings})


def _only(table: _Segmented, names: set[str]) -> _Segmented:
    """Without its entries for segments that never started, so that the scenario can be flown again."""
    return table.model_copy(update={"segments": {k: v for k, v in table.segments.items() if k in names}})
