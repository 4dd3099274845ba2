"""Who is wrong when a value keeps failing the gate: its sensor, or the filter. After PX4's EKF2.

While other sources vouch for the estimate, the value is set aside. When none does, the filter widens all that
could be the cause, and resets onto it.
"""

import math

from nav.compiler import kernel
from nav.estimator.processes import add_random_walk
from nav.kernels.findings import note
from nav.kernels.gate import FEWEST, tolerance
from nav.kernels.kalman import widen_along
from nav.kernels.layout import (
    ABSENT,
    ATTITUDE,
    DOUBTFUL,
    FAILED,
    INTERNAL,
    OK,
    POSITION,
    RECORDED,
    STRAPDOWN,
    VELOCITY,
    Cause,
    Quantity,
)
from nav.kernels.rows import inner
from nav.kernels.vector import Vector, dot, get, get_row, norm, put, unit
from nav.kernels.workspace import Nav
from nav.status import Status

_STRAY_S = (
    20.0  # a return that does not move with the vehicle, as a falling heatshield's, is doubted this long
)
_RESETS_TO_FAIL = 3
# Fused innovations, in sigmas, whose running mean or RMS passes these do not fit the filter's own account.
# Weather and orbits make a barometer or a receiver lean for a while; a ranging sensor has no such excuse.
_LEANING, _RANGING_LEANING, _SCATTERED = 2.0, 0.75, 2.5


@kernel
def _direction(nav: Nav, row: int) -> Vector:
    """Along which a value shows position, or else velocity."""
    of_velocity = nav.config.sensors[nav.update.source].observes[row] == Quantity.VELOCITY.value
    return get_row(nav.update.sensitivity, row, VELOCITY if of_velocity else POSITION)


@kernel
def _is_vouched_for(nav: Nav, row: int) -> bool:
    """Whether values that are being fused hold the estimate in the direction that this one disputes."""
    config, state, index = nav.config, nav.state, nav.update.source
    quantity, direction = config.sensors[index].observes[row], unit(_direction(nav, row))
    own_for = own_against = 0
    for other in range(config.sensor_count):
        sensor = config.sensors[other]
        for i in range(sensor.width if sensor.kind > RECORDED else 0):
            track, shows = state.sources[other].tracks[i], sensor.observes[i]
            if state.time - track.time > max(1.0, 2.5 * sensor.interval) or shows == Quantity.OTHER.value:
                continue
            fused = state.time - track.fused_time <= max(0.5, 2.5 * sensor.interval) and (
                other != index or i != row
            )
            cosine = 1.0 if shows == Quantity.AIR.value else abs(dot(direction, get(track.direction, 0)))
            if other == index and shows == quantity:
                own_for += fused and cosine > 0.5
                own_against += not fused
            elif fused and shows == quantity and cosine > 0.7:
                return True
            elif fused and quantity == Quantity.VELOCITY.value and shows < quantity and cosine > 0.99:
                return True  # a position that goes on agreeing bears out its rate
    return own_for > own_against and own_for >= (3 if quantity == Quantity.VELOCITY.value else 2)


@kernel
def _widen(nav: Nav, row: int, lasted: float) -> None:
    """Admit the error that a value shows, the rate at which it grew, and all that could have caused them."""
    config, state, update, covariance = nav.config, nav.state, nav.update, nav.state.covariance
    quantity, track = config.sensors[update.source].observes[row], state.sources[update.source].tracks[row]
    error, drift, along = (
        2 * update.innovation[row],
        2 * track.run_drift / max(lasted, 1e-3),
        _direction(nav, row),
    )
    if quantity == Quantity.AIR.value:
        add_random_walk(nav, config.density, error * error)
        return
    of_velocity = quantity == Quantity.VELOCITY.value or norm(along) == 0
    if norm(along) == 0:
        along = get_row(update.sensitivity, row, VELOCITY)
    gain = 1 / (dot(along, along) + 1e-50)
    widen_along(covariance, VELOCITY if of_velocity else POSITION, along, (error * gain) ** 2)
    if not of_velocity:
        widen_along(covariance, VELOCITY, along, (drift * gain) ** 2)
    drifting = of_velocity or abs(track.run_drift) > 0.5 * tolerance(nav, row, lasted)
    if drifting:  # then a motion sensor is at fault, and no axis is safe
        speed_error = abs(error if of_velocity else drift) * math.sqrt(gain)
        force_error = abs(drift) if of_velocity else speed_error / max(lasted, 1.0)
        tilt = min(force_error / max(norm(get(state.held.mean_force, 0)), 1.0), 0.3)
        for i in range(3):
            covariance[VELOCITY + i, VELOCITY + i] += 0.25 * speed_error * speed_error
            covariance[POSITION + i, POSITION + i] += (speed_error * lasted) ** 2
            covariance[ATTITUDE + i, ATTITUDE + i] += tilt * tilt if config.model == STRAPDOWN else 0.0
    for i in range(config.dimension):
        owner = config.owner[i]
        if owner == update.source or (drifting and owner >= 0 and config.sensors[owner].kind <= RECORDED):
            covariance[i, i] += max(config.prior_variance[i] - covariance[i, i], 0.0)
    if quantity == Quantity.RANGE.value:
        add_random_walk(nav, config.terrain.height, config.prior_variance[config.terrain.height])


