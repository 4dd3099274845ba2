"""Three degrees of freedom, with all the force against the air-relative velocity.

`drag` takes that force from the axial accelerometer (Withers et al.): the capsule's spin averages side
forces out. `aero` takes it from the aerodynamic table and the density state (Christian et al.).
"""

from nav.arrays import Array
from nav.compiler import kernel
from nav.estimator.models.translation import midpoint, midpoint_velocity, translate
from nav.kernels.air import modelled_drag, put_air_sensitivity, wind_of
from nav.kernels.config import SensorConfig
from nav.kernels.layout import AERO, POSITION, VELOCITY
from nav.kernels.vector import (
    Vector,
    across,
    add_column,
    add_scaled,
    axis,
    get,
    get_quaternion,
    norm,
    put_row,
    rotate,
    scale,
    sub,
    unit,
)
from nav.kernels.workspace import Nav


@kernel
def axial_reading(sensor: SensorConfig, force: Vector) -> float:
    return -rotate(get_quaternion(sensor.mount, 0), force)[0]


@kernel
def _speed_lost(nav: Nav, x: Array, time: float, position: Vector, speed: float) -> tuple[float, float]:
    """Over the step, and the power of airspeed that this varies as."""
    step, sensor = nav.step, nav.config.sensors[nav.step.sensor]
    if nav.config.model == AERO:
        deceleration, power = modelled_drag(nav, x, time, position, speed)
        lost = deceleration * step.dt
    else:
        reading = axial_reading(sensor, get(step.dv, 0))
        lost, power = (reading - x[sensor.accel.bias] * step.dt) * (1 - x[sensor.accel.scale]), 0.0
    # Drag can stop a vehicle but not reverse it. This also keeps the step stable near zero airspeed.
    return min(max(lost, -speed), speed), power


@kernel
def move_ballistic(nav: Nav, x: Array, linearise: bool) -> Vector:
    """Returns the sensed change of velocity, in fixed axes."""
    time, dt, sensor = nav.state.time, nav.step.dt, nav.config.sensors[nav.step.sensor]
    position, pull = midpoint(nav, x)
    wind = wind_of(nav.config, x)
    airflow = sub(get(x, VELOCITY), wind)
    lost, _ = _speed_lost(nav, x, time, get(x, POSITION), norm(airflow))
    airflow = sub(midpoint_velocity(nav, x, pull, scale(unit(airflow), -lost)), wind)
    speed, along = norm(airflow) + 1e-9, unit(airflow)
    lost, power = _speed_lost(nav, x, time + 0.5 * dt, position, speed)
    dv_fixed = scale(along, -lost)
    if linearise:
        rows = nav.first_order
        for i in range(3):
            gradient = add_scaled(across(axis(i), along), along, power * along[i])
            put_air_sensitivity(nav.config, rows, VELOCITY + i, x, scale(gradient, -lost / speed))
        if nav.config.model == AERO:
            add_column(rows, VELOCITY, nav.config.density, dv_fixed)
            for i in range(3):
                put_row(
                    rows,
                    VELOCITY + i,
                    POSITION,
                    scale(unit(position), -dv_fixed[i] / nav.config.air.scale_height),
                )
        else:
            add_column(rows, VELOCITY, sensor.accel.bias, scale(along, dt * (1 - x[sensor.accel.scale])))
            add_column(rows, VELOCITY, sensor.accel.scale, scale(along, lost / (1 - x[sensor.accel.scale])))
    translate(nav, x, pull, dv_fixed)
    return dv_fixed
