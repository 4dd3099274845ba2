"""A capsule's force coefficients by Mach number and total angle of attack."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from nav.arrays import Array
from nav.settings.schema import Table

MAX_MACH_NODES = 64


class AeroTable(Table):
    """Rows of [angle of attack in degrees, Mach, C_N, C_A]. Each angle may have its own Mach numbers."""

    description: str = ""
    rows: list[tuple[float, float, float, float]] = Field(min_length=1, max_length=4096)

    @model_validator(mode="after")
    def _is_usable(self) -> "AeroTable":
        if any(mach <= 0 or axial <= 0 or angle < 0 for angle, mach, _, axial in self.rows):
            raise ValueError("Mach and C_A must be positive, and the angle of attack not negative")
        if len({row[:2] for row in self.rows}) < len(self.rows):
            raise ValueError("two rows have the same angle of attack and Mach number")
        if len({row[1] for row in self.rows}) > MAX_MACH_NODES:
            raise ValueError(f"a table may hold {MAX_MACH_NODES} different Mach numbers at most")
        return self

    def grid(self, *, base_drag: bool) -> "AeroGrid":
        rows = np.array(sorted(self.rows))
        if base_drag:
            rows[:, 3] += base_drag_coefficient(rows[:, 1])
        angles, machs = np.unique(rows[:, 0]), np.unique(rows[:, 1])
        by_angle = [rows[rows[:, 0] == angle] for angle in angles]
        normal, axial = (np.array([np.interp(machs, at[:, 1], at[:, k]) for at in by_angle]) for k in (2, 3))
        return AeroGrid(np.radians(angles), machs, normal, axial)


@dataclass(frozen=True)
class AeroGrid:
    """The table on a full grid, interpolated linearly and held constant beyond its edges."""

    angles: Array
    machs: Array
    normal_grid: Array  # by angle, then Mach
    axial_grid: Array

    def axial(self, mach: ArrayLike, angle: ArrayLike = 0.0) -> Array:
        return self._interpolate(self.axial_grid, mach, angle)

    def normal(self, mach: ArrayLike, angle: ArrayLike) -> Array:
        return self._interpolate(self.normal_grid, mach, angle)

    def _interpolate(self, grid: Array, mach: ArrayLike, angle: ArrayLike) -> Array:
        mach, angle = np.asarray(mach, dtype=float), np.asarray(angle, dtype=float)
        weights = (np.interp(angle, self.angles, hat) for hat in np.eye(len(self.angles)))
        terms = [weight * np.interp(mach, self.machs, row) for weight, row in zip(weights, grid, strict=True)]
        return np.sum(terms, axis=0)


def base_drag_coefficient(mach: Array) -> Array:
    """Suction on the afterbody, which a forebody-only table leaves out. It matters below Mach 10.

    The polynomial is a Viking-era correction whose original source we have not seen.
    """
    return np.maximum(0.0, -(0.008325 + 0.11293 / mach - 1.801 / mach**2 + 1.2885 / mach**3))
