"""A whole profile: its cases, each a run of its own, and the machine that they ran on."""

import os
import platform
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter_ns
from typing import Any

import zmq

from nav.arrays import Array
from nav.errors import InputError
from nav.filters import make_filter
from nav.plugins import Filter, load_plugins
from nav.settings.tuning import FILTERS
from replay.pipeline.histogram import Histogram
from replay.pipeline.nodes import FilterOptions, compile_notice
from replay.pipeline.playlist import Playlist
from replay.pipeline.supervisor import TRANSPORTS, Plan, supervise
from replay.recording.summary import join_origins
from replay.scenario.schema import Scenario, revise
from replay.studies.profile.echo import EchoingNode
from replay.studies.profile.saved import FORMAT, KIND
from replay.studies.profile.settings import ProfileSettings, leave_pid
from replay.studies.profile.timings import curves
from replay.studies.profile.trial import PROBE, Trial

_FEWEST_SAMPLES = 200
_MOST_STEPS = 200_000
_START_AND_FLOODS_S, _SWEEP_S = 5, 5  # roughly, to tell the user
_BLOCK = 128  # rows turned into Python floats at a time, as in the player


@dataclass(frozen=True)
class Case:
    """One pipeline to measure."""

    scenario: Scenario
    playlist: Playlist
    settings: ProfileSettings
    transport: str = "ipc"
    options: FilterOptions = FilterOptions()  # noqa: RUF009  (it is frozen)
    recorder: bool = False
    sweep: bool = True

    def __post_init__(self) -> None:
        Plan(self.scenario, (), transport=self.transport)  # refuses an unknown one before any work
        if len(self.playlist.rows) < _FEWEST_SAMPLES:
            raise InputError(f"{self.scenario.name}: a profile needs at least {_FEWEST_SAMPLES} samples")


def measure_case(case: Case) -> dict[str, Any]:
    steps = time_steps(_make_filter(case), case.playlist.rows[:_MOST_STEPS])
    options = replace(case.options, make_node=EchoingNode)
    with TemporaryDirectory(prefix="edlnav-profile-") as name:
        folder = Path(name)
        plan = Plan(
            case.scenario,
            [Trial(case.playlist, case.settings, folder, case.sweep).job()],
            folder if case.recorder else None,
            case.transport,
            options,
            prepare=partial(leave_pid, folder),
            scheduling=case.settings.scheduling,
        )
        outcome = supervise(plan)
    figures = outcome.results[PROBE]
    return {
        "filter": case.scenario.filter.kind,
        "transport": case.transport,
        "recorder": case.recorder,
        "step_us": steps.summary_us(),
        **figures,
        "messages": outcome.status["messages"],
        "curves": figures["curves"] | curves({"step": steps}),
    }


def _make_filter(case: Case) -> Filter:
    return (case.options.make_filter or make_filter)(case.scenario.settings())


def time_steps(filter: Filter, rows: Array) -> Histogram:
    """Each call of `step`, back to back in this process. The time includes one reading of the clock."""
    step, durations_ns = filter.step, []
    for start in range(0, len(rows), _BLOCK):
        for time_s, sensor, *values in rows[start : start + _BLOCK].tolist():
            index = int(sensor)
            before_ns = perf_counter_ns()
            step(index, time_s, values)
            durations_ns.append(perf_counter_ns() - before_ns)
        filter.news.clear()
    histogram = Histogram()
    histogram.record(durations_ns)
    return histogram


def variations(main: Case, *, every: bool) -> Iterator[tuple[str, Case]]:
    """Shorter cases that each differ from the main one in one thing."""
    brief = replace(main, settings=replace(main.settings, seconds=main.settings.brief_s))
    yield "recorder", replace(brief, recorder=True, sweep=every)
    if every:
        yield from ((name, replace(brief, transport=name)) for name in TRANSPORTS if name != main.transport)
        for kind in FILTERS:
            if kind != main.scenario.filter.kind:
                yield kind, replace(brief, scenario=revise(main.scenario, {"filter.kind": kind}))


def heading(main: Case) -> dict[str, Any]:
    """What a profile says before anything is measured."""
    release = main.playlist.release
    return {
        "kind": KIND,
        "format": FORMAT,
        "scenario": main.scenario.name,
        "origin": join_origins(track.origin for track in main.playlist.playing.values()),
        "model": main.scenario.filter.model,
        "filter": main.scenario.filter.kind,
        "transport": main.transport,
        "flight_rate_msg_s": (len(release) - 1) / max(float(release[-1] - release[0]), 1e-9),
        "machine": machine(),
        "settings": asdict(main.settings),
    }


def measure(main: Case, *, every: bool, progress: Callable[[str], None]) -> dict[str, Any]:
    profile, cases = heading(main), {"main": main, **dict(variations(main, every=every))}
    load_plugins(main.options.plugins)
    with compile_notice(progress):
        _make_filter(main)
    figures = {}
    for number, (name, case) in enumerate(cases.items(), 1):
        about_s = 2 * case.settings.seconds + _START_AND_FLOODS_S + case.sweep * _SWEEP_S
        progress(f"Measuring case {number} of {len(cases)}: {name}, for about {about_s:.0f} s")
        figures[name] = measure_case(case)
    return profile | figures.pop("main") | {"cases": figures}


def machine() -> dict[str, Any]:
    cpu = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        cpu = re.findall(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)[0]
    return {
        "cpu": cpu,
        "cores": os.cpu_count(),
        "load": os.getloadavg()[0],
        "system": f"{platform.system()} {platform.release()}",
        "python": platform.python_version(),
        "zeromq": zmq.zmq_version(),
        "edlnav": version("edlnav"),
    }
