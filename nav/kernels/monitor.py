"""Watches a motion sensor's own readings: for a hung device, a stuck or clipped channel, and spikes.

No other sensor could contradict these in time. So each is found from the record itself, and widens the
covariance along its channel's axis by as much as the true value could have differed.
"""

import math

from nav.arrays import Array
from nav.compiler import kernel
from nav.kernels.config import SensorConfig
from nav.kernels.errors import attitude_of
from nav.kernels.findings import note
from nav.kernels.kalman import widen_along
from nav.kernels.layout import (
    ACCEL,
    ATTITUDE,
    DOUBTFUL,
    INCREMENTS,
    OK,
    POSITION,
    RECORDED,
    STRAPDOWN,
    VELOCITY,
    Cause,
)
from nav.kernels.terrain import height_above_ground
from nav.kernels.vector import axis, get, get_quaternion, multiply, norm, rotate, unit
from nav.kernels.workspace import ChannelWatch, Nav, SourceState

_SURPRISE = 20.0  # -ln of the chance at which a run of equal readings is a fault: one in 500 million
_ALIVE = 20  # changes, before a channel's habits count as known
_PLATEAU_S = 2.5  # a coarse channel repeats by nature, but not for this long at its highest value
_SPIKE_SIGMAS = 8.0
_HUNG_S = 0.5  # a shorter hang is a logger's hiccup
_MEMORY = 1 / 32  # a sample's weight in the running habits
# Lost velocity and attitude that lower the trust, while no aid is fused. With one, only a lost attitude does.
_MATERIAL_MPS, _MATERIAL_RAD, _LOST_RAD = 1.0, math.radians(1), math.radians(30)


@kernel
def level_of_loss(nav: Nav, velocity_variance: float, attitude_variance: float) -> int:
    """The sigmas have grown by a guess. Unless an aid checks that guess, a large one is a doubt."""
    if nav.state.time - nav.state.aided_time < 2.0 or nav.state.time <= nav.config.rest_until:
        return DOUBTFUL if attitude_variance > _LOST_RAD**2 else OK
    return DOUBTFUL if velocity_variance > _MATERIAL_MPS**2 or attitude_variance > _MATERIAL_RAD**2 else OK


@kernel
def starts_segment(nav: Nav, begin: float, end: float) -> bool:
    found = False
    for i in range(1, nav.config.segment_count):
        found = found or begin < nav.config.segments[i].start < end
    return found


@kernel
def _admit_error(nav: Nav, index: int, channel: int, amount: float) -> float:
    """Widen for an unknown increment of about `amount`. Those of one sign add up, as a bias would."""
    watch, x = nav.state.sources[index].channels[channel], nav.state.x
    variance = amount * amount + 2 * max(amount * watch.lost, 0.0)
    watch.lost += amount
    watch.widened += variance
    if nav.config.model == STRAPDOWN:
        mount = get_quaternion(nav.config.sensors[index].mount, 0)
        direction = rotate(multiply(attitude_of(x), mount), axis(channel % 3))
        widen_along(nav.state.covariance, VELOCITY if channel < 3 else ATTITUDE, direction, variance)
    elif channel < 3:
        widen_along(nav.state.covariance, VELOCITY, unit(get(x, VELOCITY)), variance)
    return watch.widened


