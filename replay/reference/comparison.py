"""Our estimates against a reference, at the times of its rows."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nav import frames
from nav.arrays import Array
from nav.settings.planets import Planet
from replay.recording.attitude import QUATERNION, attitude_angles, latitude_of_vertical
from replay.recording.milestones import geodetic
from replay.recording.state_table import FIRST, column_name
from replay.reference.fields import FIELDS, MAP_TERMS
from replay.reference.trajectory import Samples, Trajectory

DATUM_S = 2.0  # heights above an unknown datum are matched to ours over this long
_DIRECTION_SIGMAS = 10.0  # a velocity has a direction once it is this far from zero: known to about 6°
_STEEPEST_PITCH = np.radians(80.0)  # nearer the vertical, a small tilt swings roll and yaw widely
_ZERO_IF_UNKNOWN = ("density_kg_m3", "pressure_pa", "dynamic_pressure_pa", "mach")


class Difference(NamedTuple):
    """One field, at the times where both have it. In SI units and radians."""

    time: Array
    ours: Array
    difference: Array  # ours less theirs
    sigma: Array  # ours; NaN where the estimate has none
    metres_per_rad: Array | None = None  # of a latitude or a longitude


class Result(NamedTuple):
    name: str
    differences: dict[str, Difference]  # by field
    notes: list[str]

    def figures(self) -> dict[str, dict[str, Any]]:
        """By the name of a column of estimates.csv, in that column's unit."""
        return {column_name(name): _figures(name, each) for name, each in self.differences.items()}

    def summary(self) -> dict[str, Any]:
        """The keys that summary.json gains."""
        return {"reference": self.figures(), "reference_about": {"name": self.name, "notes": self.notes}}


class Comparison:
    """Takes a pass's estimates in blocks, in bounded memory. How they are cut into blocks changes nothing."""

    def __init__(self, reference: Trajectory, fields: Sequence[str]) -> None:
        self._reference, self._fields = reference, list(fields)
        self._clock = self._fields.index("t_s")
        self._wrapping = [place for place, name in enumerate(fields) if name.endswith("_rad")]
        self._quaternion = [place for place, name in enumerate(fields) if name in QUATERNION]
        self._latest = np.empty((0, len(fields)))  # at the last two times, for the next block to follow on
        self._ours = [np.full((len(table.time), len(fields)), np.nan) for table in reference.tables]

    def add(self, block: Array) -> None:
        rows = np.concatenate([self._latest, block[np.isfinite(block[:, self._clock])]])
        time = np.maximum.accumulate(rows[:, self._clock])
        last = np.flatnonzero(np.diff(time, append=np.inf) > 0)  # it has drawn on every sample of its time
        if not len(last):
            return
        time, self._latest = time[last], rows[last[-2:]]
        for table, ours in zip(self._reference.tables, self._ours, strict=True):
            within = slice(
                np.searchsorted(table.time, time[0]), np.searchsorted(table.time, time[-1], "right")
            )
            wanted = table.time[within]
            before, after = np.searchsorted(time, wanted, "right") - 1, np.searchsorted(time, wanted)
            step = time[after] - time[before]
            share = (wanted - time[before]) / np.where(step > 0, step, 1.0)
            share[step > self._reference.longest_step_s] = np.nan
            ours[within] = self._between(rows[last[before]], rows[last[after]], share)

    def _between(self, before: Array, after: Array, share: Array) -> Array:
        """Halfway from 359° to 1° is 0°, and halfway from q to -q is q."""
        with np.errstate(all="ignore"):
            after[:, self._quaternion] *= np.sign((before * after)[:, self._quaternion].sum(axis=1))[:, None]
            change = after - before
            change[:, self._wrapping] = _shortest(change[:, self._wrapping])
            return before + share[:, None] * change

    def result(self) -> Result:
        reference, found, notes = self._reference, {}, list(self._reference.notes)
        with np.errstate(all="ignore"):
            for table, rows in zip(reference.tables, self._ours, strict=True):
                ours = _with_map_terms(dict(zip(self._fields, rows.T, strict=True)), reference.planet)
                for name, each in self._differences(table, ours, notes):
                    known = np.isfinite(each.difference)
                    if known.any():
                        found[name] = Difference._make(None if part is None else part[known] for part in each)
        if not found:
            notes.append("nothing was compared: it and the estimates share no quantity at any time")
        return Result(reference.name, {name: found[name] for name in FIELDS if name in found}, notes)

    def _differences(
        self, table: Samples, ours: dict[str, Array], notes: list[str]
    ) -> Iterator[tuple[str, Difference]]:
        for term, theirs in table.values.items():
            if term not in ours:
                continue
            name, difference = MAP_TERMS.get(term, term), ours[term] - theirs
            difference = _shortest(difference) if name.endswith("_rad") else difference
            difference[~_has_meaning(name, ours, theirs)] = np.nan
            if term == "height_m" and self._reference.has_unknown_datum and np.isfinite(difference).any():
                times = np.where(np.isfinite(difference), table.time, np.inf)
                shift = np.median(difference[times <= times.min() + DATUM_S])
                difference -= shift
                notes.append(
                    f"its heights were shifted by {shift:+z.2f} m, to agree with ours from "
                    f"t = {times.min():z.1f} s for {DATUM_S:g} s, so only changes of height are compared"
                )
            sigma = ours.get(FIELDS[name].sigma or "", np.full(len(theirs), np.nan))
            radius = ours["radius_m"]
            arc = {"lat_rad": radius, "lon_rad": radius * np.cos(ours["lat_rad"])}.get(name)
            yield (
                name,
                Difference(table.time, ours[name], difference, sigma if arc is None else sigma / arc, arc),
            )
            if name == "radius_m" and "altitude_m" in ours and not self._reference.has("altitude_m"):
                # Both stand on our ground. A radar may know our altitude well, but not that ground's level.
                sigma = np.fmax(sigma, ours.get("sigma_altitude_m", sigma))
                yield "altitude_m", Difference(table.time, ours["altitude_m"], difference, sigma)


