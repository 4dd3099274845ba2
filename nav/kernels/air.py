"""The air that a state flies through, and the vehicle's drag in it."""

import math

from nav.arrays import Array
from nav.compiler import kernel
from nav.kernels.config import Config, SegmentConfig
from nav.kernels.layout import POSITION, VELOCITY, VOID
from nav.kernels.vector import ZERO, Vector, add_scaled, dot, get, norm, north_east, put_row, sub, unit
from nav.kernels.workspace import Nav


@kernel
def wind_of(config: Config, x: Array) -> Vector:
    if config.wind == VOID:
        return ZERO
    north, east = north_east(unit(get(x, POSITION)))
    return add_scaled(
        (x[config.wind] * north[0], x[config.wind] * north[1], x[config.wind] * north[2]),
        east,
        x[config.wind + 1],
    )


@kernel
def air_velocity(config: Config, x: Array) -> Vector:
    return sub(get(x, VELOCITY), wind_of(config, x))


@kernel
def put_air_sensitivity(config: Config, matrix: Array, row: int, x: Array, gradient: Vector) -> None:
    """Write a row's dependence on velocity and wind, given its gradient in the air-relative velocity."""
    north, east = north_east(unit(get(x, POSITION)))
    put_row(matrix, row, VELOCITY, gradient)
    matrix[row, config.wind], matrix[row, config.wind + 1] = -dot(gradient, north), -dot(gradient, east)


@kernel
def bounded_exp(exponent: float) -> float:
    """Finite and above zero even for a state that faults have sent far from any atmosphere."""
    return math.exp(min(max(exponent, -200.0), 30.0))


@kernel
def density_at(config: Config, x: Array, position: Vector) -> float:
    height = norm(position) - config.planet.ground_radius
    return config.air.density * bounded_exp(x[config.density] - height / config.air.scale_height)


@kernel
def pressure_per_density(config: Config, x: Array) -> float:
    """R T. The reference atmosphere is hydrostatic, so its own is g H."""
    ratio = bounded_exp(x[config.pressure] - x[config.density]) if config.air_states else 1.0
    return config.air.gravity * config.air.scale_height * ratio


@kernel
def axial_coefficient(config: Config, mach: float) -> tuple[float, float]:
    """C_A at zero angle of attack, and its slope with Mach."""
    machs, values = config.machs, config.axial_coefficients
    if mach <= machs[0]:
        return values[0], 0.0
    for i in range(1, config.mach_count):
        if mach < machs[i]:
            slope = (values[i] - values[i - 1]) / (machs[i] - machs[i - 1])
            return values[i - 1] + slope * (mach - machs[i - 1]), slope
    return values[config.mach_count - 1], 0.0


@kernel
def drag_area(config: Config, segment: SegmentConfig, time: float, mach: float) -> tuple[float, float]:
    """C_D S of capsule and parachute (Christian, Eq. 32), and d ln(C_D S) / d ln(Mach)."""
    coefficient, slope = segment.drag_coefficient, 0.0
    if coefficient == 0:
        coefficient, slope = axial_coefficient(config, mach)
    opened = min(max(time - segment.start, 0.0) / segment.inflation, 1.0) if segment.inflation > 0 else 1.0
    area = coefficient * segment.area + segment.parachute_drag_area * opened * opened
    return area, slope * mach * segment.area / area


@kernel
def modelled_drag(nav: Nav, x: Array, time: float, position: Vector, speed: float) -> tuple[float, float]:
    """The deceleration rho V² C_D S / 2m, and d ln(deceleration) / d ln(V)."""
    config = nav.config
    segment = config.segments[nav.state.segment]
    mach = speed / math.sqrt(config.air.heat_ratio * pressure_per_density(config, x))
    area, power = drag_area(config, segment, time, mach)
    return 0.5 * density_at(config, x, position) * speed * speed * area / segment.mass, 2 + power
