"""What the kernels change: the filter's state, and their scratch space."""

from collections.abc import Callable
from functools import cache
from typing import Annotated, Any

from nav.arrays import Array
from nav.compiler import Entry, lowered_by
from nav.compiler.entry import LOADED
from nav.kernels.config import Config, PerState, PerValue
from nav.kernels.detectors import Cause, Coverage, Events, Fault, HeightError, ImuMonitor, Offset, Track
from nav.kernels.layout import (
    BLOCK,
    LOG,
    MAX_FIELDS,
    MOVING,
    PROCESSES,
    QUANTITIES,
    RING,
    SIZE,
    SOURCE_SLOTS,
)
from nav.kernels.record import Integers, Record, Records, Storage, Triple, dtype_of
from nav.sizes import MAX_VALUES
from nav.status import ROW_WIDTH

Square = Annotated[Array, SIZE, SIZE]
Nominal = Annotated[Array, SIZE]


class Fit(Record):
    """A motion sensor's latest force or rate, and its backward differences up to the fourth."""

    samples: int  # in a row, evenly spaced
    differences: Annotated[Array, 5, 3]
    first_variance: float  # running means of the squares of the first two differences
    second_variance: float


class Residue(Record):
    """The sum of the errors that integration has left, in fixed axes, and the variance added for it."""

    total: Triple
    variance: float


class SourceState(Record):
    time: float  # of the latest sample,
    values: PerValue  # and its values
    health: int
    fused: int
    refused: int
    resets: int

    # Of a motion sensor: the means over its latest interval, and the values at that interval's end.
    span: float
    clock_error: float  # how far its stamps have run ahead of the sum of its own intervals
    force: Triple
    rate: Triple
    end_force: Triple
    end_rate: Triple
    force_slope: Triple
    rate_slope: Triple
    rate_change: Triple
    force_kink: float
    rate_kink: float
    force_fit: Fit
    rate_fit: Fit
    monitor: ImuMonitor

    # Of an aiding source:
    nis: float
    nis_sum: float
    dof: int
    dof_sum: int
    innovation_fused: int
    whitened: PerValue
    variance: PerValue  # as last used
    rows: Annotated[Integers, MAX_VALUES]  # which values `whitened` holds
    reset_time: float
    states_accuracy: int  # one of its samples has
    height_error: HeightError
    offset: Offset
    fix_radius: float  # the estimate's, when a position fix last changed
    own: Storage  # a record that its module declares
    tracks: Annotated[Records[Track], MAX_VALUES]
    coverage: Annotated[Records[Coverage], QUANTITIES]
    residuals: int
    last_residual: PerValue
    noise_scale: PerValue  # of the configured variance


class Held(Record):
    """The motion sample in force, and the running means and variances of recent ones."""

    time: float
    sensor: int
    reading: Triple
    force: Triple
    rate: Triple
    mean_force: Triple
    mean_rate: Triple
    smooth_force: Triple  # over just long enough to take vibration out
    force_variance: float
    rate_variance: float
    spike_variance: float  # of a step in force that the next sample may show to be a spike
    jolt_variance: float  # of the force, while a segment is starting
    clock_variance: float  # of velocity, for a stamp that may be out by the sensor's clock error
    gap_velocity_variance: float  # what coasting since that sample has cost
    gap_attitude_variance: float
    unturned_s: float  # of a gap in logging since that sample, in which the attitude was held


class SensedDrag(Record):
    """Smoothed drag, and the air that follows from it."""

    fast: float
    slower: float
    level: float
    slow: float
    density: float
    dynamic_pressure: float
    mach: float
    static_pressure: float


class Matching(Record):
    density_seen_until: float
    count: int
    rescaled_source: int  # during its first samples, or -1
    scale: Annotated[Array, len(PROCESSES)]
    added: Annotated[Array, len(PROCESSES)]


class Flown(Record):
    """The way since the slow states last moved."""

    elapsed: float
    climb: float  # up and down alike
    shift: Triple
    total_climb: float  # since the start


class Ground(Record):
    seen: int  # a range has been fused
    distance: float  # flown since then
    mapped: float  # the plane that fits the grid beneath the vehicle: its height,
    mapped_at: Triple  # at this place,
    gradient: Triple
    misfit: float  # and the variance of the grid about it,
    reach: float  # within this distance
    over_grid: int  # the vehicle is within the grid's edges
    departures: int  # how often it has left them,
    first_departure: float  # and the first time


class ParkedGap(Record):
    """The latest gap in logging that began on the ground, with no motion sensor to say more."""

    sensor: int
    length: float
    watched_until: float  # by when the aids will have shown where the vehicle is
    radius: float  # before it


