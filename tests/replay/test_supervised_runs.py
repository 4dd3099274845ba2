"""Whole runs in three processes, with a filter that needs no compiling."""

import json
import os
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from nav.errors import InputError, RunError
from replay.pipeline.controls import RunClient
from replay.pipeline.job import Job
from replay.pipeline.nodes import FilterOptions
from replay.pipeline.player import Playback
from replay.pipeline.scheduling import Scheduling
from replay.pipeline.spares import started_early
from replay.pipeline.supervisor import Plan, supervise
from replay.recording.reader import Recording
from replay.scenario.prepare import Request, prepare
from replay.scenario.schema import load_scenario
from tests.fakes import (
    Background,
    SummingFilter,
    broken_filter,
    dying_filter,
    fill_disk,
    live_device,
    quick_to_complain,
    ramp,
    report_cores,
    slow_to_refuse,
    totals,
    wait_until,
)

RAMP = ramp(3000)
STRAIGHT = totals(RAMP.rows[:, 2])


def plan_for(folder, playback, *others, **changes):
    scenario, options = load_scenario("pathfinder"), FilterOptions(make_filter=SummingFilter)
    return replace(Plan(scenario, [playback.job(), *others], folder, filter=options), **changes)


def column(folder, name):
    return np.genfromtxt(folder / "estimates.csv", delimiter=",", names=True)[name]


@contextmanager
def attached(plan):
    run = Background(lambda: supervise(plan))
    wait_until(lambda: (plan.folder / "live.json").exists() or not run.is_alive())
    client = RunClient(plan.folder)
    try:
        yield client
    finally:
        if client.alive:
            client.command("stop")
        client.outcome = run.result()


def settle(client):
    return wait_until(lambda: not (status := client.command("status"))["seeking"] and status)


@pytest.fixture(scope="module")
def straight(tmp_path_factory):
    """At a speed that no machine can meet."""
    return supervise(plan_for(tmp_path_factory.mktemp("straight"), Playback(RAMP, 1e6), transport="tcp"))


def test_a_speed_that_cannot_be_met_changes_no_estimate_and_the_lag_is_reported(straight):
    assert column(straight.folder, "total") == pytest.approx(STRAIGHT, rel=1e-8)
    assert straight.summary["lag_s"]["max"] > 3000 * 1e-6  # no sample is sent in a microsecond
    assert straight.summary["messages"] == {"published": 3000, "processed": 3000, "lost": 0, "rejected": 0}


def test_the_run_folder_describes_the_run(straight):
    assert sorted(path.name for path in straight.folder.iterdir()) == [
        "estimates.csv",
        "run.mcap",
        "summary.json",
    ]
    summary = json.loads((straight.folder / "summary.json").read_text())
    assert (summary["origin"], summary["flight_s"], summary["cut_short"]) == ("simulated", 29.99, None)
    assert summary["events"] == [{"name": "mortar", "t_s": 1.0, "detected_s": 1.0}]
    assert 0 < summary["latency_us"]["p50"] <= summary["latency_us"]["p99"] <= summary["latency_us"]["max"]


def test_after_steps_seeks_and_loops_the_estimates_are_those_of_a_straight_run(straight, tmp_path):
    with attached(plan_for(tmp_path, Playback(RAMP, paused=True, hold=True))) as client:
        with client.viewer(["status"]) as viewer:

            def shows(time_s):
                settle(client)
                statuses = lambda: [each for _, each in viewer.read(1) if each["estimate"]["t_s"] == time_s]  # noqa: E731
                return wait_until(statuses)[0]["estimate"]["total"]

            client.command("step", 5)
            assert shows(0.04) == pytest.approx(STRAIGHT[4])
            client.command("seek", 20)
            assert shows(20.0) == pytest.approx(STRAIGHT[2000])
            client.command("fault", "bias:accel:size=5")
            client.command("step", 1)
            assert shows(20.01) == pytest.approx(STRAIGHT[2001] + 5)
            assert client.command("seek", 7.5)["pass"] == 2
            assert shows(7.5) == pytest.approx(STRAIGHT[750])
        for command, value in [("speed", -1), ("seek", "soon"), ("fly", None), ("fault", "bias:sonar")]:
            with pytest.raises(InputError):
                client.command(command, value)
        for command, value in [("loop", True), ("speed", "max"), ("resume", None)]:
            client.command(command, value)
        wait_until(lambda: client.command("status")["pass"] >= 3)
        client.command("loop", False)
        wait_until(lambda: client.command("status")["at_end"])

    assert (tmp_path / "estimates.csv").read_bytes() == (straight.folder / "estimates.csv").read_bytes()
    assert client.outcome.summary["messages"]["rejected"] == 0
    np.testing.assert_array_equal(prepare(Request(str(tmp_path))).playlist.rows, RAMP.rows)
    assert sum(1 for _ in Recording(tmp_path).messages("estimate")) == 3000
    assert sum(1 for _ in Recording(tmp_path).messages("estimate", all_passes=True)) >= 2002 + 2 * 3000


