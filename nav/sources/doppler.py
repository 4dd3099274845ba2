"""Doppler: inertial velocity along the line of sight to a distant receiver."""

import numpy as np

from nav.compiler import kernel
from nav.kernels.layout import POSITION, VELOCITY, Quantity
from nav.kernels.record import Record, Triple, overlay_of
from nav.kernels.vector import add, cross, dot, from_rotation_vector, get, put_row, rotate, scale
from nav.kernels.workspace import Nav
from nav.sources.declaration import Setup, Source, Value


class _Settings(Record):
    direction: Triple  # to the receiver, in inertial axes
    bias: int  # where this error state lies


_SETTINGS = overlay_of(_Settings)


@kernel
def predict_doppler(nav: Nav, index: int) -> int:
    own: _Settings = nav.config.sensors[index].own.view(_SETTINGS)[0]
    x, update, spin = nav.points.x, nav.update, (0.0, 0.0, nav.config.planet.spin)
    fixed_from_inertial = from_rotation_vector(scale(spin, -nav.state.time))
    away = scale(rotate(fixed_from_inertial, get(own.direction, 0)), -1.0)
    update.predicted[0] = dot(away, add(get(x, VELOCITY), cross(spin, get(x, POSITION)))) + x[own.bias]
    put_row(update.sensitivity, 0, POSITION, cross(away, spin))
    put_row(update.sensitivity, 0, VELOCITY, away)
    update.sensitivity[0, own.bias] = 1.0
    return 0


def configure(setup: Setup) -> None:
    direction, rate = np.array(setup.sensor.line_of_sight_inertial), setup.sensor.believed.range_rate
    assert rate
    own: _Settings = setup.record.own.view(_SETTINGS)[0]
    own.direction[:] = direction / np.linalg.norm(direction)
    own.bias = setup.states.add_bias("doppler_bias_mps", rate)


SOURCE = Source(
    "doppler",
    (Value("range_rate_mps", "range_rate", Quantity.VELOCITY, 1e-4),),
    predict_doppler,
    configure=configure,
    needs=("line_of_sight_inertial", "range_rate"),
)
