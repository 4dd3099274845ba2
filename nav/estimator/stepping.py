"""Intervals of motion become steps: with coning and sculling, across gaps, and between sensors.

Between motion samples the filter coasts on the latest one, to reach a measurement's time. The next
motion sample then supplies what is left of its increments, so nothing is counted twice.
"""

import math

from nav.compiler import kernel
from nav.estimator.coning import higher_terms, linear_terms, share_left, variance_of_residue
from nav.estimator.resets import reset_attitude, reset_velocity
from nav.integrity.limits import OVERDUE_SAMPLES, TREND_S
from nav.kernels.errors import attitude_of
from nav.kernels.gravity import gravity
from nav.kernels.layout import (
    AERO,
    IMU,
    INCREMENTS,
    NO_SENSOR,
    POSITION,
    RECORDED,
    STRAPDOWN,
)
from nav.kernels.mounting import fixed_from_sensor
from nav.kernels.vector import (
    ZERO,
    Vector,
    add,
    add_scaled,
    dot,
    from_rotation_vector,
    get,
    get_quaternion,
    inverse,
    multiply,
    norm,
    put,
    rotate,
    scale,
    sub,
    to_rotation_vector,
)
from nav.kernels.workspace import Held, Nav, SourceState

_LONGEST_STEP_S = 0.26
_UNLEVELLED_PSD = 1.0  # m²/s³: the manoeuvres of a vehicle that is said to fly steadily
_JOLT_MPS2 = 10.0
_TRUE_CLOCK_S = 1e-3
_MEMORY_S = 1.0  # of the running means and variances
_VIBRATION_S = 0.04  # a mean over this long takes out a rotor's or an engine's, and leaves a manoeuvre


@kernel
def is_needed(nav: Nav, index: int, time: float) -> bool:
    """Use the highest-priority motion sensor whose next sample is not yet due."""
    held = nav.state.held
    if held.sensor < 0:
        return True
    if index > held.sensor:
        return time - held.time > 0.999 * nav.config.sensors[held.sensor].interval
    return time > held.time


@kernel
def _coasting_factor(nav: Nav, time: float) -> float:
    """Seconds² that turn a held reading's variance into its integral's. Trends make it grow faster."""
    held = nav.state.held
    blind = max(time - held.time - 1.5 * nav.config.sensors[max(held.sensor, 0)].interval, 0.0)
    trend = min(blind, TREND_S) / (2 * _MEMORY_S)
    return blind * blind * (1 + trend * trend)


@kernel
def _divide(nav: Nav, time: float, dv: Vector, dtheta: Vector) -> int:
    """Cut the way to `time` into equal steps, and make `nav.step` one of them. Returns how many."""
    step, span = nav.step, max(time - nav.state.time, 0.0)
    count = max(1, math.ceil(span / _LONGEST_STEP_S))
    share = 1 / count
    step.sensor, step.dt, step.end = nav.state.held.sensor, span * share, max(time, nav.state.time)
    if not nav.state.aligned:  # while it levels, it holds its velocity
        step.sensor, step.attitude_variance = NO_SENSOR, 0.0
        step.velocity_variance = 0.0 if time <= nav.config.rest_until else _UNLEVELLED_PSD * span
    step.velocity_variance *= share
    step.attitude_variance *= share
    put(step.dv, 0, scale(dv, share))
    put(step.dtheta, 0, scale(dtheta, share))
    put(step.rate_change, 0, scale(get(step.rate_change, 0), share))
    if count > 1:  # these hold only for a step that is the whole interval
        put(step.coning, 0, ZERO)
        put(step.sculling, 0, ZERO)
    return count


