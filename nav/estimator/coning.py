"""Coning and sculling, from polynomials through an IMU's last five samples, and the error that is left.

The turn over an interval is the Magnus series to sixth order. A straight line through two samples would leave
0.07° in two minutes for a capsule that cones by 18° at 0.3 Hz, seen at 8 Hz. This leaves 0.003°.
"""

from nav.compiler import kernel
from nav.kernels.vector import (
    ZERO,
    Vector,
    add,
    add_scaled,
    cross,
    dot,
    get,
    get_row,
    put,
    put_row,
    scale,
    sub,
)
from nav.kernels.workspace import Fit, Residue, SourceState

_MEAN_SAMPLES = 32


@kernel
def extend_fit(fit: Fit, value: Vector, joined: bool) -> None:
    """Take the next force or rate: at an instant, or as the mean over an interval."""
    fit.samples = fit.samples + 1 if joined else 1
    difference = value
    for order in range(len(fit.differences)):
        before = get_row(fit.differences, order, 0)
        put_row(fit.differences, order, 0, difference if order < fit.samples else ZERO)
        difference = sub(difference, before)
    first, second = get_row(fit.differences, 1, 0), get_row(fit.differences, 2, 0)
    fit.first_variance += (dot(first, first) - fit.first_variance) / _MEAN_SAMPLES
    fit.second_variance += (dot(second, second) - fit.second_variance) / _MEAN_SAMPLES


@kernel
def _combine(fit: Fit, span: float, second: float, third: float, fourth: float) -> Vector:
    total = add_scaled(scale(get_row(fit.differences, 2, 0), second), get_row(fit.differences, 3, 0), third)
    return scale(add_scaled(total, get_row(fit.differences, 4, 0), fourth), span)


@kernel
def _beyond_a_line(fit: Fit, span: float, of_rates: bool) -> tuple[Vector, Vector, Vector]:
    """What the polynomial adds to the interval's increment and to its slope, and its curvature.

    Like every slope here, they are in the units of an increment, with time counted in intervals.
    """
    if of_rates:
        gained, steeper = (
            _combine(fit, span, -1 / 12, -1 / 24, -19 / 720),
            _combine(fit, span, 0.0, -1 / 60, -1 / 60),
        )
        return gained, steeper, _combine(fit, span, 1 / 2, 1 / 4, 13 / 84)
    return ZERO, _combine(fit, span, 1 / 2, 19 / 60, 9 / 40), _combine(fit, span, 1 / 2, 1 / 2, 25 / 56)


@kernel
def linear_terms(source: SourceState) -> tuple[Vector, Vector]:
    """Coning and sculling, were force and rate straight lines."""
    force, rate, rate_slope = get(source.force, 0), get(source.rate, 0), get(source.rate_slope, 0)
    sculling = add(cross(rate, get(source.force_slope, 0)), cross(force, rate_slope))
    third_order = source.span * source.span * source.span / 12
    return scale(cross(rate, rate_slope), third_order), scale(sculling, third_order)


@kernel
def higher_terms(source: SourceState, of_rates: bool) -> tuple[Vector, Vector]:
    """What the turn and the change of velocity have beyond the linear terms."""
    span = source.span
    turn, line = scale(get(source.rate, 0), span), scale(get(source.rate_slope, 0), span * span)
    gained, steeper, curve = _beyond_a_line(source.rate_fit, span, of_rates)
    middle, slope = add_scaled(add(turn, gained), curve, -1 / 12), add(line, steeper)
    coning = cross(middle, slope)
    more_turn = add_scaled(gained, sub(coning, cross(turn, line)), 1 / 12)
    more_turn = add_scaled(more_turn, cross(slope, add(curve, coning)), -1 / 240)
    more_turn = add_scaled(more_turn, cross(middle, cross(middle, add_scaled(curve, coning, -0.5))), 1 / 360)

    dv_gained, dv_steeper, _ = _beyond_a_line(source.force_fit, span, of_rates)
    sculling = add(cross(turn, dv_steeper), cross(scale(get(source.force, 0), span), steeper))
    return more_turn, add_scaled(dv_gained, sculling, 1 / 12)


@kernel
def share_left(fit: Fit, turn: Vector, of_rates: bool) -> float:
    """The first term that the series leaves out, as a share of those beyond a straight line.

    Each pair of orders is smaller than the last by the square of the phase that one interval spans.
    """
    if fit.samples < len(fit.differences):
        return 1.0
    phase_squared = min(fit.second_variance / (fit.first_variance + 1e-300) + dot(turn, turn), 1.0)
    return phase_squared * phase_squared if of_rates else phase_squared


@kernel
def variance_of_residue(residue: Residue, error_fixed: Vector) -> float:
    """The variance to add for one more such error. Those that point one way add up, as a drift does."""
    total = add(get(residue.total, 0), error_fixed)
    put(residue.total, 0, total)
    added = max(dot(total, total) - residue.variance, 0.0)
    residue.variance += added
    return added
