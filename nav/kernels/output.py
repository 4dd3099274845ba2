"""The published estimate: the papers' spherical state, air data, and their sigmas."""

import math

from nav.compiler import kernel
from nav.frames import UNMEASURED_ATTITUDE_RAD
from nav.kernels.air import air_velocity, density_at, pressure_per_density, put_air_sensitivity
from nav.kernels.errors import attitude_of
from nav.kernels.kalman import quadratic_form, total_variance, variance_along
from nav.kernels.layout import ATTITUDE, POSITION, STRAPDOWN, VELOCITY
from nav.kernels.mounting import lever_arm
from nav.kernels.rows import clear, inner
from nav.kernels.terrain import altitude
from nav.kernels.vector import (
    Vector,
    across,
    add_scaled,
    cross,
    dot,
    get,
    inverse,
    norm,
    north_east,
    put,
    put_row,
    rotate,
    scale,
    unit,
)
from nav.kernels.workspace import Nav, call

ALWAYS = (
    *("t_s", "radius_m", "lat_rad", "lon_rad", "speed_mps", "fpa_rad", "azimuth_rad"),
    *("sigma_radius_m", "sigma_north_m", "sigma_east_m", "sigma_speed_mps", "corr_north_east"),
    *("altitude_m", "sigma_altitude_m", "vertical_speed_mps", "sigma_vertical_speed_mps", "accel_mps2"),
)
WITH_ATTITUDE = ("qw", "qx", "qy", "qz", "sigma_attitude_rad", "alpha_rad", "beta_rad")
WITH_AIR = ("density_kg_m3", "dynamic_pressure_pa", "mach")
WITH_FADS = (
    "pressure_pa",
    "ca",
    "sigma_alpha_rad",
    "sigma_beta_rad",
    "sigma_dynamic_pressure_pa",
    "sigma_ca",
)
FIELDS = ALWAYS + WITH_ATTITUDE + WITH_AIR + WITH_FADS

_ATTITUDE, _AIR, _FADS = FIELDS.index("qw"), FIELDS.index("density_kg_m3"), FIELDS.index("pressure_pa")


@kernel
def _sigma(variance: float) -> float:
    return 0.0 if variance < 0 else math.sqrt(variance)  # NaN passes, for the engine to catch


@kernel
def _bearing(y: float, x: float) -> float:
    angle = math.atan2(y, x)
    return angle + 2 * math.pi if angle < 0 else angle


@kernel
def readout_noise(nav: Nav) -> tuple[float, Vector]:
    """Velocity error that never accumulates, and so is not in the state's covariance.

    Returns the variance of a pulse's unsent part, of a possible spike, of a clock's error and of coasting
    between motion samples. Then the lever arm times the gyro's noise, in fixed axes.
    """
    held = nav.state.held
    sensor = nav.config.sensors[max(held.sensor, 0)]
    coasted = min(nav.state.time - held.time, sensor.interval)
    noise = math.sqrt(sensor.rate_variance) if nav.config.model == STRAPDOWN else 0.0
    arm = scale(rotate(attitude_of(nav.state.x), lever_arm(nav, sensor)), noise)
    return sensor.pulse_variance + held.spike_variance + held.clock_variance + (
        held.force_variance + held.jolt_variance
    ) * coasted * coasted / 3, arm


@kernel
def _velocity_variance(nav: Nav, direction: Vector) -> float:
    pulses, arm = nav.readout[0], get(nav.readout, 1)
    swing = cross(arm, direction)
    return variance_along(nav.state.covariance, VELOCITY, direction) + pulses + dot(swing, swing)


