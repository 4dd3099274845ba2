"""Our estimates against a reference, as plain text."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from edlnav.terminal.text import printable
from replay.recording.state_table import column_name
from replay.reference.fields import FIELDS

Figures = Mapping[str, Mapping[str, Any]]  # the `reference` of summary.json


class Row(NamedTuple):
    field: str
    title: str
    unit: str
    rms: float | None
    mean: float | None
    worst: float | None
    worst_sigma: float | None
    inside_3_sigma: float | None
    samples: int


def rows(figures: Figures) -> Iterator[Row]:
    """Latitude and longitude are in metres. The radius is left out if it only repeats the altitude."""
    for name, field in FIELDS.items():
        if not (each := figures.get(column_name(name))):
            continue
        if name == "radius_m" and each["rms"] == figures.get("altitude_m", {}).get("rms"):
            continue
        rms, mean, worst = (each.get(f"{key}_m", each[key]) for key in ("rms", "mean", "worst"))
        in_sigmas = each["worst_sigma"], each["inside_3_sigma"]
        yield Row(name, field.title, field.unit, rms, mean, worst, *in_sigmas, each["samples"])


def lines(summary: Mapping[str, Any]) -> list[str]:
    about = summary["reference_about"]
    found = [f"ours less {printable(about['name'])}, with the worst difference in our sigmas"]
    for row in rows(summary["reference"]):
        unit = row.unit.replace("°", "deg").replace("³", "3")
        worst = "" if row.worst_sigma is None else f", worst {row.worst_sigma:.1f} sigma"
        found.append(f"{row.title.lower()}: {_size(row.rms, unit)} RMS, mean {_size(row.mean, unit)}{worst}")
    return found + [printable(note) for note in about["notes"]]


def _size(value: float | None, unit: str) -> str:
    if value is None:
        return "unknown"
    return f"{value:,.0f} {unit}" if 100 <= abs(value) < 1e9 else f"{value:z.3g} {unit}".rstrip()
