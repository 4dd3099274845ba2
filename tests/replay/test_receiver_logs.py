"""A receiver's stated accuracy from the file to the filter, its lag, and a multirotor's barometer."""

import msgpack
import numpy as np
import pytest

from bus.sample_codec import VALUES, QuickDecoder, SampleEncoder
from edlnav.api import load_flight, run_filter
from nav.errors import InputError
from nav.settings.installation import Installation
from replay.scenario.draft.instruments import filter_keys
from replay.scenario.draft.lag import find_lag
from replay.scenario.draft.proposal import Proposal
from replay.scenario.draft.readings import Readings
from sensors.archive import TableSource, read_stream
from sensors.stream import Stream
from tests.nav.filters.drone import EARTH, Drone

COLD_START = """
format = 1
name = "cold start"
planet = "earth"
filter = {{ model = "strapdown", maneuver_noise = 0.5 }}

[entry]  # the first fix, which is 35 m north and 70 m high
frame = "level"
geodetic_lat_deg = 47.0003084
lon_deg = 8.000005
height_m = 108.36
sigma_position_m = 43
sigma_height_m = 72
speed_mps = 0
sigma_speed_mps = 0.1

[[sensors]]
name = "gnss"
kind = "position"
instrument = {{ rate_hz = 5, position = {{ noise = 3, bias_sigma = 3, bias_walk = 0.2 }} }}
[sensors.table]
file = "{file}"
time = "time_s"
latitude = "lat"
longitude = "lon"
height = "gps_alt_m"
accuracy = "hAcc"
vertical_accuracy = "vAcc"

[[sensors]]
name = "velocity"
kind = "velocity"
instrument = {{ rate_hz = 5, velocity = {{ noise = 0.3, bias_sigma = 0.05, bias_walk = 0.01 }} }}
table = {{ file = "{file}", time = "time_s", velocity = ["velN", "velE", "velD"] }}
"""


@pytest.fixture
def cold_start(data, tmp_path):
    path = tmp_path / "cold.toml"
    path.write_text(COLD_START.format(file=data.parent / "cases/logs/cold-start/cold_start.csv"))
    return path


def test_a_still_receiver_that_is_settling_never_moves(cold_start):
    estimates = run_filter(load_flight(cold_start))
    assert estimates["speed_mps"].max() < 0.3
    assert estimates["sigma_north_m"][0] > 25 > 5 > estimates["sigma_north_m"][-1]
    assert estimates.trust["level"] == "ok"


def test_a_fault_leaves_each_fix_its_accuracy(cold_start):
    rows = load_flight(cold_start, faults=["dropout:gnss:start=0,duration=0.3"]).rows
    assert rows[rows[:, 1] == 0][0, [0, 5, 6]].tolist() == [0.4, 41.9, 69.5]


def read_fixes(folder, text, **keys):
    (folder / "fix.csv").write_text(text)
    source = TableSource(file="fix.csv", time="t", latitude="lat", longitude="lon", **keys)
    sensor = Installation(name="gnss", kind="position", instrument={"rate_hz": 1})
    return read_stream(source, sensor, EARTH, folder / "fix.csv")


def test_an_accuracy_is_a_sigma_in_metres_and_a_cell_that_is_not_positive_states_nothing(tmp_path):
    text = "t,lat,lon,h,v\n0,45,10,400,90000\n1,45,10,0,-1\n2,45,10,,2500\n"
    variance = {"column": "v", "unit": "cm", "variance": True}
    stream = read_fixes(tmp_path, text, accuracy={"column": "h", "scale": 0.01}, vertical_accuracy=variance)
    np.testing.assert_allclose(stream.accuracy, [[4, 3], [np.nan, np.nan], [np.nan, 0.5]])
    assert stream.values.shape == (3, 3)


