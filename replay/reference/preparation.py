"""Reads a flight's reference before the flight, or a recording's long after it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

import configs
from nav.arrays import Array
from nav.errors import InputError
from replay.reference.reading import read_reference
from replay.reference.trajectory import Trajectory
from replay.scenario.prepare import Prepared, Request, is_recording, prepare
from replay.scenario.schema import Scenario, load_scenario


def prepare_with_reference(request: Request) -> tuple[Prepared, Trajectory | None]:
    """A `[reference]` that the user has just given must be right. A recorded one may have gone since."""
    if "reference.file" in request.overrides:  # the scenario's name for it was that of another file
        request = replace(request, overrides={"reference.name": None, **request.overrides})
    prepared = prepare(request)
    if not (scenario := prepared.scenario).reference:
        return prepared, None
    is_set = any(key.partition(".")[0] == "reference" for key in request.overrides)
    scenario = _also_searching(scenario, request.data, Path() if is_set else None)
    if is_recording(request.source) and not is_set:
        reference, warnings = recorded_reference(scenario)
    else:
        reference = read_reference(scenario)
        warnings = list(reference.warnings) if reference else []
        if reference and reference.tables and request.until_s is None:
            _check_overlap(reference, prepared.playlist.rows[:, 0])
    return replace(prepared, scenario=scenario, warnings=(*prepared.warnings, *warnings)), reference


def recorded_reference(scenario: Scenario) -> tuple[Trajectory | None, list[str]]:
    """The reference, and warnings. A recording outlives the files that its scenario names."""
    try:
        reference = read_reference(_also_searching(scenario, configs.DATA))
    except InputError as error:
        return None, [f"the reference can no longer be read, so it is left out. {error}"]
    return reference, list(reference.warnings) if reference else []


def bundled_reference(scenario: Scenario) -> Trajectory | None:
    """That of a bundled scenario that reads the same record. Older recordings name no reference."""
    for path in configs.bundled("scenarios").values():
        bundled = load_scenario(path)
        if bundled.reference and _records(bundled) & _records(scenario):
            borrowed = {"reference": bundled.reference, "folders": bundled.folders}
            return read_reference(scenario.model_copy(update=borrowed))
    return None


def _records(scenario: Scenario) -> set[str]:
    return {sensor.table.file for sensor in scenario.sensors if sensor.table}


def _also_searching(scenario: Scenario, *folders: Path | None) -> Scenario:
    searched = [*scenario.folders, *(str(folder.resolve()) for folder in folders if folder)]
    return scenario.model_copy(update={"folders": tuple(dict.fromkeys(searched))})


def _check_overlap(reference: Trajectory, times: Array) -> None:
    theirs = np.concatenate([table.time for table in reference.tables])
    first, last = np.nanmin(times), np.nanmax(times)
    if not ((theirs >= first) & (theirs <= last)).any():
        raise InputError(
            f"[reference]: {reference.name} runs from {theirs.min():.9g} to {theirs.max():.9g} s, and has no "
            f"row within the flight, from {first:.9g} to {last:.9g} s. Check the unit and zero of its time"
        )
