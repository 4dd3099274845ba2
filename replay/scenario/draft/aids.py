"""Chooses a receiver's columns and a rangefinder's, by their agreement with the other sensors."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nav.arrays import Array
from nav.settings.planets import Planet
from replay.scenario.draft.channels import Channel, Record, Scaling, ranked
from replay.scenario.draft.proposal import Proposal, Selection
from replay.scenario.draft.series import Series, misfit_cost
from replay.scenario.draft.units import coordinate_scaling, length_scalings, speed_scalings
from replay.scenario.draft.vertical import Height
from sensors import cleaning
from sensors.cleaning import Mask

_WORST_FIX_M = 50.0


@dataclass(frozen=True)
class Fixes:
    latitude: Channel
    longitude: Channel
    scaling: Scaling
    height: Channel | None
    tests: list[dict[str, Any]]  # that a row with a fix passes
    held: bool
    horizontal: Series  # metres east and north of the first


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
            selection.notes.append(f"not used: {latitude.names}, as the receiver never has a fix")
            continue
        place = np.hstack([latitude.cells, longitude.cells])[valid]
        fresh = ~cleaning.find_held(place)
        held = fresh.mean() < 0.5 and (latitude.series.step < 0.09 or (fresh[2:] & fresh[1:-1]).mean() < 0.01)
        height = _receiver_height(mine, longitude, valid, int(fresh.sum()))
        if held:
            valid[valid] = fresh
        fixed = replace(record, kept=valid)
        latitude, longitude = (replace(each, record=fixed) for each in (latitude, longitude))
        lat, lon = (
            each.series_of(~np.isnan(latitude.cells + longitude.cells)[:, 0])
            for each in (latitude, longitude)
        )
        scaling = coordinate_scaling(latitude, longitude) if len(lat) and len(latitude.series) else None
        if scaling is None:
            selection.notes.append(
                f"not used: {latitude.names} and {longitude.names}, which are not in degrees"
            )
            continue
        horizontal = east_north(
            planet, lat.time, *(each.values[:, 0] * scaling.factor for each in (lat, lon))
        )
        if height:
            # The receiver's own height is no barometer's.
            channels[:] = [each for each in channels if not (each.role == "height" and _echoes(each, height))]
        return Fixes(
            latitude, longitude, scaling, height and replace(height, record=fixed), tests, held, horizontal
        )
    return None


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
    if channel.record is not height.record:
        return False
    both = np.hstack([channel.cells, height.cells])
    return channel.shares_columns(height) or bool(np.nanstd(both[:, 0] - both[:, 1]) < 0.02)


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


def propose_position(fixes: Fixes, reference: Height | None, selection: Selection) -> Proposal:
    proposal = Proposal.of("position", fixes.latitude)
    proposal.read("latitude", fixes.latitude, fixes.scaling)
    proposal.read("longitude", fixes.longitude, fixes.scaling)
    if fixes.height and len(fixes.height.series):
        own = reference.scaling if reference and reference.channel is fixes.height else None
        if scaling := own or _height_scaling(fixes.height, reference):
            proposal.read("height", fixes.height, scaling)
        else:
            selection.notes.append(
                f"not used: {fixes.height.names}, as the receiver's height does not follow the climb"
            )
    if (fixes.latitude.columns[0].values == 0).any():
        proposal.put("zero_is_missing", True, "0, 0 means no fix")
    if fixes.tests:
        proposal.put("keep_rows", fixes.tests, "the rows that have a fix")
    if fixes.held:
        proposal.put("held_is_missing", True, "the logger repeats a fix until it has a new one")
    return proposal


def _height_scaling(channel: Channel, reference: Height | None) -> Scaling | None:
    """The unit in which a receiver's height follows the barometer's. None if it does in none."""
    scalings = length_scalings(channel)
    series = channel.series.between(*reference.series.time[[0, -1]]) if reference else None
    if not reference or not series:
        return min(scalings, key=lambda each: each.cost)
    height = reference.series.at(series.time)[:, 0]
    rise = height - height[0]
    lag = np.abs(reference.series.at(series.time - 1.0)[:, 0] - height)
    sigma = 6 + 0.06 * np.abs(rise) + 0.5 * lag
    start = np.median(series.values[np.abs(rise) < 10][:20])

    def sigmas(scaling: Scaling) -> Array:
        return ((series.values[:, 0] - start) * scaling.factor - rise) / sigma

    def cost(scaling: Scaling) -> float:
        far = reference.channel.role == "pressure" and abs(start * scaling.factor - height[0]) > 500
        return scaling.cost + float(misfit_cost(sigmas(scaling), 2 + 0.02 * len(rise))) + 5.0 * far

    best = min(scalings, key=cost)
    aloft = np.abs(rise) > 50
    if aloft.sum() >= 3 and np.mean(np.abs(sigmas(best)[aloft]) > 3) > 0.25:
        return None
    return best._replace(why=best.why or "in this unit it agrees with the barometer")


def propose_velocity(channels: list[Channel], fixes: Fixes) -> Proposal | None:
    """A receiver's own velocity, if it is the rate of its fixes."""
    track = fixes.horizontal
    times = track.time[(track.time > track.time[0] + 1) & (track.time < track.time[-1] - 1)]
    for channel in ranked(channels, "velocity") if len(times) >= 5 else []:
        if channel.derived or channel.record.table is not fixes.latitude.record.table:
            continue
        channel = replace(channel, record=fixes.latitude.record)
        if len(channel.series) < 5:
            continue
        seen = (track.at(times + 1) - track.at(times - 1))[:, ::-1] / 2
        sigma = 0.5 + track.noise + 0.1 * np.linalg.norm(seen, axis=1)
        told = channel.series.at(times)[:, :2]
        fits = [
            (np.linalg.norm(told * each.factor - seen, axis=1) / sigma, each)
            for each in speed_scalings(channel)
        ]
        sigmas, scaling = min(fits, key=lambda fit: fit[1].cost + misfit_cost(fit[0], 2 + 0.02 * len(times)))
        if np.mean(sigmas > 3) < 0.1:
            proposal = Proposal.of("velocity", channel)
            proposal.read(
                "velocity", channel, scaling, scaling.why or "in this unit it is the rate of the fixes"
            )
            if fixes.tests:
                proposal.put("keep_rows", fixes.tests, "the rows that have a fix")
            if fixes.held:
                proposal.put("held_is_missing", True, "the logger repeats a fix until it has a new one")
            return proposal
    return None


