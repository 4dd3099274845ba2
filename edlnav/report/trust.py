"""A run's trust level in its report."""

from collections.abc import Mapping
from typing import Any

from edlnav.report.document import Cell, Section, Table, Tag
from edlnav.terminal.trust import gravest_first, meaning, reason

Trust = Mapping[str, Any] | None  # None for a recording made before runs were judged
_TONES = {"ok": "good", "doubtful": "warn", "failed": "bad"}


def tag(trust: Trust) -> Tag:
    return (
        Tag(f"trust: {trust['level']}", _TONES.get(trust["level"], "")) if trust else Tag("trust: not judged")
    )


def warnings(trust: Trust) -> list[str]:
    if not trust:
        return ["This recording holds no trust level. Replay it with edlnav run to have it judged."]
    if trust["level"] == "ok":
        return []
    first = [f"Reason: {reason(each).rstrip('.')}." for each in gravest_first(trust)[:1]]
    return [" ".join([f"Trust is {trust['level']}: {meaning(trust)}.", *first])]


def table(trust: Trust, title: str = "Reasons") -> Table:
    rows: list[list[Cell]] = [
        [
            each.get("sensor") or "–",
            "–" if each.get("t_s") is None else f"{each['t_s']:.2f} s",
            Tag("noted")
            if each.get("level") == "ok"
            else Tag(each.get("level", ""), _TONES.get(each.get("level"), "")),
            each["text"],
        ]
        for each in (trust["reasons"] if trust else ())
    ]
    if trust and trust["level"] == "ok":
        rows.insert(0, ["All", "–", Tag("ok", _TONES["ok"]), meaning(trust)])
    return Table(title, ["Sensor", "Time", "Effect", "What was seen"], rows, prose=True)


def section(trust: Trust) -> Section:
    note = "Judged from the samples and the scenario alone. What is only noted does not lower the level."
    return Section("Trust", [], [table(trust)], note)
