"""The Rauch-Tung-Striebel equations at one node, as kernels: what the way out leaves, and the way back.

Most states are constants. Between two nodes only those that move or gain noise have a row of the gain and
of the remainder, so time and memory go with their number, and not with the square of the whole state.
"""

from typing import Annotated

from nav.arrays import Array
from nav.compiler import Entry, kernel
from nav.kernels.errors import difference, retract, transport
from nav.kernels.layout import ATTITUDE, SCALAR, SIZE, STRAPDOWN, VELOCITY, VOID
from nav.kernels.output import readout_noise
from nav.kernels.record import Integers, Record, dtype_of
from nav.kernels.rows import accumulate, assign, clear, inner
from nav.kernels.vector import ZERO, add, dot, get, inverse, norm, put, rotate
from nav.kernels.workspace import NAV, Nav, Square
from nav.reconstruction.chart import carry, transport_back

# The vectors of a node. X is its nominal state, and OFFSET the mean as an error about that. The next two are
# the same before any update there. The way back leaves the smoothed state in X, with its VARIANCE.
VECTORS = 5
X, OFFSET, PREDICTED, PREDICTED_OFFSET, VARIANCE = range(VECTORS)
# The two rows that a state has between two nodes, if it varies: of the gain G, and of the remainder, which is
# the first node's covariance were the second node's state known exactly.
GAIN, REMAINDER = range(2)
KEPT_WIND = 9  # the whole covariance is kept of position, velocity and attitude, and then of the wind

_RIDGE = 1e-12  # of each variance: far above rounding, and far below a centimetre beside a kilometre
_SMALL_TURN_RAD = 0.02

_Row = Annotated[Array, SIZE]


class Work(Record):
    rows: int  # of the links that are in use
    furthest: float  # that the way back has moved any state, in its own sigmas
    offset: _Row
    error: _Row
    later_x: _Row  # on the way back, the last node's nominal state,
    later_error: _Row  # and its correction
    row: _Row
    varying: Annotated[Integers, SIZE]
    before: Square  # the covariance at the last node
    noise: Square
    factor: Square
    solved: Square
    undone: Square


WORK = dtype_of(Work)


@kernel
def solve(size: int, matrix: Array, right: Array) -> None:
    """right = inv(matrix) @ right, spoiling `matrix`. Covariances and transitions need no pivoting."""
    for k in range(size):
        for i in range(k + 1, size):
            if matrix[i, k] != 0:
                share = -matrix[i, k] / matrix[k, k]
                accumulate(size, matrix[i], share, matrix[k])
                accumulate(size, right[i], share, right[k])
    for k in range(size - 1, -1, -1):
        for i in range(k + 1, size):
            if matrix[k, i] != 0:
                accumulate(size, right[k], -matrix[k, i], right[i])
        assign(size, right[k], 1 / matrix[k, k], right[k])


@kernel
def _multiply(size: int, out: Array, row: Array, matrix: Array) -> None:
    clear(size, out)
    for k in range(size):
        if row[k] != 0:
            accumulate(size, out, row[k], matrix[k])


@kernel
def _find_noise(size: int, work: Work, transition: Array, after: Array) -> int:
    """Q = P- - Phi P Phi'. Returns how many states vary."""
    count = 0
    for i in range(size):
        clear(size, work.noise[i])
        varies = after[i, i] != work.before[i, i]
        for j in range(size):
            varies = varies or transition[i, j] != (1.0 if j == i else 0.0)
        if varies:
            work.varying[count] = i
            count += 1
            _multiply(size, work.row, transition[i], work.before)
            for j in work.varying[:count]:
                work.noise[i, j] = work.noise[j, i] = after[i, j] - inner(size, work.row, transition[j])
    return count


