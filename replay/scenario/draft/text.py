"""Puts a draft into words: the commented scenario, and the summary that `init` prints."""

from pathlib import PurePosixPath
from typing import Any

import numpy as np

from nav.errors import InputError
from nav.settings.sensor import MOTION_KINDS
from replay.scenario.draft.channels import Channel
from replay.scenario.draft.entry import PLACEHOLDERS, put_entry
from replay.scenario.draft.instruments import filter_keys, maneuver_noise, put_instrument
from replay.scenario.draft.motion import SLOWEST_STEP_S, mounting_for
from replay.scenario.draft.page import EDIT, GUESS, Page, printable
from replay.scenario.draft.proposal import Proposal, Selection
from replay.scenario.draft.readings import Readings
from replay.scenario.draft.reference import put_reference
from replay.scenario.draft.site import Place, put_start
from replay.scenario.draft.start import find_start, mounting_matrix
from replay.scenario.schema import FORMAT
from sensors import cleaning
from sensors.stream import Stream
from sensors.tables import TableFile

_STATED_DELAY = "as the log's own settings have it"
_NAMES = {"increments": "imu", "position": "gnss", "height": "altimeter"}


def write_scenario(
    name: str,
    logs: dict[str, TableFile],
    selection: Selection,
    readings: Readings,
    site: Place | None,
    geoid: str | None,
) -> tuple[str, list[str]]:
    """Its text, and its reference and its start in words."""
    proposal, stream = readings.sensors[0]
    if len(stream.time) < 5:
        raise InputError(f"{proposal.file}: {len(stream.time)} usable rows are too few to draft from")
    page = Page()
    page.comment(f"Drafted by `edlnav init`. {GUESS} marks what it worked out from the data, and {EDIT} what")
    page.comment("the data cannot tell. Units are SI unless a name ends in _deg.")
    for note in selection.notes:
        page.comment(note)
    page.put("format", FORMAT)
    page.put("name", name)
    page.put("planet", readings.planet.name)
    start = None if selection.entry else find_start(readings)
    doubts = [*(doubt for each in selection.sensors for doubt in each.doubts), *selection.doubts]
    motion = readings.motion
    if start and motion and motion.rate and motion.rate.step >= SLOWEST_STEP_S and not motion.never_moves:
        doubts.append(
            f"at {1 / motion.rate.step:.2g} Hz, the gyros are too slow to follow the attitude. "
            "To do without them, give --use gyro=none"
        )
    body = Page()  # the tables, which may add to the doubts above them
    if start is None:
        assert readings.motion
        page.put("description", "Drafted with a placeholder for the entry state", f"{EDIT} with [entry]")
        page.put(
            "placeholders", PLACEHOLDERS, f"{EDIT}: remove each as you fill it in. Until then, runs fail"
        )
        how = put_entry(body, readings.planet, readings.motion)
        mounting = mounting_for(-readings.motion.force.values.mean(axis=0), upright=True)
    else:
        how, mounting = put_start(body, readings, start, site, geoid, doubts), start.mounting
    if doubts:
        remark = f"{EDIT}: remove each once it is settled. Until then, no run is trusted"
        page.put("doubts", list(dict.fromkeys(doubts)), remark)
    for proposal, stream in readings.sensors:
        _put_sensor(body, proposal, stream, mounting, readings, start.rest_end_s if start else None)
    _put_filter(body, readings, entry=selection.entry)
    reference = None if selection.entry else put_reference(body, logs, readings)
    return str(page) + str(body), [*filter(None, [reference]), f"start: {how}"]


def _name(proposal: Proposal) -> str:
    return "accel" if proposal.keys.get("no_gyros") else _NAMES.get(proposal.kind, proposal.kind)


def _put_sensor(
    page: Page,
    proposal: Proposal,
    stream: Stream,
    mounting: list[str],
    readings: Readings,
    rest_end_s: float | None,
) -> None:
    page.section("[[sensors]]")
    page.put("name", _name(proposal))
    page.put("kind", proposal.kind)
    if proposal.derived:
        page.put("derived", True, "another filter made these values, and the log holds no raw ones")
    if proposal.kind == "attitude":
        page.put("attitude_frame", "local")
    if proposal.kind in MOTION_KINDS and proposal.kind != "accel":
        page.put("mounting", mounting, f"{GUESS}: body x, y and z in the sensor's axes")
    if proposal.delay_s:
        found = proposal.remarks.get("delay_s")
        page.put("delay_s", proposal.delay_s, f"{GUESS}: {found}" if found else _STATED_DELAY)
    if proposal.beam and readings.sensors[0][0].axes:
        page.put("beam_body", (mounting_matrix(mounting) @ proposal.beam + 0.0).tolist())
    if proposal.start_s is not None:
        page.put("start_s", proposal.start_s, f"{GUESS}: before it, the receiver is not to be believed")
    if proposal.end_s is not None and proposal.end_s < stream.time[-1]:
        page.put(
            "end_s",
            proposal.end_s,
            f"{GUESS}: it no longer points up. From here the aids carry the flight",
        )
    put_instrument(page, stream, readings, rest_end_s)
    page.section("[sensors.table]")
    page.put("file", proposal.file)
    if "origin" not in proposal.keys:
        page.put("origin", "archive", 'or "simulated"')
    for key, value in proposal.keys.items():
        remark = proposal.remarks.get(key)
        page.put(key, value, f"{GUESS}: {remark.removeprefix('guessed').lstrip(': ')}" if remark else "")


