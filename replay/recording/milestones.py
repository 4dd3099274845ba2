"""A flight on Earth in a map's terms: its start, apogee, top speed, landing and end."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nav import frames
from nav.arrays import Array
from nav.settings.entry import Entry
from nav.settings.planets import Planet

APPROACH_S = 2.0  # a landing's descent rate is the mean over this long
_FIELDS = (
    *("t_s", "radius_m", "lat_rad", "lon_rad", "speed_mps", "fpa_rad"),
    *("sigma_radius_m", "sigma_north_m", "sigma_east_m", "sigma_speed_mps", "altitude_m"),
)
_TIME, _RADIUS, _LAT, _LON, _SPEED, _FPA = range(6)
_SIGMA_RADIUS, _SIGMA_NORTH, _SIGMA_EAST, _SIGMA_SPEED, _ALTITUDE, _HEIGHT = range(6, 12)
_OF_THE_SITE = ("geodetic_lat_deg", "lon_deg", "height_m", "bearing_deg")
_ROWS = 20_000  # a longer track is thinned
_MOVING_MPS = 2.0
_DESCENDING_MPS = 0.5
_LEAST_CLIMB_M = 2.0
_CONTACT_M = 0.5

Point = dict[str, Any]


def on_map(planet: Planet) -> bool:
    """Earth's maps are geodetic. Elsewhere results stay planetocentric, as the papers give them."""
    return planet.name == "earth"


def site_known(entry: Entry) -> bool:
    """A log with no fix is flown from an assumed place and heading, which results must not show."""
    return bool(getattr(entry, "site_known", True))


def geodetic(planet: Planet, radius_m: ArrayLike, lat_rad: ArrayLike) -> tuple[Array, Array]:
    """Geodetic latitude and height above the ellipsoid, from an estimate's planetocentric ones."""
    position = np.asarray(radius_m)[..., None] * frames.local_axes(lat_rad, 0.0)[2]
    lat, _, height = frames.fixed_to_geodetic(planet, position)
    return lat, height


class Track:
    """Takes a pass's estimates in blocks, in bounded memory. How they are cut into blocks changes nothing."""

    def __init__(self, planet: Planet, fields: Sequence[str], *, placed: bool = True) -> None:
        self._planet, self._placed = planet, placed
        self._wanted = on_map(planet) and set(_FIELDS[:_ALTITUDE]) <= set(fields)
        self._width = len(fields)
        self._columns = [fields.index(name) for name in _FIELDS if name in fields]
        self._step_s = 0.125
        self._rows = np.empty((0, _HEIGHT + 1))  # the first of each step
        self._extremes = self._rows  # the highest, the fastest and the last

    def add(self, block: ArrayLike) -> None:
        if not self._wanted:
            return
        chosen = np.asarray(block, dtype=float).reshape(-1, self._width)[:, self._columns]
        chosen = chosen[np.isfinite(chosen).all(axis=1)]
        if not len(chosen):
            return
        rows = np.full((len(chosen), _HEIGHT + 1), np.nan)  # a plug-in may give no altitude
        rows[:, : chosen.shape[1]] = chosen
        rows[:, _LAT], rows[:, _HEIGHT] = geodetic(self._planet, rows[:, _RADIUS], rows[:, _LAT])
        both = np.concatenate([self._extremes, rows])
        self._extremes = both[np.array([both[:, _HEIGHT].argmax(), _least_speed(both).argmax(), -1])]
        before_s = self._rows[-1, _TIME] if len(self._rows) else -np.inf
        if len(fresh := self._thinned(rows, before_s)):
            self._rows = np.concatenate([self._rows, fresh])
        while len(self._rows) > _ROWS:
            self._step_s *= 2
            self._rows = self._thinned(self._rows, -np.inf)

    def _thinned(self, rows: Array, before_s: float) -> Array:
        steps = np.floor(np.append(before_s, rows[:, _TIME]) / self._step_s)
        return rows[np.diff(steps) > 0]

    def milestones(self, touchdown_s: float | None) -> dict[str, Point | None] | None:
        """None away from Earth. A flight that has no apogee or no landing has None for it."""
        if not len(self._rows):
            return None
        highest, fastest, last = self._extremes
        rows = np.vstack([self._rows, last])
        moving = np.flatnonzero(_least_speed(rows) > _MOVING_MPS)
        # An aid may move the estimate while it stands on the pad, so heights count from the moment it leaves.
        start = rows[np.searchsorted(rows[:, _TIME], rows[moving[0], _TIME] - 1.0) if len(moving) else 0]
        climb = highest[_HEIGHT] - start[_HEIGHT]
        peaked = len(moving) > 0 and climb > _LEAST_CLIMB_M and start[_TIME] < highest[_TIME] < last[_TIME]
        landed_s = touchdown_s if touchdown_s is not None else _came_to_ground_s(rows, highest[_HEIGHT])
        points = {
            "start": _point(start, start),
            "apogee": _point(highest, start) if peaked else None,
            "top_speed": _point(fastest, start) if len(moving) else None,
            "landing": _landing(rows, start, landed_s) if len(moving) and landed_s is not None else None,
            "end": _point(last, start),
        }
        unknown = {} if self._placed else dict.fromkeys(_OF_THE_SITE)
        return {name: point and point | unknown for name, point in points.items()}


