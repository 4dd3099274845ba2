"""Each event is declared from what physically marks it, and not from what only looks like it."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from nav.navigator import Navigator
from replay.scenario.flight import build_flight, with_faults
from replay.scenario.schema import load_scenario, revise
from tests.nav.filters.builders import ACCEL, SIGMA, fly, fly_scenario, in_order, rows_of, settings
from tests.nav.filters.rocket import G, Rocket, integral
from tests.nav.filters.test_flights import event_times


@pytest.mark.parametrize("fpa_deg", [-25, -80])
def test_a_steep_entry_has_a_peak_and_no_mortar(data, fpa_deg):
    path = data.parent / "cases" / "scenarios" / "steep-entry.toml"
    flight, navigator, _, _ = fly_scenario(path, overrides={"entry.fpa_deg": fpa_deg})
    peak_s = flight.rows[flight.rows[:, 2].argmax(), 0]
    assert event_times(navigator) == {"peak_deceleration": pytest.approx(peak_s, abs=0.1)}


@pytest.mark.parametrize("elevation_deg", [20, 45, 89.9])
def test_a_cannonball_has_an_apogee_and_a_touchdown_and_no_mortar(elevation_deg):
    def slope(_, y):
        drag = 1e-3 * np.exp(-y[0] / 8400) * np.hypot(*y[1:])
        return y[2], -drag * y[1], -drag * y[2] - 9.79

    def ground(_, y):
        return y[0]

    ground.terminal, angle = True, np.radians(elevation_deg)
    path = solve_ivp(
        slope,
        (0, 99),
        [1, 500 * np.cos(angle), 500 * np.sin(angle)],
        events=ground,
        dense_output=True,
        rtol=1e-9,
    )
    t = np.arange(0, path.t[-1], 0.02)
    height, along, up = path.sol(t)
    speed = np.hypot(along, up)
    drag = np.concatenate(
        [1e-3 * np.exp(-height / 8400) * speed**2, np.full(5, speed[-1] / 0.1), np.full(50, 9.79)]
    )
    entry = {"radius_m": 6378e3 + 1, "speed_mps": 500, "fpa_deg": elevation_deg, "azimuth_deg": 0}
    given = settings(
        ACCEL,
        entry=entry | {"sigma": SIGMA | {"radius_m": 1, "speed_mps": 0.1, "fpa_deg": 0.05}},
        planet="earth",
        site={"radius_m": 6378e3},
    )
    rows = rows_of(0, 0.02 * np.arange(len(drag)), np.random.default_rng(0).normal(drag, 0.01))
    events = event_times(fly(given, rows)[0])
    assert events.pop("peak_deceleration") < 0.5
    assert events == pytest.approx({"apogee": t[height.argmax()], "touchdown": t[-1]}, abs=0.3)


@pytest.fixture(scope="module")
def pathfinder():
    return build_flight(load_scenario("pathfinder"))


@pytest.mark.parametrize(
    "fault",
    [
        "spike:accel:start=100,end=168",
        "spike:accel:size=-8,start=100,end=168",
        "dropout:accel:start=100,duration=20",
    ],
)
def test_neither_a_spike_nor_a_gap_passes_for_pathfinders_mortar(pathfinder, fault):
    flight = with_faults(pathfinder, [fault])
    assert event_times(fly(flight.scenario, flight.rows)[0])["mortar"] == pytest.approx(171.4, abs=0.1)


def test_spirits_retrorockets_are_no_touchdown(data):
    assert "touchdown" not in event_times(fly_scenario("spirit", data=data / "spirit")[1])


def flown(*stages, seconds=40):
    """A rocket whose vertical acceleration is constant in each stage: (until, m/s²). Then it is at rest."""
    rocket = Rocket(seconds=seconds)
    untils, accelerations = np.transpose([(2, 0), *stages, (np.inf, 0)])
    force = G + accelerations[np.searchsorted(untils, rocket.t + 1e-6)]
    rocket.imu[:, 2] += force - rocket.force
    rocket.climb = integral(force - G)
    rocket.height = integral(rocket.climb)
    return rocket


def test_a_low_slow_flight_has_its_apogee_and_its_touchdown():
    rocket = flown((3, 2), (12, 0), (13, -2), (14, -2), (23.45, 0), (23.55, 20))
    assert (rocket.height.max(), rocket.height[-1]) == pytest.approx((20, 0), abs=0.1)
    events = event_times(rocket.fly(rocket.baro()).navigator)
    assert events == pytest.approx({"apogee": 13, "touchdown": 23.45}, abs=0.3)


def test_a_parachute_that_opens_low_is_no_touchdown_and_the_ground_is():
    rocket = flown((3, 30), (8, -10), (9.5, 0), (9.9, 35), (10.65, 0), (10.75, 60), seconds=15)
    assert (rocket.height[950], rocket.height[-1]) == pytest.approx((10, 0), abs=0.5)
    assert event_times(rocket.fly(rocket.baro()).navigator)["touchdown"] == pytest.approx(10.65, abs=0.1)


def test_a_hop_of_two_metres_and_a_knock_on_the_pad_are_no_events():
    rocket = flown((2.5, 4), (3.5, -4), (3.95, 0), (4.0, 40), (6, 0), (6.02, 50), (6.04, -50), seconds=10)
    assert rocket.fly(rocket.baro()).navigator.events() == []


def test_a_higher_apogee_replaces_a_lower_and_is_announced():
    rocket = flown(
        (3, 10), (4, 0), (6, -10), (6.5, 0), (8.5, 10), (14, 0), (16, -10), (17, 0), (18, 10), seconds=20
    )
    navigator, announced = Navigator(rocket.fly(baro := rocket.baro()).navigator.settings), []
    for rows in np.array_split(in_order(rocket.imu, baro), 20):
        navigator.run(rows)
        announced += [news["t_s"] for topic, news in navigator.news if topic == "event"]
        navigator.news.clear()
    assert announced == pytest.approx([5, 15], abs=0.2)


@pytest.mark.parametrize(
    ("growth", "seconds"), [(9, 4.0), (2, 1.0), (100, 0.2)], ids=["slow", "small", "violent"]
)
def test_a_canopy_with_no_recoil_marks_the_mortar(pathfinder, growth, seconds):
    rows = pathfinder.rows[pathfinder.rows[:, 0] < 160].copy()
    opened = np.clip((rows[:, 0] - 150) / seconds, 0, 1)
    rows[:, 2] *= 1 + (growth - 1) * opened * (np.exp(-5 * (rows[:, 0] - 150).clip(0)) if growth > 10 else 1)
    events = event_times(
        fly(revise(pathfinder.scenario, {"sensors.accel.instrument.accel.maximum": 1e4}), rows)[0]
    )
    assert 150 <= events["mortar"] <= 150 + seconds
