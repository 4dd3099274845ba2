"""The recorded sample messages of one pass, gathered into the rows that the filter was given."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from bus.messages import Malformed
from bus.sample_codec import QuickDecoder, sample_topic
from bus.samples import Origin
from nav.arrays import Array
from nav.status import ROW_WIDTH
from replay.recording.mcap_reader import Message

if TYPE_CHECKING:
    from replay.scenario.schema import Scenario


class SampleTable:
    def __init__(self, scenario: "Scenario") -> None:
        self._scenario = scenario
        self._inlets = {
            sample_topic(sensor.name).decode(): (
                index,
                sensor.name,
                QuickDecoder(sensor.kind, accuracies=True),
            )
            for index, sensor in enumerate(scenario.sensors)
        }
        self.origins: dict[str, Origin] = {}  # of each sensor that sent any
        self._rows, self._release, self._stamps_ns = bytearray(), bytearray(), bytearray()

    def next_pass(self) -> "SampleTable":
        table = SampleTable(self._scenario)
        table.origins = self.origins
        return table

    def add(self, samples: Sequence[Message], unreadable: Callable[[str, Malformed], Exception]) -> None:
        samples = [sample for sample in samples if sample[0] in self._inlets]
        alike = defaultdict(list)
        for place, (topic, body, _) in enumerate(samples):
            alike[topic, len(body)].append(place)
        rows, release = np.full((len(samples), ROW_WIDTH), np.nan), np.empty(len(samples))
        groups = [(topic, places) for (topic, _), places in alike.items()]
        for topic, places in groups:
            index, name, decoder = self._inlets[topic]
            if block := decoder.decode_many([samples[place][1] for place in places]):
                own = np.array(places)
                rows[own, 0], rows[own, 1], release[own] = block.readings[:, 0], index, block.release_s
                rows[own, 2 : 1 + block.readings.shape[1]] = block.readings[:, 1:]
                if self.origins.get(name) != "simulated":
                    self.origins[name] = block.origin
            elif len(places) > 1:
                groups += [(topic, [place]) for place in places]
            else:
                try:
                    decoder.decode(samples[places[0]][1])
                except Malformed as error:
                    raise unreadable(topic, error) from None
        self._rows += rows.tobytes()
        self._release += release.tobytes()
        self._stamps_ns += np.array([sample[2] for sample in samples], np.uint64).tobytes()

    def content(self) -> tuple[Array, Array]:
        """The rows, and when each is due. A live source states no such time, so it replays as it arrived."""
        release, stamps_ns = np.frombuffer(self._release), np.frombuffer(self._stamps_ns, np.int64)
        if len(release) and not np.isfinite(release[0]):
            release[0] = self._scenario.entry.time_s
        stated = np.maximum.accumulate(np.arange(len(release)) * np.isfinite(release))
        release = release[stated] + (stamps_ns - stamps_ns[stated]) / 1e9
        return np.frombuffer(self._rows).reshape(-1, ROW_WIDTH), np.maximum.accumulate(release)
