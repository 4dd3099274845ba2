"""A campaign that scores filters against the truth, and the files of its figures."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nav.arrays import Array
from nav.errors import InputError
from nav.filters import make_filter
from nav.plugins import load_plugins
from replay.scenario.schema import Scenario, revise
from replay.studies.montecarlo import integrity, random_faults, statistics
from replay.studies.montecarlo.folder import (
    FLIGHTS,
    FORMAT,
    Workers,
    fly_missing,
    repeat_command,
    write_rows,
    write_summary,
)
from replay.studies.montecarlo.trial import Plan, Score, verdicts_of
from sensors.faults import parse_fault

FAULT_TABLE = "faults.md"
MAX_DRAWS = 1000


def run_campaign(
    scenario: Scenario,
    runs: int,
    folder: Path,
    *,
    variants: Mapping[str, Mapping[str, Any]] | None = None,
    faults: Sequence[str] = (),
    draws: int = 0,
    plugins: Sequence[Path] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    source: Sequence[str] = (),
    progress: Callable[[int], None] = lambda done: None,
) -> statistics.Summary:
    """Fly the trials that `folder` lacks, and write its figures. The first variant's head the summary.

    Every flight has all of `faults`. With `draws`, each flight is flown clean instead, and then that many
    times with each fault alone, at a random time and size. `source` names the scenario on a command line.
    """
    if scenario.truth is None or any(sensor.table for sensor in scenario.sensors):
        raise InputError(
            f"{scenario.name}: a campaign needs a known truth, so every sensor must be simulated"
        )
    if not 0 <= draws <= MAX_DRAWS:
        raise InputError(f"--draws must be 1 to {MAX_DRAWS:,}, not {draws:,}")
    if draws and not faults:
        raise InputError("--draws needs a fault to draw: add --fault KIND:SENSOR, or --fault all")
    draws = draws or int(any(map(random_faults.names_many, faults)))
    plan = Plan(
        scenario.model_copy(update={"folders": ()}).model_dump_json(),
        {label: dict(overrides) for label, overrides in (variants or {scenario.filter.kind: {}}).items()},
        random_faults.expand(scenario, faults) if draws else [parse_fault(spec).spec for spec in faults],
        [str(path.resolve()) for path in plugins],
        draws,
    )
    load_plugins(plugins)
    for overrides in plan.variants.values():
        make_filter(revise(scenario, overrides))  # so that a mistake shows before the folder is claimed
    trials = fly_missing(plan, runs, folder, Workers(workers, scheduler), progress)
    by_variant = {label: [scores[i] for scores in trials] for i, label in enumerate(plan.variants)}
    command = ["edlnav", "run", *(source or [scenario.name])]
    write_rows(folder / FLIGHTS, list(_flights(plan, by_variant, command, scenario.seed)))
    _write_tables(folder, scenario, by_variant)
    summaries = {
        label: statistics.summarise(scores, scenario.ground_radius_m) | _integrity(scores)
        for label, scores in by_variant.items()
    }
    summary = {
        "format": FORMAT,
        "kind": "campaign",
        "origin": "simulated",
        "scenario": scenario.name,
        "seed": scenario.seed,
        "injected": [] if draws else plan.faults,
        **next(iter(summaries.values())),
        "variants": summaries,
    }
    if draws:
        (folder / FAULT_TABLE).write_text(_fault_table(summary["faults"]), encoding="utf-8")
    write_summary(folder, summary)
    return summary


def _integrity(scores: Sequence[Score]) -> statistics.Summary:
    flights = [verdicts_of(score) for score in scores]
    faulty = [verdict for verdicts in flights for verdict in verdicts[1:]]
    by_fault: dict[str, list[integrity.Verdict]] = {}
    for verdict in faulty:
        by_fault.setdefault(verdict["fault"], []).append(verdict)
    return {
        "integrity": integrity.tally([verdicts[0] for verdicts in flights]),
        "faults": {spec: integrity.tally(verdicts) for spec, verdicts in by_fault.items()},
        "all_faults": integrity.tally(faulty) if faulty else None,
    }


def _flights(
    plan: Plan, by_variant: dict[str, list[Score]], command: Sequence[str], seed: int
) -> Iterator[dict[str, Any]]:
    for variant, (label, scores) in enumerate(by_variant.items()):
        for run, score in enumerate(scores):
            for verdict in verdicts_of(score):
                specs = [verdict.pop("spec")] if "spec" in verdict else [] if plan.draws else plan.faults
                yield {
                    "variant": variant,
                    "run": run,
                    "fault": " ".join(specs),
                    "start_s": None,
                    "wrong_while_trusted": int(integrity.wrong_while_trusted(verdict)),
                    "doubted_while_right": int(integrity.doubted_while_right(verdict)),
                    **verdict,
                    "repeat": repeat_command(command, seed, run, specs, plan.variants[label]),
                }


def _fault_table(faults: Mapping[str, statistics.Summary]) -> str:
    """In Markdown: a row for each kind of fault, and a column for each sensor."""
    cells: dict[str, dict[str, str]] = {}
    for spec, counts in faults.items():
        kind, sensor, *options = spec.split(":", 2)
        cell = f"{counts['wrong_while_trusted']}/{counts['doubted_while_right']}"
        cells.setdefault(":".join([kind, *options]), {})[sensor] = cell
    sensors = list(dict.fromkeys(spec.split(":")[1] for spec in faults))
    rows = [["Fault", *sensors], ["---", *["--:"] * len(sensors)]]
    rows += [[f"`{kind}`", *(row.get(sensor, "") for sensor in sensors)] for kind, row in cells.items()]
    flights = next(iter(faults.values()))["flights"]
    heading = f"Of {flights} simulated flights each: wrong while trusted / doubted while right.\n\n"
    return heading + "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _write_tables(folder: Path, scenario: Scenario, by_variant: dict[str, list[Score]]) -> None:
    histories, landings = [], []
    for scores in by_variant.values():
        histories.append(statistics.history(scores, scenario.entry.time_s))
        points = np.array([score["landing"] for score in scores])
        north, east = statistics.landing_offsets(points, scenario.ground_radius_m)[1].T
        error_north, error_east = np.array([score["error"][-1, :2] for score in scores]).T
        landings.append(
            {
                "run": np.arange(len(scores)),
                "north_m": north,
                "east_m": east,
                "error_north_m": error_north,
                "error_east_m": error_east,
            }
        )
    write_rows(folder / "history.csv", _rows(histories))
    write_rows(folder / "landings.csv", _rows(landings))


def _rows(tables: Sequence[Mapping[str, Array]]) -> list[dict[str, Any]]:
    """One table for each variant, told apart by their places in the summary."""
    return [
        {"variant": variant, **dict(zip(table, map(float, row), strict=True))}
        for variant, table in enumerate(tables)
        for row in zip(*table.values(), strict=True)
    ]
