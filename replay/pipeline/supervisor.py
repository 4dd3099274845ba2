"""Starts a run's processes, relays its controls, and ends it cleanly whatever happens."""

import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any, Self

import zmq

from bus.address import WAKE_MS, Address, private_folder
from bus.messages import FILTER, Message
from bus.pipe import make_pipe
from bus.viewers import Viewer
from nav.errors import InputError, RunError
from replay.pipeline import controls
from replay.pipeline.exit_status import Outcome, amend_summary
from replay.pipeline.job import Failure, Job, remove
from replay.pipeline.nodes import FilterOptions, filter_job, recorder_job
from replay.pipeline.player import PLAYER
from replay.pipeline.processes import Child
from replay.pipeline.scheduling import Scheduling
from replay.pipeline.spares import start_child
from replay.recording import run_folder

if TYPE_CHECKING:
    from replay.reference.trajectory import Trajectory
    from replay.scenario.schema import Scenario

TRANSPORTS = ("ipc", "tcp")
_SOURCES = ("source", "follower")
# Seconds from a failure or an interrupt until each role is asked to stop. Each drains the one before it.
_STOP_AFTER_S = {"source": 0.0, "follower": 0.0, "filter": 0.6, "reader": 0.8}
_KILL_AFTER_S = 1.5
_STOPPED = "stopped by the user"
_GENTLE_S = 20.0  # sources that were asked to end get this long before the run is cut short


@dataclass(frozen=True)
class Plan:
    scenario: "Scenario"
    jobs: Sequence[Job]  # the sources, and any readers beside the recorder
    folder: Path | None = None  # without one, nothing is recorded
    transport: str = "ipc"
    filter: FilterOptions = field(default_factory=FilterOptions)
    duration_s: float | None = None  # of wall time, after which the sources are asked to end
    prepare: Callable[[str], None] | None = None  # picklable; each process first calls it with its name
    scheduling: Scheduling = field(default_factory=Scheduling)
    reference: "Trajectory | None" = None  # only the recorder is given it

    def __post_init__(self) -> None:
        if self.transport not in TRANSPORTS:
            raise InputError(f"--transport {self.transport}: choose {' or '.join(TRANSPORTS)}")


