"""The filters over arrays, with no bus. docs/api.md is the manual."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple
from warnings import warn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bus.samples import ACCURACIES, FIELDS, OPTIONAL
from nav.arrays import Array
from nav.errors import InputError
from nav.filters import make_filter, run_rows, run_with_covariance
from nav.integrity.levels import trust_of
from nav.navigator import Navigator
from nav.settings.planets import Planet
from replay.recording.attitude import ANGLES, attitude_angles
from replay.recording.state_table import StateTable, column_name
from replay.reference.comparison import Comparison
from replay.reference.preparation import prepare_with_reference, recorded_reference
from replay.reference.trajectory import Trajectory
from replay.scenario.flight import merge
from replay.scenario.prepare import Request
from replay.scenario.schema import Scenario
from sensors.stream import Stream


class _Read(NamedTuple):
    """The reference that `load_flight` found for a scenario."""

    scenario: Scenario
    reference: Trajectory | None


@dataclass(frozen=True)
class Flight:
    """A scenario and its samples. Each row is a time, a sensor's index, and eight values padded with NaN."""

    scenario: Scenario
    rows: Array
    warnings: tuple[str, ...] = ()
    _read: _Read | None = field(default=None, repr=False, compare=False)

    def _reference(self) -> Trajectory | None:
        if self._read and self._read.scenario is self.scenario:
            return self._read.reference
        reference, warnings = recorded_reference(self.scenario)  # the samples may have outlived its file
        for warning in warnings:
            warn(warning, stacklevel=3)
        return reference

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
    fields, accuracies = FIELDS[kind], ACCURACIES.get(kind, ())
    fewest, most = len(fields) - len(OPTIONAL.get(kind, ())), len(fields) + len(accuracies)
    if time.ndim != 1 or table.ndim != 2 or len(table) != len(time) or not fewest <= table.shape[1] <= most:
        raise InputError(
            f"{name}: needs n times and n rows of {', '.join((*fields, *accuracies))}; "
            f"got shapes {time.shape} and {table.shape}"
        )
    return Stream(name, kind, "archive", time, table, release=time)


@dataclass(frozen=True, eq=False)
class Estimates(Mapping[str, Array]):
    """One estimate for each sample, by field name, in SI units and radians.

    It also maps roll_deg, pitch_deg and yaw_deg, which are worked out from the fields when first asked for.
    """

    fields: tuple[str, ...]
    table: Array
    statuses: NDArray[np.int8]
    events: dict[str, float]
    health: dict[str, Any]
    reference: dict[str, dict[str, Any]] | None = None  # as in a run's summary.json
    covariance: Array | None = None  # a matrix for each estimate
    states: dict[str, slice] | None = None  # the rows of that matrix, by name
    _planet: Planet | None = field(default=None, repr=False)

    @property
    def trust(self) -> dict[str, Any]:
        """The level and its reasons at the end of the flight, as in a run's summary.json."""
        return trust_of(self.health)

    @cached_property
    def _names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.fields, *map(column_name, ANGLES if self._planet else ())]))

    @cached_property
    def _angles(self) -> dict[str, Array]:
        assert self._planet
        angles = attitude_angles(dict(zip(self.fields, self.table.T, strict=True)), self._planet)
        return {column_name(name): np.degrees(angle) for name, angle in angles.items()}

    def __getitem__(self, name: str) -> Array:
        if name not in self._names:
            raise KeyError(f"{name!r} is not among {', '.join(self._names)}")
        return self.table[:, self.fields.index(name)] if name in self.fields else self._angles[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def to_csv(self, path: str | Path) -> None:
        """The very file that `edlnav run` writes as estimates.csv."""
        with StateTable(Path(path), self.fields, self._planet) as table:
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
    request = Request(str(source), folder, model, filter, seed, overrides or {}, faults)
    prepared, reference = prepare_with_reference(request)
    return Flight(
        prepared.scenario, prepared.playlist.rows, prepared.warnings, _Read(prepared.scenario, reference)
    )


def run_filter(flight: Flight, *, covariance: bool = False) -> Estimates:
    """Run the scenario's filter over the flight. The result has the same bits as the filter node's."""
    settings = flight.scenario.settings()
    navigator, reference = make_filter(settings), flight._reference()
    matrices = states = figures = None
    if not covariance:
        table, statuses = run_rows(navigator, settings, flight.rows)
    elif isinstance(navigator, Navigator):
        table, statuses, matrices, states = run_with_covariance(navigator, flight.rows)
    else:
        raise InputError(f"the filter {settings.filter.kind!r} gives no covariance: it is not a Navigator")
    if reference:
        comparison = Comparison(reference, navigator.fields)
        comparison.add(table)
        figures = comparison.result().figures()
    events = {body["name"]: body["t_s"] for topic, body in navigator.news if topic == "event"}
    return Estimates(
        navigator.fields,
        table,
        statuses,
        events,
        navigator.health(),
        figures,
        matrices,
        states,
        settings.planet,
    )
