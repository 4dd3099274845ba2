"""Puts a sensor's channels on one clock."""

import math
from dataclasses import replace

import numpy as np

from nav.arrays import Array
from nav.errors import InputError
from nav.settings.installation import MOTION_KINDS
from sensors import cleaning
from sensors.columns import Channel, Mapped
from sensors.records.rows import Rows, channel_rows
from sensors.records.times import read_times

_WRAPPING = ("roll", "heading", "track", "longitude")
_LONGEST_STEPS = 2.5  # one missing sample is bridged; two are a gap
_NEAR_STEPS = 0.75  # half way to the next sample, and some jitter


def joined_rows(mapped: Mapped, kind: str) -> Rows:
    """A motion sensor takes its fastest clock, so that no motion is lost.

    An aid takes its slowest, so that no reading is fused twice.
    """
    channels = [channel for channel in mapped.channels if not _states_nothing(channel, mapped)]
    if kind != "increments":
        channels = [part for channel in channels for part in _by_rate(channel, mapped)]
    motion = kind in MOTION_KINDS
    parts = on_one_zero(mapped, channels, whole=len(channels) == 1 or not motion)
    if len(parts) == 1:
        return parts[0]
    if kind == "increments":
        raise InputError(
            f"{parts[0].table.place}: increments cannot be interpolated, so they must share their rows"
        )
    needed = set(mapped.required or mapped.placed)
    candidates = [
        part for part, channel in zip(parts, channels, strict=True) if needed & set(channel.indexes)
    ]
    steps = np.array([cleaning.usual_step(part.time) or np.inf for part in candidates])
    near_best = steps <= 1.05 * steps.min() if motion else steps >= steps.max() / 1.05
    base = candidates[int(np.argmax(near_best))]
    values = np.full_like(base.values, np.nan)
    for part, channel in zip(parts, channels, strict=True):
        _unwrap(part, channel, mapped)
        for index in channel.indexes:
            resample = _nearest if mapped.is_accuracy(index) else interpolate
            values[:, index] = resample(part.time, part.values[:, index], base.time)
        if part is base:
            base.count(
                "bridged_rows",
                (np.isnan(base.values) & ~np.isnan(values))[:, channel.indexes].any(axis=1).sum(),
            )
        else:
            base.warnings += part.warnings
            for cause, number in part.counts.items():
                base.count(cause, number)
    base.values = values
    unmatched = np.isnan(values[:, mapped.required].sum(axis=1))
    if unmatched.mean() > 0.5:
        spans = "; ".join(
            f"{mapped.placed[channel.indexes[0]].column.title} "
            f"from {part.time[0]:.9g} to {part.time[-1]:.9g} s"
            for part, channel in zip(parts, channels, strict=True)
        )
        if unmatched.all():
            raise InputError(
                f"{base.table.place}: the channels share no time: {spans}. Check each one's time"
            )
        base.warn(unmatched, f"left out a row that another channel does not cover: {spans}")
    base.drop("unmatched_rows", unmatched)
    return base


def _states_nothing(channel: Channel, mapped: Mapped) -> bool:
    """A topic of accuracies that the receiver never fills in is no reason to refuse its fixes."""
    return all(
        mapped.is_accuracy(index) and np.isnan(mapped.placed[index].read()).all() for index in channel.indexes
    )


def _by_rate(channel: Channel, mapped: Mapped) -> list[Channel]:
    """A channel for each quantity, where they take turns in the rows or a slow one leaves cells empty."""
    parts: dict[str, list[int]] = {}
    for index in channel.indexes:
        parts.setdefault(mapped.placed[index].key, []).append(index)
    present = [
        ~np.isnan(mapped.placed[part[0]].column.values)
        for part in parts.values()
        if part[0] in mapped.required
    ]
    if len(present) < 2 or np.all(present, axis=0).sum() >= 0.75 * max(each.sum() for each in present):
        return [channel]
    return [replace(channel, indexes=part) for part in parts.values()]


def on_one_zero(mapped: Mapped, channels: list[Channel], *, whole: bool) -> list[Rows]:
    """The first channel that keeps the sensor's `time` sets t = 0, for all that have no zero of their own."""
    shared = mapped.source.time
    zero_s: float | None = None
    found: dict[int, Rows] = {}
    for number, channel in sorted(enumerate(channels), key=lambda each: each[1].time is not None):
        time = channel.time or shared
        own_zero = channel.time is not None and time.zero is not None
        if own_zero or zero_s is None:
            time = time if own_zero else time.model_copy(update={"zero": shared.zero})
            times = read_times(channel.table, time)
            rows = channel_rows(mapped, channel, times.seconds, whole=whole)
            shift = -rows.time[0] if time.zero == "first" else 0.0
            zero_s = zero_s if own_zero else times.zero_s - shift
        else:
            times = read_times(channel.table, time.model_copy(update={"zero": "first"}))
            rows = channel_rows(mapped, channel, times.seconds, whole=whole)
            shift = times.zero_s - zero_s
        offset_s = time.offset_s + (shared.offset_s if channel.time and not own_zero else 0.0)
        rows.time = np.round(rows.time + shift + offset_s, 9)
        found[number] = rows
    return [found[number] for number in range(len(channels))]


def _unwrap(part: Rows, channel: Channel, mapped: Mapped) -> None:
    """Halfway from 179° to -179° is 180°, not 0°. Likewise halfway from q to -q is q."""
    keys = {index: mapped.placed[index].key for index in channel.indexes}
    for index in (index for index, key in keys.items() if key in _WRAPPING):
        known = ~np.isnan(part.values[:, index])
        part.values[known, index] = np.unwrap(part.values[known, index])
    if {"roll", "pitch", "heading"} <= set(keys.values()):
        # Through the vertical, roll and heading both jump by 180°. They must go round the way that cancels.
        known = ~np.isnan(part.values[:, 3:6].sum(axis=1))
        roll, pitch, heading = part.values[known, 3:6].T
        spin = np.diff(heading) - np.sign(pitch[1:]) * np.diff(roll)
        part.values[known, 5] = (
            heading - math.tau * np.cumsum(np.round(np.r_[0, spin] / math.tau))[: len(heading)]
        )
    if [*keys.values()].count("quaternion") == 4:
        span = mapped.spans["quaternion"]
        known = np.abs(np.linalg.norm(part.values[:, span], axis=1) - 1) <= 0.01
        quaternions = part.values[known, span]
        part.count("sign_flips", cleaning.make_continuous(quaternions))
        part.count("bad_quaternions", (~known).sum())
        part.values[:, span] = np.nan
        part.values[known, span] = quaternions


def interpolate(time: Array, values: Array, wanted: Array) -> Array:
    """Straight lines between readings: NaN before the first, after the last and inside a gap."""
    known = ~np.isnan(values)
    time, values = time[known], values[known]
    if not len(time):
        return np.full(len(wanted), np.nan)
    found = np.interp(wanted, time, values, left=np.nan, right=np.nan)
    before = np.searchsorted(time, wanted, side="right") - 1
    found[np.isin(before, cleaning.find_gaps(time, _LONGEST_STEPS)) & (time[before] != wanted)] = np.nan
    return found


def _nearest(time: Array, values: Array, wanted: Array) -> Array:
    """The reading that is nearest in time, or NaN where none is within most of a usual step."""
    nearest = np.searchsorted((time[1:] + time[:-1]) / 2, wanted)
    near = np.abs(time[nearest] - wanted) <= _NEAR_STEPS * cleaning.usual_step(time)
    return np.where(near, values[nearest], np.nan)
