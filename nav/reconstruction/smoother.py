"""The iterated Rauch-Tung-Striebel smoother."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nav.arrays import Array
from nav.error_states import Parts
from nav.errors import RunError
from nav.kernels import layout, output
from nav.reconstruction.landing import Fix
from nav.reconstruction.passes import Diverged, Passes
from nav.reconstruction.samples import Samples, coasting_variance, explained
from nav.settings.navigation import Settings
from nav.state import State

SETTLED_SIGMAS = 0.1  # a pass that moves no state further than this is the last
_DIVERGING_SIGMAS = 1.0  # a pass that moves a state further than this, and further than the pass before
_TURN = slice(layout.ATTITUDE, layout.ATTITUDE + 3)

Progress = Callable[[str, float], None]


@dataclass(frozen=True)
class Trajectory:
    """One row for each node. `columns` are the filter's fields."""

    columns: dict[str, Array]
    x: Array
    covariance: Array  # of position, velocity, attitude and wind, with the errors of readout
    sigma: Array  # of every error state
    spherical: bool
    parts: Parts
    wind_decay: float  # 1/m: how quickly the wind is taken to change with height

    @property
    def time(self) -> Array:
        return self.columns["t_s"]

    @property
    def quaternion(self) -> Array:
        return self.x[:, [layout.SCALAR, *range(layout.ATTITUDE, layout.ATTITUDE + 3)]]

    def part(self, name: str, width: int = 1, sensor: str = "") -> tuple[Array, Array]:
        """A part of the state and its sigmas. They are zero where the scenario does not estimate it."""
        found = self.parts.get(f"{name}_{sensor}") or self.parts.get(name, slice(0))
        values, sigmas = np.zeros((2, len(self.x), width))
        count = self.x[:, found][:, :width].shape[1]
        values[:, :count], sigmas[:, :count] = self.x[:, found][:, :count], self.sigma[:, found][:, :count]
        return values, sigmas

    def state(self, node: int) -> State:
        return State(self.time[node], self.x[node], self.parts, spherical=self.spherical)

    def __getitem__(self, nodes: np.ndarray | slice) -> "Trajectory":
        columns = {name: values[nodes] for name, values in self.columns.items()}
        rows = {name: getattr(self, name)[nodes] for name in ("x", "covariance", "sigma")}
        return replace(self, columns=columns, **rows)


@dataclass(frozen=True)
class Smoothed:
    trajectory: Trajectory
    prior: Array  # the nominal state that the filter started from
    prior_sigma: Array
    start: Array  # and the smoothed one
    unfixed_end: Array  # the filter's last state
    fix: Fix | None
    steps_sigma: tuple[float, ...] = ()  # the furthest that each pass moved any state
    diverged: bool = False  # later passes drew apart, so this is the first

    @property
    def settled(self) -> bool:
        return self.steps_sigma[-1] < SETTLED_SIGMAS


def smooth(
    settings: Settings,
    samples: Samples,
    *,
    choose_fix: Callable[[Array, Array], Fix | None] = lambda x, covariance: None,
    passes: int = 8,
    progress: Progress = lambda stage, share: None,
) -> Smoothed:
    """`choose_fix` is shown the filter's last state and covariance, and may give a landing fix."""
    smoother, fix, diverged = Passes(settings, samples), None, False
    prior = unfixed_end = np.empty(0)

    def make_pass(number: int) -> float:
        nonlocal prior, unfixed_end, fix
        stage = f"Smoothing, pass {number}"
        progress(stage, 0.0)
        try:
            smoother.go_out(lambda share: progress(stage, 0.8 * share), again=number > 1)
            if number == 1:
                prior, unfixed_end = smoother.x[[0, -1]]
                fix = choose_fix(unfixed_end, smoother.covariance)
            if fix:
                smoother.end_at(fix)
            return smoother.go_back(lambda share: progress(stage, 0.8 + 0.2 * share))
        except Diverged:
            if number == 1:
                raise RunError(explained("the smoother's state did not stay finite", samples.trust)) from None
            return np.inf

    steps = [make_pass(1)]
    while len(steps) < passes and steps[-1] >= SETTLED_SIGMAS and settings.filter.kind != "adaptive":
        steps.append(make_pass(len(steps) + 1))
        if diverged := not steps[-1] < max(steps[-2], _DIVERGING_SIGMAS):
            steps = [make_pass(1)]
            break

    columns = dict(zip(smoother.fields, smoother.table.T, strict=True))
    if "ca" not in columns:  # without air data ports these are the live estimates, which are not smoothed
        columns = {name: values for name, values in columns.items() if name not in output.WITH_AIR}
    if settings.filter.model == "strapdown":
        coasting = coasting_variance(settings, samples, columns["t_s"], smoother.held)
        smoother.kept[:, _TURN, _TURN] += coasting[:, None, None] * np.eye(3)
    sigma, start = np.sqrt(smoother.variance), smoother.x[0].copy()
    trajectory = Trajectory(
        columns, smoother.x, smoother.kept, sigma, smoother.spherical, smoother.parts, smoother.wind_decay
    )
    distinct = trajectory[np.append(np.diff(trajectory.time) > 0, True)]
    return Smoothed(distinct, prior, smoother.prior_sigma, start, unfixed_end, fix, tuple(steps), diverged)
