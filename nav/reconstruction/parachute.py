"""A parachute's drag coefficient from the radar's altitudes (Christian, Verges and Braun, section VI)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nav.arrays import Array
from nav.reconstruction.options import Unavailable
from nav.reconstruction.profile import Profile
from nav.reconstruction.samples import Samples
from nav.reconstruction.smoother import Trajectory
from nav.settings.navigation import Settings

DRAWS = 100_000
HALF_WINDOW_S = 5.0
_SETTLING_S = 5.0  # after a segment starts
# Christian's Table 6: the canopy's area is known to 5% at 3σ, and the other drag to a uniform 5%.
_SIGMA_AREA, _RANGE_OTHER_DRAG = 0.05 / 3, 0.05

Value = Array | float


class Descent(NamedTuple):
    """A vertical descent at one height. Each figure is a number, or an array of Monte Carlo draws."""

    mass_kg: Value
    gravity_mps2: Value
    density_kg_m3: Value
    speed_mps: Value
    deceleration_mps2: Value
    parachute_area_m2: Value
    other_drag_area_m2: Value  # C_D A of all that hangs from the parachute
    volume_m3: Value = 0.0

    def drag_coefficient(self) -> Value:
        """Eq. 40. With no deceleration it is Eq. 38."""
        buoyancy = self.density_kg_m3 * self.gravity_mps2 * self.volume_m3
        drag = self.mass_kg * (self.gravity_mps2 + self.deceleration_mps2) - buoyancy
        drag_area = 2 * drag / (self.density_kg_m3 * self.speed_mps**2)
        return (drag_area - self.other_drag_area_m2) / self.parachute_area_m2


class Spread(NamedTuple):
    mean: float
    sigma: float


class Drag(NamedTuple):
    steady: Spread
    decelerating: Spread


@dataclass(frozen=True)
class RadarDrag:
    time_s: float
    altitude_m: float
    speed_mps: float
    deceleration_mps2: float
    density_kg_m3: float
    sensor: int
    drag: Drag


def monte_carlo(draw: Callable[[np.random.Generator], Descent]) -> Drag:
    descent = draw(np.random.default_rng(0))
    both = descent._replace(deceleration_mps2=0.0).drag_coefficient(), descent.drag_coefficient()
    return Drag(*(Spread(float(np.mean(values)), float(np.std(values))) for values in both))


def drag_from_radar(
    settings: Settings, samples: Samples, trajectory: Trajectory, profile: Profile | None, height_m: float
) -> RadarDrag:
    sensor, time_s, times, heights = _window(settings, samples, trajectory, height_m)
    if profile is None:
        raise Unavailable("it needs the density near the ground, and there is no profile")
    node, columns = int(np.searchsorted(trajectory.time, time_s)), trajectory.columns
    # Ground that rises under a drifting lander would read as descent.
    ground = np.interp(times, trajectory.time, columns["radius_m"] - columns["altitude_m"])
    heights = heights + ground - np.interp(time_s, times, ground)
    (curve, rate, altitude), covariance = np.polyfit(times - time_s, heights, 2, cov=True)  # Eq. 41
    if settings.terrain.roughness or settings.terrain.slope_sigma:  # the fit knows nothing of its error
        covariance[1, 1] += columns["sigma_vertical_speed_mps"][node] ** 2
    position, vehicle = trajectory.x[node, :3], settings.vehicle.configuration_at(time_s)
    density, sigma_density = profile.density_at(altitude)
    grid = settings.vehicle.aero_grid()
    assert grid is not None
    other = vehicle.area_m2 * (vehicle.drag_coefficient or float(grid.axial(0.0)))

    def draw(rng: np.random.Generator) -> Descent:
        fit = rng.multivariate_normal([curve, rate, altitude], covariance, DRAWS)
        fit *= rng.normal(1, trajectory.part("radar_scale")[1][node, 0], (DRAWS, 1))
        return Descent(
            mass_kg=vehicle.mass_kg,
            gravity_mps2=float(np.linalg.norm(settings.planet.gravity(position))),
            density_kg_m3=density * rng.lognormal(0, sigma_density / density, DRAWS),
            speed_mps=-fit[:, 1],
            deceleration_mps2=2 * fit[:, 0],
            parachute_area_m2=vehicle.parachute_area_m2 * rng.normal(1, _SIGMA_AREA, DRAWS),
            other_drag_area_m2=other * rng.uniform(1 - _RANGE_OTHER_DRAG, 1 + _RANGE_OTHER_DRAG, DRAWS),
        )

    return RadarDrag(time_s, altitude, -rate, 2 * curve, density, sensor, monte_carlo(draw))


def _window(
    settings: Settings, samples: Samples, trajectory: Trajectory, height_m: float
) -> tuple[int, float, Array, Array]:
    """The radar, the middle of its steady ten seconds nearest the height, and its altitudes in them."""
    configurations = settings.vehicle.configurations()
    ends = [*(each.start_s for each in configurations[1:]), np.inf]
    hanging = [
        (each.start_s + _SETTLING_S, end)
        for each, end in zip(configurations, ends, strict=True)
        if each.parachute_area_m2 and not each.powered
    ]
    radars = [index for index, sensor in enumerate(settings.sensors) if sensor.kind in ("radar", "beams")]
    if not radars or not hanging:
        raise Unavailable("it needs a radar, and a segment with parachute_area_m2")
    for index in radars:
        times, heights = _altitudes(settings, samples.of_sensor(index), index, trajectory)
        first, last = np.searchsorted(times, [times - HALF_WINDOW_S, times + HALF_WINDOW_S + 1e-6])
        whole = (last - first >= 8) & (times[last - 1] - times[first] > 1.7 * HALF_WINDOW_S)
        steady = [(times - HALF_WINDOW_S >= start) & (times + HALF_WINDOW_S < end) for start, end in hanging]
        usable = np.flatnonzero(whole & np.any(steady, axis=0))
        if len(usable):
            middle = usable[np.argmin(np.abs(heights[usable] - height_m))]
            window = slice(first[middle], last[middle])
            return index, float(times[middle]), times[window], heights[window]
    raise Unavailable(f"no radar gives {2 * HALF_WINDOW_S:g} s of altitudes under a steady parachute")


def _altitudes(settings: Settings, rows: Array, index: int, trajectory: Trajectory) -> tuple[Array, Array]:
    times, sensor = rows[:, 0], settings.sensors[index]
    if sensor.kind == "beams" or sensor.beam_body is not None:
        # A slant range swings with the lander, and the smoother has undone that.
        return times, np.interp(times, trajectory.time, trajectory.columns["altitude_m"])
    scale = np.interp(times, trajectory.time, trajectory.part("radar_scale", 1, sensor.name)[0][:, 0])
    return times, (rows[:, 2] - sensor.believed.range.bias[0]) * (1 - scale)
