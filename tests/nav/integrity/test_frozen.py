"""Aids that stop, or that send nonsense, in ways that the gate lets through."""

import numpy as np
import pytest

from tests.nav.filters.builders import rows_of
from tests.nav.filters.rocket import BARO, GNSS, IMU, Rocket
from tests.nav.integrity.test_agreement import VELOCITY
from tests.nav.integrity.test_events import flown


def test_a_barometer_that_sticks_in_a_hover_does_not_hold_the_estimate_there():
    rocket = flown((3, 4), (12, 0), (13, -4), (20, 0), (21, -1))
    baro = rocket.baro()
    baro[baro[:, 0] > 16, 2] = baro[400, 2]
    rocket.fly(baro)
    assert rocket.worst_sigmas < 4
    assert rocket.says("baro", "did not change")
    assert rocket.trust["level"] == "doubtful"


def test_a_receiver_that_drops_to_zeros_is_not_followed():
    rocket = Rocket()
    gnss = rocket.gnss()
    gnss[gnss[:, 0] > 15, 2:4] = 0
    rocket.fly(rocket.baro(), gnss)
    assert rocket.navigator.health()["sensors"]["gnss"]["resets"] == 0
    assert np.degrees(rocket.estimates["lat_rad"][-1]) == pytest.approx(44.8076, abs=1e-3)


def test_one_frozen_value_of_a_repeated_fix_freezes_the_others():
    rocket = Rocket()
    gnss = rocket.gnss()
    gnss[gnss[:, 0] > 10, 2:5] = gnss[50, 2:5]
    rocket.fly(rocket.baro(), gnss)
    assert rocket.navigator.health()["sensors"]["gnss"]["state"] == "frozen"
    assert rocket.trust["checked"] == ["height"]


def test_a_barometer_that_scatters_by_hundreds_of_metres_is_not_called_buffeted():
    rocket = flown((3, 4), (12, 0), (13, -4))
    baro = rocket.baro()
    baro[50:, 2] -= rocket.rng.uniform(0, 6000, len(baro) - 50)
    rocket.fly(baro)
    assert rocket.says("baro", "most of its samples were not used")
    assert rocket.worst_sigmas < 5


def test_a_receiver_whose_positions_show_the_same_error_does_not_outvote_its_velocity():
    rocket = Rocket()
    rocket.imu[rocket.t > 15, 2] += 1.5
    t = rocket.t[::20]
    velocity = rows_of(3, t, *rocket.rng.normal([0 * t, 0 * t, -rocket.climb[::20]], 0.05))
    rocket.fly(rocket.baro(), rocket.gnss(), velocity, sensors=(IMU, BARO, GNSS, VELOCITY))
    assert rocket.navigator.health()["sensors"]["velocity"]["resets"] > 0


def test_nan_that_only_pads_a_slower_sensor_is_no_loss():
    rocket = Rocket(seconds=12)
    padded = rows_of(1, rocket.t)
    padded[::4] = rocket.baro()
    assert rocket.fly(padded).trust["level"] == "ok"


@pytest.mark.parametrize(("step_pa", "imu_until_s"), [(12, np.inf), (1e-6, 13)], ids=["coarse", "alone"])
def test_a_barometer_may_repeat_at_rest_if_it_is_coarse_or_alone(step_pa, imu_until_s):
    rocket = flown((3, 1), (12, 0), (13, -1))
    rocket.imu, baro = rocket.imu[rocket.t < imu_until_s], rocket.baro()
    baro[:, 2] = np.round(baro[:, 2] / step_pa) * step_pa
    baro[500:, 2] = np.median(baro[350:500, 2])
    assert rocket.fly(baro, maneuver_noise=1).navigator.health()["sensors"]["baro"]["refused"] == 0
