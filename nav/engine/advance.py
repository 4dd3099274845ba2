"""One sample in, one estimate out. Rows that are out of order go back to the caller untouched."""

import math

from nav.arrays import Array
from nav.compiler import Entry, kernel
from nav.engine.flight_events import watch_height, watch_motion
from nav.engine.motion_checks import align, check_gap, check_outage, check_sample, check_silence
from nav.estimator.inertial import describe_interval
from nav.estimator.measurement import take_values
from nav.estimator.outage import is_outage, plan_outage
from nav.estimator.prediction import predict_step
from nav.estimator.stepping import is_needed, plan_coast, plan_gap, plan_sample
from nav.integrity.coverage import count_sample
from nav.integrity.fault_log import record_fault
from nav.integrity.levels import OK
from nav.kernels.config import Config, SensorConfig
from nav.kernels.detectors import Cause
from nav.kernels.layout import (
    CUSTOM,
    DIVERGED,
    HAS_NEWS,
    HEALTH_NEWS,
    INCREMENTS,
    NEEDS_PLUGIN,
    OUT_OF_ORDER,
    RECORDED,
    UNUSABLE,
)
from nav.kernels.output import describe
from nav.kernels.vector import ZERO
from nav.kernels.workspace import NAV, Nav, SourceState, call
from nav.status import Health, Status

_LARGEST = 1e9  # no reading in SI units comes near it, and its square is still far from overflow
_HALTED = -1


@kernel
def is_usable(config: Config, row: Array) -> bool:
    if not (abs(row[0]) < 1e15 and 0 <= row[1] < config.sensor_count):
        return False
    sensor = config.sensors[int(row[1])]
    for i in range(sensor.width):
        if not (abs(row[2 + i]) < _LARGEST or (i >= sensor.required and math.isnan(row[2 + i]))):
            return False
    if sensor.kind == INCREMENTS:
        return 1e-7 < row[8] <= 60
    if sensor.kind == RECORDED:
        return abs(row[5] * row[5] + row[6] * row[6] + row[7] * row[7] + row[8] * row[8] - 1) < 0.02
    return True


@kernel
def _record_verdict(source: SourceState, status: int) -> None:
    if status == Status.USED.value:
        source.health = Health.OK.value
        source.fused += 1
    elif status == Status.STANDBY.value:
        source.health = Health.STANDBY.value
    else:
        source.health = status - Status.GATED.value + Health.GATED.value
        source.refused += 1


@kernel
def _remember(sensor: SensorConfig, source: SourceState, time: float, values: Array) -> None:
    source.time = time
    for i in range(sensor.width):
        source.values[i] = values[i]


@kernel
def _admit(nav: Nav, index: int, time: float, values: Array) -> int:
    """What is to become of a sample, as far as that shows before the filter moves. Returns a Status."""
    config, state = nav.config, nav.state
    sensor, source = config.sensors[index], state.sources[index]
    if not sensor.used:
        return Status.STANDBY.value
    if sensor.kind > RECORDED:  # before its first motion sample the filter has nothing to coast on
        return Status.USED.value if state.held.sensor >= 0 or config.maneuver_psd else Status.STANDBY.value
    status = check_sample(nav, index, time, values)
    if status != Status.USED.value:
        return status
    if not state.aligned and sensor.kind == RECORDED:  # its rate needs its attitude
        _remember(sensor, source, time, values)
        align(nav, index)
        source.time = -1e300
    describe_interval(nav, index, time, values)
    _remember(sensor, source, time, values)
    if not is_needed(nav, index, time):
        return Status.STANDBY.value
    if not state.aligned:
        align(nav, index)
    return Status.USED.value


@kernel
def _move_to(nav: Nav, index: int, time: float, coasting: bool) -> None:
    """Coast up to the interval that a motion sample covers, and then integrate it. Or coast all the way.

    A gap in logging is a leg of its own, before those.
    """
    sensor, begin = nav.config.sensors[index], time - nav.state.sources[index].span
    resumes = time if coasting else begin
    if sensor.kind == RECORDED:  # its interval reaches back across any gap, but its force does not
        resumes = max(resumes, time - sensor.interval)
    outage = is_outage(nav, resumes)
    if nav.config.maneuver_psd and not outage:
        check_silence(nav, resumes)
    for leg in range(-1 if outage else 0, 1 if coasting else 2):
        if leg < 0:
            check_outage(nav, resumes)
            steps = plan_outage(nav, resumes)
        elif leg == 0:
            steps = plan_coast(nav, time, ZERO, ZERO) if coasting else plan_gap(nav, index, begin)
            if steps:
                check_gap(nav)
        else:
            steps = plan_sample(nav, begin, time)
        for _ in range(steps):
            predict_step(nav)


