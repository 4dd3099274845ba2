"""A reference in memory."""

from dataclasses import dataclass
from typing import NamedTuple

from nav.arrays import Array
from nav.settings.planets import Planet


class Samples(NamedTuple):
    """Quantities that share a clock. Each is NaN where it has no value."""

    time: Array  # rising
    values: dict[str, Array]  # by the names of FIELDS or MAP_TERMS, in SI units and radians


@dataclass(frozen=True)
class Trajectory:
    name: str
    tables: tuple[Samples, ...]
    planet: Planet
    longest_step_s: float  # estimates that are further apart have a gap between them
    has_unknown_datum: bool = False  # its heights are to be shifted to meet ours
    notes: tuple[str, ...] = ()  # what was done to compare like with like
    warnings: tuple[str, ...] = ()

    def has(self, name: str) -> bool:
        return any(name in table.values for table in self.tables)
