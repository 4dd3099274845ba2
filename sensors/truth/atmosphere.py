"""The air that the truth flies through: always in hydrostatic balance, however it is given or dispersed."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from nav.arrays import Array
from nav.errors import InputError
from nav.settings.planets import ATMOSPHERES, GAS_CONSTANT, Planet
from sensors.truth.settings import Dispersions, TruthAtmosphere

BOTTOM_M, TOP_M, STEP_M = -3e3, 400e3, 100.0
HEIGHTS = np.arange(BOTTOM_M, TOP_M + STEP_M, STEP_M)
_GROUND = round(-BOTTOM_M / STEP_M)
_WAVELENGTHS_M = np.geomspace(4e3, 60e3, 16)
_WAVE_GROWTH_M, _MAX_WAVE_GROWTH = 60e3, 4.0  # waves grow with height until they break
_WIND_SMOOTHING_M = 150.0
_WIND_DEPTH_M = 10e3  # the winds aloft have 76% of their strength at this height


@dataclass(frozen=True)
class Air:
    """Profiles at HEIGHTS."""

    temperature: Array
    surface_pressure: float
    wind: Array  # columns north and east
    gravity: Array
    gas_constant: float
    heat_ratio: float

    def table(self) -> Array:
        """Columns ln(density), ln(pressure), north wind and east wind."""
        thinning = _integral(self.gravity / (self.gas_constant * self.temperature))
        log_pressure = np.log(self.surface_pressure) - (thinning - thinning[_GROUND])
        log_pressure = np.maximum(log_pressure, -200.0)  # a vacuum that still has a speed of sound
        log_density = log_pressure - np.log(self.gas_constant * self.temperature)
        return np.column_stack([log_density, log_pressure, self.wind])


def nominal_air(given: TruthAtmosphere, planet: Planet, ground_radius_m: float, up: Array) -> Air:
    """The stated atmosphere, held up against the gravity along `up`."""
    if given.file:
        from sensors.truth.profile_file import with_profile

        given = with_profile(given, Path(given.file))
    default = ATMOSPHERES[planet.name]
    gas_constant = GAS_CONSTANT / (given.molar_mass_kg_mol or default["molar_mass_kg_mol"])
    gravity = -planet.gravity(np.outer(ground_radius_m + HEIGHTS, up)) @ up
    if gravity.min() <= 0:
        raise InputError("planet: its gravity is too weak, or its spin too fast, to hold an atmosphere")
    if given.temperature_k and given.surface_pressure_pa:
        heights, temperatures = np.array(given.temperature_k).T
        temperature = monotone_cubic(heights, temperatures, np.clip(HEIGHTS, heights[0], heights[-1]))
        surface_pressure = given.surface_pressure_pa
    else:
        surface = default["surface_pressure_pa"] / (gas_constant * default["surface_temperature_k"])
        surface = given.surface_density_kg_m3 or surface
        exponential = [
            (0.0, surface),
            (given.scale_height_m or default["scale_height_m"], surface / np.exp(1)),
        ]
        log_density = _log_density(np.array(given.density_kg_m3 or exponential))
        column = _pressure_over_density(log_density, gravity)
        temperature, surface_pressure = column / gas_constant, column[_GROUND] * np.exp(log_density[_GROUND])
    heat_ratio = given.heat_ratio or default["heat_ratio"]
    return Air(temperature, surface_pressure, _wind(given), gravity, gas_constant, heat_ratio)


def disperse_air(air: Air, spread: Dispersions, start_height_m: float, rng: np.random.Generator) -> Air:
    """Disturb the temperature and the density at the ground. Pressure and density aloft follow."""
    cosines, sines = _wave_shapes()
    cosine, sine = rng.standard_normal((2, len(_WAVELENGTHS_M))) / np.sqrt(len(_WAVELENGTHS_M))
    growth = np.minimum(np.exp(HEIGHTS / _WAVE_GROWTH_M), _MAX_WAVE_GROWTH)
    waves = spread.waves * growth * (cosines @ cosine + sines @ sine)
    warming = np.exp(spread.temperature * rng.standard_normal() + waves)
    pressure = air.surface_pressure * warming[_GROUND] * np.exp(spread.density * rng.standard_normal())
    steps = spread.wind_walk_mps * np.sqrt(STEP_M / 1e3) * rng.standard_normal((len(HEIGHTS), 2))
    walk = _smoothed(np.cumsum(steps, axis=0))
    at_start = walk[min(int(np.searchsorted(HEIGHTS, start_height_m)), len(HEIGHTS) - 1)]
    wind = air.wind + spread.wind_sigma_mps * rng.standard_normal(2) + walk - at_start
    if spread.wind_aloft_mps:
        layers = slice(len(_WAVELENGTHS_M) // 2, None)  # 17 to 60 km long
        waves = np.hstack([cosines[:, layers], sines[:, layers]])
        aloft = waves @ rng.standard_normal((waves.shape[1], 2)) / np.sqrt(waves.shape[1] / 2)
        wind += spread.wind_aloft_mps * np.tanh(np.maximum(HEIGHTS, 0) / _WIND_DEPTH_M)[:, None] * aloft
    return replace(air, temperature=air.temperature * warming, surface_pressure=pressure, wind=wind)


@cache
def _wave_shapes() -> tuple[Array, Array]:
    phases = 2 * np.pi * HEIGHTS[:, None] / _WAVELENGTHS_M
    return np.cos(phases), np.sin(phases)


def _integral(values: Array) -> Array:
    return np.append(0.0, np.cumsum(values[1:] + values[:-1]) * STEP_M / 2)


def monotone_cubic(nodes: Array, values: Array, wanted: Array) -> Array:
    """SciPy's PchipInterpolator, which takes longer to import than a flight takes to simulate."""
    widths = np.diff(nodes)
    chords = np.diff(values) / widths
    slopes = np.full(len(nodes), chords[0])
    if len(nodes) > 2:
        left, right = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1]
        product = np.maximum(chords[:-1] * chords[1:], 0.0)
        slopes[1:-1] = (
            (left + right) * product / np.where(product, left * chords[1:] + right * chords[:-1], 1)
        )
        for end, inner in ((0, 1), (-1, -2)):
            slope = chords[end] + widths[end] * (chords[end] - chords[inner]) / (widths[end] + widths[inner])
            slopes[end] = np.clip(slope, *sorted((0.0, 3 * chords[end])))
    k = np.clip(np.searchsorted(nodes, wanted) - 1, 0, len(widths) - 1)
    u = (wanted - nodes[k]) / widths[k]
    rise = u * u * (3 - 2 * u) * chords[k] + u * (1 - u) * ((1 - u) * slopes[k] - u * slopes[k + 1])
    return values[k] + widths[k] * rise


