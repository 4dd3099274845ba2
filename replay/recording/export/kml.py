"""The track of a flight on Earth and its milestones, as KML 2.2."""

import html
import re
from typing import IO, TYPE_CHECKING, Any
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np

from nav import frames
from nav.settings.datum import Datum
from replay.recording.export.heights import why_unconverted
from replay.recording.export.trajectory import Trajectory
from replay.recording.milestones import Track, on_map, site_known

if TYPE_CHECKING:
    from replay.scenario.schema import Scenario

MAX_POINTS = 5000
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def why_no_map(scenario: "Scenario") -> str | None:
    if not on_map(scenario.planet):
        return f"the flight is on {scenario.planet.name.title()}, not on Earth"
    return None if site_known(scenario.entry) else "the flight's place is not known. Give `init` its --site"


def write_kml(
    file: IO[bytes], scenario: "Scenario", trajectory: Trajectory, datum: Datum, origin: str
) -> int:
    """Returns the number of points in the track."""
    lat, lon, height = frames.fixed_to_geodetic(scenario.planet, trajectory.motion()[0])
    caveat, shift = why_unconverted(datum, "sea_level"), datum.shift_to("sea_level") or 0.0
    rows = np.union1d(np.linspace(0, len(lat) - 1, min(len(lat), MAX_POINTS)).astype(int), height.argmax())
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    trust = trajectory.trust
    about = [f"Estimated by edlnav from {origin} data. Trust: {trust['level']}."]
    about += [f"KML {caveat}." if caveat else "Heights are above sea level."]
    about += [f"{reason['sensor']}: {reason['text']}" for reason in trust["reasons"]]
    document = _feature(root, "Document", f"{scenario.name} ({origin}, trust {trust['level']})", about)

    track = _feature(document, "Placemark", "Track", [])
    _add(SubElement(SubElement(track, "Style"), "LineStyle"), color="ff1c8cf2", width="3")
    points = map(_coordinates, np.degrees(lat[rows]), np.degrees(lon[rows]), height[rows] + shift)
    _add(SubElement(track, "LineString"), altitudeMode="absolute", coordinates=" ".join(points))

    for name, point in _milestones(scenario, trajectory).items():
        figures = (
            f"At {point['t_s']:.1f} s: {point['above_start_m']:,.1f} m above the start "
            f"(1σ {point['sigma_height_m']:.1f} m), {point['speed_mps']:,.1f} m/s"
        )
        mark = _feature(document, "Placemark", name.replace("_", " ").capitalize(), [figures])
        place = _coordinates(point["geodetic_lat_deg"], point["lon_deg"], point["height_m"] + shift)
        _add(SubElement(mark, "Point"), altitudeMode="absolute", coordinates=place)
    indent(root)
    ElementTree(root).write(file, encoding="UTF-8", xml_declaration=True)
    return len(rows)


def _milestones(scenario: "Scenario", trajectory: Trajectory) -> dict[str, Any]:
    track = Track(scenario.planet, list(trajectory.columns))
    track.add(np.column_stack(list(trajectory.columns.values())))
    return {name: point for name, point in (track.milestones(trajectory.touchdown_s) or {}).items() if point}


def _feature(parent: Element, tag: str, name: str, lines: list[str]) -> Element:
    """Viewers show a description as HTML, so its text is escaped for that as well as for XML."""
    feature = SubElement(parent, tag)
    _add(feature, name=name.replace("<", "‹").replace(">", "›"))
    if lines:
        _add(feature, description="<br>".join(map(html.escape, lines)))
    return feature


def _add(parent: Element, **children: str) -> None:
    for tag, text in children.items():
        SubElement(parent, tag).text = _NOT_XML.sub("?", text)


def _coordinates(lat_deg: float, lon_deg: float, height_m: float) -> str:
    return f"{lon_deg:.8f},{lat_deg:.8f},{height_m:.2f}"
