"""Flush air data: seven forebody pressures in modified Newtonian flow.

p_i = p + (p_t2 - p) cos²(theta_i), with theta_i the angle between a port's normal and the flow. The
filter measures ln(p_i): the noise is a share of the reading, and the density may be ten times out.
"""

import math
from typing import Annotated

import numpy as np

from nav.arrays import Array
from nav.compiler import kernel
from nav.kernels.air import air_velocity, density_at, pressure_per_density, put_air_sensitivity
from nav.kernels.errors import attitude_of
from nav.kernels.layout import ATTITUDE, POSITION, Quantity
from nav.kernels.record import Record, overlay_of
from nav.kernels.vector import (
    across,
    add_scaled,
    cross,
    dot,
    get,
    get_row,
    norm,
    put_row,
    rotate,
    scale,
    unit,
)
from nav.kernels.workspace import Nav
from nav.sources.declaration import Setup, Source, Value


class _Settings(Record):
    normals: Annotated[Array, 7, 3]  # of the ports, in body axes


_SETTINGS = overlay_of(_Settings)


@kernel
def pitot_ratio(mach_squared: float, gamma: float) -> tuple[float, float]:
    """p_t2 / p, behind a normal shock above Mach 1 (Rayleigh), and d ln(p_t2 / p) / d ln(Mach²)."""
    power = gamma / (gamma - 1)
    if mach_squared <= 1:
        heating = 1 + 0.5 * (gamma - 1) * mach_squared
        return heating**power, 0.5 * gamma * mach_squared / heating
    shock = 2 * gamma * mach_squared - (gamma - 1)
    ratio = (0.5 * (gamma + 1) * mach_squared) ** power * ((gamma + 1) / shock) ** (power - 1)
    return ratio, power * (1 - 2 * mach_squared / shock)


@kernel
def observe_fads(nav: Nav, index: int) -> int:
    update = nav.update
    for port in range(7):
        update.variance[port] /= update.measured[port] * update.measured[port]
        update.measured[port] = math.log(update.measured[port])
    return 1


@kernel
def predict_fads(nav: Nav, index: int) -> int:
    own: _Settings = nav.config.sensors[index].own.view(_SETTINGS)[0]
    x, config, update, rows = nav.points.x, nav.config, nav.update, nav.update.sensitivity
    position, airflow = get(x, POSITION), air_velocity(config, x)
    speed, flow = norm(airflow) + 1e-9, unit(airflow)
    warmth = pressure_per_density(config, x)
    pressure = density_at(config, x, position) * warmth
    ratio, power = pitot_ratio(speed * speed / (config.air.heat_ratio * warmth), config.air.heat_ratio)
    for port in range(7):
        normal = rotate(attitude_of(x), get_row(own.normals, port, 0))
        facing = max(dot(normal, flow), 0.0)  # a port in the lee reads static pressure
        gain = 1 + (ratio - 1) * facing * facing
        by_mach, by_facing = ratio * power * facing * facing / gain, 2 * (ratio - 1) * facing / gain
        update.predicted[port] = math.log(pressure * gain)
        gradient = add_scaled(scale(flow, 2 * by_mach), across(normal, flow), by_facing)
        put_air_sensitivity(config, rows, port, x, scale(gradient, 1 / speed))
        put_row(rows, port, POSITION, scale(unit(position), -1 / config.air.scale_height))
        put_row(rows, port, ATTITUDE, scale(cross(normal, flow), by_facing))
        rows[port, config.density], rows[port, config.pressure] = by_mach, 1 - by_mach
    return 0


def configure(setup: Setup) -> None:
    own: _Settings = setup.record.own.view(_SETTINGS)[0]
    cone, clock = np.radians(np.array(setup.sensor.believed.ports_deg)).T
    normals = np.column_stack([np.cos(cone), np.sin(cone) * np.sin(clock), np.sin(cone) * np.cos(clock)])
    setup.states.add_wind(setup.world.filter.wind_sigma_mps, walk=setup.world.filter.wind_walk_mps)
    own.normals[:] = normals
    setup.record.minimum[:] = np.maximum(setup.record.minimum, 1e-9)  # their logarithm is taken


SOURCE = Source(
    "fads",
    tuple(Value(f"p{port}_pa", "pressure", Quantity.AIR, 1e-4) for port in range(1, 8)),
    predict_fads,
    observe_fads,
    configure,
    needs=("ports_deg",),
)