@kernel
def _surprise(sensor: SensorConfig, watch: ChannelWatch, channel: int) -> float:
    """-ln of the chance of one repeat: by the channel's habit, or by its steps against its stated noise."""
    if watch.changes < _ALIVE:
        return 0.0
    by_noise = watch.quantum / (math.sqrt(4 * math.pi) * sensor.white[channel // 3] + 1e-300)
    chance = max(max(watch.repeat_share, by_noise), 0.02)
    return -math.log(chance) if chance < 1 else 0.0


@kernel
def _follow(sensor: SensorConfig, watch: ChannelWatch, channel: int, value: float, span: float) -> float:
    """Take a reading that differs from the last. Returns the excess of a spike that is now certain."""
    step, excess = value - watch.value, 0.0
    floor = 2 * sensor.white[channel // 3] ** 2 + sensor.quantum[channel // 3] ** 2 + 1e-18
    usual = watch.roughness + floor
    square, quiet = step * step, max(0.1 * abs(watch.leap), 3 * math.sqrt(usual)) if watch.leap else 0.0
    if watch.returned and abs(step) < quiet:  # a spike has quiet on both sides
        excess, watch.leap, watch.returned = watch.leap, 0.0, 0
    elif not watch.returned and watch.leap * step < 0 and abs(step + watch.leap) < 2 * quiet:
        watch.leap, watch.returned, square = 0.5 * (watch.leap - step), 1, usual
    elif square > _SPIKE_SIGMAS**2 * usual and not watch.restless and watch.changes >= 4:
        watch.leap, watch.returned, square = step, 0, usual  # spikes must not become the habit
    else:
        watch.leap, watch.returned = 0.0, 0
    watch.restless = step * step > 9 * usual and not watch.returned
    watch.changes += 1
    young = 1 / watch.changes if watch.changes < 1000 else 0.0  # the first few weigh as in a plain mean
    weight = 0.25 if square > 9 * usual else max(_MEMORY, young)  # a vibration begins at once
    watch.roughness += weight * (square - watch.roughness)
    watch.recent += 0.5 * (square - watch.recent)
    watch.roughness = min(watch.roughness, 100 * watch.recent)  # and a burst is soon forgotten
    if not watch.faulty:
        watch.longest = max(watch.longest, watch.run)
        repeats = min(watch.run * _MEMORY, 1.0)
        watch.repeat_share = (1 - _MEMORY) * (watch.repeat_share + repeats * (1 - watch.repeat_share))
    watch.quantum = min(watch.quantum, abs(step)) if watch.changes > 1 else abs(step)
    weight = max(min(span, 0.5), young)
    watch.unrest += weight * ((watch.value - watch.mean) ** 2 - watch.unrest)
    watch.mean += weight * (watch.value - watch.mean)
    watch.value, watch.run, watch.faulty, watch.covered = value, 0, 0, 0.0
    watch.peak = max(watch.peak, abs(value))
    return excess


@kernel
def _at_peak(watch: ChannelWatch) -> bool:
    return abs(watch.value) >= max(0.98 * watch.peak, 1.5 * abs(watch.first) + 10 * watch.quantum)


@kernel
def _watch_channel(nav: Nav, index: int, channel: int, span: float) -> None:
    """A channel that sits at a limit, stated or not, or that has stopped while the others go on."""
    sensor, watch = nav.config.sensors[index], nav.state.sources[index].channels[channel]
    lasted, size = (watch.run + 1) * span, abs(watch.value)
    clipped = size > 0.99 * sensor.maximum[3 * (channel // 3)] or (size == watch.limit and size > 0)
    if not clipped:
        if watch.run < 2 or watch.changes < _ALIVE:
            return
        unlikely = watch.run * _surprise(sensor, watch, channel) > _SURPRISE
        clipped = _at_peak(watch) and (unlikely or lasted > _PLATEAU_S)
        deadband = size == 0 and watch.mean**2 + watch.unrest < 25 * sensor.white[channel // 3] ** 2
        if not clipped and (deadband or not unlikely or watch.run <= 2 * watch.longest):
            return
    watch.faulty = 1
    sigma = math.sqrt(watch.unrest + (watch.value - watch.mean) ** 2)
    if clipped:  # the true value may be half as much again, and more if it came as a shock
        watch.limit, sigma = size, max(1.5 * sigma, 0.5 * size)
    else:
        sigma *= 1 + 0.5 * min(lasted, 10.0)
    amount, x = sigma * (lasted - watch.covered), nav.state.x
    if clipped and channel < 3 and not watch.covered and nav.state.ground.seen:
        speed = norm(get(x, VELOCITY))
        if height_above_ground(nav, x, get(x, POSITION)) < 2.0 + speed * lasted:  # an impact can take it all
            amount = max(amount, speed)
    amount = math.copysign(amount, watch.value)
    widened, watch.covered = _admit_error(nav, index, channel, amount), lasted
    level = level_of_loss(nav, widened, 0.0) if channel < 3 else level_of_loss(nav, 0.0, widened)
    if clipped:
        note(
            nav,
            index,
            Cause.CLIPPED.value if channel < 3 else Cause.SATURATED.value,
            level,
            channel,
            watch.value,
        )
    else:
        note(nav, index, Cause.STUCK.value, DOUBTFUL if lasted > 2 * _HUNG_S else level, channel, lasted)


@kernel
def _has_hung(nav: Nav, index: int, count: int) -> bool:
    """Every value has repeated, more often than chance or the device's habit allows."""
    sensor, source = nav.config.sensors[index], nav.state.sources[index]
    surprise, alive, peaked = 0.0, 0, False
    for channel in range(count):
        watch = source.channels[channel]
        surprise += _surprise(sensor, watch, channel)
        alive += watch.changes > 0
        peaked = peaked or (watch.changes > 0 and _at_peak(watch))
    if alive == 0 and count > 1 and source.repeats >= 200 and sensor.white[0] > sensor.quantum[0]:
        note(nav, index, Cause.NOISELESS.value, DOUBTFUL, 0, 0.0)
    if alive == 1 and peaked:  # with one axis, a hang at the highest value looks like clipping
        return False
    return source.repeats * surprise > _SURPRISE and source.repeats > 2 * source.longest_repeat


@kernel
def _begin_hang(nav: Nav, source: SourceState, count: int, lasted: float) -> None:
    """The repeats so far have been flown as if true. From here the filter coasts on the recent means."""
    held, covariance = nav.state.held, nav.state.covariance
    for channel in range(count):
        watch = source.channels[channel]
        jump = watch.value - watch.mean
        if count == 1:  # an axial reading is a deceleration
            held.force[0] += jump
        elif channel < 3:
            held.force[channel] -= jump
        else:
            held.rate[channel - 3] -= jump
        if channel < 3 or nav.config.model == STRAPDOWN:
            for i in range(3):
                at = i + (VELOCITY if channel < 3 else ATTITUDE)
                covariance[at, at] += (watch.unrest + jump * jump) * lasted * lasted


@kernel
def watch_sensor(nav: Nav, index: int, values: Array) -> bool:
    """Call for each motion sample that is in range. True if the device has hung, and the sample is void."""
    sensor, source, held = nav.config.sensors[index], nav.state.sources[index], nav.state.held
    count = 1 if sensor.kind == ACCEL else 3 if sensor.kind == RECORDED else 6
    span = values[6] if sensor.kind == INCREMENTS else sensor.interval
    per_second = 1 / span if sensor.kind == INCREMENTS else 1.0
    flying, same, leaps = held.sensor == index and nav.state.aligned != 0, True, 0.0
    for channel in range(count):
        watch, value = source.channels[channel], values[channel] * per_second
        if source.time < -1e299:
            watch.value = watch.first = watch.mean = value
        elif values[channel] == source.values[channel]:
            watch.run += 1
            watch.leap *= watch.returned
        else:
            same, excess = False, _follow(sensor, watch, channel, value, span)
            # It may have been a real shock, so it stays in the path. At a change of segment it surely was.
            if (
                excess != 0
                and flying
                and not starts_segment(nav, source.time - 3 * span - 0.3, source.time + 0.3)
            ):
                widened = _admit_error(nav, index, channel, excess * span)
                level = level_of_loss(nav, 0.01 * widened * (channel < 3), 0.01 * widened * (channel >= 3))
                note(nav, index, Cause.SPIKES.value, level, channel, excess)
        leaps += (watch.leap * span) ** 2 if channel < 3 else 0.0
    if flying:
        held.leap_variance = leaps
    if not same or (sensor.kind == RECORDED and values[4] != source.values[4]):
        source.longest_repeat = max(source.longest_repeat, min(source.repeats, int(0.25 * _HUNG_S / span)))
        if not source.hung:
            source.longest_repeat = max(source.longest_repeat, source.repeats)
        for channel in range(count if source.hung else 0):
            source.channels[channel].run = 0
        source.repeats = source.hung = 0
    elif source.time > -1e299:
        source.repeats += 1
        lasted = (source.repeats + 1) * span
        if source.hung or (source.repeats >= 2 and _has_hung(nav, index, count)):
            if flying and not source.hung:
                _begin_hang(nav, source, count, lasted)
            source.hung, held.hung = 1, held.hung or held.sensor == index
            for channel in range(count):
                source.channels[channel].faulty = 1
            note(
                nav,
                index,
                Cause.HUNG.value,
                DOUBTFUL if held.sensor == index and lasted > _HUNG_S else OK,
                0,
                lasted,
            )
            return True
    if flying:
        for channel in range(count):
            _watch_channel(nav, index, channel, span)
    return False
