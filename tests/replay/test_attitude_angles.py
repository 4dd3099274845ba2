import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nav import frames
from nav.settings.planets import Planet
from replay.recording.attitude import attitude_angles


def scalar_first(rotation):
    return np.roll(rotation.as_quat(), 1, axis=-1)


@pytest.mark.parametrize("name", ["earth", "mars"])
def test_roll_pitch_and_yaw_are_scipys_from_north_east_and_down(name):
    planet, rng = Planet.model_validate(name), np.random.default_rng(1)
    lat, lon, local = rng.uniform(-1.5, 1.5, 500), rng.uniform(0, 6.28, 500), Rotation.random(500, rng)
    north, east, up = frames.local_axes(lat, lon)
    position = frames.geodetic_to_fixed(planet, lat, lon, 3e3 + 0 * lat) if name == "earth" else 3.4e6 * up
    place = frames.to_spherical(position, 0 * position)
    quaternion = scalar_first(Rotation.from_matrix(np.stack([north, east, -up], axis=-1)) * local)
    states = {"t_s": lat, "radius_m": place.radius, "lat_rad": place.lat, "lon_rad": place.lon}
    states |= dict(zip(("qw", "qx", "qy", "qz"), quaternion.T, strict=True))
    angles = np.column_stack(list(attitude_angles(states, planet).values()))
    np.testing.assert_allclose(angles, local.as_euler("ZYX")[:, ::-1], atol=1e-9)


@pytest.mark.parametrize("pitch", [90, -90, 90 - 1e-5, 1e-5 - 90])
def test_at_the_vertical_the_angles_still_give_the_attitude(pitch):
    turn = Rotation.from_euler("ZYX", [130, pitch, 25], degrees=True)
    roll, found, yaw = frames.euler_angles(scalar_first(turn))
    assert (Rotation.from_euler("ZYX", [yaw, found, roll]) * turn.inv()).magnitude() < 1e-9
    assert np.degrees(roll) == pytest.approx(0 if abs(pitch) == 90 else 25, abs=1e-3)
