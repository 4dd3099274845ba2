"""What a draft says its heights are above."""

import tomllib
from types import SimpleNamespace

import pytest

from replay.scenario.draft.datum import put_height
from replay.scenario.draft.page import Page


@pytest.mark.parametrize(
    ("source", "receiver", "flag", "written", "doubted"),
    [
        ("receiver", ("sea_level", -32), None, (200, "sea_level", -32), False),
        ("receiver", ("ellipsoid", -32), "-26", (200, "ellipsoid", -26), False),
        ("receiver", (None, 5000), None, (200, "unknown", None), False),
        ("barometer", None, None, (200, "sea_level", None), False),
        ("barometer", ("ellipsoid", -32), None, (168, "ellipsoid", -32), False),
        ("barometer", (None, None), None, (200, "unknown", None), False),
        ("site", None, None, (200, "ellipsoid", None), False),
        ("site", ("sea_level", None), "-32", (232, "sea_level", -32), False),
        ("site", ("sea_level", None), None, (200, "sea_level", None), True),
        (None, None, None, (200, "unknown", None), False),
    ],
)
def test_the_start_is_written_above_what_the_receivers_heights_are(source, receiver, flag, written, doubted):
    page = Page()
    proposal = receiver and SimpleNamespace(height_above=receiver[0], geoid_m=receiver[1])
    height_m, doubt = put_height(page, (38, -100, 200.0), "", source, proposal, flag)
    keys = tomllib.loads(str(page))
    assert (keys["height_m"], keys["height_above"], keys.get("geoid_m")) == written
    assert (height_m, "--geoid" in (doubt or "")) == (written[0], doubted)
