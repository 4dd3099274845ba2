"""Whether other aiding bears the estimate out against a value that disputes it."""

from nav.compiler import kernel
from nav.integrity import limits
from nav.integrity.describe import direction_of
from nav.kernels.config import SensorConfig
from nav.kernels.layout import RECORDED, Quantity
from nav.kernels.vector import across, dot, get, norm, unit
from nav.kernels.workspace import Nav


@kernel
def is_recent(sensor: SensorConfig, then: float, now: float) -> bool:
    return now - then <= max(limits.HICCUP_S, limits.OVERDUE_SAMPLES * sensor.interval)


@kernel
def has_redundant_aiding(nav: Nav, row: int) -> bool:
    """Other sensors are being fused that would have seen this error, or most of this sensor's values are.

    Between them the others must show the whole of the disputed direction, and finely enough to tell.
    """
    config, state, index = nav.config, nav.state, nav.update.source
    quantity, track = config.sensors[index].observes[row], state.sources[index].tracks[row]
    direction, error = unit(direction_of(nav, row)[0]), abs(nav.update.innovation[row])
    # A range shows a change of height only as well as the ground beneath has stayed level.
    flown = state.ground.distance - track.fused_distance
    ground_variance = (config.terrain.roughness**2 + config.terrain.slope_variance * flown) * flown
    unseen, would_show = direction, False
    for other in range(config.sensor_count):
        sensor = config.sensors[other]
        for i in range(sensor.width if sensor.kind > RECORDED and other != index else 0):
            witness, shows = state.sources[other].tracks[i], sensor.observes[i]
            is_rate = quantity == Quantity.VELOCITY.value and shows < quantity  # a position shows it in time
            is_over_ground = quantity == Quantity.HEIGHT.value and shows == Quantity.RANGE.value
            if (shows == quantity or is_rate or is_over_ground) and is_recent(
                sensor, witness.fused_time, state.time
            ):
                way = direction if quantity == Quantity.AIR.value else get(witness.direction, 0)
                unseen = across(unseen, way)
                seen = error * abs(dot(direction, way)) * (track.time - track.run_since if is_rate else 1.0)
                variance = witness.sigma**2 + (ground_variance if shows == Quantity.RANGE.value else 0.0)
                would_show = would_show or seen * seen > limits.SIGNIFICANT_SIGMAS**2 * variance
    track.outvoted = track.outvoted or would_show
    witnessed = quantity != Quantity.OTHER.value and norm(unseen) < limits.UNSEEN_DIRECTION_SHARE
    return (witnessed and track.outvoted != 0) or _is_in_the_minority(nav, index, row)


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
