"""Chooses the gyros, their unit, and how their axes lie against the accelerometer's."""

from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from nav.arrays import Array
from replay.scenario.draft.attitude import Path, Stretches
from replay.scenario.draft.channels import EVEN, Channel, Scaling
from replay.scenario.draft.motion import Motion
from replay.scenario.draft.series import Series
from replay.scenario.draft.units import rate_scalings

_REVERSED_FORCE_COST = 4.0
_NOTICEABLE_RAD = 0.35
_WORTH_A_TRIAL = 9.0  # of cost, above the best
_TRIALS = 4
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
    turn: float = 0.0  # the widest within a stretch, in the gyros' own numbers times seconds

    @property
    def cost(self) -> float:
        prior = self.channel.cost + self.scaling.cost + self.axes.cost
        return prior + _REVERSED_FORCE_COST * self.reversed_force + self.misfit

    def rivals(self, other: "Gyros") -> bool:
        """Whether another unit is as likely, and would give another answer."""
        apart = self.turn * abs(self.scaling.factor - other.scaling.factor) > _NOTICEABLE_RAD
        even = other.channel is self.channel and other.cost < self.cost + EVEN
        return even and apart and self.scaling.differs(other.scaling)


def rank_gyros(channels: list[Channel], force: Series, path: Path, gravity: float) -> list[Gyros]:
    """The few readings that are worth a trial in the filter, the likeliest first."""
    rest_end_s = Motion(force).rest_end_s
    tried: list[Gyros] = []
    for channel in channels[:3]:
        rate = channel.series
        if rate.time[0] >= force.time[-1] or rate.time[-1] <= force.time[0]:
            continue
        scalings = rate_scalings(channel, force, rest_end_s - force.time[0])
        resting = rate.between(force.time[0], min(rest_end_s, force.time[0] + 10))
        if (
            len(resting) >= 10
            and resting.duration > 1
            and np.ptp(resting.values, axis=0).max() < 20 * resting.noise
        ):
            rate = Series(rate.time, rate.values - np.median(resting.values, axis=0))
        stretches = Stretches.of(force, rate, path, gravity)
        tried += _fly(channel, scalings, [AS_NAMED], stretches, path)
        if stretches and channel.basis != "flag":
            for scaling in sorted(scalings, key=lambda each: each.cost)[:4]:
                least = channel.cost + scaling.cost + min(axes.cost for axes in _OTHERS)
                best = min(tried, key=lambda each: each.cost)
                if best.misfit > 0.3 and least < best.cost + _WORTH_A_TRIAL:
                    tried += _fly(channel, [scaling], _OTHERS, stretches, path)
    tried.sort(key=lambda each: each.cost)
    if not tried:
        return []
    best = tried[0]
    others = [each for each in tried if each.channel is best.channel and each.scaling.differs(best.scaling)]
    why = "its range and noise are usual in this unit"
    if others and others[0].misfit > best.misfit + EVEN:
        why = "in this unit it agrees with " + ("the other sensors" if any(path) else "gravity")
    best = best._replace(scaling=best.scaling._replace(why=best.scaling.why or why))
    rivals = [each for each in others if best.rivals(each)][:1]
    rest = [each for each in tried if each.cost < best.cost + _WORTH_A_TRIAL and _may_beat(each, best)]
    rest.sort(key=lambda each: each.misfit + 0.2 * each.cost)
    return [best, *rivals, *(each for each in rest if each not in rivals)][:_TRIALS]


def _may_beat(other: Gyros, best: Gyros) -> bool:
    """One that fits no better is no remedy, even if the filter lets it pass, unless both are guesses."""
    guesses = AS_NAMED not in (other.axes, best.axes) and other.cost < best.cost + EVEN
    return other.misfit < best.misfit - 0.3 or (guesses and other.axes != best.axes)


def _fly(
    channel: Channel, scalings: list[Scaling], all_axes: list[Axes], stretches: Stretches | None, path: Path
) -> list[Gyros]:
    pairs = list(product(scalings, all_axes))
    readings = np.array([scaling.factor * axes.matrix for scaling, axes in pairs])
    misfits = stretches.costs(readings) if stretches else np.zeros((len(pairs), 2))
    if not any(
        path
    ):  # what flies on its thrust or its wings feels no tilt, and so fits best if it never turns
        misfits = np.maximum(misfits - _UNAIDED_ALLOWANCE, 0)
    turn = stretches.widest_turn if stretches else 0.0
    # A reversed force mirrors the ground track and leaves the height alone, so only fixes can show it.
    return [
        Gyros(channel, scaling, axes, reversed_force, float(misfit[int(reversed_force)]), turn)
        for (scaling, axes), misfit in zip(pairs, misfits, strict=True)
        for reversed_force in ((False, True) if path.horizontal else (False,))
    ]
