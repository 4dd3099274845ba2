"""The state that a flight starts from, in the forms that papers and users give it."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from nav import frames
from nav.arrays import Array
from nav.settings.datum import MAX_GEOID_M, HeightAbove
from nav.settings.planets import Planet
from nav.settings.schema import NonNegative, Positive, Quaternion, Table, Vector3

_TO_RADIANS = np.array([1, np.pi / 180, np.pi / 180, 1, np.pi / 180, np.pi / 180])


class EntrySigma(Table):
    """Independent 1-sigma errors of the entry state."""

    radius_m: NonNegative
    lat_deg: NonNegative
    lon_deg: NonNegative
    speed_mps: NonNegative
    fpa_deg: NonNegative
    azimuth_deg: NonNegative
    attitude_deg: NonNegative = 1.0


class _Moving(Table):
    time_s: float = 0.0
    sigma: EntrySigma
    # The filter's starting error, in the sigmas' order with three for attitude. Simulated runs draw it.
    offset_sigmas: Annotated[tuple[float, ...], Field(min_length=9, max_length=9)] = (0.0,) * 9


class SphericalEntry(_Moving):
    """Planetocentric position, with velocity that is inertial or relative to the planet."""

    frame: Literal["inertial", "relative"]
    radius_m: Positive
    lat_deg: float = Field(ge=-90, le=90)
    lon_deg: float = Field(ge=-180, le=360)
    speed_mps: float = Field(ge=0, le=1e5)
    fpa_deg: float = Field(ge=-90, le=90)
    azimuth_deg: float = Field(ge=-180, le=360)
    rot_fixed_from_body: Quaternion | None = None


class CartesianEntry(_Moving):
    """Position, inertial velocity and attitude in any non-rotating reference frame."""

    frame: Literal["cartesian"]
    position_m: Vector3
    velocity_mps: Vector3
    rot_fixed_from_reference: Quaternion
    rot_reference_from_body: Quaternion | None = None


class MapEntry(Table):
    """A start at a place given as on a map. Without a recorded attitude, the filter levels itself."""

    time_s: float = 0.0
    geodetic_lat_deg: float = Field(ge=-90, le=90)
    lon_deg: float = Field(ge=-180, le=360)
    height_m: float = Field(0.0, ge=-2e4, le=1e5)
    height_above: HeightAbove = "ellipsoid"  # for this height, position sensors' and the results'
    geoid_m: float | None = Field(None, ge=-MAX_GEOID_M, le=MAX_GEOID_M)  # sea level above the ellipsoid
    site_known: bool = True  # false: the place is only assumed, so results leave it out
    sigma_tilt_deg: NonNegative = 3.0
    sigma_heading_deg: NonNegative = 10.0


class RestEntry(MapEntry):
    """At rest on a pad or a bench."""

    frame: Literal["rest"]
    until_s: float = 1e12  # zero-velocity updates stop here
    heading_deg: float = 0.0  # of body x; of body z where x points within 45° of straight up or down
    sigma_position_m: NonNegative = 0.1
    sigma_height_m: NonNegative | None = None  # left out, sigma_position_m
    sigma_speed_mps: float = Field(0.01, ge=1e-4, le=10)  # of each zero-velocity update


class LevelEntry(MapEntry):
    """In steady flight, where the accelerometers feel gravity alone."""

    frame: Literal["level"]
    speed_mps: float = Field(0.0, ge=0, le=1e4)  # over the ground
    track_deg: float = 0.0
    climb_mps: float = Field(0.0, ge=-1e4, le=1e4)
    heading_deg: float | None = None  # left out, the track
    rot_fixed_from_body: Quaternion | None = None  # given, the filter does not level itself
    sigma_position_m: NonNegative = 30.0
    sigma_height_m: NonNegative = 30.0
    sigma_speed_mps: NonNegative = 2.0  # in each axis
    offset_sigmas: Annotated[tuple[float, ...], Field(min_length=9, max_length=9)] = (0.0,) * 9


Entry = Annotated[SphericalEntry | CartesianEntry | RestEntry | LevelEntry, Field(discriminator="frame")]


@dataclass(frozen=True)
class StartState:
    """In fixed axes, with velocity relative to the planet."""

    position: Array
    velocity: Array
    rot_fixed_from_body: Array  # a matrix; along the velocity where the scenario gives no attitude
    covariance: Array  # of position, velocity and a small rotation in fixed axes: 9 by 9


def start_state(entry: Entry, planet: Planet, offset_sigmas: ArrayLike = (0.0,) * 9) -> StartState:
    """The entry state, moved by `offset_sigmas` of its own sigmas."""
    offset = np.asarray(offset_sigmas, dtype=float)
    if isinstance(entry, RestEntry):
        return _on_map(_standing(entry), planet, np.zeros(9))
    if isinstance(entry, LevelEntry):
        return _on_map(entry, planet, offset)
    spherical, attitude = _as_spherical(entry)
    sigma = np.array([getattr(entry.sigma, name) for name in EntrySigma.model_fields][:6]) * _TO_RADIANS
    sigma_attitude = np.radians(entry.sigma.attitude_deg)

    def relative(sigmas: Array) -> Array:
        position, velocity = frames.to_cartesian(spherical + sigmas * sigma)
        if entry.frame != "relative":
            velocity = velocity - np.cross(planet.spin, position)
        return np.concatenate([position, velocity])

    root = np.diag([0.0] * 6 + [sigma_attitude] * 3)
    for column, step in enumerate(0.01 * np.eye(6)):
        root[:6, column] = (relative(offset[:6] + step) - relative(offset[:6] - step)) / 0.02
    if attitude is None:
        attitude = _along_velocity(*np.split(relative(np.zeros(6)), 2))
    position, velocity = np.split(relative(offset[:6]), 2)
    attitude = frames.rotation_matrix(offset[6:] * sigma_attitude) @ attitude
    return StartState(position, velocity, attitude, root @ root.T)


def _as_spherical(entry: SphericalEntry | CartesianEntry) -> tuple[Array, Array | None]:
    if isinstance(entry, SphericalEntry):
        values = np.array([getattr(entry, name) for name in list(EntrySigma.model_fields)[:6]])
        given = entry.rot_fixed_from_body
        return values * _TO_RADIANS, None if given is None else frames.quaternion_matrix(given)
    turn = frames.quaternion_matrix(entry.rot_fixed_from_reference)
    spherical = frames.to_spherical(turn @ entry.position_m, turn @ entry.velocity_mps)
    given = entry.rot_reference_from_body
    return np.array(spherical), None if given is None else turn @ frames.quaternion_matrix(given)


def _along_velocity(position: Array, velocity: Array) -> Array:
    state = frames.to_spherical(position, velocity)
    north, east, up = frames.local_axes(state.lat, state.lon)
    right = np.cos(state.azimuth) * east - np.sin(state.azimuth) * north
    forward = np.cos(state.fpa) * np.cross(up, right) + np.sin(state.fpa) * up
    return np.column_stack([forward, right, np.cross(forward, right)])


def _standing(entry: RestEntry) -> LevelEntry:
    shared = entry.model_dump(exclude={"frame", "until_s"})
    if entry.sigma_height_m is None:
        shared["sigma_height_m"] = entry.sigma_position_m
    return LevelEntry(frame="level", **shared)


def _on_map(entry: LevelEntry, planet: Planet, offset: Array) -> StartState:
    """The offsets are north, east and up: of position, of velocity, and turns about them."""
    heading = entry.track_deg if entry.heading_deg is None else entry.heading_deg
    lat, lon, heading, track = np.radians([entry.geodetic_lat_deg, entry.lon_deg, heading, entry.track_deg])
    north, east, up = axes = np.array(frames.local_axes(lat, lon))
    turns = np.radians([entry.sigma_tilt_deg, entry.sigma_tilt_deg, entry.sigma_heading_deg])
    sigma = [entry.sigma_position_m] * 2 + [entry.sigma_height_m] + [entry.sigma_speed_mps] * 3 + [*turns]
    root = np.kron(np.eye(3), axes.T) * sigma
    shift, boost, turn = np.split(root @ offset, 3)
    forward = np.cos(heading) * north + np.sin(heading) * east
    attitude = np.column_stack([forward, np.cross(forward, up), -up])
    if entry.rot_fixed_from_body:
        attitude = frames.quaternion_matrix(entry.rot_fixed_from_body)
    return StartState(
        frames.geodetic_to_fixed(planet, lat, lon, entry.height_m) + shift,
        entry.speed_mps * (np.cos(track) * north + np.sin(track) * east) + entry.climb_mps * up + boost,
        frames.rotation_matrix(turn) @ attitude,
        root @ root.T,
    )
