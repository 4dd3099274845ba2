"""A gap in logging, in which every sensor is silent, on a flight that starts from a place on the map.

The last force and rate say nothing of the next minute. So the vehicle is taken to keep its attitude and to
lose its velocity, and the covariance allows for its having kept that velocity, or found another.
"""

import math

from nav.compiler import kernel
from nav.estimator.processes import propagate_gauss_markov
from nav.estimator.resets import reset_attitude
from nav.estimator.stepping import plan_steady
from nav.integrity import limits
from nav.integrity.redundancy import is_inertial
from nav.kernels.kalman import widen_along
from nav.kernels.layout import ATTITUDE, POSITION, RECORDED, STRAPDOWN, VELOCITY
from nav.kernels.vector import ZERO, dot, get, norm, put, unit
from nav.kernels.workspace import Nav

_KEPT_S = 10.0  # how long a vehicle keeps to its course
_MANOEUVRE_MPS2, _NEW_SPEED_MPS = 2.0, 10.0  # how fast it gains another velocity, and how much of one
_TURN_RADPS = 0.1  # how fast it may begin to turn
_NEW_HEADING_RAD = 1.0


@kernel
def _unbalanced_force(nav: Nav) -> float:
    return abs(norm(get(nav.state.held.mean_force, 0)) - nav.config.air.gravity)


@kernel
def is_outage(nav: Nav, time: float) -> bool:
    """Whether the silence up to `time` is too long to coast across. Aids on their own never coast."""
    config, silent = nav.config, time - nav.state.time
    if (
        silent <= max(config.max_jump, limits.STEADY_OUTAGE_S)
        or not config.levels
        or config.model != STRAPDOWN
        or not is_inertial(nav)
    ):
        return False
    supported = _unbalanced_force(nav) < limits.NOT_GRAVITY_SHARE * config.air.gravity
    return supported or silent > limits.BALLISTIC_OUTAGE_S


@kernel
def _widen_attitude(nav: Nav, silent: float, turn: float) -> None:
    if nav.config.sensors[nav.state.held.sensor].kind == RECORDED:  # it misses only the planet's turn
        reset_attitude(nav, nav.config.planet.spin * silent)
    elif nav.state.aligned:
        tilt, heading = min(turn, limits.LARGEST_RESET_RAD), min(turn, _NEW_HEADING_RAD)
        reset_attitude(nav, tilt)
        widen_along(nav.state.covariance, ATTITUDE, unit(get(nav.state.x, POSITION)), heading**2 - tilt**2)


@kernel
def plan_outage(nav: Nav, time: float) -> int:
    """Steps to `time`. Returns how many."""
    state, held, silent = nav.state, nav.state.held, time - nav.state.time
    velocity, rate, variance = get(state.x, VELOCITY), get(held.mean_rate, 0), 0.0
    if time > nav.config.rest_until:
        lengths = math.log(max(silent / _KEPT_S, 1.0))
        for i in range(6):  # in two halves, since an hour's is more than one step may take
            propagate_gauss_markov(nav, VELOCITY + i % 3, lengths / 2, 0.0)
        turn = silent * math.sqrt(_TURN_RADPS**2 + dot(rate, rate) + held.rate_variance)
        _widen_attitude(nav, silent, turn)
        gained = min(silent * math.sqrt(_MANOEUVRE_MPS2**2 + held.force_variance), _NEW_SPEED_MPS)
        gained += _unbalanced_force(nav) * min(silent, _KEPT_S)
        variance = gained**2 + min(turn, 1.0) ** 2 * dot(velocity, velocity)

    # What comes next coasts from the gap's end, and not from the sample before it.
    put(held.force, 0, get(held.mean_force, 0))
    put(held.rate, 0, ZERO)
    held.unturned_s += time - held.time
    held.time, held.gap_velocity_variance, held.gap_attitude_variance = time, 0.0, 0.0
    return plan_steady(nav, time, variance)