@kernel
def _link(size: int, work: Work, transition: Array, after: Array, links: Array, owners: Integers) -> None:
    """G = P Phi' inv(P-) as inv(Phi) (I - Q inv(P-)), which stays exact where P- is singular.

    The remainder P - G P- G' is then G Q inv(Phi)', in which nothing cancels.
    """
    count, factor, solved, undone = (
        _find_noise(size, work, transition, after),
        work.factor,
        work.solved,
        work.undone,
    )
    for i in range(size):
        assign(size, factor[i], 1.0, after[i])
        factor[i, i] = after[i, i] * (1 + _RIDGE) if after[i, i] > 0 else 1.0
        assign(size, solved[i], 1.0, work.noise[i])
        clear(size, undone[i])
        undone[i, i] = 1.0
    solve(size, factor, solved)
    solve(size, transition, undone)
    for i in work.varying[:count]:
        for j in range(size):
            factor[i, j] = -solved[j, i]
    for i in work.varying[:count]:
        clear(size, solved[i])
        for j in work.varying[:count]:
            solved[i, j] = inner(size, work.noise[i], undone[j])
    for i in work.varying[:count]:
        gain, remainder = links[work.rows, GAIN], links[work.rows, REMAINDER]
        assign(size, gain, 1.0, undone[i])
        clear(size, remainder)
        for j in work.varying[:count]:
            accumulate(size, gain, undone[i, j], factor[j])
        for j in work.varying[:count]:
            accumulate(size, remainder, gain[j], solved[j])
        owners[work.rows] = i
        work.rows += 1


@kernel
def _anchor(nav: Nav, work: Work, x: Array) -> None:
    """Move the nominal state to `x`, and leave the mean and the covariance what they were."""
    size, state, update, spherical = nav.config.dimension, nav.state, nav.update, nav.config.spherical
    if nav.traced.updated:  # that corrected the nominal state for its own innovation. The rest is (I - K H) d
        assign(size, work.row, 1.0, work.offset)
        for row in range(update.count):
            accumulate(size, work.offset, -inner(size, update.sensitivity[row], work.row), update.gain[row])
        turn = difference(size, state.x, nav.traced.x, spherical, work.error)
        if spherical:
            carry(work.offset, nav.traced.x, work.error, turn)
    turn = difference(size, x, state.x, spherical, work.error)
    accumulate(size, work.offset, -1.0, work.error)
    if spherical:
        carry(work.offset, state.x, work.error, turn)
        transport(size, state.covariance, state.x, work.error, turn)
    if nav.config.model != STRAPDOWN:
        put(work.offset, ATTITUDE, ZERO)
    assign(size, state.x, 1.0, x)


@kernel
def leave_node(
    nav: Nav, work: Work, nodes: Array, links: Array, owners: Integers, k: int, anchored: int
) -> int:
    """The filter has reached node k. With `anchored`, put it back on the path that the nodes still hold.

    Returns the number of rows that the links now have.
    """
    size, state, traced, node = nav.config.dimension, nav.state, nav.traced, nodes[k]
    if k == 0:
        work.rows = 0
        clear(size, work.offset)
    else:
        assign(size, node[PREDICTED], 1.0, traced.x if traced.updated else state.x)
        for i in range(size):
            node[PREDICTED_OFFSET, i] = inner(size, traced.transition[i], work.offset)
        assign(size, work.offset, 1.0, node[PREDICTED_OFFSET])
        _link(
            size,
            work,
            traced.transition,
            traced.covariance if traced.updated else state.covariance,
            links,
            owners,
        )
    if anchored:
        _anchor(nav, work, node[X])
    else:
        clear(size, node[VARIANCE])
    assign(size, node[X], 1.0, state.x)
    assign(size, node[OFFSET], 1.0, work.offset)
    for i in range(size):
        assign(size, work.before[i], 1.0, state.covariance[i])
        clear(size, traced.transition[i])
        traced.transition[i, i] = 1.0
    traced.updated = traced.widened = 0
    return work.rows


