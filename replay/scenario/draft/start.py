"""Drafts how a flight starts: at rest or in motion, at a place on the map."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nav import frames
from nav.arrays import Array
from nav.settings.planets import ATMOSPHERES
from replay.scenario.draft.attitude import find_bearing
from replay.scenario.draft.motion import Motion, mounting_for
from replay.scenario.draft.page import EDIT, GUESS, Page, rounded
from replay.scenario.draft.readings import Readings
from replay.scenario.draft.series import Series
from replay.scenario.draft.vertical import pressure_height

_TRIGGER_M = 100.0
_MOUNTINGS = {"frd": ["x", "y", "z"], "flu": ["x", "-y", "-z"]}


class Place(NamedTuple):
    lat_deg: float  # geodetic
    lon_deg: float
    height_m: float | None = None


class Trend(NamedTuple):
    """Where an aid's readings begin, and how fast they change there."""

    value: Array
    rate: Array
    sigma_rate: float

    def exceeds(self, speed_mps: float) -> bool:
        return float(np.linalg.norm(self.rate)) > speed_mps + 4 * self.sigma_rate


@dataclass(frozen=True)
class Start:
    time_s: float
    rest_end_s: float | None  # None for a start in motion
    mounting: list[str]
    climb: Trend | None
    travel: Trend | None  # east and north


def mounting_matrix(mounting: list[str]) -> Array:
    return np.array([np.eye(3)["xyz".index(name[-1])] * (-1 if name[0] == "-" else 1) for name in mounting])


def _trend(series: Series | None, start_s: float, seconds: float, degree: int) -> Trend | None:
    later = series.between(start_s, np.inf) if series else None
    if not series or not later or len(later) < 6 or later.time[0] > start_s + 3:
        return None
    opening = later.first(seconds, 6)
    powers = np.vander(opening.time - opening.time[0], degree + 1, increasing=True)
    inverse = np.linalg.pinv(powers)
    fitted = inverse @ opening.values
    noise = max(float(np.std(opening.values - powers @ fitted)) * 1.3, series.noise)
    value = fitted[0] + fitted[1] * (start_s - opening.time[0])
    return Trend(value, fitted[1], noise * float(np.linalg.norm(inverse[1])))


def find_start(readings: Readings) -> Start:
    motion, (proposal, _) = readings.motion, readings.sensors[0]
    time_s = float(motion.force.time[0] if motion else min(stream.time[0] for _, stream in readings.sensors))
    rest_end_s = _rest_end_s(readings) if motion else time_s
    quiet_s = rest_end_s - time_s
    climb = _trend(readings.height, time_s, min(max(quiet_s, 1.0), 4.0), 1 if quiet_s >= 1 else 2)
    travel = _trend(readings.horizontal, time_s, 3.0, 1)
    launch_s = motion.launch_s(readings.gravity) if motion else None
    if motion and launch_s is not None and launch_s < time_s + 5:  # the aids' trends then show the launch
        pushed = np.linalg.norm(motion.first_force) > 1.3 * readings.gravity
        moving = bool(pushed and climb and climb.exceeds(8.0))
    else:
        turning = (
            motion and motion.rate and np.abs(motion.rate.values[: motion.window].mean(axis=0)).max() > 0.3
        )
        climbing, travelling = _least_speeds(readings)
        moving = bool(
            (climb and climb.exceeds(climbing)) or (travel and travel.exceeds(travelling)) or turning
        )
        moving |= bool(motion and not motion.feels(readings.gravity))
        if velocity := readings.series("velocity"):
            moving |= velocity.time[0] < time_s + 1 and float(np.nansum(velocity.values[0] ** 2)) > 1
    mounting = ["x", "y", "z"]
    if motion:
        upright = readings.launches or not motion.force.values[:, 1:].any()
        documented = None if upright else _MOUNTINGS.get(proposal.axes or "")
        mounting = documented or mounting_for(motion.first_force, upright=upright)
    return Start(time_s, None if moving else rest_end_s, mounting, climb, travel)


