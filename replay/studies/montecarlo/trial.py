"""One dispersed flight, flown by each filter under comparison and scored against its truth."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

import numpy as np

from nav import frames
from nav.arrays import Array
from nav.errors import InputError
from nav.filters import make_filter
from nav.integrity.levels import trust_of
from nav.navigator import Navigator
from nav.plugins import load_plugins
from nav.settings.sensor import MOTION_KINDS
from replay.scenario.flight import Flight, build_flight
from replay.scenario.schema import Scenario, revise, scenario_from_json
from replay.studies.montecarlo.integrity import Reference, Verdict, judge
from replay.studies.montecarlo.random_faults import Branches, faulty_flights

SCORE_INTERVAL_S = 1.0
# The errors that are scored each interval, in local axes.
ERRORS = (
    *("north_m", "east_m", "up_m", "north_mps", "east_mps", "up_mps"),
    *("about_north_rad", "about_east_rad", "about_up_rad"),
)
PARTS = {"position": slice(0, 3), "velocity": slice(3, 6), "attitude": slice(6, 9)}
# Each air datum's estimate, its sigma, and the truth's name for it.
AIR_DATA = {
    "alpha": ("alpha_rad", "sigma_alpha_rad", "alpha"),
    "beta": ("beta_rad", "sigma_beta_rad", "beta"),
    "dynamic_pressure": ("dynamic_pressure_pa", "sigma_dynamic_pressure_pa", "dynamic_pressure"),
    "ca": ("ca", "sigma_ca", "axial_coefficient"),
}

Score = dict[str, Array]


@dataclass(frozen=True)
class Plan:
    """All that decides a trial's result, but for its number."""

    scenario_json: str
    variants: dict[str, dict[str, Any]]  # by label, the overrides that the filter alone gets
    faults: list[str] = field(default_factory=list)
    plugins: list[str] = field(default_factory=list)
    draws: int = 0  # of each fault, flown alone beside the clean flight. With none, every flight has them all

    def asked(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(Plan)}

    def fly(self, run: int) -> list[Score]:
        load_plugins(self.plugins)
        scenario = scenario_from_json(self.scenario_json)
        flight = build_flight(scenario, faults=() if self.draws else self.faults, run=run)
        reference = Reference(flight)
        filters = [partial(_navigator, revise(flight.scenario, each)) for each in self.variants.values()]
        scores = [score_flight(make(), flight, reference) for make in filters]
        if not self.draws:
            return scores
        branches = [Branches(make, flight, reference) for make in filters]
        verdicts = [verdicts_of(score) for score in scores]
        for injected, rows in faulty_flights(flight, self.faults, self.draws, run):
            for found, each in zip(verdicts, branches, strict=True):
                found.append(injected | each.fly(rows))
        return list(map(with_verdicts, scores, verdicts))


def fly_trial(plan: Plan, run: int) -> list[Score]:
    """A score for each variant, in order."""
    return plan.fly(run)


def with_verdicts(score: Score, verdicts: Sequence[Verdict]) -> Score:
    """As JSON in an array of bytes, to be stored with the rest. The trial's own flight comes first."""
    return score | {"verdicts": np.frombuffer(json.dumps(verdicts).encode(), np.uint8)}


def verdicts_of(score: Score) -> list[Verdict]:
    return json.loads(score["verdicts"].tobytes())


def _navigator(scenario: Scenario) -> Navigator:
    navigator = make_filter(scenario)
    if not isinstance(navigator, Navigator):
        raise InputError("a campaign reads the covariance, so a plug-in filter must subclass Navigator")
    return navigator


