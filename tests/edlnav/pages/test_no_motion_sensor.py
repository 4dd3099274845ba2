"""What the results of a made-up flight with only a barometer leave out."""

import numpy as np

from edlnav.report.build import write_report

SCENARIO = """
format = 1
planet = "earth"
entry = { frame = "rest", until_s = 0, geodetic_lat_deg = 45.0, lon_deg = -100.0 }
filter = { model = "strapdown", maneuver_noise = 1.0 }

[[sensors]]
name = "baro"
kind = "height"
instrument = { rate_hz = 1, height = { noise = 0.5 } }
table = { file = "climb.csv", time = "t", height = "h" }
"""


def test_a_flight_with_no_motion_sensor_shows_no_attitude_and_no_acceleration(edlnav, tmp_path):
    (tmp_path / "climb.csv").write_text("t (s),h (m)\n" + "".join(f"{t},{0.1 * t * t}\n" for t in range(30)))
    (tmp_path / "climb.toml").write_text(SCENARIO)
    edlnav("run", tmp_path / "climb.toml", "--speed", "max", "--out", tmp_path / "run")
    table = np.genfromtxt(tmp_path / "run" / "estimates.csv", delimiter=",", names=True)
    assert np.isnan([table[name] for name in ("roll_deg", "pitch_deg", "yaw_deg")]).all()
    write_report([tmp_path / "run"], tmp_path / "report.html", lambda *_: None)
    page = (tmp_path / "report.html").read_text()
    assert "Altitude" in page
    assert "Greatest single sample" not in page and "Attitude uncertainty" not in page
