"""Each emulator's rate, noise and quantisation, measured from its output against its source's figures."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nav.errors import InputError
from nav.settings.instrument import Channel, Instrument
from nav.settings.sensor import Sensor
from replay.scenario.schema import load_scenario
from sensors.emulators import emulate
from sensors.emulators.air_data import pitot_ratio
from sensors.emulators.errors import ChannelErrors, ImuErrors

G = 9.80665


def bundled(scenario, name):
    return next(sensor for sensor in load_scenario(scenario).sensors if sensor.name == name)


def sensed(truth, sensor=None, seed=0, **table):
    return emulate(sensor or Sensor(name="test", **table), truth, np.random.default_rng(seed))


def perfect(sensor):
    ideal = Instrument(rate_hz=sensor.instrument.rate_hz, ports_deg=sensor.instrument.ports_deg)
    return sensor.model_copy(update={"instrument": ideal})


def rate(stream):
    return 1 / np.median(np.diff(stream.time))


def step(values):
    """The smallest gap between two different readings."""
    gaps = np.diff(np.sort(values, axis=None))
    return gaps[gaps > 1e-12].min()


def altitude(truth, times):
    return truth.ground.altitude(truth.at(times).position_fixed)


def white_noise(errors):
    """Of each sample, from long sums, in which a carried remainder and a steady bias cancel."""
    sums = errors[: len(errors) // 400 * 400].reshape(-1, 400, errors.shape[1]).sum(axis=1)
    return np.diff(sums, axis=0).std() / np.sqrt(800)


def test_phoenix_imu_has_its_rate_pulses_and_noise(phoenix):
    imu = bundled("phoenix-sim", "imu")
    stream = sensed(phoenix, imu)
    errors = stream.values - sensed(phoenix, perfect(imu)).values
    assert rate(stream) == pytest.approx(200)
    assert len(stream.time) == pytest.approx(89_000, rel=0.01)
    assert (step(stream.values[:, :3]), step(stream.values[:, 3:6])) == pytest.approx((2.7e-3, 1e-6))
    assert 3 * errors[:, 3:6].std() == pytest.approx(45e-6, rel=0.02)
    # Each end of a sum holds a remainder of up to half a pulse.
    expected = np.sqrt(0.075e-3**2 + 6 * 2.7e-3**2 / 12 / 800)
    assert white_noise(errors[:, :3]) == pytest.approx(expected, rel=0.08)


def test_phoenix_imu_at_rest_shows_its_published_bias_and_noise():
    imu = bundled("phoenix-sim", "imu")
    calibrated = imu.instrument.accel.model_copy(update={"bias_sigma": 0.0})
    delta_v = ChannelErrors(calibrated, np.random.default_rng(0)).read_increments(
        np.zeros((1_000_000, 3)), 0.005
    )
    bias_cruise = np.array(imu.mounting) @ delta_v.mean(axis=0) * 200
    assert bias_cruise == pytest.approx([-3.48e-4, 2.43e-4, 4.39e-4], abs=5e-5)
    sums = delta_v.reshape(-1, 5000, 3).sum(axis=1)
    assert np.sqrt((sums.var(axis=0).mean() - 2.7e-3**2 / 6) / 5000) == pytest.approx(0.075e-3, rel=0.1)


def test_ln_200_sums_to_8_hz_with_300_micro_g_of_noise_in_steps_of_50(nominal):
    truth, imu = nominal("spirit-sim"), bundled("spirit-sim", "imu")
    stream = sensed(truth, imu)
    errors = (stream.values - sensed(truth, perfect(imu)).values) * 8
    assert rate(stream) == pytest.approx(8)
    assert np.diff(errors[:2000, :3], axis=0).std() / np.sqrt(2) == pytest.approx(300e-6 * G, rel=0.05)
    assert step(stream.values[:, :3]) * 8 == pytest.approx(50e-6 * G, rel=0.01)
    assert step(stream.values[:, 3:6]) == pytest.approx(2**-19)


def test_ln_200_saturates_at_its_internal_rate():
    errors = ImuErrors(bundled("spirit-sim", "imu").instrument, np.random.default_rng(0))
    delta_v = np.zeros((50, 3))
    delta_v[7, 0] = 200 * G / 400
    assert errors.increments(delta_v, 0 * delta_v)[0, 0] == pytest.approx(80 * G / 400, rel=0.002)
    assert errors.saturated == 1


@pytest.fixture(scope="module")
def qa_3000(phoenix):
    sensor = bundled("pathfinder-landing", "accel")
    stream = sensed(phoenix, sensor)
    return stream, stream.values[:, 0], -phoenix.at(stream.time).force_body[:, 0]


@pytest.mark.parametrize(
    ("low_g", "high_g", "count_g"), [(0, 0.012, 2e-6), (0.02, 0.6, 100e-6), (0.85, 40, 5e-3)]
)
def test_qa_3000_has_the_resolution_and_noise_of_each_gain_state(qa_3000, low_g, high_g, count_g):
    stream, read, true = qa_3000
    within = (low_g * G < true) & (true < high_g * G) & (read < 35 * G)
    assert rate(stream) == pytest.approx(32)
    assert step(read[within]) == pytest.approx(count_g * G, rel=0.03)
    assert 1 < np.diff((read - true)[within]).std() / np.sqrt(2) / (count_g * G) < 2


def test_qa_3000_reads_36_g_for_a_tenth_of_a_second_at_each_switch(qa_3000):
    stream, read, true = qa_3000
    false = np.flatnonzero((np.abs(read - true) > 1) & (stream.time < 200))
    assert read[false] == pytest.approx(np.full(2 * 3, 36 * G), rel=0.01)
    assert true[false[[0, 3]]] == pytest.approx([0.016 * G, 0.8 * G], rel=0.06)


def test_phoenix_radar_has_a_percent_of_scale_error_and_10_cm_of_noise_at_3_sigma(fly):
    truth = fly("pathfinder-landing")
    radar, fits = bundled("phoenix-sim", "radar"), []
    streams = [sensed(truth, radar, seed) for seed in range(200)]
    for stream in streams:
        true = altitude(truth, stream.time)
        scale = stream.values[:, 0] @ true / (true @ true)
        fits.append((scale - 1, np.std(stream.values[:, 0] - scale * true)))
    scales, noises = np.array(fits).T
    assert 3 * scales.std() == pytest.approx(0.01, rel=0.15)
    assert 3 * noises.mean() == pytest.approx(0.1, rel=0.02)
    assert rate(stream) == pytest.approx(10)
    assert np.isnan(stream.values[:, 1]).all()
    assert 2390 < stream.values[:, 0].max() <= 2400


def test_pathfinder_radar_has_its_resolution_and_noise_at_any_rate(nominal):
    truth = nominal("pathfinder-landing")
    changes = {"sensors.radar.instrument.rate_hz": 50, "sensors.radar.instrument.latency_s": 0.2}
    stream = sensed(truth, load_scenario("pathfinder-landing", overrides=changes).sensors[-1])
    now, before = (np.linalg.norm(truth.at(stream.time - lag).position_fixed, axis=1) for lag in (0, 1e-3))
    climb = (now - before) / 1e-3
    assert (rate(stream), step(stream.values[:, 0])) == pytest.approx((50, 0.3))
    assert np.std(stream.values[:, 0] - altitude(truth, stream.time)) == pytest.approx(0.3, rel=0.1)
    assert np.sqrt(np.mean((stream.values[:, 1] - climb) ** 2)) == pytest.approx(1.0, rel=0.07)
    assert stream.release == pytest.approx(stream.time + 0.2)


def test_a_beam_measures_its_slant_from_the_antenna_and_loses_lock_when_tilted(phoenix):
    instrument = {"rate_hz": 10, "max_tilt_deg": 5.0, "range": {"maximum": 3e3}, "range_rate": {}}
    stream = sensed(phoenix, kind="radar", instrument=instrument, beam_body=(1, 0, 0), position_m=(3.0, 0, 0))
    state = phoenix.at(stream.time)
    beam = Rotation.from_quat(state.quaternion, scalar_first=True).apply([1, 0, 0])
    reach = 3.0 - phoenix.center_of_mass(stream.time)[:, :1] + stream.values[:, :1]
    assert phoenix.ground.altitude(state.position_fixed + reach * beam) == pytest.approx(0, abs=0.02)
    assert stream.values[:, 1] == pytest.approx(-np.sum(beam * state.velocity_fixed, axis=1))
    assert np.all(-np.sum(beam * state.position_fixed, axis=1) / 3376291.5 > np.cos(np.radians(5)))
    assert stream.counts["tilted"] > 50


def test_fads_sim_sensors_match_duttas_table_3(nominal):
    truth = nominal("fads-sim")
    imu, fads, radar = load_scenario("fads-sim").sensors
    increments, ports, ranges = (sensed(truth, sensor) for sensor in (imu, fads, radar))
    assert [rate(increments), rate(ports), rate(ranges)] == pytest.approx([100, 8, 1])
    errors = (increments.values - sensed(truth, perfect(imu)).values) * 100
    assert 3 * errors[:, :3].std() == pytest.approx(100e-6 * G, rel=0.02)
    assert 3 * np.degrees(errors[:, 3:6].std()) * 3600 == pytest.approx(0.03, rel=0.02)
    exact = sensed(truth, perfect(fads))
    assert 3 * np.std(ports.values / exact.values[np.isin(exact.time, ports.time)]) == pytest.approx(
        0.01, rel=0.03
    )
    assert truth.at(ports.time[[0, -1]]).dynamic_pressure == pytest.approx(850, rel=0.02)
    assert 3 * np.std(ranges.values[:, 0] - altitude(truth, ranges.time)) == pytest.approx(0.3, rel=0.2)
    assert 9.8e3 < ranges.values[0, 0] <= 10e3


def test_pitot_pressure_matches_the_tables_for_air():
    assert pitot_ratio(np.array([0, 0.5, 1, 2, 5]), 1.4) == pytest.approx(
        [1, 1.186, 1.893, 5.640, 32.65], rel=3e-4
    )


def test_opposite_ports_give_the_angles_of_attack_and_sideslip(nominal):
    truth = nominal("fads-sim")
    stream = sensed(truth, perfect(bundled("fads-sim", "fads")))
    state, on = truth.at(stream.time), (stream.time > 80) & (stream.time < 230)
    cosines = np.sqrt(stream.values[on] - state.pressure[on, None])
    below, _, _, nose, above, right, left = cosines.T
    spread = 2 * np.sin(np.radians(20)) * nose
    assert (below - above) / spread == pytest.approx(np.tan(state.alpha[on]), abs=1e-9)
    assert (right - left) / spread == pytest.approx((np.tan(state.beta) / np.cos(state.alpha))[on], abs=1e-9)
    assert nose**2 / state.dynamic_pressure[on] == pytest.approx(1.8, abs=0.13)


def test_barometer_doppler_and_position_fixes_have_their_stated_errors(phoenix):
    channel = {"noise": 2.0, "bias": (5.0, 0, 0), "resolution": 0.25}
    instrument = {"rate_hz": 20, "pressure": channel, "range_rate": channel, "position": {"noise": 2.0}}
    baro, doppler, fixes = (
        sensed(phoenix, kind=kind, instrument=instrument, line_of_sight_inertial=(0.6, 0, 0.8))
        for kind in ("baro", "doppler", "position")
    )

    def inertial(times):
        return Rotation.from_rotvec(np.outer(times, phoenix.planet.spin)).apply(
            phoenix.at(times).position_fixed
        )

    receding = (inertial(doppler.time) - inertial(doppler.time + 1e-3)) @ [0.6, 0, 0.8] / 1e-3
    for stream, true in ((baro, phoenix.at(baro.time).pressure), (doppler, receding)):
        errors = stream.values[:-1, 0] - true[:-1]
        assert (rate(stream), step(stream.values)) == pytest.approx((20, 0.25))
        assert (errors.mean(), errors.std()) == pytest.approx((5, 2), rel=0.03)
    lat, lon, radius = fixes.values.T
    placed = radius * np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    assert np.std(placed.T - phoenix.at(fixes.time).position_fixed, axis=0) == pytest.approx(2, rel=0.03)


def test_rates_and_recorded_attitude_agree_with_the_increments(nominal):
    truth = nominal("pathfinder-landing")
    installed = {"instrument": {"rate_hz": 100}, "mounting": ("y", "-x", "z"), "position_m": (1.0, 2.0, 0.5)}
    rates, increments, recorded = (
        sensed(truth, kind=k, **installed) for k in ("imu", "increments", "attitude")
    )
    calm = increments.time > 200
    assert increments.values[calm, :6] == pytest.approx(
        (rates.values[1:] + rates.values[:-1])[calm] / 200, abs=1e-6
    )
    assert np.array_equal(recorded.values[:, :3], rates.values[:, :3])
    attitude = Rotation.from_quat(recorded.values[:, 3:], scalar_first=True)
    assert (attitude[:-1].inv() * attitude[1:]).as_rotvec() == pytest.approx(
        increments.values[:, 3:6], abs=1e-6
    )


def test_recorded_attitude_drifts_with_the_gyros_bias(fly):
    truth = fly("phoenix-sim", {"end_s": 10.0, "truth.attitude.spin_rpm": 0.0})
    exact, drifting = (
        Rotation.from_quat(sensed(truth, kind="attitude", instrument=each).values[-1, 3:], scalar_first=True)
        for each in ({"rate_hz": 8}, {"rate_hz": 8, "gyro": {"bias": (0, 1e-4, 0)}})
    )
    assert (exact.inv() * drifting).as_rotvec() == pytest.approx([0, 1e-3, 0], abs=1e-5)


def test_each_unit_draws_its_own_bias_drift_scale_and_misalignment():
    channel = Channel(bias_sigma=0.5, bias_walk=0.1, scale_sigma=0.01, misalignment_sigma_deg=1.0)
    rng, true = np.random.default_rng(0), np.array([[0, 0, 0], [1e6, 0, 0], [0, 0, 0.0]])
    units = [ChannelErrors(channel, rng) for _ in range(1000)]
    first = np.array([unit.read(true, 1e-6) for unit in units])
    later = np.array([unit.read(np.zeros((4, 3)), 25.0)[-1] for unit in units])
    assert first[:, 0].std() == pytest.approx(0.5, rel=0.05)
    assert first[:, 1].std(axis=0) / 1e6 == pytest.approx([0.01, np.radians(1), np.radians(1)], rel=0.08)
    assert np.std(later - first[:, 2]) == pytest.approx(0.1 * np.sqrt(100), rel=0.05)


def test_a_remainder_is_carried_from_one_call_to_the_next():
    errors = ChannelErrors(Channel(pulse=1.0), np.random.default_rng(0), axes=1)
    assert [errors.read_increments(np.array([[0.32]]), 1.0)[0, 0] for _ in range(6)] == [0, 1, 0, 0, 1, 0]


def test_a_sensor_that_never_reports_says_so(nominal):
    stream = sensed(nominal("pathfinder-landing"), bundled("fads-sim", "fads"))
    assert stream.values.shape == (0, 7)
    assert "never gives a sample" in stream.warnings[0]


def test_too_many_samples_are_refused(phoenix):
    with pytest.raises(InputError, match="more than 10,000,000 samples"):
        sensed(phoenix, kind="imu", instrument={"rate_hz": 100_000})
