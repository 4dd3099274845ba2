"""Chooses an accelerometer and a height together: the force felt is the height's acceleration plus gravity.

That settles the units of both, the sign of a single axis, and whether the logger has taken gravity out.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nav.arrays import Array
from nav.settings.planets import ATMOSPHERES, STANDARD_GRAVITY, Atmosphere, Planet
from replay.scenario.draft.channels import EVEN, Channel, Scaling
from replay.scenario.draft.motion import Motion
from replay.scenario.draft.series import Series, Windows, acceleration_noise, misfit_cost, span_for
from replay.scenario.draft.units import force_scalings, length_scalings, opening_level, pressure_scaling

_NO_GRAVITY_COST = 6.0  # of a reading in which it neither starts at 1 g nor averages that
_WITNESSED = "in this unit it agrees with the receiver"


class Force(NamedTuple):
    """One reading of an accelerometer."""

    channel: Channel
    scaling: Scaling
    axis: int | None  # the only one that is read; None for all three
    sign: float = 1.0
    restored: float = 0.0  # the gravity that is added back, in m/s²
    backed: bool = False  # its own values show gravity

    @property
    def cost(self) -> float:
        return self.channel.cost + self.scaling.cost

    @property
    def series(self) -> Series:
        series = self.channel.series
        if self.axis is None:
            return series.scaled(self.scaling.factor)
        return Series(
            series.time, series.values[:, [self.axis]] * self.sign * self.scaling.factor + self.restored
        )


class Height(NamedTuple):
    channel: Channel
    scaling: Scaling
    series: Series  # in metres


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


@dataclass(frozen=True)
class Vertical:
    best: Pair
    rivals: list[Pair]  # other readings of the same columns that fit as well


def surface_gravity(planet: Planet) -> float:
    return STANDARD_GRAVITY if planet.name == "earth" else planet.gm_m3ps2 / planet.equatorial_radius_m**2


def pressure_height(planet: Planet, pressure_pa: Array) -> Array:
    air = Atmosphere(**ATMOSPHERES[planet.name])
    scale_m = air.gas_constant * air.surface_temperature_k / surface_gravity(planet)
    fall = np.log(air.surface_pressure_pa / np.maximum(pressure_pa, 1e-3))
    if not air.lapse_k_per_m:
        return scale_m * fall
    top_m = air.surface_temperature_k / air.lapse_k_per_m
    low = np.minimum(fall, -top_m / scale_m * np.log1p(-air.tropopause_m / top_m))
    return -top_m * np.expm1(-low * scale_m / top_m) + (fall - low) * scale_m * (1 - air.tropopause_m / top_m)


def height_readings(channel: Channel, planet: Planet) -> list[Height]:
    series = channel.series
    if channel.role != "pressure":
        return [Height(channel, each, series.scaled(each.factor)) for each in length_scalings(channel)]
    scaling = pressure_scaling(channel, ATMOSPHERES[planet.name]["surface_pressure_pa"])
    if scaling is None:
        return []
    return [
        Height(channel, scaling, Series(series.time, pressure_height(planet, series.values * scaling.factor)))
    ]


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
    for scaling in force_scalings(channel, gravity):
        off, off_typical = (abs(np.log(each * scaling.factor / gravity + 1e-9)) for each in (level, typical))
        cost = min((off / 0.06) ** 2 / 2, 2.5 + (off_typical / 0.1) ** 2 / 2, _NO_GRAVITY_COST)
        backed = off < 0.15 or off_typical < 0.1
        why = scaling.why or (f"it reads {level if off < 0.15 else typical:.4g} for 1 g" if backed else "")
        felt = scaling._replace(cost=scaling.cost + cost, why=why)
        if whole:
            yield Force(channel, felt, None, backed=backed)
        else:
            yield Force(channel, felt, 0, start, backed=backed)
            yield Force(channel, felt._replace(cost=scaling.cost + _NO_GRAVITY_COST + 1), 0, -start)
        if level * scaling.factor < 0.3 * gravity and channel.role == "accel":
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


def choose_vertical(accels: list[Channel], heights: list[Channel], planet: Planet) -> Vertical:
    """The likeliest height that no accelerometer contradicts, with the accelerometer that fits it best."""
    gravity = surface_gravity(planet)
    forces = [each for channel in accels[:12] for each in force_readings(channel, gravity)]
    outcomes = []
    for channel in heights[:12]:
        if readings := height_readings(channel, planet):
            for receiver in (
                each for each in heights if each.role == "gnss_height" and channel.role == "height"
            ):
                readings = _beside_receiver(readings, height_readings(receiver, planet))
            pairs = [each for each in _pairs(forces, readings, gravity) if _is_admissible(each)]
            if pairs and (outcome := _settle(pairs)):
                outcomes.append(outcome)
                force, _, fit = outcome.best
                if fit.agrees or not ((fit.contradicts and force and force.backed) or _is_constant(channel)):
                    return outcome
    if outcomes:
        return outcomes[0]
    alone = [each for each in (Pair(force, None) for force in forces) if _is_admissible(each)]
    return _settle(alone or [Pair(None, None)])


def _is_constant(channel: Channel) -> bool:
    return not np.ptp(channel.series.values)


def _is_admissible(pair: Pair) -> bool:
    """A column that has no name to speak for it needs another witness."""
    force, height = pair.force, pair.height
    if force and height and force.channel.shares_columns(height.channel):
        return False
    unnamed = height and height.channel.basis == "values" and height.channel.role == "height"
    if unnamed and not (pair.fit.agrees and force and (force.backed or force.restored)):
        return False
    if force and force.channel.basis == "values" and not pair.fit.agrees:
        lone = len(force.channel.record.table.columns) <= 2 and not force.channel.columns[0].name
        return lone or (force.axis is None and force.backed and force.scaling.scale == 1)
    return True


def _settle(pairs: list[Pair]) -> Vertical:
    """Three axes that show gravity are worth more than one, though a spin makes their sum a poorer fit."""
    with_force = [each for each in pairs if each.force] or pairs
    credible = {
        each.force.channel for each in with_force if each.force and (each.force.backed or each.fit.agrees)
    }
    with_force = [each for each in with_force if each.force and each.force.channel in credible] or with_force
    best = min(with_force, key=lambda each: each.cost)
    whole = [each for each in with_force if each.force and each.force.axis is None and each.force.backed]
    if whole and best.force and best.force.axis is not None:
        rival = min(whole, key=lambda each: each.cost)
        if (
            not rival.fit.contradicts
            and rival.force
            and rival.force.channel.derived <= best.force.channel.derived
        ):
            best = rival

    if best.force and best.height and not best.fit.agrees:  # then it is no witness to the height's unit
        alone = _settle([each for each in pairs if not each.force] or [Pair(None, best.height)])
        return Vertical(Pair(best.force, alone.best.height, best.fit), alone.rivals)

    def differs(pair: Pair) -> bool:
        if pair.force and best.force and pair.force.channel is not best.force.channel:
            return False
        return any(a.scaling.differs(b.scaling) for a, b in zip(pair[:2], best[:2], strict=True) if a and b)

    rivals = [each for each in with_force if each.cost < best.cost + EVEN and differs(each)]
    return Vertical(best, sorted(rivals, key=lambda each: each.cost))


def peak_s(height: Series) -> float | None:
    """When it is highest, if it has climbed there. A running median keeps a pressure spike from counting."""
    every = max(1, round(0.1 / height.step))
    rows = height.values[::every, 0]
    half = min(4, (len(rows) - 1) // 2)
    smooth = np.median(np.lib.stride_tricks.sliding_window_view(rows, 2 * half + 1), axis=1)
    top = int(np.argmax(smooth))
    climbed = smooth[top] - smooth[0] > max(0.5 * np.ptp(smooth), 10 * height.noise)
    return float(height.time[::every][top + half]) if climbed else None


def _pairs(forces: list[Force], heights: list[Height], gravity: float) -> Iterator[Pair]:
    usual = min(heights, key=lambda each: each.scaling.cost)
    top_s = peak_s(usual.series)
    heights = [_with_free_fall(each, top_s, gravity) for each in heights] if len(heights) > 1 else heights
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
        if still or (unnamed and not _are_alike(climb, np.column_stack([mean, most]))):
            yield from (
                Pair(force, height) for force in mine for height in (heights if not unnamed else [usual])
            )
            continue
        for height in heights:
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


def _are_alike(one: Array, columns: Array) -> bool:
    """Whether any of the columns rises and falls with the one, or against it."""
    one, columns = one - one.mean(), columns - columns.mean(axis=0)
    return bool((np.abs(one @ columns) > 0.7 * np.linalg.norm(one) * np.linalg.norm(columns, axis=0)).any())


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
    return Fit(cost, wrong < 0.35 and _are_alike(seen, felt[:, None]), wrong > 0.6)


def _beside_receiver(readings: list[Height], receiver: list[Height]) -> list[Height]:
    """A receiver's height, in its likeliest unit, is a witness to an altimeter's."""
    told = min(receiver, key=lambda each: each.scaling.cost).series.between(*readings[0].series.time[[0, -1]])
    if (
        len(told) < 10
        or np.ptp(told.values) < 5
        or not _are_alike(told.values[:, 0], readings[0].series.at(told.time))
    ):
        return readings
    return [
        each._replace(
            scaling=each.scaling._replace(cost=each.scaling.cost - 4, why=each.scaling.why or _WITNESSED)
        )
        if 0.6 < each.series.at(told.time).std() / told.values.std() < 1.6
        else each
        for each in readings
    ]


def _with_free_fall(height: Height, top_s: float | None, gravity: float) -> Height:
    """Just before apogee a rocket falls freely, which shows its height's unit with no other sensor."""
    arc = height.series.between(top_s - 4.5, top_s - 0.7) if top_s is not None else None
    if not arc or len(arc) < 4:
        return height
    curve = np.polyfit(arc.time - arc.time[0], arc.values[:, 0], 2)
    residual = np.std(np.polyval(curve, arc.time - arc.time[0]) - arc.values[:, 0])
    if not (0.7 < -2 * curve[0] / gravity < 1.5 and residual < 0.1 * np.ptp(arc.values)):
        return height
    why = height.scaling.why or "in this unit it falls freely before apogee"
    return height._replace(scaling=height.scaling._replace(cost=height.scaling.cost - 6, why=why))
