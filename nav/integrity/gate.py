"""The innovation gate: which of a sample's values are too far from the prediction to be fused."""

from nav.arrays import Array
from nav.compiler import kernel
from nav.kernels.kalman import given_the_others, solve_gain
from nav.kernels.workspace import Update
from nav.status import Status


@kernel
def in_use(update: Update) -> int:
    count = 0
    for row in range(update.count):
        count += update.status[row] == Status.USED.value
    return count


@kernel
def _worst_value(update: Update, limit: float) -> int:
    """The furthest beyond the limit by itself, or else given the others. -1 if none is."""
    for alone in (True, False):
        worst, furthest = -1, limit
        for row in range(update.count):
            if update.status[row] == Status.USED.value:
                innovation, variance = update.innovation[row], update.innovation_variance[row]
                if not alone:
                    innovation, variance = given_the_others(update, row)
                if innovation * innovation > furthest * variance:
                    worst, furthest = row, innovation * innovation / variance
        if worst >= 0:
            return worst
    return -1


@kernel
def gate(size: int, update: Update, covariance: Array, sigmas: float, together: bool) -> bool:
    """Mark the values that fail as GATED, worst first; with `together`, all or none. True if any does."""
    changed = False
    while update.nis > sigmas * sigmas:
        worst = _worst_value(update, sigmas * sigmas)
        # Chi-square's quantile for a chance as small as the gate's grows by about 3 for each further value.
        if worst < 0 and update.nis <= sigmas * sigmas + 3 * (in_use(update) - 1):
            break
        for row in range(update.count):
            if update.status[row] == Status.USED.value and (row == worst or worst < 0 or together):
                update.status[row] = Status.GATED.value
        changed = True
        solve_gain(size, update, covariance)
    return changed
