"""The built-in filters behind one interface: samples in, in any order, and one estimate out for each."""

import struct
from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nav import linearisation, parts, reports
from nav.arrays import Array
from nav.compiler import compile_entries
from nav.configure import configure, estimate_fields, initialise
from nav.engine.advance import ADVANCE
from nav.errors import InputError
from nav.history import History
from nav.integrity.levels import FAILED, Reason, reason
from nav.kernels import layout
from nav.kernels.layout import BLOCK, LOG
from nav.kernels.workspace import NAV, call
from nav.maps import attach_maps
from nav.plugins import Filter, find_measurement
from nav.rejections import Rejections
from nav.settings.navigation import Settings
from nav.settings.sensor import WIDTHS
from nav.state import State
from nav.status import MAX_VALUES, ROW_WIDTH, Status

MAX_OUTAGE_S = 3600.0  # the longest silence that the filter will coast across

_ROW_BYTES = 8 * ROW_WIDTH
# By the number of values given: what writes a row, and the bytes of the NaNs that fill it.
_ROW_WRITERS = [
    (struct.Struct(f"{ROW_WIDTH - absent}d{8 * absent}s").pack_into, np.full(absent, np.nan).tobytes())
    for absent in range(MAX_VALUES, -1, -1)
]


def compile_kernels() -> None:
    """Compile the kernels, for every scenario. A Navigator compiles those that it needs itself."""
    compile_entries(parts.every_entry())


def step_through(filter: Filter, settings: Settings, rows: Array) -> tuple[Array, NDArray[np.int8]]:
    """Give a plug-in each row as the node would: with its sensor's values, and no padding."""
    widths = {index: WIDTHS[sensor.kind][0] for index, sensor in enumerate(settings.sensors)}
    estimates, statuses = np.empty((len(rows), len(filter.fields))), np.empty(len(rows), np.int8)
    for i, row in enumerate(rows):
        time_s, sensor, *values = row.tolist()
        statuses[i] = filter.step(int(sensor), time_s, values[: widths.get(sensor)])
        estimates[i] = filter.estimate
    return estimates, statuses


