"""The units that a channel may be in, each with the cost that its header and its own values give it."""

import numpy as np

from nav.settings.planets import STANDARD_GRAVITY
from replay.scenario.draft.channels import Channel, Scaling
from replay.scenario.draft.motion import Motion
from replay.scenario.draft.page import rounded
from replay.scenario.draft.series import Series, noise_by_part
from sensors.plausible import MOST_FORCE_MPS2, MOST_RATE_RADPS
from sensors.tables.units import UNITS, known_unit

_MISLABELLED = 8.0  # the evidence that it takes to question a stated unit

# Unit, scale and cost, where none is stated.
Usual = list[tuple[str, float, float]]
_FORCES: Usual = [("m/s2", 1, 0), ("g", 1, 0), ("mg", 1, 1), ("ft/s2", 1, 1.5), ("cm/s2", 1, 2)]
_FORCES += [("g", 0.01, 2.5), ("g", 0.1, 3), ("m/s2", 0.001, 3)]
_COUNTS_PER_G: Usual = [("g", 2.0**-bits, 1) for bits in range(7, 15)]
_RATES: Usual = [("rad/s", 1, 0), ("deg/s", 1, 0), ("mdeg/s", 1, 4), ("mrad/s", 1, 4), ("rpm", 1, 7)]
# The full scales of common MEMS gyros in 16 bits, the widest first, and fixed-point numbers.
_GYRO_COUNTS: Usual = [("deg/s", 1 / 16.4, 0), ("deg/s", 1 / 32.8, 1), ("deg/s", 1 / 65.5, 1)]
_GYRO_COUNTS += [("deg/s", 1 / 131, 0.5), ("deg/s", 0.1, 1.5), ("deg/s", 0.01, 1.5)]
_HEIGHTS: Usual = [("m", 1, 0), ("ft", 1, 1), ("mm", 1, 4), ("cm", 1, 4), ("km", 1, 6), ("m", 0.1, 6)]
_SPEEDS: Usual = [("m/s", 1, 0), ("ft/s", 1, 2), ("cm/s", 1, 2), ("mm/s", 1, 2), ("km/h", 1, 3)]
_PRESSURES = [(unit, 1.0) for unit in ("Pa", "hPa", "kPa", "atm", "inHg", "psi")]
_PRESSURES += [("hPa", 0.1), ("Pa", 0.1), ("Pa", 0.01), ("Pa", 0.001)]


def _scalings(channel: Channel, usual: Usual) -> list[Scaling]:
    """Beside a stated unit, the others are weighed only to see whether it should be questioned."""
    if not channel.statements:
        return [channel.scaling(unit, cost, "", scale * channel.scale) for unit, scale, cost in usual]
    stated = channel.statements[0]
    others = [channel.scaling(unit, cost + _MISLABELLED, "", scale) for unit, scale, cost in usual]
    return [stated, *(each for each in others if each.differs(stated))]


