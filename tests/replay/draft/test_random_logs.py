"""Simulated flights, fast and slow, under random names, orders, units, axes, signs and decoys.

Their receivers may lag or start cold, and their barometers may be flat.
"""

import os

import numpy as np

from nav.settings.planets import Planet
from replay.recording.milestones import geodetic
from tests.replay.draft import made_up_logs as logs

EARTH = Planet.model_validate("earth")
FLIGHTS = int(os.environ.get("EDLNAV_RANDOM_LOGS", 12))


def is_right(estimates, truth, fixes):
    """Height all the way, top speed, and with fixes the end of the ground track."""
    time = estimates["t_s"] - estimates["t_s"][0]
    height, top = estimates["radius_m"] - estimates["radius_m"][0], truth.position[:, 2].max()
    speed = np.linalg.norm(np.gradient(truth.position, logs.STEP, axis=0), axis=1).max()
    lat, _ = geodetic(EARTH, estimates["radius_m"][-1], estimates["lat_rad"][-1])
    north, east = np.degrees([lat, estimates["lon_rad"][-1]]) - (47, 8.5)
    missed = np.hypot(*(np.array([76_056 * east, 111_171 * north]) - truth.position[-1, :2]))
    return (
        np.abs(height - np.interp(time, truth.time, truth.position[:, 2])).max() < 5 + 0.04 * top
        and abs(estimates["speed_mps"].max() - speed) < 3 + 0.1 * speed
        and (missed < 15 or not fixes)
    )


def test_nine_in_ten_come_out_right_and_none_is_wrong_while_trusted(draft, tmp_path):
    wrong, trusted = {}, 0
    for seed in range(1000, 1000 + FLIGHTS):
        (folder := tmp_path / str(seed)).mkdir()
        files, truth, fixes, traits = logs.write_flight(folder, np.random.default_rng(seed))
        estimates = draft(*files).fly()
        trusted += estimates.trust["level"] == "ok"
        if not is_right(estimates, truth, fixes):
            wrong[seed] = estimates.trust["level"], sorted(traits)
    print(f"{FLIGHTS} flights: {trusted} trusted; wrong, by seed: {wrong}")
    assert trusted >= 0.7 * FLIGHTS
    assert "ok" not in dict(wrong.values()), wrong
    assert len(wrong) <= FLIGHTS / 10, wrong
