"""Weighs the evidence on a survey's channels, and proposes the flight's sensors."""

from dataclasses import replace

import numpy as np

from nav.errors import InputError
from nav.settings.planets import Planet
from replay.scenario.draft import receiver
from replay.scenario.draft.attitude import Path
from replay.scenario.draft.belief import choose, use_flag
from replay.scenario.draft.channels import Channel, Role, Scaling, ranked
from replay.scenario.draft.cross_check import (
    RECEIVER_WANDER_M,
    beside,
    beside_the_others,
    disagree,
    find_corroborated,
    rank_heights,
)
from replay.scenario.draft.heights import Height, height_readings, surface_gravity
from replay.scenario.draft.inertial import propose_motion
from replay.scenario.draft.launch import height_lags, skip_false_track
from replay.scenario.draft.motion import Motion
from replay.scenario.draft.names import is_surely_a_sensor
from replay.scenario.draft.proposal import Proposal, Selection
from replay.scenario.draft.series import Series
from replay.scenario.draft.survey import Survey, alike
from replay.scenario.draft.units import length_scalings, speed_scalings
from replay.scenario.draft.vertical import Pair, choose_vertical

# The roles that are a sensor by themselves.
_SENSORS: tuple[Role, ...] = (
    *("accel", "delta_v", "gyro", "delta_angle"),
    *("pressure", "height", "latitude", "gnss_height", "velocity", "range"),
)
_NEEDS: dict[Role, str] = {
    "gyro": "three accelerometer columns that share its time",
    **dict.fromkeys(("gnss_height", "velocity"), "a latitude and a longitude in its table"),
    **dict.fromkeys(
        ("accuracy", "vertical_accuracy", "speed_accuracy"), "the receiver's readings in its table"
    ),
    **dict.fromkeys(("accel", "height", "range"), "at least five readings with times"),
    "pressure": "readings with times, and its unit if they are not the air's in a usual one",
}
_MOST_NAMED = 6  # of the channels that lost to a likelier one


def select(found: Survey, planet: Planet) -> Selection:
    selection = Selection(notes=list(found.notes), doubts=list(found.doubts))
    constants = _constants(found.channels)
    channels = [each for each in found.channels if each not in constants]
    fixes = receiver.find_fixes(channels, planet, selection)
    altimeters = ranked(channels, "pressure") + ranked(channels, "height")
    altimeters += [fixes.height] if fixes and fixes.height and len(fixes.height.series) >= 2 else []
    readings = {each: height_readings(each, planet) for each in altimeters}
    heights = list(filter(None, readings.values()))
    velocity = receiver.find_velocity(fixes, climbs=any(each[0].moves for each in heights)) if fixes else None
    climbed = receiver.climbed(*velocity) if velocity else None
    corroborated = find_corroborated(heights, climbed)
    heights = rank_heights(heights, corroborated)
    if climbed:
        heights = [beside(each, climbed, "the receiver's velocity") for each in heights]
    heights = [beside_the_others(each, heights) for each in heights]

    accels = [each for each in ranked(channels, "accel", "delta_v") if len(each.series) >= 5]
    with_gyros = any(each.role == "gyro" and each.basis == "flag" for each in channels)
    pair = choose_vertical(accels, heights, corroborated, surface_gravity(planet), whole=with_gyros)
    height = pair.height
    path = Path(height and height.series, fixes.horizontal if fixes and len(fixes.horizontal) >= 5 else None)
    if velocity and velocity[1].agrees:
        series = velocity[0].series
        path = path._replace(velocity=Series(series.time, series.values[:, 1::-1] * velocity[1].factor))
    selection.sensors += filter(None, [propose_motion(pair, channels, path, planet, selection)])
    if height and height.channel.role != "gnss_height":
        _propose_altimeter(height, selection, alone=not (selection.sensors or fixes))
    if fixes:
        own = next(
            (_receiver_height(each, pair) for each in heights if each[0].channel is fixes.height), None
        )
        selection.sensors += _propose_receiver(fixes, own, velocity, pair, surface_gravity(planet), selection)
    _propose_range(channels, height, selection)
    _question_clocks(found, pair, selection)
    _check_flags(channels, selection)
    _leave_out_altimeters(readings, height, selection)
    _leave_out_constants(constants, planet, selection)
    _leave_out_the_rest([each for each in channels if readings.get(each, True)], selection)
    selection.name_what_is_left_out()
    return selection


