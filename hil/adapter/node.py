"""The adapter as a process of a run: device in, bus out."""

import gc
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import zmq

from bus.link import Sender
from bus.messages import Message
from hil.adapter.listener import Hookup, Listening, listening
from hil.adapter.pipeline import Sample
from hil.adapter.session import Session
from hil.bench.modes import Substitute, Use
from hil.bench.rest import Collector
from nav.arrays import Array
from nav.errors import InputError, RunError
from replay.pipeline.job import Context, Job
from replay.pipeline.playlist import Track

DEVICE = "device"
_REPORT_S = 0.5
_SLOW_START_S = 10.0
_WAITING = "Waiting for the filter. Its first start compiles it, which takes about a minute."
_KEPT_FOR_NOISE = 500_000


@dataclass(frozen=True)
class DeviceSource:
    hookup: Hookup
    use: Use
    tracks: tuple[Track, ...]
    about: Message

    def job(self) -> Job:
        return Job(DEVICE, self)

    def __call__(self, context: Context) -> Array | None:
        """Gives a resting device's rates, for its noise figures."""
        return _Feeding(self, context).run()


class _Feeding:
    _sender: Sender
    _session: Session

    def __init__(self, source: DeviceSource, context: Context) -> None:
        self._source, self._use, self._context = source, source.use, context
        self._collector = Collector(_KEPT_FOR_NOISE)
        self._patient = True
        self._awaits_origin = isinstance(source.use, Substitute)  # the other uses have heard the device
        self._report_at_s = 0.0

    def run(self) -> Array | None:
        hookup, use, context = self._source.hookup, self._use, self._context
        # The link opens only once the filter is ready, so no stale byte waits in it.
        with (
            listening(hookup, self._take, context.note, use.kind, at_rest=use.at_rest) as device,
            self._connect() as self._sender,
        ):
            self._session = device.session
            self._encoders = [self._sender.encoder(track.name, track.origin) for track in self._source.tracks]
            gc.freeze()
            use.begin(self._emit)
            self._patient = hookup.emulation is not None and hookup.emulation.speed > 1
            try:
                device.until(lambda: self._is_done(device))
            except (InputError, RunError):
                self._sender.end(device.session.report())
                raise
            self._patient = True
            use.end(self._emit)
            self._sender.end(device.session.report())
        return self._collector.rates(use.kind) if use.kind and self._collector.count else None

    def _connect(self) -> Sender:
        notice = threading.Timer(_SLOW_START_S, self._context.note, [_WAITING])
        notice.start()
        try:
            return self._context.sender(lossy=True, about=self._source.about)
        finally:
            notice.cancel()

    def _take(self, sample: Sample) -> None:
        if self._awaits_origin and (origin := self._session.origin):
            name = self._source.tracks[self._use.index].name
            self._encoders[self._use.index], self._awaits_origin = self._sender.encoder(name, origin), False
        if not self._use.is_done:
            self._use.take(sample, self._emit)
            if self._use.at_rest:
                self._collector.add(sample)

    def _emit(
        self, index: int, time_s: float, values: Sequence[float], release_s: float, arrived_s: float
    ) -> None:
        """A device cannot wait, so a full queue drops its sample. A replay, or a fast emulator, can."""
        sender = self._sender
        while self._patient and not sender.socket.poll(100, zmq.POLLOUT) and not self._context.stopping():
            pass
        sender.send(self._encoders[index], time_s, values, int(arrived_s * 1e9), release_s)

    def _is_done(self, device: Listening) -> bool:
        if time.monotonic() >= self._report_at_s:
            self._report_at_s = time.monotonic() + _REPORT_S
            self._sender.report(_progress(device))
            while self._sender.receive(wait=False):  # pings
                pass
        return self._use.is_done or self._context.stopping()


def _progress(device: Listening) -> dict[str, Any]:
    session, adapter = device.session, device.session.adapter
    return {
        "is_open": session.is_open,
        "samples": adapter.samples,
        "lost": adapter.lost,
        "bad_frames": adapter.decoder.counts.bad_frames if adapter.decoder else 0,
        "reconnections": session.reconnections,
    }
