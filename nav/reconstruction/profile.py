"""The atmosphere by height, continued from the mortar down to the ground."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nav.arrays import Array
from nav.errors import InputError
from nav.reconstruction.atmosphere import Atmosphere
from nav.reconstruction.hydrostatic import weight_above
from nav.reconstruction.options import Options, Unavailable
from nav.settings.navigation import Settings

STEP_M = 100.0
MAX_EXTENSION_M = 30e3
_MOST_ROWS = 20_000
# All assumed, as fractions at 1σ.
_SIGMA_MEASURED, _SIGMA_GUESSED_TEMPERATURE = 0.02, 0.1
_SIGMA_BEND = 0.02  # of density half-way down, for each 10 km: real air is not exponential
_SIGMA_MODEL = 0.05  # of a model's density, for each 10 km below the anchor
_MODEL_FIT_M = 40e3
_FIELDS = ("density_kg_m3", "pressure_pa", "temperature_k")


@dataclass(frozen=True)
class Profile:
    columns: dict[str, Array]  # from the ground up
    method: str
    misfits: dict[str, float]  # of each model profile: the RMS of ln(density) about the best scaling

    def density_at(self, altitude_m: float) -> tuple[float, float]:
        """The value and its sigma."""
        heights, density = self.columns["altitude_m"], self.columns["density_kg_m3"]
        value = float(np.exp(np.interp(altitude_m, heights, np.log(density))))
        return value, value * float(
            np.interp(altitude_m, heights, self.columns["sigma_density_kg_m3"] / density)
        )


@dataclass(frozen=True)
class _Column:
    """The air below the lowest measurement, from there down."""

    height: Array
    gravity: Array
    gas_constant: float

    def air(self, density: Array, top_pressure: float) -> Array:
        pressure = top_pressure + weight_above(self.height, density, self.gravity)
        return np.array([density, pressure, pressure / (density * self.gas_constant)])

    def exponential(self, top_density: float, surface_density: float) -> Array:
        """Christian, Eq. 29."""
        return surface_density * (top_density / surface_density) ** (self.height / self.height[0])

    def with_surface_temperature(self, top_density: float, top_pressure: float, temperature: float) -> Array:
        def excess(growth: float) -> float:
            density = self.exponential(top_density, top_density * np.exp(growth))
            return self.air(density, top_pressure)[2, -1] - temperature

        low, high = -5.0, 15.0  # denser air is colder
        if excess(low) * excess(high) > 0:
            raise Unavailable(f"no exponential profile reaches the ground at {temperature:g} K")
        while high - low > 1e-11:
            middle = (low + high) / 2
            low, high = (middle, high) if excess(middle) > 0 else (low, middle)
        return self.exponential(top_density, top_density * np.exp(low))


def extend_to_surface(
    settings: Settings, atmosphere: Atmosphere, options: Options, models: Mapping[str, Array]
) -> Profile:
    """`models` are candidate profiles by name, as rows of height above the site and density."""
    trajectory = atmosphere.trajectory
    altitude = trajectory.columns["radius_m"] - settings.ground_radius_m
    lower = np.flatnonzero(np.diff(np.minimum.accumulate(altitude), prepend=np.inf) < 0)[::-1]
    bottom, top = altitude[lower[0]], altitude[lower[-1]]
    if not STEP_M < bottom <= MAX_EXTENSION_M or top - bottom < STEP_M:
        raise Unavailable(
            f"the measured air ends {bottom / 1e3:.1f} km above the ground, and it is continued "
            f"only from between {STEP_M / 1e3:g} and {MAX_EXTENSION_M / 1e3:g} km"
        )
    values = np.array([getattr(atmosphere.air, name) for name in _FIELDS])[:, lower]
    spreads = np.array([getattr(atmosphere.sigma, name) for name in _FIELDS])[:, lower] / values
    # At a given height, rather than a given time, the error of the height counts too.
    scale_height = values[1] / (values[0] * settings.planet.gm_m3ps2 / settings.ground_radius_m**2)
    slip = trajectory.columns["sigma_radius_m"][lower] / scale_height
    spreads[:2] = np.hypot(spreads[:2], slip)

    if options.surface_density and options.surface_density <= values[0, 0]:
        raise InputError(
            f"--surface-density {options.surface_density:g}: the air is already {values[0, 0]:.3g} kg/m³ "
            f"at {bottom / 1e3:.1f} km, and must be denser at the ground"
        )

    heights = np.arange(0.0, min(top, _MOST_ROWS * STEP_M), STEP_M)
    below, above = heights[heights < bottom], heights[heights >= bottom]
    down = np.append(bottom, below[::-1])
    up = trajectory.x[lower[0], :3] / trajectory.columns["radius_m"][lower[0]]
    gravity = -settings.planet.gravity(np.outer(settings.ground_radius_m + down, up)) @ up
    column = _Column(down, gravity, atmosphere.gas_constant)
    misfits = {name: _misfit(name, rows, altitude[lower], values[0]) for name, rows in models.items()}
    model = min(misfits, key=lambda name: misfits[name], default=None)
    method, air, spread = _extension(
        column, values[:, 0], spreads[:, 0], settings, options, None if model is None else models[model]
    )

    columns = {"altitude_m": heights, "radius_m": settings.ground_radius_m + heights}
    for k, name in enumerate(_FIELDS):
        measured = np.exp(np.interp(above, altitude[lower], np.log(values[k])))
        fraction = np.append(spread[k, :0:-1], np.interp(above, altitude[lower], spreads[k]))
        columns[name] = np.append(air[k, :0:-1], measured)
        columns[f"sigma_{name}"] = columns[name] * fraction
    columns["extended"] = (heights < bottom).astype(float)
    return Profile(columns, method if model is None else f"{method} {model}", misfits)


def _model_density(rows: Array, heights: Array) -> Array:
    return np.exp(np.interp(heights, rows[:, 0], np.log(rows[:, 1])))


def _misfit(name: str, rows: Array, altitude: Array, density: Array) -> float:
    heights = np.arange(altitude[0], min(altitude[-1], altitude[0] + _MODEL_FIT_M, rows[-1, 0]), STEP_M)
    if rows[0, 0] > 0 or rows[-1, 0] < altitude[0] + 10 * STEP_M:
        raise InputError(
            f"{name}: its heights run from {rows[0, 0]:g} to {rows[-1, 0]:g} m. A model profile must reach "
            f"from the site, at 0, to above {altitude[0] + 10 * STEP_M:.0f} m, where the air was measured"
        )
    return float(
        np.std(np.interp(heights, altitude, np.log(density)) - np.log(_model_density(rows, heights)))
    )


def _extension(
    column: _Column, top: Array, top_spread: Array, settings: Settings, options: Options, model: Array | None
) -> tuple[str, Array, Array]:
    """The method in words, then density, pressure and temperature, then their sigmas as fractions."""
    depth = (column.height[0] - column.height) / 10e3
    temperature = options.surface_temperature or settings.atmosphere.surface_temperature_k
    doubt = _SIGMA_MEASURED if options.surface_temperature else _SIGMA_GUESSED_TEMPERATURE

    def air(density_error: float, pressure_error: float, surface_sigmas: float, bend_sigmas: float) -> Array:
        density, pressure = top[0] * np.exp(density_error), top[1] * np.exp(pressure_error)
        if model is not None:  # Karlgaard and Tynis, section 5.3
            shape = _model_density(model, column.height) * np.exp(_SIGMA_MODEL * surface_sigmas * depth)
            profile = density * shape / shape[0]
        elif options.surface_density:
            profile = column.exponential(
                density, options.surface_density * (1 + _SIGMA_MEASURED * surface_sigmas)
            )
        else:
            profile = column.with_surface_temperature(
                density, pressure, temperature * (1 + doubt * surface_sigmas)
            )
        bend = 4 * _SIGMA_BEND * bend_sigmas * depth * (1 - depth / depth[-1])
        return column.air(profile * np.exp(bend), pressure)

    # Density and pressure at the top share an error, and differ by the temperature's.
    shared, own = top_spread[1], top_spread[2]
    errors = [(shared, shared, 0, 0), (own, 0, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1)]
    nominal = air(0, 0, 0, 0)
    spread = np.sqrt(sum(np.log(air(*error) / nominal) ** 2 for error in errors))
    if model is not None:
        return "the model profile", nominal, spread
    if options.surface_density:
        return f"an exponential to the given {options.surface_density:g} kg/m³", nominal, spread
    source = "given" if options.surface_temperature else "scenario's"
    return f"an exponential to the {source} {temperature:g} K", nominal, spread
