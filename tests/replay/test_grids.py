"""An elevation grid is held against the site, and brought to the flight's datum."""

import json

import numpy as np
import pytest

from edlnav import load_flight, run_filter
from nav import frames
from nav.errors import InputError
from nav.navigator import Navigator
from replay.scenario.schema import load_scenario, revise, scenario_from_json
from replay.scenario.truth import ground_of

PAD = {"frame": "rest", "geodetic_lat_deg": 38, "lon_deg": -100, "height_m": 168}
AIR = {**PAD, "frame": "level", "height_m": 668, "speed_mps": 20}
LEVEL = list(frames.matrix_quaternion((frames.local_axes(*np.radians([38, -100])) * np.c_[[1, 1, -1]]).T))


@pytest.fixture
def cases(data):
    return data.parent / "cases"


@pytest.fixture
def load(tmp_path):
    """A recorded flight over level ground, 0.1° square around the given place."""
    (tmp_path / "a.toml").write_text(
        'format = 1\nplanet = "earth"\nfilter.model = "strapdown"\n[[sensors]]\nname = "imu"\nkind = "imu"\n'
        "instrument = { rate_hz = 10, accel.noise = 0.01, gyro.noise = 0.001 }\n"
        'table = { file = "imu.csv" }\n'
    )

    def loaded(entry, height_m, middle=(38, -100), **keys):
        (tmp_path / "a.asc").write_text(
            f"ncols 10\nnrows 10\nyllcorner {middle[0] - 0.05}\nxllcorner {middle[1] - 0.05}\ncellsize 0.01\n"
            + f"{height_m} " * 100
        )
        changes = {"entry": dict(entry), "terrain.grid": {"file": "a.asc", **keys}}
        return load_scenario(tmp_path / "a.toml", overrides=changes)

    return loaded


def first_altitude(scenario):
    navigator = Navigator(scenario.settings())
    navigator.run(np.array([[0.0, 0, 0, 0, -9.8, 0, 0, 0, np.nan, np.nan]]))
    return navigator.estimate[navigator.fields.index("altitude_m")]


@pytest.mark.parametrize("name", ["pad_msl.asc", "pad_msl.tif"])
def test_a_drone_lands_on_a_grid_that_is_above_sea_level(cases, name):
    flight = load_flight(cases / "scenarios/drone.toml", overrides={"terrain.grid": f"../grids/{name}"})
    assert np.unique(flight.scenario.terrain.grid.heights_m) == [200]
    estimates = run_filter(flight)
    assert estimates["altitude_m"][-1] == pytest.approx(0, abs=1.2)
    assert estimates.trust["level"] == "ok"
    assert "grid was moved 31.9 m down" in estimates.trust["reasons"][0]["text"]


@pytest.mark.parametrize(
    ("scenario", "name", "cause"),
    [
        ("drone", "elsewhere.asc", "100.0195° E, but the start is at 38° N, 100° W"),
        ("pathfinder", "mola_pathfinder.asc", "its datum is the areoid"),
        ("drone", "MEGT.LBL", "-3,682 m at its first corner, but does not say where"),
    ],
)
def test_a_grid_that_cannot_be_placed_is_refused_with_the_reason(cases, edlnav, scenario, name, cause):
    source = cases / "scenarios/drone.toml" if scenario == "drone" else scenario
    result = edlnav("run", source, "--set", f'terrain.grid="{cases / "grids" / name}"', status=2)
    assert cause in " ".join(result.stderr.split())


@pytest.mark.parametrize(
    "grid", [{"file": "mola_pathfinder.asc"}, {"file": "MEGT.LBL", "bounds_deg": [14, 321, 24, 331]}]
)
def test_a_grid_above_the_areoid_is_tied_to_a_surveyed_site(cases, grid):
    plain = run_filter(load_flight("pathfinder"))
    place = {f"site.{name}_deg": float(np.degrees(plain[f"{name}_rad"][-1])) for name in ("lat", "lon")}
    flight = load_flight("pathfinder", data=cases / "grids", overrides={"terrain.grid": grid, **place})
    assert np.unique(flight.scenario.terrain.grid.heights_m) == [-3682]
    assert run_filter(flight)["altitude_m"][-1] == pytest.approx(7668, abs=1)


@pytest.mark.parametrize(
    ("entry", "height_m", "keys", "altitude_m"),
    [
        (PAD, 167, {}, 1),  # it agrees as it stands
        (PAD, 175, {}, 0),
        (PAD, 656, {"unit": "ft"}, 0),
        (PAD, 200, {"offset_m": -33}, 1),
        (PAD, 1500, {"tie": True}, 0),
        (PAD, 100, {"tie": False}, 68),
        ({**PAD, "geoid_m": -33}, 200, {}, 1),
        ({**PAD, "height_above": "sea_level"}, 200, {"datum": "ellipsoid"}, 0),
        ({**PAD, "lon_deg": 260}, 200, {}, 0),
        (PAD, 200, {"middle": (38, 260)}, 0),
        ({**PAD, "lon_deg": -179.99}, 200, {"middle": (38, 180)}, 0),
        (AIR, 168, {"datum": "ellipsoid"}, 500),
        (AIR, 168, {"datum": "ellipsoid", "middle": (38.3, -100)}, 500),  # an approach to an airfield
        ({**AIR, "geoid_m": -32}, 200, {}, 500),
        ({**AIR, "height_above": "sea_level"}, 200, {}, 468),
        ({**AIR, "height_above": "sea_level", "geoid_m": -32}, 200, {"offset_m": 0.5}, 467.5),
        (AIR, 200, {"offset_m": -32}, 500),
        ({**AIR, "height_above": "sea_level", "geoid_m": -32}, 168, {"datum": "ellipsoid"}, 468),
    ],
)
def test_a_grid_is_brought_to_the_flights_datum(load, entry, height_m, keys, altitude_m):
    scenario = load(entry, height_m, **keys)
    assert not scenario.doubts
    assert first_altitude(scenario) == pytest.approx(altitude_m, abs=0.5 if "middle" in keys else 0.05)
    assert revise(scenario_from_json(scenario.model_dump_json()), {}).terrain == scenario.terrain


