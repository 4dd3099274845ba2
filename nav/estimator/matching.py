"""Covariance matching (Myers and Tapley; Dutta, Braun and Karlgaard, Eq. 3).

Each noise is estimated as a positive multiple of the configured one, so Q and R stay positive definite.
docs/filters.md says where this departs from the paper, and why.
"""

import math
from typing import NamedTuple

from nav.compiler import kernel
from nav.estimator.initial_noise_scaling import begin_noise_scaling, rescale_noise_share
from nav.kernels.config import SensorConfig
from nav.kernels.kalman import given_the_others
from nav.kernels.layout import (
    ACCEL_NOISE,
    AFTER_UPDATE,
    BEFORE_GATE,
    DENSITY_NOISE,
    RECORDED,
    RING,
    VELOCITY,
    Quantity,
)
from nav.kernels.vector import ZERO, add_scaled, dot, get
from nav.kernels.workspace import Nav
from nav.status import Status

_LIMIT = 1e4  # of a variance's multiple, either way: a hundredfold in sigma
_DEVIANCE = 12.0  # about 3.5 sigmas
_CLEAR = 5.0  # sigmas
_FEWEST = 3.0  # residuals that can overrule the configured noise


@kernel
def match(nav: Nav, turn: int) -> int:
    """The adaptive filter's part in the update of `nav.update.source`."""
    index = nav.update.source
    aiding = nav.config.sensors[index].kind > RECORDED
    if nav.config.sensors[index].advisory:  # it has no instrument whose noise could be found
        return 0
    if turn == BEFORE_GATE:
        if aiding:
            begin_noise_scaling(nav, index)
        match_measurement_noise(nav, index)
    elif turn != AFTER_UPDATE:
        match_process_noise(nav, nav.config.sensors[index])
    elif aiding:
        rescale_noise_share(nav, index)
    return 0


@kernel
def _keep_residuals(nav: Nav, index: int) -> None:
    """Each value's innovation given the others, the state's share of its variance, and its latest step.

    All are in configured sigmas.
    """
    update, source = nav.update, nav.state.sources[index]
    entry, gate = nav.residuals[index, source.residuals % RING], nav.config.sensors[index].gate
    source.residuals += 1
    for i in range(nav.config.sensors[index].width):
        entry[i, 0], entry[i, 1], entry[i, 2] = 0.0, 1e30, 0.0  # an absent value gets no weight
    for i in range(update.count):
        if update.status[i] != Status.USED.value:
            continue
        innovation, variance = given_the_others(update, i)
        # Clipped at the gate: an outlier cannot swamp the window, yet a noise set too low still shows.
        sigma = math.sqrt(update.variance[i])
        residual, limit = innovation / sigma, gate * math.sqrt(variance) / sigma
        entry[i, 0] = min(max(residual, -limit), limit)
        entry[i, 1] = max(variance - update.noise[i, i], 0.0) / update.variance[i]
        entry[i, 2] = min(abs(residual - source.last_residual[i]), math.sqrt(2) * limit)
        source.last_residual[i] = residual


@kernel
def match_measurement_noise(nav: Nav, index: int) -> None:
    _keep_residuals(nav, index)
    for channel in range(nav.update.count):
        if nav.update.status[channel] == Status.USED.value:
            _match_channel(nav, index, channel)


@kernel
def _match_channel(nav: Nav, index: int, channel: int) -> None:
    """Eqs. 3e to 3g. A residual counts for less the more of it the state's own error explains."""
    config, source = nav.config, nav.state.sources[index]
    length, scale = min(source.residuals, config.measurement_window), source.noise_scale[channel]
    total = squares = first = second = explained = steps = step_weights = later_step = later_weight = 0.0
    fade, at = 1.0, source.residuals % RING
    for _ in range(length):
        at = at - 1 if at else RING - 1
        residual, share, step = get(nav.residuals[index, at, channel], 0)
        weight = scale / (scale + share)
        weight *= weight * fade
        total += weight
        squares += weight * weight
        first += weight * residual
        second += weight * residual * residual
        explained += weight * share
        steps += min(weight, later_weight) * later_step * later_step
        step_weights += min(weight, later_weight)
        later_step, later_weight = step, weight
        fade *= config.fading
    count = total * total / squares
    if count < min(_FEWEST, 0.75 * config.measurement_window):
        return
    offset, explained = first / total, explained / total
    spread = (second / total - offset * offset) * count / (count - 1)
    # White noise has half the variance of its own steps. Residuals that spread far more are the filter
    # wandering off, and ones that spread far less have been clipped.
    steps = steps / step_weights + 1e-12
    spread = min(max(spread, 0.35 * steps), steps)

    # Until the window is full the configured noise stands, unless the likelihood ratio rules it out.
    ratio = spread / (explained + 1)
    ruled_out = (count - 1) * (ratio - 1 - math.log(ratio)) > _DEVIANCE
    if length == config.measurement_window or ruled_out or scale != 1:
        caution = max((count - 1) / max(count - 3, 1.0), 1.0)  # Student's t: few residuals leave doubt
        # Rough ground can explain nearly all of the spread, and that is no reason to raise the noise.
        estimate = max(spread - explained, min(0.25 * spread, max(scale, 1.0) / caution)) * caution
        # A receiver's stated accuracy allows for errors that its scatter does not show.
        least = 1.0 if source.states_accuracy else config.sensors[index].least_noise_scale
        source.noise_scale[channel] = min(max(estimate, 1 / _LIMIT, least), _LIMIT)


