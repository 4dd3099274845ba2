from pathlib import Path

import numpy as np
import pytest

import configs
from bus.samples import FIELDS, OPTIONAL
from nav import frames
from nav.errors import InputError
from nav.settings.entry import start_state
from nav.settings.sensor import WIDTHS
from nav.sources import SOURCES
from replay.scenario.flight import build_flight
from replay.scenario.schema import load_scenario, parse_overrides, scenario_from_json

PATHFINDER = configs.bundled("scenarios")["pathfinder"].read_text()
STORED = Path(__file__).parent / "fixtures" / "scenario-format-1.toml"


def edited(tmp_path, old, new):
    assert old in PATHFINDER
    path = tmp_path / "flight.toml"
    path.write_text(PATHFINDER.replace(old, new, 1))
    return path


@pytest.mark.parametrize("name", configs.bundled("scenarios"))
def test_a_resolved_scenario_reads_back_as_itself(name):
    scenario = load_scenario(name)
    assert scenario_from_json(scenario.model_dump_json()).model_dump() == scenario.model_dump()


def test_a_stored_format_1_scenario_still_opens_whole():
    scenario = load_scenario(STORED)
    radar = scenario.sensors[1]
    assert (scenario.planet.name, scenario.planet.j2, scenario.filter.kind) == ("mars", 0.0, "ukf")
    assert (radar.instrument.range.noise, radar.believed.range.noise, radar.believed.rate_hz) == (0.3, 0.6, 8)
    assert scenario.vehicle.configuration_at(200).parachute_area_m2 == 127.6
    assert len(build_flight(scenario).rows) > 100


def test_an_inertial_entry_speed_becomes_the_published_relative_one():
    for name, speed in (("pathfinder", 7478.6), ("spirit", 5399), ("phoenix-sim", 5516.5)):
        scenario = load_scenario(name)
        assert np.linalg.norm(start_state(scenario.entry, scenario.planet).velocity) == pytest.approx(
            speed, abs=1
        )


def test_entry_sigmas_are_the_spread_of_dispersed_entries():
    scenario, rng = load_scenario("fads-sim"), np.random.default_rng(0)
    drawn = [start_state(scenario.entry, scenario.planet, rng.standard_normal(9)) for _ in range(300)]
    states = np.array([[*each.position, *each.velocity] for each in drawn])
    expected = np.sqrt(start_state(scenario.entry, scenario.planet).covariance.diagonal()[:6])
    np.testing.assert_allclose(states.std(axis=0), expected, rtol=0.15)
    assert frames.to_spherical(states[:, :3], states[:, 3:]).radius.std() == pytest.approx(1700, rel=0.15)


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        (
            "speed_mps = 7264.2",
            'speed_mps = "fast"',
            '"fast"',
            "entry.speed_mps: Input should be a valid number",
        ),
        (
            "lat_deg = 22.6303",
            "lat_deg = 122.6",
            "122.6",
            "entry.lat_deg: Input should be less than or equal to 90",
        ),
        (
            "mass_kg = 585.3",
            "mass_kg = 585.3\nmass_lb = 3",
            "mass_lb",
            "vehicle.mass_lb: is not a known setting",
        ),
        ("radius_m = 1700.0", "", "[entry.sigma]", "entry.sigma.radius_m: is missing"),
        (
            "radius_m = 1700.0",
            "radius_m = nan",
            "nan",
            "entry.sigma.radius_m: Input should be a finite number",
        ),
        ('kind = "accel"', 'kind = "sonar"', "sonar", r"sensors\[0\].kind: Input should be 'accel'"),
        (
            'planet = "mars"',
            'planet = "venus"',
            "venus",
            "planet: the planet's name must be 'mars' or 'earth'",
        ),
    ],
)
def test_a_wrong_setting_is_named_with_its_line(tmp_path, old, new, line, cause):
    path = edited(tmp_path, old, new)
    number = next(n for n, text in enumerate(path.read_text().splitlines(), 1) if line in text)
    with pytest.raises(InputError, match=f"flight.toml, line {number}: {cause}"):
        load_scenario(path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("format = 1", "format = 2", "its format is 2, and this edlnav reads format 1"),
        ("format = 1", "", "format = 1"),
        ("[entry]", "[entry", r"not valid TOML.*line \d+"),
        ("radius_m = 3522.2e3", "radius_m = 3522.2", "radii are in metres"),
        ('"qa-3000"', '"qa3000"', "Did you mean 'qa-3000'"),
        ('model = "drag"', 'model = "strapdown"', "needs gyros or a recorded attitude"),
        ('"pathfinder_axial_accel.csv"', r'"C:\Users\me\a.csv"', "Windows path"),
        ("lat_deg = 22.6303", "lat_deg = −22.6303", "has a minus sign, as pasted text does"),
    ],
)
def test_a_scenario_that_cannot_fly_says_why(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=f"flight.toml.*{cause}"):
        load_scenario(edited(tmp_path, old, new))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_saved_on_windows_opens(tmp_path, encoding):
    path = tmp_path / "flight.toml"
    path.write_bytes((PATHFINDER + "# 14° down\n").replace("\n", "\r\n").encode(encoding))
    assert load_scenario(path).entry == load_scenario("pathfinder").entry


def test_a_missing_archive_says_how_to_get_it(edlnav, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    assert "edlnav fetch spirit" in edlnav("run", "spirit", status=2).stderr


def test_overrides_reach_sensors_by_name_and_bad_ones_are_refused():
    changes = parse_overrides(["sensors.radar.assume.range.noise=2", "filter.kind=ukf"])
    scenario = load_scenario("phoenix-sim", overrides=changes)
    radar = scenario.sensors[1]
    assert (radar.believed.range.noise, radar.believed.range.maximum, scenario.filter.kind) == (
        2,
        2400,
        "ukf",
    )
    assert radar.instrument.range.noise < 0.1
    with pytest.raises(InputError, match="nothing is named 'lidar'"):
        load_scenario("phoenix-sim", overrides={"sensors.lidar.kind": "radar"})
    with pytest.raises(InputError, match="KEY=VALUE"):
        parse_overrides(["filter"])


def test_a_gravity_file_is_inlined_to_the_degree_asked(data):
    field = {"planet.gravity_file": "jgmro_095a_sha.tab", "planet.gravity_degree": 4}
    harmonics = load_scenario("pathfinder", data=data / "mars", overrides=field).planet.harmonics
    assert len(harmonics.cosine) == 5
    assert -np.sqrt(5) * harmonics.cosine[2][0] == pytest.approx(1.9566e-3, rel=1e-4)  # J2


def test_the_filter_and_the_bus_agree_on_each_kinds_values():
    assert {
        kind: (len(names), len(names) - len(OPTIONAL.get(kind, ()))) for kind, names in FIELDS.items()
    } == WIDTHS
    for kind in SOURCES.keys() & FIELDS:
        assert tuple(value.name for value in SOURCES[kind].values) == FIELDS[kind]
