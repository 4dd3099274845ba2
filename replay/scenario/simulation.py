"""A scenario flown step by step under a flight computer's commands, with its instruments and faults."""

from collections.abc import Iterable, Sequence
from copy import deepcopy

import numpy as np

from bus.samples import Origin
from nav.arrays import Array
from nav.status import ROW_WIDTH
from replay.scenario import truth as truths
from replay.scenario.flight import build_flight, recorded_streams, within_window
from replay.scenario.schema import Scenario, SensorEntry
from replay.scenario.seeds import rng_for, run_of
from sensors.emulators import emulator
from sensors.faults import Injector
from sensors.stream import Stream
from sensors.truth.flight import Truth
from sensors.truth.kernels.layout import SAME_S
from sensors.truth.landing import Event, Landing
from sensors.truth.simulator import Simulator, thrust_direction

_AHEAD_S = 10.0


class _Feed:
    """One sensor's samples as they are taken: from its emulator or its table, then through its faults."""

    def __init__(
        self, scenario: Scenario, sensor: SensorEntry, truth: Truth, run: int | None, record: Stream | None
    ) -> None:
        self.sensor, self.index, self._scenario = sensor, scenario.sensors.index(sensor), scenario
        self.faults: list[Injector] = []
        self.record: Stream | None = None
        self._played = 0
        if record:
            self.record = record.taken(np.argsort(record.release, kind="stable"))
        else:
            self._emulator = emulator(sensor, truth, rng_for(scenario, run, f"sensor {sensor.name}"))

    def take(self, until_s: float, last: bool) -> Stream:
        if self.record:
            first, self._played = self._played, int(self.record.release.searchsorted(until_s + SAME_S))
            piece = self.record.taken(np.arange(first, self._played))
        else:
            piece = self._emulator.read(until_s, last=last)
        piece = within_window(piece, self._scenario, self.sensor)
        for fault in self.faults:
            piece = fault.apply(piece, np.inf if last else until_s + SAME_S)
        return piece

    @property
    def counts(self) -> dict[str, int]:
        counts = self.record.counts if self.record else self._emulator.counts
        for fault in self.faults:
            counts = fault.counted(counts)
        return {cause: count for cause, count in counts.items() if count}


class _Vehicle:
    """The simulator, its sensors, and the rows that they have made but not yet released."""

    def __init__(self, simulator: Simulator, feeds: dict[str, _Feed], start_s: float) -> None:
        self.simulator, self.feeds, self.flown_s = simulator, feeds, start_s
        self._rows, self._release = np.empty((0, ROW_WIDTH)), np.empty(0)
        self.delivered_s = -np.inf  # rows released by then came from a copy, which has been discarded

    def fly(self, until_s: float) -> None:
        if until_s <= self.flown_s or self.simulator.ended:
            return
        self.simulator.advance(until_s)
        blocks, releases, ended = [self._rows], [self._release], self.simulator.ended
        self.flown_s = self.simulator.truth.end_s if ended else until_s
        for feed in self.feeds.values():
            piece = feed.take(until_s, ended)
            if len(piece.time):
                rows = np.full((len(piece.time), ROW_WIDTH), np.nan)
                rows[:, 0], rows[:, 1] = piece.time, feed.index
                rows[:, 2 : 2 + piece.values.shape[1]] = piece.values
                blocks.append(rows)
                releases.append(piece.release)
        rows, release = np.concatenate(blocks), np.concatenate(releases)
        order = np.lexsort((rows[:, 1], release))
        self._rows, self._release = rows[order], release[order]

    def release(self, until_s: float) -> tuple[Array, Array]:
        first, due = self._release.searchsorted((self.delivered_s + SAME_S, until_s + SAME_S))
        rows, release = self._rows[first:due], self._release[first:due]
        self._rows, self._release = self._rows[due:], self._release[due:]
        return rows, release


