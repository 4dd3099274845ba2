"""A device's figures, as plain text."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from edlnav.terminal.text import duration_us, printable
from nav.settings.planets import STANDARD_GRAVITY

MICRO_G = STANDARD_GRAVITY / 1e6
DEG_PER_ROOT_HOUR = math.radians(1) / 60
DEG_PER_HOUR = math.radians(1) / 3600


def note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def table(lines: Mapping[str, str]) -> Iterator[str]:
    return (f"  {label:<9} {line}" for label, line in lines.items() if line)


@contextmanager
def progress(what: str, total_s: float | None) -> Iterator[Callable[[float], None]]:
    """A bar in a terminal, and otherwise a line for every ten seconds of the wall clock."""
    from time import monotonic

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    console, said_s = Console(stderr=True), monotonic()
    total_s = total_s if total_s and math.isfinite(total_s) else None
    of = f" of {total_s:.0f}" if total_s else ""
    columns = TextColumn(what), BarColumn(), TextColumn("{task.completed:.0f}" + f"{of} s")
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=total_s)

        def update(done_s: float) -> None:
            nonlocal said_s
            if console.is_terminal:
                bar.update(task, completed=done_s)
            elif monotonic() - said_s >= 10:
                said_s = monotonic()
                note(f"{what}: {done_s:.0f}{of} s")

        yield update


def link_lines(report: Mapping[str, Any]) -> dict[str, str]:
    if "rate_hz" not in report:
        return {}
    counts = [f"{report['lost']:,} lost", f"{report['bad_frames']:,} bad frames"]
    extra = {
        **report["refused"],
        "dropped at the bus": report.get("dropped"),
        "reconnections": report.get("reconnections"),
    }
    counts += [f"{count:,} {cause}" for cause, count in extra.items() if count]
    samples = f"{report['samples']:,} samples at {report['rate_hz']:.6g} Hz"
    lines = {"link": f"{report['protocol']}, {samples}; {', '.join(counts)}"}
    lines["not used"] = ", ".join(report.get("passed_over", ()))
    if report["gap_count"]:
        lines["gaps"] = f"{report['gap_count']:,}, the longest {report['longest_gap_s']:.3f} s"
    if jitter := report.get("jitter_us"):
        lines["jitter"] = (
            f"median {duration_us(jitter['p50'])}, p99 {duration_us(jitter['p99'])} later than the promptest"
        )
    if clock := report.get("clock"):
        lines["clock"] = _clock(clock)
    return lines


def _clock(clock: Mapping[str, Any]) -> str:
    parts = [{"time": "time stamps", "counter": "a counter only", "none": "no stamps"}[clock["stamps"]]]
    if clock["drift_ppm"] is not None:
        parts.append(f"{abs(clock['drift_ppm']):.0f} ppm {'fast' if clock['drift_ppm'] > 0 else 'slow'}")
    parts += [f"{clock[name]} {name}" for name in ("wraps", "restarts") if clock[name]]
    return f"{', '.join(parts)}; times follow the {clock['follows']}'s clock"


def noise(accel: float, gyro: float | None) -> str:
    text = f"accelerometer {accel:.3g} m/s²/√Hz ({float(format(accel / MICRO_G, '.3g')):g} µg/√Hz)"
    return (
        text if gyro is None else f"{text}, gyro {gyro:.3g} rad/s/√Hz ({gyro / DEG_PER_ROOT_HOUR:.3g} °/√h)"
    )


def along_gravity(error_mg: float, sigma_mg: float) -> str:
    return (
        f"{error_mg:+.2f} +/- {sigma_mg:.2f} mg along gravity (it reads {'high' if error_mg > 0 else 'low'})"
    )


def result_lines(result: Mapping[str, Any]) -> dict[str, str]:
    figures, lines = result["figures"], {"device": result["device"], **link_lines(result["link"])}
    if "accel_noise_density" in figures:
        lines["noise"] = noise(figures["accel_noise_density"], figures.get("gyro_noise_density"))
    if "accel_error_mg" in figures:
        lines["accel"] = (
            along_gravity(figures["accel_error_mg"], figures["sigma_accel_error_mg"]) + ", on average"
        )
    if "final_accel_error_mg" in figures:
        final, sigma = figures["final_accel_error_mg"], figures["sigma_final_accel_error_mg"]
        lines["bias now"] = f"{final:+.2f} +/- {sigma:.2f} mg along gravity, as the filter has it at the end"
    if "gyro_bias_radps" in figures:
        axes = zip("xyz", figures["gyro_bias_radps"], figures["sigma_gyro_bias_radps"], strict=True)
        biases = (
            f"{axis} {bias / DEG_PER_HOUR:+.1f} +/- {sigma / DEG_PER_HOUR:.1f}" for axis, bias, sigma in axes
        )
        lines["gyro bias"] = f"{', '.join(biases)} °/h"
    if "position_change_m" in figures:
        lines["change"] = (
            f"ends {figures['position_change_m']:.4g} m and {figures['speed_change_mps']:.3g} m/s "
            "from the direct replay"
        )
    if "altitude_error_m" in figures:
        lines["error"] = (
            f"ends {figures['position_error_m']:.4g} m ({figures['altitude_error_m']:+.4g} m in altitude) "
            f"and {figures['speed_error_mps']:.3g} m/s from the simulated truth"
        )
    elif result["use"] == "bench" and "position_error_m" in figures:
        lines["held"] = f"within {figures['position_error_m']:.3g} m of the start"
    if bridge := result.get("bridge"):
        lines["bridge"] = f"{bridge['sent']:,} messages to {bridge['link']}, {bridge['dropped']:,} dropped"
    return lines
