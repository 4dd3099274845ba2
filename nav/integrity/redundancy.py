"""Whether other aiding bears the estimate out against a value that disputes it."""

import math

from nav.compiler import kernel
from nav.integrity import limits
from nav.integrity.describe import direction_of
from nav.integrity.innovations import averaging_s
from nav.kernels.config import SensorConfig
from nav.kernels.layout import RECORDED, Quantity
from nav.kernels.vector import across, dot, get, norm, unit
from nav.kernels.workspace import Nav


@kernel
def longest_pause_s(interval: float) -> float:
    """Of a sensor that is not yet overdue."""
    return max(limits.HICCUP_S, limits.OVERDUE_SAMPLES * interval)


@kernel
def is_recent(sensor: SensorConfig, then: float, now: float) -> bool:
    return now - then <= longest_pause_s(sensor.interval)


@kernel
def _can_witness(shown: int, disputed: int, of_velocity: bool) -> bool:
    """Only a range or a port shows what another does. A position shows its own rate in time."""
    if disputed == Quantity.RANGE.value or disputed == Quantity.AIR.value:
        return shown == disputed
    return Quantity.PLACE.value <= shown <= (Quantity.VELOCITY.value if of_velocity else Quantity.RANGE.value)


@kernel
def has_redundant_aiding(nav: Nav, row: int) -> bool:
    """Other sensors are being fused that would have seen this error, or most of this sensor's values are.

    Between them the others must show the whole of the disputed direction, and finely enough to tell.
    """
    config, state, index = nav.config, nav.state, nav.update.source
    quantity, track = config.sensors[index].observes[row], state.sources[index].tracks[row]
    (sensitivity, of_velocity), error = direction_of(nav, row), nav.update.innovation[row]
    direction, is_air = unit(sensitivity), quantity == Quantity.AIR.value
    error = error if is_air else error / (norm(sensitivity) + 1e-300)  # a plug-in's need not be in metres
    # A range shows a change of height only as well as the ground beneath has stayed level.
    flown = state.ground.distance - track.fused_distance
    ground_variance = (config.terrain.roughness**2 + config.terrain.slope_variance * flown) * flown
    unseen, would_show = direction, False
    for other in range(config.sensor_count):
        sensor = config.sensors[other]
        for i in range(sensor.width if sensor.kind > RECORDED and other != index else 0):
            witness, shown = state.sources[other].tracks[i], sensor.observes[i]
            if _can_witness(shown, quantity, of_velocity) and is_recent(
                sensor, witness.fused_time, state.time
            ):
                way = direction if is_air else get(witness.direction, 0)
                expected, found = error * dot(direction, way), witness.residual
                if of_velocity and shown != Quantity.VELOCITY.value:
                    expected, found = (
                        expected * min(track.time - track.run_since, averaging_s(sensor)),
                        witness.drift,
                    )
                variance = witness.sigma**2 + (ground_variance if shown == Quantity.RANGE.value else 0.0)
                significant = limits.SIGNIFICANT_SIGMAS * math.sqrt(variance)
                if abs(found) > significant and found * expected > 0:
                    return False  # it shows the same error
                unseen, would_show = across(unseen, way), would_show or abs(expected) > significant
    track.outvoted = track.outvoted or would_show
    witnessed = track.outvoted != 0 and norm(unseen) < limits.UNSEEN_DIRECTION_SHARE
    return witnessed or _is_in_the_minority(nav, index, row)


@kernel
def _is_in_the_minority(nav: Nav, index: int, row: int) -> bool:
    """Among a sensor's own beams or ports. Those that are fused must be enough to fix what they show."""
    sensor, tracks, now = nav.config.sensors[index], nav.state.sources[index].tracks, nav.state.time
    quantity, fused, refused = sensor.observes[row], 0, 0
    for i in range(sensor.width):
        if sensor.observes[i] == quantity and is_recent(sensor, tracks[i].time, now):
            agrees = i != row and is_recent(sensor, tracks[i].fused_time, now)
            fused, refused = fused + int(agrees), refused + int(not agrees)
    if quantity == Quantity.RANGE.value or quantity == Quantity.AIR.value:
        return fused > refused
    return quantity == Quantity.VELOCITY.value and fused >= 3