def _least_speeds(readings: Readings) -> tuple[float, float]:
    """Of climb and of travel, that count as motion. A receiver that is settling wanders at a walking pace."""
    wander = 4.0 if readings.motion and readings.motion.is_dead_still else 1.5
    return wander if readings.height is readings.receiver_height else 0.8, wander


def _rest_end_s(readings: Readings) -> float:
    """An inertial sensor cannot feel a gentle start, but the aids see where it leads."""
    assert readings.motion
    start_s, end_s = float(readings.motion.force.time[0]), readings.motion.rest_end_s
    if not readings.motion.feels(readings.gravity):
        return start_s
    for aid, speed in zip((readings.height, readings.horizontal), _least_speeds(readings), strict=True):
        if aid and (resting := aid.between(start_s + 5, end_s)):
            moved = (
                np.linalg.norm(resting.values - aid.at(resting.time - 5), axis=1) > 5 * speed + 8 * aid.noise
            )
            if moved.mean() > 0.5 or moved[-1]:
                end_s = max(start_s, float(resting.time[np.argmax(moved)]) - 8)
    return end_s


def put_start(page: Page, readings: Readings, start: Start, given: Place | None) -> str:
    """Returns it in words."""
    resting = start.rest_end_s is not None
    page.section(
        "[entry]", f"{GUESS}: it starts {'at rest' if resting else 'in motion'}. The filter levels itself."
    )
    page.put("frame", "rest" if resting else "level")
    page.put("time_s", start.time_s)
    if resting:
        whole = readings.motion and start.rest_end_s == readings.motion.force.time[-1]
        page.put(
            "until_s",
            start.rest_end_s,
            f"{GUESS}: {'it never moves' if whole else 'just before it first moves'}",
        )
    place, known = _put_place(page, readings, start, given)
    if not resting:
        _put_velocity(page, readings, start)
    _put_attitude(page, readings, start)
    above_m = 0.0 if resting else _height_above_ground(readings, start)
    if above_m:
        ground = frames.geodetic_to_fixed(
            readings.planet,
            np.radians(place.lat_deg),
            np.radians(place.lon_deg),
            (place.height_m or 0) - above_m,
        )
        page.section("[site]")
        page.put(
            "radius_m", round(float(np.linalg.norm(ground)), 2), f"{GUESS}: {above_m:.1f} m below the start"
        )
        page.put("sigma_radius_m", rounded(1 + 0.02 * above_m))
    page.section("[vehicle]")
    page.put("phase", "flight", "what displays call it")
    _put_atmosphere(page, readings, start, above_m)
    how = f"at rest until {start.rest_end_s:.6g} s" if resting else "in motion"
    where = f"at {place.lat_deg:.5f}, {place.lon_deg:.5f}, {place.height_m:.0f} m"
    return (
        f"on {readings.planet.name.title()}, {how}, {where if known else 'at no known place (give --site)'}"
    )


def _at_start(series: Series, start: Start) -> Array:
    """The median of its last readings before it leaves, or else of its first."""
    resting = series.between(start.time_s, start.rest_end_s) if start.rest_end_s is not None else None
    if resting:
        leaves = resting.time[-1] < series.time[-1] - 1
        return np.median(
            (resting.between(resting.time[-1] - 5, np.inf) if leaves else resting.first(1.0)).values, axis=0
        )
    return series.at(np.array([start.time_s]))[0]


