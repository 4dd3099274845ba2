"""Writes a flight's start on the map: its place, velocity and heading, and the ground and air there."""

from typing import NamedTuple

import numpy as np

from nav import frames
from nav.arrays import Array
from nav.settings.planets import ATMOSPHERES
from replay.scenario.draft.datum import HeightSource, put_height
from replay.scenario.draft.ground_track import find_bearing, level_aid
from replay.scenario.draft.heights import pressure_height
from replay.scenario.draft.motion import Motion
from replay.scenario.draft.page import EDIT, GUESS, Page, rounded
from replay.scenario.draft.readings import Readings
from replay.scenario.draft.series import Series
from replay.scenario.draft.start import Start, mounting_matrix

_TRIGGER_M = 100.0  # an altimeter begins to log before it is this high
_COLD_M = 5.0
_HEIGHT_REMARKS: dict[HeightSource | None, str] = {
    "receiver": f"{GUESS}: from the fixes",
    "barometer": f"{GUESS}: from the pressure, on a standard day",
    "site": "",
    None: EDIT,
}


class Place(NamedTuple):
    lat_deg: float  # geodetic
    lon_deg: float
    height_m: float | None = None


def put_start(
    page: Page, readings: Readings, start: Start, given: Place | None, geoid: str | None, doubts: list[str]
) -> str:
    """Returns it in words, and adds to the doubts."""
    resting = start.rest_end_s is not None
    above_m = 0.0 if resting else _height_above_ground(readings, start)
    doubts += _doubt_of_ground(readings, start, above_m)
    page.section(
        "[entry]", f"{GUESS}: it starts {'at rest' if resting else 'in motion'}. The filter levels itself."
    )
    page.put("frame", "rest" if resting else "level")
    page.put("time_s", start.time_s)
    if resting:
        whole = (start.rest_end_s or 0.0) >= readings.sensors[0][1].time[-1]
        page.put(
            "until_s",
            start.rest_end_s,
            f"{GUESS}: {'it never moves' if whole else 'just before it first moves'}",
        )
    place, known = _put_place(page, readings, start, given, geoid, doubts)
    if not resting:
        _put_velocity(page, readings, start)
    _put_attitude(page, readings, start)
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
    where = f"at {place.lat_deg:.5f}, {place.lon_deg:.5f}, {place.height_m:z.0f} m"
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


def _opening_speed(horizontal: Series) -> float:
    opening = horizontal.first(3.0)
    return float(np.linalg.norm(opening.values[-1])) / opening.duration


def _put_place(
    page: Page, readings: Readings, start: Start, given: Place | None, geoid: str | None, doubts: list[str]
) -> tuple[Place, bool]:
    place, remark, sigma_m = Place(45.0, 10.0), f"{EDIT}: with site_known, for results on a map", 0.1
    if (fixes := readings.fixes) and readings.horizontal:
        left_s = start.leaves_s
        angles = Series(fixes.time, fixes.values[:, :2])
        lat, lon = np.degrees(
            _at_start(angles.between(min(readings.settled_s, left_s), np.inf) or angles, start)
        )
        place, remark = Place(round(lat, 7), round((lon + 180) % 360 - 180, 7)), f"{GUESS}: from the fixes"
        if fixes.time[0] > left_s and len(fixes) > 1:
            # It has moved by the first fix, perhaps as fast as after it.
            sigma_m += (fixes.time[0] - left_s) * _opening_speed(readings.horizontal)
        if readings.accuracy and readings.settled_s > left_s and (not given or given.height_m is None):
            sigma_m += (cold_m := float(readings.accuracy.at(np.array([left_s]))[0, 0]))
            if cold_m > _COLD_M and readings.receiver_height and not readings.climb:
                doubts.append(
                    f"it moves while the receiver states an error of {cold_m:.0f} m, and heights above the "
                    "start may be off by as much. Give the start with --site LAT,LON,HEIGHT"
                )
    height, source = _start_height(readings, start)
    if given:
        place, remark = given, ""
        if given.height_m is not None:
            height, source = given.height_m, "site"
    page.put("geodetic_lat_deg", place.lat_deg, remark)
    page.put("lon_deg", place.lon_deg, remark)
    receiver = next((each for each, _ in readings.sensors if each.kind == "position"), None)
    flies = receiver and ("height" in receiver.keys or receiver.pad_height_m is not None)
    height, doubt = put_height(
        page,
        (place.lat_deg, place.lon_deg, float(np.clip(height, -2e4, 1e5))),
        _HEIGHT_REMARKS[source],
        source,
        receiver if flies else None,
        geoid,
    )
    doubts += filter(None, [doubt])
    if not (known := bool(given or fixes)):
        page.put("site_known", False, "heights and speeds do not depend on the place")
    if start.rest_end_s is None:
        page.put("sigma_position_m", rounded(sigma_m + 3 * bool(fixes)))
        page.put("sigma_height_m", 1.0, "the start is the datum of heights")
    elif sigma_m > 5:
        page.put("sigma_position_m", rounded(sigma_m), f"{GUESS}: it leaves before the first good fix")
        if readings.climb:
            page.put("sigma_height_m", 0.1, "the start is the datum of heights")
    return place._replace(height_m=height), known


def _start_height(readings: Readings, start: Start) -> tuple[float, HeightSource | None]:
    """By the receiver's first good fixes, less what another sensor shows it to have climbed by then."""
    for proposal, _ in readings.sensors:
        if proposal.pad_height_m is not None:
            return proposal.pad_height_m, "receiver"
    if receiver := readings.receiver_height:
        left_s, climb = start.leaves_s, readings.climb
        good = (
            receiver.between(readings.settled_s if climb else min(readings.settled_s, left_s), np.inf)
            or receiver
        )
        height = _at_start(good, start)[0]
        if climb and good.time[0] > left_s:
            height -= climb.at(good.time[:1])[0, 0] - _at_start(climb, start)[0]
        return float(height), "receiver"
    if readings.series("baro") and readings.height and readings.planet.name == "earth":
        return float(_at_start(readings.height, start)[0]), "barometer"
    return 0.0, None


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
        sigma += _opening_speed(readings.horizontal)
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
    velocity = readings.series("velocity")
    aid = level_aid(readings.horizontal, velocity and Series(velocity.time, velocity.values[:, 1::-1]))
    if not motion.rate or not aid:
        return None
    up = motion.first_force / (np.linalg.norm(motion.first_force) or 1)
    forward, _, third = mounting_matrix(start.mounting)
    pointer = forward if abs(forward @ up) < np.sqrt(0.5) else third
    from_s = start.time_s if start.rest_end_s is None else max(start.time_s, start.rest_end_s - 3)
    resting = motion.rate.between(from_s - 10, start.rest_end_s or -np.inf)
    offset = np.median(resting.values, axis=0) if len(resting) >= 20 else 0.0
    found = []
    for seconds in (15, 40, 100, 240):  # a short span has the least drift, and a long one the most manoeuvres
        force, rate = (each.between(from_s, from_s + seconds) for each in (motion.force, motion.rate))
        rate = Series(rate.time, rate.values - offset)
        if min(len(force), len(rate)) > 1 and (bearing := find_bearing(aid, force, rate, up, pointer)):
            found.append((bearing[0], float(np.hypot(bearing[1], 0.001 * force.duration))))
    return min(found, key=lambda each: each[1], default=None)


def _doubt_of_ground(readings: Readings, start: Start, above_m: float) -> list[str]:
    aloft = start.rest_end_s is None and start.climb and start.climb.exceeds(3.0)
    if not aloft or readings.receiver_height or above_m:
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
