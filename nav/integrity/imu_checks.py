"""Checks of a motion sensor against its own record: saturated, stuck, spiked, hung or silent.

No other sensor could contradict these faults in time. Each check says how much the sensor may have missed.
"""

import math
from typing import NamedTuple

from nav.arrays import Array
from nav.compiler import kernel
from nav.integrity import limits
from nav.integrity.levels import DOUBTFUL, OK
from nav.kernels.detectors import ImuMonitor, Readings

SOUND, SATURATED, STUCK = range(3)
_MEAN_S = 1.0  # of a channel's running mean and variance


class ChannelSpec(NamedTuple):
    """What the instrument states of a channel."""

    noise: float
    resolution: float
    maximum: float
    can_hold_still: bool  # its true value can be exactly constant, as a free body's rate is


@kernel
def follow_channel(
    channel: Readings, spec: ChannelSpec, value: float, repeated: bool, span: float, faulty: bool
) -> None:
    """Take the channel's next reading into its statistics. The repeats of a fault are left out of them."""
    steps, step = channel.steps, 0.0 if repeated else value - channel.value
    steps[0], steps[1], steps[2], steps[3] = step, steps[0], steps[1], steps[2]
    if repeated:
        channel.repeats += 1
        return
    # The oldest step has been judged already. It is clipped, so that one shock does not count as usual.
    square = min(steps[3] * steps[3], limits.SIGNIFICANT_SIGMAS**2 * _usual_step(channel, spec))
    channel.step_variance += (square - channel.step_variance) / limits.CHANNEL_AVERAGING_SAMPLES
    if abs(step) > limits.ROUNDING_SHARE * spec.noise:
        channel.reversals += step * channel.last_step < 0
        channel.last_step = step
    if not faulty:
        channel.longest_repeat = max(channel.longest_repeat, channel.repeats)
        repeats = min(channel.repeats / limits.CHANNEL_AVERAGING_SAMPLES, 1.0)
        share = channel.repeat_share + repeats * (1 - channel.repeat_share)
        channel.repeat_share = share * (1 - 1 / limits.CHANNEL_AVERAGING_SAMPLES)
    channel.changes += 1
    channel.smallest_step = min(channel.smallest_step, abs(step)) if channel.changes > 1 else abs(step)
    weight = max(span / (span + _MEAN_S), 1 / channel.changes)
    channel.running_variance += weight * (
        (channel.value - channel.running_mean) ** 2 - channel.running_variance
    )
    channel.running_mean += weight * (channel.value - channel.running_mean)
    channel.value, channel.peak = value, max(channel.peak, abs(value))
    channel.repeats = 0


@kernel
def _usual_step(channel: Readings, spec: ChannelSpec) -> float:
    """The variance of the step from one sample to the next."""
    return max(channel.step_variance, 2 * spec.noise**2 + spec.resolution**2 + 1e-18)


@kernel
def _stands_out(step: float, neighbour: float, usual: float) -> bool:
    return step * step > limits.SPIKE_SIGMAS**2 * max(neighbour * neighbour, usual)


@kernel
def spike(channel: Readings, spec: ChannelSpec) -> float:
    """By how much the last sample but two stood out from quiet neighbours on both sides, or 0."""
    steps = channel.steps
    excess, neighbour = min(abs(steps[1]), abs(steps[2])), max(abs(steps[0]), abs(steps[3]))
    if steps[1] * steps[2] < 0 and _stands_out(excess, neighbour, _usual_step(channel, spec)):
        return math.copysign(excess, steps[2])
    return 0.0


@kernel
def possible_spike(channel: Readings, spec: ChannelSpec) -> float:
    """The same for one of the last two samples, of which it is too soon to be sure."""
    steps, usual = channel.steps, _usual_step(channel, spec)
    if _stands_out(steps[0], steps[1], usual):
        return steps[0]
    return steps[1] if steps[0] * steps[1] < 0 and _stands_out(steps[1], steps[2], usual) else 0.0


@kernel
def _repeat_chance(channel: Readings, spec: ChannelSpec) -> float:
    """Of one repeat: by its share of repeats so far, or by its smallest step against its stated noise."""
    noiseless = spec.can_hold_still and channel.reversals < limits.NOISY_REVERSALS
    if noiseless or channel.changes < limits.KNOWN_CHANNEL_SAMPLES:
        return 1.0
    by_noise = channel.smallest_step / (math.sqrt(4 * math.pi) * spec.noise + 1e-300)
    return min(max(max(channel.repeat_share, by_noise), limits.LEAST_REPEAT_CHANCE), 1.0)


@kernel
def repeats_are_improbable(channel: Readings, spec: ChannelSpec) -> bool:
    return channel.repeats > 0 and _repeat_chance(channel, spec) ** channel.repeats < limits.REPEAT_CHANCE


@kernel
def repeats_are_unusual(channel: Readings) -> bool:
    return channel.repeats > limits.LONGER_THAN_USUAL_RATIO * channel.longest_repeat


