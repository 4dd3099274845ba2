"""An autopilot's own estimate as a draft's reference, on real logs."""

import tomllib
from functools import cache

import pytest

from nav.settings.planets import Planet
from replay.scenario.draft.page import Page
from replay.scenario.draft.proposal import Proposal
from replay.scenario.draft.readings import Readings, read
from replay.scenario.draft.reference import put_reference
from replay.scenario.reference import Reference
from sensors.tables import TableFiles, open_tables

EARTH = Planet.model_validate("earth")
opened = cache(open_tables)


def offered(path, *kinds, derived=(), mounting=("x", "y", "z"), **more_keys):
    """The line and the table for a draft that uses the log's first sensor of each kind."""
    log, files, page = opened(path), TableFiles(), Page()
    files.add(str(path), log)
    sensors = [
        next(each for each in log.sensors if (each.kind, each.derived) == (kind, kind in derived))
        for kind in kinds
    ]
    proposals = [
        Proposal(each.kind, str(path), each.keys | more_keys, derived=each.derived, axes=each.axes)
        for each in sensors
    ]
    page.section("[[sensors]]")
    page.put("mounting", mounting)
    readings = Readings(EARTH, [(each, read(each, files, EARTH)) for each in proposals])
    return put_reference(page, {str(path): log}, readings), tomllib.loads(str(page)).get("reference")


def topics(table):
    return {key: quantity.topic for key, quantity in Reference.model_validate(table).quantities.items()}


def test_arduplane_stays_within_a_metre_and_a_half_of_its_own_estimators_height(data, draft):
    height = draft(data / "logs/arduplane-4.6.bin").fly().reference["altitude_m"]
    assert height["samples"] > 1000 and height["rms"] < 1.5


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (
            "px4-1.15-copter.ulg",
            ["vehicle_global_position", *["vehicle_local_position"] * 2, "vehicle_attitude"],
        ),
        ("arduplane-4.6.bin", ["POS", "POS", "XKF1", "ATT"]),
        ("ardupilot.bin", [None, "EKF1", "EKF1", "ATT"]),
        ("ardupilot-sitl.tlog", ["GLOBAL_POSITION_INT", *["LOCAL_POSITION_NED"] * 2, "ATTITUDE"]),
    ],
)
def test_each_format_offers_its_estimate_on_the_sensors_clock(data, name, expected):
    line, table = offered(data / "logs" / name, "imu", "position", time={"zero": 12.5})
    found = topics(table)
    attitude = found.get("roll") or found["quaternion"]
    assert [found.get("latitude"), found["height"], found["velocity"], attitude] == expected
    assert table["time"] == {"zero": 12.5} and table["height"]["above"] == "unknown"
    assert f"height from {expected[1]}" in line and "changes of height" in line


def test_an_estimate_that_the_draft_flies_as_a_sensor_is_no_reference(data):
    path = data / "logs/arduplane-4.6.bin"
    assert set(topics(offered(path, "imu", "position", derived=["position"])[1]).values()) == {"ATT"}
    assert offered(path, "attitude", "position", derived=["attitude", "position"]) == (None, None)


def test_attitudes_are_compared_only_in_the_autopilots_axes(data):
    line, table = offered(data / "logs/arduplane-4.6.bin", "imu", "position", mounting=("-z", "y", "x"))
    assert "ATT" not in topics(table).values() and "attitude is left out" in line
