"""True airspeed, as from a pitot tube: the speed through a wind that the filter estimates."""

from nav.compiler import kernel
from nav.kernels.air import air_velocity, put_air_sensitivity
from nav.kernels.layout import VOID, Quantity
from nav.kernels.record import Record, overlay_of
from nav.kernels.vector import norm, unit
from nav.kernels.workspace import Nav
from nav.sources.declaration import Setup, Source, Value

# For a scenario that states no wind: its sigma, and its change for each √km of height and each √s.
_WIND_MPS, _SHEAR_MPS, _GUST_MPS = 15.0, 5.0, 0.3


class _Settings(Record):
    scale: int  # where this error state lies


_SETTINGS = overlay_of(_Settings)


@kernel
def predict_airspeed(nav: Nav, index: int) -> int:
    own: _Settings = nav.config.sensors[index].own.view(_SETTINGS)[0]
    x, update = nav.points.x, nav.update
    airflow = air_velocity(nav.config, x)
    update.predicted[0] = norm(airflow) + x[own.scale] * update.measured[0]
    put_air_sensitivity(nav.config, update.sensitivity, 0, x, unit(airflow))
    update.sensitivity[0, own.scale] = update.measured[0]
    return 0


def configure(setup: Setup) -> None:
    config, tuning = setup.config, setup.world.filter
    setup.states.add_wind(tuning.wind_sigma_mps, walk=tuning.wind_walk_mps)
    if config.wind == VOID:
        setup.states.add_wind(_WIND_MPS, walk=_SHEAR_MPS)
        config.walk[config.wind : config.wind + 2] = _GUST_MPS**2
    own: _Settings = setup.record.own.view(_SETTINGS)[0]
    own.scale = setup.states.add_bounded("airspeed_scale", setup.sensor.believed.velocity.scale_sigma)


SOURCE = Source(
    "airspeed",
    (Value("airspeed_mps", "velocity", Quantity.VELOCITY, 1e-4),),
    predict_airspeed,
    configure=configure,
)
