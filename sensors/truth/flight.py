"""A simulated flight as far as it has gone, which answers for its true state at any time."""

import tempfile
import threading
import weakref
from collections.abc import Callable
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nav.arrays import Array
from nav.compiler import compile_entries
from nav.errors import RunError
from sensors.truth.ground import Ground
from sensors.truth.kernels import integrator, layout
from sensors.truth.kernels.ground import SOUND
from sensors.truth.landing import Landing
from sensors.truth.model import Model

_BUFFERS = threading.Lock()
_MAX_NODES = 2_000_000
_SHELVED_NODES = 1024  # at a time
_BLOCK = 1024  # rows for each call of the kernel, which is bound to buffers of this size


class TrueState(NamedTuple):
    """A row for each time, in SI and radians. Motion is that of the centre of mass."""

    position_fixed: Array
    velocity_fixed: Array  # relative to the planet
    quaternion: Array  # rot_fixed_from_body, scalar first
    density: Array
    pressure: Array
    temperature: Array
    wind_fixed: Array
    dynamic_pressure: Array
    mach: Array
    alpha: Array
    beta: Array
    total_angle: Array
    axial_coefficient: Array  # of the capsule alone
    force_body: Array  # specific force
    rate_body: Array  # relative to inertial space


class Motion(NamedTuple):
    """What an inertial sensor feels, in body axes."""

    force: Array
    rate: Array
    angular_acceleration: Array


