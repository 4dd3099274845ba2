"""The trust level and its reasons, as plain text."""

from collections.abc import Mapping
from typing import Any

from edlnav.terminal.text import printable

_MEANINGS = {
    "ok": "the sensors agree with each other and with the sigmas",
    "doubtful": "something happened that the sigmas may not cover",
    "failed": "do not use this estimate",
}
_UNCHECKED = (
    "nothing could be cross-checked. Height, position and velocity are each one sensor's account, and the "
    "sigmas rest on its stated errors"
)
_LISTED = 8
_GRAVITY = {"failed": 0, "doubtful": 1}


def meaning(trust: Mapping[str, Any]) -> str:
    """What the level says of the run. An `ok` says what it rests on, where the trust records that."""
    checked = trust.get("checked")
    if trust["level"] != "ok" or not isinstance(checked, list):
        return _MEANINGS.get(trust["level"], "")
    if not checked:
        return _UNCHECKED
    *others, last = (printable(str(each)) for each in checked)
    return f"independent sensors agree on {', '.join(others)}{' and ' if others else ''}{last}"


def gravest_first(trust: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Reasons of the same level stay in the order in which they arose."""
    return sorted(trust["reasons"], key=lambda each: _GRAVITY.get(each.get("level"), 2))


def reason(found: Mapping[str, Any]) -> str:
    when = None if found.get("t_s") is None else f"at {found['t_s']:.2f} s"
    source = " ".join(filter(None, (found.get("sensor"), when)))
    return printable(f"{source}: {found['text']}" if source else found["text"])


def lines(trust: Mapping[str, Any], most: int = _LISTED) -> list[str]:
    """The level, and then a line for each reason."""
    reasons, level = gravest_first(trust), printable(trust["level"])
    headline = f"{level if level == 'ok' else level.upper()}: {meaning(trust)}"
    more = [f"- and {len(reasons) - most} more, in summary.json and the report"] * (len(reasons) > most)
    return [headline, *(f"- {reason(each)}" for each in reasons[:most]), *more]
