"""The live display: a panel in a terminal, and a line a second when piped."""

import os
import sys
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bus.messages import Message
from edlnav.terminal import keyboard, reference, trust
from edlnav.terminal import text as words
from nav.integrity.levels import trust_of
from replay.pipeline.exit_status import Outcome
from replay.pipeline.player import PLAYER
from replay.pipeline.supervisor import Plan, Run
from replay.recording import run_folder
from replay.recording.summary import join_origins

if TYPE_CHECKING:
    from replay.scenario.prepare import Prepared
    from replay.scenario.schema import Scenario

_LINE_NS = 950_000_000
_LIVE_REASONS = 3
_TRUST_STYLES = {"ok": "green", "doubtful": "bold yellow", "failed": "bold red"}


def say(line: str) -> None:
    try:
        print(words.printable(line), flush=True)
    except OSError:
        # The reader has gone, as `head` does. The run still has its files to write.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def phase(scenario: "Scenario", time_s: float, playback: Message | None) -> str:
    """In a closed loop the segments begin when the computer commands them, whatever the scenario says."""
    commands = (playback or {}).get("commands")
    name = commands[-1]["name"] if commands else scenario.vehicle.configuration_at(time_s).name
    if name != "entry" or scenario.entry.frame not in ("rest", "level"):
        return name
    return "at rest" if time_s < getattr(scenario.entry, "until_s", time_s) else "flight"


class PlainDisplay:
    def __init__(self, scenario: "Scenario") -> None:
        self.scenario = scenario
        self.playback: Message = {}
        self._history: deque[tuple[int, int]] = deque(maxlen=6)  # send time and count, over about a second
        self._said_at_ns = 0
        self._said: set[str] = set()  # the events and reasons of this pass

    def note(self, text: str) -> None:
        print(words.printable(text), file=sys.stderr, flush=True)

    def update(self, status: Message) -> None:
        self._history.append((status["sent_ns"], status["messages"]["processed"]))
        self.playback = status["sources"].get(PLAYER, {}).get("report") or {}
        if status["origins"]:
            self.show(status, self.figures(status))

    def figures(self, status: Message) -> dict[str, str]:
        estimate, counts = status["estimate"], status["messages"]
        (first_ns, first), (last_ns, last) = self._history[0], self._history[-1]
        lag_s = self.playback.get("lag_s", 0)
        return {
            "t": f"{estimate['t_s']:.2f} s",
            "phase": words.printable(phase(self.scenario, estimate["t_s"], self.playback)),
            "altitude": words.altitude(estimate),
            "speed": words.speed(estimate),
            "rate": f"{(last - first) * 1e9 / max(last_ns - first_ns, 1):,.0f} msg/s",
            "latency": words.duration_us(status["latency_us"])
            + (f", lag {lag_s:.1f} s" if lag_s > 0.1 else ""),
            "lost": f"{counts['lost']:,}",
            "rejected": f"{counts['rejected']:,}",
            "origin": join_origins(status["origins"].values()),
            "trust": trust_of(status["health"])["level"] if status["health"] else "not judged yet",
        }

    def show(self, status: Message, figures: dict[str, str]) -> None:
        news = [f"event: {words.event(event)}" for event in status["events"]]
        news += [f"command: {words.event(each)}" for each in self.playback.get("commands", ())]
        if status["health"]:
            news += [f"trust: {trust.reason(each)}" for each in trust_of(status["health"])["reasons"]]
        for line in news:
            if line not in self._said:
                say(line)
        self._said = set(news)
        if len(self._history) > 1 and status["sent_ns"] - self._said_at_ns >= _LINE_NS:
            self._said_at_ns = status["sent_ns"]
            say(" | ".join(f"{label} {figure}" for label, figure in figures.items()))


