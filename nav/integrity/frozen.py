"""Whether an aiding value that repeats is frozen, or the vehicle is simply still."""

import math

from nav.compiler import kernel
from nav.integrity import limits
from nav.integrity.coverage import is_covered
from nav.integrity.describe import Motion
from nav.integrity.innovations import Innovation
from nav.kernels.config import SensorConfig
from nav.kernels.detectors import Track
from nav.kernels.kalman import quadratic_form
from nav.kernels.layout import ABSENT, POSITION, Quantity
from nav.kernels.vector import get, norm, unit
from nav.kernels.workspace import Nav


@kernel
def follow_change(track: Track, time: float) -> None:
    """Call for a reading that differs from the last."""
    if track.frozen:
        track.run = 0
    track.changed_time, track.moving_since, track.motion = time, time, 0.0
    track.parked = track.frozen = 0


@kernel
def follow_repeat(track: Track, sensor: SensorConfig, innovation: Innovation, motion: Motion) -> None:
    """A reading is frozen if it repeats while the vehicle moves, and stays so until it changes.

    A parked receiver repeats by design. Motion from rest therefore counts only where it is more than the
    motion sensor's errors could have made.
    """
    time, elapsed = innovation.time, innovation.time - track.time
    change, noise = innovation.size - track.residual, math.sqrt(innovation.noise_variance)
    if abs(change) > limits.SIGNIFICANT_SIGMAS * math.sqrt(innovation.rate_variance) * elapsed:
        track.motion += change
    else:  # what chance has added up must not last
        track.motion *= limits.AVERAGING_S / (limits.AVERAGING_S + elapsed)
        track.moving_since = time if abs(track.motion) < noise else track.moving_since
        track.parked = track.parked or (motion.at_rest and not track.frozen)
    allowed = sensor.gate * noise
    if track.parked:
        allowed += (
            limits.IMPLAUSIBLE_SIGMAS * 0.5 * motion.acceleration_sigma * (time - track.moving_since) ** 2
        )
    track.frozen = track.frozen or abs(track.motion) > allowed


@kernel
def follow_fix(nav: Nav) -> None:
    """A receiver that has lost lock repeats its whole fix. Another sensor's height can show that.

    Without the fixes, the vertical may be the only direction in which the filter knows of any motion.
    """
    update, source, position = nav.update, nav.state.sources[nav.update.source], get(nav.state.x, POSITION)
    for row in range(update.count):
        if update.status[row] != ABSENT and source.tracks[row].changed_time == nav.state.time:
            source.fix_radius = norm(position)
            return
    variance = quadratic_form(nav.state.covariance, POSITION, unit(position), POSITION, unit(position))
    allowed = nav.config.sensors[update.source].gate * math.sqrt(max(variance, 0.0) + update.noise[0, 0])
    if abs(norm(position) - source.fix_radius) > allowed and is_covered(
        nav, update.source, Quantity.HEIGHT.value
    ):
        for row in range(update.count):
            source.tracks[row].frozen, source.tracks[row].parked = 1, 0
