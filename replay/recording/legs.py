"""Cuts an estimated track into climbs and descents, and finds from them where a flight starts and lands."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nav.arrays import Array

APPROACH_S = 2.0  # rates of climb and descent are means over this long
LEAST_HEIGHT_M = 2.0  # rotors' wash and gusts move a barometer by about this much
SIGMAS = 3.0
_LEAST_RATE_MPS = 0.1  # faster than a barometer drifts, and a third of a multirotor's gentlest descent
_GROUND_SLOPE = 0.02  # of a runway, or of country on average; an aircraft's approach has 0.05
_CARRIED_SHARE = 0.02  # of the track's range of heights: less is the vehicle being carried about
_STILL_MPS = 0.5
TRAVEL_S = 10.0  # long enough for a taxi to show in a receiver's places
_CONTACT_M = 0.5  # a descent has arrived when it is this near to the height of its rest
_LEAST_REST_S, _LONG_REST_S = 1.0, 10.0  # between these, a rest must stand out from the track's noise
_SETTLED_S = 5.0  # this much of a rest gives its height
_GROUND_SHARE = 0.1  # of a descent: how far above the assumed ground it may end
_HARD_ARRIVAL_MPS = 4.0  # whatever levels off in the air is slower than this in its last seconds
_TAXI_MPS, _TAXI_SHARE = 15.0, 1 / 3  # a taxi is slower than both this and this share of its arrival


@dataclass(frozen=True)
class Profile:
    """A track as arrays, with a value for each time."""

    time: Array
    height: Array
    sigma_height: Array
    altitude: Array  # above the ground, which is level with the pad unless the filter knows better
    climb: Array
    sigma_climb: Array
    speed: Array
    least_speed: Array  # the speed less `SIGMAS` of its sigma
    least_distance: Array  # from the first place, likewise
    least_travel: Array  # from the place `TRAVEL_S` before, likewise

    def row_at(self, time_s: float) -> int:
        return min(int(np.searchsorted(self.time, time_s)), len(self.time) - 1)

    def descent_mps(self, time_s: float) -> float:
        before, then = np.interp([time_s - APPROACH_S, time_s], self.time, self.height)
        return float(before - then) / APPROACH_S


class Leg(NamedTuple):
    first: int
    last: int
    rise_m: float  # negative for a descent


def find_legs(track: Profile) -> list[Leg]:
    """The climbs and descents that are too fast for a drift and too steep for the ground, in order."""
    rate = _agreed_rate(track)
    slowest = _LEAST_RATE_MPS + _GROUND_SLOPE * np.maximum(track.least_speed, 0)
    least_climb_m = max(LEAST_HEIGHT_M, _CARRIED_SHARE * np.ptp(_integral(track.time, rate)))
    legs = []
    for sign, least_m in ((1, least_climb_m), (-1, LEAST_HEIGHT_M)):
        for first, last in _rises(_integral(track.time, sign * rate - slowest)):
            rise_m = float(track.height[last] - track.height[first])
            if sign * rise_m > least_m and _is_significant(track, first, last):
                legs.append(Leg(_departure(track, sign * rate < slowest, first, last), last, rise_m))
    return sorted(legs)


def _integral(time: Array, rate: Array) -> Array:
    return np.append(0.0, np.cumsum(np.diff(time) * (rate[1:] + rate[:-1]) / 2))


def _agreed_rate(track: Profile) -> Array:
    """The rate of climb that the heights and the velocities both show.

    An aid's correction moves the height with no velocity, and an IMU's error gives a velocity with no height.
    """
    before, after = track.time - APPROACH_S / 2, track.time + APPROACH_S / 2
    of_height, of_velocity = (
        (np.interp(after, track.time, each) - np.interp(before, track.time, each)) / APPROACH_S
        for each in (track.height, _integral(track.time, track.climb))
    )
    return np.clip(of_height, np.minimum(of_velocity, 0), np.maximum(of_velocity, 0))


def _rises(series: Array) -> list[tuple[int, int]]:
    """From each low to the next high. A setback of less than `LEAST_HEIGHT_M` does not end a rise."""
    values, rises = series.tolist(), []
    low = high = 0
    for row, value in enumerate(values):
        if value > values[high]:
            high = row
        elif value <= values[low] or value < values[high] - LEAST_HEIGHT_M:
            rises.append((low, high))
            low = high = row
    return [(first, last) for first, last in [*rises, (low, high)] if last > first]


def _is_significant(track: Profile, first: int, last: int) -> bool:
    """Either sigma may show it. The height's is mostly a bias, and with no IMU the velocity's is large."""
    rise_m, during = track.height[last] - track.height[first], slice(first, last + 1)
    by_height = abs(rise_m) > SIGMAS * track.sigma_height[during].min()
    return bool(
        by_height or (np.sign(rise_m) * track.climb[during] > SIGMAS * track.sigma_climb[during]).any()
    )


def _departure(track: Profile, paused: NDArray[np.bool_], first: int, last: int) -> int:
    """The last pause at a leg's first height. A dip of the noise can begin a leg well before that."""
    moved_m = abs(track.height[first : last + 1] - track.height[first])
    near = moved_m < min(_CARRIED_SHARE * moved_m[-1], 2 * LEAST_HEIGHT_M)
    return first + int(np.flatnonzero(near & paused[first : last + 1]).max(initial=0))