def score_flight(navigator: Navigator, flight: Flight, reference: Reference | None = None) -> Score:
    """With a reference, the score has the flight's verdict too."""
    truth, start = flight.truth, flight.scenario.entry.time_s
    assert truth is not None
    grid = np.arange(start + SCORE_INTERVAL_S, flight.release[-1], SCORE_INTERVAL_S)
    cuts = [*np.searchsorted(flight.release, grid, side="right"), len(flight.rows)]
    blocks, states, covariances, altitudes = [], [], [], []
    altitude_fields = [navigator.fields.index(name) for name in ("altitude_m", "sigma_altitude_m")]
    for first, last in zip([0, *cuts], cuts, strict=False):
        blocks.append(navigator.run(flight.rows[first:last])[0])
        states.append(navigator.state)
        covariances.append(navigator.nav_covariance)
        altitudes.append(navigator.estimate[altitude_fields])
    times = np.array([state.time_s for state in states])
    true = truth.at(np.clip(times, truth.start_s, truth.end_s))
    errors = np.array(
        [
            state.error(*truth_then)
            for state, *truth_then in zip(
                states, true.position_fixed, true.velocity_fixed, true.quaternion, strict=True
            )
        ]
    )

    where = frames.to_spherical(np.array([state.position for state in states]), true.velocity_fixed)
    to_local = np.zeros((len(times), 9, 9))
    for part in PARTS.values():
        to_local[:, part, part] = np.stack(frames.local_axes(where.lat, where.lon), axis=1)
    size = 9 if navigator.settings.filter.model == "strapdown" else 6
    errors = np.einsum("nij,nj->ni", to_local, errors)[:, :size]
    covariance = (to_local @ np.array(covariances) @ to_local.transpose(0, 2, 1))[:, :size, :size]
    parts = [slice(0, size), *(part for part in PARTS.values() if part.stop <= size)]
    landing = frames.to_spherical(true.position_fixed[-1], true.velocity_fixed[-1])
    altitude, sigma_altitude = np.transpose(altitudes)
    score = {
        "error": errors,
        "sigma": np.sqrt(np.einsum("nii->ni", covariance)),
        "nees": np.column_stack(
            [_nees_per_dof(errors[:, part], covariance[:, part, part]) for part in parts]
        ),
        # Above the ground beneath, which the error "up" knows nothing of.
        "altitude": np.column_stack([truth.ground.altitude(true.position_fixed) - altitude, sigma_altitude]),
        "landing": np.array([landing.lat, landing.lon]),
    }
    health = navigator.health()
    for stream in flight.streams:
        if stream.kind not in MOTION_KINDS and len(stream.time):
            score[f"aided {stream.name}"] = (times >= stream.time[0]) & (times <= stream.time[-1])
            score[f"nis {stream.name}"] = np.array(
                [health["sensors"][stream.name][key] for key in ("nis_per_dof", "fused", "refused")]
            )
    estimates = np.concatenate(blocks)
    score |= _score_air_data(navigator.fields, estimates, flight)
    if reference is None:
        return score
    return with_verdicts(
        score, [judge(reference.errors_in_sigmas(navigator.fields, estimates), trust_of(health))]
    )


def _nees_per_dof(errors: Array, covariance: Array) -> Array:
    sigma = np.sqrt(np.einsum("nii->ni", covariance)) + 1e-300
    correlation = covariance / (sigma[:, :, None] * sigma[:, None, :] + 1e-300)
    scaled = errors / sigma
    inverse = np.linalg.pinv(correlation, rcond=1e-14, hermitian=True)
    return np.einsum("ni,nij,nj->n", scaled, inverse, scaled) / errors.shape[1]


def _score_air_data(names: tuple[str, ...], estimates: Array, flight: Flight) -> Score:
    """Mean squares over every estimate from the first FADS sample to the last: of errors, then in sigmas."""
    fads = [stream.time for stream in flight.streams if stream.kind == "fads" and len(stream.time)]
    if not fads or "ca" not in names or flight.truth is None:
        return {}
    first = np.flatnonzero(flight.rows[:, 0] == fads[0][0])[-1]
    estimates = estimates[first:][estimates[first:, 0] <= fads[0][-1]]
    true = flight.truth.at(estimates[:, 0])
    squares = []
    for name, (value, sigma, truth_name) in AIR_DATA.items():
        error = estimates[:, names.index(value)] - getattr(true, truth_name)
        unit = true.dynamic_pressure.max() if name == "dynamic_pressure" else 1.0
        squares.append(
            [np.mean((error / unit) ** 2), np.mean((error / estimates[:, names.index(sigma)]) ** 2)]
        )
    return {"air": np.array(squares)}
