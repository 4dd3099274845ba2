"""A flight on Earth in a map's terms: its start, apogee, top speed, landing and end."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nav import frames
from nav.arrays import Array
from nav.settings.entry import Entry
from nav.settings.planets import Planet
from replay.recording.legs import (
    APPROACH_S,
    LEAST_HEIGHT_M,
    SIGMAS,
    TRAVEL_S,
    Profile,
    find_landing_s,
    find_legs,
    find_start,
)

__all__ = ["APPROACH_S", "Point", "Track", "geodetic", "on_map", "site_known"]

_NEEDED = (
    *("t_s", "radius_m", "lat_rad", "lon_rad", "speed_mps", "fpa_rad"),
    *("sigma_radius_m", "sigma_north_m", "sigma_east_m", "sigma_speed_mps"),
)
_FIELDS = (*_NEEDED, "altitude_m", "sigma_vertical_speed_mps")  # a plug-in may give neither
_TIME, _RADIUS, _LAT, _LON, _SPEED, _FPA = range(6)
_SIGMA_RADIUS, _SIGMA_NORTH, _SIGMA_EAST, _SIGMA_SPEED, _ALTITUDE, _SIGMA_CLIMB, _HEIGHT = range(6, 13)
_OF_THE_SITE = ("geodetic_lat_deg", "lon_deg", "height_m", "bearing_deg")
_ROWS = 20_000  # a longer track is thinned
_MOVING_MPS = 2.0
_KNOWN_MPS = 0.1  # a top speed must exceed `SIGMAS` of its sigma by this much
_EXACT_S = 0.25  # a highest row this near to the end of a climb is the apogee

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
        self._wanted = on_map(planet) and set(_NEEDED) <= set(fields)
        self._width = len(fields)
        self._columns = [fields.index(name) for name in _FIELDS if name in fields]
        self._given = [column for column, name in enumerate(_FIELDS) if name in fields]
        self._step_s = 0.125
        self._rows = np.empty((0, _HEIGHT + 1))  # the first of each step
        self._extremes = self._rows  # the highest, the fastest and the last

    def add(self, block: ArrayLike) -> None:
        if not self._wanted:
            return
        chosen = np.asarray(block, dtype=float).reshape(-1, self._width)[:, self._columns]
        chosen = chosen[np.isfinite(chosen[:, : len(_NEEDED)]).all(axis=1)]
        if not len(chosen):
            return
        rows = np.full((len(chosen), _HEIGHT + 1), np.nan)
        rows[:, self._given] = np.where(np.isfinite(chosen), chosen, np.nan)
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
        first_s = (self._rows if len(self._rows) else rows)[0, _TIME]  # the clock's zero must change nothing
        steps = np.floor((np.append(before_s, rows[:, _TIME]) - first_s) / self._step_s)
        return rows[np.diff(steps) > 0]

    def milestones(self, touchdown_s: float | None) -> dict[str, Point | None] | None:
        """None away from Earth. A flight that has no apogee or no landing has None for it."""
        if not len(self._rows):
            return None
        highest, fastest, last = self._extremes
        rows = np.vstack([self._rows[self._rows[:, _TIME] < last[_TIME]], last])
        track = _profile(rows)
        legs = find_legs(track)
        moving = track.least_speed > _MOVING_MPS
        moved = bool(legs) or moving.any()
        # An aid may move the estimate while it stands on the pad, so heights count from the moment it leaves.
        first = find_start(track, legs, int(moving.argmax()))
        start = rows[first]
        landed_s = find_landing_s(track, legs, first, touchdown_s) if moved else None
        flown = rows[first : None if landed_s is None else np.searchsorted(track.time, landed_s, "right")]
        climbed = any(leg.rise_m > 0 for leg in legs)
        apogee = _apogee(flown, highest) if climbed and len(flown) else None
        points = {
            "start": _point(start, start),
            "apogee": None if apogee is None else _point(apogee, start),
            "top_speed": _top_speed(fastest, start, rows[0]) if moved else None,
            "landing": None if landed_s is None else _landing(rows, track, start, landed_s),
            "end": _point(last, start),
        }
        unknown = {} if self._placed else dict.fromkeys(_OF_THE_SITE)
        return {name: point and point | unknown for name, point in points.items()}


def _least_speed(rows: Array) -> Array:
    """With no fixes, speed drifts with its sigma, and late in a flight it can pass the true top speed."""
    return rows[:, _SPEED] - SIGMAS * rows[:, _SIGMA_SPEED]


def _profile(rows: Array) -> Profile:
    height, altitude, sigma_climb = rows[:, _HEIGHT], rows[:, _ALTITUDE], rows[:, _SIGMA_CLIMB]
    sigma_place = _sigma_place(rows)
    before = rows[np.searchsorted(rows[:, _TIME], rows[:, _TIME] - TRAVEL_S)]
    sigma_travel = np.maximum(sigma_place, _sigma_place(before))
    return Profile(
        time=rows[:, _TIME],
        height=height,
        sigma_height=rows[:, _SIGMA_RADIUS],
        altitude=height - height[0] if np.isnan(altitude).any() else altitude,
        climb=rows[:, _SPEED] * np.sin(rows[:, _FPA]),
        sigma_climb=np.where(np.isnan(sigma_climb), rows[:, _SIGMA_SPEED], sigma_climb),
        speed=rows[:, _SPEED],
        least_speed=_least_speed(rows),
        least_distance=np.maximum(_distance_and_bearing(rows, rows[0])[0] - SIGMAS * sigma_place, 0),
        least_travel=_distance_and_bearing(rows, before)[0] - SIGMAS * sigma_travel,
    )


def _sigma_place(rows: Array) -> Array:
    return np.maximum(rows[..., _SIGMA_NORTH], rows[..., _SIGMA_EAST])


def _top_speed(fastest: Array, start: Array, first: Array) -> Point | None:
    """None if no speed stands out from its sigma: the surest would then be that of a standstill."""
    if _least_speed(fastest[None])[0] < _KNOWN_MPS:
        return None
    # Where nothing measures the level speed, it stays at zero while the place's sigma grows.
    growth_m = _sigma_place(fastest) - _sigma_place(first)
    unmeasured = growth_m > SIGMAS * fastest[_SIGMA_SPEED] * (fastest[_TIME] - first[_TIME])
    is_vertical = fastest[_SPEED] * np.cos(fastest[_FPA]) < fastest[_SIGMA_SPEED]
    return _point(fastest, start) | {"vertical_only": bool(unmeasured and is_vertical)}


def _apogee(flown: Array, highest: Array) -> Array | None:
    """The flight's highest point, unless the record ends while it still climbs."""
    if not flown[0, _TIME] <= highest[_TIME] <= flown[-1, _TIME]:
        highest = flown[flown[:, _HEIGHT].argmax()]
    # Where the height is far less sure than its rate, noise picks the highest row, and the rate is the guide.
    turns = flown[1:][(flown[:-1, _FPA] > 0) & (flown[1:, _FPA] <= 0)]
    turns = turns[turns[:, _HEIGHT] > highest[_HEIGHT] - 0.1 * highest[_SIGMA_RADIUS]]
    if len(turns) and abs(turns[:, _TIME] - highest[_TIME]).min() > _EXACT_S:
        highest = turns[turns[:, _HEIGHT].argmax()]
    stopped_climbing = (flown[flown[:, _TIME] >= highest[_TIME], _FPA] <= 0).any()
    return highest if stopped_climbing and highest[_HEIGHT] - flown[0, _HEIGHT] > LEAST_HEIGHT_M else None


