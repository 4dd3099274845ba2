"""The slow states: random walks and Gauss-Markov processes in time and in height, and the ground.

They move ten times a second and before each measurement, which spares most steps their cost.
"""

import math

from nav.arrays import Array
from nav.compiler import kernel
from nav.kernels.kalman import variance_along
from nav.kernels.layout import ADAPTIVE, POSITION, VELOCITY, VOID
from nav.kernels.rows import accumulate, assign
from nav.kernels.vector import ZERO, Vector, dot, get, north_east, put, unit
from nav.kernels.workspace import Nav, call

_MOST_LENGTHS = 5.0  # in one step, since the smoother inverts what is kept


@kernel
def _blend_covariance(size: int, covariance: Array, at: int, keep: float, other: int, share: float) -> None:
    assign(size, covariance[at], keep, covariance[at])
    accumulate(size, covariance[at], share, covariance[other])
    covariance[at, at] = keep * covariance[at, at] + share * covariance[at, other]
    for i in range(size):
        covariance[i, at] = covariance[at, i]


@kernel
def _blend(nav: Nav, at: int, keep: float, other: int, share: float) -> None:
    """x[at] = keep * x[at] + share * x[other], with all that follows from it."""
    size, state = nav.config.dimension, nav.state
    state.x[at] = keep * state.x[at] + share * state.x[other]
    _blend_covariance(size, state.covariance, at, keep, other, share)
    if nav.config.filter == ADAPTIVE and state.matching.rescaled_source >= 0:
        _blend_covariance(size, state.noise_share, at, keep, other, share)
    if nav.config.tracing:
        assign(size, nav.traced.transition[at], keep, nav.traced.transition[at])
        accumulate(size, nav.traced.transition[at], share, nav.traced.transition[other])


@kernel
def propagate_gauss_markov(nav: Nav, at: int, lengths: float, variance: float) -> None:
    """A Gauss-Markov state of this steady variance goes on for `lengths` of its correlation length."""
    if at != VOID:
        keep = math.exp(-min(lengths, _MOST_LENGTHS))
        _blend(nav, at, keep, at, 0.0)
        nav.state.covariance[at, at] += variance * (1 - keep * keep)


@kernel
def add_random_walk(nav: Nav, at: int, variance: float) -> None:
    if at != VOID:
        nav.state.covariance[at, at] += variance


@kernel
def propagate_resized(nav: Nav, at: int, lengths: float, before: float, variance: float) -> float:
    """As `propagate_gauss_markov`, for an error whose variance was `before`. Returns what it is now.

    An error that grows keeps what it had, and gains more. One that shrinks keeps the share of itself that an
    optimal estimator's error does as measurements come in, which is the ratio of the variances.
    """
    lengths = min(lengths + math.log(max(before / variance, 1.0)), _MOST_LENGTHS)
    kept = before * math.exp(-2 * lengths)
    propagate_gauss_markov(nav, at, lengths, 0.0)
    add_random_walk(nav, at, max(variance - kept, 0.0))
    return max(variance, kept)


@kernel
def _move_ground(nav: Nav, up: Vector) -> None:
    state, terrain, ground = nav.state, nav.config.terrain, nav.state.ground
    square, misfit = 0.0, ground.misfit
    if terrain.mapped:
        call(nav.config.parts.map_ground, nav, 0)
    if not ground.seen:  # until a range is fused, the ground is the site's
        return
    for i, way in enumerate(north_east(up)):
        shift = dot(way, get(state.flown.shift, 0))
        # The way flown is as unsure as the velocity.
        unsure = variance_along(state.covariance, VELOCITY, way) * state.flown.elapsed**2
        square += shift * shift + max(unsure, 0.0)
        if terrain.slope != VOID:
            _blend(nav, terrain.height, 1.0, terrain.slope + i, shift)
    distance = math.sqrt(square)
    ground.distance += distance
    unmapped = max(ground.misfit - misfit, ground.misfit * min(distance / (ground.reach + 1e-9), 1.0))
    add_random_walk(nav, terrain.height, terrain.roughness**2 * distance + unmapped)
    if terrain.slope != VOID:
        for i in range(2):
            propagate_gauss_markov(
                nav, terrain.slope + i, distance / terrain.slope_length, terrain.slope_variance
            )


@kernel
def move_slow_states(nav: Nav, _: int) -> int:
    """Over `state.flown`, which then starts afresh."""
    config, state, flown = nav.config, nav.state, nav.state.flown
    for i in range(config.dimension):
        state.covariance[i, i] += config.walk[i] * flown.elapsed + config.climb_walk[i] * flown.climb
        if config.climb_decay[i]:
            propagate_gauss_markov(nav, i, config.climb_decay[i] * flown.climb, config.prior_variance[i])
    if config.terrain.height != VOID or config.terrain.mapped:
        _move_ground(nav, unit(get(state.x, POSITION)))
    flown.total_climb += flown.climb
    flown.elapsed = flown.climb = 0.0
    put(flown.shift, 0, ZERO)
    return 0