@kernel
def _is_at_peak(channel: Readings, spec: ChannelSpec) -> bool:
    """It is as large as it has ever been, and far from where it began."""
    size = abs(channel.value)
    far = max(limits.MOST_SHARE * size, limits.SPIKE_SIGMAS * max(spec.noise, channel.smallest_step))
    return size >= limits.AT_LIMIT_SHARE * channel.peak and abs(channel.value - channel.first) > far


@kernel
def check_channel(channel: Readings, spec: ChannelSpec) -> int:
    """SATURATED at a limit, stated or not. STUCK if it has stopped anywhere else. Otherwise SOUND."""
    size = abs(channel.value)
    if size > limits.AT_LIMIT_SHARE * spec.maximum or 0 < size == channel.limit:
        return SATURATED
    if not repeats_are_improbable(channel, spec):
        return SOUND
    if _is_at_peak(channel, spec):
        channel.limit = size
        return SATURATED
    # Some devices report exactly zero for anything within their noise.
    quiet = channel.running_mean**2 + channel.running_variance < (limits.IMPLAUSIBLE_SIGMAS * spec.noise) ** 2
    if (size == 0 and quiet) or not repeats_are_unusual(channel):
        return SOUND
    return STUCK


@kernel
def missed_increment(channel: Readings, fault: int, span: float) -> float:
    """The 1σ of what a channel has missed since this was last asked, with the reading's sign."""
    lasted = 0.0 if fault == SOUND else max(channel.inflated_s + span, (channel.repeats + 1) * span)
    fresh_s, channel.inflated_s = lasted - channel.inflated_s, lasted
    if fault == SOUND:
        return 0.0
    sigma = math.sqrt(channel.running_variance + (channel.value - channel.running_mean) ** 2)
    if fault == SATURATED:
        sigma = math.hypot(sigma, limits.SATURATION_SHARE * channel.value)
    else:
        sigma *= 1 + min(lasted, limits.TREND_S) / (2 * _MEAN_S)
    return math.copysign(sigma * fresh_s, channel.value)


@kernel
def inflation_for(channel: Readings, increment: float) -> float:
    """The variance that an unknown increment of about this size adds. Those of one sign add up, as a bias."""
    variance = increment * increment + 2 * max(increment * channel.error_sum, 0.0)
    channel.error_sum += increment
    channel.inflation += variance
    return variance


@kernel
def _has_hung(monitor: ImuMonitor, count: int, accel: ChannelSpec, gyro: ChannelSpec) -> bool:
    """All its values have repeated together, more often than chance or its past repeats allow."""
    chance = 1.0
    for i in range(count):
        channel, spec = monitor.channels[i], accel if i < 3 else gyro
        if not _is_at_peak(channel, spec):  # there it would repeat if it were saturated
            chance *= _repeat_chance(channel, spec)
    beyond_usual = monitor.repeats > max(limits.LONGER_THAN_USUAL_RATIO * monitor.longest_repeat, 1)
    return beyond_usual and chance**monitor.repeats < limits.REPEAT_CHANCE


@kernel
def follow_sample(
    monitor: ImuMonitor,
    values: Array,
    count: int,
    per_second: float,
    span: float,
    accel: ChannelSpec,
    gyro: ChannelSpec,
) -> None:
    """Take a sample, whose first `count` values are channels, and decide whether the device has hung."""
    all_repeated = monitor.samples > 0
    for i in range(len(values)):
        repeated = values[i] == monitor.sample[i]
        all_repeated, monitor.sample[i] = all_repeated and repeated, values[i]
        if i < count:
            channel, value = monitor.channels[i], values[i] * per_second
            if monitor.samples == 0:
                channel.value = channel.first = channel.running_mean = value
                continue
            if monitor.hung:  # these repeats are the device's, and say nothing of one channel
                channel.repeats = 0
            follow_channel(channel, accel if i < 3 else gyro, value, repeated, span, channel.inflated_s > 0)
    monitor.samples += 1
    if all_repeated:
        monitor.repeats += 1
        monitor.hung = monitor.hung or _has_hung(monitor, count, accel, gyro)
        return
    if not monitor.hung or monitor.repeats * span < limits.HICCUP_S:
        monitor.longest_repeat = max(monitor.longest_repeat, monitor.repeats)
    monitor.repeats = monitor.hung = 0


@kernel
def has_never_changed(monitor: ImuMonitor, accel: ChannelSpec) -> bool:
    return (
        monitor.repeats + 1 == monitor.samples > limits.NEVER_CHANGED_SAMPLES
        and accel.noise > accel.resolution
    )


@kernel
def level_of_inflation(velocity_variance: float, attitude_variance: float, aided: bool) -> int:
    """Lower the trust if unaided covariance inflation exceeds its limit, or if the attitude is lost."""
    if aided:
        return DOUBTFUL if attitude_variance > limits.LOST_ATTITUDE_RAD**2 else OK
    large = velocity_variance > limits.UNAIDED_INFLATION_MPS**2
    return DOUBTFUL if large or attitude_variance > limits.UNAIDED_INFLATION_RAD**2 else OK
