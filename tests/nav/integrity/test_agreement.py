"""An estimate that diverges from a sound aid is put right or doubted, whichever error state could hide it."""

import numpy as np
import pytest

import edlnav
from replay.scenario.flight import build_flight
from replay.scenario.schema import load_scenario, revise
from tests.nav.filters.builders import FLAT, descent, fly, fly_scenario, in_order, rows_of, settings
from tests.nav.filters.rocket import BARO, GNSS, IMU, MEMS, PAD, G, Rocket, integral


def with_parachute(rocket):
    opened = np.flatnonzero(rocket.climb < -20)[0]
    rocket.imu[opened:, 2] += G
    rocket.climb[opened:] = -20
    rocket.height = integral(rocket.climb)
    return rocket


@pytest.mark.parametrize("parachute", [False, True])
@pytest.mark.parametrize("bias", [-20, -2, 0.5, 2, 10])
@pytest.mark.parametrize("from_s", [6, 20])
def test_an_imu_that_diverges_beside_a_good_barometer_is_never_ok(parachute, bias, from_s):
    rocket = with_parachute(Rocket(seconds=45)) if parachute else Rocket(seconds=42)
    rocket.imu[rocket.t > from_s, 2] += bias
    assert rocket.fly(rocket.baro()).trust["level"] != "ok"
    assert rocket.trust["checked"] == []


def test_the_barometer_holds_the_height_under_a_parachute_while_the_imu_diverges():
    rocket = with_parachute(Rocket(seconds=70))
    rocket.imu[rocket.t > 20, 2] += 2
    rocket.fly(rocket.baro())
    assert np.abs(rocket.error[rocket.estimates["t_s"] > 30]).max() < 60  # the IMU alone ends 2,500 m out


def test_gyros_that_stop_following_do_not_take_the_height_with_them(data):
    """Another simulator's flight. Under its drogue the gyros keep their last rates."""
    accel, gyro, baro = (
        np.loadtxt(
            data.parent / "cases" / "logs" / "gyros-stop-following" / f"{name}.csv", delimiter=",", skiprows=1
        )
        for name in ("accel", "gyro", "baro")
    )
    errors = {"accel": MEMS["accel"] | {"bias_sigma": 0.3}, "gyro": MEMS["gyro"] | {"bias_sigma": 0.02}}
    pad = {"frame": "rest", "geodetic_lat_deg": 15.6, "lon_deg": 113.3, "until_s": 0, "sigma_tilt_deg": 10}
    given = settings(
        IMU | {"instrument": {"rate_hz": 50, **errors}},
        BARO,
        entry=pad,
        planet="earth",
        site=None,
        filter={"model": "strapdown"},
        atmosphere={"surface_pressure_pa": baro[0, 1], "surface_temperature_k": 281},
    )
    estimates = fly(given, in_order(rows_of(0, *accel.T, *gyro.T[1:]), rows_of(1, *baro.T)))[1]
    time, height = np.loadtxt(data.parent / "cases" / "logs" / "gyros-stop-following" / "truth.txt").T[:2]
    error = estimates["altitude_m"] - np.interp(estimates["t_s"], time, height)
    assert np.abs(error[estimates["t_s"] > 20]).max() < 25


def test_a_static_ports_error_is_unconfirmed_until_the_rocket_slows():
    for seconds, level in ((7, "doubtful"), (48, "ok")):
        rocket = Rocket(thrust_g=16, burn_s=2.9, seconds=seconds)
        rocket.fly(rocket.baro(port=0.16 * np.clip((rocket.climb / 335 - 0.9) / 0.2, 0, 1)))
        assert rocket.trust["level"] == level
        assert rocket.says("baro", "nothing confirms them") == (level == "doubtful")


