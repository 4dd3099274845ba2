"""Reads the rows that a path passes through, and refuses a table whose columns contradict each other."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from nav.arrays import Array
from nav.errors import InputError
from nav.settings.planets import Planet
from sensors.columns import to_si
from sensors.recorded_path.settings import PathSource
from sensors.records.times import read_times
from sensors.source import Quantity
from sensors.tables import read_table
from sensors.tables.model import DataTable
from sensors.tables.units import Dimension

MAX_NODES = 100_000
_MARGIN = 8  # rows kept beyond each end of the flight, so that the splines' end conditions do not reach it


class Nodes(NamedTuple):
    time: Array
    position: Array
    velocity: Array
    quaternion: Array  # rot_fixed_from_body, scalar first


def read_nodes(source: PathSource, path: Path, planet: Planet, start_s: float, end_s: float) -> Nodes:
    table = read_table(path)
    if table.bad.count:
        raise InputError(f"{path}, line {table.bad.first[0].line}: {table.bad.first[0].cause}")
    time = read_times(table, source.time).seconds
    time = time - (time[0] if source.time.zero == "first" else 0.0) + source.time.offset_s
    if not (rising := np.diff(time) > 0).all():
        raise InputError(f"{path}, line {table.lines[1:][~rising][0]}: a path's times must increase")
    if not time[0] <= start_s < time[-1]:
        raise InputError(
            f"{path}: the path runs from {time[0]:.9g} to {time[-1]:.9g} s, "
            f"which does not hold entry.time_s ({start_s:g})"
        )
    rows = _thinned(time, source.step_s)
    first, last = np.searchsorted(time[rows], [start_s, end_s])
    rows = rows[max(first - _MARGIN, 0) : last + _MARGIN]
    if len(rows) > MAX_NODES:
        raise InputError(f"{path}: the limit for a path is {MAX_NODES:,} rows. Raise truth.path.step_s")
    quaternion = _read(table, source.quaternion, "none")[rows]
    if source.quaternion.order == "xyzw":
        quaternion = np.roll(quaternion, 1, axis=1)
    if source.quaternion.inverse:
        quaternion[:, 1:] *= -1
    position, velocity = _read(table, source.position, "length"), _read(table, source.velocity, "speed")
    nodes = Nodes(time[rows], position[rows], velocity[rows], quaternion)
    for wrong, cause in _faults(nodes, planet):
        if wrong.any():
            raise InputError(f"{path}, line {table.lines[rows][np.argmax(wrong)]}: {cause}")
    return nodes


def _thinned(time: Array, step_s: float) -> np.ndarray:
    rows = [0]
    while (row := max(int(np.searchsorted(time, time[rows[-1]] + 0.99 * step_s)), rows[-1] + 1)) < len(time):
        rows.append(row)
    if rows[-1] != len(time) - 1:  # the last row takes the place of one too close to it
        rows[max(len(rows) - 1, 1) :] = [len(time) - 1]
    return np.array(rows)


def _read(table: DataTable, quantity: Quantity, dimension: Dimension) -> Array:
    values = []
    for column in map(table.column, quantity.columns):
        if column.holds != "number":
            raise InputError(f"{table.path}: {column.title} does not hold numbers")
        values.append(column.values * to_si(table, column, quantity.unit, dimension))
    return np.column_stack(values) * quantity.scale


def _faults(nodes: Nodes, planet: Planet) -> list[tuple[np.ndarray, str]]:
    """For each kind of fault, the rows that have it."""
    mean = np.diff(nodes.position, axis=0) / np.diff(nodes.time)[:, None]
    ends = (nodes.velocity[1:] + nodes.velocity[:-1]) / 2
    # A step in velocity anywhere between two rows moves their mean by at most half of it.
    allowed = 2.0 + np.linalg.norm(np.diff(nodes.velocity, axis=0), axis=1)
    return [
        (~np.isfinite(np.hstack(nodes[1:])).all(axis=1), "the row lacks a value"),
        (np.abs(np.linalg.norm(nodes.quaternion, axis=1) - 1) > 0.01, "the quaternion's length is not 1"),
        (
            np.linalg.norm(nodes.position, axis=1) < 0.9 * planet.polar_radius_m,
            "the position is deep inside the planet. Give it from the planet's centre, and check its unit",
        ),
        (
            np.linalg.norm(mean - ends, axis=1) > allowed,
            "the velocity is not the rate of the position. Both must be in planet-fixed axes; "
            "check their units and the time's",
        ),
    ]
