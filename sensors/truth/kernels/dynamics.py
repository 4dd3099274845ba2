"""The truth's equations of motion, in inertial axes.

Forces come from the aerodynamic table. No paper gives moments, so the capsule is an axisymmetric rigid
body on a torsion spring, whose damping turns negative while it swings less than the stated amplitude.
"""

import math

from nav.arrays import Array
from nav.compiler import kernel
from sensors.truth.kernels import layout
from sensors.truth.kernels.gravity import oblate_gravitation
from sensors.truth.kernels.ground import Terrain, altitude
from sensors.truth.kernels.layout import MORTAR_S, Phase
from sensors.truth.kernels.vectors import Triple, about_pole, clip, cross, dot, mix, turn, unit

World = tuple[Array, Array, Array, Terrain]  # the air, the aerodynamic table, the swing's amplitudes

_ROLL_INERTIA = 1.3  # against the pitch inertia, as for a squat capsule
_SWING_DAMPING = 0.1  # the largest damping ratio, of either sign
_CONTROL_FREQUENCY, _CONTROL_DAMPING = 3.0, 0.8
_MAX_TILT = 0.6  # of the script's thrust, as a tangent
_LOG_CONTINUUM = math.log(3e-5)  # of the density at a Knudsen number of 0.001


@kernel
def _bracket(nodes: Array, value: float) -> tuple[int, int, float]:
    upper = 0
    while upper < len(nodes) - 1 and nodes[upper] < value:
        upper += 1
    if upper == 0:
        return 0, 0, 0.0
    return upper - 1, upper, min(1.0, (value - nodes[upper - 1]) / (nodes[upper] - nodes[upper - 1]))


@kernel
def _air(air: Array, place: float) -> tuple[float, float, float, float]:
    """The table's four columns by a cubic B-spline, so that the forces have no corner at each row."""
    place = clip(place, 1.0, len(air) - 2.000001) if place == place else 1.0
    row = int(place)
    u, v = place - row, row + 1 - place
    weights = v * v * v, 4 + u * u * (3 * u - 6), 4 + v * v * (3 * v - 6), u * u * u
    log_density = log_pressure = north = east = 0.0
    for k in range(4):
        weight, near = weights[k] / 6, row - 1 + k
        log_density, log_pressure = log_density + weight * air[near, 0], log_pressure + weight * air[near, 1]
        north, east = north + weight * air[near, 2], east + weight * air[near, 3]
    return log_density, log_pressure, north, east


@kernel
def _coefficients(table: Array, mach: float, angle: float) -> tuple[float, float]:
    """C_N and C_A, bilinear in tables that have their Mach numbers in row 0 and their angles in column 0."""
    a, b, along = _bracket(table[0, 1:, 0], angle)
    m, n, across = _bracket(table[0, 0, 1:], mach)
    normal = axial = 0.0
    for row, row_weight in ((a + 1, 1 - along), (b + 1, along)):
        for column, weight in ((m + 1, 1 - across), (n + 1, across)):
            normal += row_weight * weight * table[0, row, column]
            axial += row_weight * weight * table[1, row, column]
    return normal, axial


@kernel
def _capsule(p: Phase, table: Array, flow: Triple, mach: float, log_density: float) -> Triple:
    """Force coefficients in body axes. Dispersions blend between regimes as in Dutta's Table 1."""
    hypersonic = clip((mach - 5) / 5, 0.0, 1.0)
    rarefied = clip(
        (_LOG_CONTINUUM - log_density) / math.log(100), 0.0, 1.0
    )  # Knudsen numbers of 0.001 to 0.1
    continuum = hypersonic * p.axial_hypersonic + (1 - hypersonic) * p.axial_supersonic
    factor = 1 + rarefied * p.axial_rarefied + (1 - rarefied) * continuum
    if p.drag_coefficient > 0:
        return mix(-factor * p.drag_coefficient, flow, 0.0, flow)
    sideways = math.sqrt(flow[1] ** 2 + flow[2] ** 2)
    normal, axial = _coefficients(table, mach, math.atan2(sideways, flow[0]))
    normal /= max(sideways, 1e-3)
    # Drag must not become thrust on a capsule that tumbles.
    axial *= factor * clip(2 * flow[0], -1.0, 1.0)
    return -axial, p.side_offset - normal * flow[1], p.normal_offset - normal * flow[2]


