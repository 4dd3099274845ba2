"""Apogee and landing of logged flights, from their files to the summary's figures."""

import pytest

from replay.recording.milestones import Track


def milestones(drafted):
    estimates = drafted.fly()
    track = Track(drafted.scenario.planet, estimates.fields)
    track.add(estimates.table)
    return track.milestones(estimates.events.get("touchdown"))


# Each time is where the logger's own column of heights stops falling.
@pytest.mark.parametrize(("name", "landing_s"), [("altus-telemetrum.csv", 223.6), ("raven.csv", 86.7)])
def test_a_real_rocket_that_ends_lying_still_has_landed(data, draft, name, landing_s):
    assert milestones(draft(data / "logs" / name))["landing"]["t_s"] == pytest.approx(landing_s, abs=1.5)


def test_a_slow_climb_counts_from_the_ground(data, draft):
    found = milestones(draft(data.parent / "cases" / "logs" / "slow-climb" / "slow_climb.csv"))
    assert found["apogee"]["above_start_m"] == pytest.approx(35, abs=1)
    assert found["landing"]["above_start_m"] == pytest.approx(0, abs=1)