def _put_place(page: Page, readings: Readings, start: Start, given: Place | None) -> tuple[Place, bool]:
    place, remark = Place(45.0, 10.0), f"{EDIT}: with site_known, for results on a map"
    height, height_remark, sigma_m = 0.0, f"{EDIT}: above the ellipsoid", 0.1
    if readings.series("baro") and readings.height and readings.planet.name == "earth":
        height, height_remark = (
            _at_start(readings.height, start)[0],
            f"{GUESS}: from the pressure, on a standard day",
        )
    if (fixes := readings.fixes) and readings.horizontal:
        lat, lon = np.degrees(_at_start(Series(fixes.time, fixes.values[:, :2]), start))
        place, remark = Place(round(lat, 7), round((lon + 180) % 360 - 180, 7)), f"{GUESS}: from the fixes"
        late_s = fixes.time[0] - (start.time_s if start.rest_end_s is None else start.rest_end_s)
        if late_s > 0 and len(fixes) > 1:  # it has moved by the first fix, perhaps as fast as after it
            opening = readings.horizontal.first(3.0)
            sigma_m += late_s * float(np.linalg.norm(opening.values[-1])) / opening.duration
        if (receiver := readings.receiver_height) and readings.height:
            height, height_remark = _at_start(receiver, start)[0], remark
            if late_s > 0:
                height += _at_start(readings.height, start)[0] - readings.height.at(receiver.time[:1])[0, 0]
    for proposal in (each for each, _ in readings.sensors if each.pad_height_m is not None):
        height, height_remark = proposal.pad_height_m or 0.0, remark
    if given:
        place, remark = given, ""
        if given.height_m is not None:
            height, height_remark = given.height_m, ""
    place = place._replace(height_m=round(float(np.clip(height, -2e4, 1e5)), 2))
    page.put("geodetic_lat_deg", place.lat_deg, remark)
    page.put("lon_deg", place.lon_deg, remark)
    page.put("height_m", place.height_m, height_remark)
    if not (known := bool(given or fixes)):
        page.put("site_known", False, "heights and speeds do not depend on the place")
    if start.rest_end_s is None:
        page.put("sigma_position_m", rounded(sigma_m + 3 * bool(fixes)))
        page.put("sigma_height_m", 1.0, "the start is the datum of heights")
    elif sigma_m > 5:
        page.put("sigma_position_m", rounded(sigma_m), f"{GUESS}: the first fix comes late")
    return place, known


def _put_velocity(page: Page, readings: Readings, start: Start) -> None:
    east, north = start.travel.rate if start.travel else (0.0, 0.0)
    climb = start.climb.rate[0] if start.climb else 0.0
    sigmas = [
        each.sigma_rate + 0.1 * float(np.linalg.norm(each.rate))
        for each in (start.climb, start.travel)
        if each
    ]
    sigma = 2 + 2 * max(sigmas, default=4.0)
    if (velocity := readings.series("velocity")) and velocity.time[0] < start.time_s + 1:
        north, east, down = velocity.at(np.array([start.time_s]))[0]
        climb, sigma = climb if np.isnan(down) else -down, 2.0
    elif not start.travel and readings.horizontal and len(readings.horizontal) > 1:
        opening = readings.horizontal.first(3.0)
        sigma += float(np.linalg.norm(opening.values[-1])) / opening.duration
    page.put(
        "speed_mps", rounded(min(np.hypot(east, north), 1e4), 4), f"{GUESS}: over the ground, from the aids"
    )
    page.put("track_deg", round(float(np.degrees(np.arctan2(east, north))) % 360, 1))
    page.put("climb_mps", rounded(np.clip(climb, -1e4, 1e4), 4))
    page.put("sigma_speed_mps", rounded(sigma))


def _put_attitude(page: Page, readings: Readings, start: Start) -> None:
    motion = readings.motion
    if motion is None or readings.sensors[0][0].kind == "attitude":
        return
    if bearing := _find_heading(readings, motion, start):
        page.put(
            "heading_deg", round(float(np.degrees(bearing[0])) % 360, 1), f"{GUESS}: from how the fixes move"
        )
        page.put("sigma_heading_deg", rounded(np.clip(2 * np.degrees(bearing[1]), 15, 60)))
    else:
        page.put("heading_deg", 0.0, f"{EDIT}: without it the ground track may point anywhere")
        page.put("sigma_heading_deg", 60.0, "lower it once the heading is known")
    tilt = np.degrees(motion.shake / (np.linalg.norm(motion.first_force) or 1))
    least = 3.0 if start.rest_end_s is not None or readings.launches else 15.0
    page.put("sigma_tilt_deg", rounded(np.clip(tilt, least, 45)), f"{GUESS}: from the shaking at the start")
    if start.rest_end_s is not None:
        speed = max(0.02 * motion.shake, 0.5 * motion.rest.fastest_mps)
        page.put("sigma_speed_mps", rounded(np.clip(speed, 0.01, 1)), f"{GUESS}: likewise")


