"""The device's side of the wire: which bytes leave when, at the pace of the baud rate and with its faults."""

import math
import random
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pydantic import Field

from hil.adapter.conversion import as_rates, check_convertible, from_rates
from hil.adapter.device import MAX_RATE_HZ
from hil.emulator.records import Source
from hil.protocols import Reading, find_protocol
from nav.errors import InputError
from nav.settings.schema import NonNegative, Table
from replay.scenario.toml_files import validate

BITS_PER_BYTE = 10  # with a start and a stop bit
_GREET_S = 1.0  # a header is repeated, for readers that join later
_BAUD_RATES = (115_200, 230_400, 460_800, 921_600, 3_000_000, 12_000_000)


class LineFaults(Table):
    """The first four are chances for each frame. Times are in the record's seconds."""

    noise: float = Field(0.0, ge=0, le=1)  # random bytes come before it
    corrupt: float = Field(0.0, ge=0, le=1)  # one of its bits flips
    drop: float = Field(0.0, ge=0, le=1)
    duplicate: float = Field(0.0, ge=0, le=1)
    batch: float = Field(0.0, ge=0, le=10)  # bytes are held and delivered this often, as by a USB adapter
    offset: float = Field(0.0, ge=0, le=1e10)  # the device's clock at the first sample
    drift: float = Field(0.0, ge=-4e4, le=4e4)  # its clock runs fast by this many ppm
    unplug: tuple[NonNegative, NonNegative] | None = None  # in mid-frame, at this time and for this long
    hang: tuple[NonNegative, NonNegative] | None = None  # it repeats one sample's values, with fresh stamps
    boot: NonNegative = 0.0  # it sends zeros for so long at first, as a board that has just been reset


_SPANS = ("unplug", "hang")


def parse_line_faults(specs: Iterable[str]) -> LineFaults:
    table: dict[str, object] = {}
    for spec in specs:
        name, equals, value = spec.partition("=")
        if not equals or name not in LineFaults.model_fields or (":" in value) != (name in _SPANS):
            raise InputError(
                f"line fault {spec!r}: write noise=, corrupt=, drop= or duplicate=CHANCE, batch=SECONDS, "
                "offset=SECONDS, drift=PPM, unplug=AT:FOR, hang=AT:FOR or boot=SECONDS"
            )
        table[name] = value.split(":") if name in _SPANS else value
    return validate(LineFaults, table, "line fault")


class Burst(NamedTuple):
    due_s: float
    data: bytes
    away_s: float = 0.0  # after these bytes, the device is unplugged for so long
    is_frame: bool = True


