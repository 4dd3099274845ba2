"""GNSS velocity: north, east and down over the ground, in geodetic axes."""

from nav.compiler import kernel
from nav.kernels.layout import POSITION, VELOCITY, Quantity
from nav.kernels.record import Record, overlay_of
from nav.kernels.vector import add_scaled, dot, get, norm, north_east, put_row, scale, unit
from nav.kernels.workspace import Nav
from nav.sources.declaration import Setup, Source, Value


class _Settings(Record):
    bias: int  # where its three error states lie


_SETTINGS = overlay_of(_Settings)


@kernel
def predict_velocity(nav: Nav, index: int) -> int:
    own: _Settings = nav.config.sensors[index].own.view(_SETTINGS)[0]
    x, update, rows = nav.points.x, nav.update, nav.update.sensitivity
    position, velocity = get(x, POSITION), get(x, VELOCITY)
    up = unit((position[0], position[1], position[2] / nav.config.planet.squash))
    north, east = north_east(up)
    for row, way in enumerate((north, east, scale(up, -1.0))):
        update.predicted[row] = dot(way, velocity) + x[own.bias + row]
        put_row(rows, row, VELOCITY, way)
        rows[row, own.bias + row] = 1.0

    # The axes turn as the place moves.
    n, e, u = scale((dot(north, velocity), dot(east, velocity), dot(up, velocity)), 1 / norm(position))
    tangent = up[2] / max(north[2], 1e-6)
    put_row(rows, 0, POSITION, add_scaled(scale(north, -u), east, -e * tangent))
    put_row(rows, 1, POSITION, scale(east, n * tangent - u))
    put_row(rows, 2, POSITION, add_scaled(scale(north, -n), east, -e))
    return 0


def configure(setup: Setup) -> None:
    channel = setup.sensor.believed.velocity
    setup.record.bias[:3], setup.record.holds_at_rest = channel.bias, True
    own: _Settings = setup.record.own.view(_SETTINGS)[0]
    own.bias = setup.states.add_bias("velocity_bias_mps", channel, 3)


SOURCE = Source(
    "velocity",
    tuple(Value(f"{way}_mps", "velocity", Quantity.VELOCITY, 1e-4) for way in ("north", "east", "down")),
    predict_velocity,
    configure=configure,
    required=2,
)
