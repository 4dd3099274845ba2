"""Estimates, health and events out to MQTT. It is a viewer, so a slow broker cannot slow the filter."""

import asyncio
import json
import threading
import time
from collections import deque
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from typing import Any, Literal, Self

import msgpack
from pydantic import Field, field_validator

from bus.address import Address
from bus.messages import Message, plain
from bus.viewers import Viewer
from hil.adapter.device import MqttSettings
from hil.links.address import parse_address
from hil.links.base import cancel
from hil.links.mqtt import Broker, Publisher
from nav.settings.schema import Table
from replay.recording.summary import join_origins

_TOPICS = ("estimate", "health", "event", "status", "finish")
_FLUSH_S = 1.0
_QUEUED = 100  # after an outage, old estimates are of no use to anyone


class BridgeSettings(Table):
    link: str  # mqtt://HOST/PREFIX
    encoding: Literal["json", "msgpack"] = "json"
    rate_hz: float = Field(10.0, ge=0.1, le=200)  # of estimates: the latest one is sent

    @field_validator("link")
    @classmethod
    def _is_mqtt(cls, link: str) -> str:
        if not parse_address(link).is_mqtt:
            raise ValueError("write mqtt[s]://[USER@]HOST[:PORT]/PREFIX")
        return link


class Bridge:
    """Entering it connects, or refuses before the run starts. It then runs in a thread of its own."""

    def __init__(self, settings: BridgeSettings, mqtt: MqttSettings) -> None:
        self._settings, self._origin = settings, ""
        self._held: deque[tuple[str, Message]] = deque(maxlen=_QUEUED)
        self._broker = Broker(parse_address(settings.link), mqtt)
        self._publisher = Publisher(self._broker, qos=0, limit=_QUEUED)
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run()), daemon=True)
        self._connected: Future[None] = Future()
        self._viewers: str | None = None
        self._is_leaving = False

    def __enter__(self) -> Self:
        self._thread.start()
        try:
            self._connected.result()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self._is_leaving = True
        self._thread.join(2 * _FLUSH_S)

    def attach(self, viewers: str | None) -> None:
        self._viewers = viewers

    def report(self) -> dict[str, Any]:
        dropped = self._publisher.dropped + self._publisher.waiting
        return {"link": str(self._broker.address), "sent": self._publisher.sent, "dropped": dropped}

    async def _run(self) -> None:
        try:
            publishing = await self._publisher.start()
        except Exception as error:  # it is raised again in the thread that waits
            return self._connected.set_exception(error)
        self._connected.set_result(None)
        await self._forward()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._publisher.idle.wait(), _FLUSH_S)
        await cancel(publishing)

    async def _forward(self) -> None:
        with ExitStack() as stack:
            viewer, latest, due_s = None, None, 0.0
            while True:
                is_last = self._is_leaving
                if viewer is None and self._viewers:
                    viewer = stack.enter_context(Viewer(Address(self._viewers), _TOPICS))
                for topic, message in viewer.read() if viewer else ():
                    if topic in ("status", "finish"):
                        self._origin = join_origins(message["origins"].values())
                    if topic == "estimate":
                        latest = message
                    else:
                        self._publish(topic, message)
                if latest and (is_last or time.monotonic() >= due_s):
                    self._publish("estimate", latest)
                    latest, due_s = None, max(due_s + 1 / self._settings.rate_hz, time.monotonic())
                if is_last:
                    return
                await asyncio.sleep(min(0.02, 1 / self._settings.rate_hz))

    def _publish(self, topic: str, message: Message) -> None:
        """Nothing leaves unlabelled, so messages wait for the first status, which tells the origin."""
        self._held.append((topic, message))
        while self._held and self._origin:
            topic, message = self._held.popleft()
            content = plain({"origin": self._origin, **message})
            is_json = self._settings.encoding == "json"
            payload = json.dumps(content).encode() if is_json else msgpack.packb(content)
            self._publisher.publish(f"{self._broker.address.path.rstrip('/')}/{topic}", payload)
