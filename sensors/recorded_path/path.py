"""The true state at any time along a recorded path, and what an inertial sensor would have felt on it.

Position is a quintic between rows, which meets each row's position and velocity with a continuous
acceleration. Attitude is a rotation spline. Whatever the vehicle did faster than the rows is lost.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline, PPoly
from scipy.spatial.transform import Rotation, RotationSpline

from nav import frames
from nav.arrays import Array
from nav.settings.planets import Planet
from sensors.recorded_path.nodes import Nodes, read_nodes
from sensors.recorded_path.settings import PathSource
from sensors.truth import atmosphere, quaternions
from sensors.truth.flight import Motion, TrueState
from sensors.truth.gravity import Field
from sensors.truth.settings import TruthAtmosphere

if TYPE_CHECKING:
    from sensors.truth.ground import Ground


@dataclass(frozen=True)
class RecordedPath:
    """Times outside the flight get the state at its nearer end."""

    planet: Planet
    ground: "Ground"
    start_s: float
    end_s: float
    air: atmosphere.Air
    position: PPoly
    attitude: RotationSpline
    events: dict[str, float] = field(default_factory=dict)

    @property
    def ground_radius_m(self) -> float:
        return self.ground.radius_m

    @property
    def heat_ratio(self) -> float:
        return self.air.heat_ratio

    @property
    def breaks(self) -> Array:
        """The force never jumps."""
        return np.empty(0)

    def center_of_mass(self, times: Array) -> Array:
        """The path is that of the body's origin."""
        return np.zeros((len(times), 3))

    def motion(self, times: ArrayLike) -> Motion:
        times, spin = self._within(times), self.planet.spin
        position, velocity = self.position(times), self.position(times, 1)
        inertial = self.position(times, 2) + np.cross(spin, 2 * velocity + np.cross(spin, position))
        body_from_fixed = self.attitude(times).inv()
        rate, spin_body = self.attitude(times, 1), body_from_fixed.apply(spin)
        return Motion(
            force=body_from_fixed.apply(inertial - self._gravitation(position)),
            rate=rate + spin_body,
            angular_acceleration=self.attitude(times, 2) - np.cross(rate, spin_body),
        )

    def at(self, times: ArrayLike) -> TrueState:
        times = self._within(times)
        position, velocity = self.position(times), self.position(times, 1)
        quaternion = self.attitude(times).as_quat(scalar_first=True)
        place = frames.to_spherical(position, velocity)
        log_density, log_pressure, wind_north, wind_east = (
            np.interp(place.radius - self.ground_radius_m, atmosphere.HEIGHTS, column)
            for column in self.air.table().T
        )
        density, pressure = np.exp(log_density), np.exp(log_pressure)
        north, east, _ = frames.local_axes(place.lat, place.lon)
        wind = wind_north[:, None] * north + wind_east[:, None] * east
        u, v, w = quaternions.rotate(quaternion * [1, -1, -1, -1], velocity - wind).T
        dynamic_pressure = density * (u**2 + v**2 + w**2) / 2
        force, rate, _ = self.motion(times)
        return TrueState(
            position_fixed=position,
            velocity_fixed=velocity,
            quaternion=quaternion,
            density=density,
            pressure=pressure,
            temperature=pressure / (density * self.air.gas_constant),
            wind_fixed=wind,
            dynamic_pressure=dynamic_pressure,
            mach=np.sqrt(2 * dynamic_pressure / (self.heat_ratio * pressure)),
            alpha=np.arctan2(w, u),
            beta=np.arctan2(v, np.hypot(u, w)),
            total_angle=np.arctan2(np.hypot(v, w), u),
            axial_coefficient=np.full(len(times), np.nan),  # a path does not tell drag from thrust
            force_body=force,
            rate_body=rate,
        )

    def _within(self, times: ArrayLike) -> Array:
        return np.clip(np.atleast_1d(np.asarray(times, dtype=float)), self.start_s, self.end_s)

    def _gravitation(self, position: Array) -> Array:
        if self.planet.harmonics is None:
            return self.planet.gravitation(position)
        return Field(self.planet.harmonics, 0.0).gravitation(np.zeros(len(position)), position)


def follow(
    source: PathSource,
    file: Path,
    air: TruthAtmosphere,
    planet: Planet,
    ground: "Ground",
    start_s: float,
    end_s: float | None,
) -> RecordedPath:
    """From `start_s` until `end_s` or the table's last row."""
    end_s = np.inf if end_s is None else end_s
    nodes = read_nodes(source, file, planet, start_s, end_s)
    up = nodes.position[-1] / np.linalg.norm(nodes.position[-1])
    return RecordedPath(
        planet=planet,
        ground=ground,
        start_s=start_s,
        end_s=min(end_s, float(nodes.time[-1])),
        air=atmosphere.nominal_air(air, planet, ground.radius_m, up),
        position=_quintics(nodes),
        attitude=RotationSpline(nodes.time, Rotation.from_quat(nodes.quaternion, scalar_first=True)),
    )


def _quintics(nodes: Nodes) -> PPoly:
    """Hermite's, with each row's acceleration from a cubic spline through the velocities."""
    span = np.diff(nodes.time)[:, None]
    v, a = nodes.velocity, CubicSpline(nodes.time, nodes.velocity)(nodes.time, 1)
    # What a constant acceleration from the first row leaves to be made up by the second, all in m/s².
    position = (np.diff(nodes.position, axis=0) / span - v[:-1]) / span - a[:-1] / 2
    velocity = np.diff(v, axis=0) / span - a[:-1]
    acceleration = np.diff(a, axis=0)
    powers = [
        (6 * position - 3 * velocity + acceleration / 2) / span**3,
        (-15 * position + 7 * velocity - acceleration) / span**2,
        (10 * position - 4 * velocity + acceleration / 2) / span,
        a[:-1] / 2,
        v[:-1],
        nodes.position[:-1],
    ]
    return PPoly(np.array(powers), nodes.time)
