"""The closed loop as a process of a run: it paces the frames, and puts the flight on the bus."""

import gc
from array import array
from dataclasses import dataclass
from pathlib import Path
from time import monotonic

import numpy as np

from bus import messages
from bus.errors import Stopped
from bus.link import Sender
from bus.messages import Message
from hil.loop.computers import LoopOptions, open_computer
from hil.loop.files import AnswerTable, ErrorLog
from hil.loop.flight import ClosedLoop, Vehicle, simulate
from hil.loop.protocol import Answer
from hil.loop.record import RecordedFlight
from nav.arrays import Array
from nav.errors import InputError, RunError
from nav.plugins import load_plugins
from replay.pipeline.clock import Clock, parse_speed
from replay.pipeline.job import Context, Job
from replay.pipeline.player import PLAYER
from replay.recording import run_folder
from replay.scenario.prepare import Request, prepare, write_truth
from replay.scenario.schema import load_scenario

_REPORT_S = 0.2
_IDLE_S = 0.1


def make_vehicle(request: Request, *, open_loop: bool) -> Vehicle:
    if open_loop:
        return RecordedFlight(prepare(request))
    scenario = load_scenario(
        request.source,
        data=request.data,
        filter=request.filter,
        seed=request.seed,
        overrides=request.overrides,
    )
    return simulate(scenario, request.faults)


@dataclass(frozen=True)
class LoopSource:
    """It takes the player's place in a run, and so gets the controls. Calling it is the process."""

    request: Request
    options: LoopOptions
    speed: float | None  # None is lockstep
    folder: Path
    open_loop: bool = False
    plugins: tuple[Path, ...] = ()

    def job(self) -> Job:
        return Job(PLAYER, self)

    def __call__(self, context: Context) -> Message:
        """Gives the `landing` and `computer` tables of summary.json."""
        load_plugins(self.plugins)
        vehicle = make_vehicle(self.request, open_loop=self.open_loop)
        log, faults = ErrorLog(self.folder, context.note), list(self.request.faults)
        about = {"cleaning": vehicle.counts, "warnings": list(vehicle.warnings), "faults": faults}
        with (
            open_computer(self.options, log, context.stopping) as computer,
            context.sender(about=about) as sender,
        ):
            loop = ClosedLoop(vehicle, computer, self.options, context.stopping)
            pacer = _Pacer(self, loop, sender, context)
            try:
                pacer.run()
            except Stopped:
                loop.fault = f"the flight was stopped at {vehicle.time_s:g} s"
            landing = loop.landing()
            verdict = {key: landing[key] for key in ("passed", "reasons", "speed_mps", "open_loop")}
            sender.end({**pacer.status(), "landing": verdict})
            if not context.stopping():
                loop.finish()
        pacer.write_files()
        figures = {"name": self.options.name, "frame_s": self.options.frame_s, **loop.exchange.figures()}
        return {"landing": landing, "computer": figures}


