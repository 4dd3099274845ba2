"""Weighs a native log's sensors: what speaks against each, and which of a kind is the best."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nav.arrays import Array
from nav.settings.planets import STANDARD_GRAVITY, Planet
from nav.settings.sensor import MOTION_KINDS
from replay.scenario.draft.motion import SLOWEST_STEP_S, Motion
from replay.scenario.draft.proposal import Proposal
from replay.scenario.draft.readings import Readings
from replay.scenario.draft.series import Series
from sensors import cleaning
from sensors.plausible import MOST_RATE_RADPS
from sensors.stream import Stream
from sensors.tables import KnownSensor
from sensors.tables.logs.fields import shared_start
from sensors.tables.units import UNITS

_SNAPSHOTS_S = 0.06  # an IMU's samples that are further apart than this miss much of the motion
_TELEMETRY_S = 0.09
_WEATHER_M = 2000.0  # a pressure height is never this far from the true one
_FARTHEST_GROUND_M = 9000.0  # from the level of a planet's standard pressure
_SURE_TRAVEL_M = 20.0  # more than a still receiver wanders, or weather moves a barometer, in a flight
_LEAST_CLIMB_M = 2.0  # less than this is lost in a barometer's noise
_FEWEST_ROWS = 5


class Objection(NamedTuple):
    why: str  # follows the topic's name
    is_conflict: bool = True  # with other readings, or with its format. If not, it is only of no use
    unit_flag: str = ""  # that would mend it


@dataclass(eq=False)
class Candidate:
    known: KnownSensor
    proposal: Proposal
    stream: Stream
    objection: Objection | None = None

    @property
    def topic(self) -> str:
        return str(self.known.keys["topic"])

    @cached_property
    def step_s(self) -> float:
        return cleaning.usual_step(self.stream.time) or np.inf

    @cached_property
    def covered_s(self) -> float:
        steps = np.diff(self.stream.time)
        return float(steps[steps <= max(5 * self.step_s, 2.0)].sum())

    def readings(self, planet: Planet) -> Readings:
        return Readings(planet, [(self.proposal, self.stream)])

    def unit_flag(self, key: str, unit: str) -> str:
        return "--use " + shlex.quote(f"{key}={','.join(self.proposal.keys[key]['columns'])}:{unit}")


def best_first(candidates: Sequence[Candidate], chosen: Readings, receiver: str) -> list[Candidate]:
    """By coverage of the record, raw before derived, rate and fit. Only a clear difference counts.

    Among equals, the one whose topic is most like the receiver's comes first, as the same autopilot's.
    """
    sound = [each for each in candidates if not each.objection] or candidates
    longest_s = max((each.covered_s for each in sound), default=0.0)
    fastest_s = min((each.step_s for each in sound), default=0.0)
    misfits = {each: _height_misfit_m(each, chosen) for each in candidates}
    closest_m = min((misfits[each] for each in sound), default=0.0)

    def rank(each: Candidate) -> tuple[float, ...]:
        is_motion = each.known.kind in MOTION_KINDS
        return (
            bool(each.objection),
            each.covered_s < 0.5 * longest_s,
            bool(each.proposal.keys.get("no_gyros")),
            is_motion and each.step_s > max(_SNAPSHOTS_S, 3 * fastest_s),
            each.known.derived,
            each.covered_s < 0.9 * longest_s,
            misfits[each] > 2 * closest_m + 1,
            each.known.kind == "attitude",
            each.step_s > max(1.5 * fastest_s, _SNAPSHOTS_S / 2 * is_motion),
            -(
                shared_start(each.topic, receiver)
                if each.topic.startswith("/") or each.topic == receiver
                else 0
            ),
        )

    return sorted(candidates, key=rank)


def objection_to(candidate: Candidate, chosen: Readings, *, aided: bool) -> Objection | None:
    """`chosen` are the sensors of other kinds that are already in use. An `aided` log has a receiver."""
    kind = candidate.known.kind
    if candidate.known.sender:
        return Objection(f"is sent by {candidate.known.sender}, not by the vehicle's autopilot", False)
    if kind in MOTION_KINDS:
        return _to_motion(candidate, aided)
    if kind == "baro" and (objection := _to_pressure(candidate, chosen)):
        return objection
    travel = chosen.horizontal if kind == "velocity" else chosen.receiver_height
    if (
        kind in ("baro", "height", "velocity")
        and _is_constant(candidate.stream.values)
        and moves(travel, chosen)
    ):
        return Objection("stays constant while the receiver moves")
    if candidate.known.direction_assumed:
        return _to_range(candidate, chosen) if kind == "radar" else _to_velocity(candidate, chosen)
    return None


def moves(track: Series | None, chosen: Readings) -> bool:
    """Beyond doubt: a receiver that is settling also wanders, so an IMU must not say otherwise."""
    if not track or np.ptp(track.values, axis=0).max() < _SURE_TRAVEL_M:
        return False
    return not (chosen.motion and chosen.motion.never_moves)


def has_constant_height(receiver: Candidate, chosen: Readings) -> bool:
    """While a barometer or the fixes themselves show travel."""
    heights = receiver.readings(chosen.planet).receiver_height
    if not heights or np.ptp(heights.values) > 1e-3:
        return False
    return moves(chosen.horizontal, chosen) or moves(chosen.height, chosen)


def lies_as_documented(candidate: Candidate) -> bool:
    """Whether gravity is mostly along z, the way that its format's axes have it."""
    force = np.median(candidate.stream.values[:, :3], axis=0)
    upwards = force[2] if candidate.known.axes == "flu" else -force[2]
    return bool(upwards >= np.abs(force).max())