@kernel
def _measure(nav: Nav, index: int, values: Array) -> int:
    """Fuse what a source has to say, now that the filter has reached its time. Returns a Status."""
    config, sensor = nav.config, nav.config.sensors[index]
    if sensor.kind > RECORDED and sensor.kind != CUSTOM:
        status = take_values(nav, sensor, values)
        if status != Status.USED.value:
            return status
    if sensor.kind != CUSTOM:
        _catch_up(nav)
    if sensor.observe and not call(sensor.observe, nav, index):
        return Status.STANDBY.value
    return call(config.parts.fuse, nav, index)


@kernel
def _catch_up(nav: Nav) -> None:
    if nav.state.flown.elapsed > 0:
        call(nav.config.parts.move_slow_states, nav, 0)


@kernel
def _measure_internal(nav: Nav, time: float) -> None:
    """Ask the sources that have no samples. One at most is fused, so that a row has one update."""
    config = nav.config
    for index in range(config.sensor_count, config.source_count):
        source = nav.state.sources[index]
        if source.time + 0.999 * config.sensors[index].interval <= time:
            source.time = time
            status = _measure(nav, index, source.values)
            _record_verdict(source, status)
            if status != Status.STANDBY.value:
                return


@kernel
def take(nav: Nav, row: Array) -> int:
    """Returns the row's Status, or _HALTED."""
    state = nav.state
    if not is_usable(nav.config, row):
        nav.halt = UNUSABLE
        return _HALTED
    index, values = int(row[1]), row[2:]
    sensor, source = nav.config.sensors[index], state.sources[index]
    time = row[0] - sensor.delay
    in_order = time > state.row_time or (time == state.row_time and index > state.row_sensor)
    if not in_order or (time - state.row_time > nav.config.max_jump and not nav.may_jump):
        nav.halt = OUT_OF_ORDER
        return _HALTED

    status = _admit(nav, index, time, values)
    void = status > Status.STANDBY.value and state.held.sensor == index  # the filter treats it as a gap
    if status == Status.USED.value or void:
        _move_to(nav, index, time, void or sensor.kind > RECORDED)
        if sensor.kind == CUSTOM and not nav.supplied:
            _catch_up(nav)
            nav.halt = NEEDS_PLUGIN
            return _HALTED
        nav.supplied = 0
        if sensor.kind > RECORDED:
            _remember(sensor, source, time, values)
        elif status == Status.USED.value:
            watch_motion(nav, source.span)
        if status == Status.USED.value and (sensor.kind > RECORDED or sensor.observe):
            status = _measure(nav, index, values)
        elif sensor.kind <= RECORDED:
            _measure_internal(nav, time)
        if sensor.kind > RECORDED:
            count_sample(nav, index, values)
        watch_height(nav)
    if status == Status.OUT_OF_RANGE.value:
        record_fault(nav, index, Cause.OUT_OF_RANGE.value, OK, 0, 0.0)
    _record_verdict(source, status)
    state.row_time, state.row_sensor = time, index
    state.record_end = time if sensor.used else state.record_end
    return status


@kernel
def _publish(nav: Nav, slot: int) -> bool:
    """False if the estimate is not finite."""
    describe(nav)
    check = 0.0
    for i in range(nav.config.field_count):
        nav.estimates[slot, i] = nav.output[nav.config.fields[i]]
        check += nav.estimates[slot, i]
    if nav.state.time >= nav.state.next_health:
        nav.state.next_health = math.floor(nav.state.time) + 1.0
        nav.news |= HEALTH_NEWS
    return math.isfinite(check)


@kernel
def advance(nav: Nav, first: int, count: int) -> int:
    """Take `count` rows of the log from `first`. Returns how many it took; `halt` says why not more.

    Row i leaves its estimate and status in slot i. With no rows it describes the state as it stands.
    """
    for slot in range(max(count, 1)):
        if count:
            nav.statuses[slot] = take(nav, nav.log[first + slot])
            if nav.statuses[slot] == _HALTED:
                return slot
        # The smoother needs no estimate for each row.
        if not (count and nav.config.tracing) and not _publish(nav, slot):
            nav.halt = DIVERGED
            return slot
        if nav.stop_on_news and nav.news and count:
            nav.halt = HAS_NEWS
            return slot + 1
    return count


ADVANCE = Entry(advance, NAV, int, int, returns=int)
