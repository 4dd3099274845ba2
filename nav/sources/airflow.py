"""Aerodynamic aiding: a stable capsule points into the airflow on average, which shows the attitude's error.

The measurement is that body y and z lie across the airflow, but for three errors:

trim     fixed in the body, and changing with speed. Its sigma is wide enough for a lifting entry. The spin
         tells it from an error of attitude, which does not turn with the body.
offset   fixed in the flow for some seconds, as when a capsule is briefly unstable and trims to one side.
swing    the oscillation, which averages out. Its size is found from the residuals, and sets the offset's.

The wind is in the state too, for a crosswind cannot be told from an error of heading.
"""

import math

from nav.compiler import kernel
from nav.estimator.processes import add_random_walk, propagate_gauss_markov
from nav.kernels.air import air_velocity, put_air_sensitivity
from nav.kernels.errors import attitude_of
from nav.kernels.layout import ATTITUDE, MORTAR, POSITION, VELOCITY, VOID, Quantity
from nav.kernels.vector import (
    Vector,
    across,
    add_scaled,
    axis,
    cross,
    dot,
    get,
    get_quaternion,
    norm,
    put,
    put_row,
    rotate,
    scale,
    sub,
    unit,
)
from nav.kernels.workspace import Nav
from nav.settings.installation import Installation
from nav.settings.instrument import Instrument
from nav.settings.schema import NonNegative, Positive, Table
from nav.settings.world import World
from nav.sources.declaration import Setup, Source, Value

_TRIM, _OFFSET = 0, 1  # in `states`
_LEAST_DRAG, _LEAST_ROLL, _TRIM_WALK, _OFFSET_TIME = range(4)  # in `constants`
_ROLL, _SPEED, _TIME, _SWING, _FELT, _LIFT, _MEAN = range(7)  # in `memory`; the mean is a pair,
_SIDE, _FAST_LIFT, _SLOW_LIFT = 8, 11, 14  # and these are vectors
_FIRST_SWING_RAD, _LEAST_SWING_RAD = math.radians(3), math.radians(0.3)
_OFFSET_SHARE = 0.3  # of the swing and the trim
_TRIM_SHARE = 0.2  # of a large trim, by which it changes while the speed falls by a factor of e
_MEAN_S, _SWING_S, _LIFT_S, _ROLL_S = 1.0, 4.0, 8.0, 30.0
_MOST_LIFT = 0.002  # a blunt cone's side force, as a ratio to its drag, at about 1° of attack


class Airflow(Table):
    """The `[airflow]` table, which turns the aid on."""

    least_drag_mps2: Positive = 2.0  # below it a capsule swings too slowly to average out
    least_roll_rpm: NonNegative = 0.75  # a slower roll, or a bank reversal, does not average a trim out
    trim_sigma_deg: NonNegative = 10.0
    trim_walk_deg: NonNegative = 0.5  # while the speed falls by a factor of e
    offset_time_s: Positive = 10.0
    # The sigmas of the winds aloft, which blow mostly along the latitudes. The height over which they
    # change is that of the thermal tides: 30 km of wavelength, over 2π.
    wind_north_mps: NonNegative = 12.0
    wind_east_mps: NonNegative = 20.0
    wind_height_m: Positive = 5000.0


@kernel
def _watch_body(nav: Nav, index: int) -> None:
    """Follow the roll rate, and the side force that does not turn with the body: lift, as a ratio to drag.

    Lift shows an angle of attack that no spin averages out, and it does so whatever the attitude's error.
    """
    sensor, memory, held = nav.config.sensors[index], nav.state.sources[index].memory, nav.state.held
    mount, dt = get_quaternion(nav.config.sensors[held.sensor].mount, 0), sensor.interval
    memory[_ROLL] += dt / _ROLL_S * (rotate(mount, get(held.rate, 0))[0] - memory[_ROLL])
    force = rotate(mount, get(held.reading, 0))
    if -force[0] < 0.25 * sensor.constants[_LEAST_DRAG]:
        return
    memory[_FELT] += dt
    side = sub((0.0, -force[1] / force[0], -force[2] / force[0]), get(memory, _SIDE))
    put(memory, _SIDE, add_scaled(get(memory, _SIDE), side, dt / min(memory[_FELT], 2 * _ROLL_S)))
    lift = rotate(attitude_of(nav.state.x), side)
    for at in (_FAST_LIFT, _SLOW_LIFT):
        lift = add_scaled(get(memory, at), sub(lift, get(memory, at)), dt / _LIFT_S)
        put(memory, at, lift)
    memory[_LIFT] = max(norm(lift), memory[_LIFT] * (1 - dt / _ROLL_S))