def _constants(channels: list[Channel]) -> list[Channel]:
    """A column that never changes measures nothing, if another shows motion. A fix still gives the site."""
    sensors = [each for each in channels if each.role in _SENSORS and len(each.series) >= 2]
    constants = [
        each
        for each in sensors
        if each.basis != "flag" and each.role != "latitude" and not np.ptp(each.series.values, axis=0).any()
    ]
    moves = constants and any(each.basis != "values" and each.series.moves for each in sensors)
    return constants if moves else []


def _leave_out_constants(constants: list[Channel], planet: Planet, selection: Selection) -> None:
    """Zeros or a setting are only named. A sensor that is stuck, with none in its place, leaves a doubt."""
    used = {channel.role for channel in selection.channels}
    for channel in ranked([each for each in constants if each.basis != "values"], *_SENSORS):
        is_a_sensor = (
            len(channel.columns) == 3
            or (channel.role == "pressure" and height_readings(channel, planet))
            or (channel.role == "gnss_height" and channel.cost < 0 and "latitude" in used)
        )
        stuck = is_a_sensor and channel.series.values.any() and not used & alike(channel.role)
        selection.leave_out(
            channel, "it never changes, while other columns show motion", conflicts=bool(stuck)
        )


def _leave_out_altimeters(
    readings: dict[Channel, list[Height]], chosen: Height | None, selection: Selection
) -> None:
    """One that disagrees leaves a doubt, unless it may be no sensor and another has taken its place."""
    replaced = chosen and chosen.channel.role != "gnss_height"
    for channel, heights in readings.items():
        is_a_sensor = channel.role == "gnss_height" or (
            is_surely_a_sensor(channel) and channel.series.is_alive
        )
        if channel.basis == "values":
            continue
        if not heights and is_a_sensor:
            flags = use_flag(channel) + ("" if channel.statements else " with its unit")
            selection.leave_out(channel, "it is not the air's pressure", conflicts=True, flags=flags)
        elif heights and chosen and disagree(heights[0], chosen):
            why = f"it does not climb as {chosen.channel.names} does"
            selection.leave_out(channel, why, conflicts=is_a_sensor or not (replaced or channel.derived))


def _propose_altimeter(height: Height, selection: Selection, *, alone: bool) -> None:
    channel = height.channel
    if (
        alone
        and channel.role == "height"
        and channel.basis == "name"
        and not (channel.statements or height.moves)
    ):
        selection.leave_out(channel, "it shows no climb, and only its name suggests a height")
        return
    proposal = Proposal.of("baro" if channel.role == "pressure" else "height", channel)
    proposal.read(channel.role, channel, height.scaling)
    selection.sensors.append(proposal)


def _receiver_height(readings: list[Height], pair: Pair) -> Height:
    if pair.height and pair.height.channel is readings[0].channel:
        return pair.height
    if pair.height and pair.fit.agrees and pair.height.channel.role == "height":
        readings = beside(readings, pair.height.series, pair.height.channel.names)
    unit = choose([each.scaling for each in readings], matters=readings[0].series.span > RECEIVER_WANDER_M)
    return next(each._replace(scaling=unit) for each in readings if each.scaling.factor == unit.factor)


def _propose_receiver(
    fixes: receiver.Fixes,
    height: Height | None,
    velocity: tuple[Channel, Scaling] | None,
    pair: Pair,
    gravity: float,
    selection: Selection,
) -> list[Proposal]:
    force, barometer, fit = pair
    sensors = [receiver.propose_position(fixes, height)]
    sensors += [receiver.propose_velocity(fixes, *velocity)] if velocity else []
    if not barometer or barometer.channel is fixes.height:
        return sensors
    if height and force and fit.agrees and (why := height_lags(height, barometer, force.series, gravity)):
        selection.leave_out(height.channel, why, conflicts=True)
        sensors[0] = replace(
            receiver.propose_position(fixes, None),
            pad_height_m=float(height.series.values[0, 0]),
            height_above=sensors[0].height_above,
        )
    skip_false_track(sensors, fixes, barometer, selection)
    return sensors


