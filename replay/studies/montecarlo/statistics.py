"""A campaign's figures, from its trials' scores. Every trial weighs the same, however long it flew."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from nav.arrays import Array
from replay.studies.montecarlo.trial import AIR_DATA, ERRORS, PARTS, SCORE_INTERVAL_S, Score

Summary = dict[str, Any]


def short_names(labels: Iterable[str]) -> dict[str, str]:
    """A label too long to head a column goes by its number."""
    return {label: label if len(label) <= 10 else f"[{number}]" for number, label in enumerate(labels, 1)}


def summarise(scores: Sequence[Score], ground_radius_m: float) -> Summary:
    nees = np.array([score["nees"].mean(axis=0) for score in scores])
    squares = np.mean([(score["error"] ** 2).mean(axis=0) for score in scores], axis=0)
    rms = {
        name: float(np.sqrt(squares[part].sum()) * factor)
        for name, part, factor in zip(
            ("position_m", "velocity_mps", "attitude_deg"), PARTS.values(), (1, 1, 180 / np.pi), strict=True
        )
        if part.stop <= len(squares)
    }
    final = np.array([score["error"][-1] for score in scores])
    last = {
        "final_altitude_m": np.array([score["altitude"][-1, 0] for score in scores]),
        "final_vertical_speed_mps": final[:, 5],
        "final_velocity_mps": np.linalg.norm(final[:, 3:6], axis=1),
    }
    rms |= {name: float(np.sqrt(np.mean(errors**2))) for name, errors in last.items()}
    summary: Summary = {
        "runs": len(scores),
        "nees_per_dof": float(nees[:, 0].mean()),
        "nees_standard_error": float(nees[:, 0].std(ddof=1) / np.sqrt(len(scores)))
        if len(scores) > 1
        else None,
        "nees_by_part": dict(zip(PARTS, nees[:, 1:].mean(axis=0).tolist(), strict=False)),
        "coverage_3sigma": float(
            np.mean([np.mean(np.abs(score["error"]) <= 3 * score["sigma"]) for score in scores])
        ),
        "rms": rms,
        "sensors": _by_sensor(scores),
        "landing_ellipse": landing_ellipse(np.array([score["landing"] for score in scores]), ground_radius_m),
        "knowledge_ellipse": ellipse(final[:, :2]),
    }
    if air := [score["air"] for score in scores if "air" in score]:
        error, in_sigmas = np.mean(air, axis=0).T
        scaled = np.sqrt(error) * (180 / np.pi, 180 / np.pi, 100, 1)
        rms.update(zip(("alpha_deg", "beta_deg", "q_percent_of_max", "ca"), scaled.tolist(), strict=True))
        summary["nees_by_part"].update(zip(AIR_DATA, in_sigmas.tolist(), strict=True))
    return summary


def _by_sensor(scores: Sequence[Score]) -> Summary:
    """Each aiding sensor's NIS, and the vertical channel's NEES while it is on and in its later half."""
    names = dict.fromkeys(
        key.removeprefix("nis ") for score in scores for key in score if key.startswith("nis ")
    )
    result = {}
    for name in names:
        heard = [score for score in scores if np.any(score.get(f"aided {name}", False))]
        if not heard:
            continue
        nis, fused, refused = np.mean([score[f"nis {name}"] for score in heard], axis=0)
        squares = [_vertical_in_sigmas(score)[score[f"aided {name}"]] ** 2 for score in heard]
        whole = np.mean([each.mean(axis=0) for each in squares], axis=0).tolist()
        late = np.mean([each[len(each) // 2 :].mean(axis=0) for each in squares], axis=0).tolist()
        result[name] = {
            "nis_per_dof": float(nis),
            "refused_fraction": float(refused / max(fused + refused, 1)),
            "nees_altitude": whole[0],
            "nees_vertical_speed": whole[1],
            "late_nees_altitude": late[0],
            "late_nees_vertical_speed": late[1],
        }
    return result


def _vertical_in_sigmas(score: Score) -> Array:
    """The errors of altitude and of vertical speed."""
    error, sigma = score["altitude"].T
    return np.column_stack([error / sigma, score["error"][:, 5] / score["sigma"][:, 5]])


def ellipse(north_east: Array) -> Summary | None:
    """The 3-sigma ellipse of points about their mean."""
    if len(north_east) < 3:
        return None
    variances, axes = np.linalg.eigh(np.cov(north_east.T))
    minor, major = 3 * np.sqrt(np.maximum(variances, 0))
    return {
        "semi_major_m": float(major),
        "semi_minor_m": float(minor),
        "azimuth_deg": float(np.degrees(np.arctan2(axes[1, 1], axes[0, 1])) % 180),
    }


def landing_offsets(points: Array, ground_radius_m: float) -> tuple[Array, Array]:
    """The mean of rows of latitude and longitude, and each row's metres north and east of it."""
    points = np.column_stack([points[:, 0], np.unwrap(points[:, 1])])
    centre = points.mean(axis=0)
    return centre, (points - centre) * ground_radius_m * (1, np.cos(centre[0]))


def landing_ellipse(points: Array, ground_radius_m: float) -> Summary | None:
    centre, offsets = landing_offsets(points, ground_radius_m)
    lat, lon = np.degrees(centre).tolist()
    shape = ellipse(offsets)
    return shape and {"lat_deg": lat, "lon_deg": lon % 360, **shape}


def history(scores: Sequence[Score], start_s: float) -> dict[str, Array]:
    """Columns by time, across the trials that were still flying: NEES, RMS error and RMS sigma."""
    length = max(len(score["error"]) - 1 for score in scores)  # a trial's last score is off the grid

    def across(key: str) -> Array:
        table = np.full((len(scores), length, scores[0][key].shape[1]), np.nan)
        for row, score in zip(table, scores, strict=True):
            row[: len(score[key]) - 1] = score[key][:-1]
        return table

    nees = across("nees")
    columns = {
        "t_s": start_s + SCORE_INTERVAL_S * np.arange(1, length + 1),
        "runs": np.isfinite(nees[:, :, 0]).sum(axis=0),
    }
    columns.update(
        zip(("nees_per_dof", *(f"nees_{part}" for part in PARTS)), np.nanmean(nees, axis=0).T, strict=False)
    )
    for prefix, key in (("rms", "error"), ("sigma", "sigma")):
        values = np.sqrt(np.nanmean(across(key) ** 2, axis=0)).T
        for name, column in zip(ERRORS, values, strict=False):
            angular = name.endswith("_rad")
            columns[f"{prefix}_{name.replace('_rad', '_deg')}"] = np.degrees(column) if angular else column
    return columns
