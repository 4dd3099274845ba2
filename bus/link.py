"""The client's end of a connection to the filter node: sources send through it, and readers read."""

import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from time import monotonic, sleep
from typing import Any

import numpy as np
import zmq

from bus import messages
from bus.address import WAKE_MS, Address, clock_name
from bus.closing import Closing
from bus.errors import BusError, PeerGone, Stopped
from bus.fixed_map import Floats, Integers
from bus.frames import MORE, NOW, frame_sender
from bus.messages import Frames, Message
from bus.pipe import PipeReader
from bus.sample_codec import SampleEncoder
from bus.samples import Origin

_BURST = 256  # messages that a reader takes from its socket at a time


class Link(Closing):
    """Connects and shakes hands. It returns once the node and all that it waits for are ready.

    `topics` are the prefixes to receive, losslessly. `about` is kept in the recording and the summary.
    Once `stopping` is true, it waits for the node for `patience_s` more, and then raises Stopped.
    """

    sends = False

    def __init__(
        self,
        address: Address,
        name: str,
        *,
        topics: Sequence[str] = (),
        about: Mapping[str, Any] | None = None,
        stopping: Callable[[], bool] = lambda: False,
        timeout_s: float | None = None,
        patience_s: float = 0.5,
    ) -> None:
        self.name = name
        self.published = 0
        self._stopping, self._patience_s = stopping, patience_s
        self._give_up_at: float | None = None
        self._context = zmq.Context()
        self.socket = self._context.socket(zmq.DEALER)
        self._send_frame = frame_sender(self.socket)
        self.socket.routing_id = secrets.token_hex(6).encode()
        self._hangups = self.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        hello = {"sends": self.sends, "topics": list(topics), "clock": clock_name(), "about": about or {}}
        try:
            address.connect(self.socket)
            self.tell(messages.HELLO, hello)
            self.welcome = self._await_welcome(address, timeout_s)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._context.destroy()

    def tell(self, topic: bytes, fields: Mapping[str, Any] | None = None) -> None:
        """Send a message that is not a sample, waiting for room."""
        self.send_packed(topic, messages.pack(self.name, self.published, fields))

    def receive(self, *, wait: bool = True) -> tuple[bytes, bytes] | None:
        """The next topic and body, or None after a tenth of a second without one."""
        try:
            return self.socket.recv(0 if wait else NOW), self.socket.recv()
        except zmq.Again:
            return None

    def send_packed(self, topic: bytes, body: bytes) -> None:
        while True:
            try:
                self._send_frame(topic, MORE)
                break
            except zmq.Again:
                self._keep_waiting()
        self._send_frame(body)

    def check_node(self) -> None:
        if self._hangups.poll(0) and not self.socket.poll(50):
            raise PeerGone("the filter node went away")

    def _keep_waiting(self) -> None:
        self.check_node()
        if self._stopping():
            self._use_up_patience()

    def _use_up_patience(self) -> None:
        self._give_up_at = self._give_up_at or monotonic() + self._patience_s
        if monotonic() > self._give_up_at:
            raise Stopped

    def _await_welcome(self, address: Address, timeout_s: float | None) -> Message:
        started = monotonic()
        while not self._stopping():
            topic, body = self.receive() or (None, b"")
            if topic == messages.WELCOME:
                self.welcome_body = body
                return messages.unpack(body)
            if topic == messages.REFUSED:
                raise BusError(f"the filter node refused {self.name}: {messages.unpack(body)['cause']}")
            if self._hangups.poll(0):
                raise PeerGone(
                    f"the filter node at {address.endpoint} hung up before its welcome: "
                    "it has ended, or the two ends do not have the same keys"
                )
            if timeout_s is not None and monotonic() - started > timeout_s:
                raise BusError(
                    f"no welcome from {address.endpoint} in {timeout_s:g} s: "
                    "the filter node is not there, or it still waits for another node"
                )
        raise Stopped


