"""Whether the error states explain more than the instruments could be wrong by.

Innovations alone cannot show that: an error state that absorbs a diverging estimate keeps them small.
"""

import math

from nav.compiler import kernel
from nav.integrity import limits
from nav.kernels.kalman import variance_along
from nav.kernels.layout import POSITION, VELOCITY
from nav.kernels.vector import get_row
from nav.kernels.workspace import Nav


@kernel
def _stated_variance(nav: Nav, i: int) -> float:
    """Of an error state, had nothing ever measured it."""
    config, state = nav.config, nav.state
    walked = (
        config.walk[i] * (state.time - config.start_time) + config.climb_walk[i] * state.flown.total_climb
    )
    by_samples = state.sources[config.owner[i]].stated_variance if config.owner[i] >= 0 else 0.0
    return config.prior_variance[i] + walked + by_samples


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
        elif config.bounded[i] or config.considered[i]:  # which leaves out a datum, since any is possible
            explained += sensitivity[row, i] * state.x[i]
            stated += sensitivity[row, i] ** 2 * _stated_variance(nav, i)
    for at in (POSITION, VELOCITY):
        along = get_row(sensitivity, row, at)
        estimated += variance_along(state.covariance, at, along)
    return explained if explained**2 > limits.IMPLAUSIBLE_SIGMAS**2 * max(stated, estimated) else 0.0
