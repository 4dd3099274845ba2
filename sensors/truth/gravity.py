"""A spherical-harmonic gravity field, laid out for the truth's kernels."""

import numpy as np

from nav.arrays import Array
from nav.settings.planets import Harmonics
from sensors.truth.kernels import gravity
from sensors.truth.kernels.layout import PHASE_RECORD


class Field:
    def __init__(self, harmonics: Harmonics, rotation_radps: float) -> None:
        self._terms = harmonic_terms(harmonics)
        self._phase: np.ndarray = np.zeros(1, PHASE_RECORD)
        self._phase[["field_gm", "field_radius", "rotation"]] = (
            harmonics.gm_m3ps2,
            harmonics.radius_m,
            rotation_radps,
        )

    def gravitation(self, times: Array, positions_inertial: Array) -> Array:
        """In inertial axes, a row for each time."""
        times, positions = (np.ascontiguousarray(each, dtype=float) for each in (times, positions_inertial))
        out = np.empty_like(positions)
        gravity.TABULATE(self._phase, self._terms, times, positions, out)
        return out


def harmonic_terms(harmonics: Harmonics | None) -> Array:
    """By order, then degree: the two coefficients, and three factors of the recursions."""
    size = len(harmonics.cosine) if harmonics else 0
    terms = np.zeros((size, size, 5))
    for n in range(size):
        assert harmonics
        m = np.arange(n + 1)
        terms[m, n, 0], terms[m, n, 1] = harmonics.cosine[n], harmonics.sine[n]
        m = m[:-1]
        squares = n**2 - m**2
        terms[m, n, 2] = np.sqrt((4 * n**2 - 1) / squares)
        terms[m, n, 3] = np.sqrt((2 * n + 1) * ((n - 1) ** 2 - m**2) / (abs(2 * n - 3) * squares))
        terms[m, n, 4] = np.sqrt(squares * (2 * n + 1) / (2 * n - 1))
    return terms