@kernel
def _holds(nav: Nav, index: int, airspeed: float) -> bool:
    """The bare capsule spins, in air that is thick enough to point it, far faster than its speed's doubt."""
    state, segment = nav.state, nav.config.segments[nav.state.segment]
    bare = not (segment.parachute_drag_area or segment.powered) and math.isnan(state.watch.event_time[MORTAR])
    doubt = state.covariance[nav.config.wind, nav.config.wind]
    for i in range(VELOCITY, VELOCITY + 3):
        doubt += state.covariance[i, i]
    pointed = min(state.watch.level, state.watch.slow) > nav.config.sensors[index].constants[_LEAST_DRAG]
    memory = state.sources[index].memory
    spinning = abs(memory[_ROLL]) >= nav.config.sensors[index].constants[_LEAST_ROLL]
    ballistic = memory[_FELT] > 3 * _LIFT_S and memory[_LIFT] < _MOST_LIFT
    return bare and pointed and spinning and ballistic and airspeed * airspeed > 25 * doubt


@kernel
def observe_airflow(nav: Nav, index: int) -> int:
    sensor, memory, x = nav.config.sensors[index], nav.state.sources[index].memory, nav.state.x
    airflow, trim = air_velocity(nav.config, x), sensor.states[_TRIM]
    _watch_body(nav, index)
    if not _holds(nav, index, norm(airflow)):
        return 0
    elapsed, begun = nav.state.time - memory[_TIME], memory[_SPEED] > 0
    slowed = abs(math.log(norm(airflow) / memory[_SPEED])) if begun else 0.0
    trimmed = x[trim] ** 2 + x[trim + 1] ** 2
    walk = sensor.constants[_TRIM_WALK] + _TRIM_SHARE**2 * trimmed
    swing = 0.0
    for i in range(2):
        residual = dot(rotate(attitude_of(x), axis(i + 1)), unit(airflow))
        memory[_MEAN + i] += (min(elapsed / _MEAN_S, 1.0) if begun else 1.0) * (residual - memory[_MEAN + i])
        swing += (residual - memory[_MEAN + i]) ** 2
    memory[_SWING] += (
        min(elapsed / _SWING_S, 0.5) * (swing - memory[_SWING]) if begun else _FIRST_SWING_RAD**2
    )
    variance = memory[_SWING] + _LEAST_SWING_RAD**2
    for i in range(2):
        add_random_walk(nav, trim + i, walk * slowed)
        lengths = elapsed / sensor.constants[_OFFSET_TIME] if begun else math.inf
        propagate_gauss_markov(
            nav, sensor.states[_OFFSET] + i, lengths, _OFFSET_SHARE**2 * (variance + trimmed)
        )
        nav.update.variance[i] = variance
    memory[_SPEED], memory[_TIME] = norm(airflow), nav.state.time
    return 1


@kernel
def _flow_axes(nav: Nav) -> tuple[Vector, Vector]:
    """Level, and in the vertical plane: both across the estimate's flow."""
    flow = unit(air_velocity(nav.config, nav.state.x))
    level = unit(cross(flow, get(nav.state.x, POSITION)))
    return level, cross(flow, level)


@kernel
def predict_airflow(nav: Nav, index: int) -> int:
    x, states, rows = nav.points.x, nav.config.sensors[index].states, nav.update.sensitivity
    airflow, (level, vertical), offset = air_velocity(nav.config, x), _flow_axes(nav), states[_OFFSET]
    pointing = add_scaled(add_scaled(unit(airflow), level, x[offset]), vertical, x[offset + 1])
    for i in range(2):
        side = rotate(attitude_of(x), axis(i + 1))
        nav.update.predicted[i] = dot(side, pointing) - x[states[_TRIM] + i]
        put_air_sensitivity(nav.config, rows, i, x, scale(across(side, unit(airflow)), 1 / norm(airflow)))
        put_row(rows, i, ATTITUDE, cross(side, pointing))
        rows[i, states[_TRIM] + i] = -1.0
        rows[i, offset], rows[i, offset + 1] = dot(side, level), dot(side, vertical)
    return 0


def configure(setup: Setup) -> None:
    options: Airflow = vars(setup.world)["airflow"]
    setup.record.constants[:4] = (
        options.least_drag_mps2,
        options.least_roll_rpm * math.pi / 30,
        math.radians(options.trim_walk_deg) ** 2,
        options.offset_time_s,
    )
    setup.record.advisory = True
    if setup.config.wind == VOID:  # air data ports bring the winds of [filter]
        setup.states.add_wind(1.0, height=options.wind_height_m)
        setup.config.prior_variance[setup.config.wind :][:2] = (
            options.wind_north_mps**2,
            options.wind_east_mps**2,
        )
        setup.states.watch(setup.config.wind, 2)
    setup.record.states[_TRIM] = setup.states.add(
        "trim_rad", math.radians(options.trim_sigma_deg), 2, always=True
    )
    setup.record.states[_OFFSET] = setup.states.add("airflow_offset_rad", 0.0, 2, always=True)


def sensor_for(world: World) -> Installation | None:
    if vars(world).get("airflow") is None or world.filter.model != "strapdown":
        return None
    return Installation.model_construct(name="(airflow)", kind="airflow", instrument=Instrument(rate_hz=4))


SOURCE = Source(
    "airflow",
    tuple(Value(name, "", Quantity.OTHER) for name in ("flow_y", "flow_z")),
    predict_airflow,
    observe_airflow,
    configure,
    sensor_for=sensor_for,
)
