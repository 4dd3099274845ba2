"""The readings that a device sends before it has started up: many boards reset when their port opens."""

import numpy as np

from nav.arrays import Array

LONGEST_S = 5.0
_SIGMAS = 6
_LEAST_DEPARTURE = np.repeat([0.05, 0.005], 3)  # m/s² and rad/s, for a device whose counts hide its noise


def start_up_count(rates: Array) -> int:
    """How many of a resting device's first rows are unlike its last quarter."""
    split = len(rates) * 3 // 4
    steady = rates[split:]
    if len(steady) < 3:
        return 0
    allowed = np.maximum(_SIGMAS * steady.std(axis=0), _LEAST_DEPARTURE)
    is_like = ~(np.abs(rates[:split] - steady.mean(axis=0)) > allowed).any(axis=1)
    return int(is_like.argmax()) if is_like.any() else 0
