"""How a sample is handed to a filter, and what the filter says became of it."""

from enum import IntEnum

from nav.sizes import MAX_VALUES

ROW_WIDTH = 2 + MAX_VALUES  # time, the sensor's index, then its values, padded with NaN


class Status(IntEnum):
    USED = 0
    REWOUND = 1  # late, and applied in its proper place
    STANDBY = 2  # a motion sensor whose interval another has covered, or one that this model does not read
    GATED = 3  # too far from the prediction
    FROZEN = 4
    OUT_OF_RANGE = 5
    # From here on a sample is rejected: the filter is exactly as if it had never come.
    REPEATED = 6
    STALE = 7  # older than the rewind window or the entry state
    AHEAD = 8  # far in the future; applied after all if the next sample confirms the jump
    INVALID = 9  # not finite, or beyond anything physical


class Health(IntEnum):
    WAITING = 0
    OK = 1
    STANDBY = 2
    SILENT = 3
    GATED = 4
    FROZEN = 5
    OUT_OF_RANGE = 6
