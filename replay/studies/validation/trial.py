"""What a case's figures are read from. Each part is computed when a figure first needs it."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import configs
from nav.arrays import Array
from nav.navigator import Navigator
from nav.reconstruction.flight import Reconstruction, reconstruct
from replay.reference.reading import read_reference
from replay.reference.trajectory import Trajectory
from replay.scenario.flight import Flight, build_flight
from replay.scenario.schema import Scenario, load_scenario, revise
from replay.studies.montecarlo.statistics import Summary, summarise
from replay.studies.montecarlo.trial import score_flight
from replay.studies.reconstruction import atmosphere_columns
from replay.studies.validation.published import Case

Columns = dict[str, Array]


class _Flown(NamedTuple):
    columns: Columns
    events: dict[str, float]


class Trial:
    def __init__(self, case: Case, data: Path | None) -> None:
        self.case, self._data = case, data
        self._flown: dict[str, _Flown] = {}
        self._reduced: dict[tuple[str, ...], Trial] = {}
        self._campaigns: dict[str, Summary] = {}

    @cached_property
    def scenario(self) -> Scenario:
        """An archive may also lie in a folder of its own name, inside the data folder."""
        case = self.case
        name = case.scenario or configs.ROOT / "examples" / (case.example or "")
        scenario = load_scenario(name, data=self._data, model=case.model)
        if self._data and (inner := self._data / (case.folder or scenario.fetch or "")).is_dir():
            return scenario.model_copy(update={"folders": (str(inner), *scenario.folders)})
        return scenario

    @cached_property
    def flight(self) -> Flight:
        return build_flight(self.scenario)

    @cached_property
    def reference(self) -> Trajectory:
        reference = read_reference(self.scenario)
        assert reference, f"{self.scenario.name} has no [reference]"
        return reference

    @cached_property
    def reconstruction(self) -> Reconstruction:
        return reconstruct(self.flight.scenario, self.flight.rows, self.case.options)

    @cached_property
    def _atmosphere(self) -> Columns:
        assert self.reconstruction.atmosphere, self.reconstruction.missing
        return atmosphere_columns(self.reconstruction.atmosphere)

    def columns(self, of: str) -> Columns:
        """`of` is "smoothed", "atmosphere", or the kind of a filter."""
        if of == "smoothed":
            return self.reconstruction.smoothed.trajectory.columns
        return self._atmosphere if of == "atmosphere" else self._fly(of).columns

    def without(self, kinds: Sequence[str]) -> "Trial":
        """The same trial, with no sensor of these kinds."""
        if not kinds:
            return self
        if (key := tuple(kinds)) not in self._reduced:
            sensors = tuple(sensor for sensor in self.scenario.sensors if sensor.kind not in kinds)
            self._reduced[key] = Trial(self.case, self._data)
            self._reduced[key].scenario = self.scenario.model_copy(update={"sensors": sensors})
        return self._reduced[key]

    def events(self) -> dict[str, float]:
        return self._fly("ekf").events

    @cached_property
    def _dispersed(self) -> list[Flight]:
        return [build_flight(self.scenario, run=run) for run in range(self.case.runs)]

    def campaign(self, kind: str) -> Summary:
        if kind not in self._campaigns:
            scores = [score_flight(_navigator(flight, kind), flight) for flight in self._dispersed]
            self._campaigns[kind] = summarise(scores, self.scenario.ground_radius_m)
        return self._campaigns[kind]

    def _fly(self, kind: str) -> _Flown:
        if kind not in self._flown:
            navigator = _navigator(self.flight, kind)
            estimates = navigator.run(self.flight.rows)[0]
            events = {event["name"]: event["t_s"] for event in navigator.events()}
            self._flown[kind] = _Flown(dict(zip(navigator.fields, estimates.T, strict=True)), events)
        return self._flown[kind]


def _navigator(flight: Flight, kind: str) -> Navigator:
    return Navigator(revise(flight.scenario, {"filter.kind": kind}))
