"""Faults at random times and of random sizes, each flown alone on a flight that they all share."""

import zlib
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bus.samples import FIELDS
from nav.arrays import Array
from nav.errors import InputError
from nav.integrity.levels import trust_of
from nav.navigator import Navigator
from replay.scenario.flight import Flight, with_faults
from replay.scenario.schema import Scenario
from replay.studies.montecarlo.integrity import Reference, Verdict, judge
from sensors.faults import KINDS, kinds_for, parse_fault

ALL = "all"
SCALES = (0.1, 10.0)  # of a fault's default size, drawn evenly in the logarithm
_ONE_FIELD = ("spike", "bias", "gain")  # kinds that would otherwise always hit a sensor's first field
_CHANNELS = {"clip": slice(0, 3), "saturate": slice(3, 6), "reverse": slice(3, 6)}  # accelerometers or gyros
_CHECKPOINTS = 32


def names_many(spec: str) -> bool:
    return ALL in (part.strip() for part in spec.split(":")[:2])


def expand(scenario: Scenario, specs: Sequence[str]) -> list[str]:
    """`all`, `KIND:all` and `all:SENSOR` become each fault that applies."""
    sensors = {each.name: each.kind for each in scenario.sensors if each.serves(scenario.filter.model)}
    found = []
    for spec in specs:
        kind, sensor, options = (part.strip() for part in [*spec.split(":", 2), "", ""][:3])
        sensor = sensor or ALL * (kind == ALL)
        if kind != ALL:
            kind = parse_fault(spec).kind
        if sensor != ALL and sensor not in sensors:
            raise InputError(f"--fault {spec}: no sensor {sensor!r} flies here, only {', '.join(sensors)}")
        matches = [
            ":".join(filter(None, (each, name, options)))
            for name in (sensors if sensor == ALL else [sensor])
            for each in kinds_for(sensors[name])
            if kind in (ALL, each)
        ]
        if not matches:
            raise InputError(f"--fault {spec}: it applies to no sensor named there")
        found += matches
    for spec in found:
        parse_fault(spec)
    return list(dict.fromkeys(found))


def draw(flight: Flight, spec: str, run: int, number: int) -> str:
    """The spec with a time, a size and a field, where it gives none."""
    rng = np.random.default_rng([flight.scenario.seed, run, number, zlib.crc32(spec.encode())])
    kind, sensor, options = [*spec.split(":", 2), ""][:3]
    given = {option.partition("=")[0].strip() for option in options.replace(":", ",").split(",")}
    stream = next(stream for stream in flight.streams if stream.name == sensor)
    present = zip(FIELDS[stream.kind], np.isfinite(stream.values).sum(axis=0), strict=False)
    fields = [name for name, reported in present if reported and name != "dt_s"][
        _CHANNELS.get(kind, slice(None))
    ]
    drawn = {"scale": f"{np.exp(rng.uniform(*np.log(SCALES))):.3g}"}
    if "end" not in given:
        drawn["start"] = "random"
    if len(fields) > 1 and "field" in KINDS[kind] and (kind in _ONE_FIELD or rng.random() < 0.5):
        drawn["field"] = fields[rng.integers(len(fields))]
    added = [f"{key}={value}" for key, value in drawn.items() if key not in given]
    return f"{kind}:{sensor}:{','.join(filter(None, [options, *added]))}"


class Branches:
    """Flies faulty versions of one flight. Each starts from a copy of the filter made before its fault."""

    def __init__(self, make: Callable[[], Navigator], flight: Flight, reference: Reference) -> None:
        self._make, self._rows, self._reference = make, flight.rows, reference
        self._checkpoints: list[tuple[int, Navigator]] = []
        navigator, blocks, done = make(), [], 0
        # A plug-in may keep state of its own, which a copy would miss.
        if type(navigator) is Navigator:
            for rows in np.array_split(flight.rows, _CHECKPOINTS)[:-1]:
                blocks.append(navigator.run(rows)[0])
                done += len(rows)
                self._checkpoints.append((done, navigator.copy()))
            self._errors = reference.errors_in_sigmas(navigator.fields, np.concatenate(blocks))

    def fly(self, rows: Array) -> Verdict:
        shared = _rows_in_common(self._rows, rows)
        done, saved = next((each for each in self._checkpoints[::-1] if each[0] <= shared), (0, None))
        navigator = saved.copy() if saved else self._make()
        errors = self._reference.errors_in_sigmas(navigator.fields, navigator.run(rows[done:])[0])
        whole = np.concatenate([self._errors[:done], errors]) if done else errors
        return judge(whole, trust_of(navigator.health()))


def _rows_in_common(first: Array, second: Array) -> int:
    count = min(len(first), len(second))
    differs = (first[:count].view(np.int64) != second[:count].view(np.int64)).any(axis=1)  # NaN equals NaN
    return int(differs.argmax()) if differs.any() else count


def faulty_flights(
    flight: Flight, specs: Sequence[str], draws: int, run: int
) -> Iterator[tuple[Verdict, Array]]:
    """What was injected, as the start of its verdict, and the rows with it in."""
    for spec in specs:
        for number in range(draws):
            drawn = draw(flight, spec, run, number)
            faulty = with_faults(flight, [drawn], run)
            yield {"fault": spec, "spec": drawn, "start_s": float(faulty.faults[-1].start_s)}, faulty.rows
