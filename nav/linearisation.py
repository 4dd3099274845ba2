"""A plug-in's measurement, linearised by central differences so that the user writes no Jacobian."""

import numpy as np

from nav.arrays import Array
from nav.error_states import Parts
from nav.errors import InputError
from nav.kernels.errors import retract
from nav.kernels.layout import ABSENT
from nav.kernels.workspace import Nav
from nav.plugins import Measurement
from nav.state import State
from nav.status import MAX_VALUES, Status

_STEP_SIGMAS = 0.01


def supply(nav: Nav, measurement: Measurement, name: str, parts: Parts, values: Array) -> None:
    """Fill `nav.update` with a row for each value that the plug-in predicts."""
    state, update, dimension = nav.state, nav.update, nav.config.dimension

    def predict(error: Array) -> Array:
        x = np.empty(dimension)
        retract(dimension, state.x, error, 1.0, nav.config.spherical, x)
        return np.atleast_1d(np.asarray(measurement.predict(State(state.time, x, parts)), dtype=float))

    predicted = predict(np.zeros(dimension))
    sigma = np.atleast_1d(np.asarray(measurement.sigma, dtype=float))
    if predicted.ndim > 1 or not 0 < len(predicted) <= MAX_VALUES or len(sigma) not in (1, len(predicted)):
        raise InputError(
            f"measurement {name!r} must predict 1 to {MAX_VALUES} values, with a sigma for all or each"
        )
    if not np.all(sigma > 0):
        raise InputError(f"measurement {name!r}: its sigma must be above 0")
    present = ~np.isnan(values[: len(predicted)])
    update.count = size = len(predicted)
    update.measured[:size], update.predicted[:size] = np.where(present, values[:size], predicted), predicted
    update.variance[:size], update.status[:size] = sigma**2, np.where(present, Status.USED, ABSENT)
    update.sensitivity[:] = 0.0
    update.error_rate_variance[:] = update.error_walk[:] = 0.0
    steps = _STEP_SIGMAS * np.sqrt(np.maximum(state.covariance.diagonal()[:dimension], 0))
    for j in np.flatnonzero(steps):
        error = steps[j] * np.eye(dimension)[j]
        update.sensitivity[:size, j] = present * (predict(error) - predict(-error)) / (2 * steps[j])
    nav.supplied = 1