class _Pacer:
    def __init__(self, source: LoopSource, loop: ClosedLoop, sender: Sender, context: Context) -> None:
        self._source, self._loop, self._sender, self._context = source, loop, sender, context
        self._vehicle = vehicle = loop.vehicle
        named = zip(vehicle.scenario.sensors, vehicle.origins, strict=True)
        self._encoders = [sender.encoder(sensor.name, origin) for sensor, origin in named]
        self._speed, self._paused = source.speed, False
        self._start_s = vehicle.time_s
        self._clock = Clock(self._speed, vehicle.time_s)
        self._answers, self._sample_times = AnswerTable(), array("d")
        self._begun: list[Message] = []
        self._throttle: float | None = None
        self._lag_s = self._max_lag_s = self._report_at_s = 0.0

    def run(self) -> None:
        loop = self._loop
        loop.greet()
        gc.freeze()
        self._clock = Clock(self._speed, loop.next_frame_s)
        while not loop.is_over:
            if self._speed:
                self._fly_in_real_time(self._speed)
            else:
                self._fly_in_lockstep()
            self._attend()
        self._record(loop.obey())  # a fast flight may reach the ground before a silence has timed out
        self._announce_segments()

    def _fly_in_lockstep(self) -> None:
        rows, release = self._loop.send_frame()
        answers = self._loop.obey()  # first, so that a wait for the bus does not count as the computer's
        self._publish(rows, release, 0)
        self._record(answers)

    def _fly_in_real_time(self, speed: float) -> None:
        loop = self._loop
        due_ns = self._clock.due_ns(loop.next_frame_s)
        rows, release = loop.send_frame()
        sent_s = monotonic()
        self._publish(rows, release, due_ns)
        self._lag_s = max(sent_s - due_ns / 1e9, 0.0)
        self._max_lag_s = max(self._lag_s, self._max_lag_s)
        # The simulator's own lateness is not the computer's: it always gets half a frame.
        earliest_s = sent_s + self._source.options.frame_s / speed / 2
        self._record(loop.obey(max(self._clock.due_ns(loop.next_frame_s) / 1e9, earliest_s)))

    def status(self) -> Message:
        """The player's keys, which the displays read, and the loop's own."""
        vehicle = self._vehicle
        planned_s = max((segment.start_s for segment in vehicle.scenario.vehicle.segments), default=0.0)
        return {
            "position_s": vehicle.time_s,
            "start_s": self._start_s,
            "end_s": vehicle.time_s if self._loop.is_over else max(planned_s, vehicle.time_s + 1),
            "speed": self._speed or "max",
            "paused": self._paused,
            "seeking": False,
            "at_end": self._loop.is_over,
            "loop": False,
            "pass": 1,
            "faults": list(self._source.request.faults),
            "lag_s": self._lag_s,
            "max_lag_s": self._max_lag_s,
            "closed_loop": True,
            "computer": self._source.options.name[:200],
            "commands": self._begun,
            "throttle": self._throttle,
            "late": self._loop.exchange.late,
        }

    def write_files(self) -> None:
        vehicle, folder = self._vehicle, self._source.folder
        truth = None if isinstance(vehicle, RecordedFlight) or not self._sample_times else vehicle.truth()
        try:
            self._answers.write(folder, truth)
            if truth:
                write_truth(folder / run_folder.TRUTH, truth, np.array(self._sample_times), vehicle.scenario)
        except OSError as error:
            raise RunError(f"cannot write to {folder}: {error.strerror}") from None

    def _publish(self, rows: Array, release: Array, due_ns: int) -> None:
        self._announce_segments()
        send, encoders = self._sender.send, self._encoders
        for row, release_s in zip(rows.tolist(), release.tolist(), strict=True):
            send(encoders[int(row[1])], row[0], row[2:], due_ns, release_s)
        self._sample_times.frombytes(rows[:, 0].tobytes())

    def _announce_segments(self) -> None:
        for event in self._vehicle.events[len(self._begun) :]:
            self._begun.append({"name": event.name, "t_s": float(event.t_s)})
            if not isinstance(self._vehicle, RecordedFlight):  # there, no segment has really begun
                self._sender.tell(messages.COMMAND, {**self._begun[-1], "commanded": event.commanded})

    def _record(self, answers: list[Answer]) -> None:
        for answer in answers:
            time_s = self._loop.time_of(answer.frame)
            self._answers.add(time_s, answer)
            self._sender.tell(messages.ANSWER, {"t_s": time_s, **answer.message()})
            if answer.throttle is not None:
                self._throttle = answer.throttle

    def _attend(self) -> None:
        """Report, and obey the controls. While paused, stay here."""
        while True:
            if monotonic() >= self._report_at_s:
                self._report_at_s = monotonic() + _REPORT_S
                self._sender.report(self.status())
                while self._sender.receive(wait=False):  # pings
                    pass
            if command := self._context.next_command(_IDLE_S if self._paused else 0):
                try:
                    self._control(command.get("command"), command.get("value"))
                    self._context.reply({"ok": True, **self.status()})
                except InputError as error:
                    self._context.reply({"ok": False, "error": str(error)})
            if not self._paused or self._context.stopping():
                return

    def _control(self, command: object, value: object) -> None:
        if command == "speed":
            self._speed = parse_speed(value)
        elif command in ("pause", "resume"):
            self._paused = command == "pause"
        elif command != "status":
            raise InputError("with a computer in the loop, a flight takes only pause, resume, speed and stop")
        if command != "status":
            self._clock, self._lag_s = Clock(self._speed, self._loop.next_frame_s), 0.0
