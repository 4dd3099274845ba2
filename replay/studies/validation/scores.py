"""A reconstruction of a simulated flight, scored against the truth and against the filter alone."""

import numpy as np

from nav.arrays import Array
from nav.navigator import Navigator
from nav.reconstruction.flight import Reconstruction
from nav.reconstruction.smoother import Trajectory
from replay.scenario.flight import Flight

_EVERY = 10  # nodes: about one a second
_SIGMAS = ("sigma_radius_m", "sigma_north_m", "sigma_east_m", "sigma_vertical_speed_mps", "sigma_speed_mps")
_PARTS = {"position": slice(0, 3), "velocity": slice(3, 6), "attitude": slice(6, 9)}  # each over all its axes
_LIVE = {"density": "density_kg_m3", "dynamic_pressure": "dynamic_pressure_pa", "mach": "mach"}
_LIVE_BELOW_M = 60e3


def score_reconstruction(flight: Flight, result: Reconstruction) -> dict[str, float]:
    assert flight.truth is not None
    path, navigator = result.smoothed.trajectory, Navigator(result.settings)
    sampled, blocks, covariances = path[1::_EVERY], [], []
    for rows in np.split(flight.rows, np.searchsorted(flight.rows[:, 0], sampled.time, side="right")):
        blocks.append(navigator.run(rows)[0])
        covariances.append(navigator.nav_covariance)
    estimates = np.concatenate(blocks)

    def filtered(name: str, times: Array) -> Array:
        latest = np.searchsorted(estimates[:, 0], times, side="right") - 1
        return estimates[latest, navigator.fields.index(name)]

    ratios = {name: path.columns[name][1:] / filtered(name, path.time[1:]) for name in _SIGMAS}
    ours, filters = (np.einsum("nii->ni", each) for each in (sampled.covariance, np.array(covariances[:-1])))
    for name, part in _PARTS.items():
        if filters[:, part].all():
            ratios[f"sigma of {name}"] = np.sqrt(ours[:, part].sum(axis=1) / filters[:, part].sum(axis=1))
    score = {"passes": len(result.smoothed.steps_sigma), "NEES per degree of freedom": _nees(flight, sampled)}
    for name, ratio in ratios.items():
        score[f"{name} / filter's, largest"] = ratio.max()
        score[f"{name} / filter's, median"] = np.median(ratio)
    if atmosphere := result.atmosphere:
        time = atmosphere.trajectory.time
        true = flight.truth.at(time)
        for name, field in (
            ("density", "density_kg_m3"),
            ("pressure", "pressure_pa"),
            ("temperature", "temperature_k"),
        ):
            z = (getattr(atmosphere.air, field) - getattr(true, name)) / getattr(atmosphere.sigma, field)
            score[f"{name} inside 3σ"], score[f"{name}, mean square in σ"] = (
                np.mean(np.abs(z) < 3),
                np.mean(z**2),
            )
        low = atmosphere.trajectory.columns["altitude_m"] < _LIVE_BELOW_M
        for name, field in _LIVE.items():
            off = filtered(field, time[low]) / getattr(true, name)[low] - 1
            score[f"live {name} off the truth by, RMS"] = np.sqrt(np.mean(off**2))
    return {name: float(value) for name, value in score.items()}


def _nees(flight: Flight, path: Trajectory) -> float:
    assert flight.truth is not None
    true, size = flight.truth.at(path.time), 9 if "qw" in path.columns else 6
    truths = zip(true.position_fixed, true.velocity_fixed, true.quaternion, strict=True)
    errors = np.array([path.state(node).error(*truth)[:size] for node, truth in enumerate(truths)])
    whitened = np.linalg.solve(np.linalg.cholesky(path.covariance[:, :size, :size]), errors[..., None])
    return float(np.mean(whitened**2))
