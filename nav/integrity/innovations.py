"""Tests of one aiding value over time: whether its innovations are steady, smooth or biased.

Each value has a `Track` of its own, so one false beam or a stale height costs the sample nothing else.
"""

import math
from typing import NamedTuple

from nav.compiler import kernel
from nav.integrity import limits
from nav.kernels.config import SensorConfig
from nav.kernels.detectors import Mode, Track


class Innovation(NamedTuple):
    """One value's reading less its prediction, and what the filter expects of that. Units are the value's."""

    time: float
    reading: float  # as the sensor gave it
    size: float
    variance: float
    noise_variance: float
    rate_variance: float  # of the rate at which the errors of estimate and sensor move it
    walk: float  # the variance that it gains in a second, as from rough ground


@kernel
def tolerance(innovation: Innovation, gate_sigmas: float, lasted: float) -> float:
    """How far a sound value's innovation can move in this time."""
    variance = 2 * innovation.noise_variance + (innovation.rate_variance * lasted + innovation.walk) * lasted
    return gate_sigmas * math.sqrt(variance)


@kernel
def follow(track: Track, sensor: SensorConfig, innovation: Innovation) -> bool:
    """Take a sample into the track's runs. True if it breaks one off."""
    time, change = innovation.time, innovation.size - track.residual
    elapsed = time - track.time
    was_silent = elapsed > max(limits.LONG_SILENCE_S, limits.OVERDUE_SAMPLES * sensor.interval)
    track.lost_lock = broken = was_silent and sensor.confirm_s > 0
    slack = limits.LOCK_TOLERANCE_SHARE * abs(innovation.reading) if sensor.confirm_s > 0 else 0.0
    if sensor.confirm_s > 0 and track.run > 1 and not broken:
        # A false return jumps about. A true one, however far out, moves smoothly.
        expected = track.innovation_rate * elapsed
        allowed = tolerance(innovation, sensor.gate, elapsed) + limits.MOST_SHARE * abs(expected) + slack
        broken = abs(change - expected) > allowed
    broke_off = broken and track.run > 0
    # In a silence the sigma has had good reason to grow, so a value that now fits starts afresh.
    fits = was_silent and innovation.size**2 < sensor.gate**2 * innovation.variance
    if broken or fits or track.run == 0:
        track.jumped = broken or was_silent or abs(change) > tolerance(innovation, sensor.gate, elapsed)
        track.run, track.run_since, track.run_reading = 1, time, innovation.reading
        track.run_drift, track.run_peak, track.outvoted = 0.0, 0.0, 0
    else:
        track.run += 1
        track.run_drift += change
    track.run_peak = max(track.run_peak, abs(innovation.size))
    track.drifting = abs(track.run_drift) > tolerance(
        innovation, limits.SIGNIFICANT_SIGMAS, time - track.run_since
    )
    held_still = tolerance(innovation, limits.SIGNIFICANT_SIGMAS, time - track.steady_since) + slack
    if track.run == 1 or abs(track.steady_drift + change) > held_still:
        track.steady, track.steady_since, track.steady_drift = 1, time, 0.0
    else:
        track.steady += 1
        track.steady_drift += change
    track.innovation_rate = change / elapsed if elapsed > 0 else 0.0
    track.time, track.reading = time, innovation.reading
    return broke_off


@kernel
def is_confirmed(track: Track, sensor: SensorConfig, innovation: Innovation, is_range: bool) -> bool:
    """Whether a first lock may try the gate, which is no guard while the estimate is less sure than it."""
    if sensor.confirm_s == 0 or innovation.variance < 2 * innovation.noise_variance:
        return True
    held_s = innovation.time - track.steady_since
    steady = track.steady >= limits.SMOOTH_RUN_SAMPLES and held_s >= sensor.confirm_s - 1e-6
    return steady or has_timed_out(track, sensor, is_range)


@kernel
def has_timed_out(track: Track, sensor: SensorConfig, is_range: bool) -> bool:
    moved = track.reading - track.run_reading
    expected = moved - track.run_drift
    false_target = is_range and track.drifting and moved * expected < limits.MOST_SHARE * expected * expected
    patience = max(sensor.recover_s, limits.FALSE_TARGET_S) if false_target else sensor.recover_s
    return track.run >= limits.SMOOTH_RUN_SAMPLES and track.time - track.run_since >= patience


