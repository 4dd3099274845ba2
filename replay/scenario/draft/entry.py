"""Drafts an entry from space, whose state no record of acceleration can tell."""

import numpy as np

from nav.settings.planets import Planet
from replay.scenario.draft.motion import Motion
from replay.scenario.draft.page import EDIT, GUESS, Page, rounded

PLACEHOLDERS = [
    "site.radius_m",
    *(f"entry.{key}" for key in ("radius_m", "lat_deg", "lon_deg", "speed_mps", "fpa_deg", "azimuth_deg")),
]


def put_entry(page: Page, planet: Planet, motion: Motion) -> str:
    """Placeholders that let the draft run. Returns them in words."""
    time, force = motion.force.time, motion.force.values
    page.section("[site]")
    page.put("radius_m", planet.polar_radius_m, f"{EDIT}: the ground's distance from the planet's centre")
    page.section("[entry]", f"{GUESS}: it feels no gravity at the start, so it may be entering from space.")
    page.put("frame", "relative", 'or "inertial"')
    page.put("time_s", float(0.0 if time[0] < 0 < time[-1] else time[0]), EDIT)
    page.put("radius_m", planet.equatorial_radius_m + 125e3, EDIT)
    page.put("lat_deg", 0.0, EDIT)
    page.put("lon_deg", 0.0, EDIT)
    lost = float(np.trapezoid(np.linalg.norm(force, axis=1), time))
    page.put("speed_mps", rounded(np.clip(lost, 1, 2e4)), f"{EDIT}: this is the speed that the record loses")
    page.put("fpa_deg", -13.0, EDIT)
    page.put("azimuth_deg", 90.0, EDIT)
    sigma = {"radius_m": 1000.0, "lat_deg": 0.02, "lon_deg": 0.02, "speed_mps": 1.0, "fpa_deg": 0.05}
    page.put("sigma", sigma | {"azimuth_deg": 0.05}, EDIT)
    elsewhere = " For Mars, give --planet mars." if planet.name == "earth" else ""
    return f"an entry at {planet.name.title()}, as it feels no gravity.{elsewhere} Fill in [entry]"