def test_a_live_source_joins_the_player_and_ends_with_it(tmp_path):
    device = Job("device", live_device, "follower")
    outcome = supervise(plan_for(tmp_path, Playback(ramp(30)), device))
    sent = outcome.results["device"]
    assert outcome.summary["origin"] == "simulated+hardware"
    assert outcome.summary["messages"] == {
        "published": 30 + sent,
        "processed": 30 + sent,
        "lost": 0,
        "rejected": 0,
    }
    # The recording holds the order in which the two happened to arrive.
    assert column(tmp_path, "total") == pytest.approx(totals(Recording(tmp_path).samples().rows[:, 2]))


def test_a_live_source_alone_runs_for_the_duration_and_needs_no_recorder():
    plan = replace(plan_for(None, Playback(RAMP)), jobs=[Job("device", live_device)], duration_s=0.1)
    outcome = supervise(plan)
    assert outcome.status["messages"]["processed"] == outcome.results["device"] > 0
    assert outcome.cause is None


def test_processes_that_were_started_early_are_still_pinned():
    jobs, cores = [Job("player", report_cores)], os.sched_getaffinity(0)
    with started_early():
        outcome = supervise(plan_for(None, Playback(RAMP), jobs=jobs, scheduling=Scheduling(pin=True)))
    assert outcome.results["player"] == cores - {max(cores)}


def test_a_filter_that_raises_ends_the_run_with_its_error(tmp_path):
    plan = plan_for(tmp_path, Playback(RAMP, None), filter=FilterOptions(make_filter=broken_filter))
    with pytest.raises(RunError, match=r"filter failed: ZeroDivisionError.*fakes\.py"):
        supervise(plan)
    recording = Recording(tmp_path)
    np.testing.assert_array_equal(recording.samples().rows, RAMP.rows[:100])
    assert "never finished" in recording.cut


def test_a_filter_that_cannot_start_gives_its_cause_although_another_process_reports_first(tmp_path):
    flag = tmp_path / "failed"
    jobs = [Job("player", partial(quick_to_complain, flag))]
    options = FilterOptions(make_filter=partial(slow_to_refuse, flag))
    with pytest.raises(InputError, match="the true cause"):
        supervise(plan_for(None, Playback(RAMP), jobs=jobs, filter=options))


def test_a_filter_that_is_killed_at_full_speed_leaves_all_that_it_answered(tmp_path):
    plan = plan_for(tmp_path, Playback(RAMP, None), filter=FilterOptions(make_filter=dying_filter))
    with pytest.raises(RunError, match="filter process was killed by signal 9"):
        supervise(plan)
    np.testing.assert_array_equal(Recording(tmp_path).samples().rows, RAMP.rows[:2500])
    assert column(tmp_path, "total") == pytest.approx(STRAIGHT[:2500], rel=1e-8)


def test_a_full_disk_ends_the_run_and_what_was_written_opens(tmp_path):
    plan = plan_for(tmp_path, Playback(ramp(400), 4.0, loop=True), prepare=partial(fill_disk, 60_000))
    with pytest.raises(RunError, match=r"cannot write.*cut short"):
        supervise(plan)
    recording = Recording(tmp_path)
    rows = recording.samples().rows
    np.testing.assert_array_equal(rows, RAMP.rows[: len(rows)])
    assert len(rows) > 0
    assert "ends early" in recording.cut
    assert "cannot write" in json.loads((tmp_path / "summary.json").read_text())["cut_short"]
