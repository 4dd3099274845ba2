"""Fourth-order Runge-Kutta on a fixed grid of times, and cubic interpolation between its nodes."""

import math

from nav.arrays import Array
from nav.compiler import Entry, kernel
from sensors.truth.kernels import layout
from sensors.truth.kernels.dynamics import World, evaluate
from sensors.truth.kernels.gravity import harmonic_gravitation, oblate_gravitation
from sensors.truth.kernels.ground import altitude
from sensors.truth.kernels.layout import PHASE, SAME_S, SLOPE, STATE, STATES, STEP_S, TIME, Phase, Surface
from sensors.truth.kernels.vectors import Triple, about_pole, clip, cross, dot, mix, unit

_MAX_TURN = 0.25  # radians of the fastest motion in one step; the step is halved until that holds
_SHORTEST_STEP_S = STEP_S / 4096
_LEAST_PART = 1e-4  # of a step, when an event cuts it short
# Rows of the scratch array. On return from `fly`, row 0 holds what is observed at the last node.
_NOW, _BEFORE, _STAGE, _TRIAL, _SUM = range(5)


@kernel
def _survey(t: float, y: Array, p: Phase, world: World, out: Array) -> None:
    """`evaluate`, and the quantities whose fall to a level is an event."""
    evaluate(t, y, p, world, out)
    position, descent = (y[0], y[1], y[2]), max(out[layout.DESCENT], 0.0)
    height = altitude(world[3], about_pole(-p.rotation * t, position))
    out[layout.ALTITUDE], out[layout.FUEL] = height, p.fuel - y[layout.BURNT]
    out[layout.HEADROOM] = p.air_top - math.sqrt(dot(position, position))
    # Contact comes one stopping distance up, so that the vehicle comes to rest on the ground.
    out[layout.CLEARANCE] = height - min(descent * p.contact_s / 2, layout.STROKE_M)
    # Where full thrust would end the descent, helped by a drag that falls as the speed squared.
    force = out[layout.FORCE], out[layout.FORCE + 1], out[layout.FORCE + 2]
    drag, slant = math.sqrt(dot(force, force)) + 1e-9, descent / (out[layout.SPEED] + 1e-9)
    mass = p.mass - y[layout.BURNT]
    net = max(slant * p.max_thrust / mass - p.gm / dot(position, position), 1e-3)
    out[layout.STOP_ALTITUDE] = height - descent * p.lag - descent**2 * math.log1p(drag / net) / (2 * drag)


@kernel
def _anomaly(p: Phase, terms: Array, node: Array, ahead: float) -> Triple:
    """What a harmonic field adds to J2. It changes so slowly that one value serves a whole step."""
    if not p.field_gm or p.landed:
        return 0.0, 0.0, 0.0
    y = node[STATE:]
    position = mix(1.0, (y[0], y[1], y[2]), ahead, (y[3], y[4], y[5]))
    whole = harmonic_gravitation(p, terms, node[TIME] + ahead, position)
    return mix(1.0, whole, -1.0, oblate_gravitation(p, position))


@kernel
def _step(old: Array, new: Array, end: float, p: Phase, world: World, terms: Array, scratch: Array) -> None:
    t, h = old[TIME], end - old[TIME]
    anomaly = _anomaly(p, terms, old, h / 2)
    stage, trial, total = scratch[_STAGE], scratch[_TRIAL], scratch[_SUM]
    for k in range(STATES):
        stage[k], total[k] = old[SLOPE + k], 0.0
    for part, weight in ((0.5, 1.0), (0.5, 2.0), (1.0, 2.0), (0.0, 1.0)):
        for k in range(3):
            stage[3 + k] += anomaly[k]
        for k in range(STATES):
            total[k] += weight * stage[k]
            trial[k] = old[STATE + k] + part * h * stage[k]
        if part:
            evaluate(t + part * h, trial, p, world, stage)
    new[TIME], new[PHASE] = end, old[PHASE]
    for k in range(STATES):
        new[STATE + k] = old[STATE + k] + h / 6 * total[k]
    _survey(end, new[STATE:], p, world, scratch[_NOW])
    for k in range(STATES):
        new[SLOPE + k] = scratch[_NOW, k]


@kernel
def _first_event(p: Phase, before: Array, now: Array) -> tuple[int, float]:
    """The earliest event within a step, and the part of the step that comes before it."""
    event, first = layout.ARRIVED, 2.0
    for code, column, level in (
        (layout.GROUND, layout.CLEARANCE, 0.0),
        (layout.SPACE, layout.HEADROOM, 0.0),
        (layout.EMPTY, layout.FUEL if p.burning else -1, 0.0),
        (layout.TRIGGER, int(p.trigger_column), p.trigger_level),
    ):
        if column >= 0 and not p.landed and before[column] > level >= now[column]:
            part = (before[column] - level) / (before[column] - now[column])
            if part < first:
                event, first = code, part
    return event, first


