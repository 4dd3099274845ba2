"""The trust levels, and the form in which a run reports its trust."""

from collections.abc import Mapping, Sequence
from typing import Any

LEVELS = ("ok", "doubtful", "failed")
OK, DOUBTFUL, FAILED = range(3)
Reason = dict[str, Any]


def reason(sensor: str, time_s: float, text: str, level: int) -> Reason:
    return {"sensor": sensor, "t_s": float(time_s), "text": " ".join(text.split()), "level": LEVELS[level]}


def verdict(reasons: Sequence[Reason], checked: Sequence[str] = ()) -> dict[str, Any]:
    """The level is the worst reason's. The worst come first, and among equals the earliest."""
    ordered = sorted(reasons, key=lambda each: (-LEVELS.index(each["level"]), each["t_s"]))
    return {
        "level": ordered[0]["level"] if ordered else LEVELS[OK],
        "reasons": ordered,
        "checked": [*checked],
    }


def trust_of(health: Mapping[str, Any] | None) -> dict[str, Any]:
    """The trust in a health message. A filter that states none has not earned it."""
    if health and isinstance(health.get("trust"), dict):
        return health["trust"]
    text = "this filter does not check its sensors against each other, so nothing confirms its sigmas"
    return verdict([reason("filter", 0.0, text, DOUBTFUL)])
