"""`edlnav run`: replay a flight through the filter, and record it."""

from typing import Annotated

import typer

from edlnav.commands.common import flight_flags as flags
from edlnav.commands.common.strict import Strict, enforce


def register(app: typer.Typer) -> None:
    @app.command(epilog="Example: `edlnav run pathfinder --speed 10 --view`")
    def run(
        source: flags.Source,
        speed: flags.Speed = "1",
        model: flags.Model = None,
        filter: flags.Filter = None,
        data: flags.Data = None,
        seed: flags.Seed = None,
        faults: flags.Faults = None,
        settings: flags.Settings = None,
        until: flags.Until = None,
        loop: flags.Loop = False,
        plugins: flags.Plugins = None,
        transport: Annotated[str, typer.Option(metavar="ipc|tcp", help="tcp stays on loopback.")] = "ipc",
        view: Annotated[bool, typer.Option("--view", help="Watch and steer it in a browser.")] = False,
        out: flags.Out = None,
        strict: Strict = False,
        pin: flags.Pin = False,
        busy_poll: flags.BusyPoll = False,
        realtime: flags.Realtime = False,
    ) -> None:
        """Replay a flight through the filter, live, and record it."""
        from replay.pipeline.processes import stop_resource_tracker
        from replay.pipeline.scheduling import Scheduling
        from replay.pipeline.spares import started_early

        scheduling = Scheduling(pin, busy_poll, realtime)
        with started_early():
            import shlex
            from contextlib import nullcontext
            from dataclasses import replace

            from edlnav.terminal.display import announce, say, show_run
            from edlnav.view import launch
            from replay.pipeline.clock import parse_speed
            from replay.pipeline.nodes import FilterOptions
            from replay.pipeline.player import Playback
            from replay.pipeline.supervisor import Plan
            from replay.recording.run_folder import removed_if_unused
            from replay.reference.preparation import prepare_with_reference
            from replay.scenario.prepare import Request
            from replay.scenario.schema import parse_overrides

            pace, options = parse_speed(speed), FilterOptions(tuple(plugins or ()))
            overrides = parse_overrides(settings or ())
            request = Request(source, data, model, filter, seed, overrides, faults or (), until)
            prepared, reference = prepare_with_reference(request)
            hold = view and launch.is_interactive()  # a person can then seek back; a script must not hang
            jobs = [Playback(prepared.playlist, pace, loop=loop, hold=hold).job()]
            plan = Plan(prepared.scenario, jobs, transport=transport, filter=options, scheduling=scheduling)
            with removed_if_unused(prepared.create_folder(out), keep_empty=out is not None) as folder:
                announce(prepared, pace)
                with launch.page_process(folder) if view else nullcontext():
                    if hold:
                        say(
                            "At the flight's end the run waits, so that you can seek back. Press q to finish."
                        )
                    outcome = show_run(replace(plan, folder=folder, reference=reference))
        stop_resource_tracker()
        outcome.check()
        say(f"For its plots: edlnav report {shlex.quote(str(folder))}")
        enforce(outcome.summary, strict)
