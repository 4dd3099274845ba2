"""The `edlnav` command: its subcommands, and how errors become exit statuses.

Every process of a run imports this module again, so Typer and the commands load only in the functions.
"""

import importlib
import io
import os
import sys
from typing import TYPE_CHECKING, Annotated

from nav.errors import InputError, RunError

if TYPE_CHECKING:
    import typer


def build_app(command: str | None = None) -> "typer.Typer":
    """With every command, or only with `command` if a module has that name."""
    import pkgutil

    import typer

    from edlnav import commands

    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
    )

    def show_version(asked: bool) -> None:
        if asked:
            from importlib.metadata import version

            print(f"edlnav {version('edlnav')}")
            raise typer.Exit

    @app.callback(epilog="Example: `edlnav run pathfinder --speed 10 --view`")
    def edlnav(
        version: Annotated[
            bool, typer.Option("--version", callback=show_version, is_eager=True, help="Print the version.")
        ] = False,
    ) -> None:
        """Real-time entry, descent and landing navigation, with a hardware-in-the-loop harness."""

    names = [module.name for module in pkgutil.iter_modules(commands.__path__) if module.name != "common"]
    for name in [command] if command in names else names:
        importlib.import_module(f"{commands.__name__}.{name}").register(app)
    return app


def main() -> None:
    from edlnav.terminal.escaping import EscapingStream
    from replay.spawning import ignore_working_folder

    ignore_working_folder()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and processes are many
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal that cannot show σ must not end the command
        sys.stdout.reconfigure(errors="replace")
    sys.stdout, sys.stderr = (stream and EscapingStream(stream) for stream in (sys.stdout, sys.stderr))
    try:
        build_app(next(iter(sys.argv[1:]), None))(prog_name="edlnav")
    except (InputError, RunError) as error:
        print(f"edlnav: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
