"""`edlnav scenarios`: what is bundled."""

from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from replay.scenario.schema import Scenario


def register(app: typer.Typer) -> None:
    @app.command(epilog="Example: `edlnav scenarios`")
    def scenarios() -> None:
        """List the bundled scenarios, and where their samples come from."""
        import shutil
        import textwrap

        import configs
        from replay.recording.summary import join_origins
        from replay.scenario.schema import load_scenario

        names = list(configs.bundled("scenarios"))
        indent = max(map(len, names), default=0) + 2
        width = min(shutil.get_terminal_size().columns, 110)
        for name in names:
            scenario = load_scenario(name)
            origin = join_origins(
                each.table.origin if each.table else "simulated" for each in scenario.sensors
            )
            print(f"{name:<{indent}}{origin}; {scenario.filter.model} model{_missing_data(scenario)}")
            for line in textwrap.wrap(scenario.description, max(width - indent, 30)):
                print(" " * indent + line)


def _missing_data(scenario: "Scenario") -> str:
    from nav.errors import InputError

    try:
        for sensor in scenario.sensors:
            for file in (sensor.table.file, *sensor.table.continued_in) if sensor.table else ():
                scenario.locate(file)
    except InputError:
        return f"; needs `edlnav fetch {scenario.fetch}` or --data" if scenario.fetch else "; needs --data"
    return ""
