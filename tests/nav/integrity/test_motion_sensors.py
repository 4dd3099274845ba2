"""Perfect, coning, saturated and stuck IMUs."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nav.integrity import imu_checks
from nav.integrity.imu_checks import SATURATED, SOUND, STUCK, ChannelSpec
from nav.kernels.detectors import ImuMonitor
from nav.kernels.record import dtype_of
from replay.scenario.flight import build_flight, with_faults
from replay.scenario.schema import load_scenario
from tests.nav.filters.builders import GROUND, SIGMA, fly, rows_of, settings

MARS_SPIN = 7.0882181e-5


def in_vacuum(kind, rate_hz, instrument=None):
    entry = {"radius_m": GROUND + 2e6, "speed_mps": 2800, "fpa_deg": 0, "rot_fixed_from_body": (1, 0, 0, 0)}
    imu = {"name": "imu", "kind": kind, "instrument": {"rate_hz": rate_hz, **(instrument or {})}}
    return settings(
        imu, entry=entry | {"sigma": SIGMA | {"attitude_deg": 1e-4}}, filter={"model": "strapdown"}
    )


def imu_rows(kind, t, rate_at):
    """Rates at the stamps, or their integrals by Gauss's rule over the intervals before them."""
    if kind == "imu":
        return rows_of(0, t, 0, 0, 0, *rate_at(t).T)
    half, (nodes, weights) = (t[1] - t[0]) / 2, np.polynomial.legendre.leggauss(5)
    turns = half * sum(
        weight * rate_at(t[1:] - half + node * half) for node, weight in zip(nodes, weights, strict=True)
    )
    return rows_of(0, t[1:], 0, 0, 0, *turns.T, 2 * half)


@pytest.mark.parametrize(
    ("kind", "cone_hz", "spin_radps", "bound_deg"),
    [
        ("increments", 0.3, 0.2, 0.005),
        ("increments", 0.3, 4.0, 0.03),
        ("increments", 0.1, 0.0, 0.001),
        ("increments", 0.6, 0.2, 0.4),
        ("imu", 0.3, 0.2, 0.1),
    ],
)
def test_a_cone_of_18_degrees_at_8_hz_leaves_a_small_error_inside_the_sigmas(
    kind, cone_hz, spin_radps, bound_deg
):
    """A straight line through two samples leaves 0.035°, 0.32°, 0.0003°, 1.5° and 4.5°."""
    cone, circling = np.radians(18), 2 * np.pi * cone_hz
    rolling, t = spin_radps - circling, np.arange(961) / 8

    def rate_at(t):
        across = circling * np.sin(cone)
        along = np.full(len(t), circling * np.cos(cone) + rolling)
        return np.column_stack([along, across * np.sin(rolling * t), across * np.cos(rolling * t)])

    about = Rotation.from_euler
    true = about("y", -cone) * about("XYX", [circling * t[-1], cone, rolling * t[-1]])
    navigator = fly(in_vacuum(kind, 8), imu_rows(kind, t, rate_at))[0]
    estimated = Rotation.from_matrix(navigator.state.rot_fixed_from_body)
    error = (about("z", -MARS_SPIN * t[-1]) * true * estimated.inv()).as_rotvec()
    sigma = np.sqrt(navigator.nav_covariance.diagonal()[6:])
    assert np.degrees(np.linalg.norm(error)) < bound_deg
    assert (np.abs(error) < 3 * sigma).all()
    assert np.degrees(sigma.max()) < 4 * bound_deg
    assert navigator.trust()["level"] == "ok"


@pytest.mark.parametrize("kind", ["imu", "increments"])
@pytest.mark.parametrize("noise", [0, 1e-6, 1e-3], ids=lambda noise: f"stated noise {noise}")
@pytest.mark.parametrize("spin_up_s", [1e-9, 5])
def test_a_perfect_imu_that_spins_at_a_steady_rate_is_trusted(kind, noise, spin_up_s):
    def rate_at(t):
        return np.column_stack(
            [1.3 * np.minimum(t / spin_up_s + 1e-3, 1), 0.01 * np.sin(t), 0.01 * np.cos(t)]
        )

    errors = {"gyro": {"noise": noise}, "accel": {"noise": noise}}
    navigator = fly(in_vacuum(kind, 50, errors), imu_rows(kind, np.arange(3001) / 50, rate_at))[0]
    assert navigator.trust() == {"level": "ok", "reasons": [], "checked": []}


@pytest.fixture(scope="module")
def phoenix():
    return build_flight(load_scenario("phoenix-sim"))


