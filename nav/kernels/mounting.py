"""Where a sensor sits in the vehicle."""

from nav.compiler import kernel
from nav.kernels.config import SensorConfig
from nav.kernels.vector import ZERO, Vector, get, sub
from nav.kernels.workspace import Nav


@kernel
def lever_arm(nav: Nav, sensor: SensorConfig) -> Vector:
    """From the centre of mass to the sensor, in body axes, as configured."""
    if not sensor.has_position:
        return ZERO
    return sub(get(sensor.position, 0), get(nav.config.segments[nav.state.segment].center, 0))