class Parked:
    """A level IMU at rest, which the scenario knows only for its first seconds."""

    def __init__(self, seconds, rate_hz=20):
        self.rng, self.t = np.random.default_rng(0), np.arange(int(seconds * rate_hz)) / rate_hz
        values = self.rng.normal([0, 0, -G, 0, 0, 0], [0.05] * 3 + [2e-3] * 3, (len(self.t), 6))
        self.imu, self.rate_hz = rows_of(0, self.t, *values.T), rate_hz
        self.fix_t = self.t[:: rate_hz // 5]

    def fixes(self, noise):
        north, east, up = self.rng.normal(0, noise, (3, len(self.fix_t)))
        return rows_of(
            1,
            self.fix_t,
            np.radians(44.807577) + north / 6.367e6,
            np.radians(7) + east / 4.518e6,
            6367489.5 + up,
        )

    def fly(self, *aids, sensors):
        errors = MEMS | {"gyro": MEMS["gyro"] | {"bias_walk": 1e-5}}
        imu = IMU | {"instrument": {"rate_hz": self.rate_hz, **errors}}
        given = settings(imu, *sensors, entry=PAD, planet="earth", site=None, filter={"model": "strapdown"})
        navigator, self.estimates, _ = fly(given, in_order(self.imu, *aids))
        self.health, self.trust = navigator.health()["sensors"], navigator.trust()
        start = fly(given, self.imu[:1])[0].state.position
        self.moved = np.linalg.norm(np.cross(navigator.state.position, start)) / np.linalg.norm(
            start
        )  # level
        return self


VELOCITY = {"name": "velocity", "kind": "velocity", "instrument": {"rate_hz": 5, "velocity": {"noise": 0.05}}}


@pytest.mark.parametrize("repeats", ["position", "velocity", "both", "position without height"])
def test_a_parked_receiver_that_repeats_itself_for_900_s_is_used_throughout(repeats):
    parked = Parked(900)
    fixes = parked.fixes(2.0 if repeats == "velocity" else 0.0)
    fixes[:, 4] = np.nan if "without" in repeats else fixes[:, 4]
    aids = [fixes] if "position" in repeats else [fixes, rows_of(2, parked.fix_t, 0, 0, 0)]
    parked.fly(*aids, sensors=(GNSS, VELOCITY)[: len(aids)])
    assert all(each["refused"] == 0 for each in parked.health.values())
    assert parked.trust["level"] == "ok"
    assert parked.moved < 2


@pytest.mark.parametrize("noise", [0.0, 0.3, 1.0])
@pytest.mark.parametrize("step", [0.3, -0.3, 0.6])
def test_a_step_in_the_vertical_bias_at_rest_takes_one_reset(noise, step):
    parked = Parked(300)
    parked.imu[parked.t > 100, 4] += step
    receiver = GNSS | {"instrument": {"rate_hz": 5, "position": {"noise": noise or 0.5}}}
    parked.fly(parked.fixes(noise), sensors=(receiver,))
    assert parked.health["gnss"]["resets"] == 1
    assert np.sqrt(np.mean(parked.estimates["altitude_m"][parked.estimates["t_s"] > 140] ** 2)) < 0.3
    assert parked.trust["level"] == "doubtful"


def test_a_gross_imu_fault_beside_a_parked_receiver_is_not_put_down_to_the_receiver_alone():
    parked = Parked(300)
    parked.imu[parked.t > 250, 4] += 5
    assert parked.fly(parked.fixes(0.0), sensors=(GNSS,)).trust["level"] != "ok"


def test_a_receiver_that_repeats_the_pads_fix_from_aloft_is_frozen():
    rocket = Rocket()
    gnss = rocket.gnss()
    gnss[:, 4] = np.nan
    gnss[(gnss[:, 0] > 2) & (gnss[:, 0] < 12), 2:4] = gnss[9, 2:4]
    rocket.fly(rocket.baro(), gnss)
    assert rocket.says("gnss", "did not change")
    assert rocket.trust["level"] == "ok"


def test_a_sensor_too_coarse_to_see_a_dispute_does_not_settle_it():
    parked = Parked(120)
    parked.imu[parked.t > 60, 4] += 0.1
    coarse = GNSS | {"instrument": {"rate_hz": 5, "position": {"noise": 30}}}
    baro = rows_of(2, parked.fix_t, parked.rng.normal(101325, 5, len(parked.fix_t)))
    parked.fly(
        parked.fixes(30), baro, sensors=(coarse, BARO | {"instrument": BARO["instrument"] | {"rate_hz": 5}})
    )
    assert parked.health["baro"]["resets"] == 1
    assert np.abs(parked.estimates["altitude_m"]).max() < 15


@pytest.mark.parametrize("step_m", [1.2, 2.5, 30])
def test_a_step_in_range_over_flat_ground_is_doubted_though_it_passes_the_gate(step_m):
    accel, radar, _ = descent(seconds=12, seed=3)
    radar[80:, 2] += step_m
    assert fly(settings(), in_order(accel, radar))[0].trust()["level"] == "doubtful"


def test_a_cliff_within_step_m_is_the_ground():
    accel, radar, truth = descent(seconds=20)
    radar[100:, 2] += 10
    navigator, estimates, _ = fly(settings(terrain=FLAT | {"step_m": 50}), in_order(accel, radar))
    assert estimates["altitude_m"][-1] == pytest.approx(truth[-1] + 10, abs=0.5)
    assert (navigator.trust()["level"], navigator.health()["sensors"]["radar"]["resets"]) == ("ok", 0)


def test_a_dispute_that_the_record_ends_in_is_doubted_and_one_that_ends_is_not():
    for last, level in ((None, "doubtful"), (-5, "ok")):
        accel, radar, _ = descent(seconds=20)
        radar[-20:last, 2] -= 50
        assert fly(settings(), in_order(accel, radar))[0].trust()["level"] == level


def test_an_altimeter_does_not_outvote_a_doppler_beam_on_the_level_speed():
    navigator = fly_scenario("phoenix-sim", faults=["gain:imu:size=0.1,start=110,field=dvy_mps"])[1]
    assert navigator.health()["sensors"]["velocity-radar"]["resets"] > 0
    assert navigator.trust()["level"] != "ok"


def test_a_stamp_whose_delay_puts_it_on_an_imu_sample_gives_the_same_as_one_just_beside_it(data):
    flight = build_flight(load_scenario(data.parent / "cases" / "scenarios" / "delay-on-a-sample.toml"))
    on, beside = (
        fly(
            revise(flight.scenario, {f"sensors.{name}.delay_s": delay for name in ("gnss", "velocity")}),
            flight.rows,
        )[1]
        for delay in (0.2, 0.2001)
    )
    assert np.abs(on["speed_mps"] - beside["speed_mps"]).max() < 0.2
    assert on["sigma_speed_mps"].max() == pytest.approx(beside["sigma_speed_mps"].max(), rel=0.1)


@pytest.mark.parametrize(("bias", "from_s"), [(10, 22), (30, 24), (-10, 23)])
def test_a_divergence_in_the_records_last_seconds_is_doubted(bias, from_s):
    rocket = Rocket()
    rocket.imu[rocket.t > from_s, 2] += bias
    assert rocket.fly(rocket.baro()).trust["level"] != "ok"


def test_a_dispute_on_one_axis_is_not_hidden_by_the_others():
    rocket = Rocket()
    rocket.imu[rocket.t > 25, 3] += 20
    assert rocket.fly(rocket.baro(), rocket.gnss()).trust["level"] != "ok"


@pytest.mark.parametrize(
    ("from_s", "heard"),
    [(19.5, lambda t: (t < 19.5) | (t > 25.5)), (13, lambda t: (t < 10) | (np.round(5 * t) % 30 == 0))],
)
def test_a_dispute_after_a_receivers_silence_is_doubted(from_s, heard):
    rocket = Rocket()
    rocket.imu[rocket.t > from_s, 3] += 10
    gnss = rocket.gnss()
    assert rocket.fly(rocket.baro(), gnss[heard(gnss[:, 0])]).trust["level"] != "ok"


def test_an_outlier_does_not_clear_an_unconfirmed_error():
    rocket = Rocket(thrust_g=16, burn_s=2.9, seconds=7)
    baro = rocket.baro(port=0.16 * np.clip((rocket.climb / 335 - 0.9) / 0.2, 0, 1))
    baro[-1, 2] -= 40_000
    assert rocket.fly(baro).says("baro", "nothing confirms them")


def test_the_weather_does_not_freeze_a_parked_receiver():
    parked = Parked(900)
    fixes = parked.fixes(0.0)
    fixes[:, 4] = np.nan
    baro = rows_of(2, parked.fix_t, parked.rng.normal(101325 - parked.fix_t / 6, 5))
    receiver = GNSS | {"instrument": {"rate_hz": 5, "position": {"noise": 0.5}}}
    parked.fly(fixes, baro, sensors=(receiver, BARO | {"instrument": BARO["instrument"] | {"rate_hz": 5}}))
    assert parked.health["gnss"]["refused"] == 0


def plugged_in(name, predict, values, *others, sensors=()):
    edlnav.register_measurement(name, sigma=0.01)(predict)
    parked, custom = (
        Parked(20),
        {"name": "own", "kind": "custom", "measurement": name, "instrument": {"rate_hz": 5}},
    )
    rows = rows_of(1, parked.fix_t, *values(parked.fix_t > 10))
    return parked.fly(rows, *(each(parked) for each in others), sensors=(custom, *sensors))


def test_a_plug_in_that_sees_only_the_attitude_resets_only_the_attitude():
    def pole_in_body(state):
        return state.rot_fixed_from_body[2]

    parked = plugged_in(
        "pole", pole_in_body, lambda late: (np.sqrt(0.5), np.where(late, 0.1, 0), -np.sqrt(0.5))
    )
    assert parked.health["own"]["resets"] > 0
    assert parked.estimates["sigma_altitude_m"][-1] < 100


def test_a_receiver_outvotes_a_plug_in_and_the_value_is_named():
    def place_km(state):
        return state.position / 1000

    def values(late):
        x, _, z = 6367.4895 * np.array(
            [np.cos(np.radians(44.807577)) * np.cos(np.radians(7)), 0, np.sin(np.radians(44.807577))]
        )
        return x, np.nan, z + 0.2 * late

    parked = plugged_in(
        "place", place_km, values, lambda parked: parked.fixes(2.0) + np.eye(10)[1], sensors=(GNSS,)
    )
    assert parked.health["own"]["resets"] == 0
    assert any(each["text"].startswith("v3 disagreed") for each in parked.trust["reasons"])
