"""The smoother, on flights simple enough for an outside answer."""

from pathlib import Path

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from typer.testing import CliRunner

import configs
from edlnav.cli import build_app
from nav import frames
from nav.errors import InputError, RunError
from nav.kernels.errors import retract, set_attitude
from nav.navigator import Navigator
from nav.reconstruction import smoother
from nav.reconstruction.chart import between, carry, transport_back
from nav.reconstruction.flight import reconstruct
from nav.reconstruction.options import Options
from nav.reconstruction.passes import Passes
from nav.settings.entry import start_state
from nav.settings.navigation import Settings
from replay.scenario.flight import build_flight
from replay.scenario.schema import load_scenario

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RADIUS, PSD, NOISE, STEP = 3.39e6, 0.5**2, 3.0, 0.1
COASTING = {
    "planet": {"name": "mars", "gm_m3ps2": 0, "j2": 0, "rotation_radps": 0},
    "site": {"radius_m": RADIUS},
    "entry": {
        "frame": "relative",
        **{"radius_m": RADIUS + 400, "lat_deg": 20, "lon_deg": 30},
        **{"speed_mps": 40, "fpa_deg": -30, "azimuth_deg": 70},
        "sigma": {
            "radius_m": 50,
            "lat_deg": 1e-3,
            "lon_deg": 1e-3,
            "speed_mps": 2,
            "fpa_deg": 2,
            "azimuth_deg": 2,
        },
    },
    "sensors": [
        {"name": "accel", "kind": "accel", "instrument": {"rate_hz": 1 / STEP}},
        {"name": "gnss", "kind": "position", "instrument": {"rate_hz": 1, "position": {"noise": NOISE}}},
    ],
    "filter": {"accel_noise_density": PSD**0.5},
}


def table(*rows):
    return np.array([[*row, *[np.nan] * (10 - len(row))] for row in rows])


@pytest.fixture(scope="module")
def coast():
    """With no gravity and no force the problem is linear: constant velocity, and a position each second."""
    settings, rng = Settings.model_validate(COASTING), np.random.default_rng(1)
    start = start_state(settings.entry, settings.planet, rng.standard_normal(9))
    rows, fixes = [], []
    for k in range(1, 201):
        rows.append((k * STEP, 0, 0.0))
        fixes.append(None if k % 10 else start.position + start.velocity * k * STEP + rng.normal(0, NOISE, 3))
        if fixes[-1] is not None:
            where = frames.to_spherical(fixes[-1], start.velocity)
            rows.append((k * STEP, 1, where.lat, where.lon, where.radius))
    return settings, table(*rows), fixes


def filterpy_smoother(settings, fixes, noises):
    start, peer = start_state(settings.entry, settings.planet), KalmanFilter(6, 3)
    peer.x, peer.P, peer.H = np.append(start.position, start.velocity), start.covariance[:6, :6], np.eye(3, 6)
    peer.F = np.kron([[1, STEP], [0, 1]], np.eye(3))
    peer.Q = PSD * np.kron([[STEP**3 / 3, STEP**2 / 2], [STEP**2 / 2, STEP]], np.eye(3))
    return peer.rts_smoother(*peer.batch_filter(fixes, Rs=noises)[:2])[:2]


