"""Motion samples of every kind, as straight lines of force and rate over the interval that each ends."""

from nav.arrays import Array
from nav.compiler import kernel
from nav.estimator.coning import extend_fit
from nav.integrity.limits import OVERDUE_SAMPLES
from nav.kernels.config import SensorConfig
from nav.kernels.errors import attitude_of
from nav.kernels.layout import (
    ACCEL,
    IMU,
    INCREMENTS,
    POSITION,
    RECORDED,
    VELOCITY,
)
from nav.kernels.vector import (
    ZERO,
    Vector,
    add,
    add_scaled,
    dot,
    get,
    get_quaternion,
    get_row,
    inverse,
    mean,
    multiply,
    norm,
    north_east,
    put,
    rotate,
    scale,
    sub,
    to_rotation_vector,
    unit,
)
from nav.kernels.workspace import Fit, Nav, SourceState


@kernel
def _reading(sensor: SensorConfig, source: SourceState, time: float, values: Array) -> tuple[Vector, Vector]:
    """Force and rate in sensor axes, less the calibrated bias."""
    if sensor.kind == ACCEL:
        return (sensor.bias[0] - values[0], 0.0, 0.0), ZERO
    force, rate = get(values, 0), get(values, 3)
    if sensor.kind == INCREMENTS:
        force, rate = scale(force, 1 / values[6]), scale(rate, 1 / values[6])
    elif sensor.kind == RECORDED:
        turn = multiply(inverse(get_quaternion(source.values, 3)), get_quaternion(values, 3))
        return sub(force, get(sensor.bias, 0)), scale(to_rotation_vector(turn), 1 / (time - source.time))
    return sub(force, get(sensor.bias, 0)), sub(rate, get(sensor.bias, 3))


@kernel
def share_of_range(sensor: SensorConfig, source: SourceState, time: float, values: Array) -> float:
    """The largest reading as a share of the instrument's range: 1 is saturated, and more is impossible."""
    force, rate = _reading(sensor, source, time, values)
    largest = 0.0
    for i in range(3):
        largest = max(largest, max(abs(force[i]) / sensor.maximum[0], abs(rate[i]) / sensor.maximum[3]))
    return largest


@kernel
def _local_axes_rate(nav: Nav, sensor: SensorConfig) -> Vector:
    """In sensor axes."""
    x = nav.state.x
    position, velocity = get(x, POSITION), get(x, VELOCITY)
    north, east = north_east(unit(position))
    lon_rate = dot(velocity, east) / (norm(position) * max(north[2], 1e-6))
    rate = add_scaled(
        (0.0, 0.0, nav.config.planet.spin + lon_rate), east, -dot(velocity, north) / norm(position)
    )
    return rotate(inverse(multiply(attitude_of(x), get_quaternion(sensor.mount, 0))), rate)


@kernel
def _kink(fit: Fit, slope: Vector, slope_before: Vector, span: float, noise_psd: float) -> float:
    """The variance of an increment, from a change of slope that neither noise nor a smooth curve made."""
    miss = scale(sub(slope, slope_before), span * span)
    square = dot(miss, miss)
    if fit.samples >= len(fit.differences):
        miss = scale(get_row(fit.differences, len(fit.differences) - 1, 0), span)
        square = min(square, dot(miss, miss))
    return max(square - 100 * noise_psd * span, 0.0) / 12


@kernel
def describe_interval(nav: Nav, index: int, time: float, values: Array) -> None:
    """Fit straight lines to force and rate over the interval that a sample ends."""
    sensor, source = nav.config.sensors[index], nav.state.sources[index]
    force, rate = _reading(sensor, source, time, values)
    end_force, end_rate, force_slope, rate_slope = force, rate, ZERO, ZERO
    if sensor.local_attitude:  # north, east and down themselves turn, with the planet and with the flight
        rate = end_rate = add(rate, _local_axes_rate(nav, sensor))
    elapsed = time - source.time
    if sensor.kind in (IMU, INCREMENTS):
        interval = values[6] if sensor.kind == INCREMENTS else sensor.interval
        extend_fit(source.force_fit, force, abs(elapsed - interval) < 0.5 * interval)
        extend_fit(source.rate_fit, rate, abs(elapsed - interval) < 0.5 * interval)
    if sensor.kind == INCREMENTS:
        span = values[6]
        joined = abs(elapsed - span) < 0.5 * span
        if joined:
            between = 2 / (span + source.span)
            force_slope = scale(sub(force, get(source.force, 0)), between)
            rate_slope = scale(sub(rate, get(source.rate, 0)), between)
            end_force, end_rate = (
                add_scaled(force, force_slope, span / 2),
                add_scaled(rate, rate_slope, span / 2),
            )
            source.clock_error += elapsed - span
            # Jitter in the stamps must not change the increments.
            force, rate, span = scale(force, span / elapsed), scale(rate, span / elapsed), elapsed
    else:
        # Two recorded attitudes give the turn between them exactly, however far apart they are.
        joined = elapsed < OVERDUE_SAMPLES * sensor.interval or (sensor.kind == RECORDED and source.span > 0)
        span = elapsed if joined else sensor.interval
        if joined:
            force_slope = scale(sub(force, get(source.end_force, 0)), 1 / span)
            force = mean(force, get(source.end_force, 0))
            if sensor.kind == IMU:
                rate_slope = scale(sub(rate, get(source.end_rate, 0)), 1 / span)
                rate = mean(rate, get(source.end_rate, 0))

    # Readings at instants miss what happens between them, and a kink shows that something did.
    source.force_kink = source.rate_kink = 0.0
    if joined and sensor.kind in (IMU, RECORDED):
        source.force_kink = _kink(
            source.force_fit, force_slope, get(source.force_slope, 0), span, sensor.accel_psd
        )
        source.rate_kink = _kink(
            source.rate_fit, rate_slope, get(source.rate_slope, 0), span, sensor.gyro_psd
        )
    put(source.force_slope, 0, force_slope)
    put(source.rate_slope, 0, rate_slope)
    put(source.rate_change, 0, sub(end_rate, get(source.end_rate, 0)) if source.span > 0 else ZERO)
    source.span = span
    put(source.force, 0, force)
    put(source.rate, 0, rate)
    put(source.end_force, 0, end_force)
    put(source.end_rate, 0, end_rate)