@kernel
def plan_coast(nav: Nav, time: float, force_jump: Vector, rate_jump: Vector) -> int:
    """Steps to `time` on the held sample. Returns how many.

    Where a gap's far end is known, the jumps say how its sample differs. The coast then takes the mean of
    the two, and is as unsure as they are different.
    """
    step, held, now = nav.step, nav.state.held, nav.state.time
    missed = (time - held.time) / nav.config.sensors[max(held.sensor, 0)].interval
    if time <= now + 1e-9 and (missed < 0.5 or dot(force_jump, force_jump) == 0):
        return 0
    time = max(time, now)
    force = add_scaled(get(held.force, 0), force_jump, 0.5)
    rate = add_scaled(get(held.rate, 0), rate_jump, 0.5)
    # What has been coasted already was flown on the near end alone.
    factor = _coasting_factor(nav, time) - _coasting_factor(nav, now)
    gap = (time - held.time) ** 2 / 12 + max(now - held.time, 0.0) ** 2 / 4
    if dot(force_jump, force_jump):  # even one lost sample may have differed from both its neighbours
        factor += min(time - held.time, 1.5 * nav.config.sensors[held.sensor].interval) ** 2 / 3
    force_variance = held.force_variance + 1e-4 * (1 + dot(force, force))
    held.jolt_variance = 0.0
    # A canopy, an engine or the ground may take hold at any moment.
    if starts_segment(nav, time) or held.time <= nav.state.events.impact_until:
        held.jolt_variance = (_JOLT_MPS2 + 2 * norm(force)) ** 2
    force_variance += held.jolt_variance
    step.velocity_variance = factor * force_variance + gap * dot(force_jump, force_jump)
    rate_variance = held.rate_variance + 1e-4 * dot(rate, rate)
    step.attitude_variance = factor * rate_variance + gap * dot(rate_jump, rate_jump)
    if nav.config.model == AERO:  # it follows its own model, sample or none
        step.velocity_variance = 0.0
    holds_velocity = nav.config.maneuver_psd > 0 and (missed > OVERDUE_SAMPLES or held.sensor < 0)
    if holds_velocity:
        step.velocity_variance = nav.config.maneuver_psd * (time - now)
        step.attitude_variance = min(step.attitude_variance, max(1 - held.gap_attitude_variance, 0.0))
    held.gap_velocity_variance += step.velocity_variance
    held.gap_attitude_variance += step.attitude_variance if nav.config.model == STRAPDOWN else 0.0
    put(step.rate, 0, rotate(get_quaternion(nav.config.sensors[max(held.sensor, 0)].mount, 0), rate))
    for vector in (step.rate_change, step.coning, step.sculling):
        put(vector, 0, ZERO)
    count = _divide(nav, time, scale(force, time - now), scale(rate, time - now))
    if holds_velocity:
        step.sensor = NO_SENSOR
    return count


@kernel
def plan_steady(nav: Nav, time: float, velocity_variance: float) -> int:
    """Steps to `time` that hold the velocity and the attitude. Returns how many."""
    count = _divide(nav, time, ZERO, ZERO)
    step = nav.step
    step.sensor, step.velocity_variance, step.attitude_variance = NO_SENSOR, velocity_variance / count, 0.0
    return count


@kernel
def starts_segment(nav: Nav, end: float) -> bool:
    """Whether one starts before `end`, and too recently for the held sample to have shown it."""
    found = False
    for i in range(1, nav.config.segment_count):
        found = found or nav.state.held.time - _MEMORY_S < nav.config.segments[i].start < end
    return found


@kernel
def hold_running_means(nav: Nav, lasted: float) -> None:
    """The held sample has proved false, and so have those of the last `lasted` seconds."""
    held = nav.state.held
    force_error, rate_error = (
        sub(get(held.force, 0), get(held.mean_force, 0)),
        sub(get(held.rate, 0), get(held.mean_rate, 0)),
    )
    reset_velocity(nav, ZERO, 0.0, lasted * math.sqrt(held.force_variance + dot(force_error, force_error)))
    reset_attitude(nav, lasted * math.sqrt(held.rate_variance + dot(rate_error, rate_error)))
    put(held.force, 0, get(held.mean_force, 0))
    put(held.rate, 0, get(held.mean_rate, 0))


@kernel
def _take_over(nav: Nav, index: int) -> None:
    """Put what is held into the axes of the sensor that takes over."""
    held, source, sensors = nav.state.held, nav.state.sources[index], nav.config.sensors
    if held.sensor < 0:
        put(held.force, 0, get(source.force, 0))
        put(held.rate, 0, get(source.rate, 0))
        put(held.mean_force, 0, get(source.force, 0))
        put(held.mean_rate, 0, get(source.rate, 0))
        put(held.smooth_force, 0, get(source.force, 0))
    else:
        turn = multiply(
            inverse(get_quaternion(sensors[index].mount, 0)), get_quaternion(sensors[held.sensor].mount, 0)
        )
        for vector in (held.force, held.rate, held.mean_force, held.mean_rate, held.smooth_force):
            put(vector, 0, rotate(turn, get(vector, 0)))
    held.sensor = index


@kernel
def plan_gap(nav: Nav, index: int, begin: float) -> int:
    """Steps across what lies unflown before a sample's own interval. Returns how many: usually none."""
    held, source = nav.state.held, nav.state.sources[index]
    if held.sensor != index:
        _take_over(nav, index)
    force_jump = sub(get(source.force, 0), get(held.force, 0))
    return plan_coast(nav, begin, force_jump, sub(get(source.rate, 0), get(held.rate, 0)))


