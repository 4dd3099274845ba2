"""Aerodynamic aiding: a stable capsule points into the airflow on average, which shows the attitude's error.

The measurement is that body y and z lie across the airflow, but for three errors:

trim     fixed in the body, and changing with speed. Its sigma is wide enough for a lifting entry. The spin
         tells it from an error of attitude, which does not turn with the body.
offset   fixed in the flow for some seconds, as when a capsule is briefly unstable and trims to one side.
swing    the oscillation, which averages out. Its size is found from the residuals, and sets the offset's.

The wind is in the state too, for a crosswind cannot be told from an error of heading.
"""

import math
from typing import Annotated

from nav.arrays import Array
from nav.compiler import kernel
from nav.estimator.processes import add_random_walk, propagate_gauss_markov
from nav.estimator.sensed_drag import is_bare_capsule
from nav.kernels.air import air_velocity, put_air_sensitivity
from nav.kernels.errors import attitude_of
from nav.kernels.layout import ATTITUDE, POSITION, VELOCITY, VOID, Quantity
from nav.kernels.record import Record, Triple, overlay_of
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


class _Settings(Record):
    least_drag: float
    least_roll: float
    trim_walk: float
    offset_time: float
    trim: int  # where these pairs of error states lie
    offset: int


class _State(Record):
    roll: float  # the mean rate
    felt_s: float  # for which there has been drag
    side: Triple  # the mean side force in body axes, as a ratio to drag
    fast_lift: Triple  # the rest of it in fixed axes, smoothed once
    slow_lift: Triple  # and twice
    lift: float  # the recent peak of that

    # At the latest measurement:
    time: float
    speed: float
    mean_residual: Annotated[Array, 2]
    swing: float  # the variance about that mean


_SETTINGS, _STATE = overlay_of(_Settings), overlay_of(_State)


@kernel
def _watch_body(nav: Nav, own: _Settings, memory: _State, dt: float) -> None:
    """Follow the roll rate, and the side force that does not turn with the body: lift, as a ratio to drag.

    Lift shows an angle of attack that no spin averages out, and it does so whatever the attitude's error.
    """
    held = nav.state.held
    mount = get_quaternion(nav.config.sensors[held.sensor].mount, 0)
    memory.roll += dt / _ROLL_S * (rotate(mount, get(held.rate, 0))[0] - memory.roll)
    force = rotate(mount, get(held.reading, 0))
    if -force[0] < 0.25 * own.least_drag:
        return
    memory.felt_s += dt
    side = sub((0.0, -force[1] / force[0], -force[2] / force[0]), get(memory.side, 0))
    put(memory.side, 0, add_scaled(get(memory.side, 0), side, dt / min(memory.felt_s, 2 * _ROLL_S)))
    lift = rotate(attitude_of(nav.state.x), side)
    for stage in (memory.fast_lift, memory.slow_lift):
        lift = add_scaled(get(stage, 0), sub(lift, get(stage, 0)), dt / _LIFT_S)
        put(stage, 0, lift)
    memory.lift = max(norm(lift), memory.lift * (1 - dt / _ROLL_S))


@kernel
def _holds(nav: Nav, own: _Settings, memory: _State, airspeed: float) -> bool:
    """The bare capsule spins, in air that is thick enough to point it, far faster than its speed's sigma."""
    state = nav.state
    variance = state.covariance[nav.config.wind, nav.config.wind]
    for i in range(VELOCITY, VELOCITY + 3):
        variance += state.covariance[i, i]
    pointed = min(state.drag.level, state.drag.slow) > own.least_drag
    spinning = abs(memory.roll) >= own.least_roll
    ballistic = memory.felt_s > 3 * _LIFT_S and memory.lift < _MOST_LIFT
    return is_bare_capsule(nav) and pointed and spinning and ballistic and airspeed * airspeed > 25 * variance


@kernel
def observe_airflow(nav: Nav, index: int) -> int:
    own: _Settings = nav.config.sensors[index].own.view(_SETTINGS)[0]
    memory: _State = nav.state.sources[index].own.view(_STATE)[0]
    x = nav.state.x
    airflow, trim = air_velocity(nav.config, x), own.trim
    _watch_body(nav, own, memory, nav.config.sensors[index].interval)
    if not _holds(nav, own, memory, norm(airflow)):
        return 0
    elapsed, begun = nav.state.time - memory.time, memory.speed > 0
    slowed = abs(math.log(norm(airflow) / memory.speed)) if begun else 0.0
    trimmed = x[trim] ** 2 + x[trim + 1] ** 2
    walk = own.trim_walk + _TRIM_SHARE**2 * trimmed
    swing = 0.0
    for i in range(2):
        residual = dot(rotate(attitude_of(x), axis(i + 1)), unit(airflow))
        memory.mean_residual[i] += (min(elapsed / _MEAN_S, 1.0) if begun else 1.0) * (
            residual - memory.mean_residual[i]
        )
        swing += (residual - memory.mean_residual[i]) ** 2
    memory.swing += min(elapsed / _SWING_S, 0.5) * (swing - memory.swing) if begun else _FIRST_SWING_RAD**2
    variance = memory.swing + _LEAST_SWING_RAD**2
    for i in range(2):
        add_random_walk(nav, trim + i, walk * slowed)
        lengths = elapsed / own.offset_time if begun else math.inf
        propagate_gauss_markov(nav, own.offset + i, lengths, _OFFSET_SHARE**2 * (variance + trimmed))
        nav.update.variance[i] = variance
    memory.speed, memory.time = norm(airflow), nav.state.time
    return 1


@kernel
def _flow_axes(nav: Nav) -> tuple[Vector, Vector]:
    """Level, and in the vertical plane: both across the estimate's flow."""
    flow = unit(air_velocity(nav.config, nav.state.x))
    level = unit(cross(flow, get(nav.state.x, POSITION)))
    return level, cross(flow, level)


@kernel
def predict_airflow(nav: Nav, index: int) -> int:
    own: _Settings = nav.config.sensors[index].own.view(_SETTINGS)[0]
    x, rows = nav.points.x, nav.update.sensitivity
    airflow, (level, vertical), offset = air_velocity(nav.config, x), _flow_axes(nav), own.offset
    pointing = add_scaled(add_scaled(unit(airflow), level, x[offset]), vertical, x[offset + 1])
    for i in range(2):
        side = rotate(attitude_of(x), axis(i + 1))
        nav.update.predicted[i] = dot(side, pointing) - x[own.trim + i]
        put_air_sensitivity(nav.config, rows, i, x, scale(across(side, unit(airflow)), 1 / norm(airflow)))
        put_row(rows, i, ATTITUDE, cross(side, pointing))
        rows[i, own.trim + i] = -1.0
        rows[i, offset], rows[i, offset + 1] = dot(side, level), dot(side, vertical)
    return 0


def configure(setup: Setup) -> None:
    options: Airflow = vars(setup.world)["airflow"]
    own: _Settings = setup.record.own.view(_SETTINGS)[0]
    own.least_drag, own.least_roll, own.trim_walk, own.offset_time = (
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
    own.trim = setup.states.add("trim_rad", math.radians(options.trim_sigma_deg), 2, always=True)
    own.offset = setup.states.add("airflow_offset_rad", 0.0, 2, always=True)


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
