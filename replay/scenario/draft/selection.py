"""Weighs the evidence on a survey's channels, and proposes the flight's sensors."""

from dataclasses import replace

import numpy as np

from nav.errors import InputError
from nav.settings.planets import Planet
from replay.scenario.draft import aids
from replay.scenario.draft.attitude import Path
from replay.scenario.draft.channels import EVEN, Channel, Scaling, ranked
from replay.scenario.draft.fallbacks import receiver_fallbacks
from replay.scenario.draft.motion import SLOWEST_STEP_S, Motion
from replay.scenario.draft.page import rounded
from replay.scenario.draft.proposal import Proposal, Selection, use_flag
from replay.scenario.draft.rotation import AS_NAMED, Gyros, rank_gyros
from replay.scenario.draft.survey import Survey
from replay.scenario.draft.units import force_scalings, rate_scalings
from replay.scenario.draft.vertical import Force, Pair, Vertical, choose_vertical, peak_s, surface_gravity

_LEAST_ENTRY_MPS = 100.0
_NOTICEABLE_M = 5.0


def select(found: Survey, planet: Planet) -> list[Selection]:
    """The likeliest reading of the flight, and then those to try if the filter does not trust it."""
    selection, channels = Selection(notes=list(found.notes)), list(found.channels)
    fixes = aids.find_fixes(channels, planet, selection)
    heights = sorted(
        ranked(channels, "pressure", "height"),
        key=lambda each: (each.derived, each.cost + 2 * (each.role == "height")),
    )
    if fixes and fixes.height and len(fixes.height.series) >= 2:
        heights.insert(sum(not each.derived for each in heights), fixes.height)
    accels = [each for each in ranked(channels, "accel", "delta_v") if len(each.series) >= 5]
    vertical = choose_vertical(accels, heights, planet)
    height = vertical.best.height
    path = Path(height and height.series, fixes.horizontal if fixes and len(fixes.horizontal) >= 5 else None)
    movers = _propose_motion(vertical, channels, path, planet, selection)
    if height and height.channel.role != "gnss_height":
        barometer = Proposal.of("baro" if height.channel.role == "pressure" else "height", height.channel)
        agrees = "in this unit it agrees with the accelerometer" if vertical.best.fit.agrees else ""
        barometer.read(height.channel.role, height.channel, height.scaling, height.scaling.why or agrees)
        selection.sensors.append(barometer)
    if fixes:
        selection.sensors.append(aids.propose_position(fixes, height, selection))
        selection.sensors += filter(None, [aids.propose_velocity(channels, fixes)])
    selection.sensors += filter(None, [aids.propose_range(channels, height, selection)])
    _doubt_units(vertical, selection, flies=bool(movers))
    timings = [
        each.timing for proposal in movers + selection.sensors for each in proposal.channels if each.timing
    ]
    if not vertical.best.fit.agrees and not (
        vertical.best.force and Motion(vertical.best.force.series).never_moves
    ):
        selection.doubts += dict.fromkeys(each.doubt for each in timings if each.doubt)
    used = {record.table.path for each in movers + selection.sensors for record, _ in each.columns}
    for record in found.foreign if len(used) > 1 else []:
        if record.table.path in used:
            selection.doubts.append(
                f"{record.table.path.name} keeps a clock of its own, and is taken to start with the others. "
                "Set its time.zero to what that clock read at t = 0"
            )
    selections = [replace(selection, sensors=[mover, *selection.sensors]) for mover in movers]
    force, _, fit = vertical.best
    barometric = height and height.channel.role != "gnss_height"
    if (
        movers
        and fixes
        and height
        and barometric
        and force
        and fit.agrees
        and Motion(force.series).launches(surface_gravity(planet))
    ):
        # After the other readings of its gyros, which the fixes may bear out, and before doing without them.
        place = max(1, sum(each.has_gyros for each in movers))
        selections[place:place] = receiver_fallbacks(selections[0], fixes, height)
    return selections or [selection]


