"""The recorder: a lossless reader that writes run.mcap, estimates.csv and summary.json."""

import gc
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryFile
from time import monotonic

import numpy as np

from bus import messages
from bus.errors import PeerGone, Stopped
from bus.estimate_codec import EstimateBlock, EstimateDecoder
from bus.link import Reader
from bus.messages import ESTIMATE, SAMPLE, Frames
from nav.errors import RunError
from replay.recording import run_folder
from replay.recording.mcap_writer import McapLog
from replay.recording.state_table import StateTable
from replay.recording.summary import Summary
from replay.reference.trajectory import Trajectory

FORMAT = 1
METADATA = "edlnav"
FLUSH_S = 0.5
NAP_S = 0.006  # less than the queues take to fill at any speed
CHUNK = 1024  # messages, which are decoded, compressed and tabulated together
_IS_ESTIMATE, _IS_SAMPLE, _IS_OTHER = range(3)


class _Roles(dict[bytes, int]):
    def __missing__(self, topic: bytes) -> int:
        role = _IS_ESTIMATE if topic == ESTIMATE else _IS_SAMPLE if topic.startswith(SAMPLE) else _IS_OTHER
        return self.setdefault(topic, role)


def _picked(frames: Frames, places: np.ndarray) -> Frames:
    return list(map(frames.__getitem__, places.tolist()))


class Recorder:
    def __init__(self, link: Reader, folder: Path, reference: Trajectory | None = None) -> None:
        self._link, self._folder = link, folder
        self._summary = Summary(link.welcome, reference)
        self._decoder = EstimateDecoder(link.welcome["fields"])
        # Messages are stamped with the node's monotonic clock, shown as Unix time.
        self._stamp_ns = link.welcome["start_unix_ns"]
        self._unix_offset_ns = self._stamp_ns - link.welcome["start_ns"]
        self._roles, self._pass_is_new = _Roles(), False

    def run(self) -> None:
        """Record until `finish`. Whatever ends the run sooner, what has come is kept."""
        cause: str | None = "the recorder failed"
        try:
            with ExitStack() as files:
                self._open(files)
                self._record()
            cause = None
        except OSError as error:
            cause = f"cannot write to {self._folder}: {error.strerror}. The recording is cut short"
            raise RunError(cause) from None
        except (PeerGone, Stopped) as error:
            cause = str(error) or "the recorder was stopped"
            raise
        finally:
            with suppress(*([OSError] if cause else [])):
                run_folder.write_json(self._folder / run_folder.SUMMARY, self._summary.content(cause))
        self._link.acknowledge()

    def _open(self, files: ExitStack) -> None:
        welcome = self._link.welcome
        file = files.enter_context((self._folder / run_folder.RECORDING).open("xb"))
        spool = files.enter_context(TemporaryFile(dir=self._folder))  # noqa: SIM115
        self._log = McapLog(file, spool, METADATA, {"format": str(FORMAT), "scenario": welcome["scenario"]})
        self._log.write_chunk([messages.WELCOME], [self._link.welcome_body], self._stamp_ns)
        table = StateTable(self._folder / run_folder.ESTIMATES, welcome["fields"], self._summary.planet)
        self._table = files.enter_context(table)
        gc.freeze()
        files.callback(gc.unfreeze)

    def _record(self) -> None:
        waiting: Frames = []
        flush_at = monotonic() + FLUSH_S
        try:
            for frames in self._link.bursts(NAP_S):
                waiting += frames
                while len(waiting) >= 2 * CHUNK:
                    self._write(waiting)
                if monotonic() >= flush_at:
                    self._write(waiting)
                    flush_at = monotonic() + FLUSH_S
        except (PeerGone, Stopped):
            self._close(waiting)
            raise
        self._close(waiting)

    def _write(self, waiting: Frames) -> None:
        """Take a chunk of messages from those that wait. It ends with any reset, and splits no pair."""
        topics = waiting[: 2 * CHUNK : 2]
        if messages.RESET in topics:
            del topics[topics.index(messages.RESET) + 1 :]
        elif topics[-1:] == [ESTIMATE]:
            topics.pop()
        if not topics:
            return
        bodies = waiting[1 : 2 * len(topics) : 2]
        del waiting[: 2 * len(topics)]

        roles = np.fromiter(map(self._roles.__getitem__, topics), np.int8, len(topics))
        places, stamps_ns = np.flatnonzero(roles == _IS_ESTIMATE), np.full(len(topics), self._stamp_ns)
        order = np.arange(len(topics))
        order[places] += 1  # the node sends an estimate ahead of its sample, and the file has it after
        order[places + 1] -= 1
        if len(places):
            block = self._decoder.decode(_picked(bodies, places))
            stamps_ns[places] = block.stamps["received_ns"] + self._unix_offset_ns
        self._log.write_chunk(
            _picked(topics, order), _picked(bodies, order), np.maximum.accumulate(stamps_ns)
        )
        self._stamp_ns = int(stamps_ns.max())

        if len(places):
            self._tabulate(block)
        for place in np.flatnonzero(roles == _IS_OTHER).tolist():
            self._summary.add(topics[place], bodies[place])
        self._pass_is_new |= topics[-1] == messages.RESET

    def _tabulate(self, block: EstimateBlock) -> None:
        if self._pass_is_new:
            self._table.restart()
            self._summary.begin_pass()
            self._pass_is_new = False
        self._table.write(block.table)
        self._summary.add_estimates(block.stamps, block.table, block.counts)

    def _close(self, waiting: Frames) -> None:
        while waiting and waiting[::2] != [ESTIMATE]:
            self._write(waiting)
        self._log.finish()