@kernel
def has_returned(track: Track, size: float, sigma: float, is_range: bool) -> bool:
    """Most of the error has gone in one step. Or it has died away to within the sigma.

    A false range that has lasted does not die away: there it is the ground that has changed.
    """
    most = limits.MOST_SHARE * track.run_peak
    died_away = abs(size) < sigma and not (is_range and track.run > limits.SMOOTH_RUN_SAMPLES)
    return track.run == 1 or (abs(size) < most and (died_away or abs(size - track.residual) > most))


@kernel
def is_biased(track: Track) -> bool:
    """Its fused innovations have a large mean, or its readings keep moving away from the prediction.

    The second shows a wrong rate even where error states or a wide sigma keep each innovation small.
    """
    return abs(track.mean_sigmas) > limits.BIASED_MEAN_SIGMAS or track.diverging_s > limits.AVERAGING_S


@kernel
def is_inconsistent(track: Track, sensor: SensorConfig) -> bool:
    """Its fused innovations do not look like noise of the size that the filter expects."""
    ranging_bias = sensor.confirm_s > 0 and abs(track.mean_sigmas) > limits.BIASED_RANGING_MEAN_SIGMAS
    return ranging_bias or is_biased(track) or track.mean_square_sigmas > limits.SCATTERED_RMS_SIGMAS**2


@kernel
def averaging_s(sensor: SensorConfig) -> float:
    return max(limits.AVERAGING_S, limits.AVERAGING_SAMPLES * sensor.interval)


@kernel
def follow_fused(track: Track, sensor: SensorConfig, innovation: Innovation, residual: float) -> None:
    """Take an innovation that is being fused into the track's averages. `residual` is what it will leave."""
    weight = sensor.interval / averaging_s(sensor)
    if track.mode != Mode.RESET.value:
        sigmas = innovation.size / math.sqrt(innovation.variance)
        track.mean_sigmas += weight * (sigmas - track.mean_sigmas)
        track.mean_square_sigmas += weight * (sigmas * sigmas - track.mean_square_sigmas)
        _follow_drift(track, sensor, innovation, residual, weight)
    track.run, track.fused_time, track.fused_residual = 0, track.time, residual
    track.sigma = math.sqrt(innovation.variance)


@kernel
def _follow_drift(
    track: Track, sensor: SensorConfig, innovation: Innovation, residual: float, weight: float
) -> None:
    """How far the readings have lately moved from dead reckoning, which no update can hide.

    Corrections that go both ways, as while the filter converges, may add up by chance.
    """
    window, elapsed = averaging_s(sensor), innovation.time - track.fused_time
    change = innovation.size - track.fused_residual
    track.drift = (1 - weight) * track.drift + change if elapsed < window else 0.0
    track.correction_squares = (1 - weight) ** 2 * track.correction_squares + (
        innovation.size - residual
    ) ** 2
    track.drift_tolerance = max(
        (1 - weight) * track.drift_tolerance, tolerance(innovation, sensor.gate, window)
    )
    by_chance = limits.IMPLAUSIBLE_SIGMAS * math.sqrt(track.correction_squares)
    beyond = abs(track.drift) > max(by_chance, track.drift_tolerance)
    track.diverging_s = track.diverging_s + elapsed if beyond else 0.0


@kernel
def find_step(track: Track, sensor: SensorConfig, innovation: Innovation) -> float:
    """The size of a step in the readings that no one innovation showed, or 0. Call for each that is fused.

    This is the generalised likelihood ratio test (Willsky and Jones 1976), for the likeliest start alone.
    """
    evidence = track.step_evidence + track.step_signature * innovation.size / innovation.variance
    information = track.step_information + track.step_signature**2 / innovation.variance
    if innovation.size**2 * information >= evidence**2 * innovation.variance:
        track.step_signature, evidence, information = (
            1.0,
            innovation.size / innovation.variance,
            1 / innovation.variance,
        )
    track.step_signature *= innovation.noise_variance / innovation.variance
    track.step_evidence, track.step_information = evidence, information
    return evidence / information if evidence * evidence > sensor.gate**2 * information else 0.0


@kernel
def forget_innovations(track: Track) -> None:
    """After a reset, those that came before say nothing of the estimate."""
    track.mean_sigmas = track.mean_square_sigmas = track.drift = track.correction_squares = 0.0
    track.step_signature = track.step_evidence = track.step_information = 0.0
    track.run, track.diverging_s = 0, 0.0
