"""Counts what became of each aid's samples, for each quantity that it shows."""

import math

from nav.arrays import Array
from nav.compiler import kernel
from nav.integrity import limits
from nav.integrity.redundancy import is_recent
from nav.kernels.config import SensorConfig
from nav.kernels.layout import POSITION, QUANTITIES, Quantity
from nav.kernels.terrain import altitude
from nav.kernels.vector import get, unit
from nav.kernels.workspace import Nav


@kernel
def stands_in_for(shown: int, wanted: int) -> bool:
    """A range and a height stand in for each other, and a place or a range for its own rate."""
    if wanted == Quantity.HEIGHT.value or wanted == Quantity.RANGE.value:
        return shown == Quantity.HEIGHT.value or shown == Quantity.RANGE.value
    if wanted == Quantity.VELOCITY.value and (shown == Quantity.PLACE.value or shown == Quantity.RANGE.value):
        return True
    return shown == wanted and wanted != Quantity.OTHER.value


@kernel
def is_covered(nav: Nav, index: int, quantity: int) -> bool:
    """Something else is being fused that stands in for this quantity of this sensor."""
    for other in range(nav.config.sensor_count):
        for shown in range(QUANTITIES):
            if (other != index or shown != quantity) and stands_in_for(shown, quantity):
                fused_time = nav.state.sources[other].coverage[shown].fused_time
                if is_recent(nav.config.sensors[other], fused_time, nav.state.time):
                    return True
    return False


@kernel
def is_aided(nav: Nav) -> bool:
    """The vehicle is at rest, or a sensor of position or velocity is being fused."""
    for index in range(nav.config.sensor_count):
        for shown in range(Quantity.PLACE.value, Quantity.VELOCITY.value + 1):
            fused_time = nav.state.sources[index].coverage[shown].fused_time
            if is_recent(nav.config.sensors[index], fused_time, nav.state.time):
                return True
    return nav.state.time <= nav.config.rest_until


@kernel
def _may_be_out_of_reach(nav: Nav, sensor: SensorConfig) -> bool:
    """A range finder is right to see nothing from too high or too low."""
    height, variance = altitude(nav, unit(get(nav.state.x, POSITION)))
    margin = limits.SIGNIFICANT_SIGMAS * math.sqrt(max(variance, 0.0))
    return (
        height + margin > limits.SURE_REACH_SHARE * sensor.maximum[0] or height - margin < sensor.minimum[0]
    )


@kernel
def count_sample(nav: Nav, index: int, values: Array) -> None:
    """Call once the sample has been fused or refused."""
    sensor, source, now = nav.config.sensors[index], nav.state.sources[index], nav.state.time
    for quantity in range(Quantity.PLACE.value, QUANTITIES):
        present, judged, fused, disputed_s = 0, 0, 0, 0.0
        for i in range(sensor.width):
            track = source.tracks[i]
            if sensor.observes[i] == quantity:
                present += not math.isnan(values[i])
                judged += track.time == now
                fused += track.fused_time == now
                disputed_s = max(disputed_s, track.disputed_s)
        is_ranging = sensor.observes[0] == Quantity.RANGE.value
        if not present or (is_ranging and not judged and _may_be_out_of_reach(nav, sensor)):
            continue
        coverage = source.coverage[quantity]
        coverage.disputed_s = disputed_s
        covered = (not fused or coverage.unconfirmed != 0) and is_covered(nav, index, quantity)
        if fused:
            if is_recent(sensor, coverage.fused_time, now):
                coverage.fused_s += now - coverage.fused_time
            coverage.first_fused_time = coverage.first_fused_time if coverage.fused else now
            coverage.fused, coverage.fused_time, coverage.fused_values = coverage.fused + 1, now, fused
            coverage.unconfirmed = 0.0 if covered else coverage.unconfirmed
        elif covered:
            coverage.covered += 1
        else:
            coverage.first_uncovered_time = coverage.first_uncovered_time if coverage.uncovered else now
            coverage.uncovered, coverage.uncovered_time = coverage.uncovered + 1, now
