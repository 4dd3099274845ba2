"""What all models share: the midpoint rule for motion over a rotating planet."""

from nav.arrays import Array
from nav.compiler import kernel
from nav.kernels.config import PlanetConfig
from nav.kernels.gravity import gravity, gravity_change
from nav.kernels.layout import POSITION, VELOCITY
from nav.kernels.vector import Vector, add, add_column, add_scaled, axis, get, mean, put, scale
from nav.kernels.workspace import Nav


@kernel
def coriolis(planet: PlanetConfig, velocity: Vector) -> Vector:
    return 2 * planet.spin * velocity[1], -2 * planet.spin * velocity[0], 0.0


@kernel
def midpoint(nav: Nav, x: Array) -> tuple[Vector, Vector]:
    """The position half-way through the step, and the gravity there."""
    position = add_scaled(get(x, POSITION), get(x, VELOCITY), 0.5 * nav.step.dt)
    return position, add(gravity(nav.config.planet, position), get(nav.step.gravity_anomaly, 0))


@kernel
def midpoint_velocity(nav: Nav, x: Array, pull: Vector, dv_fixed: Vector) -> Vector:
    velocity = get(x, VELOCITY)
    change = add_scaled(dv_fixed, add(pull, coriolis(nav.config.planet, velocity)), nav.step.dt)
    return add_scaled(velocity, change, 0.5)


@kernel
def translate(nav: Nav, x: Array, pull: Vector, dv_fixed: Vector) -> None:
    """Move position and velocity, given the gravity at the midpoint and the sensed change of velocity."""
    dt, before = nav.step.dt, get(x, VELOCITY)
    free_fall = add(pull, coriolis(nav.config.planet, midpoint_velocity(nav, x, pull, dv_fixed)))
    after = add(before, add_scaled(dv_fixed, free_fall, dt))
    put(x, VELOCITY, after)
    put(x, POSITION, add_scaled(get(x, POSITION), mean(before, after), dt))


@kernel
def linearise_translation(nav: Nav, position: Vector) -> None:
    dt, planet, rows = nav.step.dt, nav.config.planet, nav.first_order
    for j in range(3):
        rows[POSITION + j, VELOCITY + j] = dt
        add_column(rows, VELOCITY, POSITION + j, scale(gravity_change(planet, position, axis(j)), dt))
        add_column(rows, VELOCITY, VELOCITY + j, scale(coriolis(planet, axis(j)), dt))
