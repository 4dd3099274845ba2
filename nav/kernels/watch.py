"""What follows from the samples but is no part of the state: smoothed drag, events, hydrostatic pressure."""

import math

from nav.compiler import kernel
from nav.estimator.models.ballistic import axial_reading
from nav.estimator.models.strapdown import corrected
from nav.kernels.air import air_velocity, axial_coefficient
from nav.kernels.findings import note
from nav.kernels.layout import (
    APOGEE,
    EVENT_NEWS,
    FAILED,
    MORTAR,
    PEAK,
    POSITION,
    STRAPDOWN,
    TOUCHDOWN,
    VELOCITY,
    Cause,
)
from nav.kernels.terrain import altitude, height_above_ground
from nav.kernels.vector import dot, get, norm, unit
from nav.kernels.workspace import Nav

_FAST_S, _SLOW_S = 0.05, 1.0


@kernel
def declare(nav: Nav, event: int, time: float) -> None:
    watch = nav.state.watch
    if math.isnan(watch.event_time[event]):
        watch.event_time[event], watch.detected[event] = time, nav.state.time
        nav.news |= EVENT_NEWS


@kernel
def _drag_noise(nav: Nav) -> float:
    sensor = nav.config.sensors[nav.state.held.sensor]
    pulses = 4 * sensor.pulse_variance / (_FAST_S * _FAST_S)  # taking the lag out doubles a lone pulse
    return math.sqrt(sensor.accel_psd / max(_FAST_S, sensor.interval) + pulses)


@kernel
def _air_from_drag(nav: Nav) -> tuple[float, float, float]:
    """Density (Christian, Eq. 28), dynamic pressure and Mach. Zeros unless the bare capsule feels the air."""
    config, state = nav.config, nav.state
    segment, level = config.segments[state.segment], state.watch.level
    if not config.mach_count or segment.parachute_drag_area or segment.powered or state.held.sensor < 0:
        return 0.0, 0.0, 0.0
    bias = config.sensors[state.held.sensor].accel.bias
    floor = _drag_noise(nav) + math.sqrt(max(state.covariance[bias, bias], 0.0))
    if level <= 5 * floor or not math.isnan(state.watch.event_time[MORTAR]):
        return 0.0, 0.0, 0.0
    airflow, coefficient = (
        air_velocity(nav.config, state.x),
        segment.drag_coefficient or axial_coefficient(config, 30.0)[0],
    )
    speed_squared = dot(airflow, airflow) + 1e-9
    dynamic = mach = 0.0
    for _ in range(3):  # C_A depends only weakly on the Mach number that it leads to
        dynamic = segment.mass * level / (coefficient * segment.area)
        # At first contact the air above is taken to have the reference scale height.
        static = (
            state.watch.static_pressure
            or 2 * dynamic / speed_squared * config.air.gravity * config.air.scale_height
        )
        mach = math.sqrt(2 * dynamic / (config.air.heat_ratio * static))
        coefficient = segment.drag_coefficient or axial_coefficient(config, mach)[0]
    return 2 * dynamic / speed_squared, dynamic, mach


@kernel
def watch_motion(nav: Nav, span: float) -> None:
    """Call after each motion sample that is flown."""
    config, state, watch, x = nav.config, nav.state, nav.state.watch, nav.state.x
    sensor, force = config.sensors[state.held.sensor], get(state.sources[state.held.sensor].force, 0)
    if config.model == STRAPDOWN:
        drag = axial_reading(sensor, corrected(x, force, 1.0, sensor.accel))
    else:
        drag = (axial_reading(sensor, get(state.held.force, 0)) - x[sensor.accel.bias]) * (
            1 - x[sensor.accel.scale]
        )
    # Two stages in series, so that their lag on a ramp can be taken out.
    weight = min(span / _FAST_S, 1.0)
    watch.fast += weight * (drag - watch.fast)
    watch.slower += weight * (watch.fast - watch.slower)
    watch.level = 2 * watch.fast - watch.slower
    jolt = abs(watch.level - watch.slow)
    watch.slow += span / (span + _SLOW_S) * (watch.level - watch.slow)

    position, velocity = get(x, POSITION), get(x, VELOCITY)
    radius, up = norm(position), unit(position)
    gravity, climb_rate = config.planet.gm / (radius * radius), dot(up, velocity)
    watch.density, watch.dynamic_pressure, watch.mach = _air_from_drag(nav)
    if watch.density > 0:
        above = watch.static_pressure or watch.density * config.air.gravity * config.air.scale_height
        watch.static_pressure = max(above - watch.density * gravity * climb_rate * span, 0.5 * above)

    if not config.levels:  # a start on a map is no entry
        _watch_entry(nav, jolt, norm(velocity))
    if watch.highest >= 50 and jolt > gravity and height_above_ground(nav, x, position) < 50:
        height, variance = altitude(nav, up)
        if variance < 100 and height < 1 + 3 * math.sqrt(max(variance, 0.0)):
            declare(nav, TOUCHDOWN, state.time)


@kernel
def watch_height(nav: Nav) -> None:
    """Call after each sample that moves the filter."""
    config, state, watch = nav.config, nav.state, nav.state.watch
    position = get(state.x, POSITION)
    height, up = height_above_ground(nav, state.x, position), unit(position)
    climb_rate = dot(up, get(state.x, VELOCITY))
    watch.highest = max(watch.highest, height)
    if climb_rate > 0:
        watch.last_climb = state.time
    if config.at_rest and watch.highest >= 50 and climb_rate < -5:
        declare(nav, APOGEE, watch.last_climb)
    too_deep = height < config.deepest and state.time - state.aided_time > 5.0
    if too_deep and height + 5 * math.sqrt(max(altitude(nav, up)[1], 0.0)) < config.deepest:
        note(nav, max(state.held.sensor, 0), Cause.UNDERGROUND.value, FAILED, 0, height)


@kernel
def _watch_entry(nav: Nav, jolt: float, speed: float) -> None:
    watch, time = nav.state.watch, nav.state.time
    if not math.isnan(watch.event_time[PEAK]):
        # Drag dies away smoothly after its peak, until the mortar's recoil or the canopy breaks in.
        if watch.slow < 0.6 * watch.peak and jolt > max(0.2 * watch.slow, 8 * _drag_noise(nav)):
            declare(nav, MORTAR, time)
        return
    if watch.peak < watch.level < 1.2 * watch.slow:  # a spike is far above the slow mean
        watch.peak, watch.peak_time = watch.level, time
    if max(watch.level, watch.slow) < 0.9 * watch.peak and speed < 0.8 * nav.config.start_speed:
        declare(nav, PEAK, watch.peak_time)
