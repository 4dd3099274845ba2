"""Gathers the evidence on each aiding value, moves its state machine, and carries out what that decides."""

import math

from nav.compiler import kernel
from nav.estimator import resets
from nav.integrity import frozen, innovations, limits
from nav.integrity.agreement import offset_change, unconfirmed_error
from nav.integrity.aiding import Evidence, is_fused, needs_confirming, next_mode
from nav.integrity.describe import describe_innovation, describe_motion, direction_of
from nav.integrity.fault_log import record_fault
from nav.integrity.levels import DOUBTFUL, FAILED, OK
from nav.integrity.redundancy import Vote, take_vote
from nav.kernels.detectors import Cause, Mode, Track
from nav.kernels.layout import ABSENT, ATTITUDE, INTERNAL, NO_SENSOR, Quantity
from nav.kernels.rows import inner
from nav.kernels.vector import get, get_row, norm, put, unit
from nav.kernels.workspace import Nav
from nav.status import Status


@kernel
def _is_range(nav: Nav, row: int) -> bool:
    return nav.config.sensors[nav.update.source].observes[row] == Quantity.RANGE.value


@kernel
def screen(nav: Nav) -> bool:
    """Keep frozen values and unconfirmed first locks from the gate. True if there are any."""
    update, sensor = nav.update, nav.config.sensors[nav.update.source]
    tracks, held_back = nav.state.sources[update.source].tracks, False
    for row in range(update.count):
        if update.status[row] == ABSENT:
            continue
        track, innovation = tracks[row], describe_innovation(nav, row)
        stopped = sensor.kind != INTERNAL and frozen.has_stopped(nav, row, innovation.reading)
        if innovation.reading == track.reading:
            frozen.follow_repeat(track, sensor, innovation, describe_motion(nav, row), stopped)
        else:
            frozen.follow_change(track, innovation.time)
        if innovations.follow(track, sensor, innovation) and track.mode == Mode.ACQUIRING.value:
            record_fault(nav, update.source, Cause.UNCONFIRMED.value, OK, row, innovation.reading)
        acquiring = needs_confirming(track.mode, track.lost_lock != 0)
        if acquiring and not innovations.is_confirmed(track, sensor, innovation, _is_range(nav, row)):
            update.status[row] = Status.STANDBY.value
    if sensor.observes[0] == Quantity.PLACE.value:
        frozen.follow_fix(nav)
    for row in range(update.count):
        if update.status[row] != ABSENT:
            update.status[row] = Status.FROZEN.value if tracks[row].frozen else update.status[row]
            held_back = held_back or update.status[row] != Status.USED.value
    return held_back


@kernel
def _evidence(nav: Nav, row: int) -> tuple[Evidence, Vote]:
    update, sensor = nav.update, nav.config.sensors[nav.update.source]
    track, size = nav.state.sources[update.source].tracks[row], update.innovation[row]
    passes, biased = update.status[row] == Status.USED.value, innovations.is_biased(track)
    disputed = biased or track.diverging_s > 0 or not (passes and is_fused(track.mode))
    # The ground can have stepped by no more than the distance flown over it.
    tallest = min(nav.config.terrain.tallest_step, nav.state.ground.distance - track.fused_distance)
    is_range, lasting = _is_range(nav, row), track.run >= limits.SMOOTH_RUN_SAMPLES
    vote = take_vote(nav, row) if disputed and sensor.kind != INTERNAL else Vote(False, False, NO_SENSOR)
    evidence = Evidence(
        frozen=track.frozen != 0,
        lost_lock=track.lost_lock != 0,
        passes_gate=passes,
        returned=innovations.has_returned(track, size, math.sqrt(update.innovation_variance[row]), is_range),
        ground_step=is_range and track.mode == Mode.REJECTED.value and lasting and track.run_peak < tallest,
        timed_out=innovations.has_timed_out(track, sensor, is_range),
        biased=biased,
        outvoted=vote.outvoted,
        # In a tie a reset would only swap the two sensors' places, again and again.
        may_reset=not (sensor.advisory or vote.opposed),
    )
    return evidence, vote


