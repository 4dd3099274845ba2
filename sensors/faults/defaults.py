"""What a fault's text leaves open, settled from the stream that it will disturb: when, where, how much."""

import math

import numpy as np

from bus.samples import FIELDS
from nav.arrays import Array
from nav.errors import InputError
from sensors.faults.spec import Fault
from sensors.stream import Stream

_DURATIONS_S = {"dropout": 5.0, "stuck": 5.0, "zero": 0.1}
_GHOST_LEAD_S = 60.0  # before the first true return
_CLIPPED_EXCESS = 0.6  # the peak's height above the limit, as for 13 g on a range of 8 g
# A bias step, by the unit that ends the field's name: plain to see, yet survivable. A spike is 100 times it.
_STEPS = {"mps2": 0.1, "radps": 1e-3, "mps": 1.0, "rad": 1e-5, "m": 5.0, "pa": 10.0}
_INCREMENT_STEPS = {"mps": _STEPS["mps2"], "rad": _STEPS["radps"]}
_SPIKE_STEPS = 100


def is_outage(fault: Fault) -> bool:
    """Whether the fault is all or nothing, so that its severity is its length."""
    return fault.kind in _DURATIONS_S and fault.numbers.get("probability", 1.0) == 1


def interval_s(stream: Stream) -> float:
    gaps = np.diff(np.unique(stream.time))
    return float(np.median(gaps)) if len(gaps) else 1.0


def window(fault: Fault, stream: Stream, earliest_s: float, rng: np.random.Generator) -> tuple[float, float]:
    """Faults that only make sense as a change begin half way through the stream, unless told."""
    numbers, scale = fault.numbers, fault.numbers.get("scale", 1.0)
    times = np.sort(stream.time) if len(stream.time) else np.array([numbers.get("start", 0.0)])
    if fault.kind == "ghost":
        start = max(times[0] - _GHOST_LEAD_S, earliest_s)
        if fault.random_start:
            start = rng.uniform(earliest_s if math.isfinite(earliest_s) else start, times[-1])
    elif fault.random_start:
        start = times[rng.integers(max(1, int(np.searchsorted(times, numbers.get("end", math.inf)))))]
    else:
        change = fault.kind in ("bias", "stuck") or (fault.kind == "dropout" and is_outage(fault))
        start = times[len(times) // 2 if change and "end" not in numbers else 0]
    start, duration = numbers.get("start", float(start)), numbers.get("duration", math.inf)
    if is_outage(fault):
        duration = scale * numbers.get("duration", _DURATIONS_S[fault.kind])
    elif fault.kind == "ghost":
        duration = numbers.get("duration", interval_s(stream) * (1 - 1e-6))
    elif fault.kind == "reverse" and scale < 1:
        duration = scale * numbers.get("duration", max(times[-1] - start, interval_s(stream)))
    return start, numbers.get("end", start + duration)


def columns(fault: Fault, stream: Stream) -> list[int]:
    """The values that the fault acts on. Those that this sensor never reports are passed over."""
    fields = FIELDS[stream.kind]
    if fault.field is not None:
        if fault.field not in fields:
            raise InputError(
                f"--fault {fault.spec}: {stream.name} has no field {fault.field!r}, only {', '.join(fields)}"
            )
        return [fields.index(fault.field)]
    if fault.kind in ("saturate", "reverse"):
        return [3, 4, 5]
    if fault.kind == "clip":
        return [0, 1, 2][: len(fields)]
    reported = [np.isfinite(values).any() or not len(values) for values in stream.values.T]
    present = [column for column, name in enumerate(fields) if reported[column] and name != "dt_s"] or [0]
    return present[:1] if fault.kind in ("spike", "bias", "gain") else present


def size(fault: Fault, stream: Stream, chosen: list[int], inside: Array) -> float:
    """With `scale` applied, given the window's values. NaN for a fault that has none."""
    given, scale = fault.numbers.get("size"), fault.numbers.get("scale", 1.0)
    span_s = float(np.median(stream.values[:, -1])) if stream.kind == "increments" and len(inside) else 1.0
    if fault.kind in ("clip", "saturate"):  # a limit on the rate, so a worse fault has a lower one
        if given is not None:
            return given * span_s / scale
        return float(np.nanmax(np.abs(inside[:, chosen]), initial=0.0)) / (1 + _CLIPPED_EXCESS * scale)
    if fault.kind in ("spike", "bias") and given is None:
        unit = FIELDS[stream.kind][chosen[0]].rpartition("_")[2]
        step = (_INCREMENT_STEPS if stream.kind == "increments" else _STEPS).get(unit, 0.01) * span_s
        given = step * (_SPIKE_STEPS if fault.kind == "spike" else 1)
    if given is None:
        return 0.0 if fault.kind == "zero" else math.nan
    return given if fault.kind == "stuck" else given * scale
