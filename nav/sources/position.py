"""Position fix: metres north and east of the fix, which should be zero, and the radius if it has one.

Most of a receiver's error lasts far longer than a sample, so it is a state. A fix that states its accuracy
sets the size of that error, and of its own noise, in place of the instrument's figures.
"""

import math

from nav.compiler import kernel
from nav.estimator.processes import add_random_walk, propagate_resized
from nav.integrity import limits
from nav.kernels.layout import POSITION, VELOCITY, Quantity
from nav.kernels.record import overlay_of
from nav.kernels.vector import dot, get, norm, north_east, put_row, unit
from nav.kernels.workspace import Nav
from nav.sources.declaration import Setup, Source, Value
from nav.sources.receiver import (
    ReceiverSettings,
    ReceiverState,
    add_own_errors,
    allow_for_motion,
    configure_receiver,
    stated_variance,
)

_LASTING_S = 100.0  # the correlation time of multipath and of the air's delays
_SETTINGS, _STATE = overlay_of(ReceiverSettings), overlay_of(ReceiverState)


@kernel
def _describe_height_error(
    nav: Nav, index: int, stated: bool, allowed: float, by_figures: float, elapsed: float
) -> None:
    """A stated error comes and goes. One that the instrument's figures give only walks."""
    own: ReceiverSettings = nav.config.sensors[index].own.view(_SETTINGS)[0]
    memory: ReceiverState = nav.state.sources[index].own.view(_STATE)[0]
    error = nav.state.sources[index].height_error
    if memory.begun and stated != (memory.stated_height != 0):
        error.walked += by_figures
    error.walked += 0.0 if stated else own.bias_walk * elapsed
    error.metres, error.passing = nav.state.x[own.bias + 2], allowed if stated else allowed - by_figures
    error.usual, memory.stated_height = 0.0 if stated else own.bias_variance, stated


@kernel
def observe_position(nav: Nav, index: int) -> int:
    state, update = nav.state, nav.update
    own: ReceiverSettings = nav.config.sensors[index].own.view(_SETTINGS)[0]
    memory: ReceiverState = nav.state.sources[index].own.view(_STATE)[0]
    elapsed = state.time - (memory.time if memory.begun else nav.config.start_time)
    by_figures = own.bias_variance + own.bias_walk * (state.time - nav.config.start_time)
    for row in range(3):
        at, stated = own.bias + row, stated_variance(nav, index, row // 2)
        before = (
            max(memory.lasting_variance[row], state.covariance[at, at]) if memory.begun else own.bias_variance
        )
        if stated > 0:
            lasting = propagate_resized(nav, at, elapsed / _LASTING_S, before, stated)
            update.variance[row], update.error_walk[row] = stated, 2 * stated / _LASTING_S
        elif before > max(by_figures, limits.FINEST_ACCURACY**2):  # an earlier fix stated a poor accuracy
            lasting = propagate_resized(nav, at, 0.0, before, max(by_figures, limits.FINEST_ACCURACY**2))
        else:
            lasting = max(before, by_figures)
            add_random_walk(nav, at, lasting - before)
        memory.lasting_variance[row] = lasting
        allowed = max(lasting, min(limits.OPTIMISM_RATIO**2 * lasting, by_figures))
        state.extra_variance[at] = allowed - own.bias_variance
        if row == 2:
            _describe_height_error(nav, index, stated > 0, allowed, by_figures, elapsed)
    memory.begun, memory.time = 1, state.time
    up, velocity = unit(get(state.x, POSITION)), get(state.x, VELOCITY)
    north, east = north_east(up)
    allow_for_motion(nav, own, memory, (dot(north, velocity), dot(east, velocity), dot(up, velocity)))
    return 1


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
    own: ReceiverSettings = nav.config.sensors[index].own.view(_SETTINGS)[0]
    memory: ReceiverState = nav.state.sources[index].own.view(_STATE)[0]
    add_own_errors(nav, own, memory)
    return 0


def configure(setup: Setup) -> None:
    record, channel = setup.record, setup.sensor.believed.position
    own: ReceiverSettings = setup.record.own.view(_SETTINGS)[0]
    own.bias = setup.states.add_bounded("position_bias_m", channel.bias_sigma, 3, always=True)
    own.bias_variance, own.bias_walk = channel.bias_sigma**2, channel.bias_walk**2
    configure_receiver(setup, own)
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
    observe_position,
    configure,
    required=2,
)
