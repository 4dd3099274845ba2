"""Drafts the start's height, and says what it and the receiver's heights are above."""

from typing import Literal

from nav.settings.datum import MAX_GEOID_M, Datum, HeightAbove
from replay.scenario.draft.page import EDIT, Page
from replay.scenario.draft.proposal import Proposal
from sensors.elevation.geoid import geoid_from_flag

HeightSource = Literal["receiver", "barometer", "site"]  # "site" is the flag


def put_height(
    page: Page,
    place: tuple[float, float, float],
    remark: str,
    source: HeightSource | None,
    receiver: Proposal | None,
    geoid: str | None,
) -> tuple[float, str | None]:
    """Write `height_m`, `height_above` and `geoid_m`. Returns the height as written, and any doubt.

    `place` is the latitude and longitude in degrees, and the height as `source` gave it. `receiver` is the
    position sensor whose heights fly or gave the start's, and `geoid` is the flag's text.
    """
    lat_deg, lon_deg, height_m = place
    geoid_m, geoid_remark = receiver.geoid_m if receiver else None, "from the log"
    if geoid is not None:
        geoid_m, geoid_remark = geoid_from_flag(geoid, lat_deg, lon_deg), "from --geoid"
    if geoid_m is not None and not abs(geoid_m) <= MAX_GEOID_M:  # the log's column holds something else
        geoid_m = None

    of_receiver = receiver.height_above if receiver else None
    sources: dict[HeightSource | None, HeightAbove | None] = {
        "receiver": of_receiver,
        "barometer": None if receiver else "sea_level",  # too rough to tell what a receiver's are above
        "site": "ellipsoid",
    }
    above = of_receiver or sources.get(source) or "unknown"  # the fixes fly as they are, so theirs decides
    shift = Datum("sea_level" if source == "barometer" else sources.get(source) or above, geoid_m).shift_to(
        above
    )
    height_m = round(height_m + (shift or 0.0), 2)

    page.put("height_m", height_m, remark)
    page.put("height_above", above, f'{EDIT}: "sea_level" or "ellipsoid"' if above == "unknown" else "")
    if geoid_m is not None:
        page.put("geoid_m", round(geoid_m, 2), f"sea level above the ellipsoid, {geoid_remark}")
    if shift is None and source == "site":
        return height_m, (
            "the height in --site is above the ellipsoid, but the receiver's are above sea level. "
            "Give their difference with --geoid, or leave the height out of --site"
        )
    return height_m, None