def _propose_range(channels: list[Channel], reference: Height | None, selection: Selection) -> None:
    """A distance is the ground's if it changes as the height does. Without a height, its name must do."""
    for channel in ranked(channels, "range"):
        readings = [
            Height(channel, each, channel.series.scaled(each.factor)) for each in length_scalings(channel)
        ]
        if reference:
            readings = beside(readings, reference.series, reference.channel.names)
        unit = choose([each.scaling for each in readings], matters=False)
        if reference and channel.basis == "name":
            follows, plain = (
                _follows(channel.series.scaled(unit.factor), reference),
                is_surely_a_sensor(channel),
            )
            if not (follows or (plain and follows is None)):
                why = "it does not change as the height does"
                selection.leave_out(channel, why, conflicts=plain and channel.series.is_alive)
                continue
        proposal = Proposal.of("radar", channel)
        proposal.read("range", channel, unit)
        if rates := ranked([each for each in channels if each.record is channel.record], "range_rate"):
            options = speed_scalings(rates[0])
            same = [each for each in options if each.unit == f"{unit.unit}/s" and not rates[0].statements]
            proposal.read("range_rate", rates[0], (same or options)[0])
        selection.sensors.append(proposal)
        return


def _follows(ranges: Series, reference: Height) -> bool | None:
    """None if the height changes too little to tell."""
    ranges = ranges.between(*reference.series.time[[0, -1]])
    height = reference.series.at(ranges.time)[:, 0]
    if len(ranges) < 2 or height.std() < 1:
        return None
    return bool(np.std(ranges.values[:, 0] - height) < 1.0 + reference.series.noise + 0.3 * height.std())


def _question_clocks(found: Survey, pair: Pair, selection: Selection) -> None:
    """An accelerometer that agrees with a height confirms their unit of time. One at rest needs none."""
    channels = selection.channels
    confirmed = pair.fit.agrees or bool(pair.force and Motion(pair.force.series).never_moves)
    timings = [each.timing for each in channels if each.timing]
    selection.doubts += dict.fromkeys(each.doubt for each in timings if each.doubt and not confirmed)
    used = {each.record.table.path for each in channels}
    for record in found.foreign if len(used) > 1 else []:
        if record.table.path in used:
            selection.doubts.append(
                f"{record.table.path.name} keeps a clock of its own, and is taken to start with the others. "
                "Set its time.zero to what that clock read at t = 0"
            )


def _check_flags(channels: list[Channel], selection: Selection) -> None:
    """A flag is followed or refused, and never passed over."""
    used = {channel.role for channel in selection.channels}
    for channel in channels:
        if channel.basis == "flag" and channel.role in _NEEDS and not used & alike(channel.role):
            raise InputError(f"{use_flag(channel)} cannot be followed: it needs {_NEEDS[channel.role]}")


def _leave_out_the_rest(channels: list[Channel], selection: Selection) -> None:
    """The channels that a name or a profile suggested, and that a likelier one beat."""
    named = [*selection.channels, *(each.channel for each in selection.left_out)]
    placed = any(each.role == "latitude" for each in selection.channels)
    rest = [
        each
        for each in ranked(channels, *_SENSORS)
        if each.basis != "values"
        and (placed or each.role not in ("gnss_height", "velocity"))
        and not any(map(each.shares_columns, named))
    ]
    for channel in rest[:_MOST_NAMED]:
        if channel.role == "gyro" and not any(len(each.columns) == 3 for each in ranked(channels, "accel")):
            selection.notes.append(f"not used: {channel.names}, as gyros need three accelerometers")
        else:
            selection.leave_out(channel, "")
