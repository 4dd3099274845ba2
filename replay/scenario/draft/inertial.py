"""Proposes the motion sensor: a whole IMU, an accelerometer that stays upright, or one on an entry."""

from dataclasses import replace

import numpy as np

from nav.errors import InputError
from nav.settings.planets import Planet
from replay.scenario.draft.attitude import Path
from replay.scenario.draft.belief import choose, use_flag
from replay.scenario.draft.channels import Channel, ranked
from replay.scenario.draft.heights import peak_s, surface_gravity
from replay.scenario.draft.motion import SLOWEST_STEP_S, Motion
from replay.scenario.draft.page import rounded
from replay.scenario.draft.proposal import Proposal, Selection
from replay.scenario.draft.rotation import AS_NAMED, Gyros, choose_gyros
from replay.scenario.draft.units import force_scalings, rate_scalings
from replay.scenario.draft.vertical import Force, Pair
from sensors.tables.units import UNITS

_LEAST_ENTRY_MPS = 100.0


def propose_motion(
    pair: Pair, channels: list[Channel], path: Path, planet: Planet, selection: Selection
) -> Proposal | None:
    force, height, fit = pair
    if force is None:
        return None
    gravity, channel = surface_gravity(planet), force.channel
    increments = channel.role == "delta_v"
    gyros = ranked(channels, "delta_angle", "gyro") if increments else ranked(channels, "gyro")
    taken = [channel, *([height.channel] if height else [])]
    gyros = [each for each in gyros if not any(map(each.shares_columns, taken))]
    gyros.sort(key=lambda each: each.cost + _distance(each, channel))
    if increments:  # beside increments, a rate is one too
        gyros = [
            _as_increments(each) if each.role == "gyro" else each
            for each in gyros
            if each.record is channel.record
        ]
    on_the_ground = Motion(force.series).feels(gravity) and not force.restored
    if not (on_the_ground or (planet.name == "earth" and (force.shows_gravity or fit.agrees))):
        if planet.name != "earth" or not any(path):
            return _propose_entry(channel, gyros, planet, selection)
        if channel.basis != "flag":
            is_an_imu = len(channel.columns) == 3 and bool(gyros) and not channel.derived
            why = "it shows neither gravity nor the climb"
            selection.leave_out(channel, why, conflicts=is_an_imu or _conflicts(pair))
            return None
    for slow in [each for each in gyros if each.series.step >= SLOWEST_STEP_S and each.basis != "flag"]:
        if any(path) and not increments:
            selection.leave_out(slow, f"{1 / slow.series.step:.2g} Hz is too slow to follow the attitude")
            gyros.remove(slow)
    if force.axis is None and (
        chosen := choose_gyros(gyros, force.series, path, gravity, reversible=not channel.axes_are_stated)
    ):
        if not chosen.refuted or chosen.channel.basis == "flag" or increments:
            return _propose_imu(force, chosen, fit.agrees)
        selection.leave_out(chosen.channel, "no unit or order makes them follow the track", conflicts=True)
    if increments:
        raise InputError(f"{channel.record.table.path}: no angle increments go with {channel.names}")
    if gyros and force.restored and gyros[0].basis != "values":
        selection.leave_out(
            gyros[0], f"gyros need three accelerometers that feel gravity, unlike {channel.names}"
        )
    return _propose_without_gyros(pair, path, gravity, selection)


def _as_increments(rates: Channel) -> Channel:
    """A rate that a flag or a profile states is an angle for each time step."""
    if not rates.unit:
        return replace(rates, role="delta_angle")
    return replace(
        rates, role="delta_angle", unit="rad", scale=rates.statements[0].factor * rates.series.step
    )


def _conflicts(pair: Pair) -> bool:
    """Whether an accelerometer contradicts the height, and has more than a name to show that it is one."""
    assert pair.force
    return pair.fit.contradicts and (pair.force.shows_gravity or bool(pair.force.channel.statements))


def _distance(gyro: Channel, accel: Channel) -> float:
    """Of several gyros, an accelerometer's own is the one beside it."""
    if gyro.record is not accel.record:
        return 1.0
    return min(0.01 * abs(gyro.columns[0].number - accel.columns[0].number), 0.5)


def _read_force(proposal: Proposal, force: Force, agrees: bool, sign: float = 1.0, remark: str = "") -> None:
    channel = force.channel
    why = "in this unit it agrees with the height" if agrees else "in this unit it falls at 1 g"
    scaling = force.scaling._replace(why=force.scaling.why or why)
    order = None if force.axis is None else [force.axis]
    proposal.read(channel.role, channel, scaling, remark, order, sign)
    if channel.gravity:
        proposal.read("gravity", channel.gravity, scaling, "the logger took it out of accel", order, sign)


