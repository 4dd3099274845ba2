"""Whether a flight's estimates kept within their sigmas, and whether its trust level said so."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nav import frames
from nav.arrays import Array
from nav.integrity.levels import LEVELS
from replay.scenario.flight import Flight

WRONG_SIGMAS = 5.0
WRONG = f"A flight is wrong if its position, altitude or vertical speed is ever {WRONG_SIGMAS:g}σ off."
PARTS = ("north", "east", "radius", "altitude", "vertical_speed")
COLUMNS = ("Flights", *LEVELS, "Wrong while trusted", "Doubted while right", "Worst trusted (σ)")
_SIGMAS = ("sigma_north_m", "sigma_east_m", "sigma_radius_m", "sigma_altitude_m", "sigma_vertical_speed_mps")

Verdict = dict[str, Any]


class Reference:
    """A flight's truth at each of its samples' times, worked out once for all its filters and faults."""

    def __init__(self, flight: Flight) -> None:
        assert flight.truth is not None
        self._truth = flight.truth
        self._times = np.unique(flight.rows[:, 0])
        self._table = self._true(self._times)

    def _true(self, times: Array) -> Array:
        state = self._truth.at(times)
        place = frames.to_spherical(state.position_fixed, state.velocity_fixed)
        altitude = self._truth.ground.altitude(state.position_fixed)
        return np.array([place.lat, place.lon, place.radius, altitude, place.speed * np.sin(place.fpa)])

    def errors_in_sigmas(self, fields: Sequence[str], estimates: Array) -> Array:
        """A row for each estimate: its time, then the size of each of PARTS' errors."""
        column = dict(zip(fields, estimates.T, strict=True))
        times = column["t_s"]
        places = np.minimum(np.searchsorted(self._times, times), len(self._times) - 1)
        true = self._table[:, places]
        if (moved := self._times[places] != times).any():  # by a fault in a sensor's clock
            true[:, moved] = self._true(times[moved])
        lat, lon, radius, altitude, climb = true
        errors = [
            radius * (column["lat_rad"] - lat),
            radius * np.cos(lat) * ((column["lon_rad"] - lon + np.pi) % (2 * np.pi) - np.pi),
            column["radius_m"] - radius,
            column["altitude_m"] - altitude,
            column["vertical_speed_mps"] - climb,
        ]
        sizes = [np.abs(error) / (column[name] + 1e-9) for error, name in zip(errors, _SIGMAS, strict=True)]
        return np.column_stack([times, *np.nan_to_num(sizes, nan=1e12, posinf=1e12)])


def judge(errors: Array, trust: Mapping[str, Any]) -> Verdict:
    """`errors` is from `Reference.errors_in_sigmas`, and `trust` is the flight's last."""
    times, sizes = errors[:, 0], errors[:, 1:].max(axis=1)
    worst = int(sizes.argmax())
    lowering = [each for each in trust["reasons"] if each.get("level") != "ok"] * (trust["level"] != "ok")
    first = (lowering or [{}])[0]
    return {
        "trust": trust["level"],
        "worst_sigmas": float(sizes[worst]),
        "worst_part": PARTS[int(errors[worst, 1:].argmax())],
        "worst_t_s": float(times[worst]),
        "wrong_s": float(np.diff(times, append=times[-1])[sizes > WRONG_SIGMAS].sum()),
        "last_sigmas": float(sizes[-1]),
        "reason": ": ".join(filter(None, (first.get("sensor"), first.get("text")))),
    }


def is_wrong(verdict: Verdict) -> bool:
    return bool(verdict["worst_sigmas"] > WRONG_SIGMAS)


def wrong_while_trusted(verdict: Verdict) -> bool:
    return verdict["trust"] == "ok" and is_wrong(verdict)


def doubted_while_right(verdict: Verdict) -> bool:
    return verdict["trust"] != "ok" and not is_wrong(verdict)


def tally(verdicts: Sequence[Verdict]) -> dict[str, Any]:
    levels = Counter(verdict["trust"] for verdict in verdicts)
    trusted = [verdict["worst_sigmas"] for verdict in verdicts if verdict["trust"] == "ok"]
    return {
        "flights": len(verdicts),
        **{level: levels[level] for level in LEVELS},
        "wrong_while_trusted": sum(map(wrong_while_trusted, verdicts)),
        "doubted_while_right": sum(map(doubted_while_right, verdicts)),
        "worst_trusted_sigmas": max(trusted, default=None),
    }


def tally_rows(variant: Mapping[str, Any], injected: Sequence[str]) -> list[list[str]]:
    """A variant's tallies as text, under COLUMNS. A campaign stored before flights were judged has none."""
    tallies = {" ".join(injected) or "no fault": variant.get("integrity"), **variant.get("faults", {})}
    if len(tallies) > 2:
        tallies["every fault"] = variant["all_faults"]
    return [
        [
            name,
            *(
                f"{counts[key]:,}"
                for key in ("flights", *LEVELS, "wrong_while_trusted", "doubted_while_right")
            ),
            "-" if (worst := counts["worst_trusted_sigmas"]) is None else f"{worst:,.1f}",
        ]
        for name, counts in tallies.items()
        if counts
    ]


def notable(flights: Sequence[Mapping[str, str]]) -> dict[str, list[Mapping[str, str]]]:
    """The rows of flights.csv to fly again: the worst of each fault first, and false alarms."""
    wrong = sorted(
        (row for row in flights if row["wrong_while_trusted"] == "1"),
        key=lambda row: -float(row["worst_sigmas"]),
    )
    seen: Counter[str] = Counter()

    def rank(row: Mapping[str, str]) -> int:
        seen[row["fault"]] += 1
        return seen[row["fault"]]

    return {
        "Wrong while trusted": sorted(wrong, key=rank),
        "Doubted with no fault": [row for row in flights if row["trust"] != "ok" and not row["fault"]],
    }


def describe(row: Mapping[str, str]) -> str:
    """A row of flights.csv in a line."""
    fault = f", fault at {float(row['start_s']):.1f} s" if row["start_s"] else ""
    if row["trust"] != "ok":
        return f"flight {row['run']}{fault}: {row['trust']}: {row['reason']}"
    lasted = f"{float(row['wrong_s']):.3g} s" if float(row["wrong_s"]) else "an instant"
    return (
        f"flight {row['run']}{fault}: {row['worst_part'].replace('_', ' ')} "
        f"{float(row['worst_sigmas']):,.1f}σ off at {float(row['worst_t_s']):.1f} s, "
        f"and wrong for {lasted}"
    )
