"""What a finished run says of the device and of the navigation: hil.json in the run folder."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hil.adapter.capture import RESULT
from hil.adapter.node import DEVICE
from hil.bench.setup import Setup
from nav import frames
from nav.arrays import Array
from nav.errors import InputError, RunError
from nav.settings.entry import start_state
from nav.settings.planets import STANDARD_GRAVITY
from replay.pipeline.exit_status import Outcome
from replay.recording import run_folder
from replay.scenario.flight import Flight

FORMAT = 1
MG = STANDARD_GRAVITY / 1000
_HUNG_S = 1.0

Figures = dict[str, Any]
_STATE = ("radius_m", "lat_deg", "lon_deg", "speed_mps", "fpa_deg", "azimuth_deg")
_TO_RADIANS = np.array([math.pi / 180 if name.endswith("_deg") else 1.0 for name in _STATE])


def gather(setup: Setup, outcome: Outcome, plugins: tuple[Path, ...] = ()) -> dict[str, Any]:
    summary, about = outcome.summary, setup.source.about
    report = summary.get("sources", {}).get(DEVICE, {}).get("report") or {}
    figures = _link_figures(report, summary) if "rate_hz" in report else {}
    figures |= _resting_figures(setup, outcome.results.get(DEVICE), report)
    if summary.get("final") and setup.flight and not outcome.signal:
        figures |= _flight_figures(setup.flight, summary["final"], plugins)
    if summary.get("final") and outcome.folder and not setup.flight:
        figures |= _bias_figures(setup, (outcome.status.get("health") or {}).get("states", {}))
        with suppress(InputError):  # days on the bench outgrow the table reader
            figures |= _held_figures(setup, outcome.folder)
    hookup = setup.source.hookup.heard_as(report.get("origin"))
    return {
        "format": FORMAT,
        "use": about["use"],
        "sensor": about.get("sensor"),
        "device": hookup.label,
        "emulated": hookup.is_emulated,
        "scenario": setup.scenario.name,
        "origin": summary.get("origin"),
        "cut_short": outcome.cause,
        "trust": summary.get("trust"),
        "figures": {name: value for name, value in figures.items() if value is not None},
        "warnings": [*_warnings(setup, report), *filter(None, [hang_in_overlay(figures)])],
        "link": report,
    }


def hang_in_overlay(figures: Figures) -> str | None:
    """The filter cannot see it, since the flight's own samples go on changing."""
    if (repeat_s := figures.get("longest_repeat_s", 0.0)) < _HUNG_S:
        return None
    return f"the device sent the same values for {repeat_s:.3g} s, so it or its driver may have hung"


def unstarted(use: str, cause: str, *, emulated: bool) -> dict[str, Any]:
    """The result of a run whose device never got as far as the filter."""
    unknown = dict.fromkeys(("sensor", "device", "scenario", "origin", "trust"))
    known = {"use": use, "emulated": emulated, "cut_short": cause, "figures": {}, "warnings": [], "link": {}}
    return {"format": FORMAT, **unknown, **known}


def save(folder: Path, result: dict[str, Any]) -> None:
    try:
        run_folder.write_json(folder / RESULT, result)
    except OSError as error:
        raise RunError(f"cannot write to {folder}: {error.strerror}") from None


def _link_figures(report: Figures, summary: Figures) -> Figures:
    clock, dropped = report["clock"], report["dropped"]
    # With no stamp and no counter, a frame that failed its check is the only sign of a single loss.
    lost = max(report["lost"], report["bad_frames"]) if clock["stamps"] == "none" else report["lost"]
    latency_us = summary["latency_from_due_us"]["p99"] if clock["real_time"] else None
    return {
        "rate_hz": report["rate_hz"],
        "loss_percent": 100 * (lost + dropped) / (report["samples"] + lost),
        "bad_frames": report["bad_frames"],
        "longest_gap_s": report["longest_gap_s"],
        "reconnections": report["reconnections"],
        "jitter_p99_ms": report["jitter_us"]["p99"] / 1000 if "jitter_us" in report else None,
        "latency_p99_ms": None if latency_us is None else latency_us / 1000,
        "drift_ppm": clock["drift_ppm"],
    }


def _resting_figures(setup: Setup, rates: Array | None, report: Figures) -> Figures:
    if rates is None or setup.probe is None or "rate_hz" not in report:
        return {}
    from hil.bench.allan import MIN_SAMPLES
    from hil.bench.characterize import characterize
    from hil.bench.rest import Rest

    rest = Rest.of(setup.probe.kind, setup.probe.has_gyros, rates, report)
    repeats = {"longest_repeat_s": rest.longest_repeat_s} if setup.flight else {}
    if len(rest.rates) < MIN_SAMPLES:
        return repeats
    if rest.kind == "accel":  # wherever the mounting has turned its one axis
        rest = replace(rest, rates=rest.rates[:, [int(rest.rates[:, :3].std(axis=0).argmax())]])
    found = characterize(rest, setup.settings.place)
    error = found.gravity_error_mps2 if setup.flight is None else None
    return repeats | {
        "accel_error_mg": None if error is None else error / MG,
        "sigma_accel_error_mg": None if error is None else found.sigma_gravity_error_mps2 / MG,
        "accel_noise_density": found.accel.noise_density,
        "gyro_noise_density": found.gyro.noise_density if found.gyro else None,
    }


