"""Users' own filters and measurements. A scenario can name one, but only the user can load it."""

import runpy
import traceback
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Protocol, TypeVar

from numpy.typing import ArrayLike

from nav.arrays import Array
from nav.errors import InputError
from nav.settings.navigation import Settings
from nav.settings.tuning import FILTERS
from nav.state import State


class Filter(Protocol):
    """What the node and the array API need of a filter. Subclassing `Navigator` gives all of it."""

    fields: tuple[str, ...]
    estimate: Array

    @property
    def rejected(self) -> int: ...
    @property
    def news(self) -> list[tuple[str, dict[str, Any]]]: ...
    def step(self, sensor: int, time_s: float, values: Sequence[float]) -> int: ...
    def reset(self) -> None: ...
    def counts(self) -> dict[str, int]: ...
    def health(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Measurement:
    predict: Callable[[State], ArrayLike]
    sigma: ArrayLike


_Factory = TypeVar("_Factory", bound=Callable[[Settings], Filter])
_Predict = TypeVar("_Predict", bound=Callable[[State], ArrayLike])
_filters: dict[str, Callable[[Settings], Filter]] = {}
_measurements: dict[str, Measurement] = {}


def register_filter(name: str) -> Callable[[_Factory], _Factory]:
    """Decorate a class that is built from the settings, to run it as `--filter NAME`."""
    if name in FILTERS:
        raise InputError(f"{name!r} is a built-in filter: choose another name")

    def register(factory: _Factory) -> _Factory:
        _filters[name] = factory
        return factory

    return register


def register_measurement(name: str, *, sigma: ArrayLike) -> Callable[[_Predict], _Predict]:
    """Decorate a function from a `State` to the values that a `custom` sensor should read in it."""

    def register(predict: _Predict) -> _Predict:
        _measurements[name] = Measurement(predict, sigma)
        return predict

    return register


def load_plugins(paths: Iterable[str | Path]) -> None:
    for path in map(Path, paths):
        if not path.is_file():
            raise InputError(f"--plugin {path}: no such file")
        try:
            runpy.run_path(str(path), run_name=path.stem)
        except Exception as error:
            lines = [
                frame.lineno
                for frame in traceback.extract_tb(error.__traceback__)
                if frame.filename == str(path)
            ]
            place = f"{path}, line {lines[-1]}" if lines else path
            raise InputError(f"--plugin {place}: {type(error).__name__}: {error}") from error


def _find(registry: dict[str, Any], name: str, what: str, built_in: Sequence[str] = ()) -> Any:
    if name not in registry:
        for entry_point in entry_points(group="edlnav.plugins"):
            entry_point.load()
    if name not in registry:
        known = ", ".join([*built_in, *registry]) or "none"
        raise InputError(f"no {what} is named {name!r} (known: {known}). Load your own with --plugin FILE")
    return registry[name]


def find_measurement(name: str) -> Measurement:
    return _find(_measurements, name, "measurement")


def find_filter(name: str) -> Callable[[Settings], Filter]:
    return _find(_filters, name, "filter", FILTERS)