@kernel
def _fly(
    nodes: Array, counts: Array, until: float, p: Phase, world: World, terms: Array, scratch: Array
) -> int:
    last, now, before = int(counts[0]) - 1, scratch[_NOW], scratch[_BEFORE]
    _survey(nodes[last, TIME], nodes[last, STATE:], p, world, now)
    for k in range(STATES):
        nodes[last, SLOPE + k] = now[k]
    while nodes[last, TIME] < until - SAME_S:
        if last + 1 == len(nodes):
            return layout.FULL
        t, h = nodes[last, TIME], STEP_S
        while not h * now[layout.QUICKNESS] <= _MAX_TURN:
            h /= 2
            if h < _SHORTEST_STEP_S:
                return layout.VIOLENT
        end = counts[1] + (math.floor((t - counts[1]) / h + 1e-3) + 1) * h
        end = until if end > until - SAME_S else end
        for k in range(layout.OBSERVED):
            before[k] = now[k]
        event = layout.ARRIVED
        for _ in range(2):  # a second time only to stop at an event
            _step(nodes[last], nodes[last + 1], end, p, world, terms, scratch)
            if event != layout.ARRIVED:
                break
            event, part = _first_event(p, before, now)
            if event == layout.ARRIVED:
                break
            end = t + (end - t) * max(part, _LEAST_PART)
        last += 1
        counts[0] = last + 1
        if event != layout.ARRIVED:
            return event
    return layout.ARRIVED


@kernel
def _interpolate(nodes: Array, t: float, y: Array) -> int:
    """The state at `t`, by Hermite's cubic. Returns its phase: the later one, at a change."""
    low, high = 0, len(nodes) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if nodes[middle, TIME] <= t else (low, middle)
    a, b = nodes[low], nodes[high]
    h = b[TIME] - a[TIME]
    u = (t - a[TIME]) / h if h > 0 else 1.0
    rise, leave, reach = u * u * (3 - 2 * u), h * u * (1 - u) ** 2, h * u * u * (u - 1)
    for k in range(STATES):
        change = rise * (b[STATE + k] - a[STATE + k]) + leave * a[SLOPE + k] + reach * b[SLOPE + k]
        y[k] = a[STATE + k] + change
    return int(a[PHASE] if h > 0 else b[PHASE])


@kernel
def _describe(t: float, y: Array, p: Phase, seen: Array, row: Array) -> None:
    """From column 9: position, velocity and wind in fixed axes, the attitude, and the air data."""
    angle = -p.rotation * t
    position = about_pole(angle, (y[0], y[1], y[2]))
    velocity = about_pole(angle, (y[3] + p.rotation * y[1], y[4] - p.rotation * y[0], y[5]))
    east = unit((-position[1], position[0], 0.0))
    wind = mix(seen[layout.WIND], cross(unit(position), east), seen[layout.WIND + 1], east)
    for k in range(3):
        row[9 + k], row[12 + k], row[15 + k] = position[k], velocity[k], wind[k]
    length = math.sqrt(y[6] ** 2 + y[7] ** 2 + y[8] ** 2 + y[9] ** 2)
    cos, sin = math.cos(angle / 2) / length, math.sin(angle / 2) / length
    row[18], row[19] = cos * y[6] - sin * y[9], cos * y[7] - sin * y[8]
    row[20], row[21] = cos * y[8] + sin * y[7], cos * y[9] + sin * y[6]
    for k in range(5):
        row[22 + k] = seen[layout.DENSITY + k]
    u, v, w = seen[layout.AIRFLOW], seen[layout.AIRFLOW + 1], seen[layout.AIRFLOW + 2]
    row[27], row[28] = math.atan2(w, u), math.atan2(v, math.sqrt(u * u + w * w))
    row[29] = math.atan2(math.sqrt(v * v + w * w), u)


@kernel
def _run(
    nodes: Array,
    counts: Array,
    phases: Array,
    air: Array,
    table: Array,
    amplitudes: Array,
    surface: Surface,
    waves: Array,
    grid: Array,
    terms: Array,
    scratch: Array,
    times: Array,
    out: Array,
    count: int,
    columns: int,
) -> int:
    """The one entry, so that the equations compile once. `counts` is the nodes in use and the grid's origin.

    With a `count` of 0, fly on to `times[0]` or the first event, and say which. Otherwise fill that many rows
    of `out` with the force, rate and angular acceleration at each time, and given the columns with the rest.
    """
    world = air, table, amplitudes, (surface, waves, grid)
    flown = nodes[: int(counts[0])]
    if count == 0:
        return _fly(nodes, counts, times[0], phases[int(flown[-1, PHASE])], world, terms, scratch)
    y, seen = scratch[_TRIAL], scratch[_STAGE]
    for row in range(count):
        t = clip(times[row], flown[0, TIME], flown[-1, TIME])
        p = phases[_interpolate(flown, t, y)]
        evaluate(t, y, p, world, seen)
        for k in range(3):
            out[row, k], out[row, 3 + k], out[row, 6 + k] = seen[layout.FORCE + k], y[10 + k], seen[10 + k]
        if columns > layout.MOTION_COLUMNS:
            _describe(t, y, p, seen, out[row])
    return layout.ARRIVED


_ROW, _TABLE, _TABLES = (float, 1), (float, 2), (float, 3)
RUN = Entry(
    _run,
    *(_TABLE, _ROW, (layout.PHASE_RECORD, 1)),
    *(_TABLE, _TABLES, _TABLE, layout.SURFACE_RECORD, _TABLE, _TABLE, _TABLES),
    *(_TABLE, _ROW, _TABLE, int, int),
    returns=int,
)
