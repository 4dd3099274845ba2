"""What a GNSS receiver's fixes and velocities share: a stated accuracy, an unsure delay, and an antenna.

A sample whose delay is δ more than the scenario says measures the vehicle as it was δ earlier, so it is off
by -δ times its own rate of change. Fixes and velocities each have their own δ, since a receiver smooths its
velocity, which can then lag a tenth of a second more.
"""

import math

from nav.compiler import kernel
from nav.integrity import limits
from nav.kernels.record import Record, Triple
from nav.kernels.vector import Vector, dot, get
from nav.kernels.workspace import Nav
from nav.sources.declaration import Setup

_JITTER = 0.2  # of the delay's sigma, that differs from sample to sample


class ReceiverSettings(Record):
    bias: int  # where its three error states lie,
    delay: int  # and the error of its delay
    bias_variance: float  # the instrument's figures, for a sample that states no accuracy
    bias_walk: float
    jitter_variance: float
    antenna_variance: float


class ReceiverState(Record):
    time: float  # of the latest sample
    begun: int
    stated_height: int  # the latest fix stated its height's accuracy
    lasting_variance: Triple  # of each bias, had nothing measured it
    change: Triple  # the rate at which each value changes


@kernel
def stated_variance(nav: Nav, index: int, which: int) -> float:
    """The square of one of the sample's accuracies, or 0 if it states none."""
    sigma = nav.update.accuracy[which]
    if not 0 < sigma < math.inf:
        return 0.0
    nav.state.sources[index].states_accuracy = 1
    return min(max(sigma, limits.FINEST_ACCURACY), limits.COARSEST_ACCURACY) ** 2


@kernel
def allow_for_motion(nav: Nav, own: ReceiverSettings, memory: ReceiverState, change: Vector) -> None:
    """Add the noise of uneven stamps, and of an antenna that swings about the IMU.

    The swing is a speed. Over the second that a turn lasts, the same figure is a distance.
    """
    held = nav.state.held
    turning = dot(get(held.mean_rate, 0), get(held.mean_rate, 0)) + held.rate_variance
    for row in range(3):
        memory.change[row] = change[row]
        nav.update.variance[row] += own.jitter_variance * change[row] ** 2 + own.antenna_variance * turning


@kernel
def add_own_errors(nav: Nav, own: ReceiverSettings, memory: ReceiverState) -> None:
    """To a prediction. The rate of change counts as known, or the delay would seem to measure it."""
    x, update = nav.points.x, nav.update
    for row in range(3):
        update.predicted[row] += x[own.bias + row] - x[own.delay] * memory.change[row]
        update.sensitivity[row, own.bias + row] = 1.0
        update.sensitivity[row, own.delay] = -memory.change[row]


def configure_receiver(setup: Setup, own: ReceiverSettings) -> None:
    sigma_delay_s = setup.sensor.sigma_delay_s
    own.delay = setup.states.add(f"{setup.sensor.kind}_delay_s", sigma_delay_s)
    setup.states.watch(own.delay, 1)
    own.jitter_variance = (_JITTER * sigma_delay_s) ** 2
    own.antenna_variance = setup.sensor.sigma_position_m**2
    setup.record.holds_at_rest = True
