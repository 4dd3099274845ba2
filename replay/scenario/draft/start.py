"""Finds how a flight starts: at rest or in motion, and for how long it rests."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nav.arrays import Array
from replay.scenario.draft.motion import mounting_for
from replay.scenario.draft.readings import Readings
from replay.scenario.draft.series import Series

_MOUNTINGS = {"frd": ["x", "y", "z"], "flu": ["x", "-y", "-z"]}
_SETTLING_S = 5.0  # a cold receiver's error shrinks by its stated accuracy in about this long
_CREEP_MPS = 0.3  # a receiver's velocity at rest is less
_BAROMETER_M, _RECEIVER_M, _WANDER_S = 3.0, 8.0, 20.0  # how far each may wander at rest, and in how long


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

    @property
    def leaves_s(self) -> float:
        """When it is first in motion."""
        return self.time_s if self.rest_end_s is None else self.rest_end_s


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
    rest_end_s = _rest_end_s(readings, time_s)
    quiet_s = rest_end_s - time_s
    climb = _trend(readings.height, time_s, min(max(quiet_s, 1.0), 4.0), 1 if quiet_s >= 1 else 2)
    travel = _trend(readings.horizontal, time_s, 3.0, 1)
    if readings.accuracy and travel:
        settling = float(readings.accuracy.values[0, 0] - np.median(readings.accuracy.values)) / _SETTLING_S
        travel = travel._replace(sigma_rate=max(travel.sigma_rate, settling))
        if climb and readings.height is readings.receiver_height:
            climb = climb._replace(sigma_rate=max(climb.sigma_rate, settling))
    mounting = ["x", "y", "z"]
    if motion:
        upright = readings.launches or not motion.force.values[:, 1:].any()
        documented = None if upright else _MOUNTINGS.get(proposal.axes or "")
        mounting = documented or mounting_for(motion.first_force, upright=upright)
    moving = _starts_in_motion(readings, time_s, climb, travel)
    return Start(time_s, None if moving else rest_end_s, mounting, climb, travel)


def _starts_in_motion(readings: Readings, time_s: float, climb: Trend | None, travel: Trend | None) -> bool:
    motion = readings.motion
    if motion:
        launch_s = motion.launch_s(readings.gravity)
        if launch_s is not None and launch_s < time_s + 5:  # the aids' trends then show the launch
            pushed = np.linalg.norm(motion.first_force) > 1.3 * readings.gravity
            return bool(pushed and climb and climb.exceeds(8.0))
        turning = motion.rate and np.abs(motion.rate.values[: motion.window].mean(axis=0)).max() > 0.3
        if turning or not motion.feels(readings.gravity):
            return True
    # A receiver that is settling wanders at a walking pace, but its velocity does not.
    wander = 4.0 if motion and motion.is_dead_still else 1.5
    climbing = bool(climb and climb.exceeds(wander if readings.height is readings.receiver_height else 0.8))
    if (velocity := readings.series("velocity")) and velocity.time[0] < time_s + 1:
        first = np.median(velocity.first(0.5).values, axis=0)
        return float(np.nansum(first**2)) > 1 or (climbing and bool(np.isnan(first[2])))
    return climbing or bool(travel and travel.exceeds(wander))


def _rest_end_s(readings: Readings, start_s: float) -> float:
    """Until a sensor shows motion. An IMU cannot feel a gentle start, but the aids see where it leads."""
    motion = readings.motion
    if motion and not motion.feels(readings.gravity):
        return start_s
    end_s = motion.rest_end_s if motion else float(max(stream.time[-1] for _, stream in readings.sensors))
    if readings.launches:
        return end_s
    height, horizontal = readings.height, readings.horizontal
    departures = []
    if (velocity := readings.series("velocity")) and velocity.time[0] < start_s + 1:
        departures.append(_sets_off_s(velocity, end_s))
        horizontal = None
        height = None if height is readings.receiver_height and readings.climb else height
    elif not motion:  # nothing measures speed, so it is held still no longer than a cold receiver needs
        departures.append(readings.settled_s + 1)
    for aid in filter(None, (height, horizontal)):
        of_receiver = aid is horizontal or aid is readings.receiver_height
        settled = aid.between(readings.settled_s if of_receiver else start_s, end_s + 2 * _WANDER_S)
        if not (of_receiver and motion and motion.never_moves and motion.is_dead_still):
            departures.append(_departs_s(settled, _RECEIVER_M if of_receiver else _BAROMETER_M))
    return max(start_s, min([end_s, *departures]))


def _sets_off_s(velocity: Series, end_s: float) -> float:
    """Two seconds before a receiver's velocity, averaged over two, first shows motion."""
    steady = Series(velocity.time, np.nan_to_num(velocity.values))
    edges = np.linspace(steady.time[0], min(end_s, steady.time[-1]), 2 + int(min(steady.duration / 2, 1e5)))
    if edges[-1] <= edges[0]:
        return np.inf
    moving = ~(np.linalg.norm(steady.means(edges), axis=1) < _CREEP_MPS + steady.noise)
    return float(edges[np.argmax(moving)] - 2) if moving.any() else np.inf


def _departs_s(aid: Series, wander_m: float) -> float:
    """When a position or a height set off, judged by how fast it passes once and twice its wander."""
    if len(aid) < 2:
        return np.inf
    span_s, half_s = max(_WANDER_S, 2 * aid.step), min(0.5, aid.duration / 4)
    time = np.linspace(aid.time[0] + half_s, aid.time[-1] - half_s, min(len(aid), 100_000))
    means = aid.means(time[:, None] + [-half_s, half_s])[:, 0]
    smooth = Series(time, np.where(np.isnan(means), aid.at(time), means))
    distance = np.linalg.norm(smooth.values - smooth.at(time - span_s), axis=1)
    wander_m += 5 * min(aid.noise, wander_m) * np.sqrt(min(aid.step, 1.0))
    distance = np.maximum(distance, np.linalg.norm(smooth.values - smooth.values[0], axis=1) / 4)  # a creep
    if distance.max() < wander_m:
        return np.inf
    once_s, twice_s = (np.append(time[distance >= each * wander_m], np.inf)[0] for each in (1, 2))
    # Steady acceleration from rest takes 2.4 times as long over the first distance as over the second.
    return float(once_s - min(4 * (twice_s - once_s + aid.step), span_s))
