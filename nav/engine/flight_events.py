"""Shows the estimate to the event detectors, and declares what they find."""

import math

from nav.compiler import kernel
from nav.estimator.sensed_drag import drag_noise, follow_air, smooth_drag
from nav.integrity import events, limits
from nav.integrity.coverage import is_aided
from nav.integrity.events import Drag, Vertical
from nav.integrity.fault_log import record_fault
from nav.integrity.levels import FAILED
from nav.kernels.detectors import Cause
from nav.kernels.kalman import variance_along
from nav.kernels.layout import APOGEE, EVENT_NEWS, MORTAR, PEAK, POSITION, TOUCHDOWN, VELOCITY
from nav.kernels.terrain import altitude, height_above_ground
from nav.kernels.vector import Vector, dot, get, norm, sub, unit
from nav.kernels.workspace import Nav


@kernel
def declare(nav: Nav, event: int, time: float) -> None:
    """Each event is declared once, but a higher apogee replaces a lower. A time of NaN declares nothing."""
    found = nav.state.events
    if not math.isnan(time) and (
        math.isnan(found.time[event]) or (event == APOGEE and time > found.time[event])
    ):
        found.time[event], found.detected[event] = time, nav.state.time
        nav.news |= EVENT_NEWS


@kernel
def _sigma(nav: Nav, at: int, up: Vector) -> float:
    return math.sqrt(max(variance_along(nav.state.covariance, at, up), 0.0))


@kernel
def _altitude(nav: Nav, up: Vector) -> Vertical:
    height, variance = altitude(nav, up)
    return Vertical(height, math.sqrt(max(variance, 0.0)))


@kernel
def watch_motion(nav: Nav, span: float) -> None:
    """Call after each motion sample that is integrated."""
    config, state, found = nav.config, nav.state, nav.state.events
    position, velocity, reading = get(state.x, POSITION), get(state.x, VELOCITY), smooth_drag(nav, span)
    gravity = config.planet.gm / dot(position, position)
    if not config.levels and math.isnan(found.time[MORTAR]):  # a start on a map is no entry
        speed, climb = norm(velocity), dot(unit(position), velocity)
        # Dynamic pressure goes as the square of the speed, and as a density whose scale height can be half
        # of the reference atmosphere's.
        change = 2 * (
            (abs(found.mean_drag) + gravity) / (speed + 1e-9) + abs(climb) / config.air.scale_height
        )
        events.follow_drag(
            found, state.time, Drag(reading, state.drag.level, state.drag.slow, drag_noise(nav), change)
        )
        if math.isnan(found.time[PEAK]):
            declare(nav, PEAK, events.peak_deceleration(found, state.drag.level, speed, config.start_speed))
        else:
            declare(nav, MORTAR, events.mortar(found, state.time, speed, _altitude(nav, unit(position))))
    follow_air(nav, span)
    jolt = sub(get(state.sources[state.held.sensor].force, 0), get(state.held.mean_force, 0))
    if dot(jolt, jolt) > gravity * gravity:
        events.follow_jolt(found, state.time, _altitude(nav, unit(position)), gravity)


@kernel
def watch_height(nav: Nav) -> None:
    """Call after each sample that moves the filter."""
    config, state, found = nav.config, nav.state, nav.state.events
    position = get(state.x, POSITION)
    up = unit(position)
    height = height_above_ground(nav, state.x, position)
    climb = Vertical(dot(up, get(state.x, VELOCITY)), _sigma(nav, VELOCITY, up))
    declare(nav, TOUCHDOWN, events.touchdown(found, state.time, height, climb))
    level_height = Vertical(norm(position) + config.terrain.fall * up[2] * up[2], _sigma(nav, POSITION, up))
    declare(nav, APOGEE, events.apogee(found, state.time, level_height, climb))
    if config.knows_ground and height < -limits.UNDERGROUND_M and not is_aided(nav):
        highest = height + limits.IMPLAUSIBLE_SIGMAS * _altitude(nav, up).sigma
        if highest < -limits.UNDERGROUND_M:
            record_fault(nav, max(state.held.sensor, 0), Cause.UNDERGROUND.value, FAILED, 0, height)
