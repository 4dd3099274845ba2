"""Gives each error that a scenario can have a place in the filter's state, and no other."""

import math

from nav.errors import InputError
from nav.kernels.config import Config
from nav.kernels.layout import ATTITUDE, LIMITED, NO_SENSOR, POSITION, SCALAR, VELOCITY, VOID, WATCHED
from nav.settings.instrument import Channel

Parts = dict[str, slice]


class ErrorStates:
    """Fills in `config`. `parts` names the places."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self.parts: Parts = {
            "position_m": slice(POSITION, POSITION + 3),
            "velocity_mps": slice(VELOCITY, VELOCITY + 3),
            "attitude_rad": slice(ATTITUDE, ATTITUDE + 3),
        }
        self.owner, self.owner_name = NO_SENSOR, ""  # of the states that are added next
        config.dimension, config.owner[:] = SCALAR + 1, NO_SENSOR
        config.density = config.pressure = config.wind = config.terrain.height = config.terrain.slope = VOID

    def add(
        self,
        name: str,
        sigma: float,
        count: int = 1,
        *,
        walk: float = 0.0,
        climb_walk: float = 0.0,
        shared: bool = False,
        always: bool = False,
    ) -> int:
        """Returns the first index, or VOID for an error that is always zero.

        The walks are variances, for a second and for a metre of height. A second sensor's states take its
        name as a suffix, unless they are `shared`, as the ground and the wind are.
        """
        config, at = self._config, int(self._config.dimension)
        if shared and name in self.parts:
            return int(self.parts[name].start)
        if not (sigma or walk or climb_walk or always):
            return VOID
        if at + count > VOID:
            raise InputError(
                f"these sensors have more than {VOID} error states, which is the filter's limit. "
                "Set the sigmas of the least important errors to 0"
            )
        part = self.parts[f"{name}_{self.owner_name}" if name in self.parts else name] = slice(at, at + count)
        config.dimension = at + count
        config.prior_variance[part], config.walk[part], config.climb_walk[part] = sigma**2, walk, climb_walk
        config.owner[part] = NO_SENSOR if shared else self.owner
        return at

    def add_bounded(
        self, name: str, sigma: float, count: int = 1, *, walk: float = 0.0, always: bool = False
    ) -> int:
        """An error that the instrument's figures limit."""
        at = self.add(name, sigma, count, walk=walk, always=always)
        self._config.bounded[at : at + count] = LIMITED * (at != VOID)
        return at

    def watch(self, at: int, count: int) -> None:
        """Nature may exceed its sigma, so it is not held back. Far beyond it, the trust falls."""
        self._config.bounded[at : at + count] = WATCHED * (at != VOID)

    def add_considered(self, name: str, sigma: float, *, climb_walk: float = 0.0) -> int:
        """An error that only other sources may correct."""
        at = self.add(name, sigma, climb_walk=climb_walk)
        self._config.considered[at] = at != VOID
        return at

    def add_speed_scaled(self, name: str, sigma: float) -> int:
        """An error whose effect is reckoned from the filter's own speed."""
        at = self.add(name, sigma)
        self._config.scales_with_speed[at] = at != VOID
        return at

    def add_bias(self, name: str, channel: Channel, count: int = 1) -> int:
        return self.add_bounded(name, channel.bias_sigma, count, walk=channel.bias_walk**2)

    def add_wind(self, sigma: float, *, walk: float = 0.0, height: float = math.inf) -> None:
        """North and east. It walks by `walk` for each √km of height, and forgets itself over `height`."""
        config = self._config
        if config.wind == VOID:
            config.wind = self.add("wind_mps", sigma, 2, climb_walk=walk**2 / 1000, shared=True)
            config.climb_decay[config.wind : config.wind + 2] = (config.wind != VOID) / height
