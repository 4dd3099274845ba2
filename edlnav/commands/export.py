"""`edlnav export`: a recording in forms that other tools open."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Format(StrEnum):
    csv = "csv"
    mcap = "mcap"
    ros2 = "ros2"
    kml = "kml"


def register(app: typer.Typer) -> None:
    @app.command(epilog="Example: `edlnav export first --format csv --out tables`")
    def export(
        run: Annotated[Path, typer.Argument(metavar="RUN_DIR", help="A run folder, or its recording.")],
        format: Annotated[Format | None, typer.Option(help="Only this one. Default: all that apply.")] = None,
        out: Annotated[
            Path | None, typer.Option(metavar="DIR", help="A new or empty folder. Default: RUN_DIR/export.")
        ] = None,
        geoid: Annotated[
            str | None,
            typer.Option(
                metavar="METRES|FILE",
                help="Sea level's height above the ellipsoid, or a geoid model. Default: the scenario's.",
            ),
        ] = None,
    ) -> None:
        """Write a run as CSV files, JSON messages for Foxglove, a ROS 2 bag, and a KML track on Earth."""
        import sys

        from edlnav.commands.common.progress import counting
        from edlnav.terminal.display import say
        from replay.recording.export.writers import export_recording
        from replay.recording.reader import Recording

        recording = Recording(run)
        out = out or recording.path.parent / "export"
        with counting() as show:
            done = export_recording(recording, out, [format] if format else list(Format), show, geoid)
        if recording.cut:
            print(f"warning: the recording is cut short: {recording.cut}", file=sys.stderr)
        say(f"Wrote to {out} ({done.origin or 'no'} data):")
        for name, count in done.files.items():
            unit = {".csv": "row", ".kml": "point"}.get(Path(name).suffix, "message")
            say(f"  {name:<28} {count:>10,} {unit}{'s' * (count != 1)}")
        for note in done.notes:
            say(f"{note}.")
