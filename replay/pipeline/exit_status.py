"""How a run ended."""

import signal
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bus.messages import Message, plain
from nav.errors import InputError
from replay.pipeline.job import Failure
from replay.recording import run_folder


@dataclass
class Outcome:
    folder: Path | None
    cause: str | None = None  # why it was cut short
    failure: Failure | None = None
    signal: int | None = None  # that interrupted it
    status: Message = field(default_factory=dict)  # the node's last
    results: dict[str, Any] = field(default_factory=dict)  # what each job returned
    summary: dict[str, Any] = field(default_factory=dict)

    def settle(self, failures: Sequence[Failure]) -> None:
        """One failure brings on others. Find the one that came first in cause, not in time."""
        self.failure = next((failure for failure in failures if not failure.secondary), None)
        if self.signal:
            name = "Ctrl-C" if self.signal == signal.SIGINT else signal.Signals(self.signal).name
            self.failure, self.cause = None, f"interrupted by {name}"
        elif not (self.failure or self.cause):
            lost = [Failure(self.status["cause"])] if self.status.get("cause") else []
            self.failure = next(iter([*lost, *failures]), None)
        if self.failure:
            self.cause = self.failure.message

    def check(self) -> None:
        if self.failure:
            raise self.failure.error()
        if self.signal:
            raise SystemExit(128 + self.signal)


def amend_summary(folder: Path, name: str, outcome: Outcome) -> dict[str, Any]:
    """Give the summary the cause, which only the supervisor knows. A killed recorder leaves none."""
    try:
        summary = run_folder.read_summary(folder)
    except InputError:
        if not (folder / run_folder.RECORDING).exists():
            return {}
        from nav.integrity.levels import trust_of
        from replay.recording.summary import FORMAT, join_origins

        origin = join_origins(outcome.status.get("origins", {}).values())
        known = {key: plain(outcome.status.get(key)) for key in ("messages", "events")}
        summary = {"format": FORMAT, "scenario": name, "origin": origin, **known}
        summary["trust"] = plain(trust_of(outcome.status.get("health")))
    if outcome.cause:
        summary["cut_short"] = outcome.cause
        with suppress(OSError):  # a full disk may be the cause
            run_folder.write_json(folder / run_folder.SUMMARY, summary)
    return summary