def is_close_call(chosen: Selection, other: Selection) -> bool:
    """Whether another order or sign of the gyros is about as likely."""
    ours, theirs = chosen.sensors[0].gyros, other.sensors[0].gyros
    if not ours or not theirs or ours.axes == theirs.axes:
        return False
    return not ours.scaling.differs(theirs.scaling) and theirs.cost < ours.cost + EVEN


def doubt_between(chosen: Selection, other: Selection) -> str | None:
    """What to say if the filter finds two readings equally good."""
    ours, theirs = chosen.sensors[0].gyros, other.sensors[0].gyros
    return (
        _either(ours.channel, ours.scaling, theirs.scaling)
        if ours and theirs and ours.rivals(theirs)
        else None
    )


def _propose_motion(
    vertical: Vertical, channels: list[Channel], path: Path, planet: Planet, selection: Selection
) -> list[Proposal]:
    force, height, fit = vertical.best
    if force is None:
        return []
    gravity = surface_gravity(planet)
    increments = force.channel.role == "delta_v"
    gyros = ranked(channels, "delta_angle", "gyro") if increments else ranked(channels, "gyro")
    taken = [force.channel, *([height.channel] if height else [])]
    gyros = [each for each in gyros if not any(map(each.shares_columns, taken))]
    gyros.sort(key=lambda each: each.cost + _distance(each, force.channel))
    if increments:  # beside increments, a rate is one too
        gyros = [
            Channel("delta_angle", each.record, each.columns, each.basis, each.cost, timing=each.timing)
            if each.role == "gyro"
            else each
            for each in gyros
            if each.record is force.channel.record
        ]
    on_the_ground = Motion(force.series).feels(gravity) and not force.restored
    if not (on_the_ground or (planet.name == "earth" and (force.backed or fit.agrees))):
        if planet.name != "earth" or not any(path):
            return [_propose_entry(force.channel, gyros, planet, selection)]
        selection.notes.append(f"not used: {force.channel.names}, which shows neither gravity nor the climb")
        return []
    gyros = [each for each in gyros if each.series.step < SLOWEST_STEP_S or increments or not any(path)]
    if force.axis is None and (readings := rank_gyros(gyros, force.series, path, gravity)):
        proposals = [_propose_imu(force, each, fit.agrees) for each in readings]
        # A rocket's gyros may fail it, as in a spin past their range, and its climb can do without them.
        climbs = fit.agrees and not increments and Motion(force.series).launches(gravity)
        if (
            climbs
            and gyros[0].basis != "flag"
            and (last := _propose_without_gyros(vertical.best, path, gravity, selection))
        ):
            last.put("no_gyros", True, f"with {gyros[0].names}, the sensors agree in no reading")
            proposals.append(last)
        return proposals
    if increments:
        raise InputError(
            f"{force.channel.record.table.path}: no angle increments go with {force.channel.names}"
        )
    return list(filter(None, [_propose_without_gyros(vertical.best, path, gravity, selection)]))


def _distance(gyro: Channel, accel: Channel) -> float:
    """Of several gyros, an accelerometer's own is the one beside it."""
    if gyro.record is not accel.record:
        return 1.0
    return min(0.01 * abs(gyro.columns[0].number - accel.columns[0].number), 0.5)


def _why(force: Force, agrees: bool) -> str:
    return force.scaling.why or (
        "in this unit it agrees with the height" if agrees else "in this unit it falls at 1 g"
    )


def _read_force(proposal: Proposal, force: Force, sign: float, remark: str) -> None:
    channel = force.channel
    proposal.read(channel.role, channel, channel.quantity(force.scaling, signs=sign), remark)
    if channel.gravity:
        quantity = channel.gravity.quantity(force.scaling, signs=sign)
        proposal.read("gravity", channel.gravity, quantity, "the logger took it out of accel")