def find_start(track: Profile, legs: list[Leg], first_moving: int) -> int:
    """The last standstill before the flight's first leg. A record that has none starts in motion."""
    least_m = _CARRIED_SHARE * max((abs(leg.rise_m) for leg in legs), default=0)
    leaves = next((leg.first for leg in legs if abs(leg.rise_m) > least_m), first_moving)
    # With no IMU, the speed's sigma can hide a taxi or a take-off run, but the places show them.
    may_stand = (track.least_speed < _STILL_MPS) & (track.least_travel <= 0)
    still = np.flatnonzero((may_stand | (track.speed < _STILL_MPS))[: leaves + 1])
    return int(still[-1]) if len(still) else 0


def find_landing_s(track: Profile, legs: list[Leg], start: int, touchdown_s: float | None) -> float | None:
    """When the last flight reached the ground. `touchdown_s` is a jolt that the filter took for that."""
    arrived_s = _ground_reached_s(track, legs, start)
    if touchdown_s is None or touchdown_s <= track.time[start]:
        return arrived_s
    if arrived_s is None:
        return touchdown_s if _stays_down(track, legs, touchdown_s) else None
    return touchdown_s if abs(touchdown_s - arrived_s) < APPROACH_S else arrived_s


def _ground_reached_s(track: Profile, legs: list[Leg], start: int) -> float | None:
    """The end of a descent that the ground stopped, or of the last one if the ground may be there."""
    descents = [leg for leg in legs if leg.rise_m < 0 and leg.last > start]
    carried_m = max(LEAST_HEIGHT_M, _CARRIED_SHARE * np.ptp(track.height))
    for descent in descents:
        later = [leg for leg in legs if leg.first > descent.first]
        is_last = descent == descents[-1]
        flew_on = any(abs(track.height[leg.last] - track.height[descent.last]) > carried_m for leg in later)
        arrived_s = None if flew_on and not is_last else _arrival_s(track, descent)
        if arrived_s is None or not _has_stopped(track, arrived_s, descent.last):
            continue
        rested_s = track.time[later[0].first if later else -1] - arrived_s
        if not flew_on and rested_s >= _SETTLED_S and _is_hard(track, arrived_s, descent.last):
            return arrived_s
        # Rotors' wash takes the estimate below the ground and back, so a last small climb may be no flight.
        if is_last and all(_is_near_ground(track, start, leg.last) for leg in (descent, *later)):
            return arrived_s
    return None


def _resting(track: Profile, rest: int) -> slice:
    return slice(rest, track.row_at(track.time[rest] + _SETTLED_S) + 1)


def _arrival_s(track: Profile, descent: Leg) -> float | None:
    """When a descent reached the level at which it ends. None if the record may end while it goes on."""
    resting = track.height[_resting(track, descent.last)]
    level_m = np.median(resting)
    contact_m = level_m + max(_CONTACT_M, 2 * np.median(abs(resting - level_m)))
    row = descent.first + int(np.argmax(track.height[descent.first :] < contact_m))
    if row == descent.first:
        return None
    arrived_s = float(np.interp(contact_m, track.height[[row, row - 1]], track.time[[row, row - 1]]))
    rested_s = track.time[-1] - arrived_s
    if rested_s < _LEAST_REST_S:
        return None
    if rested_s > _LONG_REST_S:
        return arrived_s
    # Had it gone on down as before, it would by now be lower than its noise could hide.
    approach = slice(max(min(track.row_at(arrived_s - _LONG_REST_S), row - 3), descent.first), row + 1)
    time, height = track.time[approach] - arrived_s, track.height[approach]
    scatter_m = float(np.std(height - np.polyval(np.polyfit(time, height, 1), time)))
    lower_m = track.descent_mps(arrived_s) * rested_s - (contact_m - level_m)
    return arrived_s if lower_m > max(_CONTACT_M, SIGMAS * scatter_m) else None


def _has_stopped(track: Profile, arrived_s: float, rest: int) -> bool:
    """It stands or taxis. Level flight and a balloon's float keep their speed."""
    arrival_mps = track.least_speed[track.row_at(arrived_s)]
    return bool(track.least_speed[rest:].min() < np.clip(_TAXI_SHARE * arrival_mps, _STILL_MPS, _TAXI_MPS))


def _is_hard(track: Profile, arrived_s: float, rest: int) -> bool:
    """From a fast descent to a steady height at once, as only the ground can do, however high it lies."""
    descent_mps = track.descent_mps(arrived_s)
    steady = np.ptp(track.height[_resting(track, rest)]) < descent_mps * APPROACH_S / 2
    return bool(descent_mps > _HARD_ARRIVAL_MPS and steady)


def _is_near_ground(track: Profile, start: int, rest: int) -> bool:
    """The higher and the farther it flew, the more the ground may differ from the pad's, or seem to."""
    step_on_pad = track.altitude[start] - track.altitude[0]
    clearance = np.median(track.altitude[_resting(track, rest)]) - step_on_pad
    fall = track.height[start : rest + 1].max() - track.height[rest]
    doubts = (
        SIGMAS * track.sigma_height[rest],
        _GROUND_SHARE * fall,
        _GROUND_SLOPE * track.least_distance[rest],
    )
    return bool(clearance < max(LEAST_HEIGHT_M, float(np.linalg.norm(doubts))))


def _stays_down(track: Profile, legs: list[Leg], touchdown_s: float) -> bool:
    """For a record that ends at the jolt, or has no aid to show a rest: nothing says that it flew on."""
    after = track.row_at(touchdown_s + APPROACH_S)
    ends = np.array([leg.last for leg in legs if leg.last > after], dtype=int)
    flew_on = (abs(track.height[ends] - track.height[after]) > LEAST_HEIGHT_M).any()
    return not flew_on and -track.climb[after] < max(_STILL_MPS, SIGMAS * track.sigma_climb[after])
