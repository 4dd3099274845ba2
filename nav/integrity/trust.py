"""The trust level, as a pure function of the scenario and of what became of each sensor's samples.

`ok` has to be earned three ways: coverage, agreement, and no open question in the scenario.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from nav.integrity import limits
from nav.integrity.coverage import stands_in_for
from nav.integrity.levels import DOUBTFUL, FAILED, LEVELS, OK, Reason, reason, verdict
from nav.integrity.messages import amount_of
from nav.integrity.redundancy import longest_pause_s
from nav.kernels.layout import Quantity
from nav.settings.installation import Installation
from nav.settings.navigation import Settings

# What `checked` can hold, and the quantities that show each.
_CHECKS = {
    "height": (Quantity.HEIGHT, Quantity.RANGE),
    "position": (Quantity.PLACE,),
    "velocity": (Quantity.VELOCITY,),
}
_SHOWN = {quantity: name for name, quantities in _CHECKS.items() for quantity in quantities}


class MotionAccount(NamedTuple):
    """What became of a motion sensor's samples."""

    sensor: Installation
    used: int
    refused: int
    last_used_s: float
    refusing: bool  # its latest sample was refused


class AidAccount(NamedTuple):
    """What became of an aid's samples of one quantity. The fields from `fused` on are a `Coverage`'s."""

    sensor: Installation
    quantity: Quantity
    rejected: int  # before the filter could judge them: too late, badly stamped or not finite
    fused: int
    covered: int
    uncovered: int
    first_uncovered_time: float
    uncovered_time: float
    first_fused_time: float
    fused_time: float
    fused_s: float
    fused_values: int
    disputed_s: float
    unconfirmed: float
    disagreed: int = 0


def assess(
    settings: Settings,
    end_s: float,
    motion: Sequence[MotionAccount],
    aids: Sequence[AidAccount],
    faults: Sequence[Reason],
) -> dict[str, Any]:
    """`end_s` is where the record ends so far, and `faults` is the fault log in words."""
    reasons = [*_open_questions(settings), *faults, *_motion_coverage(settings, end_s, motion, aids)]
    for aid in aids:
        reasons += [*_aid_coverage(aid, aids, settings.entry.time_s, end_s), *_agreement(aid)]
    if not any(each.used for each in motion) and not any(each.fused for each in aids):
        reasons.append(reason("filter", settings.entry.time_s, "no sample has been used", DOUBTFUL))
    return verdict(reasons, _checked(end_s, motion, aids, reasons))


def _open_questions(settings: Settings) -> Iterator[Reason]:
    time_s = settings.entry.time_s
    for text in settings.doubts:
        yield reason("scenario", time_s, "", DOUBTFUL) | {"text": text}
    if settings.placeholders:
        text = f"these are placeholders: {', '.join(settings.placeholders)}. Give their real values, "
        yield reason("scenario", time_s, text + "and take them out of `placeholders`", FAILED)
    for sensor in settings.sensors:
        if sensor.derived and sensor.serves(settings.filter.model):
            text = (
                "another filter derived its values, so they are smoother, and less independent, than raw ones"
            )
            yield reason(sensor.name, time_s, text, OK)


def is_overdue(sensor: Installation, silent_s: float) -> bool:
    return silent_s > longest_pause_s(1 / sensor.believed.rate_hz)


def _motion_coverage(
    settings: Settings, end_s: float, motion: Sequence[MotionAccount], aids: Sequence[AidAccount]
) -> Iterator[Reason]:
    """Motion samples were used up to the record's end, and so were most of them."""
    if not motion:
        return
    last = max(motion, key=lambda each: each.last_used_s)
    missing_s = end_s - last.last_used_s
    aided = any(each.quantity in _SHOWN and end_s - each.fused_time < limits.LONG_SILENCE_S for each in aids)
    if aided and settings.filter.maneuver_noise and settings.filter.model == "strapdown":  # aids can do alone
        return
    long, refusing = missing_s > limits.LONG_SILENCE_S, any(each.refusing for each in motion)
    if is_overdue(last.sensor, missing_s) and (long or refusing or not aided):
        text = (
            f"no motion sample was used in the last {missing_s:,.1f} s of the record, so the filter coasted"
        )
        if refusing:
            text += ". Its samples were refused: check their units, stamps and stated range"
        level = FAILED if long and (refusing or not aided) else DOUBTFUL
        yield reason(last.sensor.name, last.last_used_s, text, level)
    elif all(
        each.refused > limits.MOST_SHARE * (each.used + each.refused)
        and is_overdue(each.sensor, each.refused / each.sensor.believed.rate_hz)
        for each in motion
    ):
        text = f"most of its samples were refused ({last.refused:,} of {last.used + last.refused:,})"
        yield reason(last.sensor.name, end_s, text, DOUBTFUL)