def _find_heading(readings: Readings, motion: Motion, start: Start) -> tuple[float, float] | None:
    if not motion.rate or not readings.horizontal or len(readings.horizontal) < 8:
        return None
    up = motion.first_force / (np.linalg.norm(motion.first_force) or 1)
    forward, _, third = mounting_matrix(start.mounting)
    pointer = forward if abs(forward @ up) < np.sqrt(0.5) else third
    from_s = start.time_s if start.rest_end_s is None else max(start.time_s, start.rest_end_s - 3)
    resting = motion.rate.between(from_s - 10, start.rest_end_s or -np.inf)
    offset = np.median(resting.values, axis=0) if len(resting) >= 20 else 0.0
    found = []
    for seconds in (15, 60, 240):  # a short span has the least drift, and a long one the most manoeuvres
        force, rate = (each.between(from_s, from_s + seconds) for each in (motion.force, motion.rate))
        if len(force) > 1 and (
            bearing := find_bearing(
                force, Series(rate.time, rate.values - offset), readings.horizontal, up, pointer
            )
        ):
            found.append((bearing[0], float(np.hypot(bearing[1], 0.001 * force.duration))))
    return min(found, key=lambda each: each[1], default=None)


def doubt_of_ground(readings: Readings, start: Start) -> list[str]:
    aloft = start.rest_end_s is None and start.climb and start.climb.exceeds(3.0)
    if not aloft or readings.receiver_height or _height_above_ground(readings, start):
        return []
    assert start.climb
    if readings.series("height") and abs(start.climb.value[0]) < _TRIGGER_M:
        return []
    return [
        "it starts in the air and nothing shows the ground, so altitudes count from the start. "
        "Give [site] its radius_m, and [atmosphere] its surface_pressure_pa"
    ]


def _height_above_ground(readings: Readings, start: Start) -> float:
    """By a rangefinder, or else by where the record comes to rest."""
    height = readings.height
    if height is None:
        return 0.0
    first = _at_start(height, start)[0]
    if ranges := readings.ranges:
        return max(
            0.0, float(first - np.median((height.at(ranges.time) - ranges.values)[: 5 + len(ranges) // 4]))
        )
    if readings.series("height") and start.climb and start.climb.rate[0] > 0 and 0 < first < _TRIGGER_M:
        return float(first)  # an altimeter that began to log when it saw the launch
    end = height.between(height.time[-1] - 3, np.inf)
    low = float(np.median(end.values))
    landed = len(end) >= 3 and np.ptp(end.values) < 2 + 6 * height.noise and low < height.values.min() + 10
    airborne = (start.climb and start.climb.exceeds(1.0)) or not readings.fixes
    return max(0.0, float(first - low)) if landed and airborne else 0.0


def _put_atmosphere(page: Page, readings: Readings, start: Start, above_m: float) -> None:
    if not (pressure := readings.series("baro")) or (first := float(_at_start(pressure, start)[0])) <= 0:
        return
    height, higher = pressure_height(readings.planet, np.array([first, 0.999 * first]))
    page.section("[atmosphere]")
    surface = first * np.exp(0.001 * above_m / (higher - height))
    page.put("surface_pressure_pa", rounded(surface, 7), f"{GUESS}: from the barometer at the start")
    if readings.planet.name == "earth":
        air = ATMOSPHERES["earth"]
        standard = air["surface_temperature_k"] - air["lapse_k_per_m"] * min(height - above_m, 11e3)
        page.put(
            "surface_temperature_k", round(standard, 1), f"{EDIT}: a standard day. Each 3 K is 1% of height"
        )