@kernel
def _spring(rate: Triple, target: Triple, stiffness: float, damping: float) -> Triple:
    """Euler's equations, with a torque that draws body x towards `target`, given in body axes."""
    gyroscopic = (1 - _ROLL_INERTIA) * rate[0]
    pitch = -stiffness * target[2] - damping * rate[1] + gyroscopic * rate[2]
    return 0.0, pitch, stiffness * target[1] - damping * rate[2] - gyroscopic * rate[1]


@kernel
def _limit_cycle(rate: Triple, target: Triple, stiffness: float, amplitude: float) -> Triple:
    energy = stiffness * 2 * (1 - target[0]) + rate[1] ** 2 + rate[2] ** 2
    wanted = stiffness * amplitude**2
    ratio = _SWING_DAMPING * (energy - wanted) / (energy + wanted + stiffness * 1e-6 + 1e-30)
    return _spring(rate, target, stiffness, 2 * ratio * math.sqrt(stiffness))


@kernel
def _trimmed(p: Phase, flow: Triple, up: Triple, mach: float) -> Triple:
    """Where the nose settles. A blunt capsule's force is nearly axial, so it lifts by flying nose down."""
    nose = flow
    if p.trim:
        right = unit(cross(flow, up))
        lift = mix(math.cos(p.bank), cross(right, flow), math.sin(p.bank), right)
        nose = mix(math.cos(p.trim), flow, -math.sin(p.trim), lift)
    hypersonic = clip((mach - 5) / 5, 0.0, 1.0)
    fast, slow = (
        (0.0, p.hypersonic_trim_y, p.hypersonic_trim_z),
        (0.0, p.supersonic_trim_y, p.supersonic_trim_z),
    )
    return unit(mix(1.0, nose, -1.0, mix(hypersonic, fast, 1 - hypersonic, slow)))


@kernel
def _guidance(p: Phase, height: float, velocity: Triple, up: Triple, spare: float) -> Triple:
    """The script's thrust for each kilogram: a gravity turn, eased into a constant-speed descent.

    `spare` is the weight, for each kilogram, that drag leaves for the engines to carry.
    """
    above = height - p.landing_height
    eased = max(above, 0.0) + math.log1p(math.exp(-abs(above)))
    wanted = math.sqrt(p.landing_speed**2 + 2 * p.braking * eased)
    sink = -dot(velocity, up)
    braking = p.braking * 0.5 * (1 + math.tanh(above / 2)) * sink / wanted
    vertical = clip(spare + braking + 2 * (sink - wanted), 0.1, 1e3)
    drift = mix(1.0, velocity, sink, up)
    gain = 1 / (abs(sink) + 2 * vertical)  # no faster than the attitude can follow
    gain /= math.sqrt(1 + gain**2 * dot(drift, drift) / _MAX_TILT**2)
    return mix(vertical, up, -vertical * gain, drift)