@pytest.mark.parametrize(
    ("cells", "expected"), [((9, 7, 0, 3, 1), [9, 7, np.nan, 3, 1]), ((0, 0, 0, 0, 0), None)]
)
def test_an_accuracy_in_another_table_goes_with_the_nearest_fix(tmp_path, cells, expected):
    (tmp_path / "acc.csv").write_text("t,h\n" + "".join(f"{t + 0.01},{h}\n" for t, h in enumerate(cells)))
    text = "t,lat,lon\n" + "".join(f"{t},45,10\n" for t in range(5))
    stream = read_fixes(tmp_path, text, accuracy={"column": "h", "file": "acc.csv"})
    assert len(stream.time) == 5
    np.testing.assert_equal(None if stream.accuracy is None else stream.accuracy[:, 0], expected)


def test_a_position_takes_no_accuracy_of_speed(tmp_path):
    with pytest.raises(InputError, match="but not speed_accuracy"):
        read_fixes(tmp_path, "t,lat,lon,s\n0,45,10,1\n", speed_accuracy="s")


def test_accuracies_cross_the_bus_as_optional_keys_that_an_older_reader_ignores():
    encoder = SampleEncoder("s", "gnss", "position", "archive", accuracies=True)
    stated, bare = (
        encoder.encode(0, 1.0, [0.1, 0.2, 6e6, 1.5, np.nan]),
        encoder.encode(1, 2.0, [0.1, 0.2, 6e6]),
    )
    assert msgpack.unpackb(stated).keys() - msgpack.unpackb(bare).keys() == {"accuracy_m"}
    decode = QuickDecoder("position", accuracies=True).decode
    np.testing.assert_equal(
        [decode(each)[0][VALUES + 3] for each in (stated, stated, bare)], [1.5, 1.5, np.nan]
    )
    assert QuickDecoder("position").decode(stated)[0][VALUES:] == (0.1, 0.2, 6e6)


def readings_of(**blocks):
    widths = {"imu": 6, "position": 3, "velocity": 3, "height": 1}
    sensors = [
        (
            Proposal(kind, "log"),
            Stream(kind, kind, "simulated", rows[:, 0], rows[:, 2 : 2 + widths[kind]], rows[:, 0]),
        )
        for kind, rows in blocks.items()
    ]
    return Readings(EARTH, sensors)


@pytest.mark.parametrize("kind", ["position", "velocity"])
@pytest.mark.parametrize("lag_s", [0.0, 0.13, 0.6])
def test_a_receivers_lag_is_found_against_the_imu(kind, lag_s):
    rng = np.random.default_rng(2)
    drone = Drone.flying(
        45, (8, 10, (30, 80, 10)), (18, 8, (-40, 0, 0)), (28, 9, (0, -60, 0)), turns=[(9, 20, 2)]
    )
    make, sigma = (drone.fixes, 0.5) if kind == "position" else (drone.velocities, 0.1)
    found_s, sigma_s = find_lag(
        readings_of(imu=drone.imu(rng), **{kind: make(drone.noise(rng, sigma), lag_s=lag_s)})
    )
    assert abs(found_s - lag_s) < 2 * sigma_s < 0.1


def test_no_lag_is_found_without_a_manoeuvre_that_both_sensors_saw():
    rng = np.random.default_rng(2)
    turning, other = Drone.flying(45, turns=[(9, 20, 2)]), Drone.flying(45, (8, 10, (30, 80, 10)))
    for drone in (turning, other):
        velocity = drone.velocities(drone.noise(rng, 0.1))
        assert find_lag(readings_of(imu=turning.imu(rng), velocity=velocity)) is None
    assert find_lag(readings_of(velocity=velocity)) is None


def test_wash_is_allowed_for_on_what_moves_but_does_not_launch():
    def keys(*legs):
        drone = Drone.flying(20, *legs)
        return set(
            filter_keys(readings_of(imu=drone.imu(np.random.default_rng(1)), height=drone.heights(0.0)))
        )

    assert keys((8, 3, (0, 0, 2))) == {"baro_wash_m"}
    assert keys() == keys((8, 10, (0, 0, 1000))) == set()