class Truth:
    """Times outside the flight get the state at its nearer end. A `Simulator` extends it."""

    landing: Landing  # once the simulator has finished

    def __init__(self, model: Model, ground: Ground, segments: int) -> None:
        compile_entries([integrator.RUN, SOUND])  # side by side, the first time
        self.planet, self.ground, self.ground_radius_m = model.planet, ground, ground.radius_m
        self.gas_constant, self.heat_ratio = model.gas_constant, model.constants["heat_ratio"]
        self.parachute_factor, self.start_s = model.parachute_factor, model.start_s
        self.segment_starts = np.full(segments, np.inf)  # infinite for a segment that never started
        self.events: dict[str, float] = {}
        self.breaks = np.empty(0)  # the times at which the force may jump
        terrain = ground.surface, ground.waves, ground.grid
        self._tables = model.air, model.coefficients, model.amplitudes, *terrain, model.harmonics
        self._balance_times, self._centers = np.empty(0), np.zeros((1, 3))
        self._phases: np.ndarray = np.zeros(16, layout.PHASE_RECORD)
        self._nodes, self._counts = np.empty((4 * _SHELVED_NODES, layout.NODE)), np.array([1.0, self.start_s])
        self._nodes[0, : layout.SLOPE] = self.start_s, 0, *model.start
        self._scratch = np.zeros(layout.SCRATCH)
        self._times, self._rows = np.empty(_BLOCK), np.empty((_BLOCK, layout.TRUE_COLUMNS))
        self._bound: Callable[[int, int], int] | None = None
        self._shelf: _Shelf | None = None
        for name, value in model.constants.items():
            self._phases[name][0] = value

    @property
    def end_s(self) -> float:
        return float(self._last[layout.TIME])

    def center_of_mass(self, times: Array) -> Array:
        return self._centers[self._balance_times.searchsorted(times, side="right")]

    def motion(self, times: ArrayLike) -> Motion:
        rows = self._sample(times, layout.MOTION_COLUMNS)
        return Motion(rows[:, 0:3], rows[:, 3:6], rows[:, 6:9])

    def at(self, times: ArrayLike) -> TrueState:
        rows = self._sample(times, layout.TRUE_COLUMNS)
        density, pressure, dynamic_pressure, mach, axial, alpha, beta, total_angle = rows[:, 22:].T
        return TrueState(
            position_fixed=rows[:, 9:12],
            velocity_fixed=rows[:, 12:15],
            quaternion=rows[:, 18:22],
            density=density,
            pressure=pressure,
            temperature=pressure / (density * self.gas_constant),
            wind_fixed=rows[:, 15:18],
            dynamic_pressure=dynamic_pressure,
            mach=mach,
            alpha=alpha,
            beta=beta,
            total_angle=total_angle,
            axial_coefficient=axial,
            force_body=rows[:, 0:3],
            rate_body=rows[:, 3:6],
        )

    def _sample(self, wanted: ArrayLike, columns: int) -> Array:
        times = np.array(wanted, dtype=float, ndmin=1)
        rows = np.empty((len(times), columns))
        with _BUFFERS:
            for first in range(0, len(times), _BLOCK):
                count = min(_BLOCK, len(times) - first)
                self._times[:count] = times[first : first + count]
                self._run(count, columns)
                rows[first : first + count] = self._rows[:count, :columns]
        return rows

    def _run(self, count: int, columns: int) -> int:
        if self._bound is None:
            flight, buffers = (
                (self._nodes, self._counts, self._phases),
                (self._scratch, self._times, self._rows),
            )
            self._bound = integrator.RUN.bind(*flight, *self._tables, *buffers)
        return self._bound(count, columns)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_bound": None}

    # The rest is for the simulator.

    @property
    def _last(self) -> Array:
        return self._nodes[int(self._counts[0]) - 1]

    @property
    def state(self) -> Array:
        """At the end, as layout orders it."""
        return self._last[layout.STATE : layout.SLOPE]

    @property
    def observed(self) -> Array:
        """At the end, in layout's columns."""
        return self._scratch[0]

    def constant(self, name: str) -> float:
        return float(self._phases[name][int(self._last[layout.PHASE])])

    def change(self, **constants: float) -> None:
        """Start a phase. Its first node repeats the last time and state, with a derivative of its own."""
        index, now_s = int(self._last[layout.PHASE]), self.end_s
        if now_s > (self.breaks[-1] if len(self.breaks) else self.start_s):
            index += 1
            if index == len(self._phases):
                self._phases, self._bound = np.concatenate([self._phases, self._phases]), None
            self._phases[index] = self._phases[index - 1]
            self._make_room()
            self._nodes[int(self._counts[0])] = self._last
            self._counts[0] += 1
            self._last[layout.PHASE], self.breaks = index, np.append(self.breaks, now_s)
        for name, value in constants.items():
            self._phases[name][index] = value
        if not self.constant("burning"):
            self.state[layout.THRUST] = 0.0
        self.extend(now_s)

    def rebalance(self, time_s: float, center_of_mass_m: ArrayLike) -> None:
        self._balance_times = np.append(self._balance_times, time_s)
        self._centers = np.vstack([self._centers, center_of_mass_m])

    def extend(self, until_s: float) -> int:
        """Integrate to `until_s` or to the first event, and say which with one of layout's codes."""
        self._times[0] = until_s
        while (code := self._run(0, 0)) == layout.FULL:
            self._make_room()
        if code == layout.VIOLENT:
            raise self._too_violent()
        return code

    def _make_room(self) -> None:
        if self._counts[0] >= _MAX_NODES:
            raise self._too_violent()
        if self._counts[0] == len(self._nodes):
            full, self._nodes = self._nodes, np.empty((min(8 * len(self._nodes), _MAX_NODES), layout.NODE))
            self._nodes[: len(full)], self._bound = full, None

    def _too_violent(self) -> RunError:
        return RunError(
            f"the truth cannot be integrated beyond {self.end_s:.1f} s: its forces are too violent. "
            "Check the vehicle's mass and areas, and the atmosphere"
        )

    def shelve(self, before_s: float) -> None:
        """Move old nodes to a temporary file, so that a long flight's memory stays level."""
        while (count := int(self._counts[0])) > _SHELVED_NODES:
            if self._nodes[_SHELVED_NODES, layout.TIME] >= before_s:
                return
            self._shelf = self._shelf or _Shelf()
            self._shelf.add(self._nodes[:_SHELVED_NODES])
            self._nodes[: count - _SHELVED_NODES] = self._nodes[_SHELVED_NODES:count]
            self._counts[0] -= _SHELVED_NODES

    def unshelve(self) -> None:
        if self._shelf is not None:
            old = self._shelf.nodes()
            self._nodes, self._shelf, self._bound = np.concatenate([old, self._nodes]), None, None
            self._counts[0] += len(old)

    @property
    def shared(self) -> tuple[object, ...]:
        """What a copy that flies on from here need not duplicate."""
        return self.planet, self.ground, self._tables, self._shelf


class _Shelf:
    """Nodes in a temporary file, which goes when the last truth that holds it does."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None

    def add(self, nodes: Array) -> None:
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._file.write(nodes.data)
        except OSError as error:
            raise RunError(f"cannot keep the truth in a temporary file: {error.strerror}") from None

    def nodes(self) -> Array:
        assert self._file
        self._file.seek(0)
        return np.frombuffer(self._file.read()).reshape(-1, layout.NODE)
