"""Warnings for readings that no vehicle gives: mostly a wrong unit, sign or axis."""

from collections.abc import Iterator

import numpy as np

from nav.arrays import Array
from nav.settings.entry import Entry, RestEntry, start_state
from nav.settings.installation import MOTION_KINDS, Installation
from nav.settings.planets import ATMOSPHERES, STANDARD_GRAVITY, Planet
from sensors import cleaning
from sensors.columns import Mapped
from sensors.source import Spikes, TableSource

MOST_FORCE_MPS2 = 250 * STANDARD_GRAVITY  # Galileo's probe, the hardest entry flown, stayed under this
MOST_RATE_RADPS = 40.0  # just past the 2000 °/s at which most gyros saturate
# A blunt body's force stays near its axis: C_N is under a tenth of C_A, even at a lifting trim.
MOST_DRAG_ANGLE_DEG = 10.0


def implausible(
    time: Array,
    values: Array,
    mapped: Mapped,
    source: TableSource,
    sensor: Installation,
    planet: Planet,
    entry: Entry | None,
) -> Iterator[str]:
    titles = [
        mapped.placed[index].column.title if index in mapped.placed else "" for index in range(mapped.width)
    ]
    yield from _clock(time, mapped, sensor)
    if sensor.kind in MOTION_KINDS:
        readings = values[:, :6] / values[:, 6:] if sensor.kind == "increments" else values
        force = readings[:, : 1 if sensor.kind == "accel" else 3]
        yield from _force(time, force, titles, sensor, planet, entry)
        if sensor.kind in ("imu", "increments"):
            yield from _rate(readings[:, 3:6], titles[3:6])
        if sensor.kind == "accel" and not source.spikes:
            yield from _lone_spikes(time, force[:, 0], titles[0])
    elif sensor.kind == "baro":
        yield from _pressure(values[:, 0], titles[0], planet, entry)
    elif sensor.kind == "radar":
        yield from _radar(time, values, titles)
    elif sensor.kind == "position":
        yield from _position(values, titles, planet, entry)


def _clock(time: Array, mapped: Mapped, sensor: Installation) -> Iterator[str]:
    step, expected = cleaning.usual_step(time), sensor.instrument.rate_hz
    tolerated = 5 if sensor.kind in MOTION_KINDS else 100
    if mapped.time and step and not 1 / tolerated < step * expected < tolerated:
        yield (
            f"{mapped.time.title} gives {1 / step:.4g} samples a second, but the instrument's rate_hz is "
            f"{expected:g}: check the time's unit"
        )


def _force(
    time: Array, force: Array, titles: list[str], sensor: Installation, planet: Planet, entry: Entry | None
) -> Iterator[str]:
    peaks = np.quantile(np.abs(force), 0.99, axis=0)
    title = titles[int(np.argmax(peaks))]
    if peaks.max() > MOST_FORCE_MPS2:
        yield f"{title} reaches {peaks.max() / STANDARD_GRAVITY:,.0f} g: check its unit"
    elif entry is not None and not isinstance(entry, RestEntry):
        yield from _against_entry(time, force, title, sensor, planet, entry)
    elif force.shape[1] == 3:
        first = force[time >= (entry.time_s if entry else -np.inf)][:20]
        yield from _against_gravity(first, titles, planet, at_rest=entry is not None)
    elif (
        np.mean(force) < -0.5 * np.mean(np.abs(force)) and np.median(force[:20]) > -1
    ):  # not upright on a pad
        yield f"{title} is mostly negative, but deceleration counts as positive: set scale = -1"


def _against_gravity(first: Array, titles: list[str], planet: Planet, *, at_rest: bool) -> Iterator[str]:
    if not len(first):
        return
    mean = np.median(first, axis=0)
    size, gravity = float(np.linalg.norm(mean)), planet.gm_m3ps2 / planet.equatorial_radius_m**2
    if not gravity or 0.8 < size / gravity < 1.2:
        return
    hints = {
        1 / STANDARD_GRAVITY: "it looks like g",
        STANDARD_GRAVITY: "it looks like m/s2",
        1 / 0.3048: "it looks like ft/s2",
    }
    hint = next((text for ratio, text in hints.items() if abs(size / gravity / ratio - 1) < 0.1), None)
    if hint or at_rest:
        yield (
            f"{titles[int(np.argmax(np.abs(mean)))]} starts at {size:.3g} m/s², where a sensor at rest reads "
            f"{gravity:.3g}: {hint or 'check the columns and their unit'}"
        )


