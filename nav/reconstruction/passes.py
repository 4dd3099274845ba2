"""One pass of the smoother: the filter itself, stopped at nodes, and then the way back through them.

Passes after the first are Gauss-Newton steps. At each node the filter is put back on the previous pass's
smoothed path, so that it linearises there, and its true mean rides along as an offset from that path.
The prior and every sample are thus used exactly once in each pass. The innovations of such a pass are not the
filter's own, so it does not judge them: it fuses the values that the first pass fused, and widens the
covariance where the first pass gave way to a sensor.
"""

from collections.abc import Callable

import numpy as np

from nav.arrays import Array
from nav.compiler import compile_entries
from nav.errors import InputError
from nav.kernels import layout
from nav.kernels.errors import attitude_of, set_attitude
from nav.kernels.vector import Quaternion, inverse, multiply
from nav.navigator import Navigator
from nav.reconstruction import rts
from nav.reconstruction.landing import Fix
from nav.reconstruction.samples import Samples
from nav.settings.navigation import Settings
from nav.status import Status

NODE_INTERVAL_S = 0.1
MAX_NODES = 200_000  # about 3 GB, and five hours of flight
_LANES = 8  # the kernels work on rows of a multiple of this length
_UPDATE_NEWS = layout.EVENT_NEWS - 1
_REPORT_EVERY = 256  # nodes

Report = Callable[[float], None]


class Diverged(Exception):
    """The state is no longer finite."""