class Navigator:
    """An error-state filter: EKF, iterated, unscented or adaptive, as `settings.filter` says."""

    def __init__(self, settings: Settings | Mapping[str, Any]) -> None:
        self.settings = settings = (
            settings if isinstance(settings, Settings) else Settings.model_validate(settings)
        )
        self.fields = estimate_fields(settings)
        self._measurements = {
            index: find_measurement(sensor.measurement)
            for index, sensor in enumerate(settings.sensors)
            if sensor.kind == "custom" and sensor.measurement
        }
        self._navs = np.zeros(1, NAV)
        self._nav = nav = self._navs[0]
        self._state, self._log = nav.state, nav.log
        self._estimates = nav.estimates[:, : len(self.fields)]
        self.estimate: Array = self._estimates[0]
        # A memoryview reads and writes single values several times faster than an array does.
        self._log_bytes, self._statuses = nav.log.data.cast("B"), nav.statuses.data
        self._status_array, self._stop_on_news = nav.statuses, self._navs["stop_on_news"].view(np.int64).data
        self._news_bits = self._navs["news"].view(np.int64).data
        self.parts = configure(nav.config, settings).parts
        self._maps = attach_maps(nav.config, settings)
        parts.link(nav.config, settings)
        self._advance = ADVANCE.bind(self._navs)
        self._reporter = reports.Reporter(nav, settings, self.parts)
        self._history = History(nav)
        self._dimension, self._x = int(nav.config.dimension), nav.state.x[: nav.config.dimension]
        self._covariance, self._readout = (
            nav.state.covariance[: self._dimension, : self._dimension],
            nav.readout,
        )
        self._spherical = bool(nav.config.spherical)
        self.reset()

    def reset(self) -> None:
        """Forget every sample."""
        self._history.clear_state()
        initialise(self._state, self._nav.config, self.settings)
        if self._nav.config.terrain.mapped:
            call(self._nav.config.parts.map_ground, self._nav, 0)
        self._history.restart()
        self._rejections = Rejections()
        self._ahead: Array | None = None
        self._ahead_at = 0
        self._diverged: list[Reason] = []
        self._news: list[tuple[str, reports.Report]] = []
        self._announced: dict[str, float] = {}
        self._advance(0, 0)
        self._state.next_health, self._nav.news = self._state.time, 0

    def step(self, sensor: int, time_s: float, values: Sequence[float]) -> int:
        """Take one sample of `settings.sensors[sensor]`, and refresh `estimate`. Returns a Status."""
        history = self._history
        slot = history.count % LOG
        write, padding = _ROW_WRITERS[len(values)]
        write(self._log_bytes, slot * _ROW_BYTES, time_s, sensor, *values, padding)
        if not self._advance(slot, 1):
            return self._settle(self._log[slot].copy())
        if (slot + 1) % BLOCK:  # between checkpoints `extend` only counts, and the call is worth saving
            history.count += 1
        else:
            history.extend(1)
        return self._statuses[0]

    def rehearse(self, sensor: int, time_s: float, values: Sequence[float]) -> None:
        """Do the work of a step and undo it, which brings its code and data into the processor's caches."""
        slot, news = self._history.count % LOG, self._news_bits[0]
        write, padding = _ROW_WRITERS[len(values)]
        self._history.save()
        write(self._log_bytes, slot * _ROW_BYTES, time_s, sensor, *values, padding)
        self._advance(slot, 1)
        self._history.restore()
        self._advance(0, 0)
        self._news_bits[0] = news

    def run(self, rows: ArrayLike, *, until_news: bool = False) -> tuple[Array, NDArray[np.int8]]:
        """Take rows of time, sensor and values. Returns what `step` would have: estimates and statuses.

        With `until_news` it stops after the first row that may have left `news`, and returns fewer.
        """
        rows = np.asarray(rows, dtype=float)
        if rows.ndim != 2 or rows.shape[1] != ROW_WIDTH:
            raise InputError(
                f"rows need {ROW_WIDTH} columns (time, sensor, values padded with NaN), not {rows.shape}"
            )
        if type(self).step is not Navigator.step:  # a subclass's own step must see every sample
            return step_through(self, self.settings, rows)
        estimates, statuses = np.empty((len(rows), len(self.fields))), np.empty(len(rows), np.int8)
        done = 0
        while done < len(rows):
            self._stop_on_news[0] = until_news
            taken, offered = self._offer(rows[done : done + BLOCK])
            self._stop_on_news[0] = False
            estimates[done : done + taken] = self._estimates[:taken]
            statuses[done : done + taken] = self._status_array[:taken]
            done += taken
            if until_news and taken and self._news_bits[0]:
                break
            if taken < offered:
                statuses[done] = self._settle(rows[done])
                estimates[done] = self.estimate
                done += 1
                if until_news:
                    break
        if done:
            self.estimate[:] = estimates[done - 1]
        return estimates[:done], statuses[:done]

    def _offer(self, rows: Array) -> tuple[int, int]:
        """Give the kernel the rows up to the next checkpoint. Returns how many it took, of how many."""
        slot = self._history.count % LOG
        offered = min(len(rows), BLOCK - slot % BLOCK)
        self._log[slot : slot + offered] = rows[:offered]
        taken = self._advance(slot, offered)
        self._history.extend(taken)
        return taken, offered

    def _settle(self, row: Array) -> int:
        """Deal with a row that the kernel handed back."""
        if self._nav.halt == layout.OUT_OF_ORDER:
            status = (
                self._hold(row) if self._history.time_of(row) > self._state.row_time else self._insert(row)
            )
        else:
            status = self._assist(row)
        if status == Status.REWOUND or status >= Status.REPEATED:
            self._rejections.by_status[Status(status)] += 1
        if status >= Status.REPEATED and self._is_a_loss(row, status):
            self._rejections.lose(int(row[1]), self._state.held.time)
        self._advance(0, 0)
        return int(status)

    def _is_a_loss(self, row: Array, status: int) -> bool:
        """A sample that came twice is none, nor one from before the flight, nor a range with no return."""
        if row[1] not in range(len(self.settings.sensors)):
            return False
        if status == Status.INVALID:
            return self._nav.config.sensors[int(row[1])].observes[0] != layout.Quantity.RANGE
        if status == Status.AHEAD:
            return True
        return self._state.row_sensor >= 0 and not self._history.holds(row)

    def _assist(self, row: Array) -> int:
        """Do for a row what the kernel cannot, and offer it again."""
        nav = self._nav
        if nav.halt == layout.NEEDS_PLUGIN:
            name = self.settings.sensors[int(row[1])].measurement or ""
            linearisation.supply(nav, self._measurements[int(row[1])], name, self.parts, row[2:])
            if self._offer(row[None])[0]:
                return self._statuses[0]
        if nav.halt == layout.DIVERGED:
            text = "a sample would have made the estimate infinite, and was rejected: the filter has diverged"
            name = self.settings.sensors[int(row[1])].name
            self._diverged = self._diverged or [reason(name, row[0], text, FAILED)]
            self._apply(self._history.rewind(self._history.count)[0])
        return Status.INVALID

    def _apply(self, rows: Array) -> int:
        """Take rows that are in order, however far apart. Returns the last one's status."""
        status: int = Status.USED
        allowed, self._nav.may_jump = self._nav.may_jump, True
        while len(rows):
            taken, offered = self._offer(rows)
            status = self._statuses[taken - 1] if taken == offered else self._assist(rows[taken])
            rows = rows[min(taken + 1, offered) :]
        self._nav.may_jump = allowed
        return status

    def _insert(self, row: Array) -> int:
        """Rewind to a late row's place, and re-apply everything since."""
        time_s, sensor = self._history.time_of(row), int(row[1])
        if (
            time_s < self.settings.entry.time_s
            or row[0] < self._state.row_time - self.settings.filter.rewind_s
        ):
            return Status.STALE
        place = self._history.place_of(time_s, sensor)
        if place is None:
            return Status.STALE
        if self._history.key_at(place) == (time_s, sensor):
            return Status.REPEATED
        news = self._nav.news
        before, after = self._history.rewind(place)
        self._apply(before)
        status = self._apply(row[None])
        self._apply(after)
        # The other sources' innovations have been reported once already.
        self._nav.news = news | (self._nav.news & (layout.EVENT_NEWS | 1 << sensor))
        return Status.REWOUND if status == Status.USED else status

    def _hold(self, row: Array) -> int:
        """A jump in time is a bad stamp or the end of an outage. The very next sample tells which."""
        held, self._ahead = self._ahead, None
        if row[0] - self._state.row_time > MAX_OUTAGE_S:
            return Status.AHEAD
        confirms = held is not None and self._ahead_at == self._history.count and (held[:2] != row[:2]).any()
        if held is not None and confirms and row[0] >= held[0] - self.settings.filter.rewind_s:
            if self._apply(held[None]) != Status.INVALID:
                self._rejections.by_status[Status.AHEAD] -= 1
                self._rejections.lost[int(held[1])] -= 1
            if self._offer(row[None])[0]:
                return self._statuses[0]
            if self._nav.halt != layout.OUT_OF_ORDER:
                return self._assist(row)
            if self._history.time_of(row) <= self._state.row_time:
                return self._insert(row)
        self._ahead, self._ahead_at = row.copy(), self._history.count
        return Status.AHEAD

    @property
    def rejected(self) -> int:
        return self._rejections.by_status.total() - self._rejections.by_status[Status.REWOUND]

    def counts(self) -> dict[str, int]:
        """Samples that were rewound, and those rejected, by cause."""
        return {
            status.name.lower(): count
            for status, count in sorted(self._rejections.by_status.items())
            if count
        }

    @property
    def news(self) -> list[tuple[str, reports.Report]]:
        """Events, innovations and health since the caller last cleared this list.

        They are written out only when asked for, so that a node can send its estimate first.
        """
        if bits := self._news_bits[0]:
            self._news_bits[0] = 0
            for index in self._reporter.names:
                if bits >> index & 1:
                    self._news.append(("innovation", self._reporter.innovation(index)))
            if bits & layout.EVENT_NEWS:
                fresh = [event for event in self.events() if self._is_new(event)]
                self._announced.update((event["name"], event["t_s"]) for event in fresh)
                self._news += [("event", event) for event in fresh]
            if bits & layout.HEALTH_NEWS:
                self._news.append(("health", self.health()))
        return self._news

    def _is_new(self, event: reports.Report) -> bool:
        """A rewind may shift an event a little, which is no news."""
        return bool(
            event["t_s"] > self._announced.get(event["name"], -np.inf) + self.settings.filter.rewind_s
        )

    def events(self) -> list[reports.Report]:
        return self._reporter.events()

    def health(self) -> reports.Report:
        return self._reporter.health() | {"trust": self.trust()}

    def trust(self) -> reports.Report:
        """The level, the reasons for it, and what has been cross-checked."""
        return self._reporter.trust(self._rejections, self._diverged)

    def start_segment(self, name: str, time_s: float) -> None:
        """For a flight computer, which decides this as it flies. Any that it has skipped start too."""
        names, starts = (
            [each.name for each in self.settings.vehicle.segments],
            self._nav.config["segments"]["start"],
        )
        if name in names:
            earlier = starts[1 : names.index(name) + 2]
            earlier[:] = np.minimum(earlier, time_s)

    def copy(self) -> "Navigator":
        """An independent filter that will give the same bits as this one."""
        twin = type(self)(self.settings)
        twin._history.become(self._history)
        twin._nav.config["segments"], twin._nav.news = self._nav.config["segments"], self._nav.news
        if self._nav.config.filter == layout.ADAPTIVE:
            twin._nav["residuals"], twin._nav["corrections"] = (
                self._nav["residuals"],
                self._nav["corrections"],
            )
        twin.estimate[:], twin._diverged = self.estimate, self._diverged
        twin._rejections = deepcopy(self._rejections)
        twin._readout[:] = self._readout
        twin._ahead, twin._ahead_at = self._ahead, self._ahead_at
        twin._news, twin._announced = list(self._news), dict(self._announced)
        return twin

    @property
    def state(self) -> State:
        return State(self._state["time"], self._x, self.parts, spherical=self._spherical)

    @property
    def covariance(self) -> Array:
        """Of the whole error state, laid out as `parts` says."""
        return self._covariance.copy()

    @property
    def nav_covariance(self) -> Array:
        """Of position, velocity and attitude, with the readout error that the published sigmas include."""
        covariance = self._covariance[:9, :9].copy()
        isotropic, arm = self._readout[0], self._readout[1:]
        covariance[3:6, 3:6] += (isotropic + np.dot(arm, arm)) * np.eye(3) - np.outer(arm, arm)
        return covariance

    def error(self, position_fixed: ArrayLike, velocity_fixed: ArrayLike, quaternion: ArrayLike) -> Array:
        return self.state.error(position_fixed, velocity_fixed, quaternion)
