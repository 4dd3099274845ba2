"""One flight with a computer in the loop, frame by frame, and its verdict."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict

from bus.messages import Message, plain
from hil.loop.computers import BUILTIN, Computer, LoopOptions, check_computer, open_computer
from hil.loop.exchange import Exchange
from hil.loop.hello import hello_message
from hil.loop.protocol import Answer, ComputerFault, frame_message
from hil.loop.record import RecordedFlight
from nav.arrays import Array
from nav.errors import InputError
from replay.scenario.schema import Scenario, load_scenario
from replay.scenario.simulation import Simulation

Vehicle = Simulation | RecordedFlight
_CONTACT = ("t_s", "speed_mps", "down_mps", "across_mps", "tilt_deg", "lat_deg", "lon_deg")
_MAX_NOTES = 50


def simulate(scenario: Scenario, faults: Iterable[str] = (), run: int | None = None) -> Simulation:
    if scenario.truth is None:
        raise InputError(
            f"{scenario.name} has no [truth], so nothing could obey a command. Fly a simulated scenario, "
            "such as phoenix-sim, or show the computer this record with `edlnav fly --open-loop`"
        )
    return Simulation(scenario, faults=faults, run=run)


def hello_for(vehicle: Vehicle, options: LoopOptions) -> Message:
    return hello_message(vehicle.scenario, vehicle.sensors, vehicle.commands, options.frame_s)


class ClosedLoop:
    """Call `greet`, then `send_frame` and `obey` in turn until `is_over`, then `finish`."""

    def __init__(
        self, vehicle: Vehicle, computer: Computer, options: LoopOptions, stopping: Callable[[], bool]
    ) -> None:
        self.vehicle, self._computer, self._options = vehicle, computer, options
        self._start_s = vehicle.time_s
        # A segment that follows by physics needs no command, and giving one does no harm.
        names = [*vehicle.commands, *(segment.name for segment in vehicle.scenario.vehicle.segments)]
        self.exchange = Exchange(computer, dict.fromkeys(names), options.timeout_s, stopping)
        self.fault: str | None = None  # why the flight was stopped in the air
        self.notes: list[Message] = []
        self._trust: str | None = None

    @property
    def is_over(self) -> bool:
        return self.vehicle.ended or self.fault is not None

    @property
    def next_frame_s(self) -> float:
        return self.time_of(self.exchange.frames + 1)

    def time_of(self, frame: int) -> float:
        return round(self._start_s + frame * self._options.frame_s, 9)

    def greet(self) -> None:
        try:
            self.exchange.greet(hello_for(self.vehicle, self._options))
        except ComputerFault as fault:
            self.fault = str(fault)

    def send_frame(self) -> tuple[Array, Array]:
        """Fly one frame, and send its samples. Returns them, and when each was released."""
        time_s, sensors = self.next_frame_s, self.vehicle.scenario.sensors
        rows, release = self.vehicle.advance(time_s)
        try:
            self.exchange.send(frame_message(self.exchange.frames + 1, time_s, rows, sensors))
        except ComputerFault as fault:
            self.fault = str(fault)
        return rows, release

    def obey(self, deadline_s: float = math.inf) -> list[Answer]:
        """Carry out the answers that come by the deadline. Without one, wait for the last frame's."""
        answers: list[Answer] = []
        try:
            for answer in self.exchange.answers(deadline_s) if self.fault is None else ():
                self._carry_out(answer)
                answers.append(answer)
        except ComputerFault as fault:
            self.fault = str(fault)
        return answers

    def finish(self) -> None:
        with suppress(ComputerFault):  # its flight is over, whatever it does now
            self._computer.finish()

    def landing(self) -> Message:
        """The `landing` table of summary.json."""
        table = no_landing(self.fault) | {"trust": self._trust, "notes": self.notes}
        if isinstance(self.vehicle, RecordedFlight):
            table |= {"open_loop": True, "events": [event._asdict() for event in self.vehicle.events]}
        else:
            flown = self.vehicle.landing()
            table |= asdict(flown.contact) if flown.contact else {}
            table |= {"fuel_kg": flown.fuel_kg, "events": list(map(asdict, flown.events))}
            table["limits"] = [asdict(each) | {"passed": _is_kept(each.margin)} for each in flown.margins]
            if self.vehicle.ended:  # else they would only list what had yet to happen
                table["reasons"] += flown.reasons
        commanded = [event for event in table["events"] if event["commanded"]]
        table["commands"] = [{key: each[key] for key in each if key != "commanded"} for each in commanded]
        return plain(table | {"passed": not table["reasons"]})

    def _carry_out(self, answer: Answer) -> None:
        self._trust = answer.trust or self._trust
        if answer.note and len(self.notes) < _MAX_NOTES:
            self.notes.append({"t_s": self.time_of(answer.frame), "text": answer.note})
        for name in answer.fire:
            if name in self.vehicle.commands:
                self.vehicle.fire(name)
        if answer.throttle is not None:
            self.vehicle.steer(min(max(answer.throttle, 0.0), 1.0), answer.direction)


def no_landing(reason: str | None) -> Message:
    """The `landing` table of a flight of which nothing more is known."""
    return {
        "passed": False,
        "reasons": [reason] if reason else [],
        "open_loop": False,
        **dict.fromkeys([*_CONTACT, "fuel_kg", "trust"]),
        **{key: [] for key in ("commands", "events", "limits", "notes")},
    }


def _is_kept(margin: float | None) -> bool:
    return margin is not None and margin >= 0


def fly_vehicle(vehicle: Vehicle, options: LoopOptions) -> Message:
    """In lockstep, with no bus and no files."""
    check_computer(options, hello_for(vehicle, options), speed=None)
    with open_computer(options, log=lambda _: None, stopping=lambda: False) as computer:
        loop = ClosedLoop(vehicle, computer, options, stopping=lambda: False)
        loop.greet()
        while not loop.is_over:
            loop.send_frame()
            loop.obey()
        loop.finish()
    return loop.landing()


def fly_once(
    scenario: Scenario, computer: str | type = BUILTIN, faults: Iterable[str] = (), run: int | None = None
) -> Message:
    """Run k of a campaign disperses the truth. A crash, or a computer that fails, is a result."""
    return fly_vehicle(simulate(scenario, faults, run), LoopOptions(computer))


def fly(scenario: Scenario | str, computer: str | type = BUILTIN, *, faults: Iterable[str] = ()) -> Message:
    """Fly with `computer` in the loop, and return the `landing` table that `edlnav fly` would write.

    `computer` is what `--computer` takes, or a class, which then runs in this process.
    """
    return fly_once(scenario if isinstance(scenario, Scenario) else load_scenario(scenario), computer, faults)
