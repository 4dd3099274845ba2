"""One measurement: linearise it, have each value judged, and fuse those that pass."""

import math

from nav.compiler import kernel
from nav.engine.flight_events import declare
from nav.engine.judging import decide, screen, update_tracks
from nav.estimator.resets import constrain_error, reset_ground
from nav.estimator.update import apply_update, consider, linearise
from nav.integrity.agreement import plausible_error
from nav.integrity.fault_log import record_fault
from nav.integrity.gate import gate, in_use
from nav.integrity.levels import DOUBTFUL
from nav.kernels.detectors import Cause
from nav.kernels.kalman import solve_gain
from nav.kernels.layout import (
    ABSENT,
    ADAPTIVE,
    AFTER_UPDATE,
    BEFORE_GATE,
    BEFORE_UPDATE,
    IEKF,
    INTERNAL,
    LIMITED,
    RADAR_LOCK,
    RECORDED,
    Quantity,
)
from nav.kernels.rows import assign
from nav.kernels.workspace import Nav, call
from nav.status import Status


@kernel
def _report(nav: Nav, index: int) -> None:
    """The innovation of all the sample's values, before any is refused."""
    source, update = nav.state.sources[index], nav.update
    source.nis, source.dof = update.nis, 0
    for row in range(update.count):
        if update.status[row] != ABSENT:
            source.whitened[source.dof], source.rows[source.dof] = update.whitened[row], row
            source.dof += 1
    nav.news |= 1 << index


@kernel
def _judge(nav: Nav, adaptive: bool) -> bool:
    """Settle each value's status, and the gain that follows. False if the filter has been reset for one."""
    update, sensor = nav.update, nav.config.sensors[nav.update.source]
    size, covariance = nav.config.dimension, nav.state.covariance
    held_back = screen(nav)
    if held_back:
        solve_gain(size, update, covariance)
    if adaptive and in_use(update):
        call(nav.config.parts.match, nav, BEFORE_GATE)
    held_back = gate(size, update, covariance, sensor.gate, sensor.kind == INTERNAL) or held_back
    for i in range(size if nav.config.tracing else 0):
        assign(size, nav.traced.unwidened[i], 1.0, covariance[i])
    changed, was_reset = decide(nav)
    nav.traced.widened = was_reset
    if was_reset or changed or (held_back and nav.config.filter == IEKF):
        linearise(nav)
    consider(nav)
    update_tracks(nav)
    return not was_reset


@kernel
def _check_error_states(nav: Nav) -> None:
    config = nav.config
    for i in range(config.dimension):
        if config.bounded[i] and abs(nav.state.x[i]) > plausible_error(nav, i):
            owner = config.owner[i] if config.owner[i] >= 0 else nav.update.source
            record_fault(nav, owner, Cause.IMPLAUSIBLE.value, DOUBTFUL, i, nav.state.x[i])
            if config.bounded[i] == LIMITED:
                constrain_error(nav, i, plausible_error(nav, i))


@kernel
def fuse(nav: Nav, index: int) -> int:
    """Fuse what `nav.update` holds of source `index`. Returns a Status: USED if any of its values was."""
    state, sensor, source, update = nav.state, nav.config.sensors[index], nav.state.sources[index], nav.update
    adaptive, ordinary = nav.config.filter == ADAPTIVE, True
    update.source = index
    for row in range(update.count if nav.traced.repeating else 0):
        if update.status[row] != ABSENT:
            update.status[row] = nav.traced.verdicts[row]
    linearise(nav)
    _report(nav, index)
    if sensor.kind > RECORDED:
        ordinary = nav.traced.repeating != 0 or _judge(nav, adaptive)
    elif adaptive:
        call(nav.config.parts.match, nav, BEFORE_GATE)
    fused, worst = in_use(update), Status.STANDBY.value
    for row in range(update.count):
        worst = max(worst, update.status[row])
        if update.status[row] == Status.USED.value and sensor.observes[row] == Quantity.RANGE.value:
            if not state.ground.seen:
                reset_ground(nav, math.sqrt(state.ground.misfit))
                linearise(nav)
            state.ground.seen = 1
            declare(nav, RADAR_LOCK, state.time)
    source.innovation_fused = fused > 0
    if fused:
        if ordinary:
            source.nis_sum += update.nis
            source.dof_sum += fused
        source.refused += worst > Status.STANDBY.value  # a sample can be partly fused and partly refused
        consider(nav)
        if adaptive:
            call(nav.config.parts.match, nav, BEFORE_UPDATE)
        apply_update(nav)
        if not nav.config.tracing:  # the smoother needs every step to be linear
            _check_error_states(nav)
    if adaptive:
        call(nav.config.parts.match, nav, AFTER_UPDATE)
    return Status.USED.value if fused else worst