class Passes(Navigator):
    """After `go_back`, `x`, `variance`, `kept` and `table` hold a row for each node."""

    def __init__(self, settings: Settings, samples: Samples) -> None:
        super().__init__(settings)
        self._rows, self._times, self.spherical = samples.rows, samples.rows[:, 0].copy(), self._spherical
        self._repeated_verdicts = self._nav["traced"]["verdicts"]
        self._nav.config.tracing = 1
        self._covariance = self._state.covariance[: self._dimension, : self._dimension]
        self.wind_decay = float(self._nav.config.climb_decay[self._nav.config.wind])
        self.prior_sigma = np.sqrt(self._covariance.diagonal())
        # The state's record begins with what an estimate is described from, beside its mean and covariance.
        context_size = np.asarray(self._state).dtype.fields["x"][1]  # type: ignore[index]
        self._context = np.asarray(self._state).reshape(1).view(np.uint8)[:context_size]
        self._first_attitude: Quaternion | None = self._find_first_attitude()

        most, width = self._most_nodes(samples), -(-self._dimension // _LANES) * _LANES
        compile_entries([rts.LEAVE_NODE, rts.SMOOTH_NODE])
        self._work, self._nodes = np.zeros(1, rts.WORK), np.zeros((most, rts.VECTORS, width))
        self._links, self._owners = np.zeros((0, 2, width)), np.zeros(0, np.int64)
        self._contexts = np.zeros((most, context_size), np.uint8)
        self._link_ends = [0] * most
        # What the first pass decides, by node: where its rows end, and what became of the last.
        self._row_ends: list[int] = []
        self._verdicts: dict[int, list[int]] = {}
        self._widenings: dict[int, Array] = {}

    @property
    def x(self) -> Array:
        return self._nodes[: len(self._row_ends), rts.X, : self._dimension]

    @property
    def variance(self) -> Array:
        return self._nodes[: len(self._row_ends), rts.VARIANCE, : self._dimension]

    def go_out(self, report: Report, *, again: bool) -> None:
        """`again` linearises about the path that `go_back` has left."""
        self._restart(again)
        leave, node, done = self._make_room(0), 0, 0
        while True:
            if not again:
                self._note_decisions(node, done)
            used = self._link_ends[node] = leave(node, again)
            self._contexts[node] = self._context
            if done == len(self._rows):
                break
            if used + self._dimension > len(self._owners):
                leave = self._make_room(used)
            node += 1
            done = self._fly_again(node) if again else self._fly_on(done)
            if not node % _REPORT_EVERY:
                report(done / len(self._rows))
        if not np.isfinite(self._covariance).all():
            raise Diverged

    def end_at(self, fix: Fix) -> None:
        last = self._nodes[len(self._row_ends) - 1, :, : self._dimension]
        last[rts.OFFSET], self._covariance[:] = fix.update(
            last[rts.X], last[rts.OFFSET], self._covariance, self.spherical
        )

    def go_back(self, report: Report) -> float:
        """Returns the furthest that any state moved, in its own sigmas."""
        count, ends = len(self._row_ends), self._link_ends
        self.table = np.empty((count, len(self.fields)))
        self.kept = np.zeros((count, rts.KEPT_WIND + 2, rts.KEPT_WIND + 2))
        self.held = np.empty(count, np.int64)  # the motion sensor in force
        smooth, held = rts.SMOOTH_NODE.bind(*self._arrays(), self.kept), self._state["held"]
        self._work["furthest"] = 0.0
        for node in reversed(range(count)):
            self._context[:] = self._contexts[node]
            smooth(node, *(ends[node : node + 2] if node < count - 1 else (-1, -1)))
            self._advance(0, 0)
            self.table[node], self.held[node] = self.estimate, held["sensor"]
            if not node % _REPORT_EVERY:
                report(1 - node / count)
        if not np.isfinite(self.table).all():
            raise Diverged
        return float(self._work["furthest"][0])

    def _fly_on(self, first: int) -> int:
        """For an interval, or up to any update within it. Returns the next row."""
        times = self._times
        due = max(self._state["time"], times[first - 1] if first else -np.inf) + 0.999 * NODE_INTERVAL_S
        return self._fly(first, min(max(times.searchsorted(due), first) + 1, len(times)), _UPDATE_NEWS)

    def _fly_again(self, node: int) -> int:
        first, end = self._row_ends[node - 1 : node + 1]
        if node in self._widenings:
            self._covariance += self._widenings[node]
        if verdicts := self._verdicts.get(node):
            first = self._fly(first, end - 1)
            self._repeated_verdicts[:] = verdicts
        self._fly(first, end)
        self._repeated_verdicts[:] = Status.STANDBY
        return end

    def _fly(self, first: int, end: int, until_news: int = 0) -> int:
        news = self._news_bits
        news[0] = 0
        while first < end and not news[0] & until_news:
            count, news[0] = min(end - first, layout.BLOCK), 0
            self._log[:count] = self._rows[first : first + count]
            first += (taken := self._advance(0, count))
            if taken < count and self._nav["halt"] != layout.HAS_NEWS:
                if self._assist(self._rows[first]) == Status.INVALID:
                    raise Diverged
                first += 1
        return first

    def _note_decisions(self, node: int, row_end: int) -> None:
        traced, size = self._nav["traced"], self._dimension
        self._row_ends.append(row_end)
        if traced["updated"]:
            self._verdicts[node] = self._nav["update"]["status"].tolist()
        if traced["updated"] and traced["widened"]:
            self._widenings[node] = (traced["covariance"] - traced["unwidened"])[:size, :size].copy()

    def _arrays(self) -> tuple[np.ndarray, ...]:
        return self._navs, self._work, self._nodes, self._links, self._owners

    def _make_room(self, used: int) -> Callable[[int, int], int]:
        """For the links, whose rows are known only as they come. Returns `leave_node`, bound to them."""
        if used + self._dimension > len(self._owners):
            rows = used + used // 8 + 256 * self._dimension
            self._links.resize((rows, *self._links.shape[1:]), refcheck=False)
            self._owners.resize(rows, refcheck=False)
        return rts.LEAVE_NODE.bind(*self._arrays())

    def _restart(self, again: bool) -> None:
        self.reset()
        if self._first_attitude:
            set_attitude(self._x, self._first_attitude)
            self._state.levelling.preset = True
        if not again:
            self._row_ends, self._verdicts, self._widenings = [], {}, {}
        traced = self._nav["traced"]
        traced["repeating"], traced["updated"] = again, 0
        self._nav.may_jump, self._nav.stop_on_news, self._repeated_verdicts[:] = (
            True,
            not again,
            Status.STANDBY,
        )

    def _find_first_attitude(self) -> Quaternion | None:
        """Where the samples give it, it is set before the first node, so that it is not taken for a turn."""
        config = self._nav.config
        is_recorded = (config["sensors"]["kind"][: config.sensor_count] == layout.RECORDED).any()
        if self._state.aligned or not (config.levels or is_recorded):
            return None
        done = 0
        while not self._state.aligned and done < len(self._rows):
            self._apply(self._rows[done : done + 1])
            done += 1
        # That has turned with the last sample. Flying from it again shows by how much.
        self._first_attitude = turned = attitude_of(self._x)
        self._restart(again=False)
        self._fly(0, done)
        return multiply(multiply(turned, inverse(attitude_of(self._x))), turned)

    def _most_nodes(self, samples: Samples) -> int:
        """An upper bound: one for each interval, for each aiding sample, and for each of the filter's own."""
        config, times = self._nav.config, samples.rows[:, 0]
        own = [config.sensors[index].interval for index in range(config.sensor_count, config.source_count)]
        counts = [1 + np.count_nonzero(np.diff(times // (0.99 * each))) for each in (NODE_INTERVAL_S, *own)]
        aiding = int((~samples.is_motion).sum())
        if (likely := max(counts) + aiding) > MAX_NODES:
            raise InputError(
                f"smoothing would take {likely:,} nodes, and the limit is {MAX_NODES:,}: ten for each "
                "second, and one for each aiding sample. Shorten the recording with "
                "`edlnav run RUN_DIR --until SECONDS`"
            )
        return int(sum(counts)) + aiding + 2