def _aid_coverage(
    aid: AidAccount, aids: Sequence[AidAccount], start_s: float, end_s: float
) -> Iterator[Reason]:
    """Most of an aid's samples were used, and so were its last, unless another source gave the same."""
    # Rejected samples have no time that can be believed. They are no loss if they only pad a slower sensor.
    stood_in = any(
        stands_in_for(other.quantity, aid.quantity) and other.fused_s > limits.MOST_SHARE * (end_s - start_s)
        for other in aids
    )
    rejected = 0 if stood_in or aid.fused_s > limits.MOST_SHARE * (end_s - start_s) else aid.rejected
    lost, total = aid.uncovered + rejected, aid.fused + aid.covered + aid.uncovered + rejected
    advice = (
        f"nothing else gave {_SHOWN.get(aid.quantity, 'the same')}. Check its units, stamps and stated range"
    )
    # A first lock takes time, and until then nothing is amiss.
    waited = (lost - limits.SMOOTH_RUN_SAMPLES) / aid.sensor.believed.rate_hz > limits.AVERAGING_S
    if waited and lost > limits.MOST_SHARE * total:
        text = f"most of its samples were not used ({lost:,} of {total:,}), and {advice}"
        yield reason(aid.sensor.name, aid.first_uncovered_time if aid.uncovered else end_s, text, DOUBTFUL)
    elif (
        waited
        and aid.fused
        and aid.uncovered
        and (unused_s := aid.uncovered_time - aid.fused_time) > limits.LONG_SILENCE_S
    ):
        text = f"its last {unused_s:,.1f} s of samples were not used, and {advice}"
        yield reason(aid.sensor.name, aid.fused_time, text, DOUBTFUL)


def _agreement(aid: AidAccount) -> Iterator[Reason]:
    """Its latest raw readings fit the estimate. A disagreement that has ended is in the fault log."""
    if aid.disputed_s >= limits.OPEN_DISPUTE_S:
        lasted = f"{aid.disputed_s:,.0f}" if aid.disputed_s >= 10 else f"{aid.disputed_s:.2g}"
        text = f"""its last {lasted} s of readings disagree with the estimate, and nothing yet
            shows which is right"""
        yield reason(aid.sensor.name, aid.fused_time, text, DOUBTFUL)
    if aid.unconfirmed:
        text = f"""its last reading is {amount_of(aid.quantity, aid.unconfirmed)} from the estimate. The
            filter puts that down to this sensor's errors, but nothing confirms them, and a drifting motion
            sensor would look the same"""
        yield reason(aid.sensor.name, aid.fused_time, text, DOUBTFUL)


def _checked(
    end_s: float,
    motion: Sequence[MotionAccount],
    aids: Sequence[AidAccount],
    reasons: Sequence[Mapping[str, Any]],
) -> list[str]:
    """What two independent sensors confirmed. A motion sensor can be one of them, and an aid is the other.

    A quantity on which two sensors have disagreed is left out, even if one was outvoted.
    """
    if any(each["level"] == LEVELS[FAILED] for each in reasons):
        return []
    doubted = {each["sensor"] for each in reasons if each["level"] != LEVELS[OK]}
    inertial = any(
        each.used and not each.sensor.derived and end_s - each.last_used_s < limits.LONG_SILENCE_S
        for each in motion
    )
    witnesses = [
        each
        for each in aids
        if each.fused_s > max(limits.OPEN_DISPUTE_S, limits.MOST_SHARE * (end_s - each.first_fused_time))
        and not (each.sensor.derived or each.sensor.name in doubted)
        and (each.quantity != Quantity.VELOCITY or each.fused_values > 1)  # one line of sight is not enough
    ]
    return [
        name
        for name, quantities in _CHECKS.items()
        if inertial + len({each.sensor.name for each in witnesses if each.quantity in quantities}) > 1
        and not any(each.disagreed and each.quantity in quantities for each in aids)
    ]