class Simulation:
    """It ignores `end_s`, and ends on the ground. The same seed, run and commands give the same samples.

    A frame's few samples cost NumPy nearly as much as a hundred frames' do. So while no engine is being
    steered it flies ahead, and goes back to a copy when a command makes that flight wrong.

    `scripted` hands the commands to the scenario's own rules, which gives the flight of `build_flight`.
    """

    def __init__(
        self,
        scenario: Scenario,
        faults: Iterable[str] = (),
        run: int | None = None,
        *,
        scripted: bool = False,
    ) -> None:
        scenario, run = scenario.model_copy(update={"end_s": None}), run_of(scenario, run)
        simulator = truths.simulator_of(scenario, run, scripted=scripted)
        self.scenario = truths.with_start_error(scenario, run)  # what a computer may know, but for `truth`
        self.sensors = tuple(sensor for sensor in scenario.sensors if sensor.serves(scenario.filter.model))
        self.commands = simulator.commands
        self.start_s = self.time_s = scenario.entry.time_s
        truth, records = simulator.truth, recorded_streams(scenario, self.sensors)
        feeds = {
            each.name: _Feed(scenario, each, truth, run, records.get(each.name)) for each in self.sensors
        }
        self.faults: tuple[Injector, ...] = ()
        self.warnings = tuple(dict.fromkeys(text for record in records.values() for text in record.warnings))
        if faults := list(faults):  # their default windows and sizes are those of the scripted flight
            rehearsal = build_flight(scenario, faults=faults, run=run)
            self.faults = tuple(fault.restarted(truth) for fault in rehearsal.faults)
            self.warnings = rehearsal.warnings
        for fault in self.faults:
            feeds[fault.fault.sensor].faults.append(fault)
        self._vehicle = _Vehicle(simulator, feeds, self.start_s)
        self._before: _Vehicle | None = None  # as it was before it flew ahead
        self._steered = simulator.steerable
        self._next_thrust: tuple[float, Sequence[float]] | None = None
        self._memory_s = 1 + max(1 / sensor.instrument.rate_hz for sensor in self.sensors)
        self._constant: list[object] = [scenario, scenario.truth, scenario.vehicle.segments, *self.sensors]
        self._constant += [each for feed in feeds.values() for each in (feed.record, feed.sensor.instrument)]

    @property
    def ended(self) -> bool:
        """At rest on the ground, out of the atmosphere, or past the longest flight."""
        return self._vehicle.flown_s <= self.time_s + SAME_S and self._vehicle.simulator.ended

    @property
    def events(self) -> Sequence[Event]:
        """The segments that have started."""
        return [event for event in self._vehicle.simulator.events if event.t_s <= self.time_s + SAME_S]

    @property
    def origins(self) -> tuple[Origin, ...]:
        """By sensor index."""
        return tuple(sensor.table.origin if sensor.table else "simulated" for sensor in self.scenario.sensors)

    @property
    def counts(self) -> dict[str, dict[str, int]]:
        """For each sensor, what was saturated, cleaned or injected."""
        return {name: feed.counts for name, feed in self._present().feeds.items()}

    def advance(self, until_s: float) -> tuple[Array, Array]:
        """The rows released since the last call and their release times, as a `Flight` has them."""
        vehicle = self._vehicle
        if until_s > vehicle.flown_s and not vehicle.simulator.ended:
            vehicle.simulator.truth.shelve(vehicle.flown_s - self._memory_s)
            self._before, ahead_s = None, self.time_s + _AHEAD_S
            if ahead_s > until_s and not self._steered:
                shared = (*self._constant, *vehicle.simulator.truth.shared)
                self._before = deepcopy(vehicle, {id(each): each for each in shared})
            vehicle.fly(ahead_s if self._before else until_s)
            self._steered = self._steered and vehicle.simulator.steerable
        self.time_s = max(self.time_s, until_s)
        return vehicle.release(self.time_s)

    def _present(self) -> _Vehicle:
        """The vehicle at `time_s`, with whatever was flown beyond that undone."""
        if self._before and self._vehicle.flown_s > self.time_s + SAME_S:
            self._vehicle = self._before
            self._vehicle.fly(self.time_s)
            self._vehicle.delivered_s = self.time_s
        self._before = None
        return self._vehicle

    def fire(self, name: str) -> bool:
        """Start a segment now. False if it was commanded before, or the flight is over."""
        if name in self.commands and any(event.name == name for event in self.events):
            return False
        simulator = self._present().simulator
        fired, self._steered = simulator.fire(name, self.time_s), simulator.steerable
        if self._next_thrust:
            self.steer(*self._next_thrust)
        return fired

    def steer(self, throttle: float, direction_body: Sequence[float] = (-1.0, 0.0, 0.0)) -> None:
        """Hold this share of full thrust, and turn the thrust to where `direction_body` points now.

        While the engine is off, the last command waits for its ignition.
        """
        thrust_direction(throttle, direction_body)
        self._next_thrust = None if self._steered else (throttle, tuple(direction_body))
        if self._steered:
            self._vehicle.simulator.steer(throttle, direction_body)

    def truth(self) -> Truth:
        """The flight so far."""
        return self._present().simulator.finish()

    def landing(self) -> Landing:
        return self._present().simulator.landing()

    def as_flown(self) -> Scenario:
        return truths.as_flown(self.scenario, self._present().simulator.truth)
