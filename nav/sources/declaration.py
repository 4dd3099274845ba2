"""What an aiding source declares: its kind, its values, its states and settings, and its two kernels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from nav.error_states import ErrorStates
from nav.kernels.config import Config, SensorConfig
from nav.kernels.layout import Quantity
from nav.kernels.workspace import Part
from nav.settings.installation import Installation
from nav.settings.instrument import Channel
from nav.settings.world import World


class Value(NamedTuple):
    name: str  # as on the bus
    channel: str  # the table of the instrument that gives its errors
    observes: Quantity
    least_noise: float = 0.0  # the covariance could not hold a finer one beside kilometres of error


class Setup(NamedTuple):
    """What `configure` is given. The record already holds each value's noise, bias and limits."""

    world: World
    config: Config
    sensor: Installation
    record: SensorConfig
    states: ErrorStates


def _nothing(setup: Setup) -> None:
    pass


@dataclass(frozen=True)
class Source:
    """Both kernels take `nav` and the source's index.

    `observe` finds a sample's values and variances in `nav.update`, and may change them. It returns 0 to
    give no measurement. Value i has row i, whether or not the values before it are present.
    `predict` writes there what the state `nav.points.x` would measure, and the
    sensitivity of that to the error state.

    Its own settings and state are records that it declares, and lays over the `own` field of its
    `SensorConfig` and `SourceState` with `overlay_of`. The state is then rewound with the filter's.

    A source with `sensor_for` has no samples. It is asked to observe, at its instrument's rate, in every
    scenario for which that function gives it a sensor.
    """

    kind: str
    values: tuple[Value, ...]
    predict: Part | None
    observe: Part | None = None
    configure: Callable[[Setup], None] = _nothing
    required: int | None = None  # a sample must have this many of the first values; by default all
    needs: tuple[str, ...] = ()  # keys of the sensor, or of its instrument
    confirm_s: float = 0.0  # a source that can lock onto a false target must first hold still this long
    sensor_for: Callable[[World], Installation | None] | None = None

    def channels(self, sensor: Installation) -> list[Channel | None]:
        """The errors of each value. A value that has none is not used."""
        return [getattr(sensor.believed, each.channel) if each.channel else Channel() for each in self.values]

    def check(self, sensor: Installation) -> None:
        for key in self.needs:
            if getattr(sensor if hasattr(sensor, key) else sensor.believed, key) is None:
                place = "" if hasattr(sensor, key) else "an instrument with "
                raise ValueError(f"a {self.kind} sensor needs {place}{key}")

    def check_noise(self, sensor: Installation) -> None:
        for value, channel in zip(self.values, self.channels(sensor), strict=True):
            if channel and channel.white_sigma < value.least_noise and channel.noise_fraction < 1e-5:
                raise ValueError(
                    f"sensor {sensor.name!r}: the filter needs {value.channel}.noise of at least "
                    f"{value.least_noise:g}. For a perfect sensor, state one under "
                    f"[sensors.assume.{value.channel}]"
                )
