"""The filter's time update: one step of the model, and the noise that the step lets in."""

from nav.compiler import kernel
from nav.estimator.matching import density_noise_scale
from nav.kernels.air import air_velocity
from nav.kernels.kalman import (
    mix_moving,
    propagate_covariance,
    total_variance,
    variance_along,
    widen_along,
    widen_evenly,
)
from nav.kernels.layout import (
    ACCEL_NOISE,
    AERO,
    ATTITUDE,
    DENSITY_NOISE,
    LINEARISE,
    NO_SENSOR,
    POSITION,
    STRAPDOWN,
    UKF,
    VELOCITY,
)
from nav.kernels.mounting import fixed_from_sensor
from nav.kernels.rows import assign
from nav.kernels.vector import (
    Vector,
    across,
    add_scaled,
    dot,
    get,
    norm,
    put,
    rotate,
    unit,
)
from nav.kernels.workspace import Nav, call

_SLOW_INTERVAL_S = 0.099
_SWING_RAD = 0.1  # of a vehicle's axis, under a parachute or an engine
_SMALL_TILT_RAD, _TILT_TIME_S = 0.02, 2.0  # a smaller tilt is linear; a larger one's error lasts this long


@kernel
def predict_step(nav: Nav) -> None:
    """Carry state, covariance and time over `nav.step`."""
    config, state, dt = nav.config, nav.state, nav.step.dt
    position, velocity = get(state.x, POSITION), get(state.x, VELOCITY)
    _enter_segment(nav)
    if config.parts.harmonics:
        call(config.parts.harmonics, nav, 0)

    # Half of the density's noise goes in before the step, so that it shows in the drag during the step.
    climb = abs(dot(position, velocity)) * dt / norm(position)
    density_noise = config.segments[state.segment].drag_walk * dt + config.density_walk * climb
    state.matching.added[DENSITY_NOISE] += density_noise
    density_noise *= 0.5 * density_noise_scale(nav)
    state.covariance[config.density, config.density] += density_noise
    if config.filter == UKF:
        call(config.parts.move_unscented, nav, 0)
    else:
        call(config.parts.move, nav, LINEARISE)
        propagate_covariance(nav, state.covariance)
        if state.matching.rescaled_source >= 0:
            propagate_covariance(nav, state.noise_share)
    state.covariance[config.density, config.density] += density_noise
    _add_motion_noise(nav, get(nav.step.dv_fixed, 0))
    state.time = nav.step.end if nav.step.end - state.time < 1.5 * dt else state.time + dt

    if config.tracing:
        mix_moving(
            nav, config.dimension, config.driving, nav.product, 1.0, nav.transition, nav.traced.transition
        )
        for i in range(config.moving):
            assign(config.dimension, nav.traced.transition[i], 1.0, nav.product[i])
    if config.parts.move_slow_states:
        flown = state.flown
        flown.elapsed, flown.climb = flown.elapsed + dt, flown.climb + climb
        put(flown.shift, 0, add_scaled(get(flown.shift, 0), velocity, dt))
        if flown.elapsed > _SLOW_INTERVAL_S:
            call(config.parts.move_slow_states, nav, 0)


@kernel
def _enter_segment(nav: Nav) -> None:
    config, state = nav.config, nav.state
    middle = state.time + 0.5 * nav.step.dt
    while state.segment + 1 < config.segment_count and config.segments[state.segment + 1].start <= middle:
        state.segment += 1
        if config.model == AERO:
            state.covariance[config.density, config.density] += (
                0.25  # a new shape brings a new error in its drag
            )


@kernel
def _add_curvature_noise(nav: Nav) -> None:
    """A force that is tilted by a large angle also falls short, by 1 - cos of it, which no Jacobian shows."""
    covariance = nav.state.covariance
    tilt = total_variance(covariance, ATTITUDE)
    if tilt > _SMALL_TILT_RAD**2:
        up = unit(get(nav.state.x, POSITION))
        tilt -= variance_along(covariance, ATTITUDE, up)
    if tilt > _SMALL_TILT_RAD**2 and nav.step.sensor != NO_SENSOR:
        # The force is the held sample's: a step that finishes a coasted interval can be of no length at all.
        force = rotate(fixed_from_sensor(nav, nav.step.sensor), get(nav.state.held.force, 0))
        shortfall = min(0.5 * tilt, 1.0)
        widen_along(covariance, VELOCITY, force, shortfall * shortfall * 2 * _TILT_TIME_S * nav.step.dt)


@kernel
def _add_direction_noise(nav: Nav, dv_fixed: Vector, impulse_squared: float) -> None:
    """For a model that puts all the force against the airflow, when it is some angle away from that.

    The force then has a part across the flow, and falls short along it by 1 - cos of the angle.
    `impulse_squared` is the force squared, times the step's length.
    """
    config, state, covariance = nav.config, nav.state, nav.state.covariance
    segment, airflow, up = (
        config.segments[state.segment],
        air_velocity(config, state.x),
        unit(get(state.x, POSITION)),
    )
    sideways, tilt = config.lift_variance, _SWING_RAD**2 if segment.parachute_drag_area else 0.0
    if segment.powered or state.time <= state.events.impact_until:  # engines and the ground push upwards
        level = across(airflow, up)
        tilt = _SWING_RAD**2 + dot(level, level) / (dot(airflow, airflow) + 1e-9)
        sideways += tilt
    along, per_variance = unit(dv_fixed), 2 * config.lift_time * impulse_squared
    widen_evenly(covariance, VELOCITY, sideways * per_variance)
    widen_along(covariance, VELOCITY, along, (0.25 * tilt * tilt - sideways) * per_variance)


@kernel
def _add_motion_noise(nav: Nav, dv_fixed: Vector) -> None:
    config, state, step = nav.config, nav.state, nav.step
    sensor, covariance, dt = config.sensors[max(step.sensor, 0)], state.covariance, step.dt
    # The aero model meets the accelerometer's noise as a measurement's instead.
    white = (config.accel_psd + (0.0 if config.model == AERO else sensor.accel_psd)) * dt
    state.matching.added[ACCEL_NOISE] += white
    white = white * state.matching.scale[ACCEL_NOISE] + step.velocity_variance
    for i in range(3):
        covariance[VELOCITY + i, VELOCITY + i] += white
        covariance[POSITION + i, POSITION + i] += white * dt * dt / 3
        covariance[POSITION + i, VELOCITY + i] += white * dt / 2
        covariance[VELOCITY + i, POSITION + i] += white * dt / 2
    if config.model == STRAPDOWN:
        _add_curvature_noise(nav)
        widen_evenly(covariance, ATTITUDE, sensor.gyro_psd * dt + step.attitude_variance)
    elif dt > 0:
        _add_direction_noise(nav, dv_fixed, dot(dv_fixed, dv_fixed) / max(dt, 0.5 * sensor.interval))
