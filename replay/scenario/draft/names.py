"""What a table's columns may hold, by their names and stated units. Values then confirm or refute it."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from replay.scenario.draft.channels import DERIVED_COST, ROLES, Channel, Record, Role
from sensors.columns import header_unit
from sensors.tables.model import Column
from sensors.tables.units import is_unit, known_unit


def _any_word(words: str) -> str:
    return rf"(?<![a-z])({words})(?![a-z])"


# Patterns are searched for in a name's words, in lower case and joined by _, with * for a vector's axis.
# These describe a reading, or command one, and are not readings.
_ABOUT_A_READING = re.compile(
    r"bias|sigma|varian|covar|accura|offset|setpoint|target|desired|predict|apogee|thresh|valid|status|device"
    r"|temp|volt|clip|jerk|innov|resid|reset|noise|uncert|health|quality|signal|select|limit|timestamp|magn(?!itude)|quat"
    r"|"
    + _any_word(
        "id|std|sd|dev|var|cov|err|error|sp|cmd|des|max|min|peak|ref|mag|dt|ratio|time|flag|state|ok|b(?=_)"
    )
)
_OTHER_QUANTITY = re.compile(
    r"batt|current|humid|rssi|snr|servo|motor|thrott|euler|tilt|heading|course|bearing|speed|vel|count|index"
    r"|packet|serial|version|pyro|light|mach|" + _any_word("roll|pitch|yaw|year|month|day|hour|minute|second")
)
_DERIVED = re.compile(
    r"filt|kalman|smooth|fused|fusion|rotated|world|earth|global|inertial|integr(?!al_dt)|estim|averag|truth"
    r"|" + _any_word("est|ekf|ukf|kf|avg|mean|lpf|nav|ned|enu|true|sim|ahrs|ins")
)
_GNSS = re.compile(r"gps|gnss|ellips|wgs|ubx|" + _any_word("hae|gga"))
_NOT_GNSS = re.compile(r"baro|press|relative|bmp|ms5|altimeter|" + _any_word("agl|rel|p|ground"))
_ELSEWHERE = _any_word("home|pad|base|origin|gs|wp|waypoint|station|found|dest|launch|start")

_VECTORS: dict[Role, str] = {  # the first that matches; "delta_angle" also holds "ang"
    "delta_v": r"(^|_)d(elta)?_?v|vel.*(inc|change)",
    "delta_angle": r"(^|_)d_?(th|ang)|delta_?(th|ang|a_?\*)|(ang|th).*inc",
    "gravity": r"grav(?!.*acc)",
    "gyro": r"gyr|giro|rates?(_|\*|$)|omega|ω|ang.*(vel|rate|speed)|rot(ation)?(_|\*)|spin|dreh|\*_?speed"
    r"|(^|_)(g|gy|w|r|as)_?\d?_?\*|^\*_?[gw]$|^w_",
    "accel": r"acc|acel|beschl|specific|force|adxl"
    r"|(^|_)(a|ac|f|gf|xl|[hl]g|high_?g|low_?g)_?\d?_?\*|^\*_?a$|^a_",
}
_NOT_A_VECTOR = re.compile(r"angle(?!.*(rate|inc|vel))|ang.*acc|euler|orient|vector")
_AXES = (
    ("x", "y", "z"),
    ("roll", "pitch", "yaw"),
    ("forward", "right", "down"),
    ("forward", "left", "up"),
    ("longitudinal", "lateral", "vertical"),
    ("1", "2", "3"),
    ("0", "1", "2"),
)
_NORTH_EAST_DOWN = (("north", "east", "down"), ("n", "e", "d"), ("north", "east", "up"), ("n", "e", "u"))

# A role, its pattern, and what rules it out.
_SCALARS: tuple[tuple[Role, str, str], ...] = (
    ("latitude", r"(^|_|gps|gnss)(lat|latp|latitud[eo]?|breite)(_|$|deg|\d)", rf"acc|_ac$|{_ELSEWHERE}"),
    ("longitude", r"(^|_|gps|gnss)(lon|lonp|long|lng|longitud[eo]?|lange)(_|$|deg|\d)", rf"acc|{_ELSEWHERE}"),
    ("range_rate", r"(range|alt|altitude)_?rate|doppler|^(rate|rdot|hdot)(_|$)", "$^"),
    (
        "range",
        r"range|radar|lidar|laser|sonar|ultrason|radio_?alt|dist|" + _any_word("tof|ralt|rng"),
        rf"horiz|down_?range|cross|total|travel|trip|odo|lora|gps|gnss|{_ELSEWHERE}",
    ),
    (
        "pressure",
        r"pres|baro|druck|" + _any_word("pa|hpa|kpa|mbar|prs|bmp|ps|p(?=$|_?\\d|_(stat|amb|air|atm|raw))"),
        r"alt|height|vel|speed|rate|diff|dyn|pitot|impact|brake|hydraul|cabin|total|tank|chamber|sea|qnh|oil|fuel|tire|tyre|ground|increas",
    ),
    (
        "height",
        r"alt(?!ern)|height|hoe?he|elevation|hauteur|quota|"
        + _any_word("h|hae|hgt|agl|asl|[ah]?msl|ele|elev|baro"),
        rf"vel|speed|rate|acc|delta|density|geoid|terrain|deploy|gain|{_ELSEWHERE}",
    ),
    (
        "accel",
        r"acc|acel|decel|beschl|axial|drag|g_?(force|load)|^(a_?[xyz]?|gs?)(_(m?g|mps2|m_s2|raw))?$",
        r"ang|^[hvs]_?acc|gps",
    ),
)
_PLAIN_NAMES: dict[Role, str] = {
    "pressure": r"((pres(s|sure)?|baro(meter|metric)?|static|air|ambient|atmospheric|raw|bmp|p|[hk]?pa|mbar)"
    r"\d*(_|$))+",
    "range": r".*(radar|lidar|laser|sonar|ultrason|range_?finder).*",
}
_QUALITY: tuple[tuple[Role, str], ...] = (
    ("satellites", r"satellites|(^|_|n|num)sats?(_|$)|num_?sv|" + _any_word("siv|nsv")),
    (
        "fix",
        r"(^|_|gps)fix(_?(type|quality|status|mode))?$|^((gps|gnss)_?)?lock(ed)?$|^((gps|gnss)_?)?(status|quality|valid)$",
    ),
    ("vertical_accuracy", r"vert(ical)?_?acc?uracy|^((gps|gnss|location)_)?(v_?acc|epv)(_m?m)?$"),
    ("speed_accuracy", r"speed_?acc?uracy|^((gps|gnss)_)?s_?acc(_m?ms|_m?m_s|_m?mps)?$"),
    ("accuracy", r"horiz(ontal)?_?acc?uracy|^((gps|gnss|location)_)?(accuracy|h_?acc|eph)(_m?m)?$"),
)


def words(name: str) -> str:
    """ "[1]GPSAltitude" is "gps_altitude"."""
    name = re.sub(r"^\[\d+\]", "", unicodedata.normalize("NFKD", name))
    name = re.sub(
        r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", "_", re.sub("[\u0300-\u036f]", "", name)
    )
    return re.sub(r"[\W_]+", "_", name.lower()).strip("_")


def is_described(column: Column) -> bool:
    """Whether its heading says that it holds something that navigation has no use for."""
    name = _name(column)
    return bool(_ABOUT_A_READING.search(name) or _OTHER_QUANTITY.search(name))


def is_surely_a_sensor(channel: Channel) -> bool:
    """Whether a profile or its name says plainly that it is a barometer or a rangefinder."""
    name = words(channel.columns[0].name)
    plain = _PLAIN_NAMES.get(channel.role)
    return not channel.derived and (channel.basis == "profile" or bool(plain and re.fullmatch(plain, name)))


def named_channels(record: Record, columns: list[Column]) -> list[Channel]:
    columns = [column for column in columns if column.name]
    found = [
        Channel(role, record, [column], "name")
        for role, pattern in _QUALITY
        for column in columns
        if re.search(pattern, words(column.name)) and (role.endswith("accuracy") or _is_a_count(column))
    ]
    taken = {each.columns[0].number for each in found}
    columns = [
        each for each in columns if each.number not in taken and not _ABOUT_A_READING.search(_name(each))
    ]
    for stem, members in _families(columns, _NORTH_EAST_DOWN, whole_words=True):
        if re.search(r"vel|speed|(^|_)v_?\*", stem):
            up = re.search(r"(u|up)(_|$)", _name(members[2])[stem.index("*") :])
            found.append(_channel("velocity", record, members, stem))
            found[-1].signs = (1.0, 1.0, -1.0 if up else 1.0)
            taken.update(each.number for each in members)
    for stem, members in _families([each for each in columns if each.number not in taken], _AXES):
        vectors = list(_vectors(record, stem, members))
        found += vectors
        if vectors or "*" in stem.split("_"):
            taken.update(each.number for each in members)
    rates = {_name(column).split("_")[0]: column for column in columns[::-1]}
    if set("pqr") <= set(rates):
        found.append(Channel("gyro", record, [rates[axis] for axis in "pqr"], "name", 1.0))
        taken.update(rates[axis].number for axis in "pqr")
    return found + [
        each for column in columns if column.number not in taken for each in _scalars(record, column)
    ]


def _is_a_count(column: Column) -> bool:
    values = np.nan_to_num(column.values)
    return bool((values % 1 == 0).all() and values.min() >= -1 and values.max() <= 255)


def _name(column: Column) -> str:
    """Brackets may hold more than a unit, as in "Altitude (GPS)" or "(ft wgs)". A mnemonic is spelt out."""
    unit = column.unit or ""
    extra = " ".join(re.findall("(?i)wgs|hae", unit)) if is_unit(unit) else unit
    mnemonic = len(column.name) <= 6 and len(column.description) <= 40
    return words(f"{column.name} {column.description if mnemonic else ''} {extra}")


def _channel(role: Role, record: Record, columns: list[Column], name: str, cost: float = 0.0) -> Channel:
    derived = bool(_DERIVED.search(name) or _DERIVED.search(words(record.table.topic or "")))
    return Channel(role, record, columns, "name", cost + DERIVED_COST * derived, derived)


def _families(
    columns: list[Column], all_axes: tuple[tuple[str, str, str], ...], *, whole_words: bool = False
) -> Iterator[tuple[str, list[Column]]]:
    """Three names that differ only in the axis."""
    used: set[int] = set()
    for axes in all_axes:
        pattern = f"({'|'.join(axes)})" + ("(?![a-z])" if whole_words else "")
        families: dict[str, dict[str, Column]] = defaultdict(dict)
        for column in columns:
            name = words(column.name)
            for match in re.finditer(pattern, name):
                families[f"{name[: match.start()]}*{name[match.end() :]}"].setdefault(match[0], column)
        for stem, members in families.items():
            numbers = {each.number for each in members.values()}
            if len(members) == 3 and not numbers & used:
                used |= numbers
                yield stem, [members[axis] for axis in axes]


def _vectors(record: Record, stem: str, members: list[Column]) -> Iterator[Channel]:
    context = words(record.context)
    bare = stem.strip("_") in ("*", "*_axis", "axis_*", "value_*", "values_*")
    if bare and re.search("magn|orient|posit", context):
        return
    name = f"{context}_*" if bare else stem
    named = next((role for role, pattern in _VECTORS.items() if re.search(pattern, name)), None)
    if named != "delta_angle" and _NOT_A_VECTOR.search(stem) and named != "gravity":
        return
    inertial: tuple[Role, ...] = ("accel", "gyro")
    by_unit = next((role for role in inertial if header_unit(members[0], ROLES[role][0])), None)
    role = named if named in ("gravity", "delta_angle") else by_unit or named
    if role and not _states_another_unit(members[0], "gyro" if role == by_unit == "gyro" else role, by_unit):
        yield _channel(role, record, members, name, 0.5 * bool(re.search("uncal", name)))
    if role == "gyro" and not by_unit and re.search(r"(^|_)g_?\*|^\*_?g$", stem):  # or else g-forces
        yield _channel("accel", record, members, name, 3.0)


def _states_another_unit(column: Column, role: Role, by_unit: Role | None = None) -> bool:
    unit = column.unit
    return bool(not by_unit and unit and is_unit(unit) and not known_unit(unit, ROLES[role][0]))


def _scalars(record: Record, column: Column) -> Iterator[Channel]:
    name, context = _name(column), words(record.context)
    for role, pattern, ruled_out in _SCALARS:
        if not re.search(pattern, name) or re.search(ruled_out, name) or _states_another_unit(column, role):
            continue
        if role == "height":
            yield from _heights(record, column, name, context)
        else:
            yield _channel(role, record, [column], name)
        if role != "pressure":  # "baro" may be a height
            return
    by_unit: tuple[Role, ...] = ("pressure", "accel")
    for role in by_unit:
        if header_unit(column, ROLES[role][0]) and not is_described(column) and not re.search("pres", name):
            yield _channel(role, record, [column], name, 2.0)


def _heights(record: Record, column: Column, name: str, context: str) -> Iterator[Channel]:
    if re.search(r"radar|lidar|laser|sonar|range", context):
        yield _channel("range", record, [column], name)
        return
    if not _GNSS.search(name):
        inertial = bool(re.match(r"i_?alt", name))
        yield _channel("height", record, [column], name, 2.0 * inertial - bool(_NOT_GNSS.search(name)))
    if not _NOT_GNSS.search(name) and not np.all(np.nan_to_num(column.values) == 0):
        cost = -2.0 * bool(_GNSS.search(name)) - bool(re.search("ellips|wgs|hae", name))
        yield _channel("gnss_height", record, [column], name, cost)