def _held_figures(setup: Setup, folder: Path) -> Figures:
    from sensors.tables import read_table

    table = read_table(folder / run_folder.ESTIMATES)
    path = np.array([table.column(name).values for name in _STATE])
    positions, _ = frames.to_cartesian(path * _TO_RADIANS[:, None])
    start = start_state(setup.scenario.entry, setup.scenario.planet).position
    return {
        "position_error_m": float(np.nanmax(np.linalg.norm(positions - start, axis=1))),
        "speed_error_mps": float(path[3, -1]),
    }


def _bias_figures(setup: Setup, states: Figures) -> Figures:
    figures: Figures = {}
    if "accel_bias_up_mps2" in states:
        sigma = math.hypot(states["sigma_accel_bias_up_mps2"][0], setup.settings.place.sigma_gravity_mps2)
        figures |= {
            "final_accel_error_mg": states["accel_bias_up_mps2"][0] / MG,
            "sigma_final_accel_error_mg": sigma / MG,
        }
    if setup.probe and setup.probe.has_gyros and "gyro_bias_radps" in states:
        known = setup.scenario.sensors[0].believed.gyro.bias
        figures["gyro_bias_radps"] = np.add(states["gyro_bias_radps"], known).tolist()
        figures["sigma_gyro_bias_radps"] = states["sigma_gyro_bias_radps"]
    return figures


def _flight_figures(flight: Flight, final: Mapping[str, float], plugins: tuple[Path, ...]) -> Figures:
    """The last estimate against that of a direct replay, and against the truth where there is one."""
    from nav.filters import make_filter, run_rows
    from nav.plugins import load_plugins

    position, velocity = frames.to_cartesian(np.array([final[name] for name in _STATE]) * _TO_RADIANS)
    load_plugins(plugins)
    settings = flight.scenario.settings()
    direct = make_filter(settings)
    last = max(np.flatnonzero(flight.rows[:, 0] <= final["t_s"] + 1e-6), default=0)
    run_rows(direct, settings, flight.rows[: last + 1])
    estimate = dict(zip(direct.fields, direct.estimate.tolist(), strict=True))
    other_position, other_velocity = frames.to_cartesian(
        [estimate[name.replace("_deg", "_rad")] for name in _STATE]
    )
    other_position += other_velocity * (
        final["t_s"] - estimate["t_s"]
    )  # where the device has a rate of its own
    figures = {
        "position_change_m": float(np.linalg.norm(position - other_position)),
        "speed_change_mps": float(np.linalg.norm(velocity - other_velocity)),
    }
    if flight.truth:
        true = flight.truth.at([final["t_s"]])
        true_altitude_m = float(flight.truth.ground.altitude(true.position_fixed)[0])
        figures["position_error_m"] = float(np.linalg.norm(position - true.position_fixed))
        figures["altitude_error_m"] = (
            final["altitude_m"] - true_altitude_m if "altitude_m" in final else math.nan
        )
        figures["speed_error_mps"] = float(np.linalg.norm(velocity - true.velocity_fixed))
    return {name: value for name, value in figures.items() if math.isfinite(value)}


def _warnings(setup: Setup, report: Figures) -> list[str]:
    hookup, found = setup.source.hookup, []
    if setup.flight is None and setup.settings.place.lat_deg is None:
        found.append("no latitude was given, so gravity is uncertain by 2 mg. Give --lat and --height")
    if setup.probe:
        found += setup.probe.warnings
    if report.get("note") and setup.probe is None:
        found.append(report["note"])
    if "rate_hz" not in report:
        return found
    if not report["clock"]["real_time"] and hookup.emulation is None:
        found.append(
            f"the device ran at {report['clock']['speed']:.3g} times real time, so its own clock was followed"
        )
    if setup.flight and report["late_s"] > 0.5 / report["rate_hz"]:
        found.append(
            f"the device's first {report['late_s']:.3f} s were missed, and the filter coasted over them"
        )
    expected = setup.scenario.sensors[setup.source.use.index].believed.rate_hz
    if (
        setup.settings.use == "substitute"
        and not hookup.emulation
        and abs(report["rate_hz"] / expected - 1) > 0.2
    ):
        found.append(
            f"the device sent {report['rate_hz']:.4g} Hz and the filter expected {expected:.4g} Hz. "
            "Describe the device with --instrument"
        )
    return found
