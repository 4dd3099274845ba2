"""The node's loop: a sample in, an estimate out, and everything else afterwards."""

import gc
from collections.abc import Mapping
from contextlib import suppress
from time import monotonic_ns
from typing import TYPE_CHECKING, Any

import zmq

from bus import messages
from bus.errors import PeerGone, Stopped
from bus.frames import NOW
from bus.hub import Hub
from bus.messages import ESTIMATE, Frames, Malformed
from bus.peer import Peer
from bus.sample_codec import DUE_NS, SENT_NS, SEQ, TIME_S, VALUES, QuickDecoder, sample_topic
from nav.node.batch import Batch, Queued
from nav.node.inlet import NEVER, Inlet
from nav.node.rhythm import Rhythm
from nav.node.status import RunStatus

if TYPE_CHECKING:
    from nav.plugins import Filter

TICK_NS = 200_000_000  # between status messages
TICKS_PER_CHECK = 5  # readers get the status, and quiet peers a ping, once a second
VIEW_INTERVAL_NS = 1_000_000  # viewers get at most one sample of a sensor, and its estimate, in this time
BATCH = range(16, 256)  # fewer queued samples are quicker one by one, and more would keep the first waiting
QUEUED_NS = 30_000  # a sample that came as soon as this was probably waiting, and so may others be
IDLE_NS = 1_000_000  # a node that waited this long for a sample has time to spare,
GIVE_WAY_NS = 300_000  # and leaves the cores to the answer for this long before it does its chores
REHEARSAL_LEAD_NS = 900_000  # before the next sample is due: waking late and a cold step must both fit
FAILURE_PATIENCE_S = 1.0  # for the readers to take what a node that failed has sent them