class Reader(Link):
    """With `pipe`, what follows the welcome comes through that named pipe, which the node must know too."""

    def __init__(self, address: Address, name: str, *, pipe: Path | None = None, **options: Any) -> None:
        self._pipe = PipeReader(pipe) if pipe else None
        self._pings_at = 0.0  # when next to empty the socket, where only pings come beside a pipe
        super().__init__(address, name, **options)

    def close(self) -> None:
        if self._pipe:
            self._pipe.close()
            self._pipe = None
        super().close()

    def bursts(self, nap_s: float = 0.0) -> Iterator[Frames]:
        """Everything up to and including `finish`. While nothing comes, an empty list marks the time.

        A reader that naps when it has caught up does not wake, and take a core, as each estimate leaves.
        """
        while True:
            frames = self._pipe.read(nap_s) if self._pipe else self._read_socket(nap_s)
            if self._pipe and monotonic() > self._pings_at:
                self._pings_at = monotonic() + 1
                self._read_waiting()
            yield frames
            if frames and frames[-2] == messages.FINISH:
                return
            if self._stopping():
                self._use_up_patience()

    def messages(self, nap_s: float = 0.0) -> Iterator[tuple[bytes, bytes]]:
        """The same, one by one. An empty topic marks the time."""
        for frames in self.bursts(nap_s):
            yield from zip(frames[::2], frames[1::2], strict=True) if frames else [(b"", b"")]

    def _read_socket(self, nap_s: float) -> Frames:
        if frames := self._read_waiting():
            return frames
        sleep(nap_s)
        if not self.socket.poll(WAKE_MS):
            self.check_node()
        return self._read_waiting()

    def _read_waiting(self) -> Frames:
        frames: Frames = []
        recv = self.socket.recv
        with suppress(zmq.Again):
            for _ in range(_BURST):
                topic, body = recv(NOW), recv()
                if topic != messages.PING:
                    frames += topic, body
        return frames

    def acknowledge(self) -> None:
        """Tell the node that everything up to `finish` is safe."""
        self.socket.linger = 300
        self.tell(messages.ACK)


class Sender(Link):
    """A source that waits for room, so nothing is lost."""

    sends = True
    dropped = 0

    def encoder(self, sensor: str, origin: Origin) -> SampleEncoder:
        kinds = self.welcome["sensors"]
        if sensor not in kinds:
            raise BusError(f"the filter node has no sensor {sensor!r}, only {', '.join(kinds)}")
        return SampleEncoder(self.name, sensor, kinds[sensor], origin, accuracies=True)

    def send(
        self,
        encoder: SampleEncoder,
        time_s: float,
        values: Sequence[float],
        due_ns: int = 0,
        release_s: float | None = None,
    ) -> None:
        self.send_packed(encoder.topic, encoder.encode(self.published, time_s, values, due_ns, release_s))
        self.published += 1

    def send_rows(
        self,
        encoders: Mapping[float, SampleEncoder],
        rows: Floats,
        release: Floats,
        due_ns: Integers | None = None,
    ) -> None:
        """Send rows of time, sensor and values. `encoders` has each sensor, by its number in the rows."""
        seqs, sensors = self.published + np.arange(len(rows)), rows[:, 1].tolist()
        due_ns = np.zeros_like(seqs) if due_ns is None else due_ns
        queues = {}
        for sensor in set(sensors):
            own, encoder = rows[:, 1] == sensor, encoders[sensor]
            bodies = encoder.encode_many(seqs[own], rows[own, 0], rows[own, 2:], due_ns[own], release[own])
            queues[sensor] = encoder.topic, iter(bodies)
        send = self.send_packed
        for topic, queue in map(queues.__getitem__, sensors):
            send(topic, next(queue))
            self.published += 1

    def report(self, fields: Mapping[str, Any]) -> None:
        """Show how this source is doing, in the node's status. It never waits, and it notices a dead node."""
        if self._hangups.poll(0):
            raise PeerGone("the filter node went away")
        with suppress(zmq.Again):
            self._send_frame(messages.REPORT, MORE | NOW)
            self._send_frame(messages.pack(self.name, self.published, self._with_drops(fields)))

    def reset(self) -> None:
        """Start the filter again, for another pass over the flight."""
        self.tell(messages.RESET)

    def end(self, report: Mapping[str, Any] | None = None) -> None:
        """Returns when the node has processed everything that was sent."""
        self.tell(messages.END, self._with_drops(report or {}))
        while (received := self.receive()) is None or received[0] != messages.ACK:
            if received is None:
                self._keep_waiting()

    def _with_drops(self, report: Mapping[str, Any]) -> Message:
        return {"report": {**report, "dropped": self.dropped}}


class LossySender(Sender):
    """A source that cannot wait, such as a device. A sample that finds the queue full is dropped.

    It still takes a sequence number, so the node counts it as lost.
    """

    def send_packed(self, topic: bytes, body: bytes) -> None:
        if not topic.startswith(messages.SAMPLE):
            return super().send_packed(topic, body)
        try:
            self._send_frame(topic, MORE | NOW)
            self._send_frame(body)
        except zmq.Again:
            self.dropped += 1
