"""GNSS velocity: north, east and down over the ground, in geodetic axes."""

from nav.compiler import kernel
from nav.integrity.redundancy import is_inertial
from nav.kernels.gravity import gravity
from nav.kernels.layout import POSITION, STRAPDOWN, VELOCITY, Quantity
from nav.kernels.mounting import fixed_from_sensor
from nav.kernels.record import overlay_of
from nav.kernels.vector import (
    ZERO,
    Vector,
    add,
    add_scaled,
    dot,
    get,
    norm,
    north_east,
    put_row,
    rotate,
    scale,
    unit,
)
from nav.kernels.workspace import Nav
from nav.sources.declaration import Setup, Source, Value
from nav.sources.receiver import (
    ReceiverSettings,
    ReceiverState,
    add_own_errors,
    allow_for_motion,
    configure_receiver,
    stated_variance,
)

_VERTICAL_RATIO = 1.5  # to the stated accuracy: every satellite is above the receiver
_SETTINGS, _STATE = overlay_of(ReceiverSettings), overlay_of(ReceiverState)


@kernel
def _acceleration(nav: Nav) -> Vector:
    """In fixed axes. Zero where no motion sensor shows it."""
    config, state, held = nav.config, nav.state, nav.state.held
    if config.model != STRAPDOWN or not state.aligned or not is_inertial(nav):
        return ZERO
    force = rotate(fixed_from_sensor(nav, held.sensor), get(held.smooth_force, 0))
    return add(force, gravity(config.planet, get(state.x, POSITION)))


@kernel
def observe_velocity(nav: Nav, index: int) -> int:
    own: ReceiverSettings = nav.config.sensors[index].own.view(_SETTINGS)[0]
    memory: ReceiverState = nav.state.sources[index].own.view(_STATE)[0]
    stated, variance = stated_variance(nav, index, 0), nav.update.variance
    if stated > 0:
        variance[0], variance[1], variance[2] = stated, stated, _VERTICAL_RATIO**2 * stated
    up, acceleration = unit(get(nav.state.x, POSITION)), _acceleration(nav)
    north, east = north_east(up)
    allow_for_motion(
        nav, own, memory, (dot(north, acceleration), dot(east, acceleration), -dot(up, acceleration))
    )
    return 1


@kernel
def predict_velocity(nav: Nav, index: int) -> int:
    own: ReceiverSettings = nav.config.sensors[index].own.view(_SETTINGS)[0]
    memory: ReceiverState = nav.state.sources[index].own.view(_STATE)[0]
    x, update, rows = nav.points.x, nav.update, nav.update.sensitivity
    position, velocity = get(x, POSITION), get(x, VELOCITY)
    up = unit((position[0], position[1], position[2] / nav.config.planet.squash))
    north, east = north_east(up)
    for row, way in enumerate((north, east, scale(up, -1.0))):
        update.predicted[row] = dot(way, velocity)
        put_row(rows, row, VELOCITY, way)
    add_own_errors(nav, own, memory)

    # The axes turn as the place moves.
    n, e, u = scale((dot(north, velocity), dot(east, velocity), dot(up, velocity)), 1 / norm(position))
    tangent = up[2] / max(north[2], 1e-6)
    put_row(rows, 0, POSITION, add_scaled(scale(north, -u), east, -e * tangent))
    put_row(rows, 1, POSITION, scale(east, n * tangent - u))
    put_row(rows, 2, POSITION, add_scaled(scale(north, -n), east, -e))
    return 0


def configure(setup: Setup) -> None:
    channel = setup.sensor.believed.velocity
    setup.record.bias[:3] = channel.bias
    own: ReceiverSettings = setup.record.own.view(_SETTINGS)[0]
    own.bias = setup.states.add_bias("velocity_bias_mps", channel, 3)
    configure_receiver(setup, own)


SOURCE = Source(
    "velocity",
    tuple(Value(f"{way}_mps", "velocity", Quantity.VELOCITY, 1e-4) for way in ("north", "east", "down")),
    predict_velocity,
    observe_velocity,
    configure,
    required=2,
)
