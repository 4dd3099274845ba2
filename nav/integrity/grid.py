"""What a run says of its elevation grid: whether it was moved, and whether the track stayed over it."""

from collections.abc import Iterator

from nav.integrity.levels import DOUBTFUL, OK, Reason, reason
from nav.kernels.workspace import Ground
from nav.settings.world import World


def grid_reasons(world: World, ground: Ground, time_s: float, radius_m: float) -> Iterator[Reason]:
    if (grid := world.terrain.grid) is None:
        return
    if shift := grid.tie_shift_m:
        text = f"""its elevation grid was moved {abs(shift):,.1f} m {"up" if shift > 0 else "down"},
            to meet the ground at the pad or the site. To prevent that, set terrain.grid.tie = false"""
        yield reason("scenario", world.entry.time_s, text, OK)
    beyond = (
        f"the elevation grid, which covers {grid.extent}. Beyond it, altitude counts from its edge's height"
    )
    if ground.departures:
        what, level = ("was for a time outside", OK) if ground.over_grid else ("has left", DOUBTFUL)
        yield reason("filter", ground.first_departure, f"the track {what} {beyond}", level)
    elif not ground.over_grid:  # an entry from space is not expected over its grid until it is low
        is_low = radius_m - world.ground_radius_m < world.terrain.reach_m
        level = DOUBTFUL if is_low else OK
        yield reason("filter", world.entry.time_s, f"the track has not reached {beyond}", level)
