"""From the quantities that a table gives to the fields that each kind of sample carries."""

from datetime import datetime

import numpy as np

from bus.samples import FIELDS
from nav import frames
from nav.arrays import Array
from nav.errors import InputError
from nav.settings.entry import Entry
from nav.settings.installation import Installation
from nav.settings.planets import Planet
from sensors import cleaning
from sensors.columns import Mapped
from sensors.records.rows import Rows
from sensors.source import TableSource

_NED_FROM_ENU = np.array([0, 1, 1, 0]) / np.sqrt(2)


def finish(rows: Rows, mapped: Mapped, sensor: Installation, planet: Planet, entry: Entry | None) -> None:
    source = mapped.source
    if source.gravity:
        rows.values[:, mapped.spans["accel"]] += rows.values[:, mapped.spans["gravity"]]
        rows.drop("incomplete_rows", np.isnan(rows.values[:, mapped.spans["accel"]].sum(axis=1)))
    rows.values = np.ascontiguousarray(rows.values[:, : len(FIELDS[sensor.kind])])
    if source.no_gyros:
        rows.values[:, mapped.spans["accel"].stop :] = 0.0
    elif sensor.kind == "increments":
        _finish_increments(rows, source, sensor)
    elif sensor.kind == "attitude":
        _finish_attitude(rows, source, sensor, planet, interpolated=len(mapped.channels) > 1)
    elif sensor.kind == "velocity":
        _finish_velocity(rows, source)
    elif sensor.kind == "beams":
        _check_beams(source, sensor)
    elif source.latitude and source.latitude.geodetic:
        _to_planetocentric(rows, planet, getattr(entry, "height_m", 0.0))


def _finish_increments(rows: Rows, source: TableSource, sensor: Installation) -> None:
    after_gap = cleaning.find_gaps(rows.time) + 1
    if not source.interval:
        usual = source.interval_s or cleaning.usual_step(rows.time) or 1 / sensor.instrument.rate_hz
        spans = np.full(len(rows.time), usual)
        if not source.interval_s:
            spans[1:] = np.round(np.diff(rows.time), 9)
            spans[after_gap] = usual  # the rows that were lost took their increments with them
        rows.values[:, 6] = spans
    unknown = np.zeros(len(rows.time), dtype=bool)
    for quantity, total in ((source.delta_v, rows.values[:, :3]), (source.delta_angle, rows.values[:, 3:6])):
        if quantity and quantity.summed:
            resets = cleaning.find_resets(total)
            rows.count("resets", (resets & ~unknown).sum())
            unknown |= resets
            unknown[0] = unknown[after_gap] = True
            total[1:] = np.diff(total, axis=0)
    rows.drop("rows_without_increment", unknown | ~(rows.values[:, 6] >= 1e-9))


def _finish_attitude(
    rows: Rows, source: TableSource, sensor: Installation, planet: Planet, *, interpolated: bool
) -> None:
    given, local = source.quaternion, sensor.attitude_frame == "local"
    if not local and (given is None or given.reference == "enu"):
        raise InputError(
            f"sensor {sensor.name!r}: its table's attitude refers to north and the vertical, "
            'so the sensor needs attitude_frame = "local"'
        )
    if given is None:
        quaternions = _from_euler(*rows.values[:, 3:6].T)
        cleaning.make_continuous(quaternions)
        rows.values[:, 3:] = quaternions
        return
    length = np.linalg.norm(rows.values[:, 3:], axis=1)
    wrong = np.abs(length - 1) > (0.3 if interpolated else 0.01)  # a chord is shorter than its arc
    rows.warn(wrong, "left out a quaternion whose length is not 1")
    rows.drop("bad_quaternions", wrong)
    quaternions = rows.values[:, 3:] / length[~wrong, None]
    if given.order == "xyzw":
        quaternions = np.roll(quaternions, 1, axis=1)
    if given.inverse:
        quaternions[:, 1:] *= -1
    rows.count("sign_flips", cleaning.make_continuous(quaternions))
    if given.reference == "enu":
        quaternions = _then(quaternions, _NED_FROM_ENU)
    if given.j2000_epoch_tdb:
        if planet.name != "mars" or local:
            raise InputError(f"{rows.table.place}: j2000_epoch_tdb is only for an inertial attitude at Mars")
        days = (given.j2000_epoch_tdb.replace(tzinfo=None) - datetime(2000, 1, 1, 12)).total_seconds() / 86400
        quaternions = _then(quaternions, frames.matrix_quaternion(frames.rot_mars_fixed_from_j2000(days)))
    rows.values[:, 3:] = quaternions


def _then(quaternions: Array, turn: Array) -> Array:
    """Each rotation, followed by `turn`."""
    w, x, y, z = turn
    return quaternions @ np.array([[w, x, y, z], [-x, w, z, -y], [-y, -z, w, x], [-z, y, -x, w]])


def _from_euler(roll: Array, pitch: Array, heading: Array) -> Array:
    """From north, east and down: heading about z, then pitch about the new y, then roll about the new x."""
    halves = np.array([roll, pitch, heading]) / 2
    (cr, cp, ch), (sr, sp, sh) = np.cos(halves), np.sin(halves)
    return np.column_stack(
        [
            cr * cp * ch + sr * sp * sh,
            sr * cp * ch - cr * sp * sh,
            cr * sp * ch + sr * cp * sh,
            cr * cp * sh - sr * sp * ch,
        ]
    )


def _finish_velocity(rows: Rows, source: TableSource) -> None:
    if source.track:
        speed, track = rows.values[:, :2].T
        rows.values[:, :2] = np.column_stack([speed * np.cos(track), speed * np.sin(track)])
    if source.climb:
        rows.values[:, 2] *= -1


def _check_beams(source: TableSource, sensor: Installation) -> None:
    beams = len(sensor.beams_body or ())
    for key, quantity in (("range", source.range), ("range_rate", source.range_rate)):
        if quantity and len(quantity.columns) != beams:
            raise InputError(
                f"sensor {sensor.name!r}: beams_body has {beams} beam(s), "
                f"but its table's {key} has {len(quantity.columns)} column(s)"
            )


def _to_planetocentric(rows: Rows, planet: Planet, default_height_m: float) -> None:
    lat, lon, height = rows.values.T
    position = frames.geodetic_to_fixed(
        planet, lat, lon, np.where(np.isnan(height), default_height_m, height)
    )
    place = frames.to_spherical(position, np.zeros_like(position))
    rows.values = np.column_stack([place.lat, place.lon, np.where(np.isnan(height), np.nan, place.radius)])
