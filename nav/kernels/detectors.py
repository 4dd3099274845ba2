"""What the detectors of `nav/integrity` remember from one sample to the next."""

from enum import IntEnum
from typing import Annotated

from nav.arrays import Array
from nav.kernels.layout import EVENTS
from nav.kernels.record import Record, Records, Triple


class Mode(IntEnum):
    """The states of an aiding value. `integrity/aiding.py` has the transitions."""

    ACQUIRING = 0
    FUSING = 1
    REJECTED = 2
    RESET = 3
    FAULTY = 4


class Cause(IntEnum):
    """What the fault log can hold against a sensor. `integrity/messages.py` puts each in words."""

    HUNG = 0
    NOISELESS = 1
    CLIPPED = 2
    SATURATED = 3
    STUCK = 4
    SPIKES = 5
    GAP = 6
    NO_GRAVITY = 7
    RESTLESS = 8
    OUT_OF_RANGE = 9
    OUTLIERS = 10
    FROZEN = 11
    UNCONFIRMED = 12
    SET_ASIDE = 13
    DISAGREES = 14
    GROUND_STEP = 15
    RESET = 16
    INCONSISTENT = 17
    IMPLAUSIBLE = 18
    UNDERGROUND = 19
    RANGE_STEP = 20
    TIED = 21
    OUTAGE = 22
    OFFSET_MOVED = 23


class Fault(Record):
    """One entry of the fault log."""

    count: int  # of samples
    level: int
    time: float  # when it first reached that level
    value: int  # which value, channel or state was worst,
    worst: float  # and by how much
    other: int  # the sensor on the other side of a disagreement


class Readings(Record):
    """The statistics of one accelerometer, gyro or aiding value. The first two are in m/s² and rad/s."""

    value: float
    first: float
    peak: float
    limit: float  # at which it has been seen to saturate
    steps: Annotated[Array, 4]  # from each of the last samples to the next, newest first
    step_variance: float
    smallest_step: float
    last_step: float  # that was more than rounding
    reversals: int  # of the sign of such steps
    changes: int
    running_mean: float  # over about a second
    running_variance: float
    repeats: int  # of its present value
    longest_repeat: int  # of those that were no fault
    repeat_share: float
    inflated_s: float  # of its present fault, for which the covariance has been inflated
    error_sum: float  # of the increments in doubt,
    inflation: float  # and the variance that they have added


class ImuMonitor(Record):
    samples: int
    sample: Annotated[Array, 7]  # the latest
    repeats: int  # of all its values at once
    longest_repeat: int
    hung: int
    channels: Annotated[Records[Readings], 6]


class Track(Record):
    """One value of an aiding source. Innovations and their drifts are in that value's unit."""

    mode: int
    time: float
    reading: float
    residual: float  # the last innovation, less what the update took of it
    innovation_rate: float
    lost_lock: int  # the latest sample came after a long silence
    readings: Readings

    # While the reading repeats:
    changed_time: float
    moving_since: float
    motion: float  # of the estimate since then
    parked: int  # the vehicle has been at rest
    frozen: int

    # The run of samples that have not been fused, and whose innovations move smoothly:
    run: int
    run_since: float
    run_reading: float  # its first
    run_drift: float
    run_peak: float
    jumped: int  # it began with a step that no motion could make
    drifting: int  # it has moved by more than the estimate's errors allow
    outvoted: int  # another source could have seen the same error, and did not

    disputed_s: float  # for which it has failed the gate or diverged, with nothing to outvote it

    # The part of that run whose innovation has held still:
    steady: int
    steady_since: float
    steady_drift: float

    # Of fused samples:
    fused_time: float
    fused_distance: float
    fused_residual: float
    direction: Triple
    sigma: float  # of the innovation
    mean_sigmas: float
    mean_square_sigmas: float
    drift: float  # of the recent readings from dead reckoning
    drift_tolerance: float
    correction_squares: float  # of what recent updates have added to the prediction
    diverging_s: float  # for which that drift has been more than chance or the errors allow
    step_signature: float  # of the likeliest recent step in the readings: the share that is still unfused,
    step_evidence: float  # the innovations weighted by that,
    step_information: float  # and the inverse of its size's variance


class Coverage(Record):
    """What became of a source's samples of one Quantity."""

    fused: int
    covered: int  # not fused, while another source gave the same
    uncovered: int
    first_uncovered_time: float
    uncovered_time: float
    first_fused_time: float
    fused_time: float
    fused_s: float  # the time that fused samples span
    fused_values: int  # in the latest of them
    disputed_s: float  # the longest of its values'
    unconfirmed: float  # what its error states now explain, if that is more than they may
    disagreed: int  # it has been at odds with another sensor for seconds on end


class HeightError(Record):
    """The lasting error of a barometer's or a receiver's height, and how far that can change."""

    metres: float  # as its error states have it
    walked: float  # the variance that its random walks have gained since the start
    passing: float  # the variance of the parts that come and go
    usual: float  # the variance of an error that is no surprise, however soon it comes
    noise: float  # the variance of the mean of its recent readings


class Offset(Record):
    """Two sensors' height errors, when their difference was first well known."""

    other: int  # the second sensor, which is later in the list; 0 until there is one
    own_m: float
    other_m: float
    walked: float
    variance: float  # of the difference


class Events(Record):
    time: Annotated[Array, len(EVENTS)]
    detected: Annotated[Array, len(EVENTS)]

    drag_time: float
    mean_drag: float
    peak_drag: float
    peak_time: float
    jolting: int  # the number of samples in a row whose drag is off its course
    jolt_time: float  # of the first jolt that may be the mortar's
    lasting_jolt_time: float  # of one that is more than a lone sample, or NaN
    jolt_speed: float

    has_climbed: int
    lowest: float
    highest: float
    highest_time: float

    was_aloft: int
    sink: float  # at the last sample, if significant
    sink_sigma: float
    last_jolt_time: float
    impact_time: float
    impact_until: float  # by when it must have ended the descent
    impact_sink: float  # just before it
    impact_sigma: float
