"""The Kalman filter's algebra, for any model. A measured value that is not in use counts for nothing."""

import math

from nav.arrays import Array
from nav.compiler import kernel
from nav.kernels.layout import SCALAR
from nav.kernels.rows import accumulate, assign, clear, inner, mix_nine
from nav.kernels.vector import Vector, add_scaled, dot, get_row, put_row
from nav.kernels.workspace import Nav, Update
from nav.status import Status


@kernel
def quadratic_form(covariance: Array, row: int, a: Vector, column: int, b: Vector) -> float:
    """a' P b, over one 3 by 3 block."""
    first, second = dot(get_row(covariance, row, column), b), dot(get_row(covariance, row + 1, column), b)
    return dot(a, (first, second, dot(get_row(covariance, row + 2, column), b)))


@kernel
def variance_along(covariance: Array, at: int, direction: Vector) -> float:
    return quadratic_form(covariance, at, direction, at, direction)


@kernel
def total_variance(covariance: Array, at: int) -> float:
    """The trace of one 3 by 3 block."""
    return covariance[at, at] + covariance[at + 1, at + 1] + covariance[at + 2, at + 2]


@kernel
def widen_evenly(covariance: Array, at: int, variance: float) -> None:
    for i in range(at, at + 3):
        covariance[i, i] += variance


@kernel
def widen_along(covariance: Array, at: int, direction: Vector, variance: float) -> None:
    for i in range(3):
        put_row(
            covariance,
            at + i,
            at,
            add_scaled(get_row(covariance, at + i, at), direction, variance * direction[i]),
        )


@kernel
def mix_moving(
    nav: Nav, size: int, depth: int, out: Array, factor: float, weights: Array, matrix: Array
) -> None:
    """out = the moving rows of (I + factor * weights) @ matrix."""
    mix_nine(size, depth, out, factor, weights, matrix)
    for i in range(SCALAR, nav.config.moving):
        assign(size, out[i], 1.0, matrix[i])
        for k in range(depth):
            if weights[i, k] != 0:
                accumulate(size, out[i], factor * weights[i, k], matrix[k])


@kernel
def propagate_covariance(nav: Nav, covariance: Array) -> None:
    """P = Phi P Phi' (Christian, Eq. 24, without Q)."""
    config, product = nav.config, nav.product
    # Until the first update, the aiding sources' states are not correlated with the motion.
    size = config.dimension if nav.state.updated else config.driving
    mix_moving(nav, size, config.driving, product, 1.0, nav.transition, covariance)
    for i in range(config.moving):
        assign(size, covariance[i], 1.0, product[i])
        for k in range(i + 1):
            covariance[i, k] = covariance[k, i] = product[i, k] + inner(
                config.driving, product[i], nav.transition[k]
            )
    mirror_rows(size, covariance, config.moving)


@kernel
def mirror_rows(size: int, covariance: Array, count: int) -> None:
    """Copy the first `count` rows into their columns."""
    for j in range(count, size):
        for i in range(SCALAR):
            covariance[j, i] = covariance[i, j]
        for i in range(SCALAR, count):
            covariance[j, i] = covariance[i, j]


@kernel
def solve_gain(size: int, update: Update, covariance: Array) -> None:
    """From H, R and the innovation: the gain, the correction, the whitened innovation and its square."""
    sensitivity, cross, root, gain = update.sensitivity, update.cross, update.root, update.gain
    for row in range(update.count):
        reach = 0.0
        clear(size, cross[row])
        for k in range(size):
            if sensitivity[row, k] != 0:
                reach += sensitivity[row, k] * sensitivity[row, k] * covariance[k, k]
                accumulate(size, cross[row], sensitivity[row, k], covariance[k])
        # Double precision cannot hold a variance much smaller than this beside the ones it is made from.
        update.noise[row, row] = max(update.noise[row, row], 1e-14 * reach)
        update.innovation_variance[row] = (
            max(inner(size, cross[row], sensitivity[row]), 0.0) + update.noise[row, row]
        )

    # Factor S = L L' a row at a time, and whiten the innovation and H P with each row as it comes.
    update.nis = 0.0
    for row in range(update.count):
        used = update.status[row] == Status.USED.value
        whitened, left = update.innovation[row], update.innovation_variance[row]
        assign(size, gain[row], 1.0, cross[row])
        for k in range(row):
            root[row, k] = 0.0
            if used and update.status[k] == Status.USED.value:
                total = inner(size, cross[row], sensitivity[k]) + update.noise[row, k]
                for j in range(k):
                    total -= root[row, j] * root[k, j]
                root[row, k] = total / root[k, k]
                left -= root[row, k] * root[row, k]
                whitened -= root[row, k] * update.whitened[k]
                accumulate(size, gain[row], -root[row, k], gain[k])
        root[row, row] = math.sqrt(max(left, 1e-6 * update.noise[row, row]))
        update.whitened[row] = whitened / root[row, row] if used else 0.0
        update.nis += update.whitened[row] * update.whitened[row]
        assign(size, gain[row], 1 / root[row, row] if used else 0.0, gain[row])

    clear(size, update.correction)
    for row in range(update.count - 1, -1, -1):
        for k in range(row + 1, update.count):
            accumulate(size, gain[row], -root[k, row], gain[k])
        assign(size, gain[row], 1 / root[row, row], gain[row])
        accumulate(size, update.correction, update.innovation[row], gain[row])


@kernel
def given_the_others(update: Update, i: int) -> tuple[float, float]:
    """One value's innovation and its variance, as a sequential filter sees them if it takes it last."""
    precision = weighted = 0.0
    for row in range(i, update.count):  # column i of the factor's inverse
        total = 1.0 if row == i else 0.0
        for k in range(i, row):
            total -= update.root[row, k] * update.scratch[k]
        update.scratch[row] = total / update.root[row, row]
        precision += update.scratch[row] * update.scratch[row]
        weighted += update.scratch[row] * update.whitened[row]
    return weighted / precision, 1 / precision


@kernel
def joseph(size: int, update: Update, covariance: Array) -> None:
    """P = (I - K H) P (I - K H)' + K R K' (Christian, Eq. 21), without forming I - K H."""
    count, gain = update.count, update.gain
    for i in range(size):
        for row in range(count):
            accumulate(size, covariance[i], -gain[row, i], update.cross[row])
        for row in range(count):
            update.scratch[row] = 0.0
            if update.status[row] == Status.USED.value:
                update.scratch[row] = inner(size, covariance[i], update.sensitivity[row])
                for k in range(count):
                    update.scratch[row] -= gain[k, i] * update.noise[k, row]
        for row in range(count):
            accumulate(size, covariance[i], -update.scratch[row], gain[row])
        for j in range(i):
            covariance[i, j] = covariance[j, i] = 0.5 * (covariance[i, j] + covariance[j, i])
