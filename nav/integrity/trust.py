"""How far an estimate can be believed, and why: the filter's findings, in words that a person can act on."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nav.kernels.layout import DOUBTFUL, FAILED, OK, Cause, Quantity
from nav.kernels.workspace import Finding
from nav.settings.installation import Installation
from nav.settings.navigation import Settings
from nav.sources import SOURCES

LEVELS = ("ok", "doubtful", "failed")
Reason = dict[str, Any]

_TEXTS = {
    Cause.HUNG: """it sent the same values again and again, for up to {size:.2g} s, which was treated as a
        gap. The device or its driver has probably hung""",
    Cause.NOISELESS: """its values have never changed, though its instrument has noise. It may have hung at
        the start""",
    Cause.CLIPPED: """{channel} sat at {worst:.4g} m/s² in {count} of its samples, so the true force was
        probably beyond its range. The sigmas were widened; a wider range would mend it""",
    Cause.SATURATED: """{channel} sat at {degrees:.4g}°/s in {count} of its samples, so the true rate was
        probably beyond its range. The attitude's sigma was widened""",
    Cause.STUCK: """{channel} did not change for up to {size:.2g} s while the others did, so that channel has
        probably failed. The sigmas were widened""",
    Cause.SPIKES: """lone samples stood far out from their neighbours ({count} in all, the largest by
        {size:.3g} in {channel}): shocks, or a noisy link. The sigmas were widened""",
    Cause.GAP: """it was silent for up to {size:.2g} s, and the filter coasted. The sigmas were widened, but a
        sudden event in a gap is missed""",
    Cause.OUT_OF_RANGE: "samples outside its instrument's range were refused ({count} in all)",
    Cause.OUTLIERS: "outliers were refused ({count} in all, the furthest by {size:.3g} sigmas in {name})",
    Cause.FROZEN: """{name} did not change for up to {size:.3g} s while the vehicle moved, and was not used.
        It was probably holding its last value""",
    Cause.UNCONFIRMED: """returns that did not move as the ground should were not used ({count} in all):
        false targets, such as dust or a falling heatshield""",
    Cause.SET_ASIDE: """{name} disagreed by up to {amount} while other sources bore the estimate out, so it
        was set aside""",
    Cause.DISAGREES: """{name} disagreed by up to {amount} for several seconds, and was not believed. Either
        it or a motion sensor is at fault""",
    Cause.GROUND_STEP: """steps in range of up to {amount} were taken for the ground's own ({count} in
        all). One above terrain.step_m is more likely a fault of the sensor""",
    Cause.RESET: """{name} disagreed by {amount} and no other source bore the estimate out, so the filter
        reset onto it. Check its units and delay, and the motion sensor's axes, signs and range""",
    Cause.INCONSISTENT: """its innovations in {name} ran at up to {size:.2g} sigmas for seconds on end. Its
        noise is set too low, or a motion sensor has an error that its figures leave out""",
    Cause.IMPLAUSIBLE: """the estimate of {state} reached {worst:.3g}, five times its stated sigma. Either
        that figure is wrong, or it is soaking up another fault: check the motion sensor's axes, signs and
        units""",
    Cause.UNDERGROUND: """the estimate is {size:,.0f} m below the ground. Check the entry state, and this
        sensor's units and axes""",
}
_UNITS = {Quantity.PLACE: " m", Quantity.HEIGHT: " m", Quantity.RANGE: " m", Quantity.VELOCITY: " m/s"}
_AT_REST = """the motion sensor showed {amount} while the scenario says that it is at rest. Check
    entry.until_s, and that sensor's units"""
_UNLEVELLED = (
    "it read {size:.3g} m/s² where gravity was expected, so it could not be levelled. Check its unit, and "
    "whether gravity has been taken out",
    "it was never still for half a second, so it was levelled from a restless mean",
)


def trust_of(health: Mapping[str, Any] | None) -> dict[str, Any]:
    """The trust in a health message. A filter that states none has not earned it."""
    if health and isinstance(health.get("trust"), dict):
        return health["trust"]
    text = "this filter does not check its sensors against each other, so nothing vouches for its sigmas"
    return judge([reason("filter", 0.0, text, DOUBTFUL)])


def reason(sensor: str, time_s: float, text: str, level: int) -> Reason:
    return {"sensor": sensor, "t_s": float(time_s), "text": text, "level": LEVELS[level]}


def judge(reasons: Sequence[Reason]) -> dict[str, Any]:
    """The level is the worst reason's. The worst come first, and among equals the earliest."""
    ordered = sorted(reasons, key=lambda each: (-LEVELS.index(each["level"]), each["t_s"]))
    return {"level": ordered[0]["level"] if ordered else LEVELS[OK], "reasons": ordered}


def scenario_reasons(settings: Settings) -> list[Reason]:
    time_s, model = settings.entry.time_s, settings.filter.model
    reasons = [reason("scenario", time_s, text, DOUBTFUL) for text in settings.doubts]
    if settings.placeholders:
        text = f"these are placeholders: {', '.join(settings.placeholders)}. Give their real values, "
        reasons.append(reason("scenario", time_s, text + "and take them out of `placeholders`", FAILED))
    text = "another filter derived its values, so they are smoother, and less independent, than raw ones"
    return reasons + [
        reason(each.name, time_s, text, OK)
        for each in settings.sensors
        if each.derived and each.serves(model)
    ]


def describe(sensor: Installation, cause: Cause, finding: Finding, parts: Mapping[str, slice]) -> Reason:
    count, level, time_s, _, value, worst = np.asarray(finding).item()
    values = SOURCES[sensor.kind].values if sensor.kind in SOURCES else ()
    name = values[value].name if value < len(values) else ""
    unit = _UNITS.get(values[value].observes, "") if name else ""
    text = _UNLEVELLED[value] if cause == Cause.UNLEVELLED else _TEXTS[cause]
    if sensor.kind == "rest" and cause == Cause.RESET:
        text = _AT_REST
    text = text.format(
        count=f"{count:,}",
        worst=worst,
        size=abs(worst),
        degrees=math.degrees(worst),
        name=name,
        amount=f"{abs(worst):,.0f}{unit}" if abs(worst) >= 100 else f"{abs(worst):.3g}{unit}",
        channel="its axis"
        if sensor.kind == "accel"
        else f"the {'xyz'[value % 3]} {'gyro' if value > 2 else 'accelerometer'}",
        state=next((key for key, part in parts.items() if part.start <= value < part.stop), ""),
    )
    return reason(sensor.name, time_s, " ".join(text.split()), level)
