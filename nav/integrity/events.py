"""The flight's events, each from what physically marks it. A detector returns the event's time, or NaN."""

import math
from typing import NamedTuple

from nav.compiler import kernel
from nav.integrity import limits
from nav.kernels.detectors import Events


class Drag(NamedTuple):
    reading: float  # of this sample
    smoothed: float
    slow: float  # its mean over about a second
    noise: float  # of the smoothed value
    fastest_change: float  # as a share for each second, that speed and height can give it


class Vertical(NamedTuple):
    """A height or a climb rate, and its sigma."""

    value: float
    sigma: float


@kernel
def follow_drag(events: Events, time: float, drag: Drag) -> None:
    """Drag follows dynamic pressure, however fast that changes. A jolt is a change that it cannot explain."""
    if math.isnan(events.drag_time):
        events.drag_time, events.mean_drag = time, drag.reading
    elapsed = time - events.drag_time
    allowed = (limits.JOLT_SHARE + drag.fastest_change * (limits.JOLT_S + elapsed)) * abs(events.mean_drag)
    allowed = max(allowed, max(limits.SPIKE_SIGMAS * drag.noise, limits.LEAST_JOLT_MPS2))
    departure = drag.smoothed - events.mean_drag
    jolted = min(abs(departure), abs(drag.reading - events.mean_drag)) > allowed
    # A canopy can take seconds to open, so a rise is also held against the slower mean.
    risen = (limits.JOLT_SHARE + drag.fastest_change * (1.0 + elapsed)) * drag.slow
    jolted = jolted or min(drag.smoothed, drag.reading) - drag.slow > max(risen, allowed)
    events.jolting = events.jolting + 1 if jolted else 0
    events.mean_drag += elapsed / (elapsed + limits.JOLT_S) * min(max(departure, -allowed), allowed)
    events.drag_time = time
    if drag.smoothed > events.peak_drag and abs(departure) <= allowed:
        events.peak_drag, events.peak_time = drag.smoothed, time


@kernel
def peak_deceleration(events: Events, drag: float, speed: float, first_speed: float) -> float:
    fallen = max(drag, events.mean_drag) < limits.PAST_PEAK_DRAG_SHARE * events.peak_drag
    return events.peak_time if fallen and speed < limits.PAST_PEAK_SPEED_SHARE * first_speed else math.nan


@kernel
def _may_touch_ground(altitude: Vertical) -> bool:
    return altitude.value < limits.CONTACT_HEIGHT_M + limits.SIGNIFICANT_SIGMAS * altitude.sigma


@kernel
def mortar(events: Events, time: float, speed: float, altitude: Vertical) -> float:
    """A jolt that outlasts one sample, unless it may be the ground's and has taken most of the speed.

    To a slow sensor the recoil is a lone sample. The canopy's jolt then confirms it.
    """
    if math.isnan(events.lasting_jolt_time):
        if events.jolting and time - events.jolt_time > limits.CANOPY_DELAY_S:
            events.jolt_time, events.jolt_speed = time, speed
        if events.jolting > 1:
            events.lasting_jolt_time = time
    elif time - events.lasting_jolt_time >= limits.JOLT_S:
        events.lasting_jolt_time = math.nan
        if speed > limits.MOST_SHARE * events.jolt_speed or not _may_touch_ground(altitude):
            return events.jolt_time
    return math.nan


@kernel
def apogee(events: Events, time: float, height: Vertical, climb: Vertical) -> float:
    """The highest point so far, once the vehicle has clearly fallen from it."""
    if not events.has_climbed:
        events.lowest = events.highest = height.value
        events.has_climbed = climb.value > limits.IMPLAUSIBLE_SIGMAS * climb.sigma
    if climb.value > 0 and height.value >= events.highest:
        events.highest, events.highest_time = height.value, time
    fallen = events.highest - height.value
    if climb.value >= 0 or fallen < limits.CLEAR_HEIGHT_M:
        return math.nan
    if events.highest - events.lowest < limits.CLEAR_HEIGHT_M:
        events.has_climbed = 0
        return math.nan
    significant = max(-climb.value / (climb.sigma + 1e-300), fallen / (height.sigma + 1e-300))
    return events.highest_time if significant > limits.SIGNIFICANT_SIGMAS else math.nan


@kernel
def follow_jolt(events: Events, time: float, altitude: Vertical, gravity: float) -> None:
    """Call for a jolt of more than local gravity. One in a descent, where the ground may be, is an impact."""
    near = _may_touch_ground(altitude) and altitude.sigma < limits.GROUND_KNOWN_M
    if near and events.was_aloft and events.sink > 0 and time > events.impact_until:
        events.impact_time, events.impact_until = time, time + min(events.sink / gravity, limits.IMPACT_S)
        events.impact_sink, events.impact_sigma = events.sink, events.sink_sigma
    elif time - events.last_jolt_time > limits.JOLT_S:  # the earlier jolt did not end the descent
        events.impact_time = time
    events.last_jolt_time = time


@kernel
def touchdown(events: Events, time: float, altitude: float, climb: Vertical) -> float:
    """An impact that ends the descent, and faster than gravity could have begun it.

    An impact can outrun the accelerometer. The sigma has then grown by what it may have missed.
    """
    events.was_aloft = events.was_aloft or altitude > limits.CLEAR_HEIGHT_M
    events.sink = -climb.value if -climb.value > limits.SIGNIFICANT_SIGMAS * climb.sigma else 0.0
    events.sink_sigma = climb.sigma
    left = -climb.value - limits.SIGNIFICANT_SIGMAS * max(climb.sigma - events.impact_sigma, 0.0)
    arrested = time <= events.impact_until and left < limits.ARRESTED_SINK_SHARE * events.impact_sink
    return events.impact_time if arrested else math.nan
