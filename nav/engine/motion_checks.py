"""Runs the checks of a motion sensor, and has the estimator allow for what they find."""

import math

from nav.arrays import Array
from nav.compiler import kernel
from nav.estimator import alignment
from nav.estimator.inertial import share_of_range
from nav.estimator.resets import inflate_for_channel
from nav.estimator.stepping import hold_running_means, starts_segment
from nav.integrity import imu_checks, limits
from nav.integrity.coverage import is_aided
from nav.integrity.fault_log import record_fault
from nav.integrity.imu_checks import ChannelSpec
from nav.integrity.levels import DOUBTFUL, OK
from nav.integrity.redundancy import is_recent, longest_pause_s
from nav.kernels.config import SensorConfig
from nav.kernels.detectors import Cause
from nav.kernels.kalman import total_variance, variance_along
from nav.kernels.layout import ACCEL, INCREMENTS, NO_SENSOR, POSITION, RECORDED, VELOCITY
from nav.kernels.terrain import height_above_ground
from nav.kernels.vector import dot, get, norm, unit
from nav.kernels.workspace import Nav, call
from nav.status import Status


@kernel
def align(nav: Nav, index: int) -> None:
    state = nav.state
    outcome = call(nav.config.parts.align, nav, index)
    state.aligned = outcome & alignment.SETTLED
    if outcome & alignment.NO_GRAVITY:
        record_fault(
            nav, index, Cause.NO_GRAVITY.value, DOUBTFUL, 0, norm(get(state.sources[index].force, 0))
        )
    if state.levelling.restlessness:
        record_fault(nav, index, Cause.RESTLESS.value, OK, 0, state.levelling.restlessness)


@kernel
def _spec(sensor: SensorConfig, channel: int) -> ChannelSpec:
    triad = channel // 3
    return ChannelSpec(sensor.white[triad], sensor.quantum[triad], sensor.maximum[3 * triad], triad == 1)


@kernel
def check_gap(nav: Nav) -> None:
    """Call once a coast is planned. A long gap, or one at a change of segment, can hide anything."""
    held, end = nav.state.held, nav.step.end
    silent = end - held.time
    if held.sensor < 0 or silent <= limits.OVERDUE_SAMPLES * nav.config.sensors[held.sensor].interval:
        return
    if nav.state.aligned and not nav.config.maneuver_psd:
        hides_event = silent > (limits.JOLT_S if starts_segment(nav, end) else limits.LONG_SILENCE_S)
        velocity_variance = math.inf if hides_event else held.gap_velocity_variance
        level = imu_checks.level_of_inflation(velocity_variance, held.gap_attitude_variance, is_aided(nav))
        if level != OK or silent > limits.JOLT_S:
            record_fault(nav, held.sensor, Cause.GAP.value, level, 0, silent)


@kernel
def check_outage(nav: Nav, end: float) -> None:
    """Call at the start of a gap in logging. A long one may hide a part of the flight.

    That is no doubt where the vehicle was at rest, and an aid will show where it is afterwards.
    """
    state, silent = nav.state, end - nav.state.time
    slow = norm(get(state.x, VELOCITY)) < limits.AT_REST_MPS
    parked = state.time <= nav.config.rest_until or (
        slow and state.held.rate_variance < limits.PARKED_RADPS**2
    )
    harmless = end <= nav.config.rest_until or (is_aided(nav) and (parked or silent <= limits.LONG_SILENCE_S))
    record_fault(nav, state.held.sensor, Cause.OUTAGE.value, OK if harmless else DOUBTFUL, 0, silent)


@kernel
def _fastest_sensor(nav: Nav) -> int:
    """Of those that are not overdue, or NO_SENSOR."""
    fastest, interval = NO_SENSOR, math.inf
    for index in range(nav.config.sensor_count):
        sensor = nav.config.sensors[index]
        if sensor.interval < interval and is_recent(sensor, nav.state.sources[index].time, nav.state.time):
            fastest, interval = index, sensor.interval
    return fastest


@kernel
def check_silence(nav: Nav, end: float) -> None:
    """Finds a gap in logging where the filter holds its velocity. Call before each move.

    With no motion sensor, a vehicle was parked if it was slow and on the ground before the gap, and is at
    the same height after it.
    """
    state, gap, silent = nav.state, nav.state.parked_gap, end - nav.state.time
    position, velocity = get(state.x, POSITION), get(state.x, VELOCITY)
    watching = gap.length > 0 and state.time <= gap.watched_until
    if silent <= limits.LONG_SILENCE_S and not watching:
        return
    sigma = math.sqrt(max(variance_along(state.covariance, POSITION, unit(position)), 0.0))
    margin = limits.CLEAR_HEIGHT_M + limits.SIGNIFICANT_SIGMAS * sigma
    if watching and abs(norm(position) - gap.radius) > margin:
        record_fault(nav, gap.sensor, Cause.OUTAGE.value, DOUBTFUL, 0, gap.length)
    index = _fastest_sensor(nav)
    if index == NO_SENSOR:
        return
    interval = nav.config.sensors[index].interval
    if silent <= max(limits.LONG_SILENCE_S, limits.OUTAGE_SAMPLES * interval):
        return
    slow = dot(velocity, velocity) < limits.AT_REST_MPS**2 + total_variance(state.covariance, VELOCITY)
    parked = state.time <= nav.config.rest_until or (
        slow and abs(height_above_ground(nav, state.x, position)) < margin
    )
    record_fault(nav, index, Cause.OUTAGE.value, OK if parked else DOUBTFUL, 0, silent)
    if parked:
        gap.sensor, gap.length, gap.radius = index, silent, norm(position)
        gap.watched_until = end + longest_pause_s(interval)


