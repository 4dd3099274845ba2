"""One made-up hop on Earth with a faulty barometer, wherever its results show."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import edlnav as api
from edlnav.commands.common.strict import enforce
from edlnav.report.build import write_report
from edlnav.terminal import trust
from replay.recording.reader import Recording

SCENARIO = """
format = 1
planet = "earth"
doubts = ["the <b>axes</b> are a guess"]
entry = { frame = "rest", until_s = 2.9, geodetic_lat_deg = 45.0, lon_deg = -100.0, sigma_tilt_deg = 0.01 }
filter = { model = "strapdown" }

[[sensors]]
name = "imu"
kind = "imu"
instrument = { rate_hz = 50, accel = { noise = 0.02 }, gyro = { noise = 1e-4 } }
table = { file = "hop.csv", time = "t", accel = ["ax", "ay", "az"], gyro = ["gx", "gy", "gz"] }

[[sensors]]
name = "baro"
kind = "baro"
instrument = { rate_hz = 50, pressure = { noise = 5.0 } }
table = { file = "hop.csv", time = "t", pressure = "p" }
"""
G = 9.806
SPIKES = "spike:baro:start=7,end=8,probability=0.2,size=5000"


@pytest.fixture(scope="module")
def hop(edlnav, tmp_path_factory):
    """From 3 s it climbs at 30 m/s² for 2 s, then coasts: 60 m/s at 60 m, and 243.6 m at 11.12 s."""
    folder, rng = tmp_path_factory.mktemp("hop"), np.random.default_rng(0)
    time = np.arange(0, 14, 0.02) + 0.01
    burnt, coasted = np.clip(time - 3, 0, 2), np.maximum(time - 5, 0)
    height = 15 * burnt**2 + 60 * coasted - G * coasted**2 / 2
    force = np.select([time < 3, time < 5], [G, G + 30], 0)
    table = rng.normal(0, [0, *[0.02] * 3, *[1e-4] * 3, 5], (len(time), 8))
    table[:, [0, 3, 7]] += np.column_stack([time, -force, 101325 * (1 - 2.25577e-5 * height) ** 5.25588])
    header = "t (s),ax (m/s2),ay (m/s2),az (m/s2),gx (rad/s),gy (rad/s),gz (rad/s),p (Pa)"
    np.savetxt(folder / "hop.csv", table, delimiter=",", header=header, comments="")
    (folder / "hop.toml").write_text(SCENARIO)
    flags = "--speed", "max", "--fault", SPIKES, "--strict", "--out", folder / "run"
    result = edlnav("run", folder / "hop.toml", *flags, status=1)
    return folder / "run", result, json.loads((folder / "run" / "summary.json").read_text())


def test_the_closing_summary_gives_trust_refusals_and_the_flight_as_on_a_map(hop):
    _, result, summary = hop
    assert "--strict: the trust level is doubtful" in result.stderr
    closing = result.stdout.partition("hop: done")[2]
    assert "DOUBTFUL" in closing and "the <b>axes</b> are a guess" in closing
    assert "45.0000 N, 100.0000 W" in closing
    spikes = summary["sensors"]["baro"]["cleaning"]["fault_spike"]
    assert f"baro: {700 - spikes} used, {spikes} refused, 0 resets" in closing
    apogee, fastest = (summary["milestones"][name] for name in ("apogee", "top_speed"))
    assert (apogee["above_start_m"], apogee["t_s"]) == pytest.approx((243.6, 11.12), rel=0.01)
    assert (fastest["speed_mps"], fastest["t_s"]) == pytest.approx((60, 5), rel=0.01)
    assert f"apogee    {apogee['above_start_m']:.0f} m" in closing and "none was seen" in closing


def test_the_summary_the_last_health_message_and_a_replay_agree_on_trust(hop):
    folder, _, summary = hop
    *_, (_, health) = Recording(folder).messages("health")
    assert summary["trust"] == health["trust"] == api.run_filter(api.load_flight(folder)).trust


def test_the_report_of_a_recording_alone_has_the_same(hop, tmp_path):
    folder, _, summary = hop
    page = write_report(
        [Path(shutil.copy(folder / "run.mcap", tmp_path / "hop.mcap"))], None, print
    ).read_text()
    assert "trust: doubtful" in page and "the &lt;b&gt;axes&lt;/b&gt; are a guess" in page
    assert "45.00000 N, 100.00000 W" in page
    assert f">{summary['milestones']['apogee']['above_start_m']:.0f} m<" in page


def test_the_report_of_a_run_with_one_sensor_says_that_nothing_was_cross_checked(edlnav, tmp_path):
    edlnav("run", "pathfinder", "--speed", "max", "--out", tmp_path / "run")
    page = write_report([tmp_path / "run"], None, print).read_text()
    assert "trust: ok" in page and "nothing could be cross-checked" in page


def test_a_recording_that_holds_no_trust_is_reported_as_not_judged(tmp_path):
    old = next((Path(__file__).parents[2] / "replay").rglob("*format-1.mcap"))
    assert "trust: not judged" in write_report([old], tmp_path / "old.html", print).read_text()


def test_strict_passes_a_trusted_run_and_the_gravest_reasons_come_first():
    enforce({"trust": {"level": "ok", "reasons": []}}, strict=True)
    noted = [
        {"sensor": "radar", "t_s": float(each), "text": "an outlier", "level": "ok"} for each in range(20)
    ]
    grave = {"sensor": "imu", "t_s": 30.0, "text": "frozen\x1b[2J", "level": "failed"}
    assert trust.lines({"level": "failed", "reasons": [*noted, grave]}, 2)[1:] == [
        "- imu at 30.00 s: frozen [2J",
        "- radar at 0.00 s: an outlier",
        "- and 19 more, in summary.json and the report",
    ]
