"""What a user asks of an emulated device, and the line that follows from it."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from hil.adapter.conversion import MOTION
from hil.adapter.device import Device, load_instrument
from hil.bench.location import Place
from hil.emulator.line import Line, parse_line_faults
from hil.emulator.process import Emulation
from hil.emulator.records import Resting, Source, from_table
from hil.links.address import parse_address
from hil.protocols import find_protocol
from nav.errors import InputError
from nav.settings.schema import Table

DEFAULT_INSTRUMENT = "example-mems"


class EmulateSettings(Table):
    link: str | None = None  # left out, a pseudo-terminal
    table: str | None = None  # a file to play
    columns: str | None = None  # of that file
    instrument: str | None = None  # that rests on the bench; left out, the device's
    speed: Annotated[float, Field(ge=1e-3, le=1e6)] | Literal["max"] = 1.0
    line_faults: tuple[str, ...] = ()

    def bench_source(self, device: Device, place: Place, seed: int) -> Source:
        if self.table:
            return from_table(Path(self.table), self.columns, device.rate_hz, device.origin or "archive")
        if device.instrument and not self.instrument:
            return Resting("the given instrument at rest", device.instrument, place, seed)
        name = self.instrument or DEFAULT_INSTRUMENT
        return Resting(f"{Path(name).stem} at rest", load_instrument(name), place, seed)

    def emulation(
        self, source: Source, device: Device, seed: int, duration_s: float | None = None
    ) -> Emulation:
        """A serial line runs at the device's baud rate if given, and else at one that is fast enough."""
        address = parse_address(self.link) if self.link else None
        usual = (
            "json" if address and address.is_mqtt else "vectornav" if source.kind in MOTION[1:] else "text"
        )
        protocol = device.protocol or usual
        find_protocol(protocol).encoder(protocol)
        baud = device.baud if "baud" in device.model_fields_set else None
        line = Line(source, protocol, baud, parse_line_faults(self.line_faults), duration_s, seed)
        enough = line.check()
        if self.speed != 1 and not source.is_regular and line.start_s is None:
            raise InputError(
                f"{source.label} has gaps or changes its rate, and {protocol} has no time stamps. "
                "Play it at speed 1, or in another protocol"
            )
        if baud is None and (address is None or address.scheme == "serial"):
            line = replace(line, baud=enough)
        return Emulation(line, self.link, float("inf") if self.speed == "max" else self.speed, device.mqtt)


def as_emulated(device: Device, emulation: Emulation) -> Device:
    """The device's settings for reading that emulation. Its link is known once it has started."""
    line = emulation.line
    changes: dict[str, Any] = {
        "protocol": line.protocol,
        "columns": None,
        "imu": None,
        "ask": False,
        "origin": emulation.origin,
        "link": emulation.link or "emulated",
    }
    if emulation.speed != 1:  # arrival times then say nothing of the device's own
        changes |= {"clock": "device"}
    rate_hz = line.source.rate_hz if emulation.speed != 1 or device.clock == "device" else device.rate_hz
    return device.model_copy(update={**changes, "rate_hz": rate_hz, "baud": line.baud or device.baud})
