"""The ground that a simulated flight sees and lands on: a sphere, an elevation grid, and seeded relief."""

import numpy as np

from nav.arrays import Array
from nav.settings.planets import Planet
from nav.settings.terrain import Grid
from sensors.truth.kernels import ground
from sensors.truth.kernels.layout import SURFACE_RECORD

WAVELENGTHS_M = 0.02, 250e3
_ROUGH_WAVES, _SLOPE_WAVES = 256, 48
_ALONG_TRACK = 0.75  # of a wave vector, averaged over the directions that give a slope along the track
_FURTHEST_M = 1e6
_CLIFF = 5.0  # a beam may pass through a thin wall that is steeper than this


class Ground:
    """Positions are rows in fixed axes."""

    def __init__(self, radius_m: float) -> None:
        self.radius_m = radius_m
        self.surface: np.ndarray = np.zeros(1, SURFACE_RECORD)
        self.surface["radius"] = radius_m
        self.waves, self.grid = np.zeros((5, 0)), np.zeros((2, 2))

    def lay(self, grid: Grid, planet: Planet) -> None:
        ellipsoid = grid.is_geodetic(planet)
        self.grid = grid.shifted_heights() if ellipsoid else grid.above_sphere(planet, self.radius_m)
        angles = np.radians([grid.south_deg, grid.west_deg, grid.lat_step_deg, grid.lon_step_deg])
        self.surface[["south", "west", "lat_step", "lon_step"]] = tuple(angles)
        self.surface["equator"] = planet.equatorial_radius_m if ellipsoid else self.radius_m
        self.surface["squash"] = (planet.polar_radius_m / planet.equatorial_radius_m) ** 2 if ellipsoid else 1
        spacing_m = self.radius_m * angles[2:] * (1, max(np.cos(angles[0]), 0.01))
        slopes = [np.abs(np.diff(self.grid, axis=axis)).max() / spacing_m[axis] for axis in (0, 1)]
        self.surface["steepest"] += min(np.hypot(*slopes), _CLIFF) + 0.01

    def roughen(
        self,
        roughness: float,
        slope_sigma: float,
        slope_length_m: float,
        origin: Array,
        rng: np.random.Generator,
    ) -> None:
        """Add a random field that is zero beneath `origin`: plane waves in space, cut by the sphere.

        An isotropic wave of variance v and wave number k gives two points d apart a variance of
        2 v (1 - sinc(k d)). With v = 2 roughness² / (π k) for each unit of ln k, that sums to roughness² d.
        The slopes' waves share slope_sigma² equally, at quantiles of a Gauss-Markov process's spectrum.
        """
        shortest, longest = WAVELENGTHS_M
        span = np.log(longest / shortest)
        rough = 2 * np.pi / longest * np.exp(span * _stratified(_ROUGH_WAVES, rng))
        sloping = np.tan(np.pi / 2 * _stratified(_SLOPE_WAVES, rng)) / (_ALONG_TRACK * slope_length_m)
        sloping = np.clip(sloping, 2 * np.pi / longest, 2 * np.pi / shortest)
        variances = (
            2 * roughness**2 / (np.pi * rough) * span / _ROUGH_WAVES,
            3 * slope_sigma**2 / _SLOPE_WAVES / sloping**2,
        )
        numbers = np.concatenate([rough, sloping])
        directions = rng.standard_normal((3, len(numbers)))
        cycles = directions / np.linalg.norm(directions, axis=0) * numbers / (2 * np.pi)
        waves = np.vstack([cycles, rng.random(len(numbers)), np.sqrt(2 * np.concatenate(variances))])
        before = self.altitude(origin[None])
        self.waves = np.ascontiguousarray(waves[:, waves[4] > 0])
        for axis, value in zip("xyz", origin * self.radius_m / np.linalg.norm(origin), strict=True):
            self.surface[f"origin_{axis}"] = value
        self.surface["offset"] = self.altitude(origin[None]) - before
        self.surface["steepest"] += 3 * (slope_sigma + roughness / 3)  # the roughness over 9 m

    def altitude(self, positions: Array) -> Array:
        """Above the ground straight beneath."""
        return self._sound(positions, 0.0)

    def ranges(self, origins: Array, beams: Array, longest_m: float) -> Array:
        """Along unit vectors to the first ground that each meets: NaN if that is beyond `longest_m`."""
        return self._sound(np.concatenate([origins, beams], axis=1), min(longest_m, _FURTHEST_M))

    def _sound(self, rays: Array, longest_m: float) -> Array:
        out = np.empty(len(rays))
        rays = np.ascontiguousarray(rays, dtype=float)
        ground.SOUND(self.surface, self.waves, self.grid, rays, float(longest_m), out)
        return out


def _stratified(count: int, rng: np.random.Generator) -> Array:
    return (np.arange(count) + rng.random(count)) / count
