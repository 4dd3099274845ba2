"""Chooses the kernels that a scenario needs, compiles those alone, and tells the engine where they are."""

from nav.compiler import Entry, compile_entries
from nav.configure import installations
from nav.engine.advance import ADVANCE
from nav.engine.fusion import fuse
from nav.estimator.alignment import align
from nav.estimator.matching import match
from nav.estimator.models.motion import step_ballistic, step_strapdown
from nav.estimator.processes import move_slow_states
from nav.estimator.unscented import linearise_unscented, move_unscented
from nav.kernels import layout
from nav.kernels.config import Config
from nav.kernels.gravity import find_anomaly
from nav.kernels.output import describe_air
from nav.kernels.record import Record
from nav.kernels.terrain import map_ground
from nav.kernels.workspace import Part, entry_of
from nav.settings.navigation import Settings
from nav.sources import SOURCES

_SHARED = (
    fuse,
    step_strapdown,
    step_ballistic,
    match,
    move_unscented,
    linearise_unscented,
    describe_air,
    find_anomaly,
    align,
    move_slow_states,
    map_ground,
)


def every_entry() -> list[Entry]:
    kernels = [part for each in SOURCES.values() for part in (each.predict, each.observe) if part]
    return [ADVANCE, *map(entry_of, [*_SHARED, *kernels])]


def link(config: Config, settings: Settings) -> None:
    slots: list[tuple[Record, str, Part | None]] = []
    for index, sensor in enumerate(installations(settings)):
        record = config.sensors[index]
        source = SOURCES.get(sensor.kind) or (
            SOURCES["deceleration"] if config.model == layout.AERO else None
        )
        if source and record.used:
            slots += [(record, "observe", source.observe), (record, "predict", source.predict)]
    measures, unscented = bool(slots), config.filter == layout.UKF
    slow = config.walk.any() or config.climb_walk.any() or config.climb_decay.any() or config.terrain.mapped
    slow = slow or config.terrain.height != layout.VOID
    shared: dict[str, tuple[Part, bool]] = {
        "fuse": (fuse, measures),
        "move": (step_strapdown if config.model == layout.STRAPDOWN else step_ballistic, True),
        "match": (match, measures and config.filter == layout.ADAPTIVE),
        "move_unscented": (move_unscented, unscented),
        "linearise_unscented": (linearise_unscented, unscented and measures),
        "describe_air": (describe_air, bool(config.air_states) or config.model == layout.AERO),
        "align": (align, config.model == layout.STRAPDOWN),
        "move_slow_states": (move_slow_states, bool(slow)),
        "map_ground": (map_ground, config.terrain.mapped != 0),
        "harmonics": (find_anomaly, config.planet.field_size > 0),
    }
    slots = [(config.parts, name, part) for name, (part, needed) in shared.items() if needed] + slots
    compile_entries([ADVANCE, *(entry_of(part) for _, _, part in slots if part)])
    for holder, name, part in slots:
        holder[name] = entry_of(part).address if part else 0
