"""summary.json, gathered from the messages of a run."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from math import degrees
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bus import messages
from bus.messages import Message, plain
from bus.samples import ORIGINS
from nav.arrays import Array
from nav.integrity.levels import trust_of
from nav.settings.planets import Planet
from replay.pipeline.histogram import Histogram
from replay.recording.milestones import Track, on_map
from replay.recording.state_table import column_name
from replay.reference.comparison import Comparison
from replay.reference.trajectory import Trajectory

FORMAT = 1


def join_origins(origins: Iterable[str]) -> str:
    present = set(origins)
    return "+".join(origin for origin in ORIGINS if origin in present)


class Summary:
    def __init__(self, welcome: Message, reference: Trajectory | None = None) -> None:
        self._welcome, self._reference = welcome, reference
        self._scenario = json.loads(welcome["scenario"])
        # Another's node need not send a scenario.
        self.planet = Planet.model_validate(self._scenario["planet"]) if "planet" in self._scenario else None
        self._comparison = self._new_comparison()
        self._status: Message = {}
        self._later_health = b""  # a health message since the last status, left packed until it is needed
        self._track = self._new_track()
        self._about: dict[str, Any] = {}  # by source
        self._samples: Counter[tuple[str, str]] = Counter()  # by sensor and origin, in this pass
        self._latency, self._latency_from_due = Histogram(), Histogram()
        self._events: dict[str, Message] = {}
        self._started_ns: int | None = None
        self._first: Message = {}
        self._last: Message = {}
        self._estimates = 0

    def begin_pass(self) -> None:
        self._samples.clear()
        self._events, self._first, self._track = {}, {}, self._new_track()
        self._comparison = self._new_comparison()

    def add_estimates(
        self, stamps: Mapping[str, NDArray[np.int64]], table: Array, counts: Mapping[tuple[str, str], int]
    ) -> None:
        """A block of one pass: stamps by key, rows of fields, and their count by sensor and origin."""
        first, self._last = (
            dict(
                zip(self._welcome["fields"], table[i].tolist(), strict=True),
                sent_ns=int(stamps["sent_ns"][i]),
            )
            for i in (0, -1)
        )
        self._started_ns = self._started_ns or int(stamps["received_ns"][0])
        self._first = self._first or first
        self._estimates += len(table)
        self._samples.update(counts)
        self._latency.record(stamps["sent_ns"] - stamps["sample_sent_ns"])
        self._latency_from_due.record(stamps["sent_ns"] - stamps["sample_due_ns"])
        if self._track:
            self._track.add(table)
        if self._comparison:
            self._comparison.add(table)

    def add(self, topic: bytes, body: bytes) -> None:
        if topic in (messages.STATUS, messages.FINISH):
            self._status = plain(messages.unpack(body), depth=12)
            self._later_health = b""
        elif topic == messages.HEALTH:
            self._later_health = body
        elif topic == messages.HELLO:
            hello = plain(messages.unpack(body))
            self._about[hello["source"]] = _table(hello.get("about"))
        elif topic == messages.EVENT:
            event = plain(messages.unpack(body))
            self._events[event["name"]] = {key: event.get(key) for key in ("name", "t_s", "detected_s")}

    def content(self, cause: str | None = None) -> dict[str, Any]:
        """`cause` says why the messages stopped, if `finish` never came."""
        scenario, status = self._scenario, self._status
        sources = status.get("sources", {})
        timed = all(source["shares_clock"] for source in sources.values())
        playback = _table(sources.get("player", {}).get("report"))
        touchdown_s = self._events.get("touchdown", {}).get("t_s")
        return {
            "format": FORMAT,
            "scenario": scenario.get("name"),
            "model": scenario.get("filter", {}).get("model"),
            "filter": scenario.get("filter", {}).get("kind"),
            "seed": scenario.get("seed"),
            "origin": join_origins(origin for _, origin in self._samples),
            "cut_short": cause or status.get("cause"),
            "trust": trust_of(self._health()),
            "messages": self._counts(),
            "causes": status.get("causes", {}),
            "passes": status.get("pass", 1),
            "flight_s": self._last["t_s"] - self._first["t_s"] if self._first else 0.0,
            "wall_s": (self._last["sent_ns"] - self._started_ns) / 1e9 if self._last else 0.0,
            "speed": playback.get("speed"),
            "lag_s": {"max": playback.get("max_lag_s"), "final": playback.get("lag_s")},
            "latency_us": (self._latency if timed else Histogram()).summary_us(),
            "latency_from_due_us": (self._latency_from_due if timed else Histogram()).summary_us(),
            "events": sorted(self._events.values(), key=lambda event: event["t_s"]),
            "final": plain(self._final()),
            "milestones": self._track and self._track.milestones(touchdown_s),
            "height_above": self._height_above(),
            **(self._comparison.result().summary() if self._comparison else {}),
            "sensors": {name: self._sensor(name, kind) for name, kind in self._welcome["sensors"].items()},
            "sources": {name: {**source, "about": self._about.get(name)} for name, source in sources.items()},
        }

    def _health(self) -> Message:
        return _table(
            plain(messages.unpack(self._later_health)) if self._later_health else self._status.get("health")
        )

    def _new_comparison(self) -> Comparison | None:
        return Comparison(self._reference, self._welcome["fields"]) if self._reference else None

    def _new_track(self) -> Track | None:
        if not self.planet:
            return None
        placed = _table(self._scenario.get("entry")).get("site_known", True)
        return Track(self.planet, self._welcome["fields"], placed=placed)

    def _height_above(self) -> str | None:
        """What the milestones' heights count from. Away from Earth there are none."""
        above = _table(self._scenario.get("entry")).get("height_above", "ellipsoid")
        return above if self.planet and on_map(self.planet) else None

    def _counts(self) -> dict[str, int]:
        """If the node died, its last status is behind the estimates that came after it."""
        counts = self._status.get("messages") or dict.fromkeys(
            ("published", "processed", "lost", "rejected"), 0
        )
        later = max(self._estimates - counts["processed"], 0)
        return {**counts, "published": counts["published"] + later, "processed": counts["processed"] + later}

    def _final(self) -> dict[str, float]:
        values = {name: self._last[name] for name in self._welcome["fields"] if name in self._last}
        return {column_name(name): _shown(name, value) for name, value in values.items()}

    def _sensor(self, name: str, kind: str) -> dict[str, Any]:
        samples = {origin: count for (sensor, origin), count in self._samples.items() if sensor == name}
        cleaning = [_table(about.get("cleaning")).get(name) for about in self._about.values()]
        return {
            "kind": kind,
            "origin": join_origins(samples),
            "samples": sum(samples.values()),
            "health": _table(self._health().get("sensors")).get(name),
            "cleaning": next(filter(None, cleaning), {}),
        }


def _shown(name: str, value: float) -> float:
    if name in ("lon_rad", "azimuth_rad"):
        return degrees(value) % 360
    return degrees(value) if name.endswith("_rad") else value


def _table(value: Any) -> dict[str, Any]:
    """Other people's sources may send anything."""
    return value if isinstance(value, dict) else {}