@kernel
def match_process_noise(nav: Nav, sensor: SensorConfig) -> None:
    """Eqs. 3a to 3d, for velocity and density. Call it after `solve_gain`, for a sample that is fused."""
    update, matching = nav.update, nav.state.matching
    matching.count += 1
    if sensor.observes[0] == Quantity.AIR.value:
        matching.density_seen_until = nav.state.time + max(5 * sensor.interval, 1.0)
    for process, first, length in ((ACCEL_NOISE, VELOCITY, 3), (DENSITY_NOISE, nav.config.density, 1)):
        entry = nav.corrections[matching.count % RING, process]
        entry.shrinkage = 0.0
        for j in range(length):
            entry.change[j] = update.correction[first + j]
            for row in range(update.count):
                entry.shrinkage += update.gain[row, first + j] * update.cross[row, first + j]
        entry.configured = matching.added[process]
        entry.added = matching.added[process] * matching.scale[process]
        matching.added[process] = 0.0
    if matching.count >= nav.config.process_window:
        _match_density_noise(nav)
        _match_accel_noise(nav)


class _Sums(NamedTuple):
    square: float  # of the corrections' squares
    drift: float  # the square of their sum
    shrinkage: float  # what the covariance expected of either
    configured: float  # the process noise over the window, as configured
    added: float  # and as it was used
    trust: float  # near 0 while the filter converges: its corrections then say little of process noise


@kernel
def _sum_window(nav: Nav, process: int, length: int) -> _Sums:
    square = shrinkage = doubt = configured = added = 0.0
    fade, drift = 1.0, ZERO
    for age in range(length):
        entry = nav.corrections[(nav.state.matching.count - age) % RING, process]
        change = get(entry.change, 0)
        square += fade * dot(change, change)
        drift = add_scaled(drift, change, math.sqrt(fade))
        shrinkage += fade * entry.shrinkage
        doubt += 2 * (fade * entry.shrinkage) ** 2  # the variance of `square`, were the noise right
        configured += fade * entry.configured
        added += fade * entry.added
        fade *= nav.config.fading
    trust = added * added / (added * added + doubt) if configured > 0 and shrinkage > 0 else 0.0
    return _Sums(square, dot(drift, drift), shrinkage, configured, added, trust)


@kernel
def _approach(nav: Nav, process: int, sums: _Sums, seen: float, weight: float, least: float) -> None:
    """Eq. 3c: the noise that was used, plus what the corrections show beyond the covariance's shrinkage."""
    if sums.trust > 0:
        scale = nav.state.matching.scale
        estimate = max(sums.added + seen - sums.shrinkage, 0.25 * min(seen, sums.added)) / sums.configured
        scale[process] = min(max(scale[process] + weight * (estimate - scale[process]), least), _LIMIT)


@kernel
def _match_density_noise(nav: Nav) -> None:
    sums = _sum_window(nav, DENSITY_NOISE, nav.config.process_window)
    # Only ports can lower it. The aero model would take a smooth atmosphere for news of its path.
    least = 1 / _LIMIT if nav.state.time <= nav.state.matching.density_seen_until else 1.0
    # Corrections that all go one way add up faster than white noise does, and the noise must cover that.
    _approach(nav, DENSITY_NOISE, sums, max(sums.square, sums.drift), sums.trust, least)


@kernel
def density_noise_scale(nav: Nav) -> float:
    """Air that was calm while the ports watched it need not stay so once they are silent."""
    matching = nav.state.matching
    if nav.state.time > matching.density_seen_until:
        matching.scale[DENSITY_NOISE] = max(matching.scale[DENSITY_NOISE], 1.0)
    return matching.scale[DENSITY_NOISE]


@kernel
def _match_accel_noise(nav: Nav) -> None:
    """It barely shows in single corrections, but their sum over many is the velocity's own random walk.

    An accelerometer is no quieter than its figures, and only a clear excess says that it is noisier.
    """
    length = min(nav.state.matching.count, max(nav.config.process_window, nav.config.measurement_window))
    sums = _sum_window(nav, ACCEL_NOISE, length)
    if sums.drift > _CLEAR * _CLEAR * sums.shrinkage:
        _approach(nav, ACCEL_NOISE, sums, sums.drift, 1.0, 1.0)
    elif nav.state.matching.scale[ACCEL_NOISE] > 1:
        _approach(nav, ACCEL_NOISE, sums, sums.drift, sums.trust / (2 * length), 1.0)
