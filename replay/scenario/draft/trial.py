"""Flies a draft through the filter, as `edlnav run` will, to see whether its sensors agree."""

import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from nav.filters import make_filter, run_rows
from nav.integrity.levels import LEVELS, trust_of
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
    rank: int  # of the trust that the sensors alone would earn, whatever the draft doubts: 0 is ok
    misfit: float  # the aids' mean squared innovations, in sigmas, added up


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
    health = navigator.health()
    trust = trust_of(health)
    misfit = sum(each.get("nis_per_dof", 0.0) for each in health["sensors"].values())
    own = [each for each in trust["reasons"] if not any(doubt in each["text"] for doubt in scenario.doubts)]
    return Trial(
        trust, flight.warnings, max((LEVELS.index(each["level"]) for each in own), default=0), misfit
    )
