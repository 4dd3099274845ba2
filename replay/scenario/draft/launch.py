"""Checks a receiver against a rocket's launch. Most follow no more than 4 g, and then lag or lose lock."""

import numpy as np

from replay.scenario.draft.belief import use_flag
from replay.scenario.draft.heights import Height, peak_s
from replay.scenario.draft.motion import Motion
from replay.scenario.draft.proposal import Proposal, Selection
from replay.scenario.draft.receiver import Fixes
from replay.scenario.draft.series import Series

_USUAL_LAG_S = 0.5
_LEAST_COSINE = 0.9  # of its lean, while it is fast
_SCATTER_M = 20.0
_COAST_S = 5.0  # for this long past its top speed, the accelerometer alone gives the height
_RECOVERY_S = 10.0  # past apogee
_ROCKET_MPS = 25.0  # the least mean rate of climb
_JUMP_M = 50.0
_SWERVE_MPS = 10.0  # by which its level velocity may change between fixes


def height_lags(receiver: Height, barometer: Height, force: Series, gravity: float) -> str | None:
    """Says so if its height rises, but far less than the accelerometer's. The filter refuses a held one."""
    launch_s = Motion(force).launch_s(gravity)
    if launch_s is None or receiver.channel.basis == "flag":
        return None
    motion = Motion(force.between(launch_s - 3, np.inf))
    speed = Series(motion.force.time, motion.speed_gained(gravity)[:, None]).between(-np.inf, launch_s + 60)
    seen = receiver.series.between(launch_s, speed.time[speed.values.argmax()] + _COAST_S)
    pad_m = receiver.series.at(speed.time[:1])[0, 0]
    felt = _LEAST_COSINE * Series(speed.time, speed.integral).at(seen.time - _USUAL_LAG_S)
    if np.count_nonzero((seen.values > pad_m + _SCATTER_M) & (seen.values < pad_m + felt - _SCATTER_M)) < 2:
        return None
    ours, theirs = (each.series.values.max() - each.series.values[0, 0] for each in (receiver, barometer))
    return (
        f"it lags the accelerometer in the launch. It peaks {ours:,.0f} m above the pad, and the barometer "
        f"{theirs:,.0f} m on a standard day"
    )


def skip_false_track(sensors: list[Proposal], fixes: Fixes, barometer: Height, selection: Selection) -> None:
    """A receiver that loses lock in the climb extrapolates, and then jumps back. It is used from then on."""
    track, height, apogee_s = fixes.horizontal, barometer.series, peak_s(barometer.series)
    if apogee_s is None or fixes.latitude.basis == "flag":
        return
    climb = height.between(-np.inf, apogee_s)
    rise = climb.values[:, 0] - np.median(climb.values[:5])
    launch_s = climb.time[np.flatnonzero(rise < _SCATTER_M)[-1]]
    is_fresh = np.append(True, np.diff(track.values, axis=0).any(axis=1))
    fresh, steps = track.time[is_fresh], np.diff(track.time[is_fresh])
    if rise[-1] < _ROCKET_MPS * (apogee_s - launch_s) or len(fresh) < 4:
        return
    # How far each fix lies from where the second before it leads.
    place = Series(fresh, track.values[is_fresh])
    velocity = place.values[:-1] - place.at(fresh[:-1] - 1.0)
    surprise = np.linalg.norm(np.diff(place.values, axis=0) - velocity * steps[:, None], axis=1)
    jumps = surprise > _JUMP_M + 5 * np.median(surprise) + _SWERVE_MPS * steps
    lost = jumps & (fresh[:-1] > launch_s) & (fresh[:-1] < apogee_s + _RECOVERY_S)
    if not lost.any():
        return
    for sensor in sensors:
        sensor.start_s = float(fresh[1:][lost][-1])
    selection.doubts.append(
        f"not used: the fixes before {sensors[0].start_s:.6g} s, as the receiver loses lock in the climb, "
        f"and may have followed a false track. To use them, give {use_flag(fixes.latitude)}; to do without "
        "them, remove this doubt from the scenario"
    )