def _landing(rows: Array, track: Profile, start: Array, time_s: float) -> Point:
    point = _point(rows[track.row_at(time_s)], start)
    return point | {"t_s": time_s, "descent_mps": track.descent_mps(time_s)}


def _distance_and_bearing(rows: Array, start: Array) -> tuple[Array, Array]:
    lat, first, turn = rows[..., _LAT], start[..., _LAT], rows[..., _LON] - start[..., _LON]
    east = np.cos(lat) * np.sin(turn)
    north = np.cos(first) * np.sin(lat) - np.sin(first) * np.cos(lat) * np.cos(turn)
    up = np.sin(first) * np.sin(lat) + np.cos(first) * np.cos(lat) * np.cos(turn)
    return start[..., _RADIUS] * np.arctan2(np.hypot(east, north), up), np.arctan2(east, north)


def _point(row: Array, start: Array) -> Point:
    distance, bearing = _distance_and_bearing(row, start)
    figures = {
        "t_s": row[_TIME],
        "geodetic_lat_deg": np.degrees(row[_LAT]),
        "lon_deg": (np.degrees(row[_LON]) + 180) % 360 - 180,
        "height_m": row[_HEIGHT],
        "above_start_m": row[_HEIGHT] - start[_HEIGHT],
        "sigma_height_m": row[_SIGMA_RADIUS],
        "sigma_horizontal_m": _sigma_place(row),
        "speed_mps": row[_SPEED],
        "sigma_speed_mps": row[_SIGMA_SPEED],
        "distance_m": distance,
        "bearing_deg": np.degrees(bearing) % 360,
    }
    return {name: float(value) for name, value in figures.items()}
