"""Drafts a sensor's error figures: noise as measured in its record, the rest as is usual for its class."""

from typing import Any

import numpy as np

from nav.settings.sensor import MOTION_KINDS
from replay.scenario.draft.motion import Motion
from replay.scenario.draft.page import GUESS, Page, rounded
from replay.scenario.draft.readings import Readings
from replay.scenario.draft.series import (
    Series,
    Windows,
    acceleration_noise,
    noise_by_part,
    span_for,
    white_noise,
)
from sensors import cleaning
from sensors.stream import Stream

Figures = dict[str, dict[str, Any]]  # by the instrument's channel

# Round figures for an uncalibrated consumer part, and for a tactical unit such as the LN-200.
_MEMS = {
    "accel": {"bias_sigma": 0.3, "bias_walk": 0.003, "scale_sigma": 0.02, "misalignment_sigma_deg": 1.0},
    "gyro": {"bias_sigma": 0.02, "bias_walk": 1e-4, "scale_sigma": 0.02, "misalignment_sigma_deg": 1.0},
}
_TACTICAL = {
    "accel": {"bias_sigma": 0.02, "bias_walk": 1e-5, "scale_sigma": 5e-4},
    "gyro": {"bias_sigma": 5e-5, "bias_walk": 1e-8, "scale_sigma": 2e-4},
}
_TACTICAL_WALK = np.radians(0.15) / 60  # rad/√s: consumer gyros are noisier than 0.15°/√h
_STANDARD_TURN_RADPS = 0.05
_UNSEEN_TURN = 0.03  # rad/√s: without gyros, a rocket leans over by some 7° in 15 s
_SIGMA_DELAY_S = 0.1  # receivers lag by up to 0.3 s, and a stated lag is often only an autopilot's default
_ANTENNA_M = 0.2
_VELOCITY_BIAS = {"bias_sigma": 0.05, "bias_walk": 0.01}  # summed, it leaves the fixes by metres in a minute
_WASH_M = 3.0  # 35 Pa, which is about the weight that a small multirotor's disc bears on each m²


def put_instrument(page: Page, stream: Stream, readings: Readings, rest_end_s: float | None) -> None:
    step = cleaning.usual_step(stream.time) or 1.0
    if stream.kind in MOTION_KINDS and (motion := readings.motion):
        what, channels = _inertial(motion, step) if motion.rate else _accelerometer(motion, stream.kind, step)
    else:
        what, channels = _aiding(stream, readings, rest_end_s)
    if stream.accuracy is not None:
        what += ", and serves where a sample states no accuracy"
    gyros = readings.sensors[0][0].gyros
    if (
        gyros
        and "gyro" in channels
        and gyros.scaling.scale != 1
        and not gyros.channel.unit
        and stream.kind == "imu"
    ):
        channels["gyro"]["scale_sigma"] = 0.1  # counts, whose size differs a little from maker to maker
    if stream.kind in ("position", "velocity") and readings.motion:
        page.put("sigma_delay_s", _SIGMA_DELAY_S, f"{GUESS}: the filter refines the delay in manoeuvres")
        page.put("sigma_position_m", _ANTENNA_M, f"{GUESS}: how far the antenna may be from the IMU")
    page.section(
        "[sensors.instrument]", f"{GUESS}: noise as seen in the record; the rest is usual for {what}."
    )
    page.put("rate_hz", min(rounded(1 / step, 4), 100_000), f"{GUESS}: from the times")
    if stream.kind == "attitude":
        page.put("attitude_sigma_deg", 3.0)
    for name, figures in channels.items():
        page.section(f"[sensors.instrument.{name}]")
        for key, figure in figures.items():
            page.put(key, figure)


def _inertial(motion: Motion, step: float) -> tuple[str, Figures]:
    assert motion.rate
    accel, gyro = (
        {"noise": _at_least(motion.force.noise, 1e-4)},
        {"noise": _at_least(motion.rate.noise, 1e-6)},
    )
    # A low-pass filter makes a consumer gyro look quiet, but its offset still gives it away.
    first = motion.rate.values[: 10 * motion.window]
    quiet = 0 < white_noise(first) * np.sqrt(step) < _TACTICAL_WALK and not _is_coarse(first)
    if quiet and np.abs(first.mean(axis=0)).max() < 5e-4:
        return "a tactical IMU", {"accel": accel | _TACTICAL["accel"], "gyro": gyro | _TACTICAL["gyro"]}
    offset = {"bias_sigma": _at_least(_offset_when_still(motion.rate), _MEMS["gyro"]["bias_sigma"])}
    return "a MEMS IMU", {"accel": accel | _MEMS["accel"], "gyro": gyro | _MEMS["gyro"] | offset}


def _is_coarse(rates: np.ndarray) -> bool:
    """Too coarse to show the Earth's rotation even when averaged."""
    steps = np.abs(np.diff(rates, axis=0))
    return bool(steps[steps > 0].min(initial=1.0) > 5e-4)


