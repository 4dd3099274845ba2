"""References, attitude angles and covariance, through the commands and the API."""

import json
from dataclasses import replace

import numpy as np
import pytest

import configs
import edlnav as api
from edlnav.report.run import read_run, run_report
from nav import filters, frames

SHORT = {"end_s": 30.0}
PITCHED_UP = """
format = 1
planet = "earth"
entry = { frame = "rest", geodetic_lat_deg = 45.0, lon_deg = 10.0, heading_deg = -60.0 }
filter = { model = "strapdown" }
sensors = [
    { name = "imu", kind = "imu", instrument = "ln-200" },
    { name = "baro", kind = "baro", instrument = { rate_hz = 10, pressure = { noise = 2.0 } } },
]
"""


@pytest.fixture(scope="module")
def at_rest(tmp_path_factory):
    """An IMU that stands with its nose 20° up."""
    path = tmp_path_factory.mktemp("rest") / "s.toml"
    path.write_text(PITCHED_UP)
    time, pitch = np.arange(800) / 400, np.radians(20)
    imu = np.tile([9.806 * np.sin(pitch), 0, -9.806 * np.cos(pitch), 0, 0, 0], (800, 1))
    samples = {"imu": (time, imu), "baro": (time[::40], np.full(20, 101_325.0))}
    return api.Flight.from_arrays(api.load_scenario(path), samples)


def test_the_api_and_its_file_end_with_roll_pitch_and_yaw(at_rest, tmp_path):
    estimates = api.run_filter(at_rest)
    estimates.to_csv(tmp_path / "e.csv")
    written = np.genfromtxt(tmp_path / "e.csv", delimiter=",", names=True)
    assert written.dtype.names[-3:] == tuple(estimates)[-3:] == ("roll_deg", "pitch_deg", "yaw_deg")
    for table in (estimates, written):
        assert [table[name][-1] for name in written.dtype.names[-3:]] == pytest.approx([0, 20, -60], abs=0.05)
    assert np.isnan(api.run_filter(api.load_flight("pathfinder", overrides=SHORT))["pitch_deg"]).all()


@pytest.mark.parametrize("model", ["strapdown", "drag"])
def test_the_covariance_history_gives_the_sigma_columns(at_rest, model):
    flight = at_rest if model == "strapdown" else api.load_flight("pathfinder", overrides=SHORT)
    plain, estimates = api.run_filter(flight), api.run_filter(flight, covariance=True)
    assert plain.covariance is None
    assert np.array_equal(plain.table, estimates.table) and plain.health == estimates.health

    size = max(part.stop for part in estimates.states.values())
    assert estimates.covariance.shape == (len(flight.rows), size, size) and size > 9
    assert sum(part.stop - part.start for part in estimates.states.values()) == size

    def block(name):
        return estimates.covariance[:, estimates.states[name], estimates.states[name]]

    def sigma(name, direction):
        return np.sqrt(np.einsum("ni,nij,nj->n", direction, block(name), direction))

    north, east, up = frames.local_axes(estimates["lat_rad"], estimates["lon_rad"])
    for name, axis in (("north", north), ("east", east), ("radius", up)):
        np.testing.assert_allclose(sigma("position_m", axis), estimates[f"sigma_{name}_m"], rtol=1e-9)
    if model == "drag":
        velocity = frames.to_cartesian([estimates[name] for name in estimates.fields[1:7]])[1]
        along = velocity / estimates["speed_mps"][:, None]
        np.testing.assert_allclose(sigma("velocity_mps", along), estimates["sigma_speed_mps"], rtol=1e-9)
    else:
        total = np.sqrt(np.einsum("nii->n", block("attitude_rad")))
        np.testing.assert_allclose(total, estimates["sigma_attitude_rad"], rtol=1e-9)
        stated = flight.scenario.sensors[0].instrument.gyro.bias_sigma
        np.testing.assert_allclose(block("gyro_bias_radps")[0], stated**2 * np.eye(3), atol=stated**2 / 100)


