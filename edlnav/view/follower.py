"""Follows a run. The curves come from its recording, so they are whole however late a page opens."""

import json
import shlex
import threading
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from time import sleep
from typing import Any

import numpy as np
import psutil

from bus.messages import Message, plain, unpack
from edlnav.charts import consistency, flight
from edlnav.charts.chart import TIME
from edlnav.charts.history import History
from edlnav.charts.series import joined
from edlnav.terminal import text, trust
from edlnav.terminal.display import phase
from edlnav.view.growing import GrowingRecording
from nav.errors import InputError
from nav.integrity.levels import trust_of
from replay.pipeline.controls import RunClient
from replay.pipeline.player import PLAYER
from replay.recording.run_folder import LIVE, RECORDING, SUMMARY, read_summary
from replay.scenario.schema import Scenario

ROWS = 8000  # of each series, before it is thinned
INTERVALS = 250  # across a chart
_NAP_S = 0.1
_DEVICE = "device"  # the source that `edlnav hil run` starts


class Follower:
    """It asks the filter for nothing but its status, on the socket that drops."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.client: RunClient | None = None
        self.ended = False  # the run has, and all of its recording has been read
        self.abandoned = False
        self._problem: str | None = None
        self._status: Message = {}
        self._history: History | None = None
        self._digests = 0
        self._drawn = ("", b"")
        self._lock = threading.Lock()

    def start(self) -> None:
        threading.Thread(target=self._follow, daemon=True).start()

    def abandon(self) -> None:
        """The run is over, even if it left its live.json behind."""
        self.abandoned = True

    def state(self) -> dict[str, Any]:
        report = f"edlnav report {shlex.quote(str(self.folder))}"
        state = {"ended": self.ended, "problem": self._problem, "report": report}
        if not (self._history and self._status.get("origins")):
            return state
        scenario, status = self._history.scenario, self._status
        health = (status["health"] or {}).get("sensors", {})
        return state | plain(
            {
                "name": scenario.name,
                "description": scenario.description,
                "filter": f"{scenario.filter.kind} filter, {scenario.filter.model} model",
                "phase": phase(scenario, status["estimate"]["t_s"], self._playback()),
                "trust": _trust(status["health"]),
                "place": list(text.coordinates_of(status["estimate"], scenario) or ["Unknown"] * 2),
                "milestones": self._milestones(self._history),
                "accel_name": flight.accel_name(scenario),
                "sensors": [
                    {"name": sensor.name, "kind": sensor.kind, "origin": status["origins"].get(sensor.name)}
                    | health.get(sensor.name, {})
                    for sensor in scenario.sensors
                    if sensor.name in status["origins"] or sensor.name in health
                ],
                "estimate": {name: column[0].item() for name, column in self._tip(self._history).items()},
                "playback": self._playback(),
                "link": status["sources"].get(_DEVICE, {}).get("report") or None,
                "began_with_faults": self._history.began_with_faults,
                "steerable": list(status["sources"]) == [PLAYER],
                "version": self._version(),
                **{key: status[key] for key in ("events", "messages", "latency_us", "pass")},
            }
        )

    def charts(self) -> bytes:
        """As JSON. Drawn only when a page asks, and once for all pages."""
        with self._lock:
            if (version := self._version()) != self._drawn[0]:
                scene = self._scene()
                timed = self._status.get("latency_us") is not None
                charts = scene.draw(*_makers(scene.scenario, timed=timed)) if scene else []
                self._drawn = version, json.dumps([chart.spec(INTERVALS) for chart in charts]).encode()
            return self._drawn[1]

    def _version(self) -> str:
        return f"{self._digests} {self._status.get('pass')} {self._status.get('estimate', {}).get('t_s')}"

    def _playback(self) -> Message | None:
        return self._status["sources"].get(PLAYER, {}).get("report") or None

    def _milestones(self, history: History) -> dict[str, str]:
        found = history.flown.milestones
        lines = text.milestones(found) if found else {}
        return {
            name: line.replace("+/-", "±") for name, line in lines.items() if found[name.replace(" ", "_")]
        }

    def _tip(self, history: History) -> dict[str, Any]:
        return history.completed(
            {name: np.array([value]) for name, value in self._status["estimate"].items()}
        )

    def _scene(self) -> flight.Scene | None:
        history = self._history
        if not (history and len(history.flown.estimates) and self._status):
            return None
        estimates, tip = history.flown.estimates.columns, self._tip(history)
        # The recording is up to half a second behind the status.
        if history.flown.number == self._status["pass"] and tip["t_s"][0] > estimates["t_s"][-1]:
            estimates = joined(estimates, tip)
        time = TIME
        if (playback := self._playback()) and playback["end_s"] > playback["start_s"]:
            margin = 0.01 * (playback["end_s"] - playback["start_s"])
            time = replace(TIME, range=(playback["start_s"] - margin, playback["end_s"] + margin))
        commands = {each["name"]: each["t_s"] for each in (playback or {}).get("commands", ())}
        return flight.Scene(history.scenario, history.flown, estimates, time, commands)

    def _follow(self) -> None:
        try:
            self._attach()
            self._read()
        except (InputError, OSError) as error:
            self._problem = str(error)
        finally:
            with suppress(InputError):
                self._problem = self._problem or read_summary(self.folder).get("cut_short")
            self.ended = True

    def _attach(self) -> None:
        """The page opens before the run starts. A short run can even end between two looks."""
        while not (self.client and (self.folder / RECORDING).exists()):
            if self.abandoned or (self.folder / SUMMARY).exists():
                return
            sleep(_NAP_S)
            with suppress(InputError):
                self.client = RunClient(self.folder)

    def _read(self) -> None:
        threading.Thread(target=self._listen, daemon=True).start()
        recording = GrowingRecording(self.folder, self._wait)
        self._history = history = History(recording, ROWS)
        for entry in recording.entries():
            if history.add(entry):
                self._digest()
            elif entry.topic == "finish":
                self._status = unpack(entry.body)
        while self._wait():  # for the summary
            pass

    def _listen(self) -> None:
        if self.client:
            with self.client.viewer(["status"]) as viewer:
                while not self.ended:
                    for _, status in viewer.read(_NAP_S):
                        if status["sent_ns"] > self._status.get("sent_ns", 0):
                            self._status = status

    def _wait(self) -> bool:
        self._digest()
        sleep(_NAP_S)
        return is_running(self.folder) and not self.abandoned

    def _digest(self) -> None:
        with self._lock:
            self._digests += bool(self._history and self._history.digest())


def _trust(health: Message | None) -> Message | None:
    if not health:
        return None
    found = trust_of(health)
    return {
        "level": found["level"],
        "meaning": trust.meaning(found),
        "reasons": trust.gravest_first(found),
    }


def is_running(folder: Path) -> bool:
    """A run that was killed outright, or a folder that was copied, still has its live.json."""
    try:
        return psutil.pid_exists(json.loads((folder / LIVE).read_bytes())["pids"]["supervisor"])
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _makers(scenario: Scenario, *, timed: bool) -> list[flight.Maker]:
    """The most telling first, for a screen holds about nine."""
    timing: list[flight.Maker] = [flight.latency] if timed else []
    if flight.stays_at_rest(scenario):
        return [flight.deceleration, flight.speed, consistency.innovations, consistency.biases, *timing]
    return [
        *(flight.altitude, flight.speed, flight.deceleration),
        *(flight.ground_track, flight.error_ellipse, flight.atmosphere),
        *(flight.uncertainty, consistency.innovations, flight.altitude_by_speed),
        *(consistency.errors_in_sigmas, flight.ground_profile, *timing, consistency.biases),
    ]