def _is_constant(values: Array) -> bool:
    return not np.ptp(np.nan_to_num(values[:, :2]), axis=0).any()


def _to_motion(candidate: Candidate, aided: bool) -> Objection | None:
    # Telemetry's snapshots of a vibrating vehicle add up to less than a receiver tells by itself.
    slowest_s = _TELEMETRY_S if aided else SLOWEST_STEP_S
    if len(candidate.stream.time) < _FEWEST_ROWS or candidate.step_s >= slowest_s:
        return Objection(
            f"has too few samples to follow the motion, {1 / candidate.step_s:.2g} a second", False
        )
    keys, motion = candidate.proposal.keys, Motion.of(candidate.stream, gyros=candidate.proposal.has_gyros)
    levels = [np.linalg.norm(motion.first_force), np.median(np.linalg.norm(motion.force.values, axis=1))]
    faults = {}
    if keys["accel"].get("unit") == "m/s2" and np.allclose(levels, 1, atol=0.1):
        faults[candidate.unit_flag("accel", "g")] = f"reads gravity as {levels[1]:.2f} m/s2"
    elif max(levels) < 0.3 * STANDARD_GRAVITY:
        return Objection("shows no gravity")
    if motion.rate and keys["gyro"].get("unit") == "rad/s":
        fastest = np.quantile(np.abs(motion.rate.values), 0.999)
        if fastest > MOST_RATE_RADPS:
            faults[candidate.unit_flag("gyro", "deg/s")] = (
                f"turns at {fastest:.0f} rad/s, past a gyro's range"
            )
    return Objection(", and ".join(faults.values()), unit_flag=" ".join(faults)) if faults else None


def _to_pressure(candidate: Candidate, chosen: Readings) -> Objection | None:
    """A barometer reads the air's pressure: at the receiver's height, or else at some ground's."""
    pressure = candidate.stream.values

    def is_the_airs(factor: float) -> bool:
        scaled = replace(candidate.stream, values=pressure * factor)
        heights = Readings(chosen.planet, [(candidate.proposal, scaled)]).height
        assert heights
        lowest_m = np.quantile(heights.values, 0.02)
        known = chosen.receiver_height
        at_the_receiver = known and abs(lowest_m - np.quantile(known.values, 0.02)) < _WEATHER_M
        return bool(at_the_receiver or abs(lowest_m) < _FARTHEST_GROUND_M)

    if is_the_airs(1.0):
        return None
    why = f"reads {np.median(pressure):.5g} Pa, which is not the air's pressure"
    stated = UNITS["pressure"].get(candidate.proposal.keys["pressure"].get("unit"), 1.0)
    steady = np.quantile(pressure, 0.1) > 0.5 * pressure.max()  # a pitot's is not
    for unit in ("Pa", "hPa", "kPa"):
        if steady and is_the_airs(UNITS["pressure"][unit] / stated):
            return Objection(why, unit_flag=candidate.unit_flag("pressure", unit))
    return Objection(why)


def _to_velocity(candidate: Candidate, chosen: Readings) -> Objection | None:
    """In the wrong axes, it does not add up to the receiver's track."""
    velocity, track = Series(candidate.stream.time, candidate.stream.values[:, 1::-1]), chosen.horizontal
    if not track or track.duration < 10 or len(velocity) < _FEWEST_ROWS:
        return None
    edges = np.linspace(track.time[0], track.time[-1], min(int(track.duration / 2), 10_000))
    stated, seen = velocity.means(edges), np.diff(track.at(edges), axis=0) / np.diff(edges)[:, None]
    speeds = np.linalg.norm(stated, axis=1)
    fast = speeds > 2
    if fast.sum() >= 3 and np.median(np.linalg.norm(stated - seen, axis=1)[fast] / speeds[fast]) > 0.5:
        return Objection("does not follow the receiver's track, if read as east and north")
    return None


def _to_range(candidate: Candidate, chosen: Readings) -> Objection | None:
    """It points down if it rises and falls with the height, metre for metre."""
    ranges, height = candidate.readings(chosen.planet).ranges, chosen.height
    unsaid = "does not say which way it points"
    if not height:
        return Objection(f"{unsaid}, and there is no other height to compare it with")
    heights, seen = _by_level(ranges.between(height.time[0], height.time[-1]), height) if ranges else ([], [])
    if not len(heights) or np.ptp(heights) < _LEAST_CLIMB_M:
        return Objection(f"{unsaid}, and the height changes too little while it has an echo to tell", False)
    if np.std(np.subtract(heights, seen)) > 0.5 * np.std(heights):
        return Objection(f"{unsaid}, and does not follow the height")
    return None


def _by_level(ranges: Series, height: Series) -> tuple[list[float], list[float]]:
    """The usual range at each level of height, so that a long wait on the ground counts only once."""
    if not ranges:
        return [], []
    heights = height.at(ranges.time)[:, 0]
    width = max(0.5, np.ptp(heights) / 100)
    levels = np.round(heights / width) * width
    visited = [level for level, rows in zip(*np.unique(levels, return_counts=True), strict=True) if rows >= 3]
    return visited, [float(np.median(ranges.values[levels == level])) for level in visited]


def _height_misfit_m(candidate: Candidate, chosen: Readings) -> float:
    """How far a barometer strays from the receiver's climb. Zero for any other sensor."""
    known = chosen.receiver_height
    if candidate.known.kind not in ("baro", "height") or not known:
        return 0.0
    height = candidate.readings(chosen.planet).height
    assert height
    return float(np.std(height.at(known.time) - known.values))
