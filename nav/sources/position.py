"""Position fix: metres north and east of the fix, which should be zero, and the radius if it has one."""

import math

from nav.compiler import kernel
from nav.kernels.layout import POSITION, Quantity
from nav.kernels.record import Record, overlay_of
from nav.kernels.vector import dot, get, norm, north_east, put_row, unit
from nav.kernels.workspace import Nav
from nav.sources.declaration import Setup, Source, Value


class _Settings(Record):
    bias: int  # where its three error states lie


_SETTINGS = overlay_of(_Settings)


@kernel
def predict_position(nav: Nav, index: int) -> int:
    update, position = nav.update, get(nav.points.x, POSITION)
    lat, lon = update.measured[0], update.measured[1]
    north, east = north_east((math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)))
    # Added to the angles, so that measured less predicted is in metres.
    update.predicted[0], update.predicted[1] = lat + dot(north, position), lon + dot(east, position)
    update.predicted[2] = norm(position)
    put_row(update.sensitivity, 0, POSITION, north)
    put_row(update.sensitivity, 1, POSITION, east)
    put_row(update.sensitivity, 2, POSITION, unit(position))
    own: _Settings = nav.config.sensors[index].own.view(_SETTINGS)[0]
    for row in range(3):  # a receiver's error lasts far longer than a sample
        update.predicted[row] += nav.points.x[own.bias + row]
        update.sensitivity[row, own.bias + row] = 1.0
    return 0


def configure(setup: Setup) -> None:
    record = setup.record
    own: _Settings = setup.record.own.view(_SETTINGS)[0]
    own.bias = setup.states.add_bias("position_bias_m", setup.sensor.believed.position, 3)
    record.holds_at_rest = True
    record.reading_noise[:2] /= setup.config.planet.ground_radius
    record.bias[:], record.fraction[:] = 0.0, 0.0
    record.minimum[:3], record.maximum[:3] = (
        (-math.pi / 2, -2 * math.pi, 0.0),
        (math.pi / 2, 2 * math.pi, math.inf),
    )


SOURCE = Source(
    "position",
    (
        Value("lat_rad", "position", Quantity.PLACE, 1e-3),
        Value("lon_rad", "position", Quantity.PLACE, 1e-3),
        Value("radius_m", "position", Quantity.HEIGHT, 1e-3),
    ),
    predict_position,
    configure=configure,
    required=2,
)