def _propose_imu(force: Force, gyros: Gyros, agrees: bool) -> Proposal:
    channel, scaling, axes = gyros[:3]
    proposal = Proposal.of("increments" if force.channel.role == "delta_v" else "imu", force.channel)
    proposal.gyros = gyros
    if gyros.reversed_force:
        _read_force(proposal, force, agrees, -1.0, "its sign is reversed to agree with the fixes")
    else:
        _read_force(proposal, force, agrees)
    remark = "" if axes == AS_NAMED else "the sensors agree best with these signs, in this order"
    proposal.read(channel.role, channel, scaling, remark, list(axes.order), np.array(axes.signs))
    return proposal


def _propose_without_gyros(pair: Pair, path: Path, gravity: float, selection: Selection) -> Proposal | None:
    """An accelerometer alone is of use for as long as one of its axes stays upright."""
    force, height, fit = pair
    assert force
    motion, channel = Motion(force.series), force.channel
    launches = motion.launches(gravity)
    # The size of a force can agree with the climb whichever way it points, and a ground track needs that way.
    upright = fit.agrees and (force.axis is not None or not path.horizontal)
    followed = upright or (launches and not fit.contradicts) or (motion.never_moves and not path.horizontal)
    if any(path) and not followed and channel.basis != "flag":
        selection.leave_out(
            channel, "there are no gyros to say which way it points", conflicts=_conflicts(pair)
        )
        return None
    if not (any(path) or launches or motion.never_moves):
        raise InputError(
            f"{channel.record.table.path}: {channel.names} moves, but shows no launch, and nothing "
            "can follow it without gyros, a barometer or a receiver. Give their tables too, or name their "
            "columns with --use"
        )
    up = motion.first_force / (np.linalg.norm(motion.first_force) or 1)
    if force.axis is None and launches and not channel.gravity and np.abs(up).max() > 0.95:
        # A spin pushes the other axes outwards, and with no gyros that would add up to a speed.
        force = force._replace(
            axis=int(np.argmax(np.abs(up))), sign=float(np.sign(up[np.argmax(np.abs(up))]))
        )
    proposal = Proposal.of("imu", channel)
    restored = "the logger took gravity out, and offset puts it back" if force.restored else ""
    _read_force(proposal, force, fit.agrees, force.sign, restored)
    if force.restored:
        proposal.keys["accel"]["offset"] = rounded(
            force.restored / UNITS["acceleration"][proposal.keys["accel"]["unit"]], 6
        )
    if force.axis is not None and len(channel.columns) > 1:
        proposal.keys.pop("zero_is_missing", None)
    proposal.put("no_gyros", True, "it is taken to stay upright")
    if launches:
        speed = Motion(force.series).speed_gained(gravity)
        top = int(np.argmax(speed))
        # Gravity that was taken out of three axes can be put back on one only while the rocket is upright.
        tilts = force.restored and len(channel.columns) == 3
        slowed = force.series.time[top:][speed[top:] < (speed[top] / 2 if tilts else 0)]
        proposal.end_s = peak_s(height.series) if height and not tilts else None
        proposal.end_s = proposal.end_s or (float(slowed[0]) if len(slowed) else None)
    return proposal


def _propose_entry(channel: Channel, gyros: list[Channel], planet: Planet, selection: Selection) -> Proposal:
    """With no gravity to go by, the unit is the header's or SI."""
    scaling = min(force_scalings(channel, surface_gravity(planet)), key=lambda each: each.cost)
    scaling = scaling._replace(why=scaling.why or 'the usual unit; it could also be "g"')
    force = channel.series.scaled(scaling.factor)
    gained = np.asarray(np.trapezoid(force.values, force.time, axis=0))
    if planet.name == "earth" and np.linalg.norm(gained) < _LEAST_ENTRY_MPS:
        raise InputError(
            f"{channel.record.table.path}: {channel.names} never reads 1 g, and no other sensor can "
            "follow the flight. If the logger took gravity out, give its table of gravity or of total "
            f"acceleration too. If the unit is another, give it, as in {use_flag(channel, scaling)}"
        )
    selection.entry = True
    if gyros and len(channel.columns) == 3:
        proposal = Proposal.of("increments" if channel.role == "delta_v" else "imu", channel)
        proposal.read(channel.role, channel, scaling)
        proposal.read(gyros[0].role, gyros[0], choose(rate_scalings(gyros[0], force, 0.0)))
        return proposal
    if channel.role == "delta_v":
        raise InputError(f"{channel.record.table.path}: no angle increments go with {channel.names}")
    axis = int(np.argmax(np.abs(gained)))
    proposal = Proposal.of("accel", channel)
    sign = -1.0 if gained[axis] < 0 else 1.0
    proposal.read("accel", channel, scaling, "deceleration counts as positive", [axis], sign)
    return proposal
