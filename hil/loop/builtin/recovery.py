"""Navigation from nothing under a parachute: the vehicle hangs upright, and the radar gives its height."""

import math
from collections import deque
from statistics import linear_regression

from nav import frames
from nav.arrays import Array
from nav.settings.entry import LevelEntry
from nav.settings.navigation import Settings
from nav.settings.sensor import Sensor
from nav.settings.vehicle import Configuration

_TRACK_S = 4.0  # about one swing
_PLAUSIBLE = (0.5, 2.0)  # sink rates, against the terminal speed


class RadarTrack:
    """Heights from the ranges alone. They use no estimate of attitude, so they cannot come out negative."""

    def __init__(self, settings: Settings) -> None:
        self._cosines = [_beam_cosines(sensor) for sensor in settings.sensors]
        self._gravity = settings.planet.gm_m3ps2 / settings.ground_radius_m**2
        self._density = settings.atmosphere.surface_density
        self._heights: deque[tuple[float, float]] = deque()

    def add(self, time_s: float, rows: Array) -> None:
        for _, index, *values in rows.tolist():
            beams = zip(values[::2], self._cosines[int(index)], strict=False)
            if heights := [distance * cosine for distance, cosine in beams if distance > 0]:
                self._heights.append((time_s, sum(heights) / len(heights)))
        self._forget(time_s)

    def latest(self, time_s: float) -> float | None:
        self._forget(time_s)
        return self._heights[-1][1] if self._heights else None

    def descent(self, time_s: float, vehicle: Configuration) -> tuple[float, float] | None:
        """Altitude and sink rate, if the ground nears about as fast as it must under this parachute."""
        self._forget(time_s)
        if len(self._heights) < 3 or self._heights[-1][0] - self._heights[0][0] < _TRACK_S / 2:
            return None
        times, heights = zip(*self._heights, strict=True)
        slope, now = linear_regression([each - time_s for each in times], heights)
        drag_area = vehicle.parachute_area_m2 * vehicle.parachute_drag_coefficient + vehicle.area_m2
        terminal = math.sqrt(2 * vehicle.mass_kg * self._gravity / (self._density * drag_area))
        return (now, -slope) if _PLAUSIBLE[0] < -slope / terminal < _PLAUSIBLE[1] else None

    def _forget(self, time_s: float) -> None:
        while self._heights and self._heights[0][0] < time_s - _TRACK_S:
            self._heights.popleft()


def _beam_cosines(sensor: Sensor) -> list[float]:
    """Of each beam's angle from the body's x axis, which points down."""
    if sensor.kind == "radar":
        return [sensor.beam_body[0] if sensor.beam_body else 1.0]
    return [beam[0] for beam in sensor.beams_body or ()]


def restart_settings(
    settings: Settings, place: tuple[float, float], time_s: float, altitude_m: float, sink_mps: float
) -> Settings:
    """The place on the map is the last one trusted, and the heading is lost. A landing needs neither."""
    position = frames.local_axes(*place)[2] * (settings.ground_radius_m + altitude_m)
    lat, lon, height_m = frames.fixed_to_geodetic(settings.planet, position)
    entry = LevelEntry(
        frame="level",
        time_s=time_s,
        geodetic_lat_deg=math.degrees(lat),
        lon_deg=math.degrees(lon),
        height_m=float(height_m),
        climb_mps=-sink_mps,
        sigma_position_m=100.0,
        sigma_height_m=0.1 * altitude_m + 10.0,
        sigma_speed_mps=15.0,
        sigma_tilt_deg=10.0,
        sigma_heading_deg=1.0,
    )
    return settings.model_copy(update={"entry": entry})
