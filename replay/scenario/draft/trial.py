"""Flies a draft through the filter, as `edlnav run` will, to see whether its sensors agree."""

import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from nav.filters import make_filter, run_rows
from nav.integrity.levels import trust_of
from replay.scenario.flight import build_flight
from replay.scenario.schema import Scenario
from replay.scenario.toml_files import validate
from sensors.tables import TableFiles

MOST_SAMPLES = 300_000  # a longer flight is left to `run`
_BLOCK = 20_000


@dataclass(frozen=True)
class Trial:
    trust: dict[str, Any]
    warnings: tuple[str, ...]


def fly(text: str, files: TableFiles, progress: Callable[[str], None]) -> Trial:
    scenario = validate(Scenario, tomllib.loads(text), "the draft")
    flight = build_flight(scenario, files=files)
    settings = flight.scenario.settings()
    progress("Starting the filter, which compiles on its first use")
    navigator = make_filter(settings)
    for done in range(0, len(flight.rows), _BLOCK):
        progress(f"Flying the draft: {done:,} of {len(flight.rows):,} samples")
        run_rows(navigator, settings, flight.rows[done : done + _BLOCK])
        navigator.news.clear()
    return Trial(trust_of(navigator.health()), flight.warnings)