@kernel
def evaluate(t: float, y: Array, p: Phase, world: World, out: Array) -> None:
    """The state's derivative, then the forces and air data. A harmonic field is the integrator's to add."""
    air, table, amplitudes, terrain = world
    position, rate = (y[0], y[1], y[2]), (y[10], y[11], y[12])
    up, east = unit(position), unit((-y[1], y[0], 0.0))
    place = (dot(position, up) - p.air_bottom) / p.air_step
    log_density, log_pressure, north_wind, east_wind = _air(air, place)
    density, pressure = math.exp(log_density), math.exp(log_pressure)
    over_ground = y[3] + p.rotation * y[1], y[4] - p.rotation * y[0], y[5]
    airflow = turn(y, -1.0, mix(1.0, over_ground, -1.0, mix(north_wind, cross(up, east), east_wind, east)))
    flow, up_body = unit(airflow), turn(y, -1.0, up)
    dynamic_pressure = 0.5 * density * dot(airflow, airflow)
    mach = math.sqrt(2 * dynamic_pressure / (p.heat_ratio * pressure))
    capsule = _capsule(p, table, flow, mach, log_density)
    inflated = min(1.0, (t - p.opening_s) / p.inflation_s) ** 2 if p.inflation_s > 0 else 1.0
    mass = p.mass - y[layout.BURNT]
    load = dynamic_pressure / mass
    force = mix(load * p.area, capsule, -load * p.parachute_area * inflated, flow)
    gravitation = oblate_gravitation(p, position)
    quickness = 2 * math.sqrt(dot(force, force) / (dot(airflow, airflow) + 1e-6)) + abs(rate[0])

    throttle = 1.0
    if p.landed:
        phase = min(1.0, (t - p.touchdown_s) / p.contact_s)
        pulse = (1 - math.cos(2 * math.pi * phase)) / p.contact_s
        support = mix(-1.0, gravitation, -(p.rotation**2), (y[0], y[1], 0.0))
        force = turn(y, -1.0, mix(1.0, support, -pulse, (p.impact_x, p.impact_y, p.impact_z)))
        turning, quickness = mix(-4 * pulse, rate, 0.0, rate), 8 / p.contact_s if phase < 1 else 0.0
    elif p.burning and not p.solid:
        aim, throttle = (p.aim_x, p.aim_y, p.aim_z), p.throttle
        if p.guided:
            height = altitude(terrain, about_pole(-p.rotation * t, position))
            aim = _guidance(p, height, over_ground, up, -dot(gravitation, up) - dot(force, up_body))
            throttle = mass * dot(aim, up) / max(-up_body[0], 0.5) / p.max_thrust
        target = unit(turn(y, -1.0, mix(-1.0, aim, 0.0, aim)))
        turning = _spring(rate, target, _CONTROL_FREQUENCY**2, 2 * _CONTROL_DAMPING * _CONTROL_FREQUENCY)
        turning = -rate[0], turning[1], turning[2]
    elif p.parachute_area > 0:
        # As rockets take the load the canopy slackens, and no longer turns the lander into the airflow.
        hanging = mix(-1.0, up_body, 0.0, flow) if p.burning else flow
        turning = _limit_cycle(rate, hanging, p.swing_frequency**2, p.swing)
        quickness += p.swing_frequency
    else:
        low, high, along = _bracket(amplitudes[0, :], mach)
        amplitude = (1 - along) * amplitudes[1, low] + along * amplitudes[1, high]
        stiffness = p.stiffness * dynamic_pressure
        turning = _limit_cycle(rate, _trimmed(p, flow, up_body, mach), stiffness, amplitude)
        quickness += math.sqrt(stiffness)

    thrust = y[layout.THRUST]
    out[layout.THRUST], out[layout.BURNT] = 0.0, thrust / p.exhaust_speed
    if p.burning:
        out[layout.THRUST] = (p.max_thrust * clip(throttle, p.min_throttle, 1.0) - thrust) / p.lag
        quickness = max(quickness, 1 / p.lag)
    axial = -thrust / mass
    if 0 <= t - p.mortar_s < MORTAR_S:
        axial += p.mortar * (1 - math.cos(2 * math.pi * (t - p.mortar_s) / MORTAR_S)) / MORTAR_S
        quickness = max(quickness, 2 * math.pi / MORTAR_S)
    force = force[0] + axial, force[1], force[2]

    acceleration = mix(1.0, turn(y, 1.0, force), 1.0, gravitation)
    axis = y[7], y[8], y[9]
    axis_rate = mix(0.5 * y[6], rate, 0.5, cross(axis, rate))
    out[6] = -0.5 * dot(axis, rate)
    for k in range(3):
        out[k], out[3 + k], out[7 + k], out[10 + k] = y[3 + k], acceleration[k], axis_rate[k], turning[k]
        out[layout.FORCE + k], out[layout.AIRFLOW + k] = force[k], airflow[k]
    out[layout.WIND], out[layout.WIND + 1] = north_wind, east_wind
    out[layout.DENSITY], out[layout.PRESSURE] = density, pressure
    out[layout.DYNAMIC_PRESSURE], out[layout.MACH], out[layout.AXIAL] = dynamic_pressure, mach, -capsule[0]
    out[layout.SPEED], out[layout.DESCENT] = math.sqrt(dot(over_ground, over_ground)), -dot(over_ground, up)
    out[layout.QUICKNESS] = quickness  # of the fastest motion, in rad/s