@kernel
def plan_sample(nav: Nav, begin: float, time: float) -> int:
    """Steps across the interval that `describe_interval` has described. Returns how many."""
    state, step, held = nav.state, nav.step, nav.state.held
    sensor, source = nav.config.sensors[held.sensor], state.sources[held.sensor]
    force, rate, mount = get(source.force, 0), get(source.rate, 0), get_quaternion(sensor.mount, 0)
    put(step.rate, 0, rotate(mount, rate))
    put(step.rate_change, 0, rotate(mount, get(source.rate_change, 0)))

    begin = max(begin, held.time)  # what lies before is flown already, perhaps by another sensor
    span, coasted = time - begin, max(state.time - begin, 0.0)
    dv, dtheta = add_scaled(scale(force, span), get(held.force, 0), -coasted), scale(rate, span)
    if sensor.kind == RECORDED:  # two attitudes give the turn across a gap in logging as well
        dtheta = add_scaled(dtheta, rate, held.unturned_s)
    if coasted > 1e-9:
        undo = from_rotation_vector(scale(get(held.rate, 0), -coasted))
        dtheta = to_rotation_vector(multiply(undo, from_rotation_vector(dtheta)))
    step.velocity_variance = sensor.fraction[0] * sensor.fraction[0] * dot(dv, dv)
    step.attitude_variance = sensor.fraction[3] * sensor.fraction[3] * dot(dtheta, dtheta)
    if nav.config.model == STRAPDOWN:
        _add_coning_and_sculling(nav, source)
    step.velocity_variance += source.force_kink
    step.attitude_variance += source.rate_kink
    if span > OVERDUE_SAMPLES * sensor.interval:
        step.velocity_variance += held.force_variance * span * span
    held.clock_variance = 0.0
    if abs(source.clock_error) > _TRUE_CLOCK_S:
        acceleration = rotate(multiply(attitude_of(state.x), mount), force)
        acceleration = add(acceleration, gravity(nav.config.planet, get(state.x, POSITION)))
        held.clock_variance = source.clock_error**2 * dot(acceleration, acceleration)
    _hold(held, source, span, time)
    put(held.reading, 0, force if sensor.kind == INCREMENTS else get(source.end_force, 0))
    return _divide(nav, time, dv, dtheta)


@kernel
def _add_coning_and_sculling(nav: Nav, source: SourceState) -> None:
    state, step, sensor = nav.state, nav.step, nav.config.sensors[nav.state.held.sensor]
    mount, (coning, sculling) = get_quaternion(sensor.mount, 0), linear_terms(source)
    samples = source.rate_fit.samples
    if (
        samples == 2 and sensor.kind == INCREMENTS
    ):  # the first of a run had no slope, and lacked about as much
        step.attitude_variance += dot(coning, coning)
        step.velocity_variance += dot(sculling, sculling)
        coning, sculling = scale(coning, 2.0), scale(sculling, 2.0)
    elif samples > 2:
        of_rates, turn = sensor.kind == IMU, scale(get(source.rate, 0), source.span)
        more_turn, more_dv = higher_terms(source, of_rates)
        coning, sculling = add(coning, more_turn), add(sculling, more_dv)
        to_fixed = fixed_from_sensor(nav, state.held.sensor)
        left = scale(rotate(to_fixed, more_turn), share_left(source.rate_fit, turn, of_rates))
        step.attitude_variance += variance_of_residue(state.attitude_residue, left)
        left = scale(rotate(to_fixed, more_dv), share_left(source.force_fit, turn, of_rates))
        step.velocity_variance += variance_of_residue(state.velocity_residue, left)
    put(step.coning, 0, rotate(mount, coning))
    put(step.sculling, 0, rotate(mount, sculling))


@kernel
def _hold(held: Held, source: SourceState, span: float, time: float) -> None:
    weight = span / (span + _MEMORY_S)
    force_swing = sub(get(source.force, 0), get(held.mean_force, 0))
    rate_swing = sub(get(source.rate, 0), get(held.mean_rate, 0))
    held.force_variance += weight * (dot(force_swing, force_swing) - held.force_variance)
    held.rate_variance += weight * (dot(rate_swing, rate_swing) - held.rate_variance)
    put(held.mean_force, 0, add_scaled(get(held.mean_force, 0), force_swing, weight))
    put(held.mean_rate, 0, add_scaled(get(held.mean_rate, 0), rate_swing, weight))
    shake = sub(get(source.force, 0), get(held.smooth_force, 0))
    put(held.smooth_force, 0, add_scaled(get(held.smooth_force, 0), shake, span / (span + _VIBRATION_S)))
    put(held.force, 0, get(source.end_force, 0))
    put(held.rate, 0, get(source.end_rate, 0))
    held.time, held.gap_velocity_variance, held.gap_attitude_variance = time, 0.0, 0.0
    held.unturned_s = 0.0
