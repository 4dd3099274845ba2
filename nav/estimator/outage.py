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
from nav.integrity.redundancy import is_recent
from nav.kernels.kalman import widen_along
from nav.kernels.layout import ATTITUDE, POSITION, RECORDED, STRAPDOWN, VELOCITY
from nav.kernels.vector import ZERO, dot, get, norm, put, unit
from nav.kernels.workspace import Nav

_KEPT_S = 10.0  # how long a vehicle keeps to its course
_MANOEUVRE_MPS2, _NEW_SPEED_MPS = 2.0, 10.0  # how fast it gains another velocity, and how much of one
_TURN_RADPS = 0.1  # how fast it may begin to turn
_NEW_HEADING_RAD = 1.0


@kernel
def is_outage(nav: Nav, time: float) -> bool:
    """Whether the silence up to `time` is too long to coast across."""
    config, held, silent = nav.config, nav.state.held, time - nav.state.time
    if (
        silent <= max(config.max_jump, limits.STEADY_OUTAGE_S)
        or not config.levels
        or config.model != STRAPDOWN
    ):
        return False
    if held.sensor < 0 or nav.state.time - held.time > config.max_jump:  # the aids were already on their own
        return silent > limits.OVERDUE_SAMPLES * max(config.longest_interval, _KEPT_S)
    excess = abs(norm(get(held.mean_force, 0)) / config.air.gravity - 1)
    return excess < limits.NOT_GRAVITY_SHARE or silent > limits.BALLISTIC_OUTAGE_S


@kernel
def plan_outage(nav: Nav, time: float) -> int:
    """Steps to `time`. Returns how many. Call `end_outage` next."""
    state, held, silent = nav.state, nav.state.held, time - nav.state.time
    if time <= nav.config.rest_until:
        return plan_steady(nav, time, 0.0)
    velocity, rate = get(state.x, VELOCITY), get(held.mean_rate, 0)
    lengths = math.log(max(silent / _KEPT_S, 1.0))
    for _ in range(2):  # an hour's is more than one step may take
        for i in range(3):
            propagate_gauss_markov(nav, VELOCITY + i, lengths / 2, 0.0)
    # It may have stopped, or have turned about as it was doing.
    turn = silent * math.sqrt(_TURN_RADPS**2 + dot(rate, rate) + held.rate_variance)
    gained = min(silent * math.sqrt(_MANOEUVRE_MPS2**2 + held.force_variance), _NEW_SPEED_MPS)
    variance = gained**2 + min(turn, 1.0) ** 2 * dot(velocity, velocity)
    if nav.config.sensors[max(held.sensor, 0)].kind == RECORDED:  # it misses only the planet's turn
        reset_attitude(nav, nav.config.planet.spin * silent)
    elif held.sensor >= 0 and state.aligned:
        tilt = min(turn, limits.LARGEST_RESET_RAD)
        reset_attitude(nav, tilt)
        heading_variance = min(turn, _NEW_HEADING_RAD) ** 2 - tilt**2
        widen_along(state.covariance, ATTITUDE, unit(get(state.x, POSITION)), heading_variance)
    return plan_steady(nav, time, variance)


@kernel
def end_outage(nav: Nav) -> None:
    """What comes next coasts from here, and not from the sample before the gap."""
    held = nav.state.held
    if not is_recent(nav.config.sensors[max(held.sensor, 0)], held.time, nav.state.time):
        return  # that sensor had ended before the gap began
    held.unturned_s += nav.step.end - held.time
    put(held.force, 0, get(held.mean_force, 0))
    put(held.rate, 0, ZERO)
    held.time, held.gap_velocity_variance, held.gap_attitude_variance = nav.step.end, 0.0, 0.0
