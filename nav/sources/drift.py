"""A rocket that comes down under a parachute drifts with the wind, which bounds its level speed.

Nothing else does, without position fixes: a tumbling MEMS IMU soon loses the vertical, and gravity then
builds up hundreds of metres a second.
"""

from nav.compiler import kernel
from nav.kernels.air import air_velocity, put_air_sensitivity
from nav.kernels.layout import APOGEE, POSITION, VELOCITY, Quantity
from nav.kernels.vector import dot, get, norm, north_east, put_row, scale, unit
from nav.kernels.workspace import Nav
from nav.settings.installation import Installation
from nav.settings.instrument import Channel, Instrument
from nav.settings.world import World
from nav.sources.declaration import Setup, Source, Value

_SETTLING_S = 5.0  # from apogee
_FASTEST_MPS = 60.0  # a faster fall, or one at over half of free fall's speed, has no parachute
_SWING_MPS = 10.0
_WIND_HEIGHT_M = 2000.0


@kernel
def observe_drift(nav: Nav, index: int) -> int:
    x, fallen_s = nav.state.x, nav.state.time - nav.state.events.time[APOGEE]  # NaN before apogee
    sinking = -dot(get(x, VELOCITY), unit(get(x, POSITION)))
    return int(
        fallen_s > _SETTLING_S and sinking < min(0.5 * nav.config.air.gravity * fallen_s, _FASTEST_MPS)
    )


@kernel
def predict_drift(nav: Nav, index: int) -> int:
    x, rows = nav.points.x, nav.update.sensitivity
    position = get(x, POSITION)
    climb = dot(get(x, VELOCITY), unit(position))
    for row, way in enumerate(north_east(unit(position))):
        nav.update.predicted[row] = dot(way, air_velocity(nav.config, x))
        put_air_sensitivity(nav.config, rows, row, x, way)
        put_row(rows, row, POSITION, scale(way, -climb / norm(position)))
    return 0


def configure(setup: Setup) -> None:
    setup.states.add_wind(setup.world.filter.descent_wind_mps, height=_WIND_HEIGHT_M)


def sensor_for(world: World) -> Installation | None:
    if not world.filter.descent_wind_mps or world.filter.model != "strapdown":
        return None
    instrument = Instrument(rate_hz=2, velocity=Channel(noise=_SWING_MPS))
    return Installation.model_construct(name="(drift)", kind="drift", instrument=instrument)


SOURCE = Source(
    "drift",
    tuple(Value(f"{way}_mps", "velocity", Quantity.VELOCITY) for way in ("north", "east")),
    predict_drift,
    observe_drift,
    configure,
    sensor_for=sensor_for,
)