class Run:
    """Enter it, go through `watch()` to the end, and leave it. `outcome` is then complete."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.outcome = Outcome(plan.folder)
        self.viewers: str | None = None  # the endpoint, once the node listens
        self._children: dict[str, Child] = {}
        self._failures: list[Failure] = []
        self._askers: deque[bytes | None] = deque()
        self._notes: list[str] = []
        self._viewer: Viewer | None = None
        self._poller = zmq.Poller()
        self._ready = False
        self._abort_at = self._end_at = inf

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._catch_signals(stack)
            stack.callback(self._conclude)
            sockets = private_folder()
            litter = [sockets, *([self.plan.folder.resolve() / run_folder.LIVE] if self.plan.folder else [])]
            stack.callback(remove, litter)
            self._controls = controls.ControlServer(Address(f"ipc://{sockets}/control"))
            stack.callback(self._controls.close)
            stack.callback(self._reap)
            self._poller.register(self._controls.socket, zmq.POLLIN)
            self._spawn(sockets, litter)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        with self._cleanup:
            if self._living():
                self.outcome.cause = self.outcome.cause or "stopped early"
                self._abort()
                deque(self.watch(), maxlen=0)

    @property
    def pids(self) -> dict[str, int | None]:
        return {name: child.process.pid for name, child in self._children.items()}

    @property
    def steerable(self) -> bool:
        """A live source cannot be paused or rewound, so only a player that is alone takes commands."""
        return [child.name for child in self._children.values() if child.role in _SOURCES] == [PLAYER]

    def watch(self) -> Iterator[str | Message | None]:
        """Lines for the user and the node's status as they come, and None at least ten times a second."""
        while self._living():
            self._poller.poll(WAKE_MS)
            for child in self._living():
                for kind, content in child.news():
                    self._hear(child, kind, content)
            for asker, request in self._controls.requests():
                self.command(request.get("command"), request.get("value"), asker)
            self._keep_deadlines()
            while self._notes:
                yield self._notes.pop(0)
            for _, status in self._viewer.read() if self._viewer else ():
                self.outcome.status = status
                yield status
            yield None

    def command(self, command: Any, value: Any = None, asker: bytes | None = None) -> None:
        if command == "stop":
            self.outcome.cause = self.outcome.cause or _STOPPED
            self._answer(asker, {"ok": True})
            self._end_at = min(self._end_at, monotonic())
            if not self._ready:
                self._abort()
        elif not self.steerable:
            self._answer(asker, {"ok": False, "error": "a run with a live source can only be stopped"})
        elif not self._ready or self._children[PLAYER].ended or len(self._askers) >= 64:
            self._answer(asker, {"ok": False, "error": "the player is not taking commands now"})
        else:
            self._askers.append(asker)
            self._children[PLAYER].send({"command": command, "value": value})

    def _spawn(self, sockets: Path, litter: list[Path]) -> None:
        plan = self.plan
        pipe = make_pipe(sockets / "recorder") if plan.folder else None
        jobs = [*([recorder_job(plan.folder, pipe, plan.reference)] if plan.folder else []), *plan.jobs]
        sources = sum(job.role in _SOURCES for job in jobs)
        ipc = plan.transport == "ipc"
        bus, viewers = (
            f"ipc://{sockets}/{name}" if ipc else "tcp://127.0.0.1:*" for name in ("bus", "viewers")
        )
        options = replace(plan.filter, busy_poll=plan.filter.busy_poll or plan.scheduling.busy_poll)
        readers, prepare = len(jobs) - sources, partial(plan.scheduling.apply, then=plan.prepare)
        node = filter_job(plan.scenario, viewers, options, sources=sources, readers=readers, pipe=pipe)
        for job in (node, *jobs):
            try:
                self._children[job.name] = child = start_child(job, litter, prepare)
            except OSError as error:
                raise RunError(f"the {job.name} process did not start: {error.strerror}") from None
            self._poller.register(child.pipe.fileno(), zmq.POLLIN)
            if job is node:
                child.send(Address(bus))

    def _hear(self, child: Child, kind: str, content: Any) -> None:
        if kind == "note":
            self._notes.append(content)
        elif kind == "listening":
            self._introduce(*content)
        elif kind == "ready":
            self._ready = True
            self._announce()
        elif kind == "reply":
            self._answer(self._askers.popleft(), content)
        elif kind == "result":
            self._poller.unregister(child.pipe.fileno())
            if isinstance(content, Failure):
                self._failures.append(content)
                self._abort()
            elif not self._living("source") and child.role == "source":
                self._end_at = min(self._end_at, monotonic())

    def _introduce(self, bus: str, viewers: str) -> None:
        self._bus, self.viewers = bus, viewers
        self._viewer = Viewer(Address(viewers), ["status"])
        self._poller.register(self._viewer.socket, zmq.POLLIN)
        for child in self._living("reader", *_SOURCES):
            child.send(Address(bus))

    def _announce(self) -> None:
        if self.plan.folder:
            endpoints = {"control": self._controls.endpoint, "viewers": self.viewers, "bus": self._bus}
            live = {"format": controls.FORMAT, **endpoints, "pids": {"supervisor": os.getpid(), **self.pids}}
            with suppress(OSError):  # the recorder reports a full disk
                run_folder.write_json(self.plan.folder / run_folder.LIVE, live)

    def _answer(self, asker: bytes | None, answer: Message) -> None:
        if asker:
            self._controls.answer(asker, answer)
        elif not answer["ok"]:
            self._notes.append(answer["error"])

    def _living(self, *roles: str) -> list[Child]:
        living = [child for child in self._children.values() if not child.ended]
        return [child for child in living if child.role in roles] if roles else living

    def _keep_deadlines(self) -> None:
        now = monotonic()
        if self.plan.duration_s is not None and self.outcome.status and self._end_at == inf:
            self._end_at = now + self.plan.duration_s
        if now >= self._end_at:
            for child in self._living(*_SOURCES):
                child.ask_to_stop()
        if now >= self._end_at + _GENTLE_S and self._abort_at == inf:
            self._failures.append(Failure(f"the run did not end within {_GENTLE_S:g} s of being asked to"))
            self._abort()
        for child in self._living() if now >= self._abort_at else ():
            if self._nothing_to_wait_for() or now >= self._abort_at + _KILL_AFTER_S:
                child.kill()
            elif now >= self._abort_at + _STOP_AFTER_S[child.role]:
                child.ask_to_stop()

    def _nothing_to_wait_for(self) -> bool:
        """Until the node is ready there are no samples to drain, but the cause may still be on its way.

        A failing process closes its sockets before it reports, so its peers' complaints can arrive first.
        """
        stopped_on_purpose = bool(self.outcome.signal or self.outcome.cause)
        cause_is_known = stopped_on_purpose or any(not failure.secondary for failure in self._failures)
        return cause_is_known and not self._ready

    def _abort(self) -> None:
        self._abort_at = min(self._abort_at, monotonic())

    def _catch_signals(self, stack: ExitStack) -> None:
        def interrupt(number: int, frame: object) -> None:
            self.outcome.signal = self.outcome.signal or number
            self._abort()

        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                    stack.callback(signal.signal, number, signal.signal(number, interrupt))

    def _reap(self) -> None:
        deadline = min(self._abort_at + _KILL_AFTER_S, monotonic() + 1.0)
        for child in self._children.values():
            child.reap(max(deadline - monotonic(), 0) if child.ended else 0)
        if self._viewer:
            self._viewer.close()

    def _conclude(self) -> None:
        outcome = self.outcome
        outcome.results = {
            name: child.result
            for name, child in self._children.items()
            if not isinstance(child.result, Failure)
        }
        outcome.status = outcome.results.get(FILTER) or outcome.status
        if outcome.cause == _STOPPED and (outcome.results.get(PLAYER) or {}).get("at_end"):
            outcome.cause = None  # a player that waits at the end of its flight has to be stopped there
        outcome.settle(self._failures)
        if self.plan.folder:
            outcome.summary = amend_summary(self.plan.folder, self.plan.scenario.name, outcome)


def supervise(plan: Plan) -> Outcome:
    """Run a plan to its end, showing nothing. Raises InputError or RunError if it fails."""
    with Run(plan) as run:
        deque(run.watch(), maxlen=0)
    run.outcome.check()
    return run.outcome
