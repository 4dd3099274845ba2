"""A bench test's plan, its checks, and the verdict as JUnit XML."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, model_validator

import configs
from hil import junit
from hil.adapter.device import Device, device_from_table, resolve_files
from hil.bench.result import hang_in_overlay
from hil.bench.setup import RunSettings
from hil.emulator.settings import EmulateSettings
from hil.links.address import parse_address
from nav.errors import InputError
from nav.settings.schema import Table
from replay.scenario.toml_files import read_toml, validate

_ANY, _RESTING, _FLYING = ("bench", "substitute", "overlay"), ("bench", "overlay"), ("substitute", "overlay")
# What can be limited, and in which uses it is measured.
FIGURES = {
    **dict.fromkeys(("rate_hz", "loss_percent", "bad_frames", "longest_gap_s", "reconnections"), _ANY),
    **dict.fromkeys(
        ("jitter_p99_ms", "latency_p99_ms", "drift_ppm", "position_error_m", "speed_error_mps"), _ANY
    ),
    **dict.fromkeys(("accel_noise_density", "gyro_noise_density"), _RESTING),
    "accel_error_mg": ("bench",),
    **dict.fromkeys(("altitude_error_m", "position_change_m", "speed_change_mps"), _FLYING),
}


class Limit(Table):
    """A bare number limits the figure's size, whatever its sign."""

    min: float | None = None
    max: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_a_number(cls, given: Any) -> Any:
        return {"min": -given, "max": given} if type(given) in (int, float) else given

    @model_validator(mode="after")
    def _can_pass_and_fail(self) -> "Limit":
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("nothing can meet this limit")
        return self

    def admits(self, value: float) -> bool:
        return (self.min is None or value >= self.min) and (self.max is None or value <= self.max)

    def __str__(self) -> str:
        if self.min is None or self.max is None:
            return f"at most {self.max:g}" if self.min is None else f"at least {self.min:g}"
        return f"within {self.max:g}" if self.min == -self.max else f"from {self.min:g} to {self.max:g}"


class BenchPlan(Table):
    format: Literal[1]
    name: str = Field(min_length=1, max_length=200)
    device: Device = Field(default_factory=Device)
    run: RunSettings = Field(default_factory=RunSettings)
    emulate: EmulateSettings | None = None
    limits: dict[str, Limit] = Field(min_length=1)

    @model_validator(mode="after")
    def _can_be_judged(self) -> "BenchPlan":
        measured = [name for name, uses in FIGURES.items() if self.run.use in uses]
        for name in self.limits:
            if name not in measured:
                raise ValueError(
                    f"limits.{name} is not measured in {self.run.use} use, only {', '.join(measured)}"
                )
        rate = self.limits.get("rate_hz")
        if rate and rate.min is not None and rate.min < 0:
            raise ValueError("limits.rate_hz needs a range, as { min = 99, max = 101 }")
        if self.run.duration_s == float("inf"):
            raise ValueError("run.duration_s must be finite, for a test has to end")
        return self


def load_plan(path: Path) -> BenchPlan:
    """Files that it names are found from its own folder. `device` is a table, or a device file."""
    if not path.exists() and str(path).startswith("plan-"):
        path = configs.bundled("examples").get(str(path), path)
    table = {"name": path.stem, **read_toml(path)}
    if "link" in table and "limits" not in table:
        raise InputError(
            f"{path}: it is a device file, not a plan. A plan has [limits], and can name it as its `device`"
        )
    if isinstance(table.get("device"), str):
        file = path.parent / table["device"]
        table["device"] = device_from_table(read_toml(file), file)
    elif isinstance(table.get("device"), dict):
        table["device"] = resolve_files(table["device"], path)
    for section, key in (
        ("run", "scenario"),
        ("run", "data"),
        ("emulate", "table"),
        ("emulate", "instrument"),
    ):
        name = table[section].get(key) if isinstance(table.get(section), dict) else None
        if isinstance(name, str) and name not in configs.bundled(f"{key}s"):
            table[section][key] = str(path.parent / Path(name.replace("\\", "/")).expanduser())
    if isinstance(table.get("emulate"), dict) and isinstance(table["emulate"].get("link"), str):
        try:
            parse_address(table["emulate"]["link"])
        except InputError as error:
            raise InputError(f"{path}: emulate.link: {error}") from None
    return validate(BenchPlan, table, path)


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    text: str
    value: float | None = None
    min: float | None = None
    max: float | None = None


def _trusted(result: dict[str, Any]) -> Check:
    if hang := hang_in_overlay(result["figures"]):
        return Check("trusted", False, hang)
    if (trust := result.get("trust")) is None:
        return Check("trusted", False, "no estimate was judged")
    gravest = [each for each in trust["reasons"] if each.get("level") == trust["level"] != "ok"]
    reasons = [f"{each['sensor']} at {each['t_s'] or 0:.2f} s: {each['text']}" for each in gravest[:3]]
    return Check("trusted", trust["level"] == "ok", "; ".join([f"trust is {trust['level']}", *reasons]))


def judge(plan: BenchPlan, result: dict[str, Any]) -> dict[str, Any]:
    """A figure that could not be measured fails: silence must never pass a test."""
    cause = result["cut_short"]
    checks = [
        Check("completed", cause is None, cause or "the run reached its end"),
        _trusted(result),
    ]
    for name, limit in plan.limits.items():
        value = result["figures"].get(name)
        text = f"{'not measured' if value is None else format(value, '.6g')}; must be {limit}"
        checks.append(
            Check(name, value is not None and limit.admits(value), text, value, limit.min, limit.max)
        )
    verdict = "pass" if all(check.passed for check in checks) else "fail"
    return {"name": plan.name, "verdict": verdict, "checks": [asdict(check) for check in checks]}


def junit_xml(result: dict[str, Any], wall_s: float) -> bytes:
    test = result["test"]
    name = test["name"] + (" (emulated device)" if result["emulated"] else "")
    properties = {key: result.get(key) or "" for key in ("use", "device", "origin")}
    return junit.junit_xml(name, test["checks"], properties, wall_s)
