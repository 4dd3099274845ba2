"""Columns that may hold a height: their readings in metres."""

from typing import NamedTuple

import numpy as np

from nav.arrays import Array
from nav.settings.planets import ATMOSPHERES, STANDARD_GRAVITY, Atmosphere, Planet
from replay.scenario.draft.channels import Channel, Scaling
from replay.scenario.draft.series import Series
from replay.scenario.draft.units import length_scalings, pressure_scaling

NOTICEABLE_M = 5.0
CONFIRMED = 6.0  # what a unit's cost falls by, where another sensor or a free fall shows it


class Height(NamedTuple):
    channel: Channel
    scaling: Scaling
    series: Series  # in metres

    @property
    def moves(self) -> bool:
        return self.series.moves and self.series.span > NOTICEABLE_M


def surface_gravity(planet: Planet) -> float:
    return STANDARD_GRAVITY if planet.name == "earth" else planet.gm_m3ps2 / planet.equatorial_radius_m**2


def pressure_height(planet: Planet, pressure_pa: Array) -> Array:
    air = Atmosphere(**ATMOSPHERES[planet.name])
    scale_m = air.gas_constant * air.surface_temperature_k / surface_gravity(planet)
    fall = np.log(air.surface_pressure_pa / np.maximum(pressure_pa, 1e-3))
    if not air.lapse_k_per_m:
        return scale_m * fall
    top_m = air.surface_temperature_k / air.lapse_k_per_m
    low = np.minimum(fall, -top_m / scale_m * np.log1p(-air.tropopause_m / top_m))
    return -top_m * np.expm1(-low * scale_m / top_m) + (fall - low) * scale_m * (1 - air.tropopause_m / top_m)


def height_readings(channel: Channel, planet: Planet) -> list[Height]:
    """One for each unit that it may be in, the likeliest first. None if a pressure is not the air's."""
    series = channel.series
    if channel.role == "pressure":
        scaling = pressure_scaling(channel, ATMOSPHERES[planet.name]["surface_pressure_pa"])
        if scaling is None:
            return []
        return [
            Height(
                channel, scaling, Series(series.time, pressure_height(planet, series.values * scaling.factor))
            )
        ]
    readings = [Height(channel, each, series.scaled(each.factor)) for each in length_scalings(channel)]
    top_s = peak_s(series)
    return likeliest_first([_with_free_fall(each, top_s, surface_gravity(planet)) for each in readings])


def likeliest_first(readings: list[Height]) -> list[Height]:
    return sorted(readings, key=lambda each: each.scaling.cost)


def confirmed(height: Height, why: str, by: float = CONFIRMED) -> Height:
    scaling = height.scaling
    return height._replace(scaling=scaling._replace(cost=scaling.cost - by, why=scaling.why or why))


def peak_s(height: Series) -> float | None:
    """When it is highest, if it has climbed there. A running median keeps a pressure spike from counting."""
    every = max(1, round(0.1 / height.step))
    rows = height.values[::every, 0]
    half = min(4, (len(rows) - 1) // 2)
    smooth = np.median(np.lib.stride_tricks.sliding_window_view(rows, 2 * half + 1), axis=1)
    top = int(np.argmax(smooth))
    climbed = smooth[top] - smooth[0] > max(0.5 * np.ptp(smooth), 10 * height.noise)
    return float(height.time[::every][top + half]) if climbed else None


def _with_free_fall(height: Height, top_s: float | None, gravity: float) -> Height:
    """Just before apogee a rocket falls freely, which shows its height's unit with no other sensor."""
    arc = height.series.between(top_s - 4.5, top_s - 0.7) if top_s is not None else None
    if (
        not arc or len(arc) < 4 or height.scaling.name not in ("m", "ft")
    ):  # among more, one would fit by chance
        return height
    curve = np.polyfit(arc.time - arc.time[0], arc.values[:, 0], 2)
    residual = np.std(np.polyval(curve, arc.time - arc.time[0]) - arc.values[:, 0])
    falls = 0.7 < -2 * curve[0] / gravity < 1.5 and residual < 0.1 * np.ptp(arc.values)
    return confirmed(height, "in this unit it falls freely before apogee") if falls else height
