"""Whether the error states explain more than the instruments could be wrong by.

Innovations alone cannot show that: an error state that absorbs a diverging estimate keeps them small.
"""

import math

from nav.compiler import kernel
from nav.integrity import limits
from nav.integrity.redundancy import is_recent
from nav.kernels.kalman import variance_along
from nav.kernels.layout import POSITION, VELOCITY, Quantity
from nav.kernels.vector import get_row
from nav.kernels.workspace import Nav


@kernel
def _stated_variance(nav: Nav, i: int) -> float:
    """Of an error state, had nothing ever measured it."""
    config, state = nav.config, nav.state
    walked = (
        config.walk[i] * (state.time - config.start_time) + config.climb_walk[i] * state.flown.total_climb
    )
    return config.prior_variance[i] + walked + state.extra_variance[i]


@kernel
def plausible_error(nav: Nav, i: int) -> float:
    """The most that an error state can be."""
    return limits.IMPLAUSIBLE_SIGMAS * math.sqrt(_stated_variance(nav, i))


@kernel
def unconfirmed_error(nav: Nav, row: int) -> float:
    """The sum of what a source's error states explain of a reading, if that is more than they may; else 0.

    They may explain what its instrument's figures allow, or what the estimate's own sigma covers. An error
    that scales with the filter's own speed earns no allowance, for a diverging estimate would raise it.
    """
    config, state, sensitivity = nav.config, nav.state, nav.update.sensitivity
    explained = stated = estimated = 0.0
    for i in range(config.driving, config.dimension):
        if config.owner[i] != nav.update.source:
            continue
        if config.scales_with_speed[i]:
            explained += sensitivity[row, i] * state.x[i]
        elif config.bounded[i] or config.considered[i]:  # a datum is left to `offset_change`
            explained += sensitivity[row, i] * state.x[i]
            stated += sensitivity[row, i] ** 2 * _stated_variance(nav, i)
    for at in (POSITION, VELOCITY):
        along = get_row(sensitivity, row, at)
        estimated += variance_along(state.covariance, at, along)
    return explained if explained**2 > limits.IMPLAUSIBLE_SIGMAS**2 * max(stated, estimated) else 0.0


@kernel
def _gives_height(nav: Nav, index: int) -> bool:
    coverage = nav.state.sources[index].coverage[Quantity.HEIGHT.value]
    is_fused = is_recent(nav.config.sensors[index], coverage.fused_time, nav.state.time)
    return is_fused and coverage.fused >= limits.SMOOTH_RUN_SAMPLES


@kernel
def offset_change(nav: Nav, row: int) -> float:
    """How far a height has moved from another sensor's, if that is more than their errors can; else 0.

    Any offset between them is possible, but only the weather and their stated errors can change it. The
    filter shares a change out among the error states of both, so that none of them alone need look wrong.
    """
    index, sources = nav.update.source, nav.state.sources
    own, first = sources[index].height_error, sources[index].offset
    fused = sources[index].coverage[Quantity.HEIGHT.value].fused
    own.noise = nav.update.noise[row, row] / min(fused + 1, limits.AVERAGING_SAMPLES)
    if not _gives_height(nav, index):
        return 0.0
    for candidate in range(index + 1, nav.config.sensor_count):
        if not first.other and _gives_height(nav, candidate):
            first.other, first.variance = candidate, math.inf
    if not first.other or not _gives_height(nav, first.other):
        return 0.0
    other = sources[first.other].height_error
    walked, variance = own.walked + other.walked, own.passing + other.passing + own.noise + other.noise
    own_m, other_m = own.metres - first.own_m, other.metres - first.other_m
    allowed = first.variance + variance + walked - first.walked
    if variance * limits.BETTER_KNOWN_RATIO**2 < first.variance:
        first.own_m, first.other_m, first.walked, first.variance = own.metres, other.metres, walked, variance
    estimated = variance_along(nav.state.covariance, POSITION, get_row(nav.update.sensitivity, row, POSITION))
    if min(own_m**2, other_m**2) > limits.SIGNIFICANT_SIGMAS**2 * estimated:
        # Whichever of the two is right, the estimate's sigma does not cover its error.
        limit = limits.SPLIT_OFFSET_SIGMAS**2 * allowed
    else:
        limit = limits.IMPLAUSIBLE_SIGMAS**2 * max(allowed, own.usual + other.usual)
    return own_m - other_m if (own_m - other_m) ** 2 > limit else 0.0
