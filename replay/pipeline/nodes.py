"""The filter's and the recorder's processes. Each imports what it needs only once it runs."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from bus.messages import FILTER, Message
from nav.compiler import on_compile
from nav.errors import InputError, RunError
from replay.pipeline.job import Context, Job

if TYPE_CHECKING:
    from nav.node.node import FilterNode
    from nav.plugins import Filter
    from nav.settings.navigation import Settings
    from replay.reference.trajectory import Trajectory
    from replay.scenario.schema import Scenario

RECORDER = "recorder"


@dataclass(frozen=True)
class FilterOptions:
    plugins: tuple[Path, ...] = ()
    make_filter: Callable[["Settings"], "Filter"] | None = None  # picklable; replaces the scenario's filter
    busy_poll: bool = False
    make_node: Callable[..., "FilterNode"] | None = None  # picklable; replaces FilterNode

    def __post_init__(self) -> None:
        for path in self.plugins:
            if not path.is_file():
                raise InputError(f"--plugin {path}: no such file")


@dataclass(frozen=True)
class _FilterProcess:
    settings_json: str
    scenario_json: str
    viewers: str
    sources: int
    readers: int
    options: FilterOptions
    pipe: Path | None  # to the recorder

    def __call__(self, context: Context) -> Message:
        from bus.hub import Hub

        viewers = replace(context.address, endpoint=self.viewers)
        with Hub(
            context.address,
            viewers,
            sources=self.sources,
            readers=self.readers,
            pipes={RECORDER: self.pipe} if self.pipe else {},
            stopping=context.stopping,
        ) as hub:
            context.listening(hub.endpoint, hub.viewers.endpoint)
            from nav.node.node import FilterNode
            from nav.settings.navigation import Settings

            settings = Settings.model_validate_json(self.settings_json)
            filter = self._make_filter(settings, context)
            sensors = {sensor.name: sensor.kind for sensor in settings.sensors}
            make_node = self.options.make_node or FilterNode
            node = make_node(hub, filter, sensors, self.scenario_json, busy_poll=self.options.busy_poll)
            context.tell("ready", None)
            return node.run()

    def _make_filter(self, settings: "Settings", context: Context) -> "Filter":
        if self.options.make_filter:
            return self.options.make_filter(settings)
        with compile_notice(context.note):
            from nav.filters import make_filter
            from nav.plugins import load_plugins

            load_plugins(self.options.plugins)
            return make_filter(settings)


def compile_notice(say: Callable[[str], None]) -> AbstractContextManager[None]:
    """Within it, the user is told if the kernels turn out to need compiling."""
    return on_compile(cache(lambda: say("Compiling the filter. This is needed only the first time.")))


def filter_job(
    scenario: "Scenario",
    viewers: str,
    options: FilterOptions,
    *,
    sources: int,
    readers: int,
    pipe: Path | None = None,
) -> Job:
    settings_json, scenario_json = scenario.settings().model_dump_json(), scenario.model_dump_json()
    return Job(
        FILTER,
        _FilterProcess(settings_json, scenario_json, viewers, sources, readers, options, pipe),
        "filter",
    )


@dataclass(frozen=True)
class _RecorderProcess:
    folder: Path
    pipe: Path | None
    reference: "Trajectory | None"

    def __call__(self, context: Context) -> None:
        from replay.recording.recorder import Recorder

        with context.reader(pipe=self.pipe) as link:
            try:
                Recorder(link, self.folder, self.reference).run()
            except OSError as error:
                raise RunError(f"cannot write to {self.folder}: {error.strerror}") from None


def recorder_job(folder: Path, pipe: Path | None = None, reference: "Trajectory | None" = None) -> Job:
    return Job(RECORDER, _RecorderProcess(folder, pipe, reference), "reader")
