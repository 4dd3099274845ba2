"""Finds what real records are known to hold: disorder, repeats, gaps, resets, sign flips and spikes."""

import numpy as np
from numpy.typing import NDArray

from nav.arrays import Array

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


def usual_step(time: Array) -> float:
    """The median time between samples, or 0 where there is none."""
    steps = np.abs(np.diff(time))
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0


def find_gaps(time: Array, longer: float = 1.75) -> Indices:
    """The rows that a gap follows. A step is judged against its neighbours, as a record may change rate."""
    steps = np.diff(time)
    if len(steps) < 2:
        return np.empty(0, dtype=np.intp)
    long = np.flatnonzero(steps > longer * np.median(steps))
    around = np.pad(steps, 4, mode="reflect")[np.add.outer(long, [0, 1, 2, 3, 5, 6, 7, 8])]
    return long[steps[long] > longer * np.sort(around, axis=1)[:, -3]]


def find_strays(time: Array) -> Mask:
    """Single stamps far from two neighbours that agree with each other, such as a zero."""
    stray = np.zeros(len(time), dtype=bool)
    if len(time) < 10:
        return stray
    far = 100 * usual_step(time)
    steps = np.abs(np.diff(time))
    stray[1:-1] = (steps[:-1] > far) & (steps[1:] > far) & (np.abs(time[2:] - time[:-2]) < far / 10)
    # An end has one neighbour, so it must lie further off than the rest of the record is long.
    length = max(far, 10 * float(np.ptp(time[1:-1][~stray[1:-1]])))
    stray[0], stray[-1] = steps[0] > length and not stray[1], steps[-1] > length and not stray[-2]
    return stray


def find_restart(time: Array, values: Array, least_rows: int = 20) -> int | None:
    """The row at which a clock starts again. Sorting would shuffle the two records into one."""
    edges = np.concatenate([[0], np.flatnonzero(np.diff(time) < 0) + 1, [len(time)]])
    long = np.diff(edges) >= least_rows
    for run in np.flatnonzero(long[:-1] & long[1:]):
        start, row, stop = edges[run : run + 3]
        earlier, later = time[start:row], time[row:stop]
        within = (
            np.flatnonzero(later >= earlier[0]) if later[-1] >= earlier[0] else np.empty(0, dtype=np.intp)
        )
        within = within[later[within] <= earlier[-1]]
        twins = start + np.searchsorted(earlier, later[within])
        sent_twice = np.array_equal(values[twins], values[row + within], equal_nan=True)
        if len(within) >= least_rows and (earlier >= later[0]).sum() >= least_rows and not sent_twice:
            return int(row)
    return None


def find_held(values: Array) -> Mask:
    """The rows that repeat the reading before them."""
    return np.concatenate([[False], (values[1:] == values[:-1]).all(axis=1)])


def find_resets(total: Array) -> Mask:
    """The rows at which a running total fell back to zero, by a jump far larger than the one before."""
    size = np.linalg.norm(total, axis=1)
    jump = np.linalg.norm(np.diff(total, axis=0, prepend=total[:1]), axis=1)
    return (size < 0.2 * np.roll(size, 1)) & (jump > 10 * np.roll(jump, 1))


def make_continuous(quaternions: Array) -> int:
    """q and -q are one attitude. Turn signs in place so that neighbours agree, and count the flips."""
    flips = np.sum(quaternions[1:] * quaternions[:-1], axis=1) < 0
    quaternions[1:] *= np.where(np.cumsum(flips) % 2, -1.0, 1.0)[:, None]
    return int(flips.sum())


def find_spikes(time: Array, reading: Array, above: float, longest_s: float) -> Mask:
    """Brief departures from the running median, with their tails. The median follows a real step."""
    from scipy import ndimage

    half = int(np.clip(round(longest_s / (usual_step(time) or longest_s)), 1, 500))
    departure = np.abs(reading - ndimage.median_filter(reading, size=2 * half + 1, mode="nearest"))
    return ndimage.binary_dilation(departure > above, iterations=half, mask=departure > above / 50)