@pytest.mark.parametrize("limit", [0.12, 0.154, 0.18, "stated"])
def test_phoenix_ends_inside_its_attitude_sigmas_with_a_saturated_gyro(phoenix, limit):
    if limit == "stated":
        limits = {"sensors.imu.instrument.gyro.maximum": 0.154, "sensors.imu.instrument.gyro.minimum": -0.154}
        flight = build_flight(load_scenario("phoenix-sim", overrides=limits))
    else:
        flight = with_faults(phoenix, [f"saturate:imu:size={limit}"])
    navigator = fly(flight.scenario, flight.rows)[0]
    true = flight.truth.at(np.array([min(navigator.state.time_s, flight.truth.end_s)]))
    error = navigator.error(true.position_fixed[0], true.velocity_fixed[0], true.quaternion[0])[6:]
    assert error @ np.linalg.solve(navigator.nav_covariance[6:, 6:], error) < 16.3  # chi-square's 99.9% for 3
    assert navigator.trust()["level"] == "doubtful"


SPEC = ChannelSpec(noise=0.05, resolution=0.0, maximum=100.0, can_hold_still=True)


def noisy(count, mean=9.8):
    return np.random.default_rng(0).normal(mean, SPEC.noise, count)


def monitor_after(*pieces, spec=SPEC, count=1):
    """In plain Python, for a sensor at 100 Hz whose channels all read alike."""
    monitor = np.zeros(1, dtype_of(ImuMonitor))[0]
    for value in np.concatenate(pieces):
        imu_checks.follow_sample(monitor, np.full(count, value), count, 1.0, 0.01, spec, spec)
    return monitor


@pytest.mark.parametrize(
    ("pieces", "fault"),
    [
        ((noisy(100),), SOUND),
        ((noisy(100), [99.0]), SATURATED),
        ((noisy(100), [60.0] * 8), SATURATED),
        ((noisy(100), [60.0] * 3), SOUND),
        ((noisy(100), [60.0] * 8, noisy(5), [-60.0]), SATURATED),
        ((noisy(100), [60.0], noisy(5), [30.0] * 8), STUCK),
        ((noisy(100), [9.8] * 8), STUCK),
        ((noisy(100), [0.0] * 8), STUCK),
        ((noisy(100, mean=0), [0.0] * 50), SOUND),
        ((np.linspace(0, 60, 100), [60.0] * 500), SOUND),
        ((np.repeat(noisy(100), 10), [9.8] * 15), SOUND),
        ((np.round(noisy(300), 1), [9.8] * 15), SOUND),
    ],
    ids=[
        *("noise", "at its stated limit", "at an unstated one", "a flat peak", "at a limit seen before"),
        *("below its peak", "at rest", "at zero", "a deadband", "noiseless", "polled too fast", "coarse"),
    ],
)
def test_what_a_channels_last_reading_shows(pieces, fault):
    monitor = np.zeros(1, dtype_of(ImuMonitor))[0]
    for number, value in enumerate(np.concatenate(pieces)):
        imu_checks.follow_sample(monitor, np.array([value, number]), 1, 1.0, 0.01, SPEC, SPEC)
        found = imu_checks.check_channel(monitor.channels[0], SPEC)
        imu_checks.missed_increment(monitor.channels[0], found, 0.01)
    assert found == fault


@pytest.mark.parametrize(
    ("last", "excess"),
    [
        ([9.8, 9.8, 12.8, 9.8, 9.8], 3.0),
        ([9.8, 9.8, 6.8, 9.8, 9.8], -3.0),
        ([9.8, 9.8, 10.1, 9.8, 9.8], 0.0),
        ([9.8, 9.8, 12.8, 12.8, 12.8], 0.0),
        ([9.8, 9.8, 12.8, 9.8, 12.8], 0.0),
    ],
    ids=["up", "down", "within the noise", "a step", "a vibration"],
)
def test_a_spike_is_one_sample_between_quiet_neighbours(last, excess):
    assert imu_checks.spike(monitor_after(noisy(100), last).channels[0], SPEC) == pytest.approx(excess)


def test_more_channels_show_a_hang_sooner():
    assert monitor_after(noisy(100), [9.8] * 3, count=6).hung
    assert not monitor_after(noisy(100), [9.8] * 3).hung
    assert monitor_after(noisy(100), [9.8] * 8).hung
    assert not monitor_after(noisy(100), [9.8] * 8, [9.7]).hung


def test_a_noisy_instrument_whose_values_never_change_is_doubted():
    errors, t = {"accel": {"noise": 0.05}}, np.arange(500) / 50
    trust = fly(in_vacuum("imu", 50, errors), rows_of(0, t, 0, 0, 0, 0, 0, 0))[0].trust()
    assert trust["level"] == "doubtful"
    assert "never changed" in trust["reasons"][0]["text"]
