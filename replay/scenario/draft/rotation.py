"""Chooses the gyros, their unit, and how their axes lie against the accelerometer's."""

from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from nav.arrays import Array
from replay.scenario.draft.attitude import Path, Stretches
from replay.scenario.draft.belief import choose
from replay.scenario.draft.channels import EVEN, Channel, Scaling
from replay.scenario.draft.ground_track import level_aid, track_gains
from replay.scenario.draft.motion import Motion
from replay.scenario.draft.series import Series
from replay.scenario.draft.units import rate_scalings

_REVERSED_FORCE_COST = 4.0
_NOTICEABLE_RAD = 0.35
_HOPELESS = 25.0  # the misfit at which about a fifth of the residuals are beyond 3σ
_UNAIDED_ALLOWANCE = 10.0


class Axes(NamedTuple):
    order: tuple[int, ...]  # the column that holds each of the accelerometer's axes
    signs: tuple[int, ...]

    @property
    def matrix(self) -> Array:
        return np.eye(3)[list(self.order)] * np.array(self.signs)[:, None]

    @property
    def cost(self) -> float:
        if self.order != (0, 1, 2):
            return 6.5 + 0.1 * self.signs.count(-1)
        return (0.0, 6.0, 6.0, 5.0)[self.signs.count(-1)]


AS_NAMED, *_OTHERS = (Axes(*each) for each in product(permutations(range(3)), product((1, -1), repeat=3)))


class Gyros(NamedTuple):
    channel: Channel
    scaling: Scaling
    axes: Axes
    reversed_force: bool  # the accelerometer reports gravity's pull, and not the push that resists it
    misfit: float
    refuted: bool = False  # the track fits badly, and no better than if it never turned

    @property
    def cost(self) -> float:
        prior = self.channel.cost + self.scaling.cost + self.axes.cost
        return prior + _REVERSED_FORCE_COST * self.reversed_force + self.misfit


def choose_gyros(
    channels: list[Channel], force: Series, path: Path, gravity: float, *, reversible: bool
) -> Gyros | None:
    """The reading that fits best. `reversible` allows the accelerometer's sign to be turned."""
    found = (_best_reading(each, force, path, gravity, reversible) for each in channels[:3])
    return min(filter(None, found), key=lambda each: each.cost, default=None)


def _best_reading(
    channel: Channel, force: Series, path: Path, gravity: float, reversible: bool
) -> Gyros | None:
    rate, rest_end_s = channel.series, Motion(force).rest_end_s
    if rate.time[0] >= force.time[-1] or rate.time[-1] <= force.time[0]:
        return None
    scalings = sorted(rate_scalings(channel, force, rest_end_s - force.time[0]), key=lambda each: each.cost)
    resting = rate.between(force.time[0], min(rest_end_s, force.time[0] + 10))
    if (
        len(resting) >= 10
        and resting.duration > 1
        and np.ptp(resting.values, axis=0).max() < 20 * resting.noise
    ):
        rate = Series(rate.time, rate.values - np.median(resting.values, axis=0))
    stretches = Stretches.of(force, rate, path, gravity)

    pairs = [(scaling, AS_NAMED) for scaling in scalings]
    if stretches and not channel.axes_are_stated:
        pairs += product([each for each in scalings[:4] if each.cost < scalings[0].cost + 2 * EVEN], _OTHERS)
    # The last reading is of gyros that never turn, which any true reading should beat.
    readings = np.array([*(scaling.factor * axes.matrix for scaling, axes in pairs), np.zeros((3, 3))])
    misfits = stretches.costs(readings) if stretches else np.zeros((len(readings), 2))
    hopeless = bool(path.horizontal) and misfits.min() > _HOPELESS
    if not any(path):  # what flies on its thrust or wings feels no tilt, so it fits best if it never turns
        misfits = np.maximum(misfits - _UNAIDED_ALLOWANCE, 0)
    if aid := level_aid(path.horizontal, path.velocity):
        gains = track_gains(aid, force, rate, readings)
        # In the logarithm, as with any misfit: a long record must not make a small flaw certain.
        misfits += 12 * np.log1p((gains.max() - gains) / 24)
    # A reversed force mirrors the ground track and leaves the height alone, so only fixes can show it.
    misfits = misfits[:, : 2 if path.horizontal and reversible else 1]
    unturned = misfits[-1].min()
    tried = [
        Gyros(channel, scaling, axes, bool(reversed_force), float(misfit))
        for (scaling, axes), row in zip(pairs, misfits, strict=False)
        for reversed_force, misfit in enumerate(row)
        # A fast spin about the wrong axis averages the force away, which suits a barometer that is in error.
        # So without fixes, the columns change places only if that explains most of the misfit.
        if axes.order == AS_NAMED.order
        or path.horizontal
        or misfit < max(unturned, misfits[scalings.index(scaling), 0]) / 2
    ]
    tried.sort(key=lambda each: each.cost)
    unit = choose(
        [
            each.scaling._replace(misfit=each.cost - each.scaling.cost, agrees=each.misfit < unturned - EVEN)
            for each in tried
        ]
    )
    turn = stretches.widest_turn if stretches else 0.0  # in the gyros' own numbers, times seconds
    if unit.rival and turn * abs(unit.factor - unit.rival.factor) < _NOTICEABLE_RAD:
        unit = unit._replace(rival=None)
    agreed = "in this unit it agrees with " + ("the other sensors" if any(path) else "gravity")
    why = unit.why or (agreed if unit.agrees else "its range and noise are usual in this unit")
    best = next(each for each in tried if each.scaling.factor == unit.factor)
    return best._replace(scaling=unit._replace(why=why), refuted=bool(hopeless and not unit.agrees))
