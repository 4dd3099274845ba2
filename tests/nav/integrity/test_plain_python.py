"""The whole engine runs uncompiled, with the same results, and there its detectors can be watched."""

import sys

import numpy as np
import pytest

from nav.kernels.record import Record, dtype_of
from nav.navigator import Navigator
from replay.scenario.flight import build_flight
from replay.scenario.schema import load_scenario
from tests.nav.filters.builders import ACCEL, RADAR, descent, fly, in_order, settings
from tests.nav.filters.rocket import BARO, GNSS, IMU, PAD, Rocket


def faulty_rocket(kind="ekf"):
    rocket = Rocket(seconds=7)
    rocket.imu[:, 2] = np.minimum(rocket.imu[:, 2], 80)
    rocket.imu[100, 3] += 5
    rocket.imu[400:430, 2:8] = rocket.imu[400, 2:8]
    gnss = rocket.gnss()
    gnss[17:, 2] += 1e-4
    gnss[12:, 4] = gnss[12, 4]
    tuning = {"model": "strapdown", "kind": kind}
    given = settings(IMU, BARO, GNSS, entry=PAD, planet="earth", site=None, filter=tuning)
    return given, in_order(rocket.imu, rocket.baro(), gnss)


def false_lock(kind):
    accel, radar, _ = descent(seconds=5)
    radar[:10, 2] -= 250
    rows = in_order(accel[::5], radar)
    rows[[4, 5]] = rows[[5, 4]]
    return settings(
        ACCEL | {"instrument": ACCEL["instrument"] | {"rate_hz": 10}}, RADAR, filter={"kind": kind}
    ), rows


def excerpt(name, last_s, imu_hz=None, **options):
    """Plain Python is slow, so the IMU is too."""
    slower = {"sensors.imu.instrument.rate_hz": imu_hz} if imu_hz else {}
    flight = build_flight(load_scenario(name, overrides=slower, **options))
    return flight.scenario, flight.rows[flight.rows[:, 0] < last_s]


FLIGHTS = {
    "a rocket with faults": faulty_rocket,
    "unscented": lambda: false_lock("ukf"),
    "adaptive": lambda: false_lock("adaptive"),
    "aero": lambda: excerpt("pathfinder", 3, model="aero", filter="iekf"),
    "airflow": lambda: excerpt("spirit-sim", 100, imu_hz=2),
    "air data": lambda: excerpt("fads-sim", 80, imu_hz=2),
    "beams": lambda: excerpt("phoenix-sim", 384, imu_hz=1),
}


@pytest.mark.parametrize("flight", FLIGHTS.values(), ids=FLIGHTS)
def test_interpreted_and_compiled_runs_agree(flight, monkeypatch):
    given, rows = flight()
    compiled, expected, statuses = fly(given, rows)
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    interpreted, estimates, same_statuses = fly(given, rows)
    assert (same_statuses == statuses).all()
    for name in ("radius_m", "altitude_m", "speed_mps", "vertical_speed_mps"):
        assert (np.abs(estimates[name] - expected[name]) < 1e-3 * expected[f"sigma_{name}"]).all()
        np.testing.assert_allclose(estimates[f"sigma_{name}"], expected[f"sigma_{name}"], rtol=1e-3)
    assert interpreted.events() == compiled.events()
    assert interpreted.trust() == compiled.trust()


def test_no_detector_writes_the_state_or_the_covariance(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    given, rows = faulty_rocket()
    navigator = Navigator(given)
    rows = rows[(rows[:, 1] != 1) & ((rows[:, 1] != 0) | (np.arange(len(rows)) % 8 == 0))]  # watching is slow
    x, covariance, before, seen, wrote = navigator._x, navigator._covariance, [], set(), set()

    def watch(frame, event, _):
        module = frame.f_globals.get("__name__", "")
        if module.startswith("nav.integrity") and event == "call":
            before.append(x.tobytes() + covariance.tobytes())
            seen.add(module)
        elif (
            module.startswith("nav.integrity")
            and event == "return"
            and before.pop() != x.tobytes() + covariance.tobytes()
        ):
            wrote.add(frame.f_code.co_name)

    sys.setprofile(watch)
    try:
        navigator.run(rows)
    finally:
        sys.setprofile(None)
    assert navigator.health()["sensors"]["gnss"]["resets"] == 1
    assert {f"nav.integrity.{name}" for name in ("imu_checks", "aiding", "gate", "redundancy")} <= seen
    assert not wrote


def test_a_field_that_plain_python_could_not_read_is_refused():
    class Averaged(Record):
        mean: float

    with pytest.raises(TypeError, match=r"Averaged\.mean"):
        dtype_of(Averaged)
