"""The state vector, and the constants that the kernels share."""

from enum import IntEnum

from nav.sizes import MAX_SENSORS, MAX_WINDOW

# The error state begins with these, in fixed axes; true attitude = small rotation * estimate. The nominal
# state has the same indices: ATTITUDE holds its quaternion's vector part, and SCALAR, which has no error, the
# rest. What follows depends on the scenario: see nav/error_states.py.
POSITION, VELOCITY, ATTITUDE, SCALAR = 0, 3, 6, 9
MOVING = 12  # only the states before this one can have dynamics; the rest are constants or slow processes
VOID = 128  # a state that the scenario does not have lies here, beyond all arithmetic, and stays zero
SIZE = VOID + 8

MODELS = ("drag", "strapdown", "aero")
DRAG, STRAPDOWN, AERO = range(3)
EKF, IEKF, UKF, ADAPTIVE = range(4)
# A sensor's kind: one of the motion sensors, an aiding source with samples, a plug-in's, or one with none.
ACCEL, IMU, INCREMENTS, RECORDED, SAMPLED, CUSTOM, INTERNAL = range(7)
SOURCE_SLOTS = MAX_SENSORS + 2
NO_SENSOR = -1
ABSENT = -1  # in place of a Status, for a value that a sample does not have

EVENTS = ("peak_deceleration", "mortar", "radar_lock", "apogee", "touchdown")
PEAK, MORTAR, RADAR_LOCK, APOGEE, TOUCHDOWN = range(5)
# Bits of `news`. Those below EVENT_NEWS say which sources have a new innovation.
EVENT_NEWS, HEALTH_NEWS = 1 << 16, 1 << 17

PROCESSES = ("accel", "density")  # the process noises that covariance matching estimates
ACCEL_NOISE, DENSITY_NOISE = range(2)

# What a model is asked to move: the estimate with its transition, the estimate alone, or a sigma point.
LINEARISE, CENTER, POINT = range(3)
# The turns of covariance matching in an update.
BEFORE_GATE, BEFORE_UPDATE, AFTER_UPDATE = range(3)

# Why the kernel handed a row back, or stopped early.
OUT_OF_ORDER, UNUSABLE, DIVERGED, HAS_NEWS, NEEDS_PLUGIN = range(5)

BLOCK = 64  # rows between checkpoints
LOG = 64 * BLOCK  # rows kept for rewinding
# Residual windows are not checkpointed. They are rings so long that a rewind finds its entries intact.
RING = LOG + MAX_WINDOW
MAX_FIELDS = 40

LIMITED, WATCHED = 1, 2  # what is done about a state that leaves its prior far behind


class Quantity(IntEnum):
    """What a measured value shows. Sources that show the same can outvote each other."""

    UNUSED = 0
    PLACE = 1  # north or east
    HEIGHT = 2
    RANGE = 3  # height above the ground
    VELOCITY = 4
    AIR = 5
    OTHER = 6


QUANTITIES = len(Quantity)
