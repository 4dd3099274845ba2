"""The datum that an export converts from, and what it says when it cannot."""

from typing import TYPE_CHECKING

from nav.errors import InputError
from nav.settings.datum import Datum, Surface
from nav.settings.entry import MapEntry

if TYPE_CHECKING:
    from replay.scenario.schema import Scenario


def with_geoid(scenario: "Scenario", flag: str) -> Datum:
    from replay.scenario.ground_points import start_point, surveyed_site
    from sensors.elevation.geoid import geoid_from_flag

    if scenario.planet.name != "earth" or not getattr(scenario.entry, "site_known", True):
        raise InputError("--geoid is for a flight at a known place on Earth")
    site = None if isinstance(scenario.entry, MapEntry) else surveyed_site(scenario)
    place = (site or start_point(scenario)).place(scenario.planet)
    return scenario.datum._replace(geoid_m=geoid_from_flag(flag, *place))


def why_unconverted(datum: Datum, surface: Surface) -> str | None:
    """The rest of a sentence about a format that counts from `surface`. None if its heights do."""
    if datum.shift_to(surface) is not None:
        return None
    advice = "To convert them, give `edlnav export` the height of the geoid with --geoid"
    if datum.above == "unknown":
        advice = "Say which with entry.height_above, and run it again"
    return (
        f"expects heights {Datum(surface).words}, but these are {datum.words}, "
        f"so they may be up to 110 m off. {advice}"
    )
