"""What columns may hold that have no name, or one that says nothing, going by their values alone."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from nav.arrays import Array
from replay.scenario.draft.channels import Channel, Record, Role
from replay.scenario.draft.names import is_described, words
from replay.scenario.draft.series import white_noise
from sensors.tables.model import Column

_COST = 5.0  # of having no name to go by
_MOST_COLUMNS = 24


def unnamed_channels(record: Record, columns: list[Column], missing: set[Role]) -> list[Channel]:
    """Candidates for the roles that no name has filled. Each must still agree with another sensor."""
    columns = [each for each in columns if not is_described(each) and not each.unit][:_MOST_COLUMNS]
    context = words(record.context)
    found: list[tuple[Role, list[Column], float]] = []
    if re.search("radar|lidar|laser|sonar|range", context) and not any(each.name for each in columns):
        ranging: tuple[Role, ...] = ("range", "range_rate")
        return [
            Channel(role, record, [column], "name") for role, column in zip(ranging, columns, strict=False)
        ]
    if "latitude" in missing and (place := _coordinates(columns, context)):
        roles: tuple[Role, ...] = ("latitude", "longitude", "gnss_height")
        found += [(role, [column], 0.0) for role, column in zip(roles, place, strict=False)]
        columns = [each for each in columns if each is not place[0] and each is not place[1]]
    found += _triples(columns)
    for column in columns:
        if _is_air_pressure(_filled(column)):
            found.append(("pressure", [column], 0.0))
        values = _filled(column)
        if np.abs(np.diff(values)).max() < 0.2 * np.ptp(values):  # a height makes no leaps
            found.append(("height", [column], 0.0))
        if not column.name:  # under a name of its own, one column too easily resembles a launch by chance
            found.append(("accel", [column], 1.0))
    return [
        Channel(role, record, members, "values", _COST + cost)
        for role, members, cost in found
        if role in missing or role in ("longitude", "gnss_height")
    ]


def _filled(column: Column) -> Array:
    return column.values[~np.isnan(column.values)]


def _triples(columns: list[Column]) -> Iterator[tuple[Role, list[Column], float]]:
    """Neighbours of like noise. At the start an accelerometer feels gravity, and a gyro next to nothing."""
    for three in zip(columns, columns[1:], columns[2:], strict=False):
        if three[2].number - three[0].number > 2:
            continue
        opening = [_filled(column)[:50] for column in three]
        noises = np.array([np.median(np.abs(np.diff(each))) + 1e-9 for each in opening])
        unlike = float(np.log(noises.max() / noises.min()))
        level = float(np.linalg.norm([np.median(each) for each in opening]))
        if unlike < 2.5:
            yield "accel", list(three), unlike - 1
            if level < 30 * noises.max() + 0.1:
                yield "gyro", list(three), unlike - 1


def _is_air_pressure(values: Array) -> bool:
    """In Pa or hPa: it starts within a hundredth of its highest, and its noise is small."""
    top = float(np.quantile(values, 0.99))
    in_range = 70e3 < top < 108e3 or 700 < top < 1080
    return bool(
        in_range
        and np.median(values[:9]) > 0.99 * top
        and values.std() > 0
        and white_noise(values) < 1e-3 * top
    )


def _coordinates(columns: list[Column], context: str) -> list[Column]:
    """Neighbours in degrees that hardly change, and do so in the fifth decimal or beyond."""
    for index, pair in enumerate(pairwise(columns)):
        lat, lon = (values[values != 0] for values in map(_filled, pair))
        if min(len(lat), len(lon)) < 5 or np.abs(lat).max() > 90 or np.abs(lon).max() > 180:
            continue
        fine = all(np.ptp(each) < 0.5 and np.median(np.abs(np.diff(each))) < 1e-4 for each in (lat, lon))
        if (fine and np.ptp(lat) > 0 and np.ptp(lon) > 0 and abs(lat[0]) > 2) or re.search(
            "gps|gnss", context
        ):
            return columns[index : index + 3]
    return []
