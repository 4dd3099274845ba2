"""The measurement update of every filter: linearise, judge each value, and fuse those that pass."""

import math

from nav.compiler import kernel
from nav.estimator.initial_noise_scaling import follow_update
from nav.estimator.measurement import predict
from nav.estimator.processes import add_random_walk
from nav.kernels.arbitration import arbitrate, review
from nav.kernels.errors import copy_state, retract, transport, turn_rows
from nav.kernels.findings import note
from nav.kernels.gate import gate, in_use, screen
from nav.kernels.kalman import joseph, solve_gain
from nav.kernels.layout import (
    ABSENT,
    ADAPTIVE,
    AFTER_UPDATE,
    BEFORE_GATE,
    BEFORE_UPDATE,
    CUSTOM,
    DOUBTFUL,
    IEKF,
    LIMITED,
    RADAR_LOCK,
    RECORDED,
    UKF,
    Cause,
    Quantity,
)
from nav.kernels.rows import assign, clear, inner
from nav.kernels.vector import inverse
from nav.kernels.watch import declare
from nav.kernels.workspace import Nav, call
from nav.status import Status

_ITERATIONS = 10
_PLAUSIBLE_SIGMAS = 5.0


@kernel
def _linearise(nav: Nav) -> None:
    """Leave H, R and the innovation in `nav.update`, with the gain that follows from them."""
    config, update, state, size = nav.config, nav.update, nav.state, nav.config.dimension
    source, supplied = state.sources[update.source], config.sensors[update.source].kind == CUSTOM
    for row in range(update.count):
        for other in range(update.count):
            update.noise[row, other] = 0.0
        update.noise[row, row] = source.variance[row] = update.variance[row] * source.noise_scale[row]
    if not supplied and config.filter == UKF:
        call(config.parts.linearise_unscented, nav, update.source)
        solve_gain(size, update, state.covariance)
        return
    clear(size, update.correction)
    for iteration in range(_ITERATIONS if config.filter == IEKF else 1):
        if not supplied:  # a plug-in has supplied its own
            turn = retract(size, state.x, update.correction, 1.0, config.spherical, nav.points.x)
            predict(nav, update.source)
            turn_rows(update.sensitivity, update.count, inverse(turn))
        moved = 0.0
        for row in range(update.count):
            innovation = update.measured[row] - update.predicted[row]
            if not supplied:
                innovation += inner(size, update.sensitivity[row], update.correction)
            moved += (innovation - update.innovation[row]) ** 2 / update.noise[row, row]
            update.innovation[row] = innovation
        solve_gain(size, update, state.covariance)
        if iteration and moved < 1e-8:
            break


@kernel
def _consider(nav: Nav) -> None:
    """Schmidt's rule, for errors that a source's own samples allow for but may not correct.

    Only the IMU's model could tell those from a change of path, and no real IMU fits its model that well.
    """
    config, update = nav.config, nav.update
    for i in range(config.driving, config.dimension):
        if config.considered[i] and config.owner[i] == update.source:
            update.correction[i] = 0.0
            for row in range(update.count):
                update.gain[row, i] = 0.0


@kernel
def _limit_errors(nav: Nav) -> None:
    """An instrument's error cannot be far beyond its figures. One that tries is soaking up another fault."""
    config, x = nav.config, nav.state.x
    for i in range(config.dimension):
        if config.bounded[i]:
            variance = config.prior_variance[i] + config.walk[i] * (nav.state.time - config.start_time)
            if x[i] * x[i] > _PLAUSIBLE_SIGMAS**2 * variance:
                owner = config.owner[i] if config.owner[i] >= 0 else nav.update.source
                note(nav, owner, Cause.IMPLAUSIBLE.value, DOUBTFUL, i, x[i])
                if config.bounded[i] == LIMITED:
                    x[i] = math.copysign(_PLAUSIBLE_SIGMAS * math.sqrt(variance), x[i])


@kernel
def _apply(nav: Nav, index: int) -> None:
    state, update, size = nav.state, nav.update, nav.config.dimension
    if nav.config.tracing:
        nav.traced.updated = 1
        copy_state(size, state.x, nav.traced.x)
        for i in range(size):
            assign(size, nav.traced.covariance[i], 1.0, state.covariance[i])
    joseph(size, update, state.covariance)
    state.updated = 1
    turn = retract(size, state.x, update.correction, 1.0, nav.config.spherical, nav.points.x)
    if nav.config.spherical:
        transport(size, state.covariance, state.x, update.correction, turn)
    if state.matching.rescaled_source >= 0:
        follow_update(nav, index, turn)
    copy_state(size, nav.points.x, state.x)
    if not nav.config.tracing:  # the smoother needs every step to be linear
        _limit_errors(nav)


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
    """Settle each value's status. False if one is fused only because the filter gave way to it."""
    update, stale = nav.update, screen(nav)
    if stale:
        solve_gain(nav.config.dimension, update, nav.state.covariance)
    if adaptive and in_use(update):
        call(nav.config.parts.match, nav, BEFORE_GATE)
    stale = gate(nav) or stale
    if stale and nav.config.tracing:
        for i in range(nav.config.dimension):
            assign(nav.config.dimension, nav.traced.unwidened[i], 1.0, nav.state.covariance[i])
    overruled = stale and arbitrate(nav)
    nav.traced.widened = overruled
    if overruled or (stale and nav.config.filter == IEKF):
        _linearise(nav)
    _consider(nav)
    review(nav)
    return not overruled


@kernel
def fuse(nav: Nav, index: int) -> int:
    """Fuse what `nav.update` holds of source `index`. Returns a Status: USED if any of its values was."""
    state, sensor, source, update = nav.state, nav.config.sensors[index], nav.state.sources[index], nav.update
    adaptive, ordinary = nav.config.filter == ADAPTIVE, True
    update.source = index
    for row in range(update.count if nav.traced.repeating else 0):
        if update.status[row] != ABSENT:
            update.status[row] = nav.traced.verdicts[row]
    _linearise(nav)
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
                add_random_walk(nav, nav.config.terrain.height, state.ground.misfit)
                _linearise(nav)
            state.ground.seen = 1
            declare(nav, RADAR_LOCK, state.time)
    source.innovation_fused = fused > 0
    if fused:
        if ordinary:
            source.nis_sum += update.nis
            source.dof_sum += fused
        source.refused += worst > Status.STANDBY.value  # a sample can be partly fused and partly refused
        _consider(nav)
        if adaptive:
            call(nav.config.parts.match, nav, BEFORE_UPDATE)
        _apply(nav, index)
    if adaptive:
        call(nav.config.parts.match, nav, AFTER_UPDATE)
    return Status.USED.value if fused else worst