def test_a_covariance_history_that_is_too_large_is_refused(at_rest, monkeypatch):
    monkeypatch.setattr(filters, "MAX_COVARIANCE_BYTES", 1e5)
    with pytest.raises(api.InputError, match="the limit is"):
        api.run_filter(at_rest, covariance=True)


def test_pathfinder_is_compared_with_nasas_profile():
    estimates = api.run_filter(api.load_flight("pathfinder"))
    time, radius = np.loadtxt(configs.DATA / "pathfinder_nasa_profile.csv", delimiter=",", skiprows=3).T[:2]
    apart = np.interp(time, estimates["t_s"], estimates["radius_m"], left=np.nan) - radius
    assert estimates.reference["radius_m"]["rms"] == pytest.approx(np.sqrt(np.nanmean(apart**2)), rel=1e-9)


@pytest.fixture
def absurd(tmp_path):
    """It lies thousands of sigmas from the flight."""
    path = tmp_path / "theirs.csv"
    path.write_text("t_s,altitude_m,speed_mps\n" + "".join(f"{second},0,0\n" for second in range(1, 29)))
    return path


def test_a_reference_changes_neither_the_estimates_nor_the_trust(absurd):
    flight = api.load_flight("pathfinder", overrides={**SHORT, "reference.file": str(absurd)})
    without = replace(flight, scenario=flight.scenario.model_copy(update={"reference": None}))
    ours, plain = api.run_filter(flight), api.run_filter(without)
    assert ours.reference["speed_mps"]["worst_sigma"] > 1000 and plain.reference is None
    assert np.array_equal(ours.table, plain.table) and ours.health == plain.health
    assert ours.trust["level"] == "ok"
    assert "theirs" not in flight.scenario.settings().model_dump_json()

    absurd.unlink()
    with pytest.warns(UserWarning, match="can no longer be read"):
        assert api.run_filter(api.Flight(flight.scenario, flight.rows)).reference is None


def test_a_reference_on_another_clock_is_refused_before_the_flight(absurd):
    with pytest.raises(api.InputError, match="from 1001 to 1028 s, and has no row within the flight"):
        api.load_flight(
            "pathfinder", overrides={"reference": {"file": str(absurd), "time": {"offset_s": 1e3}}}
        )


def reference_section(folder):
    report = run_report(read_run(folder, lambda count: None))
    return report.warnings, next(each for each in report.sections if each.title == "Reference")


def test_a_run_shows_the_comparison_and_outlives_the_references_file(edlnav, absurd, tmp_path):
    flags = ("--speed", "max", "--set", "end_s=30", "--set", f"reference.file={absurd.name}")
    result = edlnav("run", "pathfinder", *flags, "--out", "first", cwd=tmp_path)
    summary = json.loads((tmp_path / "first" / "summary.json").read_text())
    assert summary["reference"] == api.run_filter(api.load_flight(tmp_path / "first")).reference
    assert list(summary["reference"]) == ["altitude_m", "speed_mps"] and summary["trust"]["level"] == "ok"
    assert "ours less theirs.csv" in result.stdout
    assert f"altitude: {summary['reference']['altitude_m']['rms']:,.0f} m RMS" in result.stdout
    warnings, section = reference_section(tmp_path / "first")
    assert not warnings
    assert [[trace.name for trace in chart.traces] for chart in section.charts[:2]] == [
        ["Estimate", "theirs.csv"],
        ["±3σ", "Difference"],
    ]

    absurd.unlink()
    result = edlnav("run", "first", "--speed", "max", "--out", "again", cwd=tmp_path)
    assert "warning: the reference can no longer be read" in result.stderr
    first, again = ((tmp_path / name / "estimates.csv").read_bytes() for name in ("first", "again"))
    assert first == again
    warnings, later = reference_section(tmp_path / "first")
    assert "theirs.csv was not found" in warnings[0]
    assert (later.tables, later.charts) == (section.tables, [])
