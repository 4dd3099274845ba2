"""Makes the filter that a scenario names, and runs any filter over rows."""

import numpy as np
from numpy.typing import NDArray

from nav.arrays import Array
from nav.error_states import Parts
from nav.errors import InputError
from nav.navigator import Navigator, step_through
from nav.plugins import Filter, find_filter
from nav.settings.navigation import Settings
from nav.settings.tuning import FILTERS

MAX_COVARIANCE_BYTES = 2e9


def make_filter(settings: Settings) -> Filter:
    kind = settings.filter.kind
    return Navigator(settings) if kind in FILTERS else find_filter(kind)(settings)


def run_rows(filter: Filter, settings: Settings, rows: Array) -> tuple[Array, NDArray[np.int8]]:
    """The estimates and statuses of any filter, built in or plugged in."""
    return filter.run(rows) if isinstance(filter, Navigator) else step_through(filter, settings, rows)


def run_with_covariance(navigator: Navigator, rows: Array) -> tuple[Array, NDArray[np.int8], Array, Parts]:
    """Also the covariance after each row, and the places of its states.

    Its first nine states are `nav_covariance`, so it gives the published sigmas.
    """
    parts = sorted(navigator.parts.items(), key=lambda part: part[1].start)
    kept = np.concatenate([np.arange(part.start, part.stop) for _, part in parts])
    if (size := 8 * len(rows) * len(kept) ** 2) > MAX_COVARIANCE_BYTES:
        raise InputError(
            f"the covariance of {len(kept)} states at {len(rows):,} samples needs {size / 1e9:.1f} GB, "
            f"and the limit is {MAX_COVARIANCE_BYTES / 1e9:g} GB. Shorten the flight with end_s, "
            "or step a Navigator and keep its nav_covariance when you need it"
        )
    estimates, statuses = np.empty((len(rows), len(navigator.fields))), np.empty(len(rows), np.int8)
    covariances, cells = np.empty((len(rows), len(kept), len(kept))), np.ix_(kept, kept)
    for row, covariance in enumerate(covariances):
        estimates[row : row + 1], statuses[row : row + 1] = navigator.run(rows[row : row + 1])
        covariance[:] = navigator.covariance[cells]
        covariance[:9, :9] = navigator.nav_covariance
    places = {name: slice(*np.searchsorted(kept, [part.start, part.stop]).tolist()) for name, part in parts}
    return estimates, statuses, covariances, places
