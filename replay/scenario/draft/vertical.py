"""Chooses an accelerometer and a height together: the force felt is the height's acceleration plus gravity.

That settles the units of both, the sign of a single axis, and whether the logger has taken gravity out.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nav.arrays import Array
from replay.scenario.draft.belief import choose
from replay.scenario.draft.channels import EVEN, Channel, Scaling
from replay.scenario.draft.heights import Height, peak_s
from replay.scenario.draft.motion import Motion
from replay.scenario.draft.series import (
    Series,
    Windows,
    acceleration_noise,
    are_alike,
    misfit_cost,
    span_for,
)
from replay.scenario.draft.units import force_scalings, opening_level

_NO_GRAVITY_COST = 6.0  # of a reading in which it neither starts at 1 g nor averages that


class Force(NamedTuple):
    """One reading of an accelerometer."""

    channel: Channel
    scaling: Scaling
    axis: int | None  # the only one that is read; None for all three
    sign: float = 1.0
    restored: float = 0.0  # the gravity that is added back, in m/s²
    shows_gravity: bool = False  # its own values show gravity

    @property
    def cost(self) -> float:
        return self.channel.cost + self.scaling.cost

    def starts_at(self, gravity: float) -> bool:
        """Whether it reads gravity from its first sample."""
        opening = self.channel.series.first(1.0).scaled(self.scaling.factor)
        return Motion(opening).feels(gravity) and bool(np.linalg.norm(opening.values[0]) > 0.3 * gravity)

    @property
    def series(self) -> Series:
        series = self.channel.series
        if self.axis is None:
            return series.scaled(self.scaling.factor)
        return Series(
            series.time, series.values[:, [self.axis]] * self.sign * self.scaling.factor + self.restored
        )


class Fit(NamedTuple):
    misfit: float = 0.0
    agrees: bool = False  # both move, and alike
    contradicts: bool = False


class Pair(NamedTuple):
    force: Force | None
    height: Height | None
    fit: Fit = Fit()

    @property
    def cost(self) -> float:
        prior = (self.force.cost if self.force else 0) + (self.height.scaling.cost if self.height else 0)
        return prior + self.fit.misfit


def force_readings(channel: Channel, gravity: float) -> Iterator[Force]:
    series = channel.series
    level = opening_level(series)
    sample = series.values[:: 1 + len(series) // 20_000]
    typical = float(np.median(np.linalg.norm(sample, axis=1)))
    whole = series.values.shape[1] == 3
    pulse = Windows(series.time[0], series.time[-1], max(0.1, series.duration / 2000)).mean(series)
    axis = int(np.argmax(np.nan_to_num(pulse).std(axis=0)))
    pulse = np.nan_to_num(pulse[:, axis])
    # Up is the way that it starts, or else the way of the first strong push.
    push = np.sign(pulse[np.argmax(np.abs(pulse) > 0.3 * np.abs(pulse).max())]) or 1.0
    start = np.sign(Motion(series).first_force[axis]) or 1.0
    least = min(level, float(np.linalg.norm(series.values[0])))  # a record may hold one sample of the pad
    for scaling in force_scalings(channel, gravity):
        off, off_typical = (abs(np.log(each * scaling.factor / gravity + 1e-9)) for each in (level, typical))
        cost = min((off / 0.06) ** 2 / 2, 2.5 + (off_typical / 0.1) ** 2 / 2, _NO_GRAVITY_COST)
        shows_gravity = off < 0.15 or off_typical < 0.1
        why = scaling.why or (
            f"it reads {level if off < 0.15 else typical:.4g} for 1 g" if shows_gravity else ""
        )
        felt = scaling._replace(cost=scaling.cost + cost, why=why)
        if whole:
            yield Force(channel, felt, None, shows_gravity=shows_gravity)
        else:
            yield Force(channel, felt, 0, start, shows_gravity=shows_gravity)
            yield Force(channel, felt._replace(cost=scaling.cost + _NO_GRAVITY_COST + 1), 0, -start)
        if least * scaling.factor < 0.3 * gravity and channel.role == "accel":
            for sign in (push, -push):
                falls = _falls_freely(sign * pulse * scaling.factor / gravity)
                cost = 3.0 - 3.0 * falls + 2.0 * (sign != push) + whole
                yield Force(channel, scaling._replace(cost=scaling.cost + cost), axis, sign, gravity, falls)


def _falls_freely(climb_g: Array) -> bool:
    """Whether this is a rocket's acceleration with gravity taken out: a push, and then -1 g up to apogee."""
    launch = int(np.argmax(climb_g > 1))
    speed = np.cumsum(climb_g[launch:])
    apogee = launch + int(np.argmax(speed < 0))
    coast = climb_g[(launch + 2 * apogee) // 3 : apogee]
    return bool(
        climb_g[launch] > 1
        and len(coast) >= 8
        and np.abs(np.quantile(coast, [0.25, 0.75]) + 1.05).max() < 0.15
    )


def choose_vertical(
    accels: list[Channel],
    heights: list[list[Height]],
    corroborated: set[Channel],
    gravity: float,
    *,
    whole: bool,
) -> Pair:
    """The first height that is corroborated or uncontradicted, with the accelerometer that fits it best.

    `whole` asks for three axes.
    """
    forces = [each for channel in accels[:12] for each in force_readings(channel, gravity)]
    forces = [each for each in forces if each.axis is None or not whole]
    contradicted: list[Pair] = []
    for readings in heights[:12]:
        if pairs := [each for each in _pairs(forces, readings, gravity) if _is_admissible(each, gravity)]:
            best = _settle(pairs, gravity)
            refuted = best.fit.contradicts and best.force and best.force.shows_gravity
            if readings[0].channel.basis == "flag" or readings[0].channel in corroborated or not refuted:
                return best
            contradicted.append(best)
    if contradicted:
        return contradicted[0]
    alone = [each for each in (Pair(force, None) for force in forces) if _is_admissible(each, gravity)]
    return _settle(alone or [Pair(None, None)], gravity)


def _is_admissible(pair: Pair, gravity: float) -> bool:
    """Accept an unlabelled column only if another sensor corroborates it."""
    force, height = pair.force, pair.height
    if force and height and force.channel.shares_columns(height.channel):
        return False
    unnamed = height and height.channel.basis == "values" and height.channel.role == "height"
    if unnamed and not (pair.fit.agrees and force and (force.shows_gravity or force.restored)):
        return False
    if force and force.channel.basis == "values":
        if len(force.channel.record.table.columns) <= 2 and not force.channel.columns[0].name:
            return True  # there is nothing else that it could be
        if force.axis is not None:
            lone = len(force.channel.columns) == 1
            return (
                lone and pair.fit.agrees and force.scaling.unit in ("m/s2", "g") and force.scaling.scale == 1
            )
        resting = force.starts_at(gravity) and force.scaling.scale == 1
        return pair.fit.agrees or (resting and not pair.fit.contradicts)
    return True


def _settle(pairs: list[Pair], gravity: float) -> Pair:
    """Chooses the accelerometer and its axes, then its unit, and then the height's."""
    forces = [(each.force, each) for each in pairs if each.force]
    if forces:
        credible = {force.channel for force, pair in forces if force.shows_gravity or pair.fit.agrees}
        forces = [each for each in forces if each[0].channel in credible] or forces
        first, _ = min(forces, key=lambda each: each[1].cost)
        # Three axes that show gravity are worth more than one, though a spin makes their sum a poorer fit.
        whole = [
            (force, pair)
            for force, pair in forces
            if force.axis is None
            and not pair.fit.contradicts
            and force.channel.derived <= first.channel.derived
            and force.starts_at(gravity)
        ]
        first, _ = min(whole if whole and first.axis is not None else forces, key=lambda each: each[1].cost)
        forces = [each for each in forces if each[0].channel is first.channel and each[0].axis == first.axis]
        unit = choose([_weighed(force.scaling, pair) for force, pair in forces])
        pairs = [
            pair._replace(force=force._replace(scaling=force.scaling._replace(rival=unit.rival)))
            for force, pair in forces
            if force.scaling.factor == unit.factor
        ]
    heights = [(each.height, each) for each in pairs if each.height]
    if not heights:
        return min(pairs, key=lambda each: each.cost)
    # An accelerometer that agrees with no unit of the height says nothing about that unit.
    agreed = any(pair.fit.agrees for _, pair in heights)
    options = [_weighed(height.scaling, pair) if agreed else height.scaling for height, pair in heights]
    unit = choose(options)
    height, pair = min(
        (each for each in heights if each[0].scaling.factor == unit.factor), key=lambda each: each[1].cost
    )
    why = unit.why or "in this unit it agrees with the accelerometer" * pair.fit.agrees
    return pair._replace(
        height=height._replace(scaling=unit._replace(why=why, rival=unit.rival if height.moves else None))
    )


def _weighed(scaling: Scaling, pair: Pair) -> Scaling:
    return scaling._replace(misfit=pair.cost - scaling.cost, agrees=pair.fit.agrees)


def _pairs(forces: list[Force], heights: list[Height], gravity: float) -> Iterator[Pair]:
    usual = heights[0]
    top_s = peak_s(usual.series)
    yield from (Pair(None, each) for each in heights)
    # Past apogee a rocket tumbles, and no longer feels its vertical acceleration along any one axis.
    start_s, end_s = usual.series.time[0], top_s or usual.series.time[-1]
    for channel in dict.fromkeys(each.channel for each in forces):
        series = channel.series
        first_s, last_s = max(start_s, series.time[0]), min(end_s, series.time[-1])
        mine = [each for each in forces if each.channel is channel]
        if last_s - first_s < 6 * max(usual.series.step, series.step):
            yield from (Pair(force, height) for force in mine for height in heights)
            continue
        # A barometer's errors in the airflow last a second or two.
        span_s = max(span_for(usual.series, 0.3, 3.0), min(1.5, (last_s - first_s) / 15))
        windows = Windows(first_s, last_s, min(span_s, (last_s - first_s) / 7))
        climb, noise = (
            windows.acceleration(usual.series)[:, 0],
            acceleration_noise(usual.series, windows.span_s),
        )
        mean = windows.mean(series)
        most = windows.mean(Series(series.time, np.linalg.norm(series.values, axis=1, keepdims=True)))[:, 0]
        known = ~np.isnan(climb + most)
        climb, mean, most = climb[known], mean[known], most[known]
        least = np.linalg.norm(mean, axis=1)
        unnamed = "values" in (channel.basis, usual.channel.basis)
        still = len(climb) < 4 or np.abs(climb).max() < max(0.05, 4 * noise)
        if still or (unnamed and not are_alike(climb, np.column_stack([mean, most]))):
            yield from (
                Pair(force, height) for force in mine for height in (heights if not unnamed else [usual])
            )
            continue
        # Scaled freely, an unlabelled column and a height would too easily fit each other.
        for height in (
            each for each in heights if not unnamed or each.scaling.cost < usual.scaling.cost + EVEN
        ):
            ratio = height.scaling.factor / usual.scaling.factor
            needed = climb * ratio + gravity
            for force in mine:
                factor = force.scaling.factor
                if force.axis is None:  # without attitude, only the size of the force is known
                    felt = np.sign(needed) * np.clip(
                        np.abs(needed), least * factor, np.maximum(least, most) * factor
                    )
                else:
                    felt = mean[:, force.axis] * force.sign * factor + force.restored
                yield Pair(force, height, _fit(needed - gravity, felt - gravity, noise * ratio))


def _fit(seen: Array, felt: Array, noise: float) -> Fit:
    """The tolerance scales with the readings, or units that shrank both to nothing would always fit."""
    felt = felt - np.clip(np.median(felt - seen), -1, 1)
    size, both = np.minimum(np.abs(seen), np.abs(felt)), np.maximum(np.abs(seen), np.abs(felt))
    lag = 0.4 * np.minimum(np.abs(np.gradient(seen)), np.abs(np.gradient(felt)))
    sigmas = np.abs(felt - seen) / np.hypot(
        noise, 0.1 * max(seen.std(), felt.std()) + 0.12 * size + lag + 1e-12
    )
    moving = both > max(0.5, 3 * noise)
    wrong = float(np.mean(sigmas[moving] > 2.5)) if moving.sum() >= 4 else None
    cost = float(misfit_cost(sigmas, floor=2 + 0.02 * len(seen)))
    if wrong is None:
        return Fit(cost)
    # In gentler flight than a launch, turns and tilts can explain a difference.
    return Fit(cost, wrong < 0.35 and are_alike(seen, felt[:, None]), bool(wrong > 0.6 and both.max() > 15))