class PanelDisplay(PlainDisplay):
    def __init__(self, scenario: "Scenario", stack: ExitStack) -> None:
        from rich.console import Console
        from rich.live import Live

        super().__init__(scenario)
        self.footer = ""
        console = Console(markup=False, highlight=False, emoji=False)
        self._live = Live(console=console, auto_refresh=False, transient=True)
        self._live.start()
        stack.callback(self._stop)

    def note(self, text: str) -> None:
        with suppress(OSError):
            self._live.console.print(words.printable(text))

    def show(self, status: Message, figures: dict[str, str]) -> None:
        from rich.console import Group
        from rich.panel import Panel
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        table = Table.grid(padding=(0, 2))
        table.add_column(style="dim", no_wrap=True)
        table.add_column()
        for label, figure in self._rows(status, figures).items():
            text = Text(figure.replace("+/-", "±") if self._unicode else figure)
            if label == "trust":
                text.stylize(_TRUST_STYLES.get(figures["trust"], ""), 0, len(figures["trust"]))
            table.add_row(label, text)
        parts: list[Any] = [table]
        if playback := self.playback:
            done, whole = (playback[key] - playback["start_s"] for key in ("position_s", "end_s"))
            parts.append(ProgressBar(max(whole, 1e-9), done))
        title = Text(f"{words.printable(self.scenario.name)} ({figures['origin']})")
        with suppress(OSError):  # the terminal may have closed
            self._live.update(
                Group(Panel(Group(*parts), title=title), Text(self.footer, "dim")), refresh=True
            )

    @property
    def _unicode(self) -> bool:
        return self._live.console.encoding.startswith("utf")

    def _rows(self, status: Message, figures: dict[str, str]) -> dict[str, str]:
        estimate, playback = status["estimate"], self.playback
        health = (status["health"] or {}).get("sensors", {})
        states = [name for name in ("paused", "seeking", "at_end", "loop") if playback.get(name)]
        pace = [words.speed_name(playback["speed"]), *states, *playback["faults"]] if playback else ["live"]
        commands = ", ".join(map(words.event, playback.get("commands", ())))
        judged = trust.lines(trust_of(status["health"]), _LIVE_REASONS) if status["health"] else []
        return {
            "time": f"{figures['t']}   {words.printable(', '.join(pace)).replace('at_end', 'at the end')}",
            **{label: figures[label] for label in ("phase", "altitude", "speed")},
            "position": words.place(words.coordinates_of(estimate, self.scenario), estimate),
            "trust": "\n".join(judged) or figures["trust"],
            "sensors": ", ".join(
                f"{name} ({origin}) {health.get(name, {}).get('state', '').replace('_', ' ')}".strip()
                for name, origin in status["origins"].items()
            ),
            "events": ", ".join(map(words.event, status["events"])) or "none yet",
            **({"commands": commands or "none yet"} if playback.get("closed_loop") else {}),
            "bus": ", ".join(
                f"{label} {figures[label]}" for label in ("rate", "latency", "lost", "rejected")
            ),
        }

    def _stop(self) -> None:
        with suppress(OSError):
            self._live.stop()


def show_run(plan: Plan, on_start: Callable[[Run], None] | None = None) -> Outcome:
    """Run a plan under the live display, then print its summary. The caller checks the outcome.

    `on_start` is called once, when samples begin to flow and a client can attach to the run folder.
    """
    with ExitStack() as stack:
        in_terminal = sys.stdout.isatty() and os.environ.get("TERM") != "dumb"
        display = PanelDisplay(plan.scenario, stack) if in_terminal else PlainDisplay(plan.scenario)
        has_keys = in_terminal and stack.enter_context(keyboard.raw_keys())
        keys, started = keyboard.Keyboard(), False
        run = stack.enter_context(Run(plan))
        for update in run.watch():
            if isinstance(update, str):
                display.note(update)
            elif update:
                display.update(update)
                if on_start and not started:
                    on_start(run)
                started = True
            elif has_keys and isinstance(display, PanelDisplay):
                for command in keys.commands(keyboard.pressed(), display.playback if run.steerable else {}):
                    run.command(*command)
                usual = keyboard.HELP if run.steerable else "q stop"
                display.footer = (
                    usual if keys.typed is None else f"fault (Enter injects, Esc cancels): {keys.typed}"
                )
    print_summary(run.outcome.summary, plan.folder)
    return run.outcome


def print_summary(summary: dict[str, Any], folder: Path | None) -> None:
    if not (summary and folder):
        return
    cause = summary.get("cut_short")
    say(f"{summary['scenario']}: {f'cut short: {cause}' if cause else 'done'}")
    names = (run_folder.RECORDING, run_folder.ESTIMATES, run_folder.TRUTH, run_folder.SUMMARY)
    files = ", ".join(name for name in names if (folder / name).exists())
    judged = {"trust": "\n".join(trust.lines(summary["trust"]))} if summary.get("trust") else {}
    compared = {"reference": "\n".join(reference.lines(summary))} if "reference" in summary else {}
    saved = words.printable(f"{folder}: {files}")
    for label, text in {**words.closing(summary), **compared, **judged, "saved": saved}.items():
        for place, line in enumerate(text.split("\n")):
            say(f"  {'' if place else label:<9} {line}")


def announce(prepared: "Prepared", speed: float | None) -> None:
    scenario, playlist = prepared.scenario, prepared.playlist
    sensors = ", ".join(f"{track.name} ({track.origin})" for track in playlist.playing.values())
    say(f"{scenario.name}: {scenario.filter.kind} filter, {scenario.filter.model} model; sensors: {sensors}")
    span = f"{playlist.release[0]:.1f} to {playlist.release[-1]:.1f} s"
    say(f"Replaying {len(playlist.rows):,} samples, {span}, at {words.speed_name(speed)}")
    for warning in prepared.warnings:
        print(f"warning: {words.printable(warning)}", file=sys.stderr)
