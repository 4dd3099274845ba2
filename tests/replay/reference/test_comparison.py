"""A made-up flight is written as others would give it, and as our estimates would. The two must agree."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nav import frames
from nav.errors import InputError
from nav.settings.planets import Planet
from replay.recording.state_table import StateTable
from replay.reference import reading
from replay.reference.comparison import Comparison
from replay.reference.reading import read_reference
from replay.scenario.schema import load_scenario

EARTH = Planet.model_validate("earth")
SCENARIO = """
format = 1
planet = "earth"
entry = { frame = "rest", geodetic_lat_deg = 45.0, lon_deg = 0.0, height_m = 200.0 }
sensors = [{ name = "imu", kind = "imu", instrument = { rate_hz = 50 } }]
filter = { model = "strapdown" }
"""
OUR_TIMES, THEIR_TIMES = np.arange(0, 1001) / 50, np.arange(0.013, 25, 0.1)


def on_the_map(time):
    """It climbs at 5 m/s from 200 m, flies north at 100 m/s, and crosses longitude 0 and heading 180°."""
    east = 2 * (time - 10)
    return {
        "t": time,
        "lat": 45 + time * 100 / 111_132,
        "lon": ((time - 10) ** 2 - 25) / 78_847,
        "h": 200 + 5 * time,
        "vn": 100 + 0 * time,
        "ve": east,
        "vd": -5 + 0 * time,
        "speed": np.sqrt(100**2 + east**2 + 25),
        "level": np.hypot(100, east),
        "track": np.degrees(np.arctan2(east, 100)) % 360,
        "roll": 20 * np.sin(time / 3),
        "pitch": 2 * time,
        "yaw": 170 + time,
    }


def turn_of(flight):
    return Rotation.from_euler(
        "ZYX", np.column_stack([flight[key] for key in ("yaw", "pitch", "roll")]), True
    )


def estimates(time=OUR_TIMES, higher_m=0.0):
    flight = on_the_map(time)
    lat, lon = np.radians([flight["lat"], flight["lon"]])
    north, east, up = frames.local_axes(lat, lon)
    rot_fixed_from_ned = Rotation.from_matrix(np.stack([north, east, -up], axis=-1))
    velocity = rot_fixed_from_ned.apply(np.column_stack([flight[key] for key in ("vn", "ve", "vd")]))
    state = frames.to_spherical(frames.geodetic_to_fixed(EARTH, lat, lon, flight["h"] + higher_m), velocity)
    x, y, z, w = (rot_fixed_from_ned * turn_of(flight)).as_quat().T * (-1) ** np.arange(len(time))
    names = ("radius_m", "lat_rad", "lon_rad", "speed_mps", "fpa_rad", "azimuth_rad")
    sigmas = (
        "radius_m",
        "north_m",
        "east_m",
        "speed_mps",
        "altitude_m",
        "vertical_speed_mps",
        "attitude_rad",
    )
    return {
        "t_s": time,
        **dict(zip(names, state, strict=True)),
        "altitude_m": flight["h"] + higher_m - 200,
        "vertical_speed_mps": state.speed * np.sin(state.fpa),
        **{"qw": w, "qx": x, "qy": y, "qz": z},
        **{f"sigma_{name}": np.full(len(time), 0.5) for name in sigmas},
    }


@pytest.fixture
def reference(tmp_path):
    def read(keys, columns=None, **overrides):
        if columns:
            table = np.column_stack(list(columns.values()))
            np.savetxt(tmp_path / "theirs.csv", table, "%.12g", ",", header=",".join(columns), comments="")
        (tmp_path / "s.toml").write_text(f'{SCENARIO}[reference]\nfile = "theirs.csv"\n{keys}')
        return read_reference(load_scenario(tmp_path / "s.toml", overrides=overrides))

    return read


def compared(reference, ours, blocks=1):
    comparison = Comparison(reference, list(ours))
    for block in np.array_split(np.column_stack(list(ours.values())), blocks):
        comparison.add(block)
    return comparison.result()


ON_A_MAP = 'time = "t"\nlatitude = "lat"\nlongitude = "lon"\nheight = "h"\nvelocity = ["vn", "ve", "vd"]\n'
ANGLES = 'roll = "roll"\npitch = "pitch"\nheading = "yaw"\n'
ERRORS = {"altitude_m": 1e-4, "radius_m": 1e-4, "lat_deg": 1e-8, "lon_deg": 1e-8, "azimuth_deg": 1e-3}
ERRORS |= dict.fromkeys(("speed_mps", "vertical_speed_mps", "roll_deg", "pitch_deg", "yaw_deg"), 1e-3)


def test_the_same_flight_in_a_maps_terms_shows_no_difference(reference):
    figures = compared(reference(ON_A_MAP + ANGLES, on_the_map(THEIR_TIMES)), estimates()).figures()
    assert figures.keys() == ERRORS.keys()
    assert [name for name, most in ERRORS.items() if not abs(figures[name]["worst"]) < most] == []
    assert {each["samples"] for each in figures.values()} == {200}  # theirs goes on for 5 s more


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        ('speed = "speed"', {"speed_mps"}),
        ('velocity = ["vn", "ve"]', {"azimuth_deg"}),
        (
            'ground_speed = "level"\ntrack = "track"\nclimb = { column = "vd", scale = -1 }',
            {"speed_mps", "vertical_speed_mps", "azimuth_deg"},
        ),
        ('height = { column = "feet", unit = "ft", above = "start" }', {"altitude_m", "radius_m"}),
        ('height = { column = "h", offset = -200, above = "ground" }', {"altitude_m"}),
        ('height = { column = "h", offset = 47, above = "unknown" }', {"altitude_m", "radius_m"}),
        ('radius = { column = "r", unit = "km" }', {"altitude_m", "radius_m"}),
        ('latitude = { column = "centric", geodetic = false }\nlongitude = "lon"', {"lat_deg", "lon_deg"}),
        ('quaternion = ["w", "x", "y", "z"]', {"roll_deg", "pitch_deg", "yaw_deg"}),
        (
            'quaternion = { columns = ["a", "b", "c", "d"], order = "xyzw", '
            'inverse = true, reference = "enu" }',
            {"roll_deg", "pitch_deg", "yaw_deg"},
        ),
    ],
)
def test_each_way_of_giving_a_quantity_agrees(reference, keys, names):
    theirs, ours = on_the_map(THEIR_TIMES), estimates(THEIR_TIMES)
    theirs |= {"feet": 5 * THEIR_TIMES / 0.3048, "r": ours["radius_m"] / 1e3}
    theirs |= {"centric": np.degrees(ours["lat_rad"])}
    to_enu = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]]) * turn_of(theirs)
    theirs |= dict(zip("xyzwabcd", [*turn_of(theirs).as_quat().T, *to_enu.inv().as_quat().T], strict=True))
    figures = compared(reference(f'time = "t"\n{keys}', theirs), estimates()).figures()
    assert figures.keys() == names
    assert [name for name in names if not abs(figures[name]["worst"]) < ERRORS[name]] == []


def test_a_known_error_gives_its_rms_mean_and_sigmas(reference):
    theirs = on_the_map(THEIR_TIMES)
    theirs["h"][::2] += 4.0
    theirs["lat"] -= 3 / 111_132
    figures = compared(reference(ON_A_MAP, theirs), estimates(higher_m=1.0)).figures()
    expected = {
        "rms": 5**0.5,
        "mean": -1,
        "worst": -3,
        "worst_sigma": 6,
        "inside_3_sigma": 0.5,
        "samples": 200,
    }
    assert figures["altitude_m"] == pytest.approx(expected, abs=1e-3)
    assert [figures["lat_deg"][key] for key in ("mean_m", "worst_sigma")] == pytest.approx([3, 6], rel=0.01)


def test_an_unknown_datum_is_matched_at_the_start_so_a_later_drift_still_shows(reference):
    theirs = on_the_map(THEIR_TIMES)
    theirs["h"] += 30 + 2.0 * (THEIR_TIMES > 10)
    given = reference('time = "t"\nheight = { column = "h", above = "unknown" }', theirs)
    result = compared(given, estimates())
    assert result.figures()["altitude_m"]["mean"] == pytest.approx(-1, abs=1e-3)
    assert "shifted by -30.00 m" in result.notes[0]


@pytest.mark.parametrize(
    ("ours", "theirs", "geoid_m", "mean"),
    [
        ("ellipsoid", "sea_level", 47.0, -47),
        ("sea_level", "ellipsoid", 47.0, 47),
        ("sea_level", "sea_level", None, 0),
        ("ellipsoid", "sea_level", None, None),
    ],
)
def test_heights_are_converted_to_our_datum_or_else_shifted(reference, ours, theirs, geoid_m, mean):
    keys = f'time = "t"\nheight = {{ column = "h", above = "{theirs}" }}'
    given = reference(keys, on_the_map(THEIR_TIMES), **{"entry.height_above": ours, "entry.geoid_m": geoid_m})
    result = compared(given, estimates())
    assert result.figures()["radius_m"]["mean"] == pytest.approx(mean or 0, abs=1e-3)
    assert bool(result.notes) == (mean is None)


def test_nothing_is_compared_in_a_gap_of_either(reference):
    theirs = on_the_map(THEIR_TIMES[(THEIR_TIMES < 12) | (THEIR_TIMES > 15)])
    theirs["h"][:10] = np.nan
    ours = estimates(OUR_TIMES[(OUR_TIMES <= 5) | (OUR_TIMES >= 6)])
    differences = compared(reference(ON_A_MAP, theirs), ours).differences
    assert len(differences["lon_rad"].time) == 200 - 30 - 10
    assert len(differences["altitude_m"].time) == 200 - 30 - 10 - 10


def test_how_the_estimates_are_cut_into_blocks_changes_nothing(reference):
    given, ours = reference(ON_A_MAP + ANGLES, on_the_map(THEIR_TIMES)), estimates(OUR_TIMES.repeat(3))
    ours["radius_m"] += np.random.default_rng(0).normal(size=3003)
    assert compared(given, ours, 1501).figures() == compared(given, ours).figures()


def test_a_sigma_of_zero_leaves_the_json_valid(reference):
    ours = estimates(higher_m=1.0) | {"sigma_speed_mps": 0 * OUR_TIMES}
    summary = compared(reference(ON_A_MAP, on_the_map(THEIR_TIMES)), ours).summary()
    assert json.loads(json.dumps(summary, allow_nan=False))["reference"]["speed_mps"]["worst_sigma"] is None


def test_a_direction_is_not_compared_while_the_speed_is_unsure(reference):
    ours = estimates() | {"sigma_speed_mps": np.where(OUR_TIMES <= 10, 50.0, 0.5)}
    differences = compared(reference(ON_A_MAP, on_the_map(THEIR_TIMES)), ours).differences
    assert differences["azimuth_rad"].time.min() > 10


def test_an_assumed_site_is_not_compared(reference):
    given = reference(ON_A_MAP + ANGLES, on_the_map(THEIR_TIMES), **{"entry.site_known": False})
    assert ERRORS.keys() - compared(given, estimates()).figures().keys() == {
        *("lat_deg", "lon_deg", "azimuth_deg", "yaw_deg")
    }


@pytest.mark.parametrize("planet", [EARTH, None], ids=["with angles", "with only a quaternion"])
def test_a_file_alone_will_do_for_another_runs_estimates(reference, tmp_path, planet):
    ours = estimates(OUR_TIMES.repeat(2))
    ours["altitude_m"][::2] += 9.0  # before the second sample of its time was fused
    with StateTable(tmp_path / "theirs.csv", list(ours), planet) as table:
        table.write(np.column_stack(list(ours.values())))
    given = reference("")
    figures = compared(given, ours).figures()
    assert (figures.keys(), given.warnings) == ({*ERRORS, "fpa_deg"}, ())
    assert max(each["rms"] for each in figures.values()) < 1e-4


def test_a_long_reference_is_thinned_and_says_so(reference, monkeypatch):
    monkeypatch.setattr(reading, "MAX_ROWS", 100)
    given = reference(ON_A_MAP, on_the_map(THEIR_TIMES))
    assert len(given.tables[0].time) == 84 and "thinned" in given.notes[0]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("", "no column is named as in estimates.csv"),
        ('height = "h"', r"\[reference\] needs time"),
        ('time = "t"\nheight = "height"', "there is no column 'height'"),
        ('time = "t"\nheight = { column = "h", unit = "m/s" }', "not a unit of length"),
        ('time = "t"\nheight = { column = "h", valid = [0, 1] }', "no row is left"),
        ('time = "t"\nlatitude = "lat"', "both latitude and longitude"),
        ('time = "t"\nlatitude = "h"\nlongitude = "lon"', "beyond a pole"),
        ('time = "t"\nvelocity = "vn"', "2 or 3 column"),
        ('time = "t"\nquaternion = ["h", "vn", "ve", "vd"]', "never 1"),
        ('time = "t"\naccel = "h"', "accel"),
    ],
)
def test_a_wrong_reference_is_refused_with_its_cause(reference, keys, cause):
    with pytest.raises(InputError, match=cause):
        reference(keys, on_the_map(THEIR_TIMES))