def _shortest(turn: Array) -> Array:
    """A small angle keeps all its digits."""
    return np.where(np.abs(turn) > np.pi, frames.wrapped(turn), turn)


def _with_map_terms(ours: dict[str, Array], planet: Planet) -> dict[str, Array]:
    """Also as a map or an autopilot would give them. Their vertical leans from the radius, by `tilt`."""
    ours = dict.fromkeys(FIRST, np.full(len(ours["t_s"]), np.nan)) | ours  # a plug-in may leave some out
    lat, height = geodetic(planet, ours["radius_m"], ours["lat_rad"])
    tilt = latitude_of_vertical(ours, planet) - ours["lat_rad"]
    level, up = ours["speed_mps"] * np.cos(ours["fpa_rad"]), ours["speed_mps"] * np.sin(ours["fpa_rad"])
    up = ours.get("vertical_speed_mps", up)
    north, east = level * np.cos(ours["azimuth_rad"]), level * np.sin(ours["azimuth_rad"])
    terms = {
        "height_m": height,
        "geodetic_lat_rad": lat,
        "vertical_speed_mps": up,
        "climb_mps": up * np.cos(tilt) + north * np.sin(tilt),
        "track_rad": np.arctan2(east, north * np.cos(tilt) - up * np.sin(tilt)),
    }
    return terms | attitude_angles(ours, planet) | ours


def _has_meaning(name: str, ours: dict[str, Array], theirs: Array) -> NDArray[np.bool_]:
    """A vehicle at rest has no direction of travel, and one that points straight up has no yaw."""
    if name in ("fpa_rad", "azimuth_rad", "alpha_rad", "beta_rad"):
        speed = ours["speed_mps"] * (np.cos(ours["fpa_rad"]) if name == "azimuth_rad" else 1.0)
        return speed > _DIRECTION_SIGMAS * ours["sigma_speed_mps"]
    if name in ("roll_rad", "yaw_rad"):
        return np.abs(ours["pitch_rad"]) < _STEEPEST_PITCH
    return (ours[name] != 0) & (theirs != 0) if name in _ZERO_IF_UNKNOWN else np.isfinite(theirs)


def _figures(name: str, each: Difference) -> dict[str, Any]:
    bounded = each.sigma > 0
    with np.errstate(all="ignore"):
        in_sigmas = np.abs(each.difference[bounded]) / each.sigma[bounded]
        figures = {
            **_statistics(np.degrees(each.difference) if name.endswith("_rad") else each.difference),
            "worst_sigma": in_sigmas.max() if len(in_sigmas) else np.nan,
            "inside_3_sigma": (in_sigmas <= 3).mean() if len(in_sigmas) else np.nan,
        }
        if each.metres_per_rad is not None:
            figures |= _statistics(each.difference * each.metres_per_rad, "_m")
    known = {key: float(value) if np.isfinite(value) else None for key, value in figures.items()}
    return known | {"samples": len(each.time)}


def _statistics(difference: Array, suffix: str = "") -> dict[str, Any]:
    return {
        f"rms{suffix}": np.sqrt(np.mean(difference**2)),
        f"mean{suffix}": difference.mean(),
        f"worst{suffix}": difference[np.abs(difference).argmax()],
    }
