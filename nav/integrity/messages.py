"""The fault log's entries, in words that a person can act on."""

import math
from collections.abc import Mapping, Sequence

from nav.integrity.levels import Reason, reason
from nav.kernels.detectors import Cause
from nav.kernels.layout import Quantity
from nav.settings.installation import Installation
from nav.sources import SOURCES

_TEXTS = {
    Cause.HUNG: """it sent the same values again and again, for up to {size:.2g} s, which was treated as a
        gap. The device or its driver has probably hung""",
    Cause.NOISELESS: """its values have never changed, though its instrument has noise. It may have hung at
        the start""",
    Cause.CLIPPED: """{channel} sat at {worst:.4g} m/s² in {count} of its samples, so the true force was
        probably beyond its range. The sigmas were widened; a wider range would mend it""",
    Cause.SATURATED: """{channel} sat at {degrees:.4g}°/s in {count} of its samples, so the true rate was
        probably beyond its range. The attitude's sigma was widened""",
    Cause.STUCK: """{channel} did not change for up to {size:.2g} s while the others did, so that channel has
        probably failed. The sigmas were widened""",
    Cause.SPIKES: """lone samples stood far out from their neighbours ({count} in all, the largest by
        {size:.3g} in {channel}): shocks, or a noisy link. The sigmas were widened""",
    Cause.GAP: """it gave no usable sample for up to {size:.3g} s, and the filter coasted. The sigmas were
        widened, but a sudden event in a gap is missed""",
    Cause.OUTAGE: """every sensor was silent for up to {seconds} s, which is a gap in logging. The sigmas were
        widened, but whatever the vehicle did in the gap is missing from the results""",
    Cause.NO_GRAVITY: """it read {size:.3g} m/s² where gravity was expected, so it could not be levelled.
        Check its unit, and whether gravity has been taken out""",
    Cause.RESTLESS: "it was never still for half a second, so it was levelled while it moved",
    Cause.OUT_OF_RANGE: "samples outside its instrument's range were refused ({count} in all)",
    Cause.OUTLIERS: "outliers were refused ({count} in all, the furthest by {size:.3g} sigmas in {name})",
    Cause.FROZEN: """{name} did not change for up to {size:.3g} s though the vehicle moved or the sensor has
        noise, and was not used. It was probably holding its last value""",
    Cause.UNCONFIRMED: """returns that did not move as the ground should were not used: false targets, such
        as dust or a falling heatshield""",
    Cause.SET_ASIDE: """{name} disagreed by up to {amount} while other sources confirmed the estimate, so it
        was not used""",
    Cause.TIED: """{name} disagreed with {other} by up to {amount}, and nothing shows which is right. The
        estimate leans to {other}. Check both, and leave out the one that is wrong""",
    Cause.OFFSET_MOVED: """{name} moved by up to {amount} from the height that {other} gives, which is more
        than the weather and their stated errors could do. The estimate lies between them, and nothing shows
        which is right""",
    Cause.DISAGREES: """{name} disagreed by up to {amount} for several seconds, and was not used. Either
        it or a motion sensor is at fault""",
    Cause.GROUND_STEP: """steps in range of up to {amount} were taken for steps in the ground ({count} in
        all)""",
    Cause.RANGE_STEP: """{name} stepped by {amount}, which the motion sensor did not show, and which is more
        than terrain.step_m allows the ground. The estimate has followed it""",
    Cause.RESET: """{name} disagreed by {amount} and no other source confirmed the estimate, so the filter
        was reset onto it. Check its units, delay and stated errors (for a range, the terrain's too), and the
        motion sensor's axes, signs and range""",
    Cause.INCONSISTENT: """the innovations of {name} were biased or too large for seconds on end, with an RMS
        of up to {size:.2g} sigmas. Its noise is set too low, or a sensor has an error that its figures leave
        out""",
    Cause.IMPLAUSIBLE: """the estimate of {state} reached {worst:.3g}, five times its stated sigma. Either
        that figure is wrong, or it is absorbing another fault: check the motion sensor's axes, signs and
        units""",
    Cause.UNDERGROUND: """the estimate is {size:,.0f} m below the ground. Check the entry state, and this
        sensor's units and axes""",
}
_AT_REST = """the motion sensor showed {amount} while the scenario says that it is at rest. Check
    entry.until_s, and that sensor's units"""
_WORDS = {
    "lat_rad": "its north position",
    "lon_rad": "its east position",
    "radius_m": "its height",
    "height_m": "its height",
    "pressure_pa": "its pressure altitude",
    "range_m": "its range",
    "rate_mps": "its range rate",
    "range_rate_mps": "its range rate",
    "airspeed_mps": "its airspeed",
    "flow_y": "the airflow along body y",
    "flow_z": "the airflow along body z",
    **{f"{way}_mps": f"its {way} velocity" for way in ("north", "east", "down", "x", "y", "z")},
    **{f"range{beam}_m": f"the range of beam {beam}" for beam in range(1, 5)},
    **{f"rate{beam}_mps": f"the range rate of beam {beam}" for beam in range(1, 5)},
    **{f"p{port}_pa": f"the pressure at port {port}" for port in range(1, 8)},
}
_UNITS = {Quantity.PLACE: " m", Quantity.HEIGHT: " m", Quantity.RANGE: " m", Quantity.VELOCITY: " m/s"}


def amount_of(quantity: Quantity, size: float) -> str:
    """An innovation with its unit. Air data ports are compared by the logarithm of their pressure."""
    size, unit = (100 * abs(size), "%") if quantity == Quantity.AIR else (abs(size), _UNITS.get(quantity, ""))
    return f"{size:,.0f}{unit}" if 100 <= size < 1e9 else f"{size:.3g}{unit}"


def describe_fault(
    sensors: Sequence[Installation],
    index: int,
    cause: Cause,
    fault: tuple[int, int, float, int, float, int],
    parts: Mapping[str, slice],
) -> Reason:
    """`fault` holds the fields of a `Fault`."""
    sensor, (count, level, time_s, value, worst, other) = sensors[index], fault
    values = SOURCES[sensor.kind].values if sensor.kind in SOURCES else ()
    name, quantity = (
        (values[value].name, values[value].observes) if value < len(values) else ("", Quantity.OTHER)
    )
    channel = f"the {'xyz'[value % 3]} {'gyro' if value > 2 else 'accelerometer'}"
    text = (_AT_REST if sensor.kind == "rest" and cause == Cause.RESET else _TEXTS[cause]).format(
        count=f"{count:,}",
        worst=worst,
        size=abs(worst),
        degrees=math.degrees(worst),
        seconds=f"{worst:,.0f}" if worst >= 100 else f"{worst:.3g}",
        name=_WORDS.get(name, name),
        other=sensors[other].name,
        amount=amount_of(quantity, worst),
        channel="its axis" if sensor.kind == "accel" else channel,
        state=next((key for key, part in parts.items() if part.start <= value < part.stop), ""),
    )
    return reason(sensor.name, time_s, text, level)
