"""The samples of a device at rest: gathering them from a link, a capture or an emulator's frames."""

import math
from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hil.adapter.capture import read_blocks
from hil.adapter.conversion import MOTION
from hil.adapter.device import Device
from hil.adapter.listener import Hookup, listening
from hil.adapter.origin import emulated_origin
from hil.adapter.pipeline import Adapter, Sample
from hil.adapter.session import DeviceFault
from hil.bench.location import Place
from hil.bench.start_up import LONGEST_S, start_up_count
from nav.arrays import Array
from nav.errors import InputError, RunError
from nav.settings.planets import STANDARD_GRAVITY

MAX_SAMPLES = 5_000_000  # seven hours at 200 Hz, in 280 MB
_TIMED_FOR_S = 0.5  # on the host's clock, at least, before a device's stamps are believed
_OWN_UNITS = ("text", "json", "msgpack")  # where the device's programmer chose the unit of time
_RESTLESS_RADPS = 0.1  # 5.7 °/s


class Collector:
    """Keeps the first `limit` samples, compactly."""

    def __init__(self, limit: int = MAX_SAMPLES, duration_s: float = np.inf) -> None:
        self._limit, self._duration_s = limit, duration_s
        self._values = array("d")
        self.count, self.time_s, self.is_full = 0, 0.0, False

    def add(self, sample: Sample) -> None:
        if not self.is_full:
            self._values.extend(sample.values)
            self.count, self.time_s = self.count + 1, sample.time_s
            self.is_full = self.count >= self._limit or sample.time_s >= self._duration_s - sample.dt_s / 2

    def rates(self, kind: str) -> Array:
        """Rows of specific force and angular rate."""
        values = np.frombuffer(self._values).reshape(self.count, -1)
        if kind == "accel":
            return np.column_stack([-values, np.zeros((self.count, 5))])
        # The interval is known best at the end of the record.
        return values[:, :6] / values[-1, 6] if kind == "increments" else values


@dataclass(frozen=True)
class Rest:
    kind: str  # the device's own
    has_gyros: bool
    rate_hz: float
    rates: Array
    report: dict[str, Any]
    start_up: int = 0  # samples that came before `rates`, and are unlike them

    @classmethod
    def of(cls, kind: str, has_gyros: bool, rates: Array, report: dict[str, Any]) -> "Rest":
        rate_hz = report["rate_hz"]
        count = start_up_count(rates[: max(round(LONGEST_S * rate_hz), 12)])
        return cls(kind, has_gyros, rate_hz, rates[count:], report, count)

    @property
    def longest_repeat_s(self) -> float:
        """For how long every axis kept its value."""
        changes = np.flatnonzero(np.diff(self.rates, axis=0).any(axis=1))
        return float(np.diff([-1, *changes, len(self.rates) - 1]).max() - 1) / self.rate_hz

    @property
    def warnings(self) -> list[str]:
        found = []
        if self.start_up:
            found.append(
                f"its first {self.start_up / self.rate_hz:.3g} s are unlike the rest, as after a reset, "
                "and are left out of its noise and bias"
            )
        turning = float(np.linalg.norm(self.rates[:, 3:].mean(axis=0)))
        if turning >= _RESTLESS_RADPS:
            found.append(
                f"at rest its gyros read {turning:.3g} rad/s ({math.degrees(turning):.3g} °/s). "
                "If they send °/s, say so in the columns, as in gx:deg/s,gy:deg/s,gz:deg/s"
            )
        return found

    def check_gravity(self, place: Place, name: str) -> None:
        """A unit or a scale that is wrong by far would only show as a bias that no filter could settle on."""
        felt = float(np.linalg.norm(self.rates[:, :3].mean(axis=0)))
        if abs(felt / place.gravity_mps2 - 1) < 0.2:
            return
        advice = "Check its units and calibration, and that it sends specific force, with gravity left in"
        if abs(felt * STANDARD_GRAVITY / place.gravity_mps2 - 1) < 0.2:
            advice = "It seems to be in g: say so in the columns, as in ax:g,ay:g,az:g"
        elif self.kind == "accel":
            advice = "Point its one axis up or down, and check its unit"
        raise DeviceFault(
            f"{name}: at rest it reads {felt:.4g} m/s², and gravity is {place.gravity_mps2:.4g}. {advice}"
        )


