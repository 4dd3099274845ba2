"""Units as people write them, and their factors to SI."""

import math
import re
import unicodedata
from typing import Literal

from nav.settings.planets import STANDARD_GRAVITY

Dimension = Literal["time", "length", "speed", "acceleration", "angle", "angular rate", "pressure", "none"]

_DEGREE, _FOOT, _G = math.pi / 180, 0.3048, STANDARD_GRAVITY

UNITS: dict[Dimension, dict[str, float]] = {
    "time": {
        "s": 1.0,
        "ds": 0.1,
        "cs": 1e-2,
        "ms": 1e-3,
        "us": 1e-6,
        "ns": 1e-9,
        "min": 60.0,
        "h": 3600.0,
        "d": 86400.0,
    },
    "length": {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": _FOOT},
    "speed": {
        "m/s": 1.0,
        "km/s": 1e3,
        "cm/s": 1e-2,
        "mm/s": 1e-3,
        "ft/s": _FOOT,
        "km/h": 1 / 3.6,
        "kt": 1852 / 3600,
        "mph": 0.44704,
        "ft/min": _FOOT / 60,
    },
    "acceleration": {"m/s2": 1.0, "g": _G, "mg": 1e-3 * _G, "ug": 1e-6 * _G, "ft/s2": _FOOT, "cm/s2": 1e-2},
    "angle": {
        "rad": 1.0,
        "mrad": 1e-3,
        "urad": 1e-6,
        "deg": _DEGREE,
        "cdeg": _DEGREE / 100,
        "degE7": _DEGREE / 1e7,
        "arcsec": _DEGREE / 3600,
    },
    "angular rate": {
        "rad/s": 1.0,
        "mrad/s": 1e-3,
        "deg/s": _DEGREE,
        "mdeg/s": 1e-3 * _DEGREE,
        "deg/h": _DEGREE / 3600,
        "rpm": math.tau / 60,
    },
    "pressure": {
        "Pa": 1.0,
        "hPa": 100.0,
        "kPa": 1e3,
        "mbar": 100.0,
        "bar": 1e5,
        "atm": 101325.0,
        "psi": 6894.757293168,
        "inHg": 3386.389,
        "mmHg": 133.322387415,
    },
    "none": {},
}

# Applied in order to a unit in lower case.
_SPELLINGS = [
    (re.compile(pattern), short)
    for pattern, short in (
        (r"[ _]per[ _]", "/"),
        (r"(?<=\w)[- _,]*(agl|asl|a?msl|wgs(84)?|hae|baro)$", ""),
        (r"^(m|ft)[ .·⋅*]+s\^?[-−]1$", r"\1/s"),
        (r"^(m|ft)[ .·⋅*]*s\^?[-−]2$", r"\1/s2"),
        (r"^(rad|deg)[ .·⋅*]*s\^?[-−]1$", r"\1/s"),
        (r"[\s^*\[\]()_]", ""),
        ("squared$", "2"),
        (r"^millis$", "ms"),
        (r"^micros$", "us"),
        (r"^nanos$", "ns"),
        ("milli", "m"),
        ("micro|μ", "u"),
        ("nano", "n"),
        ("kilo", "k"),
        ("centi", "c"),
        ("deci(?=s)", "d"),
        ("hecto", "h"),
        ("(?<!arc)sec(ond)?s?", "s"),
        ("minutes?", "min"),
        ("hours?|hr", "h"),
        ("^days?$", "d"),
        ("met(er|re)s?", "m"),
        ("feet|foot", "ft"),
        ("radians?", "rad"),
        ("degrees?|°", "deg"),
        ("pascals?", "pa"),
        ("^(m?)dps$", r"\1deg/s"),
        ("^fps", "ft/s"),
        ("^(k?m|ft|rad|deg)ps(2?)$", r"\1/s\2"),
        ("/s/s$|^(?<=m)ss$", "/s2"),
        ("^(mss|ms2)$", "m/s2"),
        ("^(gs|g's|gn|gee)$", "g"),
        ("^mb$", "mbar"),
        ("^(knots?|kts|kn)$", "kt"),
        ("^(fpm|ftpm)$", "ft/min"),
        ("^(kph|kmh|kmph)$", "km/h"),
    )
]


def known_unit(text: str, dimension: Dimension) -> str | None:
    """The name in UNITS of a unit, however it is spelt."""
    short = unicodedata.normalize("NFKC", text.replace("º", "°")).lower().strip()
    for pattern, replacement in _SPELLINGS:
        short = pattern.sub(replacement, short)
    return next((name for name in UNITS[dimension] if name.lower() == short), None)


def is_unit(text: str) -> bool:
    return any(known_unit(text, dimension) for dimension in UNITS)


def unit_in_name(name: str, dimension: Dimension) -> str | None:
    """The unit that ends a name such as "ax_mps2" or "gyro_deg_s", or is spelt out in "TIME_NANOSECONDS"."""
    name = re.sub(r"\[\d+\]$", "", name.strip())
    words = re.split(r"[\s_,]+", re.sub(r"(?<=[a-z])(?=(Ms|Us|US|Ns)$)", "_", name))
    spelt_out = words[-4:] if words[-1].lower() == "squared" else words[-3:]
    endings = ["_".join(spelt_out)] if "per" in map(str.lower, spelt_out) else []
    endings += ["/".join(words[-2:])] if len(words) > 2 else []
    endings += [words[-1]] if len(words) > 1 else []
    endings += [name.partition("/")[2], *(word for word in words if len(word) > 4)]
    return next(filter(None, (known_unit(ending, dimension) for ending in endings)), None)
