"""Proposes the sensors of a native log, whose format already says what each topic holds."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from nav.errors import InputError
from nav.settings.planets import STANDARD_GRAVITY, Planet
from nav.settings.sensor import MOTION_KINDS
from replay.scenario.draft.motion import SLOWEST_STEP_S, Motion
from replay.scenario.draft.proposal import Proposal, Selection
from replay.scenario.draft.readings import read
from sensors import cleaning
from sensors.plausible import MOST_RATE_RADPS
from sensors.stream import Stream
from sensors.tables import TableFile, TableFiles

_AIDS = (("baro", "height"), ("position",), ("velocity",), ("radar",))  # one sensor of each group is used
_TRIALS = 3
_SNAPSHOTS_S = 0.06  # samples further apart than this miss much of the motion

Found = tuple[Proposal, Stream]


def native_selections(logs: dict[str, TableFile], files: TableFiles, planet: Planet) -> list[Selection]:
    """One for each motion sensor that is worth a trial, the likeliest first, all with the same aids."""
    notes: list[str] = []
    proposals = [
        Proposal(each.kind, name, dict(each.keys), {}, each.derived, each.axes, each.beam, each.delay_s)
        for name, log in logs.items()
        for each in log.sensors
    ]

    def readable(*kinds: str) -> Iterator[Found]:
        for proposal in sorted(
            (each for each in proposals if each.kind in kinds), key=lambda each: each.derived
        ):
            try:
                yield proposal, read(proposal, files, planet)
            except InputError as error:
                notes.append(f"not used: {error}")

    aids = list(filter(None, (next(readable(*kinds), None) for kinds in _AIDS)))
    movers = [each for each in islice(readable(*MOTION_KINDS), 12) if len(each[1].time) >= 5]
    longest_s = max(_SNAPSHOTS_S, 3 * min(map(_step_s, movers), default=0))
    movers = [each for each in movers if _step_s(each) <= longest_s]
    usable = [each for each in movers if _feels_gravity(*each) and _step_s(each) < SLOWEST_STEP_S]
    if movers and aids and not usable:
        notes.append(f"not used: {movers[0][0].keys.get('topic')}, which is too slow or shows no gravity")
    found = (usable if usable or aids else movers)[:_TRIALS]
    if found + aids and abs(first_s := float((found + aids)[0][1].time[0])) >= 1e4:
        for proposal, _ in found + aids:
            proposal.put(
                "time", proposal.keys.get("time", {}) | {"zero": first_s}, "the first sample is t = 0"
            )
    rest = [proposal for proposal, _ in aids]
    selections = [Selection([mover, *rest], notes=notes) for mover, _ in found]
    return selections or [Selection(rest, notes=notes)] * bool(rest)


def _step_s(found: Found) -> float:
    return cleaning.usual_step(found[1].time)


def _feels_gravity(proposal: Proposal, stream: Stream) -> bool:
    """Some drivers write g or degrees where their format says SI. That is put right here."""
    motion = Motion.of(stream, gyros=proposal.has_gyros)
    levels = np.array(
        [np.linalg.norm(motion.first_force), np.median(np.linalg.norm(motion.force.values, axis=1))]
    )
    gyro, accel = proposal.keys.get("gyro", {}), proposal.keys.get("accel", {})
    if (
        motion.rate
        and gyro.get("unit") == "rad/s"
        and np.quantile(np.abs(motion.rate.values), 0.999) > MOST_RATE_RADPS
    ):
        proposal.put("gyro", gyro | {"unit": "deg/s"}, "too fast for the radians of its format")
    if accel.get("unit") == "m/s2" and (np.abs(levels - 1) < 0.1).all():
        proposal.put("accel", accel | {"unit": "g"}, "it reads 1 for 1 g, whatever its format says")
        return True
    return bool(levels.max() > 0.3 * STANDARD_GRAVITY)