@pytest.mark.parametrize(
    ("entry", "height_m", "keys", "question"),
    [
        (PAD, 200, {"datum": "ellipsoid"}, "the start is 32.0 m below the grid's ground"),
        (AIR, 200, {}, "nothing says what it is above"),
        (AIR, 200, {"datum": "sea_level"}, "entry.geoid_m"),
        ({**AIR, "height_above": "unknown"}, 200, {}, "entry.height_above"),
        (AIR, 2000, {"datum": "ellipsoid"}, "the start is 1,332 m below"),
    ],
)
def test_a_datum_that_cannot_be_settled_is_a_doubt(load, entry, height_m, keys, question):
    scenario = load(entry, height_m, **keys)
    (doubt,) = revise(scenario, {}).doubts
    assert question in doubt
    assert not revise(scenario, {"terrain.grid.tie": False}).doubts


@pytest.mark.parametrize(
    ("entry", "height_m", "keys", "cause"),
    [
        (PAD, 656, {}, '488.0 m below the grid.*unit = "ft"'),
        (
            PAD,
            200,
            {"middle": (38.06, -100)},
            r"covers 38\.015° N.*the start is at 38° N, 100° W, 1\.7 km away",
        ),
        (AIR, 200, {"middle": (40, -100)}, "the start is at 38° N, 100° W"),
        (AIR, 200, {"tie": True}, "tie needs a start at rest"),
    ],
)
def test_a_grid_that_is_of_somewhere_else_is_refused(load, entry, height_m, keys, cause):
    with pytest.raises(InputError, match=cause):
        load(entry, height_m, **keys)


@pytest.mark.parametrize("key", ["terrain.grid", "truth.terrain.grid"])
def test_the_simulated_ground_is_tied_to_the_site_too(tmp_path, key):
    (tmp_path / "a.asc").write_text(
        "ncols 2\nnrows 2\nxllcenter 175.375\nyllcenter -14.625\ncellsize 0.25\n1 2 -300 4"
    )
    changes = {key: "a.asc", "truth.terrain.scale": 0, "site.lat_deg": -14.57, "site.lon_deg": 175.48}
    scenario = load_scenario("spirit-sim", data=tmp_path, overrides=changes)
    lat, lon = np.radians([scenario.site.lat_deg, scenario.site.lon_deg])
    up = np.array([[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]])
    assert ground_of(scenario).altitude(scenario.site.radius_m * up) == pytest.approx(0, abs=0.2)


def trust_after(scenario, seconds, north_mps2):
    """Level flight that starts northwards, with this acceleration."""
    rows = np.tile([0.0, 0, north_mps2, 0, -9.8, 0, 0, 0, np.nan, np.nan], (10 * seconds, 1))
    rows[:, 0] = np.arange(len(rows)) / 10
    navigator = Navigator(revise(scenario, {"entry.rot_fixed_from_body": LEVEL}).settings())
    navigator.run(rows)
    return [each for each in navigator.trust()["reasons"] if "grid" in each["text"]]


@pytest.mark.parametrize(
    ("north_deg", "north_mps2", "level", "words", "time_s"),
    [
        (-0.049, 0, "doubtful", "has left", 111 / 20),
        (-0.049, -1, "ok", "was for a time outside", 20 - (400 - 2 * 111) ** 0.5),
        (0.3, 0, "doubtful", "has not reached", 0),
    ],
)
def test_a_track_that_is_off_the_grid_is_told_so(load, north_deg, north_mps2, level, words, time_s):
    scenario = load(AIR, 168, (38 + north_deg, -100), datum="ellipsoid")
    (told,) = trust_after(scenario, 40, north_mps2)
    assert words in told["text"] and told["level"] == level
    assert told["t_s"] == pytest.approx(time_s, abs=0.5)


def test_a_track_that_stays_over_the_grid_is_told_nothing(load):
    assert not trust_after(load(AIR, 168, datum="ellipsoid"), 40, 0)


def test_a_recording_from_before_datums_flies_its_grid_unmoved(load):
    table = json.loads(load(PAD, 200).model_dump_json())
    table["terrain"]["grid"]["datum"] = "ellipsoid"
    for key in ("tie", "datum_shift_m", "tie_shift_m"):
        del table["terrain"]["grid"][key]
    del table["entry"]["height_above"], table["entry"]["geoid_m"]
    assert first_altitude(scenario_from_json(json.dumps(table))) == pytest.approx(-32, abs=0.05)


def test_a_geoid_model_is_read_at_the_start(load, tmp_path):
    (tmp_path / "geoid.csv").write_text("-101 37 -30\n-99 37 -32\n-101 39 -34\n-99 39 -36\n")
    assert load({**AIR, "geoid_file": "geoid.csv"}, 200).datum == ("ellipsoid", -33)


def test_a_geoid_that_is_given_twice_is_refused(load):
    with pytest.raises(InputError, match="both give the geoid"):
        load({**AIR, "geoid_file": "geoid.csv", "geoid_m": -20}, 200)


@pytest.mark.parametrize("key", ["side", "place", "path", "units"])
def test_an_unknown_key_of_a_grid_is_refused_by_name(load, key):
    with pytest.raises(InputError, match=f"grid.{key}: is not a known setting"):
        load(PAD, 200, **{key: "x"})