@dataclass(frozen=True)
class Line:
    """A source, spoken in a protocol. `baud` None is a link with no such limit."""

    source: Source
    protocol: str
    baud: int | None = None
    faults: LineFaults = LineFaults()  # noqa: RUF009 (it is frozen)
    duration_s: float | None = None
    seed: int = 0

    @property
    def kind(self) -> str:
        kinds = find_protocol(self.protocol).kinds
        return self.source.kind if self.source.kind in kinds else kinds[0]

    def check(self) -> int:
        """Refuses what cannot be played. Gives the lowest usual baud rate that carries it."""
        check_convertible(self.source.kind, self.kind, f"{self.source.label} as {self.protocol}")
        if self.source.rate_hz > MAX_RATE_HZ:
            raise InputError(
                f"{self.source.label}: {self.source.rate_hz:g} Hz is past the limit of {MAX_RATE_HZ} Hz"
            )
        sizes = [len(frame) for _, (_, frame) in zip(range(200), self.frames(), strict=False)]
        needed = sum(sizes) / len(sizes) * BITS_PER_BYTE * self.source.rate_hz
        if self.baud and needed > self.baud:
            raise InputError(
                f"{self.baud} baud cannot carry {self.source.label} as {self.protocol}: "
                f"at {self.source.rate_hz:.4g} Hz it needs {needed:.0f}"
            )
        margin = 1.0 if min(sizes) == max(sizes) else 1.25  # lines grow with their numbers
        return next((baud for baud in _BAUD_RATES if baud >= margin * needed), math.ceil(2 * needed))

    @property
    def start_s(self) -> float | None:
        """The stamp on the first sample, if the protocol has stamps."""
        readings = find_protocol(self.protocol).decoder().feed(self.greeting() + next(self.frames())[1])
        return readings[0].time_s if readings else None

    def greeting(self) -> bytes:
        greet = find_protocol(self.protocol).greeting
        return greet(self.kind) if greet else b""

    def frames(self) -> Iterator[tuple[float, bytes]]:
        """Each sample's time on the host's clock, and its frame."""
        encode, kind, counter = find_protocol(self.protocol).encoder(self.protocol), self.kind, 0
        hang_s, hung_for_s = self.faults.hang or (math.inf, 0.0)
        values: tuple[float, ...] = ()
        for times, block in self.source.blocks():
            for time_s, row in zip(times.tolist(), block.tolist(), strict=True):
                if self.duration_s is not None and time_s > self.duration_s:
                    return
                if not (values and hang_s <= time_s < hang_s + hung_for_s):
                    values = self._converted(row, kind)
                if time_s < self.faults.boot:
                    values = (*(0.0 for _ in values[:6]), *values[6:])
                try:
                    frame = encode(Reading(kind, values, time_s + self.faults.offset, counter))
                except (OverflowError, ValueError, struct.error):
                    raise InputError(
                        f"{self.source.label}: the sample at {time_s:g} s does not fit its frame"
                    ) from None
                yield time_s / (1 + self.faults.drift * 1e-6), frame
                counter += 1

    def _converted(self, row: list[float], kind: str) -> tuple[float, ...]:
        values = tuple(row)
        if kind != self.source.kind:
            values = from_rates(kind, as_rates(self.source.kind, values), 1 / self.source.rate_hz)
        if kind in ("imu", "increments") and math.isnan(values[3]):  # a frame must fill its gyros
            values = (*values[:3], 0.0, 0.0, 0.0, *values[6:])
        return values

    def bursts(self) -> Iterator[Burst]:
        """A frame is due when its last byte would have crossed the wire."""
        faults, rng = self.faults, random.Random(self.seed)
        unplug_s, away_s = faults.unplug or (math.inf, 0.0)
        free_s = back_s = 0.0
        greeting, greeted_s = self.greeting(), -math.inf
        for time_s, frame in self.frames():
            if time_s >= unplug_s:
                yield Burst(max(time_s, free_s), frame[: len(frame) // 2], max(away_s, 1e-3))
                unplug_s, back_s = math.inf, time_s + away_s
            elif time_s >= back_s:
                if greeting and time_s >= greeted_s + _GREET_S:
                    # A reader that has just opened the port distrusts its first line, so one is empty.
                    yield Burst(max(time_s, free_s), b"\r\n" + greeting, is_frame=False)
                    greeted_s = time_s
                for data in _damage(frame, faults, rng):
                    free_s = max(time_s, free_s) + (len(data) * BITS_PER_BYTE / self.baud if self.baud else 0)
                    yield Burst(
                        math.ceil(free_s / faults.batch) * faults.batch if faults.batch else free_s, data
                    )


def _damage(frame: bytes, faults: LineFaults, rng: random.Random) -> list[bytes]:
    if rng.random() < faults.drop:
        return []
    if rng.random() < faults.corrupt:
        damaged = bytearray(frame)
        damaged[rng.randrange(len(frame))] ^= 1 << rng.randrange(8)
        frame = bytes(damaged)
    noise = [rng.randbytes(rng.randint(1, 16))] if rng.random() < faults.noise else []
    return noise + [frame] * (2 if rng.random() < faults.duplicate else 1)