class FilterNode:
    """Serves any object with the Filter interface. `sensors` maps names to kinds, in the filter's order."""

    def __init__(
        self,
        hub: Hub,
        filter: "Filter",
        sensors: Mapping[str, str],
        scenario_json: str = "{}",
        *,
        busy_poll: bool = False,
    ) -> None:
        self._hub, self._step = hub, filter.step
        self._filter: Any = filter
        # A plug-in's own code sees each sample alone, and has answered it before it is given the next.
        compiled = _steps_in_compiled_code(filter)
        self._inlets = {
            sample_topic(name): Inlet(
                index, name, QuickDecoder(kind, accuracies=compiled), compiled and kind != "custom"
            )
            for index, (name, kind) in enumerate(sensors.items())
        }
        self._status = RunStatus(hub, filter, list(self._inlets.values()))
        self._tick_at_ns = self._ticks = 0
        self._rhythm = Rhythm()
        self._next_identity = b""  # read already, of the next message
        self._busy_poll = busy_poll
        hub.description = {"sensors": dict(sensors), "fields": list(filter.fields), "scenario": scenario_json}
        if busy_poll:
            hub.socket.rcvtimeo = 0

    def run(self) -> messages.Message:
        """Serve until every source has ended, or the node is asked to stop. Returns the last status."""
        hub = self._hub
        gc.freeze()  # a full collection of all that is imported would stall the filter for tens of ms
        try:
            while not hub.over:
                if hub.stopping():
                    hub.cause = hub.cause or "the filter node was stopped"
                    break
                self._serve()
                if monotonic_ns() >= self._tick_at_ns:
                    self._tick()
            self._publish_health()
        except Stopped:
            raise
        except PeerGone:
            with suppress(PeerGone):
                hub.finish(self._status.message())
            raise
        except BaseException as error:
            hub.cause = f"the filter failed: {error!r}"
            with suppress(Exception):  # the first error is the one to report
                hub.finish(self._status.after_failure(), FAILURE_PATIENCE_S)
            raise
        finally:
            gc.unfreeze()
        status = self._status.message()
        hub.finish(status)
        return {**status, "cause": hub.cause}

    def _serve(self) -> None:
        """Answer samples until something else needs doing."""
        hub, filter = self._hub, self._filter
        recv, sources, inlets = hub.socket.recv, hub.sources, self._inlets
        done_ns, tick_at_ns = monotonic_ns(), self._tick_at_ns
        while done_ns < tick_at_ns:
            try:
                identity, self._next_identity = self._next_identity or recv(), b""
            except zmq.Again:
                return
            received_ns = monotonic_ns()
            if (peer := sources.get(identity)) is None:
                return self._handle(identity, [])
            if (inlet := inlets.get(topic := recv())) is None:
                return self._handle(identity, [topic])
            try:
                body = recv(NOW)
            except zmq.Again:
                return hub.reject(peer, topic, b"", "not_two_frames")
            if len(body) <= hub.longest_identity and self._lacks_body(body):
                return hub.reject(peer, topic, b"", "not_two_frames")
            waited_ns = received_ns - done_ns
            if waited_ns < QUEUED_NS and inlet.batched:
                if not self._serve_queue([(peer, inlet, topic, body)]):
                    return
                done_ns = monotonic_ns()
            elif self._answer(peer, inlet, topic, body, received_ns):
                done_ns = monotonic_ns()
                if waited_ns > IDLE_NS and not self._busy_poll:
                    self._use_spare_time(peer, inlet, body, received_ns)
                elif filter.news:
                    hub.forward(self._take_news())
            else:
                return

    def _lacks_body(self, frame: bytes) -> bool:
        """Asking ZeroMQ whether a body follows a topic costs as much as a step, so the loops just read on.

        If more follows what they read, there was no body, and that was the start of the next message.
        """
        if more := self._hub.socket.get(zmq.RCVMORE):
            self._next_identity = frame
        return bool(more)

    def _answer(self, peer: Peer, inlet: Inlet, topic: bytes, body: bytes, received_ns: int) -> bool:
        """Returns whether the sample could be read."""
        try:
            sample, origin = inlet.decoder.decode(body)
        except Malformed as error:
            self._hub.reject(peer, topic, body, str(error))
            return False
        outcome = self._step(inlet.index, sample[TIME_S], sample[VALUES:])
        done_ns, status, seq, sent_ns = monotonic_ns(), self._status, sample[SEQ], sample[SENT_NS]
        encode, _ = inlet.writers.get((peer, origin)) or inlet.add_writer(peer, origin, self._filter)
        estimate = encode(status.estimates, outcome, seq, sample[DUE_NS], sent_ns, received_ns, done_ns)
        self._hub.forward([ESTIMATE, estimate, topic, body])
        peer.count(seq)
        status.count(1, done_ns - sent_ns)
        if done_ns >= inlet.view_at_ns:
            self._show(inlet, topic, body, estimate)
        return True

    def _serve_queue(self, queued: list[Queued]) -> bool:
        """Answer the samples that are waiting. Returns whether nothing else was among them."""
        hub = self._hub
        recv, sources, inlets, shortest = hub.socket.recv, hub.sources, self._inlets, hub.longest_identity
        other = None  # the identity of such a message, and the frames of it that have been read
        with suppress(zmq.Again):
            for _ in range(BATCH.stop - 1):
                if (peer := sources.get(identity := recv(NOW))) is None:
                    self._next_identity = identity
                    break
                other = identity, (topic := recv())
                if (inlet := inlets.get(topic)) is None:
                    break
                if len(body := recv(NOW)) <= shortest and self._lacks_body(body):
                    break
                queued.append((peer, inlet, topic, body))
                other = None
                if not inlet.batched:
                    break
        self._answer_queued(queued)
        if other and other[1] in inlets:
            hub.reject(peer, other[1], b"", "not_two_frames")
        elif other:
            self._handle(other[0], [other[1]])
        return not other

    def _answer_queued(self, queued: list[Queued]) -> None:
        together = queued if queued[-1][1].batched else queued[:-1]
        received_ns = monotonic_ns()
        if len(together) >= BATCH.start and (batch := Batch.decode(together)):
            answers, frames = batch.answer(self._filter, self._status.estimates, received_ns, self._take_news)
            self._hub.forward(frames)
            batch.account()
            self._status.count(len(answers), monotonic_ns() - int(batch.stamps[-1, SENT_NS]))
            for last in sorted(group.places[-1] for group in batch.groups):
                _, inlet, topic, body = together[last]
                if received_ns >= inlet.view_at_ns:
                    self._show(inlet, topic, body, answers[last])
            queued = queued[len(together) :]
        for each in queued:
            if self._answer(*each, monotonic_ns()) and self._filter.news:
                self._hub.forward(self._take_news())

    def _use_spare_time(self, peer: Peer, inlet: Inlet, body: bytes, received_ns: int) -> None:
        """Do the chores. Then, just before the next sample is expected, go through the motions of one.

        A core that has slept for milliseconds has lost its caches, and a cold step takes ten times as long.
        """
        hub, filter = self._hub, self._filter
        idle = hub.pause(monotonic_ns() + GIVE_WAY_NS)
        if filter.news:
            hub.forward(self._take_news())
        if idle and monotonic_ns() >= self._tick_at_ns:
            self._tick()
        rehearse_ns = self._rhythm.next_after(received_ns) - REHEARSAL_LEAD_NS
        in_reach = 0 < rehearse_ns - monotonic_ns() < TICK_NS
        if idle and inlet.batched and in_reach and hub.pause(rehearse_ns):
            inlet.rehearse(peer, body, filter)

    def _show(self, inlet: Inlet, topic: bytes, body: bytes, estimate: bytes) -> None:
        inlet.view_at_ns = monotonic_ns() + VIEW_INTERVAL_NS
        self._hub.viewers.send(topic, body)
        self._hub.viewers.send(ESTIMATE, estimate)

    def _handle(self, identity: bytes, frames: list[bytes]) -> None:
        frames = frames + self._hub.rest_of_message()
        if (notice := self._hub.handle(identity, frames)) is None:
            self._watch_viewers()
        elif frames[0] == messages.RESET:
            self._status.begin_pass()
            self._filter.reset()
            self._hub.viewers.send(messages.RESET, self._hub.pack(messages.RESET))
        elif frames[0] == messages.COMMAND and hasattr(self._filter, "start_segment"):
            self._filter.start_segment(notice["name"], float(notice["t_s"]))

    def _take_news(self) -> Frames:
        frames = []
        for topic, news in self._filter.news:
            self._status.note(topic, news)
            frames += self._hub.show(topic.encode(), news)
        self._filter.news.clear()
        return frames

    def _publish_health(self) -> None:
        if hasattr(self._filter, "health"):
            self._status.note("health", health := self._filter.health())
            self._hub.publish(messages.HEALTH, health)

    def _watch_viewers(self) -> None:
        viewers = self._hub.viewers
        if viewers.refresh():
            for topic, inlet in self._inlets.items():
                inlet.view_at_ns = 0 if viewers.wants(topic) or viewers.wants(ESTIMATE) else NEVER

    def _tick(self) -> None:
        hub = self._hub
        self._tick_at_ns = monotonic_ns() + TICK_NS
        self._ticks += 1
        check = self._ticks % TICKS_PER_CHECK == 0
        self._watch_viewers()
        if hub.started:
            hub.publish(messages.STATUS, self._status.message(), to_readers=check)
        if check:
            hub.check_peers()


def _steps_in_compiled_code(filter: "Filter") -> bool:
    """Whether the class that gave the filter its `step` also gave it `run` and `rehearse` to match."""
    home = next((each for each in type(filter).__mro__ if "step" in vars(each)), object)
    return "rehearse" in vars(home) and "step" not in getattr(filter, "__dict__", ())
