"""The measurement update of every filter, for the values that `nav.update` has in use."""

from nav.compiler import kernel
from nav.estimator.initial_noise_scaling import follow_update
from nav.estimator.measurement import predict
from nav.kernels.errors import copy_state, retract, transport, turn_rows
from nav.kernels.kalman import joseph, solve_gain
from nav.kernels.layout import ATTITUDE, CUSTOM, IEKF, POSITION, UKF, VELOCITY
from nav.kernels.rows import accumulate, assign, clear, inner
from nav.kernels.vector import add_scaled, cross, dot, get, get_row, inverse, put_row, unit
from nav.kernels.workspace import Nav, call

_ITERATIONS = 10


@kernel
def linearise(nav: Nav) -> None:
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
def consider(nav: Nav) -> None:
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
def _keep_heading_unobservable(nav: Nav) -> None:
    """Nothing that a sensor measures in body axes changes if attitude and velocity turn about the vertical.

    A correction moves the velocity, so the error that such a turn would give it must move too. Otherwise the
    filter takes its own corrections for news of the heading, and its sigma collapses.
    """
    size, covariance, up = nav.config.dimension, nav.state.covariance, unit(get(nav.state.x, POSITION))
    swing = cross(up, get(nav.update.correction, VELOCITY))
    for i in range(3):
        for j in range(3):
            accumulate(size, covariance[VELOCITY + i], swing[i] * up[j], covariance[ATTITUDE + j])
    for row in range(size):
        heading = dot(up, get_row(covariance, row, ATTITUDE))
        put_row(covariance, row, VELOCITY, add_scaled(get_row(covariance, row, VELOCITY), swing, heading))


@kernel
def apply_update(nav: Nav) -> None:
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
    # The smoother linearises along one path, which does the same.
    if nav.config.sensors[update.source].blind_to_heading and not nav.config.tracing:
        _keep_heading_unobservable(nav)
    if state.matching.rescaled_source >= 0:
        follow_update(nav, update.source, turn)
    copy_state(size, nav.points.x, state.x)
