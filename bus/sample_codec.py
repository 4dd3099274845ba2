"""Sample messages, to and from the values that a filter takes."""

import struct
from collections.abc import Callable, Sequence
from functools import lru_cache
from math import inf, isnan, nan
from operator import itemgetter
from time import monotonic_ns
from typing import NamedTuple

import msgpack
import numpy as np
from msgpack import unpackb

from bus.fixed_map import FixedMap, Floats, Integers
from bus.messages import MAX_BODY_BYTES, SAMPLE, VERSION, Malformed, Message, unpack
from bus.samples import ACCURACIES, FIELDS, OPTIONAL, ORIGINS, Origin

# A decoded sample is one flat tuple, because a named record would cost a tenth of the node's time.
SEQ, SENT_NS, DUE_NS, TIME_S, VALUES = range(5)
Decoder = Callable[[bytes], tuple[tuple, Message]]
_Writer = tuple[list[int], list, Callable[..., bytes]]  # a layout's places, parts and packer
_LONGEST_NAME = 64
_FEWEST_TOGETHER = 12  # fewer samples are quicker one by one than through NumPy
_MOST_SIZES = 64  # of the layouts that one decoder remembers


def sample_topic(sensor: str) -> bytes:
    return SAMPLE + sensor.encode()


class _Form(NamedTuple):
    """The names of a sample's numbers, in their order in memory, and the places of the optional ones."""

    fields: tuple[str, ...]
    optional: tuple[int, ...]

    @classmethod
    def of(cls, kind: str, accuracies: bool) -> "_Form":
        stated = ACCURACIES.get(kind, ()) if accuracies else ()
        fields, optional = (*FIELDS[kind], *stated), {*OPTIONAL.get(kind, ()), *stated}
        return cls(fields, tuple(place for place, name in enumerate(fields) if name in optional))


class _Layout:
    """How our encoder writes a sample: after its time, the values at `places`, and then any release time."""

    def __init__(self, source: str, form: _Form, origin: Origin, absent: tuple[int, ...], released: bool):
        fields = form.fields
        self.origin, self.released = origin, released
        self.places = [place for place in range(len(fields)) if place not in absent]
        floats = ["t_s", *(fields[place] for place in self.places), *["release_s"] * released]
        constants = {"v": VERSION, "source": source, "origin": origin}
        self.map = FixedMap(constants, ("seq", "sent_ns", "due_ns"), floats)
        # Where each number of a decoded sample lies among the map's parts, with a NaN appended to them.
        found = {place: 2 * (VALUES + order) + 1 for order, place in enumerate(self.places)}
        self.pick = itemgetter(1, 3, 5, 7, *(found.get(place, -1) for place in range(len(fields))))
        self.optional = [found[place] for place in form.optional if place in found]


_layout = lru_cache(maxsize=1024)(_Layout)


class SampleEncoder:
    """Encodes one sensor's samples.

    Values beyond the kind's fields are padding, unless `accuracies` says that a receiver's stated accuracies
    come first among them. An optional value that is NaN is left out.
    """

    def __init__(
        self, source: str, sensor: str, kind: str, origin: Origin, *, accuracies: bool = False
    ) -> None:
        self.topic, form = sample_topic(sensor), _Form.of(kind, accuracies)
        self._sender, self._width = (source, form, origin), len(form.fields)
        self._optional = list(form.optional)
        self._writers: dict[tuple[tuple[int, ...], bool], _Writer] = {}

    def encode(
        self,
        seq: int,
        time_s: float,
        values: Sequence[float],
        due_ns: int = 0,
        release_s: float | None = None,
    ) -> bytes:
        absent: tuple[int, ...] = ()
        if self._optional or len(values) < self._width:
            unset = [place for place in self._optional if place < len(values) and isnan(values[place])]
            absent = (*unset, *range(len(values), self._width))
        key = absent, release_s is not None
        places, parts, pack = self._writers.get(key) or self._add_writer(*key)
        given = [values[place] for place in places] if absent else values[: self._width]
        now = monotonic_ns()
        parts[1::2] = seq, now, due_ns or now, time_s, *given, *(() if release_s is None else (release_s,))
        return pack(*parts)

    def _add_writer(self, absent: tuple[int, ...], released: bool) -> _Writer:
        layout = _layout(*self._sender, absent, released)
        writer = layout.places, layout.map.blank(), layout.map.struct.pack
        return self._writers.setdefault((absent, released), writer)

    def encode_many(
        self, seqs: Integers, times: Floats, values: Floats, due_ns: Integers, release: Floats
    ) -> list[bytes]:
        """What `encode` gives for each row."""
        if values.shape[1] < self._width:
            values = np.pad(values, ((0, 0), (0, self._width - values.shape[1])), constant_values=nan)
        unset = np.isnan(values[:, self._optional])
        if len(seqs) < _FEWEST_TOGETHER or (unset != unset[0]).any():
            return list(map(self.encode, *(each.tolist() for each in (seqs, times, values, due_ns, release))))
        absent = tuple(place for place, is_unset in zip(self._optional, unset[0], strict=True) if is_unset)
        layout, now = _layout(*self._sender, absent, True), monotonic_ns()
        stamps = np.column_stack([seqs, np.full(len(seqs), now), np.where(due_ns, due_ns, now)])
        return layout.map.pack_many(stamps, np.column_stack([times, values[:, layout.places], release]))


