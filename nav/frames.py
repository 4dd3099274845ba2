"""Frames and the conversions between them. docs/frames.md defines the frames in words.

fixed     turns with the planet: z through the north pole, x through longitude 0
inertial  equals `fixed` at t = 0 and does not turn
local     north, east and up, with up along the radius (planetocentric)
body      x forward, into the flow; y right; z down

Quaternions are scalar-first, and `rot_a_from_b` takes a vector's b components to its a components.
Functions broadcast over leading axes.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nav.arrays import Array
from nav.settings.planets import Planet

# An estimate's `sigma_attitude_rad` where nothing measures the attitude: half a turn about each axis.
UNMEASURED_ATTITUDE_RAD = np.pi * 3**0.5


class Spherical(NamedTuple):
    """The papers' state, in metres and radians. A descending flight-path angle is negative."""

    radius: Array
    lat: Array
    lon: Array
    speed: Array
    fpa: Array
    azimuth: Array


def local_axes(lat: ArrayLike, lon: ArrayLike) -> tuple[Array, Array, Array]:
    """North, east and up as unit vectors in fixed axes."""
    lat, lon = np.broadcast_arrays(lat, lon)
    north = np.stack([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)], axis=-1)
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros(lon.shape)], axis=-1)
    return north, east, np.cross(east, north)


def to_cartesian(state: ArrayLike) -> tuple[Array, Array]:
    """Position and velocity from the six values of a `Spherical`, on the first axis."""
    radius, lat, lon, speed, fpa, azimuth = np.asarray(state, dtype=float)[..., None]
    north, east, up = local_axes(lat[..., 0], lon[..., 0])
    level = np.cos(azimuth) * north + np.sin(azimuth) * east
    return radius * up, speed * (np.cos(fpa) * level + np.sin(fpa) * up)


def to_spherical(position: Array, velocity: Array) -> Spherical:
    x, y, z = np.moveaxis(position, -1, 0)
    lat, lon = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x) % (2 * np.pi)
    north, east, up = (np.sum(axis * velocity, axis=-1) for axis in local_axes(lat, lon))
    return Spherical(
        radius=np.linalg.norm(position, axis=-1),
        lat=lat,
        lon=lon,
        speed=np.linalg.norm(velocity, axis=-1),
        fpa=np.arctan2(up, np.hypot(north, east)),
        azimuth=np.arctan2(east, north) % (2 * np.pi),
    )


def geodetic_to_fixed(planet: Planet, lat: ArrayLike, lon: ArrayLike, height: ArrayLike) -> Array:
    """Position from geodetic latitude and height above the ellipsoid, as maps and GNSS give them."""
    squash = (planet.polar_radius_m / planet.equatorial_radius_m) ** 2
    normal = local_axes(lat, lon)[2]
    curvature = planet.equatorial_radius_m / np.sqrt(1 - (1 - squash) * normal[..., 2:] ** 2)
    return (curvature * np.array([1.0, 1.0, squash]) + np.asarray(height)[..., None]) * normal


def fixed_to_geodetic(planet: Planet, position: Array) -> tuple[Array, Array, Array]:
    """Geodetic latitude, longitude from -π to π, and height above the ellipsoid."""
    x, y, z = np.moveaxis(position, -1, 0)
    eccentricity_squared = 1 - (planet.polar_radius_m / planet.equatorial_radius_m) ** 2
    axial = np.hypot(x, y)
    lat = np.arctan2(z, axial)
    for _ in range(6):  # each pass gains two digits
        curvature = planet.equatorial_radius_m / np.sqrt(1 - eccentricity_squared * np.sin(lat) ** 2)
        lat = np.arctan2(z + eccentricity_squared * curvature * np.sin(lat), axial)
    surface = planet.equatorial_radius_m * np.sqrt(1 - eccentricity_squared * np.sin(lat) ** 2)
    return lat, np.arctan2(y, x), axial * np.cos(lat) + z * np.sin(lat) - surface


def quaternion_matrix(quaternion: ArrayLike) -> Array:
    """The rotation matrix of one quaternion, which is normalised first."""
    w, x, y, z = np.asarray(quaternion, dtype=float) / np.linalg.norm(quaternion)
    skew = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.eye(3) + 2 * w * skew + 2 * skew @ skew


