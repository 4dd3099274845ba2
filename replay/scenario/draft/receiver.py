"""Proposes a receiver: its fixes, its height, its velocity and the accuracy that it states for each."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nav.arrays import Array
from nav.settings.planets import Planet
from replay.scenario.draft.belief import choose, use_flag
from replay.scenario.draft.channels import Channel, Record, Role, Scaling, ranked
from replay.scenario.draft.heights import Height
from replay.scenario.draft.names import words
from replay.scenario.draft.proposal import Proposal, Selection
from replay.scenario.draft.series import Series, are_alike, misfit_cost
from replay.scenario.draft.units import accuracy_scaling, coordinate_scaling, speed_scalings
from sensors import cleaning
from sensors.cleaning import Mask

_WORST_FIX_M = 50.0


@dataclass(frozen=True)
class Fixes:
    latitude: Channel
    longitude: Channel
    scaling: Scaling
    height: Channel | None
    others: list[Channel]  # the rest of its table's channels, in the rows that have a fix
    tests: list[dict[str, Any]]  # that a row with a fix passes
    held: bool
    horizontal: Series  # metres east and north of the first

    def find(self, role: Role) -> Channel | None:
        return _nearest([each for each in ranked(self.others, role) if not each.derived], self.longitude)


def east_north(planet: Planet, time: Array, lat: Array, lon: Array) -> Series:
    east = (np.unwrap(lon) - lon[0]) * np.cos(lat)
    return Series(time, np.column_stack([east, lat - lat[0]]) * planet.equatorial_radius_m)


def find_fixes(channels: list[Channel], planet: Planet, selection: Selection) -> Fixes | None:
    for latitude in ranked(channels, "latitude"):
        record = latitude.record
        mine = [each for each in channels if each.record is record]
        longitude = _nearest(ranked(mine, "longitude"), latitude)
        if longitude is None:
            continue
        tests, valid = _rows_with_a_fix(mine, latitude)
        valid &= ~np.isnan(longitude.cells[:, 0])
        if not valid.any() or not np.nan_to_num(latitude.cells).any():
            selection.leave_out(latitude, "the receiver never has a fix")
            continue
        place = np.hstack([latitude.cells, longitude.cells])[valid]
        held = _is_held(place, latitude.series.step)
        fresh = ~cleaning.find_held(place)
        height = _receiver_height(mine, longitude, valid, int(fresh.sum()))
        with_a_fix = replace(record, kept=valid.copy())
        if held:
            valid[valid] = fresh
        for accuracy in ranked(mine, "accuracy")[:1]:  # a cold start's fixes are flown, but are no evidence
            stated = accuracy.cells[valid, 0] * accuracy_scaling(accuracy).factor
            valid[np.flatnonzero(valid)[: first_settled(stated)]] = False
        fixed = replace(record, kept=valid)
        latitude, longitude = (replace(each, record=fixed) for each in (latitude, longitude))
        lat, lon = (
            each.series_of(~np.isnan(latitude.cells + longitude.cells)[:, 0])
            for each in (latitude, longitude)
        )
        scaling = coordinate_scaling(latitude, longitude) if len(lat) and len(latitude.series) else None
        if scaling is None:
            selection.leave_out(latitude, "its numbers are not degrees or radians", conflicts=True)
            continue
        if latitude.statements and scaling.differs(latitude.statements[0]):
            flags = " ".join(use_flag(each, scaling) for each in (latitude, longitude))
            why = (
                f"its numbers are too large for {latitude.statements[0].name} ({latitude.statements[0].why})"
            )
            selection.leave_out(latitude, why, conflicts=True, flags=flags)
            continue
        horizontal = east_north(
            planet, lat.time, *(each.values[:, 0] * scaling.factor for each in (lat, lon))
        )
        if height:
            # The receiver's own height is no barometer's.
            channels[:] = [each for each in channels if not (each.role == "height" and _echoes(each, height))]
            height = replace(height, record=fixed)
        others = [replace(each, record=with_a_fix) for each in mine]
        return Fixes(latitude, longitude, scaling, height, others, tests, held, horizontal)
    return None


def first_settled(accuracy_m: Array) -> int:
    """The first fix that states nearly the receiver's usual accuracy."""
    stated = accuracy_m[accuracy_m > 0]
    return int(np.argmax(~(accuracy_m > 1.5 * np.quantile(stated, 0.25) + 1))) if len(stated) else 0


def _is_held(readings: Array, step_s: float) -> bool:
    """Whether the logger repeats them until it has new ones. A receiver at rest repeats itself too."""
    fresh = ~cleaning.find_held(readings)
    if fresh.mean() < 0.5 and (step_s < 0.09 or (fresh[2:] & fresh[1:-1]).mean() < 0.01):
        return True
    # In an outage it repeats one, and then catches up in a leap.
    leaps, repeats = np.linalg.norm(np.diff(readings[fresh], axis=0), axis=1), np.diff(np.flatnonzero(fresh))
    return bool(len(leaps) and ((repeats > 5) & (leaps > 5 * np.quantile(leaps, 0.9))).any())


def _nearest(channels: list[Channel], to: Channel) -> Channel | None:
    def cost(each: Channel) -> float:
        apart = each.columns[0].number - to.columns[0].number
        return each.cost + 0.01 * abs(apart - 1.2)

    return min(channels, key=cost, default=None)


def _receiver_height(mine: list[Channel], longitude: Channel, valid: Mask, fixes: int) -> Channel | None:
    """A height that changes more often than the fixes is another sensor's."""

    def keeps_step(each: Channel) -> bool:
        changes = np.count_nonzero(np.diff(each.cells[~np.isnan(each.cells)]))
        return (
            each.basis in ("flag", "profile")
            or each.cost < 0
            or changes <= 1.5 * fixes + (~valid).sum() // 50 + 2
        )

    return _nearest([each for each in ranked(mine, "gnss_height") if keeps_step(each)], longitude)


