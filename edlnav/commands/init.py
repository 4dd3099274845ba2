"""`edlnav init`: draft a scenario from a user's logs."""

import shlex
import sys
from collections.abc import Callable, Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edlnav.commands.common.progress import counting
from edlnav.commands.common.tables import DecimalOption, Mark
from nav.errors import InputError

if TYPE_CHECKING:
    from replay.scenario.draft.scenario import Draft
    from replay.scenario.draft.site import Place
    from sensors.tables import TableFile

_SLOW_BYTES = 10 * 2**20
_MOST_FILES = 200
_TABLES = (".csv", ".tsv", ".txt", ".dat")


class PlanetName(StrEnum):
    earth = "earth"
    mars = "mars"


def register(app: typer.Typer) -> None:
    app.command(epilog="Example: `edlnav init imu.csv baro.csv --site 39.39,-8.29`")(init)


def init(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="One flight's tables or logs, or their folder.")
    ],
    out: Annotated[Path, typer.Option(help="The scenario to write.")] = Path("scenario.toml"),
    site: Annotated[
        str | None, typer.Option(metavar="LAT,LON[,HEIGHT]", help="The launch site, in degrees and metres.")
    ] = None,
    geoid: Annotated[
        str | None,
        typer.Option(metavar="METRES|FILE", help="Sea level's height above the ellipsoid, or a geoid grid."),
    ] = None,
    planet: Annotated[PlanetName, typer.Option(help="Where it flew.")] = PlanetName.earth,
    use: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=COLUMNS[:UNIT]", help="Settle a guess, as in height=Alt:ft or gyro=gx,-gy,gz:deg/s."
        ),
    ] = None,
    logger: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="A logger profile of your own.")
    ] = None,
    topic: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Use the sensor on this topic of a native log.")
    ] = None,
    recording: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Which recording, in a file that holds several.")
    ] = None,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", min=1e-3, max=1e5, help="For tables without times.")
    ] = None,
    decimal: DecimalOption = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the scenario if it exists.")] = False,
) -> None:
    """Draft a commented scenario from your own logs, and say how far it can be trusted."""
    from replay.scenario.draft.scenario import Given, draft_scenario

    files = list({file.resolve(): file for file in files}.values())
    if out.is_dir():
        out /= "scenario.toml"
    if out.exists() and any(file.exists() and out.samefile(file) for file in files):
        raise InputError(f"--out {out}: that is one of the tables")
    if out.exists() and not force:
        raise InputError(f"{out} exists. Choose another name with --out, or replace it with --force")
    place = _place(site) if site else None
    given = Given(
        planet.value,
        place,
        rate,
        decimal and decimal.value,
        use or (),
        logger or (),
        recording,
        topic or (),
        geoid,
    )
    with counting() as progress:
        logs = [log for file in files for log in _open(file, decimal, progress)]
        if out.exists() and any(out.samefile(log.path) for log in logs):
            raise InputError(f"--out {out}: that is one of the tables")
        draft = draft_scenario(logs, out, given, progress)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("w" if force else "x", encoding="utf-8") as file:
            file.write(draft.text)
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}. Choose another place with --out") from None
    _show(draft)
    print(f"Wrote {out}. Check the lines marked GUESS and EDIT, then:")
    print(f"  edlnav run {shlex.quote(str(out))} --speed max")


def _open(path: Path, decimal: Mark | None, progress: Callable[[str], None]) -> Iterator["TableFile"]:
    """A folder is a ROS 2 bag, or else holds a table for each sensor, among files that are no tables."""
    from sensors.tables import open_tables

    if path.is_dir() and not (path / "metadata.yaml").exists():
        inside = sorted(each for each in path.iterdir() if each.suffix.lower() in _TABLES and each.is_file())
        if not 0 < len(inside) <= _MOST_FILES:
            raise InputError(f"{path} holds {len(inside)} tables, and not 1 to {_MOST_FILES}. Name the files")
        for each in inside:
            try:
                yield from _open(each, decimal, progress)
            except InputError as error:
                print(f"warning: left out {error}", file=sys.stderr)
        return
    if path.is_file() and (size := path.stat().st_size) > _SLOW_BYTES:
        print(f"Reading {path} ({size / 2**20:,.0f} MB)", file=sys.stderr)
    yield open_tables(
        path,
        decimal=None if decimal is None else "," if decimal is Mark.comma else ".",
        progress=lambda rows: progress(f"Reading {path.name}: {rows:,} rows"),
    )


def _show(draft: "Draft") -> None:
    from edlnav.terminal import trust
    from edlnav.terminal.text import printable

    for warning in draft.trial.warnings if draft.trial else ():
        print(f"warning: {printable(warning)}", file=sys.stderr)
    print(*draft.summary, sep="\n")
    if draft.trial:
        print("trust:", "\n  ".join(trust.lines(draft.trial.trust)))
        if draft.trial.trust["level"] != "ok" and not draft.doubts and draft.sensors > 1:
            print("If one sensor is at fault, --use ROLE=none drafts without it")
        return
    print("trust: the flight is too long for a trial here, so `edlnav run` will judge it")
    for doubt in draft.doubts:
        print(f"  - {printable(doubt)}")


def _place(text: str) -> "Place":
    from replay.scenario.draft.site import Place

    try:
        place = Place(*map(float, text.split(",")))
    except (TypeError, ValueError):
        raise InputError(f"--site {text}: write LAT,LON or LAT,LON,HEIGHT, as in 39.39,-8.29,160") from None
    if not (
        abs(place.lat_deg) <= 90 and -180 <= place.lon_deg <= 360 and -2e4 <= (place.height_m or 0) <= 1e5
    ):
        raise InputError(f"--site {text}: latitude runs to ±90, longitude from -180 to 360, height to 100 km")
    return place
