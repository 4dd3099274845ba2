"""Zero-velocity updates, for a vehicle that stands on a pad or a bench."""

from nav.compiler import kernel
from nav.kernels.layout import VELOCITY, Quantity
from nav.kernels.workspace import Nav
from nav.settings.entry import RestEntry
from nav.settings.installation import Installation
from nav.settings.instrument import Channel, Instrument
from nav.settings.world import World
from nav.sources.declaration import Source, Value


@kernel
def observe_rest(nav: Nav, index: int) -> int:
    return int(nav.state.time <= nav.config.rest_until)


@kernel
def predict_rest(nav: Nav, index: int) -> int:
    for i in range(3):
        nav.update.predicted[i] = nav.points.x[VELOCITY + i]
        nav.update.sensitivity[i, VELOCITY + i] = 1.0
    return 0


def sensor_for(world: World) -> Installation | None:
    if not isinstance(world.entry, RestEntry):
        return None
    instrument = Instrument(rate_hz=10, velocity=Channel(noise=world.entry.sigma_speed_mps))
    return Installation.model_construct(name="(at rest)", kind="rest", instrument=instrument, recover_s=1.0)


SOURCE = Source(
    "rest",
    tuple(Value(f"{axis}_mps", "velocity", Quantity.VELOCITY) for axis in "xyz"),
    predict_rest,
    observe_rest,
    sensor_for=sensor_for,
)
