"""A flight in a map's terms, against paths whose figures are known in closed form."""

import numpy as np
import pytest

from edlnav.terminal.text import coordinates, whereabouts
from nav import frames
from nav.settings.planets import Planet
from replay.recording.milestones import Track, geodetic

EARTH = Planet.model_validate("earth")
FIELDS = ["t_s", "radius_m", "lat_rad", "lon_rad", "speed_mps", "fpa_rad", "altitude_m"]
FIELDS += ["sigma_radius_m", "sigma_north_m", "sigma_east_m", "sigma_speed_mps"]


def hop(end_s, rate_hz=50, wind_mps=10.0):
    """From 45° N, 100° W at 5 s: up at 100 m/s under 10 m/s², then down at 10 m/s to land at 65 s."""
    time = np.arange(0, end_s, 1 / rate_hz)
    flown = np.clip(time - 5, 0, 60)
    height = np.where(flown < 10, 100 * flown - 5 * flown**2, 500 - 10 * (flown - 10))
    airborne = (flown > 0) & (flown < 60)
    climb, drift = np.where(flown < 10, 100 - 10 * flown, -10) * airborne, wind_mps * airborne
    lat = np.radians(45) + wind_mps * flown / 6367382  # the meridian's radius of curvature there
    position = frames.geodetic_to_fixed(EARTH, lat, np.radians(-100), 300 + height)
    place = frames.to_spherical(position, position)
    speed, fpa = np.hypot(climb, drift), np.arctan2(climb, drift)
    return np.column_stack(
        [time, place.radius, place.lat, place.lon, speed, fpa, height, np.full((len(time), 4), 0.1)]
    )


def milestones(*blocks, touchdown_s=None, planet=EARTH, placed=True):
    track = Track(planet, FIELDS, placed=placed)
    for block in blocks:
        track.add(block)
    return track.milestones(touchdown_s)


@pytest.mark.parametrize("lat_deg", [-90, -35.4, 0, 45, 89.99])
@pytest.mark.parametrize("height_m", [-400, 0, 120e3])
def test_geodetic_undoes_the_conversion_to_fixed_axes(lat_deg, height_m):
    position = frames.geodetic_to_fixed(EARTH, np.radians(lat_deg), 1.0, height_m)
    place = frames.to_spherical(position, position)
    lat, height = geodetic(EARTH, place.radius, place.lat)
    assert (np.degrees(lat), height) == (pytest.approx(lat_deg, abs=1e-8), pytest.approx(height_m, abs=1e-4))


@pytest.mark.parametrize("touchdown_s", [65.0, None])
def test_a_hop_has_its_apogee_top_speed_and_landing(touchdown_s):
    found = milestones(hop(80), touchdown_s=touchdown_s)
    assert (found["start"]["geodetic_lat_deg"], found["start"]["lon_deg"]) == pytest.approx((45, -100))
    assert [found["apogee"][key] for key in ("t_s", "above_start_m", "height_m")] == pytest.approx(
        [15, 500, 800]
    )
    assert found["top_speed"]["speed_mps"] == pytest.approx(np.hypot(100, 10), abs=0.3)
    landing = found["landing"]
    assert [landing[key] for key in ("t_s", "distance_m", "descent_mps")] == pytest.approx(
        [65, 600, 10], rel=0.01
    )
    assert np.cos(np.radians(landing["bearing_deg"])) == pytest.approx(1)


def test_a_record_claims_no_apogee_or_landing_that_it_does_not_hold():
    assert [name for name, point in milestones(hop(4)).items() if point] == ["start", "end"]
    assert milestones(hop(12))["apogee"] is None
    assert milestones(hop(64.5))["landing"] is None
    assert milestones(hop(80), planet=Planet.model_validate("mars")) is None


def test_speed_that_has_only_drifted_is_not_the_top_speed():
    rows = hop(80)
    rows[-100:, [FIELDS.index("speed_mps"), FIELDS.index("sigma_speed_mps")]] = 150, 60
    assert milestones(rows)["top_speed"]["t_s"] == pytest.approx(5, abs=0.05)


def test_a_site_that_is_only_assumed_is_left_out():
    landing = milestones(hop(80), placed=False)["landing"]
    assert (landing["geodetic_lat_deg"], landing["lon_deg"], landing["height_m"]) == (None, None, None)
    assert whereabouts(landing).endswith(" m from the start")


def test_a_long_flight_gives_the_same_figures_however_it_is_cut_into_blocks():
    rows = hop(6000, rate_hz=10)
    assert milestones(*np.array_split(rows, 37)) == milestones(rows)


def test_longitudes_run_west_on_a_map_and_east_on_mars():
    assert coordinates(-35.5, 260.0, on_map=True) == ("35.5000 S", "100.0000 W")
    assert coordinates(-1e-9, 359.99999, on_map=True) == ("0.0000 N", "0.0000 E")
    assert coordinates(68.2, -125.75, on_map=False) == ("68.2000 N", "234.2500 E")
