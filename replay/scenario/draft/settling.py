"""Finds a cold start in a receiver that states no accuracy: on the ground, the barometer shows it."""

from dataclasses import replace

import numpy as np

from replay.scenario.draft.proposal import Selection
from replay.scenario.draft.readings import Readings

_LEVEL_M = 5.0  # weather and wash move a barometer on the ground by less
_SETTLED_M = 8.0  # from where the receiver's height ends up
_COLDEST_M = 150.0


def without_cold_start(readings: Readings, selection: Selection) -> Readings:
    """Starts the fixes once their height has stopped moving beside a level barometer that later climbs."""
    barometer, receiver = readings.height, readings.receiver_height
    if (
        not (barometer and receiver)
        or barometer is receiver
        or readings.accuracy
        or barometer.span < 3 * _LEVEL_M
    ):
        return readings
    moved = np.abs(barometer.values[:, 0] - np.median(barometer.values[:9])) > _LEVEL_M + 4 * barometer.noise
    # A receiver that is ahead of a slow barometer has not wandered, so the last seconds are left off.
    grounded = receiver.between(-np.inf, barometer.time[np.argmax(moved)] - 5)
    if len(grounded) < 10:
        return readings
    apart = np.abs(grounded.values[:, 0] - np.median(grounded.values[-5:]))
    if not (cold := np.flatnonzero(apart[:-5] > _SETTLED_M + 4 * grounded.noise)).size:
        return readings
    closing = grounded.between(grounded.time[-1] - 5, np.inf).values
    if apart.max() > _COLDEST_M or np.ptp(closing) > _SETTLED_M / 2 + 6 * grounded.noise:
        return readings  # it may really be climbing, beside a barometer that is blocked
    # It goes on settling for a while after it comes that near.
    settled_s = float(grounded.time[min(cold[-1] + 1 + cold[-1] // 2, len(grounded) - 1)])
    sensors = []
    for proposal, stream in readings.sensors:
        if proposal.kind == "position" and proposal.start_s is None:
            proposal.start_s, stream = settled_s, stream.taken(stream.time >= settled_s)
            selection.notes.append(
                f"not used: the fixes before {settled_s:.6g} s, whose height wanders {apart.max():.0f} m "
                "on the ground. To use them, remove the receiver's start_s"
            )
        sensors.append((proposal, stream))
    return replace(readings, sensors=sensors)