def _put_filter(page: Page, readings: Readings, *, entry: bool) -> None:
    proposal, stream = readings.sensors[0]
    page.section("[filter]")
    page.put("model", "drag" if proposal.kind == "accel" else "strapdown")
    if entry:
        return
    flown_to_s = min(proposal.end_s or np.inf, stream.time[-1]) if readings.motion else -np.inf
    if any(each.time[-1] > flown_to_s + 0.5 for _, each in readings.sensors[bool(readings.motion) :]):
        remark = f"{GUESS}: where no accelerometer flies, it holds its velocity with this much doubt"
        page.put("maneuver_noise", maneuver_noise(readings, flown_to_s), remark)
    if readings.launches and flown_to_s == stream.time[-1] and not readings.series("position"):
        page.put(
            "descent_wind_mps", 12.0, f"{GUESS}: a rocket, which drifts with the wind under its parachute"
        )
    if not readings.motion and (readings.series("baro") or readings.series("height")):
        page.put("baro_dynamic_fraction", 0.02, "with no accelerometer, a larger share would only cause lag")
    for key, (value, remark) in filter_keys(readings).items():
        page.put(key, value, remark)


def describe(readings: Readings, selection: Selection) -> list[str]:
    lines: list[str] = []
    clocks: list[tuple[str, dict[str, Any]]] = []
    for proposal, stream in readings.sensors:
        rate = 1 / (cleaning.usual_step(stream.time) or np.inf)
        logger = next((each.record.logger for each in proposal.channels), None)
        source = " ".join(
            filter(
                None,
                [PurePosixPath(proposal.file).name, proposal.keys.get("topic"), logger and f"({logger})"],
            )
        )
        derived = ", derived by another filter" if proposal.derived else ""
        lines.append(f"{_name(proposal)}: {source}, {len(stream.time):,} samples at {rate:.4g} Hz{derived}")
        if (time := proposal.keys.get("time", {})).get("column") and (proposal.file, time) not in clocks:
            clocks.append((proposal.file, time))
            lines.append(f"  time: {_columns(time)} ({proposal.remarks['time']})")
        for key, value in proposal.keys.items():
            if (
                isinstance(value, dict)
                and {"column", "columns"} & set(value)
                and key not in ("time", "keep_rows", "drop_rows")
            ):
                remark = proposal.remarks.get(key)
                lines.append(f"  {key}: {_columns(value)}" + (f" ({remark})" if remark else ""))
        if proposal.delay_s:
            lines.append(
                f"  delay: {proposal.delay_s:g} s ({proposal.remarks.get('delay_s', _STATED_DELAY)})"
            )
        if proposal.keys.get("no_gyros"):
            lines.append(f"  no gyros ({proposal.remarks.get('no_gyros', 'the log has none')})")
    lines += _unused(readings, [each.channel for each in selection.left_out])
    if readings.motion and readings.motion.rate and not readings.fixes and not readings.motion.never_moves:
        lines.append(
            "With no position fixes, the ground track and the horizontal speed drift: see their sigmas"
        )
    return [printable(line) for line in lines]


def _columns(quantity: dict[str, Any]) -> str:
    names = quantity.get("columns") or [quantity["column"]]
    scales = np.broadcast_to(quantity.get("scale", 1.0), len(names))
    text = ", ".join(
        "-" * bool(scale < 0) + (name if isinstance(name, str) else f"column {name}")
        for name, scale in zip(names, scales, strict=True)
    )
    file = f" of {PurePosixPath(quantity['file']).name}" if "file" in quantity else ""
    steps = f"steps of {abs(scales[0]):.4g} " if abs(scales[0]) != 1 else ""
    return text + file + (f" in {steps}{quantity['unit']}" if "unit" in quantity else "")


def _unused(readings: Readings, named: list[Channel]) -> list[str]:
    """The columns that nothing else has been said of."""
    channels = [channel for proposal, _ in readings.sensors for channel in proposal.channels]
    used = {id(column) for channel in channels + named for column in channel.columns}
    lines = []
    for table in {id(each.record.table): each.record.table for each in channels}.values():
        clocks = {
            each.timing.keys.get("column") for each in channels if each.timing and each.record.table is table
        }
        names = [
            column.name or str(column.number)
            for column in table.columns
            if id(column) not in used and not {column.name, column.number} & clocks
        ]
        listed = ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
        lines += [f"not used in {table.path.name} {table.topic}".strip() + f": {listed}"] * bool(names)
    return lines
