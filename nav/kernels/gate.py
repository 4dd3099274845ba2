"""Which of a sample's values the filter may fuse: not a frozen one, an unconfirmed first lock, or an outlier.

Each value has a `Track` of its own, so one false beam or a stale height costs the sample nothing else.
"""

import math

from nav.compiler import kernel
from nav.kernels.kalman import given_the_others, quadratic_form, solve_gain
from nav.kernels.layout import ABSENT, INTERNAL, POSITION, VELOCITY, Quantity
from nav.kernels.vector import across, dot, get, get_row, norm, unit
from nav.kernels.workspace import Nav, Track, Update
from nav.status import Status

FEWEST = 3  # samples in a row, before they can confirm a lock or overrule the filter
_FROZEN_SIGMAS = 6.0
_LOCK_LOST_S = 5.0
_SWING_RADPS = 0.3
_STEADY_SHARE = 0.6  # of the gate: a lock is easier to keep than to get


@kernel
def tolerance(nav: Nav, row: int, lasted: float) -> float:
    """How far a sound value's innovation can move in this time: by noise, velocity error and rough ground."""
    update, x, sensor = nav.update, nav.state.x, nav.config.sensors[nav.update.source]
    along = get_row(update.sensitivity, row, POSITION)
    variance = (
        2 * update.noise[row, row]
        + quadratic_form(nav.state.covariance, VELOCITY, along, VELOCITY, along) * lasted**2
    )
    if sensor.observes[row] == Quantity.RANGE.value:
        level_speed = norm(across(get(x, VELOCITY), unit(get(x, POSITION))))
        variance += nav.config.terrain.roughness**2 * level_speed * lasted
    elif sensor.observes[row] == Quantity.VELOCITY.value:  # a beam that swings sees other parts of the error
        variance += update.innovation_variance[row] * min(_SWING_RADPS * lasted, 1.0) ** 2
    return sensor.gate * math.sqrt(max(variance, 0.0)) + 0.005 * abs(update.measured[row])


@kernel
def _follow(nav: Nav, track: Track, row: int) -> None:
    """Extend the runs of samples that have not been fused, with how far their innovation has moved."""
    time, update = nav.state.time, nav.update
    change, elapsed = update.innovation[row] - track.residual, time - track.time
    sensor = nav.config.sensors[update.source]
    broken = elapsed > max(_LOCK_LOST_S, 3 * sensor.interval)
    if sensor.confirm_s > 0:  # a false return jumps about; a true one, however far out, moves smoothly
        track.locked = track.locked and not broken
        expected = track.rate * elapsed if track.run > 1 else change
        broken = broken or abs(change - expected) > tolerance(nav, row, elapsed) + 0.3 * abs(expected)
    if update.measured[row] == track.reading and track.time > -1e299:
        track.repeat_drift += change
    else:
        track.repeat_drift, track.changed_time = 0.0, time
    if track.run == 0 or broken:
        track.run, track.run_since, track.run_reading, track.run_drift = 1, time, update.measured[row], 0.0
    else:
        track.run += 1
        track.run_drift += change
    if (
        track.steady == 0
        or broken
        or abs(track.steady_drift + change) > _STEADY_SHARE * tolerance(nav, row, time - track.steady_since)
    ):
        track.steady, track.steady_since, track.steady_drift = 1, time, 0.0
    else:
        track.steady += 1
        track.steady_drift += change
    track.rate, track.time, track.reading = change / max(elapsed, 1e-6), time, update.measured[row]


@kernel
def _holds_fix(nav: Nav, limit: float) -> bool:
    """Neither latitude nor longitude has changed at all, though the vehicle has climbed or fallen far."""
    tracks, x = nav.state.sources[nav.update.source].tracks, nav.state.x
    held_s = nav.state.time - max(tracks[0].changed_time, tracks[1].changed_time)
    return abs(dot(get(x, VELOCITY), unit(get(x, POSITION)))) * held_s > limit


@kernel
def screen(nav: Nav) -> bool:
    """Hold back frozen values, and those of a first lock that has yet to move as the vehicle does."""
    update, sensor = nav.update, nav.config.sensors[nav.update.source]
    tracks, changed = nav.state.sources[update.source].tracks, False
    for row in range(update.count):
        if update.status[row] != ABSENT:
            _follow(nav, tracks[row], row)
    for row in range(update.count):
        track = tracks[row]
        if update.status[row] == ABSENT or sensor.kind == INTERNAL:
            continue
        moved = abs(track.repeat_drift) > _FROZEN_SIGMAS * math.sqrt(update.noise[row, row])
        if sensor.observes[row] == Quantity.PLACE.value:  # a receiver that has lost lock repeats its last fix
            moved = moved or _holds_fix(nav, _FROZEN_SIGMAS * math.sqrt(update.noise[row, row]))
        steady = track.steady >= FEWEST and nav.state.time - track.steady_since >= sensor.confirm_s - 1e-6
        expected = (
            update.innovation_variance[row] < 4 * update.noise[row, row]
        )  # then the gate is guard enough
        if moved or (track.status == Status.FROZEN.value and track.repeat_drift != 0):
            update.status[row] = Status.FROZEN.value
        elif sensor.confirm_s > 0 and not (track.locked or steady or expected):
            update.status[row] = Status.STANDBY.value
        leader = sensor.follows[row]  # a beam's rate is no better than its range
        if leader >= 0 and sensor.confirm_s > 0 and not tracks[leader].locked:
            update.status[row], track.run = Status.STANDBY.value, 0
        changed = changed or update.status[row] != Status.USED.value
    return changed


@kernel
def in_use(update: Update) -> int:
    count = 0
    for row in range(update.count):
        count += update.status[row] == Status.USED.value
    return count


@kernel
def gate(nav: Nav) -> bool:
    """Refuse each value that is too far from the prediction, or from what the others make of it."""
    update, sensor = nav.update, nav.config.sensors[nav.update.source]
    limit, changed = sensor.gate * sensor.gate, False
    while update.nis > limit:
        worst, furthest = -1, limit
        for row in range(update.count):
            if update.status[row] == Status.USED.value:
                innovation, variance = given_the_others(update, row)
                alone = update.innovation[row] ** 2 / update.innovation_variance[row]
                # One that fails by itself goes before any that only disagrees with the others.
                score = 1e30 * alone if alone > limit else innovation * innovation / variance + 1e-3 * alone
                if score > furthest:
                    worst, furthest = row, score
        # About as rare for several values together as `gate` sigmas are for one.
        if worst < 0 and update.nis <= limit + 3 * (in_use(update) - 1):
            break
        for row in range(update.count):
            if update.status[row] == Status.USED.value and (
                row == worst or worst < 0 or sensor.kind == INTERNAL
            ):
                update.status[row] = Status.GATED.value
        for row in range(update.count):
            leader = sensor.follows[row]
            if leader >= 0 and update.status[leader] == Status.GATED.value and update.status[row] != ABSENT:
                update.status[row] = max(update.status[row], Status.STANDBY.value)
        changed = True
        solve_gain(nav.config.dimension, update, nav.state.covariance)
    return changed
