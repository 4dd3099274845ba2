"""The chosen model's step, and its transition matrix."""

from nav.arrays import Array
from nav.compiler import kernel
from nav.estimator.models.ballistic import move_ballistic
from nav.estimator.models.hydrostatic import move_air
from nav.estimator.models.strapdown import move_strapdown
from nav.estimator.models.translation import linearise_translation
from nav.kernels.kalman import mix_moving
from nav.kernels.layout import LINEARISE, NO_SENSOR, POINT, POSITION, VELOCITY
from nav.kernels.rows import clear
from nav.kernels.vector import ZERO, Vector, add_scaled, get, mean, put
from nav.kernels.workspace import Nav


@kernel
def step_strapdown(nav: Nav, task: int) -> int:
    """Carry a state over `nav.step`, and fill `nav.transition` if asked."""
    x = nav.points.x if task == POINT else nav.state.x
    if nav.step.sensor == NO_SENSOR:
        _hold_velocity(nav, x, task)
        return 0
    _begin(nav, task)
    start = get(x, POSITION)
    _finish(nav, task, x, start, move_strapdown(nav, x, task == LINEARISE))
    return 0


@kernel
def step_ballistic(nav: Nav, task: int) -> int:
    x = nav.points.x if task == POINT else nav.state.x
    _begin(nav, task)
    start = get(x, POSITION)
    _finish(nav, task, x, start, move_ballistic(nav, x, task == LINEARISE))
    return 0


@kernel
def _begin(nav: Nav, task: int) -> None:
    if task == LINEARISE:
        for i in range(nav.config.moving):
            clear(nav.config.driving, nav.first_order[i])


@kernel
def _finish(nav: Nav, task: int, x: Array, start: Vector, dv_fixed: Vector) -> None:
    if nav.config.air_states:
        move_air(nav, x, start, task == LINEARISE)
    if task != POINT:
        put(nav.step.dv_fixed, 0, dv_fixed)
    if task == LINEARISE:
        linearise_translation(nav, mean(start, get(x, POSITION)))
        # exp(D) - I = D + D²/2, for the first-order change D.
        mix_moving(
            nav, nav.config.driving, nav.config.moving, nav.transition, 0.5, nav.first_order, nav.first_order
        )


@kernel
def _hold_velocity(nav: Nav, x: Array, task: int) -> None:
    """A step with no motion sensor to fly it."""
    put(x, POSITION, add_scaled(get(x, POSITION), get(x, VELOCITY), nav.step.dt))
    put(nav.step.dv_fixed, 0, ZERO)
    if task == LINEARISE:
        for i in range(nav.config.moving):
            clear(nav.config.driving, nav.transition[i])
        for i in range(3):
            nav.transition[POSITION + i, VELOCITY + i] = nav.step.dt