def _echoes(channel: Channel, height: Channel) -> bool:
    if channel.record is not height.record or channel.basis == "flag":
        return False
    both = np.hstack([channel.cells, height.cells])
    apart = np.diff(both[~np.isnan(both).any(axis=1)])
    return channel.shares_columns(height) or bool(len(apart) and apart.std() < 0.02)


def _rows_with_a_fix(mine: list[Channel], latitude: Channel) -> tuple[list[dict[str, Any]], Mask]:
    record: Record = latitude.record
    tests, valid = [], ~np.isnan(latitude.cells[:, 0]) & ~latitude.zero_rows
    shared = any(each.role in ("accel", "pressure") for each in mine)
    for channel in (each for each in mine if each.role in ("fix", "satellites", "accuracy")):
        column, cells = channel.columns[0], channel.cells[:, 0]
        seen = np.unique(cells[~np.isnan(cells)])
        test: dict[str, Any]
        if len(seen) < 2 or (shared and column.name.lower() == "status" and channel.basis == "name"):
            continue  # a flight computer's status is its phase of flight
        if channel.role == "accuracy":
            test = {"at_least": 0, "at_most": max(_WORST_FIX_M, 5 * float(np.nanmedian(cells)))}
        elif channel.role == "satellites":
            test = {"at_least": 4}
        else:  # 3 is a fix in three dimensions; NMEA's quality has no 3, and ROS's status starts at -1
            test = {"at_least": 0 if seen[0] < 0 else 3 if 3 in seen else 1}
        passed = (cells >= test["at_least"]) & (cells <= test.get("at_most", np.inf))
        if (valid & ~passed).any() and (valid & passed).any():
            tests.append({"column": record.key_of(column)} | test)
            valid &= passed
    return tests, valid


def propose_position(fixes: Fixes, height: Height | None) -> Proposal:
    proposal = Proposal.of("position", fixes.latitude)
    proposal.read("latitude", fixes.latitude, fixes.scaling)
    proposal.read("longitude", fixes.longitude, fixes.scaling)
    if height:
        proposal.read("height", height.channel, height.scaling)
        heading = words(f"{height.channel.columns[0].name} {height.channel.columns[0].unit or ''}")
        if re.search("ellips|hae|wgs", heading):
            proposal.height_above = "ellipsoid"
        elif re.search("msl|asl|sea", heading):
            proposal.height_above = "sea_level"
    accuracies: tuple[Role, ...] = ("accuracy", "vertical_accuracy") if height else ("accuracy",)
    _put_quality(proposal, fixes, fixes.held, *accuracies)
    if (fixes.latitude.columns[0].values == 0).any():
        proposal.put("zero_is_missing", True, "0, 0 means no fix")
    return proposal


def _put_quality(proposal: Proposal, fixes: Fixes, held: bool, *accuracies: Role) -> None:
    for role in accuracies:
        if (channel := fixes.find(role)) and (channel.series.values > 0).any():
            proposal.read(role, channel, accuracy_scaling(channel))
    if fixes.tests:
        proposal.put("keep_rows", fixes.tests, "the rows that have a fix")
    if held:
        proposal.put("held_is_missing", True, "the logger repeats a fix until it has a new one")


def find_velocity(fixes: Fixes, *, climbs: bool) -> tuple[Channel, Scaling] | None:
    """A receiver's own velocity, in the unit in which it is the rate of its fixes."""
    channel, track = fixes.find("velocity"), fixes.horizontal
    if channel is None or len(channel.series) < 5:
        return None
    if climbs and len(channel.columns) == 3 and not np.ptp(channel.series.values[:, 2]):
        channel = replace(channel, columns=channel.columns[:2], signs=channel.signs and channel.signs[:2])
    scalings = speed_scalings(channel)
    times = track.time[(track.time > track.time[0] + 1) & (track.time < track.time[-1] - 1)]
    if len(times) >= 5:
        seen = (track.at(times + 1) - track.at(times - 1))[:, ::-1] / 2
        sigma = 0.5 + track.noise + 0.1 * np.linalg.norm(seen, axis=1)
        told = channel.series.at(times)[:, :2]
        alike = are_alike(np.append(seen, -seen), np.append(told, -told)[:, None])
        for index, scaling in enumerate(scalings):
            sigmas = np.linalg.norm(told * scaling.factor - seen, axis=1) / sigma
            agrees = alike and 0.75 < np.linalg.norm(told) * scaling.factor / np.linalg.norm(seen) < 1.3
            scalings[index] = scaling._replace(
                misfit=float(misfit_cost(sigmas, 2 + 0.02 * len(times))) - 3.0 * agrees,
                agrees=bool(agrees),
                why=scaling.why or "in this unit it is the rate of the fixes" * bool(agrees),
            )
    return channel, choose(scalings, matters=False)


def climbed(velocity: Channel, scaling: Scaling) -> Series | None:
    """The height that its vertical velocity adds up to."""
    series = velocity.series
    if series.values.shape[1] < 3 or not (scaling.agrees or velocity.statements or scaling.unit == "m/s"):
        return None
    return Series(series.time, -series.integral[:, 2:] * scaling.factor)


def propose_velocity(fixes: Fixes, channel: Channel, scaling: Scaling) -> Proposal:
    """Coarse fixes may repeat while the velocity is new in each row, so it is judged by itself."""
    proposal = Proposal.of("velocity", channel)
    proposal.read("velocity", channel, scaling)
    held = fixes.held and _is_held(channel.series.values, channel.series.step)
    _put_quality(proposal, fixes, held, "speed_accuracy")
    return proposal