@kernel
def _overrules(nav: Nav, row: int) -> bool:
    """Judge a value that is not being fused. True if the filter has widened so as to take it."""
    state, update, index = nav.state, nav.update, nav.update.source
    sensor, source = nav.config.sensors[index], state.sources[index]
    track, innovation, quantity = source.tracks[row], update.innovation[row], sensor.observes[row]
    lasted = state.time - track.run_since
    if update.status[row] == Status.FROZEN.value:
        lasted = state.time - track.changed_time
        blind = quantity == Quantity.HEIGHT.value and lasted > 10 and not _is_vouched_for(nav, row)
        if lasted > 1.0:
            note(nav, index, Cause.FROZEN.value, DOUBTFUL if blind else OK, row, lasted)
        return False
    if update.status[row] == Status.GATED.value:
        note(
            nav, index, Cause.OUTLIERS.value, OK, row, innovation / math.sqrt(update.innovation_variance[row])
        )
    elif sensor.follows[row] >= 0 and update.status[sensor.follows[row]] > Status.USED.value:
        return False  # it shares its range's verdict
    elif track.run == 1 and state.time - track.first_time > max(sensor.confirm_s, 2 * sensor.interval):
        note(nav, index, Cause.UNCONFIRMED.value, OK, row, track.reading)
    if track.run < FEWEST:
        return False
    steepest = min(nav.config.terrain.tallest_step, state.ground.distance - track.fused_distance)
    if quantity == Quantity.RANGE.value and track.locked and abs(innovation) < steepest:
        add_random_walk(nav, nav.config.terrain.height, innovation * innovation)
        note(nav, index, Cause.GROUND_STEP.value, OK, row, -innovation)
        return True
    if lasted < sensor.recover_s:
        return False
    agrees = innovation**2 < update.innovation_variance[row] * sensor.gate**2
    if quantity == Quantity.VELOCITY.value and agrees and not track.locked:
        return True  # a swinging beam that never held still, but agrees with the filter: there is no dispute
    if sensor.kind != INTERNAL and _is_vouched_for(nav, row):
        note(nav, index, Cause.SET_ASIDE.value, OK, row, innovation)
        return False
    moved = track.reading - track.run_reading
    expected = moved - track.run_drift
    stray = quantity == Quantity.RANGE.value and moved * expected < 0.3 * expected * expected
    stray = stray and abs(track.run_drift) > tolerance(nav, row, lasted)
    if sensor.advisory or (stray and lasted < _STRAY_S and state.trust == OK):
        note(nav, index, Cause.DISAGREES.value, DOUBTFUL if track.locked else OK, row, innovation)
        return False
    _widen(nav, row, lasted)
    source.resets += source.reset_time != state.time
    source.reset_time = state.time
    level = FAILED if source.resets >= _RESETS_TO_FAIL else DOUBTFUL
    note(nav, index, Cause.RESET.value, level, row, innovation)
    return True


@kernel
def arbitrate(nav: Nav) -> bool:
    """True if a value that was held back is now to be fused."""
    update, changed = nav.update, False
    for row in range(update.count):
        if update.status[row] > Status.USED.value and _overrules(nav, row):
            update.status[row], changed = Status.USED.value, True
    return changed


@kernel
def review(nav: Nav) -> None:
    """After the verdicts: bring each track up to date, and see if what is fused still looks like noise."""
    state, update, index = nav.state, nav.update, nav.update.source
    sensor, tallest = nav.config.sensors[index], nav.config.terrain.tallest_step
    for row in range(update.count):
        track = state.sources[index].tracks[row]
        if update.status[row] == ABSENT:
            continue
        track.status, track.first_time = update.status[row], min(track.first_time, state.time)
        track.residual = update.innovation[row] - inner(
            nav.config.dimension, update.sensitivity[row], update.correction
        )
        if update.status[row] != Status.USED.value:
            continue
        step = update.innovation[row]
        outlasted = track.locked and track.run > FEWEST and abs(step) > 2 * abs(track.run_drift)
        if outlasted and sensor.observes[row] == Quantity.RANGE.value and abs(step) > tallest:
            # It is let in only because the sigmas have grown meanwhile.
            note(
                nav, index, Cause.GROUND_STEP.value, OK if _is_vouched_for(nav, row) else DOUBTFUL, row, -step
            )
        track.locked, track.run, track.steady = 1, 0, 0
        track.fused_time, track.fused_distance = state.time, state.ground.distance
        put(track.direction, 0, unit(_direction(nav, row)))
        sigmas, weight = (
            update.innovation[row] / math.sqrt(update.innovation_variance[row]),
            min(sensor.interval / 3.0, 0.05),
        )
        track.mean += weight * (sigmas - track.mean)
        track.mean_square += weight * (sigmas * sigmas - track.mean_square)
        if (
            abs(track.mean) > (_RANGING_LEANING if sensor.confirm_s else _LEANING)
            or track.mean_square > _SCATTERED**2
        ):
            note(nav, index, Cause.INCONSISTENT.value, DOUBTFUL, row, math.sqrt(track.mean_square))
        if sensor.kind != INTERNAL and sensor.observes[row] < Quantity.AIR.value:
            state.aided_time = state.time
