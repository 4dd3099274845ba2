"""From a sample to a measurement, and from a state to its prediction, for any source."""

import math

from nav.arrays import Array
from nav.compiler import kernel
from nav.kernels.config import SensorConfig
from nav.kernels.layout import ABSENT, Quantity
from nav.kernels.rows import clear
from nav.kernels.workspace import Nav, call
from nav.status import Status


@kernel
def take_values(nav: Nav, sensor: SensorConfig, values: Array) -> int:
    """Put an aiding sample's values in `nav.update`, each in its own row. Returns the sample's Status."""
    update, status = nav.update, Status.STANDBY.value
    update.count = 0
    for i in range(min(len(update.accuracy), len(values) - sensor.width)):
        update.accuracy[i] = values[sensor.width + i]
    for i in range(sensor.width):
        update.measured[i], update.variance[i], update.status[i] = 0.0, 1.0, ABSENT
        update.error_rate_variance[i] = update.error_walk[i] = 0.0
        if math.isnan(values[i]) or sensor.observes[i] == Quantity.UNUSED.value:
            continue
        update.count = i + 1
        if sensor.minimum[i] <= values[i] - sensor.bias[i] <= sensor.maximum[i]:
            update.measured[i] = values[i] - sensor.bias[i]
            update.variance[i] = sensor.variance[i] + (sensor.fraction[i] * values[i]) ** 2
            update.status[i] = status = Status.USED.value
        elif i < sensor.required:
            return Status.OUT_OF_RANGE.value
        elif status != Status.USED.value:
            status = Status.OUT_OF_RANGE.value
    return status


@kernel
def predict(nav: Nav, index: int) -> None:
    """For the state `nav.points.x`."""
    for row in range(len(nav.update.sensitivity)):
        clear(nav.config.dimension, nav.update.sensitivity[row])
    call(nav.config.sensors[index].predict, nav, index)
