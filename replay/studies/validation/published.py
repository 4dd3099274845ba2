"""The table of published figures, which is published.toml."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from nav.arrays import Array
from nav.reconstruction.options import Options
from nav.settings.schema import Table
from replay.scenario.toml_files import read_toml, validate


class Figure(Table):
    name: str
    published: str  # as printed, since its digits say how many of ours to show
    source: str
    measure: str  # a function of replay.studies.validation.measures
    given: dict[str, Any] = Field(default_factory=dict)  # and its arguments
    unit: float = 1.0  # of the published figure, in SI
    brief: bool = True  # false leaves it off the Markdown page, to keep that short


class Input(Table):
    """A published input to a Monte Carlo: Gaussian at 3σ, or uniform."""

    mean: float
    three_sigma: float = 0.0
    uniform: float = 0.0

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return rng.normal(self.mean, self.three_sigma / 3, count) + self.uniform * rng.uniform(-1, 1, count)


class Case(Table):
    """One computation, and the figures that are read from it."""

    key: str
    title: str
    input: Literal["real", "part real", "simulated", "fit"]
    scenario: str | None = None
    example: str | None = None  # a file of configs/examples, in place of a bundled scenario
    folder: str | None = None  # within the data folder, that may hold an example's files
    model: str | None = None
    runs: int = 0  # dispersed flights, for the figures of a campaign
    options: Options = Field(default_factory=Options)
    inputs: dict[str, Input] = Field(default_factory=dict)
    notes: list[str] = Field(default_factory=list)
    figures: list[Figure]


def published_cases() -> list[Case]:
    path = Path(__file__).with_suffix(".toml")
    return [validate(Case, table, path) for table in read_toml(path)["cases"]]
