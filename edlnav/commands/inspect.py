"""`edlnav inspect`: what a table, a log, a PDS label or a recording holds."""

import json
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from edlnav.commands.common.tables import DecimalOption, open_with_progress

_RECORDING_MAGIC = b"\x89MCAP"


def register(app: typer.Typer) -> None:
    app.command(epilog="Example: `edlnav inspect 2HIGHRATE.LBL --json`")(inspect)


def inspect(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A table, a log, a PDS label, a recording or its folder.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")] = False,
    decimal: DecimalOption = None,
    topic: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which table to show, of a file that holds several.")
    ] = None,
) -> None:
    """Show what a table, log, PDS label or recording holds: rows, rate, gaps and bad rows."""
    if _is_recording(file):
        from replay.recording.reader import describe_recording

        facts, details = describe_recording(file), _recording_lines
    else:
        from sensors.describe import describe_file

        facts, details = describe_file(open_with_progress(file, decimal), topic), _table_lines
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    for line in (facts["file"], *_overview(facts), *details(facts)):
        print("".join(character if character.isprintable() else "?" for character in line))


def _is_recording(path: Path) -> bool:
    from sensors.tables.formats import binary_format

    if binary_format(path):  # a ROS bag may be an MCAP file or a folder too
        return False
    try:
        if path.suffix.lower() == ".mcap" or path.is_dir() or not path.is_file():
            return path.suffix.lower() == ".mcap" or path.is_dir()
        with path.open("rb") as file:
            return file.read(len(_RECORDING_MAGIC)) == _RECORDING_MAGIC
    except OSError:
        return False  # the table's reader gives the cause


def _overview(facts: dict[str, Any]) -> Iterator[str]:
    if facts.get("topic"):
        yield _fact("topic", facts["topic"])
    yield _fact("rows", f"{facts['rows']:,}")
    if facts["start_s"] is not None:
        start, end = facts["start_s"], facts["end_s"]
        yield _fact("distinct times", f"{facts['distinct_times']:,}")
        yield _fact("span", f"{start:.13g} to {end:.13g} s, or {end - start:.6g} s")
        yield _fact("rate", f"{facts['rate_hz']:.5g} Hz (median)" if facts["rate_hz"] else "unknown")
        yield _fact("gaps", f"{facts['gaps']:,}")
        for gap in facts.get("longest_gaps", ()):
            yield _fact("", f"{gap['length_s']:.6g} s after line {gap['line']}, at {gap['after_s']:.13g} s")
    yield _fact("bad rows", f"{facts['bad_rows']:,}")


def _table_lines(facts: dict[str, Any]) -> Iterator[str]:
    for row in facts["first_bad_rows"]:
        yield _fact("", f"line {row['line']}: {row['cause']}")
    if time := facts["time"]:
        yield _fact("out of order", f"{facts['unsorted_rows']:,}")
        yield _fact("time", f"column {time['column']!r}, in {time['unit']} ({time['basis']})")
    yield _fact("layout", facts["layout"])
    for note in facts["notes"]:
        yield _fact("note", note)
    rows = [["#", "column", "unit", "holds", "min", "max", "missing"]]
    for number, column in enumerate(facts["columns"], 1):
        limits = ["" if column[key] is None else f"{column[key]:.6g}" for key in ("min", "max")]
        rows.append(
            [
                str(number),
                column["name"],
                column["unit"] or "",
                column["holds"],
                *limits,
                f"{column['missing']:,}",
            ]
        )
    yield from _aligned(rows)
    yield from _topic_lines(facts)


def _topic_lines(facts: dict[str, Any]) -> Iterator[str]:
    if topics := facts["topics"]:
        rows = [["topic (see one with --topic)", "rows", "holds"]]
        for each in topics:
            named_by_type = each["type"] and each["name"].startswith(each["type"])
            holds = "" if named_by_type else each["type"] or ", ".join(each["columns"])
            first, *rest = textwrap.wrap(holds, 64) or [""]
            rows += [[each["name"], f"{each['rows']:,}", first], *(["", "", line] for line in rest)]
        yield from _aligned(rows)
    if sensors := facts["sensors"]:
        rows = [[each["kind"], each["table"]["topic"], "derived" * each["derived"]] for each in sensors]
        yield from _aligned([["sensor", "topic", ""], *rows])
    if unusable := facts["unusable"]:
        yield ""
        yield from (f"  {topic} {why}" for topic, why in unusable.items())


def _recording_lines(facts: dict[str, Any]) -> Iterator[str]:
    yield _fact("scenario", facts["scenario"])
    yield _fact("origin", facts["origin"])
    if facts["cut"]:
        yield _fact("cut short", "the recorder did not finish; all before the cut is read")
    rows = [["sensor", "kind", "origin", "rows", "Hz", "gaps"]]
    for name, sensor in facts["sensors"].items():
        rate = f"{sensor['rate_hz']:.5g}" if sensor["rate_hz"] else ""
        rows.append(
            [name, sensor["kind"], sensor["origin"], f"{sensor['rows']:,}", rate, str(sensor["gaps"])]
        )
    yield from _aligned(rows)
    yield from _aligned(
        [["topic", "messages"], *([topic, f"{count:,}"] for topic, count in facts["topics"].items())]
    )


def _fact(name: str, value: str) -> str:
    return f"  {name:<16}{value}"


def _aligned(rows: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield ""
    for row in rows:
        yield ("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))).rstrip()