@kernel
def _reset_onto(nav: Nav, row: int) -> None:
    """Admit the error that a value shows, the rate at which it grew, and all that could have caused them."""
    config, state, index = nav.config, nav.state, nav.update.source
    sensor, track = config.sensors[index], state.sources[index].tracks[row]
    error, (direction, of_velocity) = 2 * abs(nav.update.innovation[row]), direction_of(nav, row)
    if sensor.observes[row] == Quantity.AIR.value:
        resets.reset_density(nav, error)
        return
    if norm(direction) == 0:  # a plug-in that sees only the attitude, or only the error states
        per_radian = norm(get_row(nav.update.sensitivity, row, ATTITUDE))
        resets.reset_attitude(nav, min(error / per_radian, limits.LARGEST_RESET_RAD) if per_radian else 0.0)
        resets.reset_imu_errors(nav)
        return
    lasted = max(state.time - track.run_since, limits.AVERAGING_S)
    drift = 2 * max(abs(track.run_drift), math.sqrt(nav.update.innovation_variance[row])) / lasted
    per_unit = 1 / norm(direction)  # a plug-in's value need not be in metres
    if of_velocity:
        speed, acceleration = error * per_unit, drift * per_unit
    else:
        speed, acceleration = drift * per_unit, drift * per_unit / lasted
        resets.reset_position(nav, unit(direction), error * per_unit, 0.0)
    if track.jumped:  # no vehicle jumps, so the sensor or the ground beneath it has
        resets.reset_sensor_errors(nav, index)
        if _is_range(nav, row):
            resets.reset_ground(nav, math.sqrt(config.prior_variance[config.terrain.height]))
    if of_velocity or track.drifting or not track.jumped:
        # A motion sensor is at fault, and perhaps on any axis.
        resets.reset_position(nav, unit(direction), 0.0, speed * lasted)
        resets.reset_velocity(nav, unit(direction), speed, 0.5 * speed)
        force = max(norm(get(state.held.mean_force, 0)), config.air.gravity)
        resets.reset_attitude(nav, min(acceleration / force, limits.LARGEST_RESET_RAD))
        resets.reset_imu_errors(nav)


@kernel
def _record_disagreement(nav: Nav, cause: int, row: int, size: float, other: int) -> None:
    """With another sensor, where nothing shows which is right."""
    index = nav.update.source
    record_fault(nav, index, cause, DOUBTFUL, row, size)
    nav.state.fault_log[index, cause].other = other
    nav.state.sources[index].coverage[nav.config.sensors[index].observes[row]].disagreed = 1


@kernel
def _refused(nav: Nav, row: int, evidence: Evidence) -> int:
    return Status.GATED.value if evidence.passes_gate else nav.update.status[row]


@kernel
def _carry_out(nav: Nav, row: int, evidence: Evidence, vote: Vote) -> int:
    """Do what the value's new mode asks, and log it. Returns the value's Status."""
    state, update, index = nav.state, nav.update, nav.update.source
    source, track, size = state.sources[index], state.sources[index].tracks[row], update.innovation[row]
    if track.mode == Mode.RESET.value and evidence.ground_step:
        resets.reset_ground(nav, size)
        record_fault(nav, index, Cause.GROUND_STEP.value, OK, row, -size)
    elif track.mode == Mode.RESET.value:
        _reset_onto(nav, row)
        source.resets += source.reset_time != state.time
        source.reset_time = state.time
        level = FAILED if source.resets >= limits.RESETS_TO_FAIL else DOUBTFUL
        record_fault(nav, index, Cause.RESET.value, level, row, size)
    at_odds = evidence.biased if is_fused(track.mode) else track.mode == Mode.FAULTY.value
    if at_odds and vote.witness != NO_SENSOR and not evidence.frozen:
        if not vote.outvoted:
            _record_disagreement(nav, Cause.TIED.value, row, size, vote.witness)
            return Status.USED.value if is_fused(track.mode) else _refused(nav, row, evidence)
        source.coverage[nav.config.sensors[index].observes[row]].disagreed = 1
    if is_fused(track.mode):
        return Status.USED.value
    if evidence.frozen:
        # From rest, a frozen sensor and a grossly wrong motion sensor look alike. And one that was fused
        # for a while before it was found has held the estimate back.
        suspect = track.parked or track.fused_time - track.moving_since > limits.OPEN_DISPUTE_S
        level = DOUBTFUL if suspect and not evidence.outvoted and evidence.timed_out else OK
        record_fault(nav, index, Cause.FROZEN.value, level, row, state.time - track.changed_time)
    elif track.mode == Mode.FAULTY.value:
        cause, level = (Cause.SET_ASIDE.value, OK) if evidence.outvoted else (Cause.DISAGREES.value, DOUBTFUL)
        record_fault(nav, index, cause, level, row, size)
    elif update.status[row] == Status.GATED.value:
        record_fault(
            nav, index, Cause.OUTLIERS.value, OK, row, size / math.sqrt(update.innovation_variance[row])
        )
    return _refused(nav, row, evidence)


