"""Start, apogee and landing of each kind of flight, on made-up tracks with noise."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from edlnav.terminal import text
from nav import frames
from nav.settings.planets import Planet
from replay.recording.milestones import Track

EARTH = Planet.model_validate("earth")
FIELDS = ["t_s", "radius_m", "lat_rad", "lon_rad", "speed_mps", "fpa_rad", "altitude_m", "sigma_radius_m"]
FIELDS += ["sigma_north_m", "sigma_east_m", "sigma_speed_mps", "sigma_vertical_speed_mps"]
SEEDS = 5


class Errors(NamedTuple):
    rate_hz: float
    height_noise_m: float
    speed_noise_mps: float
    sigma_height_m: float  # mostly a bias, so far more than the noise
    sigma_speed_mps: float


AIDED_IMU = Errors(8, 0.15, 0.1, 1.0, 0.15)
BAROMETER_ALONE = Errors(8, 1.0, 2.0, 10.0, 5.0)
RECEIVER_ALONE = Errors(1, 0.7, 0.4, 4.0, 0.8)


def estimated(waypoints, errors, seed, *, until_s=None, step=(0, 0.0)):
    """Each waypoint is a time, a height and a speed to the north. `step` moves the height at a time."""
    times, heights, speeds = np.transpose(waypoints)
    time = np.arange(0, until_s or times[-1], 1 / errors.rate_hz)
    noise = gaussian_filter1d(np.random.default_rng(seed).normal(size=(3, len(time))), 0.3 * errors.rate_hz)
    noise /= noise.std()
    height, north = np.interp(time, times, heights), np.interp(time, times, speeds)
    lat = np.radians(45) + np.cumsum(north) / errors.rate_hz / 6367382
    climb, north = (np.gradient(height, time), north) + errors.speed_noise_mps * noise[1:]
    height = height + errors.height_noise_m * noise[0] + step[1] * (time > step[0])
    position = frames.geodetic_to_fixed(EARTH, lat, np.radians(-100), 300 + height)
    place = frames.to_spherical(position, position)
    sigmas = np.tile([errors.sigma_height_m] * 3 + [errors.sigma_speed_mps] * 2, (len(time), 1))
    motion = [np.hypot(climb, north), np.arctan2(climb, north), height - heights[0]]
    return np.column_stack([time, place.radius, place.lat, place.lon, *motion, sigmas])


def milestones(rows, touchdown_s=None):
    track = Track(EARTH, FIELDS)
    track.add(rows)
    return track.milestones(touchdown_s)


def rocket(ground_m, *then):
    """Off the pad at 20 s, 1,000 m up at 34 s, under its main from 64 s, and down at 104 s."""
    up = [(0, 0, 0), (20, 0, 0), (23, 400, 0), (28, 830, 0), (33, 995, 0), (34, 1000, 0)]
    return [*up, (64, ground_m + 240, 4), (103.9, ground_m + 0.6, 4), (104, ground_m, 0), *then]


HOP = [(0, 0, 0), (10, 0, 0), (33, 35, 0), (50, 35, 0)]
CLIMB_OUT = [(0, 0, 0), (30, 0, 0), (40, 0, 6), (90, 1, 6), (95, 1, 0), (120, 1, 0), (145, 3, 30)]
CLIMB_OUT += [(545, 1200, 50), (1500, 1200, 55)]
APPROACH = [*CLIMB_OUT, (1800, 610, 35), (1900, 420, 32)]
ASCENT = [(0, 0, 0), (100, 0, 0), (110, 50, 5), (5100, 25_000, 15)]
JUMP = [(0, 4000, 40), (20, 4000, 40), (30, 3700, 10), (80, 1300, 5), (84, 1220, 10), (244, 405, 10)]

# The waypoints, the errors, then the start's time, the apogee, and the landing's time.
FLIGHTS = {
    "rocket": (rocket(0, (110, 0, 0)), AIDED_IMU, 20, 1000, 104),
    "rocket with no IMU": (rocket(-8, (120, -8, 0)), BAROMETER_ALONE, 20, 1000, 104),
    "rocket onto a hill": (rocket(250, (120, 250, 0)), AIDED_IMU, 20, 1000, 104),
    "rocket into a valley": (rocket(-200, (120, -200, 0)), BAROMETER_ALONE, 20, 1000, 104),
    "rocket whose barometer drifts": (rocket(15, (700, 35, 0)), BAROMETER_ALONE, 20, 1000, 104),
    "rocket carried away": (rocket(0, (200, 0, 0), (230, -12, 1.5), (300, 2, 1.5)), AIDED_IMU, 20, 1000, 104),
    "rocket under its parachute": ([*rocket(0)[:-2], (101, 18, 4)], BAROMETER_ALONE, 20, 1000, None),
    "slow climb": ([*HOP, (85, 0, 0), (95, 0, 0)], AIDED_IMU, 10, 35, 85),
    # A landing is timed half a metre above its rest, which at 0.3 m/s is 1.7 s early.
    "very soft landing": ([*HOP, (70, 6, 0), (90, 0, 0), (100, 0, 0)], AIDED_IMU, 10, 35, 88.3),
    "two hops": (
        [*HOP, (70, 0, 0), (90, 0, 0), (98, 8, 0), (108, 0, 0), (115, 0, 0)],
        AIDED_IMU,
        10,
        35,
        108,
    ),
    "hover at the end": ([*HOP, (65, 8, 0), (120, 8, 0)], AIDED_IMU, 10, 35, None),
    "second hop ends in a hover": (
        [*HOP, (70, 0, 0), (90, 0, 0), (99, 9, 0), (120, 9, 0)],
        AIDED_IMU,
        10,
        35,
        None,
    ),
    "aircraft to a higher airfield": (
        [*APPROACH, (1930, 424, 5), (2000, 424, 5)],
        RECEIVER_ALONE,
        120,
        1200,
        1900,
    ),
    "aircraft on a runway that falls": (
        [*APPROACH, (1940, 412, 0), (1950, 412, 0)],
        AIDED_IMU,
        120,
        1200,
        1900,
    ),
    "aircraft cruising lower": (
        [*CLIMB_OUT, (1800, 300, 60), (2100, 300, 45)],
        RECEIVER_ALONE,
        120,
        1200,
        None,
    ),
    "balloon": (
        [*ASCENT, (6000, 5000, 20), (6900, 600, 6), (6901, 595, 0), (7000, 595, 0)],
        RECEIVER_ALONE,
        100,
        25_000,
        6901,
    ),
    "balloon afloat": ([*ASCENT, (5400, 24_600, 1), (7000, 24_600, 1)], RECEIVER_ALONE, 100, 25_000, None),
    "skydiver": ([*JUMP, (247, 400, 2), (249, 400, 0), (270, 400, 1)], RECEIVER_ALONE, 0, None, 247),
    "skydiver under the canopy": (JUMP, RECEIVER_ALONE, 0, None, None),
    "never moves": ([(0, 0, 0), (600, 0, 0)], BAROMETER_ALONE, 0, None, None),
    "never moves, in changing weather": ([(0, 0, 0), (300, 9, 0), (600, 0, 0)], AIDED_IMU, 0, None, None),
}


@pytest.mark.parametrize("kind", FLIGHTS)
def test_each_kind_of_flight_has_its_start_apogee_and_landing(kind):
    waypoints, errors, start_s, apogee_m, landing_s = FLIGHTS[kind]
    for seed in range(SEEDS):
        found = milestones(estimated(waypoints, errors, seed))
        assert found["start"]["t_s"] == pytest.approx(start_s, abs=5)
        apogee, landing = found["apogee"], found["landing"]
        tolerance_m = 1 + 6 * errors.height_noise_m
        assert (apogee and apogee["above_start_m"]) == pytest.approx(apogee_m, abs=tolerance_m)
        assert (landing and landing["t_s"]) == pytest.approx(landing_s, abs=3)


@pytest.mark.parametrize("errors", [AIDED_IMU, BAROMETER_ALONE])
def test_a_record_cut_anywhere_in_the_descent_has_no_landing(errors):
    for seed, until_s in enumerate(np.arange(36, 104, 0.7)):
        assert milestones(estimated(rocket(0), errors, seed, until_s=until_s))["landing"] is None


@pytest.mark.parametrize("jolt_s", [40.0, 64.0, 99.0])
def test_a_jolt_in_the_air_is_not_the_landing(jolt_s):
    flight = rocket(0, (120, 0, 0))
    assert milestones(estimated(flight, AIDED_IMU, 0), jolt_s)["landing"]["t_s"] == pytest.approx(
        104, abs=0.2
    )
    for until_s in (jolt_s + 0.5, 103):
        assert milestones(estimated(flight, AIDED_IMU, 0, until_s=until_s), jolt_s)["landing"] is None


@pytest.mark.parametrize("until_s", [104.4, 120])
def test_a_jolt_on_the_ground_times_the_landing_even_if_the_record_ends_there(until_s):
    rows = estimated(rocket(0, (120, 0, 0)), AIDED_IMU, 0, until_s=until_s)
    assert milestones(rows, 104.01)["landing"]["t_s"] == 104.01


@pytest.mark.parametrize("step_m", [-60, -5, 5, 60])
def test_a_step_of_the_estimate_on_the_pad_is_no_climb(step_m):
    still = milestones(estimated([(0, 0, 0), (60, 0, 0)], AIDED_IMU, 0, step=(6, step_m)))
    assert (still["apogee"], still["landing"]) == (None, None)
    flown = milestones(estimated(FLIGHTS["slow climb"][0], AIDED_IMU, 0, step=(6, step_m)))
    assert flown["apogee"]["above_start_m"] == pytest.approx(35, abs=1)
    assert flown["landing"]["t_s"] == pytest.approx(85, abs=1)


def test_a_noisy_climb_that_is_cut_short_has_no_apogee():
    for seed in range(SEEDS):
        assert milestones(estimated(ASCENT, RECEIVER_ALONE, seed, until_s=500))["apogee"] is None


def test_a_place_that_has_only_drifted_does_not_widen_where_the_ground_may_be():
    rows = estimated([*HOP, (65, 8, 0), (120, 8, 0)], AIDED_IMU, 0)
    rows[:, FIELDS.index("lon_rad")] += np.linspace(0, 1e-3, len(rows))  # 4.5 km
    rows[:, FIELDS.index("sigma_east_m")] = np.linspace(1, 3000, len(rows))
    assert milestones(rows)["landing"] is None


def test_a_filter_that_gives_no_altitude_and_no_vertical_sigma_still_has_a_landing():
    given = [name for name in FIELDS if name not in ("altitude_m", "sigma_vertical_speed_mps")]
    track = Track(EARTH, given)
    track.add(estimated(FLIGHTS["slow climb"][0], AIDED_IMU, 0)[:, [FIELDS.index(name) for name in given]])
    assert track.milestones(None)["landing"]["t_s"] == pytest.approx(85, abs=1)


@pytest.mark.parametrize("step_s", [0.01, 30.0])
def test_a_track_of_a_few_rows_has_a_start_and_an_end(step_s):
    rows = estimated(JUMP, RECEIVER_ALONE, 0)[::40]
    rows[:, 0] = step_s * np.arange(len(rows))
    for count in range(1, len(rows) + 1):
        found = milestones(rows[:count])
        assert (found["start"]["t_s"], found["end"]["t_s"], found["landing"]) == (0, rows[count - 1, 0], None)


def test_a_payload_that_is_carried_downhill_before_its_climb_has_not_landed():
    carried = [(0, 6, 0), (5, 6, 0), (20, 0, 0), (100, 0, 0), (110, 50, 5), (1000, 5000, 15)]
    found = milestones(estimated(carried, AIDED_IMU, 0))
    assert (found["start"]["t_s"], found["landing"]) == (pytest.approx(100, abs=2), None)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("name", ["altitude_m", "sigma_vertical_speed_mps"])
def test_an_optional_column_with_no_numbers_costs_no_milestone(name, value):
    rows = estimated(FLIGHTS["slow climb"][0], AIDED_IMU, 0)
    rows[:, FIELDS.index(name)] = value
    assert milestones(rows)["landing"]["t_s"] == pytest.approx(85, abs=1)


def random_track(seed):
    """Straight pieces, which may be cut short, thinned, free of noise, constant or full of holes."""
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 9)
    times = np.cumsum([0, *rng.choice([2, 5, 10, 30], count)])
    heights = np.cumsum([0, *rng.choice([0, 0, 3, -3, 30, -30, 300, -300], count)])
    errors = [AIDED_IMU, BAROMETER_ALONE, RECEIVER_ALONE, Errors(4, 0, 0, 0, 0)][seed % 4]
    rows = estimated(np.c_[times, heights, rng.choice([0, 0, 0, 3, 20], count + 1)], errors, seed)
    rows = rows[:: rng.choice([1, 1, 1, 7, 40])][: rng.choice([1, 2, 3, 20, *[len(rows)] * 6])]
    for column in np.flatnonzero(rng.random(len(FIELDS) - 1) < rng.choice([0, 0, 0.2, 1])) + 1:
        rows[:, column] = rows[0, column]
    rows[rng.random(rows.shape) < rng.choice([0, 0, 0.01, 0.1, 0.3])] = np.nan
    return rows, rng.choice([None, rng.uniform(-5, times[-1] + 5)])


@pytest.mark.filterwarnings("error")
def test_any_track_has_finite_milestones_in_order():
    for seed in range(400):
        rows, touchdown_s = random_track(seed)
        found = milestones(rows, touchdown_s) or {}
        points = [point for point in found.values() if point]
        assert all(np.isfinite(list(point.values())).all() for point in points), seed
        times = [found[name]["t_s"] for name in ("start", "apogee", "landing") if found.get(name)]
        assert times == sorted(times), seed


def test_a_take_off_run_within_the_speeds_sigma_is_no_standstill():
    no_imu = RECEIVER_ALONE._replace(sigma_speed_mps=4.0)
    for seed in range(SEEDS):
        start = milestones(estimated(CLIMB_OUT[:-1], no_imu, seed))["start"]
        assert start["t_s"] == pytest.approx(120, abs=5)


def test_a_speed_that_never_stands_out_from_its_sigma_is_not_known():
    rows = estimated(FLIGHTS["slow climb"][0], AIDED_IMU._replace(sigma_speed_mps=2.0), 0)
    rows[:8, [FIELDS.index("speed_mps"), FIELDS.index("sigma_speed_mps")]] = 0.0, 0.001
    lines = text.milestones(milestones(rows))
    assert lines["top speed"].startswith("not known")
    assert lines["landing"].startswith("at 8")


@pytest.mark.parametrize(("north_mps", "growth_mps", "said"), [(0, 10, True), (0, 0, False), (15, 10, False)])
def test_a_top_speed_is_called_vertical_where_nothing_measures_the_level_one(north_mps, growth_mps, said):
    rows = estimated([(0, 0, 0), (20, 0, 0), (22, 10, north_mps), (120, 500, north_mps)], AIDED_IMU, 0)
    rows[:, FIELDS.index("sigma_north_m")] += growth_mps * rows[:, 0]
    assert ("vertical only" in text.milestones(milestones(rows))["top speed"]) == said
