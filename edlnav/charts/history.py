"""A flight so far, gathered from its recording in bounded memory."""

from collections import defaultdict
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bus import messages
from bus.messages import Malformed, Message
from edlnav.charts.series import Columns, Excerpt, Series, columns_of
from edlnav.charts.tables import read_columns
from nav.arrays import Array
from nav.errors import InputError
from nav.frames import is_unmeasured
from replay.pipeline.player import PLAYER
from replay.recording.milestones import Point, Track, site_known
from replay.recording.reader import Entry, Recording
from replay.recording.run_folder import RECORDING, TRUTH
from replay.recording.summary import join_origins
from replay.reference.comparison import Comparison
from replay.reference.trajectory import Trajectory

BLOCK = 8192  # messages decoded at a time
_KEPT = frozenset({"estimate", "innovation", "health", "event"})
# Each has a field `sigma_NAME` beside it. North and east come from the latitude and longitude.
_COMPARED = (
    *("altitude_m", "speed_mps", "vertical_speed_mps", "radius_m"),
    *("alpha_rad", "beta_rad", "dynamic_pressure_pa", "ca"),
)
_ZERO_IF_UNKNOWN = ("density_kg_m3", "dynamic_pressure_pa", "mach")
_OF_THE_FLOW = ("alpha_rad", "beta_rad", "ca")
_JOLT_S = 1.0  # this near a change of the vehicle, such as the mortar, a force is not all drag
_FLOW_FROM_MPS = 50.0  # slower than this, a breeze can turn the flow right round
_CA_KNOWN_TO = 0.2  # in thin air the coefficient is noise over a guess


@dataclass
class Tally:
    """Sums over every sample, taken before any thinning."""

    count: int = 0
    squares: float = 0.0
    inside: int = 0

    def add(self, squares: Array, inside: NDArray[np.bool_]) -> None:
        self.count += len(squares)
        self.squares += float(squares.sum())
        self.inside += int(inside.sum())


class Pass:
    """One pass over the flight. A seek back or a loop begins another."""

    def __init__(self, number: int, rows: int) -> None:
        self.number = number
        self.estimates = Series(rows)
        self.fused: defaultdict[str, Series] = defaultdict(lambda: Excerpt(rows))  # innovations, by sensor
        self.refused: defaultdict[str, Series] = defaultdict(lambda: Series(rows))
        self.paced, self.unpaced = Excerpt(rows), Excerpt(rows)  # latencies
        self.health = Series(rows)  # columns such as "states/gyro_bias_radps/0"
        self.events: dict[str, float] = {}
        self.trust: Message | None = None  # the latest; a recording may hold none
        self.track: Track | None = None
        self.comparison: Comparison | None = None  # with the scenario's reference
        self.origins: dict[str, str] = {}
        self.errors: defaultdict[str, Tally] = defaultdict(Tally)  # against the truth; inside 3 sigma

    @property
    def origin(self) -> str:
        return join_origins(self.origins.values())

    @property
    def milestones(self) -> dict[str, Point | None]:
        """Empty away from Earth."""
        return (self.track and self.track.milestones(self.events.get("touchdown"))) or {}


