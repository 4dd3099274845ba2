"""Whether other aiding bears the estimate out against a value that disputes it."""

import math
from typing import NamedTuple

from nav.compiler import kernel
from nav.integrity import limits
from nav.integrity.describe import direction_of
from nav.integrity.innovations import averaging_s
from nav.kernels.config import SensorConfig
from nav.kernels.layout import NO_SENSOR, RECORDED, Quantity
from nav.kernels.vector import Vector, across, dot, get, norm, unit
from nav.kernels.workspace import Nav


class Vote(NamedTuple):
    """What the other sensors say of a value that disputes the estimate."""

    opposed: bool  # some of them bear the estimate out
    outvoted: bool  # and enough of them do to show that the value is wrong
    witness: int  # one that does, or NO_SENSOR if only the sensor's own beams or ports do


@kernel
def longest_pause_s(interval: float) -> float:
    """Of a sensor that is not yet overdue."""
    return max(limits.HICCUP_S, limits.OVERDUE_SAMPLES * interval)


@kernel
def is_recent(sensor: SensorConfig, then: float, now: float) -> bool:
    return now - then <= longest_pause_s(sensor.interval)


@kernel
def is_inertial(nav: Nav) -> bool:
    """A motion sensor is carrying the estimate."""
    held = nav.state.held
    return held.sensor >= 0 and is_recent(nav.config.sensors[held.sensor], held.time, nav.state.time)


@kernel
def _can_witness(shown: int, disputed: int, of_velocity: bool) -> bool:
    """Only a range or a port shows what another does. A position shows its own rate in time."""
    if disputed == Quantity.RANGE.value or disputed == Quantity.AIR.value:
        return shown == disputed
    return Quantity.PLACE.value <= shown <= (Quantity.VELOCITY.value if of_velocity else Quantity.RANGE.value)


@kernel
def take_vote(nav: Nav, row: int) -> Vote:
    """Whether other sensors are being fused that would have seen this error, or most of this one's values.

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
    unseen, would_show, opponent, clearest = direction, False, NO_SENSOR, 0.0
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
                    return Vote(False, False, NO_SENSOR)  # it shows the same error
                unseen, would_show = across(unseen, way), would_show or abs(expected) > significant
                if abs(expected) > clearest * significant:
                    opponent, clearest = other, abs(expected) / (significant + 1e-300)
    track.outvoted = track.outvoted or would_show
    witnessed = track.outvoted != 0 and norm(unseen) < limits.UNSEEN_DIRECTION_SHARE
    if _is_in_the_minority(nav, index, row):
        return Vote(True, True, NO_SENSOR)
    if not witnessed:
        return Vote(False, False, NO_SENSOR)
    accounts = int(is_inertial(nav)) + max(_count_accounts(nav, direction, quantity), 1)
    return Vote(True, accounts >= limits.OUTVOTING_ACCOUNTS, opponent)


@kernel
def _count_accounts(nav: Nav, direction: Vector, disputed: int) -> int:
    """How many other aids are being fused that each show the whole of this direction.

    A velocity counts for a position here, since it carries the estimate as a motion sensor does.
    """
    config, state, count = nav.config, nav.state, 0
    for other in range(config.sensor_count):
        sensor, unseen, shows = config.sensors[other], direction, False
        for i in range(sensor.width if sensor.kind > RECORDED and other != nav.update.source else 0):
            track = state.sources[other].tracks[i]
            fused = is_recent(sensor, track.fused_time, state.time)
            if fused and _can_witness(sensor.observes[i], disputed, True):
                unseen, shows = across(unseen, get(track.direction, 0)), True
        count += shows and (disputed == Quantity.AIR.value or norm(unseen) < limits.UNSEEN_DIRECTION_SHARE)
    return count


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
