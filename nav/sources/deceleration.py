"""The accelerometer as a measurement of the aero model's drag (Christian, Eq. 15)."""

import math

from nav.compiler import kernel
from nav.estimator.models.ballistic import axial_reading
from nav.estimator.resets import reset_drag
from nav.integrity.limits import JOLT_SHARE, OVERDUE_SAMPLES
from nav.kernels.air import air_velocity, modelled_drag, put_air_sensitivity
from nav.kernels.layout import POSITION
from nav.kernels.vector import get, norm, put_row, scale, unit
from nav.kernels.workspace import Nav
from nav.sources.declaration import Source
from nav.status import Status


@kernel
def observe_deceleration(nav: Nav, index: int) -> int:
    """Drag that is far from the model's is believed at once: a parachute does not open on schedule."""
    sensor, source = nav.config.sensors[index], nav.state.sources[index]
    update, x, covariance = nav.update, nav.state.x, nav.state.covariance
    update.count, update.status[0] = 1, Status.USED.value
    update.measured[0] = axial_reading(sensor, get(source.end_force, 0))
    update.variance[0] = sensor.variance[0]
    airflow = air_velocity(nav.config, x)
    expected = modelled_drag(nav, x, nav.state.time, get(x, POSITION), norm(airflow))[0] + 1e-30
    sensed = update.measured[0] * (1 - x[sensor.accel.scale]) - x[sensor.accel.bias]
    sigma = math.sqrt(
        sensor.variance[0] * source.noise_scale[0] + covariance[sensor.accel.bias, sensor.accel.bias]
    )
    if abs(sensed - expected) > max(sensor.gate * sigma, JOLT_SHARE * expected):
        missed = 0.5 * (sensed - expected) * min(source.span, OVERDUE_SAMPLES * sensor.interval)
        reset_drag(nav, max(sensed, sigma) / expected, scale(unit(airflow), -missed))
        source.resets += 1
    return 1


@kernel
def predict_deceleration(nav: Nav, index: int) -> int:
    sensor, x, update, rows = nav.config.sensors[index], nav.points.x, nav.update, nav.update.sensitivity
    position, airflow = get(x, POSITION), air_velocity(nav.config, x)
    speed = norm(airflow) + 1e-9
    drag, power = modelled_drag(nav, x, nav.state.time, position, speed)
    update.predicted[0] = drag + x[sensor.accel.bias] + x[sensor.accel.scale] * update.measured[0]
    put_row(rows, 0, POSITION, scale(unit(position), -drag / nav.config.air.scale_height))
    put_air_sensitivity(nav.config, rows, 0, x, scale(unit(airflow), power * drag / speed))
    rows[0, nav.config.density], rows[0, sensor.accel.bias], rows[0, sensor.accel.scale] = (
        drag,
        1.0,
        update.measured[0],
    )
    return 0


# It has no values of its own: with the aero model, these kernels are given to each motion sensor.
SOURCE = Source("deceleration", (), predict_deceleration, observe_deceleration)