def assert_matches(path, means, covariances):
    np.testing.assert_allclose(path.x[1:, :6], means, rtol=0, atol=2e-3)
    np.testing.assert_allclose(path.covariance[1:, :6, :6], covariances, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("passes", [1, 4])
def test_every_pass_gives_filterpys_answer_so_no_data_is_counted_twice(coast, passes, monkeypatch):
    monkeypatch.setattr(smoother, "SETTLED_SIGMAS", 0.0)
    settings, rows, fixes = coast
    smoothed = reconstruct(settings, rows, Options(passes=passes)).smoothed
    assert len(smoothed.steps_sigma) == passes
    assert_matches(smoothed.trajectory, *filterpy_smoother(settings, fixes, [NOISE**2] * len(fixes)))


def test_every_pass_refuses_and_resets_where_the_filter_did(coast, monkeypatch):
    """The receiver has an outlier at 3 s, and from 9 s reads 400 m high. On a smoothed path neither shows."""
    monkeypatch.setattr(smoother, "SETTLED_SIGMAS", 0.0)
    settings, rows, fixes = coast
    rows, is_fix = rows.copy(), rows[:, 1] == 1
    rows[is_fix & ((rows[:, 0] > 8.95) | (np.abs(rows[:, 0] - 3) < 0.01)), 4] += 400
    first, later = (reconstruct(settings, rows, Options(passes=passes)) for passes in (1, 3))
    assert later.samples.trust["level"] == "doubtful" and len(later.smoothed.steps_sigma) == 3
    for path in (first.smoothed.trajectory, later.smoothed.trajectory):
        radius, sigma = (path.columns[name][10::10] for name in ("radius_m", "sigma_radius_m"))
        off = radius - np.linalg.norm(fixes[9::10], axis=1)
        assert np.abs(off[:8]).max() < 4 * NOISE and np.abs(off[-5:] - 400).max() < 4 * NOISE
        assert sigma[-5:].max() < NOISE


def test_real_lidar_is_smoothed_to_within_its_sigmas_and_nearer_than_the_filter(data):
    example = Path(configs.__file__).parent / "examples" / "new-shepard.toml"
    flight = build_flight(load_scenario(str(example), data=data / "ddl-lidar"))
    path, navigator = (
        reconstruct(flight.scenario, flight.rows).smoothed.trajectory,
        Navigator(flight.scenario),
    )
    estimates, true = navigator.run(flight.rows)[0], flight.truth.at(path.time)
    climb = np.sum(true.velocity_fixed * true.position_fixed, 1) / np.linalg.norm(true.position_fixed, axis=1)
    filtered = np.interp(path.time, *estimates[:, [0, navigator.fields.index("vertical_speed_mps")]].T)
    error = path.columns["vertical_speed_mps"] - climb
    assert np.abs(error / path.columns["sigma_vertical_speed_mps"]).max() < 4
    assert np.mean(error**2) < np.mean((filtered - climb) ** 2)


def test_flight_that_cannot_be_smoothed_gives_the_filters_reasons():
    flight = build_flight(load_scenario("pathfinder-landing"))
    flight.rows[flight.rows[:, 1] == 0, 2] *= 1e4
    with pytest.raises(RunError, match=r"not stay finite\. The run's trust is \w+:\n- accel at"):
        reconstruct(flight.scenario, flight.rows)


def test_landing_fix_is_one_more_position_measurement(coast):
    settings, rows, fixes = coast
    lat, lon, radius = rows[-1, 2:5]
    options = Options(site=np.degrees([lat, lon]).tolist(), site_radius=radius, fix_sigma=(0.5, 0.5))
    path = reconstruct(settings, rows[:-1], options).smoothed.trajectory
    assert_matches(path, *filterpy_smoother(settings, fixes, [NOISE**2] * (len(fixes) - 1) + [0.25]))


def test_site_that_the_flight_cannot_have_reached_is_refused(coast):
    with pytest.raises(InputError, match=r"km from the site.*Check the site"):
        reconstruct(*coast[:2], Options(site=(-20, 30)))


def test_late_repeated_and_broken_rows_change_nothing(coast):
    settings, rows, _ = coast
    arrival = np.argsort(rows[:, 0] + 0.35 * rows[:, 1], kind="stable")
    junk = table((5.0, 0, np.nan), (900.0, 0, 0.0), (0.0, 0, 7.0))
    messy = np.insert(rows[arrival], [60, 80, 100, 120], [*junk, rows[arrival][119]], axis=0)
    clean, result = reconstruct(settings, rows), reconstruct(settings, messy)
    assert result.samples.rejected == 4
    np.testing.assert_array_equal(result.smoothed.trajectory.x, clean.smoothed.trajectory.x)


def test_first_sample_after_an_outage_is_kept(coast):
    settings, rows, _ = coast
    rows = rows[(rows[:, 0] < 6.05) | (rows[:, 0] > 12.05)]
    np.testing.assert_array_equal(reconstruct(settings, rows).samples.rows, rows)


def test_first_pass_is_never_less_sure_than_the_filter(coast):
    settings, rows, _ = coast
    path, navigator = reconstruct(settings, rows, Options(passes=1)).smoothed.trajectory, Navigator(settings)
    estimates = navigator.run(rows)[0][np.append(np.diff(rows[:, 0]) > 0, True)]
    for name in ("sigma_radius_m", "sigma_north_m", "sigma_east_m"):
        ratio = path.columns[name][1:] / estimates[:, navigator.fields.index(name)]
        assert ratio.max() < 1 + 1e-9 and np.median(ratio) < 0.7


def test_bench_recording_is_smoothed_and_says_why_it_has_no_atmosphere():
    """What the whole test shows of the vertical bias is known from its first instant."""
    instrument = {"rate_hz": 50, "accel": {"noise": 0.01, "bias_sigma": 0.1}, "gyro": {"noise": 1e-4}}
    settings = Settings.model_validate(
        {
            "planet": "earth",
            "entry": {"frame": "rest", "geodetic_lat_deg": 90, "lon_deg": 0},
            "sensors": [{"name": "imu", "kind": "imu", "instrument": instrument}],
            "filter": {"model": "strapdown"},
        }
    )
    polar_gravity, bias, time = 9.8322, 0.05, np.arange(1, 1001) / 50
    readings = np.random.default_rng(2).normal(
        [0, 0, bias - polar_gravity, 0, 0, -7.292e-5], [0.01] * 3 + [1e-4] * 3, (len(time), 6)
    )
    result = reconstruct(settings, table(*np.column_stack([time, 0 * time, readings])))
    first = result.smoothed.trajectory.state(0)
    assert first.accel_bias[2] == pytest.approx(bias, abs=2e-3)
    assert result.atmosphere is None and "on the ground" in result.missing["atmosphere"]


def test_passes_that_draw_apart_give_way_to_the_first(coast, monkeypatch):
    first = reconstruct(*coast[:2], Options(passes=1)).smoothed.trajectory
    go_back, steps = Passes.go_back, iter([9.0, 3.0, 40.0, 9.0])

    def wander(passes, report):
        go_back(passes, report)
        passes.x[:, 0] += 1e3 * ((step := next(steps)) == 40.0)
        return step

    monkeypatch.setattr(Passes, "go_back", wander)
    result = reconstruct(*coast[:2])
    assert result.smoothed.diverged and "drew apart" in result.notes[0]
    np.testing.assert_array_equal(result.smoothed.trajectory.x, first.x)


def test_real_rocket_of_unknown_heading_still_starts_at_rest(data, tmp_path):
    """Its attitude corrections reach a radian. The barometer alone puts apogee at 5,236 m."""
    files = [str(data / "hedy" / name) for name in ("imu.csv", "baro.csv")]
    path = tmp_path / "rocket.toml"
    CliRunner().invoke(build_app(), ["init", *files, "--site", "39.39,-8.29", "--out", str(path)])
    flight = build_flight(load_scenario(str(path)))
    rows = flight.rows[flight.rows[:, 0] < 70]
    rows = rows[(rows[:, 1] == 0) | (np.cumsum(rows[:, 1]) % 10 == 0)]  # a tenth of the pressures, for speed
    result = reconstruct(flight.scenario, rows, Options(passes=1))
    columns = result.smoothed.trajectory.columns
    assert columns["speed_mps"][columns["t_s"] <= flight.scenario.entry.until_s].max() < 0.3
    assert columns["altitude_m"].max() == pytest.approx(5236, abs=60)
    assert "ground track" in result.notes[0]


def test_recording_with_no_motion_is_refused(coast):
    settings, rows, _ = coast
    for few in (rows[:0], rows[:1], rows[rows[:, 1] == 1]):
        with pytest.raises(InputError, match="nothing to smooth"):
            reconstruct(settings, few)


def test_recording_too_long_to_hold_is_refused_before_smoothing(coast, monkeypatch):
    monkeypatch.setattr("nav.reconstruction.passes.MAX_NODES", 100)
    with pytest.raises(InputError, match="the limit is 100"):
        reconstruct(*coast[:2])


def test_carrying_an_error_to_another_state_agrees_with_finite_differences():
    def moved(error):
        end = np.empty(16)
        return end, retract(16, origin, error, 1.0, True, end)

    origin, error = np.zeros((2, 16))
    origin[:6], error[:6] = (2e6, 1e6, 2.5e6, 300, -200, 100), (4e3, -6e3, 1e3, 20, 30, -10)
    set_attitude(origin, (1.0, 0.0, 0.0, 0.0))
    end, turn = moved(error)
    numeric = np.array([between(end, moved(error + step)[0], True) for step in np.eye(6, 16)]).T
    onward = np.eye(16)
    for column in onward.T:
        carry(column, origin, error, turn)
    np.testing.assert_allclose(onward[:6, :6], numeric[:6], atol=5e-4)
    np.testing.assert_allclose(onward[3:6, :3], numeric[3:6, :3], atol=3e-7)
    covariance = onward @ onward.T
    transport_back(16, covariance, origin, error, turn, np.empty(16))
    np.testing.assert_allclose(covariance, np.eye(16), atol=1e-12)


def test_nodes_between_gyro_samples_own_up_to_coasting():
    """Air data come at 8 Hz and the gyro at 100 Hz, so every other air data node falls between samples."""
    flight = build_flight(load_scenario("fads-sim").model_copy(update={"end_s": 130.0}))
    path = reconstruct(flight.scenario, flight.rows, Options(passes=1)).smoothed.trajectory
    path = path[path.time > 122]
    true = flight.truth.at(path.time)
    truths = zip(true.position_fixed, true.velocity_fixed, true.quaternion, strict=True)
    errors = np.array([path.state(node).error(*truth)[6:9] for node, truth in enumerate(truths)])
    between_samples = np.abs(path.time * 100 % 1 - 0.5) < 0.01
    jumps = errors[between_samples] - errors[~between_samples].mean(axis=0)
    added = np.einsum("nii->n", path.covariance[:, 6:9, 6:9]) - (path.sigma[:, 6:9] ** 2).sum(axis=1)
    assert added[between_samples].sum() == pytest.approx((jumps**2).sum(), rel=0.2)