def sample_decoder(kind: str, *, accuracies: bool = False) -> Decoder:
    """A function from a body to (seq, sent_ns, due_ns, t_s, *values) and the map. It raises Malformed.

    With `accuracies`, those that a receiver states follow the values.
    Numbers that are not finite pass, so that the filter rejects them as it does in the array API.
    """
    fields, places = _Form.of(kind, accuracies)
    optional = [fields[place] for place in places]
    pick = itemgetter("seq", "sent_ns", "due_ns", "t_s", *fields)
    # A round trip through struct checks every type and range, and turns whole numbers into floats.
    layout = struct.Struct(f"3q{1 + len(fields)}d")
    to_bytes, from_bytes = layout.pack, layout.unpack

    def decode(body: bytes) -> tuple[tuple, Message]:
        if len(body) > MAX_BODY_BYTES:
            raise Malformed("too_large")
        try:
            message = unpackb(body)
            if message["v"] == VERSION and message["origin"] in ORIGINS:
                if "due_ns" not in message:
                    message["due_ns"] = message["sent_ns"]
                for name in optional:
                    if name not in message:
                        message[name] = nan
                    elif message[name] != message[name]:
                        message[name] = inf  # a NaN that was sent is a fault, not an absence
                return from_bytes(to_bytes(*pick(message))), message
        except (ValueError, TypeError, LookupError, OverflowError, struct.error, msgpack.UnpackException):
            pass
        unpack(body)  # raises the more basic causes
        raise Malformed("bad_field")

    return decode


class SampleBlock(NamedTuple):
    stamps: Integers  # seq, sent_ns and due_ns
    readings: Floats  # the time, and then the kind's values
    release_s: Floats  # NaN where none is given
    origin: Origin


class QuickDecoder:
    """Gives what `sample_decoder` gives, but only the origin of the map, so that most samples need no map.

    A body in a layout that has come before is read in one call, with every constant byte checked.
    """

    def __init__(self, kind: str, *, accuracies: bool = False) -> None:
        self._form, self._decode_any = _Form.of(kind, accuracies), sample_decoder(kind, accuracies=accuracies)
        self._layouts: dict[int, _Layout] = {}  # by size, the latest

    def decode(self, body: bytes) -> tuple[tuple, Origin]:
        if layout := self._layouts.get(len(body)):
            parts = layout.map.struct.unpack(body)
            if parts[::2] == layout.map.keys and not (
                layout.optional and any(isnan(parts[place]) for place in layout.optional)
            ):
                return layout.pick((*parts, nan)), layout.origin
        sample, message = self._decode_any(body)
        self._learn(len(body), sample, message)
        return sample, message["origin"]

    def decode_many(self, bodies: Sequence[bytes]) -> SampleBlock | None:
        """Of bodies that have one size. None if one is malformed, or if their origins differ."""
        layout = self._layouts.get(len(bodies[0])) if len(bodies) >= _FEWEST_TOGETHER else None
        if layout and (numbers := layout.map.unpack_many(bodies)):
            stamps, floats = numbers
            if not (layout.optional and np.isnan(floats).any()):
                readings = np.full((len(bodies), 1 + len(self._form.fields)), nan)
                given = [0, *(1 + place for place in layout.places)]
                readings[:, given] = floats[:, : len(given)]
                release_s = floats[:, -1] if layout.released else np.full(len(bodies), nan)
                return SampleBlock(stamps, readings, release_s, layout.origin)
        try:
            samples, maps = zip(*map(self._decode_any, bodies), strict=True)
        except Malformed:
            return None
        if len({each["origin"] for each in maps}) > 1:
            return None
        self._learn(len(bodies[0]), samples[0], maps[0])
        return SampleBlock(
            np.array([sample[:TIME_S] for sample in samples], np.int64),
            np.array([sample[TIME_S:] for sample in samples]),
            np.array([due if type(due := each.get("release_s")) is float else nan for each in maps]),
            maps[0]["origin"],
        )

    def _learn(self, size: int, sample: tuple, message: Message) -> None:
        source = message.get("source")
        if type(source) is str and len(source) <= _LONGEST_NAME and len(self._layouts) < _MOST_SIZES:
            absent = tuple(place for place in self._form.optional if isnan(sample[VALUES + place]))
            layout = _layout(source, self._form, message["origin"], absent, "release_s" in message)
            if layout.map.size == size:
                self._layouts[size] = layout
