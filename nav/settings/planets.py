"""Planets: shape, spin, gravity, and the reference atmosphere that the filter assumes."""

from typing import Any, Literal

import numpy as np
from pydantic import Field, model_validator

from nav.arrays import Array
from nav.settings.schema import NonNegative, Positive, Table

GAS_CONSTANT = 8.314462618  # J/(mol K)
STANDARD_GRAVITY = 9.80665  # m/s²

_CONSTANTS: dict[str, dict[str, float]] = {
    "mars": {
        "gm_m3ps2": 4.282837e13,
        "j2": 1.9566e-3,
        "j2_radius_m": 3396.0e3,
        "rotation_radps": 7.0882181e-5,
        "equatorial_radius_m": 3396.19e3,
        "polar_radius_m": 3376.20e3,
    },
    "earth": {  # WGS 84
        "gm_m3ps2": 3.986004418e14,
        "j2": 1.08262982e-3,
        "j2_radius_m": 6378137.0,
        "rotation_radps": 7.292115e-5,
        "equatorial_radius_m": 6378137.0,
        "polar_radius_m": 6356752.3142,
    },
}

ATMOSPHERES: dict[str, dict[str, float]] = {
    "mars": {
        "surface_pressure_pa": 700.0,
        "surface_temperature_k": 220.0,
        "lapse_k_per_m": 0.0,
        "tropopause_m": 40e3,
        "scale_height_m": 8500.0,
        "molar_mass_kg_mol": 0.04349,
        "heat_ratio": 1.335,
    },
    "earth": {  # the International Standard Atmosphere
        "surface_pressure_pa": 101325.0,
        "surface_temperature_k": 288.15,
        "lapse_k_per_m": 0.0065,
        "tropopause_m": 11e3,
        "scale_height_m": 8000.0,
        "molar_mass_kg_mol": 0.0289644,
        "heat_ratio": 1.4,
    },
}


class Harmonics(Table):
    """A gravity field as fully normalised coefficients: `cosine[degree][order]`, from degree 0."""

    gm_m3ps2: Positive
    radius_m: Positive
    cosine: list[list[float]]
    sine: list[list[float]]

    @model_validator(mode="after")
    def _is_triangular(self) -> "Harmonics":
        lengths = list(range(1, len(self.cosine) + 1))
        if len(lengths) < 3 or any(
            [len(row) for row in rows] != lengths for rows in (self.cosine, self.sine)
        ):
            raise ValueError(
                "cosine and sine need a row of n + 1 coefficients for each degree n, to 2 or more"
            )
        return self


class Planet(Table):
    """A named planet. Any of its constants can be overridden."""

    name: Literal["mars", "earth"]
    gm_m3ps2: float = Field(ge=0)
    j2: float
    j2_radius_m: Positive
    rotation_radps: float
    equatorial_radius_m: Positive
    polar_radius_m: Positive
    harmonics: Harmonics | None = None  # replaces GM and J2

    @model_validator(mode="before")
    @classmethod
    def _fill_constants(cls, given: Any) -> Any:
        table = {"name": given} if isinstance(given, str) else given
        if not isinstance(table, dict):
            return table
        name = str(table.get("name", "")).lower()
        if name not in _CONSTANTS:
            raise ValueError(f"the planet's name must be 'mars' or 'earth', not {table.get('name')!r}")
        return {**_CONSTANTS[name], **table, "name": name}

    @property
    def spin(self) -> Array:
        return np.array([0.0, 0.0, self.rotation_radps])

    def gravitation(self, position: Array) -> Array:
        """Point-mass and J2 attraction, without the centrifugal term. Positions are on the last axis."""
        radius = np.linalg.norm(position, axis=-1, keepdims=True)
        up = position / radius
        oblateness = 1.5 * self.j2 * (self.j2_radius_m / radius) ** 2
        factor = 1 + oblateness * (np.array([1.0, 1.0, 3.0]) - 5 * up[..., 2:] ** 2)
        return -self.gm_m3ps2 / radius**2 * factor * up

    def gravity(self, position_fixed: Array) -> Array:
        """What a plumb line feels: gravitation and the centrifugal term."""
        return self.gravitation(position_fixed) - np.cross(self.spin, np.cross(self.spin, position_fixed))


class Atmosphere(Table):
    """The filter's idea of the air, with heights above the site. The planet gives the defaults.

    A barometer is read through the lapse rate. The density states count from an exponential profile.
    """

    surface_pressure_pa: Positive
    surface_temperature_k: Positive
    lapse_k_per_m: NonNegative
    tropopause_m: Positive
    scale_height_m: Positive
    molar_mass_kg_mol: float = Field(gt=0, lt=0.2)
    heat_ratio: float = Field(gt=1, lt=2)

    @model_validator(mode="after")
    def _stays_warm(self) -> "Atmosphere":
        if self.lapse_k_per_m * self.tropopause_m >= self.surface_temperature_k:
            raise ValueError("this lapse rate reaches 0 K below the tropopause")
        return self

    @property
    def gas_constant(self) -> float:
        """Specific, in J/(kg K)."""
        return GAS_CONSTANT / self.molar_mass_kg_mol

    @property
    def surface_density(self) -> float:
        return self.surface_pressure_pa / (self.gas_constant * self.surface_temperature_k)