@kernel
def _pull_back(nav: Nav, work: Work, later: Array, links: Array, owners: Integers) -> None:
    """Add what the later node has learnt to `work.error`, and take the covariance back from that node."""
    size, covariance, spherical = nav.config.dimension, nav.state.covariance, nav.config.spherical
    surprise, product = work.offset, work.solved
    turn = difference(size, later[X], later[PREDICTED], spherical, surprise)
    if spherical:
        transport_back(size, covariance, later[PREDICTED], surprise, turn, work.row)
    if norm(get(work.later_error, ATTITUDE)) > _SMALL_TURN_RAD:
        # The gains take turns to add. Composed, large ones would put motion into a resting start.
        turn = difference(size, work.later_x, later[PREDICTED], spherical, work.row)
        put(
            surprise,
            ATTITUDE,
            add(get(work.row, ATTITUDE), rotate(inverse(turn), get(work.later_error, ATTITUDE))),
        )
    accumulate(size, surprise, -1.0, later[PREDICTED_OFFSET])
    accumulate(size, work.error, 1.0, surprise)
    for a in range(len(owners)):
        work.error[owners[a]] += inner(size, links[a, GAIN], surprise) - surprise[owners[a]]
        _multiply(size, product[a], links[a, GAIN], covariance)
    for a in range(len(owners)):
        for j in range(size):
            covariance[owners[a], j] = covariance[j, owners[a]] = product[a, j]
    for a in range(len(owners)):
        for b in range(a + 1):
            i, j = owners[a], owners[b]
            covariance[i, j] = covariance[j, i] = links[a, REMAINDER, j] + inner(
                size, product[a], links[b, GAIN]
            )


@kernel
def _keep(nav: Nav, kept: Array) -> None:
    """The covariance of position, velocity, attitude and wind, with the errors of readout."""
    wind = nav.config.wind
    for i in range(KEPT_WIND + 2 * (wind != VOID)):
        for j in range(KEPT_WIND + 2 * (wind != VOID)):
            row, column = i + (wind - KEPT_WIND) * (i >= KEPT_WIND), j + (wind - KEPT_WIND) * (j >= KEPT_WIND)
            kept[i, j] = nav.state.covariance[row, column]
    isotropic, arm = readout_noise(nav)
    arms = nav.output
    put(arms, 0, arm)
    for i in range(3):
        kept[VELOCITY + i, VELOCITY + i] += isotropic + dot(arm, arm)
        for j in range(3):
            kept[VELOCITY + i, VELOCITY + j] -= arms[i] * arms[j]


@kernel
def smooth_node(
    nav: Nav,
    work: Work,
    nodes: Array,
    links: Array,
    owners: Integers,
    kept: Array,
    k: int,
    first: int,
    end: int,
) -> int:
    """Make the filter's state and covariance, which are node k + 1's smoothed ones, those of node k.

    Rows `first` to `end` of the links join the two. At the last node `first` is negative.
    """
    size, state, node = nav.config.dimension, nav.state, nodes[k]
    assign(size, work.error, 1.0, node[OFFSET])
    if first >= 0:
        _pull_back(nav, work, nodes[k + 1], links[first:end], owners[first:end])
    if nav.config.model != STRAPDOWN:
        put(work.error, ATTITUDE, ZERO)
    work.error[SCALAR] = 0.0
    turn = retract(size, node[X], work.error, 1.0, nav.config.spherical, state.x)
    if nav.config.spherical:
        transport(size, state.covariance, node[X], work.error, turn)
    assign(size, work.later_x, 1.0, node[X])
    assign(size, work.later_error, 1.0, work.error)
    assign(size, node[X], 1.0, state.x)
    for i in range(size):
        # An aid can begin a node later than in the last pass. Its states are then known here, and were not.
        wider = max(node[VARIANCE, i], state.covariance[i, i], 0.0)
        node[VARIANCE, i] = max(state.covariance[i, i], 0.0)
        work.furthest = max(work.furthest, abs(work.error[i]) / (wider**0.5 + 1e-9))
    _keep(nav, kept[k])
    return 0


_ARRAYS = (NAV, WORK, (float, 3), (float, 3), (int, 1))
LEAVE_NODE = Entry(leave_node, *_ARRAYS, int, int, returns=int)
SMOOTH_NODE = Entry(smooth_node, *_ARRAYS, (float, 3), int, int, int, returns=int)
