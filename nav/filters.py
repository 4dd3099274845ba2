"""Makes the filter that a scenario names, and runs any filter over rows."""

import numpy as np
from numpy.typing import NDArray

from nav.arrays import Array
from nav.navigator import Navigator, step_through
from nav.plugins import Filter, find_filter
from nav.settings.navigation import Settings
from nav.settings.tuning import FILTERS


def make_filter(settings: Settings) -> Filter:
    kind = settings.filter.kind
    return Navigator(settings) if kind in FILTERS else find_filter(kind)(settings)


def run_rows(filter: Filter, settings: Settings, rows: Array) -> tuple[Array, NDArray[np.int8]]:
    """The estimates and statuses of any filter, built in or plugged in."""
    return filter.run(rows) if isinstance(filter, Navigator) else step_through(filter, settings, rows)