def _against_entry(
    time: Array, force: Array, title: str, sensor: Installation, planet: Planet, entry: Entry
) -> Iterator[str]:
    """Drag takes away the entry speed, no more and not much less, and it acts along body -x."""
    flown = time >= entry.time_s
    speed = float(np.linalg.norm(start_state(entry, planet).velocity))
    if flown.sum() < 10 or speed < 1000:
        return
    time, force = time[flown], force[flown]
    body = -force if force.shape[1] == 1 else force @ sensor.rot_body_from_sensor.T
    size = np.linalg.norm(body, axis=1)
    lost = float(np.trapezoid(size, time))
    falling = planet.gm_m3ps2 / planet.equatorial_radius_m**2 * (time[-1] - entry.time_s)
    peak = np.quantile(size, 0.98)
    whole_pulse = max(np.median(size[:5]), np.median(size[-5:])) < 0.2 * peak and peak > 1
    if lost > 1.5 * (speed + falling) or (whole_pulse and lost < 0.2 * speed):
        yield f"{title} adds up to {lost:,.0f} m/s, but the entry speed is {speed:,.0f} m/s: check its unit"
    elif lost > 0.05 * speed and force.shape[1] == 1:
        if np.trapezoid(-body[:, 0], time) < 0.5 * lost:
            yield f"{title} holds the drag, but as read it does not slow the vehicle: set scale = -1"
    elif lost > 0.05 * speed:
        yield from _against_drag(body[size >= peak / 2].mean(axis=0), title, sensor)


def _against_drag(drag_body: Array, title: str, sensor: Installation) -> Iterator[str]:
    """Shows two of the mounting's three angles. A turn about body x leaves the drag as it is."""
    off_deg = np.degrees(np.arctan2(np.hypot(*drag_body[1:]), -drag_body[0]))
    if off_deg > MOST_DRAG_ANGLE_DEG:
        forward = -drag_body @ sensor.rot_body_from_sensor / np.linalg.norm(drag_body)
        cause = "does not slow the vehicle" if off_deg > 60 else "pushes the vehicle sideways"
        yield (
            f"{title} holds the drag, but as read it {cause}: check the mounting and the order of the "
            f"columns. It is {off_deg:.0f}° from body -x, and says that the mounting's first row is near "
            f"{(forward.round(2) + 0.0).tolist()}"
        )


def _rate(rate: Array, titles: list[str]) -> Iterator[str]:
    peaks = np.quantile(np.abs(rate), 0.99, axis=0)
    if peaks.max() > MOST_RATE_RADPS:
        title = titles[int(np.argmax(peaks))]
        yield f"{title} reaches {peaks.max():,.0f} rad/s, past most gyros' range: it may be in degrees"


def _lone_spikes(time: Array, reading: Array, title: str) -> Iterator[str]:
    """Looks for a jump first, which spares a smooth record the import of SciPy."""
    usual = Spikes()
    if np.abs(np.diff(reading)).max(initial=0) > 2 * usual.above_mps2:
        false = cleaning.find_spikes(time, reading, 2 * usual.above_mps2, usual.longest_s)
        if false.any():
            yield f"{title} has a spike at {time[false][0]:.6g} s: if it is false, set spikes = {{}}"


def _pressure(pressure: Array, title: str, planet: Planet, entry: Entry | None) -> Iterator[str]:
    surface, highest = ATMOSPHERES[planet.name]["surface_pressure_pa"], np.quantile(pressure, 0.99)
    if not surface / (3 if isinstance(entry, RestEntry) else 50) < highest < 3 * surface:
        yield f"{title} reaches {highest:,.4g} Pa, where the ground has about {surface:,.0f}: check its unit"


def _radar(time: Array, values: Array, titles: list[str]) -> Iterator[str]:
    distance, rate = values.T
    if not 0 <= np.median(distance) < 200e3:
        yield f"{titles[0]} is typically {np.median(distance):,.0f} m: check its unit and sign"
    apart = max(1, len(time) // 20)
    seen = (distance[apart:] - distance[:-apart]) / (time[apart:] - time[:-apart])
    told = (rate[apart:] + rate[:-apart]) / 2
    moving = np.abs(told) > 1
    if moving.sum() > 5 and not 0.5 < (ratio := np.median(seen[moving] / told[moving])) < 2:
        cause = "the rate is negative in descent, so set scale = -1" if ratio < 0 else "check their units"
        yield f"{titles[0]} changes at {ratio:.2g} times the rate in {titles[1]}: {cause}"


def _position(values: Array, titles: list[str], planet: Planet, entry: Entry | None) -> Iterator[str]:
    lat, lon, radius = values.T
    if np.median(np.abs(lat)) > np.pi / 2:
        yield f"{titles[0]} lies beyond the poles: check its unit, and that it is not the longitude"
    elif isinstance(entry, RestEntry):
        pad = start_state(entry, planet).position
        first = np.array([np.cos(lat[0]) * np.cos(lon[0]), np.cos(lat[0]) * np.sin(lon[0]), np.sin(lat[0])])
        if (away := np.linalg.norm(first * np.linalg.norm(pad) - pad)) > 20e3:
            yield f"{titles[0]} and {titles[1]} start {away / 1e3:,.0f} km from [entry]: check them"
    if (radius < 0.9 * planet.polar_radius_m).any():
        yield f"{titles[2]} lies deep inside the planet: it may be a height, not a radius"