def matrix_quaternion(matrix: ArrayLike) -> Array:
    """The quaternion nearest to one matrix (Bar-Itzhack's eigenvector method).

    SciPy has the same, but importing it would add a third of a second to the start of every node.
    """
    rotation = np.asarray(matrix, dtype=float)
    twist = rotation - rotation.T
    form = np.empty((4, 4))
    form[0, 0] = np.trace(rotation)
    form[0, 1:] = form[1:, 0] = twist[2, 1], twist[0, 2], twist[1, 0]
    form[1:, 1:] = rotation + rotation.T - np.trace(rotation) * np.eye(3)
    quaternion = np.linalg.eigh(form)[1][:, -1]
    return quaternion if quaternion[0] >= 0 else -quaternion


def rotation_matrix(rotation_vector: Array) -> Array:
    angle = np.linalg.norm(rotation_vector)
    return quaternion_matrix([np.cos(angle / 2), *(0.5 * np.sinc(angle / (2 * np.pi)) * rotation_vector)])


def rot_fixed_from_inertial(planet: Planet, time_s: float) -> Array:
    return rotation_matrix(-planet.spin * time_s)


def rot_mars_fixed_from_j2000(days_tdb: float) -> Array:
    """The IAU 2000 orientation of Mars, `days_tdb` after J2000."""
    centuries = days_tdb / 36525
    right_ascension = np.radians(317.68143 - 0.1061 * centuries)
    declination = np.radians(52.88650 - 0.0609 * centuries)
    meridian = np.radians((176.630 + 350.89198226 * days_tdb) % 360)
    x_axis, z_axis = np.eye(3)[0], np.eye(3)[2]
    return (
        rotation_matrix(-meridian * z_axis)
        @ rotation_matrix(-(np.pi / 2 - declination) * x_axis)
        @ rotation_matrix(-(np.pi / 2 + right_ascension) * z_axis)
    )


def euler_angles(quaternion: Array) -> tuple[Array, Array, Array]:
    """Roll, pitch and yaw: a turn about z by yaw, about the new y by pitch, then about the new x by roll.

    Roll and yaw are from -π to π. At a pitch of ±π/2 they turn about one axis, and roll is taken as 0.
    The half-angle form keeps its precision there, where the usual arcsine loses half its digits.
    """
    w, x, y, z = np.moveaxis(quaternion, -1, 0)
    from_down, from_up = np.hypot(w + y, z - x), np.hypot(w - y, z + x)
    half_difference, half_sum = np.arctan2(z - x, w + y), np.arctan2(z + x, w - y)
    half_sum = np.where(from_up < 1e-9 * from_down, half_difference, half_sum)
    half_difference = np.where(from_down < 1e-9 * from_up, half_sum, half_difference)
    pitch = 2 * np.arctan2(from_down, from_up) - np.pi / 2
    return wrapped(half_sum - half_difference), pitch, wrapped(half_sum + half_difference)


def local_attitude(rot_fixed_from_body: Array, lat: Array, lon: Array) -> tuple[Array, Array, Array]:
    """Roll, pitch and yaw from north, east and down at a place. The attitude is a quaternion."""
    w, x, y, z = np.moveaxis(rot_fixed_from_body, -1, 0)
    # Undo the turn about z by the longitude, and then that about y which brings z from the pole to down.
    cos, sin = np.cos(lon / 2), np.sin(lon / 2)
    w, x, y, z = cos * w + sin * z, cos * x + sin * y, cos * y - sin * x, cos * z - sin * w
    cos, sin = np.cos(lat / 2 + np.pi / 4), np.sin(lat / 2 + np.pi / 4)
    return euler_angles(
        np.stack([cos * w - sin * y, cos * x + sin * z, cos * y + sin * w, cos * z - sin * x], axis=-1)
    )


def wrapped(angle: Array) -> Array:
    """The same angle, from -π to π."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


def is_unmeasured(sigma_attitude_rad: ArrayLike) -> NDArray[np.bool_]:
    """Where an estimate's quaternion means nothing. The sigma may have been rounded in a table."""
    return np.isclose(sigma_attitude_rad, UNMEASURED_ATTITUDE_RAD, rtol=1e-6, atol=0)