class Levelling(Record):
    preset: int  # the attitude is already what levelling will find
    samples: int
    began: float
    block_began: float
    restlessness: float  # the angle between its last two blocks, if it had to settle for them
    heading: Triple
    block: Triple  # sums of force, in body axes
    block_before: Triple


class FilterState(Record):
    """Everything that a sample can change, so a copy of it is a checkpoint."""

    time: float
    row_time: float
    row_sensor: int
    record_end: float  # the time of the last row of a sensor that the model reads
    aligned: int
    updated: int
    segment: int
    worst_fault: int  # the highest level in the fault log
    next_health: float
    held: Held
    flown: Flown
    ground: Ground
    parked_gap: ParkedGap
    levelling: Levelling
    drag: SensedDrag
    events: Events
    velocity_residue: Residue
    attitude_residue: Residue
    matching: Matching
    x: Nominal
    extra_variance: PerState  # what a source now allows an error state, beyond its configured figures
    sources: Annotated[Records[SourceState], SOURCE_SLOTS]
    fault_log: Annotated[Records[Fault], SOURCE_SLOTS, len(Cause)]
    covariance: Square
    noise_share: Square  # the part of the covariance that comes from the rescaled source


class Step(Record):
    """One step of motion. The increments are in the axes of their sensor."""

    dt: float
    end: float
    sensor: int  # NO_SENSOR holds the velocity
    velocity_variance: float
    attitude_variance: float
    dv: Triple
    dtheta: Triple
    coning: Triple
    sculling: Triple
    rate: Triple
    rate_change: Triple
    gravity_anomaly: Triple
    dv_fixed: Triple  # the sensed change of velocity, which the model leaves here


class Update(Record):
    source: int
    count: int
    nis: float
    status: Annotated[Integers, MAX_VALUES]  # of each value
    measured: PerValue
    variance: PerValue
    accuracy: Annotated[Array, 2]  # what follows the sample's values, where a receiver states its error
    # How a sound value's own errors can change: the variance of their rate, and what they gain in a second.
    error_rate_variance: PerValue
    error_walk: PerValue
    predicted: PerValue
    innovation: PerValue
    innovation_variance: PerValue
    scratch: PerValue
    whitened: PerValue
    noise: Annotated[Array, MAX_VALUES, MAX_VALUES]  # R
    root: Annotated[Array, MAX_VALUES, MAX_VALUES]  # the lower Cholesky factor of H P H' + R
    correction: PerState
    sensitivity: Annotated[Array, MAX_VALUES, SIZE]  # H
    cross: Annotated[Array, MAX_VALUES, SIZE]  # H P
    gain: Annotated[Array, MAX_VALUES, SIZE]  # the transpose of K


class Points(Record):
    x: Nominal  # the state that a source is asked to predict for
    center: Nominal
    error: PerState
    root: Square
    odd: Square
    even: Square


class Trace(Record):
    """For the smoother: the transition since it last looked, and the estimate before the latest update."""

    updated: int
    repeating: int  # a later pass takes the first one's verdicts, and does not judge again
    verdicts: Annotated[Integers, MAX_VALUES]
    widened: int  # it was reset,
    unwidened: Square  # from this covariance
    x: Nominal
    transition: Square
    covariance: Square


class Correction(Record):
    """What one update did to a process's states, and the noise that they had gained since the last."""

    change: Triple
    shrinkage: float
    configured: float
    added: float


class Nav(Record):
    halt: int
    news: int
    may_jump: int
    stop_on_news: int
    supplied: int
    output: Annotated[Array, MAX_FIELDS]
    readout: Annotated[Array, 4]  # what `readout_noise` gave for that output
    step: Step
    first_order: Annotated[Array, MOVING, SIZE]
    transition: Annotated[Array, MOVING, SIZE]  # the moving rows of the transition matrix, less the identity
    product: Annotated[Array, MOVING, SIZE]
    config: Config
    state: FilterState
    update: Update
    points: Points
    traced: Trace
    statuses: Annotated[Integers, BLOCK]
    estimates: Annotated[Array, BLOCK, MAX_FIELDS]
    log: Annotated[Array, LOG, ROW_WIDTH]
    residuals: Annotated[Array, SOURCE_SLOTS, RING, MAX_VALUES, 3]
    corrections: Annotated[Records[Correction], RING, len(PROCESSES)]


NAV = dtype_of(Nav)
Part = Callable[[Nav, int], int]


@cache
def entry_of(part: Part) -> Entry:
    """A part is a kernel that is compiled apart from its callers, and only for a scenario that uses it."""
    return Entry(part, NAV, int, returns=int)


@lowered_by("call")
def call(address: int, nav: Nav, argument: Any) -> int:
    """Run the part that has this address."""
    return int(LOADED[address].function(nav, argument))