class History:
    """Give it a recording's entries in order, then `digest` them. `flown` is the last pass with a sample."""

    def __init__(self, recording: Recording, rows: int, reference: Trajectory | None = None) -> None:
        self.reference = reference
        self.path, self.scenario = recording.path, recording.scenario
        self.in_its_folder = self.path.name == RECORDING  # or else the files beside it are not its own
        self.truth = _read_truth(self.path) if self.scenario.truth and self.in_its_folder else None
        self.flown = Pass(1, rows)
        self.fields: list[str] = []
        self.began_with_faults = False
        self._rows, self._pass = rows, 1
        self._waiting: list[Entry] = []
        stages = self.scenario.vehicle.configurations()
        self._changes_s = np.array([each.start_s for each in stages])
        self._bare_until_s = min(
            (each.start_s for each in stages if each.parachute_area_m2 or each.powered), default=np.inf
        )

    def add(self, entry: Entry) -> bool:
        """Returns whether enough is waiting that it should be digested."""
        if entry.topic in _KEPT:
            if self._pass != self.flown.number and entry.topic == "estimate":
                self.flown, self._waiting = Pass(self._pass, self._rows), []
            self._waiting.append(entry)
        elif entry.topic == "reset":
            self._pass += 1
        elif entry.topic == "hello" and isinstance(about := self._decode(entry).get("about"), dict):
            self.began_with_faults |= bool(about.get("faults"))
        elif entry.topic == "welcome":
            self.fields = self._decode(entry)["fields"]
        return len(self._waiting) >= BLOCK

    def digest(self) -> bool:
        """Returns whether there was anything new."""
        by_topic = defaultdict(list)
        for entry in self._waiting:
            by_topic[entry.topic].append(self._decode(entry))
        self._waiting = []
        self.flown.events |= {event["name"]: event["t_s"] for event in by_topic.get("event", [])}
        if estimates := by_topic.get("estimate"):
            self._add_estimates(estimates)
        self._add_innovations(by_topic.get("innovation", []))
        if reports := by_topic.get("health"):
            self.flown.trust = [report.pop("trust", None) for report in reports][-1]
            self.flown.health.add(columns_of([_numbers(report) for report in reports]))
        return bool(by_topic)

    def completed(self, columns: Columns) -> Columns:
        """Estimates with what a plug-in's filter may leave out, and with the truth and their errors."""
        usual = {
            "altitude_m": columns["radius_m"] - self.scenario.ground_radius_m,
            "sigma_altitude_m": columns["sigma_radius_m"],
        }
        columns = usual | columns | self._air_data(columns)
        return columns | (errors(columns, self.truth) if self.truth else {})

    def _air_data(self, columns: Columns) -> Columns:
        """NaN where they mean nothing. Flow angles and C_A are those of the bare vehicle in fast flight."""
        time, events = columns["t_s"], self.flown.events
        steady = (np.abs(time[:, None] - self._changes_s) > _JOLT_S).all(axis=1)
        until_s = min(self._bare_until_s, *(events.get(name, np.inf) for name in ("mortar", "apogee")))
        flying = steady & (time < until_s) & (columns["speed_mps"] > _FLOW_FROM_MPS)
        flying &= ~is_unmeasured(columns.get("sigma_attitude_rad", 0.0))
        known = {name: steady & (columns[name] != 0) for name in _ZERO_IF_UNKNOWN if name in columns}
        known |= {name: flying for name in _OF_THE_FLOW if name in columns}
        if "ca" in columns and "sigma_ca" in columns:
            known["ca"] = flying & (columns["sigma_ca"] < _CA_KNOWN_TO * columns["ca"])
        return {name: np.where(rows, columns[name], np.nan) for name, rows in known.items()}

    def _decode(self, entry: Entry) -> Message:
        try:
            return messages.unpack(entry.body)
        except Malformed as error:
            raise InputError(f"{self.path}: a message on {entry.topic!r} cannot be read: {error}") from None

    def _add_estimates(self, estimates: list[Message]) -> None:
        values = np.array(list(map(itemgetter(*self.fields), estimates)), float)
        if not self.flown.track:
            self.flown.track = Track(
                self.scenario.planet, self.fields, placed=site_known(self.scenario.entry)
            )
        self.flown.track.add(values)
        if self.reference:
            self.flown.comparison = self.flown.comparison or Comparison(self.reference, self.fields)
            self.flown.comparison.add(values)
        columns = self.completed(dict(zip(self.fields, values.T, strict=True)))
        latency_us = np.array([each["sent_ns"] - each["sample_sent_ns"] for each in estimates]) / 1e3
        unpaced = np.array(list(map(_was_unpaced, estimates)))
        for series, rows in ((self.flown.paced, ~unpaced), (self.flown.unpaced, unpaced)):
            series.add({"t_s": columns["t_s"][rows], "latency_us": latency_us[rows]})
        self.flown.estimates.add(columns)
        self.flown.origins |= {each["sensor"]: each["origin"] for each in estimates}
        for name in ("north_m", "east_m", *_COMPARED):
            if (error := columns.get(f"error_{name}")) is not None:
                known = np.isfinite(error)
                inside = np.abs(error) <= 3 * columns[f"sigma_{name}"]
                self.flown.errors[name].add(error[known] ** 2, inside[known])

    def _add_innovations(self, innovations: list[Message]) -> None:
        rows = defaultdict(list)
        for each in innovations:
            row = {"t_s": each["t_s"], "nis_per_dof": each["nis"] / max(each["dof"], 1)}
            rows[each["sensor"], each["fused"]].append(row | _numbers(each["whitened"], "whitened/"))
        for (sensor, fused), block in rows.items():
            (self.flown.fused if fused else self.flown.refused)[sensor].add(columns_of(block))


def errors(estimates: Columns, truth: Columns) -> Columns:
    """`true_NAME` and `error_NAME`, which is the estimate less the truth. NaN where there is no truth."""

    def true(values: Array) -> Array:
        return np.interp(estimates["t_s"], truth["t_s"], values, left=np.nan, right=np.nan)

    found = {f"true_{name}": true(truth[name]) for name in estimates if name in truth and name != "t_s"}
    found["true_lon_rad"] = true(np.unwrap(truth["lon_rad"]))
    east, north = offsets(estimates, found["true_lat_rad"], found["true_lon_rad"])
    found |= {"error_north_m": north, "error_east_m": east}
    for name in _COMPARED:
        if f"sigma_{name}" in estimates and f"true_{name}" in found:
            error = estimates[name] - found[f"true_{name}"]
            found[f"error_{name}"] = np.where(estimates[f"sigma_{name}"] > 0, error, np.nan)
    return found


def offsets(places: Columns, lat_rad: Array | float, lon_rad: Array | float) -> tuple[Array, Array]:
    """How many metres east and north of a nearby point each place is."""
    turn = (places["lon_rad"] - lon_rad + np.pi) % (2 * np.pi) - np.pi
    return places["radius_m"] * np.cos(lat_rad) * turn, places["radius_m"] * (places["lat_rad"] - lat_rad)


def _was_unpaced(estimate: Message) -> bool:
    """In a seek or at max speed, the player gives a sample no due time of its own."""
    return bool(
        estimate["sample_source"] == PLAYER and estimate["sample_due_ns"] == estimate["sample_sent_ns"]
    )


def _read_truth(recording: Path) -> Columns | None:
    path = recording.with_name(TRUTH)
    truth = read_columns(path) if path.is_file() else {}
    return truth if len(truth.get("t_s", ())) else None


def _numbers(value: object, path: str = "") -> dict[str, float]:
    """The numbers of a nested message, by path."""
    if isinstance(value, int | float):
        return {path.removesuffix("/"): value}
    parts = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    return {name: number for key, part in parts for name, number in _numbers(part, f"{path}{key}/").items()}
