"""The figures of a run, as plain text."""

from collections.abc import Iterator, Mapping, Sequence
from math import degrees
from typing import TYPE_CHECKING, Any

from bus.messages import Message
from replay.recording.milestones import APPROACH_S, Point, geodetic, on_map, site_known

if TYPE_CHECKING:
    from nav.settings.navigation import Settings

_NOTABLE_LAG_S = 0.1


def printable(text: object) -> str:
    """A user's text, with nothing left in it that a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in str(text))


def aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """A table whose first column is set left, and the others right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for name, *cells in rows:
        yield "  ".join([name.ljust(first), *map(str.rjust, cells, widths)])


def distance(metres: float) -> str:
    if abs(metres) >= 10_000:
        return f"{metres / 1000:.2f} km"
    return f"{metres:z.2f} m" if abs(metres) < 100 else f"{metres:.0f} m"


def duration_us(microseconds: float | None) -> str:
    if microseconds is None:
        return "unknown"
    return f"{microseconds / 1000:.1f} ms" if microseconds >= 10_000 else f"{microseconds:.0f} us"


def speed_name(speed: object) -> str:
    return f"{speed:g}x flight rate" if isinstance(speed, int | float) else "max speed"


def altitude(estimate: Message) -> str:
    if "altitude_m" in estimate:
        return f"{distance(estimate['altitude_m'])} +/- {distance(estimate['sigma_altitude_m'])}"
    return f"radius {distance(estimate['radius_m'])} +/- {distance(estimate['sigma_radius_m'])}"


def speed(estimate: Message) -> str:
    return f"{estimate['speed_mps']:.2f} +/- {estimate['sigma_speed_mps']:.2f} m/s"


def coordinates(lat_deg: float, lon_deg: float, *, on_map: bool, digits: int = 4) -> tuple[str, str]:
    """A map's longitudes run east and west. Planetocentric ones run east, to 360."""
    lat, lon = round(lat_deg, digits), round(lon_deg, digits) % 360
    west = on_map and lon > 180
    return (
        f"{abs(lat):.{digits}f} {'S' if lat < 0 else 'N'}",
        f"{360 - lon if west else lon:.{digits}f} {'W' if west else 'E'}",
    )


def coordinates_of(estimate: Message, settings: "Settings", digits: int = 4) -> tuple[str, str] | None:
    """Geodetic on Earth, and otherwise planetocentric. None where the site is only assumed."""
    if not site_known(settings.entry):
        return None
    lat, mapped = estimate["lat_rad"], on_map(settings.planet)
    if mapped:
        lat = geodetic(settings.planet, estimate["radius_m"], lat)[0]
    return coordinates(degrees(lat), degrees(estimate["lon_rad"]), on_map=mapped, digits=digits)


def map_place(point: Point, digits: int = 4) -> tuple[str, str] | None:
    if point["lon_deg"] is None:
        return None
    return coordinates(point["geodetic_lat_deg"], point["lon_deg"], on_map=True, digits=digits)


def place(shown: tuple[str, str] | None, estimate: Message) -> str:
    north, east = (distance(estimate[f"sigma_{axis}_m"]) for axis in ("north", "east"))
    return f"{', '.join(shown) if shown else 'the site is not known'} (+/- {north} north, {east} east)"


def height(metres: float) -> str:
    return f"{metres:z.1f} m" if abs(metres) < 100 else f"{metres:.0f} m"


def whereabouts(point: Point, digits: int = 4) -> str:
    away = f"{height(point['distance_m'])} +/- {height(point['sigma_horizontal_m'])}"
    if not (shown := map_place(point, digits)):
        return f"{away} from the start"
    compass = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")[round(point["bearing_deg"] / 45) % 8]
    return f"{', '.join(shown)}, {away} {compass} of the start"


def milestones(found: Mapping[str, Point | None]) -> dict[str, str]:
    lines = {}
    if apogee := found["apogee"]:
        lines["apogee"] = (
            f"{height(apogee['above_start_m'])} +/- {height(apogee['sigma_height_m'])} above the start, "
            f"at {apogee['t_s']:.2f} s"
        )
    if fastest := found["top_speed"]:
        caveat = " (vertical only: the level speed is not known)" if fastest.get("vertical_only") else ""
        lines["top speed"] = f"{speed(fastest)} at {fastest['t_s']:.2f} s{caveat}"
    elif apogee or found["landing"]:
        lines["top speed"] = "not known: the speed never stands out from its uncertainty"
    if lines:
        lines["landing"] = "none was seen in this record"
    if landing := found["landing"]:
        lines["landing"] = (
            f"at {landing['t_s']:.2f} s, {whereabouts(landing, 5)}; "
            f"{landing['descent_mps']:z.1f} m/s down over its last {APPROACH_S:g} s"
        )
    return lines


def sensor_counts(health: Mapping[str, Any]) -> str:
    resets = health.get("resets", 0)
    return (
        f"{health.get('fused', 0):,} used, {health.get('refused', 0):,} refused, "
        f"{resets:,} reset{'s' * (resets != 1)}"
    )


def event(news: Message) -> str:
    return f"{printable(news['name']).replace('_', ' ')} at {news['t_s']:.2f} s"


def counts(messages: Message) -> str:
    return ", ".join(f"{messages[key]:,} {key}" for key in ("published", "processed", "lost", "rejected"))


def closing(summary: dict[str, Any]) -> dict[str, str]:
    """The lines of the closing summary, by label. One label may have several lines."""
    lines = {"origin": summary.get("origin") or "no samples"}
    if final := summary.get("final"):
        passes = f", in {summary['passes']} passes" if summary["passes"] > 1 else ""
        lines["flown"] = f"{summary['flight_s']:.2f} s of flight in {summary['wall_s']:.2f} s{passes}"
        lines["altitude"] = f"{altitude(final)} at t = {final['t_s']:.2f} s (1 sigma)"
        lines["speed"] = speed(final)
        found = summary.get("milestones")
        planetocentric = coordinates(final["lat_deg"], final["lon_deg"], on_map=False)
        lines["position"] = place(map_place(found["end"]) if found else planetocentric, final)
        lines |= milestones(found) if found else {}
    if summary.get("events"):
        lines["events"] = ", ".join(map(event, summary["events"]))
    sensors = [
        f"{printable(name)}: {sensor_counts(sensor['health'])}"
        for name, sensor in summary.get("sensors", {}).items()
        if sensor["samples"] and sensor["health"]
    ]
    if sensors:
        lines["sensors"] = "\n".join(sensors)
    if summary.get("messages"):
        lines["messages"] = counts(summary["messages"])
    if summary.get("causes"):
        lines["counted"] = ", ".join(f"{count:,} {cause}" for cause, count in summary["causes"].items())
    if (latency := summary.get("latency_us", {})).get("p50") is not None:
        queueing = " (at max speed this is mostly queueing)" if summary["speed"] == "max" else ""
        lines["latency"] = (
            f"median {duration_us(latency['p50'])}, p99 {duration_us(latency['p99'])}{queueing}"
        )
    if ((lag := summary.get("lag_s", {})).get("max") or 0) > _NOTABLE_LAG_S:
        lines["lag"] = f"up to {lag['max']:.2f} s behind the speed asked for; the estimates are unaffected"
    return lines
