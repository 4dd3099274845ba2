"""The unscented transform, with alpha = 1, beta = 2 and kappa = 3 - n.

Each pair of points lies √3 sigmas out along a row of the covariance's Cholesky factor. Its two results
split into an odd part, which is the linear response, and an even part, which is the curvature. Summed
that way the covariance is positive by construction, although the centre's weight is negative.
"""

import math

from nav.arrays import Array
from nav.compiler import kernel
from nav.estimator.measurement import predict
from nav.kernels.errors import copy_state, difference, retract
from nav.kernels.kalman import mirror_rows
from nav.kernels.layout import ATTITUDE, CENTER, POINT, STRAPDOWN
from nav.kernels.rows import accumulate, assign, clear, inner
from nav.kernels.vector import ZERO, put
from nav.kernels.workspace import Nav, Points, call

_SPREAD = math.sqrt(3.0)


@kernel
def factor(size: int, covariance: Array, root: Array) -> None:
    """Upper triangular, with root' root = covariance. A state with no variance of its own gets a zero row."""
    for k in range(size):
        assign(size, root[k], 1.0, covariance[k])
        if covariance[k, k] == 0:
            continue
        for i in range(k):
            if root[i, k] != 0:
                accumulate(size, root[k], -root[i, k], root[i])
        assign(
            size,
            root[k],
            1 / math.sqrt(root[k, k]) if root[k, k] > 1e-15 * covariance[k, k] else 0.0,
            root[k],
        )
        for j in range(k):
            root[k, j] = 0.0


@kernel
def _place(nav: Nav, origin: Array, k: int, sign: float) -> None:
    retract(
        nav.config.dimension, origin, nav.points.root[k], sign * _SPREAD, nav.config.spherical, nav.points.x
    )


@kernel
def _keep(size: int, points: Points, k: int, sign: float) -> None:
    """Add the result in points.error to pair k's odd and even parts."""
    if sign > 0:
        clear(size, points.odd[k])
        clear(size, points.even[k])
    accumulate(size, points.odd[k], sign * (0.5 / _SPREAD), points.error)
    accumulate(size, points.even[k], 0.5 / _SPREAD, points.error)


@kernel
def _mean_shift(size: int, points: Points, pairs: int) -> None:
    """Leaves it in points.error."""
    clear(size, points.error)
    for k in range(pairs):
        if points.root[k, k] != 0:
            accumulate(size, points.error, 1 / _SPREAD, points.even[k])


@kernel
def move_unscented(nav: Nav, _: int) -> int:
    """Carry the state and its covariance over `nav.step`."""
    points, x, spherical, size = nav.points, nav.state.x, nav.config.spherical, nav.config.dimension
    factor(size, nav.state.covariance, points.root)
    copy_state(size, x, points.center)
    call(nav.config.parts.move, nav, CENTER)
    for k in range(nav.config.driving):
        if points.root[k, k] != 0:
            for sign in (1.0, -1.0):
                _place(nav, points.center, k, sign)
                call(nav.config.parts.move, nav, POINT)
                difference(size, points.x, x, spherical, points.error)
                if nav.config.model != STRAPDOWN:
                    put(points.error, ATTITUDE, ZERO)  # these models have none, so this is only rounding
                _keep(size, points, k, sign)
    _mean_shift(size, points, nav.config.driving)
    covariance = nav.state.covariance
    for i in range(nav.config.moving):
        assign(size, covariance[i], points.error[i], points.error)
        for k in range(nav.config.driving):
            if points.root[k, k] != 0:
                accumulate(size, covariance[i], points.odd[k, i], points.odd[k])
                accumulate(size, covariance[i], points.even[k, i], points.even[k])
        for j in range(i):
            covariance[i, j] = covariance[j, i]
    mirror_rows(size, covariance, nav.config.moving)
    retract(size, x, points.error, 1.0, spherical, x)
    return 0


@kernel
def linearise_unscented(nav: Nav, index: int) -> int:
    """The H, R and innovation with which the linear update equals the unscented one."""
    points, update, x = nav.points, nav.update, nav.state.x
    size, count = nav.config.dimension, update.count
    factor(size, nav.state.covariance, points.root)
    copy_state(size, x, points.x)
    predict(nav, index)
    for row in range(count):
        points.center[row] = update.predicted[row]
    for k in range(size):
        if points.root[k, k] != 0:
            for sign in (1.0, -1.0):
                _place(nav, x, k, sign)
                predict(nav, index)
                for row in range(count):
                    points.error[row] = update.predicted[row] - points.center[row]
                _keep(size, points, k, sign)
    _mean_shift(size, points, size)
    for row in range(count):
        update.predicted[row] = points.center[row] + points.error[row]
        update.innovation[row] = update.measured[row] - update.predicted[row]
        for other in range(count):
            update.noise[row, other] += points.error[row] * points.error[other]
        clear(size, update.sensitivity[row])
        for k in range(size - 1, -1, -1):  # solve root H' = odd
            if points.root[k, k] != 0:
                left = points.odd[k, row] - inner(size, points.root[k], update.sensitivity[row])
                update.sensitivity[row, k] = left / points.root[k, k]
                for other in range(count):
                    update.noise[row, other] += points.even[k, row] * points.even[k, other]
    return 0