def _least_speed(rows: Array) -> Array:
    """With no fixes, speed drifts with its sigma, and late in a flight it can pass the true top speed."""
    return rows[:, _SPEED] - 3 * rows[:, _SIGMA_SPEED]


def _came_to_ground_s(rows: Array, highest_m: float) -> float | None:
    """For a landing with no jolt to detect: when a track that ends level, near the ground, last descended."""
    last, fall = rows[-1], highest_m - rows[-1, _HEIGHT]
    descending = np.flatnonzero(rows[:, _SPEED] * np.sin(rows[:, _FPA]) < -_DESCENDING_MPS)
    if fall < _LEAST_CLIMB_M or not len(descending) or not last[_ALTITUDE] < max(_LEAST_CLIMB_M, 0.05 * fall):
        return None
    if rows[descending[-1], _TIME] > last[_TIME] - 1.0:
        return None
    # Noise at rest can look like descent, so take the first arrival since it was last clearly in the air.
    clearance = rows[:, _ALTITUDE] - max(last[_ALTITUDE], 0.0)
    aloft = np.flatnonzero(clearance > max(1.0, 0.02 * fall))
    if not len(aloft):
        return None
    return float(rows[aloft[-1] + np.argmax(clearance[aloft[-1] :] < _CONTACT_M), _TIME])


def _landing(rows: Array, start: Array, time_s: float) -> Point:
    row = rows[min(int(np.searchsorted(rows[:, _TIME], time_s)), len(rows) - 1)]
    before, then = np.interp([time_s - APPROACH_S, time_s], rows[:, _TIME], rows[:, _HEIGHT])
    return _point(row, start) | {"t_s": time_s, "descent_mps": float(before - then) / APPROACH_S}


def _point(row: Array, start: Array) -> Point:
    lat, first, turn = row[_LAT], start[_LAT], row[_LON] - start[_LON]
    east = np.cos(lat) * np.sin(turn)
    north = np.cos(first) * np.sin(lat) - np.sin(first) * np.cos(lat) * np.cos(turn)
    up = np.sin(first) * np.sin(lat) + np.cos(first) * np.cos(lat) * np.cos(turn)
    figures = {
        "t_s": row[_TIME],
        "geodetic_lat_deg": np.degrees(lat),
        "lon_deg": (np.degrees(row[_LON]) + 180) % 360 - 180,
        "height_m": row[_HEIGHT],
        "above_start_m": row[_HEIGHT] - start[_HEIGHT],
        "sigma_height_m": row[_SIGMA_RADIUS],
        "sigma_horizontal_m": max(row[_SIGMA_NORTH], row[_SIGMA_EAST]),
        "speed_mps": row[_SPEED],
        "sigma_speed_mps": row[_SIGMA_SPEED],
        "distance_m": start[_RADIUS] * np.arctan2(np.hypot(east, north), up),
        "bearing_deg": np.degrees(np.arctan2(east, north)) % 360,
    }
    return {name: float(value) for name, value in figures.items()}
