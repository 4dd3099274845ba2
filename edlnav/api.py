"""The filters over arrays, with no bus. docs/api.md is the manual."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bus.samples import FIELDS, OPTIONAL
from nav.arrays import Array
from nav.errors import InputError
from nav.filters import make_filter, run_rows
from nav.integrity.levels import trust_of
from replay.recording.state_table import StateTable
from replay.scenario.flight import merge
from replay.scenario.prepare import Request, prepare
from replay.scenario.schema import Scenario
from sensors.stream import Stream


@dataclass(frozen=True)
class Flight:
    """A scenario and its samples. Each row is a time, a sensor's index, and eight values padded with NaN."""

    scenario: Scenario
    rows: Array
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_arrays(cls, scenario: Scenario, samples: Mapping[str, tuple[ArrayLike, ArrayLike]]) -> "Flight":
        """From each sensor's name to its times and its values, a row for each time, in SI units."""
        kinds = {sensor.name: sensor.kind for sensor in scenario.sensors}
        if not samples or samples.keys() - kinds.keys():
            raise InputError(f"samples are given for {list(samples)}, but the sensors are {list(kinds)}")
        streams = [_stream(name, kinds[name], *arrays) for name, arrays in samples.items()]
        return cls(scenario, merge(scenario, streams).rows)


def _stream(name: str, kind: str, times: ArrayLike, values: ArrayLike) -> Stream:
    time, table = np.asarray(times, dtype=float), np.asarray(values, dtype=float)
    table = table[:, None] if table.ndim == 1 else table
    fewest, most = len(FIELDS[kind]) - len(OPTIONAL.get(kind, ())), len(FIELDS[kind])
    if time.ndim != 1 or table.ndim != 2 or len(table) != len(time) or not fewest <= table.shape[1] <= most:
        raise InputError(
            f"{name}: needs n times and n rows of {', '.join(FIELDS[kind])}; "
            f"got shapes {time.shape} and {table.shape}"
        )
    return Stream(name, kind, "archive", time, table, release=time)


@dataclass(frozen=True, eq=False)
class Estimates(Mapping[str, Array]):
    """One estimate for each sample, by field name, in SI units and radians."""

    fields: tuple[str, ...]
    table: Array
    statuses: NDArray[np.int8]
    events: dict[str, float]
    health: dict[str, Any]

    @property
    def trust(self) -> dict[str, Any]:
        """The level and its reasons at the end of the flight, as in a run's summary.json."""
        return trust_of(self.health)

    def __getitem__(self, field: str) -> Array:
        if field not in self.fields:
            raise KeyError(f"{field!r} is not among {', '.join(self.fields)}")
        return self.table[:, self.fields.index(field)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.fields)

    def __len__(self) -> int:
        return len(self.fields)

    def to_csv(self, path: str | Path) -> None:
        """The very file that `edlnav run` writes as estimates.csv."""
        with StateTable(Path(path), self.fields) as table:
            table.write(self.table)


def load_flight(
    source: str | Path,
    *,
    data: str | Path | None = None,
    model: str | None = None,
    filter: str | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    faults: Sequence[str] = (),
) -> Flight:
    """What `edlnav run` would play: of a bundled name, a scenario file, a recording or a run folder."""
    folder = None if data is None else Path(data)
    prepared = prepare(Request(str(source), folder, model, filter, seed, overrides or {}, faults))
    return Flight(prepared.scenario, prepared.playlist.rows, prepared.warnings)


def run_filter(flight: Flight) -> Estimates:
    """Run the scenario's filter over the flight. The result has the same bits as the filter node's."""
    settings = flight.scenario.settings()
    navigator = make_filter(settings)
    table, statuses = run_rows(navigator, settings, flight.rows)
    events = {body["name"]: body["t_s"] for topic, body in navigator.news if topic == "event"}
    return Estimates(navigator.fields, table, statuses, events, navigator.health())
