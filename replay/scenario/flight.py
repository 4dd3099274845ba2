"""A scenario's samples, read or simulated, in the one order that the filter will see them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from bus.samples import Origin
from nav.arrays import Array
from nav.errors import InputError
from nav.status import ROW_WIDTH
from replay.scenario.schema import Scenario, SensorEntry
from replay.scenario.seeds import rng_for, run_of
from sensors.archive import stream_from_files
from sensors.stream import Stream
from sensors.tables import TableFiles

if TYPE_CHECKING:
    from sensors.faults import Injector
    from sensors.truth.flight import Truth


@dataclass(frozen=True)
class Flight:
    scenario: Scenario  # as flown: with the drawn starting error and the segments' true times
    streams: tuple[Stream, ...]
    rows: Array  # time, index into scenario.sensors, then the values and any accuracies, padded with NaN
    release: Array  # when each row is due, in flight time
    truth: "Truth | None" = None
    faults: "tuple[Injector, ...]" = ()  # each has its `spec`, and the `start_s` and `end_s` that it came to

    @property
    def origins(self) -> tuple[Origin, ...]:
        """By sensor index."""
        known = {stream.name: stream.origin for stream in self.streams}
        return tuple(
            known.get(sensor.name, sensor.table.origin if sensor.table else "simulated")
            for sensor in self.scenario.sensors
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(warning for stream in self.streams for warning in stream.warnings))


def build_flight(
    scenario: Scenario, *, faults: Iterable[str] = (), run: int | None = None, files: TableFiles | None = None
) -> Flight:
    """Read or simulate every sensor that the scenario's model uses.

    With `run=None` the truth is nominal and the filter starts from a seeded error. Run k of a campaign
    disperses the truth instead.
    """
    sensors = [sensor for sensor in scenario.sensors if sensor.serves(scenario.filter.model)]
    truth, run = None, run_of(scenario, run)
    streams = recorded_streams(scenario, sensors, files)
    if simulated := [sensor for sensor in sensors if not sensor.table]:
        from replay.scenario.truth import as_flown, open_loop, with_start_error
        from sensors.emulators import emulate

        truth = open_loop(scenario, run)
        scenario = as_flown(with_start_error(scenario, run), truth)
        for sensor in simulated:
            streams[sensor.name] = emulate(sensor, truth, rng_for(scenario, run, f"sensor {sensor.name}"))
    played = [within_window(streams[sensor.name], scenario, sensor) for sensor in sensors]
    return with_faults(merge(scenario, played, truth), faults, run)


def with_faults(flight: Flight, faults: Iterable[str], run: int | None = None) -> Flight:
    """The flight that `build_flight` gives with these faults, from the one that it gave without."""
    scenario, injectors = flight.scenario, list(flight.faults)
    streams = {stream.name: stream for stream in flight.streams}
    for spec in faults:
        from sensors.faults import Injector, parse_fault

        fault = parse_fault(spec)
        if fault.sensor not in streams:
            raise InputError(
                f"--fault {spec}: no sensor {fault.sensor!r} flies here, only {', '.join(streams)}"
            )
        rng = rng_for(scenario, run_of(scenario, run), f"fault {spec}")
        injectors.append(Injector(fault, streams[fault.sensor], rng, flight.truth, scenario.entry.time_s))
        streams[fault.sensor] = injectors[-1].disturb(streams[fault.sensor])
    if len(injectors) == len(flight.faults):
        return flight
    return replace(merge(scenario, list(streams.values()), flight.truth), faults=tuple(injectors))


def merge(scenario: Scenario, streams: Sequence[Stream], truth: "Truth | None" = None) -> Flight:
    """Order by release time, and at equal times as the scenario lists the sensors."""
    names = [sensor.name for sensor in scenario.sensors]
    streams = sorted(streams, key=lambda stream: names.index(stream.name))
    release = np.concatenate([stream.release for stream in streams])
    if not len(release):
        raise InputError(f"{scenario.name}: no sample lies between entry.time_s and end_s")
    order = np.argsort(release, kind="stable")
    places = np.split(np.argsort(order), np.cumsum([len(stream.time) for stream in streams]))
    rows = np.full((len(release), ROW_WIDTH), np.nan)
    for stream, place in zip(streams, places, strict=False):
        rows[place, 0] = stream.time
        rows[place, 1] = names.index(stream.name)
        values = stream.values if stream.accuracy is None else np.hstack([stream.values, stream.accuracy])
        rows[place, 2 : 2 + values.shape[1]] = values
    return Flight(scenario, tuple(streams), rows, release[order], truth)


def recorded_streams(
    scenario: Scenario, sensors: Sequence[SensorEntry], files: TableFiles | None = None
) -> dict[str, Stream]:
    """Of those sensors that have a table. A file that they share is read once."""
    files = files or TableFiles(scenario.locate)
    return {
        sensor.name: stream_from_files(files, sensor.table, sensor, scenario.planet, scenario.entry)
        for sensor in sensors
        if sensor.table
    }


def within_window(stream: Stream, scenario: Scenario, sensor: SensorEntry) -> Stream:
    """The samples that both the scenario's and the sensor's times allow."""
    if not len(stream.time):
        return stream
    start = scenario.entry.time_s if sensor.start_s is None else max(scenario.entry.time_s, sensor.start_s)
    end = min(time for time in (np.inf, scenario.end_s, sensor.end_s) if time is not None)
    played = (stream.time >= start) & (stream.time <= end)
    return stream if played.all() else stream.taken(played)
