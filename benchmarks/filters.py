"""The filters' speed on phoenix-sim: against each other, FilterPy and python-ins, with the answers checked.

targets.py runs these. The contenders take turns, so that each round gives a ratio of its own.
"""

import timeit
from collections.abc import Callable, Mapping
from functools import partial
from statistics import median
from time import process_time
from typing import Any, NamedTuple

import numpy as np
import on_filterpy
from filterpy.kalman import KalmanFilter

import edlnav
from nav import frames
from nav.arrays import Array
from nav.navigator import compile_kernels
from nav.settings.tuning import FILTERS
from replay.studies.profile.measure import time_steps

SCENARIO = "phoenix-sim"
_FLAT = {f"terrain.{key}": 0.0 for key in ("roughness", "slope_sigma", "step_m", "reach_m")}
Rounds = list[dict[str, float]]


class Disagreement(NamedTuple):
    """The worst over the flight."""

    position_m: float
    position_sigmas: float  # along north, east or up, in edlnav's sigma along that axis
    sigma_fraction: float


def peers_flight(overrides: Mapping[str, Any]) -> edlnav.Flight:
    """The flight with only what the peers model: an IMU, and an altimeter over flat ground, fused at once."""
    whole = edlnav.load_flight(SCENARIO, overrides={**_FLAT, "sensors.radar.confirm_s": 0.0, **overrides})
    scenario = whole.scenario.model_copy(update={"sensors": whole.scenario.sensors[:2]})
    return edlnav.Flight(scenario, whole.rows[whole.rows[:, 1] < 2])


def disagreement(ours: edlnav.Estimates, theirs: Mapping[str, Array]) -> Disagreement:
    """Compares the last estimate that each gives for a time."""
    times = np.unique(theirs["t_s"])[1:]
    mine, other = (np.searchsorted(each["t_s"], times + 1e-6) - 1 for each in (ours, theirs))
    spherical = [ours[field][mine] for field in ours.fields[1:7]]
    offset = theirs["position"][other] - frames.to_cartesian(spherical)[0]
    axes = zip(("north", "east", "radius"), frames.local_axes(*spherical[1:3]), strict=True)
    sigmas = [name for name in theirs if name.startswith("sigma_")]
    return Disagreement(
        np.linalg.norm(offset, axis=1).max(),
        max(np.abs((offset * axis).sum(1) / ours[f"sigma_{name}_m"][mine]).max() for name, axis in axes),
        max(np.abs(theirs[name][other] / ours[name][mine] - 1).max() for name in sigmas),
    )


def step_rounds(runs: int) -> Rounds:
    """Median microseconds. Only our step is charged for reading the clock."""
    flight, bare = edlnav.load_flight(SCENARIO), KalmanFilter(15, 1)
    settings = flight.scenario.settings()
    return [
        {
            "step": time_steps(edlnav.Navigator(settings), flight.rows).percentiles_us([50])[0],
            "predict": median(timeit.repeat(bare.predict, number=20, repeat=2000)) * 1e6 / 20,
        }
        for _ in range(runs)
    ]


def filter_rounds(runs: int) -> Rounds:
    flights = {kind: edlnav.load_flight(SCENARIO, filter=kind) for kind in FILTERS}
    return _in_turns({kind: partial(edlnav.run_filter, each) for kind, each in flights.items()}, runs)[0]


def filterpy_rounds(runs: int) -> tuple[Rounds, Disagreement]:
    flight = peers_flight({})
    ours, theirs = partial(edlnav.run_filter, flight), partial(on_filterpy.run, flight)
    rounds, answers = _in_turns({"edlnav": ours, "peer": theirs}, runs)
    return rounds, disagreement(answers["edlnav"], answers["peer"])


def pyins_rounds(runs: int) -> tuple[Rounds, Disagreement]:
    import on_pyins  # importing python-ins takes seconds

    flight = peers_flight(on_pyins.OVERRIDES)
    on_pyins.move_to(flight.scenario.planet)
    on_pyins.filter_call(edlnav.Flight(flight.scenario, flight.rows[:100]))()  # compiles it
    ours, theirs = partial(edlnav.run_filter, flight), on_pyins.filter_call(flight)
    rounds, answers = _in_turns({"edlnav": ours, "peer": theirs}, runs)
    return rounds, disagreement(answers["edlnav"], on_pyins.answer(answers["peer"]))


def _in_turns(calls: Mapping[str, Callable[[], Any]], runs: int) -> tuple[Rounds, dict[str, Any]]:
    """Each call's CPU seconds in each round, and its last answer."""
    compile_kernels()
    rounds: Rounds = [{} for _ in range(runs)]
    answers = {}
    for costs in rounds:
        for name, call in calls.items():
            started = process_time()
            answers[name] = call()
            costs[name] = process_time() - started
    return rounds, answers