def _rest(adapter: Adapter, collector: Collector, report: dict[str, Any], name: str) -> Rest:
    if adapter.conversion is None:
        raise InputError(f"{name}: {adapter.why_nothing()}")
    if collector.count < 2:
        raise InputError(
            f"{name}: it gave only one sample in the time asked for. "
            "If its stamps are not in seconds, say so in the columns, as in t:ms"
        )
    kind = adapter.conversion.kind
    if kind not in MOTION:
        raise InputError(
            f"{name}: it sends {kind} samples, and only an accelerometer or an IMU can rest on a bench"
        )
    return Rest.of(kind, adapter.conversion.has_gyros, collector.rates(kind), report)


def _check_stamps(adapter: Adapter, name: str) -> None:
    """A microcontroller's millis() taken for seconds would make an hour of every few seconds."""
    speed = adapter.time_s / adapter.heard_for_s
    if speed > 300 and not emulated_origin(adapter.device.address):
        unit = "ms" if speed < 3e4 else "us" if speed < 3e7 else "ns"
        advice = (
            f"say so in --columns, as t:{unit}" if adapter.protocol == "text" else "t_s must be in seconds"
        )
        note = adapter.decoder.note if adapter.decoder else ""
        raise DeviceFault(
            f"{name}: its stamps go up by {speed:,.0f} in a second. They seem to be in {unit}: {advice}"
            + (f" ({note})" if note else "")
        )


def listen_at_rest(
    hookup: Hookup,
    duration_s: float,
    notify: Callable[[str], None],
    on_progress: Callable[[float], None] = lambda _: None,
    *,
    keep_part: bool = False,
) -> Rest:
    """With `keep_part`, Ctrl-C or a device that fails ends the record early instead of losing it."""
    collector = Collector(duration_s=duration_s)

    def is_done() -> bool:
        on_progress(collector.time_s)
        adapter = device.session.adapter
        if hookup.emulation is None and adapter.protocol in _OWN_UNITS:
            if adapter.heard_for_s < _TIMED_FOR_S:
                return False
            _check_stamps(adapter, str(hookup.device.address))
        return collector.is_full

    with listening(hookup, collector.add, notify, at_rest=True) as device:
        try:
            device.until(is_done)
        except (KeyboardInterrupt, RunError) as error:
            if not (keep_part and collector.count):
                raise
            notify(f"stopped after {collector.time_s:.1f} s: {str(error) or 'interrupted'}")
        session = device.session
        return _rest(session.adapter, collector, session.report(), hookup.heard_as(session.origin).label)


def decode_at_rest(device: Device, blocks: Iterable[bytes], name: str, duration_s: float = np.inf) -> Rest:
    """From bytes with no arrival times, so only the device's own clock or its stated rate can time them."""
    adapter, collector = (
        Adapter(device.model_copy(update={"clock": "device"}), at_rest=True),
        Collector(duration_s=duration_s),
    )
    for block in blocks:
        for sample in adapter.feed(block, 0.0):
            collector.add(sample)
        if collector.is_full:
            break
    for sample in adapter.finish():
        collector.add(sample)
    if adapter.clock is None and adapter.decoder and adapter.decoder.counts.frames > 2 and not device.rate_hz:
        raise InputError(f"{name}: its readings have no time stamps, so give their rate with --rate")
    report = adapter.report()
    for key in ("clock", "jitter_us"):
        report.pop(key, None)
    return _rest(adapter, collector, report, name)


def read_at_rest(device: Device, path: Path, duration_s: float = np.inf) -> Rest:
    return decode_at_rest(device, read_blocks(path), str(path), duration_s)