def _propose_imu(force: Force, gyros: Gyros, agrees: bool) -> Proposal:
    channel, scaling, axes = gyros[:3]
    proposal = Proposal.of("increments" if force.channel.role == "delta_v" else "imu", force.channel)
    proposal.gyros = gyros
    turned = "; its sign is reversed to agree with the fixes" if gyros.reversed_force else ""
    _read_force(proposal, force, -1.0 if gyros.reversed_force else 1.0, _why(force, agrees) + turned)
    why = scaling.why or "the sensors agree in this unit"
    why += "" if axes == AS_NAMED else "; the sensors agree only with these signs, in this order"
    proposal.read(
        channel.role, channel, channel.quantity(scaling, list(axes.order), np.array(axes.signs)), why
    )
    return proposal


def _propose_without_gyros(pair: Pair, path: Path, gravity: float, selection: Selection) -> Proposal | None:
    """An accelerometer alone is of use for as long as one of its axes stays upright."""
    force, height, fit = pair
    assert force
    motion, channel = Motion(force.series), force.channel
    launches = motion.launches(gravity)
    if any(path) and not (
        fit.agrees or (launches and not fit.contradicts) or (motion.never_moves and not path.horizontal)
    ):
        selection.notes.append(f"not used: {channel.names}, as there are no gyros to say which way it points")
        return None
    if not (launches or fit.agrees or motion.never_moves):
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
    if force.axis is None:
        _read_force(proposal, force, 1.0, _why(force, fit.agrees))
    else:
        quantity = channel.quantity(force.scaling, [force.axis], force.sign)
        if force.restored:
            quantity["offset"] = rounded(force.restored * force.scaling.scale / force.scaling.factor, 6)
        restored = "; the logger took gravity out, and offset puts it back" if force.restored else ""
        proposal.read("accel", channel, quantity, _why(force, fit.agrees) + restored)
        if len(channel.columns) > 1:
            proposal.keys.pop("zero_is_missing", None)
    proposal.put("no_gyros", True, "it is taken to stay upright")
    if launches:
        speed = Motion(force.series).speed_gained(gravity)
        top = int(np.argmax(speed))
        falling = force.series.time[top:][speed[top:] < 0]
        proposal.end_s = peak_s(height.series) if height else None
        proposal.end_s = proposal.end_s or (float(falling[0]) if len(falling) else None)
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
        proposal.read(
            gyros[0].role, gyros[0], min(rate_scalings(gyros[0], force, 0.0), key=lambda each: each.cost)
        )
        return proposal
    if channel.role == "delta_v":
        raise InputError(f"{channel.record.table.path}: no angle increments go with {channel.names}")
    axis = int(np.argmax(np.abs(gained)))
    proposal = Proposal.of("accel", channel)
    quantity = channel.quantity(scaling, [axis], -1.0 if gained[axis] < 0 else 1.0)
    proposal.read("accel", channel, quantity, f"{scaling.why}. Deceleration counts as positive")
    return proposal


def _doubt_units(vertical: Vertical, selection: Selection, *, flies: bool) -> None:
    force, height, fit = vertical.best
    if selection.entry:
        return
    moves = (
        height
        and np.ptp(np.quantile(height.series.values, [0.01, 0.99])) > _NOTICEABLE_M + 5 * height.series.noise
    )
    for rival in vertical.rivals:
        if moves and height and rival.height and rival.height.scaling.differs(height.scaling):
            selection.doubts.append(_either(height.channel, height.scaling, rival.height.scaling))
            return
        if flies and force and rival.force and rival.force.scaling.differs(force.scaling):
            selection.doubts.append(_either(force.channel, force.scaling, rival.force.scaling))
            return
    guessed = height and height.channel.role == "height" and not height.scaling.why
    timed = height and height.channel.timing and not height.channel.timing.remark.startswith("guessed")
    if force and height and fit.contradicts and moves and (guessed or not (flies or timed)):
        selection.doubts.append(
            f"{force.channel.names} and {height.channel.names} agree in no usual unit. Check the unit of "
            f"time, and name the columns and units, as in {use_flag(height.channel, height.scaling)}"
        )


def _either(channel: Channel, chosen: Scaling, rival: Scaling) -> str:
    return (
        f"the data cannot tell the unit of {channel.names}. Confirm the draft's with "
        f"{use_flag(channel, chosen)}, or give {use_flag(channel, rival)}"
    )
