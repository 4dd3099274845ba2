"""Density and pressure along the path (Dutta, Braun and Karlgaard, Eqs. 1g and 1h).

Both equations say d ln(p) = d ln(rho) = -(rho g / p) dh. The states count from an exponential
atmosphere, which takes dh / H out of each.
"""

from nav.arrays import Array
from nav.compiler import kernel
from nav.kernels.air import pressure_per_density
from nav.kernels.layout import POSITION, VELOCITY
from nav.kernels.vector import Vector, across, add_scaled, get, mean, norm, put_row, scale, sub, unit
from nav.kernels.workspace import Nav


@kernel
def move_air(nav: Nav, x: Array, start: Vector, linearise: bool) -> None:
    """Follow the climb from `start` to the position that `x` now holds."""
    config, end = nav.config, get(x, POSITION)
    middle = mean(start, end)
    radius, climb = norm(middle), norm(end) - norm(start)
    falloff = config.planet.gm / (radius * radius * pressure_per_density(config, x))
    excess = 1 / config.air.scale_height - falloff
    x[config.density] += excess * climb
    x[config.pressure] += excess * climb
    if linearise:
        rows, up = nav.first_order, unit(middle)
        by_position = add_scaled(scale(across(sub(end, start), up), excess), up, 2 * falloff * climb)
        for row in range(config.density, config.pressure + 1):
            put_row(rows, row, POSITION, scale(by_position, 1 / radius))
            put_row(rows, row, VELOCITY, scale(up, excess * nav.step.dt))
            rows[row, config.density], rows[row, config.pressure] = -falloff * climb, falloff * climb