@kernel
def _inflate(nav: Nav, index: int, number: int, increment: float, allowance: float) -> int:
    """Returns the trust level that all of this channel's inflation leaves."""
    channel = nav.state.sources[index].monitor.channels[number]
    inflate_for_channel(nav, index, number, imu_checks.inflation_for(channel, increment))
    total = channel.inflation / (allowance * allowance)
    return imu_checks.level_of_inflation(
        total if number < 3 else 0.0, total if number >= 3 else 0.0, is_aided(nav)
    )


@kernel
def _speed_at_impact(nav: Nav, span: float) -> float:
    """All of which a saturated accelerometer may miss, if the ground is within reach. Otherwise 0."""
    x = nav.state.x
    speed = norm(get(x, VELOCITY))
    near = height_above_ground(nav, x, get(x, POSITION)) < limits.CONTACT_HEIGHT_M + speed * span
    return speed if near and nav.state.ground.seen else 0.0


@kernel
def _check_channel(nav: Nav, index: int, number: int, span: float) -> None:
    channel, spec = (
        nav.state.sources[index].monitor.channels[number],
        _spec(nav.config.sensors[index], number),
    )
    excess = imu_checks.spike(channel, spec)
    # It may have been a real shock, so it stays in the path. A force at a change of segment surely was.
    if excess != 0 and not (number < 3 and starts_segment(nav, nav.state.time + limits.JOLT_S)):
        level = _inflate(nav, index, number, excess * span, limits.SPIKE_INFLATION_RATIO)
        record_fault(nav, index, Cause.SPIKES.value, level, number, excess)
    if number < 3:
        nav.state.held.spike_variance += (imu_checks.possible_spike(channel, spec) * span) ** 2
    fault, begins = imu_checks.check_channel(channel, spec), channel.inflated_s == 0
    missed, lasted = imu_checks.missed_increment(channel, fault, span), channel.inflated_s
    if fault == imu_checks.SOUND:
        return
    if fault == imu_checks.SATURATED and number < 3 and begins:
        missed = math.copysign(max(abs(missed), _speed_at_impact(nav, lasted)), missed)
    level = _inflate(nav, index, number, missed, 1.0)
    if fault == imu_checks.STUCK:
        record_fault(
            nav, index, Cause.STUCK.value, DOUBTFUL if lasted > limits.HICCUP_S else level, number, lasted
        )
    else:
        cause = Cause.CLIPPED.value if number < 3 else Cause.SATURATED.value
        record_fault(nav, index, cause, level, number, channel.value)


@kernel
def check_sample(nav: Nav, index: int, time: float, values: Array) -> int:
    """Returns a motion sample's Status: USED, unless it is out of range or its device has hung."""
    sensor, source, held = nav.config.sensors[index], nav.state.sources[index], nav.state.held
    if share_of_range(sensor, source, time, values) > limits.BEYOND_RANGE_RATIO:
        return Status.OUT_OF_RANGE.value
    monitor, accel, gyro = source.monitor, _spec(sensor, 0), _spec(sensor, 3)
    count = 1 if sensor.kind == ACCEL else 3 if sensor.kind == RECORDED else 6
    span = values[6] if sensor.kind == INCREMENTS else sensor.interval
    per_second, width = (1 / span, 6) if sensor.kind == INCREMENTS else (1.0, sensor.width)
    was_hung, in_use = monitor.hung, held.sensor == index and nav.state.aligned != 0
    imu_checks.follow_sample(monitor, values[:width], count, per_second, span, accel, gyro)
    # A single axis can be steady by design, if an aid shows that it is right.
    if imu_checks.has_never_changed(monitor, accel) and (count > 1 or not is_aided(nav)):
        record_fault(nav, index, Cause.NOISELESS.value, DOUBTFUL, 0, 0.0)
    if monitor.hung:
        lasted = (monitor.repeats + 1) * span
        if in_use and not was_hung:
            hold_running_means(nav, lasted)
        level = DOUBTFUL if held.sensor == index and lasted > limits.HICCUP_S else OK
        record_fault(nav, index, Cause.HUNG.value, level, 0, lasted)
        return Status.FROZEN.value
    if in_use:
        held.spike_variance = 0.0
        for number in range(count):
            _check_channel(nav, index, number, span)
    return Status.USED.value