def _offset_when_still(rate: Series) -> float:
    """What the gyros read in their steadiest second, unless that is clearly a turn."""
    count = max(10, round(1 / rate.step))
    if len(rate) < count:
        return 0.0
    seconds = rate.values[: len(rate) // count * count].reshape(-1, count, 3)
    offset = float(np.abs(seconds[np.argmin(seconds.std(axis=1).sum(axis=1))].mean(axis=0)).max())
    return offset if offset < 0.3 else 0.0


def _accelerometer(motion: Motion, kind: str, step: float) -> tuple[str, Figures]:
    force = motion.force.values
    noise = _at_least(white_noise(force[:, force.any(axis=0)]), 1e-4)
    if kind == "accel":
        fine = white_noise(force[: 10 * motion.window]) < 0.01
        what, usual = ("a tactical unit", _TACTICAL) if fine else ("a MEMS part", _MEMS)
        return what, {
            "accel": {"noise": noise} | {key: usual["accel"][key] for key in ("bias_sigma", "scale_sigma")}
        }
    if kind == "attitude" or motion.never_moves:
        return "a MEMS part", {"accel": {"noise": noise} | _MEMS["accel"], "gyro": {"noise": 0.002}}
    # What a lean takes off the axis is no white noise, but it grows with the reading as this does.
    accel = {"noise": noise, "noise_fraction": rounded(min(0.02 / np.sqrt(step), 1))} | _MEMS["accel"]
    turn = {"noise": rounded(_UNSEEN_TURN / np.sqrt(step))}
    return "a MEMS part, with gyro noise for the turns that go unseen", {
        "accel": accel | {"scale_sigma": 0.05},
        "gyro": turn,
    }


def _aiding(stream: Stream, readings: Readings, rest_end_s: float | None) -> tuple[str, Figures]:
    first = stream.values[:, 0]
    noise = _scatter(first)
    if stream.kind in ("baro", "height"):  # the filter finds the buffeting for itself
        noise = float(np.quantile(noise_by_part(first), 0.25))
    if stream.kind == "baro":
        noise = _at_least(noise, max(5e-5 * first.max(), 0.01))
        return "a MEMS barometer", {
            "pressure": {"noise": noise, "bias_sigma": rounded(max(noise, 3e-4 * first.max()))}
        }
    if stream.kind == "height":
        datum = _at_least(2 * abs(first[0]), 1e4)
        return "an altimeter of unknown datum", {
            "height": {"noise": _at_least(noise, 0.5), "bias_sigma": datum}
        }
    if stream.kind == "position":  # most of its error lasts for minutes, so the record cannot show it
        noise = max(noise * 6.4e6, _scatter(stream.values[:, 2]))
        # Where the fixes are the only check on the IMU, they must be a close one. A rocket strains them.
        least = 3.0 if readings.launches or readings.series("velocity") else 1.5
        return "a GNSS receiver", {
            "position": {
                "noise": _at_least(min(noise, 30), least),
                "bias_sigma": 3.0,
                "bias_walk": _wander(readings, rest_end_s),
            }
        }
    if stream.kind == "velocity":
        # A receiver smooths its velocity, so its scatter shows only a part of its error.
        noise = _at_least(float(np.median(noise_by_part(stream.values))), 0.5 if readings.launches else 0.3)
        return "a GNSS receiver", {"velocity": {"noise": noise} | _VELOCITY_BIAS}
    channels: Figures = {"range": {"noise": _at_least(noise, 0.1), "scale_sigma": 0.01}}
    if not np.isnan(stream.values[:, 1]).all():
        channels["range_rate"] = {"noise": _at_least(white_noise(stream.values[:, 1]), 0.1)}
    return "a radar altimeter", channels


def _wander(readings: Readings, rest_end_s: float | None) -> float:
    """How fast the fixes drift, in m/√s: as is usual, or as they do while it is at rest."""
    walks = [0.2]
    for aid in filter(None, (readings.horizontal, readings.receiver_height)):
        resting = aid.between(readings.settled_s, rest_end_s) if rest_end_s is not None else None
        if resting and resting.duration > 5:
            drift = np.abs(resting.values[-1] - resting.values[0]).max() - 3 * resting.noise
            walks.append(0.7 * drift / np.sqrt(resting.duration))
    return rounded(min(max(walks), 10))


def _scatter(readings: np.ndarray) -> float:
    """The noise in the rougher quarter of a record."""
    return float(np.quantile(noise_by_part(readings), 0.75))


def filter_keys(readings: Readings) -> dict[str, tuple[float, str]]:
    """The keys of [filter] that these instruments need, each with its value and a remark."""
    barometric = readings.series("baro") or readings.series("height")
    if not (barometric and readings.motion) or readings.launches or readings.motion.never_moves:
        return {}
    return {"baro_wash_m": (_WASH_M, f"{GUESS}: it may be a multirotor. Without rotors, make this 0")}


def maneuver_noise(readings: Readings, from_s: float) -> float:
    """The white acceleration that covers what the aids show from then on, in m/s²/√Hz."""
    if readings.launches:  # past its burn it falls at 1 g: what seems harder is a charge, or a lost fix
        return 12.0
    needed = [0.5]
    for aid in (readings.height, readings.horizontal):
        later = aid.between(from_s, np.inf) if aid else None
        if aid and later and len(later) >= 10:
            even = np.linspace(later.time[0], later.time[-1], len(later))  # telemetry drops out in a launch
            later = Series(even, later.at(even))
            windows = Windows(
                later.time[0], later.time[-1], min(max(span_for(aid, 1.0, 3.0), 0.7), later.duration / 5)
            )
            sizes = np.nan_to_num(np.linalg.norm(windows.acceleration(later), axis=1))
            hardest = max(np.quantile(sizes, 0.99) - 3 * acceleration_noise(aid, windows.span_s), 0.0)
            if aid is readings.horizontal:  # one turn in an hour's cruise is too rare for the quantile
                steps_m = np.linalg.norm(np.diff(later.values, axis=0), axis=1)
                speeds = steps_m / later.step - 3 * aid.noise / aid.step
                needed.append(_STANDARD_TURN_RADPS * float(np.quantile(speeds, 0.9)))
            needed.append(0.6 * hardest * np.sqrt(windows.span_s))
    return rounded(min(max(needed), 40))


def _at_least(noise: float, floor: float) -> float:
    return rounded(min(max(noise, floor), 1e9))