def _log_density(rows: Array) -> Array:
    """Beyond the table, the scale height of its end rows continues."""
    heights, logs = rows[:, 0], np.log(rows[:, 1])
    slopes = np.diff(logs) / np.diff(heights)
    if slopes[-1] > -1e-6 or np.abs(slopes).max() > 0.01:
        raise InputError(
            "truth.atmosphere: density must fall between its last two rows, and its scale height stay "
            "above 100 m. Heights are in metres"
        )
    inside = np.clip(HEIGHTS, heights[0], heights[-1])
    slope = np.where(heights[0] > HEIGHTS, min(slopes[0], 0), slopes[-1])
    return monotone_cubic(heights, logs, inside) + slope * (HEIGHTS - inside)


def _pressure_over_density(log_density: Array, gravity: Array) -> Array:
    """The weight of the air above, summed in logarithms so that no density underflows."""
    log_weight = log_density + np.log(gravity)
    fall = np.diff(log_weight)
    layers = log_weight[:-1] + fall / 2 + fall**2 / 24 + np.log(STEP_M)  # exponential within each layer
    beyond = log_weight[-1] + np.log(STEP_M / max(log_weight[-2] - log_weight[-1], 1e-4))
    return np.exp(np.logaddexp.accumulate(np.append(layers, beyond)[::-1])[::-1] - log_density)


def _wind(given: TruthAtmosphere) -> Array:
    heights, *parts = np.array(given.wind_mps or [(0.0, 0.0, 0.0)]).T
    return np.column_stack([np.interp(HEIGHTS, heights, part) for part in parts])


def _smoothed(columns: Array) -> Array:
    weights = np.exp(-0.5 * (STEP_M * np.arange(-6, 7) / _WIND_SMOOTHING_M) ** 2)
    padded = np.pad(columns, ((6, 6), (0, 0)), mode="edge")
    return np.column_stack([np.convolve(column, weights / weights.sum(), "valid") for column in padded.T])