@kernel
def describe(nav: Nav) -> None:
    """Fill `nav.output`, in the order of FIELDS."""
    state, out, covariance = nav.state, nav.output, nav.state.covariance
    position, velocity = get(state.x, POSITION), get(state.x, VELOCITY)
    radius, up, along = norm(position), unit(position), unit(velocity)
    north, east = north_east(up)
    level, climb = across(velocity, up), dot(velocity, up)
    nav.readout[0], arm = readout_noise(nav)
    put(nav.readout, 1, arm)
    out[0], out[1] = state.time, radius
    out[2], out[3] = math.atan2(up[2], north[2]), _bearing(up[1], up[0])
    out[4], out[5] = norm(velocity), math.atan2(climb, norm(level))
    out[6] = _bearing(dot(velocity, east), dot(velocity, north))
    out[7] = _sigma(variance_along(covariance, POSITION, up))
    out[8] = _sigma(variance_along(covariance, POSITION, north))
    out[9] = _sigma(variance_along(covariance, POSITION, east))
    along = along if out[4] > 0 else up
    out[10] = _sigma(_velocity_variance(nav, along))
    out[11] = quadratic_form(covariance, POSITION, north, POSITION, east) / (out[8] * out[9] + 1e-300)
    out[12], variance = altitude(nav, up)
    out[13], out[14] = _sigma(variance), climb
    tipping = scale(level, 1 / radius)  # a sideways error tips the vertical
    out[15] = _sigma(
        _velocity_variance(nav, up)
        + 2 * quadratic_form(covariance, VELOCITY, up, POSITION, tipping)
        + variance_along(covariance, POSITION, tipping)
    )
    out[16] = norm(get(state.held.reading, 0))
    out[_AIR], out[_AIR + 1], out[_AIR + 2] = (
        state.drag.density,
        state.drag.dynamic_pressure,
        state.drag.mach,
    )
    if nav.config.model == STRAPDOWN:
        _describe_attitude(nav)
    if nav.config.parts.describe_air:
        call(nav.config.parts.describe_air, nav, 0)


@kernel
def _describe_attitude(nav: Nav) -> None:
    out, covariance, attitude = nav.output, nav.state.covariance, attitude_of(nav.state.x)
    out[_ATTITUDE], out[_ATTITUDE + 1], out[_ATTITUDE + 2], out[_ATTITUDE + 3] = attitude
    out[_ATTITUDE + 4] = _sigma(total_variance(covariance, ATTITUDE))
    if not nav.config.sees_attitude:
        out[_ATTITUDE + 4] = UNMEASURED_ATTITUDE_RAD
    u, v, w = rotate(inverse(attitude), air_velocity(nav.config, nav.state.x))
    out[_ATTITUDE + 5], out[_ATTITUDE + 6] = math.atan2(w, u), math.atan2(v, math.sqrt(u * u + w * w))


@kernel
def _spread(nav: Nav, row: int) -> float:
    """The sigma of the quantity whose gradient is this row of `nav.product`."""
    total = 0.0
    for i in range(nav.config.dimension):
        if nav.product[row, i] != 0:
            total += nav.product[row, i] * inner(
                nav.config.dimension, nav.state.covariance[i], nav.product[row]
            )
    return _sigma(total)


@kernel
def describe_air(nav: Nav, _: int) -> int:
    config, state, out, x = nav.config, nav.state, nav.output, nav.state.x
    position, airflow = get(x, POSITION), air_velocity(nav.config, x)
    density, warmth, speed = (
        density_at(config, x, position),
        pressure_per_density(config, x),
        norm(airflow) + 1e-9,
    )
    dynamic = 0.5 * density * speed * speed
    out[_AIR], out[_AIR + 1], out[_AIR + 2] = (
        density,
        dynamic,
        speed / math.sqrt(config.air.heat_ratio * warmth),
    )
    if not config.air_states:
        return 0

    rows, attitude = nav.product, attitude_of(x)
    for row in range(3):
        clear(nav.config.dimension, rows[row])
    u, v, w = rotate(inverse(attitude), airflow)
    plane = u * u + w * w + 1e-18
    of_alpha = scale((-w, 0.0, u), 1 / plane)
    of_beta = scale(add_scaled((0.0, 1.0, 0.0), (u, v, w), -v / (speed * speed)), 1 / math.sqrt(plane))
    for row, gradient_body in ((0, of_alpha), (1, of_beta)):
        gradient = rotate(attitude, gradient_body)
        put_air_sensitivity(nav.config, rows, row, x, gradient)
        put_row(rows, row, ATTITUDE, cross(gradient, airflow))
    # Row 2 is of ln(dynamic pressure).
    put_air_sensitivity(config, rows, 2, x, scale(airflow, 2 / (speed * speed)))
    put_row(rows, 2, POSITION, scale(unit(position), -1 / config.air.scale_height))
    rows[2, nav.config.density] = 1.0
    segment, fraction = config.segments[state.segment], _spread(nav, 2)
    axial = segment.mass * state.drag.level / (dynamic * segment.area)
    out[_FADS], out[_FADS + 1] = density * warmth, axial
    out[_FADS + 2], out[_FADS + 3] = _spread(nav, 0), _spread(nav, 1)
    out[_FADS + 4], out[_FADS + 5] = dynamic * fraction, abs(axial) * fraction
    return 0