@kernel
def _follow_dispute(track: Track, status: int, evidence: Evidence) -> None:
    lasted = track.time - track.run_since if status == Status.GATED.value else track.diverging_s
    track.disputed_s = (
        0.0 if evidence.outvoted or evidence.frozen or track.mode == Mode.RESET.value else lasted
    )


@kernel
def decide(nav: Nav) -> tuple[bool, bool]:
    """Call after the gate. Returns whether any status has changed, and whether the filter has been reset."""
    update, sensor = nav.update, nav.config.sensors[nav.update.source]
    tracks, changed, was_reset = nav.state.sources[update.source].tracks, False, False
    for row in range(update.count):
        if update.status[row] == ABSENT:
            continue
        if sensor.follows[row] >= 0 and not is_fused(tracks[sensor.follows[row]].mode):
            # A beam's rate is no better than its range.
            status, tracks[row].run, tracks[row].disputed_s = Status.STANDBY.value, 0, 0.0
        else:
            evidence, vote = _evidence(nav, row)
            tracks[row].mode = next_mode(tracks[row].mode, evidence)
            status = _carry_out(nav, row, evidence, vote)
            _follow_dispute(tracks[row], status, evidence)
            was_reset = was_reset or tracks[row].mode == Mode.RESET.value
        changed = changed or (status == Status.USED.value) != (update.status[row] == Status.USED.value)
        update.status[row] = status
    return changed, was_reset


@kernel
def update_tracks(nav: Nav) -> None:
    """Call once the gain is final: bring the tracks up to date, and see whether what is fused fits."""
    config, state, update, index = nav.config, nav.state, nav.update, nav.update.source
    sensor, source = config.sensors[index], state.sources[index]
    for row in range(update.count):
        if update.status[row] == Status.USED.value:
            source.coverage[sensor.observes[row]].unconfirmed = 0.0
    for row in range(update.count):
        track = source.tracks[row]
        if update.status[row] == ABSENT:
            continue
        taken = inner(config.dimension, update.sensitivity[row], update.correction)
        track.residual = update.innovation[row] - taken
        if update.status[row] != Status.USED.value:
            continue
        innovation = describe_innovation(nav, row)
        innovations.follow_fused(track, sensor, innovation, track.residual)
        step = innovations.find_step(track, sensor, innovation) if _is_range(nav, row) else 0.0
        if abs(step) > config.terrain.tallest_step:
            record_fault(nav, index, Cause.RANGE_STEP.value, DOUBTFUL, row, step)
        track.fused_distance = state.ground.distance
        put(track.direction, 0, unit(direction_of(nav, row)[0]))
        if source.reset_time != state.time and innovations.is_inconsistent(track, sensor):
            record_fault(
                nav, index, Cause.INCONSISTENT.value, DOUBTFUL, row, math.sqrt(track.mean_square_sigmas)
            )
        coverage = source.coverage[sensor.observes[row]]
        coverage.unconfirmed = coverage.unconfirmed or unconfirmed_error(nav, row)
        moved = offset_change(nav, row) if sensor.observes[row] == Quantity.HEIGHT.value else 0.0
        if moved:
            _record_disagreement(nav, Cause.OFFSET_MOVED.value, row, moved, source.offset.other)
    if source.reset_time == state.time:
        for other in range(config.source_count):
            for row in range(config.sensors[other].width):
                innovations.forget_innovations(state.sources[other].tracks[row])
