"""From rows as they arrived to the rows that the smoother flies."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nav.arrays import Array
from nav.errors import InputError
from nav.navigator import Navigator
from nav.settings.navigation import Settings
from nav.settings.sensor import MOTION_KINDS
from nav.status import Status

_MOST_REASONS = 4
_SLICE = 8192  # rows at a time, so that their estimates are never all in memory


@dataclass(frozen=True)
class Samples:
    """The rows that the filter did not reject, in time order, with what it made of them."""

    rows: Array
    statuses: NDArray[np.int8]
    is_motion: NDArray[np.bool_]
    events: dict[str, float]
    rejected: int
    trust: dict[str, Any]

    def of_sensor(self, index: int, *, standby: bool = False) -> Array:
        """A sensor's trusted rows. With `standby`, also those whose interval another sensor flew."""
        trusted = self.statuses <= (Status.STANDBY if standby else Status.REWOUND)
        return self.rows[trusted & (self.rows[:, 1] == index)]


def smoothable(settings: Settings) -> tuple[Settings, list[str]]:
    """The nearest settings whose every step is a linear Kalman step, and what had to change."""
    tuning, sensors, notes = settings.filter, settings.sensors, []
    if tuning.model == "aero":
        notes.append(
            "Smoothed with the drag model: the aero model re-anchors its density, which no smoother can undo."
        )
        sensors = tuple(
            each.model_copy(update={"models": None if each.serves("aero") else []}) for each in sensors
        )
        tuning = tuning.model_copy(update={"model": "drag"})
    if tuning.kind == "adaptive":
        notes.append("Smoothed in one pass: covariance matching needs the filter's own residuals.")
    elif tuning.kind != "ekf":
        notes.append("Smoothed with the EKF in place of the run's filter.")
        tuning = tuning.model_copy(update={"kind": "ekf"})
    return settings.model_copy(update={"filter": tuning, "sensors": sensors}), notes


def without_delays(settings: Settings, rows: Array) -> tuple[Settings, Array]:
    """Stamp each row with the instant that it measures."""
    delays = [each.delay_s for each in settings.sensors]
    if not any(delays):
        return settings, rows
    rows = rows.copy()
    for index, delay in enumerate(delays):
        rows[rows[:, 1] == index, 0] -= delay
    sensors = tuple(each.model_copy(update={"delay_s": 0.0}) for each in settings.sensors)
    tuning = settings.filter.model_copy(update={"rewind_s": settings.filter.rewind_s + max(delays)})
    return settings.model_copy(update={"sensors": sensors, "filter": tuning}), rows


def screen(settings: Settings, rows: Array) -> Samples:
    navigator = Navigator(settings)
    statuses = np.zeros(len(rows), np.int8)
    for first in range(0, len(rows), _SLICE):
        statuses[first : first + _SLICE] = navigator.run(rows[first : first + _SLICE])[1]

    # A sample far ahead was applied after all if the flight went on from there.
    taken, ahead = np.flatnonzero(statuses < Status.REPEATED), np.flatnonzero(statuses == Status.AHEAD)
    following = np.append(rows[taken, 0], -np.inf)[np.searchsorted(taken, ahead)]
    statuses[ahead[np.abs(following - rows[ahead, 0]) <= settings.filter.rewind_s]] = Status.USED

    kept = np.flatnonzero(statuses < Status.REPEATED)
    kept = kept[np.lexsort((rows[kept, 1], rows[kept, 0]))]
    kept = kept[np.diff(rows[kept, :2], axis=0, prepend=np.nan).any(axis=1)]
    motion = [index for index, sensor in enumerate(settings.sensors) if sensor.kind in MOTION_KINDS]
    is_motion = np.isin(rows[kept, 1], motion)
    if np.count_nonzero(is_motion & (statuses[kept] <= Status.REWOUND)) < 2:
        cause = "there is nothing to smooth: the filter took fewer than two motion samples"
        raise InputError(explained(cause, navigator.trust()))
    events = {event["name"]: event["t_s"] for event in navigator.events()}
    return Samples(rows[kept], statuses[kept], is_motion, events, len(rows) - len(kept), navigator.trust())


def explained(failure: str, trust: dict[str, Any]) -> str:
    """A failure's message, with the gravest reasons for which the filter was not trusted."""
    reasons = [each for each in trust["reasons"] if each["level"] != "ok"][:_MOST_REASONS]
    lines = [f"- {each['sensor']} at {each['t_s']:.2f} s: {each['text']}" for each in reasons]
    return "\n".join([f"{failure}. The run's trust is {trust['level']}:", *lines]) if reasons else failure


def coasting_variance(settings: Settings, samples: Samples, time: Array, held: NDArray[np.int64]) -> Array:
    """Of the attitude about each axis, at times between two samples of the gyro that `held` names.

    The filter coasts there on the last rate, and the next sample shows how that had changed. The error does
    not accumulate, and is tiny, but so is what the velocity leaves unknown of a good gyro's attitude.
    """
    variance = np.zeros(len(time))
    for index, sensor in enumerate(settings.sensors):
        rows, own = samples.of_sensor(index), held == index
        if sensor.kind not in ("imu", "increments") or len(rows) < 2:
            continue
        rate = rows[:, 5:8] / (rows[:, 8:9] if sensor.kind == "increments" else 1.0)
        after = np.clip(np.searchsorted(rows[:, 0], time[own], side="right"), 1, len(rows) - 1)
        interval = 1 / sensor.believed.rate_hz
        coasted = np.clip(time[own] - rows[after - 1, 0], 0, interval) * (time[own] < rows[after, 0])
        change = np.linalg.norm(rate[after] - rate[after - 1], axis=1)
        variance[own] = (change * coasted**2 / (2 * interval)) ** 2 / 3
    return variance
