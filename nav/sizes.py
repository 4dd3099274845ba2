"""The sizes that the filter's records are built with."""

MAX_SENSORS = 8
MAX_VALUES = 8  # in one sample
MAX_WINDOW = 200  # residuals, for covariance matching
