"""What the accelerometer shows beside the state: smoothed drag, and the air that gives it."""

import math

from nav.compiler import kernel
from nav.estimator.models.ballistic import axial_reading
from nav.estimator.models.strapdown import corrected
from nav.kernels.air import air_velocity, axial_coefficient
from nav.kernels.layout import MORTAR, POSITION, STRAPDOWN, VELOCITY
from nav.kernels.vector import dot, get, norm, unit
from nav.kernels.workspace import Nav

_FAST_S, _SLOW_S = 0.05, 1.0


@kernel
def drag_noise(nav: Nav) -> float:
    """Of the smoothed drag."""
    sensor = nav.config.sensors[nav.state.held.sensor]
    pulses = 4 * sensor.pulse_variance / (_FAST_S * _FAST_S)  # taking the lag out doubles a lone pulse
    return math.sqrt(sensor.accel_psd / max(_FAST_S, sensor.interval) + pulses)


@kernel
def is_bare_capsule(nav: Nav) -> bool:
    """Neither the scenario nor the accelerometer tells of a mortar, a parachute or an engine."""
    segment, events = nav.config.segments[nav.state.segment], nav.state.events
    jolted = not (math.isnan(events.time[MORTAR]) and math.isnan(events.lasting_jolt_time))
    return not (segment.parachute_drag_area or segment.powered or jolted)


@kernel
def smooth_drag(nav: Nav, span: float) -> float:
    """Call after each motion sample that is integrated. Returns that sample's own drag."""
    state, drag, x = nav.state, nav.state.drag, nav.state.x
    sensor = nav.config.sensors[state.held.sensor]
    if nav.config.model == STRAPDOWN:
        force = get(state.sources[state.held.sensor].force, 0)
        reading = axial_reading(sensor, corrected(x, force, 1.0, sensor.accel))
    else:
        reading = axial_reading(sensor, get(state.held.force, 0)) - x[sensor.accel.bias]
        reading *= 1 - x[sensor.accel.scale]
    # Two stages in series, so that their lag on a ramp can be taken out.
    weight = min(span / _FAST_S, 1.0)
    drag.fast += weight * (reading - drag.fast)
    drag.slower += weight * (drag.fast - drag.slower)
    drag.level = 2 * drag.fast - drag.slower
    drag.slow += span / (span + _SLOW_S) * (drag.level - drag.slow)
    return reading


@kernel
def _air_from_drag(nav: Nav) -> tuple[float, float, float]:
    """Density (Christian, Eq. 28), dynamic pressure and Mach. Zeros unless the bare capsule feels the air."""
    config, state = nav.config, nav.state
    segment, level = config.segments[state.segment], state.drag.level
    if not config.mach_count or not is_bare_capsule(nav):
        return 0.0, 0.0, 0.0
    bias = config.sensors[state.held.sensor].accel.bias
    if level <= 5 * (drag_noise(nav) + math.sqrt(max(state.covariance[bias, bias], 0.0))):
        return 0.0, 0.0, 0.0
    airflow = air_velocity(config, state.x)
    coefficient = segment.drag_coefficient or axial_coefficient(config, 30.0)[0]
    speed_squared = dot(airflow, airflow) + 1e-9
    dynamic = mach = 0.0
    for _ in range(3):  # C_A depends only weakly on the Mach number that it leads to
        dynamic = segment.mass * level / (coefficient * segment.area)
        # At first contact the air above is taken to have the reference scale height.
        static = (
            state.drag.static_pressure
            or 2 * dynamic / speed_squared * config.air.gravity * config.air.scale_height
        )
        mach = math.sqrt(2 * dynamic / (config.air.heat_ratio * static))
        coefficient = segment.drag_coefficient or axial_coefficient(config, mach)[0]
    return 2 * dynamic / speed_squared, dynamic, mach


@kernel
def follow_air(nav: Nav, span: float) -> None:
    """The air that the smoothed drag shows, and the hydrostatic pressure of all that lies above."""
    config, drag, position = nav.config, nav.state.drag, get(nav.state.x, POSITION)
    drag.density, drag.dynamic_pressure, drag.mach = _air_from_drag(nav)
    if drag.density > 0:
        radius, climb_rate = norm(position), dot(unit(position), get(nav.state.x, VELOCITY))
        gravity = config.planet.gm / (radius * radius)
        above = drag.static_pressure or drag.density * config.air.gravity * config.air.scale_height
        drag.static_pressure = max(above - drag.density * gravity * climb_rate * span, 0.5 * above)
