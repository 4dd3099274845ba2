"""The messages between simulator and flight computer, and their form as JSON lines."""

import json
import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from bus.messages import Message
from bus.samples import FIELDS
from nav.arrays import Array
from nav.integrity.levels import LEVELS
from nav.settings.schema import Vector3
from nav.settings.sensor import Sensor

FORMAT = 1
READY: Message = {"type": "ready"}
END: Message = {"type": "end"}
ESTIMATE_FIELDS = ("altitude_m", "vertical_speed_mps", "speed_mps", "sigma_altitude_m")
ALONG_ENGINE = (-1.0, 0.0, 0.0)
MAX_LINE_BYTES = 1 << 20
_MAX_NOTE = 300


class ComputerFault(Exception):
    """The computer broke the protocol. The text completes "the computer ..."."""


def excerpt(content: object, size: int = 80) -> str:
    """Part of what a computer sent, safe to print."""
    text = content[: 2 * size].decode(errors="replace") if isinstance(content, bytes) else content
    shown = repr(text)
    return shown if len(shown) <= size else shown[:size] + "..."


def frame_message(number: int, time_s: float, rows: Array, sensors: Sequence[Sensor]) -> Message:
    """`rows` hold a time, an index into `sensors` and the values. An absent value becomes None."""
    layouts = [(sensor.name, 2 + len(FIELDS[sensor.kind])) for sensor in sensors]
    samples = []
    for row in rows.tolist():
        name, end = layouts[int(row[1])]
        values = row[2:end]
        if not math.isfinite(sum(values)):
            values = [value if math.isfinite(value) else None for value in values]
        samples.append({"sensor": name, "t_s": row[0], "values": values})
    return {"type": "frame", "frame": number, "t_s": time_s, "samples": samples}


@dataclass(frozen=True)
class Answer:
    frame: int
    fire: tuple[str, ...] = ()
    throttle: float | None = None
    direction: Vector3 = ALONG_ENGINE
    estimate: dict[str, float] = field(default_factory=dict)
    trust: str | None = None
    note: str | None = None

    def message(self) -> Message:
        """As it was understood, with only what was given."""
        thrust = self.throttle is not None and {"throttle": self.throttle, "direction": self.direction}
        keys = ("fire", "thrust", "estimate", "trust", "note")
        given = zip(keys, (self.fire, thrust, self.estimate, self.trust, self.note), strict=True)
        return {"frame": self.frame, **{key: value for key, value in given if value}}


def parse_answer(message: Message, names: Collection[str]) -> Answer:
    """`names` are those that may be fired. Unknown keys are ignored, and null stands for absent."""
    frame = message.get("frame")
    if isinstance(frame, float) and frame.is_integer():
        frame = int(frame)
    if not isinstance(frame, (int, Integral)) or isinstance(frame, bool):
        raise ComputerFault(f'sent {excerpt(message)}, which has no whole number under "frame"')
    fire = message.get("fire")
    if not isinstance(fire, list | tuple | None):
        raise ComputerFault(f'gave "fire" as {excerpt(fire)}, not as a list of names')
    for name in fire or ():
        if not isinstance(name, str) or name not in names:
            raise ComputerFault(f"fired {excerpt(name)}, but the vehicle has only {', '.join(names)}")
    given, trust, note = message.get("estimate"), message.get("trust"), message.get("note")
    estimate = {
        name: _number(given[name], f"its estimate of {name}")
        for name in ESTIMATE_FIELDS
        if isinstance(given, dict) and given.get(name) is not None
    }
    return Answer(
        int(frame),
        tuple(dict.fromkeys(fire or ())),
        *_thrust(message.get("thrust")),
        estimate=estimate,
        trust=trust if trust in LEVELS else None,
        note=note[:_MAX_NOTE].encode(errors="replace").decode() if isinstance(note, str) else None,
    )


def _thrust(thrust: Any) -> tuple[float | None, Vector3]:
    if thrust is None:
        return None, ALONG_ENGINE
    if not isinstance(thrust, dict):
        return _number(thrust, '"thrust"'), ALONG_ENGINE
    throttle, direction = _number(thrust.get("throttle"), "the throttle"), thrust.get("direction")
    try:
        x, y, z = (
            _number(part, "the thrust's direction")
            for part in (ALONG_ENGINE if direction is None else direction)
        )
    except (TypeError, ValueError):
        raise ComputerFault(f"gave the thrust's direction as {excerpt(direction)}, not 3 numbers") from None
    if not 1e-9 < math.hypot(x, y, z) < 1e30:
        raise ComputerFault(f"gave the thrust's direction as {excerpt(direction)}, which points nowhere")
    return throttle, (x, y, z)


def _number(value: Any, meaning: str) -> float:
    if type(value) is float and math.isfinite(value):  # the usual case, and several times quicker to test
        return value
    with suppress(OverflowError):
        if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
            return float(value)
    shown = "NaN" if isinstance(value, float) and math.isnan(value) else excerpt(value)
    raise ComputerFault(f"gave {meaning} as {shown}, not as a finite number")


class JsonLines:
    """One JSON object on each line. A pipe loses nothing, so anything else is the computer's fault."""

    lossy = False
    noise_bytes = 0

    def __init__(self) -> None:
        self._partial, self._lines = b"", 0

    def encode(self, message: Message) -> bytes:
        return json.dumps(message, allow_nan=False).encode() + b"\n"

    def decode(self, data: bytes) -> Iterator[Message]:
        *lines, self._partial = (self._partial + data).split(b"\n")
        for line in filter(bytes.strip, lines):
            self._lines += 1
            yield _parse_line(line)
        if len(self._partial) > MAX_LINE_BYTES:
            raise ComputerFault(f"flooded its output with a line of more than {MAX_LINE_BYTES:,} bytes")

    def hint(self) -> str:
        """Why no message may have come."""
        if self._partial.strip():
            return f"It wrote {excerpt(self._partial)} with no line end"
        return "Does it flush its output after each line?" if self._lines < 2 else ""


def _refuse_constant(name: str) -> None:
    raise ComputerFault(f"sent {name}, which is not a finite number")


def _parse_line(line: bytes) -> Message:
    try:
        message = json.loads(line, parse_constant=_refuse_constant)
    except (ValueError, RecursionError):
        message = None
    if not isinstance(message, dict):
        raise ComputerFault(
            f"printed {excerpt(line)}, which is not a JSON object (other text belongs on standard error)"
        )
    return message
