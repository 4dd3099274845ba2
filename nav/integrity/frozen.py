"""Whether an aiding value that repeats is frozen, or the vehicle is simply still."""

import math

from nav.compiler import kernel
from nav.integrity import limits
from nav.integrity.coverage import is_covered
from nav.integrity.describe import Motion, describe_motion
from nav.integrity.imu_checks import ChannelSpec, follow_channel, repeats_are_improbable, repeats_are_unusual
from nav.integrity.innovations import Innovation
from nav.integrity.redundancy import is_inertial
from nav.kernels.config import SensorConfig
from nav.kernels.detectors import Track
from nav.kernels.kalman import variance_along
from nav.kernels.layout import ABSENT, POSITION, Quantity
from nav.kernels.vector import get, norm, unit
from nav.kernels.workspace import Nav


@kernel
def has_stopped(nav: Nav, row: int, reading: float) -> bool:
    """Take a reading into the value's statistics. True if it has repeated too often for a noisy sensor.

    A sensor whose steps are coarser than its noise repeats by nature. A receiver may hold its output at rest,
    so long as what it holds is the estimate. And with no motion sensor, nothing better could take its place.
    """
    sensor, track = nav.config.sensors[nav.update.source], nav.state.sources[nav.update.source].tracks[row]
    readings, spec = track.readings, ChannelSpec(sensor.reading_noise[row], 0.0, math.inf, True)
    follow_channel(readings, spec, reading, reading == track.reading, sensor.interval, track.frozen != 0)
    if readings.smallest_step > spec.noise or (
        sensor.holds_at_rest and track.fused_time >= track.changed_time
    ):
        return False
    return is_inertial(nav) and repeats_are_improbable(readings, spec) and repeats_are_unusual(readings)


@kernel
def follow_change(track: Track, time: float) -> None:
    """Call for a reading that differs from the last."""
    if track.frozen:
        track.run = 0
    track.changed_time, track.moving_since, track.motion = time, time, 0.0
    track.parked = track.frozen = 0


@kernel
def follow_repeat(
    track: Track, sensor: SensorConfig, innovation: Innovation, motion: Motion, stopped: bool
) -> None:
    """A reading is frozen if it has stopped, or repeats while the vehicle moves, until it changes again.

    A parked receiver repeats by design. Motion from rest therefore counts only where it is more than the
    motion sensor's errors could have made.
    """
    time, elapsed = innovation.time, innovation.time - track.time
    change, noise = innovation.size - track.residual, math.sqrt(innovation.noise_variance)
    if abs(change) > limits.SIGNIFICANT_SIGMAS * math.sqrt(innovation.rate_variance) * elapsed:
        track.motion += change
    else:  # let the noise that has accumulated decay
        track.motion *= limits.AVERAGING_S / (limits.AVERAGING_S + elapsed)
        track.moving_since = time if abs(track.motion) < noise and not track.frozen else track.moving_since
        track.parked = track.parked or (motion.at_rest and not track.frozen)
    allowed = sensor.gate * noise
    if track.parked:
        allowed += (
            limits.IMPLAUSIBLE_SIGMAS * 0.5 * motion.acceleration_sigma * (time - track.moving_since) ** 2
        )
    track.frozen = track.frozen or stopped or abs(track.motion) > allowed
    track.parked = track.parked and not stopped


@kernel
def follow_fix(nav: Nav) -> None:
    """A receiver that has lost lock repeats its whole fix, so then all its values are frozen if one is.

    Another sensor's height can show that too. Without the fixes, the vertical may be the only direction in
    which the filter knows of any motion.
    """
    update, source, position = nav.update, nav.state.sources[nav.update.source], get(nav.state.x, POSITION)
    changed = frozen = False
    for row in range(update.count):
        if update.status[row] != ABSENT:
            changed = changed or source.tracks[row].changed_time == nav.state.time
            frozen = frozen or source.tracks[row].frozen != 0
    if changed or describe_motion(nav, 0).at_rest:  # at rest, the weather moves a barometer's height
        source.fix_radius = norm(position)
    variance = variance_along(nav.state.covariance, POSITION, unit(position))
    allowed = nav.config.sensors[update.source].gate * math.sqrt(max(variance, 0.0) + update.noise[0, 0])
    climbed = abs(norm(position) - source.fix_radius) > allowed and is_covered(
        nav, update.source, Quantity.HEIGHT.value
    )
    for row in range(update.count if (frozen or climbed) and not changed else 0):
        source.tracks[row].frozen = 1
        source.tracks[row].parked = source.tracks[row].parked and not climbed