def _is_whole(channel: Channel) -> bool:
    cells = channel.cells[:: 1 + len(channel.cells) // 2000]
    return bool((np.nan_to_num(cells) % 1 == 0).all() and np.nan_to_num(cells).any())


def opening_level(series: Series) -> float:
    return float(np.linalg.norm(Motion(series).first_force))


def force_scalings(channel: Channel, gravity: float) -> list[Scaling]:
    """Raw counts of no usual size get the scale that makes the start 1 g."""
    if channel.role == "delta_v":
        return _scalings(channel, _SPEEDS)
    level = opening_level(channel.series)
    usual = _FORCES + (_COUNTS_PER_G if level > 50 else [])
    if level > 15 and level > 5 * channel.series.first(0.5, 10).noise:
        usual = [*usual, ("g", rounded(gravity / STANDARD_GRAVITY / level, 4), 4.5)]
    peak = float(np.quantile(np.abs(channel.series.values[:: 1 + len(channel.series) // 20_000]), 0.99))
    scalings = _scalings(channel, usual)
    return [each for each in scalings if peak * each.factor < MOST_FORCE_MPS2] or scalings[:1]


def rate_scalings(channel: Channel, force: Series, rest_s: float) -> list[Scaling]:
    """A gyro's range, its offset at rest and its noise beside the accelerometer's all lie in narrow bands."""
    series = channel.series
    if channel.role == "delta_angle":
        rate = known_unit(channel.columns[0].unit or "", "angular rate")
        if rate and not channel.unit:
            scale = UNITS["angular rate"][rate] * series.step
            return [channel.scaling("rad", 0.0, f"the header says {rate}, so scale is the time step", scale)]
        scalings = _scalings(channel, [("rad", 1, 0), ("deg", 1, 2)])
    elif _is_whole(channel):
        scalings = _scalings(
            channel, [*_GYRO_COUNTS, ("deg/s", 1, 1.5), ("mdeg/s", 1, 1.5), ("mrad/s", 1, 2.5)]
        )
    else:
        scalings = _scalings(channel, _RATES)
    peak = float(np.quantile(np.abs(series.values[:: 1 + len(series) // 50_000]), 0.999))
    quiet = series.first(min(max(rest_s, 0.5), 5), 10)
    offset = float(np.abs(np.median(quiet.values, axis=0)).max()) if rest_s > 1 else 0.0
    noise, force_noise = (min(noise_by_part(each.values)) for each in (series, force))

    def cost(factor: float) -> float:
        total = 30.0 * (peak * factor > 2 * MOST_RATE_RADPS) + 4.0 * (peak * factor > MOST_RATE_RADPS)
        total += 1.5 * (peak * factor > 12) + 6.0 * (offset * factor > 0.2)
        if noise and force_noise:  # in MEMS parts, about 0.06 rad/s for each m/s²
            total += min(0.4 * np.log(noise * factor / force_noise / 0.06) ** 2, 8)
        elif peak:
            total += 0.5 * (peak * factor < 0.1)
        return total

    return [each._replace(cost=each.cost + cost(each.factor)) for each in scalings]


def length_scalings(channel: Channel) -> list[Scaling]:
    """No log starts above 12 km, climbs past 150, or scatters by 50 m."""
    values = channel.series.values
    start, top = abs(float(np.median(values[:5]))), float(np.quantile(np.abs(values), 0.99))
    # Rangefinders are metric. Most receivers are, but aviation's are not, so a name cannot settle theirs.
    unusual = {"range": 3, "gnss_height": 1}.get(channel.role, 0)
    usual = [(unit, scale, cost + unusual * (unit == "ft")) for unit, scale, cost in _HEIGHTS]
    if channel.role == "gnss_height":  # a receiver counts in millimetres, if not in metres
        usual = [(unit, scale, cost + 3 * (unit == "cm" or scale != 1)) for unit, scale, cost in usual]
    if channel.role == "range":  # more units would let any distance pass for one
        usual = usual[:4]
    scalings = _scalings(channel, usual)
    if channel.statements:
        return scalings

    scatter = float(np.median(np.abs(np.diff(values, n=2, axis=0)))) if len(values) > 2 else 0.0

    def cost(factor: float) -> float:
        rough = scatter * factor > 50
        return 8.0 * (start * factor > 12e3 or rough) + 20.0 * (top * factor > 150e3)

    return [each._replace(cost=each.cost + cost(each.factor)) for each in scalings]


def speed_scalings(channel: Channel) -> list[Scaling]:
    return _scalings(channel, _SPEEDS)


def accuracy_scaling(channel: Channel) -> Scaling:
    """Receivers count in millimetres, if not in metres, and no usable fix is a hundred metres off."""
    if channel.statements:
        return channel.statements[0]
    unit = "m" if channel.dimension == "length" else "m/s"
    counted = _is_whole(channel) and np.nanmin(channel.cells, initial=np.inf, where=channel.cells > 0) >= 10
    if counted and np.nanmedian(channel.cells) > 100:
        return channel.scaling(f"m{unit}", 0.0, f"too large for {unit}")
    return channel.scaling(unit, 0.0, "")


def pressure_scaling(channel: Channel, surface_pa: float) -> Scaling | None:
    """The unit in which its highest readings are the air near the ground. None if it is no barometer."""
    top = float(np.quantile(channel.series.values, 0.99))
    stated = channel.statements[:1]
    if stated and 0.15 < top * stated[0].factor / surface_pa < 1.5:
        return stated[0]
    for unit, scale in _PRESSURES:
        scaling = channel.scaling(unit, 0.0, f"it reaches {top:.6g}, which is the air in this unit", scale)
        if 0.55 < top * scaling.factor / surface_pa < 1.09:
            return scaling
    return stated[0] if stated and channel.basis == "flag" else None


def coordinate_scaling(latitude: Channel, longitude: Channel) -> Scaling | None:
    """Degrees, radians, or whole numbers of a small part of a degree."""
    lat, lon = (float(np.median(np.abs(each.series.values))) for each in (latitude, longitude))
    if latitude.statements and lat * latitude.statements[0].factor <= np.pi / 2:
        return latitude.statements[0]
    if lat < np.pi / 2 and lon < np.pi:  # in degrees this is the open sea
        return latitude.scaling("rad", 0.0, "too small for degrees")
    if lat <= 90 and lon <= 360:
        return latitude.scaling("deg", 0.0, "decimal degrees")
    for scale in (1e-4, 1e-5, 1e-6, 1e-7, 1e-9):
        if lat > 9000 and lat * scale <= 80 and lon * scale <= 180:
            return latitude.scaling("deg", 0.0, "too large for degrees", scale)
    return None