def propose_range(channels: list[Channel], reference: Height | None, selection: Selection) -> Proposal | None:
    """A distance is the ground's if it changes as the height does. Without a height, its name must do."""
    for channel in ranked(channels, "range"):
        scalings = sorted(length_scalings(channel), key=lambda each: each.cost)
        series = channel.series.between(*reference.series.time[[0, -1]]) if reference else None
        if reference and series and channel.basis == "name":
            height = reference.series.at(series.time)[:, 0]
            spread = 1.0 + reference.series.noise + 0.3 * height.std()
            scalings = [
                each for each in scalings if np.std(series.values[:, 0] * each.factor - height) < spread
            ]
            if not scalings or (height.std() < 1 and "dist" in channel.names.lower()):
                selection.notes.append(f"not used: {channel.names}, which does not change as the height does")
                continue
        proposal = Proposal.of("radar", channel)
        proposal.read("range", channel, scalings[0])
        if rates := ranked([each for each in channels if each.record is channel.record], "range_rate"):
            same = [each for each in speed_scalings(rates[0]) if each.unit == f"{scalings[0].unit}/s"]
            proposal.read(
                "range_rate",
                rates[0],
                (same if same and not rates[0].stated else speed_scalings(rates[0]))[0],
            )
        return proposal
    return None
