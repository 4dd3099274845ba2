"""Where a sensor sits in the vehicle."""

from nav.compiler import kernel
from nav.kernels.config import SensorConfig
from nav.kernels.errors import attitude_of
from nav.kernels.vector import ZERO, Quaternion, Vector, get, get_quaternion, multiply, sub
from nav.kernels.workspace import Nav


@kernel
def lever_arm(nav: Nav, sensor: SensorConfig) -> Vector:
    """From the centre of mass to the sensor, in body axes, as configured."""
    if not sensor.has_position:
        return ZERO
    return sub(get(sensor.position, 0), get(nav.config.segments[nav.state.segment].center, 0))


@kernel
def fixed_from_sensor(nav: Nav, index: int) -> Quaternion:
    """The estimated attitude of a sensor's own axes. Before any motion sample, those of the first sensor."""
    return multiply(attitude_of(nav.state.x), get_quaternion(nav.config.sensors[max(index, 0)].mount, 0))
